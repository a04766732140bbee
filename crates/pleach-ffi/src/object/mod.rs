//! What C's handles point to.
//!
//! Callbacks may call the library again, so every object is reached through a shared reference and
//! keeps its state in cells. No cell is borrowed across a callback, except a statement's engine
//! while it runs. A connection's mutex guards the connection and all that belongs to it.

pub mod context;
pub mod database;
pub mod filename;
pub mod index_info;
pub mod input;
pub mod module;
pub mod sql_text;
pub mod statement;
pub mod status;
pub mod trace;
pub mod value;
