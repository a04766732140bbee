//! Reads the rows of one block. Rowids are decoded when it is opened, and all else when it is asked for.

use pleach_storage::codec::Decoder;
use pleach_tree::ascending::{Ascending, Form};
use pleach_tree::packed::{self, GROUP, Group, PADDING};
use pleach_value::Malformed;

use super::{BITMAP, Block, Occurrence, Payload, Peaks, read_lone_occurrence};

#[derive(Default)]
pub struct BlockReader {
    /// A copy of the block's body, and [`PADDING`].
    body: Vec<u8>,
    payload: Payload,
    rows: usize,
    first: i64,
    /// Empty if they are consecutive.
    rowids: Vec<i64>,
    peaks: Peaks,
    /// The occurrence of a block in the short form.
    lone: Option<Occurrence>,
    counts_start: usize,
    /// How many occurrences come before each row, and after the last. Empty until one is asked for.
    starts: Vec<usize>,
    occurrences_start: usize,
    /// The number of the group of occurrences that was last read, and where it starts.
    group: (usize, usize),
}

impl BlockReader {
    pub fn open(&mut self, block: &Block<'_>, payload: Payload) -> Result<(), Malformed> {
        (self.payload, self.rows, self.first, self.lone) = (payload, 0, block.first, None);
        self.rowids.clear();
        self.starts.clear();
        self.read_start(block).ok_or(Malformed::List)?;
        self.rows = block.rows;
        Ok(())
    }

    #[inline]
    pub fn rows(&self) -> usize {
        self.rows
    }

    #[inline]
    pub fn payload(&self) -> Payload {
        self.payload
    }

    #[inline]
    pub fn peaks(&self) -> &Peaks {
        &self.peaks
    }

    #[inline]
    pub fn rowid(&self, row: usize) -> i64 {
        self.rowids.get(row).copied().unwrap_or(self.first.wrapping_add(row as i64))
    }

    /// How many rows lie below `rowid`. It is quickest if that is `guess`.
    #[inline]
    pub fn rank(&self, rowid: i64, guess: usize) -> usize {
        if self.rowids.is_empty() {
            return rowid.saturating_sub(self.first).clamp(0, self.rows as i64) as usize;
        }
        match self.rowids.get(guess.wrapping_sub(1)..guess.wrapping_add(1)) {
            Some(&[below, at]) if below < rowid && rowid <= at => guess,
            _ => self.rowids.partition_point(|&own| own < rowid),
        }
    }

    #[inline]
    pub fn count(&self, row: usize) -> Result<u32, Malformed> {
        if self.lone.is_some() || self.payload == Payload::Nothing {
            return Ok(1);
        }
        self.read_count(row).ok_or(Malformed::List)
    }

    /// Appends the occurrences of a row to `out`, and gives their number.
    #[inline]
    pub fn occurrences(&mut self, row: usize, out: &mut Vec<Occurrence>) -> Result<u32, Malformed> {
        if self.payload != Payload::Occurrences {
            return Ok(0);
        }
        if let Some(lone) = self.lone {
            out.push(lone);
            return Ok(1);
        }
        self.read_occurrences(row, out).ok_or(Malformed::List)
    }

    fn read_start(&mut self, block: &Block<'_>) -> Option<()> {
        let mut fields = Decoder::new(block.body);
        let has_occurrences = self.payload == Payload::Occurrences;
        if has_occurrences {
            self.peaks = block.read_peaks(&mut fields)?;
        }
        if block.is_short() {
            let lone = has_occurrences.then(|| read_lone_occurrence(&mut fields));
            self.lone = Some(lone.unwrap_or(Some(Occurrence::default()))?);
            return Some(());
        }
        self.body.clear();
        self.body.reserve(fields.rest().len() + PADDING);
        self.body.extend_from_slice(fields.rest());
        self.body.extend_from_slice(&[0; PADDING]);
        let span = block.last.abs_diff(block.first);
        let form = if block.bytes[0] & BITMAP == 0 { Form::Gaps } else { Form::Bitmap };
        let list = Ascending { bytes: &self.body, len: block.rows, span, form };
        self.counts_start = list.stored_bytes().filter(|&end| end <= fields.rest().len())?;
        if !list.is_consecutive() {
            self.rowids.resize(block.rows, 0);
            list.read(&mut self.rowids, |distance| block.first.wrapping_add(distance as i64))?;
        }
        Some(())
    }

    #[inline]
    fn read_count(&self, row: usize) -> Option<u32> {
        let mut start = self.counts_start;
        for _ in 0..row / GROUP {
            start += 1 + GROUP / 8 * usize::from(*self.body.get(start)?);
        }
        let group = Group::at(&self.body, start, row % GROUP + 1)?;
        u32::try_from(group.get(row % GROUP)).ok()?.checked_add(1)
    }

    #[cold]
    fn read_starts(&mut self) -> Option<()> {
        // A group of occurrences takes two bytes or more, which bounds what damage can make us allocate.
        let most = (self.body.len() * GROUP / 2).min(u32::MAX as usize);
        let (starts, mut total) = (&mut self.starts, 0);
        starts.resize(self.rows + 1, 0);
        let end = packed::read_all(&self.body, self.counts_start, self.rows, |row, count| {
            total += count.min(most as u64) as usize + 1;
            starts[row + 1] = total;
        });
        let Some(end) = end.filter(|_| total <= most) else {
            starts.clear();
            return None;
        };
        (self.occurrences_start, self.group) = (end, (0, end));
        Some(())
    }

    #[inline]
    fn read_occurrences(&mut self, row: usize, out: &mut Vec<Occurrence>) -> Option<u32> {
        if self.starts.is_empty() {
            self.read_starts()?;
        }
        let (start, end) = (*self.starts.get(row)?, *self.starts.get(row + 1)?);
        if start / GROUP < self.group.0 {
            self.group = (0, self.occurrences_start);
        }
        let (mut index, mut next) = (start, Occurrence::default());
        loop {
            let (number, place) = self.group;
            let len = GROUP.min(self.starts[self.rows] - number * GROUP);
            let columns = Group::at(&self.body, place, len)?;
            let gaps = Group::at(&self.body, columns.end, len)?;
            while index < end.min((number + 1) * GROUP) {
                let (column, gap) = (columns.get(index % GROUP), gaps.get(index % GROUP));
                let base = if column == next.column() as u64 { next.offset() } else { 0 };
                let found = Occurrence::checked(column, gap.saturating_add(base.into()))?;
                out.push(Some(found).filter(|&found| found >= next)?);
                (index, next) = (index + 1, Occurrence(found.0 + 1));
            }
            if index == end {
                return Some((end - start) as u32);
            }
            self.group = (number + 1, gaps.end);
        }
    }
}
