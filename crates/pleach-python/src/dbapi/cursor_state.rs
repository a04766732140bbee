//! What a `Cursor` holds: its attributes, and the result of its last statement.

use pyo3::prelude::*;
use pyo3::types::PyTuple;

use super::connection::Connection;
use super::connection_state::Access;
use crate::arrow::Export;
use crate::decoding::{Columns, RowDecoder};
use crate::error::misuse;
use crate::execution::{Request, Rows, Started};

pub struct Attributes {
    /// Absent until `__init__` has run.
    pub connection: Option<Py<Connection>>,
    pub is_closed: bool,
    pub row_factory: Option<Py<PyAny>>,
    pub arraysize: usize,
    pub rowcount: Option<u64>,
    pub lastrowid: Option<i64>,
    pub columns: Option<Columns>,
    /// Made from the columns when it is first asked for.
    pub description: Option<Py<PyTuple>>,
}

#[derive(Default)]
pub struct ResultSet {
    pub rows: Rows,
    pub decoder: Option<RowDecoder>,
    /// It has the rows, once they have been asked for as an Arrow stream.
    pub export: Option<Export>,
}

impl Default for Attributes {
    #[inline]
    fn default() -> Attributes {
        Attributes {
            connection: None,
            is_closed: false,
            row_factory: None,
            arraysize: 1,
            rowcount: None,
            lastrowid: None,
            columns: None,
            description: None,
        }
    }
}

impl Attributes {
    #[inline]
    pub fn of(connection: &Bound<'_, Connection>, row_factory: Option<Py<PyAny>>) -> Attributes {
        Attributes {
            connection: Some(connection.clone().unbind()),
            row_factory,
            ..Attributes::default()
        }
    }

    #[inline]
    pub fn connection(&self, py: Python<'_>) -> PyResult<Py<Connection>> {
        cloned(py, &self.connection).ok_or_else(|| misuse("Base Cursor.__init__ not called."))
    }

    #[inline]
    pub fn connection_for_use(&self, py: Python<'_>) -> PyResult<Py<Connection>> {
        if self.is_closed {
            Err(misuse("Cannot operate on a closed cursor."))
        } else {
            self.connection(py)
        }
    }

    /// Records how a statement has started, or that it has not.
    #[inline]
    pub fn note(&mut self, started: Option<&Started>, columns: Option<Columns>) {
        self.rowcount = started.and_then(|it| it.changes);
        self.lastrowid = started.map(|it| it.last_rowid).or(self.lastrowid);
        (self.columns, self.description) = (columns, None);
    }
}

impl ResultSet {
    #[inline]
    pub fn execute(
        &mut self,
        py: Python<'_>,
        access: &Access,
        sql: &str,
        parameters: Option<&Bound<'_, PyAny>>,
    ) -> PyResult<Started> {
        self.clear();
        let mut started = Request::new(&access.database, sql, access.begin).execute(
            py,
            parameters,
            &mut self.rows,
        )?;
        if let Some(described) = started.columns.take() {
            self.decoder = Some(RowDecoder::new(
                py,
                Columns { described, detect_types: access.detect_types },
            )?);
        }
        Ok(started)
    }

    #[inline]
    pub fn columns(&self) -> Option<Columns> {
        self.decoder.as_ref().map(|decoder| decoder.columns.clone())
    }

    #[inline]
    pub fn clear(&mut self) {
        self.rows.clear();
        (self.decoder, self.export) = (None, None);
    }
}

#[inline]
pub fn cloned<T>(py: Python<'_>, object: &Option<Py<T>>) -> Option<Py<T>> {
    object.as_ref().map(|it| it.clone_ref(py))
}
