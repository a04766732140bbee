//! Runs statements as `sqlite3` does, and holds their rows until Python takes them.
//!
//! A call releases the GIL once, for a whole batch of rows. It copies them and moves on to the next
//! batch, so a short result has ended, and given up its snapshot, before its first row is fetched.

use std::sync::Arc;

use pleach::limits::Limit;
use pleach::types::ValueRef;
use pleach::{Connection, ResultColumns, SteppedStatement, SuspendedStatement, TokenKind, ffi};
use pyo3::prelude::*;
use pyo3::types::{PyList, PyTuple};

use crate::database::{CLOSED, Database, Engine, ShelfKey};
use crate::error::{DataError, Failure, Result, misuse};
use crate::parameters::{self, PlainValues};
use crate::values::Values;

/// `executemany` takes about so much of a list each time that it has the GIL.
const ROWS_AT_A_TIME: usize = 512;
const BYTES_AT_A_TIME: usize = 1 << 20;

/// A statement to be run, and where.
pub struct Request<'a> {
    database: &'a Arc<Database>,
    sql: &'a str,
    /// Whether it counts the rows that it changes.
    is_change: bool,
    /// What begins a transaction for it, if none is open.
    begin: Option<&'static str>,
}

/// What is known once a statement has started.
pub struct Started {
    pub columns: Option<ResultColumns>,
    pub changes: Option<u64>,
    pub last_rowid: i64,
}

/// The rows of a result that have yet to be fetched.
#[derive(Default)]
pub struct Rows {
    /// Those that have been copied.
    values: Values,
    width: usize,
    fetched: usize,
    copied: usize,
    rest: Rest,
}

/// What follows the copied rows.
#[derive(Default)]
enum Rest {
    #[default]
    Nothing,
    Running(RunningStatement),
    Failed(Failure),
}

/// A statement that waits on its next row. Dropping this stops it.
struct RunningStatement {
    database: Arc<Database>,
    key: ShelfKey,
}

enum Attempt {
    Started(Started),
    NeedsParameters(SuspendedStatement),
}

impl<'a> Request<'a> {
    /// `begin` is what the connection runs before a change, if anything.
    #[inline]
    pub fn new(database: &'a Arc<Database>, sql: &'a str, begin: Option<&'static str>) -> Self {
        let is_change = is_change(sql);
        Request { database, sql, is_change, begin: begin.filter(|_| is_change) }
    }

    /// Runs it once, and leaves its rows in `rows`, which must be empty.
    #[inline]
    pub fn execute(
        &self,
        py: Python<'_>,
        given: Option<&Bound<'_, PyAny>>,
        rows: &mut Rows,
    ) -> PyResult<Started> {
        let tuple = given.map_or_else(|| Some(PyTuple::empty(py)), parameters::as_tuple);
        let mut plain = PlainValues::new();
        let is_plain =
            tuple.as_ref().is_some_and(|tuple| parameters::take_plain(tuple, &mut plain));
        let attempt =
            self.database.run(py, |engine| match prepare(&engine.connection, self.sql)? {
                Some(statement) if is_plain && takes_sequence(&statement, plain.len()) => {
                    self.start(engine, statement, plain.iter().copied(), rows).map(Attempt::Started)
                }
                Some(statement) => Ok(Attempt::NeedsParameters(statement.suspend())),
                None => Ok(Attempt::Started(self.started(&engine.connection, None))),
            })?;
        match attempt {
            Attempt::Started(started) => Ok(started),
            Attempt::NeedsParameters(statement) => {
                let (none, mut values) = (PyTuple::empty(py), Values::default());
                parameters::take(given.unwrap_or(&none), statement.parameter_names(), &mut values)?;
                self.database.run(py, |engine| {
                    self.start(engine, statement.resume(&engine.connection), values.iter(), rows)
                })
            }
        }
    }

    /// Runs it for each item of `parameter_sets`, and gives the rows changed if it counts them.
    pub fn execute_many(&self, parameter_sets: &Bound<'_, PyAny>) -> PyResult<Option<u64>> {
        let (py, mut sets) = (parameter_sets.py(), parameter_sets.try_iter()?);
        // Any other iterator may look at the database, or be used again after an error.
        let is_list = parameter_sets.is_exact_instance_of::<PyList>()
            || parameter_sets.is_exact_instance_of::<PyTuple>();
        let most_rows = if is_list { ROWS_AT_A_TIME } else { 1 };
        let mut statement =
            self.database.run(py, |engine| self.prepare_for_many(&engine.connection))?;
        let (mut values, mut changes, mut has_ended) = (Values::default(), 0, false);
        while !has_ended {
            let (mut count, mut taken) = (0, Ok(()));
            while taken.is_ok()
                && !has_ended
                && count < most_rows
                && values.byte_len() < BYTES_AT_A_TIME
            {
                match sets.next() {
                    Some(set) => {
                        taken = set.and_then(|set| {
                            parameters::take(&set, statement.parameter_names(), &mut values)
                        });
                        count += usize::from(taken.is_ok());
                    }
                    None => has_ended = true,
                }
            }
            // The rows before a faulty one are run, as they would have been one at a time.
            statement = self.database.run(py, |Engine { connection, .. }| {
                let mut statement = statement.resume(connection);
                let width = statement.statement().parameter_count();
                for row in 0..count {
                    bind(&mut statement, values.row(row, width))?;
                    while statement.step()? {}
                    changes += connection.changes();
                }
                Ok(statement.suspend())
            })?;
            taken.and_then(|()| py.check_signals())?;
            values.clear();
        }
        // This returns it to the cache.
        self.database.configure(py, |engine| {
            drop(statement.resume(&engine.connection));
            Ok(self.is_change.then_some(changes))
        })
    }

    fn prepare_for_many(&self, connection: &Connection) -> Result<SuspendedStatement> {
        let statement = prepare(connection, self.sql)?.filter(|it| !it.statement().readonly());
        let statement =
            statement.ok_or_else(|| misuse("executemany() can only execute DML statements."))?;
        self.begin(connection)?;
        Ok(statement.suspend())
    }

    #[inline]
    fn start<'v>(
        &self,
        engine: &Engine,
        mut statement: SteppedStatement<'_>,
        values: impl Iterator<Item = ValueRef<'v>>,
        rows: &mut Rows,
    ) -> Result<Started> {
        self.begin(&engine.connection)?;
        bind(&mut statement, values)?;
        let has_row = statement.step()?;
        rows.width = statement.statement().column_count();
        let started =
            self.started(&engine.connection, (rows.width > 0).then(|| statement.result_columns()));
        if has_row && rows.copy(&mut statement) {
            let key = engine.statements.add(statement.suspend());
            rows.rest =
                Rest::Running(RunningStatement { database: Arc::clone(self.database), key });
        }
        Ok(started)
    }

    #[inline]
    fn begin(&self, connection: &Connection) -> Result {
        match self.begin {
            Some(begin) if connection.is_autocommit() => control(connection, begin),
            _ => Ok(()),
        }
    }

    #[inline]
    fn started(&self, connection: &Connection, columns: Option<ResultColumns>) -> Started {
        let changes = self.is_change.then(|| connection.changes());
        Started { columns, changes, last_rowid: connection.last_insert_rowid() }
    }
}

impl Rows {
    /// Stops the statement, and forgets its rows.
    #[inline]
    pub fn clear(&mut self) {
        self.values.clear();
        (self.fetched, self.copied, self.rest) = (0, 0, Rest::Nothing);
    }

    /// The next row. A failure comes after the rows that were computed before it.
    #[inline]
    pub fn next(
        &mut self,
        py: Python<'_>,
    ) -> PyResult<Option<impl ExactSizeIterator<Item = ValueRef<'_>>>> {
        while self.fetched == self.copied && !self.has_ended() {
            py.check_signals()?;
            self.continue_with(py, |rows, statement| Ok(rows.copy(statement)))?;
        }
        if self.fetched == self.copied {
            self.clear();
        }
        Ok(self.next_copied())
    }

    /// The next row, if it needs no work.
    #[inline]
    pub fn next_copied(&mut self) -> Option<impl ExactSizeIterator<Item = ValueRef<'_>> + use<'_>> {
        let row = Some(self.fetched).filter(|row| *row < self.copied)?;
        self.fetched += 1;
        Some(self.values.row(row, self.width))
    }

    /// Whether nothing follows the copied rows.
    pub fn has_ended(&self) -> bool {
        matches!(self.rest, Rest::Nothing)
    }

    /// Has `read` take rows from the statement, if there is one, and say whether any are left.
    pub fn continue_with(
        &mut self,
        py: Python<'_>,
        read: impl FnOnce(&mut Rows, &mut SteppedStatement<'_>) -> Result<bool> + Send,
    ) -> PyResult<()> {
        let running = match std::mem::take(&mut self.rest) {
            Rest::Nothing => return Ok(()),
            Rest::Failed(failure) => return Err(failure.into_exception(py)),
            Rest::Running(running) => running,
        };
        let has_more = running.database.run(py, |engine| {
            let statement = engine.statements.take(running.key).ok_or_else(|| misuse(CLOSED))?;
            let mut statement = statement.resume(&engine.connection);
            let has_more = read(self, &mut statement)?;
            if has_more {
                engine.statements.put_back(running.key, statement.suspend());
            }
            Ok(has_more)
        })?;
        if has_more {
            self.rest = Rest::Running(running);
        }
        Ok(())
    }

    /// Copies the rows that are ready, and says whether the statement has more.
    #[inline]
    fn copy(&mut self, statement: &mut SteppedStatement<'_>) -> bool {
        self.values.clear();
        (self.fetched, self.copied) = (0, 0);
        let mut copy_and_step = || {
            let ready = statement.ready_rows();
            for row in 0..ready.count() {
                ready.row(row).try_for_each(|value| self.values.push(value))?;
                self.copied += 1;
            }
            Ok(statement.step_past_ready_rows()?)
        };
        copy_and_step().unwrap_or_else(|failure| {
            self.rest = Rest::Failed(failure);
            false
        })
    }
}

impl Drop for RunningStatement {
    fn drop(&mut self) {
        let stop = |engine: &Engine| {
            drop(engine.statements.take(self.key).map(|it| it.resume(&engine.connection)));
            Ok(())
        };
        // It fails only if the database is closed, which has stopped the statement.
        Python::try_attach(|py| self.database.configure(py, stop));
    }
}

/// `None` if the text holds no statement.
#[inline]
pub fn prepare<'c>(connection: &'c Connection, sql: &str) -> Result<Option<SteppedStatement<'c>>> {
    if sql.contains('\0') {
        return Err(misuse("the query contains a null character").into());
    }
    match connection.prepare(sql) {
        Ok(statement) => Ok(Some(SteppedStatement::new(statement)?)),
        Err(pleach::Error::Empty) => Ok(None),
        // To the engine, as to SQLite, these two are no comment at the very end. `sqlite3` lets them pass.
        Err(_) if let Some(sql) = sql.strip_suffix("/*").filter(|it| pleach::is_complete(it)) => {
            prepare(connection, sql)
        }
        Err(error) => Err(refusal(connection, sql, error)),
    }
}

/// Runs a statement that begins or ends a transaction.
pub fn control(connection: &Connection, sql: &str) -> Result {
    Ok(connection.prepare(sql)?.raw_execute().map(drop)?)
}

pub fn check_length(connection: &Connection, sql: &str) -> Result {
    match sql.len() > connection.limit(Limit::SQLITE_LIMIT_SQL_LENGTH)? as usize {
        true => Err(DataError::new_err("query string is too large").into()),
        false => Ok(()),
    }
}

/// `sqlite3` compiles only the first statement of a text, and then objects to anything after it.
#[cold]
fn refusal(connection: &Connection, sql: &str, error: pleach::Error) -> Failure {
    if error.sqlite_extended_error_code() == Some(ffi::SQLITE_TOOBIG) {
        return check_length(connection, sql).err().unwrap_or(error.into());
    }
    let mut statements = pleach::split_statements(sql);
    match (statements.next(), statements.next()) {
        (Some(first), Some(_)) => match connection.prepare(first) {
            Ok(_) => misuse("You can only execute one statement at a time.").into(),
            Err(error) => error.into(),
        },
        _ => error.into(),
    }
}

#[inline]
fn takes_sequence(statement: &SteppedStatement<'_>, length: usize) -> bool {
    let statement = statement.statement();
    statement.parameter_count() == length
        && !(1..=length).filter_map(|it| statement.parameter_name(it)).any(parameters::is_name)
}

#[inline]
fn bind<'v>(
    statement: &mut SteppedStatement<'_>,
    values: impl Iterator<Item = ValueRef<'v>>,
) -> Result {
    Ok(statement.bind(pleach::params_from_iter(values))?)
}

/// `sqlite3` goes by the first word, so a change that starts with `WITH` is none.
#[inline]
fn is_change(sql: &str) -> bool {
    let mut rest = sql.trim_ascii_start();
    if rest.starts_with(['-', '/']) {
        let first = pleach::tokens(sql).find(|token| token.kind != TokenKind::Comment);
        rest = first.map_or("", |token| &sql[token.span]);
    }
    let starts_with =
        |word: &&str| rest.get(..word.len()).is_some_and(|it| it.eq_ignore_ascii_case(word));
    ["insert", "update", "delete", "replace"].iter().any(starts_with)
}
