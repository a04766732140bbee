//! Changes one entry of a posting leaf in place, by encoding its block again.

use super::block::{BLOCK_ENTRIES, Block};
use super::build::{BlockBuilder, BlockCells};
use super::{END_BYTES, Postings};
use crate::key::{self, HEAD_BYTES};
use crate::node::leaf::edit::{cell_bytes, fill_cell, shift_offsets};
use crate::node::leaf::entry::LeafEdit;
use crate::node::leaf::layout::LeafLayout;
use crate::node::leaf::{Leaf, MAX_NARROW_CELL_BYTES};

/// The blocks that take the place of one: none, if it has lost its only entry.
pub(crate) struct BlockEdit {
    cell: usize,
    blocks: BlockCells,
}

impl Leaf {
    /// Works out an edit of a posting leaf that changes something, unless the leaf must be laid out
    /// again for it. `found` is what [`Leaf::search`] gave for the key.
    pub(crate) fn plan_block_edit(
        &self,
        found: Result<usize, usize>,
        edit: LeafEdit<'_>,
    ) -> Option<BlockEdit> {
        let (slot, after) = found.map_or_else(|slot| (slot, slot), |slot| (slot, slot + 1));
        let cell = (!self.is_empty()).then(|| self.cell_of(after.saturating_sub(1)))?;
        let (block, mut endings) = (Block::of(self, cell), [0; BLOCK_ENTRIES]);
        block.read_endings(&mut endings);
        let (start, len) = (block.slots.start, block.slots.len());
        // A full block is cut in halves, unless the entry goes at its end, where more will follow.
        let is_split = found.is_err() && len == BLOCK_ENTRIES && slot < block.slots.end;
        let mut builder =
            BlockBuilder::new(if is_split { len / 2 + 1 } else { BLOCK_ENTRIES }, len);
        builder.push_from(&block, &endings[..slot - start]);
        edit.payload.into_iter().for_each(|payload| builder.push(edit.key, payload));
        builder.push_from(&block, &endings[after - start..len]);
        let blocks = builder.into_cells();
        let mut cells = self.cell_bytes_before(self.cell_count()) - self.cell(cell).bytes.len();
        for (key, payload, _) in blocks.iter() {
            cells += cell_bytes(Some(key::strip_prefix(key, self.prefix()).ok()?), payload.bytes);
        }
        let sections = self.sections();
        let added = blocks.iter().len().saturating_sub(1);
        let front =
            sections.offsets_end() + added * (Postings::ENTRY_KEY_BYTES + sections.offset_bytes());
        (front + cells <= self.size() && (sections.wide || cells <= MAX_NARROW_CELL_BYTES))
            .then_some(BlockEdit { cell, blocks })
    }

    /// Makes an edit that was planned on this leaf.
    pub(crate) fn edit_block(&mut self, BlockEdit { cell: first, blocks }: BlockEdit) {
        let (old, entries) = (self.slots_of(first), self.len());
        let (prefix_len, mut cells, mut end) = (self.prefix_len(), self.cell_count(), old.start);
        let end_at = |cell: usize, cells: usize| cells * HEAD_BYTES + cell * END_BYTES;
        let mut parts = self.parts();
        if blocks.iter().len() == 0 {
            parts.resize_cell(first, 0, false);
            parts.remove_slot(first);
            parts.resize_keys(end_at(first, cells), END_BYTES, 0);
            parts.resize_keys(first * HEAD_BYTES, HEAD_BYTES, 0);
            cells -= 1;
        }
        for (cell, (key, payload, count)) in (first..).zip(blocks.iter()) {
            if cell > first {
                parts.resize_keys(end_at(cell, cells), 0, END_BYTES);
                parts.resize_keys(cell * HEAD_BYTES, 0, HEAD_BYTES);
                parts.insert_slot(cell);
                cells += 1;
            }
            let suffix = &key[prefix_len..];
            end += count;
            let words = parts.key_section().as_chunks_mut().0;
            words[cell] = key::head(suffix).to_le_bytes();
            words[cells + cell] = (end as u32).to_le_bytes();
            let length = cell_bytes(Some(suffix), payload.bytes);
            fill_cell(
                parts.resize_cell(cell, length, payload.is_long),
                Some(suffix),
                payload.bytes,
            );
        }
        let following = end_at(first + blocks.iter().len(), cells);
        shift_offsets(&mut parts.key_section()[following..], true, end.wrapping_sub(old.end));
        self.make_mut().0.entries = (entries + end - old.end) as u32;
    }
}
