//! Partial aggregation: the last stage of a pipeline, which gives the states of each morsel's groups.
//!
//! It never spills. It gives its groups whenever they fill a batch's bytes, and starts again. If many groups are
//! expected, the statement's own thread first tries it on a morsel's worth of rows. Where that shows too few
//! rows for each group, no keys are looked up any more, and every row is passed on as a group by itself.

use pleach_access::Result;
use pleach_access::batch::{BATCH_BYTES, Batch};
use pleach_plan::logical::{Aggregation, ColumnId, GroupKey};
use pleach_plan::physical::PROBE_NUMBER;
use pleach_runtime::compiler::{Compiler, SharedRecipe};
use pleach_runtime::context::ExecContext;
use pleach_runtime::iterator::until_rows;

use super::groups::{Groups, results};
use crate::operator::{
    ALL_ROWS, BoxedOperator, Extent, Operator, Pipeline, Step, Upstream, exchanged,
};

/// So many rows show whether the aggregation pays.
const TRIAL_ROWS: usize = 16_384;
/// The aggregation pays if the trial has at least this many rows for each group.
const LEAST_REDUCTION: usize = 2;

struct PartialAggregate {
    input: Upstream,
    groups: Groups,
    /// The mode in which each run begins.
    first_mode: Mode,
    mode: Mode,
    /// Whether its groups are being given, after which it starts again.
    is_giving: bool,
    /// Whether the input has ended.
    is_drained: bool,
    /// The aggregation, and the columns of its input.
    recipe: SharedRecipe<(Aggregation, Vec<ColumnId>)>,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Mode {
    /// It groups rows, and has yet to see whether that pays.
    Trial,
    Grouping,
    /// It gives each row as a group by itself.
    Passing,
}

/// Puts a partial aggregation over `input`, if workers can compute one. `aggregation` then becomes that
/// which merges its results, and `layout` their columns.
pub(super) fn in_front(
    compiler: &mut Compiler<'_>,
    (input, layout): (BoxedOperator, &mut Vec<ColumnId>),
    aggregation: &mut Aggregation,
    mode: Mode,
) -> Result<BoxedOperator> {
    let Some((partial, merging)) = in_two_steps(aggregation) else { return Ok(input) };
    let parts = (partial.clone(), layout.clone());
    let recipe = compiler.recipe(true, partial.exprs(), || parts.clone());
    if !recipe.is_some() {
        return Ok(input);
    }
    let first = PartialAggregate::new(compiler, &parts, input, mode)?;
    (*layout, *aggregation) = (results(&partial), merging);
    Ok(exchanged(PartialAggregate { recipe, ..first }))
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
        if let Some((column, lesser)) =
            partial.calls.iter_mut().find(|(_, it)| call.has_state_of(it))
        {
            *lesser = call;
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

impl PartialAggregate {
    fn new(
        compiler: &mut Compiler<'_>,
        (aggregation, layout): &(Aggregation, Vec<ColumnId>),
        input: BoxedOperator,
        mode: Mode,
    ) -> Result<PartialAggregate> {
        Ok(PartialAggregate {
            input: Upstream::new(input, layout.len()),
            groups: Groups::compile(compiler, aggregation, layout, &results(aggregation))?,
            first_mode: mode,
            mode,
            is_giving: false,
            is_drained: false,
            recipe: SharedRecipe::NONE,
        })
    }

    /// Aggregates one more batch, and ends the trial if that is due.
    fn read_more(&mut self, cx: &mut ExecContext) -> Result<()> {
        self.is_drained = !self.input.advance(cx, ALL_ROWS)?;
        if !self.is_drained {
            self.groups.add(&self.input.batch, cx)?;
        }
        self.is_giving = self.is_drained || self.groups.size() >= BATCH_BYTES;
        let trial_rows = cx.budget.morsel_rows().map_or(TRIAL_ROWS, |rows| rows as usize);
        if self.mode == Mode::Trial && (self.is_giving || self.input.taken >= trial_rows) {
            let pays = self.groups.count() * LEAST_REDUCTION <= self.input.taken;
            (self.mode, self.is_giving) = (if pays { Mode::Grouping } else { Mode::Passing }, true);
        }
        if self.is_giving { self.groups.finish(cx) } else { Ok(()) }
    }
}

impl Operator for PartialAggregate {
    fn open(&mut self, cx: &mut ExecContext) -> Result<()> {
        self.groups.clear();
        (self.mode, self.is_giving, self.is_drained) = (self.first_mode, false, false);
        self.input.open(cx)
    }

    fn next(&mut self, cx: &mut ExecContext, wanted: usize, out: &mut Batch) -> Result<bool> {
        until_rows(|| self.step(cx, wanted, out))
    }

    fn step(&mut self, cx: &mut ExecContext, wanted: usize, out: &mut Batch) -> Result<Step> {
        if self.is_giving && self.groups.has_more() {
            return self.groups.give(wanted, out).map(|()| Step::Rows);
        }
        if std::mem::take(&mut self.is_giving) {
            self.groups.clear();
        } else if self.is_drained {
            return Ok(Step::End);
        } else if self.mode != Mode::Passing {
            self.read_more(cx)?;
        } else if self.input.advance(cx, ALL_ROWS)? {
            return self.groups.give_singly(&self.input.batch, cx, out).map(|()| Step::Rows);
        } else {
            self.is_drained = true;
        }
        Ok(Step::Nothing)
    }

    fn may_split(&self) -> bool {
        self.recipe.is_some()
    }

    fn split(&mut self, cx: &mut ExecContext, _: usize, _: Extent) -> Result<Option<Pipeline>> {
        let (Some(recipe), mode @ (Mode::Grouping | Mode::Passing)) =
            (self.recipe.ready(cx), self.mode)
        else {
            return Ok(None);
        };
        Ok(self.input.split(cx, ALL_ROWS)?.map(|rest| {
            recipe.after(rest, move |compiler, parts, input| {
                Ok(Box::new(Self::new(compiler, parts, input, mode)?))
            })
        }))
    }

    fn close(&mut self) {
        self.input.close();
        self.groups.clear();
    }
}
