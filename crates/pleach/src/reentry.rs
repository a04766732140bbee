//! Calling the application back, and giving it the connection that calls.
//!
//! The engine's operators know nothing of a [`Connection`]. So while one that has callbacks runs a
//! statement, it is this thread's *current* connection, which is where a callback's argument finds it.

use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind};

use pleach_session::session::Callbacks;

use crate::{Connection, Error, Result, ffi};

/// Statements inside one another, through callbacks. It ends a recursion that has no end of its own.
const MAX_DEPTH: usize = 1000;

scoped_tls::scoped_thread_local!(static CURRENT: Connection);

/// Restores a connection's depth when it is dropped.
struct Level<'a>(&'a Cell<usize>);

impl Drop for Level<'_> {
    fn drop(&mut self) {
        self.0.update(|depth| depth - 1);
    }
}

impl Connection {
    /// The places of the callbacks, for setting one.
    pub(crate) fn callbacks(&self) -> &Callbacks {
        self.is_observed.set(true);
        &self.callbacks
    }

    /// Runs `work`, which is no statement, but may call the module of a virtual table.
    pub(crate) fn as_current<T>(&self, work: impl FnOnce() -> T) -> T {
        CURRENT.set(self, work)
    }

    /// Runs `work`, which may call the application back.
    pub(crate) fn calling_back<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        if self.depth.get() == MAX_DEPTH {
            return Err(Error::failure(ffi::SQLITE_ERROR, "statements are nested too deep"));
        }
        self.depth.update(|depth| depth + 1);
        let _level = Level(&self.depth);
        self.interrupt.attend();
        match self.depth.get() {
            1 => CURRENT.set(self, work),
            _ => pleach_sql::with_stack(|| CURRENT.set(self, work)),
        }
    }
}

/// Gives `visit` the connection whose statement is running on this thread, if there is one.
pub(crate) fn with_current<T>(visit: impl FnOnce(Option<&Connection>) -> T) -> T {
    if CURRENT.is_set() { CURRENT.with(|connection| visit(Some(connection))) } else { visit(None) }
}

/// What a callback of the application's returns, or `fallback` if it panics.
pub(crate) fn contained<T>(fallback: T, callback: impl FnOnce() -> T) -> T {
    catch_unwind(AssertUnwindSafe(callback)).unwrap_or(fallback)
}
