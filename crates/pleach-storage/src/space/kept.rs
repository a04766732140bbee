//! Keeps the pages of stored snapshots from being reused.
//!
//! A page that the trees give up is retired like any other. If a snapshot uses it, it then becomes
//! *kept* and not free. When its last snapshot is dropped it is retired again, this time for as long
//! as there is any older reader, since each of those may be reading that snapshot.

use std::sync::Arc;

use super::{Allocator, Retired};
use crate::extent::Generation;
use crate::runs::{PageRun, RunMap};
use crate::snapshots::SnapshotList;

/// The allocator as it was before a checkpoint that may fail. Nothing is reclaimed meanwhile.
pub(crate) enum SpaceMark {
    /// The checkpoint only retires runs, and there were so many.
    Retired(usize),
    /// It changes the snapshots.
    Snapshots(Box<(Vec<Retired>, RunMap, Arc<SnapshotList>)>),
}

impl Allocator {
    pub fn snapshots(&self) -> &Arc<SnapshotList> {
        &self.snapshots
    }

    /// Follows [`Allocator::restore`] with the snapshots of that checkpoint.
    pub fn restore_snapshots(&mut self, snapshots: Arc<SnapshotList>) {
        self.snapshots = snapshots;
        if self.snapshots.uses().pages() > 0 {
            std::mem::take(&mut self.free).iter().for_each(|(run, ())| self.release(run));
        }
    }

    /// Makes each page of a `run` that no reader needs either free or kept.
    pub(super) fn release(&mut self, run: PageRun) {
        for (part, uses) in self.snapshots.uses().parts_of(run) {
            if uses.is_some() { &mut self.kept } else { &mut self.free }.insert(part, ());
        }
    }

    pub fn mark(&self, changes_snapshots: bool) -> SpaceMark {
        let whole = || (self.retired.clone(), self.kept.clone(), self.snapshots.clone());
        match changes_snapshots {
            true => SpaceMark::Snapshots(Box::new(whole())),
            false => SpaceMark::Retired(self.retired.len()),
        }
    }

    pub fn return_to(&mut self, mark: SpaceMark) {
        match mark {
            SpaceMark::Retired(count) => self.retired.truncate(count),
            SpaceMark::Snapshots(whole) => (self.retired, self.kept, self.snapshots) = *whole,
        }
        self.retired_pages = self.retired.iter().map(|it| it.run.pages()).sum();
    }

    /// Puts the `pages` of a snapshot to use again.
    pub fn revive(&mut self, pages: &RunMap) {
        self.keep_retired();
        self.kept = self.kept.without(pages);
    }

    /// Goes over to other `snapshots`, in a checkpoint of the newest generation.
    pub fn change_snapshots(&mut self, snapshots: Arc<SnapshotList>) {
        self.keep_retired();
        self.snapshots = snapshots;
        self.keep_retired();
        let released = self.kept.without(self.snapshots.uses());
        self.kept = self.kept.without(&released);
        let (born, last_seen) = (Generation(0), Generation(self.newest.0.saturating_sub(1)));
        released.iter().for_each(|(run, ())| self.retire(Retired { run, born, last_seen }));
    }

    /// Makes the retired pages that snapshots use kept, without waiting for their readers.
    fn keep_retired(&mut self) {
        let snapshots = self.snapshots.clone();
        self.retired_pages = 0;
        for retired in std::mem::take(&mut self.retired) {
            for (run, uses) in snapshots.uses().parts_of(retired.run) {
                match uses {
                    Some(_) => _ = self.kept.insert(run, ()),
                    None => self.retire(Retired { run, ..retired }),
                }
            }
        }
    }
}
