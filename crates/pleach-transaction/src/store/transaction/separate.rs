//! The operations of a transaction on the separate values of its trees.

use pleach_storage::{Error, Result};
use pleach_tree::TreeId;
use pleach_tree::node::{PIECE_BYTES, Pieced, SEPARATE_MARK, SeparateValue};
use pleach_tree::tree::Tree;

use super::Transaction;
use crate::transaction::PieceRun;

/// A copy gathers this many bytes of one value before it stores them.
const COPIED_BYTES: usize = 16 * PIECE_BYTES;

impl Transaction {
    /// Like [`Tree::has_long_values`], without applying the tree's deferred changes.
    #[inline]
    pub fn has_long_values(&mut self, id: TreeId) -> Result<bool> {
        Ok(self.workspace().trees.version.tree(id)?.has_long_values())
    }

    /// Stores `bytes`, which are not empty, in a tree but apart from its entries. They stay until they
    /// are removed, or the tree is cleared.
    pub fn store_separate(&mut self, id: TreeId, bytes: &[u8]) -> Result<SeparateValue> {
        self.workspace().attempt(|workspace| workspace.store_separate(id, bytes))
    }

    /// Removes `values` from a tree without reading them, and empties the list. A concurrent
    /// transaction must have read the entries that referred to them.
    pub fn remove_separate(&mut self, id: TreeId, values: &mut Vec<SeparateValue>) -> Result<()> {
        values.sort_unstable();
        let removed = self.workspace().attempt(|workspace| workspace.remove_separate(id, values));
        values.clear();
        removed
    }

    /// Gives a new tree the next pieces of the separate values of `source`, under the same names, and
    /// returns their bytes: none once all are copied. `next` keeps the place, and starts empty.
    pub fn copy_separate(
        &mut self,
        id: TreeId,
        source: &Tree,
        next: &mut Vec<u8>,
    ) -> Result<usize> {
        let pieces = source.of_root(source.0.pieces.as_ref());
        let (mut cursor, mut bytes) = (pieces.unobserved_cursor(), Vec::new());
        let mut more = cursor.seek(if next.is_empty() { &[SEPARATE_MARK] } else { next })?;
        cursor.expect_scan(None)?;
        let mut copied = 0;
        while more && copied < COPIED_BYTES {
            let misnamed = || Error::corrupt("a piece of a separate value has an impossible key");
            let (&name, number) = cursor.key().split_first_chunk().ok_or_else(misnamed)?;
            let first = u32::from_be_bytes(number.try_into().map_err(|_| misnamed())?);
            bytes.clear();
            // An edit leaves gaps in the numbers of a value's pieces.
            let (rest, mut pieces) = (SeparateValue { name, first, length: 0 }, 0);
            while more && bytes.len() < COPIED_BYTES && cursor.key() == rest.key(pieces) {
                bytes.extend_from_slice(cursor.value()?);
                (more, pieces) = (cursor.next()?, pieces + 1);
            }
            let run = PieceRun { name, first, bytes: &bytes };
            self.workspace().attempt(|workspace| workspace.put_pieces(id, run))?;
            copied += bytes.len();
        }
        *next = if more { cursor.key().to_vec() } else { vec![SEPARATE_MARK + 1] };
        Ok(copied)
    }
}
