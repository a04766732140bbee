//! Changes of shape that leave the entries as they are: leaves resized, and subtrees lifted.

use std::ops::Range;

use pleach_storage::Result;

use super::{Editor, Site, Splice};
use crate::branch::Branch;
use crate::leaf::Fill;
use crate::node::{Node, Siblings};

/// The most pages that one step of a rebuild reads: well under a millisecond's work when cached.
const STEP_PAGES: usize = 256;

impl Editor<'_> {
    /// Lays out the first of the leaves that hold `ranks` again, as leaves of `pages`. Returns the
    /// rank to go on from.
    pub fn rebuild_some(&mut self, ranks: Range<u64>, pages: usize) -> Result<u64> {
        let mut within = ranks.start;
        let Site { parent, slot, rank, .. } = self.locate(|branch| {
            let slot;
            (slot, within) = branch.slot_for_rank(within);
            slot
        })?;
        let most_pages = STEP_PAGES.next_multiple_of(pages);
        let (mut slots, mut end, mut taken) = (slot..slot, rank, 0);
        while slots.end < parent.len()
            && parent.child(slots.end).is_leaf()
            && end < ranks.end
            && taken < most_pages
        {
            taken += parent.child(slots.end).leaf_pages();
            end += parent.count(slots.end);
            slots.end += 1;
        }
        let leaves = self.books.loader.leaves(&parent, slots.clone())?;
        drop(parent);
        if let Some(key) = leaves.first().filter(|leaf| !leaf.is_empty()).map(|leaf| leaf.key(0)) {
            self.repack(slots, leaves, pages)?;
            self.mend_branches(&key)?;
        }
        Ok(end)
    }

    /// Makes the node at `depth` on the way to `key` a child of its grandparent. Its parent becomes
    /// the part before it and the part after, of which either may be empty. Returns whether there
    /// was such a node.
    pub fn lift(&mut self, key: &[u8], depth: usize) -> Result<bool> {
        self.locate_key(key)?;
        if !(2..=self.path.len()).contains(&depth) {
            return Ok(false);
        }
        let (parent, slot) = (self.branch_at(depth - 1)?, self.path[depth - 1]);
        let mut siblings = Siblings::default();
        let add_part = |siblings: &mut Siblings, slots: Range<usize>| {
            if !slots.is_empty() {
                let separator = parent.low_fence(slots.start).unwrap_or_default();
                siblings.push(separator, Node::from(Branch::of(parent.siblings(slots))).into());
            }
        };
        add_part(&mut siblings, 0..slot);
        let moved = Some(siblings.len());
        parent.append_to(&mut siblings, parent.low_fence(slot).unwrap_or_default(), slot..slot + 1);
        add_part(&mut siblings, slot + 1..parent.len());
        self.path.truncate(depth - 1);
        self.splice(Splice { moved, ..Splice::new(1, siblings, Fill::Even) })?;
        Ok(true)
    }
}
