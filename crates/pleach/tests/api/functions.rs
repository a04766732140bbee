//! Functions that the application defines.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use pleach::functions::{Context, FunctionFlags};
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
