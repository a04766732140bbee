//! Python callables that the engine calls: functions, collations and handlers.
//!
//! An exception in one goes no further than the callback, which gives the engine an answer that
//! stands for failure. Only `KeyboardInterrupt` reaches the caller of the statement.

pub mod functions;
pub mod handlers;

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Weak};

use pyo3::exceptions::PyKeyboardInterrupt;
use pyo3::prelude::*;
use pyo3::{PyTraverseError, PyVisit};

use crate::signals;

static SHOWS_TRACEBACKS: AtomicBool = AtomicBool::new(false);

#[derive(Clone)]
pub struct Callback(Arc<Py<PyAny>>);

/// The callbacks that a connection's engine holds, so that Python can collect a cycle through one.
#[derive(Default)]
pub struct Callbacks(Vec<Weak<Py<PyAny>>>);

impl Callback {
    /// Gives the callable to `call`, with the GIL. `None` if that raises, or if Python is shutting down.
    fn invoke<T>(&self, call: impl FnOnce(&Bound<'_, PyAny>) -> PyResult<T>) -> Option<T> {
        Python::try_attach(|py| call(self.0.bind(py)).map_err(|error| self.report(py, error)).ok())?
    }

    fn report(&self, py: Python<'_>, error: PyErr) {
        if error.is_instance_of::<PyKeyboardInterrupt>(py) {
            signals::stop_with(error);
        } else if SHOWS_TRACEBACKS.load(Relaxed) {
            error.write_unraisable(py, Some(self.0.bind(py)));
        }
    }
}

impl Callbacks {
    pub fn add(&mut self, callable: Py<PyAny>) -> Callback {
        let callable = Arc::new(callable);
        self.0.retain(|it| it.strong_count() > 0);
        self.0.push(Arc::downgrade(&callable));
        Callback(callable)
    }

    pub fn traverse(&self, visit: &PyVisit<'_>) -> Result<(), PyTraverseError> {
        self.0.iter().filter_map(Weak::upgrade).try_for_each(|callable| visit.call(&*callable))
    }
}

/// Have the exceptions of callbacks reported through `sys.unraisablehook`.
#[pyfunction]
#[pyo3(signature = (enable, /))]
fn enable_callback_tracebacks(enable: &Bound<'_, PyAny>) -> PyResult<()> {
    enable.is_truthy().map(|enable| SHOWS_TRACEBACKS.store(enable, Relaxed))
}

pub fn add_to(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(enable_callback_tracebacks, module)?)
}
