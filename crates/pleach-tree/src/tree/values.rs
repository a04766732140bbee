//! Reads the value of an entry wherever it is: in its leaf, in pieces or in columns.

use pleach_storage::Result;

use super::Tree;
use super::columns::ColumnReader;
use crate::node::{Leaf, Stored};

/// A reader that is not in use keeps a buffer for long values only up to this size.
const KEPT_VALUE_BYTES: usize = 64 * 1024;

/// The buffers for the values that must be put together.
#[derive(Default)]
pub struct ValueReader {
    long: Vec<u8>,
    columns: Option<Box<ColumnReader>>,
}

impl ValueReader {
    /// The value at `slot` of a leaf of `tree`.
    #[inline]
    pub fn read<'a>(&'a mut self, tree: &Tree, leaf: &'a Leaf, slot: usize) -> Result<&'a [u8]> {
        match leaf.value(slot) {
            Stored::Inline(bytes) => Ok(bytes),
            Stored::Long(long) => tree.read_long(&long, &mut self.long).map(|()| &self.long[..]),
            Stored::InColumns => self.columns().value(tree, leaf, slot),
        }
    }

    pub fn columns(&mut self) -> &mut ColumnReader {
        self.columns.get_or_insert_default()
    }

    /// Lets go of chunks and large buffers.
    #[inline]
    pub fn release(&mut self) {
        self.columns = None;
        if self.long.capacity() > KEPT_VALUE_BYTES {
            self.long = Vec::new();
        }
    }
}
