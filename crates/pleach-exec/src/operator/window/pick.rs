//! `first_value`, `last_value` and `nth_value`: a value from one row of the frame.

use pleach_access::batch::Vector;
use pleach_access::{Error, Result};
use pleach_plan::logical::WindowCall;
use pleach_runtime::compiler::Compiler;
use pleach_runtime::context::ExecContext;
use pleach_value::ValueRef;

use super::bound::whole_number;
use super::buffer::CursorId;
use super::frame::{FrameRows, FrameTracker};
use super::{Calculation, Needs, PartitionRun, is_full};

#[derive(Clone, Copy)]
pub(super) enum Which {
    First,
    Last,
    /// `nth_value`, with the column that holds its second argument.
    Nth(usize),
}

struct FrameValue {
    which: Which,
    value: usize,
    frame: FrameTracker,
    cursor: CursorId,
}

pub(super) fn compile(
    compiler: &mut Compiler<'_>,
    which: Which,
    call: &WindowCall,
    needs: &mut Needs<'_>,
) -> Result<Box<dyn Calculation>> {
    Ok(Box::new(FrameValue {
        which,
        value: needs.column(&call.arguments[0]),
        frame: FrameTracker::compile(compiler, &call.frame, needs)?,
        cursor: needs.cursor(),
    }))
}

impl FrameValue {
    fn nth(&self, pieces: FrameRows, place: ValueRef<'_>) -> Result<Option<usize>> {
        let mut rows = pieces.into_iter().flatten();
        match whole_number(place) {
            Some(place @ 1..) => Ok(usize::try_from(place - 1).ok().and_then(|it| rows.nth(it))),
            // With `EXCLUDE`, SQLite looks at the argument only if the frame has a row.
            _ if self.frame.as_span().is_none() && rows.next().is_none() => Ok(None),
            _ => Err(Error::invalid("second argument to nth_value must be a positive integer")),
        }
    }
}

impl Calculation for FrameValue {
    fn prepare(&mut self, cx: &mut ExecContext) -> Result<()> {
        self.frame.prepare(cx)
    }

    fn begin(&mut self, partition: usize) {
        self.frame.begin(partition);
    }

    fn evaluate(&mut self, run: PartitionRun<'_>, out: &mut Vector) -> Result<()> {
        let PartitionRun { buffer, cx, .. } = run;
        for row in run.rows.clone() {
            let pieces = self.frame.pieces(run.chunk, row, buffer, cx)?;
            let picked = match self.which {
                Which::First => pieces.into_iter().find_map(|mut rows| rows.next()),
                Which::Last => pieces.into_iter().rev().find_map(|mut rows| rows.next_back()),
                Which::Nth(place) => self.nth(pieces, run.chunk.get(row, place))?,
            };
            match picked {
                Some(picked) => {
                    buffer.chunk(self.cursor, picked, cx)?.push_to(out, picked, self.value)
                }
                None => out.push(ValueRef::Null),
            }
            if is_full(out) {
                break;
            }
        }
        Ok(())
    }

    fn oldest_row(&self) -> Option<usize> {
        Some(match (self.which, self.frame.as_span()) {
            // Until a bound moves, the row is the one that the cursor is on already.
            (Which::First | Which::Last, Some(span)) => span.first_moving_row(),
            _ => self.frame.first_row(),
        })
    }
}
