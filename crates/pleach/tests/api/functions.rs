//! Functions that the application defines.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use pleach::functions::{Context, FunctionFlags};
use pleach::types::Pointer;
use pleach::{Connection, Error, Result};

use crate::{column, database, one};

const PURE: FunctionFlags = FunctionFlags::SQLITE_DETERMINISTIC;

fn double(context: &mut Context<'_>) -> Result<i64> {
    Ok(2 * context.get::<i64>(0)?)
}

#[test]
fn a_function_replaces_a_built_in_one_until_it_is_removed() {
    let connection = database("");
    let mut select = connection.prepare("SELECT abs(-4)").unwrap();
    let mut run = || select.query_row([], |row| row.get(0));
    assert_eq!(run(), Ok(4));
    connection.create_scalar_function("ABS", 1, PURE, double).unwrap();
    assert_eq!(run(), Ok(-8));
    connection.remove_function("abs", 1).unwrap();
    assert_eq!(run(), Ok(4));
}

#[test]
fn only_a_deterministic_function_can_be_indexed_and_the_file_opens_without_it() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("db");
    let connection = Connection::open(&path).unwrap();
    connection.execute_batch("CREATE TABLE t (a); CREATE TABLE u AS SELECT 5").unwrap();
    connection.create_scalar_function("double", 1, FunctionFlags::default(), double).unwrap();
    let index = "CREATE INDEX i ON t (double(a)); INSERT INTO t VALUES (3)";
    assert!(connection.execute_batch(index).unwrap_err().to_string().contains("non-deterministic"));
    connection.create_scalar_function("double", 1, PURE, double).unwrap();
    connection.execute_batch(index).unwrap();
    drop(connection);

    let connection = Connection::open(&path).unwrap();
    assert_eq!(one::<i64>(&connection, "SELECT * FROM u"), 5);
    let unindexable = connection.execute("INSERT INTO t VALUES (4)", []).unwrap_err();
    assert!(unindexable.to_string().contains("no such function: double"));
    connection.create_scalar_function("double", 1, PURE, double).unwrap();
    assert_eq!(one::<i64>(&connection, "SELECT a FROM t WHERE double(a) = 6"), 3);
}

#[test]
fn a_function_that_fails_or_panics_undoes_its_statement() {
    let connection = database("CREATE TABLE t (a); BEGIN; INSERT INTO t VALUES (0)");
    let picky = |context: &mut Context<'_>| match context.get(0)? {
        2 => Err(Error::UserFunctionError("no twos".into())),
        3 => panic!("no threes"),
        other => Ok::<i64, _>(other),
    };
    connection.create_scalar_function("picky", -1, PURE, picky).unwrap();
    let insert = |last| connection.execute("INSERT INTO t VALUES (picky(1)), (picky(?))", [last]);
    assert_eq!(insert(2).unwrap_err().to_string(), "no twos");
    assert_eq!(insert(3).unwrap_err().to_string(), "a user-defined function panicked");
    assert_eq!(insert(4), Ok(2));
    assert_eq!(column::<i64>(&connection, "SELECT a FROM t"), [0, 1, 4]);
}

#[test]
fn what_is_made_from_an_argument_lasts_while_the_argument_does() {
    let connection = database("CREATE TABLE t (a); INSERT INTO t VALUES ('ab'), ('b'), ('ac')");
    let made = Arc::new(AtomicUsize::new(0));
    let counter = Arc::clone(&made);
    let starts_with = move |context: &mut Context<'_>| {
        let prefix = context.get_or_create_aux(0, |pattern| {
            counter.fetch_add(1, Relaxed);
            pattern.as_str().map(str::to_owned)
        })?;
        Ok(context.get_raw(1).as_str()?.starts_with(&*prefix))
    };
    connection.create_scalar_function("regexp", 2, PURE, starts_with).unwrap();
    assert_eq!(column::<String>(&connection, "SELECT a FROM t WHERE a REGEXP 'a'"), ["ab", "ac"]);
    assert_eq!(column::<String>(&connection, "SELECT a FROM t WHERE a REGEXP 'b'"), ["b"]);
    assert_eq!(made.load(Relaxed), 2);
}

#[test]
fn each_place_of_a_statement_keeps_its_own_data_until_the_statement_ends() {
    let connection = database("CREATE TABLE t AS SELECT value AS a FROM generate_series(1, 3000)");
    let made = Arc::new(AtomicUsize::new(0));
    let counter = Arc::clone(&made);
    let keep = move |context: &mut Context<'_>| {
        for index in [0, -1] {
            if context.get_aux::<Arc<AtomicUsize>>(index)?.is_none() {
                context.set_aux(index, Arc::clone(&counter))?.fetch_add(1, Relaxed);
            }
        }
        Ok(true)
    };
    connection.create_scalar_function("keep", 2, PURE, keep).unwrap();
    assert_eq!(one::<i64>(&connection, "SELECT sum(keep('x', a) + keep('y', a)) FROM t"), 6000);
    assert_eq!((made.load(Relaxed), Arc::strong_count(&made)), (3, 2));
    connection.remove_function("keep", 2).unwrap();
    assert_eq!(Arc::strong_count(&made), 1);
}

#[test]
fn subtypes_pass_from_one_function_to_the_next() {
    let connection = database("CREATE TABLE t (a); INSERT INTO t VALUES (3), (4)");
    let tag = |it: &mut Context<'_>| Ok((it.get::<String>(0)?, Some(it.get::<u32>(1)?)));
    connection.create_scalar_function("tag", 2, PURE, tag).unwrap();
    connection.create_scalar_function("tag_of", -1, PURE, |it| Ok(it.get_subtype(0))).unwrap();
    assert_eq!(column::<i64>(&connection, "SELECT tag_of(tag('x', a)) FROM t"), [3, 4]);
    assert_eq!(column::<i64>(&connection, "SELECT tag_of(tag('x', 9), a) FROM t"), [9, 9]);
    assert_eq!(one::<i64>(&connection, "SELECT tag_of(tag('x', 9) || '')"), 0);
    assert_eq!(one::<i64>(&connection, "SELECT tag_of(json('1'))"), 74);
    let both = "SELECT json_array(tag('[]', 74), tag('[]', 1))";
    assert_eq!(one::<String>(&connection, both), r#"[[],"[]"]"#);
}

#[test]
fn a_pointer_is_null_to_all_but_a_function_that_knows_its_type() {
    let connection = database("CREATE TABLE t (a)");
    let wrap = |it: &mut Context<'_>| Ok(Pointer::new(c"number", Arc::new(it.get::<i64>(0)?)));
    let unwrap = |it: &mut Context<'_>| {
        Ok(it.get_pointer(0, c"number").and_then(|data| data.downcast_ref::<i64>().copied()))
    };
    connection.create_scalar_function("wrap", 1, PURE, wrap).unwrap();
    connection.create_scalar_function("unwrap", 1, PURE, unwrap).unwrap();
    assert_eq!(one::<String>(&connection, "SELECT unwrap(wrap(5)) || typeof(wrap(5))"), "5null");
    let data = Arc::new(6_i64);
    for type_name in [c"number", c"other"] {
        let pointer = Pointer::new(type_name, data.clone());
        connection.execute("INSERT INTO t VALUES (unwrap(?1)), (?1)", [pointer]).unwrap();
    }
    assert_eq!(column::<Option<i64>>(&connection, "SELECT a FROM t"), [Some(6), None, None, None]);
    assert_eq!(Arc::strong_count(&data), 1);
}

#[test]
fn a_function_replaces_the_operator_or_form_of_its_name() {
    let connection = database("");
    let first = |it: &mut Context<'_>| it.get::<String>(0).map(|it| it + "!");
    for name in ["like", "glob", "ifnull"] {
        connection.create_scalar_function(name, 2, PURE, first).unwrap();
    }
    let sql =
        "SELECT ('a' LIKE 'b') || ('a' GLOB 'c') || ifnull('d', 1) || ('a' LIKE 'a' ESCAPE 'x')";
    assert_eq!(one::<String>(&connection, sql), "b!c!d!1");
}

#[test]
fn rows_are_given_up_to_a_failure_and_calls_follow_the_reader() {
    on_both!(db => {
        let connection = db::Connection::open_in_memory().unwrap();
        connection.execute_batch("CREATE TABLE t (a); INSERT INTO t VALUES (1), (2), (3), (4)").unwrap();
        let calls = Arc::new(AtomicUsize::new(0));
        let counter = Arc::clone(&calls);
        let picky = |it: &mut db::functions::Context<'_>| match it.get(0)? {
            3 => Err(db::Error::InvalidQuery),
            other => Ok::<i64, _>(other),
        };
        let counted = move |it: &mut db::functions::Context<'_>| {
            counter.fetch_add(1, Relaxed);
            picky(it)
        };
        use db::functions::FunctionFlags as Flags;
        connection.create_scalar_function("picky", 1, Flags::SQLITE_DETERMINISTIC, picky).unwrap();
        connection.create_scalar_function("counted", 1, Flags::SQLITE_UTF8, counted).unwrap();
        [
            "SELECT picky(a), a FROM t", "SELECT a, counted(a) FROM t", "SELECT counted(a) FROM t LIMIT 2",
            "SELECT abs(-9223372036854775805 - a) FROM t", "SELECT picky(a) FROM t LIMIT 2",
        ]
        .map(|sql| {
            let mut statement = connection.prepare(sql).unwrap();
            let rows = statement.query_map([], |row| row.get::<_, i64>(0)).unwrap();
            let steps: Vec<_> = rows.map(|row| (row.ok(), calls.swap(0, Relaxed))).collect();
            format!("{sql}: {steps:?}")
        })
    });
}

#[test]
fn a_change_lets_go_of_the_applications_data_when_it_ends() {
    let connection = database("");
    let data = Arc::new(0_i64);
    let kept = Arc::clone(&data);
    let keep =
        move |it: &mut Context<'_>| it.set_aux(0, Arc::clone(&kept)).map(|_| it.get_subtype(0));
    connection.create_scalar_function("keep", 2, PURE, keep).unwrap();
    connection.create_scalar_function("tagged", 0, PURE, |_| Ok((0, Some(5)))).unwrap();
    let schema = "CREATE TABLE t (a CHECK (keep(tagged(), a) = 5)); INSERT INTO t VALUES (1); INSERT INTO t VALUES (2)";
    connection.execute_batch(schema).unwrap();
    let pointer = Pointer::new(c"number", data.clone());
    connection.execute("UPDATE t SET a = keep(?, a)", [pointer]).unwrap();
    assert_eq!(Arc::strong_count(&data), 2);
}

#[test]
fn a_function_may_have_a_name_that_analytics_uses() {
    let connection = database("CREATE TABLE t(x); INSERT INTO t VALUES (1), (2), (2)");
    for name in ["rollup", "cube", "grouping", "median", "stddev"] {
        connection.create_scalar_function(name, 1, PURE, double).unwrap();
        let sql = format!("SELECT {name}(x) + count(*) FROM t GROUP BY {name}(x)");
        assert_eq!(column::<i64>(&connection, &sql), [3, 6], "{name}");
    }
}
