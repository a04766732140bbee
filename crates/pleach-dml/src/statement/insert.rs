//! `INSERT`.
//!
//! Its query reads the trees as they were when it started, so it never sees the rows that it inserts.

use pleach_access::Result;
use pleach_access::batch::{BATCH_BYTES, Batch};
use pleach_exec::projector::Projector;
use pleach_plan::change::{InsertPlan, UpsertPlan};
use pleach_runtime::host::Runtime;
use pleach_runtime::spill::Spool;

use super::RowDestination;
use super::new_rows::NewRows;
use crate::execution::{Execution, Invocation};
use crate::writer::TableWriter;

pub struct InsertExecutor {
    pub(super) rows: NewRows,
    pub(super) destination: RowDestination,
    updates: Vec<DoUpdate>,
    /// The rows that have been taken from the source and are not yet inserted.
    waiting: Batch,
    /// How many rows the last run was given.
    pub(super) rows_seen: u64,
}

impl InsertExecutor {
    pub fn new(plan: InsertPlan, runtime: &Runtime) -> Result<InsertExecutor> {
        Ok(InsertExecutor {
            waiting: Batch::new(plan.rows.width),
            rows: NewRows::new(plan.rows, runtime)?,
            destination: RowDestination::new(plan.destination, runtime),
            updates: plan.upserts.into_iter().map(|plan| DoUpdate::new(plan, runtime)).collect(),
            rows_seen: 0,
        })
    }

    #[inline]
    pub(super) fn run(
        &mut self,
        execution: &mut Execution,
        invocation: &mut Invocation,
    ) -> Result<()> {
        self.rows_seen = 0;
        self.updates.iter_mut().for_each(DoUpdate::reset);
        let outcome = self
            .rows
            .start(execution.context, invocation)
            .and_then(|()| self.insert_all(execution, invocation));
        self.rows.stop();
        if let RowDestination::Table(writer) = &mut self.destination {
            writer.finish(execution, invocation.changed);
        }
        outcome
    }

    #[inline]
    fn insert_all(&mut self, execution: &mut Execution, invocation: &mut Invocation) -> Result<()> {
        self.take_rows(execution, invocation)?;
        if let RowDestination::Table(writer) = &self.destination {
            if writer.table.autoincrement {
                // The table gets its row in `sqlite_sequence` even if it gets no row of its own.
                execution.state.sequences.highest(execution.context, &writer.table)?;
            }
            // If more batches follow, many rows are assumed, however few the first has. But a row
            // that fills a batch alone gains nothing by a sort, which would copy it three times.
            let is_huge = self.waiting.len == 1 && self.waiting.size() >= BATCH_BYTES;
            let rows = if self.rows.has_more() && !is_huge { u64::MAX } else { self.rows_seen };
            if writer.goes_by_index(rows) {
                return self.insert_in_bulk(execution, invocation);
            }
        }
        if matches!(&self.destination, RowDestination::Virtual(writer) if writer.plan.reads_itself)
        {
            return self.insert_when_all_are_read(execution, invocation);
        }
        loop {
            self.insert_each(execution, invocation)?;
            if !self.rows.has_more() {
                return Ok(());
            }
            self.take_rows(execution, invocation)?;
        }
    }

    #[inline]
    fn take_rows(&mut self, execution: &mut Execution, invocation: &Invocation) -> Result<()> {
        self.rows.fill(execution.context, invocation.arguments, &mut self.waiting)?;
        self.rows_seen += self.waiting.len as u64;
        Ok(())
    }

    /// A table of the application's has no snapshots, so its scan would meet the new rows.
    #[cold]
    fn insert_when_all_are_read(
        &mut self,
        execution: &mut Execution,
        invocation: &mut Invocation,
    ) -> Result<()> {
        let mut spool = Spool::new(&execution.context.runtime().budget);
        while self.waiting.len > 0 {
            spool.push(&self.waiting)?;
            self.waiting.clear();
            if self.rows.has_more() {
                self.take_rows(execution, invocation)?;
            }
        }
        (0..spool.len()).try_for_each(|batch| {
            spool.read(batch, &mut self.waiting)?;
            self.insert_each(execution, invocation)
        })
    }

    fn insert_in_bulk(
        &mut self,
        execution: &mut Execution,
        invocation: &mut Invocation,
    ) -> Result<()> {
        let RowDestination::Table(writer) = &mut self.destination else { return Ok(()) };
        let mut set = writer.change_set(execution.context);
        std::mem::swap(&mut writer.new, &mut self.waiting);
        while writer.new.len > 0 {
            writer.insert_batch(execution, invocation, &mut set)?;
            if !self.rows.has_more() {
                break;
            }
            self.rows.fill(execution.context, invocation.arguments, &mut writer.new)?;
            self.rows_seen += writer.new.len as u64;
        }
        writer.apply(execution, set)
    }

    #[inline]
    fn insert_each(
        &mut self,
        execution: &mut Execution,
        invocation: &mut Invocation,
    ) -> Result<()> {
        for row in 0..self.waiting.len {
            execution.check_interrupt()?;
            match &mut self.destination {
                RowDestination::Table(writer) => {
                    take_row(&mut self.waiting, row, &mut writer.new);
                    if let Some(clause) = writer.insert_row(execution, invocation)? {
                        self.updates[clause].run(execution, invocation, writer)?;
                    }
                }
                RowDestination::View(view) => {
                    take_row(&mut self.waiting, row, &mut view.new);
                    view.fire(execution, invocation)?;
                }
                RowDestination::Virtual(writer) => {
                    return writer.insert(execution, invocation, &self.waiting);
                }
            }
        }
        Ok(())
    }
}

/// Makes `image` one of the `waiting` rows, in which some columns are still empty.
#[inline]
fn take_row(waiting: &mut Batch, row: usize, image: &mut Batch) {
    if waiting.len == 1 {
        return std::mem::swap(waiting, image);
    }
    image.clear();
    for (to, from) in image.columns.iter_mut().zip(&waiting.columns) {
        if !from.is_empty() {
            to.push_from(from, row);
        }
    }
    image.len = 1;
}

/// The `DO UPDATE` of an `ON CONFLICT` clause.
struct DoUpdate {
    filter: Option<Projector>,
    values: Projector,
    writer: TableWriter,
    /// The image of the existing row, followed by that of the excluded row.
    both: Batch,
}

impl DoUpdate {
    pub fn new(plan: UpsertPlan, runtime: &Runtime) -> DoUpdate {
        DoUpdate {
            both: Batch::new(plan.values.input.len()),
            filter: plan.filter.map(|filter| Projector::new(filter, runtime).allowing_writes()),
            values: Projector::new(plan.values, runtime).allowing_writes(),
            writer: TableWriter::new(plan.write, runtime),
        }
    }

    pub fn reset(&mut self) {
        self.filter.iter_mut().for_each(Projector::reset);
        self.values.reset();
    }

    /// Updates the row that conflicts with the current row of `inserter`.
    pub fn run(
        &mut self,
        execution: &mut Execution,
        invocation: &mut Invocation,
        inserter: &TableWriter,
    ) -> Result<()> {
        if !self.writer.fetch(execution, &inserter.conflicting_key)? {
            return Ok(());
        }
        self.both.clear();
        let columns = self.writer.old.columns.iter().chain(&inserter.new.columns);
        self.both.push_row_from(columns.map(|column| (column, 0)));
        if let Some(filter) = &mut self.filter {
            let verdict = filter.evaluate(execution.context, invocation.arguments, &self.both)?;
            if verdict.get(0, 0).truth() != Some(true) {
                return Ok(());
            }
        }
        let values = self.values.evaluate(execution.context, invocation.arguments, &self.both)?;
        self.writer.update_with(execution, invocation, &inserter.conflicting_key, values)
    }
}
