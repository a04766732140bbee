//! Hash tables over rows of values, under SQL's equality: 1 equals 1.0, and NULL equals NULL.

mod backlog;
mod dense;
mod key_table;
mod ordered;
mod partitions;
mod repeats;
mod row_set;

pub use backlog::Backlog;
pub use key_table::KeyTable;
pub(crate) use key_table::hash_rows;
pub use partitions::{PARTITIONS, Partitions};
pub(crate) use repeats::Repeats;
pub use row_set::RowSet;
