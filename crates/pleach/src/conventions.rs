//! What the C library needs of a connection in order to behave as SQLite does.

use std::time::Duration;

use pleach_function::CompileOptions;
use pleach_session::session::Conventions;

use crate::{Connection, Result};

#[doc(hidden)] // For our own C library: not part of the promised API.
impl Connection {
    /// Takes SQLite's defaults, and its conventions for PRAGMAs and `EXPLAIN`.
    pub fn follow_sqlite_conventions(&self, options: CompileOptions) -> Result<()> {
        let mut session = self.session()?;
        session.runtime_mut().environment.compile_options = options;
        session.change_settings(|settings| {
            settings.conventions = Conventions::Sqlite;
            settings.changes.foreign_keys = false;
            settings.busy_timeout = Duration::ZERO;
        });
        Ok(())
    }

    /// Whether the transaction has broken foreign keys that it has yet to repair.
    pub fn has_foreign_key_violations(&self) -> bool {
        self.session().is_ok_and(|session| session.has_deferred_violations())
    }

    /// Sets what [`Connection::last_insert_rowid`] gives until the next insert.
    pub fn set_last_insert_rowid(&self, rowid: i64) -> Result<()> {
        self.session().map(|mut it| it.runtime_mut().environment.last_insert_rowid = rowid)
    }
}
