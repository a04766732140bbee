//! Changes one entry of a leaf in place. Cells stay in key order with no gaps, so a change moves
//! those after it, and an append moves nothing.

use pleach_storage::codec::write_varint;

use super::entry::Payload;
use super::layout::{Layout, LeafLayout, with_layout};
use super::{Leaf, MAX_NARROW_CELL_BYTES, Sections, key_cell_bytes};
use crate::key;

/// Fills `target` from the start of `source`. Most cells are a few bytes, for which two moves that
/// overlap are faster than a call.
#[inline(always)]
pub(super) fn copy_short(target: &mut [u8], source: &[u8]) {
    #[inline(always)]
    fn copy_ends<const N: usize>(target: &mut [u8], source: &[u8]) {
        let last = target.len() - N;
        target[..N].copy_from_slice(&source[..N]);
        target[last..].copy_from_slice(&source[last..]);
    }
    let source = &source[..target.len()];
    match target.len() {
        0 => {}
        1 => target[0] = source[0],
        2..4 => copy_ends::<2>(target, source),
        4..8 => copy_ends::<4>(target, source),
        8..=16 => copy_ends::<8>(target, source),
        _ => target.copy_from_slice(source),
    }
}

/// Fills `cell`, which has just the room. `suffix` is the key after the prefix, in a sorted leaf.
#[inline]
pub(super) fn fill_cell(cell: &mut [u8], suffix: Option<&[u8]>, value: &[u8]) {
    let (key_part, value_part) = cell.split_at_mut(cell.len() - value.len());
    if let Some(suffix) = suffix {
        let tail_at = write_varint(key_part, suffix.len() as u64);
        copy_short(&mut key_part[tail_at..], key::tail(suffix));
    }
    copy_short(value_part, value);
}

#[inline]
pub(super) fn cell_bytes(suffix: Option<&[u8]>, value: &[u8]) -> usize {
    suffix.map_or(0, |suffix| key_cell_bytes(suffix.len())) + value.len()
}

/// Adds `amount`, modulo their width, to the offsets in `offsets`.
#[inline]
pub(super) fn shift_offsets(offsets: &mut [u8], wide: bool, amount: usize) {
    if wide {
        for offset in offsets.as_chunks_mut().0 {
            *offset = u32::from_le_bytes(*offset).wrapping_add(amount as u32).to_le_bytes();
        }
    } else {
        for offset in offsets.as_chunks_mut().0 {
            *offset = u16::from_le_bytes(*offset).wrapping_add(amount as u16).to_le_bytes();
        }
    }
}

impl Leaf {
    /// Whether [`Leaf::put`] can store this entry without laying the leaf out again. `found` is
    /// what [`Leaf::search`] gave for the key.
    #[inline]
    pub(crate) fn accepts(
        &self,
        found: Result<usize, usize>,
        key: &[u8],
        payload: Payload<'_>,
    ) -> bool {
        let (freed, key_bytes) = match found {
            Ok(_) if self.has_postings() => return false,
            Ok(slot) => (self.cell(slot).bytes.len(), Some(0)),
            Err(_) => (0, with_layout!(self.layout(), L => L::bytes_for_new_key(self, key))),
        };
        key_bytes.is_some_and(|key_bytes| {
            let cells = self.cell_bytes_before(self.len())
                + cell_bytes(self.suffix(key), payload.bytes)
                - freed;
            self.sections().offsets_end() + key_bytes + cells <= self.size()
                && (self.sections().wide || cells <= MAX_NARROW_CELL_BYTES)
        })
    }

    /// The part of `key` that its cell describes, if cells have keys.
    #[inline]
    fn suffix<'a>(&self, key: &'a [u8]) -> Option<&'a [u8]> {
        with_layout!(self.layout(), L => L::cell_key(self, key))
    }

    /// Stores an entry that the leaf [accepts](Leaf::accepts).
    #[inline]
    pub fn put(&mut self, found: Result<usize, usize>, key: &[u8], payload: Payload<'_>) {
        let suffix = self.suffix(key);
        let slot = found.unwrap_or_else(|slot| {
            with_layout!(self.layout(), L => L::insert_key(self, slot, key));
            self.parts().insert_slot(slot);
            slot
        });
        let mut parts = self.parts();
        fill_cell(
            parts.resize_cell(slot, cell_bytes(suffix, payload.bytes), payload.is_long),
            suffix,
            payload.bytes,
        );
    }

    /// Replaces the value at `slot` by one of the same length and kind. Nothing moves.
    #[inline]
    pub(crate) fn overwrite(&mut self, slot: usize, value: &[u8]) {
        let end = self.size() - self.cell_bytes_before(slot);
        copy_short(&mut self.make_mut().1[end - value.len()..end], value);
    }

    /// Deletes the entry at `slot`.
    pub fn remove(&mut self, slot: usize) {
        let mut parts = self.parts();
        parts.resize_cell(slot, 0, false);
        parts.remove_slot(slot);
        with_layout!(self.layout(), L => L::remove_key(self, slot));
    }

    #[inline]
    pub(super) fn parts(&mut self) -> LeafMut<'_> {
        let (sections, bytes) = self.make_mut();
        LeafMut { sections, bytes }
    }
}

/// A leaf that nobody shares, and the moves that changes are made of.
pub(super) struct LeafMut<'a> {
    sections: &'a mut Sections,
    bytes: &'a mut [u8],
}

impl LeafMut<'_> {
    /// Turns `old` bytes at `position` in the key section into `new` bytes, and returns those.
    #[inline]
    pub fn resize_keys(&mut self, position: usize, old: usize, new: usize) -> &mut [u8] {
        let at = self.sections.keys_at as usize + position;
        self.bytes.copy_within(at + old..self.sections.offsets_end(), at + new);
        self.sections.offsets_at = self.sections.offsets_at + new as u32 - old as u32;
        &mut self.bytes[at..at + new]
    }

    #[inline]
    pub fn key_section(&mut self) -> &mut [u8] {
        &mut self.bytes[self.sections.keys_at as usize..self.sections.offsets_at as usize]
    }

    /// Adds an empty cell at `slot`.
    #[inline]
    pub fn insert_slot(&mut self, slot: usize) {
        let sections = *self.sections;
        if slot < sections.cells as usize {
            self.bytes.copy_within(
                sections.offset_at(slot + 1)..sections.offsets_end(),
                sections.offset_at(slot + 2),
            );
        }
        sections.set_offset(self.bytes, slot + 1, sections.offset(self.bytes, slot) & !1);
        self.sections.cells += 1;
        self.sections.entries += 1;
    }

    /// Takes away the empty cell at `slot`.
    pub fn remove_slot(&mut self, slot: usize) {
        let sections = *self.sections;
        self.bytes.copy_within(
            sections.offset_at(slot + 2)..sections.offsets_end(),
            sections.offset_at(slot + 1),
        );
        self.sections.cells -= 1;
        self.sections.entries -= 1;
    }

    /// Gives the cell at `slot` a new length, and returns it to be filled.
    #[inline]
    pub fn resize_cell(&mut self, slot: usize, length: usize, is_long: bool) -> &mut [u8] {
        let (sections, size) = (*self.sections, self.bytes.len());
        let [before, old_end, total] = [slot, slot + 1, sections.cells as usize]
            .map(|index| sections.offset(self.bytes, index) / 2);
        let new_end = before + length;
        if new_end != old_end && slot + 1 < sections.cells as usize {
            self.bytes
                .copy_within(size - total..size - old_end, size - (total - old_end + new_end));
            let following = &mut self.bytes[sections.offset_at(slot + 2)..sections.offsets_end()];
            shift_offsets(following, sections.wide, (2 * new_end).wrapping_sub(2 * old_end));
        }
        sections.set_offset(self.bytes, slot + 1, 2 * new_end + usize::from(is_long));
        &mut self.bytes[size - new_end..size - before]
    }
}
