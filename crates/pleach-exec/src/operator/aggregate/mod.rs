//! Hash aggregation, for `GROUP BY` and for aggregates without it.
//!
//! A hash table numbers the groups, and each aggregate keeps an array of states under those numbers. If the
//! rows of each group are adjacent, the input is read one segment at a time, so the table stays small and
//! results are returned early. Otherwise, when the table outgrows the budget it keeps the groups that it has,
//! and the rows of all other groups go to a [`Backlog`], to be aggregated in later passes.

mod call;
mod fold;
mod percentile;
mod states;

use pleach_access::batch::{BATCH_BYTES, Batch, NO_ROW};
use pleach_access::{Error, Result};
use pleach_plan::logical::{AggregateCall, Aggregation, ColumnId, Expr, Op};
use pleach_plan::physical::{Grouping, Plan};

use super::project::{needs_column, precompute};
use super::segments::{SegmentEnd, Segments};
use super::{BoxedOperator, Operator, batch_rows};
use crate::compiler::{Compiler, layout, position};
use crate::context::ExecContext;
use crate::expr::{Evaluators, Input, choose};
use crate::hash::{Backlog, KeyTable};
use crate::spill::MemoryGrant;
use call::GroupedCall;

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
}

pub(crate) fn compile(
    compiler: &mut Compiler<'_>,
    input: &Plan,
    Aggregation { keys, calls }: &Aggregation,
    grouping: Grouping,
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
    let values = || keys.iter().map(|(_, key)| &key.value);
    let adjacent = keys.iter().filter(|_| grouping == Grouping::Adjacent);
    let results: Vec<ColumnId> =
        keys.iter().map(|(id, _)| *id).chain(calls.iter().map(|(id, _)| *id)).collect();
    let picks: Option<Vec<usize>> =
        output.iter().map(|&column| position(&results, column)).collect();
    Ok(Box::new(HashAggregate {
        input,
        batch: Batch::new(layout.len()),
        grouping,
        is_full: false,
        edge: SegmentEnd::End,
        segments: Segments::compile(
            compiler,
            adjacent.map(|(_, key)| (&key.value, key.collation)),
            &layout,
        )?,
        keys: compiler.exprs(values(), &layout)?,
        groups: KeyTable::new(keys.iter().map(|(_, key)| key.collation).collect()),
        calls: calls
            .iter()
            .map(|(_, call)| GroupedCall::compile(compiler, call, keys.len(), &layout))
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
    }))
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

    fn read_segment(&mut self, cx: &mut ExecContext, wanted: usize) -> Result<()> {
        self.forget_groups();
        if self.keys.len() == 0 {
            self.groups.insert(&[], 1, &mut self.numbers);
        }
        self.edge = SegmentEnd::Open;
        while self.edge == SegmentEnd::Open {
            self.edge = self.read_batch(cx, wanted)?;
            if self.batch.len > 0 {
                self.take_batch(cx)?;
            }
        }
        if self.edge == SegmentEnd::End && self.backlog.next_pass()? {
            self.edge = SegmentEnd::Boundary;
        }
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
        if self.keys.len() == 0 {
            self.numbers.clear();
            self.numbers.resize(self.batch.len, 0);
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
        let may_overflow = self.grouping == Grouping::Hashed && self.keys.len() > 0;
        if may_overflow && !self.is_full {
            let bytes = self.size();
            self.is_full = !self.reservation.covers(bytes);
        }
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
        while self.given == self.groups.len() {
            if self.edge == SegmentEnd::End {
                return Ok(false);
            }
            self.read_segment(cx, wanted)?;
        }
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
        Ok(true)
    }

    fn close(&mut self) {
        self.input.close();
        self.forget_groups();
        self.backlog.clear();
        self.batch.release();
    }
}
