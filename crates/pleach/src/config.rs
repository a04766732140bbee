//! Options of a connection that SQL cannot change, or that no PRAGMA has.
//!
//! ```
//! use pleach::config::DbConfig;
//!
//! let connection = pleach::Connection::open_in_memory()?;
//! connection.set_db_config(DbConfig::SQLITE_DBCONFIG_DQS_DML, false)?;
//! assert!(connection.prepare(r#"SELECT "misspelt""#).is_err());
//! # Ok::<(), pleach::Error>(())
//! ```

use pleach_session::session::Settings;

use crate::numbering::by_number;
use crate::{Connection, Error, Result, ffi};

/// An option that is on or off. The numbers are SQLite's.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(i32)]
#[non_exhaustive]
#[allow(non_camel_case_types, reason = "the names are rusqlite's")]
pub enum DbConfig {
    /// Foreign keys are enforced, as with `PRAGMA foreign_keys`.
    SQLITE_DBCONFIG_ENABLE_FKEY = 1002,
    /// Triggers fire. Temporary ones do in any case.
    SQLITE_DBCONFIG_ENABLE_TRIGGER = 1003,
    /// Always off: closing leaves one file.
    SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE = 1006,
    /// Always off: plans follow the data and the parameters.
    SQLITE_DBCONFIG_ENABLE_QPSG = 1007,
    /// Always off: `EXPLAIN ANALYZE` shows the plans of triggers.
    SQLITE_DBCONFIG_TRIGGER_EQP = 1008,
    /// `VACUUM` empties the main database, even if its schema cannot be read.
    SQLITE_DBCONFIG_RESET_DATABASE = 1009,
    /// The schema table cannot be written, whatever `PRAGMA writable_schema` says.
    SQLITE_DBCONFIG_DEFENSIVE = 1010,
    /// As `PRAGMA writable_schema`.
    SQLITE_DBCONFIG_WRITABLE_SCHEMA = 1011,
    /// As `PRAGMA legacy_alter_table`.
    SQLITE_DBCONFIG_LEGACY_ALTER_TABLE = 1012,
    /// In a statement, a word in double quotes that names no column is a string.
    SQLITE_DBCONFIG_DQS_DML = 1013,
    /// The same, in a table or index that is being created.
    SQLITE_DBCONFIG_DQS_DDL = 1014,
    /// Views can be used. Temporary ones can in any case.
    SQLITE_DBCONFIG_ENABLE_VIEW = 1015,
    /// Always off: it is about SQLite's file format.
    SQLITE_DBCONFIG_LEGACY_FILE_FORMAT = 1016,
    /// As `PRAGMA trusted_schema`.
    SQLITE_DBCONFIG_TRUSTED_SCHEMA = 1017,
    /// Always off: `EXPLAIN ANALYZE` gives such counts.
    SQLITE_DBCONFIG_STMT_SCANSTATUS = 1018,
    /// Always off.
    SQLITE_DBCONFIG_REVERSE_SCANORDER = 1019,
    /// `ATTACH` may make a new file.
    SQLITE_DBCONFIG_ENABLE_ATTACH_CREATE = 1020,
    /// `ATTACH` may open a file for writing.
    SQLITE_DBCONFIG_ENABLE_ATTACH_WRITE = 1021,
    /// A statement may have comments.
    SQLITE_DBCONFIG_ENABLE_COMMENTS = 1022,
    /// Always off: it is about SQLite's virtual machine.
    SQLITE_DBCONFIG_VDBE_TRACE = 1024,
}

by_number!(DbConfig, "option":
    SQLITE_DBCONFIG_ENABLE_FKEY, SQLITE_DBCONFIG_ENABLE_TRIGGER,
    SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, SQLITE_DBCONFIG_ENABLE_QPSG,
    SQLITE_DBCONFIG_TRIGGER_EQP, SQLITE_DBCONFIG_RESET_DATABASE,
    SQLITE_DBCONFIG_DEFENSIVE, SQLITE_DBCONFIG_WRITABLE_SCHEMA,
    SQLITE_DBCONFIG_LEGACY_ALTER_TABLE, SQLITE_DBCONFIG_DQS_DML,
    SQLITE_DBCONFIG_DQS_DDL, SQLITE_DBCONFIG_ENABLE_VIEW,
    SQLITE_DBCONFIG_LEGACY_FILE_FORMAT, SQLITE_DBCONFIG_TRUSTED_SCHEMA,
    SQLITE_DBCONFIG_STMT_SCANSTATUS, SQLITE_DBCONFIG_REVERSE_SCANORDER,
    SQLITE_DBCONFIG_ENABLE_ATTACH_CREATE, SQLITE_DBCONFIG_ENABLE_ATTACH_WRITE,
    SQLITE_DBCONFIG_ENABLE_COMMENTS, SQLITE_DBCONFIG_VDBE_TRACE);

impl DbConfig {
    /// The setting behind it, and the value of that which means on. None if it is always off.
    fn switch(self, settings: &mut Settings) -> Option<(&mut bool, bool)> {
        use DbConfig::*;
        Some(match self {
            SQLITE_DBCONFIG_ENABLE_FKEY => (&mut settings.changes.foreign_keys, true),
            SQLITE_DBCONFIG_ENABLE_TRIGGER => (&mut settings.changes.disables_triggers, false),
            SQLITE_DBCONFIG_RESET_DATABASE => (&mut settings.resets_database, true),
            SQLITE_DBCONFIG_DEFENSIVE => (&mut settings.is_defensive, true),
            SQLITE_DBCONFIG_WRITABLE_SCHEMA => (&mut settings.writable_schema, true),
            SQLITE_DBCONFIG_LEGACY_ALTER_TABLE => (&mut settings.legacy_alter_table, true),
            SQLITE_DBCONFIG_DQS_DML => (&mut settings.binding.quoted_strings, true),
            SQLITE_DBCONFIG_DQS_DDL => (&mut settings.binding.quoted_strings_in_definitions, true),
            SQLITE_DBCONFIG_ENABLE_VIEW => (&mut settings.binding.views, true),
            SQLITE_DBCONFIG_TRUSTED_SCHEMA => (&mut settings.trusted_schema, true),
            SQLITE_DBCONFIG_ENABLE_ATTACH_CREATE => (&mut settings.attach_creates, true),
            SQLITE_DBCONFIG_ENABLE_ATTACH_WRITE => (&mut settings.attach_writes, true),
            SQLITE_DBCONFIG_ENABLE_COMMENTS => (&mut settings.refuses_comments, false),
            _ => return None,
        })
    }
}

impl Connection {
    /// Whether an option is on.
    pub fn db_config(&self, config: DbConfig) -> Result<bool> {
        let mut settings = *self.session()?.settings();
        Ok(config.switch(&mut settings).is_some_and(|(setting, on)| *setting == on))
    }

    /// Turns an option on or off, and gives its new value. One that is always off cannot be turned on.
    pub fn set_db_config(&self, config: DbConfig, value: bool) -> Result<bool> {
        self.session()?.change_settings(|settings| {
            if let Some((setting, on)) = config.switch(settings) {
                *setting = value == on;
            }
        });
        match config {
            DbConfig::SQLITE_DBCONFIG_ENABLE_COMMENTS => self.is_observed.set(true),
            DbConfig::SQLITE_DBCONFIG_WRITABLE_SCHEMA => {
                let settled = self.session()?.statement(|it| it.set_writable_schema(value));
                settled.map_err(Error::engine)?;
            }
            _ => {}
        }
        if self.db_config(config)? != value {
            return Err(Error::failure(ffi::SQLITE_ERROR, format!("{config:?} is not supported")));
        }
        Ok(value)
    }
}
