//! The objects that C holds by a pointer, such as `sqlite3*` and `sqlite3_stmt*`.

use std::ops::Deref;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

/// Marks an object that C may use. As in SQLite, it also catches most uses after the object is freed.
const OPEN: u64 = u64::from_le_bytes(*b"Pleach-C");

#[repr(C)]
struct Slot<T> {
    mark: AtomicU64,
    object: T,
}

/// A counted reference to an object.
pub struct Shared<T>(Arc<Slot<T>>);

/// C's pointer to an object. C owns one reference, from [`Shared::give`] to [`Handle::take`].
#[repr(transparent)]
pub struct Handle<T>(*const Slot<T>);

// SAFETY: C may use a handle on any thread, one at a time or under its connection's mutex.
unsafe impl<T> Send for Handle<T> {}
// SAFETY: as above.
unsafe impl<T> Sync for Handle<T> {}

impl<T> Shared<T> {
    /// Makes an object, which may keep its own handle to pass to callbacks.
    pub fn new(make: impl FnOnce(Handle<T>) -> T) -> Shared<T> {
        Shared(Arc::new_cyclic(|slot| Slot {
            mark: AtomicU64::new(OPEN),
            object: make(Handle(slot.as_ptr())),
        }))
    }

    /// Passes this reference to C.
    pub fn give(self) -> Handle<T> {
        Handle(Arc::into_raw(self.0))
    }

    /// Gives the object to `end`, if this is the last reference. Meanwhile its handle can still be seen to be closed.
    pub fn finish<R>(self, end: impl FnOnce(T) -> R) -> Option<R> {
        let _memory = Arc::downgrade(&self.0);
        Arc::into_inner(self.0).map(|slot| end(slot.object))
    }

    pub fn references(&self) -> usize {
        Arc::strong_count(&self.0)
    }
}

impl<T> Handle<T> {
    pub const NULL: Handle<T> = Handle(std::ptr::null());

    #[inline]
    pub fn is_null(self) -> bool {
        self.0.is_null()
    }

    /// The object, unless the handle is null or closed.
    #[inline]
    pub fn get(&self) -> Option<&T> {
        self.slot().map(|slot| &slot.object)
    }

    /// Another reference to the object.
    pub fn share(self) -> Option<Shared<T>> {
        self.slot()?;
        // SAFETY: an open handle points into an `Arc` that is alive, whose count this raises.
        Some(Shared(unsafe {
            Arc::increment_strong_count(self.0);
            Arc::from_raw(self.0)
        }))
    }

    /// Closes the handle, and takes C's reference back.
    pub fn take(self) -> Option<Shared<T>> {
        self.slot()?.mark.store(0, Relaxed);
        // SAFETY: the pointer came from `give`, and the cleared mark keeps it from being taken twice.
        Some(Shared(unsafe { Arc::from_raw(self.0) }))
    }

    #[inline]
    fn slot(&self) -> Option<&Slot<T>> {
        // SAFETY: by the contract, a handle that is not null points to an object that is not freed.
        unsafe { self.0.as_ref() }.filter(|slot| slot.mark.load(Relaxed) == OPEN)
    }
}

impl<T> Deref for Shared<T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        &self.0.object
    }
}

impl<T> Clone for Shared<T> {
    fn clone(&self) -> Self {
        Shared(Arc::clone(&self.0))
    }
}

impl<T> Clone for Handle<T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> Copy for Handle<T> {}

impl<T> From<Handle<T>> for super::UserData {
    fn from(handle: Handle<T>) -> Self {
        Self::of(handle.0)
    }
}
