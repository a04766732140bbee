//! The work budget: the memory and threads that a connection's sorts, hash tables and change sets share, and
//! the file system to which they spill.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use pleach_access::Result;
use pleach_transaction::{Options, Store, Transaction};
use pleach_tree::{FileSystem, TemporaryFileSystem};

/// `PRAGMA work_memory` until it is set.
const DEFAULT_BYTES: usize = 64 << 20;
/// No reservation gets more than 1/2 of the budget, since the operator above usually needs some too.
const LARGEST_SHARE: usize = 2;
/// Every reservation gets 1/32 of the budget, however much the others have, so that each can make progress.
const SMALLEST_SHARE: usize = 32;
/// Offsets into a holder's memory are 32 bits wide.
const MOST_FOR_ONE: usize = 1 << 30;
/// A temporary store has a cache of 1/4 of the budget.
const CACHE_SHARE: usize = 4;

#[derive(Clone)]
pub struct Budget(Arc<Account>);

struct Account {
    files: Arc<dyn FileSystem>,
    limit: AtomicUsize,
    reserved: AtomicUsize,
    threads: AtomicUsize,
    morsel_rows: AtomicUsize,
}

impl Default for Budget {
    fn default() -> Budget {
        Budget::spilling_to(Arc::new(TemporaryFileSystem::default()))
    }
}

impl std::fmt::Debug for Budget {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.debug_struct("Budget").field("limit", &self.limit()).finish_non_exhaustive()
    }
}

impl Budget {
    /// `files` gives a new file for every path.
    pub fn spilling_to(files: Arc<dyn FileSystem>) -> Budget {
        /// Asking the system reads several files, so it is asked once.
        static CORES: LazyLock<usize> =
            LazyLock::new(|| std::thread::available_parallelism().map_or(1, usize::from));
        let (limit, reserved, threads) = (DEFAULT_BYTES.into(), 0.into(), (*CORES).into());
        Budget(Arc::new(Account { files, limit, reserved, threads, morsel_rows: 0.into() }))
    }

    /// A separate budget of so many bytes and one thread, which spills to the same place.
    pub fn for_worker(&self, bytes: usize) -> Budget {
        let budget = Budget::spilling_to(self.files().clone());
        budget.set_limit(bytes);
        budget.set_threads(1);
        budget
    }

    pub(super) fn files(&self) -> &Arc<dyn FileSystem> {
        &self.0.files
    }

    /// Trees in a temporary file, as a transaction that is never committed.
    pub fn temporary_trees(&self) -> Result<Transaction> {
        let options = Options { cache_bytes: self.limit() / CACHE_SHARE, ..Options::default() };
        Ok(Store::open_temporary_with(self.files().clone(), options)?
            .begin_write(Duration::ZERO)?)
    }

    pub fn limit(&self) -> usize {
        self.0.limit.load(Relaxed)
    }

    pub fn set_limit(&self, bytes: usize) {
        self.0.limit.store(bytes, Relaxed);
    }

    /// How many threads may share one piece of work, the statement's own included.
    #[inline]
    pub fn threads(&self) -> usize {
        self.0.threads.load(Relaxed)
    }

    pub fn set_threads(&self, threads: usize) {
        self.0.threads.store(threads, Relaxed);
    }

    /// The size of every morsel, if `PRAGMA morsel_rows` has fixed it.
    #[inline]
    pub fn morsel_rows(&self) -> Option<u64> {
        Some(self.0.morsel_rows.load(Relaxed) as u64).filter(|&rows| rows > 0)
    }

    /// Zero leaves the size to each source.
    pub fn set_morsel_rows(&self, rows: usize) {
        self.0.morsel_rows.store(rows.min(i32::MAX as usize), Relaxed);
    }

    /// The most that one holder can get.
    pub fn largest_share(&self) -> usize {
        (self.limit() / LARGEST_SHARE).min(MOST_FOR_ONE)
    }

    pub fn reservation(&self) -> MemoryGrant {
        MemoryGrant { budget: self.clone(), bytes: 0 }
    }
}

/// One holder's part of a [`Budget`], given back when it is dropped.
#[derive(Debug)]
pub struct MemoryGrant {
    budget: Budget,
    bytes: usize,
}

impl MemoryGrant {
    pub fn budget(&self) -> &Budget {
        &self.budget
    }

    /// Whether the holder may keep `bytes` in all. If not, it should spill.
    #[inline]
    pub fn covers(&mut self, bytes: usize) -> bool {
        bytes <= self.bytes || self.grow(bytes)
    }

    fn grow(&mut self, bytes: usize) -> bool {
        let limit = self.budget.limit();
        let step = (limit / SMALLEST_SHARE).max(1);
        let wanted = bytes.next_multiple_of(step);
        if wanted > self.budget.largest_share() {
            return false;
        }
        let more = wanted - self.bytes;
        let allowed =
            |reserved| (reserved + more <= limit || wanted == step).then_some(reserved + more);
        let granted = self.budget.0.reserved.fetch_update(Relaxed, Relaxed, allowed).is_ok();
        if granted {
            self.bytes = wanted;
        }
        granted
    }

    #[inline]
    pub fn release(&mut self) {
        if self.bytes > 0 {
            self.budget.0.reserved.fetch_sub(std::mem::take(&mut self.bytes), Relaxed);
        }
    }
}

impl Drop for MemoryGrant {
    fn drop(&mut self) {
        self.release();
    }
}
