//! A query's heap stays within the cache, the work memory and a fixed allowance, whatever its plan.

#[path = "memory/long_values.rs"]
mod long_values;
#[path = "memory/refusals.rs"]
mod refusals;
#[path = "memory/statement_cache.rs"]
mod statement_cache;

use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Mutex, MutexGuard, PoisonError};

use pleach::Connection;

struct Counting;

static LIVE: AtomicUsize = AtomicUsize::new(0);
static PEAK: AtomicUsize = AtomicUsize::new(0);
/// The bytes of large allocations that the system was asked to zero, and so need not have touched.
static ZEROED: AtomicUsize = AtomicUsize::new(0);
/// A large allocation fails if it would take more than this to be live.
static CAP: AtomicUsize = AtomicUsize::new(usize::MAX);
const LARGE: usize = 4 * MIB;

/// The counts are those of the process, so its tests take turns.
fn take_turn() -> MutexGuard<'static, ()> {
    static TURN: Mutex<()> = Mutex::new(());
    TURN.lock().unwrap_or_else(PoisonError::into_inner)
}

/// The result of `work`, and the most bytes that it had beyond those that were live before.
fn with_peak<T>(work: impl FnOnce() -> T) -> (T, usize) {
    let before = LIVE.load(Relaxed);
    PEAK.store(before, Relaxed);
    (work(), PEAK.load(Relaxed) - before)
}

fn is_refused(freed: usize, taken: usize) -> bool {
    taken >= LARGE && taken > freed && LIVE.load(Relaxed) + (taken - freed) > CAP.load(Relaxed)
}

fn count(freed: usize, taken: usize) {
    let change = taken.wrapping_sub(freed);
    PEAK.fetch_max(LIVE.fetch_add(change, Relaxed).wrapping_add(change), Relaxed);
}

// SAFETY: every call goes to the system's allocator unchanged, or fails as that may.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        if is_refused(0, layout.size()) {
            return std::ptr::null_mut();
        }
        count(0, layout.size());
        // SAFETY: the caller keeps the same contract.
        unsafe { System.alloc(layout) }
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        if is_refused(0, layout.size()) {
            return std::ptr::null_mut();
        }
        count(0, layout.size());
        ZEROED.fetch_add(if layout.size() >= LARGE { layout.size() } else { 0 }, Relaxed);
        // SAFETY: the caller keeps the same contract.
        unsafe { System.alloc_zeroed(layout) }
    }

    unsafe fn realloc(&self, pointer: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        if is_refused(layout.size(), size) {
            return std::ptr::null_mut();
        }
        count(layout.size(), size);
        // SAFETY: the pointer came from `System`, with this layout.
        unsafe { System.realloc(pointer, layout, size) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        count(layout.size(), 0);
        // SAFETY: the pointer came from `System`, with this layout.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

const MIB: usize = 1 << 20;
/// In MiB: the cache and the work memory that are set below, and what may be kept beside them.
const CACHE: usize = 2;
const WORK: usize = 16;
const ALLOWANCE: usize = 24;

const DATA: &str = "
    PRAGMA synchronous = OFF; PRAGMA adaptive = OFF; PRAGMA threads = 2;
    CREATE TABLE narrow(id INTEGER PRIMARY KEY, next, label);
    INSERT INTO narrow SELECT value, value * 7919 % 400000 + 1, printf('%020d', value)
    FROM generate_series(1, 400000);
    CREATE TABLE wide(id INTEGER PRIMARY KEY, next, body);
    INSERT INTO wide SELECT value, value * 7919 % 100000 + 1, printf('%0900d', value)
    FROM generate_series(1, 100000);
    CREATE INDEX wide_next ON wide(next);
    CREATE TABLE huge(id INTEGER PRIMARY KEY, body);
    INSERT INTO huge SELECT value, printf('%020000d', value) FROM generate_series(1, 4000);
    PRAGMA cache_size = -2048; PRAGMA work_memory = 16777216;";

/// The PRAGMAs to set, the query, an operator that its plan must have, and its number of rows.
const CASES: &[(&str, &str, &str, usize)] = &[
    (
        "PRAGMA hash_join = OFF; PRAGMA merge_join = OFF",
        "SELECT a.label, b.label, c.label, d.label FROM narrow a CROSS JOIN narrow b ON b.id = a.next
         CROSS JOIN narrow c ON c.id = b.next CROSS JOIN narrow d ON d.id = c.next",
        "SortedIndexJoin",
        400_000,
    ),
    (
        "",
        "SELECT a.id, b.body FROM narrow a CROSS JOIN huge b ON b.id = a.next % 4000 + 1 WHERE a.id <= 9000 ORDER BY a.id",
        "keeping the order",
        9000,
    ),
    ("", "SELECT body FROM wide INDEXED BY wide_next WHERE next > 0 ORDER BY next", "Fetch", 100_000),
    ("", "SELECT body FROM wide WHERE length(body) > 1", "Scan", 100_000),
    (
        "PRAGMA hash_join = ON",
        "SELECT a.next, b.next, c.next FROM narrow a JOIN narrow b USING (label) JOIN narrow c USING (label)",
        "HashJoin",
        400_000,
    ),
    ("", "SELECT label, sum(next), avg(id), max(label) FROM narrow GROUP BY label", "Aggregate", 400_000),
    ("", "SELECT id, printf('%0200000d', id) FROM narrow WHERE id <= 1500", "Scan", 1500),
    ("", "SELECT length(printf('%0200000d', id)) FROM narrow WHERE id <= 1500", "Scan", 1500),
    ("", "SELECT zeroblob(200000) FROM narrow WHERE id <= 1500", "Scan", 1500),
    ("", "SELECT DISTINCT body FROM wide", "Distinct", 100_000),
    ("", "SELECT id, body FROM huge ORDER BY body DESC", "Sort", 4000),
    ("", "SELECT lag(body) OVER (ORDER BY body) FROM wide", "Window", 100_000),
];

#[test]
fn queries_stay_within_the_bound_and_give_their_memory_back() {
    let _turn = take_turn();
    let start = LIVE.load(Relaxed);
    let folder = tempfile::tempdir().unwrap();
    let connection = Connection::open(folder.path().join("memory.db")).unwrap();
    connection.execute_batch(DATA).unwrap();
    for &(settings, sql, operator, rows) in CASES {
        connection.execute_batch(settings).unwrap();
        let mut explain = connection.prepare(&format!("EXPLAIN QUERY PLAN {sql}")).unwrap();
        let lines = explain.query_map([], |row| row.get::<_, String>(0)).unwrap();
        let plan = lines.map(Result::unwrap).collect::<Vec<_>>().join("\n");
        assert!(plan.contains(operator), "{sql}\n{plan}");

        PEAK.store(0, Relaxed);
        let mut statement = connection.prepare(sql).unwrap();
        let found = statement.query_map([], |_| Ok(())).unwrap().map(Result::unwrap).count();
        assert_eq!(found, rows, "{sql}");
        drop(statement);
        let [peak, kept] = [&PEAK, &LIVE].map(|it| (it.load(Relaxed) - start) / MIB);
        assert!(peak <= CACHE + WORK + ALLOWANCE, "{peak} MiB at the peak of {sql}");
        assert!(kept <= CACHE + ALLOWANCE, "{kept} MiB after {sql}");
    }

    let filter =
        |it| format!("SELECT max(printf('%02000d', id + {it})) FROM narrow WHERE id < 2000");
    let statements = (0..40).map(filter).chain([
        "UPDATE narrow SET label = zeroblob(100000) WHERE id <= 1000".to_owned(),
        "PRAGMA work_memory = 200000".to_owned(),
        "SELECT count(*) FROM (SELECT lag(body) OVER (ORDER BY body DESC) AS it FROM huge) WHERE it".to_owned(),
    ]);
    for sql in statements {
        PEAK.store(0, Relaxed);
        connection.execute_batch(&sql).unwrap();
        let peak = (PEAK.load(Relaxed) - start) / MIB;
        assert!(peak <= CACHE + WORK + ALLOWANCE, "{peak} MiB at the peak of {sql}");
    }
}
