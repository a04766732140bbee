//! Brings the trees up to the last commit of other processes, whether they crashed or are still
//! running.
//!
//! Commits are replayed as one transaction whose changes are deferred, so each tree takes them as
//! sorted batches. Without the write lock, or if the file cannot be written, the result stays in
//! memory.

use pleach_storage::{Coordinator, Durability, Error, LogReader, Result, Updates};
use pleach_tree::Differences;
use pleach_tree::tree::{ERASURE_SLOT, KeySet, Tree, Version};

use super::Committer;
use crate::transaction::working::{SpillPolicy, WorkingTrees};
use crate::transaction::workspace::CommitOutcome;

impl Committer {
    /// Reads the files as the first process to open them, and replays the log if one was left. If
    /// the disk will not take the result, the store opens all the same, and its first write tries
    /// again.
    pub fn recover(&mut self, read_only: bool) -> Result<()> {
        match self.read_files(read_only) {
            Err(error)
                if !read_only && (error.is_out_of_space() || self.volume().pager().is_halted()) =>
            {
                self.read_files(true)
            }
            recovered => recovered,
        }?;
        self.volume().publish();
        self.churn.last_commit = self.trees().base.commit;
        Ok(())
    }

    /// Recovers from a process that died with the write lock, or whose writes failed.
    #[cold]
    pub fn take_over(&mut self) -> Result<()> {
        self.read_files(false)?;
        self.publish();
        self.make_writable()?;
        self.volume().publish();
        self.publisher.note_recovered();
        Ok(())
    }

    fn read_files(&mut self, read_only: bool) -> Result<()> {
        self.or_lose_track(|committer| {
            let Updates { directory, log } = committer.volume().read_files()?;
            directory.iter().try_for_each(|directory| committer.start_from(directory))?;
            if !read_only && committer.volume().was_left_prepared() {
                committer.volume().repair()?;
            }
            let Some(mut log) = log else { return Ok(()) };
            if read_only {
                committer.replay_in_memory(&mut log)?;
                committer.volume().note_leftover(&log);
                return Ok(());
            }
            committer.volume().repair()?;
            committer.replay(&mut log)?;
            // Even an empty log is followed by a checkpoint: what it held may still reach the disk.
            committer.checkpoint(Durability::Full)
        })
    }

    /// Whether it must catch up even if the other processes have published nothing new.
    #[inline]
    pub fn is_lost(&self) -> bool {
        self.trees().volume.is_lost()
    }

    /// Replays what the other processes have committed, and publishes it to this one's readers.
    #[cold]
    pub fn follow(&mut self, coordinator: &Coordinator) -> Result<()> {
        let sequence = self.or_lose_track(|committer| {
            let (sequence, Updates { directory, log }) = committer.volume().follow()?;
            directory.iter().try_for_each(|directory| committer.start_from(directory))?;
            log.into_iter().try_for_each(|mut log| committer.replay_in_memory(&mut log))?;
            Ok(sequence)
        })?;
        self.publish();
        coordinator.note_followed(sequence);
        Ok(())
    }

    fn or_lose_track<T>(&mut self, work: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let outcome = work(self);
        if outcome.is_err() {
            self.volume().lose_track();
        }
        self.workspace.reset(CommitOutcome::of(outcome.is_ok()));
        outcome
    }

    /// Makes the volume's checkpoint the base. What is known of the trees' workloads stays.
    fn start_from(&mut self, directory: &[u8]) -> Result<()> {
        let WorkingTrees { volume, base, version, .. } = self.trees_mut();
        let (checkpoint, loader) = (volume.last_checkpoint().clone(), version.loader.clone());
        *version = Version::of_checkpoint(checkpoint, directory, loader)?;
        if version.meta[ERASURE_SLOT] != 0 {
            volume.coordinator().set_erasure_wanted(true);
        }
        // The version that a store starts with has never been used.
        if base.commit > 0 {
            version.keep_stats_of(base);
            for old in base.trees.iter().filter(|it| it.is_journal_wanted()) {
                if let Some(new) =
                    version.trees.get_mut(old.id().index()).filter(|it| !it.is_spatial())
                {
                    let keys = differing_keys(old, new);
                    keys.into_iter().for_each(|keys| {
                        triomphe::Arc::make_mut(&mut new.0).continue_journal(old, &keys)
                    });
                }
            }
        }
        self.trees_mut().advance_base();
        (self.is_unsaved, self.reshaped_bytes, self.file_pages) = (false, 0, 0);
        Ok(())
    }

    fn replay_in_memory(&mut self, log: &mut LogReader) -> Result<()> {
        let spill_policy = std::mem::replace(&mut self.trees_mut().spill_policy, SpillPolicy::Stay);
        let replayed = self.replay(log);
        self.trees_mut().spill_policy = spill_policy;
        if replayed.is_ok() && self.trees().version.commit > self.trees().base.commit {
            self.keep_in_memory();
        }
        replayed
    }

    fn replay(&mut self, log: &mut LogReader) -> Result<()> {
        self.workspace.redo.abandon();
        // The log does not say which commits were made under `secure_delete`.
        self.trees_mut().erases_fences = true;
        while let Some(commit) = log.next_commit()? {
            self.trees_mut().version.commit = commit.number;
            self.workspace.perform(commit.payload, || {
                Error::corrupt(format!("commit {} of the log is not well formed", commit.number))
            })?;
        }
        self.workspace.apply_all_deferred()
    }

    /// Readies the file for writing: repairs the superblocks, and saves what a crash left in the log.
    #[inline]
    pub fn make_writable(&mut self) -> Result<()> {
        self.volume().pager().check_writable()?;
        if self.volume().is_repaired() {
            return Ok(());
        }
        self.volume().repair()?;
        if self.volume().has_leftover() {
            self.checkpoint(Durability::Full)?;
            self.publish();
        }
        self.volume().publish();
        Ok(())
    }
}

/// The keys in which two versions of a tree differ, unless finding them would take long or fails.
fn differing_keys(old: &Tree, new: &Tree) -> Option<KeySet> {
    const MOST_KEYS: usize = 16_384;
    /// Changed nodes are shared with no checkpoint, so each must be compared.
    const MOST_CHANGED_BYTES: usize = 8 << 20;
    (old.0.changed_bytes() <= MOST_CHANGED_BYTES).then_some(())?;
    let (mut differences, mut keys) = (Differences::between(old, new), KeySet::default());
    for _ in 0..MOST_KEYS {
        match differences.next_difference().ok()? {
            Some(difference) => keys.add(difference.key),
            None => return Some(keys),
        }
    }
    None
}
