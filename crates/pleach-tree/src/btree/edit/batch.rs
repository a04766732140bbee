//! Applies sorted edits, a run of neighbouring leaves at a time.
//!
//! Where edits are thick, the run is read by few requests, merged with them, and cut into full new
//! leaves. At the right edge or in an empty tree that is a bulk load. Where they are thin, each is
//! made in place, which is cheaper than moving the entries that stay.
//!
//! A merge is planned, made and installed apart. Making it, which is most of the work, needs no editor.

use std::ops::Range;

use pleach_storage::Result;
use triomphe::Arc;

use super::balance::is_underfull;
use super::{OrderedEditor, Reached, Site, Splice};
use crate::key;
use crate::node::{
    Branch, Child, Decision, Fill, Leaf, LeafEdit, Listing, LongValue, Node, NodeLoader, Packer,
    Payload, Siblings,
};

/// The most pages that one step merges. A step leaves at most one leaf's room unused, and the old
/// and new leaves together stay in the processor's cache.
const STEP_PAGES: usize = 96;

/// Making an edit in place costs about as much as merging this many entries that stay.
const ENTRIES_PER_EDIT: u64 = 128;

/// A merge also changes the parent, at about the cost of this many edits in place.
const EDITS_PER_STEP: u64 = 4;

/// The room that a merge leaves is one part in this many: about eight entries in a page of an index.
const ROOM_SHARE: usize = 32;

/// How the first of some edits are applied.
pub enum BatchStep {
    /// So many have been.
    Made(usize),
    Merge(LeafMerge),
    /// The first falls in a column leaf.
    InColumns,
}

/// A run of leaves that is to be replaced.
pub struct LeafMerge {
    parent: Arc<Branch>,
    slots: Range<usize>,
    /// For each leaf, where its edits end.
    ends: Vec<usize>,
    /// The size of the new leaves.
    pages: usize,
    is_last: bool,
    listing: Listing,
}

/// The leaves that a [`LeafMerge`] has read, and those that it has made.
pub struct Merged {
    old: Vec<Leaf>,
    new: Siblings,
    fill: Fill,
    edits: usize,
}

impl OrderedEditor<'_> {
    /// Applies the first of `edits`, whose keys strictly ascend, or plans a merge that will. The
    /// long values that they replace are added to `dropped`.
    pub fn begin_step(
        &mut self,
        edits: &[LeafEdit<'_>],
        dropped: &mut Vec<LongValue>,
    ) -> Result<BatchStep> {
        if (edits.len() as u64) < EDITS_PER_STEP {
            return self.write_in_place(edits, dropped);
        }
        let site = self.locate_key(edits[0].key)?;
        if !site.parent.child(site.slot).is_row_leaf() {
            return Ok(BatchStep::InColumns);
        }
        let (ends, listing) = (share_out(&site, edits), self.listing(edits.len()));
        let (edits, slots) = (&edits[..ends[ends.len() - 1]], site.slot..site.slot + ends.len());
        let entries: u64 = slots.clone().map(|slot| site.parent.count(slot)).sum();
        if (edits.len() as u64) >= entries / ENTRIES_PER_EDIT + EDITS_PER_STEP {
            // The merge gives these leaves their best size, so none is lost to the old one.
            self.note_updates(site.rank, slots.len() as f32, 1);
            let is_last = site.high.is_none() && slots.end == site.parent.len();
            let pages = self.target_pages(site.rank);
            return Ok(BatchStep::Merge(LeafMerge {
                parent: site.parent,
                slots,
                ends,
                pages,
                is_last,
                listing,
            }));
        }
        drop(site);
        self.write_in_place(edits, dropped)
    }

    fn write_in_place(
        &mut self,
        edits: &[LeafEdit<'_>],
        dropped: &mut Vec<LongValue>,
    ) -> Result<BatchStep> {
        for (made, &edit) in edits.iter().enumerate() {
            let reached = self.write(edit, |old| {
                dropped.extend(old.and_then(Payload::long));
                Decision::Proceed
            })?;
            // A leaf that has been emptied leaves its keys to a neighbour.
            if reached == Reached::Columns {
                return Ok(if made > 0 { BatchStep::Made(made) } else { BatchStep::InColumns });
            }
        }
        Ok(BatchStep::Made(edits.len()))
    }

    /// Takes the first of `deletes`, whose keys strictly ascend and are all in the tree. If they
    /// empty some leaves, it drops those without reading them. Otherwise it adds those of one leaf to
    /// `others`. Returns how many it has taken.
    pub fn drop_leaves<'e>(
        &mut self,
        deletes: &[LeafEdit<'e>],
        others: &mut Vec<LeafEdit<'e>>,
    ) -> Result<usize> {
        let site = self.locate_key(deletes[0].key)?;
        let ends = share_out(&site, deletes);
        let before = site.parent.count_before(site.slot);
        let is_emptied = |&(leaf, &end): &(usize, &usize)| {
            site.parent.count_before(site.slot + leaf + 1) - before == end as u64
        };
        let Some((last, &end)) = ends.iter().enumerate().take_while(is_emptied).last() else {
            others.extend(&deletes[..ends[0]]);
            return Ok(ends[0]);
        };
        drop(site);
        self.splice(Splice::new(last + 1, Siblings::default(), Fill::Even))?;
        self.rebalance_branches(deletes[0].key).map(|()| end)
    }

    /// Puts the new leaves in place, and says how many of `edits` they hold. The tree may have been
    /// written since the merge was planned, but not changed.
    pub fn install(&mut self, merged: Merged, edits: &[LeafEdit<'_>]) -> Result<usize> {
        let Merged { old, new, fill, edits: count } = merged;
        let last_key = edits[count - 1].key;
        let underflows = matches!(new.subtrees(), [only]
            if matches!(&only.child, Child::Changed(Node::Leaf(leaf)) if is_underfull(leaf)));
        let shrinks = new.len() < old.len();
        self.locate_key(edits[0].key)?;
        self.splice(Splice::new(old.len(), new, fill))?;
        if underflows && fill == Fill::Even {
            self.rebalance_leaf(last_key)?;
        }
        if shrinks {
            self.rebalance_branches(last_key)?;
        }
        self.erase_fence(edits[0].key)?;
        self.accounts.totals.forget_slack(&old);
        old.into_iter().for_each(Leaf::recycle);
        Ok(count)
    }
}

impl LeafMerge {
    /// Reads the leaves, and makes new ones of them and the `edits` that it was planned for.
    pub fn make(
        self,
        loader: &NodeLoader,
        edits: &[LeafEdit<'_>],
        dropped: &mut Vec<LongValue>,
    ) -> Result<Merged> {
        let old = loader.leaves(&self.parent, self.slots)?;
        let (mut packer, mut start) = (Packer::new(self.listing), 0);
        for (index, (leaf, &end)) in old.iter().zip(&self.ends).enumerate() {
            old.get(index + 1).into_iter().for_each(Leaf::prefetch_page);
            merge_leaf(&mut packer, leaf, &edits[start..end], dropped);
            start = end;
        }
        let (last_leaf, last_edit) = (&old[old.len() - 1], edits[start - 1]);
        let is_append = self.is_last
            && last_edit.payload.is_some()
            && last_leaf.search(last_edit.key) == Err(last_leaf.len());
        let fill = if is_append { Fill::Packed } else { Fill::Even };
        if !is_append {
            packer.leave_room(ROOM_SHARE);
        }
        // New rows go to the ends of long lists, and so a leaf that is left behind gets no more.
        let extends_lists = last_leaf.has_postings()
            && last_edit.payload.is_some()
            && packer.span_count() <= 3 * old.len();
        let new = packer.pack(self.pages, if extends_lists { Fill::Packed } else { fill });
        Ok(Merged { new, old, fill, edits: start })
    }
}

/// For the leaf at `site` and each that follows it and has edits, where its edits end.
fn share_out(site: &Site, edits: &[LeafEdit<'_>]) -> Vec<usize> {
    let (parent, mut ends, mut pages) = (&site.parent, Vec::new(), 0);
    for slot in site.slot..parent.len() {
        // The first edit belongs to the first leaf even if damaged fences say otherwise.
        let start = ends.last().copied().unwrap_or(1);
        let end = match parent.high_fence(slot).or(site.high.as_deref()) {
            Some(fence) => key::gallop(start..edits.len(), |index| {
                key::compare(edits[index].key, fence).is_lt()
            }),
            None => edits.len(),
        };
        pages += parent.child(slot).leaf_pages();
        if !ends.is_empty()
            && (end == start || pages > STEP_PAGES || !parent.child(slot).is_row_leaf())
        {
            break;
        }
        ends.push(end);
    }
    ends
}

/// Adds the entries of `leaf` to `packer`, as `edits` leave them.
fn merge_leaf<'a>(
    packer: &mut Packer<'a>,
    leaf: &'a Leaf,
    edits: &'a [LeafEdit<'a>],
    dropped: &mut Vec<LongValue>,
) {
    // The slots before `kept` and the edits before `added` have been dealt with.
    let (mut kept, mut added) = (0, 0);
    for (index, edit) in edits.iter().enumerate() {
        let found = if kept < leaf.len() { leaf.search_from(kept, edit.key) } else { Err(kept) };
        let slot = found.unwrap_or_else(|slot| slot);
        if slot > kept || edit.payload.is_none() {
            packer.put(&edits[added..index]);
            packer.keep(leaf, kept..slot);
            (kept, added) = (kept.max(slot), index + usize::from(edit.payload.is_none()));
        }
        if found.is_ok() {
            dropped.extend(leaf.payload(slot).long());
            kept = kept.max(slot + 1);
        }
    }
    packer.put(&edits[added..]);
    packer.keep(leaf, kept..leaf.len());
}
