//! All the `unsafe` code of the library.
//!
//! C's pointers arrive as the types of this module, each of which has the layout of one pointer.
//! Their methods are safe to call because of one contract, which is SQLite's own: **the caller in C
//! passes what `sqlite3.h` documents for that parameter, and keeps it valid for as long as it says.**
//! A null pointer is always allowed, and so is a handle that is closed but not yet freed.

mod handle;
mod heap;
mod library;
mod mutex;
mod pointer;
mod variadic;
mod vtab;

use std::panic::{AssertUnwindSafe, catch_unwind};

pub use handle::{Handle, Shared};
pub use heap::{Allocation, heap_usage};
pub use library::{EntryPoint, Library};
pub use mutex::{Mutex, MutexGuard, MutexPointer};
pub use pointer::{Array, Bytes, BytesMut, Destructor, Out, Owned, UserData};
pub use variadic::{Arguments, LogCallback, variadic_functions};
pub use vtab::{CursorPointer, MethodObjects, Methods, ModulePointer, TablePointer};

use crate::code::Code;

/// Makes a function one that C can call, when written as `#[apply(export)]`.
///
/// No panic leaves the function. In its body, `?` on a missing handle or argument returns
/// [`Fallback::MISUSE`].
macro_rules! export {
    ($(#[$meta:meta])* fn $name:ident($($parameter:tt: $type:ty),* $(,)?) $(-> $result:ty)? $body:block) => {
        $(#[$meta])*
        #[allow(clippy::too_many_arguments, reason = "the parameters are SQLite's")]
        pub extern "C" fn $name($($parameter: $type),*) $(-> $result)? {
            $crate::boundary::guard(|| {
                let result $(: $result)? = $body;
                Some(result)
            })
        }
    };
}

/// As [`export`], for a function that `variadic.c` calls by its name.
macro_rules! variadic_twin {
    ($($function:tt)*) => {
        $crate::boundary::export! { #[allow(unsafe_code)] #[unsafe(no_mangle)] $($function)* }
    };
}

pub(crate) use {export, variadic_twin};

/// What a function returns when it cannot do its work.
pub trait Fallback: Sized {
    const MISUSE: Self;
    const PANIC: Self = Self::MISUSE;
}

#[inline(always)]
pub fn guard<T: Fallback>(body: impl FnOnce() -> Option<T>) -> T {
    catch_unwind(AssertUnwindSafe(body)).map_or(T::PANIC, |result| result.unwrap_or(T::MISUSE))
}

impl Fallback for Code {
    const MISUSE: Code = Code::MISUSE;
    const PANIC: Code = Code::INTERNAL;
}

impl<T> Fallback for *const T {
    const MISUSE: Self = std::ptr::null();
}

impl<T> Fallback for Handle<T> {
    const MISUSE: Self = Handle::NULL;
}

macro_rules! fallbacks {
    ($($type:ty = $value:expr),*) => {$(
        impl Fallback for $type {
            const MISUSE: $type = $value;
        }
    )*};
}

fallbacks!(() = (), i32 = 0, u32 = 0, i64 = 0, u64 = 0, f64 = 0.0);
fallbacks!(
    Allocation = Allocation::NULL,
    MutexPointer = MutexPointer::NULL,
    UserData = UserData::NULL
);
