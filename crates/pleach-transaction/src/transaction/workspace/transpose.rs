//! Turns rows into columns, and columns back into rows. No entry changes, so nothing is logged.

use std::ops::Range;

use pleach_storage::{Admission, Error, Result};
use pleach_tree::TreeId;
use pleach_tree::btree::{GroupPlan, GroupSizes, PlacedLeaf, leaves_of_rows};
use pleach_tree::node::{
    Decision, GroupName, Leaf, LeafEdit, MAX_INLINE_BYTES, Payload, Slice, ValueList,
};
use pleach_tree::tree::{ChunkUse, ColumnReader, ColumnTotals, Tree, TreePart};
use pleach_tree::workload::ColumnLoss;

use super::Workspace;

/// A group is given up when less than one of so many of its entries is still in it.
const LIVE_SHARE: usize = 4;

impl Workspace {
    fn view(&self, id: TreeId) -> Result<Tree> {
        self.trees.version.tree(id).cloned()
    }

    pub(super) fn column_totals(&mut self, id: TreeId) -> Result<&mut ColumnTotals> {
        Ok(&mut self.trees.state_mut(id)?.columns)
    }

    /// Makes the group of `plan`, unless a value is malformed. Returns the rank to go on from.
    pub fn make_group(&mut self, id: TreeId, plan: GroupPlan) -> Result<u64> {
        let (tree, start) = (self.view(id)?, plan.leaves[0].rank);
        let (keys, values) = entries_of(&tree, &plan.leaves)?;
        let (values, end): (Vec<_>, _) = (values.iter().collect(), start + plan.entries as u64);
        let threads = self.trees.settings.threads;
        let Some(group) = tree.codec()?.encode(&values[..plan.entries], threads) else {
            return Ok(plan.leaf_ranks().end);
        };
        drop(tree);
        let bytes: usize = values[..plan.entries].iter().map(|value| value.len()).sum();
        let whole = Slice {
            name: GroupName::of(&keys[..plan.entries], &group),
            group_entries: plan.entries as u16,
            columns: group.chunks.len() as u16,
            value_bytes: (bytes / plan.entries) as u16,
            first: 0,
            summary: &group.summary,
        };
        self.freeze(id);
        // Leaves under several parents become a slice for each.
        let mut next = start;
        while next < end {
            let make = |ranks: Range<u64>, pages| {
                let (first, last) = ((ranks.start - start) as usize, (ranks.end - start) as usize);
                let split = last.min(plan.entries);
                let slice = Slice { first: first as u16, ..whole };
                let rest = rows(&keys[split..last], values[split..].iter().copied(), pages);
                [Leaf::of_slice(&slice, &keys[first..split])].into_iter().chain(rest).collect()
            };
            next = self
                .trees
                .edit(id, TreePart::Main, |it| it.ordered.replace_leaves(next..end, make))?;
        }
        self.trees.edit(id, TreePart::Main, |editor| {
            editor.ordered.accounts.totals.forget_slack(plan.leaves.iter().map(|it| &it.leaf));
            Ok(())
        })?;
        // An old group of the very same entries has the same name. Its chunks stay as they are.
        let old_slices =
            plan.leaves.iter().filter_map(|it| Some((it.leaf.slice()?, it.leaf.len())));
        let mut old_groups: Vec<Slice<'_>> = Vec::new();
        for (slice, entries) in old_slices {
            self.column_totals(id)?.retire(entries);
            if old_groups.iter().all(|it| it.name != slice.name) {
                old_groups.push(slice);
            }
        }
        if old_groups.extract_if(.., |it| it.name == whole.name).count() > 0 {
            self.column_totals(id)?.remove_group(plan.entries);
        }
        self.column_totals(id)?.live += plan.entries as u64;
        for (column, chunk) in group.chunks.iter().enumerate() {
            self.write_chunk(id, &whole.name.chunk_key(column), Some(chunk))?;
        }
        old_groups.iter().try_for_each(|slice| self.review_group(id, slice))?;
        Ok(end)
    }

    /// Turns the entries at `slots` of a column leaf into rows, and any short rest beside them.
    pub fn make_rows(
        &mut self,
        id: TreeId,
        placed: &PlacedLeaf,
        slots: Range<usize>,
    ) -> Result<()> {
        let slice = self.cut_slice(id, placed, slots)?;
        self.review_group(id, &slice)
    }

    fn cut_slice<'l>(
        &mut self,
        id: TreeId,
        placed: &'l PlacedLeaf,
        slots: Range<usize>,
    ) -> Result<Slice<'l>> {
        let (tree, leaf, mut reader) = (self.view(id)?, &placed.leaf, ColumnReader::default());
        let slice = leaf.slice().ok_or_else(|| GroupName::default().damage())?;
        let shortest = GroupSizes::of(&tree).shortest_slice;
        let start = if slots.start < shortest { 0 } else { slots.start };
        let end = if slots.end + shortest > leaf.len() { leaf.len() } else { slots.end };
        let values = checked(reader.values(&tree, &slice, start..end, ChunkUse::Scan)?, &slice)?;
        let keys: Vec<u64> = (0..leaf.len()).map(|slot| leaf.integer_key(slot)).collect();
        let rest = |slots: Range<usize>| {
            let part = Slice { first: slice.positions(slots.clone()).start as u16, ..slice };
            (!slots.is_empty()).then(|| Leaf::of_slice(&part, &keys[slots]))
        };
        let make = |_, pages| {
            let rows = rows(&keys[start..end], values.iter(), pages);
            rest(0..start).into_iter().chain(rows).chain(rest(end..leaf.len())).collect()
        };
        drop(tree);
        self.freeze(id);
        self.trees
            .edit(id, TreePart::Main, |it| it.ordered.replace_leaves(placed.ranks(), make))?;
        self.column_totals(id)?.retire(end - start);
        Ok(slice)
    }

    /// Removes the group of `slice` if too little of it is still in use.
    fn review_group(&mut self, id: TreeId, slice: &Slice<'_>) -> Result<()> {
        let leaves = self.trees.version.tree(id)?.leaves_of_group(&slice.name)?;
        let live: usize = leaves.iter().map(|it| it.leaf.len()).sum();
        if live * LIVE_SHARE < slice.group_entries.into() {
            self.remove_group(id, slice, &leaves)?;
        }
        Ok(())
    }

    /// Turns the `leaves` that a group still has into rows, and deletes its chunks.
    fn remove_group(&mut self, id: TreeId, slice: &Slice<'_>, leaves: &[PlacedLeaf]) -> Result<()> {
        leaves.iter().try_for_each(|it| self.cut_slice(id, it, 0..it.leaf.len()).map(drop))?;
        self.column_totals(id)?.remove_group(slice.group_entries.into());
        (0..slice.columns.into())
            .try_for_each(|it| self.write_chunk(id, &slice.name.chunk_key(it), None))
    }

    /// Turns into rows every group that has lost entries, since its chunks still hold their values.
    pub fn remove_partial_groups(&mut self, id: TreeId) -> Result<()> {
        let mut rank = 0;
        while self.trees.version.tree(id)?.0.columns.dead > 0
            && let Some(placed) = self.view(id)?.column_leaves(rank..u64::MAX, 1)?.pop()
            && let Some(slice) = placed.leaf.slice()
        {
            let leaves = self.view(id)?.leaves_of_group(&slice.name)?;
            if leaves.iter().map(|it| it.leaf.len()).sum::<usize>() < slice.group_entries.into() {
                self.remove_group(id, &slice, &leaves)?;
                self.bound_memory(Admission::Scan)?;
            }
            rank = placed.ranks().end;
        }
        Ok(())
    }

    /// Makes way for `edits`, of which the first falls in a column leaf. The entries around it
    /// become rows, and so do those up to the following edits while they lie close.
    #[cold]
    pub(super) fn make_way_for(&mut self, id: TreeId, edits: &[LeafEdit<'_>]) -> Result<()> {
        let tree = self.view(id)?;
        let mut cursor = tree.unobserved_cursor();
        cursor.find(edits[0].key)?;
        let (slot, leaf) = (cursor.slot(), cursor.leaf().clone());
        let placed = PlacedLeaf { rank: cursor.rank() - slot as u64, leaf };
        let (leaf, sizes) = (&placed.leaf, GroupSizes::of(&tree));
        let page = leaf.slice().map_or(1, |it| it.entries_per_page().min(sizes.shortest_slice));
        let mut last = slot;
        for next in edits.iter().map(|edit| leaf.lower_bound(edit.key)) {
            if next > last + 2 * sizes.shortest_slice || last == leaf.len() {
                break;
            }
            last = next;
        }
        tree.note_column_loss(placed.rank + slot as u64, ColumnLoss::Writes(1.0));
        drop((cursor, tree));
        // A new key may belong with either of its neighbours.
        let slots = slot.saturating_sub(1 + page / 2)..leaf.len().min(last + 1 + page / 2);
        self.make_rows(id, &placed, slots)?;
        self.erase_dead_entries(id)
    }

    /// Under `secure_delete`, no value may linger in a chunk once its entry can be changed.
    #[inline]
    pub(super) fn erase_dead_entries(&mut self, id: TreeId) -> Result<()> {
        if self.trees.erases_fences { self.remove_partial_groups(id) } else { Ok(()) }
    }

    fn write_chunk(&mut self, id: TreeId, key: &[u8], chunk: Option<&Vec<u8>>) -> Result<()> {
        let edit = LeafEdit { key, payload: chunk.map(|chunk| Payload::inline(chunk)) };
        self.trees.edit(id, TreePart::Chunks, |it| it.write(edit, |_| Decision::Proceed)?.in_rows())
    }
}

/// The keys and values of `leaves`.
pub(super) fn entries_of(tree: &Tree, leaves: &[PlacedLeaf]) -> Result<(Vec<u64>, ValueList)> {
    let (mut keys, mut values) = (Vec::new(), ValueList::default());
    values.bytes.reserve(leaves.iter().map(|it| it.leaf.len() * it.leaf.value_bytes()).sum());
    let mut reader = ColumnReader::default();
    for PlacedLeaf { leaf, .. } in leaves {
        keys.extend((0..leaf.len()).map(|slot| leaf.integer_key(slot)));
        match leaf.slice() {
            Some(slice) => {
                let rebuilt = reader.values(tree, &slice, 0..leaf.len(), ChunkUse::Scan)?;
                checked(rebuilt, &slice)?.iter().for_each(|value| values.push(value));
            }
            None => (0..leaf.len()).for_each(|slot| values.push(leaf.payload(slot).bytes)),
        }
    }
    let disorder = || Error::corrupt(format!("tree {} has keys out of order", tree.id().0));
    keys.is_sorted_by(|one, next| one < next).then_some((keys, values)).ok_or_else(disorder)
}

/// Fails unless all of `values` may lie in a leaf, as they did before they were encoded.
fn checked<'v>(values: &'v ValueList, slice: &Slice<'_>) -> Result<&'v ValueList> {
    let fits = values.iter().all(|value| value.len() <= MAX_INLINE_BYTES);
    fits.then_some(values).ok_or_else(|| slice.name.damage())
}

fn rows<'v>(keys: &[u64], values: impl Iterator<Item = &'v [u8]>, pages: usize) -> Vec<Leaf> {
    let keys: Vec<_> = keys.iter().map(|key| key.to_be_bytes()).collect();
    let put = |(key, value)| LeafEdit { key, payload: Some(Payload::inline(value)) };
    let puts: Vec<_> = keys.iter().map(|key| &key[..]).zip(values).map(put).collect();
    leaves_of_rows(&puts, pages).collect()
}
