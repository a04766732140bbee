//! The writer's side of a database: its space, its log and its checkpoints.
//!
//! The last checkpoint and the log are the whole durable state. A transaction either appends to the
//! log and leaves its nodes in memory, or writes its nodes and makes a checkpoint. Each process has
//! a volume, and only the one with the write lock changes the files.

mod checkpoint;
mod erase;
mod recovery;
mod snapshots;

use std::sync::Arc;

pub use checkpoint::Checkpoint;
pub use recovery::Updates;

use crate::error::{Error, Result};
use crate::extent::{Generation, PAGE_BYTES, SUPERBLOCK_PAGES};
use crate::file::{FileSystem, TemporaryFileSystem};
use crate::interprocess::{Coordinator, PublishedState};
use crate::log::{self, Durability, LogFile, LogMark, LogWriter};
use crate::pager::Pager;
use crate::runs::RunMap;
use crate::space::{
    Allocator, ExtentWriter, Lease, LeaseScope, Leases, Ledger, Placement, Submission,
};
use crate::superblock::Superblock;
use checkpoint::Staged;
use snapshots::SnapshotEdit;

/// While the database is open, a free tail is cut off only when it is more than one part in this
/// many of the file. A smaller one would soon be grown again.
const TAIL_SHARE: u64 = 2;

/// Work that can be done without leaves this many pages of the disk to the log.
const SPARE_PAGES: u64 = 256;

/// Whether a database outlives its process.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Persistence {
    /// It does: it is locked, logged and synced.
    Lasting,
    /// It does not. The file is only somewhere to put what memory cannot hold.
    Transient,
}

/// The log as it stood after one commit, which other processes have not been told of.
pub struct Appended {
    log: Arc<LogFile>,
    mark: LogMark,
    published_state: PublishedState,
}

impl Appended {
    /// Makes that commit and all before it survive a power cut. Others may append meanwhile.
    pub fn sync(&self) -> Result<()> {
        self.log.sync(self.mark.end)
    }

    /// Publishes them to the other processes. This one must still have the write lock.
    #[inline]
    pub fn publish(&self, coordinator: &Coordinator) {
        coordinator.publish(&PublishedState {
            log: Some(self.log.with_syncs(self.mark)),
            ..self.published_state
        });
    }
}

/// A database file as one process knows it.
pub struct Volume {
    files: Arc<dyn FileSystem>,
    pager: Arc<Pager>,
    coordinator: Arc<Coordinator>,
    persistence: Persistence,
    checkpoint: Arc<Checkpoint>,
    /// Holds the checkpoint of the last published state, while that may be an older one.
    published_lease: Option<Lease>,
    is_repaired: bool,
    /// Whether the last checkpoint is known to be on disk. One made with [`Durability::Off`], by
    /// this process or an earlier one, may not be.
    is_synced: bool,
    /// Whether the fields may disagree with each other, or with the caller's trees.
    is_lost: bool,
    /// The last commit that needs neither the log nor a sync from this process.
    saved_commit: u64,
    space: Allocator,
    ledger: Ledger,
    /// Made by the first commit that needs it.
    log: Option<LogWriter>,
    /// A log from before a crash, which is never appended to.
    leftover: Option<LogMark>,
    /// The open transaction's checkpoint, while it waits for a decision.
    prepared: Option<Staged>,
    /// What the open transaction has done to the stored snapshots.
    snapshot_edit: Option<Box<SnapshotEdit>>,
    /// Whether the files, when they were read, had a prepared superblock.
    was_left_prepared: bool,
    request: Vec<u8>,
}

impl Volume {
    /// A volume that takes the database for a new one until [`Volume::read_files`] or
    /// [`Volume::follow`].
    pub fn new(
        files: Arc<dyn FileSystem>,
        pager: Arc<Pager>,
        coordinator: Arc<Coordinator>,
        persistence: Persistence,
    ) -> Self {
        let scope = if coordinator.is_shared() {
            LeaseScope::Shared(coordinator.clone())
        } else {
            LeaseScope::Private
        };
        let mut space = Allocator::new(Leases::on(scope), SUPERBLOCK_PAGES, Generation(0));
        let (superblock, lease) = (Superblock::of_new_database(0), space.lease(Generation(0)));
        let checkpoint =
            Arc::new(Checkpoint::new(superblock, &RunMap::default(), Arc::default(), lease));
        Self::with_space((files, pager, coordinator), persistence, checkpoint, space)
    }

    /// A volume for changes to `checkpoint` of the database in `pager` that are made without the
    /// write lock. It spills to one of the `temporary` files, and can only roll back.
    pub fn scratch(
        pager: &Pager,
        coordinator: Arc<Coordinator>,
        checkpoint: Arc<Checkpoint>,
        temporary: &TemporaryFileSystem,
    ) -> Self {
        let (scratch, generation) = pager.scratch_files().add(temporary.create());
        let leases = Leases::on(LeaseScope::ScratchFile(scratch.clone(), checkpoint.lease.clone()));
        let space = Allocator::new(leases, scratch.first_page(), generation);
        let place = (Arc::new(temporary.clone()) as _, scratch, coordinator);
        Self::with_space(place, Persistence::Transient, checkpoint, space)
    }

    fn with_space(
        (files, pager, coordinator): (Arc<dyn FileSystem>, Arc<Pager>, Arc<Coordinator>),
        persistence: Persistence,
        checkpoint: Arc<Checkpoint>,
        space: Allocator,
    ) -> Self {
        Self {
            files,
            pager,
            coordinator,
            persistence,
            checkpoint,
            published_lease: None,
            is_repaired: false,
            is_synced: false,
            is_lost: false,
            saved_commit: 0,
            ledger: Ledger::starting_at(space.newest()),
            space,
            log: None,
            leftover: None,
            prepared: None,
            snapshot_edit: None,
            was_left_prepared: false,
            request: Vec::new(),
        }
    }

    /// The processes that have the file open.
    #[inline]
    pub fn coordinator(&self) -> &Coordinator {
        &self.coordinator
    }

    /// The file that it writes.
    #[inline]
    pub fn pager(&self) -> &Pager {
        &self.pager
    }

    #[inline]
    fn log_mark(&self) -> Option<LogMark> {
        self.log.as_ref().map(LogWriter::mark).or(self.leftover)
    }

    #[inline]
    fn published_state(&self) -> PublishedState {
        PublishedState {
            superblock: self.checkpoint.superblock,
            log: self.log_mark(),
            is_synced: self.is_synced,
            is_repaired: self.is_repaired(),
        }
    }

    /// Publishes the checkpoint and the end of the log to the other processes. No commit may be
    /// waiting for a sync.
    pub fn publish(&mut self) {
        self.coordinator.publish(&self.published_state());
        self.coordinator.set_prepared(false);
        (self.is_lost, self.published_lease) = (false, None);
    }

    fn sync(&mut self) -> Result<()> {
        self.pager.sync()?;
        (self.is_synced, self.saved_commit) = (true, self.checkpoint.commit());
        Ok(())
    }

    /// Once the file has left its path, the name of the log may be another database's.
    fn is_at_path(&self) -> Result<bool> {
        self.pager.is_at_path(&*self.files)
    }

    /// Returns whether there was a log to remove.
    fn remove_log(&self) -> Result<bool> {
        Ok(self.is_at_path()? && log::remove(&*self.files, &self.pager)?)
    }

    /// Whether there is a log, or a place to make one. If not, only a checkpoint can commit.
    #[inline]
    pub fn can_log(&self) -> Result<bool> {
        Ok(self.log.is_some() || (self.is_at_path()? && log::make_way(&*self.files, &self.pager)?))
    }

    /// The last commit that the file holds without its log, and that this process need not sync.
    pub fn saved_commit(&self) -> u64 {
        self.saved_commit
    }

    /// The newest checkpoint.
    pub fn last_checkpoint(&self) -> &Arc<Checkpoint> {
        &self.checkpoint
    }

    /// The open transaction's account of pages.
    pub fn ledger(&mut self) -> &mut Ledger {
        &mut self.ledger
    }

    /// Whether commits are logged.
    pub fn is_logged(&self) -> bool {
        self.persistence == Persistence::Lasting
    }

    /// How many bytes have been logged since the last checkpoint.
    pub fn log_bytes(&self) -> u64 {
        self.log.as_ref().map_or(0, LogWriter::bytes)
    }

    /// How many pages the file needs, and how many of those are free.
    pub fn occupancy(&mut self) -> (u64, u64) {
        self.space.reclaim();
        (self.space.end(), self.space.free_pages())
    }

    /// The start of the first free run that has more than `pages` free pages before its end.
    pub fn page_after_free(&self, pages: u64) -> u64 {
        self.space.page_after_free(pages)
    }

    /// How many pages of the file the committed trees use.
    #[inline]
    pub fn pages_in_use(&self) -> u64 {
        self.space.pages_in_use()
    }

    /// The oldest generation that a reader in any process holds, if that is before the checkpoint.
    pub fn oldest_reader(&self) -> Option<Generation> {
        let checkpoint = self.checkpoint.superblock.generation;
        self.space.leases().held_anywhere().oldest().filter(|&oldest| oldest < checkpoint)
    }

    /// Whether somebody still reads extents that a transaction spilled and then rolled back. Other
    /// processes take those for free, until a checkpoint tells them otherwise.
    pub fn has_stray_readers(&self) -> bool {
        let checkpoint = self.checkpoint.superblock.generation;
        self.space.newest() > checkpoint
            && self.coordinator.is_shared()
            && self.space.leases().held_here().newest() > Some(checkpoint)
    }

    /// Makes sure of the disk space for `pages` of new extents, for work that can be done without.
    /// Gives `false` if the disk refuses, or the file would have more than `limit` pages.
    pub fn make_room(&mut self, pages: u64, limit: u64) -> Result<bool> {
        let end = self.space.end() + pages;
        Ok(end <= limit && self.pager.try_grow(end, SPARE_PAGES)?)
    }

    /// Starts a new generation of extents for the open transaction.
    pub fn write_extents(
        &mut self,
        placement: Placement,
        submission: Submission,
    ) -> ExtentWriter<'_> {
        ExtentWriter::new(
            &self.pager,
            &mut self.space,
            &mut self.ledger,
            &mut self.request,
            placement,
            submission,
        )
    }

    /// Ends the open transaction by undoing it. After a commit this does nothing.
    pub fn roll_back(&mut self) {
        if self.is_prepared() {
            self.abort_prepared();
        }
        self.snapshot_edit = None;
        self.ledger.roll_back(&mut self.space);
    }

    /// Commits a transaction that has not spilled, and that nothing needs to replay.
    pub fn commit_in_memory(&mut self) {
        self.ledger.retire_given_up(&mut self.space);
        self.ledger.start_afresh();
    }

    /// Commits a transaction that has not spilled, by logging `payload`. See [`Volume::can_log`].
    /// The caller syncs it if `durability` asks for that, and then publishes it.
    pub fn commit_to_log(
        &mut self,
        commit: u64,
        payload: &[u8],
        durability: Durability,
    ) -> Result<Appended> {
        if !self.is_synced && durability != Durability::Off {
            self.sync()?;
        }
        let log = match &mut self.log {
            Some(log) => log.append(commit, payload, durability).map(|()| log)?,
            absent => {
                // Other processes learn of a log by its first commit, and until then replace it.
                let mut log = LogWriter::create(&self.files, &self.pager)?;
                log.restart(&self.checkpoint.superblock);
                log.append(commit, payload, durability)?;
                absent.insert(log)
            }
        };
        let (log, mark) = (log.file().clone(), log.mark());
        self.commit_in_memory();
        Ok(Appended { log, mark, published_state: self.published_state() })
    }

    /// Makes every commit so far survive a power cut. It needs no write lock.
    pub fn sync_commits(&mut self) -> Result<()> {
        self.sync()?;
        self.log.iter().try_for_each(|log| log.file().sync(0))
    }

    /// Gives the file's free tail back to the system, if it is large. Returns the pages left.
    pub fn trim(&mut self) -> Result<u64> {
        self.cut_tail_beyond(|present| present / TAIL_SHARE)
    }

    /// Gives back the free tail, however short. Returns the pages left.
    pub fn cut_tail(&mut self) -> Result<u64> {
        self.cut_tail_beyond(|_| 0)
    }

    fn cut_tail_beyond(&mut self, allowed: impl FnOnce(u64) -> u64) -> Result<u64> {
        let (needed, _) = self.occupancy();
        let present = self.pager.size()?.div_ceil(PAGE_BYTES as u64);
        if present.saturating_sub(needed) <= allowed(present) {
            return Ok(present);
        }
        self.pager.truncate(needed).map(|()| needed)
    }

    /// Deletes the log, all of whose commits must be in the last checkpoint, and the free tail.
    pub fn leave_one_file(&mut self) -> Result<()> {
        self.log = None;
        if self.pager.counters().writes > 0 || self.saved_commit < self.checkpoint.commit() {
            self.sync()?;
        }
        self.publish();
        self.cut_tail()?;
        self.remove_own_log()
    }

    fn remove_own_log(&self) -> Result<()> {
        match self.remove_log() {
            // Somebody's file has taken the name of a log that was never made. It stays.
            Err(Error::NotALog(_)) => Ok(()),
            removed => removed.map(drop),
        }
    }
}

impl Drop for Volume {
    fn drop(&mut self) {
        if self.is_logged() && self.pager.sharing().is_none() {
            // Snapshots may keep the file open. If this fails, the lock goes when they do.
            self.pager.unlock().ok();
        }
    }
}
