//! What the runs of a query have done, for a statement's status counters.

use crate::interrupt::{STEPS_FOR_A_CHECK, STEPS_FOR_A_ROW};

#[derive(Clone, Copy, Debug, Default)]
pub struct WorkDone {
    /// The entries that all scans have read.
    pub entries: u64,
    /// The moves from one entry to the next, in scans that have no key range.
    pub full_scan_steps: u64,
    /// The sorts that were begun.
    pub sorts: u64,
}

impl WorkDone {
    /// About the steps that a progress handler would have been told of, if this took so many `runs`.
    pub fn steps(&self, runs: u64) -> u64 {
        self.entries * STEPS_FOR_A_ROW + runs * STEPS_FOR_A_CHECK
    }
}

impl std::ops::AddAssign for WorkDone {
    #[inline]
    fn add_assign(&mut self, other: WorkDone) {
        self.entries += other.entries;
        self.full_scan_steps += other.full_scan_steps;
        self.sorts += other.sorts;
    }
}
