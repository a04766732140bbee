//! How much of a large file is read: by an open after a crash, and by dropping a table.

use std::sync::Arc;

use pleach::{Connection, simulation};
use pleach_transaction::{Options, Store};
use pleach_tree::{Adaptation, MemoryFileSystem, TemporaryFileSystem};

fn open(files: &MemoryFileSystem) -> (Store, Connection) {
    let options = Options { adaptation: Adaptation::Off, ..Options::default() };
    let store = simulation::open(Arc::new(files.clone()), "large.db", options).unwrap();
    (store.clone(), simulation::connect(store, Arc::new(TemporaryFileSystem::default())))
}

/// The files after a crash, with `commits` in the log that each change a row and its index entry.
fn crashed(rows: u64, commits: u64) -> MemoryFileSystem {
    let files = MemoryFileSystem::default();
    let (_store, connection) = open(&files);
    let load = format!(
        "CREATE TABLE t (id INTEGER PRIMARY KEY, k INT, note TEXT);
         INSERT INTO t SELECT value, value, printf('%*d', iif(value % 1000, 100, 50000), value)
         FROM generate_series(1, {rows});
         CREATE INDEX by_k ON t (k);
         PRAGMA wal_checkpoint"
    );
    connection.execute_batch(&load).unwrap();
    for commit in 0..commits {
        connection
            .execute("UPDATE t SET k = -k WHERE id = ?1", [1 + commit * rows / commits])
            .unwrap();
    }
    files.duplicate()
}

#[test]
fn an_open_after_a_crash_reads_in_proportion_to_the_log_and_not_to_the_file() {
    // A commit needs a leaf of the table and two of the index, and the branches above them.
    const MOST_PAGES_FOR_A_COMMIT: u64 = 6;
    for (rows, commits) in [(20_000, 10), (400_000, 10), (400_000, 100)] {
        let (store, connection) = open(&crashed(rows, commits));
        let read = store.io_counters().pages_read;
        assert!(read <= MOST_PAGES_FOR_A_COMMIT * commits, "{read} pages of {:?}", store.pages());
        let changed =
            connection.query_row("SELECT count(*) FROM t WHERE k < 0", [], |it| it.get(0));
        assert_eq!(changed, Ok(commits));
    }
}

#[test]
fn dropping_or_emptying_a_table_reads_only_its_branches() {
    for sql in ["DROP TABLE t", "DELETE FROM t"] {
        let (store, connection) = open(&crashed(200_000, 0));
        let pages = store.pages().unwrap().total;
        connection.execute_batch(sql).unwrap();
        let read = store.io_counters().pages_read;
        assert!(read < pages / 100, "{sql} read {read} of {pages} pages");
    }
}
