//! A point lookup allocates nothing once it has run, whichever way it is asked for.

#[path = "allocation/changes.rs"]
mod changes;
#[path = "allocation/compiling.rs"]
mod compiling;

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

use pleach::{Connection, Row};

struct Counting;

thread_local! {
    static ALLOCATIONS: Cell<u64> = const { Cell::new(0) };
}

// SAFETY: every call goes to the system's allocator unchanged.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATIONS.set(ALLOCATIONS.get() + 1);
        // SAFETY: the caller keeps the same contract.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        // SAFETY: the pointer came from `System`, with this layout.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

const KEYS: std::ops::Range<usize> = 100..1000;

/// The allocations of a second pass over the keys.
fn allocations_of(mut look_up: impl FnMut(usize) -> pleach::Result<usize>) -> u64 {
    let mut pass = || KEYS.for_each(|key| assert_eq!(look_up(key), Ok(2 * key)));
    pass();
    let before = ALLOCATIONS.get();
    pass();
    ALLOCATIONS.get() - before
}

#[test]
fn a_point_lookup_allocates_nothing() {
    let connection = Connection::open_in_memory().unwrap();
    let script = "PRAGMA adaptive = OFF;
                  CREATE TABLE t (id INTEGER PRIMARY KEY, name TEXT UNIQUE, twice);
                  INSERT INTO t SELECT value, value, 2 * value FROM generate_series(1, 1000)";
    connection.execute_batch(script).unwrap();
    let first = |row: &Row<'_>| row.get(0);
    let names: Vec<String> = (0..KEYS.end).map(|key| key.to_string()).collect();
    let texts: Vec<String> =
        names.iter().map(|it| format!("SELECT twice FROM t WHERE id = {it}")).collect();
    let mut by_id = connection.prepare("SELECT twice FROM t WHERE id = ?1").unwrap();
    let by_name = "SELECT twice FROM t WHERE name = ?1";

    let counts = [
        allocations_of(|key| by_id.query_row([key], first)),
        allocations_of(|key| connection.query_row(by_name, [&names[key]], first)),
        allocations_of(|key| connection.query_row(&texts[key], [], first)),
    ];
    assert_eq!(counts, [0; 3]);
}
