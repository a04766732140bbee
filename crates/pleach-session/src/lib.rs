//! Connections of the Pleach database: transactions, prepared statements, DDL and PRAGMAs.
//!
//! A [`session`] is one connection's state, and a [`program`] is one compiled statement of any
//! kind. Start reading at [`program::Program::start`], which runs a statement. Programs use `ddl`
//! and [`pragma`], and all three use the session. The [`statement_cache`] keeps idle programs, and
//! a [`source`] is the text and syntax tree of one. `location` opens the store that a name or a URI stands for.
//! A [`blob`] handle reads and changes parts of one value. `built_in` lists the modules of virtual tables.

#![forbid(unsafe_code)]

pub mod blob;
mod built_in;
mod ddl;
mod lifted_texts;
mod location;
mod open;
pub mod pragma;
pub mod program;
pub mod session;
pub mod source;
pub mod statement_cache;

pub use location::{OpenMode, Rights};
