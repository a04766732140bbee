//! The small traits through which all I/O and locking goes, so that tests can replace them.

mod fork;
mod memory;
mod os;
#[cfg(all(
    any(target_os = "linux", target_os = "android", target_os = "macos"),
    target_pointer_width = "64"
))]
mod posix;
mod temporary;
#[cfg(target_os = "linux")]
mod writeback;

use std::io::{self, IoSliceMut};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::atomic::AtomicU64;

pub use fork::close_files_at_fork;
pub use memory::MemoryFileSystem;
pub use os::OsFileSystem;
pub use temporary::TemporaryFileSystem;

/// Whether a call failed because the system or the file system lacks it.
pub(crate) fn is_unsupported(error: &io::Error) -> bool {
    #[cfg(unix)]
    if let Some(code) = error.raw_os_error()
        && [libc::ENOTSUP, libc::ENOTTY, libc::ENODEV, libc::ENOLCK].contains(&code)
    {
        return true;
    }
    matches!(error.kind(), io::ErrorKind::Unsupported | io::ErrorKind::InvalidInput)
}

/// How a file is opened.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    /// For reading. The file must exist.
    Read,
    /// For reading and writing. The file must exist.
    Write,
    /// For reading and writing. A missing file is made, empty.
    Create,
}

/// What tells one open file from another, whatever paths led to them.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum FileId {
    /// A file of the operating system, by device and inode.
    Inode(u64, u64),
    /// A file of an operating system that has no inodes, by its canonical path.
    Path(PathBuf),
    /// A file that lives in this process, by any number that no other live one has.
    Local(usize),
}

/// Where files live.
pub trait FileSystem: Send + Sync {
    /// Opens the file at `path`.
    fn open(&self, path: &Path, access: Access) -> io::Result<Box<dyn File>>;

    /// Makes a new file at `path`, open to the same users as the file at `_model`.
    fn create_like(&self, path: &Path, _model: &Path) -> io::Result<Box<dyn File>> {
        self.open(path, Access::Create)
    }

    /// Whether all who can use the file at `_path`, its owner included, can read and write `_model`.
    fn is_as_private_as(&self, _path: &Path, _model: &Path) -> bool {
        true
    }

    /// Deletes the file at `path`.
    fn remove(&self, path: &Path) -> io::Result<()>;

    /// Makes the directory entry of the file at `path` durable.
    fn sync_entry(&self, path: &Path) -> io::Result<()>;

    /// The one path that all paths to this existing file lead to. Its log lies beside that.
    fn canonical(&self, path: &Path) -> io::Result<PathBuf> {
        Ok(path.to_owned())
    }
}

/// An open file. Calls carry their position, so threads share one without locking.
pub trait File: Send + Sync {
    /// Fills `buffer` from `offset`, or fails with [`io::ErrorKind::UnexpectedEof`].
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()>;

    /// Fills `buffers` in turn from `offset`, by one request where that is possible.
    fn read_vectored_at(&self, buffers: &mut [IoSliceMut<'_>], mut offset: u64) -> io::Result<()> {
        for buffer in buffers {
            self.read_at(buffer, offset)?;
            offset += buffer.len() as u64;
        }
        Ok(())
    }

    /// Says that `length` bytes from `offset` will soon be read, so that the device can start on them.
    fn expect_read(&self, _offset: u64, _length: u64) {}

    /// Writes all of `bytes` at `offset`, growing the file if need be.
    fn write_at(&self, bytes: &[u8], offset: u64) -> io::Result<()>;

    /// Says that a sync will follow, so that the device can start on what has been written. It may
    /// take a thread until that sync.
    fn expect_sync(&self) {}

    /// Returns once everything written so far, and the file's size, would survive a power cut.
    fn sync(&self) -> io::Result<()>;

    /// The file's size in bytes.
    fn size(&self) -> io::Result<u64>;

    /// Cuts the file down to `size` bytes.
    fn truncate(&self, size: u64) -> io::Result<()>;

    /// The means to share the file with other processes. Without them it is locked whole.
    fn sharing(&self) -> Option<&dyn Sharing> {
        None
    }

    /// Takes the file for this process alone. Gives `false` if another holds it.
    fn try_lock(&self) -> io::Result<bool>;

    /// Gives back what [`File::try_lock`] took.
    fn unlock(&self) -> io::Result<()>;

    /// The file's identity.
    fn id(&self) -> io::Result<FileId>;
}

/// Whom a lock keeps out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Lock {
    /// Only those who ask for an exclusive one.
    Shared,
    /// Everybody.
    Exclusive,
}

/// What processes need in order to share a file: locks that end with their holder, and memory.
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
