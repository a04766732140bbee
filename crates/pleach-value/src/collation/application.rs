//! The collations that applications define.
//!
//! Plans and keys copy a [`Collation`] freely, so it holds only the number of a slot in a table of the
//! process. A connection owns each of its slots through a [`CollationSlot`], and keeps the application's
//! function there.
//!
//! Comparing and encoding cannot fail. If the function is missing or panics, they go on with a stand-in
//! result, and the thread notes a [`CollationFault`]. Whoever runs a statement must call
//! [`CollationFault::take`] before it returns rows or keeps changes.

use std::cell::{Cell, RefCell};
use std::cmp::Ordering;
use std::panic::{AssertUnwindSafe, catch_unwind};

use parking_lot::{Mutex, ReentrantMutex};

use super::Collation;

/// The function that defines a collation. It is called only on the thread that runs the statement.
pub enum CollationFunction {
    /// Compares two texts.
    Callback(Box<CompareTexts>),
    /// Gives bytes that sort as the text should.
    SortKey(Box<MakeSortKey>),
}

type CompareTexts = dyn Fn(&[u8], &[u8]) -> Ordering + Send;
type MakeSortKey = dyn Fn(&[u8]) -> Vec<u8> + Send;

/// The number of a slot. It is bytes, so that a [`Collation`] needs no padding.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct CollationId([u8; 4]);

/// Owns a slot, which is emptied and reused once this is dropped.
#[derive(Debug)]
pub struct CollationSlot {
    id: CollationId,
    collation: Collation,
}

/// Why the results of a collation are worthless.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum CollationFault {
    /// It has no function.
    Missing(Collation),
    /// Its function has panicked.
    Panicked(Collation),
}

#[derive(Default)]
struct Contents {
    name: String,
    function: Option<CollationFunction>,
}

/// The lock is reentrant, since a function may run SQL that calls it again.
static SLOTS: boxcar::Vec<ReentrantMutex<RefCell<Contents>>> = boxcar::Vec::new();
static FREE_SLOTS: Mutex<Vec<CollationId>> = Mutex::new(Vec::new());

thread_local! {
    static FAULT: Cell<Option<CollationFault>> = const { Cell::new(None) };
}

impl CollationSlot {
    /// A slot for the collation of that name, which has no function yet.
    pub fn new(name: &str) -> CollationSlot {
        let added = || CollationId((SLOTS.push(Default::default()) as u32).to_le_bytes());
        let id = FREE_SLOTS.lock().pop().unwrap_or_else(added);
        id.replace(Contents { name: name.to_owned(), function: None });
        CollationSlot { id, collation: Collation::Callback(id) }
    }

    /// A slot for the collation of that name, which `function` defines.
    pub fn defined(name: &str, function: CollationFunction) -> CollationSlot {
        let mut slot = CollationSlot::new(name);
        if let CollationFunction::SortKey(_) = function {
            slot.collation = Collation::SortKey(slot.id);
        }
        slot.id.replace(Contents { name: name.to_owned(), function: Some(function) });
        slot
    }

    /// The collation, which means nothing once this has been dropped.
    pub fn collation(&self) -> Collation {
        self.collation
    }
}

impl Drop for CollationSlot {
    fn drop(&mut self) {
        if self.id.replace(Contents::default()) {
            FREE_SLOTS.lock().push(self.id);
        }
    }
}

impl CollationFault {
    /// Fails with the fault that this thread has noted, and forgets it.
    #[inline]
    pub fn take() -> Result<(), CollationFault> {
        FAULT.take().map_or(Ok(()), Err)
    }

    /// Notes a fault again, after work that was not to see it.
    pub fn restore(self) {
        FAULT.set(Some(self));
    }
}

impl CollationId {
    pub(super) fn name(self) -> String {
        self.slot().lock().borrow().name.clone()
    }

    pub(super) fn is_defined(self) -> bool {
        self.slot().lock().borrow().function.is_some()
    }

    #[inline(never)]
    pub(super) fn compare(self, a: &[u8], b: &[u8]) -> Ordering {
        let compared = self.call(|function| match function {
            CollationFunction::Callback(compare) => compare(a, b),
            CollationFunction::SortKey(key) => key(a).cmp(&key(b)),
        });
        compared.unwrap_or_else(|| a.cmp(b))
    }

    #[inline(never)]
    pub(crate) fn sort_key(self, text: &[u8]) -> Vec<u8> {
        let key = self.call(|function| match function {
            CollationFunction::SortKey(key) => Some(key(text)),
            CollationFunction::Callback(_) => None,
        });
        key.flatten().unwrap_or_else(|| text.to_vec())
    }

    /// After a fault no function is called, since the statement will fail anyway.
    fn call<T>(self, call: impl FnOnce(&CollationFunction) -> T) -> Option<T> {
        if FAULT.get().is_some() {
            return None;
        }
        let collation = Collation::Callback(self);
        let result = match &self.slot().lock().borrow().function {
            None => Err(CollationFault::Missing(collation)),
            Some(function) => catch_unwind(AssertUnwindSafe(|| call(function)))
                .map_err(|_| CollationFault::Panicked(collation)),
        };
        result.inspect_err(|&fault| FAULT.set(Some(fault))).ok()
    }

    /// Returns false, and leaves the slot as it is, if its function is running.
    fn replace(self, contents: Contents) -> bool {
        let old =
            self.slot().lock().try_borrow_mut().map(|mut it| std::mem::replace(&mut *it, contents));
        old.is_ok()
    }

    fn slot(self) -> &'static ReentrantMutex<RefCell<Contents>> {
        &SLOTS[u32::from_le_bytes(self.0) as usize]
    }
}
