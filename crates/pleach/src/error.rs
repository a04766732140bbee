//! The one error type of the API, and how the engine's failures become it.

use std::ffi::NulError;
use std::io;
use std::path::PathBuf;
use std::str::Utf8Error;

use pleach_access::{Cause, Refusal};
use pleach_catalog::ErrorKind;
use pleach_function::FunctionError;
use pleach_value::SizeError;

use crate::ffi::{self, ErrorCode};
use crate::value::{FromSqlError, Type};

/// The result of anything that Pleach does.
pub type Result<T, E = Error> = std::result::Result<T, E>;

type BoxedError = Box<dyn std::error::Error + Send + Sync + 'static>;

/// Why something failed.
///
/// ```
/// use pleach::{Connection, ConstraintKind};
///
/// let connection = Connection::open_in_memory()?;
/// connection.execute_batch("CREATE TABLE tag (name UNIQUE); INSERT INTO tag VALUES ('new')")?;
/// let error = connection.execute("INSERT INTO tag VALUES ('new')", []).unwrap_err();
/// assert_eq!(error.constraint_kind(), Some(ConstraintKind::Unique));
/// assert_eq!(error.to_string(), "UNIQUE constraint failed: tag.name");
/// # Ok::<(), pleach::Error>(())
/// ```
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The database refused or failed: the codes, and a message that says why.
    #[error("{}", .1.clone().unwrap_or_else(|| .0.to_string()))]
    SqliteFailure(#[source] ffi::Error, Option<String>),
    /// A statement was refused for something at one place in its text.
    #[error("{msg}")]
    SqlInputError {
        /// The codes.
        #[source]
        error: ffi::Error,
        /// What is wrong.
        msg: String,
        /// The text that was given.
        sql: String,
        /// The byte of that text at which the fault lies.
        offset: i32,
    },
    /// The text holds no statement.
    #[error("the text holds no statement")]
    Empty,
    /// The text holds more than one statement. Use [`crate::Connection::execute_batch`] for that.
    #[error("the text holds more than one statement")]
    MultipleStatement,
    /// The numbers of parameters that were given and that are needed.
    #[error("wrong number of parameters: {0} given, {1} needed")]
    InvalidParameterCount(usize, usize),
    /// The statement has no parameter of this name.
    #[error("no such parameter: {0}")]
    InvalidParameterName(String),
    /// A value could not be made into a parameter.
    #[error("{0}")]
    ToSqlConversionFailure(#[source] BoxedError),
    /// `execute` was used for a statement that gave rows.
    #[error("the statement returned rows: run it as a query")]
    ExecuteReturnedResults,
    /// A row was required, and the query has none. See [`OptionalExtension`].
    #[error("the query returned no rows")]
    QueryReturnedNoRows,
    /// Exactly one row was required, and the query has more.
    #[error("the query returned more than one row")]
    QueryReturnedMoreThanOneRow,
    /// One row was to be inserted, and this many were changed.
    #[error("the statement changed {0} rows, not one")]
    StatementChangedRows(usize),
    /// The query is not one that the application can use. Pleach itself never gives this.
    #[error("the query is not valid here")]
    InvalidQuery,
    /// The result has no column at this position.
    #[error("no column at position {0}")]
    InvalidColumnIndex(usize),
    /// The result has no column of this name.
    #[error("no column named {0}")]
    InvalidColumnName(String),
    /// The column at this position, with this name, holds a type that does not convert.
    #[error("column {0} ({1}) holds {2}, which does not convert to the type asked for")]
    InvalidColumnType(usize, String, Type),
    /// The integer at this position does not fit the type asked for.
    #[error("{1}, at position {0}, is out of range for the type asked for")]
    IntegralValueOutOfRange(usize, i64),
    /// The text at this position is not UTF-8.
    #[error("the text at position {0} is not UTF-8: {1}")]
    Utf8Error(usize, #[source] Utf8Error),
    /// The value at this position, of this type, was refused by its [`crate::types::FromSql`].
    #[error("cannot convert the {1} at position {0}: {2}")]
    FromSqlConversionFailure(usize, Type, #[source] BoxedError),
    /// A function's argument at this position has a type that does not convert.
    #[error("argument {0} is {1}, which does not convert to the type asked for")]
    InvalidParameterType(usize, Type),
    /// For a function of the application's to fail with.
    #[error("{0}")]
    UserFunctionError(#[source] BoxedError),
    /// What was kept for a function's argument is of another type than the one asked for.
    #[error("the data kept for the argument has another type")]
    GetAuxWrongType,
    /// A blob has no such range of bytes.
    #[error("the blob is too short")]
    BlobSizeError,
    /// A text holds a zero byte where the application allows none. Pleach itself never gives this.
    #[error("{0}")]
    NulError(#[from] NulError),
    /// A path is not one that the application can use. Pleach itself never gives this.
    #[error("not a valid path: {}", .0.display())]
    InvalidPath(PathBuf),
    /// A function of the application's panicked.
    #[error("a user-defined function panicked")]
    UnwindingPanic,
    /// The module of a virtual table has failed.
    #[error("{0}")]
    ModuleError(String),
}

/// The kind of constraint that a statement broke.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ConstraintKind {
    /// `CHECK`
    Check,
    /// The type of a column in a `STRICT` table.
    DataType,
    /// `FOREIGN KEY`
    ForeignKey,
    /// `NOT NULL`
    NotNull,
    /// `PRIMARY KEY`, or the rowid.
    PrimaryKey,
    /// `RAISE` in a trigger.
    Trigger,
    /// `UNIQUE`, or a unique index.
    Unique,
}

impl Error {
    /// The codes, if the database itself refused or failed.
    pub fn sqlite_error(&self) -> Option<&ffi::Error> {
        match self {
            Error::SqliteFailure(error, _) | Error::SqlInputError { error, .. } => Some(error),
            _ => None,
        }
    }

    /// The kind of failure, if the database itself refused or failed.
    pub fn sqlite_error_code(&self) -> Option<ErrorCode> {
        self.sqlite_error().map(|error| error.code)
    }

    /// One of the constants in [`ffi`], if the database itself refused or failed.
    pub fn sqlite_extended_error_code(&self) -> Option<i32> {
        self.sqlite_error().map(|error| error.extended_code.get())
    }

    /// The kind of constraint that was broken, if one was.
    pub fn constraint_kind(&self) -> Option<ConstraintKind> {
        Some(match self.sqlite_extended_error_code()? {
            ffi::SQLITE_CONSTRAINT_CHECK => ConstraintKind::Check,
            ffi::SQLITE_CONSTRAINT_DATATYPE => ConstraintKind::DataType,
            ffi::SQLITE_CONSTRAINT_FOREIGNKEY => ConstraintKind::ForeignKey,
            ffi::SQLITE_CONSTRAINT_NOTNULL => ConstraintKind::NotNull,
            ffi::SQLITE_CONSTRAINT_PRIMARYKEY => ConstraintKind::PrimaryKey,
            ffi::SQLITE_CONSTRAINT_TRIGGER => ConstraintKind::Trigger,
            ffi::SQLITE_CONSTRAINT_UNIQUE => ConstraintKind::Unique,
            _ => return None,
        })
    }

    /// Whether the transaction lost a race with another, and should be rolled back and tried again.
    pub fn is_conflict(&self) -> bool {
        self.sqlite_extended_error_code() == Some(ffi::SQLITE_BUSY_SNAPSHOT)
    }

    /// The byte of the SQL text that the error is about, if it is about one place.
    pub fn offset(&self) -> Option<usize> {
        match self {
            Error::SqlInputError { offset, .. } => usize::try_from(*offset).ok(),
            _ => None,
        }
    }

    #[cold]
    pub(crate) fn failure(code: i32, message: impl Into<String>) -> Error {
        Error::SqliteFailure(ffi::Error::new(code), Some(message.into()))
    }

    /// A failure of the engine. This is no `From`, so that its type stays out of the API.
    #[cold]
    pub(crate) fn engine(error: impl Into<pleach_access::Error>) -> Error {
        let cause = *error.into().0;
        Error::failure(code_of(&cause), cause.to_string())
    }

    /// A failure to compile `sql`.
    #[cold]
    pub(crate) fn in_text(error: pleach_access::Error, sql: &str) -> Error {
        let offset = match &*error.0 {
            Cause::Syntax(syntax) => match syntax.kind {
                pleach_sql::ErrorKind::NoStatement => return Error::Empty,
                pleach_sql::ErrorKind::MultipleStatements => return Error::MultipleStatement,
                _ => Some(syntax.offset),
            },
            Cause::Binding(binding) => binding.offset,
            _ => None,
        };
        match offset.filter(|it| sql.is_char_boundary(*it)).and_then(|it| it.try_into().ok()) {
            Some(offset) => Error::SqlInputError {
                error: ffi::Error::new(code_of(&error.0)),
                msg: error.to_string(),
                sql: sql.to_owned(),
                offset,
            },
            None => Error::engine(error),
        }
    }

    /// Makes the place of an error in a statement its place in the script, where it is at `start`.
    pub(crate) fn in_script(mut self, script: &str, start: usize) -> Error {
        if let Error::SqlInputError { sql, offset, .. } = &mut self
            && let Ok(moved) = i32::try_from(start + *offset as usize)
        {
            (*sql, *offset) = (script.to_owned(), moved);
        }
        self
    }

    /// Why the value at `index` did not convert. `mistyped` makes the error for a wrong type.
    #[cold]
    pub(crate) fn conversion(
        error: FromSqlError,
        (index, found): (usize, Type),
        mistyped: impl FnOnce() -> Error,
    ) -> Error {
        match error {
            FromSqlError::InvalidType => mistyped(),
            FromSqlError::OutOfRange(value) => Error::IntegralValueOutOfRange(index, value),
            FromSqlError::Utf8Error(error) => Error::Utf8Error(index, error),
            FromSqlError::Other(error) => Error::FromSqlConversionFailure(index, found, error),
            error => Error::FromSqlConversionFailure(index, found, Box::new(error)),
        }
    }
}

/// Errors that carry a source are never equal.
impl PartialEq for Error {
    fn eq(&self, other: &Error) -> bool {
        let is_opaque = matches!(
            self,
            Error::ToSqlConversionFailure(_)
                | Error::FromSqlConversionFailure(..)
                | Error::UserFunctionError(_)
        );
        let said = |it: &Error| (it.sqlite_extended_error_code(), it.offset(), it.to_string());
        !is_opaque
            && std::mem::discriminant(self) == std::mem::discriminant(other)
            && said(self) == said(other)
    }
}

/// For `?` on a [`crate::types::ValueRef`]'s conversions, which know no position.
impl From<FromSqlError> for Error {
    fn from(error: FromSqlError) -> Error {
        let unknown = (usize::MAX, Type::Null);
        Error::conversion(error, unknown, || {
            Error::FromSqlConversionFailure(unknown.0, unknown.1, FromSqlError::InvalidType.into())
        })
    }
}

/// For `?` inside [`crate::types::Assign::write_text`].
impl From<io::Error> for Error {
    fn from(error: io::Error) -> Error {
        Error::failure(io_code(&error), error.to_string())
    }
}

impl From<Utf8Error> for Error {
    fn from(error: Utf8Error) -> Error {
        FromSqlError::Utf8Error(error).into()
    }
}

/// Makes a missing row a `None`.
///
/// ```
/// use pleach::{Connection, OptionalExtension};
///
/// let connection = Connection::open_in_memory()?;
/// let found: Option<i64> = connection.query_row("SELECT 1 WHERE 0", [], |row| row.get(0)).optional()?;
/// assert_eq!(found, None);
/// # Ok::<(), pleach::Error>(())
/// ```
pub trait OptionalExtension<T> {
    /// Turns [`Error::QueryReturnedNoRows`] into `Ok(None)`.
    fn optional(self) -> Result<Option<T>>;
}

impl<T> OptionalExtension<T> for Result<T> {
    fn optional(self) -> Result<Option<T>> {
        match self {
            Err(Error::QueryReturnedNoRows) => Ok(None),
            result => result.map(Some),
        }
    }
}

fn code_of(cause: &Cause) -> i32 {
    use pleach_access::ConstraintKind as Kind;
    match cause {
        Cause::Constraint { kind, .. } => match kind {
            Kind::Check => ffi::SQLITE_CONSTRAINT_CHECK,
            Kind::DataType => ffi::SQLITE_CONSTRAINT_DATATYPE,
            Kind::ForeignKey => ffi::SQLITE_CONSTRAINT_FOREIGNKEY,
            Kind::NotNull => ffi::SQLITE_CONSTRAINT_NOTNULL,
            Kind::PrimaryKey => ffi::SQLITE_CONSTRAINT_PRIMARYKEY,
            Kind::Trigger => ffi::SQLITE_CONSTRAINT_TRIGGER,
            Kind::Unique => ffi::SQLITE_CONSTRAINT_UNIQUE,
        },
        Cause::Raise { .. } => ffi::SQLITE_CONSTRAINT_TRIGGER,
        Cause::Storage(error) => storage_code(error),
        Cause::Spill(error) => io_code(error),
        Cause::Malformed(_) | Cause::Inconsistent(_) => ffi::SQLITE_CORRUPT,
        Cause::Size(error) => size_code(error),
        Cause::KeyTooLong { .. } => ffi::SQLITE_TOOBIG,
        Cause::BatchFull => ffi::SQLITE_INTERNAL,
        Cause::CannotOpen(_) => ffi::SQLITE_CANTOPEN,
        Cause::NotPermitted(_) => ffi::SQLITE_PERM,
        Cause::Module { code, .. } => *code,
        Cause::Mismatch => ffi::SQLITE_MISMATCH,
        Cause::Expired => ffi::SQLITE_ABORT,
        Cause::Interrupted => ffi::SQLITE_INTERRUPT,
        Cause::Refused(refusal, _) => match refusal {
            Refusal::StatementsInProgress => ffi::SQLITE_BUSY,
            Refusal::TableLocked => ffi::SQLITE_LOCKED,
            Refusal::Misuse => ffi::SQLITE_MISUSE,
            Refusal::RolledBack => ffi::SQLITE_ABORT_ROLLBACK,
            Refusal::CommitHook => ffi::SQLITE_CONSTRAINT_COMMITHOOK,
        },
        Cause::Function(error) => match error.downcast_ref() {
            Some(FunctionError::Size(error)) => size_code(error),
            Some(FunctionError::User(error)) => {
                let own = error.downcast_ref::<Error>().and_then(Error::sqlite_extended_error_code);
                own.unwrap_or(ffi::SQLITE_ERROR)
            }
            _ => ffi::SQLITE_ERROR,
        },
        Cause::Binding(error) if error.kind == pleach_catalog::ErrorKind::MissingCollation => {
            ffi::SQLITE_ERROR_MISSING_COLLSEQ
        }
        Cause::Binding(error) if error.kind == ErrorKind::Denied => ffi::SQLITE_AUTH,
        Cause::Binding(error) if error.kind == ErrorKind::TooBig => ffi::SQLITE_TOOBIG,
        Cause::Binding(error) if error.kind == ErrorKind::OutOfMemory => ffi::SQLITE_NOMEM,
        Cause::Syntax(_) | Cause::Binding(_) | Cause::Invalid(_) => ffi::SQLITE_ERROR,
    }
}

fn size_code(error: &SizeError) -> i32 {
    match error {
        SizeError::TooBig => ffi::SQLITE_TOOBIG,
        SizeError::OutOfMemory => ffi::SQLITE_NOMEM,
    }
}

fn storage_code(error: &pleach_tree::Error) -> i32 {
    use pleach_tree::Error::*;
    match error {
        Io { action: "open" | "create", .. } | ForeignLog { .. } | NotALog(_) => {
            ffi::SQLITE_CANTOPEN
        }
        Io { source, .. } => io_code(source),
        Corrupt(_) | NoSuchTree(_) => ffi::SQLITE_CORRUPT,
        NotADatabase(_) | SqliteFile(_) | UnsupportedFormat { .. } => ffi::SQLITE_NOTADB,
        Locked { .. } | Busy | Retained => ffi::SQLITE_BUSY,
        PageLimit(_) => ffi::SQLITE_FULL,
        Conflict => ffi::SQLITE_BUSY_SNAPSHOT,
        ReadOnly => ffi::SQLITE_READONLY,
        NotErasable | NoSuchSnapshot => ffi::SQLITE_ERROR,
        OutOfMemory => ffi::SQLITE_NOMEM,
        Halted(first) => storage_code(first),
        KeyTooLong { .. } => ffi::SQLITE_TOOBIG,
        Source(source) => source
            .downcast_ref::<pleach_access::Error>()
            .map_or(ffi::SQLITE_ERROR, |it| code_of(&it.0)),
        _ => ffi::SQLITE_INTERNAL,
    }
}

fn io_code(error: &io::Error) -> i32 {
    match error.kind() {
        io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded => ffi::SQLITE_FULL,
        io::ErrorKind::PermissionDenied => ffi::SQLITE_PERM,
        _ => ffi::SQLITE_IOERR,
    }
}
