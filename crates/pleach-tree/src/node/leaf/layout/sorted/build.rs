//! Plans and fills new sorted leaves.

use std::ops::Range;

use pleach_storage::codec::write_varint;

use super::Sorted;
use crate::key::{self, HEAD_BYTES};
use crate::node::leaf::build::{EntrySource, LeafBuilder, LeafForm, LeafPlan};
use crate::node::leaf::edit::copy_short;
use crate::node::leaf::layout::{Layout, LeafLayout, Postings};
use crate::node::leaf::pack::Packer;
use crate::node::leaf::{HEADER_BYTES, Leaf, key_cell_bytes};

impl Sorted {
    /// Plans the fullest leaf from `start` with offsets of one width. `shared_by` gives the length
    /// of the prefix that so many entries share.
    pub(in crate::node::leaf) fn plan(
        packer: &Packer<'_>,
        start: usize,
        (wide, budget): (bool, usize),
        expected: usize,
        shared_by: &mut impl FnMut(usize) -> usize,
    ) -> LeafPlan {
        let budget = budget - packer.room_share.map_or(0, |share| budget / share);
        // The prefix decides how many entries fit, and they decide the prefix. One correction of a
        // guess is nearly always enough.
        let guess = shared_by(expected);
        let mut sorted = Self::measure(packer, start..packer.len, guess, wide, budget);
        let actual = shared_by(sorted.entries);
        if actual != guess {
            let corrected = Self::measure(packer, start..packer.len, actual, wide, budget);
            let [guessed, corrected] =
                [(sorted, guess), (corrected, actual)].map(|(plan, prefix_len)| {
                    let sharing =
                        key::partition(0..plan.entries, |index| shared_by(index + 1) >= prefix_len);
                    if sharing == plan.entries {
                        plan
                    } else {
                        Self::measure(packer, start..start + sharing, prefix_len, wide, budget)
                    }
                });
            sorted = if guessed.entries > corrected.entries { guessed } else { corrected };
        }
        sorted
    }

    /// Plans a sorted leaf with as many entries of `range` as fit in `budget` bytes.
    pub(in crate::node::leaf) fn measure(
        packer: &Packer<'_>,
        range: Range<usize>,
        prefix_len: usize,
        wide: bool,
        budget: usize,
    ) -> LeafPlan {
        let (layout, key_bytes) = match packer.has_blocks {
            true => (Layout::Postings, Postings::ENTRY_KEY_BYTES),
            false => (Layout::Sorted, Self::ENTRY_KEY_BYTES),
        };
        let mut plan = LeafPlan::empty(LeafForm { layout, prefix_len }, wide);
        packer.spans_in(range).all(|(source, mut range)| match source {
            EntrySource::Leaf(leaf) if leaf.layout() == Layout::Sorted => {
                plan.add_sorted(leaf, range, budget)
            }
            _ => range.all(|index| {
                let (key_len, payload) = source.entry(index);
                let cell = key_cell_bytes(key_len.saturating_sub(prefix_len)) + payload.bytes.len();
                plan.try_add(1, cell, key_bytes, budget)
            }),
        });
        plan
    }
}

impl LeafPlan {
    /// Adds as many of the `slots` of a sorted leaf as fit in `budget`, and says whether all do.
    fn add_sorted(&mut self, leaf: &Leaf, mut slots: Range<usize>, budget: usize) -> bool {
        let (old_len, new_len) = (leaf.prefix_len(), self.form.prefix_len);
        if old_len != new_len {
            return slots.all(|slot| {
                let cell = leaf.sorted_cell(slot);
                let key = key_cell_bytes((old_len + cell.suffix_len).saturating_sub(new_len));
                self.try_add(1, key + cell.payload.bytes.len(), HEAD_BYTES, budget)
            });
        }
        let mut count = slots.len();
        while count > 0 {
            let cells =
                leaf.cell_bytes_before(slots.start + count) - leaf.cell_bytes_before(slots.start);
            if self.try_add(count, cells, count * HEAD_BYTES, budget) {
                slots.start += count;
                count = count.min(slots.len());
            } else {
                count /= 2;
            }
        }
        slots.is_empty()
    }
}

impl LeafBuilder<'_> {
    #[inline]
    pub(super) fn append_sorted(&mut self, source: EntrySource<'_>, range: Range<usize>) {
        let keys_at = self.sections.keys_at as usize;
        let prefix_len = keys_at - HEADER_BYTES;
        match source {
            EntrySource::Leaf(leaf)
                if leaf.layout() == Layout::Sorted
                    && leaf.prefix_len().abs_diff(prefix_len) <= HEAD_BYTES =>
            {
                if leaf.prefix_len() != prefix_len {
                    return self.recut(leaf, range);
                }
                let heads =
                    &mut self.bytes[keys_at..].as_chunks_mut().0[self.slot..][..range.len()];
                heads.copy_from_slice(&leaf.heads()[range.clone()]);
                self.copy_cells(leaf, range);
            }
            _ => {
                let mut key = std::mem::take(&mut self.key);
                for index in range {
                    let suffix = source.key(index, &mut key).get(prefix_len..).unwrap_or_default();
                    self.bytes[keys_at..].as_chunks_mut().0[self.slot] =
                        key::head(suffix).to_le_bytes();
                    self.add_cell(Some(suffix), source.payload(index));
                }
                self.key = key;
            }
        }
    }

    /// Adds entries from a sorted leaf whose prefix is longer or shorter by no more than a head.
    /// Only the bytes next to the head change places, so the keys are not put together.
    fn recut(&mut self, leaf: &Leaf, range: Range<usize>) {
        let (sections, old_len) = (self.sections, leaf.prefix_len());
        let new_len = sections.keys_at as usize - HEADER_BYTES;
        let (given_back, taken) =
            (old_len.saturating_sub(new_len), new_len.saturating_sub(old_len));
        let returned = key::integer(&leaf.prefix()[old_len - given_back..]);
        for index in range {
            let cell = leaf.sorted_cell(index);
            let old_start = u64::from(leaf.head(index)) << 32 | u64::from(key::head(cell.tail));
            let start = returned | old_start >> (8 * given_back) << (8 * taken);
            let suffix_len = (old_len + cell.suffix_len).saturating_sub(new_len);
            let kept = &cell.contents[taken.min(cell.tail.len())..];
            let length = key_cell_bytes(suffix_len) + cell.payload.bytes.len();
            let end = self.bytes.len() - self.cell_bytes;
            let (front, back) = self.bytes[end - length..end].split_at_mut(length - kept.len());
            let tail_at = write_varint(front, suffix_len as u64);
            copy_short(front.split_at_mut(tail_at).1, &(start as u32).to_be_bytes());
            copy_short(back, kept);
            self.bytes[sections.keys_at as usize..].as_chunks_mut().0[self.slot] =
                ((start >> 32) as u32).to_le_bytes();
            self.finish_cell(length, cell.payload.is_long);
        }
    }
}
