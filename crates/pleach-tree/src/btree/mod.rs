//! B+-trees: a [`Cursor`] reads one, an `OrderedEditor` changes one, and [`Differences`] compares
//! two versions of one.

mod cursor;
mod difference;
mod edit;
mod groups;
mod partitions;

pub use cursor::Cursor;
pub use difference::{Difference, Differences};
pub(crate) use edit::Regrouping;
pub use edit::{BatchStep, LeafSize, OrderedEditor, Reached, Sizing, leaves_of_rows};
pub use groups::{GroupPlan, GroupSizes, PlacedLeaf};
pub use partitions::PartitionEdits;
