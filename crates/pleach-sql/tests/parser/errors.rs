//! What a refusal says, and where it points.

use pleach_sql::{ErrorKind, parse};

#[test]
fn a_refusal_names_the_fault_and_its_place() {
    // `^` marks the offset.
    for (marked, message) in [
        ("SELECT 'é' FROM ^WHERE", "near \"WHERE\": syntax error"),
        ("SELECT CASE WHEN 1 ^ELSE 2 END", "near \"ELSE\": syntax error"),
        ("SELECT 1 + ^;", "near \";\": syntax error"),
        ("SELECT (1 + ^", "incomplete input"),
        ("CREATE TRIGGER r INSERT ON t BEGIN SELECT 1;^", "incomplete input"),
        ("SELECT ^'abc", "unrecognized token: \"'abc\""),
        ("SELECT ^12abc", "unrecognized token: \"12abc\""),
        ("SELECT ^x'0'", "unrecognized token: \"x'0'\""),
        ("SELECT a^::int", "unrecognized token: \":\""),
        ("SELECT a = ANY (^SELECT 1)", "near \"SELECT\": syntax error"),
        ("DELETE FROM t ^LIMIT 1", "near \"LIMIT\": syntax error"),
        ("VALUES (1) ^ORDER BY 1", "near \"ORDER\": syntax error"),
        ("INSERT INTO t DEFAULT VALUES ^(1)", "near \"(\": syntax error"),
        ("VALUES (1), (2), ^(3, 4)", "all VALUES must have the same number of terms"),
        ("VALUES (^0x10000000000000000)", "hex literal too big: 0x10000000000000000"),
        ("SELECT ^?0", "variable number must be between ?1 and ?32766"),
        (
            "SELECT 1 ^LIMIT 1 UNION ALL SELECT 2",
            "LIMIT clause should come after UNION ALL not before",
        ),
        ("SELECT 1 FROM t ^ON 1", "a JOIN clause is required before ON"),
        ("SELECT 1 FROM t ^INNER OUTER JOIN u", "unknown join type: INNER OUTER"),
        (
            "SELECT 1 FROM t NATURAL JOIN u ^USING (a)",
            "a NATURAL join may not have an ON or USING clause",
        ),
        ("SELECT f() OVER (ROWS ^1 FOLLOWING)", "unsupported frame specification"),
        ("WITH a AS (SELECT 1), ^A AS (SELECT 2) SELECT 3", "duplicate WITH table name: A"),
        ("UPDATE t SET ^(a, b) = (1, 2, 3)", "2 columns assigned 3 values"),
        ("CREATE TABLE t (a) WITHOUT ^oid", "unknown table option: oid"),
        ("CREATE INDEX i ON t (^a NULLS LAST)", "unsupported use of NULLS LAST"),
        ("CREATE VIEW v AS SELECT ^?", "parameters are not allowed in views"),
        (
            "CREATE TRIGGER r INSERT ON t BEGIN ^DELETE FROM t RETURNING 1; END",
            "cannot use RETURNING in a trigger",
        ),
        ("ATTACH 'f' AS f ^KEY 'k'", "ATTACH with a KEY is not supported"),
        ("CREATE VIRTUAL TABLE t USING m(a, (b^;", "near \";\": syntax error"),
        ("SELECT 1; ; ^SELECT 2", "the text holds more than one statement"),
        ("; -- nothing^", "the text holds no statement"),
    ] {
        let error = parse(&marked.replace('^', "")).unwrap_err();
        assert_eq!(
            (error.to_string().as_str(), Some(error.offset)),
            (message, marked.find('^')),
            "{marked}"
        );
    }
}

#[test]
fn a_long_token_is_quoted_only_in_part() {
    let error = parse(&format!("SELECT '{}", "é".repeat(10_000))).unwrap_err();
    assert!(
        matches!(error.kind, ErrorKind::UnrecognizedToken(shown) if shown.starts_with("'éé") && shown.len() <= 200)
    );
}
