//! Applies sorted edits to a spatial tree.
//!
//! Keys sort by their first coordinate, so a block of a batch is a strip of the space. If it has as
//! many edits as the tree has entries there, those leaves are taken out and packed anew with them.
//! In an empty tree that is a bulk load. Thinner edits are made one by one.

use pleach_storage::{PAGE_BYTES, Result};

use super::nodes::{Member, NodeMaker, NodePosition, fills, leaf_of, members_of};
use super::{Effect, SpatialEditor};
use crate::geometry::{Rect, TAG};
use crate::node::{Child, Decision, Leaf, LeafEdit, LongValue, Node, Payload, bounds_of};
use crate::rtree::outline::{LeafOutline, leaves_meeting};
use crate::rtree::tile::{TileItem, tile};
use crate::shape::MIN_ENTRIES;
use crate::tree::EditBlock;
use crate::workload::Sizes;

/// A block of a batch holds this much. Its strip is then wider than a leaf in trees of up to some
/// tens of millions of entries, and packing it takes about 16 MiB.
pub const SPATIAL_BLOCK_BYTES: usize = 4 * 1024 * 1024;

/// Fewer edits than fill a leaf or two are always made one by one.
const FEWEST_PACKED: usize = 256;

/// So many edits are looked at to tell where they all lie.
const SAMPLED_EDITS: usize = 256;

/// Edits that are made one by one pause when they have filled this much memory with nodes.
const STEP_BYTES: usize = 1024 * 1024;

/// What a leaf takes for itself, with room for a prefix.
const LEAF_HEADER_BYTES: usize = 40;

/// The largest leaf whose offsets surely take two bytes, and not four.
const MOST_NARROW_PAGES: usize = 8;

impl SpatialEditor<'_, '_> {
    /// Applies the first of `edits`, whose keys strictly ascend, and says how many. The long values
    /// that they replace are added to `dropped`.
    pub fn apply_some(
        &mut self,
        edits: &[LeafEdit<'_>],
        dropped: &mut Vec<LongValue>,
    ) -> Result<usize> {
        if self.nodes.grid.needs_sample(self.top.entries, edits.len() as u64) {
            let puts = edits.iter().filter(|edit| edit.payload.is_some());
            self.take_sample(&puts.map(|edit| edit.key).collect())?;
        }
        let done = match self.leaves_outnumbered_by(edits)? {
            Some(leaves) => {
                self.whole(|it| it.merge(&leaves, edits, dropped)).map(|()| edits.len())
            }
            None => self.apply_singly(edits, dropped),
        }?;
        self.nodes.grid.note_changes(done as u64);
        Ok(done)
    }

    fn apply_singly(
        &mut self,
        edits: &[LeafEdit<'_>],
        dropped: &mut Vec<LongValue>,
    ) -> Result<usize> {
        let most = self.nodes.accounts.totals.changed_bytes + STEP_BYTES;
        for (index, &edit) in edits.iter().enumerate() {
            if self.nodes.accounts.totals.changed_bytes > most {
                return Ok(index);
            }
            if self.change(edit, noting_long_values(dropped))? {
                self.note_update(edit.key);
            }
        }
        Ok(edits.len())
    }

    /// The leaves whose centres lie among `edits`, if it pays to pack them anew.
    fn leaves_outnumbered_by(&self, edits: &[LeafEdit<'_>]) -> Result<Option<Vec<LeafOutline>>> {
        if edits.len() < FEWEST_PACKED {
            return Ok(None);
        }
        let NodeMaker { accounts, domain, .. } = &self.nodes;
        let sample = edits.iter().step_by(edits.len() / SAMPLED_EDITS).chain(edits.last());
        let rects: Vec<Rect> = sample.map(|edit| domain.space.rect_of_key(edit.key)).collect();
        let strip = Rect::around(&rects);
        let mut leaves = leaves_meeting((accounts.loader, domain.space), self.top, &strip)?;
        let scaled = domain.scaled(&strip);
        let is_inside = |leaf: &LeafOutline| scaled.holds(&domain.scaled(&leaf.bounds).centre());
        leaves.retain(|leaf| self.top.child.is_leaf() || is_inside(leaf));
        let entries: u64 = leaves.iter().map(|leaf| leaf.entries).sum();
        Ok((entries <= edits.len() as u64).then_some(leaves))
    }

    /// Packs the entries of `leaves` into new leaves. They are of this very tree, by ascending rank.
    pub fn repack(&mut self, leaves: &[LeafOutline]) -> Result<()> {
        self.whole(|it| it.merge(leaves, &[], &mut Vec::new()))
    }

    /// Replaces `leaves`, whose ranks ascend, by full ones that hold what `edits` leave of them and
    /// put.
    fn merge(
        &mut self,
        leaves: &[LeafOutline],
        edits: &[LeafEdit<'_>],
        dropped: &mut Vec<LongValue>,
    ) -> Result<()> {
        let (mut kept, mut key) = (EditBlock::default(), Vec::new());
        for leaf in self.take_out(leaves)? {
            for slot in 0..leaf.len() {
                key.clear();
                leaf.append_key(slot, &mut key);
                match edits.binary_search_by(|edit| edit.key.cmp(&key)) {
                    Ok(_) => dropped.extend(leaf.payload(slot).long()),
                    Err(_) => kept.push(LeafEdit { key: &key, payload: Some(leaf.payload(slot)) }),
                }
            }
        }
        self.remove_from_the_rest(edits, dropped)?;
        let mut entries = kept.edits();
        if entries.is_empty() && edits.iter().all(|edit| edit.payload.is_some()) {
            return self.load(edits);
        }
        entries.extend(edits.iter().filter(|edit| edit.payload.is_some()));
        entries.sort_by_key(|edit| edit.key);
        self.load(&entries)
    }

    fn take_out(&mut self, leaves: &[LeafOutline]) -> Result<Vec<Leaf>> {
        let mut taken = Vec::with_capacity(leaves.len());
        if !leaves.is_empty() {
            let top = (&self.top.child, self.top.entries);
            let successors = self.nodes.prune(top, (NodePosition::Root, 0), leaves, &mut taken)?;
            self.take_in(Effect::Replaced(successors));
            self.place_orphans()?;
        }
        Ok(taken)
    }

    /// Removes the keys of `edits` from the leaves that stay.
    fn remove_from_the_rest(
        &mut self,
        edits: &[LeafEdit<'_>],
        dropped: &mut Vec<LongValue>,
    ) -> Result<()> {
        let (loader, space) = (self.nodes.accounts.loader, self.nodes.grid.space);
        let bounds = bounds_of(space, &*loader.load(&self.top.child, self.top.entries)?)?;
        for edit in edits.iter().filter(|edit| bounds.contains(&space.rect_of_key(edit.key))) {
            self.change(LeafEdit { key: edit.key, payload: None }, noting_long_values(dropped))?;
        }
        Ok(())
    }

    /// Packs `entries`, which ascend and are not in the tree, into nodes, and adds those to it.
    fn load(&mut self, entries: &[LeafEdit<'_>]) -> Result<()> {
        let bytes: usize = entries.iter().map(|entry| bytes_in_leaf(entry, 1)).sum();
        if !fills(bytes, 1) {
            self.nodes.orphan_entries(leaf_of(|packer| packer.put(entries)));
            return Ok(());
        }
        self.nodes.per_page = (entries.len() * PAGE_BYTES) as f64 / bytes as f64;
        let (mut members, mut height) = (self.nodes.pack_leaves(entries), 1);
        // The new nodes must fit beneath the root, unless they make the whole tree.
        while match self.top.entries {
            0 => members.len() > 1,
            _ => members.len() >= self.nodes.fanout && height < self.top.child.height(),
        } {
            members = self.nodes.pack_branches(&members, height);
            height += 1;
        }
        members.into_iter().try_for_each(|member| self.adopt(member))
    }
}

impl NodeMaker<'_, '_> {
    /// What takes the place of `child`, whose first entry has `rank`, when `leaves` move to
    /// `taken`.
    fn prune(
        &mut self,
        (child, entries): (&Child, u64),
        (place, mut rank): (NodePosition, u64),
        mut leaves: &[LeafOutline],
        taken: &mut Vec<Leaf>,
    ) -> Result<Vec<Member>> {
        let branch = match self.accounts.loader.load(child, entries)?.into_owned() {
            Node::Branch(branch) => branch,
            Node::Leaf(leaf) => {
                taken.push(leaf);
                return Ok(Vec::new());
            }
        };
        let mut members = Vec::with_capacity(branch.len());
        for member in members_of(&branch)? {
            let (child, entries) = (&member.subtree.child, member.subtree.entries);
            let beneath;
            (beneath, leaves) =
                leaves.split_at(leaves.partition_point(|it| it.rank < rank + entries));
            if beneath.is_empty() {
                members.push(member);
            } else {
                members.extend(self.prune(
                    (child, entries),
                    (NodePosition::Below, rank),
                    beneath,
                    taken,
                )?);
                self.accounts.retire(child);
            }
            rank += entries;
        }
        Ok(self.settle_branch(members, branch.len(), place))
    }

    fn sizes(&self, height: u8) -> Sizes {
        match self.pricing() {
            Some(pricing) => self.grid.sizes(&pricing, height, self.fanout),
            None => Sizes(vec![1; self.domain.cells()]),
        }
    }

    /// The pieces for `rects`. `load` says how much of a node of so many pages one of them fills.
    fn pieces(
        &self,
        rects: impl Iterator<Item = Rect>,
        height: u8,
        load: impl Fn(usize, usize) -> f32,
    ) -> Vec<TileItem> {
        let Sizes(sizes) = self.sizes(height);
        let piece = |(index, rect): (usize, Rect)| {
            let centre = self.domain.scaled(&rect).centre();
            TileItem {
                centre,
                load: load(index, sizes[self.domain.cell_of(&centre)]),
                tag: rect.low[TAG],
                index: index as u32,
            }
        };
        rects.enumerate().map(piece).collect()
    }

    fn pack_leaves(&mut self, entries: &[LeafEdit<'_>]) -> Vec<Member> {
        let rects = entries.iter().map(|entry| self.grid.space.rect_of_key(entry.key));
        let mut pieces = self.pieces(rects, 0, |index, pages| {
            let room = pages * PAGE_BYTES - LEAF_HEADER_BYTES;
            (bytes_in_leaf(&entries[index], pages) as f32 / room as f32)
                .min(1.0 / MIN_ENTRIES as f32)
        });
        let (mut leaves, mut indexes, mut chosen) = (Vec::new(), Vec::new(), Vec::new());
        tile(&mut pieces, &mut |pieces| {
            indexes.clear();
            indexes.extend(pieces.iter().map(|piece| piece.index));
            indexes.sort_unstable();
            chosen.clear();
            chosen.extend(indexes.iter().map(|&index| entries[index as usize]));
            leaves.push(self.admit_leaf(leaf_of(|packer| packer.put(&chosen))));
        });
        leaves
    }

    fn pack_branches(&mut self, members: &[Member], height: u8) -> Vec<Member> {
        let rects = members.iter().map(|member| member.bounds);
        let mut pieces = self.pieces(rects, height, |_, pages| 1.0 / (pages * self.fanout) as f32);
        let mut branches = Vec::new();
        tile(&mut pieces, &mut |pieces| {
            pieces.sort_unstable_by_key(|piece| piece.index);
            let children = pieces.iter().map(|piece| members[piece.index as usize].clone());
            branches.push(self.admit_branch(children.collect()));
        });
        branches
    }
}

/// What an entry takes in a leaf of `pages`, if it shares no prefix: its length and offset besides.
fn bytes_in_leaf(entry: &LeafEdit<'_>, pages: usize) -> usize {
    let overhead = if pages <= MOST_NARROW_PAGES { 3 } else { 5 };
    entry.key.len() + entry.payload.map_or(0, |payload| payload.bytes.len()) + overhead
}

/// A `decide` function that agrees to every edit, and notes the long values that they replace.
fn noting_long_values(
    dropped: &mut Vec<LongValue>,
) -> impl FnOnce(Option<Payload<'_>>) -> Decision {
    |old| {
        dropped.extend(old.and_then(Payload::long));
        Decision::Proceed
    }
}
