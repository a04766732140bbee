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
