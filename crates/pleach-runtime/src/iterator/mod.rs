//! The iterator interface that every operator implements: open, next, close, a batch at a time.

mod pipeline;

use pleach_access::Result;
use pleach_access::batch::Batch;

use crate::context::ExecContext;
pub use pipeline::{Extent, MorselSizes, Pipeline};

/// What a consumer that reads to the end asks for.
pub const ALL_ROWS: usize = usize::MAX;

/// The outcome of one step of an operator's work.
#[derive(Clone, Copy, PartialEq)]
pub enum Step {
    Rows,
    /// It has done some work, which gave no rows.
    Nothing,
    End,
}

/// Repeats `step` until it gives rows or ends, and says whether it gave rows.
#[inline]
pub fn until_rows(mut step: impl FnMut() -> Result<Step>) -> Result<bool> {
    loop {
        match step()? {
            Step::Nothing => {}
            last => return Ok(last == Step::Rows),
        }
    }
}

pub trait Operator: Send {
    /// Goes to before the first row. It may be called again at any time, to start over.
    fn open(&mut self, cx: &mut ExecContext) -> Result<()>;

    /// Replaces the contents of `out` with the next rows, of which there is at least one; or says
    /// that there are no more, and then says so again if asked.
    ///
    /// `wanted` is how many more rows the caller expects to take in all. It is a hint, which keeps
    /// the work small under a `LIMIT`: a batch may have more rows or fewer.
    fn next(&mut self, cx: &mut ExecContext, wanted: usize, out: &mut Batch) -> Result<bool>;

    /// Lets go of trees and of large buffers, at the end of a run.
    fn close(&mut self);

    /// Whether [`Operator::split`] may ever give a pipeline.
    fn may_split(&self) -> bool {
        false
    }

    /// Gives up the work that lies ahead, if it is large and threads can share it.
    ///
    /// A pipeline of [`Extent::Rest`] has all rows but those that the operator still holds, which come first and
    /// which [`Operator::next`] goes on to give. One of [`Extent::Part`] has the very next rows, and the operator
    /// goes on after them. `least` says whether a part will do. The answer never depends on the number of threads.
    fn split(
        &mut self,
        _cx: &mut ExecContext,
        _wanted: usize,
        _least: Extent,
    ) -> Result<Option<Pipeline>> {
        Ok(None)
    }

    /// As [`Operator::next`], but it may return without rows where it could now be split.
    fn step(&mut self, cx: &mut ExecContext, wanted: usize, out: &mut Batch) -> Result<Step> {
        Ok(if self.next(cx, wanted, out)? { Step::Rows } else { Step::End })
    }

    /// Passes over up to `rows` rows if that is cheaper than reading them, and says how many.
    fn skip(&mut self, _cx: &mut ExecContext, _rows: u64) -> Result<u64> {
        Ok(0)
    }

    /// For an operator that gives ascending row keys: those below `key` will not be missed.
    fn skip_to(&mut self, _key: pleach_value::ValueRef<'_>) -> Result<()> {
        Ok(())
    }

    /// How many tree nodes this operator itself has entered.
    fn node_visits(&self) -> u64 {
        0
    }
}

pub type BoxedOperator = Box<dyn Operator>;
