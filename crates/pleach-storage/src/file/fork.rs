//! Takes a process's database files away from the child of its fork.
//!
//! A lock belongs to the open file, which a child shares. So a child that never calls `exec` would keep
//! its parent's locks alive, and nobody could take over from a parent that has died.

use std::fs::File;
use std::io;

/// An open file's entry in the list of those that a child loses. Drop it before the file.
pub(super) struct Listing(#[cfg(unix)] Option<std::os::fd::RawFd>);

/// From now on, the databases that this process opens cannot be used in the child of a fork.
pub fn close_files_at_fork() {
    #[cfg(unix)]
    unix::install_handlers();
}

/// Opens a file and lists it, with no fork in between.
pub(super) fn open_listed(open: impl FnOnce() -> io::Result<File>) -> io::Result<(Listing, File)> {
    cfg_select! {
        unix => unix::open_listed(open),
        _ => Ok((Listing(), open()?)),
    }
}

#[cfg(unix)]
mod unix {
    use std::cell::Cell;
    use std::os::fd::{AsRawFd, RawFd};
    use std::sync::{Mutex, MutexGuard, Once, PoisonError};

    use super::{File, Listing, io};

    type Descriptors = MutexGuard<'static, Vec<RawFd>>;

    static INSTALLED: Once = Once::new();
    /// The standard mutex, which a child can unlock without any other of its parent's locks.
    static LISTED: Mutex<Vec<RawFd>> = Mutex::new(Vec::new());

    thread_local! {
        /// The list, while this thread forks.
        static HELD: Cell<Option<Descriptors>> = const { Cell::new(None) };
    }

    pub fn install_handlers() {
        INSTALLED.call_once(|| {
            // SAFETY: the three are functions of this library, which take no arguments and do not unwind.
            unsafe { libc::pthread_atfork(Some(hold), Some(release), Some(replace)) };
        });
    }

    pub fn open_listed(open: impl FnOnce() -> io::Result<File>) -> io::Result<(Listing, File)> {
        if !INSTALLED.is_completed() {
            return Ok((Listing(None), open()?));
        }
        let mut listed = listed();
        let file = open()?;
        listed.push(file.as_raw_fd());
        Ok((Listing(Some(file.as_raw_fd())), file))
    }

    impl Drop for Listing {
        fn drop(&mut self) {
            self.0.inspect(|own| listed().retain(|other| other != own));
        }
    }

    fn listed() -> Descriptors {
        LISTED.lock().unwrap_or_else(PoisonError::into_inner)
    }

    extern "C" fn hold() {
        HELD.try_with(|held| held.set(Some(listed()))).ok();
    }

    extern "C" fn release() {
        HELD.try_with(Cell::take).ok();
    }

    /// The descriptors stay open, on a file that holds nothing, since their owners still know them.
    extern "C" fn replace() {
        let Ok(Some(mut listed)) = HELD.try_with(Cell::take) else { return };
        let Ok(nothing) = File::open("/dev/null") else { return };
        for descriptor in listed.drain(..) {
            // SAFETY: the calls take no pointers. Both descriptors are open, and the listed one stays so.
            unsafe {
                libc::dup2(nothing.as_raw_fd(), descriptor);
                libc::fcntl(descriptor, libc::F_SETFD, libc::FD_CLOEXEC);
            }
        }
    }
}
