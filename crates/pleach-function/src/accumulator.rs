//! The interface of aggregate functions, for the built-in ones and the application's.

use std::sync::Arc;

use crate::call::Result;
use crate::{Call, FunctionError, JsonForm};

pub(crate) const NO_INVERSE: FunctionError =
    FunctionError::Invalid("this aggregate cannot take a row back");

/// The state of one aggregate over one group or window frame.
pub trait Accumulator: Send {
    /// Adds a row.
    fn step(&mut self, call: &Call<'_>) -> Result<()>;

    /// Removes the oldest row, given the arguments that it was added with. Only an accumulator made
    /// for [`AccumulatorUse::SlidingFrame`] must support this.
    fn inverse(&mut self, _call: &Call<'_>) -> Result<()> {
        Err(NO_INVERSE)
    }

    /// The result for the rows so far. It is never [`Outcome::Argument`](crate::Outcome::Argument).
    fn value(&self, out: &mut Vec<u8>) -> Result;

    /// Removes every row.
    fn reset(&mut self);

    /// Whether the bare columns of the group should come from the row just added. Only `min` and
    /// `max` ever return false.
    fn chose_last_row(&self) -> bool {
        true
    }

    /// The bytes held outside the accumulator itself, for memory budgets.
    fn heap_size(&self) -> usize {
        0
    }
}

/// Makes the accumulators of one aggregate.
pub type Accumulators = Arc<dyn Fn() -> Box<dyn Accumulator> + Send + Sync>;

/// What an accumulator is for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum AccumulatorUse {
    /// A group, whose value is taken once, when all its rows are in.
    Group,
    /// A window frame that rows only enter.
    GrowingFrame,
    /// A window frame that rows also leave.
    SlidingFrame,
}

/// The built-in aggregates.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum AggregateKind {
    /// `count(*)`, which has no argument, and `count(x)`.
    Count,
    /// `sum(x)`.
    Sum,
    /// `total(x)`.
    Total,
    /// `avg(x)`.
    Avg,
    /// `min(x)`.
    Min,
    /// `max(x)`.
    Max,
    /// `group_concat` and `string_agg`.
    GroupConcat,
    /// `json_group_array(x)` and `jsonb_group_array(x)`.
    JsonGroupArray(JsonForm),
    /// `json_group_object(label, x)` and `jsonb_group_object(label, x)`.
    JsonGroupObject(JsonForm),
}
