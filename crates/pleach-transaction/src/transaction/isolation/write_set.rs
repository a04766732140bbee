//! The key ranges that commits have written, collected for each transaction that began before them.
//!
//! If there is no such transaction, a commit does nothing here. Commits of other processes are not
//! collected. They leave a gap in the commit numbers, and validation then assumes that any key has
//! changed.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use parking_lot::Mutex;
use pleach_tree::TreeId;
use pleach_tree::tree::KeyRanges;

/// The memory for what has been written to one tree. Coarse ranges cause no conflict, only a longer
/// comparison.
const BUDGET_BYTES: usize = 64 * 1024;

/// What the commits since a snapshot have written, at the least.
pub(crate) struct WriteSet {
    /// The last commit of the unbroken series that it holds.
    through: u64,
    trees: BTreeMap<TreeId, KeyRanges>,
}

impl WriteSet {
    /// Adds a key, or with none the whole tree.
    pub fn add(&mut self, id: TreeId, key: Option<&[u8]>) {
        let ranges = self.trees.entry(id).or_insert_with(|| KeyRanges::within_budget(BUDGET_BYTES));
        match key {
            Some(key) => ranges.add_key(key),
            None => ranges.add((&[], None)),
        }
    }

    /// Whether it holds every commit up to `commit`.
    pub fn reaches(&self, commit: u64) -> bool {
        self.through >= commit
    }

    pub fn of_tree(&mut self, id: TreeId) -> Option<&KeyRanges> {
        let ranges = self.trees.get_mut(&id)?;
        ranges.sort();
        Some(ranges)
    }
}

#[derive(Default)]
pub(crate) struct WriteSets {
    are_any: AtomicBool,
    write_sets: Mutex<Vec<Arc<Mutex<WriteSet>>>>,
}

impl WriteSets {
    /// Gathers what the commits after `commit` write, for as long as the result is held.
    pub fn watch(&self, commit: u64) -> Arc<Mutex<WriteSet>> {
        let write_set = Arc::new(Mutex::new(WriteSet { through: commit, trees: BTreeMap::new() }));
        let mut write_sets = self.write_sets.lock();
        write_sets.retain(is_held);
        write_sets.push(write_set.clone());
        self.are_any.store(true, Relaxed);
        write_set
    }

    /// Has `describe` add what commit `number` wrote to each write set that wants it.
    #[inline]
    pub fn announce(&self, number: u64, describe: impl Fn(&mut WriteSet)) {
        if !self.are_any.load(Relaxed) {
            return;
        }
        let mut write_sets = self.write_sets.lock();
        write_sets.retain(is_held);
        self.are_any.store(!write_sets.is_empty(), Relaxed);
        for write_set in &*write_sets {
            let mut write_set = write_set.lock();
            if write_set.through + 1 == number {
                describe(&mut write_set);
                write_set.through = number;
            }
        }
    }
}

fn is_held(write_set: &Arc<Mutex<WriteSet>>) -> bool {
    Arc::strong_count(write_set) > 1
}
