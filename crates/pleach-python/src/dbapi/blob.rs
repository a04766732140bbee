//! `Blob`: one stored value, as a file and as a sequence of bytes.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};

use pleach::blob::DetachedBlob;
use pyo3::IntoPyObjectExt;
use pyo3::exceptions::{PyIndexError, PyOverflowError, PyTypeError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::slice::PySliceIndices;
use pyo3::types::{PyBytes, PyInt, PySlice};
use pyo3::{PyTraverseError, PyVisit};

use super::connection::Connection;
use crate::adaptation::bytes_of;
use crate::database::{Database, ShelfKey};
use crate::error::{aside, misuse};

const CLOSED: &str = "Cannot operate on a closed blob.";

/// An open blob. Its length cannot change.
#[pyclass(module = "pleach", frozen, mapping, weakref)]
pub struct Blob {
    connection: Py<Connection>,
    database: Arc<Database>,
    key: ShelfKey,
    length: usize,
    position: AtomicUsize,
    is_closed: AtomicBool,
}

enum Subscript {
    Index(usize),
    Slice(PySliceIndices),
}

#[pymethods]
impl Blob {
    /// Close the blob. Outside a transaction, this commits what has been written.
    fn close(&self, py: Python<'_>) -> PyResult<()> {
        self.connection.get().state.database(py)?;
        self.release(py)
    }

    /// Read so many bytes from the position on, or all that are left.
    #[pyo3(signature = (length = -1, /))]
    fn read<'py>(&self, py: Python<'py>, length: i64) -> PyResult<Bound<'py, PyBytes>> {
        let start = self.tell(py)?;
        let end = start + usize::try_from(length).unwrap_or(usize::MAX).min(self.length - start);
        let bytes = self.read_range(py, start..end)?;
        self.position.store(end, Relaxed);
        Ok(bytes)
    }

    /// Overwrite the bytes from the position on.
    #[pyo3(signature = (data, /))]
    fn write(
        &self,
        py: Python<'_>,
        #[pyo3(from_py_with = bytes_of)] data: Bound<'_, PyBytes>,
    ) -> PyResult<()> {
        let (start, data) = (self.tell(py)?, data.as_bytes());
        if data.len() > self.length - start {
            return Err(PyValueError::new_err("data longer than blob length"));
        }
        self.write_at(py, start, data)?;
        self.position.store(start + data.len(), Relaxed);
        Ok(())
    }

    /// Move the position, by `offset` from the start, from where it is, or from the end.
    #[pyo3(signature = (offset, origin = 0, /))]
    fn seek(&self, py: Python<'_>, offset: i32, origin: i32) -> PyResult<()> {
        let origins = [0, self.tell(py)?, self.length];
        let unknown =
            || PyValueError::new_err("'origin' should be os.SEEK_SET, os.SEEK_CUR, or os.SEEK_END");
        let origin =
            usize::try_from(origin).ok().and_then(|it| origins.get(it)).ok_or_else(unknown)?;
        let overflow = || PyOverflowError::new_err("seek offset results in overflow");
        let position =
            usize::try_from(offset.checked_add(*origin as i32).ok_or_else(overflow)?).ok();
        let outside = || PyValueError::new_err("offset out of blob range");
        self.position.store(position.filter(|it| *it <= self.length).ok_or_else(outside)?, Relaxed);
        Ok(())
    }

    /// Return the position.
    fn tell(&self, py: Python<'_>) -> PyResult<usize> {
        self.check(py).map(|()| self.position.load(Relaxed))
    }

    fn __enter__<'py>(slf: Bound<'py, Self>) -> PyResult<Bound<'py, Self>> {
        slf.get().check(slf.py()).map(|()| slf)
    }

    #[pyo3(signature = (kind, _exception, _traceback, /))]
    fn __exit__(
        &self,
        kind: &Bound<'_, PyAny>,
        _exception: &Bound<'_, PyAny>,
        _traceback: &Bound<'_, PyAny>,
    ) -> PyResult<bool> {
        self.check(kind.py())?;
        self.release(kind.py()).map(|()| false)
    }

    fn __len__(&self, py: Python<'_>) -> PyResult<usize> {
        self.check(py).map(|()| self.length)
    }

    fn __getitem__<'py>(&self, key: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>> {
        let py = key.py();
        match self.subscript(key)? {
            Subscript::Index(index) => {
                self.read_range(py, index..index + 1)?.as_bytes()[0].into_bound_py_any(py)
            }
            Subscript::Slice(slice) if slice.step == 1 => {
                Ok(self.read_range(py, span(&slice))?.into_any())
            }
            Subscript::Slice(slice) => {
                let bytes = self.read_range(py, span(&slice))?;
                let picked = places(&slice).map(|place| bytes.as_bytes()[place]);
                Ok(PyBytes::new(py, &picked.collect::<Vec<_>>()).into_any())
            }
        }
    }

    fn __setitem__(&self, key: &Bound<'_, PyAny>, value: &Bound<'_, PyAny>) -> PyResult<()> {
        let py = key.py();
        let slice = match self.subscript(key)? {
            Subscript::Index(index) => return self.write_at(py, index, &[byte_of(value)?]),
            Subscript::Slice(slice) => slice,
        };
        let (data, span) = (bytes_of(value)?, span(&slice));
        if data.as_bytes().len() != slice.slicelength {
            return Err(PyIndexError::new_err("Blob slice assignment is wrong size"));
        } else if slice.step == 1 {
            return self.write_at(py, span.start, data.as_bytes());
        }
        let mut bytes = self.read_range(py, span.clone())?.as_bytes().to_vec();
        places(&slice).zip(data.as_bytes()).for_each(|(place, byte)| bytes[place] = *byte);
        self.write_at(py, span.start, &bytes)
    }

    fn __delitem__(&self, key: &Bound<'_, PyAny>) -> PyResult<()> {
        let what = if let Subscript::Index(_) = self.subscript(key)? { "item" } else { "slice" };
        Err(PyTypeError::new_err(format!("Blob doesn't support {what} deletion")))
    }

    fn __traverse__(&self, visit: PyVisit<'_>) -> Result<(), PyTraverseError> {
        visit.call(&self.connection)
    }
}

impl Blob {
    pub fn open(
        connection: &Bound<'_, Connection>,
        open: impl FnOnce(&pleach::Connection) -> pleach::Result<DetachedBlob> + Send,
    ) -> PyResult<Blob> {
        let database = connection.get().state.database(connection.py())?;
        let (length, key) = database.run(connection.py(), |engine| {
            let blob = open(&engine.connection)?;
            Ok((blob.len(), engine.blobs.add(blob)))
        })?;
        let (position, is_closed) = Default::default();
        Ok(Blob {
            connection: connection.clone().unbind(),
            database,
            key,
            length,
            position,
            is_closed,
        })
    }

    fn check(&self, py: Python<'_>) -> PyResult<()> {
        self.connection.get().state.database(py)?;
        if self.is_closed.load(Relaxed) { Err(misuse(CLOSED)) } else { Ok(()) }
    }

    fn subscript(&self, key: &Bound<'_, PyAny>) -> PyResult<Subscript> {
        let length = self.__len__(key.py())? as isize;
        if let Ok(slice) = key.cast::<PySlice>() {
            return slice.indices(length).map(Subscript::Slice);
        }
        match key.extract::<isize>() {
            Ok(index) if (-length..length).contains(&index) => {
                Ok(Subscript::Index(index.rem_euclid(length) as usize))
            }
            Ok(_) => Err(PyIndexError::new_err("Blob index out of range")),
            Err(_) if key.is_instance_of::<PyInt>() => {
                Err(PyIndexError::new_err("cannot fit 'int' into an index-sized integer"))
            }
            Err(_) => Err(PyTypeError::new_err("Blob indices must be integers")),
        }
    }

    fn read_range<'py>(
        &self,
        py: Python<'py>,
        range: Range<usize>,
    ) -> PyResult<Bound<'py, PyBytes>> {
        PyBytes::new_with(py, range.len(), |bytes| {
            self.run(py, |blob, connection| blob.read_at_exact(connection, bytes, range.start))
        })
    }

    fn write_at(&self, py: Python<'_>, start: usize, bytes: &[u8]) -> PyResult<()> {
        self.run(py, |blob, connection| blob.write_at(connection, bytes, start))
    }

    fn run(
        &self,
        py: Python<'_>,
        work: impl FnOnce(&DetachedBlob, &pleach::Connection) -> pleach::Result<()> + Send,
    ) -> PyResult<()> {
        self.database.run(py, |engine| {
            let blob = engine.blobs.take(self.key).ok_or_else(|| misuse(CLOSED))?;
            let done = work(&blob, &engine.connection);
            engine.blobs.put_back(self.key, blob);
            Ok(done?)
        })
    }

    fn release(&self, py: Python<'_>) -> PyResult<()> {
        self.is_closed.store(true, Relaxed);
        self.database.run(py, |engine| {
            Ok(engine.blobs.take(self.key).map_or(Ok(()), |it| it.close(&engine.connection))?)
        })
    }
}

impl Drop for Blob {
    fn drop(&mut self) {
        if !self.is_closed.load(Relaxed) {
            Python::try_attach(|py| aside(py, || drop(self.release(py))));
        }
    }
}

/// The bytes from a slice's lowest place to its highest.
fn span(slice: &PySliceIndices) -> Range<usize> {
    let Some(steps) = slice.slicelength.checked_sub(1) else { return 0..0 };
    let last = slice.start + steps as isize * slice.step;
    slice.start.min(last) as usize..slice.start.max(last) as usize + 1
}

/// Where the items of a slice lie in its [`span`].
fn places(slice: &PySliceIndices) -> impl Iterator<Item = usize> {
    let first = slice.start - span(slice).start as isize;
    (0..slice.slicelength as isize).map(move |item| (first + item * slice.step) as usize)
}

fn byte_of(value: &Bound<'_, PyAny>) -> PyResult<u8> {
    value.extract().map_err(|error: PyErr| {
        match error.is_instance_of::<PyOverflowError>(value.py()) {
            true => PyValueError::new_err("byte must be in range(0, 256)"),
            false => error,
        }
    })
}
