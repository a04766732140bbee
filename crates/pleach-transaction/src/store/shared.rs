//! What all handles on one store share: the newest version, and the write lock with the state
//! behind it.
//!
//! # Lock order
//!
//! A thread takes these in this order, and may skip any:
//!
//! 1. The `ConnectionLock` that a connection keeps under `locking_mode = EXCLUSIVE`. It is checked again under the write lock, but never waited for there.
//! 2. The `WriterQueue`, which admits one thread of the process at a time.
//! 3. The write lock among processes, through `Publisher::hold_lock`. The process keeps it until
//!    the last commit that waits for a sync is published. 2 and 3 together are "the write lock".
//! 4. The list of the `idle` thread, which holds it while it catches a store up.
//! 5. `Core::write_state`. A transaction takes the state out and unlocks the mutex at once.
//! 6. The mutex by which the workers of a parallel batch share one `Workspace`.
//! 7. The publisher's `queue` of commits, then its `newest` version, then a handle's
//!    `SnapshotCache`.
//! 8. `WriteSets`, then one transaction's `WriteSet`, then a tree's `ReadSet`.
//! 9. A tree's `WorkloadStats` or `Grid`, then the mutexes of `Tuning`.
//! 10. The innermost, under which none of the above is taken: the shards of the node cache, the
//!     table of scratch files, the coordinator's read marks, and the `registry` of open files. A
//!     tree's `TreeLease` comes just before the read marks. The coordinator's `retained`, and its
//!     `stalled_waiter` and then `evicting`, belong here too.
//!
//! Each attached file has its own locks. `BEGIN` and `COMMIT` take the write locks of several files
//! in the order of their paths.
//!
//! Apart from 1, a reader takes only short locks, from 7 on. The exception is a reader that finds commits of
//! another process: it replays them under 5, and other readers wait for that. They never wait for a
//! transaction, because while one runs this process has the write lock, and no other can commit.
//! [`Store::maintain`](crate::Store::maintain) only tries 2 and 3, and never waits for them.

use std::any::Any;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU32, AtomicUsize};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use parking_lot::Mutex;
use pleach_storage::{Coordinator, Error, Handover, Intent, Result};
use pleach_tree::node::NodeLoader;
use pleach_tree::tree::Snapshot;

use super::idle::{stop_watching, watch_while_idle};
use super::options::Options;
use super::registry::Registration;
use super::writer_queue::{Holder, WriterQueue};
use crate::maintenance::{Compactor, Effort, IndexKeeper, adapt_step, leave_one_file};
use crate::transaction::{
    CommitOutcome, Committer, Publisher, SnapshotCache, WorkspaceOptions, WriteSets, WriteSettings,
};

/// How long closing waits for another process's transaction, before it does without the lock.
const CLOSING_TIMEOUT: Duration = Duration::from_millis(20);

/// What the write lock guards.
pub(crate) struct WriteState {
    pub committer: Committer,
    pub compactor: Compactor,
}

/// An open store, which closes when this is dropped.
pub(crate) struct Shared {
    core: Arc<Core>,
    is_closed: bool,
    /// See [`Store::shared_state`](crate::Store::shared_state).
    pub state: OnceLock<Arc<dyn Any + Send + Sync>>,
    /// Last, so that the file can be opened again only once the volume has unlocked it.
    _registration: Option<Registration>,
}

pub(crate) struct Core {
    pub loader: triomphe::Arc<NodeLoader>,
    pub coordinator: Arc<Coordinator>,
    pub publisher: Arc<Publisher>,
    pub write_sets: WriteSets,
    pub workspace_options: WorkspaceOptions,
    /// See [`Options::before_waiting`].
    pub before_waiting: Option<fn()>,
    writer_queue: WriterQueue,
    /// Absent while a transaction or a step of maintenance has it.
    write_state: Mutex<Option<Box<WriteState>>>,
    /// How many handles, open or closed, have been neither read-only nor left as `query_only`.
    writing_handles: AtomicUsize,
    /// After how many snapshots or transactions a step of compaction is due, or zero if none is.
    compaction_in: AtomicU32,
    /// The settings for closing: those of the handle that was configured last.
    pub closing_settings: Mutex<WriteSettings>,
    /// See [`Store::keep_indexes_with`](crate::Store::keep_indexes_with).
    pub index_keeper: OnceLock<Arc<dyn IndexKeeper>>,
}

impl Shared {
    pub fn new(
        committer: Committer,
        coordinator: Arc<Coordinator>,
        options: &Options,
        registration: Option<Registration>,
    ) -> Self {
        committer.publish();
        let core = Arc::new(Core {
            loader: committer.trees().base.loader.clone(),
            coordinator,
            publisher: committer.publisher.clone(),
            write_sets: WriteSets::default(),
            workspace_options: options.for_workspace(committer.trees().spill_policy),
            before_waiting: options.before_waiting,
            writer_queue: WriterQueue::default(),
            write_state: Mutex::new(Some(Box::new(WriteState {
                committer,
                compactor: Compactor::default(),
            }))),
            writing_handles: AtomicUsize::new(0),
            compaction_in: AtomicU32::new(0),
            closing_settings: Mutex::default(),
            index_keeper: OnceLock::new(),
        });
        if core.coordinator.is_shared() {
            watch_while_idle(&core);
        }
        Self { core, is_closed: false, state: OnceLock::new(), _registration: registration }
    }

    pub fn close(&mut self) -> Result<()> {
        if std::mem::replace(&mut self.is_closed, true) {
            return Ok(());
        }
        if self.coordinator.is_shared() {
            stop_watching(&self.core);
        }
        self.core.close()
    }
}

impl std::ops::Deref for Shared {
    type Target = Core;

    #[inline]
    fn deref(&self) -> &Core {
        &self.core
    }
}

impl Drop for Shared {
    fn drop(&mut self) {
        // Every commit is in the log or in a checkpoint, so a failure here loses nothing.
        self.close().ok();
    }
}

impl Core {
    /// Adds or removes one handle that may write. With none, closing leaves the file as it is.
    pub fn count_writing_handle(&self, is_added: bool) {
        self.writing_handles.fetch_add(if is_added { 1 } else { usize::MAX }, Relaxed);
    }

    /// The newest commit of any process.
    #[inline]
    pub fn newest(&self, snapshot_cache: &Arc<SnapshotCache>) -> Result<Snapshot> {
        if self.coordinator.has_updates() {
            self.recover_if_left_prepared();
            self.catch_up()?;
        }
        Ok(snapshot_cache.snapshot(&self.publisher))
    }

    /// Other commits of a dead process can wait for the next writer. One to several files cannot,
    /// or a reader would see a part of it until then.
    #[cold]
    fn recover_if_left_prepared(&self) {
        if self.coordinator.is_left_prepared()
            && self.writing_handles.load(Relaxed) > 0
            && let Ok(state) = self.lock_for_writing(Duration::ZERO)
        {
            self.unlock(state, CommitOutcome::Abandoned);
        }
    }

    #[cold]
    fn catch_up(&self) -> Result<()> {
        match &mut *self.write_state.lock() {
            Some(state) if self.coordinator.has_updates() => {
                state.committer.follow(&self.coordinator)
            }
            _ => Ok(()),
        }
    }

    /// Catches up, if that frees the space of a checkpoint.
    pub fn leave_old_checkpoint(&self) {
        let held = || self.publisher.held_generation();
        if self.coordinator.has_updates() && self.coordinator.newest_checkpoint() != held() {
            // The next snapshot meets the same error, and reports it.
            self.catch_up().ok();
        }
    }

    #[inline]
    pub fn lock_for_writing(&self, timeout: Duration) -> Result<Box<WriteState>> {
        self.loader.pager.check_writable()?;
        let left = self.writer_queue.enter(timeout)?;
        let handover = self.publisher.hold_lock(left).inspect_err(|_| self.writer_queue.leave())?;
        self.take_write_state(handover)
    }

    /// Takes the write lock for maintenance, if nobody else wants it.
    fn try_lock_for_maintenance(&self, settings: WriteSettings) -> Option<Box<WriteState>> {
        if self.loader.pager.check_writable().is_err()
            || !self.writer_queue.try_enter(Holder::Maintenance)
        {
            return None;
        }
        if !self.publisher.try_hold_lock_briefly() {
            self.writer_queue.leave();
            return None;
        }
        let mut state = self.take_write_state(Handover::Clean).ok()?;
        state.committer.trees_mut().configure(WriteSettings {
            threads: 1,
            secure_delete: false,
            ..settings
        });
        Some(state)
    }

    /// Takes the write state, brought up to date, for a thread that has the write lock. If that
    /// fails, the lock is released.
    #[inline]
    fn take_write_state(&self, handover: Handover) -> Result<Box<WriteState>> {
        let mut place = self.write_state.lock();
        let state = place.as_mut().expect("the state is in its place when the queue is free");
        let updated = match handover {
            Handover::Abandoned => state.committer.take_over(),
            Handover::Clean if self.coordinator.has_updates() || state.committer.is_lost() => {
                state.committer.follow(&self.coordinator)
            }
            Handover::Clean => Ok(()),
        };
        if let Err(error) = updated {
            self.publisher.release_lock();
            self.writer_queue.leave();
            return Err(error);
        }
        Ok(place.take().expect("it was there just above"))
    }

    /// Discards what has not been committed, and passes the write state to the next thread. The
    /// caller still has a hold on the lock among processes.
    #[inline]
    pub fn pass_on(&self, mut state: Box<WriteState>, outcome: CommitOutcome) {
        state.committer.finish(outcome);
        if outcome == CommitOutcome::Committed {
            self.plan_compaction(&state);
        }
        *self.write_state.lock() = Some(state);
        self.writer_queue.leave();
    }

    #[inline]
    fn plan_compaction(&self, state: &WriteState) {
        let delay = state.compactor.delay(&state.committer);
        // Every snapshot reads this line of memory, so it is written only when it must be.
        if self.compaction_in.load(Relaxed) != delay {
            self.compaction_in.store(delay, Relaxed);
        }
    }

    pub fn unlock(&self, state: Box<WriteState>, outcome: CommitOutcome) {
        self.pass_on(state, outcome);
        self.publisher.release_lock();
    }

    /// Makes one step of adaptation or of compaction, if one is due and the write lock is free. A
    /// step that fails is dropped: a statement that meets the same error will report it.
    #[inline]
    pub fn maintain(&self, intent: Intent, settings: WriteSettings) {
        if self.loader.tuning.has_tasks() {
            self.adapt(intent, settings);
        }
        if self.compaction_in.load(Relaxed) != 0 {
            self.compact_if_due(intent, settings);
        }
    }

    /// A reader takes no lock that another process could need: it may be stopped at any moment.
    fn may_lock_for(&self, intent: Intent) -> bool {
        intent == Intent::Write || self.coordinator.is_alone()
    }

    #[cold]
    fn adapt(&self, intent: Intent, settings: WriteSettings) {
        if !self.may_lock_for(intent) {
            return self.loader.tuning.suspend();
        }
        let Some(mut state) = self.try_lock_for_maintenance(settings) else { return };
        let has_changed = self
            .loader
            .tuning
            .take_task()
            .is_some_and(|task| adapt_step(&mut state.committer, task).unwrap_or(false));
        if has_changed {
            state.committer.publish();
        }
        self.unlock(state, CommitOutcome::of(has_changed));
    }

    #[cold]
    fn compact_if_due(&self, intent: Intent, settings: WriteSettings) {
        let count_down = |left: u32| (left > 1).then(|| left - 1);
        if self.compaction_in.fetch_update(Relaxed, Relaxed, count_down) != Err(1) {
            return;
        }
        if !self.may_lock_for(intent) {
            // The next commit plans it again.
            return self.compaction_in.store(0, Relaxed);
        }
        let Some(mut state) = self.try_lock_for_maintenance(settings) else { return };
        let WriteState { committer, compactor } = &mut *state;
        let outcome = CommitOutcome::of(compactor.step(committer, Effort::Step).is_ok());
        self.plan_compaction(&state);
        self.unlock(state, outcome);
    }

    /// See [`Store::log_bytes`](crate::Store::log_bytes).
    pub fn log_bytes(&self) -> u64 {
        self.write_state.lock().as_deref().map_or(0, |it| it.committer.trees().volume.log_bytes())
    }

    /// Syncs this process's commits. If it has committed or is the last, it also checkpoints and
    /// deletes the log.
    fn close(&self) -> Result<()> {
        let has_committed = match self.write_state.lock().as_deref() {
            Some(WriteState { committer, .. }) if committer.trees().volume.is_logged() => {
                committer.has_committed()
            }
            _ => return Ok(()),
        };
        let is_alone = self.coordinator.is_alone();
        if !has_committed && (!is_alone || self.writing_handles.load(Relaxed) == 0) {
            return Ok(());
        }
        let closed = self.lock_for_writing(CLOSING_TIMEOUT).and_then(|mut state| {
            state.committer.trees_mut().configure(*self.closing_settings.lock());
            let keeper = self.index_keeper.get().map(|it| &**it);
            let closed =
                leave_one_file(&mut state.committer, &mut state.compactor, keeper, is_alone);
            self.unlock(state, CommitOutcome::Abandoned);
            closed
        });
        let mut state = self.write_state.lock().take().expect("no transaction outlives the store");
        match closed {
            Err(Error::Busy) => state.committer.sync_commits(),
            // Shapes and free space are no part of the data.
            Err(Error::Io { .. } | Error::Halted(_) | Error::ReadOnly | Error::Locked { .. })
                if state.committer.is_saved() =>
            {
                Ok(())
            }
            closed => closed,
        }
    }
}
