//! The one error type of the storage and tree layers.

use std::io;
use std::path::Path;
use std::sync::Arc;

/// The result of a storage or tree operation.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a storage or tree operation failed. Cloning is cheap.
#[derive(Clone, Debug, thiserror::Error)]
pub enum Error {
    /// The operating system refused a call. A full disk shows as [`io::ErrorKind::StorageFull`].
    #[error("cannot {action} {}: {source}", path.display())]
    Io {
        /// What was being done, as a verb.
        action: &'static str,
        /// The file it was done to.
        path: Arc<Path>,
        /// What the operating system said.
        source: Arc<io::Error>,
    },

    /// The file or its log holds something other than what was written. The text says where.
    #[error("database is damaged: {0}")]
    Corrupt(Arc<str>),

    /// The file was not written by Pleach.
    #[error("file is not a database: {}", .0.display())]
    NotADatabase(Arc<Path>),

    /// The file was written by SQLite.
    #[error(
        "{0} is a SQLite database, which Pleach does not read; \
         convert it with `pleach --convert OLD NEW`, where OLD is {0} \
         (`sqlite3 OLD .dump | pleach NEW` also works, but loses rowids and user_version)"
    )]
    SqliteFile(Arc<str>),

    /// The file was written by a newer release.
    #[error(
        "the database has format version {version} with features {features:#x}, \
         which this release does not know; open it with a newer Pleach"
    )]
    UnsupportedFormat {
        /// The file's format version.
        version: u32,
        /// The feature flags that it requires.
        features: u64,
    },

    /// Another process has the file open, and the two cannot share it.
    #[error("database is locked: another process has {} open, {why}", path.display())]
    Locked {
        /// The database.
        path: Arc<Path>,
        /// What stands in the way.
        why: Arc<str>,
    },

    /// The log beside the file does not continue it.
    #[error(
        "the log {} belongs to another database, or to a newer copy of this one; \
         restore the matching file, or move the log away to open this one without it",
        path.display()
    )]
    ForeignLog {
        /// Where the log lies.
        path: Arc<Path>,
    },

    /// A file that Pleach did not write has the name that the log needs.
    #[error(
        "{} is not a Pleach log, but has the name that this database's log needs; \
         move it away, or give the database another name",
        .0.display()
    )]
    NotALog(Arc<Path>),

    /// Another transaction held the write lock for the whole timeout.
    #[error("database is locked: another connection is writing")]
    Busy,

    /// Another connection kept its lock between transactions for the whole timeout.
    #[error("database is locked: another connection keeps it with locking_mode = EXCLUSIVE")]
    Retained,

    /// Another transaction has committed a change to something that this one had read.
    #[error(
        "database is locked: another transaction has changed what this one read; \
         roll back and try again"
    )]
    Conflict,

    /// The database was opened for reading only.
    #[error("attempt to write a readonly database")]
    ReadOnly,

    /// The change would take the database past the most pages that it may have.
    #[error("database or disk is full: the database may have at most {0} pages (max_page_count)")]
    PageLimit(u64),

    /// A transaction under `secure_delete` has changed a database whose old states are kept.
    #[error(
        "cannot write under secure_delete, because snapshots would keep what is deleted; \
         drop them and turn PRAGMA history off, or turn secure_delete off"
    )]
    NotErasable,
    /// No stored snapshot has this id.
    #[error("the snapshot has been dropped")]
    NoSuchSnapshot,
    /// A bug in Pleach. The files are sound, and the transaction is rolled back.
    #[error("internal error, which is a bug in Pleach: {0}")]
    Internal(Arc<str>),

    /// An earlier write or sync failed, so what is on disk is unknown. Reading still works.
    #[error(
        "nothing more is written until the database is reopened, because of an earlier failure: {0}"
    )]
    Halted(Arc<Error>),

    /// The allocator has refused the memory for a long value.
    #[error("out of memory")]
    OutOfMemory,

    /// No tree has this number.
    #[error("no such tree: {0}")]
    NoSuchTree(u32),

    /// Every tree number is taken.
    #[error("too many tables and indexes: the limit is {0}")]
    TooManyTrees(u32),

    /// A key is larger than a tree can hold.
    #[error("a key of {length} bytes is too long: the limit is {limit}")]
    KeyTooLong {
        /// The size of the key.
        length: usize,
        /// The largest size allowed.
        limit: usize,
    },

    /// A batch's keys were not in ascending order.
    #[error("the changes of a batch are not sorted by key")]
    Unsorted,

    /// The savepoint was released, or rolled past, or belongs to another transaction.
    #[error("the savepoint is no longer open")]
    NoSuchSavepoint,

    /// The caller's source of changes failed.
    #[error("{0}")]
    Source(Arc<dyn std::error::Error + Send + Sync>),
}

impl Error {
    /// Reports damage; `what` names it and its place.
    #[cold]
    pub fn corrupt(what: impl Into<Arc<str>>) -> Self {
        Self::Corrupt(what.into())
    }

    /// Carries a caller's own error through a batch.
    #[cold]
    pub fn from_source(error: impl std::error::Error + Send + Sync + 'static) -> Self {
        Self::Source(Arc::new(error))
    }

    /// Reports that the system refused to `action` the file at `path`.
    #[cold]
    pub fn io(action: &'static str, path: &Path, source: io::Error) -> Self {
        Self::Io { action, path: path.into(), source: Arc::new(source) }
    }

    /// Whether the system refused a call for want of space.
    pub fn is_out_of_space(&self) -> bool {
        matches!(self, Self::Io { source, .. } if is_out_of_space(source))
    }
}

/// Whether a call was refused for a full disk, a quota, or a limit on the size of files or memory.
pub(crate) fn is_out_of_space(error: &io::Error) -> bool {
    use io::ErrorKind::{FileTooLarge, OutOfMemory, QuotaExceeded, StorageFull};
    matches!(error.kind(), StorageFull | QuotaExceeded | FileTooLarge | OutOfMemory)
}
