//! `Cursor`.

use std::mem;

use parking_lot::{Mutex, MutexGuard};
use pyo3::exceptions::{PyTypeError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::{PyCapsule, PyDict, PyList, PyTuple};
use pyo3::{PyTraverseError, PyVisit};

use super::connection::Connection;
use super::cursor_state::{Attributes, ResultSet, cloned};
use super::row::Row;
use super::transaction::{Autocommit, Ending};
use crate::adaptation::given;
use crate::arrow::{Export, Lookahead};
use crate::decoding::Columns;
use crate::error::misuse;
use crate::execution::{Request, check_length};

/// Runs statements, and gives their rows.
#[pyclass(module = "pleach", frozen, subclass, weakref)]
#[derive(Default)]
pub struct Cursor {
    /// No Python code runs while this is locked.
    attributes: Mutex<Attributes>,
    /// Locked for the whole of a call, whose callbacks may still read the attributes.
    result: Mutex<ResultSet>,
}

/// What makes the objects of a row.
struct Factories {
    row: Option<Py<PyAny>>,
    text: Option<Py<PyAny>>,
}

#[pymethods]
impl Cursor {
    #[new]
    #[pyo3(signature = (*_args, **_kwargs))]
    fn new(_args: &Bound<'_, PyTuple>, _kwargs: Option<&Bound<'_, PyDict>>) -> Self {
        Cursor::default()
    }

    #[pyo3(signature = (connection, /))]
    fn __init__(&self, connection: &Bound<'_, Connection>) -> PyResult<()> {
        self.result()?.clear();
        drop(connection.get().state.lock_for_thread(connection.py())?);
        let _earlier = mem::replace(&mut *self.attributes.lock(), Attributes::of(connection, None));
        Ok(())
    }

    /// Run one statement. The parameters are a sequence for `?`, or a dict for `:name`.
    #[pyo3(signature = (sql, parameters = None, /))]
    fn execute<'py>(
        slf: Bound<'py, Self>,
        sql: &str,
        #[pyo3(from_py_with = given)] parameters: Option<Bound<'py, PyAny>>,
    ) -> PyResult<Bound<'py, Self>> {
        let (py, cursor) = (slf.py(), slf.get());
        let access = cursor.connection_for_use(py)?.get().state.access(py)?;
        let mut result = cursor.result()?;
        let started = result.execute(py, &access, sql, parameters.as_ref());
        cursor.attributes.lock().note(started.as_ref().ok(), result.columns());
        drop(result);
        started.map(|_| slf)
    }

    /// Run one `INSERT`, `UPDATE` or `DELETE` for each set of parameters.
    #[pyo3(signature = (sql, seq_of_parameters, /))]
    pub fn executemany<'py>(
        slf: Bound<'py, Self>,
        sql: &str,
        seq_of_parameters: &Bound<'py, PyAny>,
    ) -> PyResult<Bound<'py, Self>> {
        let (py, cursor) = (slf.py(), slf.get());
        let access = cursor.connection_for_use(py)?.get().state.access(py)?;
        let mut result = cursor.result()?;
        result.clear();
        cursor.attributes.lock().note(None, None);
        let changes =
            Request::new(&access.database, sql, access.begin).execute_many(seq_of_parameters)?;
        cursor.attributes.lock().rowcount = changes;
        drop(result);
        Ok(slf)
    }

    /// Run the statements of a script. Under legacy transaction control, it first commits.
    #[pyo3(signature = (sql_script, /))]
    pub fn executescript<'py>(
        slf: Bound<'py, Self>,
        sql_script: &str,
    ) -> PyResult<Bound<'py, Self>> {
        let (py, cursor) = (slf.py(), slf.get());
        if sql_script.contains('\0') {
            return Err(PyValueError::new_err("embedded null character"));
        }
        let access = cursor.connection_for_use(py)?.get().state.access(py)?;
        drop(cursor.result()?);
        access.database.run(py, |engine| {
            check_length(&engine.connection, sql_script)?;
            if access.autocommit == Autocommit::Legacy {
                Ending::Commit.run(&engine.connection)?;
            }
            Ok(engine.connection.execute_batch(sql_script)?)
        })?;
        Ok(slf)
    }

    /// Return the next row, or None.
    fn fetchone<'py>(slf: &Bound<'py, Self>) -> PyResult<Option<Bound<'py, PyAny>>> {
        Cursor::fetch(slf, &slf.get().factories(slf.py())?)
    }

    /// Return a list of up to `size` more rows. The default is `arraysize`.
    #[pyo3(signature = (size = None))]
    fn fetchmany<'py>(slf: &Bound<'py, Self>, size: Option<i64>) -> PyResult<Bound<'py, PyList>> {
        let size = match size {
            None => slf.get().arraysize(),
            Some(..0) if slf.py().version_info() < (3, 14) => usize::MAX,
            Some(size) => count_of(size)?,
        };
        Cursor::fetch_list(slf, size)
    }

    /// Return a list of all the rows that are left.
    fn fetchall<'py>(slf: &Bound<'py, Self>) -> PyResult<Bound<'py, PyList>> {
        Cursor::fetch_list(slf, usize::MAX)
    }

    fn __iter__(slf: Bound<'_, Self>) -> Bound<'_, Self> {
        slf
    }

    fn __next__<'py>(slf: &Bound<'py, Self>) -> PyResult<Option<Bound<'py, PyAny>>> {
        Cursor::fetchone(slf)
    }

    /// Give the rows that are left as an Arrow C stream. The consumer casts them to any schema that it wants.
    #[pyo3(signature = (requested_schema = None))]
    fn __arrow_c_stream__<'py>(
        &self,
        py: Python<'py>,
        requested_schema: Option<&Bound<'py, PyAny>>,
    ) -> PyResult<Bound<'py, PyCapsule>> {
        let _ = requested_schema;
        self.export(py, Lookahead::Bounded)?.into_capsule(py)
    }

    /// Return the rows that are left as a `pyarrow.Table`.
    fn to_arrow<'py>(slf: &Bound<'py, Self>) -> PyResult<Bound<'py, PyAny>> {
        Cursor::collect_by(slf, "pyarrow", "table")
    }

    /// Return the rows that are left as a `polars.DataFrame`.
    fn to_polars<'py>(slf: &Bound<'py, Self>) -> PyResult<Bound<'py, PyAny>> {
        Cursor::collect_by(slf, "polars", "DataFrame")
    }

    /// Return the rows that are left as a `pandas.DataFrame`. The options are those of `pyarrow.Table.to_pandas`.
    #[pyo3(signature = (**options))]
    fn to_pandas<'py>(
        slf: &Bound<'py, Self>,
        options: Option<&Bound<'py, PyDict>>,
    ) -> PyResult<Bound<'py, PyAny>> {
        let all_options = PyDict::new(slf.py());
        all_options.set_item("date_as_object", false)?;
        options.into_iter().try_for_each(|options| all_options.update(options.as_mapping()))?;
        Cursor::to_arrow(slf)?.call_method("to_pandas", (), Some(&all_options))
    }

    /// Stop the statement, and refuse any further use.
    fn close(&self, py: Python<'_>) -> PyResult<()> {
        let mut result = self.result()?;
        let connection = self.attributes.lock().connection(py)?;
        drop(connection.get().state.lock_for_use(py)?);
        result.clear();
        self.attributes.lock().is_closed = true;
        Ok(())
    }

    /// Do nothing. PEP 249 asks for it.
    #[pyo3(signature = (sizes, /))]
    fn setinputsizes(&self, sizes: &Bound<'_, PyAny>) {
        let _ = sizes;
    }

    /// Do nothing. PEP 249 asks for it.
    #[pyo3(signature = (size, column = None, /))]
    fn setoutputsize(&self, size: &Bound<'_, PyAny>, column: Option<&Bound<'_, PyAny>>) {
        let _ = (size, column);
    }

    #[getter]
    fn connection(&self, py: Python<'_>) -> Option<Py<Connection>> {
        self.attributes.lock().connection(py).ok()
    }

    #[getter]
    fn description(&self, py: Python<'_>) -> PyResult<Option<Py<PyTuple>>> {
        if let Some(description) = &self.attributes.lock().description {
            return Ok(Some(description.clone_ref(py)));
        }
        let Some(columns) = self.columns() else { return Ok(None) };
        let description = columns.description(py)?.unbind();
        self.attributes.lock().description = Some(description.clone_ref(py));
        Ok(Some(description))
    }

    #[getter]
    fn rowcount(&self) -> i64 {
        self.attributes.lock().rowcount.map_or(-1, |count| count as i64)
    }

    #[getter]
    fn lastrowid(&self) -> Option<i64> {
        self.attributes.lock().lastrowid
    }

    #[getter]
    fn arraysize(&self) -> usize {
        self.attributes.lock().arraysize
    }

    #[setter]
    fn set_arraysize(&self, size: i64) -> PyResult<()> {
        count_of(size).map(|size| self.attributes.lock().arraysize = size)
    }

    #[getter]
    fn row_factory(&self, py: Python<'_>) -> Option<Py<PyAny>> {
        cloned(py, &self.attributes.lock().row_factory)
    }

    #[setter]
    fn set_row_factory(&self, factory: Option<Py<PyAny>>) {
        let _earlier = mem::replace(&mut self.attributes.lock().row_factory, factory);
    }

    fn __traverse__(&self, visit: PyVisit<'_>) -> Result<(), PyTraverseError> {
        let Some(attributes) = self.attributes.try_lock() else { return Ok(()) };
        visit.call(&attributes.connection)?;
        visit.call(&attributes.row_factory)
    }

    fn __clear__(&self) {
        let _earlier = mem::take(&mut *self.attributes.lock());
    }
}

impl Cursor {
    /// What `Connection.cursor` gives.
    pub fn of<'py>(
        connection: &Bound<'py, Connection>,
        factory: Option<Bound<'py, PyAny>>,
    ) -> PyResult<Bound<'py, Cursor>> {
        let py = connection.py();
        let row_factory = cloned(py, &connection.get().state.lock_for_use(py)?.row_factory);
        let Some(factory) = factory else {
            return Bound::new(
                py,
                Cursor {
                    attributes: Attributes::of(connection, row_factory).into(),
                    result: Mutex::default(),
                },
            );
        };
        let made = factory.call1((connection,))?;
        let Ok(cursor) = made.cast::<Cursor>() else {
            return Err(PyTypeError::new_err(format!(
                "factory must return a cursor, not {}",
                made.get_type().name()?
            )));
        };
        if row_factory.is_some() {
            cursor.get().set_row_factory(row_factory);
        }
        Ok(cursor.clone())
    }

    /// What `Connection.execute` gives. Nobody else can see the cursor yet, so it takes none of its locks.
    #[inline]
    pub fn executing<'py>(
        connection: &Bound<'py, Connection>,
        sql: &str,
        parameters: Option<&Bound<'py, PyAny>>,
    ) -> PyResult<Bound<'py, Cursor>> {
        let py = connection.py();
        let state = connection.get().state.lock_for_thread(py)?;
        let (access, row_factory) = (state.access()?, cloned(py, &state.row_factory));
        drop(state);
        let (mut attributes, mut result) =
            (Attributes::of(connection, row_factory), ResultSet::default());
        let started = result.execute(py, &access, sql, parameters)?;
        attributes.note(Some(&started), result.columns());
        Bound::new(py, Cursor { attributes: attributes.into(), result: result.into() })
    }

    pub fn columns(&self) -> Option<Columns> {
        self.attributes.lock().columns.clone()
    }

    #[inline]
    fn result(&self) -> PyResult<MutexGuard<'_, ResultSet>> {
        self.result.try_lock().ok_or_else(|| misuse("Recursive use of cursors not allowed."))
    }

    #[inline]
    fn connection_for_use(&self, py: Python<'_>) -> PyResult<Py<Connection>> {
        self.attributes.lock().connection_for_use(py)
    }

    /// Also checks that the cursor may be used.
    #[inline]
    fn factories(&self, py: Python<'_>) -> PyResult<Factories> {
        let attributes = self.attributes.lock();
        let (connection, row) =
            (attributes.connection_for_use(py)?, cloned(py, &attributes.row_factory));
        drop(attributes);
        let text = cloned(py, &connection.get().state.lock_for_use(py)?.text_factory);
        Ok(Factories { row, text })
    }

    #[inline]
    fn fetch<'py>(
        slf: &Bound<'py, Self>,
        factories: &Factories,
    ) -> PyResult<Option<Bound<'py, PyAny>>> {
        let (py, mut result) = (slf.py(), slf.get().result()?);
        let ResultSet { rows, decoder: Some(decoder), .. } = &mut *result else { return Ok(None) };
        let Some(row) = rows.next(py)? else { return Ok(None) };
        let values = decoder.tuple(py, row, factories.text.as_ref())?;
        Ok(Some(match &factories.row {
            None => values.into_any(),
            Some(factory) if factory.is(py.get_type::<Row>()) => {
                Bound::new(py, Row { columns: result.columns(), values: values.unbind() })?
                    .into_any()
            }
            Some(factory) => {
                drop(result);
                factory.bind(py).call1((slf, values))?
            }
        }))
    }

    fn fetch_list<'py>(slf: &Bound<'py, Self>, most: usize) -> PyResult<Bound<'py, PyList>> {
        let (factories, list) = (slf.get().factories(slf.py())?, PyList::empty(slf.py()));
        let rows = std::iter::from_fn(|| Cursor::fetch(slf, &factories).transpose());
        rows.take(most).try_for_each(|row| list.append(row?))?;
        Ok(list)
    }

    /// Some consumers ask twice, first for the schema alone. So every stream reads from one export.
    fn export(&self, py: Python<'_>, lookahead: Lookahead) -> PyResult<Export> {
        let connection = self.connection_for_use(py)?;
        drop(connection.get().state.lock_for_use(py)?);
        let mut result = self.result()?;
        let export = match result.export.take() {
            Some(export) => export,
            None => {
                let columns = result
                    .columns()
                    .ok_or_else(|| misuse("the cursor's last statement has no result"))?;
                Export::new(py, mem::take(&mut result.rows), &columns, lookahead)?
            }
        };
        Ok(result.export.insert(export).held_open_by(connection.into_any()))
    }

    /// Has a library make a table of all the rows. Since that takes their memory anyway, all decide the types.
    fn collect_by<'py>(
        slf: &Bound<'py, Self>,
        library: &str,
        function: &str,
    ) -> PyResult<Bound<'py, PyAny>> {
        let collect = slf.py().import(library)?.getattr(function)?;
        slf.get().export(slf.py(), Lookahead::All)?;
        collect.call1((slf,))
    }
}

fn count_of(size: i64) -> PyResult<usize> {
    size.try_into().map_err(|_| PyValueError::new_err("the number of rows must not be negative"))
}
