//! One end of a frame. It never moves back, so all of a partition's frames are found in linear time.

use pleach_access::{Error, Result};
use pleach_plan::logical::FrameBound;
use pleach_runtime::compiler::Compiler;
use pleach_runtime::context::ExecContext;
use pleach_runtime::expr::ScalarExpr;
use pleach_sql::ast::FrameUnit;
use pleach_value::{Affinity, Number, ValueRef, arithmetic};

use super::Needs;
use super::buffer::{RowChunk, WindowBuffer};
use super::numbering::WindowKey;
use super::partition_cursor::PartitionCursor;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum FrameEnd {
    /// Before the frame's first row.
    Start,
    /// After its last.
    End,
}

#[derive(Clone, Copy)]
enum OffsetDirection {
    Preceding,
    Following,
}

/// How a bound is placed, given the current row.
enum BoundRule {
    Unbounded,
    /// Before the row that is so many after the current one.
    Rows(isize),
    /// Before the group that is so many after the current row's.
    Groups(isize),
    Range(OffsetDirection, RangeOffset),
}

/// A distance between values of the one key that a `RANGE` frame is ordered by.
struct RangeOffset {
    key: WindowKey,
    distance: ValueRef<'static>,
}

impl RangeOffset {
    /// `value` moved by the distance, in the direction of the sort order. A value that is no number is
    /// unchanged.
    #[inline]
    fn after<'v>(&self, value: ValueRef<'v>) -> ValueRef<'v> {
        match value {
            ValueRef::Null | ValueRef::Text(_) | ValueRef::Blob(_) => value,
            _ if self.key.descending => arithmetic::subtract(value, self.distance),
            _ => arithmetic::add(value, self.distance),
        }
    }

    /// Whether `to` is at most the distance after `from`. The second test is for a large integer,
    /// which adding a real may round down.
    #[inline]
    fn covers(&self, from: ValueRef<'_>, to: ValueRef<'_>) -> bool {
        self.key.order(self.after(from), to).is_ge() || self.key.order(from, to).is_ge()
    }

    /// Whether `to` is less than the distance after `from`.
    #[inline]
    fn exceeds(&self, from: ValueRef<'_>, to: ValueRef<'_>) -> bool {
        self.key.order(self.after(from), to).is_gt()
    }
}

pub(super) struct BoundTracker {
    side: FrameEnd,
    rule: BoundRule,
    /// For `PRECEDING` and `FOLLOWING`: what [`BoundTracker::prepare`] completes the rule from.
    offset: Option<(OffsetDirection, ScalarExpr)>,
    edge: PartitionCursor,
}

impl BoundTracker {
    pub fn compile(
        compiler: &mut Compiler<'_>,
        side: FrameEnd,
        unit: FrameUnit,
        bound: &FrameBound,
        needs: &mut Needs<'_>,
    ) -> Result<BoundTracker> {
        let offset = match bound {
            FrameBound::Preceding(offset) => {
                Some((OffsetDirection::Preceding, compiler.scalar(offset)?.0))
            }
            FrameBound::Following(offset) => {
                Some((OffsetDirection::Following, compiler.scalar(offset)?.0))
            }
            FrameBound::Unbounded | FrameBound::CurrentRow => None,
        };
        let rule = match (unit, &offset, needs.order) {
            _ if *bound == FrameBound::Unbounded => BoundRule::Unbounded,
            (FrameUnit::Rows, ..) => BoundRule::Rows(side.steps(0)),
            (FrameUnit::Range, Some((heading, _)), [key]) => BoundRule::Range(
                *heading,
                RangeOffset { key: needs.key(key), distance: ValueRef::Null },
            ),
            _ => BoundRule::Groups(side.steps(0)),
        };
        needs.groups |= matches!(rule, BoundRule::Groups(_));
        Ok(BoundTracker { side, rule, offset, edge: PartitionCursor::new(needs.cursor()) })
    }

    /// Evaluates and checks the offset.
    pub fn prepare(&mut self, cx: &mut ExecContext) -> Result<()> {
        let Some((heading, offset)) = &mut self.offset else { return Ok(()) };
        let (offset, side) = (offset.value(cx)?, self.side);
        match &mut self.rule {
            BoundRule::Unbounded => {}
            BoundRule::Rows(steps) | BoundRule::Groups(steps) => {
                let count = whole_number(offset.as_ref()).ok_or_else(|| side.refusal("integer"))?;
                let count = isize::try_from(count).unwrap_or(isize::MAX);
                *steps = side.steps(match heading {
                    OffsetDirection::Preceding => -count,
                    OffsetDirection::Following => count,
                });
            }
            BoundRule::Range(_, reach) => {
                reach.distance = match offset.as_ref().as_number() {
                    Some(Number::Integer(integer)) if integer >= 0 => ValueRef::Integer(integer),
                    Some(Number::Real(real)) if real >= 0.0 => ValueRef::Real(real),
                    _ => return Err(side.refusal("number")),
                };
            }
        }
        Ok(())
    }

    pub fn begin(&mut self, partition: usize) {
        self.edge.begin(partition);
    }

    /// The row that the bound was last placed before.
    pub fn position(&self) -> usize {
        self.edge.position()
    }

    pub fn is_unbounded(&self) -> bool {
        matches!(self.rule, BoundRule::Unbounded)
    }

    /// Places the bound for `row`, which is in `chunk`, and gives the row that it then stands before.
    #[inline]
    pub fn place(
        &mut self,
        chunk: &RowChunk,
        row: usize,
        buffer: &mut WindowBuffer,
        cx: &mut ExecContext,
    ) -> Result<usize> {
        let (edge, side) = (&mut self.edge, self.side);
        match &self.rule {
            BoundRule::Unbounded if side == FrameEnd::Start => Ok(edge.position()),
            BoundRule::Unbounded => edge.advance_to_end(buffer, cx),
            BoundRule::Rows(steps) => {
                edge.advance_to(row.saturating_add_signed(*steps), row + 1, buffer, cx)
            }
            BoundRule::Groups(steps) => {
                let group = chunk.group(row).saturating_add_signed(*steps);
                edge.advance_while(buffer, cx, |chunk, other| chunk.group(other) < group)
            }
            BoundRule::Range(heading, reach) => {
                let current = chunk.get(row, reach.key.column);
                edge.advance_while(buffer, cx, |chunk, other| {
                    let other = chunk.get(other, reach.key.column);
                    // The distance is always added to the earlier value, which decides how reals round.
                    match (side, heading) {
                        (FrameEnd::Start, OffsetDirection::Preceding) => {
                            !reach.covers(other, current)
                        }
                        (FrameEnd::Start, OffsetDirection::Following) => {
                            reach.exceeds(current, other)
                        }
                        (FrameEnd::End, OffsetDirection::Preceding) => {
                            !reach.exceeds(other, current)
                        }
                        (FrameEnd::End, OffsetDirection::Following) => reach.covers(current, other),
                    }
                })
            }
        }
    }
}

impl FrameEnd {
    /// Turns the offset of a row or group in the frame into the number of steps to the bound, which for the
    /// frame's end lies after that row.
    fn steps(self, offset: isize) -> isize {
        offset.saturating_add((self == FrameEnd::End).into())
    }

    fn refusal(self, wanted: &str) -> Error {
        let which = if self == FrameEnd::Start { "starting" } else { "ending" };
        Error::invalid(format!("frame {which} offset must be a non-negative {wanted}"))
    }
}

/// The value as an integer that is not negative, if it can be read as one with nothing lost.
#[inline]
pub(super) fn whole_number(value: ValueRef<'_>) -> Option<u64> {
    match Affinity::Numeric.apply(value, &mut Vec::new()) {
        ValueRef::Integer(integer) => integer.try_into().ok(),
        _ => None,
    }
}
