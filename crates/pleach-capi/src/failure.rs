//! Why a call failed, in the codes and words that SQLite would use.

use std::ffi::c_int;

use pleach::ffi::{
    SQLITE_CANTOPEN, SQLITE_CONSTRAINT_PRIMARYKEY, SQLITE_CONSTRAINT_ROWID, SQLITE_ERROR,
};
use pleach_value::SizeError;

use crate::code::Code;
use crate::process;

pub type Result<T = ()> = std::result::Result<T, Failure>;

/// For these codes SQLite has one fixed text, which programs match on. Pleach's fuller message,
/// known by its start, goes only to the error log.
const FIXED_TEXTS: [(Code, &str); 9] = [
    (Code::BUSY, "database is locked: another connection"),
    (Code::BUSY, "database is locked: another transaction"),
    (Code::CANTOPEN, "cannot open"),
    (Code::CANTOPEN, "cannot create"),
    (Code::CORRUPT, "database is damaged"),
    (Code::FULL, "database or disk is full"),
    (Code::FULL, "cannot "),
    (Code::IOERR, "cannot "),
    (Code::NOTADB, "file is not a database"),
];

/// The starts of the messages to which Pleach adds something, and how that addition starts. It too
/// goes only to the error log.
const ADVICE: [(&str, &str); 2] =
    [("no such ", " (did you mean "), ("unable to open database: ", ": ")];

/// The starts of the messages for which SQLite gives a place in the text. Pleach knows the place
/// of more, but a wrapper may make another kind of error of one that has a place.
const PLACED: [&str; 10] = [
    "ambiguous column name",
    "misuse of ",
    "near ",
    "no such column",
    "no such function",
    "unknown database",
    "unrecognized token",
    "unsafe use of",
    "variable number",
    "wrong number of arguments",
];

#[derive(Clone, Debug)]
pub struct Failure {
    pub code: Code,
    /// Absent where the code's own text serves.
    pub message: Option<Box<str>>,
    /// The byte of the SQL text that the message is about.
    pub offset: Option<c_int>,
    /// The operating system's number for the error, or 0.
    pub errno: c_int,
}

impl Failure {
    #[cold]
    pub fn new(code: Code, message: impl Into<Box<str>>) -> Failure {
        Failure { message: Some(message.into()), ..code.into() }
    }

    /// A part of SQLite that Pleach does not have.
    pub fn unsupported(feature: &str) -> Failure {
        Failure::new(Code::ERROR, format!("Pleach does not support {feature}")).logged()
    }

    pub fn text(&self) -> &str {
        self.message.as_deref().unwrap_or_else(|| self.code.text().to_str().unwrap_or_default())
    }

    /// Passes it to the application's error log, if there is one.
    pub fn logged(self) -> Failure {
        process::log(self.code, self.text().as_bytes());
        self
    }
}

impl From<Code> for Failure {
    fn from(code: Code) -> Failure {
        Failure { code, message: None, offset: None, errno: 0 }
    }
}

impl From<SizeError> for Failure {
    fn from(error: SizeError) -> Failure {
        match error {
            SizeError::TooBig => Code::TOOBIG.into(),
            SizeError::OutOfMemory => Code::NOMEM.into(),
        }
    }
}

impl From<pleach::Error> for Failure {
    #[cold]
    fn from(error: pleach::Error) -> Failure {
        let message = error.to_string();
        let code = match error.sqlite_extended_error_code() {
            Some(SQLITE_CONSTRAINT_PRIMARYKEY) if message.ends_with(".rowid") => {
                Code(SQLITE_CONSTRAINT_ROWID)
            }
            Some(SQLITE_ERROR) if message.starts_with("database or disk is full:") => Code::FULL,
            // The file may be written, but nothing can be created beside it.
            Some(SQLITE_CANTOPEN) if is_halted_by_rights(&message) => {
                process::log(Code::READONLY_DIRECTORY, message.as_bytes());
                return Code::READONLY_DIRECTORY.into();
            }
            code => code.map_or(Code::ERROR, Code),
        };
        process::log(code, message.as_bytes());
        let is_fixed = |it: &(Code, &str)| it.0 == code.primary() && message.starts_with(it.1);
        let is_placed = PLACED.iter().any(|start| message.starts_with(start))
            || message.ends_with(" already exists") && !message.starts_with("index");
        Failure {
            code,
            message: (!FIXED_TEXTS.iter().any(is_fixed)).then(|| without_advice(&message).into()),
            offset: error.offset().filter(|_| is_placed).and_then(|offset| offset.try_into().ok()),
            errno: errno_in(&message).unwrap_or(0),
        }
    }
}

/// For the failure of a callback, which passes through the engine.
impl From<Failure> for pleach::Error {
    fn from(failure: Failure) -> pleach::Error {
        let message = Some(failure.text().to_owned());
        pleach::Error::SqliteFailure(pleach::ffi::Error::new(failure.code.0), message)
    }
}

/// Programs take the missing name from the end of `no such column: nmae`.
fn without_advice(message: &str) -> &str {
    let mut kinds = ADVICE.iter().filter(|(start, _)| message.starts_with(start));
    kinds.find_map(|(_, advice)| message.rsplit_once(advice)).map_or(message, |(plain, _)| plain)
}

fn is_halted_by_rights(message: &str) -> bool {
    let cause = errno_in(message).map(std::io::Error::from_raw_os_error);
    message.starts_with("nothing more is written")
        && cause.is_some_and(|cause| cause.kind() == std::io::ErrorKind::PermissionDenied)
}

fn errno_in(message: &str) -> Option<c_int> {
    message.rsplit_once("(os error ")?.1.strip_suffix(')')?.parse().ok()
}
