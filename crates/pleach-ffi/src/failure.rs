//! Why a call failed, in the codes and words that SQLite would use.

use std::ffi::c_int;

use pleach::wording;
use pleach_value::SizeError;

use crate::code::Code;
use crate::process;

pub type Result<T = ()> = std::result::Result<T, Failure>;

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
        let code = Code(wording::code_of(&error));
        process::log(code, message.as_bytes());
        let is_placed = PLACED.iter().any(|start| message.starts_with(start))
            || message.ends_with(" already exists") && !message.starts_with("index");
        Failure {
            code,
            message: Some(wording::message_of(code.0, &message).into()),
            offset: error.offset().filter(|_| is_placed).and_then(|offset| offset.try_into().ok()),
            errno: wording::errno_in(&message).unwrap_or(0),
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
