//! The memory that the library and the application hand to each other.
//!
//! The engine's own memory is not counted here. `PRAGMA cache_size` and `work_memory` bound it.

use std::ffi::c_int;
use std::sync::atomic::AtomicI64;
use std::sync::atomic::Ordering::Relaxed;

use macro_rules_attribute::apply;

use crate::boundary::{Allocation, Handle, export, heap_usage};
use crate::code::Code;
use crate::failure::Failure;
use crate::object::database::Database;

/// Only advice in SQLite too.
static SOFT_LIMIT: AtomicI64 = AtomicI64::new(0);

#[apply(export)]
fn sqlite3_malloc(size: c_int) -> Allocation {
    Allocation::NULL.resize(size.try_into().ok()?)
}

#[apply(export)]
fn sqlite3_malloc64(size: u64) -> Allocation {
    Allocation::NULL.resize(size)
}

#[apply(export)]
fn sqlite3_realloc(block: Allocation, size: c_int) -> Allocation {
    block.resize(size.try_into().unwrap_or(0))
}

#[apply(export)]
fn sqlite3_realloc64(block: Allocation, size: u64) -> Allocation {
    block.resize(size)
}

#[apply(export)]
fn sqlite3_free(block: Allocation) {
    block.free();
}

#[apply(export)]
fn sqlite3_msize(block: Allocation) -> u64 {
    block.size()
}

#[apply(export)]
fn sqlite3_memory_used() -> i64 {
    heap_usage(false).0
}

#[apply(export)]
fn sqlite3_memory_highwater(resets: c_int) -> i64 {
    heap_usage(resets != 0).1
}

#[apply(export)]
fn sqlite3_soft_heap_limit64(limit: i64) -> i64 {
    if limit < 0 { SOFT_LIMIT.load(Relaxed) } else { SOFT_LIMIT.swap(limit, Relaxed) }
}

#[apply(export)]
fn sqlite3_soft_heap_limit(limit: c_int) {
    SOFT_LIMIT.store(limit.max(0).into(), Relaxed);
}

/// There is no such limit, and to set one gives -1, which is SQLite's sign of an error.
#[apply(export)]
fn sqlite3_hard_heap_limit64(limit: i64) -> i64 {
    if limit > 0 {
        Failure::unsupported("a hard limit on the heap");
    }
    -i64::from(limit > 0)
}

/// Frees nothing, as in SQLite's default build.
#[apply(export)]
fn sqlite3_release_memory(_: c_int) -> c_int {
    0
}

#[apply(export)]
fn sqlite3_db_release_memory(db: Handle<Database>) -> Code {
    let db = db.enter()?;
    db.storage().ok().map(|connection| connection.release_memory().ok());
    Code::OK
}
