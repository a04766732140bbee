//! The errors that SQLite's modules report by a result code alone. Programs know them by these messages.

use pleach_access::{Cause, Error};

const CONSTRAINT: i32 = 19;
const RANGE: i32 = 25;
const CORRUPT_VTAB: i32 = 267;
const CONSTRAINT_PRIMARY_KEY: i32 = 1555;

fn coded(code: i32, message: impl Into<String>) -> Error {
    Cause::Module { code, message: message.into() }.into()
}

pub fn misuse() -> Error {
    Error::invalid("SQL logic error")
}

pub fn constraint() -> Error {
    coded(CONSTRAINT, "constraint failed")
}

pub fn taken_rowid() -> Error {
    coded(CONSTRAINT_PRIMARY_KEY, "constraint failed")
}

pub fn no_such_column() -> Error {
    coded(RANGE, "column index out of range")
}

pub fn damage() -> Error {
    damage_with("database disk image is malformed")
}

pub fn damage_with(message: impl Into<String>) -> Error {
    coded(CORRUPT_VTAB, message)
}

/// Says what was being done. A failure of the storage, or an interrupt, stays as it is, with its code.
pub fn within(work: &str, error: Error) -> Error {
    if is_invalid(&error) { Error::invalid(format!("{work}: {error}")) } else { error }
}

/// Whether the fault is in a definition or a statement.
pub fn is_invalid(error: &Error) -> bool {
    matches!(*error.0, Cause::Invalid(_) | Cause::Binding(_))
}

pub fn is_damage(error: &Error) -> bool {
    error.is_damage() || matches!(*error.0, Cause::Module { code: CORRUPT_VTAB, .. })
}
