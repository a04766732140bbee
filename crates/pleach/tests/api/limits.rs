//! The limits that a connection can lower.

use pleach::limits::Limit;
use pleach::{ErrorCode, ffi};

use crate::{database, one};

/// Runs each statement on both engines before the limit is lowered, so that it is cached, and after.
macro_rules! like_sqlite {
    ($limit:ident = $value:expr, $statements:expr) => {
        let lines = on_both!(db => {
            let connection = db::Connection::open_in_memory().unwrap();
            let schema = "PRAGMA recursive_triggers = ON; CREATE TABLE t (a, b); CREATE TABLE r (n);
                CREATE TRIGGER down AFTER INSERT ON r WHEN new.n > 1 BEGIN INSERT INTO r VALUES (new.n - 1); END";
            connection.execute_batch(schema).unwrap();
            $statements.iter().for_each(|sql| drop(connection.prepare(sql)));
            connection.set_limit(db::limits::Limit::$limit, $value).unwrap();
            $statements.iter().map(|sql| answer!(connection, sql)).collect::<Vec<_>>()
        });
        assert!(lines.iter().any(|line| line.contains("Some(")), "{lines:?}");
    };
}

#[test]
fn lengths_are_refused_as_in_sqlite() {
    let long = "x".repeat(101);
    let (literal, lifted) =
        (format!("SELECT '{long}'"), format!("INSERT INTO t VALUES ('{long}', 1)"));
    like_sqlite!(
        SQLITE_LIMIT_LENGTH = 100,
        [
            "SELECT length(zeroblob(100))",
            "SELECT zeroblob(101)",
            "SELECT randomblob(900000000)",
            "SELECT hex(zeroblob(51))",
            "SELECT hex(zeroblob(30)) || hex(zeroblob(30))",
            "SELECT group_concat(hex(zeroblob(30))) FROM (VALUES (1), (2))",
            "INSERT INTO t VALUES (zeroblob(40), zeroblob(40))",
            "UPDATE t SET a = zeroblob(70)",
            &literal,
            &lifted,
        ]
    );
    like_sqlite!(
        SQLITE_LIMIT_SQL_LENGTH = 30,
        ["SELECT 1", "SELECT a FROM t WHERE a = 1234567890"]
    );
    like_sqlite!(
        SQLITE_LIMIT_LIKE_PATTERN_LENGTH = 3,
        ["SELECT 'a' LIKE '%%%'", "SELECT 'a' LIKE '%%%%'", "SELECT glob('****', 'a')",]
    );
}

#[test]
fn counts_are_refused_as_in_sqlite() {
    like_sqlite!(
        SQLITE_LIMIT_COLUMN = 2,
        [
            "SELECT * FROM t",
            "SELECT 1, 2, 3",
            "SELECT *, 1 FROM t",
            "SELECT a FROM t ORDER BY a, b, a",
            "SELECT a FROM t GROUP BY a, b, a",
            "CREATE TABLE n (a, b, c)",
            "CREATE INDEX i ON t (a, b, a)",
            "UPDATE t SET a = 1, b = 2, a = 3",
        ]
    );
    like_sqlite!(SQLITE_LIMIT_EXPR_DEPTH = 3, ["SELECT 1 + 2 + 3", "SELECT 1 + 2 + 3 + 4"]);
    like_sqlite!(
        SQLITE_LIMIT_COMPOUND_SELECT = 2,
        [
            "SELECT 1 UNION SELECT 2",
            "SELECT 1 UNION SELECT 2 UNION SELECT 3",
            "VALUES (1), (2), (3)",
        ]
    );
    like_sqlite!(SQLITE_LIMIT_FUNCTION_ARG = 2, ["SELECT max(1, 2)", "SELECT max(1, 2, 3)"]);
    like_sqlite!(
        SQLITE_LIMIT_VARIABLE_NUMBER = 1,
        ["SELECT ?, ?", "SELECT ?2", "INSERT INTO t VALUES (1, 2)"]
    );
    like_sqlite!(
        SQLITE_LIMIT_TRIGGER_DEPTH = 3,
        ["INSERT INTO r VALUES (3)", "INSERT INTO r VALUES (4)"]
    );
    like_sqlite!(SQLITE_LIMIT_ATTACHED = 1, ["ATTACH '' AS a", "ATTACH '' AS b"]);
    let nested = format!("SELECT {}1{}", "(".repeat(200), ")".repeat(200));
    like_sqlite!(SQLITE_LIMIT_PARSER_DEPTH = 100, ["SELECT ((1))", &nested]);
    let long = format!("SELECT 1 FROM t WHERE {}1", "abs(a) AND ".repeat(200));
    like_sqlite!(SQLITE_LIMIT_VDBE_OP = 200, ["SELECT a FROM t", &long]);
}

#[test]
fn the_size_of_the_schema_and_of_its_triggers_is_limited() {
    let connection = database("CREATE TABLE t (a)");
    connection.set_limit(Limit::SQLITE_LIMIT_TRIGGER_STEPS, 1).unwrap();
    connection.set_limit(Limit::SQLITE_LIMIT_SCHEMA, 2).unwrap();
    connection.set_limit(Limit::SQLITE_LIMIT_CTES, 1).unwrap();
    let error = |sql| connection.execute_batch(sql).unwrap_err().to_string();
    assert_eq!(
        error("CREATE TRIGGER n AFTER DELETE ON t BEGIN SELECT 1; SELECT 2; END"),
        r#"trigger "n" contains too many steps"#
    );
    assert_eq!(error("CREATE TABLE u (a); CREATE TABLE v (a)"), "too many objects in the schema");
    assert_eq!(error("WITH n AS (SELECT * FROM u) SELECT * FROM n, n AS m"), "too many CTEs");
}

#[test]
fn a_limit_starts_at_sqlites_value_and_stays_within_its_bounds() {
    on_both!(db => {
        use db::limits::Limit::*;
        let connection = db::Connection::open_in_memory().unwrap();
        let limits = [
            SQLITE_LIMIT_LENGTH, SQLITE_LIMIT_SQL_LENGTH, SQLITE_LIMIT_COLUMN, SQLITE_LIMIT_EXPR_DEPTH,
            SQLITE_LIMIT_COMPOUND_SELECT, SQLITE_LIMIT_VDBE_OP, SQLITE_LIMIT_FUNCTION_ARG,
            SQLITE_LIMIT_LIKE_PATTERN_LENGTH, SQLITE_LIMIT_VARIABLE_NUMBER, SQLITE_LIMIT_TRIGGER_DEPTH,
        ];
        let set = |limit| [0, i32::MAX, 5, -1].map(|value| connection.set_limit(limit, value).ok());
        limits.map(|limit| format!("{limit:?} {:?}", set(limit)))
    });
    let connection = database("");
    connection.set_limit(Limit::SQLITE_LIMIT_WORKER_THREADS, 0).unwrap();
    assert_eq!(one::<i64>(&connection, "PRAGMA threads"), 1);
    assert_eq!(Limit::try_from(9), Ok(Limit::SQLITE_LIMIT_VARIABLE_NUMBER));
    assert_eq!(
        Limit::try_from(99).unwrap_err().sqlite_extended_error_code(),
        Some(ffi::SQLITE_RANGE)
    );
}

#[test]
fn a_long_parameter_is_refused_and_a_long_expansion_is_withheld() {
    let connection = database("");
    connection.set_limit(Limit::SQLITE_LIMIT_LENGTH, 100).unwrap();
    let mut select = connection.prepare("SELECT ?").unwrap();
    let too_big = Some(ErrorCode::TooBig);
    assert_eq!(select.exists([vec![0_u8; 101]]).unwrap_err().sqlite_error_code(), too_big);
    assert_eq!(
        select.raw_bind_parameter(1, "x".repeat(101)).unwrap_err().sqlite_error_code(),
        too_big
    );
    assert_eq!(select.expanded_sql().unwrap(), "SELECT NULL");
    assert_eq!(select.exists(["x".repeat(100)]), Ok(true));
    assert_eq!(select.expanded_sql(), None);
}
