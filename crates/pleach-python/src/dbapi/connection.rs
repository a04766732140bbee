//! `Connection`.

use std::mem;

use pleach::blob::DetachedBlob;
use pleach::functions::FunctionFlags;
use pleach::limits::Limit;
use pleach::serialize::Data;
use pleach::trace::TraceEventCodes;
use pyo3::call::PyCallArgs;
use pyo3::exceptions::{PyResourceWarning, PyTypeError};
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyDict, PyString, PyTuple};
use pyo3::{PyTraverseError, PyVisit};

use super::blob::Blob;
use super::connection_state::{self, Phase, SharedState, State, Thread};
use super::cursor::Cursor;
use super::transaction::{Autocommit, Ending, IsolationLevel};
use super::{backup, config};
use crate::adaptation::{bytes_of, given};
use crate::callback::Callback;
use crate::database::Engine;
use crate::error::{OperationalError, aside, misuse};
use crate::execution::prepare;
use crate::{arrow, extensions};

/// A connection to a database.
#[pyclass(module = "pleach", frozen, subclass)]
#[derive(Default)]
pub struct Connection {
    pub state: SharedState,
}

/// What calling a connection gives. As in `sqlite3`, it only shows that the text compiles.
#[pyclass(module = "pleach", frozen)]
struct Statement;

#[pymethods]
impl Connection {
    #[new]
    #[pyo3(signature = (*_args, **_kwargs))]
    fn new(_args: &Bound<'_, PyTuple>, _kwargs: Option<&Bound<'_, PyDict>>) -> Self {
        Connection::default()
    }

    #[pyo3(signature = (
        database, timeout = 5.0, detect_types = 0, isolation_level = IsolationLevel::default(), check_same_thread = true,
        factory = None, cached_statements = 128, uri = false, *, autocommit = Autocommit::Legacy,
    ))]
    #[allow(clippy::too_many_arguments, reason = "they are the standard module's")]
    fn __init__(
        slf: &Bound<'_, Self>,
        database: &Bound<'_, PyAny>,
        timeout: f64,
        detect_types: i32,
        #[pyo3(from_py_with = IsolationLevel::of)] isolation_level: IsolationLevel,
        #[pyo3(from_py_with = truth)] check_same_thread: bool,
        factory: Option<&Bound<'_, PyAny>>,
        cached_statements: i64,
        #[pyo3(from_py_with = truth)] uri: bool,
        #[pyo3(from_py_with = Autocommit::of)] autocommit: Autocommit,
    ) -> PyResult<()> {
        // `connect` has used the first. The cache of statements is bounded by its bytes.
        let _ = (factory, cached_statements);
        let (py, state) = (slf.py(), &slf.get().state);
        audit(py, ("sqlite3.connect", database))?;
        let earlier = mem::take(&mut *state.lock());
        drop(earlier);
        let database = connection_state::open(database, timeout, uri)?;
        database.configure(py, |it| autocommit.enter(&it.connection))?;
        let owner = check_same_thread.then(|| Thread::current(py)).transpose()?;
        let phase = Phase::Open(database);
        *state.lock() =
            State { phase, owner, detect_types, isolation_level, autocommit, ..State::default() };
        audit(py, ("sqlite3.connect/handle", slf))
    }

    /// Close the connection. What is not committed is rolled back.
    fn close(&self, py: Python<'_>) -> PyResult<()> {
        let access = match self.state.lock_for_thread(py)? {
            state if matches!(state.phase, Phase::Closed) => return Ok(()),
            state => state.access()?,
        };
        access.database.close(py, |connection| match access.autocommit {
            // Closing rolls back in any case, but this one is traced.
            Autocommit::Off => Ending::Rollback.run(connection),
            _ => Ok(()),
        })?;
        self.state.lock().phase = Phase::Closed;
        Ok(())
    }

    /// Commit the open transaction, if there is one.
    fn commit(&self, py: Python<'_>) -> PyResult<()> {
        self.end_transaction(py, Ending::Commit)
    }

    /// Roll back the open transaction, if there is one.
    fn rollback(&self, py: Python<'_>) -> PyResult<()> {
        self.end_transaction(py, Ending::Rollback)
    }

    fn __enter__<'py>(slf: Bound<'py, Self>) -> PyResult<Bound<'py, Self>> {
        slf.get().state.database_for_any_thread()?;
        Ok(slf)
    }

    /// Commit, or after an exception roll back. The connection stays open.
    #[pyo3(signature = (kind, _exception, _traceback, /))]
    fn __exit__(
        &self,
        kind: &Bound<'_, PyAny>,
        _exception: &Bound<'_, PyAny>,
        _traceback: &Bound<'_, PyAny>,
    ) -> PyResult<bool> {
        let py = kind.py();
        if !kind.is_none() {
            self.rollback(py)?;
        } else if let Err(failure) = self.commit(py) {
            // The transaction would otherwise keep its lock.
            self.rollback(py)
                .inspect_err(|second| second.set_context(py, Some(failure.clone_ref(py))))?;
            return Err(failure);
        }
        Ok(false)
    }

    /// Return a new cursor. `factory` is called with the connection, and must return a `Cursor`.
    #[pyo3(signature = (factory = None))]
    fn cursor<'py>(
        slf: &Bound<'py, Self>,
        #[pyo3(from_py_with = given)] factory: Option<Bound<'py, PyAny>>,
    ) -> PyResult<Bound<'py, Cursor>> {
        Cursor::of(slf, factory)
    }

    /// Run one statement on a new cursor, and return that.
    #[pyo3(signature = (sql, parameters = None, /))]
    fn execute<'py>(
        slf: &Bound<'py, Self>,
        sql: &str,
        #[pyo3(from_py_with = given)] parameters: Option<Bound<'py, PyAny>>,
    ) -> PyResult<Bound<'py, Cursor>> {
        Cursor::executing(slf, sql, parameters.as_ref())
    }

    /// Run one statement for each set of parameters, on a new cursor, and return that.
    #[pyo3(signature = (sql, parameters, /))]
    fn executemany<'py>(
        slf: &Bound<'py, Self>,
        sql: &str,
        parameters: &Bound<'py, PyAny>,
    ) -> PyResult<Bound<'py, Cursor>> {
        Cursor::executemany(Cursor::of(slf, None)?, sql, parameters)
    }

    /// Run the statements of a script on a new cursor, and return that.
    #[pyo3(signature = (sql_script, /))]
    fn executescript<'py>(
        slf: &Bound<'py, Self>,
        sql_script: &str,
    ) -> PyResult<Bound<'py, Cursor>> {
        Cursor::executescript(Cursor::of(slf, None)?, sql_script)
    }

    #[pyo3(signature = (sql = None, /))]
    fn __call__(&self, py: Python<'_>, sql: Option<&Bound<'_, PyAny>>) -> PyResult<Statement> {
        let database = self.state.database(py)?;
        let sql: &str =
            sql.ok_or_else(|| PyTypeError::new_err("the statement must be a str"))?.extract()?;
        database.run(py, |it| prepare(&it.connection, sql).map(|_| Statement))
    }

    /// Insert the rows of a data frame, or of any Arrow stream, and return their number.
    ///
    /// The table is created if it is missing, or with `replace` in any case. All rows are inserted or none:
    /// as part of the open transaction, or else in one of their own.
    #[pyo3(signature = (table, frame, *, replace = false))]
    fn insert_frame(&self, table: &str, frame: &Bound<'_, PyAny>, replace: bool) -> PyResult<u64> {
        let (py, existing) =
            (frame.py(), if replace { arrow::Existing::Replace } else { arrow::Existing::Append });
        let (database, stream) = (self.state.database(py)?, arrow::Stream::of(frame)?);
        database.run(py, |it| arrow::insert(&it.connection, table, stream, existing))
    }

    /// Define an SQL function of `narg` arguments, or with -1 of any number.
    #[pyo3(signature = (name, narg, func, *, deterministic = false))]
    fn create_function(
        &self,
        py: Python<'_>,
        name: &str,
        narg: i32,
        func: Option<Py<PyAny>>,
        #[pyo3(from_py_with = truth)] deterministic: bool,
    ) -> PyResult<()> {
        let flags = if deterministic {
            FunctionFlags::SQLITE_DETERMINISTIC
        } else {
            FunctionFlags::default()
        };
        self.check_argument_count(py, ("narg", narg), py.version_info() < (3, 14))?;
        self.register(py, func, |connection, function| match function {
            Some(function) => {
                connection.create_scalar_function(name, narg, flags, function.into_function())
            }
            None => connection.remove_function(name, narg),
        })
    }

    /// Define an aggregate function by a class with the methods `step` and `finalize`.
    fn create_aggregate(
        &self,
        py: Python<'_>,
        name: &str,
        n_arg: i32,
        aggregate_class: Option<Py<PyAny>>,
    ) -> PyResult<()> {
        self.check_argument_count(py, ("n_arg", n_arg), py.version_info() < (3, 14))?;
        self.register(py, aggregate_class, |connection, class| match class {
            Some(class) => {
                connection.create_aggregate_function(name, n_arg, FunctionFlags::default(), class)
            }
            None => connection.remove_function(name, n_arg),
        })
    }

    /// Define a window function by a class with the methods `step`, `inverse`, `value` and `finalize`.
    #[pyo3(signature = (name, num_params, aggregate_class, /))]
    fn create_window_function(
        &self,
        py: Python<'_>,
        name: &str,
        num_params: i32,
        aggregate_class: Option<Py<PyAny>>,
    ) -> PyResult<()> {
        self.check_argument_count(py, ("num_params", num_params), false)?;
        self.register(py, aggregate_class, |connection, class| match class {
            Some(class) => {
                connection.create_window_function(name, num_params, FunctionFlags::default(), class)
            }
            None => connection.remove_function(name, num_params),
        })
    }

    /// Define a collation by a function that compares two strings, or with None remove it.
    #[pyo3(signature = (name, callback, /))]
    fn create_collation(
        &self,
        py: Python<'_>,
        name: &str,
        callback: Option<Py<PyAny>>,
    ) -> PyResult<()> {
        if callback.as_ref().is_some_and(|it| !it.bind(py).is_callable()) {
            return Err(PyTypeError::new_err("parameter must be callable"));
        }
        self.register(py, callback, |connection, callback| match callback {
            Some(callback) => connection.create_collation_on_bytes(name, callback.into_collation()),
            None => connection.remove_collation(name),
        })
    }

    /// Have a function asked about each part of a statement that is compiled.
    fn set_authorizer(
        &self,
        py: Python<'_>,
        authorizer_callback: Option<Py<PyAny>>,
    ) -> PyResult<()> {
        self.register(py, authorizer_callback, |connection, it| {
            connection.raw_authorizer(it.map(Callback::into_authorizer))
        })
    }

    /// Have a function called for every `n` steps of a statement. A true result interrupts it.
    fn set_progress_handler(
        &self,
        py: Python<'_>,
        progress_handler: Option<Py<PyAny>>,
        n: i32,
    ) -> PyResult<()> {
        self.register(py, progress_handler, |connection, it| {
            connection.progress_handler(n, it.map(Callback::into_progress_handler))
        })
    }

    /// Have a function called with the text of each statement that is run.
    fn set_trace_callback(
        &self,
        py: Python<'_>,
        trace_callback: Option<Py<PyAny>>,
    ) -> PyResult<()> {
        self.register(py, trace_callback, |connection, it| {
            connection.trace_v2(TraceEventCodes::SQLITE_TRACE_STMT, it.map(Callback::into_trace))
        })
    }

    /// Stop the running statements. Any thread may call it.
    fn interrupt(&self) -> PyResult<()> {
        self.state.database_for_any_thread().map(|database| database.interrupt.interrupt())
    }

    /// Return one of the `SQLITE_LIMIT_` limits.
    #[pyo3(signature = (category, /))]
    fn getlimit(&self, py: Python<'_>, category: i32) -> PyResult<i32> {
        self.setlimit(py, category, -1)
    }

    /// Set one of the `SQLITE_LIMIT_` limits, unless `limit` is negative, and return the earlier one.
    #[pyo3(signature = (category, limit, /))]
    fn setlimit(&self, py: Python<'_>, category: i32, limit: i32) -> PyResult<i32> {
        self.state.database(py)?.configure(py, |Engine { connection, .. }| {
            let category =
                Limit::try_from(category).map_err(|_| misuse("'category' is out of bounds"))?;
            Ok(if limit < 0 {
                connection.limit(category)
            } else {
                connection.set_limit(category, limit)
            }?)
        })
    }

    /// Return whether one of the `SQLITE_DBCONFIG_` options is on.
    #[pyo3(signature = (op, /))]
    fn getconfig(&self, py: Python<'_>, op: i32) -> PyResult<bool> {
        self.state.database(py)?.configure(py, |it| config::get(it, op))
    }

    /// Turn one of the `SQLITE_DBCONFIG_` options on or off.
    #[pyo3(signature = (op, enable = true, /))]
    fn setconfig(
        &self,
        py: Python<'_>,
        op: i32,
        #[pyo3(from_py_with = truth)] enable: bool,
    ) -> PyResult<()> {
        self.state.database(py)?.run(py, |it| config::set(it, op, enable))
    }

    /// Allow or forbid `load_extension`, both the method and the SQL function.
    #[pyo3(signature = (enable, /))]
    fn enable_load_extension(
        slf: &Bound<'_, Self>,
        #[pyo3(from_py_with = truth)] enable: bool,
    ) -> PyResult<()> {
        audit(slf.py(), ("sqlite3.enable_load_extension", slf, enable))?;
        slf.get().state.database(slf.py())?.configure(slf.py(), |it| extensions::enable(it, enable))
    }

    /// Load an extension that was built for SQLite, from a shared library.
    #[pyo3(signature = (name, /, *, entrypoint = None))]
    fn load_extension(slf: &Bound<'_, Self>, name: &str, entrypoint: Option<&str>) -> PyResult<()> {
        audit(slf.py(), ("sqlite3.load_extension", slf, name))?;
        slf.get()
            .state
            .database(slf.py())?
            .run(slf.py(), |it| extensions::load(it, name, entrypoint))
    }

    /// Open the blob in one column of one row, to be read and written like a file.
    #[pyo3(signature = (table, column, rowid, /, *, readonly = false, name = "main"))]
    fn blobopen(
        slf: &Bound<'_, Self>,
        table: &str,
        column: &str,
        rowid: i64,
        #[pyo3(from_py_with = truth)] readonly: bool,
        name: &str,
    ) -> PyResult<Blob> {
        Blob::open(slf, |connection| {
            DetachedBlob::open(connection, name, table, column, rowid, readonly)
        })
    }

    /// Make the main database of `target` a copy of the database `name`, in steps of so many pages.
    #[pyo3(signature = (target, *, pages = -1, progress = None, name = "main", sleep = 0.25))]
    fn backup(
        &self,
        target: &Bound<'_, Self>,
        pages: i32,
        progress: Option<&Bound<'_, PyAny>>,
        name: &str,
        sleep: f64,
    ) -> PyResult<()> {
        backup::run(
            target.py(),
            (&self.state, name),
            &target.get().state,
            backup::Steps { pages, progress, sleep },
        )
    }

    /// Return the bytes of a database, in Pleach's format.
    #[pyo3(signature = (*, name = "main"))]
    fn serialize<'py>(&self, py: Python<'py>, name: &str) -> PyResult<Bound<'py, PyBytes>> {
        let image = self.state.database(py)?.run(py, |it| {
            Ok(match it.connection.serialize(name)? {
                Data::Owned(image) => Vec::from(image),
                Data::Shared(image) => image.to_vec(),
            })
        })?;
        Ok(PyBytes::new(py, &image))
    }

    /// Put a database in memory in the place of the one of this name, with what `serialize` has returned.
    #[pyo3(signature = (data, /, *, name = "main"))]
    fn deserialize(
        &self,
        py: Python<'_>,
        #[pyo3(from_py_with = bytes_of)] data: Bound<'_, PyBytes>,
        name: &str,
    ) -> PyResult<()> {
        let image = data.as_bytes();
        self.state
            .database(py)?
            .run(py, |it| Ok(it.connection.deserialize_slice(name, image, false)?))
    }

    /// Return an iterator over SQL that rebuilds the database, or its objects whose names are LIKE `filter`.
    #[pyo3(signature = (*, filter = None))]
    fn iterdump<'py>(slf: &Bound<'py, Self>, filter: Option<&str>) -> PyResult<Bound<'py, PyAny>> {
        slf.get().state.database_for_any_thread()?;
        slf.py().import("pleach.dump")?.call_method1("statements", (slf, filter))
    }

    #[getter]
    fn in_transaction(&self, py: Python<'_>) -> PyResult<bool> {
        self.state.database_for_any_thread()?.configure(py, |it| Ok(!it.connection.is_autocommit()))
    }

    #[getter]
    fn total_changes(&self, py: Python<'_>) -> PyResult<u64> {
        self.state.database_for_any_thread()?.configure(py, |it| Ok(it.connection.total_changes()))
    }

    #[getter]
    fn isolation_level(&self) -> PyResult<Option<&'static str>> {
        let state = self.state.lock();
        state.database().map(|_| state.isolation_level.name())
    }

    #[setter]
    fn set_isolation_level(&self, level: &Bound<'_, PyAny>) -> PyResult<()> {
        let parsed = IsolationLevel::of(level)?;
        self.state.lock().isolation_level = parsed;
        if level.is_none() { self.commit(level.py()) } else { Ok(()) }
    }

    #[getter]
    fn autocommit<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        self.state.access(py)?.autocommit.to_object(py)
    }

    #[setter]
    fn set_autocommit(&self, mode: &Bound<'_, PyAny>) -> PyResult<()> {
        let (py, mode) = (mode.py(), Autocommit::of(mode)?);
        self.state.database(py)?.run(py, |it| mode.enter(&it.connection))?;
        self.state.lock().autocommit = mode;
        Ok(())
    }

    #[getter]
    fn row_factory(&self, py: Python<'_>) -> Option<Py<PyAny>> {
        self.state.lock().row_factory.as_ref().map(|it| it.clone_ref(py))
    }

    #[setter]
    fn set_row_factory(&self, factory: Option<Py<PyAny>>) {
        let _earlier = mem::replace(&mut self.state.lock().row_factory, factory);
    }

    #[getter]
    fn text_factory(&self, py: Python<'_>) -> Py<PyAny> {
        let factory = self.state.lock().text_factory.as_ref().map(|it| it.clone_ref(py));
        factory.unwrap_or_else(|| py.get_type::<PyString>().into_any().unbind())
    }

    #[setter]
    fn set_text_factory(&self, factory: Bound<'_, PyAny>) {
        let factory = Some(factory).filter(|it| !it.is(it.py().get_type::<PyString>()));
        let _earlier =
            mem::replace(&mut self.state.lock().text_factory, factory.map(Bound::unbind));
    }

    #[getter(__text_signature__)]
    fn signature_of_call(&self) -> &'static str {
        "(sql, /)"
    }

    fn __traverse__(&self, visit: PyVisit<'_>) -> Result<(), PyTraverseError> {
        self.state.traverse(&visit)
    }

    fn __clear__(&self, py: Python<'_>) {
        self.abandon(py);
    }
}

impl Connection {
    fn end_transaction(&self, py: Python<'_>, ending: Ending) -> PyResult<()> {
        let access = self.state.access(py)?;
        // Pools call these all the time, and mostly there is nothing to end.
        if access.autocommit != Autocommit::Off && !self.in_transaction(py)? {
            return Ok(());
        }
        access.database.run(py, |it| access.autocommit.end(&it.connection, ending))
    }

    /// Gives the engine a callback, or with `None` takes one away.
    fn register(
        &self,
        py: Python<'_>,
        callable: Option<Py<PyAny>>,
        set: impl FnOnce(&pleach::Connection, Option<Callback>) -> pleach::Result<()> + Send,
    ) -> PyResult<()> {
        let database = self.state.database(py)?;
        let callback = callable.map(|callable| self.state.lock().callbacks.add(callable));
        database.configure(py, |it| Ok(set(&it.connection, callback)?))
    }

    /// Until Python 3.14, two of the methods that check this raise an `OperationalError`.
    fn check_argument_count(
        &self,
        py: Python<'_>,
        (name, count): (&str, i32),
        is_operational: bool,
    ) -> PyResult<()> {
        let most = self.getlimit(py, Limit::SQLITE_LIMIT_FUNCTION_ARG as i32)?;
        let message = format!("'{name}' must be between -1 and {most}, not {count}");
        match (-1..=most).contains(&count) {
            true => Ok(()),
            false if is_operational => Err(OperationalError::new_err(message)),
            false => Err(misuse(message)),
        }
    }

    /// Closes a connection that nothing refers to any more.
    fn abandon(&self, py: Python<'_>) {
        let state = mem::replace(
            &mut *self.state.lock(),
            State { phase: Phase::Closed, ..State::default() },
        );
        let Phase::Open(database) = &state.phase else { return };
        aside(py, || {
            let warned = match py.version_info() >= (3, 13) {
                true => {
                    PyErr::warn(py, &py.get_type::<PyResourceWarning>(), c"unclosed database", 1)
                }
                false => Ok(()),
            };
            if let Err(error) = database.close(py, |_| Ok(())).and(warned) {
                error.write_unraisable(py, None);
            }
        });
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        Python::try_attach(|py| self.abandon(py));
    }
}

/// Raises one of the standard module's audit events.
fn audit<'py>(py: Python<'py>, event: impl PyCallArgs<'py>) -> PyResult<()> {
    py.import("sys")?.call_method1("audit", event).map(drop)
}

/// The standard module takes any object for a flag.
fn truth(object: &Bound<'_, PyAny>) -> PyResult<bool> {
    object.is_truthy()
}
