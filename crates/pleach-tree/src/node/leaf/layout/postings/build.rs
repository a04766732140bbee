//! Gathers entries into blocks, and decides whether a run of entries becomes posting leaves.
//!
//! The blocks are then cut into leaves as any entries are, with the first key of each as its key.

use std::ops::Range;

use pleach_storage::PAGE_BYTES;
use pleach_storage::codec::put_varint;

use super::block::{BLOCK_ENTRIES, Block, ending_of, stem_len};
use crate::ascending::{self, Form};
use crate::key::{self, HEAD_BYTES, INTEGER_BYTES};
use crate::node::Siblings;
use crate::node::leaf::Leaf;
use crate::node::leaf::build::EntrySource;
use crate::node::leaf::entry::{LeafEdit, Payload};
use crate::node::leaf::layout::Dense;
use crate::node::leaf::pack::{Fill, Packer};

/// About what a cell takes beside its gaps. A block ends where a wide gap would cost more.
const CELL_BITS: usize = 128;

/// A block of so many entries ends with an indexed value, so that a search for a value decodes nothing.
/// The next value shows in a gap that passes over three bytes of rowids, and dwarfs the one before.
const FEWEST_ENDED_BY_VALUE: usize = 6;
const LEAST_GAP_BETWEEN_VALUES: u64 = 1 << 23;

/// Blocks of this mean length take less room than their entries would.
const FEWEST_IN_A_BLOCK: usize = 3;

/// So many pairs of neighbours are looked at. Of those, so many must repeat a key for entries to get
/// blocks, and so many for them to keep them.
const SAMPLED_PAIRS: usize = 16;
const REPEATS_TO_BEGIN: usize = 10;
const REPEATS_TO_STAY: usize = 5;

/// Which entries are given posting leaves.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Listing {
    #[default]
    None,
    /// Those that come from one.
    Kept,
    /// Those whose keys repeat. The tree does not know where the rowid of a key begins, and takes
    /// two keys for the same if their endings are no further apart than this.
    Repeated { widest_gap: u64 },
    /// Any, if two of them can share a block. This is for tests.
    Eager,
}

/// A finished block. Its key and then its payload lie from `start` on among the bytes.
struct BlockCell {
    start: usize,
    key_len: usize,
    end: usize,
    entries: usize,
    is_long: bool,
}

/// Finished blocks.
pub(super) struct BlockCells {
    bytes: Vec<u8>,
    cells: Vec<BlockCell>,
}

impl BlockCells {
    /// The first key, the rest of the cell, and the number of entries of each.
    #[inline]
    pub fn iter(&self) -> impl ExactSizeIterator<Item = (&[u8], Payload<'_>, usize)> {
        self.cells.iter().map(|cell| {
            let (key, bytes) = self.bytes[cell.start..cell.end].split_at(cell.key_len);
            (key, Payload { bytes, is_long: cell.is_long }, cell.entries)
        })
    }
}

/// Blocks that are being made of ascending entries.
pub(super) struct BlockBuilder<'a> {
    most_entries: usize,
    bytes: Vec<u8>,
    cells: Vec<BlockCell>,
    /// The open block. Its first key is the last of the bytes.
    key_start: usize,
    payload: Payload<'a>,
    endings: [u64; BLOCK_ENTRIES],
    len: usize,
    /// The greatest gap that the width of its gaps so far can hold.
    gap_mask: u64,
}

impl<'a> BlockBuilder<'a> {
    /// Makes blocks of up to `most_entries`, with room for about so many `entries`.
    #[inline]
    pub fn new(most_entries: usize, entries: usize) -> Self {
        Self {
            most_entries,
            bytes: Vec::with_capacity(4 * entries + 64),
            cells: Vec::with_capacity(entries / 8 + 2),
            key_start: 0,
            payload: Payload::inline(&[]),
            endings: [0; BLOCK_ENTRIES],
            len: 0,
            gap_mask: 0,
        }
    }

    /// Adds one entry.
    #[inline]
    pub fn push(&mut self, key: &[u8], payload: Payload<'a>) {
        let ending = ending_of(key);
        let is_alike = have_one_stem(self.open_key(), key) && self.has_value(payload);
        if !is_alike || self.extend(&[ending]) == 0 {
            self.open(ending, payload);
            self.bytes.extend_from_slice(key);
        }
    }

    /// Adds the entries of `block` that have these `endings`.
    #[inline]
    pub fn push_from(&mut self, block: &Block<'a>, mut endings: &[u64]) {
        let key = self.open_key();
        if key.len() == block.key_len
            && block.after_stem(key).is_some()
            && self.has_value(block.payload)
        {
            endings = &endings[self.extend(endings)..];
        }
        while let Some((&first, rest)) = endings.split_first() {
            self.open(first, block.payload);
            block.append_key(first, &mut self.bytes);
            endings = &rest[self.extend(rest)..];
        }
    }

    #[inline]
    fn open_key(&self) -> &[u8] {
        &self.bytes[self.key_start..]
    }

    #[inline]
    fn has_value(&self, payload: Payload<'_>) -> bool {
        self.len > 0 && is_same_value(self.payload, payload)
    }

    /// Adds as many of `endings` to the open block as it takes, and says how many.
    #[inline(always)]
    fn extend(&mut self, endings: &[u64]) -> usize {
        let (before, mut last) = (self.len, self.endings[self.len - 1]);
        let mut last_gap = last - self.endings[before.saturating_sub(2)];
        let (mut len, mut gap_mask) = (before, self.gap_mask);
        for (place, &ending) in self.endings[before..self.most_entries].iter_mut().zip(endings) {
            let gap = ending.wrapping_sub(last).wrapping_sub(1);
            if gap >= LEAST_GAP_BETWEEN_VALUES && len >= FEWEST_ENDED_BY_VALUE && gap / 8 > last_gap
            {
                break;
            }
            if gap > gap_mask {
                let more_bits = gap_mask.leading_zeros() - gap.leading_zeros();
                if ending <= last || more_bits as usize * len > CELL_BITS {
                    break;
                }
                gap_mask = u64::MAX >> gap.leading_zeros();
            }
            (*place, last, last_gap, len) = (ending, ending, gap, len + 1);
        }
        (self.len, self.gap_mask) = (len, gap_mask);
        len - before
    }

    /// Begins a block. The caller appends its first key.
    #[inline]
    fn open(&mut self, ending: u64, payload: Payload<'a>) {
        self.finish();
        (self.endings[0], self.len, self.gap_mask, self.payload) = (ending, 1, 0, payload);
    }

    /// Ends the open block, if there is one.
    fn finish(&mut self) {
        let Some(&last) = self.endings[..self.len].last() else { return };
        let (start, span_at, first) = (self.key_start, self.bytes.len(), self.endings[0]);
        if self.len > 1 {
            put_varint(&mut self.bytes, (last - first) << 1);
            let distance = |index: usize| self.endings[index] - first;
            let form = ascending::put(self.len, distance, &mut self.bytes);
            self.bytes[span_at] |= u8::from(form == Form::Bitmap);
        }
        if !self.payload.bytes.is_empty() {
            self.bytes.extend_from_slice(self.payload.bytes);
        }
        let (end, entries, is_long) = (self.bytes.len(), self.len, self.payload.is_long);
        self.cells.push(BlockCell { start, key_len: span_at - start, end, entries, is_long });
        (self.key_start, self.len) = (end, 0);
    }

    #[inline]
    pub fn into_cells(mut self) -> BlockCells {
        self.finish();
        BlockCells { bytes: self.bytes, cells: self.cells }
    }
}

#[inline]
fn have_one_stem(one: &[u8], other: &[u8]) -> bool {
    let stem = ..stem_len(one.len());
    one.len() == other.len() && key::compare(&one[stem], &other[stem]).is_eq()
}

#[inline]
fn is_same_value(one: Payload<'_>, other: Payload<'_>) -> bool {
    !one.is_long && !other.is_long && key::compare(one.bytes, other.bytes).is_eq()
}

/// Whether an entry may be a table's row. Those are found faster in the other layouts.
#[inline]
fn is_like_a_row((key_len, payload): (usize, Payload<'_>)) -> bool {
    key_len == INTEGER_BYTES && !payload.bytes.is_empty()
}

impl<'a> Packer<'a> {
    /// Whether its entries seem fit for posting leaves. It looks at only a few.
    pub fn suits_postings(&self) -> bool {
        if self.listing == Listing::None || self.len < 2 || is_like_a_row(self.entry(0)) {
            return false;
        }
        let had_postings = self.spans_in(0..self.len).any(|it| posting_leaf(it.0).is_some());
        match self.listing {
            Listing::Repeated { widest_gap } if had_postings => {
                self.has_repeats(widest_gap, REPEATS_TO_STAY)
            }
            Listing::Repeated { widest_gap } => {
                self.has_repeats(widest_gap, REPEATS_TO_BEGIN)
                    && !Dense::plan(self, 0, false, PAGE_BYTES).1
            }
            listing => had_postings || listing == Listing::Eager,
        }
    }

    fn has_repeats(&self, widest_gap: u64, fewest: usize) -> bool {
        let (mut one, mut next) = (Vec::new(), Vec::new());
        let mut is_repeat = |position: usize| {
            let (key, next) = (self.key(position, &mut one), self.key(position + 1, &mut next));
            have_one_stem(key, next)
                && ending_of(next).wrapping_sub(ending_of(key)) <= widest_gap
                && is_same_value(self.entry(position).1, self.entry(position + 1).1)
        };
        // Places at equal distances could all fall between two keys.
        let place = |pair: usize| (pair * self.len / SAMPLED_PAIRS + pair * pair) % (self.len - 1);
        let mut misses = (0..SAMPLED_PAIRS).filter(|&pair| !is_repeat(place(pair)));
        misses.nth(SAMPLED_PAIRS - fewest).is_none()
    }

    /// Like [`Packer::pack`], if posting leaves would be smaller.
    pub(in crate::node::leaf) fn pack_postings(
        &self,
        pages: usize,
        fill: Fill,
    ) -> Option<Siblings> {
        let blocks = self.blocks();
        let most = match self.listing {
            Listing::Eager => self.len - 1,
            _ => self.len / FEWEST_IN_A_BLOCK,
        };
        if blocks.cells.len() > most {
            return None;
        }
        let cells = blocks.iter().map(|(key, payload, _)| LeafEdit { key, payload: Some(payload) });
        let cells: Vec<_> = cells.collect();
        let mut packer = Packer::of_blocks(self.room_share);
        packer.put(&cells);
        let mut entries = blocks.cells.iter().map(|cell| cell.entries);
        Some(packer.pack_cells(pages, fill, |leaf| leaf.set_ends(&mut entries)))
    }

    fn blocks(&self) -> BlockCells {
        let (mut blocks, mut key) = (BlockBuilder::new(BLOCK_ENTRIES, self.len), Vec::new());
        // Edits cut a block into several spans, so the last one that was read is kept.
        let (mut read, mut endings) = (None::<(&Leaf, usize, Block<'a>)>, [0; BLOCK_ENTRIES]);
        for (source, mut slots) in self.spans_in(0..self.len) {
            let Some(leaf) = posting_leaf(source) else {
                slots.for_each(|it| blocks.push(source.key(it, &mut key), source.payload(it)));
                continue;
            };
            while !slots.is_empty() {
                let cell = match &read {
                    Some((same, cell, block)) if same.is(leaf) => match slots.start {
                        slot if block.slots.contains(&slot) => {
                            let Range { start, end } = block.slots;
                            slots.start = end.min(slots.end);
                            blocks.push_from(block, &endings[slot - start..slots.start - start]);
                            continue;
                        }
                        slot if slot == block.slots.end => cell + 1,
                        slot => leaf.cell_of(slot),
                    },
                    _ => leaf.cell_of(slots.start),
                };
                read.insert((leaf, cell, Block::of(leaf, cell))).2.read_endings(&mut endings);
            }
        }
        blocks.into_cells()
    }
}

#[inline]
fn posting_leaf(source: EntrySource<'_>) -> Option<&Leaf> {
    match source {
        EntrySource::Leaf(leaf) if leaf.has_postings() => Some(leaf),
        _ => None,
    }
}

impl Leaf {
    /// Whether a new entry at `slot` could share a block with the one before.
    pub(crate) fn would_join(&self, slot: usize, key: &[u8], payload: Payload<'_>) -> bool {
        !is_like_a_row((key.len(), payload))
            && slot.checked_sub(1).is_some_and(|before| {
                is_same_value(self.payload(before), payload)
                    && have_one_stem(&self.key(before), key)
            })
    }

    /// Completes a new posting leaf, given how many `entries` each of its blocks has.
    fn set_ends(&mut self, entries: impl Iterator<Item = usize>) {
        let (cells, (sections, bytes)) = (self.cell_count(), self.make_mut());
        let ends = sections.keys_at as usize + cells * HEAD_BYTES..sections.offsets_at as usize;
        sections.entries = 0;
        for (end, entries) in bytes[ends].as_chunks_mut().0.iter_mut().zip(entries) {
            sections.entries += entries as u32;
            *end = sections.entries.to_le_bytes();
        }
    }
}
