//! What all scans share: a cursor within key ranges, and the reader that decodes the entries it passes.

use std::ops::Range;

use pleach_access::Result;
use pleach_access::batch::{BATCH_ROWS, Batch};
use pleach_access::index::RangeCutoff;
use pleach_plan::physical::Direction;
use pleach_runtime::context::{ExecContext, TreeSlot};
use pleach_runtime::iterator::{self, Step};
use pleach_runtime::read::{Ranges, ScanReader};
use pleach_tree::Cursor;

use crate::operator::{batch_rows, rows_to_read};

/// Repeats `read_batch` until it gives rows or ends, and says whether it gave rows.
#[inline]
pub(super) fn until_rows(
    cx: &mut ExecContext,
    mut read_batch: impl FnMut(&mut ExecContext) -> Result<Step>,
) -> Result<bool> {
    iterator::until_rows(|| cx.interrupt.check().and_then(|()| read_batch(cx)))
}

pub(super) struct ScanCursor {
    pub tree: TreeSlot,
    pub cursor: Cursor,
    pub ranges: Ranges,
    pub reader: ScanReader,
    pub direction: Direction,
    /// Whether the cursor is at an entry that may lie in the current range.
    pub is_in_range: bool,
    /// Whether the cursor has been told that the current range is long.
    pub is_reading_ahead: bool,
    /// The entries read since the scan was opened. Batches grow with this number.
    pub scanned: usize,
    /// The slot in [`ExecContext::allowances`], if the scan is metered.
    pub allowance: Option<usize>,
    /// The slot in [`ExecContext::cutoffs`] of the value at which each range ends, and its key part.
    pub cutoff: Option<(usize, RangeCutoff)>,
}

impl ScanCursor {
    pub fn new(
        tree: TreeSlot,
        ranges: Ranges,
        reader: ScanReader,
        direction: Direction,
    ) -> ScanCursor {
        ScanCursor {
            tree,
            cursor: Cursor::default(),
            ranges,
            reader,
            direction,
            is_in_range: false,
            is_reading_ahead: false,
            scanned: 0,
            allowance: None,
            cutoff: None,
        }
    }

    /// Attaches the cursor to the tree of this run. The caller starts the ranges.
    #[inline]
    pub fn open(&mut self, cx: &ExecContext) -> Result<()> {
        if self.cursor.tree().is_none() {
            self.cursor.attach(cx.tree(self.tree)?.clone());
        }
        (self.is_in_range, self.scanned) = (false, 0);
        Ok(())
    }

    #[inline]
    pub fn close(&mut self) {
        self.reader.entries.clear();
        self.cursor.detach();
    }

    /// How many entries to take for the next batch, if the caller wants so many more rows.
    #[inline]
    pub fn batch_entries(&self, wanted: usize) -> usize {
        batch_rows(rows_to_read(wanted, self.scanned))
    }

    /// How many entries have been taken and not yet decoded.
    #[inline]
    pub fn taken(&self) -> usize {
        self.reader.entries.len
    }

    /// Whether a batch of `most` entries can take another.
    #[inline]
    pub fn has_room(&self, most: usize) -> bool {
        self.taken() < most && !self.reader.entries.is_full()
    }

    /// Moves to the next range, if there is one, and confines the cursor to it.
    #[inline]
    pub fn next_range(&mut self, cx: &ExecContext) -> Result<bool> {
        if !self.ranges.advance(&mut self.cursor, cx)? {
            return Ok(false);
        }
        self.cursor.confine(&self.ranges.low, &self.ranges.high);
        self.is_reading_ahead = false;
        if let Some((_, cutoff)) = &mut self.cutoff {
            cutoff.enter(&self.ranges);
            self.apply_cutoff(cx);
        }
        Ok(true)
    }

    /// Ends the current range where the rows are worse than all that the sort above keeps.
    #[inline]
    pub fn apply_cutoff(&mut self, cx: &ExecContext) {
        if let Some((slot, cutoff)) = &mut self.cutoff
            && let Some(value) = &cx.cutoffs[*slot]
        {
            cutoff.narrow(&mut self.ranges, value.as_ref());
        }
    }

    /// Tells the cursor that it will pass all leaves of the current range.
    pub fn read_ahead(&mut self) -> Result<()> {
        self.is_reading_ahead = true;
        Ok(self.cursor.expect_scan(Some(&self.ranges.high))?)
    }

    /// Moves to the end of the range at which a scan in `direction` begins.
    #[inline]
    pub fn seek_end(&mut self, direction: Direction) -> Result<bool> {
        Ok(match direction {
            Direction::Forward => self.cursor.seek(&self.ranges.low)?,
            Direction::Backward => self.cursor.seek_before(&self.ranges.high)?,
        })
    }

    /// Moves to the next range, and to its first entry, for a scan that will read all of it.
    #[inline]
    pub fn enter_whole_range(&mut self, cx: &ExecContext) -> Result<bool> {
        let has_range = self.ranges.advance(&mut self.cursor, cx)?;
        self.is_reading_ahead = false;
        self.is_in_range =
            has_range && self.cursor.seek_range(&self.ranges.low, &self.ranges.high)?;
        Ok(has_range)
    }

    /// Takes the entry, if there is one, of the next range, which is one whole key.
    #[inline]
    pub fn take_next_key(&mut self, cx: &ExecContext) -> Result<bool> {
        let has_key = self.ranges.advance(&mut self.cursor, cx)?;
        if has_key && self.cursor.find(&self.ranges.low)? {
            self.reader.entries.take_found(&self.cursor)?;
        }
        Ok(has_key)
    }

    /// Takes up to `room` entries of the range from the current leaf, for a batch of `most`, and moves past them.
    pub fn take_from_leaf(&mut self, room: usize, most: usize) -> Result<()> {
        let (leaf, slot, run) = (self.cursor.leaf(), self.cursor.slot(), self.cursor.slots());
        if self.direction == Direction::Backward {
            let first = leaf.lower_bound(&self.ranges.low);
            let slots = first.max(run.start).max((slot + 1).saturating_sub(room))..slot + 1;
            let taken = if slots.is_empty() {
                0
            } else {
                self.reader.entries.take_run(&self.cursor, slots, self.direction)?
            };
            self.is_in_range = match slot + 1 - taken {
                left if left == run.start => self.cursor.previous_leaf()?,
                left => self.cursor.seek_slot(left - 1) && left > first,
            };
            return Ok(());
        }
        let end = leaf.lower_bound_from(slot, &self.ranges.high).min(run.end);
        let slots = slot..end.min(slot + room);
        let next = slot
            + if slots.is_empty() {
                0
            } else {
                self.reader.entries.take_run(&self.cursor, slots, self.direction)?
            };
        self.move_on(slot..next, (end, run), most)
    }

    /// Whether the cursor is in a leaf whose entries can be [filtered](ScanCursor::take_passing) as they are taken.
    #[inline]
    pub fn is_at_codes(&self) -> bool {
        self.reader.filters_codes() && self.cursor.leaf().has_columns()
    }

    /// Makes the batch up to `most` entries of the range, of those in the current leaf that pass by their codes.
    pub fn take_passing(&mut self, most: usize, cx: &mut ExecContext) -> Result<()> {
        let (leaf, slot) = (self.cursor.leaf(), self.cursor.slot());
        let (end, run) = (leaf.lower_bound_from(slot, &self.ranges.high), self.cursor.slots());
        let passed = match slot < end {
            true => self.reader.take_passing((&self.cursor, slot..end, most), cx)?,
            false => 0,
        };
        self.move_on(slot..slot + passed, (end, run), most)
    }

    /// Moves past the `slots` of the cursor's `run` of slots, in which the range goes up to `end`.
    #[inline]
    fn move_on(
        &mut self,
        slots: Range<usize>,
        (end, run): (usize, Range<usize>),
        most: usize,
    ) -> Result<()> {
        if slots.end < run.end {
            self.is_in_range = self.cursor.seek_slot(slots.end) && slots.end < end;
            return Ok(());
        }
        if slots.start == run.start && most == BATCH_ROWS && !self.is_reading_ahead {
            self.read_ahead()?;
        }
        self.is_in_range = self.cursor.next_leaf()?;
        Ok(())
    }

    /// How many entries have been taken or dropped since the last batch.
    #[inline]
    pub fn examined(&self) -> usize {
        self.taken() + self.reader.entries.dropped
    }

    /// Makes `out` the rows of the entries that have been taken. The scan has ended if there are none.
    #[inline]
    pub fn decode(&mut self, cx: &mut ExecContext, out: &mut Batch) -> Result<Step> {
        let examined = self.examined();
        if examined == 0 {
            return Ok(Step::End);
        }
        if let Some(slot) = self.allowance {
            let left = &mut cx.allowances[slot];
            *left = left.filter(|&left| left > 0).map(|left| left.saturating_sub(examined));
            if left.is_none() {
                self.reader.entries.clear();
                return Ok(Step::End);
            }
        }
        self.scanned += examined;
        cx.entries_read += examined as u64;
        cx.interrupt.check_rows(examined)?;
        Ok(if self.reader.decode(cx, out)? { Step::Rows } else { Step::Nothing })
    }
}
