//! The application's callbacks: where one is kept, and what it may do with its connection.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use parking_lot::Mutex;

/// The statements that a callback may run on the connection that calls it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Permission {
    /// None, though it may ask for the connection's state.
    Nothing,
    /// Those that write nothing.
    Read,
    /// Those that can become part of the change that is running.
    Change,
    Everything,
}

/// The place of one callback. The callback may replace or remove itself while it runs.
pub struct CallbackSlot<F: ?Sized> {
    is_set: AtomicBool,
    callback: Mutex<Option<Arc<Mutex<Box<F>>>>>,
}

impl<F: ?Sized> Default for CallbackSlot<F> {
    fn default() -> CallbackSlot<F> {
        CallbackSlot { is_set: AtomicBool::new(false), callback: Mutex::new(None) }
    }
}

impl<F: ?Sized> CallbackSlot<F> {
    #[inline]
    pub fn is_set(&self) -> bool {
        self.is_set.load(Relaxed)
    }

    pub fn set(&self, callback: Option<Box<F>>) {
        self.is_set.store(callback.is_some(), Relaxed);
        let callback = callback.map(|it| Arc::new(Mutex::new(it)));
        // The old one is dropped without the lock, since that too runs the application's code.
        let _old = std::mem::replace(&mut *self.callback.lock(), callback);
    }

    /// Gives the callback to `call`, unless there is none or it is running already.
    pub fn call<T>(&self, call: impl FnOnce(&mut F) -> T) -> Option<T> {
        let callback = self.callback.lock().clone()?;
        let mut callback = callback.try_lock()?;
        Some(call(&mut **callback))
    }
}
