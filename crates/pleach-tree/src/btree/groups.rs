//! Finds the column leaves of a tree, and the runs of entries that are worth making a group of.

use std::ops::Range;

use pleach_storage::Result;

use crate::key::INTEGER_BYTES;
use crate::node::{Child, ColumnCodec, GroupName, Leaf, Node, NodeKind, Stored};
use crate::tree::Tree;
use crate::workload::Adaptation;

/// A group is encoded in memory, and within one step of maintenance.
const MOST_GROUP_BYTES: usize = 2 << 20;

/// A run is encoded only if one of so many of its entries is in rows. Otherwise each write to a
/// group would have all of it encoded again.
const ROWS_SHARE: usize = 8;

/// How many entries groups and slices have.
#[derive(Clone, Copy)]
pub struct GroupSizes {
    /// More would compress little better, and make lookups read more.
    pub most: usize,
    /// Fewer make no group, unless they are wide.
    pub fewest: usize,
    /// A shorter slice is not worth the page of its leaf.
    pub shortest_slice: usize,
}

impl GroupSizes {
    const USUAL: Self = Self { most: 8192, fewest: 1024, shortest_slice: 256 };

    pub fn is_eager(self) -> bool {
        self.fewest < Self::USUAL.fewest
    }

    /// Eager adaptation makes them small, so that tests have several groups in a few rows.
    pub fn of(tree: &Tree) -> Self {
        if tree.0.loader.tuning.adaptation() != Adaptation::Eager {
            return Self::USUAL;
        }
        let most = (tree.len() as usize / 8).clamp(24, Self::USUAL.most);
        Self { most, fewest: 1, shortest_slice: most / 8 }
    }
}

/// A leaf, and the rank at which it starts.
pub struct PlacedLeaf {
    pub rank: u64,
    pub leaf: Leaf,
}

impl PlacedLeaf {
    pub fn ranks(&self) -> Range<u64> {
        self.rank..self.rank + self.leaf.len() as u64
    }
}

/// Consecutive leaves whose first so many `entries` are to become a group. The rest, if any, are
/// rows of the last leaf.
#[derive(Default)]
pub struct GroupPlan {
    pub leaves: Vec<PlacedLeaf>,
    pub entries: usize,
    in_rows: usize,
    bytes: usize,
    /// Whether it can take no more.
    pub is_full: bool,
}

impl GroupPlan {
    /// The ranks of its leaves, of which a plan that is worthwhile has at least one.
    pub fn leaf_ranks(&self) -> Range<u64> {
        self.leaves[0].rank..self.leaves[self.leaves.len() - 1].ranks().end
    }

    fn is_worthwhile(&self, sizes: GroupSizes) -> bool {
        (self.is_full || self.entries >= sizes.fewest)
            && self.in_rows * ROWS_SHARE >= self.entries.max(1)
    }

    /// Adds as much of a leaf as fits, and says whether the run can go on past it.
    fn add(&mut self, placed: PlacedLeaf, sizes: GroupSizes, codec: &dyn ColumnCodec) -> bool {
        let (leaf, room) = (&placed.leaf, sizes.most - self.entries);
        let (taken, bytes) = (leaf.len().min(room), leaf.len().min(room) * leaf.value_bytes());
        let is_plain = |slot| {
            leaf.key_len(slot) == INTEGER_BYTES
                && matches!(leaf.value(slot), Stored::Inline(value) if codec.accepts(value))
        };
        let is_taken = match leaf.has_columns() {
            true => {
                2 * leaf.len() < sizes.most && 2 * bytes < MOST_GROUP_BYTES && taken == leaf.len()
            }
            false => (0..leaf.len()).all(is_plain),
        };
        if is_taken {
            self.in_rows += if leaf.has_columns() { 0 } else { taken };
            (self.entries, self.bytes) = (self.entries + taken, self.bytes + bytes);
            self.is_full = taken == room || self.bytes >= MOST_GROUP_BYTES;
            self.leaves.push(placed);
        }
        is_taken && !self.is_full
    }
}

impl Tree {
    /// Plans the first group that starts in a leaf with any of `starts`, and takes no leaf that
    /// starts at `reach` or later.
    pub fn plan_group(&self, starts: Range<u64>, reach: u64) -> Result<Option<GroupPlan>> {
        let Ok(codec) = self.codec() else { return Ok(None) };
        let (sizes, mut plan) = (GroupSizes::of(self), GroupPlan::default());
        let mut cursor = self.clone().unrecorded().unobserved_cursor();
        let mut has_leaf =
            !self.is_spatial() && !starts.is_empty() && cursor.seek_rank(starts.start)?;
        while has_leaf {
            let rank = cursor.rank() - cursor.slot() as u64;
            if rank >= if plan.leaves.is_empty() { starts.end } else { reach } {
                break;
            }
            if !plan.add(PlacedLeaf { rank, leaf: cursor.leaf().clone() }, sizes, codec) {
                if plan.is_worthwhile(sizes) {
                    break;
                }
                // A run of slices alone may have filled it, and the next leaf may begin a better one.
                plan = GroupPlan::default();
            }
            has_leaf = cursor.next_leaf()?;
        }
        Ok(plan.is_worthwhile(sizes).then_some(plan))
    }

    /// The first `most` of the column leaves that hold any of `ranks`. No leaf of rows is read.
    pub fn column_leaves(&self, ranks: Range<u64>, most: usize) -> Result<Vec<PlacedLeaf>> {
        let mut found = Vec::new();
        if self.column_entries() > 0 {
            self.add_column_leaves(
                (&self.0.main.top.child, 0..self.len()),
                (&ranks, most),
                &mut found,
            )?;
        }
        Ok(found)
    }

    fn add_column_leaves(
        &self,
        (child, ranks): (&Child, Range<u64>),
        (wanted, most): (&Range<u64>, usize),
        found: &mut Vec<PlacedLeaf>,
    ) -> Result<()> {
        let is_wanted = ranks.start < wanted.end && wanted.start < ranks.end && found.len() < most;
        if !is_wanted || child.kind() == NodeKind::ROW_LEAF {
            return Ok(());
        }
        match self.0.loader.load(child, ranks.end - ranks.start)?.into_owned() {
            Node::Leaf(leaf) => found.push(PlacedLeaf { rank: ranks.start, leaf }),
            Node::Branch(branch) => {
                let mut start = ranks.start;
                for slot in 0..branch.len() {
                    let end = start + branch.count(slot);
                    self.add_column_leaves(
                        (branch.child(slot), start..end),
                        (wanted, most),
                        found,
                    )?;
                    start = end;
                }
            }
        }
        Ok(())
    }

    /// The leaves that have slices of one group.
    pub fn leaves_of_group(&self, name: &GroupName) -> Result<Vec<PlacedLeaf>> {
        let (first, last) = (name.first_key.to_be_bytes(), name.last_key.to_be_bytes());
        let mut leaves =
            self.column_leaves(self.rank(&first)?..self.rank(&last)? + 1, usize::MAX)?;
        leaves.retain(|it| it.leaf.slice().is_some_and(|slice| slice.name == *name));
        Ok(leaves)
    }
}
