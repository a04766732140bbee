//! Takes, drops and restores stored snapshots. The log has no record for these, so the commit is a
//! checkpoint. No savepoint may be open.

use std::collections::BTreeSet;

use pleach_storage::{
    Admission, Error, Features, Result, RunMap, SnapshotId, SnapshotLabel, SnapshotList,
};
use pleach_tree::TreeId;
use pleach_tree::btree::OrderedEditor;
use pleach_tree::tree::{META_SLOTS, Tree, TreePart, TreeState};

use super::Workspace;
use super::redo::RedoOperation;

impl Workspace {
    /// The list of snapshots, to be changed.
    pub fn edit_snapshots(&mut self) -> Result<&mut SnapshotList> {
        self.require(Features::SNAPSHOTS);
        self.has_written = true;
        if !self.trees.volume.ledger().has_spilled() {
            self.spill(Admission::Certain)?;
        }
        Ok(self.trees.volume.snapshots_mut())
    }

    /// Stores the trees as they are now.
    pub fn add_snapshot(&mut self, label: SnapshotLabel) -> Result<()> {
        self.apply_all_deferred()?;
        self.finish_loads()?;
        self.loads.clear();
        self.spill(Admission::Certain)?;
        self.edit_snapshots()?;
        // Adaptive indexes are often written anew, and each snapshot would keep its edition.
        let (mut version, mut left_out) = (self.trees.version.clone(), RunMap::default());
        for tree in self.trees.version.trees.iter() {
            if let Some(root) = tree.0.root(TreePart::Indexes) {
                root.visit_extents(&version.loader, &mut |it| _ = left_out.insert(it.run(), ()))?;
                let state = TreeState { indexes: None, ..TreeState::clone(&tree.0) };
                version.set_tree(tree.id(), Some(state.into()));
            }
        }
        self.trees.volume.add_snapshot(label, &version.encode(), &left_out)
    }

    pub fn drop_snapshot(&mut self, id: SnapshotId) -> Result<()> {
        self.edit_snapshots()?;
        self.trees.volume.remove_snapshot(id)
    }

    /// Replaces all trees with those of a snapshot, as the first change of the transaction. Gives the
    /// caller's integers of that time.
    pub fn restore_snapshot(&mut self, id: SnapshotId) -> Result<[i64; META_SLOTS]> {
        let (past, present) = (self.trees.version.read_stored(id)?, self.trees.version.clone());
        self.trees.volume.revive_snapshot(id)?;
        self.redo.abandon();
        let ids: BTreeSet<_> =
            past.trees.iter().chain(present.trees.iter()).map(Tree::id).collect();
        for &id in &ids {
            // This tells the open transactions that any key may have changed.
            self.log(RedoOperation::DropTree(id));
            self.trees.version.set_tree(id, past.tree(id).ok().cloned());
        }
        // Only now may nodes spill: those of the present would have been written for nobody.
        for (id, part) in ids.into_iter().flat_map(|id| TreePart::ALL.map(|part| (id, part))) {
            let [then, now] =
                [&past, &present].map(|it| it.tree(id).ok()?.0.root(part)?.top.child.extent());
            if then.is_some() && then != now {
                self.renew_root(id, part)?;
                self.bound_memory(Admission::Certain)?;
            }
        }
        self.edit_snapshots().map(|_| past.meta)
    }

    /// Has a root written again. If the manifest is lost, salvage takes the newest root for the live one.
    fn renew_root(&mut self, id: TreeId, part: TreePart) -> Result<()> {
        self.trees.edit(id, part, |editor| {
            let OrderedEditor { top, accounts, .. } = &mut editor.ordered;
            accounts.open(&mut top.child, top.entries).map(drop)
        })
    }

    /// Refuses a transaction under `secure_delete` whose old entries a snapshot may keep.
    #[inline]
    pub(super) fn check_erasable(&self) -> Result<()> {
        let is_refused = self.trees.settings.secure_delete
            && self.redo.has_changed_trees()
            && !self.trees.volume.snapshots().is_unused();
        if is_refused { Err(Error::NotErasable) } else { Ok(()) }
    }
}
