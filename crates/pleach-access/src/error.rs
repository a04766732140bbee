//! Why a statement failed.

use pleach_sql::ast::RaiseAction;
use pleach_tree::MAX_KEY_BYTES;
use pleach_value::{CollationFault, Malformed, SizeError};

pub type Result<T, E = Error> = std::result::Result<T, E>;

/// A [`Cause`] behind a pointer, so that a `Result` is returned in registers.
#[derive(Debug, thiserror::Error)]
#[error(transparent)]
pub struct Error(pub Box<Cause>);

#[derive(Debug, thiserror::Error)]
pub enum Cause {
    #[error(transparent)]
    Syntax(#[from] pleach_sql::Error),
    #[error(transparent)]
    Binding(#[from] pleach_plan::Error),
    /// An SQL function failed. Its type is of a higher layer.
    #[error(transparent)]
    Function(Box<dyn std::error::Error + Send + Sync>),
    #[error(transparent)]
    Storage(#[from] pleach_tree::Error),
    #[error("database is damaged: {0}")]
    Malformed(#[from] Malformed),
    /// An index and its table disagree, or the like.
    #[error("database is damaged: {0}")]
    Inconsistent(String),
    #[error(transparent)]
    Size(#[from] SizeError),
    /// The values of a bounded input outgrew a batch, and are to be computed a few rows at a time.
    #[error("internal error: a batch has outgrown its bound")]
    BatchFull,
    #[error(
        "a key of {length} bytes or more is too long for {owner}: the limit is {MAX_KEY_BYTES}"
    )]
    KeyTooLong {
        /// The index or table, in words.
        owner: String,
        length: usize,
    },
    /// A rowid, `LIMIT` or `OFFSET` is not an integer.
    #[error("datatype mismatch")]
    Mismatch,
    #[error("{message}")]
    Constraint { kind: ConstraintKind, message: String },
    /// `RAISE` was evaluated, and its trigger has yet to act on it.
    #[error("{message}")]
    Raise { action: RaiseAction, message: String },
    #[error("interrupted")]
    Interrupted,
    /// The row of a blob handle has changed.
    #[error("query aborted")]
    Expired,
    #[error("cannot use a temporary file: {0}")]
    Spill(#[source] std::io::Error),
    /// The name of a database, or an option in its URI, leads to nothing that can be opened.
    #[error("{0}")]
    CannotOpen(String),
    /// A URI asks for more rights than the connection has.
    #[error("{0}")]
    NotPermitted(String),
    /// The state of the connection, or a callback of the application's, forbids the statement.
    #[error("{1}")]
    Refused(Refusal, String),
    /// The module of a virtual table has failed, with one of SQLite's extended result codes.
    #[error("{message}")]
    Module { code: i32, message: String },
    /// Some other rule of SQL was broken.
    #[error("{0}")]
    Invalid(String),
}

/// Why a statement that is valid in itself was refused or ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Refusal {
    /// It must wait until the connection's other statements have ended.
    StatementsInProgress,
    /// It needs a table that an enclosing statement is in the middle of changing.
    TableLocked,
    /// It comes from a callback that may not run it.
    Misuse,
    /// A statement inside it has rolled the transaction back.
    RolledBack,
    CommitHook,
}

impl Refusal {
    #[cold]
    pub fn because(self, message: impl Into<String>) -> Error {
        Cause::Refused(self, message.into()).into()
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ConstraintKind {
    Check,
    /// A value does not fit a column of a `STRICT` table.
    DataType,
    ForeignKey,
    NotNull,
    PrimaryKey,
    Trigger,
    Unique,
}

impl Error {
    /// Fails if a key is too long for a tree, with an error that names its index or table.
    #[inline]
    pub fn check_key(length: usize, kind: &str, name: &str) -> Result<()> {
        if length > MAX_KEY_BYTES {
            return Err(Cause::KeyTooLong { owner: format!("{kind} {name}"), length }.into());
        }
        Ok(())
    }

    /// Whether the database holds something other than what was written.
    pub fn is_damage(&self) -> bool {
        use pleach_tree::Error::{Corrupt, NoSuchTree};
        matches!(
            *self.0,
            Cause::Malformed(_)
                | Cause::Inconsistent(_)
                | Cause::Storage(Corrupt(_) | NoSuchTree(_))
        )
    }

    pub fn is_constraint(&self) -> bool {
        /// The low byte of the extended result codes that stand for one.
        const CONSTRAINT: i32 = 19;
        match *self.0 {
            Cause::Module { code, .. } => code & 0xff == CONSTRAINT,
            ref cause => matches!(cause, Cause::Constraint { .. }),
        }
    }

    pub fn invalid(message: impl Into<String>) -> Error {
        Cause::Invalid(message.into()).into()
    }
}

impl From<CollationFault> for Cause {
    fn from(fault: CollationFault) -> Cause {
        match fault {
            CollationFault::Missing(it) => pleach_plan::Error::missing_collation(it.name()).into(),
            CollationFault::Panicked(it) => {
                Cause::Invalid(format!("the collation {} panicked", it.name()))
            }
        }
    }
}

impl<C: Into<Cause>> From<C> for Error {
    #[cold]
    fn from(cause: C) -> Error {
        Error(Box::new(cause.into()))
    }
}
