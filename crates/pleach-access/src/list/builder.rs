//! Gathers the rows of one block, and encodes them.

use std::ops::Range;

use pleach_storage::codec::{put_bytes, put_varint};
use pleach_tree::ascending::{self, Form};
use pleach_tree::packed::{self, GROUP};
use pleach_value::Malformed;

use super::{BITMAP, BLOCK_ROWS, BlockReader, Occurrence, Payload, Peak, Peaks, zigzag};

/// A block ends with the row that brings it to this many occurrences, which keeps most below a kilobyte.
const MOST_OCCURRENCES: usize = 768;

/// Rows must be pushed in ascending order, and only while it is not full.
#[derive(Default)]
pub struct BlockBuilder {
    rowids: Vec<i64>,
    counts: Vec<u32>,
    occurrences: Vec<Occurrence>,
    peaks: Peaks,
    body: Vec<u8>,
}

impl BlockBuilder {
    #[inline]
    pub fn len(&self) -> usize {
        self.rowids.len()
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.rowids.is_empty()
    }

    #[inline]
    pub fn is_full(&self) -> bool {
        self.rowids.len() >= BLOCK_ROWS || self.occurrences.len() >= MOST_OCCURRENCES
    }

    /// Adds a row of a list without occurrences.
    #[inline]
    pub fn push(&mut self, rowid: i64, count: u32) {
        self.rowids.push(rowid);
        self.counts.push(count);
    }

    /// Adds a row of this `length`, given at least one occurrence. They must ascend.
    #[inline]
    pub fn push_occurrences(
        &mut self,
        rowid: i64,
        length: u32,
        occurrences: impl Iterator<Item = Occurrence>,
    ) {
        let start = self.occurrences.len();
        self.occurrences.extend(occurrences);
        let count = (self.occurrences.len() - start) as u32;
        self.push(rowid, count);
        self.peaks.add(Peak { count, length });
    }

    /// Takes `rows` of another block until it is full, and leaves the others in `rows`.
    pub fn append(
        &mut self,
        from: &mut BlockReader,
        rows: &mut Range<usize>,
    ) -> Result<(), Malformed> {
        let has_occurrences = from.payload() == Payload::Occurrences;
        while !self.is_full()
            && let Some(row) = rows.next()
        {
            let count = if has_occurrences {
                let count = from.occurrences(row, &mut self.occurrences)?;
                let length = from.peaks().least_length(count).ok_or(Malformed::List)?;
                self.peaks.add(Peak { count, length });
                count
            } else {
                from.count(row)?
            };
            self.push(from.rowid(row), count);
        }
        Ok(())
    }

    /// Appends the block to `out`, unless it has no rows, and begins another.
    pub fn finish(&mut self, payload: Payload, out: &mut Vec<u8>) {
        match self.rowids[..] {
            [] => {}
            [rowid] if self.counts[0] == 1 || payload == Payload::Nothing => {
                self.encode_short(rowid, payload, out)
            }
            _ => self.encode(payload, out),
        }
        self.rowids.clear();
        self.counts.clear();
        self.occurrences.clear();
        self.peaks.clear();
    }

    fn encode_short(&self, rowid: i64, payload: Payload, out: &mut Vec<u8>) {
        out.push(BITMAP);
        put_varint(out, zigzag(rowid));
        if payload == Payload::Occurrences {
            let (column, offset) = (self.occurrences[0].column(), self.occurrences[0].offset());
            put_varint(out, self.peaks.as_slice()[0].length.into());
            put_varint(out, u64::from(offset) << 1 | u64::from(column > 0));
            if column > 0 {
                put_varint(out, column as u64);
            }
        }
    }

    fn encode(&mut self, payload: Payload, out: &mut Vec<u8>) {
        let (rows, first) = (self.rowids.len(), self.rowids[0]);
        let span = self.rowids[rows - 1].abs_diff(first);
        self.body.clear();
        if payload == Payload::Occurrences {
            self.peaks.encode(&mut self.body);
        }
        let form = ascending::put(rows, |row| self.rowids[row].abs_diff(first), &mut self.body);
        if payload != Payload::Nothing {
            packed::put_all(rows, |row| u64::from(self.counts[row] - 1), &mut self.body);
        }
        if payload == Payload::Occurrences {
            self.encode_occurrences();
        }
        out.push((rows - 1) as u8 | if form == Form::Bitmap { BITMAP } else { 0 });
        put_varint(out, zigzag(first));
        if rows > 1 {
            put_varint(out, span);
        }
        put_bytes(out, &self.body);
    }

    /// Turns the offsets into gaps where they lie, and packs them.
    fn encode_occurrences(&mut self) {
        let mut start = 0;
        for &count in &self.counts {
            let row = &mut self.occurrences[start..start + count as usize];
            for index in (1..row.len()).rev() {
                if row[index].column() == row[index - 1].column() {
                    row[index].0 -= u64::from(row[index - 1].offset()) + 1;
                }
            }
            start += count as usize;
        }
        for group in self.occurrences.chunks(GROUP) {
            packed::put_all(group.len(), |index| group[index].column() as u64, &mut self.body);
            packed::put_all(group.len(), |index| group[index].offset().into(), &mut self.body);
        }
    }
}
