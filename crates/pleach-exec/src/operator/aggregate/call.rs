//! One aggregate call. Applies its `FILTER`, `DISTINCT` and `ORDER BY` to the rows before they reach its
//! states.

use std::ops::Range;

use pleach_access::Result;
use pleach_access::batch::{Batch, Vector};
use pleach_plan::logical::{AggregateCall, ColumnId};
use pleach_plan::signature::AggregateKind;
use pleach_runtime::compiler::Compiler;
use pleach_runtime::context::ExecContext;
use pleach_runtime::expr::{Evaluator, Evaluators, Input, Vectors};
use pleach_runtime::spill::Budget;
use pleach_value::{Collation, ValueRef};

use super::by_group::RowsByGroup;
use super::fold::GroupedRows;
use super::states::{self, States};
use crate::operator::deduplicator::{Deduplicator, InputState, LateOrder};
use crate::operator::row_sorter::{RowSorter, SortOrder};
use crate::operator::{ALL_ROWS, Operator};

pub(super) struct GroupedCall {
    states: Box<dyn States>,
    arguments: Evaluators,
    filter: Option<Evaluator>,
    /// For `DISTINCT`: each pair of a group and a value that has been seen.
    seen: Option<Box<Deduplicator>>,
    /// For `ORDER BY`: the rows are held back here, and reach the states in that order.
    ordered: Option<(SortOrder, RowSorter)>,
    chosen: Vec<u32>,
    added: Vec<u32>,
    rows: Vec<u32>,
    groups: Vec<u32>,
    /// The arguments, then the group, and for `ORDER BY` the encoded sort key.
    batch: Batch,
}

impl GroupedCall {
    pub fn compile(
        compiler: &mut Compiler<'_>,
        call: &AggregateCall,
        group_keys: usize,
        layout: &[ColumnId],
    ) -> Result<GroupedCall> {
        let order = (!call.order.is_empty())
            .then(|| SortOrder::compile(compiler, &call.order, layout))
            .transpose()?;
        let budget = compiler.context.budget.clone();
        Ok(GroupedCall {
            states: states::for_call(call, compiler)?,
            arguments: compiler.exprs(&call.arguments, layout)?,
            filter: call.filter.as_ref().map(|filter| compiler.expr(filter, layout)).transpose()?,
            seen: call.distinct.then(|| Box::new(deduplicator(call, group_keys, &budget))),
            ordered: order.map(|order| {
                let rows = RowSorter::by(&order, &budget);
                (order, rows)
            }),
            chosen: Vec::new(),
            added: Vec::new(),
            rows: Vec::new(),
            groups: Vec::new(),
            batch: Batch::new(call.arguments.len() + 1 + usize::from(!call.order.is_empty())),
        })
    }

    pub fn size(&self) -> usize {
        self.states.size()
    }

    pub fn clear(&mut self) {
        self.states.clear();
        self.seen.iter_mut().for_each(|seen| seen.clear());
        self.ordered.iter_mut().for_each(|(_, rows)| rows.close());
    }

    /// Adds the rows of `batch`, each to the group of its number, among `count` groups.
    pub fn update(
        &mut self,
        batch: &Batch,
        (numbers, count): (&[u32], usize),
        mut by_group: Option<&RowsByGroup>,
        cx: &mut ExecContext,
    ) -> Result<()> {
        self.states.resize(count);
        let (mut input, mut groups) = (Input::all(batch), numbers);
        if let Some(filter) = &mut self.filter {
            filter.select(input, cx, &mut self.chosen)?;
            if self.chosen.is_empty() {
                return Ok(());
            }
            self.groups.clear();
            self.groups.extend(self.chosen.iter().map(|&row| numbers[row as usize]));
            (input, groups) = (input.subset(&self.chosen, &mut self.rows), &self.groups);
            by_group = None;
        }
        let arguments = self.arguments.evaluate(input, cx)?;
        if self.seen.is_none() && self.ordered.is_none() {
            return self.states.update(GroupedRows { groups, by_group, arguments: &arguments, cx });
        }
        self.batch.clear();
        self.batch.append_columns(&arguments, input.len);
        self.batch.columns[arguments.len()]
            .extend_integers(groups.iter().map(|&group| group.into()));
        drop(arguments);
        if let Some((order, rows)) = &mut self.ordered
            && let Some(encoded) = self.batch.columns.last_mut()
        {
            let (keys, encoder) = order.evaluate(input, cx)?;
            for row in 0..input.len {
                rows.set_key(encoder, &keys, row)?;
                encoded.try_push(ValueRef::Blob(&rows.key))?;
            }
        }
        if let Some(seen) = &mut self.seen {
            seen.add(
                &self.batch.columns.iter().collect::<Vectors<'_>>(),
                input.len,
                &mut self.added,
            )?;
            self.batch.retain(&self.added);
        }
        self.pass_on(cx)
    }

    /// Gives the rows of `batch` to the sorter, if there is one, or else to the states.
    fn pass_on(&mut self, cx: &ExecContext) -> Result<()> {
        let (Some((_, rows)), Some((keys, columns))) =
            (&mut self.ordered, self.batch.columns.split_last())
        else {
            return update_from(&mut *self.states, &self.batch, &mut self.groups, cx);
        };
        keys.words().iter().enumerate().try_for_each(|(row, &key)| {
            rows.key.clear();
            pleach_value::append(&mut rows.key, keys.bytes(key))?;
            rows.push(columns, row, None)
        })
    }

    /// Ends the input of `count` groups.
    pub fn finish(&mut self, count: usize, cx: &mut ExecContext) -> Result<()> {
        self.states.resize(count);
        self.seen.iter_mut().try_for_each(|seen| seen.begin_round(InputState::Ended, cx))?;
        while self.seen.as_mut().map_or(Ok(false), |seen| seen.next_late(cx, &mut self.batch))? {
            self.pass_on(cx)?;
        }
        if let Some((_, rows)) = &mut self.ordered {
            let mut sorted = Batch::new(self.arguments.len() + 1);
            rows.open(cx)?;
            while rows.next(cx, ALL_ROWS, &mut sorted)? {
                update_from(&mut *self.states, &sorted, &mut self.groups, cx)?;
            }
        }
        self.states.finish(cx)
    }

    pub fn results(&self, groups: Range<usize>, out: &mut Vector) -> Result<()> {
        self.states.results(groups, out)
    }
}

/// For rows that start with the one argument of `call`, and then the group.
fn deduplicator(call: &AggregateCall, group_keys: usize, budget: &Budget) -> Deduplicator {
    let group = (group_keys > 0).then_some((1, Collation::Binary));
    let order = if matches!(call.kind(), Some(AggregateKind::Count | AggregateKind::Percentile)) {
        LateOrder::Any
    } else {
        LateOrder::AsTheyCame
    };
    Deduplicator::new([(0, call.collation)].into_iter().chain(group), order, budget)
}

/// Adds a batch of arguments whose last column is the group.
fn update_from(
    states: &mut dyn States,
    batch: &Batch,
    groups: &mut Vec<u32>,
    cx: &ExecContext,
) -> Result<()> {
    let mut columns: Vectors<'_> = batch.columns.iter().collect();
    groups.clear();
    groups.extend(columns.pop().into_iter().flat_map(Vector::words).map(|&group| group as u32));
    states.update(GroupedRows { groups, by_group: None, arguments: &columns, cx })
}
