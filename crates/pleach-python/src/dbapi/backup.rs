//! `Connection.backup`.

use std::sync::Arc;
use std::time::Duration;

use pleach::backup::{DetachedBackup, StepResult};
use pleach::{Connection, MAIN_DB, TransactionState, ffi};
use pyo3::exceptions::{PyTypeError, PyValueError};
use pyo3::prelude::*;

use super::connection_state::SharedState;
use crate::database::{Database, without_gil};
use crate::error::{OperationalError, Result};

const SQLITE_DONE: i32 = 101;

pub struct Steps<'a, 'py> {
    /// Less than one means all.
    pub pages: i32,
    pub progress: Option<&'a Bound<'py, PyAny>>,
    /// The seconds to wait after a step that has found a database busy.
    pub sleep: f64,
}

pub fn run(
    py: Python<'_>,
    (source, name): (&SharedState, &str),
    target: &SharedState,
    steps: Steps<'_, '_>,
) -> PyResult<()> {
    let (from, to) = (source.database(py)?, target.database_for_any_thread()?);
    if Arc::ptr_eq(&from, &to) {
        return Err(PyValueError::new_err("target cannot be the same connection instance"));
    } else if steps.progress.is_some_and(|it| !it.is_callable()) {
        return Err(PyTypeError::new_err("progress argument must be a callable"));
    }
    let (pages, pause) =
        (if steps.pages < 1 { -1 } else { steps.pages }, Duration::try_from_secs_f64(steps.sleep));
    let nobody_can_commit = steps.progress.is_none() && source.lock().owner.is_some();
    let mut backup = with_both(py, &from, &to, |from, to| {
        if nobody_can_commit
            && from.transaction_state(Some(name)).is_ok_and(|it| it == TransactionState::Write)
        {
            return Err(OperationalError::new_err(
                "the source has uncommitted changes: commit them first",
            )
            .into());
        }
        Ok(DetachedBackup::new(from, name, to, MAIN_DB)?)
    })?;
    loop {
        let status = match with_both(py, &from, &to, |from, to| Ok(backup.step(from, to, pages)?))?
        {
            StepResult::Done => SQLITE_DONE,
            StepResult::More => ffi::SQLITE_OK,
            _ => ffi::SQLITE_BUSY,
        };
        if let Some(progress) = steps.progress {
            progress.call1((status, backup.progress().remaining, backup.progress().pagecount))?;
        }
        match (status, &pause) {
            (SQLITE_DONE, _) => return Ok(()),
            (ffi::SQLITE_BUSY, Ok(pause)) => py.detach(|| std::thread::sleep(*pause)),
            _ => {}
        }
        py.check_signals()?;
    }
}

/// Takes the two locks in the order of their addresses, so that two backups in opposite directions both end.
fn with_both<T: Send>(
    py: Python<'_>,
    from: &Database,
    to: &Database,
    work: impl FnOnce(&Connection, &Connection) -> Result<T> + Send,
) -> PyResult<T> {
    without_gil(py, || match std::ptr::from_ref(from) < std::ptr::from_ref(to) {
        true => from.enter(|from| to.enter(|to| work(&from.connection, &to.connection))),
        false => to.enter(|to| from.enter(|from| work(&from.connection, &to.connection))),
    })
}
