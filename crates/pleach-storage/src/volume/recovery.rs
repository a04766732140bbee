//! Finds the database's current state: from its files after a crash or a clean close, and from the
//! published state while other processes have it open.

use super::Volume;
use crate::decision;
use crate::error::Result;
use crate::extent::SUPERBLOCK_PAGES;
use crate::interprocess::{PublishedState, StateNumber};
use crate::log::{self, LogReader, LogWriter};
use crate::superblock::{PREPARED_PAGE, Prepared, Superblock, SuperblockSearch};

/// What the caller must do to its trees to bring them up to date.
pub struct Updates {
    /// The directory of a checkpoint to start again from. It is empty in a new database.
    pub directory: Option<Vec<u8>>,
    /// The commits to replay then.
    pub log: Option<LogReader>,
}

impl Volume {
    /// Reads the newest checkpoint and the log beside it, whatever has been published. A log beside
    /// a new file is of a deleted database. Nothing is written until [`Volume::repair`].
    pub fn read_files(&mut self) -> Result<Updates> {
        (self.log, self.leftover, self.is_synced, self.is_repaired) = (None, None, false, false);
        // Others may be on their way to the checkpoint that was published last.
        self.published_lease = Some(self.space.lease(self.coordinator.newest_checkpoint()));
        let path = log::path_beside(self.pager.path());
        let (superblock, log) = match Superblock::read(&self.pager)? {
            SuperblockSearch::Nothing => {
                log::exists(&*self.files, &path)?;
                (Superblock::of_new_database(log::random_number()), None)
            }
            SuperblockSearch::Database { mut newest, stale_page } => {
                let prepared = self.prepared_at(stale_page)?;
                self.was_left_prepared = prepared.is_some();
                if let Some(prepared) =
                    prepared.filter(|it| it.superblock.generation > newest.generation)
                    && decision::find(&*self.files, &self.pager, &prepared)?.is_some()
                {
                    newest = prepared.superblock;
                }
                (newest, LogReader::open(&*self.files, path, &newest)?)
            }
        };
        self.saved_commit = superblock.commit;
        Ok(Updates { directory: Some(self.load(superblock)?), log })
    }

    /// Whether a crash has interrupted a commit to several files. [`Volume::repair`] ends the file's
    /// part in it.
    pub fn was_left_prepared(&self) -> bool {
        self.was_left_prepared
    }

    fn prepared_at(&self, stale_page: Option<u64>) -> Result<Option<Prepared>> {
        if stale_page == Some(PREPARED_PAGE) { Prepared::read(&self.pager) } else { Ok(None) }
    }

    /// Takes note of how far the log from [`Volume::read_files`] could be replayed.
    pub fn note_leftover(&mut self, log: &LogReader) {
        self.leftover = Some(log.mark(log::random_number().max(1)));
    }

    /// Whether a log from before a crash lies beside the file. Even if it is empty, a checkpoint
    /// must come before the next commit: what it held may still reach the disk.
    pub fn has_leftover(&self) -> bool {
        self.leftover.is_some()
    }

    /// Makes the next [`Volume::follow`] start again from the checkpoint.
    pub fn lose_track(&mut self) {
        self.is_lost = true;
    }

    /// Whether the trees must be brought up to date even though nothing has been published.
    #[inline]
    pub fn is_lost(&self) -> bool {
        self.is_lost
    }

    /// Goes on to the newest published state. It waits for nobody: if the writer makes a checkpoint
    /// meanwhile, what was read may have been written over, and it starts again.
    pub fn follow(&mut self) -> Result<(StateNumber, Updates)> {
        loop {
            let (sequence, published_state) = self.coordinator.published_state();
            let updates = self.adopt_state(&published_state);
            let (latest, now) = self.coordinator.published_state();
            let is_overtaken = now.superblock != published_state.superblock;
            self.is_lost = is_overtaken || updates.is_err();
            if !is_overtaken && (updates.is_ok() || latest == sequence) {
                return Ok((sequence, updates?));
            }
        }
    }

    fn adopt_state(&mut self, published_state: &PublishedState) -> Result<Updates> {
        let PublishedState { superblock, log: mark, is_synced, is_repaired } = *published_state;
        let starts_again = self.is_lost || superblock != self.checkpoint.superblock;
        let known = self.log_mark().filter(|_| !starts_again);
        let directory = starts_again.then(|| self.load(superblock)).transpose()?;
        (self.is_synced, self.is_repaired) = (is_synced, is_repaired);
        if is_synced {
            self.saved_commit = superblock.commit;
        }
        self.leftover = mark.filter(|_| !is_repaired);
        let open = self.log.take();
        let Some(mark) = mark else { return Ok(Updates { directory, log: None }) };
        let mut log = match open.filter(|log| log.mark().file == mark.file) {
            Some(log) => log,
            None => LogWriter::open(&self.files, &self.pager, mark.file)?,
        };
        let commits = log.adopt(&superblock, known, mark)?;
        self.log = is_repaired.then_some(log);
        Ok(Updates { directory, log: Some(commits) })
    }

    /// Whether, since the files were read, some process has called [`Volume::repair`] and has saved
    /// any log that was left.
    #[inline]
    pub fn is_repaired(&self) -> bool {
        self.is_repaired && self.leftover.is_none()
    }

    /// Gives the file two whole and equal superblocks, and a name that is on disk.
    pub fn repair(&mut self) -> Result<()> {
        self.pager.check_writable()?;
        if self.is_logged() {
            self.repair_superblocks()?;
            // Until the first checkpoint, nothing shows that the file's creator lived to do this.
            if self.checkpoint.superblock.manifest.is_none() && self.is_at_path()? {
                self.sync_directory()?;
            }
        }
        self.is_repaired = true;
        Ok(())
    }

    fn repair_superblocks(&mut self) -> Result<()> {
        let (superblock, mut decision) = (self.checkpoint.superblock.encode(), None);
        match Superblock::read(&self.pager)? {
            SuperblockSearch::Database { stale_page: None, .. } => return Ok(()),
            SuperblockSearch::Database { newest, stale_page: Some(page) } => {
                if let Some(prepared) = self.prepared_at(Some(page))? {
                    decision = decision::find(&*self.files, &self.pager, &prepared)?;
                }
                if let Some(path) = &decision {
                    // If a power cut took it away after all, the other members would abort.
                    self.pager.guard_sync("sync", path, || self.files.sync_entry(path))?;
                }
                if newest.generation < self.checkpoint.superblock.generation {
                    self.pager.sync()?;
                    self.pager.write(0, &superblock)?;
                }
                // The superblock that was read may itself be only in the system's cache.
                self.sync()?;
                self.pager.write(page, &superblock)?;
            }
            SuperblockSearch::Nothing => {
                if self.remove_log()? {
                    self.sync_directory()?;
                }
                // One request each, so that no single lost write leaves the file looking empty.
                let written =
                    (0..SUPERBLOCK_PAGES).try_for_each(|page| self.pager.write(page, &superblock));
                // A part of a superblock would not pass for a database, as an empty file does.
                written.inspect_err(|_| _ = self.pager.truncate(0))?;
            }
        }
        self.sync()?;
        decision.iter().for_each(|path| decision::forget_if_settled(&*self.files, path));
        Ok(())
    }

    fn sync_directory(&self) -> Result<()> {
        let path = self.pager.path();
        self.pager.guard_sync("sync the directory of", path, || self.files.sync_entry(path))
    }
}
