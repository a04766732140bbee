//! Scalar, aggregate and window functions.

use pleach::functions::{Aggregate, Context, WindowAggregate};
use pleach::types::Assign;
use pleach::{Result, ToSql, ffi, wording};
use pyo3::exceptions::{PyAttributeError, PyMemoryError, PyOverflowError};
use pyo3::intern;
use pyo3::prelude::*;
use pyo3::types::{PyString, PyTuple};

use super::Callback;
use crate::adaptation::push_unadapted;
use crate::decoding::tuple_of;
use crate::error::{aside, engine_error, misuse};
use crate::values::Values;

/// What a function has returned: one value, or none for NULL.
#[derive(Default)]
pub struct Returned(Values);

/// An instance of the application's aggregate class, for one group or one partition.
pub struct Instance {
    class: Callback,
    /// Absent once it is finalized.
    object: Option<Py<PyAny>>,
}

impl ToSql for Returned {
    fn to_sql(&self, slot: Assign<'_>) -> Result<()> {
        self.0.first().to_sql(slot)
    }
}

impl Returned {
    fn of(object: Bound<'_, PyAny>) -> PyResult<Returned> {
        let mut values = Values::default();
        if push_unadapted(&object, &mut values)? {
            return Ok(Returned(values));
        }
        let name = object.get_type().fully_qualified_name()?;
        Err(misuse(format!("User-defined functions cannot return '{name}' values to SQLite")))
    }
}

impl Callback {
    pub fn into_function(self) -> impl Fn(&mut Context<'_>) -> Result<Returned> + Send {
        move |context| {
            with_gil(|py| {
                let call = || Returned::of(self.0.bind(py).call1(arguments(py, context)?)?);
                call().map_err(|error| {
                    self.failure(py, error, "user-defined function raised exception")
                })
            })
        }
    }

    fn instantiate(&self) -> Result<Instance> {
        let message = "user-defined aggregate's '__init__' method raised error";
        let object =
            with_gil(|py| self.0.call0(py).map_err(|error| self.failure(py, error, message)))?;
        Ok(Instance { class: self.clone(), object: Some(object) })
    }

    /// Reports `error`, and gives what the statement fails with.
    fn failure(&self, py: Python<'_>, error: PyErr, message: &str) -> pleach::Error {
        let of_code = |code| engine_error(code, wording::text_of(code).to_string_lossy());
        let failure = if error.is_instance_of::<PyMemoryError>(py) {
            of_code(ffi::SQLITE_NOMEM)
        } else if error.is_instance_of::<PyOverflowError>(py) {
            of_code(ffi::SQLITE_TOOBIG)
        } else {
            engine_error(ffi::SQLITE_ERROR, message)
        };
        self.report(py, error);
        failure
    }
}

impl Instance {
    /// Gives the method of this name to `call`.
    fn with_method<'py, T>(
        &self,
        name: &Bound<'py, PyString>,
        call: impl FnOnce(Bound<'py, PyAny>) -> PyResult<T>,
    ) -> Result<T> {
        let py = name.py();
        let fail = |error, what| {
            self.class.failure(
                py,
                error,
                &format!("user-defined aggregate's '{name}' method {what}"),
            )
        };
        let object =
            self.object.as_ref().ok_or_else(|| PyAttributeError::new_err("it is finalized"));
        let method = object.and_then(|object| object.bind(py).getattr(name));
        call(method.map_err(|error| fail(error, "not defined"))?)
            .map_err(|error| fail(error, "raised error"))
    }

    fn take_row(&self, method: &Bound<'_, PyString>, context: &Context<'_>) -> Result<()> {
        self.with_method(method, |it| it.call1(arguments(it.py(), context)?).map(drop))
    }

    fn finalize(&mut self) -> Result<Returned> {
        with_gil(|py| {
            let result = self.with_method(intern!(py, "finalize"), |it| Returned::of(it.call0()?));
            self.object = None;
            result
        })
    }
}

/// As in SQLite, every instance is finalized: that of a window too, and that of a failed statement.
impl Drop for Instance {
    fn drop(&mut self) {
        if self.object.is_some() {
            // A statement is also dropped while an exception propagates.
            Python::try_attach(|py| aside(py, || drop(self.finalize())));
        }
    }
}

impl Aggregate<Instance, Returned> for Callback {
    fn init(&self, _: &mut Context<'_>) -> Result<Instance> {
        self.instantiate()
    }

    fn step(&self, context: &mut Context<'_>, instance: &mut Instance) -> Result<()> {
        with_gil(|py| instance.take_row(intern!(py, "step"), context))
    }

    fn finalize(&self, _: &mut Context<'_>, instance: Option<Instance>) -> Result<Returned> {
        instance.map_or(Ok(Returned::default()), |mut instance| instance.finalize())
    }
}

impl WindowAggregate<Instance, Returned> for Callback {
    fn value(&self, instance: Option<&mut Instance>) -> Result<Returned> {
        let value = |of: &Instance| {
            with_gil(|py| of.with_method(intern!(py, "value"), |it| Returned::of(it.call0()?)))
        };
        match instance {
            Some(instance) => value(instance),
            None => value(&self.instantiate()?),
        }
    }

    fn inverse(&self, context: &mut Context<'_>, instance: &mut Instance) -> Result<()> {
        with_gil(|py| instance.take_row(intern!(py, "inverse"), context))
    }
}

fn arguments<'py>(py: Python<'py>, context: &Context<'_>) -> PyResult<Bound<'py, PyTuple>> {
    tuple_of(py, (0..context.len()).map(|index| context.get_raw(index)))
}

fn with_gil<T>(work: impl FnOnce(Python<'_>) -> Result<T>) -> Result<T> {
    let shutting_down = || Err(engine_error(ffi::SQLITE_ABORT, "Python is shutting down"));
    Python::try_attach(work).unwrap_or_else(shutting_down)
}
