//! What a statement counts of its own use.

use std::cell::Cell;

use pleach_runtime::work::WorkDone;

use crate::numbering::by_number;

/// A counter for [`Statement::get_status`](crate::Statement::get_status).
///
/// They count the statement's own query, and not the work of triggers or foreign keys, which
/// `EXPLAIN ANALYZE` shows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(i32)]
#[non_exhaustive]
pub enum StatementStatus {
    /// The moves from one row to the next in scans of a whole table or index.
    FullscanStep = 1,
    /// The sorts.
    Sort = 2,
    /// Always zero: Pleach joins by hashing where SQLite builds an index.
    AutoIndex = 3,
    /// The steps for its runs and the rows that they have read, as the progress handler counts them.
    VmStep = 4,
    /// How often it has been compiled again, after a change of the schema or of a setting.
    RePrepare = 5,
    /// How often it has been started.
    Run = 6,
    /// Always zero.
    FilterMiss = 7,
    /// Always zero.
    FilterHit = 8,
    /// An estimate of its memory, in bytes. Resetting it has no effect.
    MemUsed = 99,
}

by_number!(StatementStatus, "statement status":
    FullscanStep, Sort, AutoIndex, VmStep, RePrepare, Run, FilterMiss, FilterHit, MemUsed);

/// What has happened to a statement since it was prepared, or since a counter was reset.
#[derive(Clone, Default)]
pub(crate) struct Counters {
    pub runs: Cell<u32>,
    pub recompilations: Cell<u32>,
    full_scan_steps: Cell<u32>,
    sorts: Cell<u32>,
    steps: Cell<u32>,
    /// The `runs` that `steps` includes.
    counted_runs: Cell<u32>,
}

impl Counters {
    /// Adds what the program has done since it was last asked.
    pub fn add(&self, work: WorkDone) {
        let add = |counter: &Cell<u32>, more: u64| {
            counter.update(|it| it.saturating_add(more.try_into().unwrap_or(u32::MAX)));
        };
        let runs = self.runs.get().wrapping_sub(self.counted_runs.replace(self.runs.get()));
        add(&self.full_scan_steps, work.full_scan_steps);
        add(&self.sorts, work.sorts);
        add(&self.steps, work.steps(runs.into()));
    }

    pub fn get(&self, status: StatementStatus) -> u32 {
        self.counter(status).map_or(0, Cell::get)
    }

    pub fn reset(&self, status: StatementStatus) {
        if status == StatementStatus::Run {
            self.counted_runs.update(|counted| counted.wrapping_sub(self.runs.get()));
        }
        self.counter(status).map(Cell::take);
    }

    fn counter(&self, status: StatementStatus) -> Option<&Cell<u32>> {
        match status {
            StatementStatus::FullscanStep => Some(&self.full_scan_steps),
            StatementStatus::Sort => Some(&self.sorts),
            StatementStatus::VmStep => Some(&self.steps),
            StatementStatus::Run => Some(&self.runs),
            StatementStatus::RePrepare => Some(&self.recompilations),
            _ => None,
        }
    }
}
