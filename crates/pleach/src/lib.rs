//! Pleach is an embedded SQL database that speaks SQLite's dialect and needs no tuning.
//!
//! This crate has the names and shapes of `rusqlite`'s everyday core, so an ordinary program
//! switches by changing its import.
//!
//! ```
//! use pleach::{Connection, params};
//!
//! let connection = Connection::open_in_memory()?;
//! connection.execute("CREATE TABLE tree (name TEXT NOT NULL, height REAL)", [])?;
//! connection.execute("INSERT INTO tree VALUES (?1, ?2)", params!["hornbeam", 4.5])?;
//! connection.execute("INSERT INTO tree VALUES (?1, ?2)", ("lime", 6.0))?;
//!
//! let mut taller = connection.prepare("SELECT name FROM tree WHERE height > ?1")?;
//! let names: Vec<String> = taller.query_map([5], |row| row.get(0))?.collect::<Result<_, _>>()?;
//! assert_eq!(names, ["lime"]);
//! # Ok::<(), pleach::Error>(())
//! ```
//!
//! Beyond that core there are:
//!
//! - [`Connection::query_map`] and [`Statement::into_map`]: iterators that a function can return;
//! - [`DetachedStatement`]: a statement that can be stored beside its connection;
//! - [`list`]: any number of values for one `IN (?)`;
//! - [`Connection::appender`]: the fastest way to load many rows;
//! - `Row::deserialize`, with the feature `serde`: rows into structs;
//! - [`split_statements`], [`is_complete`] and [`ProgressHandle`], for shells and editors.

// To read the source, start at `connection.rs` and `statement/prepare.rs`.

#![deny(unsafe_code)]
#![warn(missing_docs, missing_debug_implementations)]

mod appender;
pub mod backup;
mod bindings;
pub mod blob;
mod buffer;
mod collation;
pub mod config;
mod connection;
mod conventions;
#[cfg(feature = "serde")]
mod deserialize;
mod detached;
mod error;
mod expansion;
pub mod ffi;
pub mod functions;
mod handle;
pub mod hooks;
pub mod limits;
mod list;
mod metadata;
mod name;
mod numbering;
mod open;
mod params;
mod pragma;
mod prepared;
mod reentry;
pub mod serialize;
#[cfg(feature = "simulation")]
#[doc(hidden)]
pub mod simulation;
mod statement;
mod status;
mod text;
pub mod trace;
mod tracer;
mod transaction;
pub mod types;
mod value;
mod version;
pub mod vtab;
#[doc(hidden)] // For our own C library and Python package: not part of the promised API.
pub mod wording;

pub use {fallible_iterator, fallible_streaming_iterator};

pub use appender::Appender;
pub use buffer::RowBuffer;
pub use connection::{Connection, TransactionBehavior};
#[doc(hidden)] // For our own C library: not part of the promised API.
pub use conventions::COMPILE_OPTIONS;
pub use detached::{AttachedStatement, DetachedStatement};
pub use error::{ConstraintKind, Error, OptionalExtension, Result};
pub use ffi::ErrorCode;
pub use handle::{InterruptHandle, Pass, ProgressHandle};
pub use list::{List, list};
pub use metadata::ColumnMetadata;
pub use name::{DEFAULT_NAME, MAIN_DB, Name, TEMP_DB};
pub use open::OpenFlags;
pub use params::{BindIndex, Params, ParamsFromIter, params_from_iter};
pub use statement::{
    AndThenRows, Batch, CachedStatement, Column, Map, MappedRows, OwnedRows, PrepFlags, Row,
    RowIndex, Rows, Statement,
};
#[doc(hidden)] // For our own C library and Python package: not part of the promised API.
pub use statement::{ReadyRows, ResultColumns, SteppedStatement, SuspendedStatement};
pub use status::StatementStatus;
#[doc(hidden)] // For the highlighting in our own shell: not part of the promised API.
pub use text::{Token, TokenKind, keywords, tokens};
pub use text::{is_complete, split_statements};
pub use transaction::{DropBehavior, Savepoint, Transaction, TransactionState};
pub use types::ToSql;
pub use version::{version, version_number};
