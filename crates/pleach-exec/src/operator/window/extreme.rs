//! `min` and `max` over a frame that rows leave, in constant time for each row on average.
//!
//! This is the monotonic queue method. A row can never be the answer once a later row has an equal or better
//! value, so the rows that are kept run from best to worst. In sorted input that is the whole frame. Only the
//! two ends of the queue are used, so its middle spills to a temporary file.

use std::cmp::Ordering;
use std::collections::VecDeque;
use std::ops::Range;

use pleach_access::Result;
use pleach_access::batch::{Batch, Vector};
use pleach_function::AggregateKind;
use pleach_runtime::context::ExecContext;
use pleach_runtime::spill::{Budget, Spool};
use pleach_value::{Collation, Value, ValueRef, compare};

use super::buffer::RowChunk;
use super::state::{FrameState, Move};

/// The front of the list holds about this much, and the back up to twice as much.
const BLOCK_BYTES: usize = 128 << 10;

pub(super) struct SlidingExtreme {
    column: usize,
    /// `Less` for `min`, `Greater` for `max`.
    wanted: Ordering,
    collation: Collation,
    /// The numbers of the rows in the frame.
    rows: Range<i64>,
    /// It is empty only if the middle is.
    front: VecDeque<Candidate>,
    /// Batches of the spool.
    middle: VecDeque<usize>,
    back: VecDeque<Candidate>,
    back_bytes: usize,
    spool: Spool,
}

struct Candidate {
    row: i64,
    value: Value,
}

impl Candidate {
    fn bytes(&self) -> usize {
        size_of::<Self>() + self.value.heap_size()
    }
}

impl SlidingExtreme {
    /// None for the other aggregates.
    pub fn new(
        kind: AggregateKind,
        columns: &[usize],
        collation: Collation,
        budget: &Budget,
    ) -> Option<Self> {
        let wanted = match kind {
            AggregateKind::Min => Ordering::Less,
            AggregateKind::Max => Ordering::Greater,
            _ => return None,
        };
        let (column, spool) = (*columns.first()?, Spool::on_file(budget));
        let (front, middle, back) = Default::default();
        Some(Self {
            column,
            wanted,
            collation,
            rows: 0..0,
            front,
            middle,
            back,
            back_bytes: 0,
            spool,
        })
    }

    fn enter(&mut self, value: ValueRef<'_>) -> Result<()> {
        let row = self.rows.end;
        self.rows.end += 1;
        if value.is_null() {
            return Ok(());
        }
        let (wanted, collation) = (self.wanted, self.collation);
        let is_beaten =
            |old: &mut Candidate| compare(old.value.as_ref(), value, collation) != wanted;
        loop {
            while let Some(beaten) = self.back.pop_back_if(is_beaten) {
                self.back_bytes -= beaten.bytes();
            }
            if !self.back.is_empty() || self.front.is_empty() {
                break;
            }
            self.refill_back()?;
        }
        let mut candidate = Candidate { row, value: Value::Null };
        candidate.value.try_assign(value)?;
        self.back_bytes += candidate.bytes();
        self.back.push_back(candidate);
        if self.back_bytes > 2 * BLOCK_BYTES { self.shorten_back() } else { Ok(()) }
    }

    fn leave(&mut self) -> Result<()> {
        let row = self.rows.start;
        self.rows.start += 1;
        if self.front.is_empty() {
            self.back_bytes -=
                self.back.pop_front_if(|it| it.row == row).map_or(0, |it| it.bytes());
            return Ok(());
        }
        self.front.pop_front_if(|it| it.row == row);
        if self.front.is_empty()
            && let Some(block) = self.middle.pop_front()
        {
            self.front = self.read(block)?;
        }
        Ok(())
    }

    #[cold]
    fn refill_back(&mut self) -> Result<()> {
        self.back = match self.middle.pop_back() {
            Some(block) => self.read(block)?,
            None => std::mem::take(&mut self.front),
        };
        self.back_bytes = self.back.iter().map(Candidate::bytes).sum();
        Ok(())
    }

    #[cold]
    fn shorten_back(&mut self) -> Result<()> {
        let mut older = VecDeque::new();
        while self.back_bytes > BLOCK_BYTES
            && let Some(candidate) = self.back.pop_front()
        {
            self.back_bytes -= candidate.bytes();
            older.push_back(candidate);
        }
        if self.front.is_empty() {
            self.front = older;
            return Ok(());
        }
        let mut batch = Batch::new(2);
        older.iter().for_each(|it| batch.push_row([ValueRef::Integer(it.row), it.value.as_ref()]));
        self.middle.push_back(self.spool.len());
        self.spool.push(&batch)
    }

    fn read(&mut self, block: usize) -> Result<VecDeque<Candidate>> {
        let mut batch = Batch::new(2);
        self.spool.read(block, &mut batch)?;
        if self.middle.is_empty() {
            self.spool.clear();
        }
        let candidate = |it| Candidate {
            row: batch.get(it, 0).to_integer(),
            value: batch.get(it, 1).to_value(),
        };
        Ok((0..batch.len).map(candidate).collect())
    }
}

impl FrameState for SlidingExtreme {
    #[inline]
    fn update(
        &mut self,
        movement: Move,
        chunk: &RowChunk,
        mut places: impl Iterator<Item = usize>,
        _: &ExecContext,
    ) -> Result<()> {
        let column = chunk.column(self.column);
        match movement {
            Move::Enter => places.try_for_each(|place| self.enter(column.get(place))),
            Move::Leave => places.try_for_each(|_| self.leave()),
        }
    }

    #[inline]
    fn push_value(&mut self, out: &mut Vector) -> Result<()> {
        let best = self.front.front().or(self.back.front());
        Ok(out.try_push(best.map_or(ValueRef::Null, |it| it.value.as_ref()))?)
    }

    fn reset(&mut self) {
        self.front.clear();
        self.middle.clear();
        self.back.clear();
        self.spool.clear();
        (self.rows, self.back_bytes) = (0..0, 0);
    }
}
