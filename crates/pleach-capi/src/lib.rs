//! SQLite's C interface, on Pleach. `docs/c-api.md` is the user's page.
//!
//! The crate has three layers:
//!
//! - `api` has the exported functions, a file for each family. SQLite's documentation says what
//!   each does, so a comment there marks only what is particular to Pleach.
//! - `object` has what the handles point to: connections, statements, values and so on.
//! - `boundary` has all the `unsafe` code: the types that stand for C's pointers, and the macro
//!   that exports a function.
//!
//! Start reading at `api/step.rs`, and follow it to `object/statement.rs`.

#![deny(unsafe_code)]

mod api;
#[allow(unsafe_code)]
mod boundary;
mod code;
mod encoding;
mod failure;
mod object;
mod process;
