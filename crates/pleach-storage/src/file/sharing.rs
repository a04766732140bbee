//! What processes need in order to share a file: locks that end with their holder, and memory.

use std::io;
use std::ops::Range;
use std::sync::atomic::AtomicU64;

/// Whom a lock keeps out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Lock {
    /// Only those who ask for an exclusive one.
    Shared,
    /// Everybody.
    Exclusive,
}

/// A file that other processes may have open too.
///
/// A lock is on one byte, which need not exist. It belongs to this open file, whatever else the
/// process opens and closes, and ends when the file is closed or the process dies.
pub trait Sharing {
    /// Locks `byte`. Gives `false` if another's lock is in the way.
    fn try_lock_byte(&self, byte: u64, lock: Lock) -> io::Result<bool>;

    /// Gives back the lock on `byte`.
    fn unlock_byte(&self, byte: u64) -> io::Result<()>;

    /// Whether another holds a lock on any of `bytes`.
    fn is_locked(&self, bytes: Range<u64>) -> io::Result<bool>;

    /// The whole file, as memory that is the same for all who map it.
    fn map(&self) -> io::Result<Box<dyn Memory>>;
}

/// Words that several threads or processes use at once.
pub trait Memory: Send + Sync {
    /// All of them.
    fn words(&self) -> &[AtomicU64];
}

impl Memory for Vec<AtomicU64> {
    #[inline]
    fn words(&self) -> &[AtomicU64] {
        self
    }
}
