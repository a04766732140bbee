//! Attached files, as several connections see them, and the options of URIs.

use std::path::Path;
use std::time::Duration;

use pleach::{Connection, ErrorCode, OpenFlags, TransactionState};
use tempfile::TempDir;

use crate::{column, one};

/// A connection to `main` in the folder, which has attached `other` as `aux`. Both have a table `t`.
fn open(folder: &TempDir, main: &str, other: &str) -> Connection {
    let connection = Connection::open(folder.path().join(main)).unwrap();
    attach(&connection, &folder.path().join(other), "aux").unwrap();
    let script = "CREATE TABLE IF NOT EXISTS t (id INTEGER PRIMARY KEY, a);
                  CREATE TABLE IF NOT EXISTS aux.t (id INTEGER PRIMARY KEY, a)";
    connection.execute_batch(script).unwrap();
    connection.busy_timeout(Duration::from_millis(20)).unwrap();
    connection
}

fn attach(connection: &Connection, path: &Path, name: &str) -> pleach::Result<usize> {
    connection.execute("ATTACH ? AS ?", [path.to_str().unwrap(), name])
}

#[track_caller]
fn code_of(connection: &Connection, sql: &str) -> ErrorCode {
    connection.execute_batch(sql).unwrap_err().sqlite_error_code().unwrap()
}

fn uri(folder: &TempDir, name: &str, options: &str) -> String {
    format!("file:{}?{options}", folder.path().join(name).display())
}

#[test]
fn an_attached_file_is_a_database_like_any_other() {
    let folder = TempDir::new().unwrap();
    let connection = open(&folder, "a", "b");
    let path = folder.path().join("b");
    assert_eq!(connection.db_name(2).unwrap(), "aux");
    assert_eq!(connection.db_filename("aux").as_ref(), Ok(&path));
    let script =
        "CREATE VIEW aux.v AS SELECT aux.t.a FROM aux.t; CREATE TABLE aux.u (a CHECK (aux.u.a > 0));
                  BEGIN; INSERT INTO aux.t (a) VALUES (7)";
    connection.execute_batch(script).unwrap();
    assert_eq!(connection.transaction_state(Some("aux")), Ok(TransactionState::Write));
    assert_eq!(connection.transaction_state(Some("main")), Ok(TransactionState::None));
    connection
        .execute_batch("COMMIT; CREATE INDEX CONCURRENTLY aux.by_a ON t (a); DETACH aux")
        .unwrap();
    assert!(!folder.path().join("b-pleach-log").exists());
    let alone = Connection::open(path).unwrap();
    assert_eq!(one::<i64>(&alone, "SELECT a FROM v"), 7);
    assert_eq!(code_of(&alone, "INSERT INTO u VALUES (0)"), ErrorCode::ConstraintViolation);
    assert_eq!(one::<i64>(&alone, "SELECT id FROM t INDEXED BY by_a WHERE a = 7"), 1);
}

#[test]
fn a_prepared_statement_follows_the_schemas_and_the_list_of_databases() {
    let folder = TempDir::new().unwrap();
    let (first, second) = (open(&folder, "a", "b"), open(&folder, "b", "a"));
    first.execute("CREATE TABLE aux.u (a)", []).unwrap();
    let mut insert = first.prepare("INSERT INTO u (a) VALUES (1)").unwrap();
    insert.execute([]).unwrap();
    second.execute("CREATE TABLE aux.u (a, b DEFAULT 2)", []).unwrap();
    insert.execute([]).unwrap();
    assert_eq!(one::<i64>(&first, "SELECT b FROM main.u"), 2);
    first.execute("DROP TABLE main.u", []).unwrap();
    insert.execute([]).unwrap();
    first.execute_batch("DETACH aux; ATTACH '' AS aux").unwrap();
    assert!(insert.execute([]).unwrap_err().to_string().starts_with("no such table: u"));
    assert_eq!(one::<i64>(&second, "SELECT count(*) FROM main.u"), 2);
}

#[test]
fn a_database_stays_attached_while_a_query_reads_it() {
    let folder = TempDir::new().unwrap();
    let connection = open(&folder, "a", "b");
    connection.execute_batch("ATTACH '' AS idle; INSERT INTO aux.t (a) VALUES (1), (2)").unwrap();
    let mut rows =
        connection.query_map("SELECT a FROM aux.t", [], |row| row.get::<_, i64>(0)).unwrap();
    assert_eq!(rows.next(), Some(Ok(1)));
    let error = connection.execute("DETACH aux", []).unwrap_err();
    assert_eq!(error.to_string(), "database aux is locked");
    connection.execute("DETACH idle", []).unwrap();
    assert_eq!(Vec::from_iter(rows), [Ok(2)]);
    connection.execute("DETACH aux", []).unwrap();
}

#[test]
fn writers_that_lock_in_opposite_orders_are_told_that_the_database_is_busy() {
    let folder = TempDir::new().unwrap();
    let (first, second) = (open(&folder, "a", "b"), open(&folder, "b", "a"));
    for connection in [&first, &second] {
        connection.execute_batch("BEGIN; INSERT INTO main.t (a) VALUES (1)").unwrap();
    }
    let waiter = std::thread::spawn(move || (code_of(&second, "DELETE FROM aux.t"), second));
    assert_eq!(code_of(&first, "DELETE FROM aux.t"), ErrorCode::DatabaseBusy);
    let (code, second) = waiter.join().unwrap();
    assert_eq!(code, ErrorCode::DatabaseBusy);
    // It gives back the lock that it got, if it cannot have all.
    first.execute_batch("ROLLBACK").unwrap();
    assert_eq!(code_of(&first, "BEGIN IMMEDIATE"), ErrorCode::DatabaseBusy);
    second.execute_batch("INSERT INTO aux.t (a) VALUES (2); COMMIT").unwrap();
    assert_eq!(column::<i64>(&first, "SELECT a FROM t UNION ALL SELECT a FROM aux.t"), [2, 1]);
}

#[test]
fn immediate_transactions_never_deadlock_whatever_the_order_of_attaching() {
    let folder = TempDir::new().unwrap();
    let pair = [open(&folder, "a", "b"), open(&folder, "b", "a")];
    std::thread::scope(|scope| {
        for connection in pair {
            connection.busy_timeout(Duration::from_secs(60)).unwrap();
            let script = "BEGIN IMMEDIATE; INSERT INTO main.t (a) VALUES (1);
                          INSERT INTO aux.t (a) VALUES (1); COMMIT";
            scope.spawn(move || (0..30).for_each(|_| connection.execute_batch(script).unwrap()));
        }
    });
    let counts = "SELECT count(*) FROM t UNION ALL SELECT count(*) FROM aux.t";
    assert_eq!(column::<i64>(&open(&folder, "a", "b"), counts), [60, 60]);
}

#[test]
fn a_concurrent_transaction_commits_to_all_its_files_or_stays_open() {
    let folder = TempDir::new().unwrap();
    let (first, second) = (open(&folder, "a", "b"), open(&folder, "a", "b"));
    let script = "BEGIN CONCURRENT; INSERT INTO main.t VALUES (1, 1); SAVEPOINT s;
                  INSERT INTO main.t VALUES (2, 2); INSERT INTO aux.t VALUES (2, 2)";
    first.execute_batch(script).unwrap();
    second.execute_batch("BEGIN; INSERT INTO aux.t VALUES (9, 9)").unwrap();
    assert_eq!(code_of(&first, "COMMIT"), ErrorCode::DatabaseBusy);
    second.execute_batch("INSERT INTO main.t VALUES (9, 9); COMMIT").unwrap();
    first.execute_batch("ROLLBACK TO s; INSERT INTO aux.t VALUES (3, 3); COMMIT").unwrap();
    let all = "SELECT a FROM t UNION ALL SELECT a FROM aux.t";
    assert_eq!(column::<i64>(&second, all), [1, 9, 3, 9]);

    first.execute_batch("BEGIN CONCURRENT; DELETE FROM t; UPDATE aux.t SET a = a + 1").unwrap();
    second.execute("UPDATE aux.t SET a = 0 WHERE id = 3", []).unwrap();
    assert!(first.execute_batch("COMMIT").unwrap_err().is_conflict());
    first.execute_batch("ROLLBACK").unwrap();
    assert_eq!(column::<i64>(&second, all), [1, 9, 0, 9]);
}

#[test]
fn a_file_that_is_attached_twice_is_written_under_one_name_at_a_time() {
    let folder = TempDir::new().unwrap();
    let connection = open(&folder, "a", "a");
    let script = "INSERT INTO t (a) VALUES (1); INSERT INTO aux.t (a) SELECT a + 1 FROM main.t";
    connection.execute_batch(script).unwrap();
    assert_eq!(
        code_of(&connection, "BEGIN; DELETE FROM t; DELETE FROM aux.t"),
        ErrorCode::DatabaseBusy
    );
    connection.execute_batch("ROLLBACK").unwrap();
    assert_eq!(column::<i64>(&connection, "SELECT a FROM t"), [1, 2]);
}

#[test]
fn an_attachment_has_no_more_rights_than_its_connection() {
    let folder = TempDir::new().unwrap();
    let writer = open(&folder, "a", "b");
    writer.execute("ATTACH ? AS sealed", [uri(&folder, "b", "mode=ro")]).unwrap();
    writer.execute_batch("BEGIN IMMEDIATE; INSERT INTO aux.t (a) VALUES (1); COMMIT").unwrap();
    assert_eq!(one::<i64>(&writer, "SELECT a FROM sealed.t"), 1);
    assert_eq!(code_of(&writer, "DELETE FROM sealed.t"), ErrorCode::ReadOnly);

    let flags = OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_URI;
    let reader = Connection::open_with_flags(folder.path().join("a"), flags).unwrap();
    attach(&reader, &folder.path().join("b"), "aux").unwrap();
    assert_eq!(code_of(&reader, "DELETE FROM aux.t"), ErrorCode::ReadOnly);
    let error = reader.execute("ATTACH ? AS c", [uri(&folder, "b", "mode=rw")]).unwrap_err();
    assert_eq!(error.to_string(), "access mode not allowed: rw");
    let error = attach(&reader, &folder.path().join("missing"), "c").unwrap_err();
    assert_eq!(error.sqlite_error_code(), Some(ErrorCode::CannotOpen));
}

#[test]
fn a_file_of_another_kind_is_not_attached() {
    let folder = TempDir::new().unwrap();
    let (connection, path) = (open(&folder, "a", "b"), folder.path().join("old"));
    rusqlite::Connection::open(&path).unwrap().execute("CREATE TABLE t (a)", []).unwrap();
    let before = std::fs::read(&path).unwrap();
    let error = attach(&connection, &path, "old").unwrap_err();
    assert!(error.to_string().contains("is a SQLite database"), "{error}");
    assert!(connection.db_name(3).is_err() && std::fs::read(&path).unwrap() == before);
}

#[test]
fn an_immutable_file_is_read_with_its_log_and_leaves_no_trace() {
    let (folder, copy) = (TempDir::new().unwrap(), TempDir::new().unwrap());
    let writer = open(&folder, "a", "b");
    writer.execute("INSERT INTO t (a) VALUES (5)", []).unwrap();
    for name in ["a", "a-pleach-log"] {
        std::fs::copy(folder.path().join(name), copy.path().join(name)).unwrap();
    }
    let reader = Connection::open(uri(&copy, "a", "immutable=1")).unwrap();
    assert_eq!(one::<i64>(&reader, "SELECT a FROM t"), 5);
    assert_eq!(code_of(&reader, "DELETE FROM t"), ErrorCode::ReadOnly);
    assert_eq!(copy.path().read_dir().unwrap().count(), 2);
    reader.close().unwrap();
    assert_eq!(copy.path().read_dir().unwrap().count(), 2);
    assert!(Connection::open(uri(&copy, "missing", "immutable=1")).is_err());
}

#[test]
fn nolock_reads_past_a_lock_that_another_connection_keeps() {
    let folder = TempDir::new().unwrap();
    let owner = open(&folder, "a", "b");
    owner
        .execute_batch("PRAGMA locking_mode = EXCLUSIVE; INSERT INTO aux.t (a) VALUES (5)")
        .unwrap();
    let polite = Connection::open(uri(&folder, "b", "nolock=0")).unwrap();
    polite.busy_timeout(Duration::ZERO).unwrap();
    assert_eq!(code_of(&polite, "SELECT a FROM t"), ErrorCode::DatabaseBusy);
    let bold = Connection::open(uri(&folder, "b", "nolock=1")).unwrap();
    assert_eq!(one::<i64>(&bold, "SELECT a FROM t"), 5);
}

#[test]
fn memory_is_shared_by_the_names_that_sqlite_shares_it_by() {
    let is_shared = |first: &str, second: &str| {
        let owner = Connection::open(first).unwrap();
        owner.execute("CREATE TABLE t (a)", []).unwrap();
        let other = Connection::open_in_memory().unwrap();
        other.execute("ATTACH ? AS aux", [second]).unwrap();
        other.table_exists(Some("aux"), "t").unwrap()
    };
    assert!(is_shared("file:/names?vfs=memdb", "file:/names?vfs=memdb&mode=ro"));
    assert!(is_shared(
        "file:names?mode=memory&cache=shared",
        "file:names?cache=shared&mode=memory"
    ));
    assert!(is_shared("file::memory:?cache=shared", "file::memory:?cache=shared"));
    assert!(!is_shared("file:names?vfs=memdb", "file:names?vfs=memdb"));
    assert!(!is_shared("file:/names?vfs=memdb", "file:/names?mode=memory&cache=shared"));
    assert!(!is_shared("file:names?mode=memory", "file:names?mode=memory"));
    assert_eq!(Connection::open("file:x?vfs=tape").unwrap_err().to_string(), "no such vfs: tape");
}

#[test]
fn vacuum_into_takes_a_uri() {
    let folder = TempDir::new().unwrap();
    let connection = open(&folder, "a", "b");
    connection.execute("INSERT INTO aux.t (a) VALUES (5)", []).unwrap();
    let in_memory = "file:/vacuumed?vfs=memdb".to_owned();
    let keeper = Connection::open(&in_memory).unwrap();
    for target in [uri(&folder, "copy", "mode=rwc"), in_memory] {
        connection.execute("VACUUM aux INTO ?", [&target]).unwrap();
        assert_eq!(one::<i64>(&Connection::open(&target).unwrap(), "SELECT a FROM t"), 5);
        let error = connection.execute("VACUUM INTO ?", [&target]).unwrap_err();
        assert!(error.to_string().starts_with("output file already exists"), "{error}");
    }
    assert_eq!(one::<i64>(&keeper, "SELECT a FROM t"), 5);
}
