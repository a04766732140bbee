//! The writer's side of a database: its space, its log and its checkpoints.
//!
//! The last checkpoint and the log are the whole durable state. A transaction either appends to the
//! log and leaves its nodes in memory, or writes its nodes and makes a checkpoint.

use std::io;
use std::sync::Arc;

use crate::codec::MAX_VARINT_BYTES;
use crate::error::Result;
use crate::extent::{Extent, ExtentKind, Owner, PAGE_BYTES, pages_for};
use crate::file::FileSystem;
use crate::ledger::Ledger;
use crate::log::{self, LogReader, LogWriter};
use crate::manifest::Manifest;
use crate::pager::Pager;
use crate::space::{Lease, Placement, Retired, Space};
use crate::superblock::{Found, Superblock};
use crate::writer::ExtentWriter;

/// While the database is open, a free tail is cut off only when it is more than one part in this
/// many of the file. A smaller one would soon be grown again.
const TAIL_SHARE: u64 = 2;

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
        if matches!(self.repair, Some(Repair::Create)) {
            return Ok(None);
        }
        LogReader::open(
            &*self.files,
            log::path_beside(self.pager.path()),
            &self.checkpoint.superblock,
        )
    }

    /// Gives the file two whole and equal superblocks.
    pub fn repair(&mut self) -> Result<()> {
        self.pager.check_writable()?;
        if self.persistence == Persistence::Transient {
            return Ok(());
        }
        let superblock = self.checkpoint.superblock.encode();
        let path = self.pager.path().clone();
        match self.repair.take() {
            None => Ok(()),
            Some(Repair::Superblock(page)) => {
                // The superblock that was read may itself be only in the system's cache.
                self.pager.sync()?;
                self.pager.write(page, &superblock)?;
                self.pager.sync()
            }
            Some(Repair::Create) => {
                let sync_entry = || {
                    self.pager
                        .guard("sync the directory of", &path, || self.files.sync_entry(&path))
                };
                if self.remove_log_file()? {
                    sync_entry()?;
                }
                self.pager.write(0, &superblock.repeat(2))?;
                self.pager.sync()?;
                self.is_synced = true;
                sync_entry()
            }
        }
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

    /// Commits a transaction that has not spilled, by logging `payload`.
    pub fn commit_to_log(
        &mut self,
        commit: u64,
        payload: &[u8],
        durability: Durability,
    ) -> Result<()> {
        if !self.is_synced && durability != Durability::Off {
            self.pager.sync()?;
            self.is_synced = true;
        }
        let log = match &mut self.log {
            Some(log) => log,
            absent => {
                let Superblock { database, generation, .. } = self.checkpoint.superblock;
                let log = absent.insert(LogWriter::create(&*self.files, &self.pager)?);
                log.restart(&self.pager, database, generation)?;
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
        }
        self.checkpoint =
            Arc::new(Checkpoint { superblock, free_pages, lease: self.space.lease() });
        // The commit stands whatever fails from here on. The pager keeps a failure for the next write.
        if let Some(log) = &mut self.log {
            log.restart(&self.pager, superblock.database, generation).ok();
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

    /// Deletes the log, all of whose commits must be in the last checkpoint, and the free tail.
    pub fn leave_one_file(&mut self) -> Result<()> {
        self.log = None;
        let (needed, _) = self.occupancy();
        if self.pager.counters().writes > 0 {
            self.pager.sync()?;
        }
        if self.pager.size()? > needed * PAGE_BYTES as u64 {
            self.pager.truncate(needed)?;
        }
        self.remove_log_file().map(drop)
    }

    /// Returns whether there was one.
    fn remove_log_file(&self) -> Result<bool> {
        let path = log::path_beside(self.pager.path());
        self.pager.guard("remove", &path, || match self.files.remove(&path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(false),
            outcome => outcome.map(|()| true),
        })
    }
}

impl Drop for Volume {
    fn drop(&mut self) {
        // Snapshots may keep the file open. If this fails, the lock goes when they do.
        self.pager.unlock().ok();
    }
}
