//! How each aggregate function folds a batch of rows into the states of their groups.

use std::cmp::Ordering;

use pleach_access::Result;
use pleach_access::batch::{Kind, Vector};
use pleach_function::{Accumulator, Accumulators, Extreme, FunctionError, Moment, Moments, Sum};
use pleach_plan::logical::Phase;
use pleach_runtime::context::ExecContext;
use pleach_runtime::expr::with_calls;
use pleach_value::{Collation, Value, ValueRef};

use super::by_group::RowsByGroup;

/// A batch of arguments, with the group of each row.
pub(super) struct GroupedRows<'a> {
    pub groups: &'a [u32],
    /// The same, if the groups are few.
    pub by_group: Option<&'a RowsByGroup>,
    pub arguments: &'a [&'a Vector],
    pub cx: &'a ExecContext,
}

/// One aggregate function, applied to an array of states.
pub(super) trait GroupFold: Send {
    type State: Send;

    fn start(&self) -> Self::State;

    fn update(&self, states: &mut [Self::State], rows: GroupedRows<'_>) -> Result<()>;

    fn result(&self, state: &Self::State, out: &mut Vector) -> Result<()>;

    /// About how many bytes `count` states hold outside themselves, after `rows` rows of `added` bytes in all.
    fn heap_size(&self, _added: usize, _rows: usize, _count: usize) -> usize {
        0
    }
}

/// A function whose states can be passed on as values, and merged.
pub(super) trait Mergeable: GroupFold {
    fn push_state(&self, state: &Self::State, out: &mut Vector);

    /// Merges what [`Mergeable::push_state`] gave, unless it is NULL.
    fn merge(state: &mut Self::State, other: ValueRef<'_>);

    /// Whether merging these states is the same as folding them.
    fn are_terms(_states: &Vector) -> bool {
        false
    }
}

/// One step of a function that is computed in several.
pub(super) struct Phased<F> {
    pub fold: F,
    pub phase: Phase,
}

impl<F: Mergeable> GroupFold for Phased<F> {
    type State = F::State;

    fn start(&self) -> F::State {
        self.fold.start()
    }

    fn update(&self, states: &mut [F::State], rows: GroupedRows<'_>) -> Result<()> {
        if self.phase == Phase::Partial || F::are_terms(rows.arguments[0]) {
            return self.fold.update(states, rows);
        }
        let others = rows.groups.iter().zip(rows.arguments[0].iter());
        others.for_each(|(&group, other)| F::merge(&mut states[group as usize], other));
        Ok(())
    }

    fn result(&self, state: &F::State, out: &mut Vector) -> Result<()> {
        if self.phase == Phase::Final {
            return self.fold.result(state, out);
        }
        self.fold.push_state(state, out);
        Ok(())
    }
}

pub(super) struct CountFold;

impl GroupFold for CountFold {
    type State = i64;

    fn start(&self) -> i64 {
        0
    }

    fn update(&self, counts: &mut [i64], rows: GroupedRows<'_>) -> Result<()> {
        let GroupedRows { groups, by_group, arguments, .. } = rows;
        match (arguments.first().filter(|values| values.may_have(Kind::Null)), &mut *counts) {
            (None, [only]) => *only += groups.len() as i64,
            (None, _) if let Some(by_group) = by_group => counts
                .iter_mut()
                .zip(by_group.iter())
                .for_each(|(count, rows)| *count += rows.len() as i64),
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

impl Mergeable for CountFold {
    fn push_state(&self, &count: &i64, out: &mut Vector) {
        out.push(ValueRef::Integer(count));
    }

    fn merge(count: &mut i64, other: ValueRef<'_>) {
        *count += other.to_integer();
    }
}

/// `sum`, `total` or `avg`, which differ only in how they end.
pub(super) struct SumFold {
    pub result: fn(&Sum) -> std::result::Result<ValueRef<'static>, FunctionError>,
    /// Whether the number of terms will be needed.
    pub is_counted: bool,
}

impl GroupFold for SumFold {
    type State = Sum;

    fn start(&self) -> Sum {
        Sum::default()
    }

    fn update(&self, sums: &mut [Sum], rows: GroupedRows<'_>) -> Result<()> {
        let GroupedRows { groups, by_group, arguments, .. } = rows;
        let values = arguments[0];
        let word = |row: u16| values.words()[usize::from(row)];
        if let (Some(integers), [only]) = (values.integers(), &mut *sums) {
            only.add_integers(integers);
        } else if let (true, [only]) = (values.is_all(Kind::Real), &mut *sums) {
            only.add_reals(values.words(), f64::from_bits);
        } else if let (true, Some(by_group)) = (values.is_all(Kind::Integer), by_group) {
            for (sum, rows) in sums.iter_mut().zip(by_group.iter()) {
                sum.add_integers(rows.iter().map(|&row| word(row) as i64));
            }
        } else if let (true, Some(by_group)) = (values.is_all(Kind::Real), by_group) {
            for (sum, rows) in sums.iter_mut().zip(by_group.iter()) {
                sum.add_reals(rows, |row| f64::from_bits(word(row)));
            }
        } else if let Some(integers) = values.integers() {
            groups
                .iter()
                .zip(integers)
                .for_each(|(&group, integer)| sums[group as usize].add_integer(integer));
        } else if let Some(reals) = values.reals() {
            groups.iter().zip(reals).for_each(|(&group, real)| sums[group as usize].add_real(real));
        } else {
            for (row, ((&group, &kind), &word)) in
                groups.iter().zip(values.kinds()).zip(values.words()).enumerate()
            {
                let sum = &mut sums[group as usize];
                match kind {
                    Kind::Integer => sum.add_integer(word as i64),
                    Kind::Real => sum.add_real(f64::from_bits(word)),
                    _ => sum.add(values.get(row)),
                }
            }
        }
        Ok(())
    }

    fn result(&self, sum: &Sum, out: &mut Vector) -> Result<()> {
        out.push((self.result)(sum)?);
        Ok(())
    }
}

impl Mergeable for SumFold {
    fn push_state(&self, &sum: &Sum, out: &mut Vector) {
        match if self.is_counted { sum } else { sum.uncounted() }.as_term() {
            Some(term) => out.push(term),
            None => out.push(ValueRef::Blob(&sum.to_bytes())),
        }
    }

    fn merge(sum: &mut Sum, other: ValueRef<'_>) {
        match other {
            ValueRef::Blob(bytes) => {
                Sum::from_bytes(bytes).iter().for_each(|other| sum.merge(other))
            }
            term => sum.add(term),
        }
    }

    fn are_terms(states: &Vector) -> bool {
        !states.may_have_bytes()
    }
}

/// A variance of the one argument, or a covariance or correlation of the two.
pub(super) struct MomentFold(pub Moment);

impl GroupFold for MomentFold {
    type State = Moments;

    fn start(&self) -> Moments {
        Moments::default()
    }

    fn update(&self, states: &mut [Moments], rows: GroupedRows<'_>) -> Result<()> {
        let GroupedRows { groups, arguments, .. } = rows;
        let pairs = arguments[0].iter().zip(arguments[arguments.len() - 1].iter());
        groups.iter().zip(pairs).for_each(|(&group, (x, y))| states[group as usize].add(x, y));
        Ok(())
    }

    fn result(&self, moments: &Moments, out: &mut Vector) -> Result<()> {
        out.push(moments.result(self.0));
        Ok(())
    }
}

impl Mergeable for MomentFold {
    fn push_state(&self, moments: &Moments, out: &mut Vector) {
        out.push(ValueRef::Blob(&moments.to_bytes()));
    }

    fn merge(moments: &mut Moments, other: ValueRef<'_>) {
        if let ValueRef::Blob(bytes) = other {
            Moments::from_bytes(bytes).inspect(|other| moments.merge(other));
        }
    }
}

/// `min` or `max` of the first argument. With a second argument, the result is its value in the same row.
pub(super) struct ExtremeFold {
    pub wanted: Ordering,
    pub collation: Collation,
}

impl GroupFold for ExtremeFold {
    type State = (Extreme, Option<Box<Value>>);

    fn start(&self) -> Self::State {
        Default::default()
    }

    fn update(&self, states: &mut [Self::State], rows: GroupedRows<'_>) -> Result<()> {
        let GroupedRows { groups, arguments, .. } = rows;
        if let ([(best, _)], [values]) = (&mut *states, arguments)
            && let Some(integers) = values.integers()
        {
            let extreme = if self.wanted.is_lt() { integers.min() } else { integers.max() };
            let extreme = extreme.map_or(ValueRef::Null, ValueRef::Integer);
            return Ok(best.add(extreme, self.wanted, self.collation).map(drop)?);
        }
        let values = arguments[0].kinds().iter().zip(arguments[0].words());
        for (row, (&group, (&kind, &word))) in groups.iter().zip(values).enumerate() {
            let (best, companion) = &mut states[group as usize];
            // Nearly all numbers are no better than the best, which takes no general comparison to see.
            let ordering = match (kind, best.value()) {
                (Kind::Integer, ValueRef::Integer(best)) => Some((word as i64).cmp(&best)),
                (Kind::Real, ValueRef::Real(best)) => f64::from_bits(word).partial_cmp(&best),
                _ => None,
            };
            if ordering.is_some_and(|it| it != self.wanted) {
                continue;
            }
            let value = arguments[0].get(row);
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

/// Any aggregate, through its accumulator.
pub(super) struct AccumulatorFold {
    pub accumulators: Accumulators,
    pub collation: Collation,
}

impl GroupFold for AccumulatorFold {
    type State = Box<dyn Accumulator>;

    fn start(&self) -> Self::State {
        (self.accumulators)()
    }

    fn update(&self, states: &mut [Self::State], rows: GroupedRows<'_>) -> Result<()> {
        let GroupedRows { groups, arguments, cx, .. } = rows;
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
