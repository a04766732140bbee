//! The states of one aggregate, one for each group, side by side in an array.

use std::cmp::Ordering;
use std::ops::Range;

use pleach_access::batch::make_room;
use pleach_access::batch::{BATCH_BYTES, BATCH_ROWS, Kind, Vector};
use pleach_access::{Error, Result};
use pleach_function::{
    Accumulator, AccumulatorUse, Accumulators, Extreme, FunctionError, Registry, Sum,
};
use pleach_plan::logical::{AggregateCall, AggregateFunction};
use pleach_plan::signature::AggregateKind;
use pleach_value::{Collation, Value, ValueRef};

use crate::context::ExecContext;
use crate::expr::with_calls;

pub(super) trait States: Send {
    /// Makes sure of a state for each of `count` groups.
    fn resize(&mut self, count: usize);

    /// Adds each row of `arguments` to its group.
    fn update(&mut self, groups: &[u32], arguments: &[&Vector], cx: &ExecContext) -> Result<()>;

    fn results(&self, groups: Range<usize>, out: &mut Vector) -> Result<()>;

    /// The bytes in use.
    fn size(&self) -> usize;

    fn clear(&mut self);
}

/// A batch of arguments, with the group of each row.
struct GroupedRows<'a> {
    groups: &'a [u32],
    arguments: &'a [&'a Vector],
    cx: &'a ExecContext,
}

/// One aggregate function, for [`StateArray`] to apply to many groups.
trait GroupFold: Send {
    type State: Send;

    fn start(&self) -> Self::State;

    fn update(&self, states: &mut [Self::State], rows: GroupedRows<'_>) -> Result<()>;

    fn result(&self, state: &Self::State, out: &mut Vector) -> Result<()>;

    /// About how many bytes `count` states hold outside themselves, after `rows` rows of `added` bytes in all.
    fn heap_size(&self, _added: usize, _rows: usize, _count: usize) -> usize {
        0
    }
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

    fn update(&mut self, groups: &[u32], arguments: &[&Vector], cx: &ExecContext) -> Result<()> {
        self.added_bytes += arguments.iter().map(|argument| argument.size()).sum::<usize>();
        self.added_rows += groups.len();
        self.fold.update(&mut self.states, GroupedRows { groups, arguments, cx })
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

pub(super) fn for_call(call: &AggregateCall, functions: &Registry) -> Result<Box<dyn States>> {
    fn array(fold: impl GroupFold + 'static) -> Box<dyn States> {
        Box::new(StateArray { fold, states: Vec::new(), added_bytes: 0, added_rows: 0 })
    }
    let collation = call.collation;
    Ok(match &call.function {
        AggregateFunction::Named(_, AggregateKind::Count) => array(CountFold),
        AggregateFunction::Named(_, AggregateKind::Sum) => array(SumFold(Sum::sum)),
        AggregateFunction::Named(_, AggregateKind::Total) => array(SumFold(|sum| Ok(sum.total()))),
        AggregateFunction::Named(_, AggregateKind::Average) => {
            array(SumFold(|sum| Ok(sum.average())))
        }
        AggregateFunction::Named(_, AggregateKind::Min) | AggregateFunction::AtMin => {
            array(ExtremeFold { wanted: Ordering::Less, collation })
        }
        AggregateFunction::Named(_, AggregateKind::Max) | AggregateFunction::AtMax => {
            array(ExtremeFold { wanted: Ordering::Greater, collation })
        }
        AggregateFunction::UncheckedSum => {
            array(SumFold(|sum| Ok(sum.sum().unwrap_or(ValueRef::Blob(&[])))))
        }
        AggregateFunction::First => Box::<FirstValues>::default(),
        AggregateFunction::Named(name, AggregateKind::Other) => {
            let function = crate::host::resolve(functions, name, call.arguments.len())?;
            array(AccumulatorFold {
                accumulators: function
                    .accumulators(AccumulatorUse::Group)
                    .ok_or_else(|| Error::invalid(format!("{name}() is not an aggregate")))?,
                collation,
            })
        }
    })
}

struct CountFold;

impl GroupFold for CountFold {
    type State = i64;

    fn start(&self) -> i64 {
        0
    }

    fn update(&self, counts: &mut [i64], rows: GroupedRows<'_>) -> Result<()> {
        let GroupedRows { groups, arguments, .. } = rows;
        match (arguments.first().filter(|values| values.may_have(Kind::Null)), &mut *counts) {
            (None, [only]) => *only += groups.len() as i64,
            (None, _) => groups.iter().for_each(|&group| counts[group as usize] += 1),
            (Some(values), _) => groups.iter().zip(values.kinds()).for_each(|(&group, &kind)| {
                counts[group as usize] += i64::from(kind != Kind::Null)
            }),
        }
        Ok(())
    }

    fn result(&self, &count: &i64, out: &mut Vector) -> Result<()> {
        out.push(ValueRef::Integer(count));
        Ok(())
    }
}

/// `sum`, `total` or `avg`, which differ only in how they end.
struct SumFold(fn(&Sum) -> std::result::Result<ValueRef<'static>, FunctionError>);

impl GroupFold for SumFold {
    type State = Sum;

    fn start(&self) -> Sum {
        Sum::default()
    }

    fn update(&self, sums: &mut [Sum], rows: GroupedRows<'_>) -> Result<()> {
        let GroupedRows { groups, arguments, .. } = rows;
        let values = arguments[0];
        if let (Some(integers), [only]) = (values.integers(), &mut *sums) {
            only.add_integers(integers);
        } else if let Some(integers) = values.integers() {
            groups
                .iter()
                .zip(integers)
                .for_each(|(&group, integer)| sums[group as usize].add_integer(integer));
        } else if let Some(reals) = values.reals() {
            groups.iter().zip(reals).for_each(|(&group, real)| sums[group as usize].add_real(real));
        } else {
            groups
                .iter()
                .zip(values.iter())
                .for_each(|(&group, value)| sums[group as usize].add(value));
        }
        Ok(())
    }

    fn result(&self, sum: &Sum, out: &mut Vector) -> Result<()> {
        out.push((self.0)(sum)?);
        Ok(())
    }
}

/// `min` or `max` of the first argument. With a second argument, the result is its value in the same row.
struct ExtremeFold {
    wanted: Ordering,
    collation: Collation,
}

impl GroupFold for ExtremeFold {
    type State = (Extreme, Option<Box<Value>>);

    fn start(&self) -> Self::State {
        Default::default()
    }

    fn update(&self, states: &mut [Self::State], rows: GroupedRows<'_>) -> Result<()> {
        let GroupedRows { groups, arguments, .. } = rows;
        for (row, (&group, value)) in groups.iter().zip(arguments[0].iter()).enumerate() {
            let (best, companion) = &mut states[group as usize];
            if let (true, Some(companions)) =
                (best.add(value, self.wanted, self.collation)?, arguments.get(1))
            {
                companion.get_or_insert_default().try_assign(companions.get(row))?;
            }
        }
        Ok(())
    }

    fn result(&self, (best, companion): &Self::State, out: &mut Vector) -> Result<()> {
        Ok(out.try_push(companion.as_deref().map_or(best.value(), Value::as_ref))?)
    }

    fn heap_size(&self, added: usize, rows: usize, count: usize) -> usize {
        added / rows * count
    }
}

/// The value in each group's first row. Groups are numbered as they are first seen, so these only get appended.
#[derive(Default)]
struct FirstValues(Vector);

impl States for FirstValues {
    fn resize(&mut self, _: usize) {}

    fn update(&mut self, groups: &[u32], arguments: &[&Vector], _: &ExecContext) -> Result<()> {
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

/// Any aggregate, through its accumulator.
struct AccumulatorFold {
    accumulators: Accumulators,
    collation: Collation,
}

impl GroupFold for AccumulatorFold {
    type State = Box<dyn Accumulator>;

    fn start(&self) -> Self::State {
        (self.accumulators)()
    }

    fn update(&self, states: &mut [Self::State], rows: GroupedRows<'_>) -> Result<()> {
        let GroupedRows { groups, arguments, cx } = rows;
        with_calls(arguments, 0..groups.len(), self.collation, cx, |row, call| {
            Ok(states[groups[row] as usize].step(call)?)
        })
    }

    fn result(&self, state: &Self::State, out: &mut Vector) -> Result<()> {
        out.push_outcome(&[], |bytes| state.value(bytes))
    }

    fn heap_size(&self, added: usize, _: usize, count: usize) -> usize {
        /// An accumulator's own allocation.
        const BOXED_BYTES: usize = 96;
        added + count * BOXED_BYTES
    }
}
