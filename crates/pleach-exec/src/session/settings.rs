//! What PRAGMAs set for one connection.

use std::time::Duration;

use pleach_tree::Durability;

/// Long enough to outlast any ordinary transaction, short enough to notice one that is stuck.
const DEFAULT_BUSY_TIMEOUT: Duration = Duration::from_secs(5);

#[derive(Clone, Copy, Debug)]
pub struct Settings {
    pub foreign_keys: bool,
    /// Lasts until the end of the transaction.
    pub defer_foreign_keys: bool,
    pub recursive_triggers: bool,
    pub ignore_check_constraints: bool,
    /// Whether renaming a table leaves views and the bodies of triggers as they are.
    pub legacy_alter_table: bool,
    pub query_only: bool,
    pub durability: Durability,
    /// How long a writer waits for its turn.
    pub busy_timeout: Duration,
    /// `PRAGMA cache_size` as it was given, for each database.
    pub cache_size: [Option<i64>; 2],
}

impl Default for Settings {
    fn default() -> Settings {
        Settings {
            foreign_keys: true,
            defer_foreign_keys: false,
            recursive_triggers: false,
            ignore_check_constraints: false,
            legacy_alter_table: false,
            query_only: false,
            durability: Durability::Full,
            busy_timeout: DEFAULT_BUSY_TIMEOUT,
            cache_size: [None; 2],
        }
    }
}
