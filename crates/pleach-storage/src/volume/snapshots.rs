//! How a transaction takes, drops and restores stored snapshots. Only a checkpoint can commit it then.

use super::Volume;
use crate::error::Result;
use crate::extent::{ExtentKind, Owner, SUPERBLOCK_PAGES, pages_for};
use crate::runs::{PageRun, RunMap};
use crate::snapshots::{SnapshotId, SnapshotLabel, SnapshotList, StoredSnapshot};
use crate::space::{Lease, Placement, Submission};

/// The changes of the open transaction. No savepoint takes them back.
pub(super) struct SnapshotEdit {
    pub list: SnapshotList,
    /// The pages of the snapshot that has been restored.
    pub revived: RunMap,
    /// Keep the pages of the new snapshots, which the transaction may give up before it ends.
    leases: Vec<Lease>,
}

impl Volume {
    /// The snapshots as the open transaction has left them.
    #[inline]
    pub fn snapshots(&self) -> &SnapshotList {
        self.snapshot_edit.as_ref().map_or(self.checkpoint.snapshots(), |edit| &edit.list)
    }

    /// The same, to be changed.
    pub fn snapshots_mut(&mut self) -> &mut SnapshotList {
        &mut self.edit_snapshots().list
    }

    fn edit_snapshots(&mut self) -> &mut SnapshotEdit {
        self.snapshot_edit.get_or_insert_with(|| {
            let (list, (revived, leases)) =
                (self.checkpoint.snapshots().clone(), Default::default());
            Box::new(SnapshotEdit { list, revived, leases })
        })
    }

    /// Stores a snapshot of the trees in `directory`. Those are all that the transaction has, but for
    /// the pages that are `left_out`, and every node of them has been written.
    pub fn add_snapshot(
        &mut self,
        label: SnapshotLabel,
        directory: &[u8],
        left_out: &RunMap,
    ) -> Result<()> {
        let pages = self.pages_of_trees().without(left_out);
        let bytes = StoredSnapshot::encode(directory, &pages);
        let mut extents = self.write_extents(Placement::Lowest, Submission::Late);
        let (kind, lease) = (ExtentKind::Snapshot, extents.lease().clone());
        let record = extents.write(Owner::NOBODY, kind, pages_for(bytes.len()), &[&bytes], &[])?;
        extents.finish()?;
        let edit = self.edit_snapshots();
        edit.list.add(StoredSnapshot { label, record }, &pages);
        edit.leases.push(lease);
        Ok(())
    }

    /// Drops a snapshot. The pages that only it has used are free once no reader is older than the commit.
    pub fn remove_snapshot(&mut self, id: SnapshotId) -> Result<()> {
        let pager = self.pager.clone();
        let record = self.snapshots_mut().remove(id, &pager)?;
        self.ledger.give_up(Owner::NOBODY, &record);
        Ok(())
    }

    /// Gives up the pages of all trees for those of a snapshot. The transaction must not have written.
    pub fn revive_snapshot(&mut self, id: SnapshotId) -> Result<()> {
        let snapshot = self.snapshots().get(id)?;
        let pages = snapshot.pages(&self.pager)?;
        if pages.without(self.snapshots().uses()).pages() > 0 {
            return Err(self.pager.damage(snapshot.record(), "lists pages that were not kept"));
        }
        self.ledger.give_up_pages(&self.pages_of_trees().without(&pages));
        self.edit_snapshots().revived = pages;
        Ok(())
    }

    /// The pages of the open transaction's trees, which are all that have no other use.
    fn pages_of_trees(&self) -> RunMap {
        let file = PageRun { start: SUPERBLOCK_PAGES, end: self.space.end() };
        let records = self.snapshots().all().iter().map(StoredSnapshot::record);
        let own = records.chain(&self.checkpoint.superblock.manifest).map(|extent| extent.run());
        let in_use = RunMap::from_iter([file]).without(&self.space.unused());
        in_use.without(&self.ledger.given_up()).without(&own.collect::<RunMap>())
    }
}
