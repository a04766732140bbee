//! Reads a table's rows as images, by key or all in turn.

use std::ops::{Deref, DerefMut};

use pleach_catalog::Position;
use pleach_plan::change::ReadPlan;
use pleach_tree::{Cursor, Tree};

use crate::Result;
use crate::batch::{BATCH_BYTES, BATCH_ROWS, Batch};
use crate::row::RowDecoder;

/// Fills the key columns and the wanted stored columns of an image, and the others as its plan says.
pub struct TableReader {
    decoder: RowDecoder,
    rowid_alias: Option<Position>,
    cursor: Cursor,
}

/// The rows of one batch, as they are being fetched.
pub struct RowFetch<'a> {
    decoder: &'a mut RowDecoder,
    cursor: AttachedCursor<'a>,
    image: &'a mut Batch,
    bytes: usize,
}

impl TableReader {
    pub fn new(ReadPlan { table, columns, unread, .. }: &ReadPlan) -> TableReader {
        let decoder = RowDecoder::for_images(table, columns, *unread);
        TableReader { decoder, rowid_alias: table.rowid_alias(), cursor: Cursor::default() }
    }

    /// Makes `image` the rows of the tree `rows` that `pick` asks for.
    #[inline]
    pub fn fetch(
        &mut self,
        rows: Tree,
        image: &mut Batch,
        pick: impl FnOnce(&mut RowFetch) -> Result<()>,
    ) -> Result<()> {
        image.clear();
        let cursor = AttachedCursor::new(&mut self.cursor, rows);
        pick(&mut RowFetch { decoder: &mut self.decoder, cursor, image, bytes: 0 })?;
        fill_alias(self.rowid_alias, image);
        Ok(())
    }

    /// Makes `image` each batch of the tree `rows` in key order, and calls `visit` with it.
    pub fn scan(
        &mut self,
        rows: Tree,
        image: &mut Batch,
        mut visit: impl FnMut(&mut Batch) -> Result<()>,
    ) -> Result<()> {
        let cursor = AttachedCursor::new(&mut self.cursor, rows);
        let mut fetch = RowFetch { decoder: &mut self.decoder, cursor, image, bytes: 0 };
        let mut more = fetch.cursor.first()?;
        fetch.cursor.expect_scan(None)?;
        while more {
            fetch.image.clear();
            fetch.bytes = 0;
            while more && !fetch.is_full() {
                fetch.add_run()?;
                more = fetch.cursor.next()?;
            }
            fill_alias(self.rowid_alias, fetch.image);
            visit(fetch.image)?;
        }
        Ok(())
    }
}

#[inline]
fn fill_alias(alias: Option<Position>, image: &mut Batch) {
    if let (Some(alias), Some((rowids, columns))) = (alias, image.columns.split_last_mut()) {
        columns[alias.0].extend_integers(rowids.words().iter().map(|&word| word as i64));
    }
}

impl RowFetch<'_> {
    /// Prefetches the leaves of the keys that will be asked for, which ascend.
    pub fn expect<'k>(&mut self, keys: impl Iterator<Item = &'k [u8]>) -> Result<()> {
        Ok(self.cursor.prefetch(keys)?)
    }

    /// Adds the row of that key, if there is one.
    #[inline]
    pub fn add(&mut self, key: &[u8]) -> Result<bool> {
        let found = self.cursor.find(key)?;
        if found {
            self.add_current()?;
        }
        Ok(found)
    }

    #[inline]
    pub fn is_full(&self) -> bool {
        self.image.len >= BATCH_ROWS || self.bytes >= BATCH_BYTES
    }

    /// Adds the row at the cursor, and in a column leaf those after it. The cursor stays at the last.
    #[inline]
    fn add_run(&mut self) -> Result<()> {
        if !self.cursor.leaf().has_columns() {
            return self.add_current();
        }
        let room = BATCH_ROWS - self.image.len;
        let (rows, bytes) = self.decoder.decode_columns(&mut self.cursor, room, self.image)?;
        self.bytes += bytes;
        let last = self.cursor.slot() + rows - 1;
        self.cursor.seek_slot(last);
        Ok(())
    }

    #[inline]
    fn add_current(&mut self) -> Result<()> {
        self.bytes += self.decoder.decode_current(&mut self.cursor, self.image)?;
        Ok(())
    }
}

/// A reusable cursor that holds a tree only while it is in use.
///
/// Detaches the cursor when dropped, since a write must copy the nodes of a tree that a cursor still holds.
pub struct AttachedCursor<'c>(&'c mut Cursor);

impl<'c> AttachedCursor<'c> {
    #[inline]
    pub fn new(cursor: &'c mut Cursor, tree: Tree) -> Self {
        cursor.attach(tree);
        AttachedCursor(cursor)
    }
}

impl Deref for AttachedCursor<'_> {
    type Target = Cursor;

    #[inline]
    fn deref(&self) -> &Cursor {
        self.0
    }
}

impl DerefMut for AttachedCursor<'_> {
    #[inline]
    fn deref_mut(&mut self) -> &mut Cursor {
        self.0
    }
}

impl Drop for AttachedCursor<'_> {
    #[inline]
    fn drop(&mut self) {
        self.0.detach();
    }
}
