//! What a statement counts of its own use.

use std::cell::Cell;

use crate::error::by_number;

/// A counter for [`Statement::get_status`](crate::Statement::get_status).
///
/// Pleach keeps `RePrepare`, `Run` and `MemUsed`. The others count the work of SQLite's virtual
/// machine, and are always zero: `EXPLAIN ANALYZE` shows what a statement does.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(i32)]
#[non_exhaustive]
#[allow(missing_docs, reason = "those that are always zero")]
pub enum StatementStatus {
    FullscanStep = 1,
    Sort = 2,
    AutoIndex = 3,
    VmStep = 4,
    /// How often it has been compiled again, after a change of the schema or of a setting.
    RePrepare = 5,
    /// How often it has been started.
    Run = 6,
    FilterMiss = 7,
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
}

impl Counters {
    pub fn get(&self, status: StatementStatus) -> Option<&Cell<u32>> {
        match status {
            StatementStatus::Run => Some(&self.runs),
            StatementStatus::RePrepare => Some(&self.recompilations),
            _ => None,
        }
    }
}
