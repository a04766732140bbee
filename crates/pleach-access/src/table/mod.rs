//! Tables: scanning and fetching their rows, and applying changes to their trees.
//!
//! The functions take a tree or a transaction, and know nothing of connections or statements.

mod apply;
mod blob;
pub mod direct;
mod layout;
mod load;
mod reader;
pub mod rowid;
pub mod schema_rows;
pub mod sequence_rows;
mod shape;
mod uniqueness;

pub use apply::{IndexWrites, apply_row};
pub use blob::StoredRow;
pub use layout::{Arrival, expect_bulk_writes, outlook};
pub use load::RowLoader;
pub use reader::{AttachedCursor, RowFetch, TableReader};
pub use shape::KeyShape;
pub use uniqueness::Uniqueness;

use crate::{Cause, Error};

/// The error for an index entry whose row is not in its table.
#[cold]
pub fn missing_row(table: &str) -> Error {
    let problem =
        format!("an index of {table} has an entry for a row that is not there; REINDEX mends it");
    Cause::Inconsistent(problem).into()
}
