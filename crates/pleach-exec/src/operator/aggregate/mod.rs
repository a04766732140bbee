//! Hash aggregation, for `GROUP BY` and for aggregates without it.
//!
//! A hash table numbers the groups, and each aggregate keeps an array of states under those numbers. If the
//! rows of each group are adjacent, the input is read one segment at a time, so the table stays small and
//! results are returned early. Otherwise, when the table outgrows the budget it keeps the groups that it has,
//! and the rows of all other groups go to a [`Backlog`], to be aggregated in later passes.
//!
//! Many rows in few groups are aggregated in two steps. A *partial* aggregation ends the input's pipeline, and gives
//! the states of each morsel's groups. The final one merges those, in the order of the morsels.

mod call;
mod fold;
mod percentile;
mod states;

use pleach_access::batch::{BATCH_BYTES, Batch, NO_ROW};
use pleach_access::{Error, Result};
use pleach_plan::logical::{AggregateCall, Aggregation, ColumnId, Expr, GroupKey, Op};
use pleach_plan::physical::{Estimate, Grouping, PROBE_NUMBER, Plan};
use pleach_runtime::compiler::{Compiler, SharedRecipe, layout, position};
use pleach_runtime::context::ExecContext;
use pleach_runtime::expr::{Evaluators, Input, choose};
use pleach_runtime::hash::{Backlog, KeyTable};
use pleach_runtime::iterator::until_rows;
use pleach_runtime::spill::MemoryGrant;

use super::project::{needs_column, precompute};
use super::segments::{SegmentEnd, Segments};
use super::{ALL_ROWS, BoxedOperator, Extent, Operator, Pipeline, Step, batch_rows, exchanged};
use call::GroupedCall;

/// With more groups, a morsel has too few rows of each for a partial aggregation to pay.
pub(super) const MOST_REDUCED_GROUPS: f64 = 4096.0;

struct HashAggregate {
    input: BoxedOperator,
    batch: Batch,
    grouping: Grouping,
    /// Whether there is no room for more groups.
    is_full: bool,
    edge: SegmentEnd,
    segments: Segments,
    keys: Evaluators,
    groups: KeyTable,
    calls: Vec<GroupedCall>,
    /// For each output column, its place among the keys and then the calls.
    picks: Vec<usize>,
    /// How many of the groups have been returned.
    given: usize,
    reservation: MemoryGrant,
    backlog: Backlog,
    numbers: Vec<u32>,
    hashes: Vec<u64>,
    chosen: Vec<u32>,
    /// A partial aggregation never spills. It gives its groups whenever they fill a batch's bytes, and starts again.
    is_partial: bool,
    /// The partial aggregation, and the columns of its input.
    recipe: SharedRecipe<(Aggregation, Vec<ColumnId>)>,
}

pub(crate) fn compile(
    compiler: &mut Compiler<'_>,
    input: &Plan,
    Aggregation { keys, calls }: &Aggregation,
    (grouping, estimate): (Grouping, Estimate),
    output: &[ColumnId],
) -> Result<BoxedOperator> {
    let arguments = calls.iter().flat_map(|(_, call)| call.exprs());
    let mut layout = layout(input, &[], keys.iter().map(|(_, key)| &key.value).chain(arguments));
    let (mut keys, mut calls) = (keys.clone(), calls.clone());
    let input = compiler.operator(input, &layout)?;
    let filters = calls.iter_mut().filter_map(|(_, call)| call.filter.as_mut());
    let input = precompute(compiler, input, &mut layout, filters)?;
    let mut operands: Vec<&mut Expr> = keys.iter_mut().map(|(_, key)| &mut key.value).collect();
    calls.iter_mut().for_each(|(_, call)| operands.extend(guarded_operands(call, &layout)));
    let input = precompute(compiler, input, &mut layout, operands)?;
    let (mut input, mut aggregation) = (input, Aggregation { keys, calls });
    let has_few_groups = estimate.rows <= MOST_REDUCED_GROUPS || compiler.splits_everything();
    if input.may_split()
        && grouping == Grouping::Hashed
        && has_few_groups
        && let Some((partial, merging)) = in_two_steps(&aggregation)
    {
        let arguments = partial.calls.iter().flat_map(|(_, call)| call.exprs());
        let exprs = partial.keys.iter().map(|(_, key)| &key.value).chain(arguments);
        if let Some(recipe) = compiler.recipe(true, exprs, || (partial.clone(), layout.clone())) {
            let first = HashAggregate::partial(compiler, &recipe.parts, input)?;
            input = exchanged(HashAggregate { recipe: Some(recipe), ..first });
            (layout, aggregation) = (results(&partial), merging);
        }
    }
    Ok(Box::new(HashAggregate::new(compiler, (input, &layout), &aggregation, grouping, output)?))
}

fn results(Aggregation { keys, calls }: &Aggregation) -> Vec<ColumnId> {
    keys.iter().map(|(id, _)| *id).chain(calls.iter().map(|(id, _)| *id)).collect()
}

/// A partial aggregation that any thread can compute, and the one that merges its results.
fn in_two_steps(Aggregation { keys, calls }: &Aggregation) -> Option<(Aggregation, Aggregation)> {
    let is_possible = keys.iter().all(|(_, key)| key.collation.is_built_in())
        && calls.iter().all(|(_, call)| call.can_be_split() && call.collation.is_built_in());
    let mut partial = Aggregation { keys: is_possible.then(|| keys.clone())?, calls: Vec::new() };
    let mut add = |call| {
        if let Some((column, _)) = partial.calls.iter().find(|(_, it)| it.has_state_of(&call)) {
            return *column;
        }
        // The planner numbers its columns from 0, and this one never leaves the two operators.
        let column = ColumnId(PROBE_NUMBER.0 - 1 - partial.calls.len() as u32);
        partial.calls.push((column, call));
        column
    };
    let merging = Aggregation {
        keys: keys
            .iter()
            .map(|&(id, ref key)| (id, GroupKey { value: id.into(), ..*key }))
            .collect(),
        calls: calls.iter().map(|(id, call)| (*id, call.split(&mut add))).collect(),
    };
    Some((partial, merging))
}

/// The arguments and sort keys of `call`. Those that a projection will compute beforehand are wrapped in the
/// call's `FILTER`, since they may fail on the rows that it drops.
fn guarded_operands<'c>(call: &'c mut AggregateCall, layout: &[ColumnId]) -> Vec<&'c mut Expr> {
    let order = call.order.iter_mut().map(|key| &mut key.value);
    let mut operands: Vec<&mut Expr> = call.arguments.iter_mut().chain(order).collect();
    if let Some(filter) = &call.filter {
        for operand in operands.iter_mut().filter(|operand| needs_column(operand, layout)) {
            **operand =
                Expr::new(Op::Case, vec![filter.clone(), std::mem::take(*operand), Expr::NULL]);
        }
    }
    operands
}

impl HashAggregate {
    fn new(
        compiler: &mut Compiler<'_>,
        (input, layout): (BoxedOperator, &[ColumnId]),
        aggregation: &Aggregation,
        grouping: Grouping,
        output: &[ColumnId],
    ) -> Result<HashAggregate> {
        let Aggregation { keys, calls } = aggregation;
        let values = || keys.iter().map(|(_, key)| &key.value);
        let adjacent = keys.iter().filter(|_| grouping == Grouping::Adjacent);
        let results = results(aggregation);
        let picks: Option<Vec<usize>> =
            output.iter().map(|&column| position(&results, column)).collect();
        Ok(HashAggregate {
            input,
            batch: Batch::new(layout.len()),
            grouping,
            is_full: false,
            edge: SegmentEnd::End,
            segments: Segments::compile(
                compiler,
                adjacent.map(|(_, key)| (&key.value, key.collation)),
                layout,
            )?,
            keys: compiler.exprs(values(), layout)?,
            groups: KeyTable::new(keys.iter().map(|(_, key)| key.collation).collect()),
            calls: calls
                .iter()
                .map(|(_, call)| GroupedCall::compile(compiler, call, keys.len(), layout))
                .collect::<Result<_>>()?,
            picks: picks.ok_or_else(|| {
                Error::invalid("internal error: the plan wants a column that is not grouped")
            })?,
            given: 0,
            reservation: compiler.context.budget.reservation(),
            backlog: Backlog::default(),
            numbers: Vec::new(),
            hashes: Vec::new(),
            chosen: Vec::new(),
            is_partial: false,
            recipe: None,
        })
    }

    fn partial(
        compiler: &mut Compiler<'_>,
        (aggregation, layout): &(Aggregation, Vec<ColumnId>),
        input: BoxedOperator,
    ) -> Result<HashAggregate> {
        let whole = Self::new(
            compiler,
            (input, layout),
            aggregation,
            Grouping::Hashed,
            &results(aggregation),
        )?;
        Ok(HashAggregate { is_partial: true, ..whole })
    }

    /// The bytes of the groups and their states.
    fn size(&self) -> usize {
        self.groups.size() + self.calls.iter().map(GroupedCall::size).sum::<usize>()
    }

    fn forget_groups(&mut self) {
        self.groups.clear();
        self.calls.iter_mut().for_each(GroupedCall::clear);
        self.reservation.release();
        (self.given, self.is_full) = (0, false);
    }

    fn begin_segment(&mut self) {
        self.forget_groups();
        if self.keys.is_empty() && !self.is_partial {
            self.groups.insert(&[], 1, &mut self.numbers);
        }
        self.edge = SegmentEnd::Open;
    }

    /// Aggregates one more batch, which may end the segment.
    fn read_more(&mut self, cx: &mut ExecContext, wanted: usize) -> Result<()> {
        self.edge = self.read_batch(cx, wanted)?;
        if self.batch.len > 0 {
            self.take_batch(cx)?;
        }
        let has_more = match self.edge {
            SegmentEnd::Open if self.is_partial && self.size() >= BATCH_BYTES => true,
            SegmentEnd::Open => return Ok(()),
            SegmentEnd::Boundary => true,
            SegmentEnd::End => self.backlog.next_pass()?,
        };
        self.edge = if has_more { SegmentEnd::Boundary } else { SegmentEnd::End };
        self.calls.iter_mut().try_for_each(|call| call.finish(self.groups.len(), cx))
    }

    fn read_batch(&mut self, cx: &mut ExecContext, wanted: usize) -> Result<SegmentEnd> {
        if !self.backlog.is_being_read() {
            return self.segments.next(&mut *self.input, cx, wanted, &mut self.batch);
        }
        cx.interrupt.check()?;
        Ok(if self.backlog.read(&mut self.batch)? { SegmentEnd::Open } else { SegmentEnd::End })
    }

    fn take_batch(&mut self, cx: &mut ExecContext) -> Result<()> {
        if self.keys.is_empty() {
            self.groups.insert(&[], self.batch.len, &mut self.numbers);
        } else if self.is_full {
            self.set_aside_new_groups(cx)?;
        } else {
            self.groups.insert(
                &self.keys.evaluate(Input::all(&self.batch), cx)?,
                self.batch.len,
                &mut self.numbers,
            );
        }
        if self.batch.len > 0 {
            self.calls.iter_mut().try_for_each(|call| {
                call.update(&self.batch, &self.numbers, self.groups.len(), cx)
            })?;
        }
        let may_overflow = self.grouping == Grouping::Hashed && !self.keys.is_empty();
        if may_overflow && !self.is_partial && !self.is_full {
            let bytes = self.size();
            self.is_full = !self.reservation.covers(bytes);
        }
        Ok(())
    }

    fn give(&mut self, wanted: usize, out: &mut Batch) -> Result<()> {
        let fitting = self.groups.len().div_ceil(self.size().div_ceil(BATCH_BYTES).max(1));
        let groups =
            self.given..self.groups.len().min(self.given + batch_rows(wanted).min(fitting));
        out.clear();
        for (&pick, column) in self.picks.iter().zip(&mut out.columns) {
            match self.groups.keys().columns.get(pick) {
                Some(key) => column.append(key, groups.clone()),
                None => self.calls[pick - self.keys.len()].results(groups.clone(), column)?,
            }
        }
        (out.len, self.given) = (groups.len(), groups.end);
        Ok(())
    }

    /// Moves the rows of groups that the table lacks from the batch to the backlog.
    fn set_aside_new_groups(&mut self, cx: &mut ExecContext) -> Result<()> {
        let keys = self.keys.evaluate(Input::all(&self.batch), cx)?;
        self.groups.find(&keys, self.batch.len, &mut self.hashes, &mut self.numbers);
        choose(self.numbers.iter().map(|&number| number == NO_ROW), &mut self.chosen);
        self.backlog.add(
            (&self.batch, &self.chosen),
            &keys,
            self.groups.collations(),
            &cx.budget,
        )?;
        drop(keys);
        choose(self.numbers.iter().map(|&number| number != NO_ROW), &mut self.chosen);
        self.numbers.retain(|&number| number != NO_ROW);
        self.batch.retain(&self.chosen);
        Ok(())
    }
}

impl Operator for HashAggregate {
    fn open(&mut self, cx: &mut ExecContext) -> Result<()> {
        self.forget_groups();
        self.backlog.clear();
        self.segments.reset();
        self.edge = SegmentEnd::Boundary;
        self.input.open(cx)
    }

    fn next(&mut self, cx: &mut ExecContext, wanted: usize, out: &mut Batch) -> Result<bool> {
        until_rows(|| self.step(cx, wanted, out))
    }

    #[inline]
    fn step(&mut self, cx: &mut ExecContext, wanted: usize, out: &mut Batch) -> Result<Step> {
        match self.edge {
            SegmentEnd::Open => self.read_more(cx, wanted)?,
            _ if self.given < self.groups.len() => {
                return self.give(wanted, out).map(|()| Step::Rows);
            }
            SegmentEnd::Boundary => self.begin_segment(),
            SegmentEnd::End => return Ok(Step::End),
        }
        Ok(Step::Nothing)
    }

    fn may_split(&self) -> bool {
        self.recipe.is_some()
    }

    fn split(&mut self, cx: &mut ExecContext, _: usize, _: Extent) -> Result<Option<Pipeline>> {
        let Some(recipe) = &self.recipe else { return Ok(None) };
        Ok(self.input.split(cx, ALL_ROWS, Extent::Rest)?.map(|rest| {
            recipe.after(rest, |compiler, parts, input| {
                Ok(Box::new(Self::partial(compiler, parts, input)?))
            })
        }))
    }

    fn close(&mut self) {
        self.input.close();
        self.forget_groups();
        self.backlog.clear();
        self.batch.release();
    }
}
