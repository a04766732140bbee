//! A table's storage together with its expressions.
//!
//! `pleach-access` encodes, reads and writes rows. This module evaluates what that needs: generated
//! columns and index expressions. It also sorts a statement's changes to each tree.

mod change_set;
mod collated;
mod index;
mod reader;
mod rowid;
mod trees;

pub use change_set::{ApplyMode, MOST_UNSORTED_ROWS, TreeChanges};
pub use collated::{NewEntries, announce_collations};
pub use index::{IndexEncoder, Rechecker};
pub use reader::{Generated, RowReader};
pub use rowid::{Rowids, unused_rowid};
pub use trees::Trees;
