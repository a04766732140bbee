//! When a connection begins and ends transactions by itself: `autocommit` and `isolation_level`.

use pleach::Connection;
use pyo3::IntoPyObjectExt;
use pyo3::exceptions::{PyTypeError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::{PyBool, PyInt, PyString};

use crate::error::Result;
use crate::execution::control;

pub const LEGACY: i32 = -1;

const BEGIN: &str = "BEGIN ";
const BEGINNINGS: [&str; 4] = [BEGIN, "BEGIN DEFERRED", "BEGIN IMMEDIATE", "BEGIN EXCLUSIVE"];

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Autocommit {
    /// The isolation level decides.
    #[default]
    Legacy,
    /// Only the application's SQL begins and ends transactions.
    On,
    /// A transaction is always open, as PEP 249 has it.
    Off,
}

/// The statement that begins a transaction before a change, if one does.
#[derive(Clone, Copy)]
pub struct IsolationLevel(pub Option<&'static str>);

#[derive(Clone, Copy)]
pub enum Ending {
    Commit,
    Rollback,
}

impl Ending {
    /// Ends the open transaction, if there is one.
    pub fn run(self, connection: &Connection) -> Result {
        match self {
            _ if connection.is_autocommit() => Ok(()),
            Ending::Commit => control(connection, "COMMIT"),
            Ending::Rollback => control(connection, "ROLLBACK"),
        }
    }
}

impl Autocommit {
    pub fn of(object: &Bound<'_, PyAny>) -> PyResult<Autocommit> {
        match object.cast::<PyBool>() {
            Ok(truth) => Ok(if truth.is_true() { Autocommit::On } else { Autocommit::Off }),
            Err(_) if object.is_instance_of::<PyInt>() && object.eq(LEGACY)? => {
                Ok(Autocommit::Legacy)
            }
            Err(_) => Err(PyValueError::new_err(
                "autocommit must be True, False, or pleach.LEGACY_TRANSACTION_CONTROL",
            )),
        }
    }

    pub fn to_object(self, py: Python<'_>) -> PyResult<Bound<'_, PyAny>> {
        match self {
            Autocommit::Legacy => LEGACY.into_bound_py_any(py),
            _ => (self == Autocommit::On).into_bound_py_any(py),
        }
    }

    /// Brings a connection into the state that this mode expects.
    pub fn enter(self, connection: &Connection) -> Result {
        match self {
            Autocommit::On => Ending::Commit.run(connection),
            Autocommit::Off if connection.is_autocommit() => control(connection, "BEGIN"),
            _ => Ok(()),
        }
    }

    /// What `commit()` and `rollback()` do.
    pub fn end(self, connection: &Connection, ending: Ending) -> Result {
        match self {
            Autocommit::On => Ok(()),
            _ => ending.run(connection).and_then(|()| self.enter(connection)),
        }
    }
}

impl Default for IsolationLevel {
    fn default() -> IsolationLevel {
        IsolationLevel(Some(BEGIN))
    }
}

impl IsolationLevel {
    pub fn of(object: &Bound<'_, PyAny>) -> PyResult<IsolationLevel> {
        if object.is_none() {
            return Ok(IsolationLevel(None));
        }
        let mistyped = |_| PyTypeError::new_err("isolation_level must be str or None");
        let name = object.cast::<PyString>().map_err(mistyped)?.to_str()?;
        let mut levels = BEGINNINGS.into_iter().map(|begin| IsolationLevel(Some(begin)));
        levels
            .find(|level| level.name().is_some_and(|it| it.eq_ignore_ascii_case(name)))
            .ok_or_else(|| {
                PyValueError::new_err(
                    "isolation_level string must be '', 'DEFERRED', 'IMMEDIATE', or 'EXCLUSIVE'",
                )
            })
    }

    pub fn name(self) -> Option<&'static str> {
        self.0?.strip_prefix(BEGIN)
    }
}
