//! The groups of an aggregation: a hash table that numbers them, and the states of each call under those numbers.

use pleach_access::batch::{BATCH_BYTES, Batch, NO_ROW};
use pleach_access::{Error, Result};
use pleach_plan::logical::{Aggregation, ColumnId};
use pleach_runtime::compiler::{Compiler, position};
use pleach_runtime::context::ExecContext;
use pleach_runtime::expr::{Evaluators, Input, choose};
use pleach_runtime::hash::{Backlog, KeyTable};

use super::by_group::RowsByGroup;
use super::call::GroupedCall;
use crate::operator::batch_rows;

pub(super) struct Groups {
    keys: Evaluators,
    table: KeyTable,
    calls: Vec<GroupedCall>,
    /// For each output column, its place among the keys and then the calls.
    picks: Vec<usize>,
    /// How many of the groups have been returned.
    given: usize,
    /// The group of each row of the last batch.
    numbers: Vec<u32>,
    by_group: RowsByGroup,
    hashes: Vec<u64>,
    chosen: Vec<u32>,
}

/// The columns of an aggregation's keys, and then those of its calls.
pub(super) fn results(Aggregation { keys, calls }: &Aggregation) -> Vec<ColumnId> {
    keys.iter().map(|(id, _)| *id).chain(calls.iter().map(|(id, _)| *id)).collect()
}

impl Groups {
    pub fn compile(
        compiler: &mut Compiler<'_>,
        aggregation: &Aggregation,
        layout: &[ColumnId],
        output: &[ColumnId],
    ) -> Result<Groups> {
        let (Aggregation { keys, calls }, results) = (aggregation, results(aggregation));
        let picks: Option<Vec<usize>> =
            output.iter().map(|&column| position(&results, column)).collect();
        let (numbers, by_group, hashes, chosen) = Default::default();
        Ok(Groups {
            keys: compiler.exprs(keys.iter().map(|(_, key)| &key.value), layout)?,
            table: KeyTable::new(keys.iter().map(|(_, key)| key.collation).collect()),
            calls: calls
                .iter()
                .map(|(_, call)| GroupedCall::compile(compiler, call, keys.len(), layout))
                .collect::<Result<_>>()?,
            picks: picks.ok_or_else(|| {
                Error::invalid("internal error: the plan wants a column that is not grouped")
            })?,
            given: 0,
            numbers,
            by_group,
            hashes,
            chosen,
        })
    }

    pub fn has_keys(&self) -> bool {
        !self.keys.is_empty()
    }

    pub fn count(&self) -> usize {
        self.table.len()
    }

    /// The bytes of the groups and their states.
    pub fn size(&self) -> usize {
        self.table.size() + self.calls.iter().map(GroupedCall::size).sum::<usize>()
    }

    pub fn clear(&mut self) {
        self.table.clear();
        self.calls.iter_mut().for_each(GroupedCall::clear);
        self.given = 0;
    }

    /// Makes the one group of an aggregation without keys, which may get no row.
    pub fn add_only_group(&mut self) {
        self.table.insert(&[], 1, &mut self.numbers);
    }

    /// Adds the rows of `batch` to their groups.
    pub fn add(&mut self, batch: &Batch, cx: &mut ExecContext) -> Result<()> {
        self.table.insert(
            &self.keys.evaluate(Input::all(batch), cx)?,
            batch.len,
            &mut self.numbers,
        );
        self.update(batch, self.table.len(), cx)
    }

    /// As [`Groups::add`], but moves the rows of new groups from the batch to the `backlog`.
    pub fn add_to_known(
        &mut self,
        batch: &mut Batch,
        backlog: &mut Backlog,
        cx: &mut ExecContext,
    ) -> Result<()> {
        let keys = self.keys.evaluate(Input::all(batch), cx)?;
        self.table.find(&keys, batch.len, &mut self.hashes, &mut self.numbers);
        choose(self.numbers.iter().map(|&number| number == NO_ROW), &mut self.chosen);
        backlog.add((batch, &self.chosen), &keys, self.table.collations(), &cx.budget)?;
        drop(keys);
        choose(self.numbers.iter().map(|&number| number != NO_ROW), &mut self.chosen);
        self.numbers.retain(|&number| number != NO_ROW);
        batch.retain(&self.chosen);
        if batch.len > 0 { self.update(batch, self.table.len(), cx) } else { Ok(()) }
    }

    fn update(&mut self, batch: &Batch, count: usize, cx: &mut ExecContext) -> Result<()> {
        let is_shared = self.calls.len() > 1;
        let by_group = is_shared.then(|| self.by_group.list(&self.numbers, count)).flatten();
        let numbers = (&self.numbers[..], count);
        self.calls.iter_mut().try_for_each(|call| call.update(batch, numbers, by_group, cx))
    }

    /// Ends the input.
    pub fn finish(&mut self, cx: &mut ExecContext) -> Result<()> {
        self.calls.iter_mut().try_for_each(|call| call.finish(self.table.len(), cx))
    }

    pub fn has_more(&self) -> bool {
        self.given < self.table.len()
    }

    /// Makes `out` the next groups.
    pub fn give(&mut self, wanted: usize, out: &mut Batch) -> Result<()> {
        let count = self.table.len();
        let fitting = count.div_ceil(self.size().div_ceil(BATCH_BYTES).max(1));
        let groups = self.given..count.min(self.given + batch_rows(wanted).min(fitting));
        out.clear();
        for (&pick, column) in self.picks.iter().zip(&mut out.columns) {
            match self.table.keys().columns.get(pick) {
                Some(key) => column.append(key, groups.clone()),
                None => self.calls[pick - self.keys.len()].results(groups.clone(), column)?,
            }
        }
        (out.len, self.given) = (groups.len(), groups.end);
        Ok(())
    }

    /// Makes `out` a group for each row of `batch`, whatever their keys. It must hold no groups.
    pub fn give_singly(
        &mut self,
        batch: &Batch,
        cx: &mut ExecContext,
        out: &mut Batch,
    ) -> Result<()> {
        self.numbers.clear();
        self.numbers.extend(0..batch.len as u32);
        self.update(batch, batch.len, cx)?;
        let keys = self.keys.evaluate(Input::all(batch), cx)?;
        out.clear();
        out.len = batch.len;
        for (&pick, column) in self.picks.iter().zip(&mut out.columns) {
            match keys.get(pick) {
                Some(key) => column.append(key, 0..batch.len),
                None => {
                    let call = &mut self.calls[pick - keys.len()];
                    call.results(0..batch.len, column)?;
                    call.clear();
                }
            }
        }
        Ok(())
    }
}
