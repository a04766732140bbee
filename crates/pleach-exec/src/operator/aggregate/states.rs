//! The states of one aggregate, one for each group, side by side in an array.

use std::cmp::Ordering;
use std::ops::Range;

use pleach_access::batch::{BATCH_BYTES, BATCH_ROWS, Vector, make_room};
use pleach_access::{Error, Result};
use pleach_function::{AccumulatorUse, Statistic, Sum};
use pleach_plan::logical::{AggregateCall, AggregateFunction, Phase};
use pleach_plan::signature::AggregateKind;
use pleach_runtime::compiler::Compiler;
use pleach_runtime::context::ExecContext;
use pleach_value::ValueRef;

use super::fold::{
    AccumulatorFold, CountFold, ExtremeFold, GroupFold, GroupedRows, Mergeable, MomentFold, Phased,
    SumFold,
};
use super::percentile::Percentiles;

pub(super) trait States: Send {
    /// Makes sure of a state for each of `count` groups.
    fn resize(&mut self, count: usize);

    /// Adds each row to its group.
    fn update(&mut self, rows: GroupedRows<'_>) -> Result<()>;

    /// Ends the input.
    fn finish(&mut self, _cx: &ExecContext) -> Result<()> {
        Ok(())
    }

    fn results(&self, groups: Range<usize>, out: &mut Vector) -> Result<()>;

    /// The bytes in use.
    fn size(&self) -> usize;

    fn clear(&mut self);
}

struct StateArray<F: GroupFold> {
    fold: F,
    states: Vec<F::State>,
    added_bytes: usize,
    added_rows: usize,
}

impl<F: GroupFold> States for StateArray<F> {
    fn resize(&mut self, count: usize) {
        let more = count.saturating_sub(self.states.len());
        make_room(&mut self.states, more);
        self.states.resize_with(count, || self.fold.start());
    }

    fn update(&mut self, rows: GroupedRows<'_>) -> Result<()> {
        self.added_bytes += rows.arguments.iter().map(|argument| argument.size()).sum::<usize>();
        self.added_rows += rows.groups.len();
        self.fold.update(&mut self.states, rows)
    }

    fn results(&self, groups: Range<usize>, out: &mut Vector) -> Result<()> {
        self.states[groups].iter().try_for_each(|state| self.fold.result(state, out))
    }

    fn size(&self) -> usize {
        size_of_val(&self.states[..])
            + self.fold.heap_size(self.added_bytes, self.added_rows.max(1), self.states.len())
    }

    fn clear(&mut self) {
        self.states.clear();
        self.states.shrink_to(2 * BATCH_ROWS);
        (self.added_bytes, self.added_rows) = (0, 0);
    }
}

fn array(fold: impl GroupFold + 'static) -> Box<dyn States> {
    Box::new(StateArray { fold, states: Vec::new(), added_bytes: 0, added_rows: 0 })
}

fn phased(fold: impl Mergeable + 'static, phase: Option<Phase>) -> Box<dyn States> {
    match phase {
        Some(phase) => array(Phased { fold, phase }),
        None => array(fold),
    }
}

pub(super) fn for_call(call: &AggregateCall, compiler: &Compiler<'_>) -> Result<Box<dyn States>> {
    use AggregateFunction::{AtMax, AtMin, First, Named, UncheckedSum};
    let (function, phase) = match &call.function {
        AggregateFunction::Phased(phase, function) => (&**function, Some(*phase)),
        function => (function, None),
    };
    let collation = call.collation;
    let sum = |result, is_counted| phased(SumFold { result, is_counted }, phase);
    Ok(match function {
        Named(_, AggregateKind::Count) => phased(CountFold, phase),
        Named(_, AggregateKind::Sum) => sum(Sum::sum, false),
        Named(_, AggregateKind::Total) => sum(|sum| Ok(sum.total()), false),
        Named(_, AggregateKind::Average) => sum(|sum| Ok(sum.average()), true),
        UncheckedSum => sum(|sum| Ok(sum.sum().unwrap_or(ValueRef::Blob(&[]))), false),
        Named(_, AggregateKind::Min) | AtMin => {
            array(ExtremeFold { wanted: Ordering::Less, collation })
        }
        Named(_, AggregateKind::Max) | AtMax => {
            array(ExtremeFold { wanted: Ordering::Greater, collation })
        }
        First => Box::<FirstValues>::default(),
        Named(name, AggregateKind::Moment | AggregateKind::Percentile) => {
            match Statistic::named(name) {
                Some(Statistic::Moment(moment)) => phased(MomentFold(moment), phase),
                Some(Statistic::Percentile(percentile)) => {
                    Box::new(Percentiles::new(percentile, &compiler.context.budget))
                }
                None => return Err(not_an_aggregate(name)),
            }
        }
        Named(name, AggregateKind::Other) => {
            let function = pleach_runtime::host::resolve(
                &compiler.runtime.functions,
                name,
                call.arguments.len(),
            )?;
            let accumulators = function.accumulators(AccumulatorUse::Group);
            array(AccumulatorFold {
                accumulators: accumulators.ok_or_else(|| not_an_aggregate(name))?,
                collation,
            })
        }
        AggregateFunction::Phased(..) | AggregateFunction::Grouping => {
            return Err(Error::invalid(
                "internal error: the plan has an aggregate that cannot be computed",
            ));
        }
    })
}

fn not_an_aggregate(name: &str) -> Error {
    Error::invalid(format!("{name}() is not an aggregate"))
}

/// The value in each group's first row. Groups are numbered as they are first seen, so these only get appended.
#[derive(Default)]
struct FirstValues(Vector);

impl States for FirstValues {
    fn resize(&mut self, _: usize) {}

    fn update(&mut self, GroupedRows { groups, arguments, .. }: GroupedRows<'_>) -> Result<()> {
        self.0.make_room_for(arguments[0]);
        for (row, &group) in groups.iter().enumerate() {
            if group as usize == self.0.len() {
                self.0.push_from(arguments[0], row);
            }
        }
        Ok(())
    }

    /// Without `GROUP BY`, the one group may have no row.
    fn results(&self, groups: Range<usize>, out: &mut Vector) -> Result<()> {
        if self.0.is_empty() {
            out.extend_nulls(groups.len())
        } else {
            out.append(&self.0, groups)
        }
        Ok(())
    }

    fn size(&self) -> usize {
        self.0.size()
    }

    fn clear(&mut self) {
        if self.0.capacity() > BATCH_BYTES { self.0 = Vector::default() } else { self.0.clear() }
    }
}
