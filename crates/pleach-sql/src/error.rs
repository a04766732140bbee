//! Why a text was refused, and where.

use crate::limits::SizeLimit;

pub type Result<T> = std::result::Result<T, Error>;

/// A refusal. Its message is worded as SQLite's is, since programs match on those.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{kind}")]
pub struct Error {
    pub kind: ErrorKind,
    /// The byte of the text at which the fault was found.
    pub offset: usize,
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum ErrorKind {
    /// The grammar has no place for this token.
    #[error("near \"{near}\": syntax error")]
    Syntax { near: String },
    /// A syntax error that follows a character which only looks like a space.
    #[error("syntax error: U+{:04X} is not a space in SQL (replace it with a plain one)", u32::from(*.0))]
    FalseSpace(char),
    #[error("incomplete input")]
    Incomplete,
    #[error("unrecognized token: \"{0}\"")]
    UnrecognizedToken(String),
    /// The statement is grammatical, and breaks a rule that needs no schema to check.
    #[error("{0}")]
    Invalid(String),
    /// A feature of SQLite that Pleach does not have.
    #[error("{0} is not supported")]
    Unsupported(&'static str),
    #[error("{0}")]
    Limit(SizeLimit),
    #[error("the text holds no statement")]
    NoStatement,
    #[error("the text holds more than one statement")]
    MultipleStatements,
}

impl ErrorKind {
    pub(crate) fn at(self, offset: usize) -> Error {
        Error { kind: self, offset }
    }
}
