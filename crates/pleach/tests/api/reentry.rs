//! Callbacks that use the connection that calls them.

use std::cell::RefCell;
use std::rc::Rc;

use pleach::functions::{Aggregate, Context, FunctionFlags, WindowAggregate};
use pleach::hooks::{Action, AuthContext, Authorization};
use pleach::trace::{TraceEvent, TraceEventCodes};
use pleach::types::Value;
use pleach::{Connection, OptionalExtension, Result, ffi};

use crate::twins::Log;
use crate::{column, database, on_disk, one};

/// Runs the SQL of its first argument with the others as parameters, and gives the first value.
fn run(context: &mut Context<'_>) -> Result<Value> {
    let (connection, sql) = (context.get_connection()?, context.get::<String>(0)?);
    let parameters = pleach::params_from_iter((1..context.len()).map(|it| context.get_raw(it)));
    Ok(connection.query_row(&sql, parameters, |row| row.get(0)).optional()?.unwrap_or(Value::Null))
}

/// A database with `run`, with `pure`, which claims to be deterministic, and with `attempt`, which
/// gives the code of its statement's failure.
fn nesting(script: &str) -> Connection {
    let connection = database("");
    define(&connection);
    connection.execute_batch(script).unwrap();
    connection
}

fn define(connection: &Connection) {
    let attempt =
        |it: &mut Context<'_>| Ok(run(it).err().and_then(|it| it.sqlite_extended_error_code()));
    connection.create_scalar_function("run", -1, FunctionFlags::default(), run).unwrap();
    connection
        .create_scalar_function("pure", -1, FunctionFlags::SQLITE_DETERMINISTIC, run)
        .unwrap();
    connection.create_scalar_function("attempt", -1, FunctionFlags::default(), attempt).unwrap();
}

#[track_caller]
fn code(connection: &Connection, sql: &str) -> i32 {
    connection.execute_batch(sql).unwrap_err().sqlite_extended_error_code().unwrap()
}

#[track_caller]
fn assert_sound(connection: &Connection) {
    assert_eq!(one::<String>(connection, "PRAGMA integrity_check"), "ok");
}

#[test]
fn a_function_reads_and_writes_from_every_part_of_a_statement() {
    let connection = nesting(
        "CREATE TABLE log (a); CREATE TABLE t (a UNIQUE, b); INSERT INTO t VALUES (1, 1);
         CREATE TABLE d (a, b DEFAULT (run('INSERT INTO log VALUES (1) RETURNING 1')));
         CREATE VIEW v AS SELECT 1 AS a;
         CREATE TRIGGER w INSTEAD OF INSERT ON v WHEN run(new.a) BEGIN SELECT 1; END;
         CREATE TRIGGER s INSTEAD OF UPDATE ON v BEGIN SELECT run(new.a); END",
    );
    let statements = [
        "SELECT run(@)",
        "SELECT a FROM t ORDER BY run(@)",
        "SELECT sum(run(@)) OVER () FROM t",
        "SELECT 1 LIMIT run(@)",
        "INSERT INTO d VALUES (run(@), 0)",
        "INSERT INTO d (a) VALUES (0)",
        "INSERT INTO t VALUES (1, 1) ON CONFLICT DO UPDATE SET b = run(@)",
        "UPDATE t SET b = run(@)",
        "UPDATE t SET b = 2 WHERE run(@)",
        "UPDATE t SET b = 3 RETURNING run(@)",
        "INSERT INTO v VALUES (@)",
        "UPDATE v SET a = @",
        "CREATE TABLE copy AS SELECT run(@)",
        "EXPLAIN ANALYZE SELECT run(@)",
        "DELETE FROM t WHERE run(@)",
    ];
    for (sql, rows) in statements.into_iter().zip(1..) {
        let sql = sql.replace('@', "'INSERT INTO log VALUES (1) RETURNING 1'");
        connection.execute_batch(&sql).unwrap_or_else(|error| panic!("{sql}: {error}"));
        assert_eq!(one::<i64>(&connection, "SELECT count(*) FROM log"), rows, "{sql}");
    }
}

#[test]
fn a_function_sees_the_rows_that_its_statement_has_changed_so_far() {
    let connection = nesting("CREATE TABLE t (a UNIQUE, b); CREATE INDEX by_b ON t (b)");
    let next = "run('SELECT coalesce(max(a), 0) + 1 FROM t')";
    let fill = format!(
        "INSERT INTO t (a) VALUES ({next}), ({next});
         INSERT INTO t (a) SELECT {next} FROM generate_series(3, 100);
         UPDATE t SET b = run('SELECT count(b) FROM t')"
    );
    connection.execute_batch(&fill).unwrap();
    assert_eq!(
        column::<i64>(&connection, "SELECT a FROM t ORDER BY rowid"),
        Vec::from_iter(1..=100)
    );
    assert_eq!(
        column::<i64>(&connection, "SELECT b FROM t ORDER BY rowid"),
        Vec::from_iter(0..100)
    );
}

#[test]
fn a_function_may_change_the_very_rows_that_are_being_changed() {
    let connection = nesting(
        "CREATE TABLE t (id INTEGER PRIMARY KEY AUTOINCREMENT, a, b); CREATE INDEX i ON t (a, b);
         INSERT INTO t (a) SELECT value FROM generate_series(1, 100);
         UPDATE t SET a = run('UPDATE t SET b = ?1 WHERE id = ?1 RETURNING -?1', id);
         UPDATE t SET a = run('DELETE FROM t WHERE id = ?', id) WHERE id % 2;
         DELETE FROM t WHERE id > 50 AND pure('DELETE FROM t WHERE id = ? - 2', id) IS NULL;
         INSERT INTO t VALUES (1, run('INSERT INTO t (id) VALUES (500)'), 0);
         DELETE FROM t WHERE id IN (1, 500)",
    );
    assert_sound(&connection);
    let rows = "SELECT id FROM t WHERE a = -id AND b = id ORDER BY id";
    assert_eq!(column::<i64>(&connection, rows), Vec::from_iter((2..50).step_by(2)));
    assert_eq!(column::<i64>(&connection, "SELECT seq FROM sqlite_sequence"), [500]);
}

#[test]
fn nested_writes_commit_and_fail_with_the_outer_statement() {
    let (connection, path, _folder) =
        on_disk("CREATE TABLE t (a UNIQUE); CREATE TABLE log (a UNIQUE)");
    define(&connection);
    let other = Connection::open(path).unwrap();
    let logged = |a| format!("(run('INSERT INTO log VALUES ({a}) RETURNING 1'))");
    let twice = format!("INSERT INTO t VALUES {}, {}", logged(1), logged(2));
    assert_eq!(code(&connection, &twice), ffi::SQLITE_CONSTRAINT_UNIQUE);
    assert_eq!(one::<i64>(&other, "SELECT count(*) FROM log"), 0);

    let inner_fails = "(attempt('INSERT INTO log VALUES (4), (3)'))";
    connection
        .execute_batch(&format!("INSERT INTO t VALUES {}, {inner_fails}", logged(3)))
        .unwrap();
    assert_eq!(column::<i64>(&other, "SELECT a FROM log"), [3]);
    assert_eq!(column::<i32>(&other, "SELECT a FROM t"), [1, ffi::SQLITE_CONSTRAINT_UNIQUE]);
}

#[test]
fn statements_nest_deeply_but_not_without_end() {
    let connection = nesting("CREATE TABLE t (a)");
    let descend =
        "INSERT INTO t SELECT CASE WHEN ?2 THEN run(?1, ?1, ?2 - 1) + 1 ELSE 0 END RETURNING a";
    let depth =
        |levels: i64| connection.query_row(descend, (descend, levels), |it| it.get::<_, i64>(0));
    assert_eq!(depth(900), Ok(900));
    assert_eq!(depth(-1).unwrap_err().to_string(), "statements are nested too deep");
    assert_eq!(one::<i64>(&connection, "SELECT count(*) FROM t"), 901);
}

#[test]
fn a_rollback_inside_a_change_aborts_it() {
    let connection = nesting("CREATE TABLE t (a UNIQUE); INSERT INTO t VALUES (0)");
    for inner in [
        "ROLLBACK",
        "INSERT OR ROLLBACK INTO t VALUES (0)",
        "INSERT INTO t SELECT run(''ROLLBACK'')",
    ] {
        let sql = format!("BEGIN; INSERT INTO t VALUES (1), (attempt('{inner}')), (2)");
        assert_eq!(code(&connection, &sql), ffi::SQLITE_ABORT_ROLLBACK, "{inner}");
        assert!(connection.is_autocommit());
        assert_eq!(column::<i64>(&connection, "SELECT a FROM t"), [0]);
    }
}

#[test]
fn what_would_disturb_a_change_is_refused_inside_it() {
    let connection = nesting("CREATE TABLE t (a); CREATE TABLE u (a); BEGIN; SAVEPOINT s");
    let inside = |sql: &str| {
        let outer = "INSERT INTO t VALUES (attempt(?)) RETURNING a";
        connection.query_row(outer, [sql], |row| row.get::<_, Option<i32>>(0)).unwrap()
    };
    for sql in ["COMMIT", "SAVEPOINT x", "RELEASE s", "ROLLBACK TO s"] {
        assert_eq!(inside(sql), Some(ffi::SQLITE_BUSY), "{sql}");
    }
    for sql in ["DROP TABLE t", "CREATE INDEX i ON t (a)", "ALTER TABLE t ADD b"] {
        assert_eq!(inside(sql), Some(ffi::SQLITE_LOCKED), "{sql}");
    }
    assert_eq!(inside("CREATE TABLE made (a)"), None);
    connection.execute_batch("INSERT INTO made VALUES (1); COMMIT").unwrap();
    assert_eq!(inside("VACUUM"), Some(ffi::SQLITE_ERROR));
    assert_eq!(inside("BEGIN"), Some(ffi::SQLITE_BUSY));
    connection.execute_batch("SELECT run('DROP TABLE u')").unwrap();
    assert_sound(&connection);
}

#[test]
fn a_table_is_locked_while_a_deterministic_function_fills_it_in_bulk() {
    let connection = nesting(
        "CREATE TABLE p (id INTEGER PRIMARY KEY); INSERT INTO p VALUES (1);
         CREATE TABLE t (a, p REFERENCES p); CREATE INDEX i ON t (a);
         INSERT INTO t SELECT pure('SELECT id + ? FROM p', value), NULL FROM generate_series(1, 5000)",
    );
    for inner in ["SELECT count(*) + ? FROM t", "DELETE FROM p WHERE id = ?"] {
        let update = format!("UPDATE t SET a = pure('{inner}', a)");
        assert_eq!(code(&connection, &update), ffi::SQLITE_LOCKED);
    }
    assert_eq!(one::<i64>(&connection, "SELECT sum(a - rowid) FROM t"), 5000);
}

#[test]
fn a_function_in_a_constraint_may_read_but_not_write() {
    let connection = nesting(
        "CREATE TABLE t (a CHECK (run('SELECT count(*) FROM t') < 30));
         CREATE TABLE u (a CHECK (run('DELETE FROM u') IS NULL));
         INSERT INTO t SELECT value FROM generate_series(1, 20)",
    );
    assert_eq!(code(&connection, "INSERT INTO t SELECT * FROM t"), ffi::SQLITE_CONSTRAINT_CHECK);
    assert_eq!(code(&connection, "INSERT INTO u VALUES (1)"), ffi::SQLITE_MISUSE);
    assert_sound(&connection);
}

#[test]
fn deferred_foreign_keys_are_counted_across_nested_statements() {
    let connection = nesting(
        "CREATE TABLE p (id INTEGER PRIMARY KEY); CREATE TABLE t (a);
         CREATE TABLE c (p REFERENCES p DEFERRABLE INITIALLY DEFERRED);
         INSERT INTO p VALUES (run('INSERT INTO c VALUES (1) RETURNING p'));
         INSERT INTO c VALUES (2) RETURNING run('INSERT INTO p VALUES (2)')",
    );
    let orphan = "INSERT INTO t VALUES (run('INSERT INTO c VALUES (3)'))";
    assert_eq!(code(&connection, orphan), ffi::SQLITE_CONSTRAINT_FOREIGNKEY);
    assert_eq!(column::<i64>(&connection, "SELECT p FROM c"), [1, 2]);
}

/// Sums the prices of the items that it is given.
struct Bill;

fn price(context: &Context<'_>) -> Result<i64> {
    let sql = "SELECT price FROM item WHERE rowid = ?";
    context.get_connection()?.query_one(sql, [context.get_raw(0)], |row| row.get(0))
}

impl Aggregate<i64, Option<i64>> for Bill {
    fn init(&self, _: &mut Context<'_>) -> Result<i64> {
        Ok(0)
    }

    fn step(&self, context: &mut Context<'_>, sum: &mut i64) -> Result<()> {
        price(context).map(|price| *sum += price)
    }

    fn finalize(&self, context: &mut Context<'_>, sum: Option<i64>) -> Result<Option<i64>> {
        context.get_connection()?.execute("INSERT INTO paid VALUES (?)", [sum]).map(|_| sum)
    }
}

impl WindowAggregate<i64, Option<i64>> for Bill {
    fn value(&self, sum: Option<&mut i64>) -> Result<Option<i64>> {
        Ok(sum.copied())
    }

    fn inverse(&self, context: &mut Context<'_>, sum: &mut i64) -> Result<()> {
        price(context).map(|price| *sum -= price)
    }
}

#[test]
fn aggregate_and_window_functions_use_the_connection_too() {
    let connection = database(
        "CREATE TABLE item (price); INSERT INTO item VALUES (1), (20), (300); CREATE TABLE paid (a)",
    );
    connection.create_window_function("bill", 1, FunctionFlags::default(), Bill).unwrap();
    let sql = "INSERT INTO paid SELECT -bill(rowid) FROM item;
               INSERT INTO paid SELECT bill(rowid) OVER (ROWS 1 PRECEDING) FROM item";
    connection.execute_batch(sql).unwrap();
    assert_eq!(column::<i64>(&connection, "SELECT a FROM paid"), [321, -321, 1, 21, 320]);
}

#[test]
fn a_function_is_not_replaced_while_a_statement_runs() {
    let connection = nesting("CREATE TABLE t (a); INSERT INTO t VALUES (1), (2)");
    let remove = |it: &mut Context<'_>| it.get_connection()?.remove_function("run", -1).map(|()| 0);
    connection.create_scalar_function("remove", 0, FunctionFlags::default(), remove).unwrap();
    assert_eq!(code(&connection, "UPDATE t SET a = remove()"), ffi::SQLITE_BUSY);
    connection.remove_function("run", -1).unwrap();
}

#[test]
fn a_query_that_is_being_read_keeps_a_function_that_is_replaced() {
    let connection = Connection::open_in_memory().unwrap();
    let define = |value: i64| {
        connection.create_scalar_function("f", 0, FunctionFlags::default(), move |_| Ok(value))
    };
    define(1).unwrap();
    let mut values = connection
        .query_map("SELECT f() FROM generate_series(1, 3000)", [], |row| row.get(0))
        .unwrap();
    assert_eq!(values.next(), Some(Ok(1)));
    define(2).unwrap();
    assert_eq!(values.sum::<pleach::Result<i64>>(), Ok(2999));
    assert_eq!(column::<i64>(&connection, "SELECT f()"), [2]);
}

thread_local! {
    /// How a callback without a context reaches its connection, as C programs do.
    static OWN: RefCell<Option<Rc<Connection>>> = const { RefCell::new(None) };
}

fn own() -> Rc<Connection> {
    OWN.with_borrow(|own| own.clone().unwrap())
}

#[test]
fn hooks_may_ask_for_the_state_and_remove_themselves_but_run_nothing() {
    let connection = Rc::new(database("CREATE TABLE t (a)"));
    OWN.set(Some(Rc::clone(&connection)));
    let log = Log::default();
    let probe = |name: &'static str| {
        let log = log.clone();
        move || {
            let code = own().execute_batch("SELECT 1").unwrap_err().sqlite_extended_error_code();
            assert_eq!(code, Some(ffi::SQLITE_MISUSE));
            log.push(format!("{name} {}", own().last_insert_rowid()));
        }
    };
    let (update, commit) = (probe("update"), probe("commit"));
    let update = move |_, _: &str, _: &str, _| {
        update();
        own().update_hook(None::<fn(Action, &str, &str, i64)>).unwrap();
    };
    let commit = move || {
        commit();
        true
    };
    connection.update_hook(Some(update)).unwrap();
    connection.commit_hook(Some(commit)).unwrap();
    connection.rollback_hook(Some(probe("rollback"))).unwrap();
    assert_eq!(
        code(&connection, "INSERT INTO t VALUES (1), (2)"),
        ffi::SQLITE_CONSTRAINT_COMMITHOOK
    );
    assert_eq!(log.take(), ["update 1", "commit 2", "rollback 2"]);
    OWN.take();
}

#[test]
fn the_authorizer_sees_the_state_and_may_remove_itself() {
    let connection = Rc::new(database("CREATE TABLE t (a); BEGIN; INSERT INTO t VALUES (1), (2)"));
    OWN.set(Some(Rc::clone(&connection)));
    let log = Log::default();
    let lines = log.clone();
    let hook = move |_: AuthContext<'_>| {
        let code = own().prepare("SELECT 1").unwrap_err().sqlite_extended_error_code();
        lines.push(format!("{} {} {code:?}", own().is_autocommit(), own().changes()));
        own().authorizer(None::<fn(AuthContext<'_>) -> Authorization>).unwrap();
        Authorization::Allow
    };
    connection.authorizer(Some(hook)).unwrap();
    assert_eq!(one::<i64>(&connection, "SELECT sum(a) FROM t"), 3);
    assert_eq!(log.take(), ["false 2 Some(21)"]);
    OWN.take();
}

#[test]
fn a_trace_callback_may_write() {
    let connection = Rc::new(database(
        "CREATE TABLE t (a); CREATE TABLE log (text);
         CREATE TRIGGER noted AFTER INSERT ON t BEGIN SELECT 1; END",
    ));
    OWN.set(Some(Rc::clone(&connection)));
    let trace = |event: TraceEvent<'_>| {
        if let TraceEvent::Stmt(_, text) = event {
            own().execute("INSERT INTO log VALUES (?)", [text]).unwrap();
        }
    };
    connection.trace_v2(TraceEventCodes::SQLITE_TRACE_STMT, Some(trace)).unwrap();
    connection.execute("INSERT INTO t VALUES (1)", []).unwrap();
    let texts =
        ["INSERT INTO t VALUES (1)", "-- TRIGGER noted", "-- SELECT 1", "SELECT * FROM log"];
    assert_eq!(column::<String>(&connection, "SELECT * FROM log"), texts);
    OWN.take();
}
