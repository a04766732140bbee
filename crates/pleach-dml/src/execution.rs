//! The state of a running change: [`Execution`] for the user's statement with all that it invokes,
//! and an [`Invocation`] for each statement within that.

use pleach_access::batch::{BATCH_BYTES, BATCH_ROWS, Batch};
use pleach_access::{Error, Result};
use pleach_exec::projector::Projector;
use pleach_exec::query::Query;
use pleach_plan::bind::OutputColumn;
use pleach_plan::change::{ChangeRules, ReturningPlan, TriggerId, UndoScope, WriteId};
use pleach_runtime::host::{Arguments, Host, Interrupt, Runtime};
use pleach_runtime::spill::Spool;
use pleach_value::{Collation, Value, ValueRef};

use crate::context::{ChangeCompileContext, WriteContext};
use crate::foreign_key::{self, DueAction, ForeignKeyState, KeyChecks};
use crate::profile::WorkLog;
use crate::sequence::Sequences;

/// Why a change stopped, and how much must be rolled back.
#[derive(Debug)]
pub struct ChangeFailure {
    pub error: Error,
    pub undo: UndoScope,
}

/// One run of the user's statement, shared with its triggers and foreign key actions.
pub struct Execution<'a> {
    pub context: &'a mut dyn WriteContext,
    pub subprograms: &'a mut dyn SubprogramRunner,
    pub state: &'a mut ExecutionState,
}

/// The data of an [`Execution`]. It is kept between runs for its buffers.
pub struct ExecutionState {
    pub rules: ChangeRules,
    pub sequences: Sequences,
    pub foreign_keys: ForeignKeyState,
    pub log: WorkLog,
    /// The triggers that are running, outermost first.
    pub firing: Vec<TriggerId>,
    /// How many subprograms are running.
    pub depth: usize,
    /// How many of those are deletes for `REPLACE`.
    pub replace_depth: usize,
    /// The limit on the others.
    pub most_depth: usize,
    /// Whether the connection has callbacks that could run statements inside this one.
    may_nest: bool,
    /// [`Runtime::kept_statements`] when it began.
    kept_before: u64,
    /// A clone of the connection's flag, to be checked for each row without a dynamic call.
    interrupt: Interrupt,
    undo: UndoScope,
}

/// Runs the subprograms of a change. Those consist of statements and writers, which in turn run
/// subprograms, and this trait keeps that recursion out of the imports.
pub trait SubprogramRunner {
    /// Runs `triggers` in order. `rows` has the images of `OLD` and `NEW`.
    fn fire(
        &mut self,
        context: &mut dyn WriteContext,
        state: &mut ExecutionState,
        triggers: &[TriggerId],
        rows: &[Value],
    ) -> Result<RowFlow>;

    fn run_action(
        &mut self,
        context: &mut dyn WriteContext,
        state: &mut ExecutionState,
        action: DueAction,
    ) -> Result<()>;

    /// Deletes the row of that key for a `REPLACE`. Says whether that may have changed other rows.
    fn replace(
        &mut self,
        context: &mut dyn WriteContext,
        state: &mut ExecutionState,
        delete: WriteId,
        key: &[u8],
    ) -> Result<bool>;
}

/// One run of one statement: the user's, a step of a trigger, or a foreign key action.
pub struct Invocation<'a> {
    pub arguments: Arguments<'a>,
    pub returning: Option<&'a mut Returning>,
    /// How many rows it has changed itself.
    pub changed: i64,
    pub profiling: Profiling,
}

/// Whether the operators of a statement's query are measured.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Profiling {
    Off,
    FirstRun,
    /// The counts are added to those of the earlier runs.
    LaterRun,
}

/// Whether to go on with the current row.
#[derive(Clone, Copy, PartialEq, Eq)]
#[must_use]
pub enum RowFlow {
    Proceed,
    Skip,
}

impl From<Error> for ChangeFailure {
    fn from(error: Error) -> ChangeFailure {
        ChangeFailure { error, undo: UndoScope::Statement }
    }
}

impl ExecutionState {
    pub fn new(context: ChangeCompileContext) -> ExecutionState {
        ExecutionState {
            rules: context.rules,
            sequences: Sequences::default(),
            foreign_keys: ForeignKeyState::default(),
            log: WorkLog::default(),
            firing: Vec::new(),
            depth: 0,
            replace_depth: 0,
            most_depth: context.names.rules.limits.trigger_depth,
            may_nest: context.runtime.functions.has_additions()
                || context.runtime.modules.has_additions()
                || context.rules.traces_triggers,
            kept_before: 0,
            interrupt: context.runtime.interrupt.clone(),
            undo: UndoScope::Statement,
        }
    }

    /// Records how much `error` rolls back, and returns it.
    #[cold]
    pub fn halt(&mut self, undo: UndoScope, error: Error) -> Error {
        self.undo = undo;
        error
    }
}

impl<'a> Execution<'a> {
    /// Starts the outermost statement. [`Execution::finish`] must follow, even after an error.
    #[inline]
    pub fn begin(
        context: &'a mut dyn WriteContext,
        subprograms: &'a mut dyn SubprogramRunner,
        state: &'a mut ExecutionState,
    ) -> Self {
        state.sequences.clear();
        state.firing.clear();
        (state.depth, state.replace_depth, state.undo) = (0, 0, UndoScope::Statement);
        if state.may_nest {
            state.kept_before = context.runtime().kept_statements;
        }
        state.foreign_keys.begin(context);
        Execution { context, subprograms, state }
    }

    /// Checks the foreign keys and saves the `AUTOINCREMENT` counters.
    #[inline]
    pub fn finish(&mut self, outcome: Result<()>) -> Result<(), ChangeFailure> {
        self.share_violations();
        let (immediate, pending) = self.state.foreign_keys.finish();
        *self.context.pending_violations() = pending;
        let keeps_rows = outcome.is_ok() || self.state.undo == UndoScope::Nothing;
        let is_violated =
            immediate != 0 || pending.forbid_commit() && !self.context.in_transaction();
        if keeps_rows && is_violated {
            return Err(foreign_key::violation().into());
        }
        let outcome = outcome.and_then(|()| {
            if self.has_nested_changes() {
                self.state.sequences.reread(self.context)?;
            }
            self.state.sequences.save(self.context)
        });
        outcome.map_err(|error| ChangeFailure { error, undo: self.state.undo })
    }

    /// Whether a callback has written since the statement began, so that what it has read may be stale.
    #[inline]
    pub fn has_nested_changes(&self) -> bool {
        self.state.may_nest && self.context.runtime().kept_statements != self.state.kept_before
    }

    /// Exchanges the counts of deferred violations with the statements that callbacks run.
    #[inline]
    pub fn share_violations(&mut self) {
        if self.state.may_nest {
            if self.has_nested_changes() {
                self.state.foreign_keys.forget_children();
            }
            self.state.foreign_keys.share(self.context.pending_violations());
        }
    }

    #[inline]
    pub fn key_checks(&mut self) -> KeyChecks<'_> {
        self.share_violations();
        let ExecutionState { foreign_keys: state, log, .. } = self.state;
        KeyChecks { context: self.context, state, log }
    }

    #[inline]
    pub fn check_interrupt(&self) -> Result<()> {
        self.state.interrupt.check()
    }

    /// Sets `changes()` and adds to `total_changes()`.
    #[inline]
    pub fn count_changes(&mut self, rows: i64) {
        let environment = &mut self.context.runtime_mut().environment;
        environment.changes = rows;
        environment.total_changes += rows;
    }
}

impl<'a> Invocation<'a> {
    #[inline]
    pub fn new(arguments: Arguments<'a>) -> Self {
        Invocation { arguments, returning: None, changed: 0, profiling: Profiling::Off }
    }

    pub fn start(&self, query: &mut Query, host: &mut dyn Host) -> Result<()> {
        match self.profiling {
            Profiling::Off => query.start(host, self.arguments),
            Profiling::FirstRun => query.start_profiled(host, self.arguments),
            Profiling::LaterRun => query.restart_profiled(host, self.arguments),
        }
    }

    /// Gives `RETURNING` the images of rows that have been changed.
    #[inline]
    pub fn report(&mut self, host: &mut dyn Host, rows: &Batch) -> Result<()> {
        match &mut self.returning {
            Some(returning) => returning.push(host, self.arguments, rows),
            None => Ok(()),
        }
    }
}

/// `RETURNING`. Its rows are kept until the whole statement has run, and are read after that.
pub struct Returning {
    /// None for a statement without the clause.
    list: Option<Projector>,
    /// The column that such a statement has under `PRAGMA count_changes`.
    count: Option<OutputColumn>,
    /// Whether a subquery reads the table being changed, and so must run again for each row.
    reads_target: bool,
    spool: Spool,
    /// The rows that came after those in the spool.
    tail: Batch,
    /// Memory for reading a batch back. That comes after the commit, when a lack could undo nothing.
    headroom: Vec<u8>,
    batches_read: usize,
    current: Batch,
}

impl Returning {
    pub fn new(plan: Option<ReturningPlan>, runtime: &Runtime) -> Returning {
        let width = plan.as_ref().map_or(0, |plan| plan.values.columns.len());
        Returning {
            reads_target: plan.as_ref().is_some_and(|plan| plan.reads_target),
            list: plan.map(|plan| Projector::new(plan.values, runtime).allowing_writes()),
            count: None,
            spool: Spool::new(&runtime.budget),
            tail: Batch::new(width),
            headroom: Vec::new(),
            batches_read: 0,
            current: Batch::new(width),
        }
    }

    /// Without a clause, has one row returned, with the number of changed rows under this name.
    pub fn count_as(&mut self, name: &str) {
        if self.list.is_none() {
            let (name, collation) = (name.to_owned(), Collation::Binary);
            self.count = Some(OutputColumn {
                name,
                affinity: None,
                collation,
                declared_type: None,
                origin: None,
            });
            (self.tail, self.current) = (Batch::new(1), Batch::new(1));
        }
    }

    pub fn columns(&self) -> &[OutputColumn] {
        self.list.as_ref().map_or(self.count.as_slice(), Projector::columns)
    }

    #[inline]
    pub fn push_count(&mut self, changed: i64) {
        if self.count.is_some() {
            self.tail.push_row([ValueRef::Integer(changed)]);
        }
    }

    #[inline]
    pub fn if_wanted(&mut self) -> Option<&mut Returning> {
        self.list.is_some().then_some(self)
    }

    #[inline]
    pub fn clear(&mut self) {
        if let Some(list) = &mut self.list {
            list.reset();
            self.spool.clear();
            self.tail.clear();
            (self.headroom, self.batches_read) = (Vec::new(), 0);
        } else if self.count.is_some() {
            self.tail.clear();
        }
    }

    pub fn push(&mut self, host: &mut dyn Host, arguments: Arguments, image: &Batch) -> Result<()> {
        let Some(list) = &mut self.list else { return Ok(()) };
        if self.reads_target {
            list.reset();
        }
        let mut start = 0;
        while start < image.len {
            let values = list.evaluate_some(host, arguments, (image, start))?;
            self.tail.append(values, 0..values.len);
            start += values.len;
            if self.tail.len >= BATCH_ROWS || self.tail.size() >= BATCH_BYTES {
                self.spool.push(&self.tail)?;
                pleach_value::reserve(&mut self.headroom, self.tail.size())?;
                self.tail.clear();
            }
        }
        Ok(())
    }

    pub fn next_batch(&mut self) -> Result<Option<&Batch>> {
        self.headroom = Vec::new();
        if self.spool.read(self.batches_read, &mut self.current)? {
            self.batches_read += 1;
        } else {
            std::mem::swap(&mut self.current, &mut self.tail);
            self.clear();
        }
        Ok((self.current.len > 0).then_some(&self.current))
    }

    pub fn batch(&self) -> &Batch {
        &self.current
    }
}
