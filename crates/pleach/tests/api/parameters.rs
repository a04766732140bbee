//! Binding values.

use pleach::types::{Null, Value};
use pleach::{Error, ErrorCode, list, named_params, params, params_from_iter};

use crate::database;

#[test]
fn every_type_comes_back_as_it_went_in() {
    let connection = database("");
    let echo = |value: &dyn pleach::ToSql| {
        connection.query_row("SELECT ?", [value], |row| row.get::<_, Value>(0))
    };
    assert_eq!(echo(&Null), Ok(Value::Null));
    assert_eq!(echo(&f64::NAN), Ok(Value::Null));
    assert_eq!(echo(&true), Ok(Value::Integer(1)));
    assert_eq!(echo(&i64::MIN), Ok(Value::Integer(i64::MIN)));
    assert_eq!(echo(&0.5f32), Ok(Value::Real(0.5)));
    assert_eq!(echo(&"a\0é"), Ok(Value::Text("a\0é".into())));
    assert_eq!(echo(&Vec::<u8>::new()), Ok(Value::Blob(Vec::new())));
    assert!(matches!(echo(&u64::MAX), Err(Error::ToSqlConversionFailure(_))));
}

#[test]
fn the_wrong_number_or_name_is_refused() {
    let connection = database("");
    let mut select = connection.prepare("SELECT :a, ?3").unwrap();
    assert_eq!((select.parameter_count(), select.parameter_name(1)), (3, Some(":a")));
    assert_eq!(select.exists([1, 2]), Err(Error::InvalidParameterCount(2, 3)));
    assert_eq!(select.exists(params_from_iter(0..5)), Err(Error::InvalidParameterCount(5, 3)));
    assert_eq!(
        select.exists(named_params! { "a": 1 }),
        Err(Error::InvalidParameterName("a".into()))
    );
    let beyond = select.raw_bind_parameter(4, 1).unwrap_err();
    assert_eq!(beyond.sqlite_error_code(), Some(ErrorCode::ParameterOutOfRange));
}

#[test]
fn a_value_stays_with_its_statement_and_does_not_reach_the_next_user() {
    let connection = database("");
    let pair = |row: &pleach::Row<'_>| <(Option<i64>, Option<i64>)>::try_from(row);
    let mut select = connection.prepare("SELECT :a, :b").unwrap();
    assert_eq!(select.query_row([1, 2], pair), Ok((Some(1), Some(2))));
    assert_eq!(select.query_row(&[(":b", 3)], pair), Ok((Some(1), Some(3))));
    drop(select);
    assert_eq!(connection.query_row("SELECT :a, :b", &[(":b", 4)], pair), Ok((None, Some(4))));
}

#[test]
fn a_list_means_what_its_items_would_if_written_out() {
    let connection = database(
        "CREATE TABLE t (id INTEGER PRIMARY KEY, code TEXT);
         INSERT INTO t SELECT value, value FROM generate_series(1, 9)",
    );
    let sql = "SELECT count(*) FROM t WHERE id > ? AND code IN (?) AND id NOT IN (:except)";
    let mut select = connection.prepare(sql).unwrap();
    let mut count = |params: &[&dyn pleach::ToSql]| select.query_row(params, |row| row.get(0));
    assert_eq!(count(params![1, list(0..70_000), list([4, 5])]), Ok(6));
    assert_eq!(count(params![1, list(["2", "3"]), 3]), Ok(1));
    assert_eq!(count(params![1, 2, list(Vec::<i64>::new())]), Ok(1));
    assert_eq!(count(params![1, 2, list([None, Some(9)])]), Ok(0));
    assert_eq!(count(params![1, 2, 3]), Ok(1));
    let misplaced = count(params![list([1]), 2, 3]).unwrap_err();
    assert_eq!(misplaced.sqlite_error_code(), Some(ErrorCode::ApiMisuse));
    assert_eq!(connection.execute("DELETE FROM t WHERE id IN (?1)", [list(1..4)]), Ok(3));
}

#[test]
fn a_list_leaves_the_name_of_its_column_as_written() {
    let connection = database("");
    let name = connection
        .query_row("SELECT 2 IN (?)", [pleach::list([1, 2])], |row| Ok(format!("{row:?}")));
    assert_eq!(name.unwrap(), r#"{"2 IN (?)": Integer(1)}"#);
}
