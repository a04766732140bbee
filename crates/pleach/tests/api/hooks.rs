//! Commit, rollback, update, pre-update and log hooks, and the progress and busy handlers.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};

use pleach::hooks::{Action, PreUpdateCase, Wal};
use pleach::types::Value;
use pleach::{Connection, Error, ErrorCode, ffi};

use crate::twins::Log;
use crate::{column, database, on_disk, one};

/// For each statement of `script`, its outcome and the calls of the three hooks that SQLite has here.
fn calls_like_sqlite(schema: &str, script: &str) -> Vec<String> {
    on_both!(db => {
        let (mut connection, log) = (db::Connection::open_in_memory().unwrap(), Log::default());
        connection.execute_batch(&format!("PRAGMA foreign_keys = ON; {schema}")).unwrap();
        let (commits, rollbacks, updates) = (log.clone(), log.clone(), log.clone());
        let commit = move || {
            commits.push("commit");
            false
        };
        connection.commit_hook(Some(commit)).unwrap();
        connection.rollback_hook(Some(move || rollbacks.push("rollback"))).unwrap();
        let update = move |action, database: &str, table: &str, rowid| {
            updates.push(format!("{action:?} {database}.{table} {rowid}"));
        };
        connection.update_hook(Some(update)).unwrap();
        let run = |sql| format!("{sql}: {} {:?}", connection.execute_batch(sql).is_ok(), log.take());
        script.split(';').map(str::trim).map(run).collect::<Vec<_>>()
    })
}

#[test]
fn transactions_call_their_hooks_as_in_sqlite() {
    calls_like_sqlite(
        "CREATE TABLE t (a UNIQUE)",
        "SELECT * FROM t; INSERT INTO t VALUES (1); INSERT INTO t VALUES (1); DELETE FROM t WHERE 0;
         BEGIN; COMMIT; BEGIN; ROLLBACK; BEGIN IMMEDIATE; COMMIT; BEGIN; SELECT * FROM t; COMMIT;
         BEGIN; INSERT INTO t VALUES (2); INSERT INTO t VALUES (2); COMMIT;
         BEGIN; INSERT OR ROLLBACK INTO t VALUES (2); INSERT OR FAIL INTO t VALUES (7), (2);
         SAVEPOINT a; INSERT INTO t VALUES (3); SAVEPOINT b; ROLLBACK TO a; RELEASE a;
         CREATE TABLE u (a); CREATE TABLE IF NOT EXISTS u (a); CREATE TEMP TABLE v (a);
         INSERT INTO v VALUES (1); CREATE TABLE w AS SELECT * FROM t; DROP TABLE w;
         PRAGMA user_version = 3; ALTER TABLE t ADD b; CREATE INDEX i ON t (b)",
    );
}

#[test]
fn the_update_hook_hears_of_the_rows_that_sqlite_reports() {
    calls_like_sqlite(
        "CREATE TABLE t (id INTEGER PRIMARY KEY AUTOINCREMENT, a UNIQUE, b);
         CREATE TABLE keyed (a PRIMARY KEY, b) WITHOUT ROWID",
        "INSERT INTO t (a) VALUES (1), (2), (3); REPLACE INTO t (a) VALUES (2);
         REPLACE INTO t VALUES (1, 9, 9); INSERT OR IGNORE INTO t (a) VALUES (3), (4);
         INSERT INTO t (a) VALUES (4), (5) ON CONFLICT DO UPDATE SET b = 1;
         UPDATE t SET id = 50 WHERE a = 3; UPDATE OR REPLACE t SET a = 4 WHERE a = 5;
         WITH RECURSIVE n(i) AS (SELECT 100 UNION ALL SELECT i + 1 FROM n WHERE i < 140)
         INSERT INTO t (a) SELECT i FROM n;
         UPDATE t SET b = 2; UPDATE t SET a = a + 1000; DELETE FROM t WHERE id > 60; DELETE FROM t;
         INSERT INTO keyed VALUES (1, 1); UPDATE keyed SET b = 2; DELETE FROM keyed WHERE a = 1",
    );
}

#[test]
fn triggers_and_foreign_key_actions_report_in_sqlites_order() {
    calls_like_sqlite(
        "CREATE TABLE p (id INTEGER PRIMARY KEY);
         CREATE TABLE c (p REFERENCES p ON DELETE CASCADE ON UPDATE CASCADE);
         CREATE TABLE log (what);
         CREATE TRIGGER early BEFORE DELETE ON p BEGIN INSERT INTO log VALUES (1); END;
         CREATE TRIGGER late AFTER DELETE ON p BEGIN INSERT INTO log VALUES (2); END;
         CREATE VIEW v AS SELECT 1 AS a;
         CREATE TRIGGER instead INSTEAD OF INSERT ON v BEGIN INSERT INTO log VALUES (3); END",
        "INSERT INTO p VALUES (1), (2), (3); INSERT INTO c VALUES (1), (2), (1), (3);
         INSERT INTO c VALUES (99); UPDATE p SET id = 7 WHERE id = 1; DELETE FROM p WHERE id <> 3;
         INSERT INTO v VALUES (1); DELETE FROM c; REPLACE INTO p VALUES (3)",
    );
}

#[test]
fn a_commit_hook_can_turn_a_commit_into_a_rollback() {
    on_both!(db => {
        let (mut connection, log) = (db::Connection::open_in_memory().unwrap(), Log::default());
        connection.execute_batch("CREATE TABLE t (a)").unwrap();
        let rollbacks = log.clone();
        connection.commit_hook(Some(|| true)).unwrap();
        connection.rollback_hook(Some(move || rollbacks.push("rollback"))).unwrap();
        for sql in ["INSERT INTO t VALUES (1)", "BEGIN; INSERT INTO t VALUES (1); COMMIT"] {
            log.push(outcome!(connection.execute_batch(sql)));
            let rows: i64 = connection.query_row("SELECT count(*) FROM t", [], |it| it.get(0)).unwrap();
            log.push(format!("{rows} {}", connection.is_autocommit()));
        }
        log.take()
    });
}

fn record_values(connection: &Connection) -> Log {
    macro_rules! shown {
        ($side:ident, $row_id:ident, $value:ident) => {{
            let value = |index| match $side.$value(index).map(Value::try_from) {
                Ok(Ok(Value::Integer(integer))) => integer.to_string(),
                Ok(Ok(Value::Text(text))) => format!("{} bytes", text.len()),
                Ok(_) => "null".to_owned(),
                Err(_) => "none".to_owned(),
            };
            let values: Vec<_> = (0..$side.get_column_count()).map(value).collect();
            format!("{}@{}({})", $side.$row_id(), $side.get_query_depth(), values.join(", "))
        }};
    }
    let log = Log::default();
    let lines = log.clone();
    let hook = move |_: Action, _: &str, table: &str, case: &PreUpdateCase<'_>| {
        lines.push(match case {
            PreUpdateCase::Insert(new) => {
                format!("{table} + {}", shown!(new, get_new_row_id, get_new_column_value))
            }
            PreUpdateCase::Delete(old) => {
                format!("{table} - {}", shown!(old, get_old_row_id, get_old_column_value))
            }
            PreUpdateCase::Update { old_value_accessor: old, new_value_accessor: new } => format!(
                "{table} {} > {}",
                shown!(old, get_old_row_id, get_old_column_value),
                shown!(new, get_new_row_id, get_new_column_value)
            ),
            PreUpdateCase::Unknown => unreachable!(),
        });
    };
    connection.preupdate_hook(Some(hook)).unwrap();
    log
}

#[test]
fn the_preupdate_hook_sees_every_row_with_its_values() {
    let connection = database(
        "CREATE TABLE t (id INTEGER PRIMARY KEY, a UNIQUE, long, twice AS (2 * a));
         CREATE TABLE keyed (a PRIMARY KEY, t REFERENCES t ON DELETE CASCADE) WITHOUT ROWID;
         CREATE TABLE plain (a); INSERT INTO plain VALUES (1), (2); ALTER TABLE plain ADD b DEFAULT 8",
    );
    let log = record_values(&connection);
    let calls = |sql| connection.execute_batch(sql).map(|()| log.take()).unwrap();
    let insert = "INSERT INTO t VALUES (4, 5, printf('%.100000c', 'x'))";
    assert_eq!(calls(insert), ["t + 4@0(4, 5, 100000 bytes, none)"]);
    assert_eq!(
        calls("UPDATE t SET id = 6"),
        ["t 4@0(4, 5, 100000 bytes, none) > 6@0(6, 5, 100000 bytes, none)"]
    );
    assert_eq!(calls("INSERT INTO keyed VALUES (1, 6)"), ["keyed + 0@0(1, 6)"]);
    assert_eq!(
        calls("REPLACE INTO t (a) VALUES (5)"),
        ["t - 6@0(6, 5, 100000 bytes, none)", "keyed - 0@1(1, 6)", "t + 7@0(7, 5, null, none)"]
    );
    assert_eq!(calls("DELETE FROM plain"), ["plain - 1@0(1, 8)", "plain - 2@0(2, 8)"]);
    assert!(connection.execute("INSERT INTO t (id) VALUES (7)", []).is_err());
    assert_eq!(log.take(), [""; 0]);
}

#[test]
fn a_hook_does_not_change_when_unique_keys_are_checked() {
    let connection = database("CREATE TABLE t (a UNIQUE); INSERT INTO t VALUES (1), (2)");
    let log = record_values(&connection);
    connection.execute("UPDATE t SET a = a + 1", []).unwrap();
    assert_eq!(log.take(), ["t 1@0(1) > 1@0(2)", "t 2@0(2) > 2@0(3)"]);
}

#[test]
fn the_log_hook_follows_each_commit_to_a_file_and_may_checkpoint() {
    let (connection, _path, _folder) = on_disk("CREATE TABLE t (a); CREATE TEMP TABLE u (a)");
    let log = Log::default();
    let lines = log.clone();
    let hook = move |wal: &mut Wal<'_>, pages| {
        lines.push(format!("{:?} {pages}", wal.name()));
        wal.checkpoint()
    };
    connection.execute_batch("PRAGMA wal_checkpoint").unwrap();
    connection.wal_hook(Some(hook)).unwrap();
    let insert = "INSERT INTO t VALUES (randomblob(3000));";
    connection.execute_batch(&format!("{insert} {insert} INSERT INTO u VALUES (1)")).unwrap();
    connection
        .execute_batch(&format!("BEGIN; {insert} {insert} COMMIT; BEGIN; {insert} ROLLBACK"))
        .unwrap();
    assert_eq!(log.take(), [r#""main" 1"#, r#""main" 1"#, r#""main" 2"#]);

    connection.wal_hook(Some(|_: &mut Wal<'_>, _| Err(Error::InvalidQuery))).unwrap();
    assert!(connection.execute_batch(insert).is_err());
    assert_eq!(one::<i64>(&connection, "SELECT count(*) FROM t"), 5);
}

fn progress_calls(connection: &Connection, steps: i32, sql: &str) -> usize {
    let (calls, caller) = (Arc::new(AtomicUsize::new(0)), std::thread::current().id());
    let counter = Arc::clone(&calls);
    let handler = move || {
        counter.fetch_add(1, Relaxed);
        std::thread::current().id() != caller
    };
    connection.progress_handler(steps, Some(handler)).unwrap();
    connection.execute_batch(sql).unwrap();
    calls.load(Relaxed)
}

#[test]
fn the_progress_handler_is_called_in_proportion_to_the_work_and_on_the_callers_thread() {
    let connection = database(
        "PRAGMA threads = 4; CREATE TABLE t AS SELECT value AS a FROM generate_series(1, 200000)",
    );
    let often = progress_calls(&connection, 1, "CREATE TABLE u (a)");
    assert!((2..often).contains(&progress_calls(&connection, 2, "CREATE TABLE v (a)")));
    assert!(progress_calls(&connection, 1, "SELECT 1") > 1);
    assert_eq!(progress_calls(&connection, 1000, &"SELECT 1;".repeat(500)), 0);
    assert_eq!(progress_calls(&connection, 0, "SELECT sum(a) FROM t"), 0);
    let scan = progress_calls(&connection, 1000, "SELECT sum(a) FROM t WHERE a % 7 = 9");
    assert!((400..2000).contains(&scan), "{scan}");
}

#[test]
fn the_progress_handler_interrupts_without_a_trace() {
    let connection = database("CREATE TABLE t (a); BEGIN");
    connection.progress_handler(1000, Some(|| true)).unwrap();
    let endless = "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n)";
    for sql in ["SELECT count(*) FROM n", "INSERT INTO t SELECT i FROM n"] {
        let error = connection.execute_batch(&format!("{endless} {sql}")).unwrap_err();
        assert_eq!(error.sqlite_error_code(), Some(ErrorCode::OperationInterrupted));
    }
    assert_eq!(column::<i64>(&connection, "SELECT a FROM t"), [0; 0]);
    connection.progress_handler(1, Some(|| true)).unwrap();
    assert!(connection.execute_batch("CREATE TABLE u (a)").is_err());
    connection.execute_batch("ROLLBACK").unwrap();
}

#[test]
fn the_busy_handler_decides_how_long_to_wait_and_gives_way_to_a_timeout() {
    let (holder, path, _folder) = on_disk("CREATE TABLE t (a); BEGIN IMMEDIATE");
    let (connection, log) = (Connection::open(path).unwrap(), Log::default());
    let (lines, is_patient) = (log.clone(), Arc::new(AtomicBool::new(false)));
    let (may_release, mut holder) = (Arc::clone(&is_patient), Some(holder));
    let handler = move |calls: i32| {
        lines.push(calls.to_string());
        if may_release.load(Relaxed) && calls == 1 {
            holder.take();
        }
        calls < 2
    };
    connection.busy_handler(Some(handler)).unwrap();
    let insert = || connection.execute("INSERT INTO t VALUES (1)", []);
    assert_eq!(insert().unwrap_err().sqlite_extended_error_code(), Some(ffi::SQLITE_BUSY));
    assert_eq!(log.take(), ["0", "1", "2"]);
    is_patient.store(true, Relaxed);
    assert_eq!(insert(), Ok(1));
    assert_eq!(log.take(), ["0", "1"]);
    connection.execute_batch("PRAGMA busy_timeout = 1").unwrap();
    assert_eq!(Arc::strong_count(&is_patient), 1);
}
