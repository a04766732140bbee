//! Reads the rows of column leaves into batches.
//!
//! A batch may hold entries from several groups, and records between them: `segments` keeps their
//! order. A scan takes only the rows that `pushdown` leaves it, by their group's summary and codes. Each
//! field is decoded only when a condition that is left, or the output, reads it, and only for the rows
//! that remain.

mod codec;
mod pushdown;
mod segments;

use std::ops::Range;

use pleach_column::{Chunk, Mask, Positions};
use pleach_plan::physical::Direction;
use pleach_tree::{ChunkUse, ColumnReader, Cursor, Leaf, Slice, Tree};
use pleach_value::row::Field;
use pleach_value::{Malformed, ValueRef};

pub use codec::{RECORD_CODEC, RecordCodec, store_options};

use super::conditions::{Conditions, Stages};
use super::field_column::FieldColumn;
use super::image::rowid;
use crate::Result;
use crate::batch::{Batch, Vector};
use pushdown::{Group, filter_codes};
use segments::{Segment, Segments, Source};

/// A run of so many rows is part of a scan.
const SHORTEST_SCAN: usize = 256;

/// Fewer rows are decoded one by one.
const FEWEST_TOGETHER: usize = 4;

/// The entries of a batch that are in column leaves, and what is kept for the batches that follow.
#[derive(Debug, Default)]
pub(super) struct ColumnEntries {
    tree: Option<Tree>,
    segments: Segments,
    spare: Segments,
    /// How many entries of the batch are in columns, and how many of those were taken in runs.
    pub count: usize,
    in_runs: usize,
    is_observed: bool,
    /// The first position and the mean length of a row, in the leaf of the last segment.
    last_slice: (u16, u16),
    reader: ColumnReader,
    filtered: FilteredRun,
    /// The bits of the stages that all entries of the batch are known to pass.
    settled: u64,
}

/// The rest of a run of one leaf that has been filtered by its codes.
#[derive(Debug, Default)]
struct FilteredRun {
    /// Present while a scan is within the run.
    leaf: Option<Leaf>,
    slots: Range<usize>,
    mask: Mask,
    /// The positions of the rows that have passed, unless all have, and how many have been taken.
    passed: Option<Vec<u16>>,
    taken: usize,
    settled: u64,
}

/// What the entries are decoded into, and how.
pub(super) struct Decoding<'a> {
    pub fields: &'a [FieldColumn],
    pub stages: &'a Stages,
    pub conditions: &'a mut dyn Conditions,
    pub chosen: &'a mut Vec<u32>,
    /// It has the columns of the key already.
    pub out: &'a mut Batch,
}

impl ColumnEntries {
    /// Adds the entries at `slots` of the cursor's leaf, after the `before` that the batch has.
    pub fn take(
        &mut self,
        cursor: &Cursor,
        (slots, direction): (Range<usize>, Direction),
        before: usize,
    ) -> Result<()> {
        let (tree, leaf) = (cursor.tree().ok_or(Malformed::Row)?, cursor.leaf());
        self.is_observed = cursor.is_observed();
        let slice = leaf.slice().ok_or(Malformed::Row)?;
        let positions = slice.positions(slots);
        self.last_slice = (slice.first, slice.value_bytes);
        self.tree.get_or_insert_with(|| tree.clone());
        self.segments.fill_to(before);
        self.count += positions.len();
        if positions.len() >= FEWEST_TOGETHER && direction == Direction::Forward {
            self.in_runs += positions.len();
            self.segments.push(Segment::Run(leaf.clone(), positions));
            return Ok(());
        }
        let (count, positions) = (positions.len(), positions.map(|position| position as u16));
        match direction {
            Direction::Forward => self.segments.positions.extend(positions),
            Direction::Backward => self.segments.positions.extend(positions.rev()),
        }
        self.segments.push(Segment::Listed(leaf.clone(), count));
        Ok(())
    }

    /// Makes the entries of an empty batch the first `most` at `slots` of the cursor's leaf that pass by
    /// their codes, and appends their keys to `keys`. Returns how many of the slots that has dealt with.
    pub fn take_passing(
        &mut self,
        cursor: &Cursor,
        (slots, most): (Range<usize>, usize),
        mut how: Decoding<'_>,
        keys: Option<&mut Vector>,
    ) -> Result<usize> {
        let (tree, leaf) = (cursor.tree().ok_or(Malformed::Row)?, cursor.leaf());
        let (slice, run) = (leaf.slice().ok_or(Malformed::Row)?, &mut self.filtered);
        if !run.leaf.take().is_some_and(|it| it.is(leaf)) || run.slots != slots {
            let group = Group { tree, slice, reader: &mut self.reader };
            let positions = slice.positions(slots.clone());
            run.settled = filter_codes(group, (positions, &mut run.mask), &mut how)?;
            (run.passed, run.taken) = ((run.mask.count() < slots.len()).then(Vec::new), 0);
            run.passed.iter_mut().for_each(|passed| run.mask.list(passed));
        }
        let slot_of = |&position: &u16| usize::from(position - slice.first);
        let (segment, end) = match &run.passed {
            Some(passed) => {
                let (taken, rest) =
                    passed[run.taken..].split_at(most.min(passed.len() - run.taken));
                run.taken += taken.len();
                self.segments.positions.extend_from_slice(taken);
                if let Some(keys) = keys {
                    read_rowids(leaf, taken.iter().map(slot_of), keys);
                }
                (
                    Segment::Listed(leaf.clone(), taken.len()),
                    rest.first().map_or(slots.end, slot_of),
                )
            }
            None => {
                let taken = slots.start..slots.end.min(slots.start + most);
                if let Some(keys) = keys {
                    read_rowids(leaf, taken.clone(), keys);
                }
                (Segment::Run(leaf.clone(), slice.positions(taken.clone())), taken.end)
            }
        };
        (run.leaf, run.slots) = ((end < slots.end).then(|| leaf.clone()), end..slots.end);
        (self.count, self.in_runs, self.settled) = (segment.len(), end - slots.start, run.settled);
        (self.tree, self.is_observed) = (Some(tree.clone()), cursor.is_observed());
        self.segments.push(segment);
        Ok(end - slots.start)
    }

    /// Forgets which rows have passed, since the conditions may now have other operands.
    pub fn forget_filtered(&mut self) {
        self.filtered.leaf = None;
    }

    /// Adds the entry at `slot`, if it lies in the same leaf as the `before` entries' last, which was
    /// taken by itself too. Returns its length as a row. Sorted lookups mostly go this way.
    #[inline]
    pub fn take_next_in(&mut self, leaf: &Leaf, slot: usize, before: usize) -> Option<usize> {
        let Segments { list, positions, len } = &mut self.segments;
        let Some(Segment::Listed(last, count)) = list.last_mut().filter(|_| *len == before) else {
            return None;
        };
        last.is(leaf).then(|| {
            positions.push(self.last_slice.0 + slot as u16);
            (*count, *len, self.count) = (*count + 1, *len + 1, self.count + 1);
            self.last_slice.1.into()
        })
    }

    /// Forgets the entries, and keeps the chunks for the next batch.
    pub fn clear(&mut self) {
        self.segments.clear();
        (self.tree, self.count, self.in_runs, self.settled) = (None, 0, 0, 0);
    }

    /// Lets go of the chunks too.
    pub fn release(&mut self) {
        self.clear();
        self.forget_filtered();
        self.reader.release();
    }

    /// Fills the fields of the rows that pass all conditions. The other entries of the batch have
    /// these `records`, which may refer to separate values of the tree.
    pub fn decode(&mut self, mut records: Vec<&[u8]>, how: Decoding<'_>) -> Result<()> {
        let Some(tree) = self.tree.take() else { return Ok(()) };
        self.segments.fill_to(how.out.len);
        let is_lookup = self.in_runs < SHORTEST_SCAN && self.is_observed;
        let why = if is_lookup { ChunkUse::Lookup } else { ChunkUse::Scan };
        let Decoding { fields, stages, conditions, chosen, out } = how;
        let mut passed = 0;
        for stage in 0..=stages.len() {
            let bit = stages.bit(stage);
            if out.len == 0 || self.settled & bit != 0 {
                continue;
            }
            for field in
                fields.iter().filter(|it| it.read_by & bit != 0 && it.read_by & passed == 0)
            {
                let column = &mut out.columns[field.column];
                for source in self.segments.sources() {
                    match source {
                        Source::Records(place) => {
                            let referred = Some(&tree).filter(|it| it.has_long_values());
                            field.extend(&records[place], referred, column)?
                        }
                        Source::Columns(slice, positions) => {
                            let chunk = field
                                .is_in(&slice)
                                .then(|| self.reader.chunk(&tree, &slice.name, field.field, why));
                            field.extend_from_chunk(
                                (&slice, chunk.transpose()?),
                                &positions,
                                column,
                            )?;
                        }
                    }
                }
            }
            passed |= bit;
            if stage < stages.len() {
                conditions.select(stage, out, chosen)?;
                if chosen.len() < out.len {
                    out.retain_filled(chosen);
                    std::mem::swap(&mut self.segments, &mut self.spare);
                    self.segments.keep_of(&mut self.spare, chosen, &mut records);
                }
            }
        }
        Ok(())
    }
}

/// Appends the rowids at `slots` of a column leaf.
pub(super) fn read_rowids(
    leaf: &Leaf,
    slots: impl ExactSizeIterator<Item = usize>,
    out: &mut Vector,
) {
    let words = out.new_integers(slots.len());
    leaf.read_column_keys(slots, words);
    words.iter_mut().for_each(|word| *word = rowid(*word) as u64);
}

impl FieldColumn {
    /// Whether the group has a chunk for the field. If not, all its rows lack the field.
    pub(super) fn is_in(&self, slice: &Slice<'_>) -> bool {
        self.field < slice.columns.into()
    }

    /// Appends its values at `positions` of a group, given the field's chunk if there is one.
    pub(super) fn extend_from_chunk(
        &self,
        (slice, chunk): (&Slice<'_>, Option<&[u8]>),
        positions: &Positions<'_>,
        column: &mut Vector,
    ) -> Result<()> {
        let (damage, when_absent) = (|| slice.name.damage(), self.when_absent.as_ref());
        let chunk = chunk.map(|bytes| Chunk::parse(bytes).ok_or_else(damage)).transpose()?;
        if let Some(chunk) = &chunk
            && positions.count() >= FEWEST_TOGETHER
            && self.reading.is_plain()
            && !when_absent.is_long()
        {
            return Ok(column
                .extend_from_chunk(chunk, positions, when_absent)
                .ok_or_else(damage)?);
        }
        let mut scratch = Vec::new();
        (0..positions.count()).try_for_each(|index| {
            let cell: Option<ValueRef<'_>> = match &chunk {
                Some(chunk) => chunk.get(positions.at(index), &mut scratch).ok_or_else(damage)?,
                None => None,
            };
            self.reading.push(Field::Value(cell.unwrap_or(when_absent)), None, column)
        })
    }
}
