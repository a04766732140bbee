//! Aggregate functions over a frame.
//!
//! As the frame slides, the rows that enter it are added to one state and those that leave it are
//! taken out again, so each row is handled twice at most. A frame with `EXCLUDE` has a gap that moves
//! too, and is added up afresh for each row.

use std::ops::Range;

use pleach_access::batch::Vector;
use pleach_access::{Error, Result};
use pleach_function::Statistic;
use pleach_plan::logical::WindowCall;
use pleach_runtime::compiler::Compiler;
use pleach_runtime::context::ExecContext;
use pleach_sql::ast::{FrameExclusion, FrameUnit};

use super::buffer::{CursorId, WindowBuffer};
use super::extreme::SlidingExtreme;
use super::frame::{FrameRows, FrameSpan, FrameTracker};
use super::percentile::SlidingPercentile;
use super::state::{AccumulatorState, FrameState, MomentState, Move, SumState, rows_leave};
use super::{Calculation, Needs, PartitionRun, is_full};

/// A state behind its call's `FILTER`, fed from the buffer.
struct Filtered<S> {
    state: S,
    /// The column of the condition.
    filter: Option<usize>,
    entering: CursorId,
    leaving: CursorId,
}

impl<S: FrameState> Filtered<S> {
    #[inline]
    fn feed(
        &mut self,
        movement: Move,
        mut rows: Range<usize>,
        buffer: &mut WindowBuffer,
        cx: &mut ExecContext,
    ) -> Result<()> {
        let cursor = if movement == Move::Enter { self.entering } else { self.leaving };
        while !rows.is_empty() {
            let chunk = buffer.chunk(cursor, rows.start, cx)?;
            let end = rows.end.min(chunk.rows().end);
            let filter = self.filter.map(|filter| chunk.column(filter));
            let passes =
                |&place: &usize| filter.is_none_or(|it| it.get(place).truth() == Some(true));
            self.state.update(movement, chunk, chunk.places(rows.start..end).filter(passes), cx)?;
            rows.start = end;
        }
        Ok(())
    }
}

struct Sliding<S> {
    aggregate: Filtered<S>,
    span: FrameSpan,
    unit: FrameUnit,
    /// The rows that are in the state.
    held: Range<usize>,
}

impl<S: FrameState> Calculation for Sliding<S> {
    fn prepare(&mut self, cx: &mut ExecContext) -> Result<()> {
        self.span.prepare(cx)
    }

    fn begin(&mut self, partition: usize) {
        self.aggregate.state.reset();
        self.span.begin(partition);
        self.held = partition..partition;
    }

    fn evaluate(&mut self, run: PartitionRun<'_>, out: &mut Vector) -> Result<()> {
        let PartitionRun { buffer, cx, .. } = run;
        for row in run.rows.clone() {
            let rows = self.span.rows(run.chunk, row, buffer, cx)?;
            // In SQLite the groups that a frame jumps over pass through it, where one real among them
            // makes a sum real. Single rows do not.
            let jumped = if self.unit == FrameUnit::Rows { rows.start } else { self.held.end };
            let first_new = jumped.max(self.held.end);
            // Old rows leave before new ones enter, lest a sum overflow in between.
            let old = self.held.start..rows.start.min(self.held.end);
            self.aggregate.feed(Move::Leave, old, buffer, cx)?;
            self.aggregate.feed(Move::Enter, first_new..rows.end, buffer, cx)?;
            self.aggregate.feed(Move::Leave, first_new..rows.start, buffer, cx)?;
            if self.aggregate.state.is_stale() {
                self.aggregate.state.reset();
                self.aggregate.feed(Move::Enter, rows.clone(), buffer, cx)?;
            }
            self.held = rows;
            self.aggregate.state.push_value(out)?;
            if is_full(out) {
                break;
            }
        }
        Ok(())
    }

    fn oldest_row(&self) -> Option<usize> {
        Some(self.span.first_moving_row())
    }

    fn close(&mut self) {
        self.aggregate.state.close();
    }
}

struct Excluding<S> {
    aggregate: Filtered<S>,
    frame: FrameTracker,
    /// The rows that are in the state.
    held: FrameRows,
}

impl<S: FrameState> Calculation for Excluding<S> {
    fn prepare(&mut self, cx: &mut ExecContext) -> Result<()> {
        self.frame.prepare(cx)
    }

    fn begin(&mut self, partition: usize) {
        self.aggregate.state.reset();
        self.frame.begin(partition);
        self.held = FrameRows::default();
    }

    fn evaluate(&mut self, run: PartitionRun<'_>, out: &mut Vector) -> Result<()> {
        let PartitionRun { buffer, cx, .. } = run;
        for row in run.rows.clone() {
            let pieces = self.frame.pieces(run.chunk, row, buffer, cx)?;
            let pieces = pieces.map(|rows| if rows.is_empty() { 0..0 } else { rows });
            if pieces != self.held {
                self.aggregate.state.reset();
                for rows in pieces.clone() {
                    self.aggregate.feed(Move::Enter, rows, buffer, cx)?;
                }
                self.held = pieces;
            }
            self.aggregate.state.push_value(out)?;
            if is_full(out) {
                break;
            }
        }
        Ok(())
    }

    fn oldest_row(&self) -> Option<usize> {
        Some(self.frame.first_row())
    }

    fn close(&mut self) {
        self.aggregate.state.close();
    }
}

pub(super) fn compile(
    compiler: &mut Compiler<'_>,
    name: &str,
    call: &WindowCall,
    needs: &mut Needs<'_>,
) -> Result<Box<dyn Calculation>> {
    let function =
        pleach_runtime::host::resolve(&compiler.runtime.functions, name, call.arguments.len())?;
    let columns: Vec<usize> = call.arguments.iter().map(|it| needs.column(it)).collect();
    if let Some(summing) = function.aggregate_kind().and_then(|kind| SumState::new(kind, &columns))
    {
        return over_frame(compiler, summing, call, needs);
    }
    let (kind, budget) = (function.aggregate_kind(), &compiler.context.budget);
    match function.statistic() {
        Some(Statistic::Moment(moment)) => {
            return over_frame(compiler, MomentState::new(moment, &columns), call, needs);
        }
        Some(Statistic::Percentile(percentile)) => {
            let state = SlidingPercentile::new(percentile, &columns, budget);
            return over_frame(compiler, state, call, needs);
        }
        None => {}
    }
    let sliding = kind.filter(|_| rows_leave(call));
    if let Some(extreme) =
        sliding.and_then(|kind| SlidingExtreme::new(kind, &columns, call.collation, budget))
    {
        return over_frame(compiler, extreme, call, needs);
    }
    let general = AccumulatorState::new(function, columns, call)
        .ok_or_else(|| Error::invalid(format!("{name}() may not be used as a window function")))?;
    over_frame(compiler, general, call, needs)
}

fn over_frame(
    compiler: &mut Compiler<'_>,
    state: impl FrameState,
    call: &WindowCall,
    needs: &mut Needs<'_>,
) -> Result<Box<dyn Calculation>> {
    let filter = call.filter.as_ref().map(|filter| needs.column(filter));
    let aggregate = Filtered { state, filter, entering: needs.cursor(), leaving: needs.cursor() };
    let frame = &call.frame;
    Ok(if frame.exclude == FrameExclusion::NoOthers {
        let span = FrameSpan::compile(compiler, frame.unit, [&frame.start, &frame.end], needs)?;
        Box::new(Sliding { aggregate, span, unit: frame.unit, held: 0..0 })
    } else {
        let frame = FrameTracker::compile(compiler, frame, needs)?;
        Box::new(Excluding { aggregate, frame, held: FrameRows::default() })
    })
}
