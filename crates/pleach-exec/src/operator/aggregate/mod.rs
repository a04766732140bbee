//! Hash aggregation, for `GROUP BY` and for aggregates without it.
//!
//! A hash table numbers the [`Groups`], and each aggregate keeps an array of states under those numbers. If the
//! rows of each group are adjacent, the input is read one segment at a time, so the table stays small and
//! results are returned early. Otherwise, when the table outgrows the budget it keeps the groups that it has,
//! and the rows of all other groups go to a [`Backlog`]. Its partitions are aggregated later, by workers if they can.
//!
//! Many rows are aggregated in two steps. A [`partial`] aggregation ends the input's pipeline. The final one
//! merges its states, in the order of the morsels.

mod by_group;
mod call;
mod fold;
mod groups;
mod partial;
mod percentile;
mod states;

use pleach_access::Result;
use pleach_access::batch::Batch;
use pleach_plan::logical::{AggregateCall, AggregateFunction, Aggregation, ColumnId, Expr, Op};
use pleach_plan::physical::{Estimate, Grouping, Plan};
use pleach_runtime::compiler::{Compiler, SharedRecipe, layout};
use pleach_runtime::context::ExecContext;
use pleach_runtime::hash::Backlog;
use pleach_runtime::iterator::until_rows;
use pleach_runtime::spill::MemoryGrant;

use super::exchange::partition_pipeline;
use super::project::{needs_column, precompute};
use super::segments::{SegmentEnd, Segments};
use super::{ALL_ROWS, BoxedOperator, Extent, Operator, Pipeline, Step, exchanged};
use groups::Groups;
use partial::Mode;

/// With more groups, a morsel may have too few rows of each for a partial aggregation to pay.
pub(super) const MOST_REDUCED_GROUPS: f64 = 4096.0;

struct HashAggregate {
    input: BoxedOperator,
    batch: Batch,
    grouping: Grouping,
    /// Whether there is no room for more groups.
    is_full: bool,
    edge: SegmentEnd,
    /// Whether no row has been read since it was opened.
    is_fresh: bool,
    segments: Segments,
    groups: Groups,
    reservation: MemoryGrant,
    backlog: Backlog,
    /// The aggregation, the columns of its input, and those that it gives.
    recipe: SharedRecipe<(Aggregation, Vec<ColumnId>, Vec<ColumnId>)>,
}

pub(crate) fn compile(
    compiler: &mut Compiler<'_>,
    input: &Plan,
    aggregation: &Aggregation,
    (grouping, estimate): (Grouping, Estimate),
    output: &[ColumnId],
) -> Result<BoxedOperator> {
    let mut layout = layout(input, &[], aggregation.exprs());
    let Aggregation { mut keys, mut calls } = aggregation.clone();
    let input = compiler.operator(input, &layout)?;
    let filters = calls.iter_mut().filter_map(|(_, call)| call.filter.as_mut());
    let input = precompute(compiler, input, &mut layout, filters)?;
    let mut operands: Vec<&mut Expr> = keys.iter_mut().map(|(_, key)| &mut key.value).collect();
    calls.iter_mut().for_each(|(_, call)| operands.extend(guarded_operands(call, &layout)));
    let mut input = precompute(compiler, input, &mut layout, operands)?;
    let mut aggregation = Aggregation { keys, calls };
    let has_many_groups = !aggregation.keys.is_empty()
        && (estimate.rows > MOST_REDUCED_GROUPS || compiler.splits_everything());
    let is_hashed = grouping == Grouping::Hashed;
    if is_hashed && input.may_split() {
        let mode = if has_many_groups { Mode::Trial } else { Mode::Grouping };
        input = partial::in_front(compiler, (input, &mut layout), &mut aggregation, mode)?;
    }
    let may_split = is_hashed && has_many_groups && is_built_in(compiler, &aggregation);
    let parts = || (aggregation.clone(), layout.clone(), output.to_vec());
    let recipe = compiler.recipe(may_split, aggregation.exprs(), parts);
    let whole = HashAggregate::new(compiler, (input, &layout), &aggregation, grouping, output)?;
    Ok(exchanged(HashAggregate { recipe, ..whole }))
}

/// Whether none of its aggregates and collations is an application's.
fn is_built_in(compiler: &Compiler<'_>, Aggregation { keys, calls }: &Aggregation) -> bool {
    let is_built_in = |call: &AggregateCall| {
        let is_foreign = matches!(&call.function,
            AggregateFunction::Named(name, _) if !compiler.is_built_in(name, call.arguments.len()));
        let mut collations = call.order.iter().map(|key| key.collation).chain([call.collation]);
        !is_foreign && collations.all(|it| it.is_built_in())
    };
    keys.iter().all(|(_, key)| key.collation.is_built_in())
        && calls.iter().all(|(_, call)| is_built_in(call))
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
        let adjacent = aggregation.keys.iter().filter(|_| grouping == Grouping::Adjacent);
        let adjacent = adjacent.map(|(_, key)| (&key.value, key.collation));
        Ok(HashAggregate {
            input,
            batch: Batch::new(layout.len()),
            grouping,
            is_full: false,
            edge: SegmentEnd::End,
            is_fresh: false,
            segments: Segments::compile(compiler, adjacent, layout)?,
            groups: Groups::compile(compiler, aggregation, layout, output)?,
            reservation: compiler.context.budget.reservation(),
            backlog: Backlog::default(),
            recipe: SharedRecipe::NONE,
        })
    }

    fn forget_groups(&mut self) {
        self.groups.clear();
        self.reservation.release();
        self.is_full = false;
    }

    fn begin_segment(&mut self) {
        self.forget_groups();
        if !self.groups.has_keys() {
            self.groups.add_only_group();
        }
        (self.edge, self.is_fresh) = (SegmentEnd::Open, false);
    }

    /// Aggregates the rows of a segment, or of a pass over the backlog.
    fn read_segment(&mut self, cx: &mut ExecContext, wanted: usize) -> Result<()> {
        self.begin_segment();
        while self.edge == SegmentEnd::Open {
            self.edge = self.read_batch(cx, wanted)?;
            if self.batch.len > 0 {
                self.take_batch(cx)?;
            }
        }
        self.groups.finish(cx)
    }

    fn read_batch(&mut self, cx: &mut ExecContext, wanted: usize) -> Result<SegmentEnd> {
        if !self.backlog.is_being_read() {
            return self.segments.next(&mut *self.input, cx, wanted, &mut self.batch);
        }
        cx.interrupt.check()?;
        Ok(if self.backlog.read(&mut self.batch)? { SegmentEnd::Open } else { SegmentEnd::End })
    }

    fn take_batch(&mut self, cx: &mut ExecContext) -> Result<()> {
        if self.is_full {
            return self.groups.add_to_known(&mut self.batch, &mut self.backlog, cx);
        }
        self.groups.add(&self.batch, cx)?;
        let may_overflow = self.grouping == Grouping::Hashed && self.groups.has_keys();
        self.is_full = may_overflow && !self.reservation.covers(self.groups.size());
        Ok(())
    }
}

impl Operator for HashAggregate {
    fn open(&mut self, cx: &mut ExecContext) -> Result<()> {
        self.forget_groups();
        self.backlog.clear();
        self.segments.reset();
        (self.edge, self.is_fresh) = (SegmentEnd::Boundary, true);
        self.input.open(cx)
    }

    fn next(&mut self, cx: &mut ExecContext, wanted: usize, out: &mut Batch) -> Result<bool> {
        until_rows(|| {
            if self.groups.has_more() {
                return self.groups.give(wanted, out).map(|()| Step::Rows);
            }
            if self.edge == SegmentEnd::End && !self.backlog.next_pass()? {
                if self.is_full {
                    self.forget_groups();
                }
                return Ok(Step::End);
            }
            self.read_segment(cx, wanted).map(|()| Step::Nothing)
        })
    }

    fn may_split(&self) -> bool {
        self.recipe.is_some()
    }

    /// Reads all its input, and gives up the backlog.
    fn split(&mut self, cx: &mut ExecContext, _: usize, _: Extent) -> Result<Option<Pipeline>> {
        let Some(recipe) = self.recipe.ready(cx).filter(|_| self.is_fresh) else { return Ok(None) };
        self.read_segment(cx, ALL_ROWS)?;
        Ok(self.backlog.give_up()?.map(|partitions| {
            let rows = partition_pipeline(partitions, cx);
            recipe.after(rows, |compiler, (aggregation, layout, output), input| {
                let pass =
                    Self::new(compiler, (input, layout), aggregation, Grouping::Hashed, output)?;
                Ok(Box::new(HashAggregate { backlog: Backlog::for_partition(), ..pass }))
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
