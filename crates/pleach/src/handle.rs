//! What another thread can do with a connection: stop its statements, and see how far they have come.

use std::fmt;

use pleach_runtime::host::Interrupt;
use pleach_runtime::progress::Progress;

/// Stops a connection's statements from another thread.
#[derive(Clone)]
pub struct InterruptHandle(pub(crate) Interrupt);

/// Shows another thread how far a connection has come with an index build or an integrity check.
///
/// ```
/// let connection = pleach::Connection::open_in_memory()?;
/// let progress = connection.get_progress_handle();
/// let watcher = std::thread::spawn(move || {
///     if let Some(pass) = progress.current() {
///         eprintln!("{}: {} of {}", pass.label, pass.done, pass.total);
///     }
/// });
/// connection.execute_batch("CREATE TABLE t (a); CREATE INDEX by_a ON t (a)")?;
/// # watcher.join().unwrap();
/// # Ok::<(), pleach::Error>(())
/// ```
#[derive(Clone)]
pub struct ProgressHandle(pub(crate) Progress);

/// One pass over a table or an index. A statement may make several.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Pass {
    /// What is being done, in words for a person, which may change from one release to the next.
    pub label: String,
    /// About how many rows are behind it.
    pub done: u64,
    /// How many rows there are.
    pub total: u64,
}

impl InterruptHandle {
    /// Makes the statements that are running fail with [`crate::ErrorCode::OperationInterrupted`]
    /// and leave no trace. It has no effect on those that start after they have all ended.
    pub fn interrupt(&self) {
        self.0.raise();
    }

    /// Whether an interrupt is in effect.
    #[doc(hidden)] // For our own C library: not part of the promised API.
    pub fn is_raised(&self) -> bool {
        self.0.check().is_err()
    }
}

impl ProgressHandle {
    /// The pass that is being made. Work of unknown length has none.
    pub fn current(&self) -> Option<Pass> {
        self.0.current().map(|pass| Pass { label: pass.label, done: pass.done, total: pass.total })
    }
}

impl fmt::Debug for InterruptHandle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("InterruptHandle")
    }
}

impl fmt::Debug for ProgressHandle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("ProgressHandle").field(&self.current()).finish()
    }
}
