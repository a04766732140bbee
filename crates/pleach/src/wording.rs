//! Errors in the codes and words of SQLite, for programs that match on them.

use std::ffi::CStr;

use crate::{Error, ffi};

const SQLITE_READONLY_DIRECTORY: i32 = ffi::SQLITE_READONLY | 6 << 8;
const PRIMARY_CODE: i32 = 0xff;

const HALTED: &str = "nothing more is written";

/// For these codes SQLite has one fixed text, which programs match on. Each comes with the start of
/// Pleach's fuller message.
const FIXED_TEXTS: [(i32, &str); 10] = [
    (ffi::SQLITE_BUSY, "database is locked: another connection"),
    (ffi::SQLITE_BUSY, "database is locked: another transaction"),
    (ffi::SQLITE_CANTOPEN, "cannot open"),
    (ffi::SQLITE_CANTOPEN, "cannot create"),
    (ffi::SQLITE_CORRUPT, "database is damaged"),
    (ffi::SQLITE_FULL, "database or disk is full"),
    (ffi::SQLITE_FULL, "cannot "),
    (ffi::SQLITE_IOERR, "cannot "),
    (ffi::SQLITE_NOTADB, "file is not a database"),
    (ffi::SQLITE_READONLY, HALTED),
];

/// The starts of the messages to which Pleach adds something, and how that addition starts.
const ADVICE: [(&str, &str); 2] =
    [("no such ", " (did you mean "), ("unable to open database: ", ": ")];

/// The extended code that SQLite would give.
pub fn code_of(error: &Error) -> i32 {
    let message = error.to_string();
    match error.sqlite_extended_error_code().unwrap_or(ffi::SQLITE_ERROR) {
        ffi::SQLITE_CONSTRAINT_PRIMARYKEY if message.ends_with(".rowid") => {
            ffi::SQLITE_CONSTRAINT_ROWID
        }
        ffi::SQLITE_ERROR if message.starts_with("database or disk is full:") => ffi::SQLITE_FULL,
        // The file may be written, but nothing can be created beside it.
        ffi::SQLITE_CANTOPEN if is_halted_by_rights(&message) => SQLITE_READONLY_DIRECTORY,
        code => code,
    }
}

/// What SQLite would say in place of Pleach's `message`, for an error whose [`code_of`] is `code`.
pub fn message_of(code: i32, message: &str) -> &str {
    let is_fixed = |it: &(i32, &str)| it.0 == code & PRIMARY_CODE && message.starts_with(it.1);
    match FIXED_TEXTS.iter().any(is_fixed) {
        true => text_of(code).to_str().unwrap_or_default(),
        false => without_advice(message),
    }
}

/// SQLite's own text for a result code.
pub fn text_of(code: i32) -> &'static CStr {
    match code & PRIMARY_CODE {
        _ if code == ffi::SQLITE_ABORT_ROLLBACK => c"abort due to ROLLBACK",
        0 => c"not an error",
        1 => c"SQL logic error",
        3 => c"access permission denied",
        4 => c"query aborted",
        5 => c"database is locked",
        6 => c"database table is locked",
        7 => c"out of memory",
        8 => c"attempt to write a readonly database",
        9 => c"interrupted",
        10 => c"disk I/O error",
        11 => c"database disk image is malformed",
        12 => c"unknown operation",
        13 => c"database or disk is full",
        14 => c"unable to open database file",
        15 => c"locking protocol",
        17 => c"database schema has changed",
        18 => c"string or blob too big",
        19 => c"constraint failed",
        20 => c"datatype mismatch",
        21 => c"bad parameter or other API misuse",
        23 => c"authorization denied",
        25 => c"column index out of range",
        26 => c"file is not a database",
        27 => c"notification message",
        28 => c"warning message",
        100 => c"another row available",
        101 => c"no more rows available",
        _ => c"unknown error",
    }
}

/// Programs take the missing name from the end of `no such column: nmae`.
fn without_advice(message: &str) -> &str {
    let mut kinds = ADVICE.iter().filter(|(start, _)| message.starts_with(start));
    kinds.find_map(|(_, advice)| message.rsplit_once(advice)).map_or(message, |(plain, _)| plain)
}

fn is_halted_by_rights(message: &str) -> bool {
    let cause = errno_in(message).map(std::io::Error::from_raw_os_error);
    message.starts_with(HALTED)
        && cause.is_some_and(|cause| cause.kind() == std::io::ErrorKind::PermissionDenied)
}

/// The operating system's number for the error that a message reports.
pub fn errno_in(message: &str) -> Option<i32> {
    message.rsplit_once("(os error ")?.1.strip_suffix(')')?.parse().ok()
}
