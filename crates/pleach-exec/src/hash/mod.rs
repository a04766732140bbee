//! Hash tables over rows of values, under SQL's equality: 1 equals 1.0, and NULL equals NULL.

mod backlog;
mod dense;
mod key_table;
mod ordered;
mod partitions;
mod repeats;
mod row_set;

pub(crate) use backlog::Backlog;
pub(crate) use key_table::{KeyTable, hash_rows};
pub(crate) use partitions::{PARTITIONS, Partitions};
pub(crate) use row_set::RowSet;
