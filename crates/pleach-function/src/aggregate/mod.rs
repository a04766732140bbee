//! The built-in aggregate functions.
//!
//! Any of them can be driven through [`Accumulator`]. [`Sum`] and [`Extreme`] are also plain
//! structs, which a hash aggregation keeps side by side in a `Vec` and feeds from typed columns.

mod concat;
mod exact_sum;
mod extreme;
mod sum;

use std::cmp::Ordering;
use std::ops::RangeInclusive;

pub use exact_sum::ExactSum;
pub use extreme::Extreme;
pub use sum::Sum;
pub(crate) use sum::term;

use super::call::Result;
use super::{Accumulator, AccumulatorUse, AggregateKind, Call, Function, JsonForm, Outcome};
use concat::{ConcatAccumulator, ConcatFormat};
use extreme::RunningExtreme;
use sum::Summation;

pub(super) const FUNCTIONS: &[Function] = &[
    built_in("avg", 1..=1, AggregateKind::Avg),
    built_in("count", 0..=1, AggregateKind::Count),
    built_in("group_concat", 1..=2, AggregateKind::GroupConcat),
    built_in("json_group_array", 1..=1, AggregateKind::JsonGroupArray(JsonForm::Text))
        .embedding_json(),
    built_in("json_group_object", 2..=2, AggregateKind::JsonGroupObject(JsonForm::Text))
        .embedding_json(),
    built_in("jsonb_group_array", 1..=1, AggregateKind::JsonGroupArray(JsonForm::Binary))
        .embedding_json(),
    built_in("jsonb_group_object", 2..=2, AggregateKind::JsonGroupObject(JsonForm::Binary))
        .embedding_json(),
    built_in("max", 1..=1, AggregateKind::Max).collating(),
    built_in("min", 1..=1, AggregateKind::Min).collating(),
    built_in("string_agg", 2..=2, AggregateKind::GroupConcat),
    built_in("sum", 1..=1, AggregateKind::Sum),
    built_in("total", 1..=1, AggregateKind::Total),
];

const fn built_in(
    name: &'static str,
    arity: RangeInclusive<usize>,
    kind: AggregateKind,
) -> Function {
    Function::aggregate(name, arity, kind, |kind, usage| match usage {
        AccumulatorUse::SlidingFrame => kind.sliding_accumulator(),
        AccumulatorUse::Group | AccumulatorUse::GrowingFrame => kind.accumulator(),
    })
}

impl AggregateKind {
    /// An accumulator that rows are only added to.
    pub fn accumulator(self) -> Box<dyn Accumulator> {
        match self {
            AggregateKind::Count => Box::new(RowCount(0)),
            AggregateKind::Sum => Box::new(Summation::new(|sum| sum.sum())),
            AggregateKind::Total => Box::new(Summation::new(|sum| Ok(sum.total()))),
            AggregateKind::Avg => Box::new(Summation::new(|sum| Ok(sum.average()))),
            AggregateKind::Min => Box::new(RunningExtreme::new(Ordering::Less)),
            AggregateKind::Max => Box::new(RunningExtreme::new(Ordering::Greater)),
            AggregateKind::GroupConcat => Box::new(ConcatAccumulator::growing(ConcatFormat::Plain)),
            AggregateKind::JsonGroupArray(form) => {
                Box::new(ConcatAccumulator::growing(ConcatFormat::JsonArray(form)))
            }
            AggregateKind::JsonGroupObject(form) => {
                Box::new(ConcatAccumulator::growing(ConcatFormat::JsonObject(form)))
            }
        }
    }

    /// An accumulator with a working [`Accumulator::inverse`], for a frame whose start moves.
    /// `min` and `max` have none: they may need a temporary file, so the window operator computes them.
    pub fn sliding_accumulator(self) -> Box<dyn Accumulator> {
        match self {
            AggregateKind::GroupConcat => Box::new(ConcatAccumulator::sliding(ConcatFormat::Plain)),
            AggregateKind::JsonGroupArray(form) => {
                Box::new(ConcatAccumulator::sliding(ConcatFormat::JsonArray(form)))
            }
            AggregateKind::JsonGroupObject(form) => {
                Box::new(ConcatAccumulator::sliding(ConcatFormat::JsonObject(form)))
            }
            _ => self.accumulator(),
        }
    }
}

/// The words of an aggregate's state, as the bytes of a blob.
#[inline]
pub(crate) fn state_bytes<const WORDS: usize, const BYTES: usize>(
    words: [u64; WORDS],
) -> [u8; BYTES] {
    const { assert!(BYTES == 8 * WORDS) };
    let mut bytes = [0; BYTES];
    bytes.copy_from_slice(words.map(u64::to_ne_bytes).as_flattened());
    bytes
}

/// The inverse of [`state_bytes`].
#[inline]
pub(crate) fn state_words<const WORDS: usize>(bytes: &[u8]) -> Option<[u64; WORDS]> {
    <[[u8; 8]; WORDS]>::try_from(bytes.as_chunks().0)
        .ok()
        .map(|words| words.map(u64::from_ne_bytes))
}

struct RowCount(i64);

impl RowCount {
    fn weight(call: &Call<'_>) -> i64 {
        call.arguments.iter().all(|value| !value.is_null()).into()
    }
}

impl Accumulator for RowCount {
    fn step(&mut self, call: &Call<'_>) -> Result<()> {
        self.0 += Self::weight(call);
        Ok(())
    }

    fn inverse(&mut self, call: &Call<'_>) -> Result<()> {
        self.0 -= Self::weight(call);
        Ok(())
    }

    fn value(&self, _: &mut Vec<u8>) -> Result {
        Ok(Outcome::Integer(self.0))
    }

    fn reset(&mut self) {
        self.0 = 0;
    }
}
