//! `UPDATE` and `DELETE`: a query finds the keys of all the rows, which then change in key order.

use pleach_access::Result;
use pleach_exec::projector::Projector;
use pleach_exec::query::Query;
use pleach_plan::change::ModifyPlan;
use pleach_runtime::host::Runtime;

use super::{RowDestination, RowOrigin};
use crate::execution::{Execution, Invocation};
use crate::targets::Targets;

pub struct ModifyExecutor {
    query: Query,
    targets: Targets,
    /// Computes an update's values from the row as it is, unless the query gives them.
    assigner: Option<Projector>,
    pub(super) destination: RowDestination,
    /// See [`ModifyPlan::may_clear`].
    may_clear: bool,
    /// How many rows the last run found.
    pub(super) rows_seen: u64,
}

impl ModifyExecutor {
    pub fn new(plan: ModifyPlan, runtime: &Runtime) -> ModifyExecutor {
        ModifyExecutor {
            query: Query::new(plan.source, runtime),
            targets: Targets::new(plan.keying, &runtime.budget),
            assigner: plan
                .assignments
                .map(|values| Projector::new(values, runtime).allowing_writes()),
            destination: RowDestination::new(plan.destination, runtime),
            may_clear: plan.may_clear,
            rows_seen: 0,
        }
    }

    pub(super) fn origin(&mut self) -> RowOrigin<'_> {
        if self.may_clear { RowOrigin::Known(0) } else { RowOrigin::Query(&mut self.query) }
    }

    pub(super) fn describe(&self, rows: u64) -> String {
        match &self.destination {
            RowDestination::Table(writer) if self.may_clear => {
                format!("ClearTable {}", writer.table.name)
            }
            destination => destination.describe(rows),
        }
    }

    pub(super) fn run(
        &mut self,
        execution: &mut Execution,
        invocation: &mut Invocation,
    ) -> Result<()> {
        if let (RowDestination::Table(writer), true) = (&mut self.destination, self.may_clear)
            && writer.try_clear(execution, invocation)?
        {
            self.rows_seen = invocation.changed as u64;
            return Ok(());
        }
        let found = self.find_targets(execution, invocation);
        self.query.stop();
        self.rows_seen = self.targets.len();
        self.assigner.iter_mut().for_each(Projector::reset);
        let outcome = found.and_then(|()| match &mut self.destination {
            RowDestination::Table(writer) => {
                writer.change(execution, invocation, &mut self.targets, self.assigner.as_mut())
            }
            RowDestination::View(view) => view.change(execution, invocation, &mut self.targets),
            RowDestination::Virtual(writer) => {
                writer.change(execution, invocation, &mut self.targets)
            }
        });
        self.targets.clear();
        outcome
    }

    fn find_targets(&mut self, execution: &mut Execution, invocation: &Invocation) -> Result<()> {
        invocation.start(&mut self.query, execution.context)?;
        while let Some(rows) = self.query.pull(execution.context, usize::MAX)? {
            self.targets.push_batch(rows)?;
        }
        Ok(())
    }
}
