//! Changes of shape that leave the entries as they are: leaves resized or packed, and subtrees moved.

use std::ops::Range;

use pleach_storage::{PAGE_BYTES, Result};

use super::{OrderedEditor, Site, Splice};
use crate::node::{Branch, Child, Fill, Leaf, Packer, Siblings, stored_leaves};

/// About how many pages one step of a rebuild reads: a millisecond's work when they are cached, and
/// ten at worst from an SSD.
const STEP_PAGES: usize = 160;

/// A planned move: new children for the branch that `path` leads to.
#[derive(Default)]
pub struct Regrouping {
    pub path: Vec<usize>,
    pub children: Siblings,
    /// The branches beneath it that leave the tree and that join it. One may be in both.
    pub opened: Vec<Child>,
    pub made: Vec<Child>,
    pub is_lift: bool,
    /// The weight of lookups times the levels by which their way is shorter.
    pub saving: f64,
}

impl Regrouping {
    /// The branches that it makes or changes, up to the root.
    pub fn branches_written(&self) -> usize {
        self.made.len() + self.path.len() + 1
    }
}

impl OrderedEditor<'_> {
    /// Lays out the first of the leaves that hold `ranks` again, as leaves of `pages`. Returns the
    /// rank to go on from.
    pub fn rebuild_some(&mut self, ranks: Range<u64>, pages: usize) -> Result<u64> {
        let Site { parent, slot, rank, .. } = self.locate_rank(ranks.start)?;
        let (slots, end) = step_of_leaves(&parent, slot, rank..ranks.end, pages);
        if self.accounts.loader.tuning.is_cold() {
            // Scattered leaves are then read side by side, not one after another.
            self.accounts.loader.announce(stored_leaves(&parent, slots.clone()), usize::MAX);
        }
        let leaves = self.accounts.loader.leaves(&parent, slots.clone())?;
        drop(parent);
        if let Some(key) = leaves.first().filter(|leaf| !leaf.is_empty()).map(|leaf| leaf.key(0)) {
            self.repack(slots, leaves, pages)?;
            self.rebalance_branches(&key)?;
        }
        Ok(end)
    }

    /// Makes a move that was planned on this very tree.
    pub fn regroup(&mut self, plan: Regrouping) -> Result<()> {
        *self.path = plan.path;
        self.splice(Splice::new(
            1,
            Branch::of(plan.children).divide(self.sizing.fanout, Fill::Even),
            Fill::Even,
        ))?;
        plan.made.iter().for_each(|branch| self.accounts.totals.add(branch));
        plan.opened.iter().for_each(|branch| self.accounts.retire(branch));
        Ok(())
    }

    /// Looks at some leaves with entries at the first of `ranks`, and packs them if they are less than
    /// `fill` full and would take fewer pages, or should be posting leaves. Returns the rank to go on
    /// from, and the bytes read.
    pub fn repack_if_sparse(&mut self, ranks: Range<u64>, fill: f64) -> Result<(u64, usize)> {
        let Site { parent, slot, rank, .. } = self.locate_rank(ranks.start)?;
        let pages = self.target_pages(rank);
        let (slots, end) = step_of_leaves(&parent, slot, rank..ranks.end, pages);
        let leaves = self.accounts.loader.leaves(&parent, slots.clone())?;
        drop(parent);
        let used: usize = leaves.iter().map(Leaf::used).sum();
        let size: usize = leaves.iter().map(Leaf::size).sum();
        let is_sparse = (used as f64) < size as f64 * fill && size - used > PAGE_BYTES;
        if (is_sparse || self.lacks_postings(&leaves))
            && let Some(key) = leaves.first().filter(|leaf| !leaf.is_empty()).map(|it| it.key(0))
        {
            self.repack(slots, leaves, pages)?;
            self.rebalance_branches(&key)?;
        }
        Ok((end, size))
    }

    /// Whether most of `leaves` are no posting leaves, and should be.
    fn lacks_postings(&self, leaves: &[Leaf]) -> bool {
        let mut packer = Packer::new(self.listing(0));
        leaves.iter().for_each(|leaf| packer.keep(leaf, 0..leaf.len()));
        2 * leaves.iter().filter(|leaf| leaf.has_postings()).count() < leaves.len()
            && packer.suits_postings()
    }
}

/// The slots of the leaves from `slot` on that one step lays out as leaves of `pages`, and the rank
/// at which they end. The first starts where `ranks` do, and the last before they end. A column
/// leaf is passed over.
fn step_of_leaves(
    parent: &Branch,
    slot: usize,
    ranks: Range<u64>,
    pages: usize,
) -> (Range<usize>, u64) {
    let most_pages = STEP_PAGES.next_multiple_of(pages);
    let (mut slots, mut end, mut taken) = (slot..slot, ranks.start, 0);
    if !parent.child(slot).is_row_leaf() {
        return (slots, end + parent.count(slot));
    }
    while slots.end < parent.len()
        && parent.child(slots.end).is_row_leaf()
        && end < ranks.end
        && taken < most_pages
    {
        taken += parent.child(slots.end).leaf_pages();
        end += parent.count(slots.end);
        slots.end += 1;
    }
    (slots, end)
}
