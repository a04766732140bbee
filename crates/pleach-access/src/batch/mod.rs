//! Batches: the rows that operators hand to each other, column by column.

mod chunks;
mod copy;
mod dictionary;
mod fields;
mod heap;
mod outcome;
mod serialize;
mod text_prefix;
mod vector;

use std::ops::Range;

use pleach_value::ValueRef;
use pleach_value::row::{Row, RowWriter};

pub use outcome::Outcome;
pub use text_prefix::{TextPrefix, same_bytes};
pub use vector::{Kind, NO_ROW, Vector};

use crate::Result;

/// The most rows in a batch: enough to spread the cost of a call, few enough to stay in the cache.
pub const BATCH_ROWS: usize = 1024;
/// A batch of long values ends early, once it holds about this much.
pub const BATCH_BYTES: usize = 1 << 20;
/// A batch of computed values is split if its long values take more than this.
pub const MOST_BATCH_BYTES: usize = 4 * BATCH_BYTES;

/// Every column has `len` values. There may be rows but no columns.
#[derive(Clone, Debug, Default)]
pub struct Batch {
    pub columns: Vec<Vector>,
    pub len: usize,
}

impl Batch {
    /// Keeps only `rows`, which ascend, in the columns that have been filled so far.
    #[inline]
    pub(crate) fn retain_filled(&mut self, rows: &[u32]) {
        self.len = rows.len();
        let filled = self.columns.iter_mut().filter(|column| !column.is_empty());
        filled.for_each(|column| column.retain(rows));
    }

    pub fn new(width: usize) -> Batch {
        Batch { columns: vec![Vector::default(); width], len: 0 }
    }

    #[inline]
    pub fn clear(&mut self) {
        self.columns.iter_mut().for_each(Vector::clear);
        self.len = 0;
    }

    /// Empties the batch, and gives its memory back if it has grown beyond the usual.
    pub fn release(&mut self) {
        if self.len > BATCH_ROWS || self.capacity() > BATCH_BYTES {
            *self = Batch::new(self.columns.len());
        }
        self.clear();
    }

    /// The bytes allocated, in use or not.
    #[inline]
    pub fn capacity(&self) -> usize {
        self.columns.iter().map(Vector::capacity).sum()
    }

    /// The bytes in use. A long value counts for each row that has it.
    pub fn size(&self) -> usize {
        self.columns.iter().map(Vector::size).sum()
    }

    /// The bytes of its long values.
    #[inline]
    pub fn long_bytes(&self) -> usize {
        self.columns.iter().map(Vector::long_bytes).sum()
    }

    #[inline(always)]
    pub fn get(&self, row: usize, column: usize) -> ValueRef<'_> {
        self.columns[column].get(row)
    }

    #[inline]
    pub fn row(&self, row: usize) -> impl ExactSizeIterator<Item = ValueRef<'_>> + Clone {
        self.columns.iter().map(move |column| column.get(row))
    }

    /// Appends a row, given a value for each column.
    #[inline]
    pub fn push_row<'v>(&mut self, values: impl IntoIterator<Item = ValueRef<'v>>) {
        self.columns.iter_mut().zip(values).for_each(|(column, value)| column.push(value));
        self.len += 1;
    }

    /// Appends a row, given for each column a vector and a row of it. JSON becomes plain text.
    #[inline]
    pub fn push_row_from<'v>(&mut self, sources: impl IntoIterator<Item = (&'v Vector, usize)>) {
        self.columns.iter_mut().zip(sources).for_each(|(to, (from, row))| to.push_from(from, row));
        self.len += 1;
    }

    /// A copy of those of `rows` that it has. A column that has not been filled stays empty.
    pub fn part(&self, rows: Range<usize>) -> Batch {
        let rows = rows.start.min(self.len)..rows.end.min(self.len);
        let mut part = Batch { len: rows.len(), ..Batch::new(self.columns.len()) };
        for (to, from) in part.columns.iter_mut().zip(&self.columns) {
            if from.len() == self.len {
                to.append(from, rows.clone());
            }
        }
        part
    }

    pub fn append(&mut self, from: &Batch, rows: Range<usize>) {
        self.columns
            .iter_mut()
            .zip(&from.columns)
            .for_each(|(to, from)| to.append(from, rows.clone()));
        self.len += rows.len();
    }

    /// Appends `len` rows, given a vector for each column.
    pub fn append_columns(&mut self, columns: &[&Vector], len: usize) {
        self.columns.iter_mut().zip(columns).for_each(|(to, from)| to.append(from, 0..len));
        self.len += len;
    }

    /// Swaps in the columns of `from` at `picks`. `from` must be cleared before it is used again.
    #[inline]
    pub fn take_columns(&mut self, from: &mut Batch, picks: &[usize]) {
        self.columns
            .iter_mut()
            .zip(picks)
            .for_each(|(to, &pick)| std::mem::swap(to, &mut from.columns[pick]));
        self.len = from.len;
    }

    /// As [`Batch::take_columns`], for as many of the first columns as this batch has.
    #[inline]
    pub fn take_leading_columns(&mut self, from: &mut Batch) {
        self.columns
            .iter_mut()
            .zip(&mut from.columns)
            .for_each(|(to, from)| std::mem::swap(to, from));
        self.len = from.len;
    }

    pub fn gather(&mut self, from: &Batch, rows: &[u32]) {
        self.columns.iter_mut().zip(&from.columns).for_each(|(to, from)| to.gather(from, rows));
        self.len += rows.len();
    }

    /// Keeps only `rows`, which ascend.
    pub fn retain(&mut self, rows: &[u32]) {
        if rows.len() < self.len {
            self.columns.iter_mut().for_each(|column| column.retain(rows));
            self.len = rows.len();
        }
    }

    pub fn truncate(&mut self, len: usize) {
        if len < self.len {
            self.columns.iter_mut().for_each(|column| column.truncate(len));
            self.len = len;
        }
    }

    pub fn drop_first(&mut self, count: usize) {
        if count > 0 {
            self.columns.iter_mut().for_each(|column| column.drop_first(count));
            self.len -= count;
        }
    }

    /// Appends one row to `out` in the row encoding.
    pub fn encode_row(&self, row: usize, writer: &mut RowWriter, out: &mut Vec<u8>) -> Result<()> {
        Ok(writer.write(self.row(row), out)?)
    }

    /// Appends a row that [`Batch::encode_row`] wrote.
    pub fn push_encoded(&mut self, bytes: &[u8]) -> Result<()> {
        let row = Row::parse(bytes)?;
        for (index, column) in self.columns.iter_mut().enumerate() {
            column.try_push(row.field(index)?.unwrap_or_default())?;
        }
        self.len += 1;
        Ok(())
    }
}

/// Divides `len` rows into parts, given that the computed values of only the first `fitting` fit in a batch.
pub fn parts(len: usize, fitting: usize) -> impl Iterator<Item = Range<usize>> {
    let step = fitting.div_ceil(2);
    (0..len).step_by(step).map(move |start| start..start + step)
}

/// A vector doubles until it has this many bytes, and then grows by one part in `GROWTH_SHARE`.
const DOUBLED_BYTES: usize = 256 << 10;
const GROWTH_SHARE: usize = 8;

/// Grows a large vector by a small share, since budgets count the bytes in use and doubling would allocate far more.
#[inline(always)]
pub fn make_room<T>(items: &mut Vec<T>, more: usize) {
    if items.capacity() - items.len() < more && size_of_val(&items[..]) > DOUBLED_BYTES {
        items.reserve_exact(more.max(items.len() / GROWTH_SHARE));
    }
}

/// The number of rows at first, while nothing is known of their size.
const FIRST_ROWS: usize = 16;
/// A few rows say little about the next thousand, so the count grows by no more than this factor.
const GROWTH: usize = 8;

/// Chooses how many rows to compute at once, where an expression may turn short values into long ones.
#[derive(Clone, Copy)]
pub struct BatchSizer(usize);

impl Default for BatchSizer {
    fn default() -> BatchSizer {
        BatchSizer(FIRST_ROWS)
    }
}

impl BatchSizer {
    pub const ONE_ROW: BatchSizer = BatchSizer(1);
    pub const WHOLE_BATCH: BatchSizer = BatchSizer(BATCH_ROWS);

    #[inline]
    pub fn rows(self) -> usize {
        self.0
    }

    /// Adjusts the number of rows, given that the last `rows` took `bytes`.
    #[inline]
    pub fn note(&mut self, rows: usize, bytes: usize) {
        if bytes > BATCH_BYTES {
            self.0 = (rows / bytes.div_ceil(BATCH_BYTES)).max(1);
        } else if rows >= self.0 {
            self.0 = (rows * GROWTH.min(BATCH_BYTES / bytes.max(1))).min(BATCH_ROWS);
        }
    }
}
