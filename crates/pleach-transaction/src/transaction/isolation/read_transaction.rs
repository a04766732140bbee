//! A snapshot that records what is read of it, so that it can be validated before a write.

use std::collections::BTreeMap;
use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;

use parking_lot::Mutex;
use pleach_storage::{Error, Result};
use pleach_tree::TreeId;
use pleach_tree::btree::Differences;
use pleach_tree::geometry::Window;
use pleach_tree::tree::{
    IndexedRows, KeyRanges, META_SLOTS, ReadSet, SharedReadSet, Snapshot, Tree, ValueReader,
    Version,
};

use super::write_set::{WriteSet, WriteSets};

/// What to assume of cursors that are still open, and have not reported all that they have read.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum OpenCursors {
    /// Nothing, because there will be another validation.
    Later,
    /// That they have read their whole trees.
    Worst,
}

/// A transaction that has only read so far.
pub struct ReadTransaction {
    snapshot: Snapshot,
    trees: BTreeMap<TreeId, SharedReadSet>,
    has_read_meta: [bool; META_SLOTS],
    written_since: Arc<Mutex<WriteSet>>,
}

impl ReadTransaction {
    pub(crate) fn new(snapshot: Snapshot, write_sets: &WriteSets) -> Self {
        let written_since = write_sets.watch(snapshot.commit_number());
        Self { snapshot, trees: BTreeMap::new(), has_read_meta: [false; META_SLOTS], written_since }
    }

    /// What it reads. Reads through this are not recorded.
    #[inline]
    pub fn snapshot(&self) -> &Snapshot {
        &self.snapshot
    }

    /// The tree with this number, whose reads are recorded.
    pub fn tree(&mut self, id: TreeId) -> Result<Tree> {
        Ok(self.recording(self.snapshot.tree(id)?))
    }

    /// One of the caller's integers, which must then stay as it is.
    pub fn meta(&mut self, slot: usize) -> i64 {
        self.has_read_meta[slot] = true;
        self.snapshot.meta(slot)
    }

    /// Whether the tree with this number has been asked for.
    pub fn has_read(&self, id: TreeId) -> bool {
        self.trees.contains_key(&id)
    }

    pub(crate) fn recording(&mut self, tree: Tree) -> Tree {
        let reads = self.reads(tree.id()).clone();
        Tree(tree.0, Some(reads))
    }

    pub(crate) fn reads(&mut self, id: TreeId) -> &SharedReadSet {
        self.trees.entry(id).or_default()
    }

    /// Whether any of its trees is still in use.
    pub(crate) fn has_open_cursors(&self) -> bool {
        self.trees.values().any(is_in_use)
    }

    /// Fails with [`Error::Conflict`] unless `newer` holds what was read.
    pub(crate) fn validate(&self, newer: &Version, open_cursors: OpenCursors) -> Result<()> {
        let older = &*self.snapshot.0;
        if older.commit == newer.commit {
            return Ok(());
        }
        let is_kept = |slot: usize| older.meta[slot] == newer.meta[slot];
        if !(0..META_SLOTS).filter(|&slot| self.has_read_meta[slot]).all(is_kept) {
            return Err(Error::Conflict);
        }
        let mut write_set = self.written_since.lock();
        let (is_told, anything) = (write_set.reaches(newer.commit), ReadSet::everything());
        for (&id, reads) in &self.trees {
            let written = if is_told { write_set.of_tree(id) } else { Some(&anything.ranges) };
            let Some(written) = written else { continue };
            look_up_indexed_rows(&mut reads.lock(), &self.snapshot);
            let is_same = |old, new| match open_cursors == OpenCursors::Worst && is_in_use(reads) {
                true => is_same_in(&mut ReadSet::everything(), old, new, written),
                false => is_same_in(&mut reads.lock(), old, new, written),
            };
            match (older.tree(id), newer.tree(id)) {
                (Ok(old), Ok(new)) if is_same(old, new)? => {}
                (Err(_), Err(_)) => {}
                _ => return Err(Error::Conflict),
            }
        }
        Ok(())
    }
}

/// Turns those rows into ranges of keys. If their index cannot be read, all rows count.
fn look_up_indexed_rows(reads: &mut ReadSet, snapshot: &Snapshot) {
    let add_keys = |IndexedRows { index, range, row_key }, keys: &mut KeyRanges| {
        let mut cursor = snapshot.tree(index).ok()?.unobserved_cursor();
        let mut has_more = cursor.seek(&range.start).ok()?;
        while has_more && cursor.key() < &range.end[..] {
            keys.add_key(&row_key(cursor.key())?);
            has_more = cursor.next().ok()?;
        }
        Some(())
    };
    let mut pending = std::mem::take(&mut reads.indexed_rows);
    pending.sort_by(|a, b| (a.index, &a.range.start).cmp(&(b.index, &b.range.start)));
    pending.dedup_by(|a, b| (a.index, &a.range) == (b.index, &b.range));
    if pending.into_iter().try_for_each(|rows| add_keys(rows, &mut reads.ranges)).is_none() {
        *reads = ReadSet::everything();
    }
}

fn is_in_use(reads: &SharedReadSet) -> bool {
    Arc::strong_count(reads) > 1
}

impl std::fmt::Debug for ReadTransaction {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.debug_struct("ReadTransaction").field("snapshot", &self.snapshot).finish()
    }
}

/// Whether all that was read is the same in both versions, which differ only within `written`.
fn is_same_in(reads: &mut ReadSet, old: &Tree, new: &Tree, written: &KeyRanges) -> Result<bool> {
    reads.ranges.sort();
    if old.is_spatial() || new.is_spatial() {
        return Ok(old.kind() == new.kind() && is_same_in_spatial(reads, old, new)?);
    }
    for (low, high) in reads.ranges.iter().flat_map(|range| written.overlaps(range)) {
        if Differences::within(old, new, low, high).next_difference()?.is_some() {
            return Ok(false);
        }
    }
    Ok(true)
}

/// A spatial tree has no order, so the reads are made again on both sides.
fn is_same_in_spatial(reads: &ReadSet, old: &Tree, new: &Tree) -> Result<bool> {
    let hasher = RandomState::new();
    for (low, high) in reads.ranges.iter() {
        if high.and_then(|high| high.strip_prefix(low)) != Some(&[0]) {
            return Ok(digest_all(old, &hasher)? == digest_all(new, &hasher)?);
        }
        let (mut before, mut after) = (Vec::new(), Vec::new());
        if old.get(low, &mut before)? != new.get(low, &mut after)? || before != after {
            return Ok(false);
        }
    }
    for window in &reads.windows {
        if digest(old, window, &hasher)? != digest(new, window, &hasher)? {
            return Ok(false);
        }
    }
    Ok(true)
}

/// The sum of the hashes of the entries in `window`, which does not depend on their order.
fn digest(tree: &Tree, window: &Window, hasher: &RandomState) -> Result<u128> {
    let (mut search, mut sum, mut values) = (tree.search(window)?, 0, ValueReader::default());
    while search.next_leaf()?
        && let Some((leaf, slots)) = search.found()
    {
        for &slot in slots {
            let value = values.read(tree, leaf, slot)?;
            sum += u128::from(hasher.hash_one((leaf.key(slot), value)));
        }
    }
    Ok(sum)
}

fn digest_all(tree: &Tree, hasher: &RandomState) -> Result<u128> {
    let (mut cursor, mut sum) = (tree.unobserved_cursor(), 0);
    let mut more = cursor.first()?;
    while more {
        let key = cursor.key().to_vec();
        sum += u128::from(hasher.hash_one((key, cursor.value()?)));
        more = cursor.next()?;
    }
    Ok(sum)
}
