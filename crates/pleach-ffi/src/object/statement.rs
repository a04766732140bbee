//! `sqlite3_stmt`: a statement, its place in its rows, and what C has been given of them.

use std::cell::{Cell, RefCell};
use std::ffi::c_int;
use std::time::Instant;

use pleach::types::ValueRef;
use pleach::{SteppedStatement, ToSql};

use super::database::{Database, without_panic};
use super::sql_text::FirstStatement;
use super::trace;
use super::value::Value;
use crate::boundary::{Bytes, Handle, Owned, Shared, UserData};
use crate::code::Code;
use crate::encoding::{Encoding, TERMINATOR};
use crate::failure::{Failure, Result};

self_cell::self_cell! {
    /// The engine's statement, with the connection that it borrows.
    struct Engine {
        owner: Shared<Database>,
        #[covariant]
        dependent: SteppedStatement,
    }
}

pub struct Statement {
    pub handle: Handle<Statement>,
    pub database: Shared<Database>,
    /// Its key in the connection's list of statements.
    pub serial: u64,
    /// Borrowed while it runs. A callback can still ask for all that is in the other fields.
    engine: RefCell<Engine>,
    sql: Vec<u8>,
    interface: Interface,
    /// The terminated name of each parameter that has one.
    pub parameters: Vec<Option<Vec<u8>>>,
    /// The bound values that the application wants back once they are replaced, by parameter.
    bound: RefCell<Vec<(c_int, Owned)>>,
    /// Whether a callback has prepared it, such as a method of a virtual table.
    pub is_callbacks: bool,
    pub is_read_only: bool,
    pub explain_mode: c_int,
    pub phase: Cell<Phase>,
    /// Why it has halted, if it has failed.
    failure: RefCell<Option<Failure>>,
    /// When it started, if it is traced.
    started: Cell<Option<Instant>>,
    /// Its expanded text at that time, for the callbacks that ask while the engine is borrowed.
    traced_text: RefCell<Option<Vec<u8>>>,
    columns: RefCell<Vec<Column>>,
    /// Counts the steps, and so tells the current row from earlier ones.
    steps: Cell<u64>,
    /// The engine's version of the columns, when `columns` were made.
    columns_version: Cell<u32>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Interface {
    /// `sqlite3_prepare`: a step gives `SQLITE_ERROR` for any failure, and the reset says which.
    Legacy,
    Current,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Phase {
    /// New or reset, so parameters may be bound.
    Ready,
    /// Inside a step, which only a callback can see.
    Stepping,
    /// At the end of a step, whose row the trace callback may read.
    TracingRow,
    OnRow,
    /// Done or failed, and not yet reset.
    Halted,
}

impl Phase {
    #[inline]
    pub fn has_row(self) -> bool {
        matches!(self, Phase::TracingRow | Phase::OnRow)
    }
}

/// What is known about a column of the result.
#[derive(Clone, Copy)]
pub enum Label {
    Name,
    DeclaredType,
    Database,
    Table,
    Origin,
}

#[derive(Default)]
struct Column {
    /// By [`Label`], once one has been asked for.
    labels: Option<Box<[Value; 5]>>,
    /// A copy of the column's value, made when C needs a pointer to it, and the step that it is of.
    value: Value,
    step: u64,
}

impl Statement {
    /// `None` if the text holds no statement.
    pub fn prepare(
        database: &Shared<Database>,
        text: &FirstStatement<'_>,
        interface: Interface,
    ) -> Result<Option<Handle<Statement>>> {
        let Some(sql) = &text.sql else { return Ok(None) };
        let engine = Engine::try_new(database.clone(), |database| {
            Ok::<_, Failure>(SteppedStatement::new(database.storage()?.prepare(sql)?)?)
        })?;
        let compiled = engine.borrow_dependent().statement();
        let name = |number| compiled.parameter_name(number).map(str::as_bytes);
        let names = (1..=compiled.parameter_count()).map(name);
        let mut listed = database.statements.borrow_mut();
        let serial = listed.last_key_value().map_or(0, |(serial, _)| serial + 1);
        let parameters = names.map(|name| name.map(|it| Encoding::Utf8.terminated(it))).collect();
        let (is_read_only, explain_mode) = (compiled.readonly(), compiled.is_explain());
        let columns = blank_columns(compiled);
        let statement = Shared::new(|handle| Statement {
            handle,
            database: database.clone(),
            serial,
            engine: RefCell::new(engine),
            sql: Encoding::Utf8.terminated(text.bytes),
            interface,
            parameters,
            bound: RefCell::default(),
            is_callbacks: database.is_nested(),
            is_read_only,
            explain_mode,
            phase: Cell::new(Phase::Ready),
            failure: RefCell::default(),
            started: Cell::default(),
            traced_text: RefCell::default(),
            columns: RefCell::new(columns),
            steps: Cell::new(0),
            columns_version: Cell::new(0),
        });
        listed.insert(serial, statement.handle);
        Ok(Some(statement.give()))
    }

    /// Resets and destroys a statement. The last of a closed connection takes that with it.
    pub fn finalize(handle: Handle<Statement>) -> Option<Code> {
        let database = handle.get()?.database.clone();
        let call = database.enter();
        let code = handle.get()?.reset()?;
        let statement = handle.take()?;
        database.statements.borrow_mut().remove(&statement.serial);
        if database.is_inherited() {
            std::mem::forget(statement);
        } else if database.handle.get().is_none() {
            drop(statement);
            call.release_tables_if_idle();
        }
        Some(code)
    }

    /// `None` inside a callback of its own.
    #[inline]
    pub fn step(&self) -> Option<Code> {
        if self.occupy()? != Phase::OnRow {
            self.start();
        }
        self.steps.update(|steps| steps + 1);
        let Database { status, tracer, .. } = &*self.database;
        let outer = tracer.running.replace(Some(self.handle));
        let stepped = without_panic(|| self.advance());
        tracer.running.set(outer);
        if let Ok(true) = stepped {
            self.phase.set(Phase::TracingRow);
            tracer.event(trace::ROW, self.handle.into(), UserData::NULL);
            self.phase.set(Phase::OnRow);
            return Some(status.succeed(Code::ROW));
        }
        self.end_trace();
        self.phase.set(Phase::Halted);
        Some(stepped.map_or_else(|failure| self.fail(failure), |_| status.succeed(Code::DONE)))
    }

    /// Steps to the end, or to the first failure.
    pub fn run(&self, mut on_row: impl FnMut(&Statement) -> Result) -> Result {
        while self.step() == Some(Code::ROW) {
            on_row(self)?;
        }
        self.failure.borrow().clone().map_or(Ok(()), Err)
    }

    /// Gives the outcome of the run that it ends. `None` inside a callback of its own.
    #[inline]
    pub fn reset(&self) -> Option<Code> {
        if self.occupy()? == Phase::Ready {
            self.phase.set(Phase::Ready);
            return Some(Code::OK);
        }
        if !self.database.is_inherited() {
            self.with_engine(|engine| engine.reset());
        }
        self.end_trace();
        self.phase.set(Phase::Ready);
        Some(match self.failure.take() {
            Some(failure) => self.database.status.fail(&failure),
            None => self.database.status.succeed(Code::OK),
        })
    }

    /// Copies a value into a parameter. `source` is kept until the parameter changes.
    #[inline]
    pub fn bind(&self, number: c_int, value: impl ToSql, source: Option<Owned>) -> Result {
        if self.phase.get() != Phase::Ready {
            return Err(Code::MISUSE.into());
        }
        let index =
            usize::try_from(number).ok().filter(|it| (1..=self.parameters.len()).contains(it));
        let index = index.ok_or(Code::RANGE)?;
        let bound = self.with_engine(|it| it.statement_mut().raw_bind_parameter(index, value));
        bound.ok_or(Code::MISUSE)??;
        if source.is_some() || !self.bound.borrow().is_empty() {
            self.replace_source(number, source);
        }
        Ok(())
    }

    pub fn clear_bindings(&self) -> Option<()> {
        self.with_engine(|engine| engine.statement_mut().clear_bindings())?;
        drop(self.bound.take());
        Some(())
    }

    pub fn sql(&self) -> Bytes<'_> {
        Bytes::of(&self.sql)
    }

    pub fn expanded_sql(&self) -> Option<Vec<u8>> {
        if self.parameters.is_empty() {
            return self.sql.strip_suffix(TERMINATOR).map(Vec::from);
        }
        match self.with_engine(|engine| engine.statement().expanded_sql()) {
            Some(text) => text.map(String::into_bytes),
            None => self.traced_text.borrow().clone(),
        }
    }

    #[inline]
    pub fn column_count(&self) -> usize {
        self.columns.borrow().len()
    }

    /// Reads a value of the current row where it lies. What is not there reads as NULL.
    #[inline]
    pub fn read<T>(&self, column: c_int, read: impl Fn(ValueRef<'_>) -> T) -> T {
        let found = self.with_engine(|engine| engine.value(column as usize).map(&read));
        found.flatten().unwrap_or_else(|| {
            self.database.status.fail(&Code::RANGE.into());
            read(ValueRef::Null)
        })
    }

    /// Reads a copy of a value of the current row, which lasts until the next step.
    #[inline]
    pub fn read_copy<T>(&self, column: c_int, read: impl FnOnce(&Value) -> T) -> Option<T> {
        let mut columns = self.columns.borrow_mut();
        let Some(copy) = columns.get_mut(column as usize).filter(|_| self.phase.get().has_row())
        else {
            self.database.status.fail(&Code::RANGE.into());
            return None;
        };
        if copy.step != self.steps.get() {
            let copied = self.read(column, |value| copy.value.set(value));
            copied.map_err(|failure| self.database.status.fail(&failure)).ok()?;
            copy.step = self.steps.get();
        }
        Some(read(&copy.value))
    }

    pub fn label<T>(
        &self,
        column: c_int,
        label: Label,
        read: impl FnOnce(&Value) -> T,
    ) -> Option<T> {
        let (mut columns, column) = (self.columns.borrow_mut(), column as usize);
        let labels = &mut columns.get_mut(column)?.labels;
        if labels.is_none() {
            *labels = self.with_engine(|engine| labels_of(engine.statement(), column))?;
        }
        Some(read(&labels.as_ref()?[label as usize]))
    }

    /// `None` inside a callback of its own.
    #[inline]
    pub fn with_engine<T>(&self, work: impl FnOnce(&mut SteppedStatement<'_>) -> T) -> Option<T> {
        Some(self.engine.try_borrow_mut().ok()?.with_dependent_mut(|_, engine| work(engine)))
    }

    /// Begins a step or a reset, and gives the phase before it. `None` inside a callback of its own.
    #[inline]
    fn occupy(&self) -> Option<Phase> {
        let is_free = !matches!(self.phase.get(), Phase::Stepping | Phase::TracingRow);
        is_free.then(|| self.phase.replace(Phase::Stepping))
    }

    #[inline]
    fn start(&self) {
        self.failure.take();
        if self.database.tracer.is_on() {
            self.started.set(Some(Instant::now()));
            self.traced_text.replace(self.expanded_sql());
            self.database.tracer.started(self);
        }
    }

    #[inline]
    fn advance(&self) -> Result<bool> {
        self.database.storage()?;
        let stepped = self.with_engine(|engine| {
            let stepped = engine.step();
            if self.columns_version.replace(engine.columns_version()) != engine.columns_version() {
                self.columns.replace(blank_columns(engine.statement()));
            }
            stepped
        });
        Ok(stepped.ok_or(Code::MISUSE)??)
    }

    #[cold]
    fn fail(&self, failure: Failure) -> Code {
        let is_generic = self.interface == Interface::Legacy
            && ![Code::BUSY, Code::MISUSE].contains(&failure.code.primary());
        let reported = if is_generic { &Code::ERROR.into() } else { &failure };
        let code = self.database.status.fail(reported);
        self.failure.replace(Some(failure));
        code
    }

    #[inline]
    fn end_trace(&self) {
        if let Some(started) = self.started.take() {
            self.database.tracer.ended(self, started.elapsed());
        }
    }

    fn replace_source(&self, number: c_int, source: Option<Owned>) {
        let mut bound = self.bound.take();
        bound.retain(|(other, _)| *other != number);
        bound.extend(source.map(|source| (number, source)));
        self.bound.replace(bound);
    }
}

fn blank_columns(statement: &pleach::Statement<'_>) -> Vec<Column> {
    std::iter::repeat_with(Column::default).take(statement.column_count()).collect()
}

fn labels_of(statement: &pleach::Statement<'_>, column: usize) -> Option<Box<[Value; 5]>> {
    let (column, source) =
        (statement.columns().nth(column)?, statement.columns_with_metadata().nth(column)?);
    let labels = [
        Some(column.name()),
        column.decl_type(),
        source.database_name(),
        source.table_name(),
        source.origin_name(),
    ];
    Some(Box::new(labels.map(|label| Value::of(label.into()).unwrap_or_default())))
}

impl Handle<Statement> {
    /// Does `work` as a call on the statement's connection.
    #[inline]
    pub fn enter<T>(&self, work: impl FnOnce(&Statement) -> T) -> Option<T> {
        let statement = self.get()?;
        let _call = statement.database.enter();
        Some(work(statement))
    }
}
