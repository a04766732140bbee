//! What a function of the application's has beside its arguments: subtypes, pointers, and data
//! that it keeps from one call to the next.

use std::any::Any;
use std::cell::RefCell;
use std::ffi::CStr;
use std::sync::Arc;

use pleach_value::Value;

/// Data of the application's, which the engine only holds.
pub type Opaque = Arc<dyn Any + Send + Sync>;

/// A value that SQL sees as NULL, and that a function can take by the name of its type.
#[derive(Clone, Debug)]
pub struct Pointer {
    /// The name of its type.
    pub type_name: &'static CStr,
    /// What it points to.
    pub data: Opaque,
}

/// What goes with a value from a parameter or a function straight to a function's argument.
#[derive(Clone, Debug, Default)]
pub struct Annotation {
    /// Zero if it has none.
    pub subtype: u8,
    /// Only a NULL has one.
    pub pointer: Option<Pointer>,
}

impl Annotation {
    /// The subtype of the text that JSON functions return.
    pub const JSON: u8 = b'J';
}

/// Something costly that was made from an argument, kept while the argument stays the same.
#[derive(Debug)]
pub struct Auxiliary {
    /// The argument's position, or a negative key that all calls of the statement share.
    pub key: i32,
    /// What it was made from.
    pub argument: Value,
    /// What was made.
    pub data: Opaque,
}

/// What one place of a statement keeps between its calls, until the statement ends.
#[derive(Debug, Default)]
pub struct SiteMemory {
    /// At most one for each argument.
    pub auxiliary: RefCell<Vec<Auxiliary>>,
    /// The buffer in which results are made.
    pub result: Value,
}

/// The place in a running statement from which a function is called.
#[derive(Debug)]
pub struct CallSite<'a> {
    /// Those of the arguments. Arguments beyond its end have none.
    pub annotations: &'a [Annotation],
    /// That of the result, for the function to set.
    pub result: &'a mut Annotation,
    /// What only this place sees.
    pub memory: &'a mut SiteMemory,
    /// What all places of the statement share.
    pub shared: &'a RefCell<Vec<Auxiliary>>,
}

impl CallSite<'_> {
    /// Runs `call` at a place that has only `memory`.
    pub fn alone<T>(memory: &mut SiteMemory, call: impl FnOnce(CallSite<'_>) -> T) -> T {
        let (mut result, shared) = Default::default();
        call(CallSite { annotations: &[], result: &mut result, memory, shared: &shared })
    }
}
