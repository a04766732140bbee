//! The dense layout, for eight-byte keys that are nearly consecutive integers.
//!
//! The prefix is the first key. The key section lists the *holes*: the integers that are skipped.
//! Cells are bare values, and a key is found by subtraction. The holes ascend and lie within the
//! span of the keys.

use std::ops::Range;

use super::{Layout, LeafLayout, search_integer};
use crate::key::{self, INTEGER_BYTES};
use crate::node::leaf::build::{EntrySource, LeafBuilder, LeafForm, LeafPlan};
use crate::node::leaf::entry::Payload;
use crate::node::leaf::format::all_pairs;
use crate::node::leaf::pack::Packer;
use crate::node::leaf::{Leaf, Sections};

/// A hole is the distance of a missing key from the first, in two bytes.
const HOLE_BYTES: usize = 2;

pub(in crate::node::leaf) struct Dense;

impl LeafLayout for Dense {
    const ENTRY_KEY_BYTES: usize = 0;

    fn section_bytes(_entries: u64, holes: u64) -> (u64, u64) {
        (INTEGER_BYTES as u64, holes * HOLE_BYTES as u64)
    }

    fn parameter(leaf: &Leaf) -> usize {
        leaf.holes().len()
    }

    fn is_sound(leaf: &Leaf) -> bool {
        let (holes, span) = (leaf.holes(), leaf.span());
        all_pairs(holes, |one, next| u16::from_le_bytes(one) < u16::from_le_bytes(next))
            && holes.last().is_none_or(|&last| u64::from(u16::from_le_bytes(last)) < span)
            && span <= u16::MAX.into()
            && leaf.sections().base.checked_add(span.saturating_sub(1)).is_some()
    }

    fn has_clean_key(_leaf: &Leaf, _slot: usize) -> bool {
        true
    }

    #[inline]
    fn search(leaf: &Leaf, key: &[u8]) -> Result<usize, usize> {
        search_integer(key, |key| leaf.search_dense(key))
    }

    #[inline]
    fn search_from(leaf: &Leaf, _start: usize, key: &[u8]) -> Result<usize, usize> {
        Self::search(leaf, key)
    }

    #[inline]
    fn append_key(leaf: &Leaf, slot: usize, out: &mut Vec<u8>) {
        out.extend_from_slice(&Self::integer_key(leaf, slot).to_be_bytes());
    }

    #[inline]
    fn integer_key(leaf: &Leaf, slot: usize) -> u64 {
        let sections = leaf.sections();
        let skipped =
            if sections.keys_at == sections.offsets_at { 0 } else { leaf.holes_before(slot) };
        sections.base.wrapping_add((slot + skipped) as u64)
    }

    #[inline(always)]
    fn later_key_word(_leaf: &Leaf, _slot: usize, _index: usize) -> u64 {
        0
    }

    #[inline(always)]
    fn entry(leaf: &Leaf, slot: usize) -> (usize, Payload<'_>) {
        (INTEGER_BYTES, leaf.cell(slot))
    }

    #[inline(always)]
    fn key_len(_leaf: &Leaf, _slot: usize) -> usize {
        INTEGER_BYTES
    }

    #[inline]
    fn first_of_consecutive(leaf: &Leaf) -> Option<u64> {
        let sections = leaf.sections();
        (sections.keys_at == sections.offsets_at).then_some(sections.base)
    }

    #[inline]
    fn append_values<'a>(leaf: &'a Leaf, slots: Range<usize>, values: &mut Vec<&'a [u8]>) {
        if leaf.sections().wide {
            return values.extend(slots.map(|slot| leaf.cell(slot).inline_bytes()));
        }
        let bytes = leaf.bytes();
        let mut end = bytes.len() - leaf.cell_bytes_before(slots.start);
        values.extend(leaf.cell_ends::<2>(slots).map(|offset| {
            let start = bytes.len() - offset / 2;
            let cell = &bytes[start..std::mem::replace(&mut end, start)];
            if offset % 2 == 0 { cell } else { &[] }
        }));
    }

    #[inline]
    fn bytes_for_new_key(leaf: &Leaf, key: &[u8]) -> Option<usize> {
        let sections = leaf.sections();
        let distance =
            key::integer(key).checked_sub(sections.base).filter(|_| key.len() == INTEGER_BYTES)?;
        let Some(skipped) = distance.checked_sub(leaf.span()) else {
            return Some(sections.offset_bytes() - HOLE_BYTES);
        };
        is_dense_enough(leaf.len() + 1, distance - leaf.len() as u64)
            .then(|| skipped as usize * HOLE_BYTES + sections.offset_bytes())
    }

    #[inline]
    fn insert_key(leaf: &mut Leaf, _slot: usize, key: &[u8]) {
        let (distance, span) =
            ((key::integer(key) - leaf.sections().base) as u16, leaf.span() as u16);
        if distance == span {
            return;
        }
        let (found, mut parts) = (leaf.search_holes(distance), leaf.parts());
        match found {
            Ok(index) => drop(parts.resize_keys(index * HOLE_BYTES, HOLE_BYTES, 0)),
            Err(index) => {
                let bytes = usize::from(distance - span) * HOLE_BYTES;
                let holes = parts.resize_keys(index * HOLE_BYTES, 0, bytes).as_chunks_mut().0;
                holes
                    .iter_mut()
                    .zip(span..)
                    .for_each(|(hole, missing)| *hole = missing.to_le_bytes());
            }
        }
    }

    /// A hole takes no more room than the offset that was freed.
    #[inline]
    fn remove_key(leaf: &mut Leaf, slot: usize) {
        let index = leaf.holes_before(slot);
        let hole = ((slot + index) as u16).to_le_bytes();
        leaf.parts().resize_keys(index * HOLE_BYTES, 0, HOLE_BYTES).copy_from_slice(&hole);
    }

    #[inline]
    fn append(builder: &mut LeafBuilder<'_>, source: EntrySource<'_>, range: Range<usize>) {
        let Sections { base, keys_at, offsets_at, .. } = builder.sections;
        if keys_at < offsets_at {
            let holes = builder.bytes[keys_at as usize..].as_chunks_mut().0;
            let count = if has_no_holes(source) { 1 } else { range.len() };
            let keys = range.clone().take(count).filter_map(|index| source.integer(index));
            for (slot, key) in (builder.slot..).zip(keys) {
                for missing in slot + builder.key_items..(key - base) as usize {
                    holes[builder.key_items] = (missing as u16).to_le_bytes();
                    builder.key_items += 1;
                }
            }
        }
        match source.leaf_of_form(Self::FORM) {
            Some(leaf) => builder.copy_cells(leaf, range),
            None => range.for_each(|index| builder.add_cell(None, source.payload(index))),
        }
    }
}

impl Dense {
    const FORM: LeafForm = LeafForm { layout: Layout::Dense, prefix_len: INTEGER_BYTES };

    /// Plans a leaf from `start`, and says whether only room or the end of the run limits it.
    pub(super) fn plan(
        packer: &Packer<'_>,
        start: usize,
        wide: bool,
        budget: usize,
    ) -> (LeafPlan, bool) {
        let (mut plan, mut base, mut planned_holes) = (LeafPlan::empty(Self::FORM, wide), None, 0);
        for (source, mut range) in packer.spans_in(start..packer.len) {
            let mut consecutive = source.leaf_of_form(Self::FORM).filter(|_| has_no_holes(source));
            while let Some(index) = range.next() {
                let holes = source
                    .integer(index)
                    .and_then(|key| {
                        key.checked_sub(*base.get_or_insert(key))?.checked_sub(plan.entries as u64)
                    })
                    .filter(|&holes| {
                        holes >= planned_holes && is_dense_enough(plan.entries + 1, holes)
                    });
                let Some(holes) = holes else { return (plan, false) };
                let key_bytes = (holes - planned_holes) as usize * HOLE_BYTES;
                if !plan.try_add(1, source.payload(index).bytes.len(), key_bytes, budget) {
                    return (plan, true);
                }
                planned_holes = holes;
                // The rest of such a span adds no holes, so it is measured at once.
                if let Some(leaf) = consecutive.take()
                    && is_dense_enough(plan.entries + range.len(), holes)
                    && let cells =
                        leaf.cell_bytes_before(range.end) - leaf.cell_bytes_before(range.start)
                    && plan.try_add(range.len(), cells, 0, budget)
                {
                    break;
                }
            }
        }
        (plan, true)
    }
}

/// Whether `source` is a dense leaf whose keys are consecutive.
#[inline]
fn has_no_holes(source: EntrySource<'_>) -> bool {
    source.leaf_of_form(Dense::FORM).and_then(Dense::first_of_consecutive).is_some()
}

/// Whether a dense leaf should hold so many entries and holes. Beyond two holes an entry, heads
/// take less room.
#[inline]
fn is_dense_enough(entries: usize, holes: u64) -> bool {
    holes <= 2 * entries as u64 && entries as u64 + holes <= u16::MAX.into()
}

impl Leaf {
    #[inline]
    fn holes(&self) -> &[[u8; HOLE_BYTES]] {
        self.key_array()
    }

    /// Hole `index` comes after as many entries as its distance from the first key, less `index`.
    #[inline]
    fn holes_before(&self, slot: usize) -> usize {
        let holes = self.holes();
        let (mut count, mut stride) = (0, holes.len().next_power_of_two());
        while stride > 0 {
            let index = count + stride - 1;
            let before = holes
                .get(index)
                .is_some_and(|&hole| usize::from(u16::from_le_bytes(hole)) <= slot + index);
            count = std::hint::select_unpredictable(before, count + stride, count);
            stride /= 2;
        }
        count
    }

    /// How many integers a dense leaf accounts for, present or not.
    #[inline]
    fn span(&self) -> u64 {
        (self.len() + self.holes().len()) as u64
    }

    #[inline]
    fn search_holes(&self, distance: u16) -> Result<usize, usize> {
        self.holes().binary_search_by_key(&distance, |&hole| u16::from_le_bytes(hole))
    }

    #[inline]
    fn search_dense(&self, key: u64) -> Result<usize, usize> {
        let distance = key.checked_sub(self.sections().base).ok_or(0usize)?;
        if distance >= self.span() {
            return Err(self.len());
        }
        match self.search_holes(distance as u16) {
            Ok(holes_before) => Err(distance as usize - holes_before),
            Err(holes_before) => Ok(distance as usize - holes_before),
        }
    }
}
