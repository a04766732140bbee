//! What one transaction has done to the file's pages, kept so that all or part can be taken back.
//!
//! A transaction gives up the extents of the nodes that it changes, and writes new ones when it
//! spills. Commit retires the first kind, rollback the second. An extent that the transaction both
//! wrote and gave up is free as soon as no savepoint or cursor holds a lease on it.

use super::Allocator;
use super::lease::{Lease, Retired};
use crate::extent::{Extent, Generation, Owner};
use crate::runs::{PageRun, RunMap};

/// A moment to which one tree's pages can be restored.
#[derive(Clone, Copy, Debug)]
pub struct LedgerMark {
    clock: u64,
    newest: Generation,
}

#[derive(Clone, Copy)]
struct LedgerEntry {
    retired: Retired,
    owner: Owner,
    clock: u64,
}

/// The pages that the open transaction has given up and written.
#[derive(Default)]
pub struct Ledger {
    /// The newest generation when the transaction began.
    base: Generation,
    newest: Generation,
    /// Counts marks.
    clock: u64,
    /// Given up, and older than the transaction.
    replaced: Vec<LedgerEntry>,
    /// Given up, and written by the transaction.
    discarded: Vec<LedgerEntry>,
    /// Written by the transaction, and still in use.
    written: RunMap<(Generation, Owner)>,
}

impl Ledger {
    pub(crate) fn starting_at(newest: Generation) -> Self {
        Self { base: newest, newest, ..Self::default() }
    }

    /// Whether the transaction has written extents. If so, only a checkpoint can commit it.
    pub fn has_spilled(&self) -> bool {
        self.newest > self.base
    }

    /// Records that `owner` no longer uses `extent`.
    pub fn give_up(&mut self, owner: Owner, extent: &Extent) {
        self.give_up_run(owner, extent.run(), extent.generation);
    }

    /// Gives up `pages` that are older than the transaction. Their age is unknown, so they wait for every reader.
    pub fn give_up_pages(&mut self, pages: &RunMap) {
        pages.iter().for_each(|(run, ())| self.give_up_run(Owner::NOBODY, run, Generation(0)));
    }

    /// The pages that have been given up, and are not free yet.
    pub(crate) fn given_up(&self) -> RunMap {
        self.replaced.iter().chain(&self.discarded).map(|entry| entry.retired.run).collect()
    }

    fn give_up_run(&mut self, owner: Owner, run: PageRun, born: Generation) {
        let list = if born > self.base {
            self.written.remove(run);
            &mut self.discarded
        } else {
            &mut self.replaced
        };
        let (last_seen, clock) = (self.newest, self.clock);
        match list.last_mut() {
            Some(LedgerEntry { retired: last, owner: its_owner, clock: its_clock })
                if (last.run.end, last.born, last.last_seen) == (run.start, born, last_seen)
                    && (*its_owner, *its_clock) == (owner, clock) =>
            {
                last.run.end = run.end;
            }
            _ => list.push(LedgerEntry { retired: Retired { run, born, last_seen }, owner, clock }),
        }
    }

    /// Marks the present moment.
    pub fn mark(&mut self) -> LedgerMark {
        self.clock += 1;
        LedgerMark { clock: self.clock, newest: self.newest }
    }

    /// Records that `owner` is again as it was at `mark`. The caller has held a lease since then.
    pub fn restore(&mut self, owner: Owner, mark: LedgerMark) {
        let revived = |entry: &mut LedgerEntry| {
            entry.owner == owner && entry.clock >= mark.clock && entry.retired.born <= mark.newest
        };
        let since = self.replaced.partition_point(|entry| entry.clock < mark.clock);
        self.replaced.extract_if(since.., revived).for_each(drop);
        for LedgerEntry { retired, .. } in self.discarded.extract_if(.., revived) {
            self.written.insert(retired.run, (retired.born, owner));
        }
        if self.newest > mark.newest {
            let is_newer =
                |(_, (born, its_owner)): &(PageRun, _)| *its_owner == owner && mark.newest < *born;
            let newer: Vec<_> = self.written.iter().filter(is_newer).collect();
            for (run, (born, _)) in newer {
                self.give_up_run(owner, run, born);
            }
        }
    }

    pub(crate) fn begin_generation(&mut self, space: &mut Allocator) -> Lease {
        if !self.has_spilled() {
            space.reclaim();
        }
        space.reclaim_from(&mut self.discarded, |entry| entry.retired);
        let lease = space.advance();
        self.newest = lease.generation();
        lease
    }

    pub(crate) fn record_write(&mut self, owner: Owner, run: PageRun) {
        self.written.insert(run, (self.newest, owner));
    }

    /// The first half of a commit, which can be taken back with [`Allocator::return_to`].
    pub(crate) fn retire_given_up(&self, space: &mut Allocator) {
        self.replaced.iter().chain(&self.discarded).for_each(|entry| space.retire(entry.retired));
    }

    /// The second half: forgets the transaction.
    pub(crate) fn start_afresh(&mut self) {
        self.replaced.clear();
        self.discarded.clear();
        (self.written, self.base) = (RunMap::default(), self.newest);
    }

    /// Retires what was written, and starts afresh.
    pub(crate) fn roll_back(&mut self, space: &mut Allocator) {
        for (run, (born, _)) in self.written.iter() {
            space.retire(Retired { run, born, last_seen: self.newest });
        }
        self.discarded.iter().for_each(|entry| space.retire(entry.retired));
        self.start_afresh();
    }
}
