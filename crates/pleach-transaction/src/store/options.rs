//! The options with which a store is opened.

use std::time::Duration;

use pleach_storage::TemporaryFileSystem;
use pleach_tree::node::{ColumnCodec, DEFAULT_FANOUT};
use pleach_tree::workload::Adaptation;

use crate::transaction::{SpillPolicy, WorkspaceOptions};

/// Long enough to outlast any ordinary transaction, short enough to notice one that is stuck.
pub const DEFAULT_BUSY_TIMEOUT: Duration = Duration::from_secs(5);

/// How a store gets along with the other processes that use its file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Locking {
    /// It joins them, and fails if it cannot.
    Required,
    /// It joins them if it can, and otherwise does without locks, unless it might write under
    /// them. It reads whatever lock another connection keeps.
    Optional,
    /// Nobody changes the file, so it is read without locks and shared memory.
    Immutable,
}

/// How a store is opened. If the file is already open in this process, only `read_only`, `create`,
/// `locking`, `temporary` and `codec` count.
#[derive(Clone, Debug)]
pub struct Options {
    /// The memory for nodes, both cached and changed.
    pub cache_bytes: usize,
    /// The memory for deferred changes.
    pub deferred_bytes: usize,
    /// The most children that a branch gets. A small number makes small trees deep, for tests.
    pub fanout: usize,
    /// How readily trees change their shape.
    pub adaptation: Adaptation,
    /// What turns values into columns. Without it trees keep their rows, and columns cannot be read.
    pub codec: Option<&'static dyn ColumnCodec>,
    /// Whether adjacent leaves are read by one request. It is turned off only to measure its gain.
    pub read_ahead: bool,
    /// Whether this handle is refused transactions. It never changes the file.
    pub read_only: bool,
    /// Whether a missing file is made.
    pub create: bool,
    /// Whether it takes locks.
    pub locking: Locking,
    /// How long opening waits for a process that is the first to open the file or the last to close it.
    pub busy_timeout: Duration,
    /// Where a temporary store, and this handle's concurrent transactions, put what memory cannot hold.
    pub temporary: TemporaryFileSystem,
    /// Called when a commit has left the writer queue and has yet to wait for its sync. A simulator
    /// makes other commits here, and so forms groups on one thread, the same way each time.
    pub before_waiting: Option<fn()>,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            cache_bytes: 64 << 20,
            deferred_bytes: 24 << 20,
            fanout: DEFAULT_FANOUT,
            adaptation: Adaptation::default(),
            codec: None,
            read_ahead: true,
            read_only: false,
            create: true,
            locking: Locking::Required,
            busy_timeout: DEFAULT_BUSY_TIMEOUT,
            temporary: TemporaryFileSystem::default(),
            before_waiting: None,
        }
    }
}

impl Options {
    pub(super) fn for_workspace(&self, spill_policy: SpillPolicy) -> WorkspaceOptions {
        WorkspaceOptions { spill_policy, fanout: self.fanout, deferred_bytes: self.deferred_bytes }
    }
}
