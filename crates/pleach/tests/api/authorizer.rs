//! What the authorizer is asked, and what its answers do.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use pleach::hooks::{AuthContext, Authorization, RawAuthContext};
use pleach::{Connection, ErrorCode};

use crate::twins::Log;
use crate::{database, one};

const SCHEMA: &str = "PRAGMA foreign_keys = ON;
    CREATE TABLE t (a, b); INSERT INTO t VALUES (1, 2); CREATE INDEX by_sum ON t (abs(a + b));
    CREATE TABLE p (id INTEGER PRIMARY KEY, name CHECK (length(name) < 9), loud AS (upper(name)));
    INSERT INTO p VALUES (1, 'one');
    CREATE TABLE c (p REFERENCES p ON DELETE CASCADE); INSERT INTO c VALUES (1);
    CREATE TABLE log (what); CREATE TABLE watched (a UNIQUE, b); CREATE TEMP TABLE scratch (a);
    CREATE TRIGGER noted AFTER INSERT ON watched BEGIN INSERT INTO log VALUES (abs(new.a)); END;
    CREATE VIEW v AS SELECT a AS x, b AS y FROM t";

/// Prepares each statement on both engines, and compares what `view` makes of the questions.
fn asks_like_sqlite(statements: &[&str], view: fn(Vec<String>) -> Vec<String>) {
    on_both!(db => {
        let (mut connection, log) = (db::Connection::open_in_memory().unwrap(), Log::default());
        connection.execute_batch(SCHEMA).unwrap();
        let lines = log.clone();
        let hook = move |it: db::hooks::AuthContext<'_>| {
            lines.push(format!("{:?} {:?} {:?}", it.action, it.database_name, it.accessor).replace('"', ""));
            db::hooks::Authorization::Allow
        };
        connection.authorizer(Some(hook)).unwrap();
        let ask = |sql: &&str| {
            connection.prepare(sql).unwrap();
            format!("{sql}: {:?}", view(log.take()))
        };
        statements.iter().map(ask).collect::<Vec<_>>()
    });
}

#[test]
fn simple_statements_ask_in_sqlites_order() {
    let statements = [
        "SELECT 1",
        "SELECT b, a FROM t WHERE a > 1",
        "SELECT * FROM t",
        "SELECT x.* FROM t AS x",
        "SELECT rowid FROM t",
        "SELECT rowid, loud FROM p",
        "SELECT id FROM main.p",
        "SELECT count(*) FROM t",
        "SELECT UPPER(a), coalesce(a, 1) FROM scratch",
        "SELECT name FROM sqlite_schema",
        "INSERT INTO t VALUES (1, abs(2))",
        "INSERT INTO log SELECT a FROM t WHERE b",
        "INSERT INTO c VALUES (1)",
        "INSERT INTO watched VALUES (1, 2)",
        "UPDATE t SET a = b, b = a + 1 WHERE a",
        "UPDATE t SET rowid = 5",
        "DELETE FROM t WHERE b",
        "DELETE FROM scratch",
        "BEGIN",
        "COMMIT",
        "ROLLBACK",
        "SAVEPOINT s",
        "RELEASE s",
        "ROLLBACK TO s",
        "PRAGMA user_version",
        "PRAGMA main.cache_size = -5",
        "ATTACH ':memory:' AS other",
        "ATTACH ? AS other",
        "DETACH other",
        "REINDEX by_sum",
    ];
    asks_like_sqlite(&statements, |lines| lines);
}

#[test]
fn nested_statements_ask_the_same_questions() {
    let statements = [
        "SELECT x FROM v",
        "SELECT row_number() OVER (ORDER BY a) FROM t",
        "SELECT a FROM t WHERE b IN (SELECT name FROM p) AND a LIKE 'x' GROUP BY a ORDER BY b",
        "SELECT a FROM t UNION SELECT what FROM log",
        "SELECT t.a FROM t JOIN log ON what = b",
        "WITH RECURSIVE n(i) AS (SELECT a FROM t UNION SELECT i + 1 FROM n) SELECT i FROM n",
        "INSERT INTO watched VALUES (1, 2) ON CONFLICT DO UPDATE SET b = b + excluded.a",
        "UPDATE t SET a = what FROM log RETURNING b",
        "EXPLAIN DELETE FROM log WHERE what ->> 'a'",
    ];
    asks_like_sqlite(&statements, |mut lines| {
        lines.retain(|line| !line.starts_with("Select") && !line.contains("ROWID"));
        lines.sort();
        lines.dedup();
        lines
    });
}

#[test]
fn changes_to_the_schema_ask_about_their_objects() {
    let statements = [
        "CREATE TABLE n (a UNIQUE)",
        "CREATE TEMP TABLE n (a)",
        "CREATE VIEW n AS SELECT 1",
        "CREATE TEMP VIEW n AS SELECT 1",
        "CREATE INDEX n ON t (a)",
        "CREATE INDEX n ON scratch (a)",
        "CREATE TRIGGER n AFTER DELETE ON t BEGIN SELECT 1; END",
        "CREATE TEMP TRIGGER n AFTER DELETE ON t BEGIN SELECT 1; END",
        "DROP TABLE t",
        "DROP TABLE watched",
        "DROP TABLE scratch",
        "DROP VIEW v",
        "DROP INDEX by_sum",
        "DROP TRIGGER noted",
        "ALTER TABLE t RENAME TO n",
        "ALTER TABLE t ADD n",
        "ALTER TABLE watched DROP b",
    ];
    // SQLite also asks about the statements with which it writes its schema table.
    asks_like_sqlite(&statements, |mut lines| {
        let kinds = ["Create", "Drop", "Alter", "Reindex"];
        lines.retain(|line| kinds.iter().any(|kind| line.starts_with(kind)));
        lines
    });
}

/// Runs each script's statements on both engines, with `answer` to the questions that contain its key.
fn acts_like_sqlite(answer: &'static str, cases: &[(&'static str, &str)]) {
    for &(key, script) in cases {
        on_both!(db => {
            use db::hooks::Authorization::*;
            let mut connection = db::Connection::open_in_memory().unwrap();
            connection.execute_batch(SCHEMA).unwrap();
            let hook = move |it: db::hooks::AuthContext<'_>| {
                match (format!("{:?}", it.action).replace('"', "").contains(key), answer) {
                    (false, _) => Allow,
                    (true, "deny") => Deny,
                    (true, _) => Ignore,
                }
            };
            connection.authorizer(Some(hook)).unwrap();
            script.split(';').map(|sql| answer!(connection, sql)).collect::<Vec<_>>()
        });
    }
}

#[test]
fn a_denial_gives_sqlites_error() {
    acts_like_sqlite(
        "deny",
        &[
            (
                "column_name: b",
                "SELECT a FROM t; SELECT * FROM t; SELECT x FROM v; UPDATE t SET b = 1; DELETE FROM t RETURNING a",
            ),
            ("Read { table_name: scratch", "SELECT a FROM scratch; SELECT count(*) FROM scratch"),
            (
                "Read { table_name: watched",
                "SELECT a FROM t FULL JOIN watched USING (a); SELECT * FROM t RIGHT JOIN watched USING (a, b)",
            ),
            ("Read { table_name: t", "ATTACH ':memory:' AS other; SELECT a FROM t"),
            (
                "function_name: abs",
                "SELECT ABS(1); INSERT INTO t VALUES (1, 1); INSERT INTO watched VALUES (1, 1); CREATE TABLE n (a CHECK (abs(a)))",
            ),
            ("Select", "SELECT 1; INSERT INTO log VALUES (1); CREATE TABLE n AS SELECT 1"),
            ("Recursive", "WITH n AS (SELECT 1 UNION SELECT * FROM n) SELECT * FROM n"),
            (
                "Insert { table_name: log",
                "INSERT INTO watched VALUES (1, 2); SELECT * FROM watched",
            ),
            ("Delete { table_name: c", "DELETE FROM p; DROP TABLE c; SELECT * FROM c"),
            ("table_name: sqlite_master", "CREATE TABLE n (a); DROP VIEW v"),
            ("Transaction", "BEGIN"),
            ("Pragma", "PRAGMA user_version; SELECT name FROM pragma_table_info('t')"),
            ("Attach", "ATTACH ':memory:' AS other"),
            ("Analyze { table_name: t", "ANALYZE; ANALYZE by_sum; ANALYZE log"),
            ("AlterTable", "ALTER TABLE t ADD n"),
        ],
    );
}

#[test]
fn what_is_ignored_is_left_out_as_in_sqlite() {
    acts_like_sqlite(
        "ignore",
        &[
            (
                "Read { table_name: t, column_name: b",
                "SELECT * FROM t; SELECT y FROM v; SELECT a FROM t WHERE b = 2; UPDATE t SET a = b; SELECT a FROM t",
            ),
            ("Read { table_name: watched", "INSERT INTO watched VALUES (1, 2); SELECT * FROM log"),
            (
                "Update { table_name: t, column_name: a",
                "UPDATE t SET (a, b) = (5, 6); SELECT * FROM t; UPDATE t SET a = 9; PRAGMA integrity_check",
            ),
            (
                "Update { table_name: p, column_name: id",
                "UPDATE p SET id = 5, name = 'x'; SELECT * FROM p",
            ),
            ("function_name: upper", "SELECT upper('a'), loud FROM p"),
            ("function_name: like", "SELECT 'a' LIKE 'a'"),
            (
                "Insert { table_name: log",
                "INSERT INTO log VALUES (1); INSERT INTO watched VALUES (1, 2); SELECT count(*) FROM log; SELECT * FROM watched",
            ),
            ("Delete", "DELETE FROM t; SELECT * FROM t; DROP TABLE log; SELECT * FROM log"),
            ("Select", "SELECT count(*) FROM t"),
            ("Transaction", "BEGIN; COMMIT; COMMIT"),
            ("pragma_value: Some", "PRAGMA user_version = 5; PRAGMA user_version"),
            ("CreateTable", "CREATE TABLE n (a); SELECT count(*) FROM sqlite_schema"),
        ],
    );
}

#[test]
fn a_cached_statement_is_asked_about_again_and_other_connections_are_not_affected() {
    let (connection, path, _folder) =
        crate::on_disk("CREATE TABLE t (a); INSERT INTO t VALUES (1)");
    let sql = "SELECT a FROM t WHERE rowid = 1";
    let (mut early, mut begin) =
        (connection.prepare(sql).unwrap(), connection.prepare("BEGIN").unwrap());
    assert_eq!(one::<i64>(&connection, sql), 1);
    let is_strict = Arc::new(AtomicBool::new(false));
    let strict = Arc::clone(&is_strict);
    let hook = move |_: AuthContext<'_>| match strict.load(Relaxed) {
        true => Authorization::Deny,
        false => Authorization::Allow,
    };
    connection.authorizer(Some(hook)).unwrap();
    assert_eq!(one::<i64>(&connection, sql), 1);
    let mut allowed = connection.prepare(sql).unwrap();
    is_strict.store(true, Relaxed);

    let denied = Some(ErrorCode::AuthorizationForStatementDenied);
    assert_eq!(connection.prepare(sql).unwrap_err().sqlite_error_code(), denied);
    assert_eq!(early.exists([]).unwrap_err().sqlite_error_code(), denied);
    assert_eq!(begin.execute([]).unwrap_err().sqlite_error_code(), denied);
    assert_eq!(connection.appender("t").unwrap_err().sqlite_error_code(), denied);
    assert_eq!(allowed.exists([]), Ok(true));
    let other = Connection::open(path).unwrap();
    assert_eq!(one::<i64>(&other, sql), 1);
    other.execute_batch("ALTER TABLE t ADD b").unwrap();
    assert_eq!(allowed.exists([]).unwrap_err().sqlite_error_code(), denied);

    connection.authorizer(None::<fn(AuthContext<'_>) -> Authorization>).unwrap();
    assert_eq!(early.exists([]), Ok(true));
}

#[test]
fn the_raw_form_has_sqlites_numbers_and_refuses_other_answers() {
    let (connection, log) = (database("CREATE TABLE t (a)"), Log::default());
    let lines = log.clone();
    let hook = move |it: &RawAuthContext<'_>| {
        lines.push(format!("{} {:?} {:?}", it.code, it.arg1, it.arg2));
        if it.code == 31 { 7 } else { 0 }
    };
    connection.raw_authorizer(Some(hook)).unwrap();
    let error = connection.prepare("SELECT a, abs(1) FROM t").unwrap_err();
    assert_eq!(error.to_string(), "authorizer malfunction");
    assert_eq!(log.take(), ["21 None None", r#"20 Some("t") Some("a")"#, r#"31 None Some("abs")"#]);
}
