//! How a transaction begins and ends: under the write lock, or on a copy that is validated and merged.

mod joint;
mod operations;
mod separate;
mod snapshots;
mod update;

use std::sync::Arc;
use std::time::Duration;

use pleach_storage::{
    ConcurrentMark, ConnectionLock, Durability, Error, Intent, Result, TemporaryFileSystem,
};
use pleach_tree::parallel::BackgroundWriter;
use pleach_tree::tree::META_SLOTS;

pub use update::TreeUpdate;

use super::shared::{Shared, WriteState};
use crate::maintenance::Effort;
use crate::transaction::{
    ChangeQueue, CommitOutcome, OpenCursors, ReadTransaction, Savepoint, Workspace, WriteSettings,
};

/// Changes to a store, which others see all at once on [`Transaction::commit`] and never if it is
/// dropped. Its size is bounded by the disk alone.
///
/// An operation that fails half-way, by I/O, damage or the source of a batch, aborts the
/// transaction: all else fails with the same error until a rollback to an earlier savepoint. Naming
/// a missing tree, or one key that is too long, aborts nothing.
///
/// A concurrent transaction records what it reads through its trees, and the key of each single
/// change. Batches and deferred changes count as following from what was read.
pub struct Transaction {
    shared: Arc<Shared>,
    state: HeldState,
    background: Option<Box<BackgroundWriter<HeldState, ChangeQueue>>>,
    /// The number of the commit that it started from.
    base_commit: u64,
    outcome: CommitOutcome,
    mode: TransactionMode,
}

enum TransactionMode {
    /// It has the write lock.
    Exclusive,
    /// It has the lock, and cursors from before that are still reading an older snapshot.
    Upgraded(Box<ReadTransaction>),
    Concurrent(Box<ConcurrentStart>),
}

/// What a concurrent transaction begins with.
pub(crate) struct ConcurrentStart {
    pub reading: ReadTransaction,
    pub timeout: Duration,
    pub lock: Arc<ConnectionLock>,
    pub _mark: ConcurrentMark,
}

impl Transaction {
    #[inline]
    pub(crate) fn begin(
        shared: &Arc<Shared>,
        lock: &ConnectionLock,
        timeout: Duration,
        settings: WriteSettings,
    ) -> Result<Self> {
        let mut transaction = lock.enter(Intent::Write, timeout, |timeout| {
            let state = HeldState::Locked(shared.lock_for_writing(timeout)?);
            Ok(Self::new(shared.clone(), state, TransactionMode::Exclusive))
        })?;
        transaction.configure(settings);
        transaction.state.write_state().committer.make_writable()?;
        Ok(transaction)
    }

    pub(crate) fn concurrent(
        shared: Arc<Shared>,
        start: ConcurrentStart,
        temporary: &TemporaryFileSystem,
    ) -> Self {
        let (coordinator, options) = (shared.coordinator.clone(), shared.workspace_options);
        let workspace =
            Workspace::concurrent(start.reading.snapshot(), coordinator, temporary, options);
        Self::new(
            shared,
            HeldState::Private(Box::new(workspace)),
            TransactionMode::Concurrent(Box::new(start)),
        )
    }

    #[inline]
    fn new(shared: Arc<Shared>, mut state: HeldState, mode: TransactionMode) -> Self {
        state.workspace_mut().trees.may_announce = true;
        let base_commit = state.workspace().trees.base.commit;
        Self {
            shared,
            state,
            background: None,
            base_commit,
            outcome: CommitOutcome::Abandoned,
            mode,
        }
    }

    /// The workspace. If the background thread has it, this waits for its batch.
    #[inline]
    fn workspace(&mut self) -> &mut Workspace {
        if let (HeldState::InBackground(_), Some(background)) = (&self.state, &mut self.background)
        {
            self.state = background.wait();
        }
        self.state.workspace_mut()
    }

    #[inline]
    fn stop_background(&mut self) {
        if self.background.is_some() {
            self.workspace();
            self.background.take().into_iter().for_each(|background| background.stop());
        }
    }

    /// Fails with [`Error::Conflict`] unless all that `reading` has read is
    /// still so for this transaction, which has the lock and has not written.
    pub fn validate(&mut self, reading: &ReadTransaction) -> Result<()> {
        self.workspace();
        self.check(reading, OpenCursors::Later)
    }

    /// The workspace must not be with the background thread.
    fn check(&self, reading: &ReadTransaction, open_cursors: OpenCursors) -> Result<()> {
        // A caller that retries after a conflict must be able to see the commit that caused it.
        reading.validate(&self.state.workspace().trees.base, open_cursors).or_else(|error| {
            self.await_earlier_commits()?;
            Err(error)
        })
    }

    /// Makes this transaction the continuation of `reading`, which it has validated. What open
    /// cursors go on to read of the older snapshot is validated at the commit.
    pub fn continue_from(&mut self, reading: ReadTransaction) {
        if reading.has_open_cursors() && reading.snapshot().commit_number() != self.commit_number()
        {
            self.mode = TransactionMode::Upgraded(Box::new(reading));
        }
    }

    /// Whether it works on a copy, without the lock.
    #[inline]
    pub fn is_concurrent(&self) -> bool {
        matches!(self.mode, TransactionMode::Concurrent(_))
    }

    /// What a concurrent transaction has read.
    #[inline]
    pub fn reading(&mut self) -> Option<&mut ReadTransaction> {
        match &mut self.mode {
            TransactionMode::Concurrent(concurrent) => Some(&mut concurrent.reading),
            _ => None,
        }
    }

    /// Returns once the commits that it builds on are as durable as they asked to be. A transaction
    /// with the lock sees them sooner, so its caller must wait before it shows what it has read.
    #[inline]
    pub fn await_earlier_commits(&self) -> Result<()> {
        self.shared.publisher.await_commit(self.base_commit)
    }

    /// The number of the commit that it started from.
    pub fn commit_number(&self) -> u64 {
        self.base_commit
    }

    /// Changes what [`Store::configure`](crate::Store::configure) said, for this transaction.
    #[inline]
    pub fn configure(&mut self, settings: WriteSettings) {
        self.workspace().trees.configure(settings);
    }

    /// Fails with [`Error::PageLimit`] if the trees have outgrown the
    /// limit of the settings. The commit checks that too, and so do large changes as they go.
    #[inline]
    pub fn check_page_limit(&mut self) -> Result<()> {
        self.workspace().attempt(Workspace::check_page_limit)
    }

    /// Opens a savepoint inside those that are open. It copies nothing.
    #[inline]
    pub fn savepoint(&mut self) -> Savepoint {
        self.workspace().savepoint()
    }

    /// Undoes all since `savepoint`, which stays open, and closes those inside it.
    pub fn rollback_to(&mut self, savepoint: &Savepoint) -> Result<()> {
        self.stop_background();
        self.workspace().roll_back_to(savepoint)
    }

    /// Closes `savepoint` and those inside it, and keeps their changes.
    #[inline]
    pub fn release(&mut self, savepoint: Savepoint) {
        self.workspace().release(&savepoint);
    }

    /// Takes the write lock, validates a concurrent transaction, and replays it on the newest trees.
    /// This one stays as it is. Gives `None` if it is not concurrent, or has not written.
    pub fn merged(&mut self) -> Result<Option<Transaction>> {
        if !self.is_concurrent() || !self.workspace().finish_concurrent()? {
            return Ok(None);
        }
        let TransactionMode::Concurrent(start) = &self.mode else { return Ok(None) };
        let own = self.state.workspace();
        let mut merged = Self::begin(&self.shared, &start.lock, start.timeout, own.trees.settings)?;
        merged.check(&start.reading, OpenCursors::Worst)?;
        merged.keep_history()?;
        merged.workspace().merge(own)?;
        Ok(Some(merged))
    }

    /// Does the part of a commit that can meet a conflict. A concurrent transaction that has
    /// written takes the lock and makes its changes on the newest trees, and its savepoints end.
    /// After [`Error::Busy`] or a conflict, the transaction is as it was.
    #[inline]
    pub fn prepare(&mut self) -> Result<()> {
        match &self.mode {
            TransactionMode::Exclusive => Ok(()),
            TransactionMode::Concurrent(_) => {
                self.merged()?.into_iter().for_each(|merged| *self = merged);
                Ok(())
            }
            TransactionMode::Upgraded(_) => {
                self.workspace();
                if let TransactionMode::Upgraded(reading) = &self.mode {
                    self.check(reading, OpenCursors::Worst)?;
                }
                self.mode = TransactionMode::Exclusive;
                Ok(())
            }
        }
    }

    /// Makes the changes durable and then visible. Returns the number of the commit, unless nothing
    /// was written. If it fails, the changes are rolled back, though after a failed write they may
    /// turn out to have reached the disk.
    pub fn commit(mut self, durability: Durability) -> Result<Option<u64>> {
        self.prepare()?;
        if self.is_concurrent() {
            return Ok(None);
        }
        self.stop_background();
        let WriteState { committer, compactor } = self.state.write_state();
        let outcome =
            committer.commit(durability, &self.shared.write_sets, |it| compactor.release_space(it));
        let number = committer.trees().base.commit;
        let state = self.state.take_write_state().expect("it was there just above");
        self.shared.pass_on(state, *outcome.as_ref().unwrap_or(&CommitOutcome::Abandoned));
        if let (Some(interleave), Ok(CommitOutcome::Committed)) =
            (self.shared.before_waiting, &outcome)
        {
            interleave();
        }
        let published = self.shared.publisher.await_commit(number);
        self.shared.publisher.release_lock();
        outcome.and_then(|outcome| {
            published.map(|()| (outcome == CommitOutcome::Committed).then_some(number))
        })
    }

    pub(crate) fn checkpoint(mut self) -> Result<()> {
        self.await_earlier_commits()?;
        let WriteState { committer, compactor } = self.state.write_state();
        committer.save()?;
        committer.publish();
        compactor.release_space(committer)?;
        self.outcome = CommitOutcome::Committed;
        Ok(())
    }

    /// Like [`Transaction::compact`], from the start.
    pub(crate) fn restart_compaction(mut self) -> Result<bool> {
        self.state.write_state().compactor.restart();
        self.compact()
    }

    /// Makes one step of compaction, and returns whether there are more.
    pub(crate) fn compact(mut self) -> Result<bool> {
        self.await_earlier_commits()?;
        let WriteState { committer, compactor } = self.state.write_state();
        let goes_on = compactor.step(committer, Effort::Vacuum)?;
        if !goes_on {
            compactor.release_space(committer)?;
        }
        self.outcome = CommitOutcome::Committed;
        Ok(goes_on)
    }
}

impl Drop for Transaction {
    fn drop(&mut self) {
        self.stop_background();
        if let Some(state) = self.state.take_write_state() {
            self.shared.unlock(state, self.outcome);
        }
    }
}

impl std::fmt::Debug for Transaction {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.debug_struct("Transaction").field("commit", &self.commit_number()).finish()
    }
}

/// Who has a transaction's workspace: the transaction itself, or its background thread.
enum HeldState {
    /// The store's own state, taken with the write lock.
    Locked(Box<WriteState>),
    /// The workspace of a concurrent transaction.
    Private(Box<Workspace>),
    /// The background thread has it. No batch changes the meta values, so they are read from this copy.
    InBackground(Box<[i64; META_SLOTS]>),
    /// The transaction has ended.
    Released,
}

impl HeldState {
    #[inline]
    pub fn workspace(&self) -> &Workspace {
        match self {
            Self::Locked(state) => &state.committer.workspace,
            Self::Private(workspace) => workspace,
            _ => unreachable!("the caller has waited for the background thread"),
        }
    }

    #[inline]
    pub fn workspace_mut(&mut self) -> &mut Workspace {
        match self {
            Self::Locked(state) => &mut state.committer.workspace,
            Self::Private(workspace) => workspace,
            _ => unreachable!("the caller has waited for the background thread"),
        }
    }

    #[inline]
    pub fn write_state(&mut self) -> &mut WriteState {
        let Self::Locked(state) = self else { unreachable!("the caller has the write lock") };
        state
    }

    /// Ends the transaction, and returns the store's state if it had that.
    #[inline]
    pub fn take_write_state(&mut self) -> Option<Box<WriteState>> {
        match std::mem::replace(self, Self::Released) {
            Self::Locked(state) => Some(state),
            _ => None,
        }
    }

    #[inline]
    pub fn meta(&self) -> &[i64; META_SLOTS] {
        match self {
            Self::InBackground(meta) => meta,
            _ => &self.workspace().trees.version.meta,
        }
    }

    pub fn take_for_background(&mut self) -> Self {
        let meta = Box::new(*self.meta());
        std::mem::replace(self, Self::InBackground(meta))
    }

    /// Applies a batch on the background thread. A failure aborts the transaction.
    pub fn apply(&mut self, batch: ChangeQueue) {
        self.workspace_mut().attempt(|workspace| workspace.apply_in_order(&batch)).ok();
    }

    pub fn abort(&mut self, error: Error) {
        self.workspace_mut().attempt::<()>(|_| Err(error)).ok();
    }
}
