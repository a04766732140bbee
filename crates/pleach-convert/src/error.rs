//! Why a conversion failed.

use std::io;
use std::path::{Path, PathBuf};

use pleach::ffi;

use crate::connection::SqlError;

/// The result of a conversion, or of a step of one.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a conversion failed.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The target exists, or a file that would be taken for its log.
    #[error("{} exists, and a conversion overwrites nothing", .0.display())]
    Exists(PathBuf),
    /// The source has no bytes, and so no format.
    #[error("{} is empty", .0.display())]
    Empty(PathBuf),
    /// Another program kept the source locked.
    #[error("the database is locked: close the program that is writing to it, and try again")]
    Locked,
    /// Another program wrote to the source while it was read without locks.
    #[error("another program changed the database while it was read: try again")]
    Changed,
    /// The source is damaged, as the message says.
    #[error("the database is damaged: {0} (`.recover` in its own shell prints what is left of it)")]
    Damaged(String),
    /// The copy of a table is not equal to it.
    #[error("the copy of {table} is not equal to it: {difference}")]
    Mismatch {
        /// The table's name.
        table: String,
        /// How the two differ.
        difference: String,
    },
    /// The [`Monitor`](crate::Monitor) cancelled it.
    #[error("interrupted")]
    Interrupted,
    /// A statement failed.
    #[error("cannot {action}: {source}")]
    Sql {
        /// What it was to do.
        action: String,
        /// Why it failed.
        source: SqlError,
    },
    /// A file could not be read or written.
    #[error("cannot {action} {}: {source}", path.display())]
    Io {
        /// What was to be done with it.
        action: &'static str,
        /// The file.
        path: PathBuf,
        /// Why that failed.
        source: io::Error,
    },
}

impl Error {
    /// For `map_err`: says what a failed statement was to do.
    pub(crate) fn sql(action: impl Into<String>) -> impl FnOnce(SqlError) -> Error {
        move |source| match source {
            _ if source.is(ffi::SQLITE_INTERRUPT) => Error::Interrupted,
            _ if source.is(ffi::SQLITE_BUSY) => Error::Locked,
            _ if source.is(ffi::SQLITE_CORRUPT) => {
                let message = source.message.trim_start_matches("database is damaged: ");
                Error::Damaged(format!("cannot {}: {message}", action.into()))
            }
            _ => Error::Sql { action: action.into(), source },
        }
    }

    /// For `map_err`: says what was to be done with which file.
    pub(crate) fn io(action: &'static str, path: &Path) -> impl FnOnce(io::Error) -> Error {
        move |source| Error::Io { action, path: path.to_owned(), source }
    }

    /// The engine's reason, if it refused a statement and the conversion can go on without it.
    pub(crate) fn into_refusal(self) -> Result<String> {
        match self {
            Error::Sql { source, .. } if source.is_refusal() => Ok(source.message),
            other => Err(other),
        }
    }
}
