//! Grouping.
//!
//! Groups are numbered by a hash table, and each aggregate keeps an array of states under those
//! numbers. An input whose groups are adjacent is taken one segment at a time, so the table stays
//! small and rows leave early. Any other input that outgrows the budget keeps the groups it has; the
//! rows of all further groups are sorted, and then taken in segments too.

mod call;
mod states;

use pleach_plan::logical::{Aggregation, ColumnId};
use pleach_plan::physical::{Grouping, Plan};

use super::row_sorter::{KeyEncoder, RowSorter};
use super::segments::{Edge, Segments};
use super::{BoxedOperator, Operator, batch_rows};
use crate::batch::{Batch, NO_ROW};
use crate::compiler::{Compiler, layout, position};
use crate::context::Context;
use crate::expr::{Evaluators, Input, choose};
use crate::hash::KeyTable;
use crate::spill::Reservation;
use crate::{Error, Result};
use call::Call;

struct Aggregate {
    input: BoxedOperator,
    batch: Batch,
    grouping: Grouping,
    phase: Phase,
    edge: Edge,
    by_key: Segments,
    unbroken: Segments,
    keys: Evaluators,
    groups: KeyTable,
    calls: Vec<Call>,
    /// For each output column, its place among the keys and then the calls.
    picks: Vec<usize>,
    /// How many of the groups have been given.
    given: usize,
    reservation: Reservation,
    overflow: RowSorter,
    numbers: Vec<u32>,
    hashes: Vec<u64>,
    chosen: Vec<u32>,
}

#[derive(Clone, Copy, PartialEq)]
enum Phase {
    /// Reading the input, and taking in every new group.
    Input,
    /// Reading the input, with no room for more groups.
    Full,
    /// Reading the rows that found no room.
    Overflow,
}

pub(super) fn compile(
    compiler: &mut Compiler<'_>,
    input: &Plan,
    Aggregation { keys, calls }: &Aggregation,
    grouping: Grouping,
    output: &[ColumnId],
) -> Result<BoxedOperator> {
    let values = || keys.iter().map(|(_, key)| &key.value);
    let layout =
        layout(input, &[], values().chain(calls.iter().flat_map(|(_, call)| call.exprs())));
    let results: Vec<ColumnId> =
        keys.iter().map(|(id, _)| *id).chain(calls.iter().map(|(id, _)| *id)).collect();
    let picks: Option<Vec<usize>> =
        output.iter().map(|&column| position(&results, column)).collect();
    Ok(Box::new(Aggregate {
        input: compiler.operator(input, &layout)?,
        batch: Batch::new(layout.len()),
        grouping,
        phase: Phase::Input,
        edge: Edge::End,
        by_key: Segments::compile(
            compiler,
            keys.iter().map(|(_, key)| (&key.value, key.collation)),
            &layout,
        )?,
        unbroken: Segments::compile(compiler, std::iter::empty(), &layout)?,
        keys: compiler.exprs(values(), &layout)?,
        groups: KeyTable::new(keys.iter().map(|(_, key)| key.collation).collect()),
        calls: calls
            .iter()
            .map(|(_, call)| Call::compile(compiler, call, &layout))
            .collect::<Result<_>>()?,
        picks: picks.ok_or_else(|| {
            Error::invalid("internal error: the plan wants a column that is not grouped")
        })?,
        given: 0,
        reservation: compiler.context.budget.reservation(),
        overflow: RowSorter::new(&compiler.context.budget),
        numbers: Vec::new(),
        hashes: Vec::new(),
        chosen: Vec::new(),
    }))
}

impl Aggregate {
    fn forget_groups(&mut self) {
        self.groups.clear();
        self.calls.iter_mut().for_each(Call::clear);
        self.reservation.release();
        self.given = 0;
    }

    fn read_segment(&mut self, cx: &mut Context, wanted: usize) -> Result<()> {
        self.forget_groups();
        if self.keys.len() == 0 {
            self.groups.insert(&[], 1, &mut self.numbers);
        }
        self.edge = Edge::Open;
        while self.edge == Edge::Open {
            self.edge = match (self.phase, self.grouping) {
                (Phase::Overflow, _) => {
                    self.by_key.next(&mut self.overflow, cx, wanted, &mut self.batch)?
                }
                (_, Grouping::Adjacent) => {
                    self.by_key.next(&mut *self.input, cx, wanted, &mut self.batch)?
                }
                (_, Grouping::Hashed) => {
                    self.unbroken.next(&mut *self.input, cx, wanted, &mut self.batch)?
                }
            };
            if self.batch.len > 0 {
                self.take_batch(cx)?;
            }
        }
        if self.phase == Phase::Full {
            self.overflow.open(cx)?;
            (self.phase, self.edge) = (Phase::Overflow, Edge::Boundary);
        }
        self.calls.iter_mut().try_for_each(|call| call.finish(self.groups.len(), cx))
    }

    fn take_batch(&mut self, cx: &mut Context) -> Result<()> {
        if self.keys.len() == 0 {
            self.numbers.clear();
            self.numbers.resize(self.batch.len, 0);
        } else if self.phase == Phase::Full {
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
        let may_overflow =
            self.phase == Phase::Input && self.grouping == Grouping::Hashed && self.keys.len() > 0;
        if may_overflow
            && !self
                .reservation
                .covers(self.groups.size() + self.calls.iter().map(Call::size).sum::<usize>())
        {
            self.phase = Phase::Full;
        }
        Ok(())
    }

    /// Moves the rows of groups that the table lacks from the batch to the overflow.
    fn set_aside_new_groups(&mut self, cx: &mut Context) -> Result<()> {
        let keys = self.keys.evaluate(Input::all(&self.batch), cx)?;
        self.groups.find(&keys, self.batch.len, &mut self.hashes, &mut self.numbers);
        let encoder = KeyEncoder::ascending(self.groups.collations());
        for row in (0..self.batch.len).filter(|&row| self.numbers[row] == NO_ROW) {
            self.overflow.set_key(&encoder, &keys, row);
            self.overflow.push(&self.batch.columns, row, None)?;
        }
        drop(keys);
        choose(self.numbers.iter().map(|&number| number != NO_ROW), &mut self.chosen);
        self.numbers.retain(|&number| number != NO_ROW);
        self.batch.retain(&self.chosen);
        Ok(())
    }
}

impl Operator for Aggregate {
    fn open(&mut self, cx: &mut Context) -> Result<()> {
        self.forget_groups();
        self.overflow.close();
        self.by_key.reset();
        (self.phase, self.edge) = (Phase::Input, Edge::Boundary);
        self.input.open(cx)
    }

    fn next(&mut self, cx: &mut Context, wanted: usize, out: &mut Batch) -> Result<bool> {
        while self.given == self.groups.len() {
            if self.edge == Edge::End {
                return Ok(false);
            }
            self.read_segment(cx, wanted)?;
        }
        let groups = self.given..self.groups.len().min(self.given + batch_rows(wanted));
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
        self.overflow.close();
        self.batch.release();
    }
}
