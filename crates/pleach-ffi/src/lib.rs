//! SQLite's C interface, on Pleach. An [`ExtensibleConnection`] gives it to extensions, as a table of
//! pointers, and `pleach-capi` exports it by name. This crate defines none of SQLite's symbols, so a
//! program may link both.
//!
//! The crate has three layers:
//!
//! - `api` has the functions, a file for each family. SQLite's documentation says what each does, so
//!   a comment there marks only what is particular to Pleach.
//! - `object` has what the handles point to: connections, statements, values and so on.
//! - `boundary` has all the `unsafe` blocks: the types that stand for C's pointers, and the macro
//!   that makes a function callable from C.
//!
//! Start reading at `api/step.rs`, and follow it to `object/statement.rs`.

#![deny(unsafe_code)]

#[doc(hidden)] // For our own C library: not part of the promised API.
pub mod api;
#[allow(unsafe_code)]
mod boundary;
mod code;
mod encoding;
mod extensible;
mod failure;
mod object;
mod process;

pub use extensible::ExtensibleConnection;
