//! Lays out a new leaf from spans of old leaves and of new entries.
//!
//! Where an old leaf has the same form as the new one, which is usual, a span of it is copied whole
//! and its keys are never looked at.

use std::ops::Range;

use pleach_storage::pages_for;

use super::buffer::LeafBuffer;
use super::edit::{cell_bytes, fill_cell};
use super::entry::{LeafEdit, Payload};
use super::layout::{Layout, LeafLayout, with_layout};
use super::{HEADER_BYTES, Leaf, MAX_NARROW_CELL_BYTES, Sections, offset_bytes};
use crate::key::{self, INTEGER_BYTES};

/// How a leaf stores its keys. Cells can be copied unchanged between leaves of one form.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct LeafForm {
    pub layout: Layout,
    pub prefix_len: usize,
}

/// Entries that go into new leaves.
#[derive(Clone, Copy)]
pub(super) enum EntrySource<'a> {
    Leaf(&'a Leaf),
    /// Edits that all have a payload.
    Puts(&'a [LeafEdit<'a>]),
}

impl<'a> EntrySource<'a> {
    #[inline]
    pub fn key<'b>(self, index: usize, buffer: &'b mut Vec<u8>) -> &'b [u8]
    where
        'a: 'b,
    {
        match self {
            Self::Leaf(leaf) => {
                buffer.clear();
                leaf.append_key(index, buffer);
                buffer
            }
            Self::Puts(edits) => edits[index].key,
        }
    }

    #[inline]
    pub fn payload(self, index: usize) -> Payload<'a> {
        match self {
            Self::Leaf(leaf) => leaf.payload(index),
            Self::Puts(edits) => edits[index].payload.unwrap_or(Payload::inline(&[])),
        }
    }

    #[inline]
    fn key_len(self, index: usize) -> usize {
        match self {
            Self::Leaf(leaf) => leaf.key_len(index),
            Self::Puts(edits) => edits[index].key.len(),
        }
    }

    /// The key as an integer, if it has eight bytes.
    #[inline]
    pub fn integer(self, index: usize) -> Option<u64> {
        (self.key_len(index) == INTEGER_BYTES).then(|| match self {
            Self::Leaf(leaf) => leaf.integer_key(index),
            Self::Puts(edits) => key::integer(edits[index].key),
        })
    }

    /// The length of the entry's key, and its value.
    #[inline(always)]
    pub fn entry(self, index: usize) -> (usize, Payload<'a>) {
        match self {
            Self::Leaf(leaf) => with_layout!(leaf.layout(), L => L::entry(leaf, index)),
            Self::Puts(edits) => (edits[index].key.len(), self.payload(index)),
        }
    }

    /// The leaf, if its cells can go unchanged into one of this form.
    #[inline]
    pub fn leaf_of_form(self, form: LeafForm) -> Option<&'a Leaf> {
        let Self::Leaf(leaf) = self else { return None };
        (LeafForm { layout: leaf.layout(), prefix_len: leaf.prefix_len() } == form).then_some(leaf)
    }
}

/// Some consecutive entries of a source.
pub(super) type EntrySpan<'a> = (EntrySource<'a>, Range<usize>);

/// The measurements of a leaf that is about to be built.
#[derive(Clone, Copy, Debug)]
pub(super) struct LeafPlan {
    pub form: LeafForm,
    pub wide: bool,
    pub entries: usize,
    /// The bytes of the key section, of the cells, and of the whole leaf.
    key_bytes: usize,
    cell_bytes: usize,
    pub bytes: usize,
}

impl LeafPlan {
    /// The plan of a leaf with no entries yet.
    pub fn empty(form: LeafForm, wide: bool) -> Self {
        let bytes = HEADER_BYTES + form.prefix_len + offset_bytes(wide);
        Self { form, wide, entries: 0, key_bytes: 0, cell_bytes: 0, bytes }
    }

    /// Adds `entries` with these bytes of cells and of the key section, unless the leaf would
    /// outgrow `budget` or the reach of its offsets.
    #[inline]
    pub fn try_add(
        &mut self,
        entries: usize,
        cell_bytes: usize,
        key_bytes: usize,
        budget: usize,
    ) -> bool {
        let bytes = self.bytes + entries * offset_bytes(self.wide) + key_bytes + cell_bytes;
        let fits =
            bytes <= budget && (self.wide || self.cell_bytes + cell_bytes <= MAX_NARROW_CELL_BYTES);
        if fits {
            self.entries += entries;
            self.key_bytes += key_bytes;
            self.cell_bytes += cell_bytes;
            self.bytes = bytes;
        }
        fits
    }

    /// Builds the leaf that was measured from `spans`, whose first key is `first_key`.
    pub fn build<'a>(&self, first_key: &[u8], spans: impl Iterator<Item = EntrySpan<'a>>) -> Leaf {
        let prefix = &first_key[..self.form.prefix_len];
        let keys_at = HEADER_BYTES + prefix.len();
        let offsets_at = keys_at + self.key_bytes;
        let (base, len) = (key::integer(prefix), self.entries as u32);
        let sections = Sections {
            base,
            entries: len,
            cells: len,
            keys_at: keys_at as u32,
            offsets_at: offsets_at as u32,
            layout: self.form.layout,
            wide: self.wide,
        };
        let mut buffer = LeafBuffer::new(pages_for(self.bytes));
        let bytes = buffer.bytes_mut();
        bytes[HEADER_BYTES..keys_at].copy_from_slice(prefix);
        sections.set_offset(bytes, 0, 0);
        let mut builder =
            LeafBuilder { sections, bytes, slot: 0, key_items: 0, cell_bytes: 0, key: Vec::new() };
        for (source, range) in spans {
            with_layout!(sections.layout, L => L::append(&mut builder, source, range));
        }
        buffer.into_leaf(sections)
    }
}

/// A leaf that is being filled. Its layout writes the key section.
pub(super) struct LeafBuilder<'a> {
    pub sections: Sections,
    pub bytes: &'a mut [u8],
    /// How many entries, and how many bytes of cells, have been added.
    pub slot: usize,
    pub cell_bytes: usize,
    /// How many items the key section has so far, in a layout that has not one for each entry.
    pub key_items: usize,
    /// A buffer for putting a key together.
    pub key: Vec<u8>,
}

impl LeafBuilder<'_> {
    #[inline]
    pub fn add_cell(&mut self, suffix: Option<&[u8]>, payload: Payload<'_>) {
        let (end, length) = (self.bytes.len() - self.cell_bytes, cell_bytes(suffix, payload.bytes));
        fill_cell(&mut self.bytes[end - length..end], suffix, payload.bytes);
        self.finish_cell(length, payload.is_long);
    }

    #[inline]
    pub fn finish_cell(&mut self, length: usize, is_long: bool) {
        self.cell_bytes += length;
        self.slot += 1;
        self.sections.set_offset(self.bytes, self.slot, 2 * self.cell_bytes + usize::from(is_long));
    }

    /// Adds the cells in `range` of a leaf of the same form.
    pub fn copy_cells(&mut self, leaf: &Leaf, range: Range<usize>) {
        let (sections, old) = (self.sections, leaf.sections());
        let (skipped, through) =
            (leaf.cell_bytes_before(range.start), leaf.cell_bytes_before(range.end));
        let cells = &leaf.bytes()[leaf.size() - through..leaf.size() - skipped];
        let end = self.bytes.len() - self.cell_bytes;
        self.bytes[end - cells.len()..end].copy_from_slice(cells);
        let shift = (2 * self.cell_bytes).wrapping_sub(2 * skipped);
        if !old.wide && !sections.wide {
            let offsets = self.bytes[sections.offset_at(self.slot + 1)..].as_chunks_mut().0;
            let old_offsets = leaf.bytes()
                [old.offset_at(range.start + 1)..old.offset_at(range.end + 1)]
                .as_chunks()
                .0;
            for (offset, &old) in offsets.iter_mut().zip(old_offsets) {
                *offset = u16::from_le_bytes(old).wrapping_add(shift as u16).to_le_bytes();
            }
        } else {
            for (slot, index) in (self.slot..).zip(range.clone()) {
                sections.set_offset(
                    self.bytes,
                    slot + 1,
                    old.offset(leaf.bytes(), index + 1).wrapping_add(shift),
                );
            }
        }
        self.cell_bytes += cells.len();
        self.slot += range.len();
    }
}

impl Leaf {
    /// A leaf with no entries.
    pub fn empty() -> Self {
        LeafPlan::empty(LeafForm { layout: Layout::Sorted, prefix_len: 0 }, false)
            .build(&[], std::iter::empty())
    }
}
