//! The running state of an aggregate over a frame, to which rows are added and from which they are removed.

use pleach_access::Result;
use pleach_access::batch::Vector;
use pleach_function::{
    Accumulator, AccumulatorUse, Accumulators, AggregateKind, Function, FunctionError, Moment,
    Moments, Sum,
};
use pleach_plan::logical::{FrameBound, WindowCall};
use pleach_runtime::context::ExecContext;
use pleach_runtime::expr::{Vectors, with_calls};
use pleach_sql::ast::FrameExclusion;
use pleach_value::{Collation, ValueRef};

use super::buffer::RowChunk;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Move {
    Enter,
    Leave,
}

/// An aggregate of the rows that have entered and not left. They leave in the order that they came.
pub(super) trait FrameState: Send + 'static {
    /// `places` are positions in the columns of `chunk`.
    fn update(
        &mut self,
        movement: Move,
        chunk: &RowChunk,
        places: impl Iterator<Item = usize>,
        cx: &ExecContext,
    ) -> Result<()>;

    fn push_value(&mut self, out: &mut Vector) -> Result<()>;

    /// Whether rows that have left have cost it precision, so that the frame should be added afresh.
    fn is_stale(&self) -> bool {
        false
    }

    fn reset(&mut self);

    /// As [`FrameState::reset`], and lets go of large buffers.
    fn close(&mut self) {
        self.reset();
    }
}

/// Whether rows leave the call's frame, so that its state must support removing them.
pub(super) fn rows_leave(call: &WindowCall) -> bool {
    call.frame.start != FrameBound::Unbounded && call.frame.exclude == FrameExclusion::NoOthers
}

/// `sum`, `total` and `avg`, which are common enough to be spared the cost of a general call.
pub(super) struct SumState {
    column: usize,
    sum: Sum,
    result: fn(&Sum) -> Result<ValueRef<'static>, FunctionError>,
}

impl SumState {
    /// None for the other aggregates.
    pub fn new(kind: AggregateKind, columns: &[usize]) -> Option<SumState> {
        let result = match kind {
            AggregateKind::Sum => Sum::sum,
            AggregateKind::Total => |sum: &Sum| Ok(sum.total()),
            AggregateKind::Avg => |sum: &Sum| Ok(sum.average()),
            _ => return None,
        };
        Some(SumState { column: *columns.first()?, sum: Sum::default(), result })
    }
}

impl FrameState for SumState {
    #[inline]
    fn update(
        &mut self,
        movement: Move,
        chunk: &RowChunk,
        places: impl Iterator<Item = usize>,
        _: &ExecContext,
    ) -> Result<()> {
        let column = chunk.column(self.column);
        match movement {
            Move::Enter => places.for_each(|place| self.sum.add(column.get(place))),
            Move::Leave => places.for_each(|place| self.sum.remove(column.get(place))),
        }
        Ok(())
    }

    #[inline]
    fn push_value(&mut self, out: &mut Vector) -> Result<()> {
        out.push((self.result)(&self.sum)?);
        Ok(())
    }

    fn reset(&mut self) {
        self.sum = Sum::default();
    }
}

/// A variance, covariance or correlation.
pub(super) struct MomentState {
    /// A variance has the same column twice.
    columns: [usize; 2],
    moment: Moment,
    moments: Moments,
    /// Since the last reset: the greatest sums of squares, and how many rows have left.
    peaks: [f64; 2],
    left: u64,
    /// The pairs with an infinite value, which could not be removed from the moments again.
    infinite: u64,
}

impl MomentState {
    /// Rounding errors are in proportion to the peaks. So a sum may lose three digits, and no more.
    const LEAST_SHARE_OF_PEAK: f64 = 1e-3;

    pub fn new(moment: Moment, columns: &[usize]) -> MomentState {
        let columns = [columns[0], columns[columns.len() - 1]];
        MomentState {
            columns,
            moment,
            moments: Moments::default(),
            peaks: [0.0; 2],
            left: 0,
            infinite: 0,
        }
    }
}

impl FrameState for MomentState {
    fn update(
        &mut self,
        movement: Move,
        chunk: &RowChunk,
        places: impl Iterator<Item = usize>,
        _: &ExecContext,
    ) -> Result<()> {
        for place in places {
            let [x, y] = self.columns.map(|column| chunk.column(column).get(place));
            match (movement, x.to_real().is_finite() && y.to_real().is_finite()) {
                _ if x.is_null() || y.is_null() => {}
                (Move::Enter, true) => self.moments.add(x, y),
                (Move::Leave, true) => {
                    self.moments.remove(x, y);
                    self.left += 1;
                }
                (Move::Enter, false) => self.infinite += 1,
                (Move::Leave, false) => self.infinite -= 1,
            }
            let squares = self.moments.squares();
            self.peaks = [0, 1].map(|axis| self.peaks[axis].max(squares[axis]));
        }
        Ok(())
    }

    fn push_value(&mut self, out: &mut Vector) -> Result<()> {
        out.push(if self.infinite > 0 { ValueRef::Null } else { self.moments.result(self.moment) });
        Ok(())
    }

    /// It also is once all its rows have been replaced, since errors add up and values drift.
    fn is_stale(&self) -> bool {
        let is_precise =
            |(sum, peak): (f64, f64)| sum.is_finite() && sum >= peak * Self::LEAST_SHARE_OF_PEAK;
        self.left > self.moments.count() + self.infinite
            || (self.left > 0
                && !self.moments.squares().into_iter().zip(self.peaks).all(is_precise))
    }

    fn reset(&mut self) {
        (self.moments, self.peaks, self.left, self.infinite) = Default::default();
    }
}

pub(super) struct AccumulatorState {
    columns: Vec<usize>,
    collation: Collation,
    accumulators: Accumulators,
    accumulator: Box<dyn Accumulator>,
}

impl AccumulatorState {
    /// None for a function that cannot be used over a window.
    pub fn new(
        function: &Function,
        columns: Vec<usize>,
        call: &WindowCall,
    ) -> Option<AccumulatorState> {
        let usage = if rows_leave(call) {
            AccumulatorUse::SlidingFrame
        } else {
            AccumulatorUse::GrowingFrame
        };
        let accumulators = function.accumulators(usage)?;
        let accumulator = accumulators();
        Some(AccumulatorState { columns, collation: call.collation, accumulators, accumulator })
    }
}

impl FrameState for AccumulatorState {
    #[inline]
    fn update(
        &mut self,
        movement: Move,
        chunk: &RowChunk,
        places: impl Iterator<Item = usize>,
        cx: &ExecContext,
    ) -> Result<()> {
        let arguments: Vectors<'_> = self.columns.iter().map(|&it| chunk.column(it)).collect();
        with_calls(&arguments, places, self.collation, cx, |_, call| match movement {
            Move::Enter => Ok(self.accumulator.step(call)?),
            Move::Leave => Ok(self.accumulator.inverse(call)?),
        })
    }

    #[inline]
    fn push_value(&mut self, out: &mut Vector) -> Result<()> {
        out.push_outcome(&[], |bytes| self.accumulator.value(bytes))
    }

    fn reset(&mut self) {
        self.accumulator.reset();
    }

    fn close(&mut self) {
        self.accumulator = (self.accumulators)();
    }
}
