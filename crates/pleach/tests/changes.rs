//! What scripts cannot show of changes: the method chosen, limits of stack and size, and damaged indexes.

use std::time::Duration;

use pleach::{Connection, ErrorCode};
use pleach_transaction::{Options, Store, Transaction};
use pleach_tree::{Durability, TreeId};

const TABLE: &str = "
    CREATE TABLE t (id INTEGER PRIMARY KEY, a INT, b TEXT COLLATE NOCASE, k INT UNIQUE);
    CREATE INDEX by_a ON t (a);
    CREATE INDEX by_b ON t (b);
    INSERT INTO t SELECT value, value % 10, 'Row ' || value, value FROM generate_series(1, 1000)";

fn lines(connection: &Connection, sql: &str) -> Vec<String> {
    connection.query_map(sql, [], |row| row.get(0)).unwrap().map(Result::unwrap).collect()
}

fn database(script: &str) -> Connection {
    let connection = Connection::open_in_memory().unwrap();
    connection.execute_batch(script).unwrap();
    connection
}

#[test]
fn many_rows_go_index_by_index_unless_their_order_can_be_seen() {
    let connection = database(TABLE);
    let method = |sql: &str| lines(&connection, &format!("EXPLAIN {sql}")).remove(0);
    assert_eq!(method("UPDATE t SET a = a + 1"), "IndexByIndex UPDATE t (indexes: by_a)");
    assert_eq!(method("UPDATE t SET b = 1 WHERE id = 5"), "RowByRow UPDATE t (indexes: by_b)");
    assert_eq!(method("DELETE FROM t"), "ClearTable t");
    for (sql, expected) in [
        ("DELETE FROM t WHERE a > 2 RETURNING b", "IndexByIndex"),
        ("INSERT INTO t (a) SELECT a FROM t", "IndexByIndex"),
        ("UPDATE OR IGNORE t SET a = (SELECT max(a) FROM t)", "IndexByIndex"),
        ("INSERT INTO t (a) VALUES (1), (2)", "RowByRow"),
        ("UPDATE OR IGNORE t SET k = k + 1", "RowByRow"),
        ("INSERT INTO t SELECT * FROM t WHERE true ON CONFLICT DO NOTHING", "RowByRow"),
        ("UPDATE t SET a = (SELECT a FROM t AS o WHERE o.id = t.id - 1)", "RowByRow"),
        ("DELETE FROM t RETURNING (SELECT count(*) FROM t)", "RowByRow"),
    ] {
        assert!(method(sql).starts_with(expected), "{sql}: {}", method(sql));
    }
    connection
        .execute_batch("CREATE TRIGGER g AFTER UPDATE OF a ON t BEGIN SELECT 1; END")
        .unwrap();
    assert!(method("UPDATE t SET a = 1").starts_with("RowByRow"));
    assert!(method("UPDATE t SET b = 1").starts_with("IndexByIndex"));
    connection.execute_batch("PRAGMA index_by_index = off").unwrap();
    assert!(method("UPDATE t SET b = 1").starts_with("RowByRow"));
}

#[test]
fn endless_triggers_and_cascades_stop_within_a_small_stack() {
    let run = || {
        let connection = database(
            "PRAGMA recursive_triggers = on;
             CREATE TABLE t (n);
             CREATE TRIGGER again AFTER INSERT ON t BEGIN INSERT INTO t SELECT new.n + 1; END;
             CREATE TABLE chain (id INTEGER PRIMARY KEY, up INT UNIQUE REFERENCES chain ON DELETE CASCADE);
             INSERT INTO chain SELECT value, nullif(value - 1, 0) FROM generate_series(1, 1500)",
        );
        for sql in ["INSERT INTO t VALUES (1)", "DELETE FROM chain WHERE id = 1"] {
            let error = connection.execute(sql, []).unwrap_err();
            assert!(error.to_string().contains("triggers nested too deep"), "{error}");
        }
        connection.execute("DELETE FROM chain WHERE id = 600", []).unwrap();
        lines(&connection, "SELECT count(*) || ' ' || (SELECT count(*) FROM t) FROM chain")
    };
    let thread = std::thread::Builder::new().stack_size(2 << 20).spawn(run).unwrap();
    assert_eq!(thread.join().unwrap(), ["599 0"]);
}

#[test]
fn an_endless_insert_can_be_interrupted_and_leaves_no_trace() {
    let connection = database(TABLE);
    let handle = connection.get_interrupt_handle();
    let (finished, has_finished) = std::sync::mpsc::channel::<()>();
    let interrupter = std::thread::spawn(move || {
        while has_finished.recv_timeout(Duration::from_millis(20)).is_err() {
            handle.interrupt();
        }
    });
    let endless = "WITH RECURSIVE n (i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n)
                   INSERT INTO t (a) SELECT i FROM n";
    let error = connection.execute(endless, []).unwrap_err();
    finished.send(()).unwrap();
    interrupter.join().unwrap();
    assert_eq!(error.sqlite_error_code(), Some(ErrorCode::OperationInterrupted));
    assert_eq!(lines(&connection, "SELECT '' || count(*) FROM t"), ["1000"]);
    assert_eq!(lines(&connection, "PRAGMA integrity_check"), ["ok"]);
}

#[test]
fn long_rows_and_many_returned_rows_outgrow_the_work_budget() {
    let connection = database(
        "PRAGMA work_memory = 65536;
         CREATE TABLE t (id INTEGER PRIMARY KEY, n INT, body TEXT);
         CREATE INDEX by_n ON t (n) INCLUDE (body);
         INSERT INTO t SELECT value, 0, printf('%*d', iif(value % 50, 9, 200000), value)
         FROM generate_series(1, 3000)",
    );
    let returned = lines(
        &connection,
        "UPDATE t SET n = value FROM generate_series(1, 3000) WHERE id = 3001 - value
         RETURNING n || ' ' || trim(body)",
    );
    let expected: Vec<String> = (1..=3000).map(|id| format!("{} {id}", 3001 - id)).collect();
    assert_eq!(returned, expected);
    assert_eq!(lines(&connection, "PRAGMA integrity_check"), ["ok"]);
}

/// Damages the tree of the index `name`, given its first entry's key, and gives what is then
/// reported. `REINDEX` must mend it.
fn report_after(name: &str, damage: impl FnOnce(&mut Transaction, TreeId, &[u8])) -> Vec<String> {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("db");
    let connection = Connection::open(&path).unwrap();
    connection.execute_batch(TABLE).unwrap();
    let root = "SELECT rootpage FROM sqlite_schema WHERE name = ?1";
    let tree = TreeId(connection.query_row(root, [name], |row| row.get(0)).unwrap());

    let store = Store::open(&path, Options::default()).unwrap();
    let mut transaction = store.begin_write(Duration::ZERO).unwrap();
    let mut cursor = transaction.tree(tree).unwrap().cursor();
    assert!(cursor.first().unwrap());
    damage(&mut transaction, tree, cursor.key());
    transaction.commit(Durability::Off).unwrap();

    let report = lines(&connection, "PRAGMA integrity_check");
    connection.execute_batch("REINDEX").unwrap();
    assert_eq!(lines(&connection, "PRAGMA integrity_check"), ["ok"]);
    report
}

#[test]
fn the_integrity_check_names_the_row_and_the_index_that_disagree() {
    let lost = report_after("by_a", |trees, index, key| assert!(trees.delete(index, key).unwrap()));
    assert_eq!(lost, ["wrong # of entries in index by_a", "row 10 missing from index by_a"]);

    let stray = report_after("by_a", |trees, index, key| {
        let mut key = key.to_vec();
        *key.last_mut().unwrap() += 1;
        trees.put(index, &key, &[]).unwrap();
    });
    assert_eq!(
        stray,
        ["wrong # of entries in index by_a", "index by_a has an entry that row 11 does not"]
    );

    let lowered = report_after("by_b", |trees, index, key| trees.put(index, key, &[]).unwrap());
    assert_eq!(lowered, ["row 1 values differ from index by_b"]);
}
