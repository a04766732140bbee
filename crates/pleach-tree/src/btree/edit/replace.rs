//! Puts leaves that the caller has made in the place of others with the same entries.

use std::ops::Range;

use pleach_storage::Result;

use super::{OrderedEditor, Site, Splice};
use crate::key;
use crate::node::{Child, Fill, Leaf, LeafEdit, Node, Packer, Siblings};

impl OrderedEditor<'_> {
    /// Replaces the leaves that hold `ranks`, as far as they have one parent. The first starts where
    /// `ranks` do. `make` is given the ranks of those leaves, and the size for leaves of rows there.
    /// Returns the rank at which they end.
    pub fn replace_leaves(
        &mut self,
        ranks: Range<u64>,
        make: impl FnOnce(Range<u64>, usize) -> Vec<Leaf>,
    ) -> Result<u64> {
        let Site { parent, slot, rank, .. } = self.locate_rank(ranks.start)?;
        let (mut count, mut end) = (0, rank);
        while end < ranks.end && slot + count < parent.len() && parent.child(slot + count).is_leaf()
        {
            end += parent.count(slot + count);
            count += 1;
        }
        drop(parent);
        let (mut siblings, mut before) = (Siblings::default(), Vec::new());
        for leaf in make(rank..end, self.target_pages(rank)) {
            let before = std::mem::replace(&mut before, leaf.key(leaf.len() - 1));
            let first = leaf.key(0);
            siblings.push(key::shortest_separator(&before, &first), Node::Leaf(leaf).into());
        }
        let shrinks = siblings.len() < count;
        self.splice(Splice::new(count, siblings, Fill::Even))?;
        if shrinks {
            self.rebalance_branches(&before)?;
        }
        Ok(end)
    }
}

/// The leaves of `pages` that hold `puts`, whose keys ascend.
pub fn leaves_of_rows(puts: &[LeafEdit<'_>], pages: usize) -> impl Iterator<Item = Leaf> + use<> {
    let mut packer = Packer::default();
    packer.put(puts);
    packer.pack(pages, Fill::Even).into_subtrees().into_iter().filter_map(|it| match it.child {
        Child::Changed(Node::Leaf(leaf)) => Some(leaf),
        _ => None,
    })
}
