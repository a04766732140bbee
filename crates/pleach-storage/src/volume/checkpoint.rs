//! Checkpoints: states of the database that the file holds without its log.

use std::sync::Arc;

use super::{Persistence, Volume};
use crate::codec::MAX_VARINT_BYTES;
use crate::decision::{Decision, Member};
use crate::error::Result;
use crate::extent::{Extent, ExtentKind, Owner, PAGE_BYTES, pages_for};
use crate::features::Features;
use crate::log::Durability;
use crate::manifest::Manifest;
use crate::pager::Pager;
use crate::runs::{PageRun, RunMap};
use crate::snapshots::SnapshotList;
use crate::space::{Lease, Ledger, Placement, Retired, SpaceMark};
use crate::superblock::{PREPARED_PAGE, Prepared, Superblock};

/// A checkpoint, which stays readable for as long as this is held.
#[derive(Debug)]
pub struct Checkpoint {
    pub(super) superblock: Superblock,
    free_pages: u64,
    kept_pages: u64,
    snapshots: Arc<SnapshotList>,
    pub(super) lease: Lease,
}

/// A checkpoint that is written, and has not yet become the volume's.
pub(super) struct Staged {
    superblock: Superblock,
    /// The pages that its trees do not use.
    unused: RunMap,
    before: SpaceMark,
}

impl Checkpoint {
    pub(super) fn new(
        superblock: Superblock,
        unused: &RunMap,
        snapshots: Arc<SnapshotList>,
        lease: Lease,
    ) -> Self {
        let free_pages = match snapshots.all() {
            [] => unused.pages(),
            _ => unused.without(snapshots.uses()).pages(),
        };
        Self { superblock, free_pages, kept_pages: unused.pages() - free_pages, snapshots, lease }
    }

    /// The number of the last commit that it holds.
    pub fn commit(&self) -> u64 {
        self.superblock.commit
    }

    /// The flags that its superblock has.
    #[inline]
    pub fn features(&self) -> Features {
        self.superblock.features
    }

    /// How many pages of the file it accounts for.
    pub fn pages(&self) -> u64 {
        self.superblock.pages
    }

    /// How many of those are free.
    pub fn free_pages(&self) -> u64 {
        self.free_pages
    }

    /// How many only stored snapshots use.
    pub fn kept_pages(&self) -> u64 {
        self.kept_pages
    }

    /// The stored snapshots, which stay readable for as long as it does.
    #[inline]
    pub fn snapshots(&self) -> &SnapshotList {
        &self.snapshots
    }

    /// The extents that it uses beside those of trees: its manifest, and the records of snapshots.
    pub fn own_extents(&self) -> impl Iterator<Item = &Extent> {
        self.superblock.manifest.iter().chain(self.snapshots.all().iter().map(|it| it.record()))
    }

    /// The lease on its extents.
    pub fn lease(&self) -> &Lease {
        &self.lease
    }

    /// Where its manifest lies. A new database has none.
    pub fn manifest_extent(&self) -> Option<Extent> {
        self.superblock.manifest
    }

    /// The page of a superblock that is damaged while its twin is whole.
    pub fn damaged_superblock(&self, pager: &Pager) -> Result<Option<u64>> {
        // Until the first checkpoint, a crash may have left only one.
        if self.superblock.manifest.is_none() {
            return Ok(None);
        }
        // A second look tells damage from a write that another process is making.
        let is_whole = |page| {
            let look = || -> Result<bool> {
                Ok(Superblock::at(pager, page)?.is_some()
                    || (page == PREPARED_PAGE && Prepared::read(pager)?.is_some()))
            };
            Ok(look()? || look()?)
        };
        let whole: [Result<bool>; 2] = [0, 1].map(is_whole);
        Ok(match whole {
            [Err(error), _] | [_, Err(error)] => return Err(error),
            [Ok(first), Ok(second)] => (first != second).then_some(first.into()),
        })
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

impl Volume {
    /// Goes over to the checkpoint that `superblock` names, and returns its directory.
    pub(super) fn load(&mut self, superblock: Superblock) -> Result<Vec<u8>> {
        let lease = self.space.lease(superblock.generation);
        let Manifest { directory, free, mut held, snapshots } =
            read_manifest(&self.pager, &superblock)?;
        if held.iter().any(|retired| retired.run.end > superblock.pages) {
            // No reader can need what the file lacks, and new extents would go beyond it.
            let file_pages = self.pager.size()? / PAGE_BYTES as u64;
            held.retain(|retired| retired.run.end <= file_pages);
        }
        let snapshots = Arc::new(snapshots);
        self.checkpoint = Arc::new(Checkpoint::new(superblock, &free, snapshots.clone(), lease));
        self.space.restore((free, held), superblock.pages, superblock.generation);
        self.space.restore_snapshots(snapshots);
        self.ledger = Ledger::starting_at(self.space.newest());
        Ok(directory)
    }

    /// Commits by a checkpoint, and tells the other processes. Every node that `directory` reaches
    /// has been written, the last of them through the newest [`Volume::write_extents`]. After a
    /// failure the transaction is still open, to be rolled back.
    pub fn commit_by_checkpoint(
        &mut self,
        commit: u64,
        features: Features,
        directory: &[u8],
        durability: Durability,
    ) -> Result<()> {
        let staged = match self.prepared.take() {
            Some(prepared) => {
                // It has been decided. If its superblock cannot be written, recovery does that.
                let written = self.write_superblocks(&prepared.superblock, durability);
                written.unwrap_or_else(|error| self.pager.halt(error));
                prepared
            }
            None => self.stage(commit, features, directory, |volume, superblock| {
                volume.sync_unless_off(durability)?;
                volume.write_superblocks(superblock, durability)
            })?,
        };
        let Staged { superblock, unused, .. } = staged;
        self.ledger.start_afresh();
        let lease = self.space.lease(superblock.generation);
        let checkpoint =
            Checkpoint::new(superblock, &unused, self.space.snapshots().clone(), lease);
        (self.checkpoint, self.leftover, self.snapshot_edit) = (Arc::new(checkpoint), None, None);
        self.log.iter_mut().for_each(|log| log.restart(&superblock));
        // Others must know of it before the log that they may be reading is written over.
        self.publish();
        // The commit stands whatever fails from here on. The first record brings the header again.
        self.log.iter().for_each(|log| drop(log.write_header()));
        Ok(())
    }

    /// The first phase of a commit to several files: like [`Volume::commit_by_checkpoint`], but the
    /// checkpoint counts only once `decision` is recorded. That call then ends the commit, and cannot fail.
    pub fn prepare_checkpoint(
        &mut self,
        commit: u64,
        features: Features,
        directory: &[u8],
        (decision, durability): (&Decision, Durability),
    ) -> Result<()> {
        if !self.is_synced && durability != Durability::Off {
            // The first superblock is about to be the only one of the last checkpoint.
            self.sync()?;
        }
        let staged = self.stage(commit, features, directory, |volume, superblock| {
            let page = Prepared::encode(superblock, decision.path())?;
            volume.pager.write(PREPARED_PAGE, &page).inspect_err(|_| volume.restore_twin())?;
            volume.sync_unless_off(durability)
        })?;
        self.prepared = Some(staged);
        // The state is the same, but its new number makes the readers of other processes look.
        self.coordinator.set_prepared(true);
        self.coordinator.publish(&self.published_state());
        Ok(())
    }

    /// Whether the open transaction is past [`Volume::prepare_checkpoint`].
    pub fn is_prepared(&self) -> bool {
        self.prepared.is_some()
    }

    /// This database, as one of a commit to several.
    pub fn as_member(&self) -> Member {
        let database = self.checkpoint.superblock.database;
        Member { files: self.files.clone(), pager: self.pager.clone(), database }
    }

    /// Takes back a prepared checkpoint that was not decided.
    #[cold]
    pub(super) fn abort_prepared(&mut self) {
        if let Some(staged) = self.prepared.take() {
            self.space.return_to(staged.before);
            self.restore_twin();
            // With writes halted it may have been decided after all, which recovery finds out.
            self.coordinator.set_prepared(self.pager.is_halted());
        }
    }

    /// If this fails, the next checkpoint or open mends the page.
    fn restore_twin(&self) {
        self.pager.write(PREPARED_PAGE, &self.checkpoint.superblock.encode()).ok();
    }

    /// Writes the manifest of a new checkpoint, and has `write` store its superblock.
    fn stage(
        &mut self,
        commit: u64,
        features: Features,
        directory: &[u8],
        write: impl FnOnce(&mut Self, &Superblock) -> Result<()>,
    ) -> Result<Staged> {
        let (previous, generation) = (self.checkpoint.superblock, self.space.newest());
        let before = self.space.mark(self.snapshot_edit.is_some());
        self.snapshot_edit.iter().for_each(|edit| self.space.revive(&edit.revived));
        self.ledger.retire_given_up(&mut self.space);
        if let Some(edit) = &self.snapshot_edit {
            self.space.change_snapshots(Arc::new(edit.list.clone()));
        }
        if let Some(manifest) = previous.manifest {
            let born = previous.generation;
            self.space.retire(Retired { run: manifest.run(), born, last_seen: born });
        }
        let written = self.write_manifest(directory).and_then(|(manifest, pages, unused)| {
            let manifest = Some(manifest);
            let superblock =
                Superblock { features, generation, commit, pages, manifest, ..previous };
            write(self, &superblock).map(|()| (superblock, unused))
        });
        match written {
            Ok((superblock, unused)) => Ok(Staged { superblock, unused, before }),
            Err(error) => {
                self.space.return_to(before);
                Err(error)
            }
        }
    }

    fn sync_unless_off(&self, durability: Durability) -> Result<()> {
        let is_wanted = durability != Durability::Off && self.persistence == Persistence::Lasting;
        if is_wanted { self.pager.sync() } else { Ok(()) }
    }

    /// Returns the manifest's extent, how many pages the checkpoint has, and those that it does not use.
    fn write_manifest(&mut self, directory: &[u8]) -> Result<(Extent, u64, RunMap)> {
        let (mut unused, snapshots) = (self.space.unused(), self.space.snapshots().clone());
        // Taking the manifest's own pages may cut one run in two, and lengthen the count of runs.
        let most_bytes = Manifest::encode(directory, &unused, self.space.retired(), &snapshots)
            .len()
            + 3 * MAX_VARINT_BYTES;
        let run = self.space.allocate(pages_for(most_bytes) as u64, Placement::Lowest);
        self.ledger.record_write(Owner::NOBODY, run);
        unused.remove(run);
        let tail = unused.trim(self.space.end());
        let pages = tail.max(snapshots.uses().end());
        if tail < pages {
            unused.insert(PageRun { start: tail, end: pages }, ());
        }
        let mut bytes = Manifest::encode(directory, &unused, self.space.retired(), &snapshots);
        bytes.resize(run.pages() as usize * PAGE_BYTES, 0);
        let (generation, kind) = (self.space.newest(), ExtentKind::Manifest);
        let extent = Extent::seal(&mut bytes, run.start, generation, Owner::NOBODY, kind);
        self.pager.write(run.start, &bytes)?;
        Ok((extent, pages, unused))
    }

    fn write_superblocks(&mut self, superblock: &Superblock, durability: Durability) -> Result<()> {
        if self.persistence == Persistence::Transient {
            return Ok(());
        }
        let bytes = superblock.encode();
        self.pager.write(0, &bytes).inspect_err(|error| {
            // Writes can go on after a full disk only if the checkpoint has surely not taken effect.
            let found = Superblock::at(&self.pager, 0);
            if !matches!(found, Ok(Some(Ok(found))) if found != *superblock) {
                self.pager.halt(error.clone());
            }
        })?;
        self.sync_unless_off(durability)?;
        // The first superblock has decided the matter. The next checkpoint or open mends its twin.
        self.pager.write(1, &bytes).ok();
        self.is_synced = durability != Durability::Off;
        if self.is_synced {
            self.saved_commit = superblock.commit;
        }
        Ok(())
    }
}
