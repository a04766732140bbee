//! The exceptions of PEP 249, and how a failure of the engine becomes one.

use pleach::{ErrorCode, ffi, wording};
use pyo3::create_exception;
use pyo3::exceptions::{PyException, PyMemoryError};
use pyo3::prelude::*;
use pyo3::types::PyType;

create_exception!(pleach, Warning, PyException, "Never raised by Pleach itself.");
create_exception!(pleach, Error, PyException, "The base of the module's exceptions.");
create_exception!(pleach, InterfaceError, Error, "The engine was called in a way that it forbids.");
create_exception!(pleach, DatabaseError, Error, "An error of the database, such as damage.");
create_exception!(pleach, DataError, DatabaseError, "A value is too large, or cannot be stored.");
create_exception!(pleach, OperationalError, DatabaseError, "A statement could not be run.");
create_exception!(pleach, IntegrityError, DatabaseError, "A constraint was broken.");
create_exception!(pleach, InternalError, DatabaseError, "A bug in Pleach.");
create_exception!(pleach, ProgrammingError, DatabaseError, "The interface was used wrongly.");
create_exception!(pleach, NotSupportedError, DatabaseError, "Pleach lacks the feature.");

pub type Result<T = ()> = std::result::Result<T, Failure>;

/// Why work that runs without the GIL has failed. It becomes an exception once the GIL is back.
#[derive(Debug)]
pub enum Failure {
    Engine(Box<pleach::Error>),
    Python(PyErr),
}

impl From<pleach::Error> for Failure {
    fn from(error: pleach::Error) -> Failure {
        Failure::Engine(Box::new(error))
    }
}

impl From<PyErr> for Failure {
    fn from(error: PyErr) -> Failure {
        Failure::Python(error)
    }
}

impl Failure {
    #[cold]
    pub fn into_exception(self, py: Python<'_>) -> PyErr {
        match self {
            Failure::Engine(error) => exception(py, &error).unwrap_or_else(|other| other),
            Failure::Python(error) => error,
        }
    }
}

/// An error for a callback to give to the engine, or one that the engine would have given.
pub fn engine_error(code: i32, message: impl Into<String>) -> pleach::Error {
    pleach::Error::SqliteFailure(ffi::Error::new(code), Some(message.into()))
}

pub fn misuse(message: impl Into<String>) -> PyErr {
    ProgrammingError::new_err(message.into())
}

/// Runs `work` in a destructor, which must not disturb an exception that is propagating.
pub fn aside(py: Python<'_>, work: impl FnOnce()) {
    let propagating = PyErr::take(py);
    work();
    propagating.into_iter().for_each(|exception| exception.restore(py));
}

/// The exception has SQLite's words, which programs match on. Pleach's fuller message is its note.
fn exception(py: Python<'_>, error: &pleach::Error) -> PyResult<PyErr> {
    let (code, full_message) = (wording::code_of(error), error.to_string());
    let message = wording::message_of(code, &full_message);
    let exception = class_of(py, ffi::Error::new(code).code).call1((message,))?;
    exception.setattr("sqlite_errorcode", code)?;
    let name = py.import("pleach._constants")?.call_method1("_name_of_result", (code,))?;
    exception.setattr("sqlite_errorname", name)?;
    if message != full_message {
        exception.setattr("__notes__", [&full_message])?;
    }
    Ok(PyErr::from_value(exception))
}

fn class_of(py: Python<'_>, code: ErrorCode) -> Bound<'_, PyType> {
    use ErrorCode::*;
    match code {
        OutOfMemory => py.get_type::<PyMemoryError>(),
        InternalMalfunction | NotFound => py.get_type::<InternalError>(),
        TooBig => py.get_type::<DataError>(),
        ConstraintViolation | TypeMismatch => py.get_type::<IntegrityError>(),
        ApiMisuse | ParameterOutOfRange => py.get_type::<InterfaceError>(),
        DatabaseCorrupt | NotADatabase | AuthorizationForStatementDenied => {
            py.get_type::<DatabaseError>()
        }
        _ => py.get_type::<OperationalError>(),
    }
}

/// Each class is an attribute of the module, and of a connection.
pub fn classes(py: Python<'_>) -> [Bound<'_, PyType>; 10] {
    [
        py.get_type::<Warning>(),
        py.get_type::<Error>(),
        py.get_type::<InterfaceError>(),
        py.get_type::<DatabaseError>(),
        py.get_type::<DataError>(),
        py.get_type::<OperationalError>(),
        py.get_type::<IntegrityError>(),
        py.get_type::<InternalError>(),
        py.get_type::<ProgrammingError>(),
        py.get_type::<NotSupportedError>(),
    ]
}

pub fn add_to(module: &Bound<'_, PyModule>) -> PyResult<()> {
    classes(module.py()).iter().try_for_each(|class| module.add(class.name()?, class))
}
