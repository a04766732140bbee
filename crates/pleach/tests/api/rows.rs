//! Reading rows.

use std::collections::BTreeMap;

use pleach::Error;
use pleach::types::Type;

use crate::{database, one};

const NUMBERS: &str = "CREATE TABLE t (n INTEGER PRIMARY KEY);
                       INSERT INTO t SELECT value FROM generate_series(1, 5000)";

#[test]
fn rows_are_those_of_the_moment_the_query_started() {
    let connection = database(NUMBERS);
    connection.execute_batch("BEGIN; INSERT INTO t VALUES (5001)").unwrap();
    let mut seen = Vec::new();
    for n in connection.query_map("SELECT n FROM t", [], |row| row.get::<_, i64>(0)).unwrap() {
        let script = match *n.as_ref().unwrap() {
            1 => "ROLLBACK",
            2 => "UPDATE t SET n = n + 10000",
            3 => "DROP TABLE t; CREATE TABLE t AS SELECT 'other' AS n",
            _ => "",
        };
        connection.execute_batch(script).unwrap();
        assert!(connection.is_busy());
        seen.push(n.unwrap());
    }
    assert_eq!(seen, Vec::from_iter(1..=5001));
    assert!(!connection.is_busy());
    assert_eq!(one::<String>(&connection, "SELECT n FROM t"), "other");
}

#[test]
fn rows_stream_from_a_query_that_never_ends() {
    let connection = database("");
    let sql = "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n) SELECT i FROM n";
    let mut endless = connection.prepare(sql).unwrap();
    for _ in 0..2 {
        let rows = endless.query_map([], |row| row.get::<_, i64>(0)).unwrap();
        assert_eq!(rows.take(3000).sum::<Result<i64, _>>(), Ok(4_501_500));
    }
}

#[test]
fn a_failure_part_way_is_reported_once_and_ends_the_rows() {
    let connection = database(NUMBERS);
    let sql = "SELECT abs(-9223372036854775807 - (n = 4000)) FROM t";
    let rows: Vec<_> = connection.query_map(sql, [], |row| row.get::<_, i64>(0)).unwrap().collect();
    assert_eq!(rows.iter().position(Result::is_err), Some(rows.len() - 1));
    assert!(!connection.is_busy());
}

#[test]
fn a_column_that_is_missing_or_does_not_convert_is_named() {
    let connection = database("");
    let sql = "SELECT 1.5 AS real, CAST(x'ff' AS TEXT), x'0102'";
    let checked = connection.query_row(sql, [], |row| {
        let mistyped = Error::InvalidColumnType(0, "real".into(), Type::Real);
        assert_eq!(row.get::<_, i64>("REAL"), Err(mistyped));
        assert!(matches!(row.get::<_, String>(1), Err(Error::Utf8Error(1, _))));
        assert!(matches!(row.get::<_, [u8; 3]>(2), Err(Error::FromSqlConversionFailure(2, ..))));
        assert_eq!(row.get_ref(3), Err(Error::InvalidColumnIndex(3)));
        assert_eq!(row.get_ref("x"), Err(Error::InvalidColumnName("x".into())));
        Ok(row.as_ref().column_count())
    });
    assert_eq!(checked, Ok(3));
    let two = connection.query_one("VALUES (1), (2)", [], |row| row.get::<_, i64>(0));
    assert_eq!(two, Err(Error::QueryReturnedMoreThanOneRow));
}

#[test]
fn a_change_is_whole_however_few_of_its_returned_rows_are_read() {
    let connection = database(NUMBERS);
    assert!(
        connection.prepare("DELETE FROM t WHERE n > 10 RETURNING n").unwrap().exists([]).unwrap()
    );
    assert_eq!(one::<i64>(&connection, "SELECT count(*) FROM t"), 10);
}

#[test]
fn rows_deserialize_by_name_or_by_position() {
    #[derive(Debug, PartialEq, serde::Deserialize)]
    enum Form {
        Fan,
    }
    #[derive(Debug, PartialEq, serde::Deserialize)]
    struct Tree {
        id: u8,
        form: Form,
        height: Option<f64>,
        grafted: bool,
        tag: Vec<u8>,
    }
    let connection = database("");
    let sql = "SELECT x'07' AS tag, 1 AS grafted, 2 AS height, 'Fan' AS form, ? AS id, 0 AS extra";
    let mut select = connection.prepare(sql).unwrap();
    let tree = Tree { id: 9, form: Form::Fan, height: Some(2.0), grafted: true, tag: vec![7] };
    assert_eq!(select.query_as([9]).unwrap().next(), Some(Ok(tree)));
    let too_large = select.query_as::<Tree>([300]).unwrap().next();
    assert!(matches!(too_large, Some(Err(Error::FromSqlConversionFailure(4, Type::Integer, _)))));

    let mut pair = connection.prepare("SELECT 1 AS a, NULL AS b").unwrap();
    assert_eq!(pair.query_row([], |row| row.deserialize()), Ok((1, None::<i32>)));
    assert_eq!(pair.query_row([], |row| row.deserialize()), Ok(1));
    let by_name = BTreeMap::from([("a".to_owned(), Some(1)), ("b".to_owned(), None)]);
    assert_eq!(pair.query_row([], |row| row.deserialize()), Ok(by_name));
}
