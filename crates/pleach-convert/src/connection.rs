//! What a conversion needs of an SQL engine. The caller implements it for SQLite.

use std::ops::ControlFlow;

use pleach::{RowBuffer, ffi};

/// A build of SQLite, version 3.26 or later.
pub trait Sqlite {
    /// Opens the database that a `file:` URI names, as the URI's options say, and otherwise for writing.
    fn open(&self, uri: &str) -> Result<Box<dyn SqlConnection + '_>, SqlError>;
}

/// A connection that starts no transaction of its own accord. Dropping it closes it.
pub trait SqlConnection {
    /// Runs one statement, and discards any rows.
    fn execute(&self, sql: &str) -> Result<(), SqlError>;

    /// Runs a query, and gives its rows to `receive` a batch at a time, until that breaks. A text is given as its
    /// bytes in UTF-8, even if they are not valid.
    fn query(
        &self,
        sql: &str,
        receive: &mut dyn FnMut(&RowBuffer) -> ControlFlow<()>,
    ) -> Result<(), SqlError>;

    /// Runs one statement for each of `rows`, with its values as the parameters. Every text is valid UTF-8.
    fn execute_each(&self, sql: &str, rows: &RowBuffer) -> Result<(), SqlError>;

    /// Defines a stand-in for what only the database's own program has.
    fn define(&self, missing: Missing<'_>) -> Result<(), SqlError>;
}

/// What a definition names, and neither engine has.
#[derive(Clone, Copy, Debug)]
pub enum Missing<'a> {
    /// Its stand-in compares texts by their bytes.
    Collation(&'a str),
    /// Its stand-in takes any number of arguments, counts as deterministic, and fails if it is called.
    Function(&'a str),
}

/// The failure of a statement.
#[derive(Debug, thiserror::Error)]
#[error("{message}")]
pub struct SqlError {
    /// SQLite's result code, primary or extended.
    pub code: i32,
    /// The engine's message.
    pub message: String,
}

impl SqlError {
    /// Whether its primary code is this one.
    pub(crate) fn is(&self, code: i32) -> bool {
        self.code & 0xff == code
    }

    /// Whether the engine will not do what the statement asks, though nothing is wrong with the files.
    pub(crate) fn is_refusal(&self) -> bool {
        self.is(ffi::SQLITE_ERROR) || self.is(ffi::SQLITE_TOOBIG)
    }
}

impl From<pleach::Error> for SqlError {
    fn from(error: pleach::Error) -> Self {
        let code = match &error {
            pleach::Error::SqliteFailure(codes, _)
            | pleach::Error::SqlInputError { error: codes, .. } => codes.extended_code.get(),
            _ => ffi::SQLITE_MISUSE,
        };
        Self { code, message: error.to_string() }
    }
}
