//! The rows that a window has read and may still need, found by their numbers.
//!
//! Each batch of the input becomes a [`RowChunk`]. Chunks stay in memory while the budget lasts and go
//! to a temporary file beyond it. A [`CursorId`] keeps hold of the chunk that it was last in, so moving
//! through neighbouring rows takes no search, and reads a chunk back from the file once.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

use pleach_access::batch::{Batch, Vector};
use pleach_access::{Error, Result};
use pleach_runtime::context::ExecContext;
use pleach_runtime::spill::{Budget, MemoryGrant, Spool};
use pleach_value::ValueRef;

use super::numbering::Numbering;
use crate::operator::{ALL_ROWS, Pipeline, Upstream};

/// The columns that [`Numbering`] puts before those of the input.
const PARTITION: usize = 0;
const GROUP: usize = 1;
const NUMBERING_COLUMNS: usize = 2;

/// Some consecutive rows. They are addressed by their numbers in the whole input.
pub(super) struct RowChunk {
    first: usize,
    batch: Batch,
}

impl RowChunk {
    #[inline]
    pub fn rows(&self) -> Range<usize> {
        self.first..self.first + self.batch.len
    }

    /// Where these rows are in each [`RowChunk::column`].
    #[inline]
    pub fn places(&self, rows: Range<usize>) -> Range<usize> {
        rows.start - self.first..rows.end - self.first
    }

    #[inline]
    pub fn column(&self, column: usize) -> &Vector {
        &self.batch.columns[NUMBERING_COLUMNS + column]
    }

    #[inline]
    pub fn get(&self, row: usize, column: usize) -> ValueRef<'_> {
        self.column(column).get(row - self.first)
    }

    #[inline]
    pub fn push_to(&self, out: &mut Vector, row: usize, column: usize) {
        out.push_from(self.column(column), row - self.first);
    }

    /// The number of the first row of this row's partition.
    #[inline]
    pub fn partition(&self, row: usize) -> usize {
        self.batch.columns[PARTITION].words()[row - self.first] as usize
    }

    /// How many groups of peers come before this row's in its partition.
    #[inline]
    pub fn group(&self, row: usize) -> usize {
        self.batch.columns[GROUP].words()[row - self.first] as usize
    }

    fn size(&self) -> usize {
        size_of::<RowChunk>() + size_of_val(&self.batch.columns[..]) + self.batch.size()
    }
}

/// One of a buffer's reading positions.
#[derive(Clone, Copy)]
pub(super) struct CursorId(pub usize);

enum StoredChunk {
    InMemory(Arc<RowChunk>),
    /// At this index in the spool.
    OnFile(usize),
}

pub(super) struct WindowBuffer {
    input: Upstream,
    numbering: Numbering,
    /// How many rows the window's consumer expects to take.
    wanted: usize,
    rows_read: usize,
    /// Consecutive chunks, up to the last that was read, each with its rows.
    chunks: VecDeque<(Range<usize>, StoredChunk)>,
    /// The chunk that each cursor is in.
    cursors: Vec<Option<Arc<RowChunk>>>,
    bytes_in_memory: usize,
    reservation: MemoryGrant,
    spool: Spool,
    chunks_on_file: usize,
}

impl WindowBuffer {
    pub fn new(
        input: Upstream,
        numbering: Numbering,
        cursors: usize,
        budget: &Budget,
    ) -> WindowBuffer {
        WindowBuffer {
            input,
            numbering,
            wanted: ALL_ROWS,
            rows_read: 0,
            chunks: VecDeque::new(),
            cursors: vec![None; cursors],
            bytes_in_memory: 0,
            reservation: budget.reservation(),
            spool: Spool::on_file(budget),
            chunks_on_file: 0,
        }
    }

    pub fn open(&mut self, cx: &mut ExecContext) -> Result<()> {
        self.clear();
        self.input.open(cx)
    }

    pub fn close(&mut self) {
        self.clear();
        self.input.close();
    }

    /// The input's pipeline, if no row has been read.
    pub fn split_unread(&mut self, cx: &mut ExecContext) -> Result<Option<Pipeline>> {
        if self.rows_read == 0 { self.input.split(cx, ALL_ROWS) } else { Ok(None) }
    }

    fn clear(&mut self) {
        self.forget_before(self.rows_read);
        self.cursors.fill(None);
        self.reservation.release();
        self.rows_read = 0;
    }

    /// Notes how many rows are wanted, to size the next reads of the input by.
    pub fn expect(&mut self, wanted: usize) {
        self.wanted = wanted;
    }

    /// Moves the cursor to `row` and gives its chunk; None if the input ends before that row.
    #[inline]
    pub fn seek(
        &mut self,
        cursor: CursorId,
        row: usize,
        cx: &mut ExecContext,
    ) -> Result<Option<&Arc<RowChunk>>> {
        if !self.cursors[cursor.0].as_ref().is_some_and(|chunk| chunk.rows().contains(&row)) {
            let Some(chunk) = self.find(row, cx)? else { return Ok(None) };
            self.cursors[cursor.0] = Some(chunk);
        }
        Ok(self.cursors[cursor.0].as_ref())
    }

    /// As [`WindowBuffer::seek`], for a row that is known to exist.
    #[inline]
    pub fn chunk(
        &mut self,
        cursor: CursorId,
        row: usize,
        cx: &mut ExecContext,
    ) -> Result<&RowChunk> {
        self.seek(cursor, row, cx)?.map(|chunk| &**chunk).ok_or_else(lost_row)
    }

    /// Drops the chunks that end before `row`. A cursor that is in one can go on reading it.
    pub fn forget_before(&mut self, row: usize) {
        while let Some((_, kept)) = self.chunks.pop_front_if(|(rows, _)| rows.end <= row) {
            match kept {
                StoredChunk::InMemory(chunk) => self.bytes_in_memory -= chunk.size(),
                StoredChunk::OnFile(_) => self.chunks_on_file -= 1,
            }
        }
        if self.chunks_on_file == 0 {
            self.spool.clear();
        }
    }

    fn find(&mut self, row: usize, cx: &mut ExecContext) -> Result<Option<Arc<RowChunk>>> {
        while row >= self.rows_read {
            if !self.input.advance(cx, self.wanted)? {
                return Ok(None);
            }
            self.record()?;
        }
        cx.interrupt.check()?;
        let found = self.chunks.get(self.chunks.partition_point(|(rows, _)| rows.end <= row));
        match found.filter(|(rows, _)| rows.contains(&row)).ok_or_else(lost_row)? {
            (_, StoredChunk::InMemory(chunk)) => Ok(Some(chunk.clone())),
            (rows, StoredChunk::OnFile(index)) => self.read_back(rows.start, *index).map(Some),
        }
    }

    fn read_back(&mut self, first: usize, index: usize) -> Result<Arc<RowChunk>> {
        if let Some(held) = self.cursors.iter().flatten().find(|chunk| chunk.first == first) {
            return Ok(held.clone());
        }
        let mut batch = Batch::new(NUMBERING_COLUMNS + self.input.batch.columns.len());
        self.spool.read(index, &mut batch)?;
        Ok(Arc::new(RowChunk { first, batch }))
    }

    /// Makes a chunk of the input's batch.
    fn record(&mut self) -> Result<()> {
        let (read, first) = (&mut self.input.batch, self.rows_read);
        let numbers = self.numbering.number(read, first);
        let columns = numbers.into_iter().chain(read.columns.iter_mut().map(std::mem::take));
        let chunk = RowChunk { first, batch: Batch { columns: columns.collect(), len: read.len } };
        let (rows, bytes) = (chunk.rows(), self.bytes_in_memory + chunk.size());
        // A lone chunk is about to be held by a cursor anyway.
        let kept = if self.chunks.is_empty() || self.reservation.covers(bytes) {
            self.bytes_in_memory = bytes;
            StoredChunk::InMemory(Arc::new(chunk))
        } else {
            self.spool.push(&chunk.batch)?;
            self.chunks_on_file += 1;
            StoredChunk::OnFile(self.spool.len() - 1)
        };
        self.rows_read = rows.end;
        self.chunks.push_back((rows, kept));
        Ok(())
    }
}

fn lost_row() -> Error {
    Error::invalid("internal error: a window needs a row that it no longer has")
}
