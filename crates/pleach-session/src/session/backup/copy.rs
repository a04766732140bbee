//! One copy of one state of a database, made a few pages at a time in a transaction of the target.
//!
//! Trees are copied by their entries, so the copy is packed. The pages that are counted are the
//! source's leaves, and each stands for an equal share of its tree's entries.

use std::collections::VecDeque;
use std::time::Duration;

use pleach_access::table::schema_rows;
use pleach_access::{Cause, Error, Result};
use pleach_catalog::SchemaEntry;
use pleach_runtime::host::Interrupt;
use pleach_sql::ast::ObjectKind;
use pleach_transaction::{Outlook, Store, Transaction};
use pleach_tree::{
    Change, ChangeSource, Cursor, Durability, Features, Intent, PAGE_BYTES, Tree, TreeId,
};

use crate::session::Meta;
use crate::session::attachment::Attachment;

pub(super) struct DatabaseCopy {
    target: Transaction,
    /// The trees that are not whole yet. The first is being copied.
    trees: VecDeque<TreeCopy>,
    pub pages: u64,
    pub copied_pages: u64,
}

struct TreeCopy {
    entry: SchemaEntry,
    source: Tree,
    target: TreeId,
    cursor: Cursor,
    /// The key that was copied last.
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

impl DatabaseCopy {
    /// Takes the target's write lock, and gives it the schema of `source` with empty trees.
    pub fn begin(
        source: &mut Attachment,
        store: &Store,
        timeout: Duration,
    ) -> Result<DatabaseCopy> {
        store.maintain(Intent::Write);
        let mut target = store.begin_write(timeout)?;
        target.tree_ids().into_iter().try_for_each(|old| target.drop_tree(old))?;
        let catalog = source.peek_tree(TreeId::CATALOG)?.unrecorded();
        let mut trees = VecDeque::new();
        for mut entry in schema_rows::read(&catalog)? {
            if let Some(id) = entry.tree {
                let tree = source.peek_tree(TreeId(id))?.unrecorded();
                let id = target.create_tree_of(tree.kind())?;
                entry.tree = Some(id.0);
                target.fix_layout(id, tree.layout())?;
                if 2 * tree.column_entries() > tree.len() {
                    target.expect_writes(id, Outlook::Scanned)?;
                }
                trees.push_back(TreeCopy::new(entry.clone(), tree, id));
            }
            if entry.is_virtual_table() {
                target.require(Features::VIRTUAL_TABLES);
            }
            schema_rows::put(&mut target, &entry)?;
        }
        for meta in [Meta::UserVersion, Meta::ApplicationId] {
            target.set_meta(meta as usize, source.peek(meta)?);
        }
        if source.features()?.contains(Features::APPLICATION_COLLATIONS) {
            target.require(Features::APPLICATION_COLLATIONS);
        }
        let cookie = Meta::SchemaVersion as usize;
        target.set_meta(cookie, target.meta(cookie).wrapping_add(1));
        let pages = leaf_pages(&catalog) + trees.iter().map(TreeCopy::pages).sum::<u64>();
        Ok(DatabaseCopy { target, trees, pages, copied_pages: 0 })
    }

    /// Makes a copy in one step.
    pub fn whole(
        source: &mut Attachment,
        target: &Store,
        timeout: Duration,
        interrupt: &Interrupt,
    ) -> Result<()> {
        let mut copy = DatabaseCopy::begin(source, target, timeout)?;
        copy.advance(u64::MAX, interrupt)?;
        copy.commit()
    }

    /// Copies so many more pages. Those of the schema count first.
    pub fn advance(&mut self, pages: u64, interrupt: &Interrupt) -> Result<()> {
        self.copied_pages = self.copied_pages.saturating_add(pages).min(self.pages);
        let left: u64 = self.trees.iter().map(|tree| tree.pages() - tree.copied_pages).sum();
        let mut due = left.saturating_sub(self.pages - self.copied_pages);
        while let Some(tree) = self.trees.front_mut().filter(|_| due > 0) {
            let pages = due.min(tree.pages() - tree.copied_pages);
            tree.advance(pages, &mut self.target, interrupt).map_err(|it| tree.advise(it))?;
            due -= pages;
            if tree.copied_pages == tree.pages() {
                self.trees.pop_front();
            }
        }
        Ok(())
    }

    pub fn commit(self) -> Result<()> {
        Ok(self.target.commit(Durability::Full).map(drop)?)
    }
}

/// The pages that a copy of the database counts.
pub(super) fn count_pages(source: &mut Attachment) -> Result<u64> {
    let catalog = source.peek_tree(TreeId::CATALOG)?.unrecorded();
    let ids = schema_rows::read(&catalog)?.into_iter().filter_map(|entry| entry.tree);
    let pages = ids.map(|id| source.peek_tree(TreeId(id)).map(|tree| all_pages(&tree)));
    Ok(leaf_pages(&catalog) + pages.sum::<Result<u64>>()?)
}

fn leaf_pages(tree: &Tree) -> u64 {
    tree.shape().pages.max(1)
}

fn all_pages(tree: &Tree) -> u64 {
    leaf_pages(tree) + tree.long_value_pages()
}

impl TreeCopy {
    fn new(entry: SchemaEntry, source: Tree, target: TreeId) -> TreeCopy {
        let (key, copied_pages, copied_entries, copied_bytes, next_piece) = Default::default();
        let cursor = source.cursor();
        TreeCopy {
            entry,
            source,
            target,
            cursor,
            key,
            copied_pages,
            copied_entries,
            copied_bytes,
            next_piece,
        }
    }

    fn pages(&self) -> u64 {
        all_pages(&self.source)
    }

    fn advance(&mut self, pages: u64, copy: &mut Transaction, interrupt: &Interrupt) -> Result<()> {
        let (target, leaves) = (self.target, leaf_pages(&self.source));
        let (before, after) = (self.copied_pages, self.copied_pages + pages);
        self.copied_pages = after;
        if before == 0 {
            self.cursor.expect_scan(None)?;
        }
        if before < leaves {
            let share = u128::from(self.source.len()) * u128::from(after) / u128::from(leaves);
            let end = (after < leaves).then_some(share as u64);
            let is_spatial = self.source.is_spatial();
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
        let is_last = after == self.pages();
        while is_last || self.copied_bytes / (PAGE_BYTES as u64) < after.saturating_sub(leaves) {
            interrupt.check()?;
            match copy.copy_separate(target, &self.source, &mut self.next_piece)? {
                0 => break,
                bytes => self.copied_bytes += bytes as u64,
            }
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
