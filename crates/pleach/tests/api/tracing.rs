//! Trace events, and a statement's counters.

use pleach::StatementStatus;
use pleach::trace::{TraceEvent, TraceEventCodes};

use crate::database;
use crate::twins::Log;

#[test]
fn events_come_as_in_sqlite() {
    on_both!(db => {
        use db::trace::{TraceEvent, TraceEventCodes};
        let (mut connection, log) = (db::Connection::open_in_memory().unwrap(), Log::default());
        let schema = "CREATE TABLE t (a); CREATE TABLE log (a);
            CREATE TRIGGER noted AFTER INSERT ON t WHEN new.a > 1 BEGIN
                INSERT INTO log
                VALUES (new.a);
                SELECT 1;
            END";
        connection.execute_batch(schema).unwrap();
        let lines = log.clone();
        let trace = move |event: TraceEvent<'_>| {
            lines.push(match event {
                TraceEvent::Stmt(it, text) => format!("{text} in {:?}", it.expanded_sql()),
                TraceEvent::Profile(it, _) => format!("end of {}", it.sql()),
                TraceEvent::Row(it) => format!("row of {}", it.sql()),
                TraceEvent::Close(it) => format!("close {}", it.is_autocommit()),
                _ => unreachable!(),
            });
        };
        connection.trace_v2(TraceEventCodes::all(), Some(trace)).unwrap();
        connection.execute("BEGIN", []).unwrap();
        connection.execute("INSERT INTO t VALUES (?), (?)", (1, "it's")).unwrap();
        connection.execute("UPDATE log SET a = 1.50 WHERE a <> 0x10", []).unwrap();
        connection.query_row("SELECT a FROM t", [], |_| Ok(())).unwrap();
        let mut all = connection.prepare("SELECT a FROM t WHERE a > :least").unwrap();
        all.query_map([0], |_| Ok(())).unwrap().for_each(drop);
        drop(all);
        connection.query_row("SELECT json('{')", [], |_| Ok(())).unwrap_err();
        drop(connection);
        log.take()
    });
}

#[test]
fn a_tag_tells_statements_of_the_same_text_apart_and_is_not_cached() {
    let (connection, log) = (database(""), Log::default());
    let lines = log.clone();
    let trace = move |event: TraceEvent<'_>| {
        if let TraceEvent::Stmt(statement, _) = event {
            lines.push(statement.tag().to_string());
        }
    };
    connection.trace_v2(TraceEventCodes::SQLITE_TRACE_STMT, Some(trace)).unwrap();
    let mut tagged = connection.prepare("SELECT 1").unwrap();
    tagged.set_tag(7);
    tagged.exists([]).unwrap();
    drop(tagged);
    connection.execute_batch("SELECT 1").unwrap();
    assert_eq!(log.take(), ["7", "0"]);
}

#[test]
fn a_statement_counts_its_runs_and_recompilations() {
    let connection = database("CREATE TABLE t (a)");
    let mut select = connection.prepare("SELECT * FROM t").unwrap();
    select.exists([]).unwrap();
    connection.execute_batch("ALTER TABLE t ADD b").unwrap();
    select.exists([]).unwrap();
    assert_eq!(select.get_status(StatementStatus::RePrepare), 1);
    assert_eq!(select.reset_status(StatementStatus::Run), 2);
    assert_eq!(select.get_status(StatementStatus::Run), 0);
    assert!(select.get_status(StatementStatus::MemUsed) > 0);
    drop(select);
    let again = connection.prepare("SELECT * FROM t").unwrap();
    assert_eq!(again.get_status(StatementStatus::RePrepare), 0);
}

#[test]
fn full_scans_and_sorts_are_counted_as_in_sqlite() {
    on_both!(db => {
        use db::StatementStatus::{FullscanStep, Sort, VmStep};
        let connection = db::Connection::open_in_memory().unwrap();
        let fill = "CREATE TABLE t AS
            WITH RECURSIVE n(a) AS (SELECT 1 UNION ALL SELECT a + 1 FROM n WHERE a < 50000) SELECT a FROM n";
        connection.execute_batch(fill).unwrap();
        [
            "SELECT a FROM t WHERE a % 10000 = 0", "SELECT a FROM t WHERE a % 10000 = 0",
            "SELECT a FROM t WHERE rowid < 9 ORDER BY -a", "UPDATE t SET a = 0 WHERE a < 0",
        ]
        .map(|sql| {
            let mut statement = connection.prepare(sql).unwrap();
            (0..2).for_each(|_| statement.query_map([], |_| Ok(())).unwrap().for_each(drop));
            let counts = [FullscanStep, Sort, FullscanStep].map(|it| statement.reset_status(it));
            format!("{sql}: {counts:?} {}", statement.get_status(VmStep) > 0)
        })
    });
}
