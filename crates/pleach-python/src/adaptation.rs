//! Python objects as SQL values, through the adapters of PEP 246.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use pleach::types::ValueRef;
use pyo3::exceptions::{PyBufferError, PyOverflowError, PyTypeError};
use pyo3::intern;
use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;
use pyo3::types::{PyBool, PyBytes, PyDict, PyFloat, PyInt, PyMemoryView, PyString, PyTuple};

use crate::error::misuse;
use crate::values::Values;

/// By the pair of a type and a protocol.
static ADAPTERS: PyOnceLock<Py<PyDict>> = PyOnceLock::new();
/// Whether one of the types that SQL has itself has been given an adapter.
static ADAPTS_PLAIN_TYPES: AtomicBool = AtomicBool::new(false);

/// The protocol that an object's `__conform__` is asked for, when the object is a parameter.
#[pyclass(module = "pleach", frozen)]
pub struct PrepareProtocol;

#[pymethods]
impl PrepareProtocol {
    #[new]
    #[pyo3(signature = (*_args, **_kwargs))]
    fn new(_args: &Bound<'_, PyTuple>, _kwargs: Option<&Bound<'_, PyDict>>) -> Self {
        PrepareProtocol
    }
}

/// The value of an object that needs no adapter, if it is valid. No Python code runs.
#[inline(always)]
pub fn plain_value<'a>(object: Borrowed<'a, '_, PyAny>) -> Option<ValueRef<'a>> {
    if ADAPTS_PLAIN_TYPES.load(Relaxed) {
        None
    } else if object.is_exact_instance_of::<PyInt>() {
        object.extract().ok().map(ValueRef::Integer)
    } else if object.is_exact_instance_of::<PyString>() {
        object.extract::<&str>().ok().map(ValueRef::from)
    } else if let Ok(real) = object.cast_exact::<PyFloat>() {
        Some(ValueRef::Real(real.value()))
    } else if object.is_exact_instance_of::<PyBytes>() {
        object.extract().ok().map(ValueRef::Blob)
    } else if let Ok(truth) = object.cast_exact::<PyBool>() {
        Some(ValueRef::Integer(truth.is_true().into()))
    } else {
        object.is_none().then_some(ValueRef::Null)
    }
}

/// Adds the parameter of this number, from 1.
#[inline]
pub fn push_parameter(
    object: &Bound<'_, PyAny>,
    number: usize,
    values: &mut Values,
) -> PyResult<()> {
    if let Some(value) = plain_value(object.as_borrowed()) {
        return values.push(value);
    }
    let adapted = adapted(object, &object.py().get_type::<PrepareProtocol>())?;
    let object = adapted.as_ref().unwrap_or(object);
    if push_unadapted(object, values)? {
        return Ok(());
    }
    let name = object.get_type().fully_qualified_name()?;
    Err(misuse(format!("Error binding parameter {number}: type '{name}' is not supported")))
}

/// Adds `object` if SQL has its type or a base of that, and says whether it did.
pub fn push_unadapted(object: &Bound<'_, PyAny>, values: &mut Values) -> PyResult<bool> {
    if object.is_none() {
        values.push(ValueRef::Null)?;
    } else if object.is_instance_of::<PyInt>() {
        let too_large =
            |_| PyOverflowError::new_err("Python int too large to convert to SQLite INTEGER");
        values.push(ValueRef::Integer(object.extract().map_err(too_large)?))?;
    } else if let Ok(real) = object.cast::<PyFloat>() {
        values.push(ValueRef::Real(real.value()))?;
    } else if let Ok(text) = object.cast::<PyString>() {
        values.push(text.to_str()?.into())?;
    } else {
        match bytes_of(object) {
            Err(error) if error.is_instance_of::<PyTypeError>(object.py()) => return Ok(false),
            blob => values.push(ValueRef::Blob(blob?.as_bytes()))?,
        }
    }
    Ok(true)
}

/// The contents of a contiguous buffer. A mutable one is copied, so that it can be read without the GIL.
pub fn bytes_of<'py>(object: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyBytes>> {
    if let Ok(bytes) = object.cast::<PyBytes>() {
        return Ok(bytes.clone());
    }
    let view = PyMemoryView::from(object)?;
    if !view.getattr(intern!(object.py(), "c_contiguous"))?.is_truthy()? {
        return Err(PyBufferError::new_err("memoryview: underlying buffer is not C-contiguous"));
    }
    Ok(view.call_method0(intern!(object.py(), "tobytes"))?.cast_into()?)
}

/// Asks the registered adapter, the protocol and the object, in that order.
fn adapted<'py>(
    object: &Bound<'py, PyAny>,
    protocol: &Bound<'py, PyAny>,
) -> PyResult<Option<Bound<'py, PyAny>>> {
    let py = object.py();
    if let Some(adapter) = adapters(py).get_item((object.get_type(), protocol))? {
        return adapter.call1((object,)).map(Some);
    }
    let requests = [
        (protocol, intern!(py, "__adapt__"), object),
        (object, intern!(py, "__conform__"), protocol),
    ];
    for (owner, method, argument) in requests {
        let Some(method) = owner.getattr_opt(method)? else { continue };
        match method.call1((argument,)) {
            Ok(adapted) if adapted.is_none() => {}
            Err(error) if error.is_instance_of::<PyTypeError>(py) => {}
            adapted => return adapted.map(Some),
        }
    }
    Ok(None)
}

fn adapters(py: Python<'_>) -> &Bound<'_, PyDict> {
    ADAPTERS.get_or_init(py, || PyDict::new(py).unbind()).bind(py)
}

/// For an optional argument whose `None` is not the same as its absence.
pub fn given<'py>(object: &Bound<'py, PyAny>) -> PyResult<Option<Bound<'py, PyAny>>> {
    Ok(Some(object.clone()))
}

/// Adapt an object to a protocol. Without an adapter, return `alt` if it is given.
#[pyfunction]
#[pyo3(signature = (obj, proto = None, alt = None, /))]
fn adapt<'py>(
    obj: &Bound<'py, PyAny>,
    #[pyo3(from_py_with = given)] proto: Option<Bound<'py, PyAny>>,
    #[pyo3(from_py_with = given)] alt: Option<Bound<'py, PyAny>>,
) -> PyResult<Bound<'py, PyAny>> {
    let protocol = proto.unwrap_or_else(|| obj.py().get_type::<PrepareProtocol>().into_any());
    adapted(obj, &protocol)?.or(alt).ok_or_else(|| misuse("can't adapt"))
}

/// Have parameters of exactly this type replaced by what `adapter` makes of them.
#[pyfunction]
#[pyo3(signature = (r#type, adapter, /))]
fn register_adapter(r#type: &Bound<'_, PyAny>, adapter: &Bound<'_, PyAny>) -> PyResult<()> {
    let py = adapter.py();
    let plain_types = [
        py.get_type::<PyInt>(),
        py.get_type::<PyString>(),
        py.get_type::<PyFloat>(),
        py.get_type::<PyBytes>(),
        py.get_type::<PyBool>(),
        py.None().bind(py).get_type(),
    ];
    ADAPTS_PLAIN_TYPES.fetch_or(plain_types.iter().any(|it| it.is(r#type)), Relaxed);
    adapters(py).set_item((r#type, py.get_type::<PrepareProtocol>()), adapter)
}

pub fn add_to(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("adapters", adapters(module.py()))?;
    module.add_class::<PrepareProtocol>()?;
    module.add_function(wrap_pyfunction!(adapt, module)?)?;
    module.add_function(wrap_pyfunction!(register_adapter, module)?)
}
