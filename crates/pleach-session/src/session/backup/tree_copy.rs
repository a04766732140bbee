//! The copy of one tree, made a few pages at a time.
//!
//! The pages that are counted are the source's leaves, and each stands for an equal share of its entries.
//! A new tree is loaded with them, and so is packed. An earlier copy is given only those that differ.

use pleach_access::{Cause, Error, Result};
use pleach_catalog::SchemaEntry;
use pleach_runtime::host::Interrupt;
use pleach_sql::ast::ObjectKind;
use pleach_transaction::{Transaction, TreeUpdate};
use pleach_tree::{Change, ChangeSource, Cursor, PAGE_BYTES, Tree};

/// An interrupt is noticed after so many entries have been compared.
const COMPARED_AT_ONCE: u64 = 1 << 16;

pub(super) struct TreeCopy {
    entry: SchemaEntry,
    source: Tree,
    /// Present if the target has an earlier copy of the tree.
    update: Option<TreeUpdate>,
    cursor: Cursor,
    /// The key that was copied last, or that is to be compared next.
    key: Vec<u8>,
    copied_pages: u64,
    copied_entries: u64,
    /// How far the separate values have come, in bytes and by their next piece.
    copied_bytes: u64,
    next_piece: Vec<u8>,
}

/// So many more entries of a tree, as changes.
struct Entries<'a> {
    tree: &'a mut TreeCopy,
    /// With none, all that are left.
    end: Option<u64>,
    interrupt: &'a Interrupt,
}

pub(super) fn leaf_pages(tree: &Tree) -> u64 {
    tree.shape().pages.max(1)
}

pub(super) fn all_pages(tree: &Tree) -> u64 {
    leaf_pages(tree) + tree.long_value_pages()
}

impl TreeCopy {
    /// The target has the tree under the same number. Without an `update` it is empty there.
    pub fn new(entry: SchemaEntry, source: Tree, update: Option<TreeUpdate>) -> TreeCopy {
        let (key, copied_pages, copied_entries, copied_bytes, next_piece) = Default::default();
        let cursor = if update.is_some() { source.unobserved_cursor() } else { source.cursor() };
        TreeCopy {
            entry,
            source,
            update,
            cursor,
            key,
            copied_pages,
            copied_entries,
            copied_bytes,
            next_piece,
        }
    }

    pub fn pages_left(&self) -> u64 {
        all_pages(&self.source) - self.copied_pages
    }

    /// Copies so many more pages, of those that are left.
    pub fn advance(
        &mut self,
        pages: u64,
        copy: &mut Transaction,
        interrupt: &Interrupt,
    ) -> Result<()> {
        let advanced = match self.update {
            Some(_) => self.compare(pages, copy, interrupt),
            None => self.load(pages, copy, interrupt),
        };
        advanced.map_err(|error| self.advise(error))
    }

    /// The entries that the pages so far stand for, unless that is all.
    fn share_of_entries(&self) -> Option<u64> {
        let leaves = leaf_pages(&self.source);
        let share =
            u128::from(self.source.len()) * u128::from(self.copied_pages) / u128::from(leaves);
        (self.copied_pages < leaves).then_some(share as u64)
    }

    fn load(&mut self, pages: u64, copy: &mut Transaction, interrupt: &Interrupt) -> Result<()> {
        let (target, leaves, before) =
            (self.source.id(), leaf_pages(&self.source), self.copied_pages);
        self.copied_pages += pages;
        if before == 0 {
            self.cursor.expect_scan(None)?;
        }
        if before < leaves {
            let (end, is_spatial) = (self.share_of_entries(), self.source.is_spatial());
            let mut entries = Entries { tree: self, end, interrupt };
            if is_spatial {
                // They come region by region and not in key order. Deferring sorts each region for a bulk load.
                while let Some(Change::Put { key, value }) = entries.next_change()? {
                    copy.defer_put(target, key, value)?;
                }
            } else {
                copy.apply(target, &mut entries)?;
            }
        }
        let (is_last, long_pages) =
            (self.pages_left() == 0, self.copied_pages.saturating_sub(leaves));
        while is_last || self.copied_bytes / (PAGE_BYTES as u64) < long_pages {
            interrupt.check()?;
            match copy.copy_separate(target, &self.source, &mut self.next_piece)? {
                0 => break,
                bytes => self.copied_bytes += bytes as u64,
            }
        }
        Ok(())
    }

    /// The last step takes the rest of the keys, the separate values, and all of a spatial tree.
    fn compare(&mut self, pages: u64, copy: &mut Transaction, interrupt: &Interrupt) -> Result<()> {
        self.copied_pages += pages;
        let (end, is_last) =
            (self.share_of_entries().unwrap_or(self.source.len()), self.pages_left() == 0);
        let Some(update) = &self.update else { return Ok(()) };
        while self.copied_entries < end && !self.source.is_spatial() {
            interrupt.check()?;
            self.copied_entries = end.min(self.copied_entries + COMPARED_AT_ONCE);
            if self.cursor.seek_rank(self.copied_entries)? {
                copy.update_range(update, &self.key, Some(self.cursor.key()))?;
                self.cursor.key().clone_into(&mut self.key);
            }
        }
        if is_last {
            match self.source.is_spatial() {
                true => copy.update_spatial(update)?,
                false => copy.update_range(update, &self.key, None)?,
            }
            copy.update_separate(update)?;
        }
        Ok(())
    }

    /// Adds the remedy to the error of a damaged index.
    fn advise(&self, error: Error) -> Error {
        match &*error.0 {
            Cause::Storage(pleach_tree::Error::Corrupt(what))
                if self.entry.kind == ObjectKind::Index =>
            {
                Cause::Inconsistent(format!("{what}; REINDEX {} mends it", self.entry.name)).into()
            }
            _ => error,
        }
    }
}

impl ChangeSource for Entries<'_> {
    fn next_change(&mut self) -> pleach_tree::Result<Option<Change<'_>>> {
        self.interrupt.check().map_err(pleach_tree::Error::from_source)?;
        let TreeCopy { cursor, key, copied_entries, .. } = &mut *self.tree;
        if self.end == Some(*copied_entries)
            || !(if *copied_entries == 0 { cursor.first()? } else { cursor.next()? })
        {
            return Ok(None);
        }
        *copied_entries += 1;
        cursor.key().clone_into(key);
        Ok(Some(Change::Put { key, value: cursor.value()? }))
    }
}
