//! The access layer of the Pleach database: rows as they are stored and as operators pass them.
//!
//! Start reading at `batch/mod.rs`, and go on upwards:
//! - [`batch`] holds rows in memory, column by column.
//! - [`row`] is the codec between batches and the bytes of a tree.
//! - [`list`] is the codec of compressed lists of rowids.
//! - [`collated`] has the keys of trees under an application's collation.
//! - [`index`] has the index methods, behind the trait [`index::AccessMethod`].
//! - [`table`] scans, fetches and changes the rows of a table.
//! - [`virtual_table`] has the traits of the tables whose rows a module serves.
//! - [`inverted`] is the index of full-text tables, which lies in the rows of two tables.
//!
//! Nothing here evaluates an expression: callers hand in the values. [`Error`] is the error of this
//! layer and of all above it.

#![forbid(unsafe_code)]

pub mod batch;
pub mod collated;
mod error;
pub mod index;
pub mod inverted;
pub mod list;
pub mod row;
pub mod table;
pub mod virtual_table;

pub use error::{Cause, ConstraintKind, Error, Refusal, Result};
