//! Runs trigger bodies, foreign key actions and the deletes of `REPLACE`.
//!
//! They may invoke each other without end, so none owns another. An instance is taken from a pool
//! while it runs. One instance of each is compiled with the statement, so that an invalid trigger is
//! reported whether or not it fires. Recursion compiles more as it needs them.

use std::sync::Arc;

use pleach_access::batch::Batch;
use pleach_access::{Cause, ConstraintKind, Error, Result};
use pleach_catalog::Trigger;
use pleach_exec::projector::Projector;
use pleach_exec::query::{Explained, Query};
use pleach_plan::change::{
    ChangeBinder, StepPlan, Subprograms, TriggerId, TriggerPlan, UndoScope, WriteId,
};
use pleach_runtime::host::{Arguments, Host, Runtime};
use pleach_sql::ast::RaiseAction;
use pleach_value::Value;

use crate::context::{ChangeCompileContext, WriteContext};
use crate::execution::{
    Execution, ExecutionState, Invocation, Profiling, RowFlow, SubprogramRunner,
};
use crate::foreign_key::DueAction;
use crate::profile::Work;
use crate::statement::StatementExecutor;
use crate::writer::TableWriter;

#[derive(Default)]
pub struct SubprogramPool {
    table: Subprograms,
    triggers: IdleInstances<TriggerBody>,
    writers: IdleInstances<TableWriter>,
}

/// For each id, the instances that are not running.
type IdleInstances<P> = Vec<Vec<Box<P>>>;

trait Subprogram: Sized {
    fn compile(id: usize, pool: &mut SubprogramPool, context: ChangeCompileContext)
    -> Result<Self>;

    fn idle(pool: &mut SubprogramPool) -> &mut IdleInstances<Self>;
}

impl Subprogram for TriggerBody {
    fn compile(
        id: usize,
        pool: &mut SubprogramPool,
        context: ChangeCompileContext,
    ) -> Result<Self> {
        let body =
            TriggerBody::new(pool.binder(&context).trigger(TriggerId(id))?, context.runtime)?;
        let traced = context.rules.traces_triggers.then(|| pool.table.trigger(TriggerId(id)));
        Ok(TriggerBody { comments: traced.map_or_else(Vec::new, |it| comments_on(it)), ..body })
    }

    fn idle(pool: &mut SubprogramPool) -> &mut IdleInstances<Self> {
        &mut pool.triggers
    }
}

impl Subprogram for TableWriter {
    fn compile(
        id: usize,
        pool: &mut SubprogramPool,
        context: ChangeCompileContext,
    ) -> Result<Self> {
        Ok(TableWriter::new(pool.binder(&context).nested_write(WriteId(id))?, context.runtime))
    }

    fn idle(pool: &mut SubprogramPool) -> &mut IdleInstances<Self> {
        &mut pool.writers
    }
}

impl SubprogramPool {
    /// A binder whose plans refer to this pool's subprograms.
    pub fn binder<'a>(&'a mut self, context: &'a ChangeCompileContext) -> ChangeBinder<'a> {
        ChangeBinder {
            namespace: &context.names,
            rules: context.rules,
            subprograms: &mut self.table,
        }
    }

    /// Compiles each subprogram that has been asked for, and those that it asks for in turn.
    pub fn compile_reachable(&mut self, context: ChangeCompileContext) -> Result<()> {
        loop {
            if self.triggers.len() < self.table.trigger_count() {
                self.compile_next::<TriggerBody>(context)?;
            } else if self.writers.len() < self.table.write_count() {
                self.compile_next::<TableWriter>(context)?;
            } else {
                return Ok(());
            }
        }
    }

    fn compile_next<P: Subprogram>(&mut self, context: ChangeCompileContext) -> Result<()> {
        let instance = P::compile(P::idle(self).len(), self, context)?;
        P::idle(self).push(vec![Box::new(instance)]);
        Ok(())
    }

    /// The steps of a trigger, with what has been measured of them where it did not invoke itself.
    pub fn take_profile(&mut self, trigger: TriggerId) -> Vec<Explained> {
        let instances = self.triggers.get_mut(trigger.0).into_iter().flatten();
        // The outermost instance is the last to be given back.
        instances.map(|body| body.take_profile()).fold(Vec::new(), |_, outer| outer)
    }

    /// Lends an instance to `work`, one level deeper.
    fn call<P: Subprogram, T>(
        &mut self,
        context: &mut dyn WriteContext,
        state: &mut ExecutionState,
        id: usize,
        work: impl FnOnce(&mut Execution, &mut P) -> Result<T>,
    ) -> Result<T> {
        if state.depth >= state.most_depth + state.replace_depth {
            return Err(Error::invalid("triggers nested too deep"));
        }
        pleach_plan::with_stack(|| {
            let idle = P::idle(self);
            if idle.len() <= id {
                idle.resize_with(id + 1, Vec::new);
            }
            let mut instance = match idle[id].pop() {
                Some(instance) => instance,
                None => Box::new(P::compile(id, self, context.compile_context())?),
            };
            state.depth += 1;
            let outcome = work(&mut Execution { context, subprograms: self, state }, &mut instance);
            state.depth -= 1;
            P::idle(self)[id].push(instance);
            outcome
        })
    }
}

impl SubprogramRunner for SubprogramPool {
    fn fire(
        &mut self,
        context: &mut dyn WriteContext,
        state: &mut ExecutionState,
        triggers: &[TriggerId],
        rows: &[Value],
    ) -> Result<RowFlow> {
        for &id in triggers {
            // One trigger has several ids if it is fired under several `OR` clauses.
            let is_same =
                |&it: &TriggerId| Arc::ptr_eq(self.table.trigger(it), self.table.trigger(id));
            if !state.rules.recursive_triggers && state.firing.iter().any(is_same) {
                continue;
            }
            let environment = &context.runtime().environment;
            let saved = (environment.last_insert_rowid, environment.changes);
            state.firing.push(id);
            let start = state.log.start();
            let outcome = self.call(context, state, id.0, |execution, body: &mut TriggerBody| {
                body.run(execution, Arguments { parameters: &[], outer: rows })
            });
            state.firing.pop();
            state.log.record_trigger(start, Some(id), || {
                let rows = u64::from(!matches!(outcome, Ok(RowFlow::Skip)));
                (
                    format!("Trigger {}", self.table.trigger(id).name),
                    Work { rows, ..Work::default() },
                )
            });
            let environment = &mut context.runtime_mut().environment;
            (environment.last_insert_rowid, environment.changes) = saved;
            if let Err(error) = outcome {
                return act_on_raise(state, error);
            }
        }
        Ok(RowFlow::Proceed)
    }

    fn run_action(
        &mut self,
        context: &mut dyn WriteContext,
        state: &mut ExecutionState,
        action: DueAction,
    ) -> Result<()> {
        let mut invocation = Invocation::new(Arguments::default());
        let environment = &context.runtime().environment;
        let other_changes = environment.total_changes - environment.action_changes;
        self.call(context, state, action.write.0, |execution, writer: &mut TableWriter| {
            let start = execution.state.log.start();
            writer.change(execution, &mut invocation, action.targets, action.assigner)?;
            execution.state.log.record(start, || {
                let rows = invocation.changed as u64;
                (
                    format!("ForeignKeyAction {}", writer.describe(rows)),
                    Work { rows, ..Work::default() },
                )
            });
            Ok(())
        })?;
        let environment = &mut context.runtime_mut().environment;
        environment.total_changes += invocation.changed;
        environment.action_changes = environment.total_changes - other_changes;
        Ok(())
    }

    fn replace(
        &mut self,
        context: &mut dyn WriteContext,
        state: &mut ExecutionState,
        delete: WriteId,
        key: &[u8],
    ) -> Result<bool> {
        state.replace_depth += 1;
        let replaced =
            self.call(context, state, delete.0, |execution, writer: &mut TableWriter| {
                let mut invocation = Invocation::new(Arguments::default());
                let outcome = writer.delete_row(execution, &mut invocation, key);
                writer.finish(execution, invocation.changed);
                outcome.map(|()| writer.has_side_effects())
            });
        state.replace_depth -= 1;
        replaced
    }
}

fn act_on_raise(state: &mut ExecutionState, error: Error) -> Result<RowFlow> {
    let Cause::Raise { action, message } = *error.0 else { return Err(error) };
    let undo = match action {
        RaiseAction::Ignore => return Ok(RowFlow::Skip),
        RaiseAction::Rollback => UndoScope::Transaction,
        RaiseAction::Abort => UndoScope::Statement,
        RaiseAction::Fail => UndoScope::Nothing,
    };
    Err(state.halt(undo, Cause::Constraint { kind: ConstraintKind::Trigger, message }.into()))
}

struct TriggerBody {
    when: Option<Projector>,
    steps: Vec<(BodyStep, StepCounts)>,
    /// What a trace shows of the trigger and then of each step. Empty if nothing is traced.
    comments: Vec<String>,
}

fn comments_on(trigger: &Trigger) -> Vec<String> {
    let on_one_line = |text: &String| text.replace(|it: char| it.is_ascii_whitespace(), " ");
    let steps = trigger.definition.step_texts.iter().map(on_one_line);
    let texts = [format!("TRIGGER {}", trigger.name)].into_iter().chain(steps);
    texts.map(|text| format!("-- {text}")).collect()
}

/// What a step has done under `EXPLAIN ANALYZE`.
#[derive(Default)]
struct StepCounts {
    runs: u64,
    rows: u64,
}

enum BodyStep {
    Query(Box<Query>),
    Change(StatementExecutor),
}

impl TriggerBody {
    pub fn new(plan: TriggerPlan, runtime: &Runtime) -> Result<TriggerBody> {
        let steps = plan.steps.into_iter().map(|step| match step {
            StepPlan::Query(query) => Ok(BodyStep::Query(Box::new(Query::new(*query, runtime)))),
            StepPlan::Change(plan) => StatementExecutor::new(plan, runtime).map(BodyStep::Change),
        });
        let when = plan.when.map(|when| Projector::new(when, runtime).allowing_writes());
        let steps = steps.map(|step| Ok((step?, StepCounts::default())));
        Ok(TriggerBody { when, steps: steps.collect::<Result<_>>()?, comments: Vec::new() })
    }

    /// Gives [`RowFlow::Skip`] if the `WHEN` condition does not hold.
    pub fn run(&mut self, execution: &mut Execution, arguments: Arguments) -> Result<RowFlow> {
        let mut comments = self.comments.iter();
        comments.next().map_or(Ok(()), |it| execution.context.trace_trigger(it))?;
        if let Some(when) = &mut self.when {
            when.reset();
            let one_row = Batch { columns: Vec::new(), len: 1 };
            let verdict = when.evaluate(execution.context, arguments, &one_row)?;
            if verdict.get(0, 0).truth() != Some(true) {
                return Ok(RowFlow::Skip);
            }
        }
        for (step, counts) in &mut self.steps {
            comments.next().map_or(Ok(()), |it| execution.context.trace_trigger(it))?;
            let mut invocation = Invocation::new(arguments);
            if execution.state.log.is_open() {
                let is_first = counts.runs == 0;
                invocation.profiling =
                    if is_first { Profiling::FirstRun } else { Profiling::LaterRun };
                counts.runs += 1;
            }
            match step {
                BodyStep::Query(query) => {
                    let started = invocation.start(query, execution.context);
                    let outcome = started.and_then(|()| drain(query, execution.context));
                    query.stop();
                    outcome?;
                }
                BodyStep::Change(statement) => {
                    statement.run(execution, &mut invocation)?;
                    execution.count_changes(invocation.changed);
                    if invocation.profiling != Profiling::Off {
                        counts.rows += statement.rows_seen();
                    }
                }
            }
        }
        Ok(RowFlow::Proceed)
    }

    /// The steps that have run, with their counts, which start again from zero.
    fn take_profile(&mut self) -> Vec<Explained> {
        let run = self.steps.iter_mut().filter(|(_, counts)| counts.runs > 0);
        let profiles = run.map(|(step, counts)| match (step, std::mem::take(counts)) {
            (BodyStep::Query(query), _) => query.profile(),
            (BodyStep::Change(statement), counts) => statement.profile(counts.rows, counts.runs),
        });
        profiles.collect()
    }
}

fn drain(query: &mut Query, host: &mut dyn Host) -> Result<()> {
    while query.pull(host, usize::MAX)?.is_some() {}
    Ok(())
}
