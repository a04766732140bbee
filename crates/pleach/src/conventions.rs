//! What the C library and the Python package need of a connection in order to behave as SQLite does.

use std::path::Path;
use std::time::Duration;

use pleach_function::CompileOptions;
use pleach_runtime::host::SignalCheck;
use pleach_session::session::Conventions;

use crate::open::open;
use crate::{Connection, Error, OpenFlags, Result};

/// The options of a SQLite that has the same features, and one by which to tell the two apart.
pub const COMPILE_OPTIONS: CompileOptions = CompileOptions(&[
    c"ENABLE_COLUMN_METADATA",
    c"ENABLE_DBSTAT_VTAB",
    c"ENABLE_FTS3",
    c"ENABLE_FTS3_PARENTHESIS",
    c"ENABLE_FTS4",
    c"ENABLE_FTS5",
    c"ENABLE_MATH_FUNCTIONS",
    c"ENABLE_PREUPDATE_HOOK",
    c"ENABLE_RTREE",
    c"ENABLE_UNLOCK_NOTIFY",
    c"MAX_VARIABLE_NUMBER=32766",
    c"PLEACH",
    c"THREADSAFE=1",
    c"USE_URI",
]);

#[doc(hidden)] // For our own C library and Python package: not part of the promised API.
impl Connection {
    /// Opens a database with SQLite's defaults, and its conventions for URIs, PRAGMAs and `EXPLAIN`.
    pub fn open_as_sqlite(name: &Path, flags: OpenFlags) -> Result<Connection> {
        // The library refuses a connection to a file in the child of a fork.
        pleach_tree::close_files_at_fork();
        let connection = open(name, flags, Conventions::Sqlite)?;
        connection.session()?.runtime_mut().environment.compile_options = COMPILE_OPTIONS;
        connection.session()?.change_settings(|settings| {
            settings.conventions = Conventions::Sqlite;
            settings.changes.foreign_keys = false;
            settings.changes.checks_keys_by_row = true;
            settings.busy_timeout = Duration::ZERO;
        });
        Ok(connection)
    }

    /// Lets `check` stop its statements. Unlike a progress handler, it keeps them on their short path.
    pub fn set_signal_check(&self, check: SignalCheck) {
        self.interrupt.set_signal_check(check);
    }

    /// Whether all its databases are in memory.
    pub fn is_in_memory(&self) -> bool {
        self.session().is_ok_and(|session| session.is_in_memory())
    }

    /// Whether the transaction has broken foreign keys that it has yet to repair.
    pub fn has_foreign_key_violations(&self) -> bool {
        self.session().is_ok_and(|session| session.has_deferred_violations())
    }

    /// Sets what [`Connection::last_insert_rowid`] gives until the next insert.
    pub fn set_last_insert_rowid(&self, rowid: i64) -> Result<()> {
        self.session().map(|mut it| it.runtime_mut().environment.last_insert_rowid = rowid)
    }

    /// The bytes in the caches of its databases, and those of their definitions.
    #[doc(hidden)] // For our own C library: not part of the promised API.
    pub fn cache_and_schema_bytes(&self) -> Result<(usize, usize)> {
        let mut session = self.session()?;
        let (schema, mut bytes) = (session.schema().clone(), (0, 0));
        for database in schema.databases() {
            if session.access(database).is_some() {
                bytes.0 += session.store(database).map_err(Error::engine)?.cache_bytes_used();
            }
            for entry in schema.entries(database) {
                bytes.1 += size_of_val(&**entry) + entry.sql.as_ref().map_or(0, String::len);
            }
        }
        Ok(bytes)
    }
}
