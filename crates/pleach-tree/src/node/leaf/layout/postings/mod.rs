//! The layout of a posting leaf, for keys that repeat but for their last bytes, as those of an index
//! do that is not unique.
//!
//! It is a sorted leaf in which each cell stands for a [`Block`] of entries. The key section has the
//! heads of the cells, and then their *ends*: the number of entries up to the end of each.
//!
//! `block` reads a cell, `build` makes cells and chooses this layout, and `edit` changes one entry.

mod block;
mod build;
mod edit;
#[cfg(test)]
mod tests;

use std::ops::Range;

pub use block::KeyList;
pub use build::Listing;
pub(crate) use edit::BlockEdit;

use super::{LeafLayout, Sorted};
use crate::key::{self, HEAD_BYTES, INTEGER_BYTES};
use crate::node::leaf::Leaf;
use crate::node::leaf::build::{EntrySource, LeafBuilder};
use crate::node::leaf::entry::Payload;
use crate::node::leaf::format::all_pairs;
use crate::node::leaf::layout::Layout;
use block::{BLOCK_ENTRIES, Block};

const END_BYTES: usize = 4;

pub(in crate::node::leaf) struct Postings;

impl LeafLayout for Postings {
    const ENTRY_KEY_BYTES: usize = HEAD_BYTES + END_BYTES;

    fn section_bytes(cells: u64, prefix_len: u64) -> (u64, u64) {
        (prefix_len, cells * Self::ENTRY_KEY_BYTES as u64)
    }

    fn parameter(leaf: &Leaf) -> usize {
        leaf.prefix_len()
    }

    fn count_entries(cells: u32, key_section: &[u8]) -> u32 {
        key_section.last_chunk().map_or(cells, |&end| u32::from_le_bytes(end))
    }

    fn is_sound(leaf: &Leaf) -> bool {
        let is_block = |start: u32, end: [u8; END_BYTES]| {
            let end = u32::from_le_bytes(end);
            (start < end) & (end.wrapping_sub(start) <= BLOCK_ENTRIES as u32)
        };
        leaf.ends().first().is_none_or(|&end| is_block(0, end))
            && all_pairs(leaf.ends(), |start, end| is_block(u32::from_le_bytes(start), end))
    }

    fn has_clean_key(leaf: &Leaf, slot: usize) -> bool {
        let cell = leaf.cell_of(slot);
        slot > leaf.slots_of(cell).start
            || Sorted::has_clean_key(leaf, cell) && Block::of(leaf, cell).is_well_formed()
    }

    #[inline(never)]
    fn search(leaf: &Leaf, key: &[u8]) -> Result<usize, usize> {
        match Sorted::search(leaf, key) {
            Ok(cell) => Ok(leaf.slots_of(cell).start),
            Err(0) => Err(0),
            Err(following) => Block::of(leaf, following - 1).search(key),
        }
    }

    #[inline]
    fn search_from(leaf: &Leaf, _start: usize, key: &[u8]) -> Result<usize, usize> {
        Self::search(leaf, key)
    }

    #[inline(never)]
    fn append_key(leaf: &Leaf, slot: usize, out: &mut Vec<u8>) {
        let block = Block::of(leaf, leaf.cell_of(slot));
        block.append_key(block.ending_at(slot), out);
    }

    #[cold]
    fn integer_key(leaf: &Leaf, slot: usize) -> u64 {
        key::integer(&leaf.key(slot))
    }

    #[cold]
    fn later_key_word(leaf: &Leaf, slot: usize, index: usize) -> u64 {
        key::integer(leaf.key(slot).get(index * INTEGER_BYTES..).unwrap_or_default())
    }

    #[inline]
    fn key_len(leaf: &Leaf, slot: usize) -> usize {
        Self::entry(leaf, slot).0
    }

    #[inline(never)]
    fn entry(leaf: &Leaf, slot: usize) -> (usize, Payload<'_>) {
        let block = Block::of(leaf, leaf.cell_of(slot));
        (block.key_len, block.payload)
    }

    #[inline(never)]
    fn append_keys(
        leaf: &Leaf,
        slots: Range<usize>,
        keys: &mut Vec<u8>,
        ends: &mut Vec<usize>,
    ) -> bool {
        let mut has_values = false;
        leaf.visit_lists(slots, |list| {
            has_values |= !list.block.payload.bytes.is_empty();
            list.append_keys(keys, ends);
        });
        has_values
    }

    #[inline(never)]
    fn append_values<'a>(leaf: &'a Leaf, slots: Range<usize>, values: &mut Vec<&'a [u8]>) {
        for (block, wanted) in leaf.blocks(slots) {
            values.resize(values.len() + wanted.len(), block.payload.inline_bytes());
        }
    }

    /// The source has a cell for each block. [`Leaf::set_ends`] completes the leaf.
    fn append(builder: &mut LeafBuilder<'_>, source: EntrySource<'_>, range: Range<usize>) {
        Sorted::append(builder, source, range);
    }
}

impl Leaf {
    /// Whether it is a posting leaf.
    #[inline]
    pub fn has_postings(&self) -> bool {
        self.layout() == Layout::Postings
    }

    /// Shows `visit` the keys at `slots` of a posting leaf in order, without putting them together.
    #[inline]
    pub fn visit_lists(&self, slots: Range<usize>, mut visit: impl FnMut(KeyList<'_>)) {
        let mut endings = [0; BLOCK_ENTRIES];
        for (block, wanted) in self.blocks(slots) {
            block.read_endings(&mut endings);
            visit(KeyList { block: &block, endings: &endings[wanted] });
        }
    }

    /// The blocks that have `slots`, each with the places in it of those that it has.
    #[inline]
    fn blocks(&self, slots: Range<usize>) -> impl Iterator<Item = (Block<'_>, Range<usize>)> {
        let (mut cell, mut next) = (self.cell_of(slots.start), slots.start);
        std::iter::from_fn(move || {
            let block = (next < slots.end).then(|| Block::of(self, cell))?;
            let Range { start, end } = block.slots;
            let wanted = next - start..end.min(slots.end) - start;
            (cell, next) = (cell + 1, end);
            Some((block, wanted))
        })
    }

    /// The cell that has the entry at `slot`.
    #[inline]
    pub(in crate::node::leaf) fn cell_of(&self, slot: usize) -> usize {
        if self.has_postings() { key::count_below(self.ends(), slot as u32 + 1) } else { slot }
    }

    #[inline]
    fn ends(&self) -> &[[u8; END_BYTES]] {
        &self.key_array()[self.cell_count()..]
    }

    #[inline]
    fn slots_of(&self, cell: usize) -> Range<usize> {
        let (ends, number) = (self.ends(), |end| u32::from_le_bytes(end) as usize);
        cell.checked_sub(1).map_or(0, |before| number(ends[before]))..number(ends[cell])
    }
}
