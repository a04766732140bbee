//! Has the device start on written pages while the program goes on writing more.
//!
//! Handing scattered pages to the device takes about as long as writing them did, so a thread does
//! it. The call neither waits nor takes an error from the file: the sync that follows does both.

use std::fs::File;
use std::os::fd::AsRawFd;
use std::thread::{Builder, JoinHandle};

use parking_lot::Mutex;

use super::fork::{Listing, open_listed};

/// The thread makes one system call.
const STACK_BYTES: usize = 64 << 10;

#[derive(Default)]
pub(super) struct Writeback(Mutex<Option<JoinHandle<()>>>);

impl Writeback {
    /// Does nothing while the last start is under way, or if the system refuses a thread.
    pub fn start(&self, file: &File) {
        let mut thread = self.0.lock();
        if thread.as_ref().is_some_and(|thread| !thread.is_finished()) {
            return;
        }
        thread.take().map(JoinHandle::join);
        let builder = Builder::new().name("pleach-disk".to_owned()).stack_size(STACK_BYTES);
        let spawn = |listed: (Listing, File)| builder.spawn(move || submit(&{ listed }.1));
        *thread = open_listed(|| file.try_clone()).and_then(spawn).ok();
    }

    /// Waits for the thread, whose descriptor would keep the file's locks alive.
    pub fn finish(&self) {
        let thread = self.0.lock().take();
        thread.map(JoinHandle::join);
    }
}

impl Drop for Writeback {
    fn drop(&mut self) {
        self.finish();
    }
}

fn submit(file: &File) {
    // SAFETY: the call takes no pointers, and `file` keeps the descriptor open.
    unsafe { libc::sync_file_range(file.as_raw_fd(), 0, 0, libc::SYNC_FILE_RANGE_WRITE) };
}
