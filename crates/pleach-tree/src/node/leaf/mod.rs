//! Leaves: sorted entries in whole pages, laid out in memory as they are on disk.
//!
//! ```text
//! header | prefix | key section | offsets | free | cell n-1 ... cell 1 | cell 0
//! ```
//!
//! The leaf's `layout` decides what the prefix and the key section hold. `edit` changes one entry
//! in place, `pack` cuts a run of entries into leaves, and `build` lays out each of them. A
//! *column leaf* has only the header and the keys: its values are in a [group](super::group). In a
//! *posting leaf* each cell has several entries.
//!
//! Invariants, checked whenever a leaf is read from disk: the sections lie in this order without
//! overlap, the offsets start at zero and never fall, and the key section is sound for its layout.
//! With those, no content of the cells can make an accessor panic.

mod buffer;
mod build;
mod edit;
mod entry;
mod format;
mod layout;
mod pack;
mod words;

use std::ops::Range;

use pleach_storage::codec::varint_len;
use pleach_storage::{EXTENT_HEADER_BYTES, PAGE_BYTES};
use triomphe::{Arc, HeaderSlice};

pub use buffer::LeafBuffer;
pub(crate) use entry::MAX_ENTRY_OVERHEAD_BYTES;
pub use entry::Stored;
pub use entry::{Decision, LeafEdit, Payload};
pub(crate) use layout::BlockEdit;
pub use layout::{KeyList, Listing};
pub(crate) use pack::{Fill, Packer};

use crate::key::{HEAD_BYTES, INTEGER_BYTES};
use crate::prefetch;
use layout::{Layout, LeafLayout, with_layout};

/// The extent's header, three bytes of flags, the count of entries, and the layout's parameter.
const HEADER_BYTES: usize = EXTENT_HEADER_BYTES + 3 + 4 + 4;

/// Enough for the offsets of a page of table rows.
const FRONT_BYTES: usize = 192;

/// Two-byte offsets spend a bit on the flag for long values, and so reach this far.
const MAX_NARROW_CELL_BYTES: usize = u16::MAX as usize / 2;

/// Where the parts of a leaf lie. In memory it stands in for the leaf's header.
#[derive(Clone, Copy, Debug, Default)]
struct Sections {
    /// The first eight bytes of the prefix.
    base: u64,
    /// Only a posting leaf has more entries than cells.
    entries: u32,
    cells: u32,
    keys_at: u32,
    offsets_at: u32,
    layout: Layout,
    /// Whether offsets take four bytes instead of two.
    wide: bool,
}

impl Sections {
    #[inline]
    fn offset_bytes(&self) -> usize {
        offset_bytes(self.wide)
    }

    #[inline]
    fn offset_at(&self, index: usize) -> usize {
        self.offsets_at as usize + index * self.offset_bytes()
    }

    #[inline]
    fn offsets_end(&self) -> usize {
        self.offset_at(self.cells as usize + 1)
    }

    /// Offset `index`: twice the bytes of the cells before that slot, plus one if the last of them
    /// holds a long value.
    #[inline]
    fn offset(&self, bytes: &[u8], index: usize) -> usize {
        let offsets = &bytes[self.offsets_at as usize..];
        if self.wide {
            u32::from_le_bytes(offsets.as_chunks().0[index]) as usize
        } else {
            u16::from_le_bytes(offsets.as_chunks().0[index]).into()
        }
    }

    #[inline]
    fn set_offset(&self, bytes: &mut [u8], index: usize, offset: usize) {
        let offsets = &mut bytes[self.offsets_at as usize..];
        if self.wide {
            offsets.as_chunks_mut().0[index] = (offset as u32).to_le_bytes();
        } else {
            offsets.as_chunks_mut().0[index] = (offset as u16).to_le_bytes();
        }
    }
}

#[inline]
fn offset_bytes(wide: bool) -> usize {
    if wide { 4 } else { 2 }
}

/// The bytes that a cell spends on a key with `suffix_len` bytes after the prefix.
#[inline]
fn key_cell_bytes(suffix_len: usize) -> usize {
    varint_len(suffix_len as u64) + suffix_len.saturating_sub(HEAD_BYTES)
}

/// The entries of one leaf, by slot. A clone is cheap and keeps the bytes alive.
#[derive(Clone)]
pub struct Leaf(Arc<HeaderSlice<Sections, [u8]>>);

impl Leaf {
    /// How many entries it has.
    #[inline]
    pub fn len(&self) -> usize {
        self.sections().entries as usize
    }

    /// How many of its bytes are not in use.
    #[inline]
    pub fn slack(&self) -> u64 {
        self.size().saturating_sub(self.used()) as u64
    }

    /// Whether the two are handles on the same bytes.
    pub fn is(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }

    /// Whether it has none, which only the leaf of an empty tree does.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Appends the key at `slot` to `out`.
    #[inline]
    pub fn append_key(&self, slot: usize, out: &mut Vec<u8>) {
        with_layout!(self.layout(), L => L::append_key(self, slot, out))
    }

    /// The key at `slot` as a big-endian integer. It is meant for keys of eight bytes.
    #[inline]
    pub fn integer_key(&self, slot: usize) -> u64 {
        with_layout!(self.layout(), L => L::integer_key(self, slot))
    }

    /// The first slot whose key is not below `key`, or the leaf's length.
    #[inline]
    pub fn lower_bound(&self, key: &[u8]) -> usize {
        self.search(key).unwrap_or_else(|slot| slot)
    }

    /// As [`Leaf::lower_bound`], for a key that is likely to lie a few slots after `start`. It gives
    /// no slot before `start`.
    #[inline]
    pub fn lower_bound_from(&self, start: usize, key: &[u8]) -> usize {
        self.search_from(start, key).unwrap_or_else(|slot| slot).max(start)
    }

    /// The slot that holds `key`, or else the slot at which it would be inserted.
    #[inline]
    pub fn search(&self, key: &[u8]) -> Result<usize, usize> {
        with_layout!(self.layout(), L => L::search(self, key))
    }

    /// As [`Leaf::search`], for a key that is likely to lie a few slots after `start`, and not
    /// before it.
    #[inline]
    pub(crate) fn search_from(&self, start: usize, key: &[u8]) -> Result<usize, usize> {
        with_layout!(self.layout(), L => L::search_from(self, start, key))
    }

    #[inline]
    pub fn payload(&self, slot: usize) -> Payload<'_> {
        with_layout!(self.layout(), L => L::entry(self, slot).1)
    }

    /// The value at `slot`.
    #[inline]
    pub fn value(&self, slot: usize) -> Stored<'_> {
        self.payload(slot).stored()
    }

    pub fn key(&self, slot: usize) -> Vec<u8> {
        let mut key = Vec::new();
        self.append_key(slot, &mut key);
        key
    }

    /// Its size in bytes, which is whole pages.
    #[inline]
    pub fn size(&self) -> usize {
        self.bytes().len()
    }

    /// Its size in pages.
    #[inline]
    pub fn pages(&self) -> usize {
        self.size() / PAGE_BYTES
    }

    /// The bytes that are not free. A column leaf has no use for any.
    #[inline]
    pub fn used(&self) -> usize {
        match self.has_columns() {
            true => self.size(),
            false => self.sections().offsets_end() + self.cell_bytes_before(self.cell_count()),
        }
    }

    /// The mean length of its values.
    pub fn value_bytes(&self) -> usize {
        match self.slice() {
            Some(slice) => slice.value_bytes.into(),
            None => self.cell_bytes_before(self.cell_count()) / self.len().max(1),
        }
    }

    /// Starts loading what follows the header, without waiting for the header to say how much.
    #[inline]
    pub(crate) fn prefetch_front(&self) {
        prefetch::all(&self.bytes()[..FRONT_BYTES]);
    }

    /// Starts loading the first page, for a caller that will go through all entries.
    #[inline]
    pub(crate) fn prefetch_page(&self) {
        prefetch::all(&self.bytes()[..PAGE_BYTES]);
    }

    #[inline]
    fn sections(&self) -> &Sections {
        &self.0.header
    }

    #[inline]
    fn layout(&self) -> Layout {
        self.sections().layout
    }

    #[inline]
    fn bytes(&self) -> &[u8] {
        &self.0.slice
    }

    #[inline]
    fn cell_count(&self) -> usize {
        self.sections().cells as usize
    }

    #[inline]
    fn prefix_len(&self) -> usize {
        self.sections().keys_at as usize - HEADER_BYTES
    }

    #[inline]
    fn prefix(&self) -> &[u8] {
        &self.bytes()[HEADER_BYTES..self.sections().keys_at as usize]
    }

    #[inline]
    fn key_array<const N: usize>(&self) -> &[[u8; N]] {
        self.bytes()[self.sections().keys_at as usize..self.sections().offsets_at as usize]
            .as_chunks()
            .0
    }

    #[inline]
    fn cell_bytes_before(&self, slot: usize) -> usize {
        self.sections().offset(self.bytes(), slot) / 2
    }

    /// The whole cell at `slot`.
    #[inline(always)]
    fn cell(&self, slot: usize) -> Payload<'_> {
        debug_assert!(slot < self.cell_count());
        let (sections, bytes) = (self.sections(), self.bytes());
        let (after, before) = (sections.offset(bytes, slot + 1), sections.offset(bytes, slot));
        Payload {
            bytes: &bytes[bytes.len() - after / 2..bytes.len() - before / 2],
            is_long: after % 2 == 1,
        }
    }
}

impl std::fmt::Debug for Leaf {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.debug_struct("Leaf").field("len", &self.len()).field("pages", &self.pages()).finish()
    }
}

/// The keys and values of many entries at once, for a scan.
impl Leaf {
    /// Appends the keys at `slots` to `keys`, and the length of `keys` after each to `ends`.
    /// Returns whether any of those entries has a value.
    pub fn append_keys(
        &self,
        slots: Range<usize>,
        keys: &mut Vec<u8>,
        ends: &mut Vec<usize>,
    ) -> bool {
        with_layout!(self.layout(), L => L::append_keys(self, slots, keys, ends))
    }

    /// The keys at `slots` as integers, if they are consecutive.
    #[inline]
    pub fn consecutive_keys(&self, slots: Range<usize>) -> Option<impl Iterator<Item = u64>> {
        let first = with_layout!(self.layout(), L => L::first_of_consecutive(self))?;
        Some(slots.map(move |slot| first.wrapping_add(slot as u64)))
    }

    /// Appends the values at `slots` to `values`, with an empty one for each that is long.
    #[inline]
    pub fn append_values<'a>(&'a self, slots: Range<usize>, values: &mut Vec<&'a [u8]>) {
        with_layout!(self.layout(), L => L::append_values(self, slots, values))
    }

    /// The offset that follows each of `slots`, in a leaf whose offsets have `WIDTH` bytes.
    #[inline(always)]
    fn cell_ends<const WIDTH: usize>(&self, slots: Range<usize>) -> impl Iterator<Item = usize> {
        let sections = self.sections();
        let offsets = sections.offset_at(slots.start + 1)..sections.offset_at(slots.end + 1);
        self.bytes()[offsets].as_chunks::<WIDTH>().0.iter().map(|offset| {
            let mut word = [0; INTEGER_BYTES];
            word[..WIDTH].copy_from_slice(offset);
            u64::from_le_bytes(word) as usize
        })
    }
}
