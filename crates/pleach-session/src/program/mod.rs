//! A program: any compiled statement, behind one interface.
//!
//! A program keeps its syntax tree, and compiles it again when the settings have changed, or the part
//! of the schema that it uses. [`Program::start`] is the only step that needs the session. When it returns, a
//! statement that writes has finished, and a query holds snapshots of its trees, so its rows can be
//! read while other statements write, commit or roll back.

mod append;
mod attach;
mod authorize;
mod columns;
mod executable;
mod nesting;
mod operand;
mod plan_layout;
mod points_in_time;
mod vacuum_into;

use std::sync::{Arc, LazyLock};

use pleach_access::Result;
use pleach_access::batch::Batch;
use pleach_catalog::Dependencies;
use pleach_function::StatementClock;
use pleach_plan::bind::PointInTime;
use pleach_runtime::host::Host;
use pleach_runtime::work::WorkDone;
use pleach_sql::ast::{ExplainKind, Statement, TransactionKind};
use pleach_value::Value;

pub use append::Load;
pub use columns::{ColumnDescription, ColumnOrigin};

use crate::session::{Conventions, DatabasePin, Epoch, Session};
use crate::source::Source;
use executable::Executable;

/// What a syntax tree takes for each byte of its text, and what any program takes.
const BYTES_FOR_A_CHARACTER: usize = 16;
const LEAST_BYTES: usize = 2 << 10;

static NO_ROWS: LazyLock<Batch> = LazyLock::new(Batch::default);

pub struct Program {
    source: Arc<Source>,
    conventions: Conventions,
    epoch: Epoch,
    dependencies: Dependencies,
    /// The past states that it is compiled for, if it reads any.
    points: Option<Arc<[PointInTime]>>,
    body: Executable,
    columns: Arc<[ColumnDescription]>,
    /// The memory of the body's plans and operators.
    body_bytes: usize,
    /// Keep the databases attached whose trees a running query holds.
    pins: Vec<DatabasePin>,
    recompilations: u32,
}

impl Program {
    pub fn new(session: &mut Session, source: Arc<Source>) -> Result<Program> {
        let (compiled, body_bytes) = measured(session, |it| compile(it, &source));
        let (body, dependencies) = compiled?;
        let (epoch, columns) = (session.epoch(), body.columns(session.schema()));
        let (pins, recompilations) = (Vec::new(), 0);
        Ok(Program {
            points: points_in_time::in_force(session, &source),
            source,
            conventions: session.settings().conventions,
            epoch,
            dependencies,
            body,
            columns,
            body_bytes,
            pins,
            recompilations,
        })
    }

    /// Compiles again if this session has changed. Changes by others are noticed by the next run.
    #[inline]
    pub fn revalidate(&mut self, session: &mut Session) -> Result<()> {
        if !self.is_valid(session) {
            let (body, bytes) = measured(session, |it| compile(it, &self.source));
            self.install(session, body?);
            self.body_bytes = bytes;
        }
        Ok(())
    }

    /// Makes the setting of a PRAGMA such as `foreign_keys = ON`, for which SQLite needs no step.
    pub fn apply_early_setting(&mut self, session: &mut Session) -> Result<()> {
        if let Executable::Pragma(pragma, _) = &self.body
            && pragma.is_early_setting()
        {
            session.statement(|session| pragma.run(session))?;
            // Its own setting is no reason to compile it again.
            self.epoch = session.epoch();
        }
        Ok(())
    }

    /// How often it has been compiled again.
    pub fn recompilations(&self) -> u32 {
        self.recompilations
    }

    /// The columns of the result. They may change whenever the program starts.
    #[inline]
    pub fn columns(&self) -> &Arc<[ColumnDescription]> {
        &self.columns
    }

    /// Whether running it leaves the database as it is.
    pub fn is_read_only(&self) -> bool {
        self.body.writes().is_none()
            && !matches!(self.body, Executable::ConcurrentIndex(_) | Executable::Snapshot(..))
            && (self.conventions == Conventions::Pleach || !may_write(&self.source.statement))
    }

    pub fn explain_kind(&self) -> Option<ExplainKind> {
        match self.source.statement {
            Statement::Explain { kind, .. } => Some(kind),
            _ => None,
        }
    }

    /// Whether it is a kind of statement that applications repeat, and so is worth caching.
    pub fn is_worth_keeping(&self) -> bool {
        self.body.is_repeatable()
    }

    #[inline]
    pub fn names_savepoint(&self) -> bool {
        use Statement::{Release, RollbackTo, Savepoint};
        matches!(self.source.statement, Savepoint(_) | Release(_) | RollbackTo(_))
    }

    /// An estimate of its memory, apart from the rows in its buffers.
    #[inline]
    pub fn compiled_bytes(&self) -> usize {
        LEAST_BYTES + self.source.text.len() * BYTES_FOR_A_CHARACTER + self.body_bytes
    }

    /// The bytes of its widest batch. The buffers that it keeps between runs are a few times that.
    #[inline]
    pub fn buffer_bytes(&mut self) -> usize {
        match &mut self.body {
            Executable::Query(query) => query.buffer_bytes(),
            Executable::Change(change, _) => change.buffer_bytes(),
            _ => 0,
        }
    }

    /// What it has done since the last call, or since it was last compiled.
    #[inline]
    pub fn take_work(&mut self) -> WorkDone {
        match &mut self.body {
            Executable::Query(query) => query.take_work(),
            Executable::Change(change, _) => change.take_work(),
            _ => WorkDone::default(),
        }
    }

    /// Runs the statement, up to where its rows can be taken.
    #[inline]
    pub fn start(&mut self, session: &mut Session, parameters: &[Value]) -> Result<()> {
        let (started, bytes) = measured(session, |session| self.run(session, parameters));
        self.body_bytes += bytes;
        started.inspect_err(|_| self.stop())
    }

    #[inline]
    fn run(&mut self, session: &mut Session, parameters: &[Value]) -> Result<()> {
        session.patient_statement(|session| match &self.body {
            // A transaction can be ended even when the schema cannot be read.
            Executable::Control(control) => {
                if session.is_nested() {
                    self.check_nested(session)?;
                }
                control.run(session)
            }
            _ => self.synchronize(session, parameters).and_then(|()| {
                if session.is_nested() {
                    self.check_nested(session)?;
                }
                session.runtime_mut().environment.clock = StatementClock::default();
                let started = self.body.start(session, parameters);
                if started.is_err() || !self.columns.is_empty() {
                    session.await_earlier_commits()?;
                    session.pin_attached(&mut self.pins);
                }
                started
            }),
        })
    }

    /// The next rows, if there are any. `wanted` is how many more the caller expects to take.
    #[inline]
    pub fn next_batch(&mut self, wanted: usize) -> Result<Option<&Batch>> {
        match &mut self.body {
            Executable::Query(query) => Ok(query.next_batch(wanted)?.map(|batch| &*batch)),
            Executable::Change(change, _) => change.returning.next_batch(),
            Executable::Pragma(_, report) | Executable::Explain { report, .. } => {
                Ok(report.next_batch())
            }
            _ => Ok(None),
        }
    }

    /// The batch that was last given.
    #[inline]
    pub fn batch(&self) -> &Batch {
        match &self.body {
            Executable::Query(query) => query.batch(),
            Executable::Change(change, _) => change.returning.batch(),
            Executable::Pragma(_, report) | Executable::Explain { report, .. } => report.batch(),
            _ => &NO_ROWS,
        }
    }

    /// Releases the trees that a query holds.
    #[inline]
    pub fn stop(&mut self) {
        self.pins.clear();
        if let Executable::Query(query) = &mut self.body {
            query.stop();
        }
    }

    /// Takes the lock or snapshot that the statement needs, and compiles for the schema found there.
    #[inline]
    fn synchronize(&mut self, session: &mut Session, parameters: &[Value]) -> Result<()> {
        let mut point_values = Vec::new();
        loop {
            // After a change of settings, such as an `ATTACH`, it may write to another database.
            if let Some(database) = self.body.writes()
                && self.epoch.has_settings_of(session.epoch())
            {
                session.lock(database)?;
            }
            session.refresh()?;
            let has_moved = match &self.points {
                Some(points) => {
                    points_in_time::follow(session, points, parameters, &mut point_values)?
                }
                None => false,
            };
            if !has_moved && self.is_valid(session) {
                return Ok(());
            }
            let body = Executable::compile(session, &self.source.statement)?;
            self.install(session, body);
        }
    }

    #[inline]
    fn is_valid(&mut self, session: &Session) -> bool {
        let now = session.epoch();
        let is_valid = self.epoch == now
            || self.epoch.has_settings_of(now) && self.dependencies.hold_in(session.schema());
        if is_valid {
            self.epoch = now;
        }
        is_valid
    }

    fn install(&mut self, session: &mut Session, (body, dependencies): (Executable, Dependencies)) {
        self.points = points_in_time::in_force(session, &self.source);
        (self.epoch, self.columns) = (session.epoch(), body.columns(session.schema()));
        (self.body, self.dependencies) = (body, dependencies);
        self.body_bytes = 0;
        self.recompilations = self.recompilations.wrapping_add(1);
    }
}

/// Whether SQLite counts it as a write, as it does even where there is nothing to do.
fn may_write(statement: &Statement) -> bool {
    match statement {
        Statement::Explain { statement, .. } => may_write(statement),
        Statement::Begin(kind) => *kind != TransactionKind::Deferred,
        Statement::Pragma(it) => {
            it.name.name.is("journal_mode") || it.name.name.is("wal_checkpoint")
        }
        Statement::Query(_) => false,
        Statement::Attach { .. } | Statement::Detach { .. } => false,
        Statement::Commit | Statement::Rollback => false,
        Statement::Savepoint(_) | Statement::Release(_) | Statement::RollbackTo(_) => false,
        _ => true,
    }
}

/// The result of `work`, and the memory of what it has compiled.
#[inline]
fn measured<T>(session: &mut Session, work: impl FnOnce(&mut Session) -> T) -> (T, usize) {
    let before = session.runtime().compiled_bytes.total();
    (work(session), session.runtime().compiled_bytes.total().wrapping_sub(before))
}

/// Compiles for the newest schema, outside any statement.
fn compile(session: &mut Session, source: &Source) -> Result<(Executable, Dependencies)> {
    let statement = &source.statement;
    if executable::Control::of(session, statement).is_some() {
        return Ok((Executable::new(session, statement)?, Dependencies::default()));
    }
    session.patient_statement(|session| {
        session.refresh()?;
        match source.points_in_time[..] {
            [] => Executable::compile(session, statement),
            _ => points_in_time::prepare(session, source, |it| Executable::compile(it, statement)),
        }
    })
}
