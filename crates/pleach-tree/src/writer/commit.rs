//! The ways in which a transaction, and the store, come to an end.

use pleach_storage::{Admission, Durability, Error, Result};
use triomphe::Arc;

use super::{Part, Writer};
use crate::tree::{Tree, TreeId};

/// A checkpoint restarts the log at this size, which bounds the time that recovery takes.
const MAX_LOG_BYTES: u64 = 16 * 1024 * 1024;

/// A file is compacted if more than one page in this many is free.
const FREE_SHARE: u64 = 12;

/// Fewer free pages than this are not worth a checkpoint.
const MIN_FREE_PAGES: u64 = 32;

/// Large extents that find no hole in one pass find the space that it vacates in the next.
pub(crate) const COMPACTION_PASSES: usize = 3;

/// Compaction leaves one page in this many spare for the branches, all of which it writes anew.
const BRANCH_SHARE: u64 = 64;

impl Writer {
    /// Commits the open transaction. Returns whether there is a new version to publish.
    pub fn commit(&mut self, durability: Durability) -> Result<bool> {
        self.undo.clear();
        self.deferred.release(0);
        self.attempt(Self::settle_all)?;
        if !self.has_written {
            return Ok(false);
        }
        self.working.commit += 1;
        let must_checkpoint = self.needs_checkpoint();
        match self.redo.payload() {
            _ if must_checkpoint => self.checkpoint(durability)?,
            Some(payload)
                if self.volume.log_bytes() + payload.len() as u64 <= MAX_LOG_BYTES
                    && self.volume.can_log()? =>
            {
                self.volume.commit_to_log(self.working.commit, payload, durability)?;
                self.keep_in_memory();
            }
            _ if self.volume.is_logged() => self.checkpoint(durability)?,
            _ => self.keep_in_memory(),
        }
        if self.may_have_leaked && !self.is_unsaved {
            // The commit stands. The pager keeps a failed write for the next one.
            self.free_leaked_pages(durability).ok();
        }
        Ok(true)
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

    /// Gives back a large free tail. The version before the newest checkpoint is gone by now.
    pub fn trim(&mut self) {
        if !self.is_unsaved {
            // What was committed stands. The pager keeps a failure for the next write.
            self.volume.trim().ok();
        }
    }

    /// Gives back a free tail of any size, unless commits are waiting for a checkpoint.
    pub fn cut_tail(&mut self) -> Result<()> {
        if self.is_unsaved || !self.volume.is_logged() { Ok(()) } else { self.volume.cut_tail() }
    }

    /// Takes back whatever has not been committed, ready for the next transaction.
    pub fn reset(&mut self, outcome: Outcome) {
        self.undo.clear();
        self.deferred.clear();
        self.redo.reset();
        (self.has_written, self.failure) = (false, None);
        if outcome == Outcome::Abandoned {
            self.working = (*self.base).clone();
            self.volume.roll_back();
        }
        self.working.loader.cache.reserve(self.working.changed_bytes);
    }

    /// Leaves one file that holds every commit, and little free space. A failure of the disk is
    /// an error only if it leaves a commit unsaved: shapes and free space are no part of the data.
    pub fn close(&mut self) -> Result<()> {
        if !self.is_writable || !self.volume.is_logged() {
            return Ok(());
        }
        match self.leave_one_file() {
            Err(Error::Io { .. } | Error::Halted(_))
                if self.volume.saved_commit() == self.base.commit =>
            {
                Ok(())
            }
            closed => closed,
        }
    }

    fn leave_one_file(&mut self) -> Result<()> {
        self.working.loader.pager.check_writable()?;
        self.save()?;
        if self.working.loader.pager.counters().writes > 0 {
            for _ in 0..COMPACTION_PASSES {
                if !self.compact()? {
                    break;
                }
            }
        }
        self.volume.leave_one_file()
    }

    /// Moves nodes from the end of the file into its free space, if there is much, and makes a
    /// checkpoint. Returns whether it did.
    pub fn compact(&mut self) -> Result<bool> {
        let (pages, free) = self.volume.occupancy();
        if !self.volume.is_logged() || free < MIN_FREE_PAGES.max(pages / FREE_SHARE) {
            return Ok(false);
        }
        let used = pages - free;
        let trees: Vec<_> = self.working.trees.iter().map(Tree::id).collect();
        self.is_compacting = true;
        let compacted = trees
            .into_iter()
            .try_for_each(|id| self.relocate(id, used + used / BRANCH_SHARE))
            .and_then(|()| self.checkpoint(Durability::Full));
        self.is_compacting = false;
        compacted.map(|()| true)
    }

    fn relocate(&mut self, id: TreeId, limit: u64) -> Result<()> {
        let parts = self.working.tree(id)?.0.roots().count();
        for part in [Part::Main, Part::Pieces].into_iter().take(parts) {
            let mut from = Some(0);
            while let Some(rank) = from {
                from = self.edit(id, part, |editor, _| editor.relocate(limit, rank))?;
                self.bound_memory(Admission::Scan)?;
            }
        }
        Ok(())
    }
}

/// Whether the working version has become the base.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Outcome {
    Committed,
    Abandoned,
}
