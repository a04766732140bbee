//! The bulk path.

use pleach::{ConstraintKind, Error};

use crate::{database, one};

const TABLE: &str =
    "CREATE TABLE t (id INTEGER PRIMARY KEY, twice AS (2 * n), n INT UNIQUE, s TEXT);
                     CREATE INDEX by_s ON t (s)";

#[test]
fn rows_beyond_the_work_budget_arrive_with_their_affinities_and_indexes() {
    let connection = database(TABLE);
    connection.pragma_update(None, "work_memory", 100_000).unwrap();
    let mut appender = connection.appender("T").unwrap();
    appender.append_rows((0..20_000).map(|n| (None::<i64>, n.to_string(), n % 7))).unwrap();
    assert_eq!(appender.append_row([1, 2]), Err(Error::InvalidParameterCount(2, 3)));
    assert_eq!(appender.finish(), Ok(20_000));
    let sql = "SELECT count(*) FROM t WHERE twice = 2 * (id - 1) AND typeof(n) || typeof(s) = 'integertext'";
    assert_eq!(one::<i64>(&connection, sql), 20_000);
    assert_eq!(one::<String>(&connection, "PRAGMA integrity_check"), "ok");
}

#[test]
fn nothing_is_inserted_unless_all_is() {
    let connection = database(TABLE);
    let filled = |last| {
        let mut appender = connection.appender("t").unwrap();
        appender.append_rows((1..3000).chain([last]).map(|n| [None, Some(n), None])).unwrap();
        appender
    };
    drop(filled(0));
    assert_eq!(filled(1).finish().unwrap_err().constraint_kind(), Some(ConstraintKind::Unique));
    let outdated = filled(0);
    connection.execute("ALTER TABLE t ADD more", []).unwrap();
    assert_eq!(
        outdated.finish().unwrap_err().to_string(),
        "table t changed while rows were appended"
    );
    assert_eq!(one::<i64>(&connection, "SELECT count(*) FROM t"), 0);
}

#[test]
fn each_flush_inserts_its_own_rows_or_none() {
    let connection = database("CREATE TABLE t (a UNIQUE)");
    let mut appender = connection.appender("t").unwrap();
    appender.append_row([1]).unwrap();
    assert_eq!(appender.flush(), Ok(1));
    appender.append_rows([[2], [1]]).unwrap();
    assert!(appender.flush().unwrap_err().constraint_kind().is_some());
    appender.append_row([3]).unwrap();
    assert_eq!(appender.finish(), Ok(1));
    assert_eq!(crate::column::<i64>(&connection, "SELECT a FROM t ORDER BY rowid"), [1, 3]);
}

#[test]
fn buffers_of_any_size_keep_the_order_of_rows_and_drop_those_refused() {
    use pleach::types::ValueRef::{Integer, Null};
    use pleach::{Error, RowBuffer};
    let connection = database("CREATE TABLE t (n, word)");
    let (mut appender, mut buffer, mut next) =
        (connection.appender("t").unwrap(), RowBuffer::new(2), 1..);
    for rows in [1024, 3, 1024, 0, 3000] {
        buffer.clear();
        for n in next.by_ref().take(rows) {
            buffer.push([Integer(n), "word".into()]).unwrap();
        }
        assert_eq!(buffer.push([Null]), Err(Error::InvalidParameterCount(1, 2)));
        assert_eq!(buffer.push([Null; 3]), Err(Error::InvalidParameterCount(3, 2)));
        appender.append_buffer(&buffer).unwrap();
    }
    assert_eq!(appender.append_buffer(&RowBuffer::new(1)), Err(Error::InvalidParameterCount(1, 2)));
    assert_eq!(appender.finish(), Ok(5051));
    assert_eq!(
        crate::one::<i64>(&connection, "SELECT count(*) FROM t WHERE n = rowid AND word = 'word'"),
        5051
    );
}

#[test]
fn a_row_of_no_values_and_the_schema_table_are_refused() {
    let connection = database("CREATE TABLE t (a)");
    assert!(connection.appender("sqlite_schema").is_err());
    let mut appender = connection.appender("t").unwrap();
    appender.append_row([1]).unwrap();
    assert_eq!(
        appender.append_row(pleach::named_params! {}),
        Err(pleach::Error::InvalidParameterCount(0, 1))
    );
    assert_eq!(appender.finish(), Ok(1));
}

#[test]
fn named_columns_may_include_the_rowid_and_the_others_get_their_defaults() -> pleach::Result<()> {
    let connection = pleach::Connection::open_in_memory()?;
    connection.execute_batch("CREATE TABLE t (a DEFAULT 7, b, c AS (a + 1))")?;
    let mut appender = connection.appender_with_columns("t", &["B", "rowid"])?;
    appender.append_rows([("x", 40), ("y", -2)])?;
    assert_eq!(appender.finish()?, 2);
    let sql = "SELECT group_concat(concat_ws(' ', rowid, a, b, c) ORDER BY rowid) FROM t";
    assert_eq!(connection.query_row(sql, [], |row| row.get::<_, String>(0))?, "-2 7 y 8,40 7 x 8");
    for (column, message) in [("c", "generated column"), ("d", "has no column named d")] {
        let error = connection.appender_with_columns("t", &[column]).unwrap_err();
        assert!(error.to_string().contains(message), "{error}");
    }
    Ok(())
}
