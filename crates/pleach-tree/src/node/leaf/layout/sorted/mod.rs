//! The sorted layout, which holds any keys.
//!
//! The prefix is what all keys share. The key section has the *head* of each key: its next four
//! bytes. A cell starts with the key's length after the prefix and its *tail*, the bytes after the
//! head.

mod build;

use std::cmp::Ordering;
use std::ops::Range;

use pleach_storage::Result;
use pleach_storage::codec::Decoder;

use super::LeafLayout;
use crate::key::{self, HEAD_BYTES, INTEGER_BYTES};
use crate::node::leaf::Leaf;
use crate::node::leaf::build::{EntrySource, LeafBuilder};
use crate::node::leaf::entry::Payload;
use crate::prefetch;

/// So many heads are compared at once, by vector instructions.
const NEAR_SLOTS: usize = 16;

pub(in crate::node::leaf) struct Sorted;

impl LeafLayout for Sorted {
    const ENTRY_KEY_BYTES: usize = HEAD_BYTES;

    fn section_bytes(entries: u64, prefix_len: u64) -> (u64, u64) {
        (prefix_len, entries * HEAD_BYTES as u64)
    }

    fn parameter(leaf: &Leaf) -> usize {
        leaf.prefix_len()
    }

    fn is_sound(_leaf: &Leaf) -> bool {
        true
    }

    /// Searches take a short head to be padded with zeros.
    fn has_clean_key(leaf: &Leaf, slot: usize) -> bool {
        let suffix_len = leaf.sorted_cell(slot).suffix_len;
        leaf.head(slot).to_be_bytes().iter().skip(suffix_len).all(|&byte| byte == 0)
    }

    fn search(leaf: &Leaf, key: &[u8]) -> Result<usize, usize> {
        let suffix = leaf.suffix_of(key)?;
        leaf.search_tails(key::count_below(leaf.heads(), key::head(suffix)), suffix)
    }

    #[inline]
    fn search_from(leaf: &Leaf, start: usize, key: &[u8]) -> Result<usize, usize> {
        let (heads, suffix) = (leaf.heads(), leaf.suffix_of(key)?);
        let head = key::head(suffix);
        let low = match heads.get(start..).and_then(<[_]>::first_chunk::<NEAR_SLOTS>) {
            Some(near) if u32::from_le_bytes(near[NEAR_SLOTS - 1]) >= head => {
                let below = near.iter().map(|&found| u32::from(u32::from_le_bytes(found) < head));
                start + below.sum::<u32>() as usize
            }
            _ => key::count_below(heads, head),
        };
        leaf.search_tails(low, suffix)
    }

    #[inline]
    fn append_key(leaf: &Leaf, slot: usize, out: &mut Vec<u8>) {
        let (prefix, cell) = (leaf.prefix(), leaf.sorted_cell(slot));
        let start = out.len();
        if prefix.len() <= INTEGER_BYTES {
            // Copies of a fixed size, cut back afterwards, need no call.
            out.extend_from_slice(&leaf.sections().base.to_be_bytes());
            out.truncate(start + prefix.len());
        } else {
            out.extend_from_slice(prefix);
        }
        out.extend_from_slice(&leaf.head(slot).to_be_bytes());
        if cell.tail.is_empty() {
            out.truncate(start + prefix.len() + cell.suffix_len);
        } else {
            out.extend_from_slice(cell.tail);
        }
    }

    #[inline]
    fn integer_key(leaf: &Leaf, slot: usize) -> u64 {
        let prefix_len = leaf.prefix_len();
        let mut suffix = u64::from(leaf.head(slot)) << 32;
        if prefix_len < INTEGER_BYTES - HEAD_BYTES {
            suffix |= u64::from(key::head(leaf.sorted_cell(slot).tail));
        }
        leaf.sections().base | suffix.checked_shr(8 * prefix_len as u32).unwrap_or(0)
    }

    #[inline(always)]
    fn later_key_word(leaf: &Leaf, slot: usize, index: usize) -> u64 {
        match (index * INTEGER_BYTES).checked_sub(leaf.prefix_len() + HEAD_BYTES) {
            Some(start) => {
                key::integer(leaf.sorted_cell(slot).tail.get(start..).unwrap_or_default())
            }
            None => leaf.word_before_tail(slot, index * INTEGER_BYTES),
        }
    }

    #[inline(always)]
    fn key_len(leaf: &Leaf, slot: usize) -> usize {
        Self::entry(leaf, slot).0
    }

    #[inline(always)]
    fn entry(leaf: &Leaf, slot: usize) -> (usize, Payload<'_>) {
        let cell = leaf.sorted_cell(slot);
        (leaf.prefix_len() + cell.suffix_len, cell.payload)
    }

    #[inline]
    fn append_keys(
        leaf: &Leaf,
        slots: Range<usize>,
        keys: &mut Vec<u8>,
        ends: &mut Vec<usize>,
    ) -> bool {
        leaf.append_sorted_keys(slots, keys, ends)
    }

    #[inline]
    fn bytes_for_new_key(leaf: &Leaf, key: &[u8]) -> Option<usize> {
        key::strip_prefix(key, leaf.prefix())
            .ok()
            .map(|_| HEAD_BYTES + leaf.sections().offset_bytes())
    }

    #[inline]
    fn cell_key<'a>(leaf: &Leaf, key: &'a [u8]) -> Option<&'a [u8]> {
        Some(&key[leaf.prefix_len()..])
    }

    #[inline]
    fn insert_key(leaf: &mut Leaf, slot: usize, key: &[u8]) {
        let head = key::head(&key[leaf.prefix_len()..]).to_le_bytes();
        leaf.parts().resize_keys(slot * HEAD_BYTES, 0, HEAD_BYTES).copy_from_slice(&head);
    }

    #[inline]
    fn remove_key(leaf: &mut Leaf, slot: usize) {
        leaf.parts().resize_keys(slot * HEAD_BYTES, HEAD_BYTES, 0);
    }

    #[inline]
    fn append(builder: &mut LeafBuilder<'_>, source: EntrySource<'_>, range: Range<usize>) {
        builder.append_sorted(source, range);
    }
}

#[cold]
fn split_varint(bytes: &[u8]) -> (usize, &[u8]) {
    let mut fields = Decoder::new(bytes);
    (fields.small_varint().unwrap_or(0), fields.rest())
}

pub(super) struct SortedCell<'a> {
    /// The length of the key after the prefix.
    pub suffix_len: usize,
    /// The key after the prefix and the head.
    pub tail: &'a [u8],
    pub payload: Payload<'a>,
    /// The tail and the payload together.
    contents: &'a [u8],
}

impl Leaf {
    #[inline]
    fn heads(&self) -> &[[u8; HEAD_BYTES]] {
        &self.bytes()[self.sections().keys_at as usize..].as_chunks().0[..self.cell_count()]
    }

    #[inline]
    pub(super) fn head(&self, slot: usize) -> u32 {
        u32::from_le_bytes(self.heads()[slot])
    }

    #[inline(always)]
    pub(super) fn sorted_cell(&self, slot: usize) -> SortedCell<'_> {
        let Payload { bytes, is_long } = self.cell(slot);
        let (claimed, contents) = match bytes {
            [short @ ..0x80, contents @ ..] => (usize::from(*short), contents),
            _ => split_varint(bytes),
        };
        let suffix_len = claimed.min(HEAD_BYTES + contents.len());
        let (tail, bytes) = contents.split_at(suffix_len.saturating_sub(HEAD_BYTES));
        SortedCell { suffix_len, tail, payload: Payload { bytes, is_long }, contents }
    }

    /// What follows the prefix in `key`, or else the end of the leaf at which the key belongs.
    #[inline(always)]
    fn suffix_of<'a>(&self, key: &'a [u8]) -> Result<&'a [u8], usize> {
        key::strip_prefix(key, self.prefix())
            .map_err(|side| if side.is_lt() { 0 } else { self.cell_count() })
    }

    /// Searches the entries from `low` on that have the head of `suffix`.
    #[inline(always)]
    fn search_tails(&self, mut low: usize, suffix: &[u8]) -> Result<usize, usize> {
        let (heads, head) = (self.heads(), key::head(suffix));
        let mut high =
            key::gallop(low..heads.len(), |slot| u32::from_le_bytes(heads[slot]) == head);
        while low < high {
            let middle = low + (high - low) / 2;
            let cell = self.sorted_cell(middle);
            match key::compare(cell.tail, key::tail(suffix))
                .then(cell.suffix_len.cmp(&suffix.len()))
            {
                Ordering::Less => low = middle + 1,
                Ordering::Equal => return Ok(middle),
                Ordering::Greater => high = middle,
            }
        }
        Err(low)
    }

    /// The word from byte `start` on, which lies in the prefix or the head.
    fn word_before_tail(&self, slot: usize, start: usize) -> u64 {
        let tail = key::integer(self.sorted_cell(slot).tail);
        let suffix = u128::from(self.head(slot)) << 96 | u128::from(tail) << 32;
        match self.prefix().get(start..) {
            Some(prefix) if prefix.len() >= INTEGER_BYTES => key::integer(prefix),
            Some(prefix) => key::integer(prefix) | (suffix >> (64 + 8 * prefix.len())) as u64,
            None => (suffix << (8 * (start - self.prefix_len())) >> 64) as u64,
        }
    }

    /// Appends the keys at `slots` to `keys`, and the length of `keys` after each to `ends`. Says
    /// whether any of those entries has a value.
    fn append_sorted_keys(
        &self,
        mut slots: Range<usize>,
        keys: &mut Vec<u8>,
        ends: &mut Vec<usize>,
    ) -> bool {
        let (sections, mut has_values) = (self.sections(), false);
        let mut may_be_short = self.prefix_len() <= SHORT_PREFIX;
        while !slots.is_empty() {
            // The first cells lie too near the end of the leaf for a copy of fixed size.
            if may_be_short && self.cell_bytes_before(slots.start + 1) > SHORT_TAIL {
                may_be_short = false;
                has_values |= match sections.wide {
                    true => self.append_short_keys::<4>(&mut slots, keys, ends),
                    false => self.append_short_keys::<2>(&mut slots, keys, ends),
                };
            } else {
                self.append_key(slots.start, keys);
                ends.push(keys.len());
                has_values |= !self.payload(slots.start).bytes.is_empty();
                slots.start += 1;
            }
        }
        has_values
    }

    /// Takes keys off `slots` for as long as their tails are short, and says whether any has a value.
    #[inline(never)]
    fn append_short_keys<const WIDTH: usize>(
        &self,
        slots: &mut Range<usize>,
        keys: &mut Vec<u8>,
        ends: &mut Vec<usize>,
    ) -> bool {
        let (bytes, prefix_len) = (self.bytes(), self.prefix_len().min(SHORT_PREFIX));
        let mut prefix = [0; SHORT_PREFIX];
        prefix[..prefix_len].copy_from_slice(self.prefix());
        let [before, after] = [slots.start, slots.end].map(|slot| self.cell_bytes_before(slot));
        // The cells run backward, which the processor is slow to foresee.
        prefetch::all(&bytes[bytes.len() - after..bytes.len() - before]);
        let (known, mut end) = (ends.len(), keys.len());
        let most_tails = (after - before).min(slots.len() * SHORT_TAIL);
        keys.resize(end + slots.len() * (prefix_len + HEAD_BYTES) + most_tails + ROOM, 0);
        ends.resize(known + slots.len(), 0);
        let (target, mut done, mut suffix_bytes) = (&mut keys[..], 0, 0);
        let entries =
            self.heads()[slots.clone()].iter().zip(self.cell_ends::<WIDTH>(slots.clone()));
        for ((&head, offset), place) in entries.zip(&mut ends[known..]) {
            let cell = bytes
                .get(bytes.len() - offset / 2..)
                .and_then(<[u8]>::first_chunk::<{ 1 + SHORT_TAIL }>);
            let room = target.get_mut(end..).and_then(<[u8]>::first_chunk_mut::<ROOM>);
            let (Some(&[suffix_len, tail @ ..]), Some(room)) = (cell, room) else {
                break;
            };
            if usize::from(suffix_len) > HEAD_BYTES + SHORT_TAIL {
                break;
            }
            room[..SHORT_PREFIX].copy_from_slice(&prefix);
            room[prefix_len..][..HEAD_BYTES]
                .copy_from_slice(&u32::from_le_bytes(head).to_be_bytes());
            room[prefix_len + HEAD_BYTES..][..SHORT_TAIL].copy_from_slice(&tail);
            end += prefix_len + usize::from(suffix_len);
            suffix_bytes += usize::from(suffix_len).max(HEAD_BYTES);
            (*place, done) = (end, done + 1);
        }
        keys.truncate(end);
        ends.truncate(known + done);
        slots.start += done;
        // A cell without a value has a byte of length and the key's tail.
        self.cell_bytes_before(slots.start) - before != done + suffix_bytes - done * HEAD_BYTES
    }
}

/// A short key is put together by three copies of fixed sizes, which may overshoot its end.
const ROOM: usize = SHORT_PREFIX + HEAD_BYTES + SHORT_TAIL;
const SHORT_PREFIX: usize = 16;
const SHORT_TAIL: usize = 16;
