//! What PRAGMAs set for a connection, and for each of its databases.

use std::time::Duration;

use pleach_dml::ChangeRules;
use pleach_plan::bind::BindRules;
use pleach_transaction::{DEFAULT_BUSY_TIMEOUT, WriteSettings};
use pleach_tree::Durability;

use super::JournalMode;
use crate::location::OpenMode;

/// SQLite's limit. Each attached database has a cache of its own.
const DEFAULT_MOST_ATTACHED: usize = 10;

/// `PRAGMA secure_delete`, by its numbers. `Fast` erases as much as `On`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SecureDelete {
    Off = 0,
    On = 1,
    Fast = 2,
}

/// `PRAGMA temp_store`, by its numbers. The default is files.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TempStore {
    Default = 0,
    File = 1,
    Memory = 2,
}

/// Whose habits a connection has where Pleach's own differ from SQLite's on purpose.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Conventions {
    Pleach,
    /// An unknown PRAGMA does nothing, no value of one is refused, a tuning PRAGMA reads back what was
    /// set, `ANALYZE` makes its table, and `EXPLAIN` has SQLite's columns.
    Sqlite,
}

#[derive(Clone, Copy, Debug)]
pub struct Settings {
    /// Chosen before the first statement is compiled.
    pub conventions: Conventions,
    pub changes: ChangeRules,
    pub binding: BindRules,
    /// Whether a comment in a statement is a syntax error.
    pub refuses_comments: bool,
    /// Whether SQL is kept from what could damage the database, such as writing the schema table.
    pub is_defensive: bool,
    /// Whether `VACUUM` empties the main database.
    pub resets_database: bool,
    /// Whether every foreign key is checked only at the commit. It lasts until the transaction ends.
    pub defer_foreign_keys: bool,
    /// Whether renaming a table leaves views and the bodies of triggers as they are.
    pub legacy_alter_table: bool,
    pub query_only: bool,
    /// Whether the schema may call the application's functions that are not marked as innocuous.
    pub trusted_schema: bool,
    /// Whether `UPDATE` may change the texts in `sqlite_schema`.
    pub writable_schema: bool,
    /// How long a writer waits for the write lock.
    pub busy_timeout: Duration,
    pub temp_store: TempStore,
    /// How `ATTACH` opens a database.
    pub attach_mode: OpenMode,
    /// Whether `ATTACH` may make a file, and open one for writing, where that mode allows it.
    pub attach_creates: bool,
    pub attach_writes: bool,
    pub most_attached: usize,
    /// Whether a database is under `locking_mode = EXCLUSIVE` when it is attached.
    pub attaches_exclusively: bool,
}

#[derive(Clone, Copy, Debug)]
pub struct DatabaseSettings {
    pub durability: Durability,
    /// Whether full durability was asked for as `EXTRA`, which adds nothing where there is a log.
    pub is_extra: bool,
    /// `PRAGMA cache_size` as it was given.
    pub cache_size: Option<i64>,
    pub max_page_count: Option<u64>,
    pub secure_delete: SecureDelete,
    /// What was last asked for, unless the file remembers it.
    pub journal_mode: JournalMode,
}

impl Settings {
    /// Whether a statement compiles to the same under both. It reads the others when it runs.
    pub(super) fn compile_like(&self, other: &Settings) -> bool {
        (self.binding, self.resets_database, self.is_defensive)
            == (other.binding, other.resets_database, other.is_defensive)
            && (self.changes, self.legacy_alter_table, self.trusted_schema, self.writable_schema)
                == (
                    other.changes,
                    other.legacy_alter_table,
                    other.trusted_schema,
                    other.writable_schema,
                )
    }
}

impl DatabaseSettings {
    /// The part of these settings, and of the connection's, that the database's store enforces.
    pub(super) fn for_store(&self, connection: &Settings, threads: usize) -> WriteSettings {
        WriteSettings {
            threads,
            page_limit: self.max_page_count,
            secure_delete: self.secure_delete != SecureDelete::Off,
            query_only: connection.query_only,
        }
    }
}

impl Default for DatabaseSettings {
    fn default() -> DatabaseSettings {
        DatabaseSettings {
            durability: Durability::Full,
            is_extra: false,
            cache_size: None,
            max_page_count: None,
            secure_delete: SecureDelete::Off,
            journal_mode: JournalMode::Delete,
        }
    }
}

impl Default for Settings {
    fn default() -> Settings {
        Settings {
            conventions: Conventions::Pleach,
            changes: ChangeRules { foreign_keys: true, ..ChangeRules::default() },
            binding: BindRules::LENIENT,
            refuses_comments: false,
            is_defensive: false,
            resets_database: false,
            attach_creates: true,
            attach_writes: true,
            defer_foreign_keys: false,
            legacy_alter_table: false,
            query_only: false,
            trusted_schema: true,
            writable_schema: false,
            busy_timeout: DEFAULT_BUSY_TIMEOUT,
            temp_store: TempStore::Default,
            attach_mode: OpenMode::default(),
            most_attached: DEFAULT_MOST_ATTACHED,
            attaches_exclusively: false,
        }
    }
}
