//! Reads one cell of a posting leaf.
//!
//! A key's *ending* is its last seven bytes, or all of a shorter key, as a big-endian number. What
//! comes before that is its *stem*. A block is some consecutive entries that have the same length of
//! key, the same stem and the same value. Its cell has the first key, as any sorted cell does. Then
//! come the span of the endings and the [numbers between](crate::ascending), and then the value.
//!
//! A malformed cell is read as some keys of the right number, like a damaged cell of any layout. The
//! integrity check reports it.

use std::cmp::Ordering;
use std::ops::Range;

use pleach_storage::codec::Decoder;

use crate::ascending::{Ascending, Form};
use crate::key::{self, HEAD_BYTES, INTEGER_BYTES};
use crate::node::leaf::Leaf;
use crate::node::leaf::entry::Payload;
use crate::packed::GROUP;

/// The first, the last, and one group of gaps. A search goes through half of them.
pub(super) const BLOCK_ENTRIES: usize = GROUP + 2;

const ENDING_BYTES: usize = 7;
const ENDING_MASK: u64 = u64::MAX >> 8;

/// The length of the stem of a key of `key_len` bytes.
#[inline]
pub(super) fn stem_len(key_len: usize) -> usize {
    key_len.saturating_sub(ENDING_BYTES)
}

/// The last eight bytes of `number` followed by `bytes`.
#[inline(always)]
fn followed_by(number: u64, bytes: &[u8]) -> u64 {
    match bytes.last_chunk() {
        Some(&last) => u64::from_be_bytes(last),
        None => number << (8 * bytes.len()) | key::integer(bytes) >> 8 >> (56 - 8 * bytes.len()),
    }
}

#[inline]
pub(super) fn ending_of(key: &[u8]) -> u64 {
    followed_by(0, key) & ENDING_MASK
}

pub(super) struct Block<'a> {
    /// The first key is the prefix, so many bytes of the head, and the tail.
    prefix: &'a [u8],
    head: ([u8; HEAD_BYTES], usize),
    tail: &'a [u8],
    pub key_len: usize,
    first: u64,
    list: Ascending<'a>,
    pub slots: Range<usize>,
    pub payload: Payload<'a>,
}

impl<'a> Block<'a> {
    #[inline(always)]
    pub fn of(leaf: &'a Leaf, cell: usize) -> Self {
        let (prefix, slots, stored) = (leaf.prefix(), leaf.slots_of(cell), leaf.sorted_cell(cell));
        let (head, head_len) = (leaf.head(cell), stored.suffix_len.min(HEAD_BYTES));
        let before_tail = followed_by(0, prefix) << (8 * head_len)
            | u64::from(head) >> (8 * (HEAD_BYTES - head_len));
        let mut fields = Decoder::new(stored.payload.bytes);
        let tagged = if slots.len() > 1 { fields.varint().unwrap_or(0) } else { 0 };
        let rest = fields.rest();
        let list = Ascending {
            // Numbers are read by whole words, which may reach into the next cell.
            bytes: &leaf.bytes()[leaf.size() - leaf.cell_bytes_before(cell) - rest.len()..],
            len: slots.len(),
            span: (tagged >> 1).min(ENDING_MASK),
            form: if tagged & 1 == 1 { Form::Bitmap } else { Form::Gaps },
        };
        let value = list.stored_bytes().and_then(|bytes| rest.get(bytes..)).unwrap_or_default();
        Self {
            prefix,
            head: (head.to_be_bytes(), head_len),
            tail: stored.tail,
            key_len: prefix.len() + stored.suffix_len,
            first: followed_by(before_tail, stored.tail) & ENDING_MASK,
            list,
            slots,
            payload: Payload { bytes: value, is_long: stored.payload.is_long },
        }
    }

    /// Whether its endings ascend, and fit in its keys.
    pub fn is_well_formed(&self) -> bool {
        self.list.walk(|_, _| true).is_some()
            && (self.first + self.list.span) >> (8 * self.ending_len()) == 0
    }

    #[inline]
    fn ending_len(&self) -> usize {
        self.key_len.min(ENDING_BYTES)
    }

    /// The parts of the first key, cut off where its stem ends.
    #[inline]
    fn stem(&self) -> impl Iterator<Item = &[u8]> {
        let mut left = stem_len(self.key_len);
        [self.prefix, &self.head.0[..self.head.1], self.tail].into_iter().map_while(move |part| {
            let part = (left > 0).then(|| &part[..part.len().min(left)])?;
            left -= part.len();
            Some(part)
        })
    }

    /// What follows its stem in `key`, if that starts with it.
    #[inline]
    pub fn after_stem<'k>(&self, key: &'k [u8]) -> Option<&'k [u8]> {
        self.stem().try_fold(key, |rest, part| key::strip_prefix(rest, part).ok())
    }

    /// Like [`Leaf::search`], for a key that is above its first and below the next block's.
    #[inline]
    pub fn search(&self, key: &[u8]) -> Result<usize, usize> {
        let rest = self.after_stem(key).ok_or(self.slots.end)?;
        let ending = key::integer(rest) >> 8 >> (8 * (ENDING_BYTES - self.ending_len()));
        let (sought, mut found) = (ending.wrapping_sub(self.first), Err(self.slots.end));
        if sought <= self.list.span {
            self.list.walk(|index, distance| {
                if distance >= sought {
                    let slot = self.slots.start + index;
                    found = match distance.cmp(&sought).then(self.key_len.cmp(&key.len())) {
                        Ordering::Greater => Err(slot),
                        Ordering::Equal => Ok(slot),
                        Ordering::Less => Err(slot + 1),
                    };
                }
                distance < sought
            });
        }
        found
    }

    #[inline]
    pub fn ending_at(&self, slot: usize) -> u64 {
        let (wanted, mut reached) = (slot - self.slots.start, 0);
        self.list.walk(|index, distance| {
            reached = distance;
            index < wanted
        });
        self.first.wrapping_add(reached)
    }

    #[inline]
    pub fn read_endings(&self, out: &mut [u64; BLOCK_ENTRIES]) {
        if self.list.read(out, |distance| self.first.wrapping_add(distance)).is_none() {
            out.fill(self.first);
        }
    }

    /// Appends the key that has its stem and `ending`.
    #[inline]
    pub fn append_key(&self, ending: u64, out: &mut Vec<u8>) {
        let end = out.len() + self.key_len;
        self.stem().for_each(|part| out.extend_from_slice(part));
        out.extend_from_slice(&self.ending_bytes(ending));
        out.truncate(end);
    }

    /// The bytes of `ending` in a key, and then zeros.
    #[inline]
    fn ending_bytes(&self, ending: u64) -> [u8; INTEGER_BYTES] {
        (ending << 8 << (8 * (ENDING_BYTES - self.ending_len()))).to_be_bytes()
    }
}

/// Some consecutive keys of a posting leaf, which have one length and differ only in their endings.
pub struct KeyList<'a> {
    pub(super) block: &'a Block<'a>,
    /// The last seven bytes of each key, or all of a shorter one, as a big-endian number.
    pub endings: &'a [u64],
}

impl KeyList<'_> {
    /// Appends the key that has one of the endings.
    #[inline]
    pub fn append_key(&self, ending: u64, out: &mut Vec<u8>) {
        self.block.append_key(ending, out);
    }

    /// Appends all keys to `keys`, and the length of `keys` after each to `ends`.
    #[inline]
    pub(super) fn append_keys(&self, keys: &mut Vec<u8>, ends: &mut Vec<usize>) {
        /// A stem of up to this length is copied by a move of a fixed size.
        const SHORT_STEM: usize = 16;
        let (start, len, count) = (keys.len(), self.block.key_len, self.endings.len());
        let stem_len = stem_len(len);
        self.block.stem().for_each(|part| keys.extend_from_slice(part));
        keys.resize(start + count * len + SHORT_STEM + INTEGER_BYTES, 0);
        let mut short_stem = [0; SHORT_STEM];
        short_stem.copy_from_slice(&keys[start..][..SHORT_STEM]);
        for (index, &ending) in self.endings.iter().enumerate() {
            let at = start + index * len;
            match stem_len {
                ..=SHORT_STEM => keys[at..][..SHORT_STEM].copy_from_slice(&short_stem),
                _ => keys.copy_within(start..start + stem_len, at),
            }
            keys[at + stem_len..][..INTEGER_BYTES]
                .copy_from_slice(&self.block.ending_bytes(ending));
        }
        keys.truncate(start + count * len);
        ends.extend((1..count + 1).map(|number| start + number * len));
    }
}
