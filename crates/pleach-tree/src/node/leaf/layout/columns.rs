//! The layout of a column leaf, which has eight-byte keys and neither offsets nor cells.
//!
//! The prefix is the first key. The key section has the leaf's [`Slice`], the width of a distance,
//! each key's distance from the first, and the group's summary. Consecutive keys have distances of
//! no width.
//!
//! Such a leaf is built whole and never changed, so what the editors ask of a layout is not reached.

use std::ops::Range;

use pleach_storage::pages_for;

use super::{Layout, LeafLayout, search_integer};
use crate::key::INTEGER_BYTES;
use crate::node::group::Slice;
use crate::node::leaf::buffer::LeafBuffer;
use crate::node::leaf::build::{EntrySource, LeafBuilder};
use crate::node::leaf::entry::Payload;
use crate::node::leaf::format::all_pairs;
use crate::node::leaf::{HEADER_BYTES, Leaf, Sections};

const SLICE_AT: usize = HEADER_BYTES + INTEGER_BYTES;
const WIDTH_AT: usize = SLICE_AT + Slice::FIXED_BYTES;
const DISTANCES_AT: usize = WIDTH_AT + 1;

pub(in crate::node::leaf) struct Columns;

/// Evaluates `body` with the distances as arrays of their width, or `consecutive` if they have none.
macro_rules! with_distances {
    ($leaf:expr, $distances:ident => $body:expr, $consecutive:expr) => {
        match $leaf.bytes()[WIDTH_AT] {
            0 => $consecutive,
            2 => {
                let $distances = $leaf.distances::<2>();
                $body
            }
            4 => {
                let $distances = $leaf.distances::<4>();
                $body
            }
            _ => {
                let $distances = $leaf.distances::<8>();
                $body
            }
        }
    };
}

#[inline(always)]
fn number<const WIDTH: usize>(distance: [u8; WIDTH]) -> u64 {
    let mut word = [0; INTEGER_BYTES];
    word[..WIDTH].copy_from_slice(&distance);
    u64::from_le_bytes(word)
}

impl LeafLayout for Columns {
    const ENTRY_KEY_BYTES: usize = 0;

    fn section_bytes(_entries: u64, key_section: u64) -> (u64, u64) {
        (INTEGER_BYTES as u64, key_section)
    }

    fn parameter(leaf: &Leaf) -> usize {
        leaf.sections().offsets_at as usize - SLICE_AT
    }

    fn is_sound(leaf: &Leaf) -> bool {
        let (Some(slice), Some(last)) = (leaf.slice(), leaf.len().checked_sub(1)) else {
            return false;
        };
        let (ascends, span) = with_distances!(
            leaf,
            all => (all_pairs(all, |one, next| number(one) < number(next)), number(all[last])),
            (true, last as u64)
        );
        ascends
            && leaf.sections().base.checked_add(span).is_some()
            && slice.positions(0..leaf.len()).end <= slice.group_entries.into()
    }

    fn has_clean_key(leaf: &Leaf, slot: usize) -> bool {
        let key = Self::integer_key(leaf, slot);
        leaf.slice().is_some_and(|it| (it.name.first_key..=it.name.last_key).contains(&key))
    }

    fn search(leaf: &Leaf, key: &[u8]) -> Result<usize, usize> {
        search_integer(key, |key| {
            let distance = key.checked_sub(leaf.sections().base).ok_or(0usize)?;
            with_distances!(
                leaf,
                all => all.binary_search_by_key(&distance, |&it| number(it)),
                if distance < leaf.len() as u64 { Ok(distance as usize) } else { Err(leaf.len()) }
            )
        })
    }

    fn search_from(leaf: &Leaf, _start: usize, key: &[u8]) -> Result<usize, usize> {
        Self::search(leaf, key)
    }

    fn append_key(leaf: &Leaf, slot: usize, out: &mut Vec<u8>) {
        out.extend_from_slice(&Self::integer_key(leaf, slot).to_be_bytes());
    }

    #[inline]
    fn integer_key(leaf: &Leaf, slot: usize) -> u64 {
        let distance = with_distances!(leaf, all => number(all[slot]), slot as u64);
        leaf.sections().base.wrapping_add(distance)
    }

    fn later_key_word(_leaf: &Leaf, _slot: usize, _index: usize) -> u64 {
        0
    }

    #[inline(always)]
    fn key_len(_leaf: &Leaf, _slot: usize) -> usize {
        INTEGER_BYTES
    }

    #[inline(always)]
    fn entry(_leaf: &Leaf, _slot: usize) -> (usize, Payload<'_>) {
        (INTEGER_BYTES, Payload::IN_COLUMNS)
    }

    #[inline]
    fn first_of_consecutive(leaf: &Leaf) -> Option<u64> {
        (leaf.bytes()[WIDTH_AT] == 0).then_some(leaf.sections().base)
    }

    fn append(_builder: &mut LeafBuilder<'_>, _source: EntrySource<'_>, _range: Range<usize>) {
        unreachable!("a column leaf is turned into rows before it is changed")
    }
}

impl Leaf {
    /// The column leaf of `slice`, whose `keys` ascend. There is at least one.
    pub fn of_slice(slice: &Slice<'_>, keys: &[u64]) -> Self {
        let (base, len) = (keys[0], keys.len() as u32);
        let width = match keys[keys.len() - 1] - base {
            span if span == u64::from(len) - 1 => 0,
            ..=0xFFFF => 2,
            0x1_0000..=0xFFFF_FFFF => 4,
            _ => INTEGER_BYTES,
        };
        let mut bytes = [&[0; HEADER_BYTES][..], &base.to_be_bytes()].concat();
        slice.encode_fixed(&mut bytes);
        bytes.push(width as u8);
        for key in keys.iter().filter(|_| width > 0) {
            bytes.extend_from_slice(&(key - base).to_le_bytes()[..width]);
        }
        bytes.extend_from_slice(slice.summary);
        let mut buffer = LeafBuffer::new(pages_for(bytes.len()));
        buffer.bytes_mut()[..bytes.len()].copy_from_slice(&bytes);
        let (keys_at, offsets_at) = (SLICE_AT as u32, bytes.len() as u32);
        let layout = Layout::Columns;
        let (entries, cells) = (len, len);
        buffer.into_leaf(Sections {
            base,
            entries,
            cells,
            keys_at,
            offsets_at,
            layout,
            wide: false,
        })
    }

    /// Whether it is a column leaf.
    #[inline]
    pub fn has_columns(&self) -> bool {
        self.layout() == Layout::Columns
    }

    /// The part of a group that it holds, if it is a column leaf.
    #[inline]
    pub fn slice(&self) -> Option<Slice<'_>> {
        let width = Some(self.bytes()[WIDTH_AT]).filter(|it| matches!(it, 0 | 2 | 4 | 8));
        let summary_at =
            DISTANCES_AT + self.len() * usize::from(width.filter(|_| self.has_columns())?);
        let summary = self.bytes().get(summary_at..self.sections().offsets_at as usize)?;
        Slice::decode(&self.bytes()[SLICE_AT..WIDTH_AT], summary)
    }

    /// Fills `out` with the keys at `slots` of a column leaf.
    #[inline]
    pub fn read_column_keys(&self, slots: impl Iterator<Item = usize>, out: &mut [u64]) {
        let (base, places) = (self.sections().base, slots.zip(out));
        with_distances!(
            self,
            all => places.for_each(|(slot, key)| *key = base.wrapping_add(number(all[slot]))),
            places.for_each(|(slot, key)| *key = base.wrapping_add(slot as u64))
        )
    }

    #[inline]
    fn distances<const WIDTH: usize>(&self) -> &[[u8; WIDTH]] {
        &self.bytes()[DISTANCES_AT..].as_chunks().0[..self.len()]
    }
}
