//! The executors of the three statements. Each produces its rows and passes them to a
//! [`TableWriter`], to a view's triggers or to a virtual table.

mod insert;
mod modify;
mod new_rows;
mod view;
mod virtual_table;

use pleach_access::Result;
use pleach_exec::query::{Explained, Query};
use pleach_plan::change::{DestinationPlan, StatementPlan};
use pleach_runtime::host::{Arguments, Host, Runtime};
use pleach_runtime::spill::Spool;
use pleach_runtime::work::WorkDone;

use crate::execution::{Execution, Invocation};
use crate::writer::TableWriter;
use insert::InsertExecutor;
use modify::ModifyExecutor;
use view::ViewWriter;
use virtual_table::VirtualWriter;

pub enum StatementExecutor {
    Insert(Box<InsertExecutor>),
    /// `UPDATE` or `DELETE`
    Modify(Box<ModifyExecutor>),
}

enum RowDestination {
    Table(Box<TableWriter>),
    View(Box<ViewWriter>),
    Virtual(Box<VirtualWriter>),
}

/// Where a statement's rows come from.
enum RowOrigin<'a> {
    Query(&'a mut Query),
    /// There is no query. Holds an estimate of the number of rows.
    Known(u64),
}

impl StatementExecutor {
    pub fn new(plan: StatementPlan, runtime: &Runtime) -> Result<StatementExecutor> {
        Ok(match plan {
            StatementPlan::Insert(plan) => {
                Self::Insert(Box::new(InsertExecutor::new(*plan, runtime)?))
            }
            StatementPlan::Modify(plan) => {
                Self::Modify(Box::new(ModifyExecutor::new(*plan, runtime)))
            }
        })
    }

    #[inline]
    pub fn run(&mut self, execution: &mut Execution, invocation: &mut Invocation) -> Result<()> {
        match self {
            Self::Insert(insert) => insert.run(execution, invocation),
            Self::Modify(modify) => modify.run(execution, invocation),
        }
    }

    /// As [`Query::buffer_bytes`].
    pub fn buffer_bytes(&mut self) -> usize {
        let read = match self.origin() {
            RowOrigin::Query(query) => query.buffer_bytes(),
            RowOrigin::Known(_) => 0,
        };
        let destination = match self {
            Self::Insert(insert) => &insert.destination,
            Self::Modify(modify) => &modify.destination,
        };
        match destination {
            RowDestination::Table(writer) => {
                read.max(writer.old.capacity() + writer.new.capacity())
            }
            RowDestination::View(_) | RowDestination::Virtual(_) => read,
        }
    }

    /// As [`Query::take_work`].
    pub fn take_work(&mut self) -> WorkDone {
        match self.origin() {
            RowOrigin::Query(query) => query.take_work(),
            RowOrigin::Known(_) => WorkDone::default(),
        }
    }

    /// Swaps `rows` with the spool from which an appending insert reads.
    pub fn exchange_spool(&mut self, rows: &mut Spool) {
        if let Self::Insert(insert) = self {
            insert.rows.exchange_spool(rows);
        }
    }

    pub fn explain(&mut self, host: &mut dyn Host, arguments: Arguments) -> Result<Explained> {
        let mut children = Vec::new();
        let rows = match self.origin() {
            RowOrigin::Query(query) => {
                children.push(query.explain(host, arguments)?);
                query.estimated_rows().round() as u64
            }
            RowOrigin::Known(rows) => rows,
        };
        Ok(Explained { label: self.describe(rows), children })
    }

    /// How many rows the last run was given, or has found.
    pub fn rows_seen(&self) -> u64 {
        match self {
            Self::Insert(insert) => insert.rows_seen,
            Self::Modify(modify) => modify.rows_seen,
        }
    }

    /// The plan, with the counts from so many profiled `runs`, which have seen `rows` in all.
    pub fn profile(&mut self, rows: u64, runs: u64) -> Explained {
        let children = match self.origin() {
            RowOrigin::Query(query) => vec![query.profile()],
            RowOrigin::Known(_) => Vec::new(),
        };
        let method = self.describe(rows.div_ceil(runs));
        Explained { label: format!("{method} (actual rows: {rows})"), children }
    }

    fn origin(&mut self) -> RowOrigin<'_> {
        match self {
            Self::Insert(insert) => insert.rows.origin(),
            Self::Modify(modify) => modify.origin(),
        }
    }

    fn describe(&self, rows: u64) -> String {
        match self {
            Self::Insert(insert) => insert.destination.describe(rows),
            Self::Modify(modify) => modify.describe(rows),
        }
    }
}

impl RowDestination {
    fn new(plan: DestinationPlan, runtime: &Runtime) -> RowDestination {
        match plan {
            DestinationPlan::Table(plan) => {
                RowDestination::Table(Box::new(TableWriter::new(*plan, runtime)))
            }
            DestinationPlan::View(plan) => RowDestination::View(Box::new(ViewWriter::new(plan))),
            DestinationPlan::Virtual(plan) => {
                RowDestination::Virtual(Box::new(VirtualWriter::new(plan)))
            }
        }
    }

    fn describe(&self, rows: u64) -> String {
        match self {
            RowDestination::Table(writer) => writer.describe(rows),
            RowDestination::View(view) => view.describe(),
            RowDestination::Virtual(writer) => writer.describe(),
        }
    }
}
