//! Group commit: makes each commit visible to readers once it is as durable as was asked.
//!
//! A commit that needs a sync leaves the writer queue as soon as it is in the log, and waits here.
//! The first to wait syncs for all that have arrived by then. The process keeps the write lock
//! among processes until the last of them is published.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex, MutexGuard};
use pleach_storage::{
    Appended, Coordinator, Durability, Error, Generation, Handover, Pager, Result,
};
use pleach_tree::tree::Snapshot;

/// The latest of the commits that are in the log and not yet published.
struct PendingCommit {
    snapshot: Snapshot,
    appended: Appended,
    /// Whether it, or one before it, asked for a sync.
    needs_sync: bool,
}

#[derive(Default)]
struct CommitQueue {
    waiting: Option<PendingCommit>,
    is_syncing: bool,
    /// Why the commits that were waiting will never be published.
    failure: Option<Error>,
    /// The open transaction and the waiting commits. The process has the lock while there are any.
    holds: usize,
    /// Whether the lock was found abandoned, and the files have not been recovered since.
    needs_recovery: bool,
}

#[derive(Default)]
struct NewestVersion {
    /// Absent until the store is open.
    snapshot: Option<Snapshot>,
    /// How many versions have been published.
    serial: u64,
    /// The snapshot caches that have a copy of this version.
    caches: Vec<Weak<SnapshotCache>>,
}

impl NewestVersion {
    #[inline]
    fn snapshot(&self) -> Snapshot {
        self.snapshot.clone().expect("a store shows a version as it opens")
    }

    #[inline]
    fn take_copies(&mut self) -> Vec<Snapshot> {
        self.serial += 1;
        self.caches.drain(..).filter_map(|cache| cache.upgrade()?.0.lock().copy.take()).collect()
    }
}

pub(crate) struct Publisher {
    coordinator: Arc<Coordinator>,
    pager: Arc<Pager>,
    newest: Mutex<NewestVersion>,
    /// The number of its commit.
    published: AtomicU64,
    queue: Mutex<CommitQueue>,
    moved: Condvar,
}

impl Publisher {
    pub fn new(coordinator: Arc<Coordinator>, pager: Arc<Pager>) -> Self {
        let (newest, published, queue, moved) = Default::default();
        Self { coordinator, pager, newest, published, queue, moved }
    }

    /// The generation of the checkpoint that the newest version holds.
    pub fn held_generation(&self) -> Generation {
        self.newest.lock().snapshot().0.checkpoint.lease().generation()
    }

    /// Drops the private copies of all handles.
    pub fn drop_copies(&self) {
        self.newest.lock().take_copies();
    }

    /// Publishes `snapshot` to this process's readers. No commit may be waiting.
    pub fn publish(&self, snapshot: Snapshot) {
        self.replace(snapshot, None);
    }

    fn replace(&self, snapshot: Snapshot, appended: Option<&Appended>) {
        let (commit, mut newest) = (snapshot.commit_number(), self.newest.lock());
        let previous = (newest.snapshot.replace(snapshot), newest.take_copies());
        appended.iter().for_each(|appended| appended.publish(&self.coordinator));
        self.published.store(commit, Release);
        drop(newest);
        // Freeing its nodes takes time, which is spent with the lock released.
        drop(previous);
    }

    /// Takes a commit that is in the log. [`Publisher::await_commit`] syncs and publishes it.
    #[inline]
    pub fn submit(&self, snapshot: Snapshot, appended: Appended, durability: Durability) {
        let mut queue = self.queue.lock();
        let needs_sync = durability == Durability::Full
            || queue.waiting.as_ref().is_some_and(|earlier| earlier.needs_sync);
        if needs_sync || queue.is_syncing || queue.waiting.is_some() || queue.failure.is_some() {
            queue.waiting = Some(PendingCommit { snapshot, appended, needs_sync });
        } else {
            self.replace(snapshot, Some(&appended));
        }
    }

    /// Returns once readers can see commit `number`, which has been submitted or published.
    #[inline]
    pub fn await_commit(&self, number: u64) -> Result<()> {
        if self.published.load(Acquire) >= number { Ok(()) } else { self.wait(number) }
    }

    fn wait(&self, number: u64) -> Result<()> {
        let mut queue = self.queue.lock();
        while self.published.load(Acquire) < number {
            if let Some(failure) = &queue.failure {
                return Err(failure.clone());
            }
            if queue.is_syncing {
                self.moved.wait(&mut queue);
                continue;
            }
            let Some(group) = queue.waiting.take() else { break };
            queue.is_syncing = true;
            queue.failure = MutexGuard::unlocked(&mut queue, || self.sync_and_publish(group)).err();
            queue.is_syncing = false;
            self.moved.notify_all();
        }
        Ok(())
    }

    fn sync_and_publish(
        &self,
        PendingCommit { snapshot, appended, needs_sync }: PendingCommit,
    ) -> Result<()> {
        if needs_sync {
            appended.sync()?;
        }
        self.replace(snapshot, Some(&appended));
        Ok(())
    }

    /// Adds a hold on the lock among processes. The caller has passed the writer queue.
    #[inline]
    pub fn hold_lock(&self, mut timeout: Duration) -> Result<Handover> {
        let mut queue = self.queue.lock();
        if queue.holds > 0 && self.coordinator.has_waiters() {
            // It is another process's turn, once the syncs that are under way have ended.
            let start = Instant::now();
            self.moved.wait_while_for(&mut queue, |queue| queue.holds > 0, timeout);
            if queue.holds > 0 {
                return Err(Error::Busy);
            }
            timeout = timeout.saturating_sub(start.elapsed());
        }
        if queue.holds == 0 {
            // Without a hold, nothing else in this process needs the queue, so it may stay locked
            // during the wait.
            queue.needs_recovery = self.coordinator.lock(timeout)? == Handover::Abandoned;
        }
        queue.holds += 1;
        Ok(if queue.needs_recovery { Handover::Abandoned } else { Handover::Clean })
    }

    /// Like [`Publisher::hold_lock`] for maintenance, if no commit is waiting and the lock is free.
    pub fn try_hold_lock_briefly(&self) -> bool {
        let mut queue = self.queue.lock();
        let is_taken = queue.holds == 0 && self.coordinator.try_lock();
        if is_taken {
            (queue.holds, queue.needs_recovery) = (1, false);
        }
        is_taken
    }

    pub fn note_recovered(&self) {
        self.queue.lock().needs_recovery = false;
    }

    /// Gives back one hold, and with the last the lock.
    #[inline]
    pub fn release_lock(&self) {
        let mut queue = self.queue.lock();
        queue.holds -= 1;
        if queue.holds == 0 {
            let is_clean = !queue.needs_recovery && !self.pager.is_halted();
            self.coordinator.unlock(if is_clean { Handover::Clean } else { Handover::Abandoned });
            self.moved.notify_all();
        }
    }
}

/// A copy is made after this many snapshots of one version, and one more for each tree to copy.
const SNAPSHOTS_BEFORE_COPY: usize = 16;

#[derive(Default)]
struct CachedSnapshot {
    copy: Option<Snapshot>,
    /// The serial number of the version that the last snapshots were of, and how many there were.
    streak: (u64, usize),
}

/// One handle's private copy of the newest version.
///
/// Readers on several threads would contend for the reference counts of a shared version. So a
/// handle that gets the same version many times makes its own copy. The publisher drops the copies
/// before it publishes a newer version, so an idle handle keeps no old version alive.
///
/// Aligned so that two never share a line of the processor's cache.
#[derive(Default)]
#[repr(align(128))]
pub(crate) struct SnapshotCache(Mutex<CachedSnapshot>);

impl SnapshotCache {
    /// The newest version that `publisher` has published.
    #[inline]
    pub fn snapshot(self: &Arc<Self>, publisher: &Publisher) -> Snapshot {
        let copy = self.0.lock().copy.clone();
        copy.unwrap_or_else(|| self.look(publisher))
    }

    fn look(self: &Arc<Self>, publisher: &Publisher) -> Snapshot {
        let mut newest = publisher.newest.lock();
        let (snapshot, mut state) = (newest.snapshot(), self.0.lock());
        let (serial, count) = state.streak;
        state.streak = (newest.serial, if serial == newest.serial { count + 1 } else { 0 });
        if state.streak.1 > SNAPSHOTS_BEFORE_COPY + snapshot.0.trees.len() && state.copy.is_none() {
            state.copy = Some(snapshot.private_copy());
            newest.caches.retain(|snapshot_cache| snapshot_cache.strong_count() > 0);
            newest.caches.push(Arc::downgrade(self));
        }
        snapshot
    }
}
