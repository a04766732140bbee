//! The schema: every table, index, view and trigger that a connection can see.
//!
//! Start reading at `table.rs`, which has the definitions that the planner and the executor use.
//! `define` builds them from `CREATE` statements. [`Schema`] holds them for each database, finds
//! them by name, and is loaded from the rows of `sqlite_schema`.
//!
//! Checks of a definition that must resolve functions are in `pleach-plan`, which has the binder.

#![forbid(unsafe_code)]

mod collations;
mod database;
mod define;
mod error;
mod index_method;
mod schema;
mod table;
mod view_storage;

pub use collations::{Collations, ResolveCollation, require_collations};
pub use database::{DatabaseId, PerDatabase};
pub use define::{
    VirtualColumns, automatic_index_name, constant_value, define_index, define_table,
};
pub use error::{Error, ErrorKind, MISSING_COLLATION, Result};
pub use index_method::{Capabilities, IndexMethod, KeyForm};
pub use schema::{
    Dependencies, Object, SEQUENCE_TABLE, Schema, SchemaEntry, is_reserved_name, kind_name,
};
pub use table::*;
pub use view_storage::{ViewPart, storage_table_name, view_stored_in};
