//! What a `Connection` holds, and the checks that come before any use of it.

use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use parking_lot::lock_api::GetThreadId;
use parking_lot::{Mutex, MutexGuard, RawThreadId};
use pleach::OpenFlags;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::{PyTraverseError, PyVisit};

use super::transaction::{Autocommit, IsolationLevel};
use crate::callback::Callbacks;
use crate::database::{CLOSED, Database};
use crate::error::misuse;

static SHARES_MEMORY_DATABASES: AtomicBool = AtomicBool::new(false);

/// No Python code runs while it is locked, so an object that it holds is dropped only after the lock.
#[derive(Default)]
pub struct SharedState(Mutex<State>);

#[derive(Default)]
pub struct State {
    pub phase: Phase,
    /// The only thread that may use it, under `check_same_thread`.
    pub owner: Option<Thread>,
    pub detect_types: i32,
    pub isolation_level: IsolationLevel,
    pub autocommit: Autocommit,
    pub row_factory: Option<Py<PyAny>>,
    /// Absent for `str`.
    pub text_factory: Option<Py<PyAny>>,
    pub callbacks: Callbacks,
}

#[derive(Default)]
pub enum Phase {
    #[default]
    Uninitialized,
    Open(Arc<Database>),
    Closed,
}

#[derive(Clone, Copy)]
pub struct Thread {
    id: NonZeroUsize,
    /// What `threading.get_ident` calls it.
    python_id: u64,
}

/// What a statement needs of its connection.
pub struct Access {
    pub database: Arc<Database>,
    /// What begins a transaction before a change, if anything.
    pub begin: Option<&'static str>,
    pub autocommit: Autocommit,
    pub detect_types: i32,
}

impl SharedState {
    #[inline]
    pub fn lock(&self) -> MutexGuard<'_, State> {
        self.0.lock()
    }

    /// The state, if the connection is open and this thread may use it.
    #[inline]
    pub fn lock_for_use(&self, py: Python<'_>) -> PyResult<MutexGuard<'_, State>> {
        let state = self.lock_for_thread(py)?;
        state.database()?;
        Ok(state)
    }

    #[inline]
    pub fn lock_for_thread(&self, py: Python<'_>) -> PyResult<MutexGuard<'_, State>> {
        let state = self.lock();
        match state.owner {
            Some(owner) if owner.id != RawThreadId.nonzero_thread_id() => {
                drop(state);
                Err(wrong_thread(owner, Thread::current(py)?))
            }
            _ => Ok(state),
        }
    }

    #[inline]
    pub fn access(&self, py: Python<'_>) -> PyResult<Access> {
        self.lock_for_thread(py)?.access()
    }

    pub fn database(&self, py: Python<'_>) -> PyResult<Arc<Database>> {
        self.lock_for_thread(py)?.database().cloned()
    }

    /// The database, for the few things that any thread may do with it.
    pub fn database_for_any_thread(&self) -> PyResult<Arc<Database>> {
        self.lock().database().cloned()
    }

    pub fn traverse(&self, visit: &PyVisit<'_>) -> Result<(), PyTraverseError> {
        let Some(state) = self.0.try_lock() else { return Ok(()) };
        visit.call(&state.row_factory)?;
        visit.call(&state.text_factory)?;
        state.callbacks.traverse(visit)
    }
}

impl State {
    #[inline]
    pub fn database(&self) -> PyResult<&Arc<Database>> {
        match &self.phase {
            Phase::Open(database) => Ok(database),
            Phase::Closed => Err(misuse(CLOSED)),
            Phase::Uninitialized => Err(misuse("Base Connection.__init__ not called.")),
        }
    }

    #[inline]
    pub fn access(&self) -> PyResult<Access> {
        Ok(Access {
            database: Arc::clone(self.database()?),
            begin: self.isolation_level.0.filter(|_| self.autocommit == Autocommit::Legacy),
            autocommit: self.autocommit,
            detect_types: self.detect_types,
        })
    }
}

impl Thread {
    pub fn current(py: Python<'_>) -> PyResult<Thread> {
        let python_id = py.import("_thread")?.call_method0("get_ident")?.extract()?;
        Ok(Thread { id: RawThreadId.nonzero_thread_id(), python_id })
    }
}

#[cold]
fn wrong_thread(owner: Thread, user: Thread) -> PyErr {
    misuse(format!(
        "SQLite objects created in a thread can only be used in that same thread. The object was created in \
         thread id {} and this is thread id {}.",
        owner.python_id, user.python_id
    ))
}

/// `name` is a `str`, `bytes` or path. The `timeout` is in seconds.
pub fn open(name: &Bound<'_, PyAny>, timeout: f64, is_uri: bool) -> PyResult<Arc<Database>> {
    let py = name.py();
    let path: PathBuf = py.import("os")?.call_method1("fsdecode", (name,))?.extract()?;
    if path.as_os_str().as_encoded_bytes().contains(&0) {
        return Err(PyValueError::new_err("embedded null byte"));
    }
    let mut flags = OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_CREATE;
    flags.set(OpenFlags::SQLITE_OPEN_URI, is_uri);
    flags.set(OpenFlags::SQLITE_OPEN_SHARED_CACHE, SHARES_MEMORY_DATABASES.load(Relaxed));
    let timeout = Duration::from_millis((timeout * 1000.0) as u64);
    Database::open(py, &path, flags, timeout).map(Arc::new)
}

/// What is left of `enable_shared_cache`: connections to one file always share its cache.
#[pyfunction]
pub fn _share_memory_databases(shares: bool) {
    SHARES_MEMORY_DATABASES.store(shares, Relaxed);
}
