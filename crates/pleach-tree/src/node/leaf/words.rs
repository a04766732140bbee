//! Parts of keys, sizes of entries, and their way into the processor's cache.

use std::ops::Range;

use super::Leaf;
use super::layout::{Layout, LeafLayout, with_layout};
use crate::prefetch;

/// No more of some cells is asked for at once. The processor follows a longer run by itself.
const MOST_PREFETCHED_BYTES: usize = 2048;

impl Leaf {
    /// The eight bytes of the key at `slot` that follow `index` times eight, as a big-endian
    /// number. A key that ends before them is padded with zeros.
    #[inline(always)]
    pub(crate) fn key_word(&self, slot: usize, index: usize) -> u64 {
        if index == 0 {
            return self.integer_key(slot);
        }
        with_layout!(self.layout(), L => L::later_key_word(self, slot, index))
    }

    #[inline]
    pub fn key_len(&self, slot: usize) -> usize {
        with_layout!(self.layout(), L => L::key_len(self, slot))
    }

    /// Starts loading the count of its handles.
    #[inline]
    pub(crate) fn prefetch_count(&self) {
        prefetch::line(self.sections());
    }

    /// Starts loading that count, and what follows.
    #[inline]
    pub(crate) fn prefetch_header(&self) {
        self.prefetch_count();
        self.prefetch_front();
    }

    /// Starts loading the cells at `slots`.
    #[inline]
    pub(crate) fn prefetch_cells(&self, slots: Range<usize>) {
        debug_assert!(!self.has_columns());
        let [start, end] = [slots.end, slots.start]
            .map(|it| self.size() - self.cell_bytes_before(self.cell_of(it)));
        let cells = self.bytes().get(start..end).unwrap_or_default();
        prefetch::all(&cells[cells.len().saturating_sub(MOST_PREFETCHED_BYTES)..]);
        cells.last().into_iter().for_each(prefetch::line);
    }

    /// The bytes that it would use if its keys shared no prefix.
    pub(crate) fn unpacked_bytes(&self) -> usize {
        self.used() + self.len() * self.prefix_len()
    }

    /// The share of those that the entry at `slot` has.
    pub(crate) fn entry_bytes(&self, slot: usize) -> usize {
        let head = with_layout!(self.layout(), L => L::ENTRY_KEY_BYTES);
        let cell = self.cell(self.cell_of(slot)).bytes.len();
        self.prefix_len() + head + self.sections().offset_bytes() + cell
    }
}

#[cfg(test)]
mod tests {
    use super::super::{Fill, LeafEdit, Packer, Payload};
    use crate::key;
    use crate::node::{Child, Node};

    #[test]
    fn words_are_read_across_the_prefix_the_head_and_the_tail() {
        let mut random = fastrand::Rng::with_seed(1);
        for prefix in 0..30 {
            let mut key =
                || (1..=prefix).chain((0..random.u8(..20)).map(|_| random.u8(..))).collect();
            let keys: std::collections::BTreeSet<Vec<u8>> = (0..50).map(|_| key()).collect();
            let payload = Some(Payload::inline(b"value"));
            let edits: Vec<_> = keys.iter().map(|key| LeafEdit { key, payload }).collect();
            let mut packer = Packer::default();
            packer.put(&edits);
            let leaves = packer.pack(1, Fill::Packed).into_subtrees();
            let Child::Changed(Node::Leaf(leaf)) = &leaves[0].child else { panic!("not a leaf") };
            for (slot, key) in keys.iter().enumerate() {
                for index in 0..7 {
                    let expected = key::integer(key.get(8 * index..).unwrap_or_default());
                    assert_eq!(leaf.key_word(slot, index), expected, "{key:?} {index}");
                }
            }
        }
    }
}
