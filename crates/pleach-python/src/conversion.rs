//! `pleach.convert`: lends Python's own SQLite to `pleach-convert`, which does the work.

use std::io;
use std::ops::ControlFlow;
use std::path::PathBuf;
use std::sync::Arc;

use pleach::types::ValueRef;
use pleach::{RowBuffer, ffi, wording};
use pleach_convert::{Error, Missing, Monitor, Progress, SqlConnection, SqlError, Sqlite};
use pyo3::exceptions::PyFileExistsError;
use pyo3::prelude::*;
use pyo3::types::{PyByteArray, PyBytes, PyCFunction, PyFloat, PyInt, PyList, PyTuple};

use crate::database::without_gil;
use crate::decoding::tuple_of;
use crate::error::{DatabaseError, OperationalError};
use crate::signals;

/// The class `StandardConnection` of `pleach._conversion`.
struct StandardSqlite(Py<PyAny>);

/// An instance of that class.
struct StandardConnection(Py<PyAny>);

/// A function that is called with each step, the work done and all the work.
struct ProgressFunction(Py<PyAny>);

/// The fields of `pleach.Conversion`.
type ReportFields = (String, usize, u64, Vec<String>, Vec<String>);

impl Sqlite for StandardSqlite {
    fn open(&self, uri: &str) -> Result<Box<dyn SqlConnection + '_>, SqlError> {
        let connection = with_gil(|py| {
            let is_stopped = PyCFunction::new_closure(py, None, None, |_, _| signals::check_now())?;
            self.0.call1(py, (uri, is_stopped))
        })?;
        Ok(Box::new(StandardConnection(connection)))
    }
}

impl SqlConnection for StandardConnection {
    fn execute(&self, sql: &str) -> Result<(), SqlError> {
        with_gil(|py| self.0.call_method1(py, "run", (sql,)).map(drop))
    }

    fn query(
        &self,
        sql: &str,
        receive: &mut dyn FnMut(&RowBuffer) -> ControlFlow<()>,
    ) -> Result<(), SqlError> {
        let (cursor, width): (Py<PyAny>, usize) =
            with_gil(|py| self.0.call_method1(py, "query", (sql,))?.extract(py))?;
        let mut batch = RowBuffer::new(width);
        loop {
            batch.clear();
            with_gil(|py| fill(&mut batch, cursor.bind(py)))??;
            if batch.is_empty() || receive(&batch).is_break() {
                return with_gil(|py| cursor.call_method0(py, "close").map(drop));
            }
        }
    }

    fn execute_each(&self, sql: &str, rows: &RowBuffer) -> Result<(), SqlError> {
        with_gil(|py| {
            let (tuples, mut values) = (PyList::empty(py), Vec::new());
            for row in rows.rows() {
                values.extend(row);
                tuples.append(tuple_of(py, values.drain(..))?)?;
            }
            self.0.call_method1(py, "run_each", (sql, tuples)).map(drop)
        })
    }

    fn define(&self, missing: Missing<'_>) -> Result<(), SqlError> {
        let (method, name) = match missing {
            Missing::Collation(name) => ("define_collation", name),
            Missing::Function(name) => ("define_function", name),
        };
        with_gil(|py| self.0.call_method1(py, method, (name,)).map(drop))
    }
}

impl Drop for StandardConnection {
    fn drop(&mut self) {
        with_gil(|py| self.0.call_method0(py, "close").map(drop)).ok();
    }
}

impl Monitor for ProgressFunction {
    fn show(&self, Progress { step, done, total }: Progress<'_>) {
        Python::try_attach(|py| {
            self.0.call1(py, (step, done, total)).map(drop).map_err(signals::stop_with)
        });
    }

    fn is_cancelled(&self) -> bool {
        signals::check_now()
    }
}

/// Takes rows from a cursor that gives text as `bytearray`, until the batch is full.
fn fill(batch: &mut RowBuffer, cursor: &Bound<'_, PyAny>) -> PyResult<pleach::Result<()>> {
    let (mut fields, mut texts) = (Vec::new(), Vec::new());
    for row in cursor.try_iter()? {
        fields.clear();
        fields.extend(row?.cast_into::<PyTuple>()?.iter());
        texts.clear();
        texts.extend(
            fields.iter().map(|it| it.cast_exact::<PyByteArray>().ok().map(|text| text.to_vec())),
        );
        let values = fields.iter().zip(&texts).map(|(field, text)| match text {
            Some(text) => ValueRef::Text(text),
            None if let Ok(integer) = field.cast_exact::<PyInt>() => {
                ValueRef::Integer(integer.extract().unwrap_or_default())
            }
            None if let Ok(real) = field.cast_exact::<PyFloat>() => ValueRef::Real(real.value()),
            None if let Ok(blob) = field.cast_exact::<PyBytes>() => ValueRef::Blob(blob.as_bytes()),
            None => ValueRef::Null,
        });
        let pushed = batch.push(values);
        if pushed.is_err() || batch.is_full() {
            return Ok(pushed);
        }
    }
    Ok(Ok(()))
}

/// An exception that is not SQLite's stops the conversion, and is then raised.
fn with_gil<T>(work: impl FnOnce(Python<'_>) -> PyResult<T>) -> Result<T, SqlError> {
    let stopped = || SqlError { code: ffi::SQLITE_INTERRUPT, message: "interrupted".to_owned() };
    let failure = |py: Python<'_>, error: PyErr| {
        let base = py.import("_sqlite3").and_then(|it| it.getattr("Error"));
        if !base.is_ok_and(|base| error.is_instance(py, &base)) {
            signals::stop_with(error);
            return stopped();
        }
        let message = error.value(py).to_string();
        let code = error.value(py).getattr("sqlite_errorcode").and_then(|it| it.extract());
        // Before Python 3.11 only the message tells.
        let by_message = || {
            (0..=ffi::SQLITE_NOTADB)
                .find(|it| message.as_bytes() == wording::text_of(*it).to_bytes())
        };
        SqlError { code: code.ok().or_else(by_message).unwrap_or(ffi::SQLITE_ERROR), message }
    };
    Python::try_attach(|py| work(py).map_err(|error| failure(py, error)))
        .unwrap_or_else(|| Err(stopped()))
}

fn exception(error: &Error) -> PyErr {
    let message = error.to_string();
    match error {
        Error::Exists(_) => PyFileExistsError::new_err(message),
        Error::Io { source, .. } => io::Error::new(source.kind(), message).into(),
        Error::Empty(_) | Error::Damaged(_) | Error::Mismatch { .. } => {
            DatabaseError::new_err(message)
        }
        Error::Sql { source, .. } if source.code == ffi::SQLITE_NOTADB => {
            DatabaseError::new_err(message)
        }
        _ => OperationalError::new_err(message),
    }
}

#[pyfunction]
pub fn _convert(
    py: Python<'_>,
    from: PathBuf,
    to: PathBuf,
    sqlite: Py<PyAny>,
    progress: Py<PyAny>,
) -> PyResult<ReportFields> {
    let (sqlite, monitor) = (StandardSqlite(sqlite), Arc::new(ProgressFunction(progress)));
    let report = without_gil(py, || {
        Ok(pleach_convert::convert(&from, &to, &sqlite, monitor).map_err(|it| exception(&it))?)
    })?;
    Ok((report.format.to_string(), report.tables, report.rows, report.left_out, report.notes))
}
