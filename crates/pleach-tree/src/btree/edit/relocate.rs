//! Moves nodes off the end of the file. A node is moved by marking it changed: the next write puts
//! it in the lowest free extent.

use pleach_storage::{Result, SnapshotList};

use super::OrderedEditor;
use crate::node::{Branch, Child, MAX_READ_PAGES, Node, NodeAccounts};

/// How much memory one call fills with nodes before it lets the caller write them.
const STEP_BYTES: usize = 512 * 1024;

/// Which nodes to move, and when to pause.
struct Sweep<'a> {
    /// The nodes that these use stay, since a copy would free nothing.
    snapshots: &'a SnapshotList,
    /// Leaves that end past this page move.
    limit: u64,
    /// Leaves before this rank have been dealt with.
    from: u64,
    most_changed_bytes: usize,
}

impl OrderedEditor<'_> {
    /// Marks as changed the leaves from rank `from` on that reach past page `limit`, and every
    /// branch. Returns the rank to go on from if it has paused.
    pub fn relocate(
        &mut self,
        limit: u64,
        from: u64,
        snapshots: &SnapshotList,
    ) -> Result<Option<u64>> {
        // A root that is one large leaf pauses after itself.
        if from > 0 && from >= self.top.entries {
            return Ok(None);
        }
        let sweep = Sweep {
            snapshots,
            limit,
            from,
            most_changed_bytes: self.accounts.totals.changed_bytes + STEP_BYTES,
        };
        self.accounts.relocate(&mut self.top.child, self.top.entries, 0, &sweep)
    }
}

impl NodeAccounts<'_> {
    fn relocate(
        &mut self,
        child: &mut Child,
        entries: u64,
        mut rank: u64,
        sweep: &Sweep<'_>,
    ) -> Result<Option<u64>> {
        if child.is_leaf() || sweep.is_kept(child) {
            if sweep.moves(child) {
                self.open(child, entries)?;
            }
            return Ok(
                (self.totals.changed_bytes > sweep.most_changed_bytes).then_some(rank + entries)
            );
        }
        let branch = self.open_branch(child, entries)?;
        for slot in 0..branch.len() {
            let entries = branch.count(slot);
            if rank + entries > sweep.from {
                self.open_run(branch, slot, sweep)?;
                if let Some(paused) = self.relocate(branch.child_mut(slot), entries, rank, sweep)? {
                    return Ok(Some(paused));
                }
            }
            rank += entries;
        }
        Ok(None)
    }

    /// Marks as changed the leaves from `first` on that move, as many as one request can read.
    fn open_run(&mut self, branch: &mut Branch, first: usize, sweep: &Sweep<'_>) -> Result<()> {
        let mut pages = 0;
        let belongs = |&slot: &usize| {
            pages += branch.child(slot).leaf_pages();
            sweep.moves(branch.child(slot)) && pages <= MAX_READ_PAGES
        };
        let slots = first..first + (first..branch.len()).take_while(belongs).count();
        for (leaf, slot) in self.loader.leaves(branch, slots.clone())?.into_iter().zip(slots) {
            let child = branch.child_mut(slot);
            child.stored_leaf().and_then(|extent| self.loader.cache.remove(extent));
            self.open_as(child, Node::Leaf(leaf));
        }
        Ok(())
    }
}

impl Sweep<'_> {
    fn is_kept(&self, child: &Child) -> bool {
        child.extent().is_some_and(|extent| self.snapshots.keeps(extent))
    }

    fn moves(&self, child: &Child) -> bool {
        child.stored_leaf().is_some_and(|extent| extent.run().end > self.limit)
            && !self.is_kept(child)
    }
}
