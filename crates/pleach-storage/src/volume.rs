//! The writer's side of a database: its space, its log and its checkpoints.
//!
//! The last checkpoint and the log are the whole durable state. A transaction either appends to the
//! log and leaves its nodes in memory, or writes its nodes and makes a checkpoint.

use std::sync::Arc;

use crate::codec::MAX_VARINT_BYTES;
use crate::error::{Error, Result};
use crate::extent::{Extent, ExtentKind, Owner, PAGE_BYTES, pages_for};
use crate::file::FileSystem;
use crate::ledger::Ledger;
use crate::log::{self, LogReader, LogWriter};
use crate::manifest::Manifest;
use crate::pager::Pager;
use crate::space::{Lease, Placement, Retired, Space};
use crate::superblock::{Found, SUPERBLOCK_PAGES, Superblock};
use crate::writer::ExtentWriter;

/// While the database is open, a free tail is cut off only when it is more than one part in this
/// many of the file. A smaller one would soon be grown again.
const TAIL_SHARE: u64 = 2;

/// Work that can be done without leaves this many pages of the disk to the log.
const SPARE_PAGES: u64 = 256;

/// What a commit survives once it has returned.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Durability {
    /// A crash of the process. Nothing is synced, so a power cut may damage the database.
    Off,
    /// A crash of the process. A power cut leaves some prefix of the commits.
    Normal,
    /// A power cut too.
    Full,
}

/// Whether a database outlives its process.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Persistence {
    /// It does: it is locked, logged and synced.
    Lasting,
    /// It does not. The file is only somewhere to put what memory cannot hold.
    Transient,
}

/// A checkpoint, which stays readable for as long as this is held.
#[derive(Debug)]
pub struct Checkpoint {
    superblock: Superblock,
    free_pages: u64,
    lease: Lease,
}

impl Checkpoint {
    /// The number of the last commit that it holds.
    pub fn commit(&self) -> u64 {
        self.superblock.commit
    }

    /// How many pages of the file it accounts for.
    pub fn pages(&self) -> u64 {
        self.superblock.pages
    }

    /// How many of those are free.
    pub fn free_pages(&self) -> u64 {
        self.free_pages
    }

    /// The lease on its extents.
    pub fn lease(&self) -> &Lease {
        &self.lease
    }

    /// Where its manifest lies. A new database has none.
    pub fn manifest_extent(&self) -> Option<Extent> {
        self.superblock.manifest
    }

    /// Reads its manifest from the file.
    pub fn manifest(&self, pager: &Pager) -> Result<Manifest> {
        read_manifest(pager, &self.superblock)
    }
}

fn read_manifest(pager: &Pager, superblock: &Superblock) -> Result<Manifest> {
    match &superblock.manifest {
        Some(extent) => Manifest::read(pager, extent, superblock.pages),
        None => Ok(Manifest::default()),
    }
}

/// What must be put right in a file before anything else is written to it.
enum Repair {
    Create,
    Superblock(u64),
}

/// A database file that this process holds. There is one, and only the writer uses it.
pub struct Volume {
    files: Arc<dyn FileSystem>,
    pager: Arc<Pager>,
    persistence: Persistence,
    checkpoint: Arc<Checkpoint>,
    repair: Option<Repair>,
    /// Whether the last checkpoint is known to be on disk. One made with [`Durability::Off`], by this
    /// process or an earlier one, may not be.
    is_synced: bool,
    /// The last commit that needs neither the log nor a sync from this process.
    saved_commit: u64,
    space: Space,
    ledger: Ledger,
    /// Made by the first commit that needs it.
    log: Option<LogWriter>,
    request: Vec<u8>,
}

impl Volume {
    /// Locks the file and reads its newest checkpoint, whose directory is returned too. Nothing is
    /// written until [`Volume::repair`].
    pub fn open(
        files: Arc<dyn FileSystem>,
        pager: Arc<Pager>,
        persistence: Persistence,
    ) -> Result<(Self, Vec<u8>)> {
        pager.lock()?;
        let (superblock, repair) = match Superblock::read(&pager)? {
            Found::Nothing => {
                (Superblock::of_new_database(log::random_number()), Some(Repair::Create))
            }
            Found::Database { newest, stale_page } => (newest, stale_page.map(Repair::Superblock)),
        };
        let Manifest { directory, free } = read_manifest(&pager, &superblock)?;
        let mut space = Space::new(free, superblock.pages, superblock.generation);
        let checkpoint = Arc::new(Checkpoint {
            superblock,
            free_pages: space.free_pages(),
            lease: space.lease(),
        });
        let ledger = Ledger::starting_at(superblock.generation);
        let (log, request) = (None, Vec::new());
        Ok((
            Self {
                files,
                pager,
                persistence,
                checkpoint,
                repair,
                is_synced: false,
                saved_commit: superblock.commit,
                space,
                ledger,
                log,
                request,
            },
            directory,
        ))
    }

    /// The log that an earlier process left, if any. One beside a new file is of a deleted database.
    pub fn leftover_log(&self) -> Result<Option<LogReader>> {
        let path = log::path_beside(self.pager.path());
        match self.repair {
            Some(Repair::Create) => log::exists(&*self.files, &path).map(|_| None),
            _ => LogReader::open(&*self.files, path, &self.checkpoint.superblock),
        }
    }

    /// Gives the file two whole and equal superblocks, and a name that is on disk.
    pub fn repair(&mut self) -> Result<()> {
        self.pager.check_writable()?;
        if self.persistence == Persistence::Transient {
            return Ok(());
        }
        let superblock = self.checkpoint.superblock.encode();
        match self.repair {
            None => {}
            Some(Repair::Superblock(page)) => {
                // The superblock that was read may itself be only in the system's cache.
                self.sync()?;
                self.pager.write(page, &superblock)?;
                self.sync()?;
            }
            Some(Repair::Create) => {
                if self.remove_log()? {
                    self.sync_directory()?;
                }
                // One request each, so that no single lost write leaves the file looking empty.
                (0..SUPERBLOCK_PAGES).try_for_each(|page| self.pager.write(page, &superblock))?;
                self.sync()?;
            }
        }
        self.repair = None;
        // Until the first checkpoint, nothing shows that the file's creator lived to do this.
        if self.checkpoint.superblock.manifest.is_none() && self.is_at_path()? {
            self.sync_directory()?;
        }
        Ok(())
    }

    fn sync(&mut self) -> Result<()> {
        self.pager.sync()?;
        (self.is_synced, self.saved_commit) = (true, self.checkpoint.commit());
        Ok(())
    }

    fn sync_directory(&self) -> Result<()> {
        let path = self.pager.path();
        self.pager.guard("sync the directory of", path, || self.files.sync_entry(path))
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
        Ok(self.log.is_some() || self.is_at_path()?)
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

    /// Makes sure of the disk space for `pages` of new extents, for work that can be done without.
    /// Gives `false` if the disk refuses, which halts nothing.
    pub fn make_room(&mut self, pages: u64) -> Result<bool> {
        self.pager.try_grow(self.space.end() + pages, SPARE_PAGES)
    }

    /// Starts a new generation of extents for the open transaction.
    pub fn write_extents(&mut self, placement: Placement) -> ExtentWriter<'_> {
        ExtentWriter::new(
            &self.pager,
            &mut self.space,
            &mut self.ledger,
            &mut self.request,
            placement,
        )
    }

    /// Ends the open transaction by undoing it. After a commit this does nothing.
    pub fn roll_back(&mut self) {
        self.ledger.roll_back(&mut self.space);
    }

    /// Commits a transaction that has not spilled, and that nothing needs to replay.
    pub fn commit_in_memory(&mut self) {
        self.ledger.commit(&mut self.space);
    }

    /// Commits a transaction that has not spilled, by logging `payload`. See [`Volume::can_log`].
    pub fn commit_to_log(
        &mut self,
        commit: u64,
        payload: &[u8],
        durability: Durability,
    ) -> Result<()> {
        if !self.is_synced && durability != Durability::Off {
            self.sync()?;
        }
        let log = match &mut self.log {
            Some(log) => log,
            absent => {
                let log = absent.insert(LogWriter::create(&*self.files, &self.pager)?);
                log.restart(&self.pager, &self.checkpoint.superblock)?;
                log
            }
        };
        log.append(&*self.files, &self.pager, (commit, payload), durability)?;
        self.commit_in_memory();
        Ok(())
    }

    /// Commits by a checkpoint. Every node that `directory` reaches has been written, the last of
    /// them through the newest [`Volume::write_extents`].
    pub fn commit_by_checkpoint(
        &mut self,
        commit: u64,
        directory: &[u8],
        durability: Durability,
    ) -> Result<()> {
        self.ledger.commit(&mut self.space);
        let previous = self.checkpoint.superblock;
        if let Some(manifest) = previous.manifest {
            let born = self.checkpoint.lease.generation();
            self.space.retire(Retired { run: manifest.run(), born, last_seen: born });
        }
        let (manifest, pages, free_pages) = self.write_manifest(directory)?;
        let generation = self.space.newest();
        let superblock =
            Superblock { generation, commit, pages, manifest: Some(manifest), ..previous };
        if self.persistence == Persistence::Lasting {
            self.write_superblocks(&superblock, durability)?;
            self.is_synced = durability != Durability::Off;
            if self.is_synced {
                self.saved_commit = commit;
            }
        }
        self.checkpoint =
            Arc::new(Checkpoint { superblock, free_pages, lease: self.space.lease() });
        // The commit stands whatever fails from here on. The pager keeps a failure for the next write.
        if let Some(log) = &mut self.log {
            log.restart(&self.pager, &superblock).ok();
        }
        Ok(())
    }

    /// Returns the manifest's extent, and how many pages the checkpoint has in all and free.
    fn write_manifest(&mut self, directory: &[u8]) -> Result<(Extent, u64, u64)> {
        let mut unused = self.space.unused();
        // Taking the manifest's own pages may cut one run in two, and lengthen the count of runs.
        let most_bytes = Manifest::encode(directory, &unused).len() + 3 * MAX_VARINT_BYTES;
        let run = self.space.allocate(pages_for(most_bytes) as u64, Placement::Lowest);
        unused.remove(run);
        let pages = unused.trim(self.space.end());
        let mut bytes = Manifest::encode(directory, &unused);
        bytes.resize(run.pages() as usize * PAGE_BYTES, 0);
        let extent = Extent::seal(
            &mut bytes,
            run.start,
            self.space.newest(),
            Owner::NOBODY,
            ExtentKind::Manifest,
        );
        self.pager.write(run.start, &bytes)?;
        Ok((extent, pages, unused.pages()))
    }

    fn write_superblocks(&self, superblock: &Superblock, durability: Durability) -> Result<()> {
        let sync = || if durability == Durability::Off { Ok(()) } else { self.pager.sync() };
        let bytes = superblock.encode();
        sync()?;
        self.pager.write(0, &bytes)?;
        sync()?;
        // The first superblock has decided the matter. The pager keeps a failure for the next write.
        self.pager.write(1, &bytes).ok();
        Ok(())
    }

    /// Gives the file's free tail back to the system, if it is large.
    pub fn trim(&mut self) -> Result<()> {
        let (needed, _) = self.occupancy();
        let present = self.pager.size()? / PAGE_BYTES as u64;
        if present.saturating_sub(needed) > present / TAIL_SHARE {
            self.pager.truncate(needed)
        } else {
            Ok(())
        }
    }

    /// Gives back the free tail, however short.
    pub fn cut_tail(&mut self) -> Result<()> {
        let (needed, _) = self.occupancy();
        if self.pager.size()? > needed * PAGE_BYTES as u64 {
            self.pager.truncate(needed)?;
        }
        Ok(())
    }

    /// Deletes the log, all of whose commits must be in the last checkpoint, and the free tail.
    pub fn leave_one_file(&mut self) -> Result<()> {
        self.log = None;
        if self.pager.counters().writes > 0 {
            self.sync()?;
        }
        self.cut_tail()?;
        match self.remove_log() {
            // Somebody's file has taken the name of a log that was never made. It stays.
            Err(Error::NotALog(_)) => Ok(()),
            removed => removed.map(drop),
        }
    }
}

impl Drop for Volume {
    fn drop(&mut self) {
        // Snapshots may keep the file open. If this fails, the lock goes when they do.
        self.pager.unlock().ok();
    }
}
