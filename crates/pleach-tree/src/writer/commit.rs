//! The ways in which a transaction, and the store, come to an end.

use pleach_storage::{Admission, Durability, Result};
use triomphe::Arc;

use super::{Effort, Writer};
use crate::isolation::Watchers;
use crate::version::Snapshot;

/// A checkpoint restarts the log at this size, which bounds the time that recovery takes.
const MAX_LOG_BYTES: u64 = 16 * 1024 * 1024;

/// Whether the working version has become the base.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Outcome {
    Committed,
    Abandoned,
}

impl Writer {
    /// Commits the open transaction, if it has written. Readers see it once the publisher has seen
    /// the base's commit through.
    pub fn commit(&mut self, durability: Durability, watchers: &Watchers) -> Result<Outcome> {
        self.undo.clear();
        self.deferred.release(0);
        self.attempt(Self::settle_all)?;
        if !self.has_written {
            return Ok(Outcome::Abandoned);
        }
        self.working.commit += 1;
        let (commit, must_checkpoint) = (self.working.commit, self.needs_checkpoint());
        match self.redo.payload() {
            Some(payload)
                if !must_checkpoint
                    && self.volume.log_bytes() + payload.len() as u64 <= MAX_LOG_BYTES
                    && self.volume.can_log()? =>
            {
                let appended = self.volume.commit_to_log(commit, payload, durability)?;
                self.keep_in_memory();
                self.publisher.submit(Snapshot(self.base.clone()), appended, durability);
            }
            _ if must_checkpoint || self.volume.is_logged() => {
                self.checkpoint(durability)?;
                if self.may_have_leaked {
                    // The commit stands. The pager keeps a failed write for the next one.
                    self.free_leaked_pages(durability).ok();
                }
                self.show();
                self.tidying.note_checkpoint(commit, self.volume.pager().counters().pages_written);
                self.trim();
            }
            _ => {
                self.keep_in_memory();
                self.show();
            }
        }
        self.own_commit = Some(commit);
        watchers.announce(commit, |footprint| self.redo.describe(footprint));
        Ok(Outcome::Committed)
    }

    /// Shows the base to this process's readers. No commit may be waiting for a sync.
    pub fn show(&self) {
        self.publisher.show(Snapshot(self.base.clone()));
    }

    /// Returns once the commits that the open transaction builds on are as durable as they asked.
    #[inline]
    pub fn await_base(&self) -> Result<()> {
        self.publisher.await_commit(self.base.commit)
    }

    /// Whether the working version has nodes on disk that no checkpoint has, or too many in memory.
    pub(super) fn needs_checkpoint(&mut self) -> bool {
        self.volume.ledger().has_spilled() || self.working.changed_bytes > self.share_of_cache(2)
    }

    /// Makes the working version the base, with its changed nodes still waiting.
    pub(super) fn keep_in_memory(&mut self) {
        self.volume.commit_in_memory();
        self.base = Arc::new(self.working.clone());
        self.is_unsaved = true;
    }

    /// Writes the working version and makes it the base.
    pub(super) fn checkpoint(&mut self, durability: Durability) -> Result<()> {
        self.await_base()?;
        self.spill(Admission::Certain)?;
        self.volume.commit_by_checkpoint(
            self.working.commit,
            &self.working.encode(),
            durability,
        )?;
        self.working.checkpoint = self.volume.last_checkpoint().clone();
        self.base = Arc::new(self.working.clone());
        (self.is_unsaved, self.reshaped_bytes) = (false, 0);
        Ok(())
    }

    /// Makes a checkpoint of what has been committed, if the last one does not hold it.
    pub fn save(&mut self) -> Result<()> {
        if self.is_unsaved && self.volume.is_logged() {
            self.checkpoint(Durability::Full)
        } else {
            Ok(())
        }
    }

    /// Gives back a large free tail, after a checkpoint has been shown.
    pub fn trim(&mut self) {
        // What was committed stands. The pager keeps a failure for the next write.
        self.tidying.file_pages = self.volume.trim().unwrap_or(0);
    }

    /// Takes back whatever has not been committed, ready for the next transaction.
    pub fn reset(&mut self, outcome: Outcome) {
        self.undo.clear();
        self.deferred.clear();
        self.redo.reset();
        (self.has_written, self.failure, self.threads) = (false, None, 1);
        if outcome == Outcome::Abandoned {
            self.working = (*self.base).clone();
            self.volume.roll_back();
        }
        self.working.loader.cache.reserve(self.working.changed_bytes);
    }

    /// Keeps other processes off the extents of a transaction that was rolled back, if a cursor on
    /// it is still open.
    #[inline]
    pub fn protect_stray_readers(&mut self) {
        if self.volume.has_stray_readers() {
            match self.checkpoint(Durability::Normal) {
                Ok(()) => self.show(),
                // The pager keeps the failure for the next write.
                Err(_) => self.reset(Outcome::Abandoned),
            }
        }
    }

    /// Whether this process has committed anything. A store that is not logged has nothing to close.
    pub fn closing_duty(&self) -> Option<bool> {
        self.volume.is_logged().then_some(self.own_commit.is_some())
    }

    /// Whether the file holds this process's commits without the log.
    pub fn is_saved(&self) -> bool {
        self.own_commit.is_none_or(|commit| commit <= self.volume.saved_commit())
    }

    pub fn sync_commits(&mut self) -> Result<()> {
        if self.is_saved() { Ok(()) } else { self.volume.sync_commits() }
    }

    /// Leaves one file that holds every commit. The last process also leaves little free space.
    pub fn close(&mut self, is_last: bool) -> Result<()> {
        if is_last {
            self.keep_histograms();
        }
        if !self.volume.is_repaired() && !self.volume.has_leftover() {
            return Ok(());
        }
        self.make_writable()?;
        self.save()?;
        self.show();
        if is_last && self.volume.pager().counters().writes > 0 {
            self.restart_tidying();
            while self.tidy(Effort::Closing)? {}
        }
        self.volume.leave_one_file()
    }
}
