//! Makes the changes of a workspace durable and visible, by a log record or by a checkpoint.
//!
//! `publisher` hands each commit to readers once it is synced, `recovery` replays the log after a
//! crash and follows the commits of other processes, and `leaks` frees the pages of damaged trees.

mod leaks;
mod publisher;
mod recovery;

use std::sync::Arc;

use pleach_storage::{Admission, Decision, Durability, Result, Volume};

pub(crate) use publisher::{Publisher, SnapshotCache};

use super::isolation::WriteSets;
use super::working::WorkingTrees;
use super::workspace::{CommitOutcome, Workspace};
use pleach_tree::tree::{Snapshot, Version};

/// A checkpoint restarts the log at this size, which bounds the time that recovery takes.
const MAX_LOG_BYTES: u64 = 16 * 1024 * 1024;

/// How often commits have lately needed a checkpoint. Compaction waits while that is often.
#[derive(Clone, Copy, Default)]
pub(crate) struct Churn {
    /// The last commit that was made by a checkpoint, and the pages written up to then.
    pub last_commit: u64,
    pages_before: u64,
    /// The commits and the written pages between that checkpoint and the one before.
    pub commits: u64,
    pub pages: u64,
}

impl Churn {
    fn note_checkpoint(&mut self, commit: u64, pages_written: u64) {
        self.commits = commit.saturating_sub(self.last_commit);
        self.pages = pages_written.saturating_sub(self.pages_before);
        (self.last_commit, self.pages_before) = (commit, pages_written);
    }
}

pub(crate) struct Committer {
    pub workspace: Workspace,
    pub publisher: Arc<Publisher>,
    /// Whether the base differs from the last checkpoint.
    pub is_unsaved: bool,
    /// The changed bytes that adaptation has added since the last checkpoint.
    pub reshaped_bytes: usize,
    /// The size of the file when it was last measured, or zero.
    pub file_pages: u64,
    pub churn: Churn,
    /// The last commit that this process has made.
    own_commit: Option<u64>,
}

impl Committer {
    pub fn new(workspace: Workspace, publisher: Arc<Publisher>) -> Self {
        let (is_unsaved, reshaped_bytes, file_pages, churn, own_commit) = Default::default();
        Self { workspace, publisher, is_unsaved, reshaped_bytes, file_pages, churn, own_commit }
    }

    #[inline]
    pub fn trees(&self) -> &WorkingTrees {
        &self.workspace.trees
    }

    #[inline]
    pub fn trees_mut(&mut self) -> &mut WorkingTrees {
        &mut self.workspace.trees
    }

    pub fn version(&self) -> &Version {
        &self.workspace.trees.version
    }

    #[inline]
    pub fn volume(&mut self) -> &mut Volume {
        &mut self.workspace.trees.volume
    }

    /// Commits the open transaction, if it has written. Readers see it after
    /// [`Publisher::await_commit`]. If it took a checkpoint, `release_space` runs after that.
    pub fn commit(
        &mut self,
        durability: Durability,
        write_sets: &WriteSets,
        release_space: impl FnOnce(&mut Self) -> Result<()>,
    ) -> Result<CommitOutcome> {
        self.workspace.prepare_commit()?;
        if !self.workspace.has_written {
            return Ok(CommitOutcome::Abandoned);
        }
        self.workspace.check_page_limit()?;
        let Workspace { trees, redo, .. } = &mut self.workspace;
        trees.version.commit += 1;
        let (commit, must_checkpoint) = (trees.version.commit, trees.needs_checkpoint());
        match redo.payload() {
            Some(payload)
                if !must_checkpoint
                    && trees.version.features == trees.version.checkpoint.features()
                    && trees.volume.log_bytes() + payload.len() as u64 <= MAX_LOG_BYTES
                    && trees.volume.can_log()? =>
            {
                let appended = trees.volume.commit_to_log(commit, payload, durability)?;
                self.keep_in_memory();
                self.publisher.submit(Snapshot(self.trees().base.clone()), appended, durability);
            }
            _ if must_checkpoint || trees.volume.is_logged() => {
                self.checkpoint(durability)?;
                if self.workspace.may_have_leaked {
                    self.after_commit(|committer| committer.free_leaked_pages(durability));
                }
                self.publish();
                let pages_written = self.volume().pager().counters().pages_written;
                self.churn.note_checkpoint(commit, pages_written);
                self.after_commit(release_space);
            }
            _ => {
                self.keep_in_memory();
                self.publish();
            }
        }
        self.own_commit = Some(commit);
        write_sets.announce(commit, |write_set| self.workspace.redo.describe(write_set));
        Ok(CommitOutcome::Committed)
    }

    /// Does work whose failure leaves the commit standing. If it halts writes, the next write fails.
    fn after_commit(&mut self, work: impl FnOnce(&mut Self) -> Result<()>) {
        if work(self).is_err() {
            self.trees_mut().return_to_base();
        }
    }

    /// Makes the base visible to this process's readers. No commit may be waiting for a sync.
    pub fn publish(&self) {
        self.publisher.publish(Snapshot(self.trees().base.clone()));
    }

    /// Makes the working version the base, and leaves its changed nodes in memory.
    pub fn keep_in_memory(&mut self) {
        self.volume().commit_in_memory();
        self.trees_mut().advance_base();
        self.is_unsaved = true;
    }

    /// Writes the working version and makes it the base. A failure discards the working version,
    /// which may refer to extents that were never written, so no second try can store it.
    pub fn checkpoint(&mut self, durability: Durability) -> Result<()> {
        self.write_checkpoint(durability).inspect_err(|_| self.trees_mut().return_to_base())
    }

    fn write_checkpoint(&mut self, durability: Durability) -> Result<()> {
        if !self.volume().is_prepared() {
            self.write_nodes()?;
        }
        let WorkingTrees { volume, version, .. } = self.trees_mut();
        volume.commit_by_checkpoint(
            version.commit,
            version.features,
            &version.encode(),
            durability,
        )?;
        version.set_checkpoint(volume.last_checkpoint().clone());
        version.trees.iter().for_each(|tree| tree.0.lease.renew(version.checkpoint.lease()));
        self.trees_mut().advance_base();
        (self.is_unsaved, self.reshaped_bytes) = (false, 0);
        Ok(())
    }

    fn write_nodes(&mut self) -> Result<()> {
        self.publisher.await_commit(self.trees().base.commit)?;
        self.workspace.spill(Admission::Certain)
    }

    /// Writes the open transaction as a checkpoint that waits for `decision`. Once that is recorded,
    /// [`Committer::commit`] cannot fail.
    pub fn prepare_for(&mut self, decision: &Decision, durability: Durability) -> Result<()> {
        self.write_nodes()?;
        self.workspace.check_page_limit()?;
        let WorkingTrees { volume, version, .. } = self.trees_mut();
        let (commit, directory) = (version.commit + 1, version.encode());
        volume.prepare_checkpoint(commit, version.features, &directory, (decision, durability))
    }

    /// Makes a checkpoint of what has been committed, if the last one does not hold it.
    pub fn save(&mut self) -> Result<()> {
        if self.is_unsaved && self.volume().is_logged() {
            self.checkpoint(Durability::Full)?;
        }
        Ok(())
    }

    /// Resets the workspace, and leaves the file fit for the next holder of the write lock.
    #[inline]
    pub fn finish(&mut self, outcome: CommitOutcome) {
        let has_spilled =
            outcome == CommitOutcome::Abandoned && self.volume().ledger().has_spilled();
        self.workspace.reset(outcome);
        self.protect_stray_readers();
        if has_spilled {
            // What it wrote may have filled the disk. Without this, the space only comes back later.
            self.file_pages = self.volume().cut_tail().unwrap_or(0);
        }
    }

    /// Keeps other processes off the extents of a transaction that was rolled back, if a cursor on
    /// it is still open.
    #[inline]
    fn protect_stray_readers(&mut self) {
        if self.volume().has_stray_readers() {
            match self.checkpoint(Durability::Normal) {
                Ok(()) => self.publish(),
                Err(_) => self.workspace.reset(CommitOutcome::Abandoned),
            }
        }
    }

    pub fn has_committed(&self) -> bool {
        self.own_commit.is_some()
    }

    /// Whether the file holds this process's commits without the log.
    pub fn is_saved(&self) -> bool {
        self.own_commit.is_none_or(|commit| commit <= self.trees().volume.saved_commit())
    }

    /// Makes this process's commits survive a power cut. It needs no write lock.
    pub fn sync_commits(&mut self) -> Result<()> {
        if self.is_saved() { Ok(()) } else { self.volume().sync_commits() }
    }
}
