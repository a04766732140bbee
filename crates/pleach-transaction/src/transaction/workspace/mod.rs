//! The state of the open transaction: its working trees, and the records of what it has changed.
//!
//! `write` makes single changes and `batch` sorted batches. `deferred` gathers single changes into
//! batches, `savepoint` undoes them, and `redo` records them for the log. `pieces` stores long values.
//! `transpose` turns rows into columns and back, which `load` does for a tree that is being filled.
//! `partitions` keeps the scattered changes of a large index apart, across commits.
//! `snapshots` takes, drops and restores stored snapshots.
//! `stored_indexes` tells adaptive indexes which keys are written.
//! The store's workspace is used again by each transaction that has the write lock, so that none
//! allocates one.

mod batch;
mod deferred;
mod load;
mod partitions;
mod pieces;
mod redo;
mod savepoint;
mod snapshots;
mod stored_indexes;
mod transpose;
mod write;

use pleach_storage::{Admission, Coordinator, Error, Result, TemporaryFileSystem, Volume};
use triomphe::Arc;

pub(crate) use deferred::ChangeQueue;
pub use load::Outlook;
pub(crate) use partitions::MergeStep;
pub(crate) use redo::{PieceRun, RedoOperation};
pub use savepoint::Savepoint;
pub(crate) use write::OnExisting;

use super::working::{SpillPolicy, WorkingTrees, WriteSettings, WriterRole};
use deferred::DeferredChanges;
use load::Load;
use pleach_tree::tree::{Snapshot, Version};
use redo::{RedoBuffer, RedoPurpose};
use savepoint::UndoLog;

/// What the workspaces of one store have in common.
#[derive(Clone, Copy)]
pub(crate) struct WorkspaceOptions {
    pub spill_policy: SpillPolicy,
    pub fanout: usize,
    pub deferred_bytes: usize,
}

pub(crate) struct Workspace {
    pub trees: WorkingTrees,
    pub redo: RedoBuffer,
    undo: UndoLog,
    deferred: DeferredChanges,
    loads: Vec<Load>,
    /// Whether the open transaction has changed anything.
    pub has_written: bool,
    /// Whether a tree has been dropped whose pages could not all be listed.
    pub may_have_leaked: bool,
    /// The error that aborted the transaction, and the newest savepoint at that time.
    failure: Option<(Error, Savepoint)>,
}

impl Workspace {
    pub fn new(volume: Volume, base: Arc<Version>, options: WorkspaceOptions) -> Self {
        let purpose = if volume.is_logged() { RedoPurpose::Log } else { RedoPurpose::Nothing };
        Self {
            trees: WorkingTrees::new(volume, base, options.spill_policy, options.fanout),
            redo: RedoBuffer::new(purpose),
            undo: UndoLog::default(),
            deferred: DeferredChanges::new(options.deferred_bytes),
            loads: Vec::new(),
            has_written: false,
            may_have_leaked: false,
            failure: None,
        }
    }

    /// Runs one operation of the transaction. If it fails, so does every later one, and the commit,
    /// until a rollback to a savepoint from before it.
    #[inline]
    pub fn attempt<T>(&mut self, operation: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        if let Some((failure, _)) = &self.failure {
            return Err(failure.clone());
        }
        operation(self).map_err(|error| self.abort(error))
    }

    #[cold]
    fn abort(&mut self, error: Error) -> Error {
        // After a bug, no savepoint can be trusted to lead back to sound trees.
        if matches!(error, Error::Internal(_)) {
            return self.abort_for_good(error);
        }
        self.failure.get_or_insert_with(|| (error.clone(), self.undo.newest_savepoint()));
        error
    }

    /// Aborts the transaction so that no rollback to a savepoint can revive it.
    #[cold]
    fn abort_for_good(&mut self, error: Error) -> Error {
        self.failure = Some((error.clone(), Savepoint::NONE));
        error
    }

    /// Fails if the open transaction, with its deferred changes, has outgrown its page limit.
    #[inline]
    pub fn check_page_limit(&mut self) -> Result<()> {
        let Some(limit) = self.trees.settings.page_limit else { return Ok(()) };
        if self.trees.may_near_limit(self.deferred.bytes(), limit) {
            self.apply_all_deferred()?;
        }
        self.trees.check_pages(limit)
    }

    /// Keeps the changed nodes within the cache's budget and the page limit.
    #[inline]
    pub fn bound_memory(&mut self, admission: Admission) -> Result<()> {
        if let Some(limit) = self.trees.settings.page_limit {
            self.trees.check_pages_periodically(limit)?;
        }
        if let WriterRole::Concurrent { .. } = self.trees.role {
            return self.bound_concurrent(admission);
        }
        if self.trees.try_reserve() { Ok(()) } else { self.spill(admission) }
    }

    /// Spills early, in a long batch of a transaction that will end in a checkpoint anyway. Its new
    /// leaves are then written while the processor still has them, and their memory is used again.
    fn write_behind(&mut self) -> Result<()> {
        let volume = &mut self.trees.volume;
        let is_unlogged =
            volume.ledger().has_spilled() || (volume.is_logged() && self.redo.payload().is_none());
        if is_unlogged && self.trees.can_write_behind(self.is_making_groups()) {
            self.spill(Admission::Scan)?;
        }
        Ok(())
    }

    /// Writes every changed node. From then on only a checkpoint can commit the transaction.
    pub fn spill(&mut self, admission: Admission) -> Result<()> {
        self.redo.abandon();
        // A failure leaves references to extents that were never written, in any tree.
        self.trees.write_changed_nodes(admission).map_err(|error| self.abort_for_good(error))
    }

    /// Closes all savepoints and applies all deferred changes, as a commit needs.
    #[inline]
    pub fn prepare_commit(&mut self) -> Result<()> {
        self.undo.clear();
        self.deferred.release(0);
        self.attempt(|workspace| {
            workspace.apply_all_deferred()?;
            workspace.check_erasable()?;
            workspace.finish_loads()
        })
    }

    /// Discards whatever has not been committed, ready for the next transaction.
    pub fn reset(&mut self, outcome: CommitOutcome) {
        self.undo.clear();
        self.deferred.clear();
        self.loads.clear();
        self.redo.reset();
        self.trees.configure(WriteSettings::default());
        (self.has_written, self.trees.has_put, self.failure) = (false, false, None);
        self.trees.may_announce = false;
        if outcome == CommitOutcome::Abandoned {
            self.trees.return_to_base();
        }
        self.trees.version.loader.cache.reserve(self.trees.version.changed_bytes);
    }
}

/// Whether the working version has become the base.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum CommitOutcome {
    Committed,
    Abandoned,
}

impl CommitOutcome {
    pub fn of(is_committed: bool) -> Self {
        if is_committed { Self::Committed } else { Self::Abandoned }
    }
}

/// The workspace of a concurrent transaction, which changes its own copy of the trees without the lock.
///
/// Its nodes spill to a scratch file, and its redo records are kept however long they grow. To
/// commit, it takes the write lock and replays those records on the newest trees.
impl Workspace {
    pub fn concurrent(
        Snapshot(base): &Snapshot,
        coordinator: std::sync::Arc<Coordinator>,
        temporary: &TemporaryFileSystem,
        options: WorkspaceOptions,
    ) -> Self {
        let volume =
            Volume::scratch(&base.loader.pager, coordinator, base.checkpoint.clone(), temporary);
        let mut workspace = Self::new(volume, base.clone(), options);
        workspace.redo = RedoBuffer::for_merge(temporary.create());
        workspace.trees.role = WriterRole::Concurrent { charged: 0 };
        workspace
    }

    /// Keeps its nodes and its redo records within their shares of memory.
    fn bound_concurrent(&mut self, admission: Admission) -> Result<()> {
        if self.trees.spill_policy == SpillPolicy::Spill {
            self.redo.spill()?;
            if self.trees.exceeds_concurrent_share() {
                self.spill(admission)?;
            }
        }
        let own = self.trees.own_bytes();
        self.trees.charge(own);
        Ok(())
    }

    /// Completes the redo records, and returns whether there are any.
    pub fn finish_concurrent(&mut self) -> Result<bool> {
        self.attempt(Self::apply_all_deferred)?;
        Ok(!self.redo.is_empty())
    }

    /// Makes the changes of a finished `concurrent` workspace in the open transaction.
    pub fn merge(&mut self, concurrent: &Self) -> Result<()> {
        let malformed = || Error::corrupt("a temporary file does not hold what was written to it");
        self.attempt(|workspace| {
            concurrent
                .loads
                .iter()
                .try_for_each(|it| workspace.expect_writes(it.id, it.outlook))?;
            concurrent.redo.read(|operations| workspace.perform(operations, malformed))
        })
    }
}
