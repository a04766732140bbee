//! Work that may outgrow memory: the budget that bounds it, and what goes to temporary files beyond that.

mod budget;
mod file;
mod merge;
mod queue;
mod sorter;
mod spool;

pub use budget::{Budget, MemoryGrant};
pub use queue::PriorityQueue;
pub use sorter::{SortedPart, SortedRecords, Sorter};
pub use spool::Spool;
