//! A compiled `INSERT`, `UPDATE` or `DELETE`.

use pleach_access::Result;
use pleach_catalog::Table;
use pleach_exec::query::Explained;
use pleach_plan::change::{ChangeBinder, ChangePlan, UndoScope};
use pleach_runtime::host::{Arguments, Host};
use pleach_runtime::spill::Spool;
use pleach_runtime::work::WorkDone;
use pleach_sql::ast;
use pleach_value::Value;

use crate::context::{ChangeCompileContext, WriteContext};
use crate::execution::{
    ChangeFailure, Execution, ExecutionState, Invocation, Profiling, Returning,
};
use crate::statement::StatementExecutor;
use crate::subprogram::SubprogramPool;

/// It is valid only for the schema and settings that it was compiled under.
pub struct CompiledChange {
    statement: StatementExecutor,
    pub returning: Returning,
    subprograms: SubprogramPool,
    state: ExecutionState,
}

impl CompiledChange {
    pub fn new(
        context: ChangeCompileContext,
        statement: &ast::Statement,
    ) -> Result<CompiledChange> {
        let mut change = CompiledChange::compile(context, |binder| binder.statement(statement))?;
        if context.rules.count_changes {
            change.returning.count_as(match statement {
                ast::Statement::Insert(_) => "rows inserted",
                ast::Statement::Update(_) => "rows updated",
                _ => "rows deleted",
            });
        }
        Ok(change)
    }

    /// An insert into `table` whose rows come from [`CompiledChange::run_from`]. They have a value
    /// for each column that is not generated.
    pub fn appending(
        context: ChangeCompileContext,
        table: &Table,
        columns: &[ast::Name],
    ) -> Result<CompiledChange> {
        CompiledChange::compile(context, |binder| binder.append(table, columns))
    }

    fn compile(
        context: ChangeCompileContext,
        bind: impl FnOnce(&mut ChangeBinder) -> pleach_plan::Result<ChangePlan>,
    ) -> Result<CompiledChange> {
        let mut subprograms = SubprogramPool::default();
        let plan = bind(&mut subprograms.binder(&context))?;
        let statement = StatementExecutor::new(plan.statement, context.runtime)?;
        subprograms.compile_reachable(context)?;
        let returning = Returning::new(plan.returning, context.runtime);
        let state = ExecutionState::new(context);
        Ok(CompiledChange { statement, returning, subprograms, state })
    }

    /// Makes the change. The caller rolls back as much as a [`ChangeFailure`] says.
    pub fn run(
        &mut self,
        context: &mut dyn WriteContext,
        parameters: &[Value],
    ) -> Result<(), ChangeFailure> {
        self.execute(context, Invocation::new(Arguments { parameters, outer: &[] }))
    }

    /// Runs what [`CompiledChange::appending`] has compiled.
    pub fn run_from(
        &mut self,
        context: &mut dyn WriteContext,
        rows: &mut Spool,
    ) -> Result<(), ChangeFailure> {
        self.statement.exchange_spool(rows);
        let outcome = self.run(context, &[]);
        self.statement.exchange_spool(rows);
        outcome
    }

    /// As [`CompiledChange::run`], and gives the plan with the counts that were measured.
    pub fn run_profiled(
        &mut self,
        context: &mut dyn WriteContext,
        parameters: &[Value],
    ) -> Result<Explained, ChangeFailure> {
        let invocation = Invocation::new(Arguments { parameters, outer: &[] });
        self.state.log.open();
        let outcome =
            self.execute(context, Invocation { profiling: Profiling::FirstRun, ..invocation });
        let invoked = self.state.log.close(|trigger| self.subprograms.take_profile(trigger));
        let mut profile = self.statement.profile(self.statement.rows_seen(), 1);
        profile.children.extend(invoked);
        outcome.map(|()| profile)
    }

    /// As [`Query::buffer_bytes`](pleach_exec::query::Query::buffer_bytes).
    pub fn buffer_bytes(&mut self) -> usize {
        self.statement.buffer_bytes()
    }

    /// What the query that finds its rows has done since the last call.
    pub fn take_work(&mut self) -> WorkDone {
        self.statement.take_work()
    }

    pub fn explain(&mut self, host: &mut dyn Host, parameters: &[Value]) -> Result<Explained> {
        self.statement.explain(host, Arguments { parameters, outer: &[] })
    }

    fn execute(
        &mut self,
        context: &mut dyn WriteContext,
        invocation: Invocation,
    ) -> Result<(), ChangeFailure> {
        self.returning.clear();
        let mut invocation = Invocation { returning: self.returning.if_wanted(), ..invocation };
        let mut execution = Execution::begin(context, &mut self.subprograms, &mut self.state);
        let outcome = self.statement.run(&mut execution, &mut invocation);
        let outcome = execution.finish(outcome);
        let kept = outcome.as_ref().err().is_none_or(|failure| failure.undo == UndoScope::Nothing);
        let changed = if kept { invocation.changed } else { 0 };
        execution.count_changes(changed);
        self.returning.push_count(changed);
        if outcome.is_err() {
            self.returning.clear();
        }
        outcome
    }
}
