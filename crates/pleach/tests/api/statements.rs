//! Preparing, caching and running statements.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use pleach::{
    Connection, ConstraintKind, DetachedStatement, DropBehavior, Error, ErrorCode, TransactionState,
};

use crate::{column, database, one};

#[test]
fn a_prepared_statement_follows_the_schema() {
    let connection = database("CREATE TABLE t (a); INSERT INTO t VALUES (1)");
    let mut select = connection.prepare("SELECT * FROM t").unwrap();
    connection.execute("ALTER TABLE t ADD b DEFAULT 2", []).unwrap();
    assert_eq!(select.query_row([], |row| row.try_into()), Ok((1, 2)));
    assert_eq!(Vec::from_iter(select.column_names()), ["a", "b"]);

    connection.execute("DROP TABLE t", []).unwrap();
    assert_eq!(select.exists([]).unwrap_err().to_string(), "no such table: t");
    connection.execute("CREATE TABLE t AS SELECT 'again' AS c", []).unwrap();
    assert_eq!(select.query_row([], |row| row.get("c")), Ok("again".to_owned()));
}

#[test]
fn texts_that_differ_in_their_literals_keep_their_own_values() {
    let connection = database("CREATE TABLE t (a, b); INSERT INTO t VALUES (1, 'x'), (2, 'y')");
    let mut first = connection.prepare("SELECT b FROM t WHERE a = 1").unwrap();
    let mut second = connection.prepare("SELECT b FROM t WHERE a = 2").unwrap();
    assert_eq!(first.parameter_count(), 0);
    assert_eq!(first.exists([5]), Err(Error::InvalidParameterCount(1, 0)));
    first.clear_bindings();
    assert_eq!(first.query_row([], |row| row.get(0)), Ok("x".to_owned()));
    assert_eq!(second.query_row([], |row| row.get(0)), Ok("y".to_owned()));
    drop((first, second));

    let mut written_out = connection.prepare("SELECT b FROM t WHERE a = ?").unwrap();
    assert_eq!(written_out.parameter_count(), 1);
    assert!(written_out.raw_query().next().unwrap().is_none());
}

#[test]
fn an_error_points_into_the_text_as_it_was_given() {
    let connection = database("CREATE TABLE t (name)");
    let sql = "SELECT 1 FROM t WHERE name = 'a long literal' AND nmae = 1";
    let error = connection.prepare(sql).unwrap_err();
    assert_eq!(error.to_string(), "no such column: nmae (did you mean name?)");
    assert_eq!(error.offset(), sql.find("nmae"));

    let script = "INSERT INTO t VALUES (1); SELECT FROM; INSERT INTO t VALUES (2)";
    assert_eq!(connection.execute_batch(script).unwrap_err().offset(), script.find("FROM"));
    assert_eq!(column::<i64>(&connection, "SELECT * FROM t"), [1]);
}

#[test]
fn execute_runs_neither_of_two_statements() {
    let connection = database("CREATE TABLE t (a)");
    let two = "INSERT INTO t VALUES (1); INSERT INTO t VALUES (2)";
    assert_eq!(connection.execute(two, []), Err(Error::MultipleStatement));
    assert_eq!(connection.execute("INSERT INTO t VALUES (3); -- only one", []), Ok(1));
    assert_eq!(column::<i64>(&connection, "SELECT a FROM t"), [3]);
}

#[test]
fn each_kind_of_constraint_is_told_apart() {
    let connection = database(
        "CREATE TABLE t (id INTEGER PRIMARY KEY, u INT UNIQUE, n INT NOT NULL DEFAULT 0 CHECK (n < 9),
             up INT REFERENCES t) STRICT;
         CREATE TRIGGER keep BEFORE DELETE ON t BEGIN SELECT RAISE(ABORT, 'kept'); END;
         INSERT INTO t (id, u) VALUES (1, 1)",
    );
    for (sql, kind) in [
        ("INSERT INTO t (id) VALUES (1)", ConstraintKind::PrimaryKey),
        ("INSERT INTO t (u) VALUES (1)", ConstraintKind::Unique),
        ("UPDATE t SET n = NULL", ConstraintKind::NotNull),
        ("UPDATE t SET n = 9", ConstraintKind::Check),
        ("UPDATE t SET up = 2", ConstraintKind::ForeignKey),
        ("UPDATE t SET u = 'one'", ConstraintKind::DataType),
        ("DELETE FROM t", ConstraintKind::Trigger),
    ] {
        assert_eq!(connection.execute(sql, []).unwrap_err().constraint_kind(), Some(kind), "{sql}");
    }
}

#[test]
fn only_explain_analyze_runs_its_statement() {
    let connection = database("CREATE TABLE t (a); INSERT INTO t VALUES (1)");
    for (prefix, kind, rows_left) in
        [("EXPLAIN", 1, 1), ("EXPLAIN QUERY PLAN", 2, 1), ("EXPLAIN ANALYZE", 3, 0)]
    {
        let sql = format!("{prefix} DELETE FROM t WHERE a = 1");
        let statement = connection.prepare(&sql).unwrap();
        assert_eq!((statement.is_explain(), statement.readonly()), (kind, rows_left == 1));
        assert!(column::<String>(&connection, &sql).len() > 1);
        assert_eq!(one::<i64>(&connection, "SELECT count(*) FROM t"), rows_left);
    }
}

#[test]
fn a_detached_statement_serves_any_connection() {
    let connections = [
        database("CREATE TABLE t AS SELECT 1 AS a"),
        database("CREATE TABLE other (x); CREATE TABLE t AS SELECT 0 AS z, 2 AS a"),
    ];
    let mut select = DetachedStatement::new("SELECT a FROM t WHERE a > 0");
    let mut read = |it: &Connection| select.on(it)?.query_row([], |row| row.get::<_, i64>(0));
    assert_eq!([0, 1, 0].map(|which| read(&connections[which])), [Ok(1), Ok(2), Ok(1)]);
    assert_eq!(read(&database("")).unwrap_err().to_string(), "no such table: t");
}

#[test]
fn a_guard_ends_its_transaction_as_it_was_told() {
    let mut connection = database("CREATE TABLE t (a UNIQUE)");
    let mut transaction = connection.transaction().unwrap();
    assert_eq!(transaction.transaction_state(pleach::DEFAULT_NAME), Ok(TransactionState::None));
    transaction.execute("INSERT INTO t VALUES (1)", []).unwrap();
    assert_eq!(transaction.transaction_state(Some("main")), Ok(TransactionState::Write));
    transaction.set_drop_behavior(DropBehavior::Commit);
    drop(transaction);

    let savepoint = connection.savepoint_with_name("odd \"name\"").unwrap();
    savepoint.execute("INSERT INTO t VALUES (2)", []).unwrap();
    drop(savepoint);
    assert!(connection.is_autocommit());

    let transaction = connection.transaction().unwrap();
    transaction.execute("INSERT OR ROLLBACK INTO t VALUES (3), (1)", []).unwrap_err();
    assert!(transaction.commit().is_err());
    assert_eq!(column::<i64>(&connection, "SELECT a FROM t"), [1]);
}

#[test]
fn an_interrupt_undoes_the_statement_and_spares_the_next() {
    let connection = database("CREATE TABLE t (a); BEGIN; INSERT INTO t VALUES (0)");
    let (handle, done) = (connection.get_interrupt_handle(), AtomicBool::new(false));
    let endless = "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n)
                   INSERT INTO t SELECT i FROM n";
    let outcome = std::thread::scope(|scope| {
        scope.spawn(|| {
            while !done.load(Relaxed) {
                std::thread::sleep(std::time::Duration::from_millis(5));
                handle.interrupt();
            }
        });
        let outcome = connection.execute(endless, []);
        done.store(true, Relaxed);
        outcome
    });
    assert_eq!(outcome.unwrap_err().sqlite_error_code(), Some(ErrorCode::OperationInterrupted));
    connection.execute("COMMIT", []).unwrap();
    assert_eq!(column::<i64>(&connection, "SELECT a FROM t"), [0]);
}

#[test]
fn tables_and_columns_are_found_in_any_case() {
    let connection = database("CREATE TABLE Tree (Name); CREATE VIEW v AS SELECT 1 AS name");
    assert_eq!(connection.table_exists(None, "tree"), Ok(true));
    assert_eq!(connection.table_exists(Some("temp"), "tree"), Ok(false));
    assert_eq!(connection.column_exists(Some("main"), "tree", "NAME"), Ok(true));
    assert_eq!(connection.column_exists(None, "tree", "height"), Ok(false));
    assert_eq!(connection.column_exists(None, "v", "name"), Ok(false));
}

#[test]
fn each_run_has_its_own_current_timestamp() {
    let connection = database(
        "CREATE TABLE t (at DEFAULT CURRENT_TIMESTAMP CHECK (at = CURRENT_TIMESTAMP));
         CREATE INDEX by_time ON t (at);
         CREATE TABLE log (at);
         CREATE TRIGGER noted AFTER INSERT ON t WHEN new.at = CURRENT_TIMESTAMP
         BEGIN INSERT INTO log SELECT at FROM t WHERE at = CURRENT_TIMESTAMP; END",
    );
    let mut insert = connection.prepare("INSERT INTO t DEFAULT VALUES").unwrap();
    insert.execute([]).unwrap();
    while one::<bool>(&connection, "SELECT count(*) FROM t WHERE at >= CURRENT_TIMESTAMP") {
        std::thread::sleep(std::time::Duration::from_millis(50));
    }
    insert.execute([]).unwrap();
    assert_eq!(one::<i64>(&connection, "SELECT count(DISTINCT at) FROM log"), 2);
}
