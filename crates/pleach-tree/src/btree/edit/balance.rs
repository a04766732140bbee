//! Merges nodes that have become too small with their neighbours, or evens them out.
//!
//! Neighbours need not be of one height, and merging branches changes no leaf's depth. So the same
//! rules serve an uneven tree.

use std::ops::Range;

use pleach_storage::{PAGE_BYTES, Result};

use super::{OrderedEditor, Site, Splice};
use crate::key;
use crate::node::{Branch, Fill, Leaf, Node, Packer, Siblings};

/// Whether a leaf has lost enough to be laid out again. One of a single page is left alone down to
/// a third, so that a split is not undone by the next delete.
pub(super) fn is_underfull(leaf: &Leaf) -> bool {
    leaf.is_empty() || leaf.used() < leaf.size() / if leaf.pages() == 1 { 3 } else { 2 }
}

impl OrderedEditor<'_> {
    /// Lays out again the leaf that holds `key`, with as many neighbours as bring it to half the
    /// size that leaves there should have. It contracts, merges, or splits.
    pub(super) fn rebalance_leaf(&mut self, key: &[u8]) -> Result<()> {
        let Site { parent, slot, rank, .. } = self.locate_key(key)?;
        if !parent.child(slot).is_row_leaf() {
            return Ok(());
        }
        let (loader, pages) = (self.accounts.loader, self.target_pages(rank));
        let (mut slots, mut leaves) = (slot..slot + 1, loader.leaves(&parent, slot..slot + 1)?);
        let is_leaf = |slot: &usize| *slot < parent.len() && parent.child(*slot).is_row_leaf();
        while !leaves[0].is_empty()
            && leaves.iter().map(Leaf::used).sum::<usize>() < pages * PAGE_BYTES / 2
        {
            if let Some(before) = slots.start.checked_sub(1).filter(is_leaf) {
                leaves.splice(..0, loader.leaves(&parent, before..slots.start)?);
                slots.start = before;
            } else if is_leaf(&slots.end) {
                leaves.extend(loader.leaves(&parent, slots.end..slots.end + 1)?);
                slots.end += 1;
            } else {
                break;
            }
        }
        if matches!(&leaves[..], [alone] if alone.pages() == 1 && !alone.is_empty()) {
            return Ok(());
        }
        drop(parent);
        self.repack(slots, leaves, pages)?;
        self.rebalance_branches(key)
    }

    /// Replaces `leaves`, which are the children in `slots` of the path's last branch, by leaves of
    /// `pages` with the same entries.
    pub(super) fn repack(
        &mut self,
        slots: Range<usize>,
        leaves: Vec<Leaf>,
        pages: usize,
    ) -> Result<()> {
        let mut packer = Packer::new(self.listing(0));
        leaves.iter().for_each(|leaf| packer.keep(leaf, 0..leaf.len()));
        self.move_to_sibling(slots.start);
        self.splice(Splice::new(slots.len(), packer.pack(pages, Fill::Even), Fill::Even))?;
        self.accounts.totals.forget_slack(&leaves);
        leaves.into_iter().for_each(Leaf::recycle);
        Ok(())
    }

    /// Rebalances each underfull branch on the way to `key`, from the bottom up.
    pub(super) fn rebalance_branches(&mut self, key: &[u8]) -> Result<()> {
        let mut below = usize::MAX;
        while let Some(depth) = self.lowest_underfull(key, below)? {
            self.rebalance_branch(depth)?;
            below = depth;
        }
        Ok(())
    }

    /// Points the path at `key`, and finds the greatest depth less than `below` at which it passes
    /// an underfull branch other than the root.
    fn lowest_underfull(&mut self, key: &[u8], below: usize) -> Result<Option<usize>> {
        let (fanout, mut depth, mut lowest) = (self.sizing.fanout, 0, None);
        self.locate(|branch| {
            if (1..below).contains(&depth) && branch.is_underfull(fanout) {
                lowest = Some(depth);
            }
            depth += 1;
            branch.slot_for(key)
        })?;
        Ok(lowest)
    }

    /// Joins the branch at `depth` of the path with a neighbour. If it has none, and only one
    /// child, the child takes its place.
    pub(super) fn rebalance_branch(&mut self, depth: usize) -> Result<()> {
        self.path.truncate(depth);
        let (parent, slot) = (self.branch_at(depth - 1)?, self.path[depth - 1]);
        let is_branch = |slot: &usize| *slot < parent.len() && !parent.child(*slot).is_leaf();
        let slots = match slot.checked_sub(1).filter(is_branch) {
            Some(before) => before..slot + 1,
            None => slot..slot + 1 + usize::from(is_branch(&(slot + 1))),
        };
        let mut children = Siblings::default();
        for slot in slots.clone() {
            let branch = self.accounts.loader.branch(parent.child(slot), parent.count(slot))?;
            branch.append_to(
                &mut children,
                parent.low_fence(slot).unwrap_or_default(),
                0..branch.len(),
            );
        }
        drop(parent);
        self.move_to_sibling(slots.start);
        match (slots.len(), children.len()) {
            (1, 1) => {
                self.splice(Splice { moved: Some(0), ..Splice::new(1, children, Fill::Even) })
            }
            (1, _) => Ok(()),
            (count, _) => {
                let joined = Branch::of(children).divide(self.sizing.fanout, Fill::Even);
                self.splice(Splice::new(count, joined, Fill::Even))
            }
        }
    }
}

/// Takes deleted keys out of the separators, for `secure_delete`.
///
/// A separator is made as a prefix of the first key to its right. Once that key is deleted, the
/// separator may be the last copy of most of it. It is then replaced by a prefix of the new first key.
impl OrderedEditor<'_> {
    /// Renews the low fence of the leaf that held `deleted`, if it is no prefix of a key any more.
    pub(super) fn erase_fence(&mut self, deleted: &[u8]) -> Result<()> {
        if !self.erases_fences {
            return Ok(());
        }
        let (mut depth, mut fence) = (0, None);
        let Site { parent, slot, .. } = self.locate(|branch| {
            let slot = branch.slot_for(deleted);
            fence = branch.low_fence(slot).map(|low| (depth, low.to_vec())).or(fence.take());
            depth += 1;
            slot
        })?;
        let first = match &*self.accounts.loader.child(&parent, slot)? {
            Node::Leaf(leaf) if !leaf.is_empty() => leaf.key(0),
            _ => return Ok(()),
        };
        drop(parent);
        let is_stale = |(_, low): &(_, Vec<u8>)| !first.starts_with(low) && *low < first;
        let Some((depth, low)) = fence.filter(is_stale) else { return Ok(()) };
        let mut branch = self.accounts.open_branch(&mut self.top.child, self.top.entries)?;
        for &slot in &self.path[..depth] {
            let entries = branch.count(slot);
            branch = self.accounts.open_branch(branch.child_mut(slot), entries)?;
        }
        self.accounts.totals.changed_bytes -= branch.weight();
        branch.set_low_fence(self.path[depth], key::shortest_separator(&low, &first));
        self.accounts.totals.changed_bytes += branch.weight();
        Ok(())
    }
}
