//! `VACUUM INTO`, and the mending of a damaged index.

use std::fs;
use std::path::Path;

use pleach::{Connection, ErrorCode, OpenFlags};
use tempfile::TempDir;

use crate::one;

const SCRIPT: &str = "CREATE TABLE t (a, b);
    CREATE INDEX by_b ON t (b);
    INSERT INTO t SELECT value, printf('name %050d', value) FROM generate_series(1, 5000);
    DELETE FROM t WHERE a % 4;
    PRAGMA user_version = 5";

fn source() -> (TempDir, Connection) {
    let folder = TempDir::new().unwrap();
    let connection = Connection::open(folder.path().join("source.db")).unwrap();
    connection.execute_batch(SCRIPT).unwrap();
    (folder, connection)
}

fn vacuum_into(connection: &Connection, path: &Path) -> pleach::Result<usize> {
    connection.execute("VACUUM INTO ?1 || ''", [path.to_str().unwrap()])
}

/// Flips a byte in every page of the index, which is tree 2.
fn damage_index(folder: &TempDir, connection: Connection) -> Connection {
    connection.close().unwrap();
    let path = folder.path().join("source.db");
    let mut bytes = fs::read(&path).unwrap();
    bytes.chunks_mut(4096).skip(2).filter(|page| page[16] == 2).for_each(|page| page[100] ^= 1);
    fs::write(&path, bytes).unwrap();
    Connection::open(path).unwrap()
}

#[test]
fn vacuum_into_copies_the_last_commit_while_another_connection_writes() {
    let (folder, writer) = source();
    let (source, path) = (folder.path().join("source.db"), folder.path().join("copy.db"));
    let reader = Connection::open_with_flags(source, OpenFlags::SQLITE_OPEN_READ_ONLY).unwrap();
    writer.execute_batch("BEGIN; DELETE FROM t").unwrap();
    vacuum_into(&reader, &path).unwrap();
    writer.execute_batch("COMMIT").unwrap();
    let copy = Connection::open(&path).unwrap();
    assert_eq!(one::<i64>(&copy, "SELECT count(*) FROM t WHERE rowid = a"), 1250);
    assert_eq!(one::<i64>(&copy, "PRAGMA user_version"), 5);
    assert_eq!(one::<i64>(&copy, "PRAGMA freelist_count"), 0);
    assert_eq!(one::<String>(&copy, "PRAGMA integrity_check"), "ok");
}

#[test]
fn a_copy_has_working_indexes_of_every_method() {
    let (folder, connection) = source();
    let indexes =
        "CREATE INDEX plane ON t USING rtree (a % 100, a); CREATE INDEX hashed ON t USING hash (b)";
    connection.execute_batch(indexes).unwrap();
    vacuum_into(&connection, &folder.path().join("copy.db")).unwrap();
    let copy = Connection::open(folder.path().join("copy.db")).unwrap();
    let in_window = "SELECT count(*) FROM t INDEXED BY plane WHERE a % 100 < 10 AND a < 1000";
    assert_eq!(one::<i64>(&copy, in_window), 29);
    assert_eq!(
        one::<i64>(&copy, "SELECT a FROM t INDEXED BY hashed WHERE b = printf('name %050d', 44)"),
        44
    );
    assert_eq!(one::<String>(&copy, "PRAGMA integrity_check"), "ok");
}

#[test]
fn vacuum_into_takes_only_a_new_or_empty_file() {
    let (folder, connection) = source();
    let path = folder.path().join("copy.db");
    fs::write(&path, "").unwrap();
    vacuum_into(&connection, &path).unwrap();
    let before = fs::read(&path).unwrap();
    connection.execute("DELETE FROM t", []).unwrap();
    let error = vacuum_into(&connection, &path).unwrap_err();
    assert!(error.to_string().contains("output file already exists"), "{error}");
    assert!(fs::read(&path).unwrap() == before);
    let error = vacuum_into(&connection, &folder.path().join("nowhere/copy.db")).unwrap_err();
    assert_eq!(error.sqlite_error_code(), Some(ErrorCode::CannotOpen));
}

#[test]
fn a_copy_that_fails_leaves_no_file() {
    let (folder, connection) = source();
    let (connection, path) = (damage_index(&folder, connection), folder.path().join("copy.db"));
    let error = vacuum_into(&connection, &path).unwrap_err();
    assert_eq!(error.sqlite_error_code(), Some(ErrorCode::DatabaseCorrupt));
    assert!(!path.exists());
}

#[test]
fn reindex_mends_an_index_of_which_no_page_is_left() {
    let (folder, connection) = source();
    let connection = damage_index(&folder, connection);
    let faults: String =
        one(&connection, "SELECT group_concat(integrity_check) FROM pragma_integrity_check");
    let parts = ["index by_b: page", "checksum", "REINDEX by_b mends it"];
    assert!(parts.iter().all(|part| faults.contains(part)), "{faults}");
    connection.execute("REINDEX by_b", []).unwrap();
    connection.close().unwrap();
    let connection = Connection::open(folder.path().join("source.db")).unwrap();
    assert_eq!(one::<String>(&connection, "PRAGMA integrity_check"), "ok");
    assert_eq!(
        one::<i64>(&connection, "SELECT count(*) FROM t INDEXED BY by_b WHERE b > ''"),
        1250
    );
}

#[test]
fn a_query_that_fails_to_apply_held_back_changes_ends_its_transaction() {
    let (folder, connection) = source();
    let connection = damage_index(&folder, connection);
    connection.execute_batch("BEGIN; INSERT INTO t VALUES (0, 'new')").unwrap();
    connection.execute_batch("SELECT a FROM t INDEXED BY by_b WHERE b = 'new'").unwrap_err();
    assert!(connection.is_autocommit());
    assert_eq!(one::<i64>(&connection, "SELECT min(a) FROM t NOT INDEXED"), 4);
}

#[test]
fn a_table_with_a_damaged_index_can_be_dropped_and_its_pages_come_back() {
    let (folder, connection) = source();
    let connection = damage_index(&folder, connection);
    connection.execute_batch("BEGIN; DROP TABLE t; ROLLBACK; CREATE TABLE u (a)").unwrap();
    assert_eq!(one::<i64>(&connection, "SELECT count(a) FROM t NOT INDEXED"), 1250);
    connection.execute_batch("DROP TABLE t").unwrap();
    assert_eq!(one::<String>(&connection, "PRAGMA integrity_check"), "ok");
    let used = "SELECT page_count - freelist_count FROM pragma_page_count, pragma_freelist_count";
    assert!(one::<i64>(&connection, used) <= 5);
}
