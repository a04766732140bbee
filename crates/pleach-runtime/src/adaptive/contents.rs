//! The partitions of an adaptive index, which together are exact for one version of its table.
//!
//! The *base* is what the file has stored, and the runs that scans have added. It is never changed. A row
//! that has been written since is *superseded*: its entries in the base no longer count, and its present
//! one is in the recent partition.

use pleach_access::{Error, Result};
use pleach_tree::{Journal, KeySet, Tree};
use pleach_value::Malformed;

use super::entries::{EntryReader, EntryShape};
use super::runs::Runs;
use super::scratch::{Scratch, ScratchTree};
use super::walk::Walk;
use super::{Key, most_bytes};
use crate::context::ExecContext;
use crate::spill::Sorter;

/// What a leaf takes for an entry beside its key.
const BYTES_FOR_AN_ENTRY: u64 = 3;

pub(super) struct Contents {
    pub shape: EntryShape,
    pub version: Journal,
    /// The key of the first row that it does not cover yet, unless it covers all.
    pub uncovered: Option<Key>,
    /// The byte that its entries start with in the table's stored indexes.
    pub stored: Option<u8>,
    pub runs: Runs,
    pub changes: Option<Changes>,
    /// About what the base takes.
    pub bytes: u64,
}

pub(super) struct Changes {
    pub recent: ScratchTree,
    /// For the key of each superseded row, its entry in `recent`. That is empty if the row is gone.
    pub superseded: ScratchTree,
}

impl Contents {
    /// The contents of a new index, which covers no row yet.
    pub fn new(shape: EntryShape, version: Journal) -> Contents {
        let (uncovered, runs) = (Some(Key::new()), Runs::default());
        Contents { shape, version, uncovered, stored: None, runs, changes: None, bytes: 0 }
    }

    /// The share of the table's rows that it covers.
    pub fn share(&self, tree: &Tree) -> Result<f64> {
        let Some(uncovered) = &self.uncovered else { return Ok(1.0) };
        Ok(tree.rank(uncovered)? as f64 / tree.len().max(1) as f64)
    }

    /// How many trees a search may have to read.
    pub fn partitions(&self) -> usize {
        self.runs.len() + usize::from(self.stored.is_some()) + usize::from(self.changes.is_some())
    }

    pub fn superseded_rows(&self) -> Result<u64> {
        self.changes.as_ref().map_or(Ok(0), |it| Ok(it.superseded.tree()?.len()))
    }

    pub fn walk(&self, tree: &Tree) -> Result<Walk<'_>> {
        let stored = self.stored.map(|prefix| Ok::<_, Error>((stored_entries(tree)?, prefix)));
        let changes = self.changes.as_ref().map(|it| (&it.recent, &it.superseded));
        Walk::new(self.shape, stored.transpose()?, &self.runs, changes)
    }

    /// Adds a run of up to so many `rows` of `tree`, which is its version. If it is interrupted, it
    /// stays as it was.
    pub fn extend(
        &mut self,
        (tree, cx): (&Tree, &ExecContext),
        (rows, section_entries): (u64, u64),
        reader: &mut EntryReader,
        scratch: &Scratch,
    ) -> Result<()> {
        let Some(start) = &self.uncovered else { return Ok(()) };
        let mut sorter = Sorter::new(&cx.budget);
        let next = reader.scan((tree, cx), (start, rows), &mut |entry| sorter.push(entry, &[]))?;
        self.bytes += sorter.bytes_pushed() + BYTES_FOR_AN_ENTRY * sorter.len();
        if self.bytes > most_bytes(tree) {
            return Err(Error::invalid("an adaptive index has outgrown its table"));
        }
        self.runs.add(&mut sorter, section_entries, scratch.new_tree(&cx.budget)?)?;
        self.uncovered = next;
        if self.uncovered.is_none() {
            self.runs.finish();
        }
        Ok(())
    }

    /// Those of `keys` that it covers, in order.
    pub fn covered(&self, keys: &KeySet) -> Vec<Key> {
        let is_covered = |row: &Key| self.uncovered.as_ref().is_none_or(|first| row < first);
        let mut rows: Vec<Key> = keys.iter().filter(is_covered).collect();
        rows.sort_unstable();
        rows.dedup();
        rows
    }

    /// Makes it exact for `tree`, which differs from its version only in these `rows`.
    pub fn catch_up(
        &mut self,
        (tree, cx): (&Tree, &ExecContext),
        rows: &[Key],
        reader: &mut EntryReader,
        scratch: &Scratch,
    ) -> Result<()> {
        /// The entries of so many rows are held at once.
        const ROWS_AT_ONCE: usize = 4096;
        for rows in rows.chunks(ROWS_AT_ONCE) {
            let (mut entries, shape) = (vec![Key::new(); rows.len()], self.shape);
            reader.fetch((tree, cx), rows, &mut |entry| {
                let place =
                    rows.binary_search(&shape.row_of(entry)?).map_err(|_| Malformed::Key)?;
                entries[place] = Key::from_slice(entry);
                Ok(())
            })?;
            let mut changed = Vec::new();
            let mut walk = self.walk(tree)?;
            for (row, new) in rows.iter().zip(&entries) {
                let old = walk.recent_entry(row)?;
                // Most writes change other columns.
                let is_same = match &old {
                    Some(old) => old == new,
                    None => !new.is_empty() && walk.has(new)?,
                };
                changed.extend((!is_same).then_some((row, old.unwrap_or_default(), new)));
            }
            drop(walk);
            changed.into_iter().try_for_each(|it| self.supersede(it, scratch, cx))?;
        }
        self.version = tree.journal().clone();
        Ok(())
    }

    /// An empty entry is none.
    fn supersede(
        &mut self,
        (row, old, new): (&Key, Key, &Key),
        scratch: &Scratch,
        cx: &ExecContext,
    ) -> Result<()> {
        let new_tree = || scratch.new_tree(&cx.budget);
        let Changes { recent, superseded } = match &mut self.changes {
            Some(changes) => changes,
            absent => absent.insert(Changes { recent: new_tree()?, superseded: new_tree()? }),
        };
        if !old.is_empty() {
            recent.set(&old, None)?;
        }
        if !new.is_empty() {
            recent.set(new, Some(&[]))?;
        }
        superseded.set(row, Some(new))
    }
}

fn stored_entries(tree: &Tree) -> Result<Tree> {
    tree.index_entries().ok_or_else(|| Error::invalid("an adaptive index is no longer stored"))
}
