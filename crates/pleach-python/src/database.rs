//! The engine's connection, as any of Python's threads may use it.
//!
//! One thread at a time holds its lock, and may take that again inside a callback. A thread never
//! waits for the lock while it has the GIL, since the holder may need the GIL for a callback.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;
use std::time::Duration;

use parking_lot::ReentrantMutex;
use pleach::blob::DetachedBlob;
use pleach::{Connection, ErrorCode, InterruptHandle, OpenFlags, SuspendedStatement, ffi};
use pleach_ffi::ExtensibleConnection;
use pyo3::exceptions::PyMemoryError;
use pyo3::prelude::*;

use crate::error::{Failure, InternalError, Result, engine_error, misuse};
use crate::signals;

pub const CLOSED: &str = "Cannot operate on a closed database.";
const INHERITED: &str = "a connection to a file does not survive a fork: open another";

pub struct Database {
    /// Empty once it is closed.
    engine: ReentrantMutex<RefCell<Option<Engine>>>,
    /// Why the file cannot be read. As in SQLite, that is told when it is first used.
    unreadable: Option<(i32, String)>,
    pub interrupt: InterruptHandle,
    origin: forkguard::Guard,
}

/// A connection with what is open on it, so that closing it ends those too.
pub struct Engine {
    pub statements: Shelf<SuspendedStatement>,
    pub blobs: Shelf<DetachedBlob>,
    pub loads_extensions: Cell<bool>,
    pub connection: ExtensibleConnection,
}

/// Holds things between calls, for the Python objects that have their keys.
pub struct Shelf<T> {
    items: RefCell<BTreeMap<ShelfKey, T>>,
    last_key: Cell<u64>,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct ShelfKey(u64);

impl Database {
    pub fn open(
        py: Python<'_>,
        name: &Path,
        flags: OpenFlags,
        timeout: Duration,
    ) -> PyResult<Database> {
        let origin = forkguard::Guard::try_new().map_err(|_| PyMemoryError::new_err(()))?;
        let open = || {
            let (connection, unreadable) = match Connection::open_as_sqlite(name, flags) {
                Err(error) if is_unreadable(&error) => {
                    let code = error.sqlite_extended_error_code().unwrap_or(ffi::SQLITE_NOTADB);
                    (Connection::open_in_memory()?, Some((code, why_unreadable(name, &error))))
                }
                opened => (opened?, None),
            };
            connection.busy_timeout(timeout)?;
            connection.set_signal_check(signals::check);
            let interrupt = connection.get_interrupt_handle();
            let engine = Engine {
                statements: Shelf::default(),
                blobs: Shelf::default(),
                loads_extensions: Cell::new(false),
                connection: ExtensibleConnection::new(connection)?,
            };
            Ok(Database {
                engine: ReentrantMutex::new(RefCell::new(Some(engine))),
                unreadable,
                interrupt,
                origin,
            })
        };
        without_gil(py, open)
    }

    /// Works on the data, without the GIL.
    #[inline]
    pub fn run<T: Send>(
        &self,
        py: Python<'_>,
        work: impl FnOnce(&Engine) -> Result<T> + Send,
    ) -> PyResult<T> {
        without_gil(py, || self.enter(work))
    }

    /// Does something that takes no time and reads no data. It keeps the GIL if the lock is free.
    pub fn configure<T: Send>(
        &self,
        py: Python<'_>,
        work: impl FnOnce(&Engine) -> Result<T> + Send,
    ) -> PyResult<T> {
        match self.engine.try_lock() {
            Some(_lock) => self.with_engine(work).map_err(|failure| failure.into_exception(py)),
            None => without_gil(py, || self.with_engine(work)),
        }
    }

    /// As [`Database::run`], for a thread that has already released the GIL.
    #[inline]
    pub fn enter<T>(&self, work: impl FnOnce(&Engine) -> Result<T>) -> Result<T> {
        match &self.unreadable {
            None => self.with_engine(work),
            Some((code, message)) => Err(engine_error(*code, message).into()),
        }
    }

    /// Does `last`, rolls back an open transaction, and closes the files. Closing it again does nothing.
    pub fn close(
        &self,
        py: Python<'_>,
        last: impl FnOnce(&Connection) -> Result + Send,
    ) -> PyResult<()> {
        without_gil(py, || {
            if self.is_inherited() {
                return Ok(());
            }
            let lock = self.engine.lock();
            let in_use =
                |_| misuse("Cannot close the database connection from within a callback function.");
            let engine = lock.try_borrow_mut().map_err(in_use)?.take();
            engine.map_or(Ok(()), |engine| last(&engine.connection).and(engine.close()))
        })
    }

    #[inline]
    fn with_engine<T>(&self, work: impl FnOnce(&Engine) -> Result<T>) -> Result<T> {
        if self.is_inherited() {
            return Err(misuse(INHERITED).into());
        }
        let lock = self.engine.lock();
        let engine = lock.borrow();
        work(engine.as_ref().ok_or_else(|| misuse(CLOSED))?)
    }

    /// Whether this process is the child of the one whose files it has open. To use them, or even to
    /// close them, would take the parent's locks from it.
    #[inline]
    fn is_inherited(&self) -> bool {
        let has_files = |it: &Engine| !it.connection.is_in_memory();
        self.origin.clone().detected_fork()
            && self
                .engine
                .try_lock()
                .is_none_or(|lock| lock.borrow().as_ref().is_some_and(has_files))
    }
}

impl Drop for Database {
    fn drop(&mut self) {
        if self.is_inherited() {
            std::mem::forget(std::mem::take(self.engine.get_mut()));
        }
    }
}

impl Engine {
    fn close(self) -> Result {
        let Engine { statements, blobs, connection, .. } = self;
        statements.items.into_inner().into_values().for_each(|it| drop(it.resume(&connection)));
        let blobs = blobs.items.into_inner().into_values().map(|blob| blob.close(&connection));
        let closed_blobs = blobs.fold(Ok(()), pleach::Result::and);
        Ok(connection.close().and(closed_blobs)?)
    }
}

impl<T> Default for Shelf<T> {
    fn default() -> Shelf<T> {
        Shelf { items: RefCell::default(), last_key: Cell::new(0) }
    }
}

impl<T> Shelf<T> {
    pub fn add(&self, item: T) -> ShelfKey {
        self.last_key.update(|last| last + 1);
        let key = ShelfKey(self.last_key.get());
        self.put_back(key, item);
        key
    }

    /// An item leaves the shelf while it is used, since its callbacks may use the others.
    pub fn take(&self, key: ShelfKey) -> Option<T> {
        self.items.borrow_mut().remove(&key)
    }

    pub fn put_back(&self, key: ShelfKey, item: T) {
        self.items.borrow_mut().insert(key, item);
    }
}

/// Runs `work` while other threads run Python. A signal may stop it, and a panic goes no further.
#[inline]
pub fn without_gil<T: Send>(
    py: Python<'_>,
    work: impl FnOnce() -> Result<T> + Send,
) -> PyResult<T> {
    match signals::watching(|| py.detach(|| catch_unwind(AssertUnwindSafe(work))))? {
        Ok(result) => result.map_err(|failure| Failure::into_exception(failure, py)),
        Err(_) => Err(InternalError::new_err("internal error, which is a bug in Pleach")),
    }
}

fn is_unreadable(error: &pleach::Error) -> bool {
    matches!(error.sqlite_error_code(), Some(ErrorCode::NotADatabase | ErrorCode::DatabaseCorrupt))
}

fn why_unreadable(name: &Path, error: &pleach::Error) -> String {
    match pleach_convert::is_sqlite_file(name) {
        true => format!(
            "{name:?} is a SQLite database: make Pleach's copy of it with pleach.convert({name:?}, \"NEW\")"
        ),
        false => error.to_string(),
    }
}
