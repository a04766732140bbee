//! Mutexes for the application's own use. All are recursive.

use std::ffi::c_int;

use macro_rules_attribute::apply;

use crate::boundary::{Handle, Mutex, MutexPointer, export};
use crate::code::Code;
use crate::object::database::Database;

/// The kinds below this are `SQLITE_MUTEX_FAST` and `SQLITE_MUTEX_RECURSIVE`.
const FIRST_STATIC: usize = 2;

static STATIC_MUTEXES: [Mutex; 12] = [const { Mutex::new() }; 12];

#[apply(export)]
fn sqlite3_mutex_alloc(kind: c_int) -> MutexPointer {
    match usize::try_from(kind).ok()?.checked_sub(FIRST_STATIC) {
        Some(index) => MutexPointer::of(STATIC_MUTEXES.get(index)?),
        None => MutexPointer::allocate(),
    }
}

#[apply(export)]
fn sqlite3_mutex_free(mutex: MutexPointer) {
    mutex.free();
}

#[apply(export)]
fn sqlite3_mutex_enter(mutex: MutexPointer) {
    mutex.get()?.enter();
}

#[apply(export)]
fn sqlite3_mutex_try(mutex: MutexPointer) -> Code {
    if mutex.get().is_none_or(Mutex::try_enter) { Code::OK } else { Code::BUSY }
}

#[apply(export)]
fn sqlite3_mutex_leave(mutex: MutexPointer) {
    mutex.get()?.leave();
}

#[apply(export)]
fn sqlite3_mutex_held(mutex: MutexPointer) -> c_int {
    mutex.get().is_none_or(Mutex::is_held).into()
}

#[apply(export)]
fn sqlite3_mutex_notheld(mutex: MutexPointer) -> c_int {
    mutex.get().is_none_or(|mutex| !mutex.is_held()).into()
}

#[apply(export)]
fn sqlite3_db_mutex(db: Handle<Database>) -> MutexPointer {
    MutexPointer::of(db.get()?.mutex.as_ref()?)
}
