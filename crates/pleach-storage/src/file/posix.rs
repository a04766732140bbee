//! Sharing by open file description locks and `mmap`.
//!
//! The older POSIX locks would not do: closing any descriptor of a file drops all of them.

use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::fd::AsRawFd;
use std::sync::atomic::AtomicU64;

use libc::{F_OFD_GETLK, F_OFD_SETLK, F_RDLCK, F_UNLCK, F_WRLCK, c_int, c_short};
use memmap2::MmapRaw;

use super::{Lock, Memory, Sharing};

impl Sharing for File {
    fn try_lock_byte(&self, byte: u64, lock: Lock) -> io::Result<bool> {
        let kind = if lock == Lock::Shared { F_RDLCK } else { F_WRLCK };
        match control(self, F_OFD_SETLK, kind as c_short, byte..byte + 1) {
            Err(error) if matches!(error.raw_os_error(), Some(libc::EAGAIN | libc::EACCES)) => {
                Ok(false)
            }
            outcome => outcome.map(|_| true),
        }
    }

    fn unlock_byte(&self, byte: u64) -> io::Result<()> {
        control(self, F_OFD_SETLK, F_UNLCK as c_short, byte..byte + 1).map(drop)
    }

    fn is_locked(&self, bytes: Range<u64>) -> io::Result<bool> {
        Ok(control(self, F_OFD_GETLK, F_WRLCK as c_short, bytes)? != F_UNLCK as c_short)
    }

    fn map(&self) -> io::Result<Box<dyn Memory>> {
        Ok(Box::new(MmapRaw::map_raw(self)?))
    }
}

/// Makes a call about a lock of `kind` on `bytes`, and returns the kind that it leaves behind.
fn control(file: &File, command: c_int, kind: c_short, bytes: Range<u64>) -> io::Result<c_short> {
    let mut lock = libc::flock {
        l_type: kind,
        l_whence: libc::SEEK_SET as c_short,
        l_start: bytes.start.cast_signed(),
        l_len: (bytes.end - bytes.start).cast_signed(),
        l_pid: 0,
    };
    // SAFETY: the descriptor is open while `file` is borrowed, and both commands take a pointer to
    // one `flock`, which outlives the call.
    match unsafe { libc::fcntl(file.as_raw_fd(), command, &raw mut lock) } {
        -1 => Err(io::Error::last_os_error()),
        _ => Ok(lock.l_type),
    }
}

impl Memory for MmapRaw {
    #[inline]
    fn words(&self) -> &[AtomicU64] {
        let words = self.len() / size_of::<AtomicU64>();
        // SAFETY: the mapping starts on a page, is readable and writable, and lives as long as the
        // borrow. Any bits are a valid atomic, and those who share it use only atomic operations.
        unsafe { std::slice::from_raw_parts(self.as_ptr().cast(), words) }
    }
}
