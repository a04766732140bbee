//! Applies sorted edits, a run of neighbouring leaves at a time.
//!
//! Where edits are thick, the run is read by few requests, merged with them, and cut into full new
//! leaves. At the right edge or in an empty tree that is a bulk load. Where they are thin, each is
//! made in place, which is cheaper than moving the entries that stay.

use pleach_storage::Result;

use super::balance::is_underfull;
use super::{Editor, Site, Splice, Verdict};
use crate::key;
use crate::leaf::{Edit, Fill, Leaf, Packer, Payload};
use crate::long::LongValue;
use crate::node::{Child, Node};

/// The most pages that one step merges. A step leaves at most one leaf's room unused, and the old
/// and new leaves together stay in the processor's cache.
const STEP_PAGES: usize = 96;

/// Making an edit in place costs about as much as merging this many entries that stay.
const ENTRIES_PER_EDIT: u64 = 128;

/// A merge also changes the parent, at about the cost of this many edits in place.
const EDITS_PER_STEP: u64 = 4;

impl Editor<'_> {
    /// Applies the first of `edits`, whose keys strictly ascend, and says how many. The long values
    /// that they replace are added to `dropped`.
    pub fn apply_some(
        &mut self,
        edits: &[Edit<'_>],
        dropped: &mut Vec<LongValue>,
    ) -> Result<usize> {
        if let Some(mut editor) = self.spatial() {
            return editor.apply_some(edits, dropped);
        }
        let site = self.locate_key(edits[0].key)?;
        let ends = share_out(&site, edits);
        let (edits, slots) = (&edits[..ends[ends.len() - 1]], site.slot..site.slot + ends.len());
        let entries: u64 = slots.clone().map(|slot| site.parent.count(slot)).sum();
        if (edits.len() as u64) < entries / ENTRIES_PER_EDIT + EDITS_PER_STEP {
            drop(site);
            for &edit in edits {
                self.write(edit, |old| {
                    dropped.extend(old.and_then(Payload::long));
                    Verdict::Proceed
                })?;
            }
        } else {
            let leaves = self.books.loader.leaves(&site.parent, slots.clone())?;
            // The merge gives these leaves their best size, so none is lost to the old one.
            self.note_updates(site.rank, leaves.len() as f32, 1);
            let (is_last, pages) = (
                site.high.is_none() && slots.end == site.parent.len(),
                self.target_pages(site.rank),
            );
            drop(site);
            self.merge(&leaves, (edits, &ends), (pages, is_last), dropped)?;
            self.books.tally.forget_slack(&leaves);
            leaves.into_iter().for_each(Leaf::recycle);
        }
        Ok(edits.len())
    }

    /// Replaces `leaves` by new ones of `pages`. Leaf `i` takes `edits` up to `ends[i]`.
    fn merge(
        &mut self,
        leaves: &[Leaf],
        (edits, ends): (&[Edit<'_>], &[usize]),
        (pages, is_last): (usize, bool),
        dropped: &mut Vec<LongValue>,
    ) -> Result<()> {
        let (mut packer, mut start) = (Packer::default(), 0);
        for (index, (leaf, &end)) in leaves.iter().zip(ends).enumerate() {
            leaves.get(index + 1).into_iter().for_each(Leaf::prefetch_page);
            merge_leaf(&mut packer, leaf, &edits[start..end], dropped);
            start = end;
        }
        let (last_leaf, last_edit) = (&leaves[leaves.len() - 1], edits[edits.len() - 1]);
        let is_append = is_last
            && last_edit.payload.is_some()
            && last_leaf.search(last_edit.key) == Err(last_leaf.len());
        let fill = if is_append { Fill::Packed } else { Fill::Even };
        let siblings = packer.pack(pages, fill);
        let underflows = matches!(siblings.subtrees(), [only]
            if matches!(&only.child, Child::Changed(Node::Leaf(leaf)) if is_underfull(leaf)));
        let shrinks = siblings.len() < leaves.len();
        self.splice(Splice::new(leaves.len(), siblings, fill))?;
        if underflows && !is_append {
            self.mend_leaf(last_edit.key)?;
        }
        if shrinks { self.mend_branches(last_edit.key) } else { Ok(()) }
    }
}

/// For the leaf at `site` and each that follows it and has edits, where its edits end.
fn share_out(site: &Site, edits: &[Edit<'_>]) -> Vec<usize> {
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
        if !ends.is_empty() && (end == start || pages > STEP_PAGES || !parent.child(slot).is_leaf())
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
    edits: &'a [Edit<'a>],
    dropped: &mut Vec<LongValue>,
) {
    // The slots before `kept` and the edits before `added` have been dealt with.
    let (mut kept, mut added) = (0, 0);
    for (index, edit) in edits.iter().enumerate() {
        let found = if kept < leaf.len() { leaf.search(edit.key) } else { Err(kept) };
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
