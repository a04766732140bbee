//! Takes batches from another library's Arrow C stream.
//!
//! `arrow-array` has such a reader, but it refuses a column of Polars' that holds only nulls.

#![allow(unsafe_code)]

use std::ffi::{CStr, c_int, c_void};

use arrow_array::StructArray;
use arrow_array::ffi::{FFI_ArrowArray, FFI_ArrowSchema, from_ffi_and_data_type};
use arrow_array::ffi_stream::FFI_ArrowArrayStream;
use arrow_schema::{DataType, Fields};
use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use pyo3::types::{IntoPyDict, PyCapsule};

use super::CAPSULE_NAME;
use crate::error::{DataError, NotSupportedError};

const NULL_FORMAT: &str = "n";

pub struct Stream {
    stream: FFI_ArrowArrayStream,
    schema: FFI_ArrowSchema,
    pub fields: Fields,
}

/// The start of the specification's `struct ArrowArray`.
#[repr(C)]
struct ArrayHead {
    length: i64,
    null_count: i64,
    offset: i64,
    n_buffers: i64,
    n_children: i64,
    buffers: *mut *const c_void,
    children: *mut *mut ArrayHead,
}

impl Stream {
    pub fn of(frame: &Bound<'_, PyAny>) -> PyResult<Stream> {
        let name = frame.get_type().name()?;
        let frame = with_named_index(frame)?;
        let Some(export) = frame.getattr_opt("__arrow_c_stream__")? else {
            return Err(PyTypeError::new_err(format!(
                "a data frame has the method __arrow_c_stream__, which {name} lacks"
            )));
        };
        let capsule = export.call0()?.cast_into::<PyCapsule>()?;
        let pointer = capsule.pointer_checked(Some(CAPSULE_NAME))?;
        // SAFETY: a capsule of this name points to an `ArrowArrayStream`, which its receiver may move out.
        let mut stream = unsafe { FFI_ArrowArrayStream::from_raw(pointer.as_ptr().cast()) };
        let get_schema = stream
            .release()
            .and(stream.get_schema())
            .ok_or_else(|| unreadable("its stream is used up"))?;
        let mut schema = FFI_ArrowSchema::empty();
        // SAFETY: the stream is not released, and the callback is its own.
        let status = unsafe { get_schema(&raw mut stream, &raw mut schema) };
        check(&mut stream, status)?;
        match DataType::try_from(&schema) {
            Ok(DataType::Struct(fields)) => Ok(Stream { stream, schema, fields }),
            Ok(_) => Err(PyTypeError::new_err(format!("this {name} is not a table"))),
            Err(error) => Err(NotSupportedError::new_err(format!(
                "a column's type is not supported: {error}"
            ))),
        }
    }

    /// An array with a child for each field, or `None` after the last.
    pub fn next_batch(&mut self) -> PyResult<Option<StructArray>> {
        let get_next =
            self.stream.get_next().ok_or_else(|| unreadable("its stream gives no batches"))?;
        let mut array = FFI_ArrowArray::empty();
        // SAFETY: the stream is not released, and the callback is its own.
        let status = unsafe { get_next(&raw mut self.stream, &raw mut array) };
        check(&mut self.stream, status)?;
        if array.is_released() {
            return Ok(None);
        }
        // SAFETY: a stream's arrays are valid and have its schema, and this one is ours now.
        let data = unsafe {
            forget_buffers_of_nulls(&self.schema, (&raw mut array).cast());
            from_ffi_and_data_type(array, DataType::Struct(self.fields.clone()))
        };
        Ok(Some(data.map_err(unreadable)?.into()))
    }
}

/// pandas leaves an index of evenly spaced integers out of its stream, even if that was a column such as `id`.
fn with_named_index<'py>(frame: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>> {
    let py = frame.py();
    let pandas = py.import("sys")?.getattr("modules")?.call_method1("get", ("pandas",))?;
    if pandas.is_none()
        || !frame.is_instance(&pandas.getattr("DataFrame")?)?
        || frame.getattr("index")?.getattr("name")?.is_none()
    {
        return Ok(frame.clone());
    }
    let options = [("preserve_index", true)].into_py_dict(py)?;
    py.import("pyarrow")?.getattr("Table")?.call_method("from_pandas", (frame,), Some(&options))
}

/// An array of the type Null has no buffers, but Polars counts one.
///
/// # Safety
/// `array` points to a valid array of this schema, which nothing else uses.
unsafe fn forget_buffers_of_nulls(schema: &FFI_ArrowSchema, array: *mut ArrayHead) {
    // SAFETY: by the caller's promise, which then holds for each child too.
    unsafe {
        if schema.format() == NULL_FORMAT {
            (*array).n_buffers = 0;
        }
        for (child, place) in schema.children().zip(0..(*array).n_children as usize) {
            forget_buffers_of_nulls(child, *(*array).children.add(place));
        }
    }
}

fn check(stream: &mut FFI_ArrowArrayStream, status: c_int) -> PyResult<()> {
    if status == 0 {
        return Ok(());
    }
    // SAFETY: the last call on the stream has failed, so it gives null or a text that lasts until the next.
    let message = stream.get_last_error().and_then(|last_error| unsafe {
        let message = last_error(stream);
        (!message.is_null()).then(|| CStr::from_ptr(message).to_string_lossy().into_owned())
    });
    Err(unreadable(message.unwrap_or_else(|| format!("error {status}"))))
}

fn unreadable(reason: impl std::fmt::Display) -> PyErr {
    DataError::new_err(format!("the frame cannot be read: {reason}"))
}
