//! `Row`: a tuple whose values can also be found by the names of their columns.

use pyo3::exceptions::PyIndexError;
use pyo3::prelude::*;
use pyo3::types::{PyInt, PyIterator, PySlice, PyString, PyTuple};
use pyo3::{PyTraverseError, PyVisit};

use super::cursor::Cursor;
use crate::decoding::Columns;

/// A row factory, and what it makes: a sequence that also takes a column's name, in any ASCII case.
#[pyclass(module = "pleach", frozen, subclass, sequence)]
pub struct Row {
    pub columns: Option<Columns>,
    pub values: Py<PyTuple>,
}

#[pymethods]
impl Row {
    #[new]
    #[pyo3(signature = (cursor, data, /))]
    fn new(cursor: &Bound<'_, Cursor>, data: Py<PyTuple>) -> Row {
        Row { columns: cursor.get().columns(), values: data }
    }

    /// Return the names of the columns.
    fn keys(&self) -> Vec<&str> {
        self.names().collect()
    }

    fn __len__(&self, py: Python<'_>) -> usize {
        self.values.bind(py).len()
    }

    fn __iter__<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyIterator>> {
        self.values.bind(py).try_iter()
    }

    fn __getitem__<'py>(&self, key: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>> {
        let values = self.values.bind(key.py());
        if let Ok(name) = key.cast::<PyString>() {
            let position = name
                .to_str()
                .ok()
                .and_then(|name| self.names().position(|it| it.eq_ignore_ascii_case(name)));
            values.get_item(position.ok_or_else(|| PyIndexError::new_err("No item with that key"))?)
        } else if key.is_instance_of::<PyInt>()
            || key.is_instance_of::<PySlice>()
            || key.hasattr("__index__")?
        {
            values.as_any().get_item(key)
        } else {
            Err(PyIndexError::new_err("Index must be int or string"))
        }
    }

    fn __eq__(&self, other: &Bound<'_, Row>) -> PyResult<bool> {
        let (py, other) = (other.py(), other.get());
        Ok(self.names().eq(other.names()) && self.values.bind(py).eq(&other.values)?)
    }

    fn __hash__(&self, py: Python<'_>) -> PyResult<isize> {
        self.values.bind(py).hash()
    }

    fn __traverse__(&self, visit: PyVisit<'_>) -> Result<(), PyTraverseError> {
        visit.call(&self.values)
    }
}

impl Row {
    fn names(&self) -> impl Iterator<Item = &str> {
        self.columns.iter().flat_map(Columns::names)
    }
}
