//! Indexes whose changes wait in small partitions: when they do, and that nothing but speed shows it.

use std::path::{Path, PathBuf};

use pleach::{Connection, ErrorCode, OpenFlags};

use crate::{on_disk, one};

/// Beside this cache the index is large.
const READING: &str = "
    PRAGMA cache_size = -1024; PRAGMA synchronous = OFF;
    CREATE TABLE reading (id INTEGER PRIMARY KEY, tag TEXT COLLATE NOCASE, level);
    WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 12000)
    INSERT INTO reading SELECT i, printf('%05d and some more text', i * 7919 % 12007), i % 10 FROM n;
    CREATE INDEX by_tag ON reading (tag)";

const QUERIES: [&str; 8] = [
    "SELECT count(*), sum(id), sum(unicode(substr(tag, 7))) FROM reading INDEXED BY by_tag WHERE tag > '0'",
    "SELECT count(*) FROM reading WHERE tag BETWEEN '02' AND '07'",
    "SELECT id, tag FROM reading WHERE tag < '05' ORDER BY tag DESC LIMIT 400",
    "SELECT id FROM reading ORDER BY tag LIMIT 30 OFFSET 7777",
    "SELECT id FROM reading ORDER BY tag DESC LIMIT 30 OFFSET 333",
    "SELECT min(tag), max(tag) FROM reading",
    "SELECT count(*) FROM reading a JOIN reading b USING (tag) WHERE a.id < 500",
    "PRAGMA integrity_check",
];

/// Single-row commits that add, move, respell and remove entries all over the index.
fn changes() -> impl Iterator<Item = String> {
    (1..900).map(|step| match (step % 4, step * 131 % 12000) {
        (0, id) => format!("DELETE FROM reading WHERE id = {id}"),
        (1, id) => format!("UPDATE reading SET tag = upper(tag) WHERE id = {id}"),
        (2, id) => format!("UPDATE reading SET tag = '{id:05} moved' WHERE id = {id}"),
        (_, id) => format!("INSERT INTO reading (tag) VALUES ('{id:05} new')"),
    })
}

fn changed(settings: &str) -> (Connection, PathBuf, tempfile::TempDir) {
    let (connection, path, folder) = on_disk(&format!("{READING}; {settings}"));
    changes().for_each(|sql| connection.execute_batch(&sql).unwrap());
    (connection, path, folder)
}

fn pending(connection: &Connection) -> i64 {
    one(connection, "SELECT sum(pending_changes) FROM pleach_regions('by_tag')")
}

fn has_flag(path: &Path) -> bool {
    std::fs::read(path).unwrap()[20] & 1 << 5 != 0
}

#[track_caller]
fn assert_agrees(ours: &Connection) {
    let sqlite = rusqlite::Connection::open_in_memory().unwrap();
    sqlite.execute_batch(READING).unwrap();
    changes().for_each(|sql| sqlite.execute_batch(&sql).unwrap());
    QUERIES.iter().for_each(|sql| assert_eq!(answer!(ours, sql), answer!(sqlite, sql)));
}

#[test]
fn changes_outlive_a_checkpoint_and_are_read_without_being_merged() {
    let (connection, path, folder) = changed("");
    connection.execute_batch("PRAGMA wal_checkpoint; PRAGMA query_only = ON").unwrap();
    let before = pending(&connection);
    assert!(before > 500 && has_flag(&path));
    assert_agrees(&connection);
    assert_eq!(pending(&connection), before);
    let copy = folder.path().join("copy");
    std::fs::copy(&path, &copy).unwrap();
    let copy = Connection::open(&copy).unwrap();
    assert_eq!(pending(&copy), before);
    assert_agrees(&copy);
}

/// Another process follows the log in the same way as a read-only open replays it.
#[test]
fn a_log_is_replayed_onto_partitions() {
    let (connection, path, folder) = on_disk(READING);
    for (step, sql) in changes().enumerate() {
        // Changes of one entry that cancel within a batch must not reach the replay as a bare delete.
        let fleeting =
            "INSERT INTO reading (tag) SELECT value || '?' FROM generate_series(100, 119);
                        DELETE FROM reading WHERE id > last_insert_rowid() - 20";
        let script = match step {
            860 => format!("PRAGMA wal_checkpoint; {sql}"),
            880 => format!("BEGIN; {fleeting}; COMMIT; {sql}"),
            _ => sql,
        };
        connection.execute_batch(&script).unwrap();
    }
    for (name, flags) in [("ro", OpenFlags::SQLITE_OPEN_READ_ONLY), ("rw", OpenFlags::default())] {
        let copy = folder.path().join(name);
        std::fs::copy(&path, &copy).unwrap();
        let log = |path: &Path| format!("{}-pleach-log", path.display());
        assert!(std::fs::copy(log(&path), log(&copy)).unwrap() > 0);
        let copy = Connection::open_with_flags(&copy, flags).unwrap();
        assert!(pending(&copy) > 500);
        assert_agrees(&copy);
    }
}

#[test]
fn reads_vacuum_and_closing_each_leave_one_partition() {
    let (connection, _, _folder) = changed("");
    (0..60).for_each(|_| _ = one::<i64>(&connection, QUERIES[0]));
    assert_eq!(pending(&connection), 0);
    connection.execute_batch("INSERT INTO reading (tag) VALUES ('05000')").unwrap();
    assert_eq!(pending(&connection), 0);

    let (connection, _, _folder) = changed("");
    connection.execute_batch("VACUUM").unwrap();
    assert_eq!(pending(&connection), 0);

    let (connection, path, _folder) = changed("");
    connection.close().unwrap();
    let connection = Connection::open(&path).unwrap();
    assert_eq!(pending(&connection), 0);
    assert_agrees(&connection);
}

#[test]
fn none_are_made_without_adaptation_or_under_secure_delete() {
    for settings in ["PRAGMA adaptive = OFF", "PRAGMA secure_delete = ON"] {
        let (connection, path, _folder) = changed(settings);
        assert!(pending(&connection) == 0 && !has_flag(&path), "{settings}");
    }
}

#[test]
fn a_merge_causes_no_conflict_and_a_waiting_change_does() {
    let (first, path, _folder) = changed("");
    let second = Connection::open(&path).unwrap();
    let busy = Err(Some(ErrorCode::DatabaseBusy));
    for (other, expected) in [
        ("INSERT INTO reading (tag) VALUES ('03500')", busy),
        ("DELETE FROM reading WHERE tag = '03500'", busy),
        (
            "VACUUM; INSERT INTO reading (tag) SELECT tag || '+' FROM reading WHERE tag > '05'",
            Ok(()),
        ),
    ] {
        assert!(pending(&first) > 0);
        let read = "BEGIN CONCURRENT; SELECT count(*) FROM reading WHERE tag BETWEEN '03' AND '04'";
        first.execute_batch(&format!("{read}; UPDATE reading SET level = 1 WHERE id = 7")).unwrap();
        second.execute_batch(other).unwrap();
        assert_eq!(first.execute_batch("COMMIT").map_err(|it| it.sqlite_error_code()), expected);
        first.execute_batch(if expected.is_err() { "ROLLBACK" } else { "" }).unwrap();
    }
}
