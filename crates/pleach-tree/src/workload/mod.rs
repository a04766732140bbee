//! Statistics of each tree's workload, and the cost model that turns them into node sizes. It reads
//! no nodes. `docs/adaptive.md` has the reasoning.
//!
//! Cursors and editors report a sample of their operations to the tree's `WorkloadStats`, or to the
//! `Grid` of a spatial tree. A `histogram` gives the best leaf size for each part of the tree, and
//! `weights` say which subtrees are hot, and `layout` where columns pay. Editors use those sizes for the leaves that they make
//! anyway. When a larger change would repay its cost, an `AdaptTask` is queued in the store's
//! `Tuning`. The `adapt` module plans it, and `maintenance` carries it out.

mod cost;
mod device;
mod grid;
mod histogram;
mod layout;
mod partitions;
mod stats;
mod tuning;
mod weights;

pub(crate) use cost::{FileReads, Visit};
pub use device::{Device, ENTRY_NANOS, EntryNanos};
pub use grid::Grid;
pub(crate) use grid::{CellStats, Pricing, Sizes};
pub use histogram::{BINS, overlaps, ranks_of};
pub(crate) use histogram::{Survey, bin_of, is_near};
pub use layout::LayoutChoice;
pub use layout::{ColumnLoss, Scanned};
pub(crate) use layout::{HeldAs, LayoutAccounts, MIN_LAID_OUT_ENTRIES};
pub(crate) use stats::MIN_ADAPTED_PAGES;
pub use stats::WorkloadStats;
pub use tuning::{AdaptTask, Tuning};
pub use tuning::{Adaptation, AdaptationCounters};
pub(crate) use weights::WeightSums;
