//! SQLite's result codes, under the names that `rusqlite` gives them. Nothing foreign is called.

use std::num::NonZeroI32;

/// Success.
pub const SQLITE_OK: i32 = 0;
/// The SQL is wrong, or cannot be run.
pub const SQLITE_ERROR: i32 = 1;
/// Pleach has broken a rule of its own.
pub const SQLITE_INTERNAL: i32 = 2;
/// The operating system denied access.
pub const SQLITE_PERM: i32 = 3;
/// Another connection held the write lock for the whole timeout.
pub const SQLITE_BUSY: i32 = 5;
/// A statement inside another needs a table that the outer one is changing.
pub const SQLITE_LOCKED: i32 = 6;
/// The database may not be written.
pub const SQLITE_READONLY: i32 = 8;
/// The statement was interrupted.
pub const SQLITE_INTERRUPT: i32 = 9;
/// A read, write or sync failed.
pub const SQLITE_IOERR: i32 = 10;
/// The database is damaged.
pub const SQLITE_CORRUPT: i32 = 11;
/// The disk is full.
pub const SQLITE_FULL: i32 = 13;
/// The file cannot be opened.
pub const SQLITE_CANTOPEN: i32 = 14;
/// A value or key is beyond its limit.
pub const SQLITE_TOOBIG: i32 = 18;
/// A constraint was broken.
pub const SQLITE_CONSTRAINT: i32 = 19;
/// A value that must be an integer is not.
pub const SQLITE_MISMATCH: i32 = 20;
/// The API was used wrongly.
pub const SQLITE_MISUSE: i32 = 21;
/// A statement has no parameter of that number.
pub const SQLITE_RANGE: i32 = 25;
/// The file is not a Pleach database.
pub const SQLITE_NOTADB: i32 = 26;

/// A callback has ended the operation.
pub const SQLITE_ABORT: i32 = 4;
/// For a failed allocation. Pleach never gives it.
pub const SQLITE_NOMEM: i32 = 7;
/// For an unknown file control. Pleach never gives it.
pub const SQLITE_NOTFOUND: i32 = 12;
/// For a lost race for a file lock. Pleach never gives it.
pub const SQLITE_PROTOCOL: i32 = 15;
/// For a statement that its schema has outlived. Pleach never gives it.
pub const SQLITE_SCHEMA: i32 = 17;
/// For a system without large files. Pleach never gives it.
pub const SQLITE_NOLFS: i32 = 22;
/// The authorizer has denied the statement.
pub const SQLITE_AUTH: i32 = 23;

/// A statement needs a collation that is not defined.
pub const SQLITE_ERROR_MISSING_COLLSEQ: i32 = SQLITE_ERROR | 1 << PRIMARY_BITS;
/// The transaction conflicts with one that has committed, and should be tried again.
pub const SQLITE_BUSY_SNAPSHOT: i32 = SQLITE_BUSY | 2 << PRIMARY_BITS;
/// A statement inside this one has rolled the transaction back.
pub const SQLITE_ABORT_ROLLBACK: i32 = SQLITE_ABORT | 2 << PRIMARY_BITS;
/// The commit hook has turned a commit into a rollback.
pub const SQLITE_CONSTRAINT_COMMITHOOK: i32 = SQLITE_CONSTRAINT | 2 << PRIMARY_BITS;
/// A `CHECK` constraint was broken.
pub const SQLITE_CONSTRAINT_CHECK: i32 = SQLITE_CONSTRAINT | 1 << PRIMARY_BITS;
/// A foreign key was broken.
pub const SQLITE_CONSTRAINT_FOREIGNKEY: i32 = SQLITE_CONSTRAINT | 3 << PRIMARY_BITS;
/// A `NOT NULL` constraint was broken.
pub const SQLITE_CONSTRAINT_NOTNULL: i32 = SQLITE_CONSTRAINT | 5 << PRIMARY_BITS;
/// A primary key is taken.
pub const SQLITE_CONSTRAINT_PRIMARYKEY: i32 = SQLITE_CONSTRAINT | 6 << PRIMARY_BITS;
/// A trigger called `RAISE`.
pub const SQLITE_CONSTRAINT_TRIGGER: i32 = SQLITE_CONSTRAINT | 7 << PRIMARY_BITS;
/// A unique key is taken.
pub const SQLITE_CONSTRAINT_UNIQUE: i32 = SQLITE_CONSTRAINT | 8 << PRIMARY_BITS;
/// For a rowid that is taken. Pleach gives [`SQLITE_CONSTRAINT_PRIMARYKEY`] for that too.
pub const SQLITE_CONSTRAINT_ROWID: i32 = SQLITE_CONSTRAINT | 10 << PRIMARY_BITS;
/// A value does not fit a column of a `STRICT` table.
pub const SQLITE_CONSTRAINT_DATATYPE: i32 = SQLITE_CONSTRAINT | 12 << PRIMARY_BITS;

/// The low bits of an extended code are its primary code.
const PRIMARY_BITS: u32 = 8;

/// The kind of a failure: SQLite's primary result code.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorCode {
    /// [`SQLITE_INTERNAL`]
    InternalMalfunction,
    /// [`SQLITE_PERM`]
    PermissionDenied,
    /// [`SQLITE_BUSY`]
    DatabaseBusy,
    /// [`SQLITE_LOCKED`]
    DatabaseLocked,
    /// [`SQLITE_READONLY`]
    ReadOnly,
    /// [`SQLITE_INTERRUPT`]
    OperationInterrupted,
    /// [`SQLITE_IOERR`]
    SystemIoFailure,
    /// [`SQLITE_CORRUPT`]
    DatabaseCorrupt,
    /// [`SQLITE_FULL`]
    DiskFull,
    /// [`SQLITE_CANTOPEN`]
    CannotOpen,
    /// [`SQLITE_TOOBIG`]
    TooBig,
    /// [`SQLITE_CONSTRAINT`]
    ConstraintViolation,
    /// [`SQLITE_MISMATCH`]
    TypeMismatch,
    /// [`SQLITE_MISUSE`]
    ApiMisuse,
    /// [`SQLITE_RANGE`]
    ParameterOutOfRange,
    /// [`SQLITE_NOTADB`]
    NotADatabase,
    /// [`SQLITE_ABORT`]
    OperationAborted,
    /// [`SQLITE_NOMEM`]
    OutOfMemory,
    /// [`SQLITE_NOTFOUND`]
    NotFound,
    /// [`SQLITE_PROTOCOL`]
    FileLockingProtocolFailed,
    /// [`SQLITE_SCHEMA`]
    SchemaChanged,
    /// [`SQLITE_NOLFS`]
    NoLargeFileSupport,
    /// [`SQLITE_AUTH`]
    AuthorizationForStatementDenied,
    /// [`SQLITE_ERROR`], or any other code.
    Unknown,
}

/// The codes of a failure.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("error code {extended_code} ({code:?})")]
pub struct Error {
    /// Its kind.
    pub code: ErrorCode,
    /// One of this module's constants.
    pub extended_code: NonZeroI32,
}

impl Error {
    /// The failure with this primary or extended code. Zero is taken as [`SQLITE_ERROR`].
    pub fn new(result_code: i32) -> Error {
        let Some(extended_code) = NonZeroI32::new(result_code) else {
            return Error::new(SQLITE_ERROR);
        };
        let code = match result_code & ((1 << PRIMARY_BITS) - 1) {
            SQLITE_INTERNAL => ErrorCode::InternalMalfunction,
            SQLITE_PERM => ErrorCode::PermissionDenied,
            SQLITE_BUSY => ErrorCode::DatabaseBusy,
            SQLITE_LOCKED => ErrorCode::DatabaseLocked,
            SQLITE_READONLY => ErrorCode::ReadOnly,
            SQLITE_INTERRUPT => ErrorCode::OperationInterrupted,
            SQLITE_IOERR => ErrorCode::SystemIoFailure,
            SQLITE_CORRUPT => ErrorCode::DatabaseCorrupt,
            SQLITE_FULL => ErrorCode::DiskFull,
            SQLITE_CANTOPEN => ErrorCode::CannotOpen,
            SQLITE_TOOBIG => ErrorCode::TooBig,
            SQLITE_CONSTRAINT => ErrorCode::ConstraintViolation,
            SQLITE_MISMATCH => ErrorCode::TypeMismatch,
            SQLITE_MISUSE => ErrorCode::ApiMisuse,
            SQLITE_RANGE => ErrorCode::ParameterOutOfRange,
            SQLITE_NOTADB => ErrorCode::NotADatabase,
            SQLITE_ABORT => ErrorCode::OperationAborted,
            SQLITE_NOMEM => ErrorCode::OutOfMemory,
            SQLITE_NOTFOUND => ErrorCode::NotFound,
            SQLITE_PROTOCOL => ErrorCode::FileLockingProtocolFailed,
            SQLITE_SCHEMA => ErrorCode::SchemaChanged,
            SQLITE_NOLFS => ErrorCode::NoLargeFileSupport,
            SQLITE_AUTH => ErrorCode::AuthorizationForStatementDenied,
            _ => ErrorCode::Unknown,
        };
        Error { code, extended_code }
    }
}

/// The first field of a [virtual table](crate::vtab) in code for rusqlite. Pleach needs none.
#[allow(non_camel_case_types, reason = "the name is rusqlite's")]
#[derive(Clone, Copy, Debug, Default)]
pub struct sqlite3_vtab {}

/// The same for a cursor.
#[allow(non_camel_case_types, reason = "the name is rusqlite's")]
#[derive(Clone, Copy, Debug, Default)]
pub struct sqlite3_vtab_cursor {}
