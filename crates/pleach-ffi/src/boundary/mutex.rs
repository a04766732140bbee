//! `sqlite3_mutex`: a recursive mutex, which C locks in one call and unlocks in another.

use parking_lot::lock_api::RawReentrantMutex;
use parking_lot::{RawMutex, RawThreadId};

pub struct Mutex {
    raw: RawReentrantMutex<RawMutex, RawThreadId>,
    /// Whether it has a heap block of its own, which `sqlite3_mutex_free` frees.
    is_allocated: bool,
}

pub struct MutexGuard<'a>(&'a Mutex);

/// C's pointer to a mutex.
#[repr(transparent)]
pub struct MutexPointer(*const Mutex);

impl Mutex {
    pub const fn new() -> Mutex {
        Mutex { raw: RawReentrantMutex::INIT, is_allocated: false }
    }

    #[inline]
    pub fn lock(&self) -> MutexGuard<'_> {
        self.enter();
        MutexGuard(self)
    }

    #[inline]
    pub fn enter(&self) {
        self.raw.lock();
    }

    pub fn try_enter(&self) -> bool {
        self.raw.try_lock()
    }

    /// Does nothing on a thread that does not hold it.
    pub fn leave(&self) {
        if self.is_held() {
            drop(MutexGuard(self));
        }
    }

    pub fn is_held(&self) -> bool {
        self.raw.is_owned_by_current_thread()
    }
}

impl Drop for MutexGuard<'_> {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: this thread has locked it, and by the contract C leaves only what it has entered.
        unsafe { self.0.raw.unlock() }
    }
}

impl MutexPointer {
    pub const NULL: MutexPointer = MutexPointer(std::ptr::null());

    pub fn allocate() -> MutexPointer {
        MutexPointer(Box::into_raw(Box::new(Mutex { is_allocated: true, ..Mutex::new() })))
    }

    pub fn of(mutex: &Mutex) -> MutexPointer {
        MutexPointer(mutex)
    }

    pub fn get(&self) -> Option<&Mutex> {
        // SAFETY: by the contract, it is null or points to a mutex that is alive.
        unsafe { self.0.as_ref() }
    }

    pub fn free(self) {
        if self.get().is_some_and(|mutex| mutex.is_allocated) {
            // SAFETY: it came from `allocate`, and by the contract is freed once.
            drop(unsafe { Box::from_raw(self.0.cast_mut()) });
        }
    }
}
