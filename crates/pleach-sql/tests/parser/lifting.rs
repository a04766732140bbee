//! Which literals are lifted for the plan cache, and that lifting changes no meaning.

use pleach_sql::ast::{Expr, Literal};
use pleach_sql::{Lifted, LiftedValue, lift_literals, parse};

use crate::oracle::damaged;

/// What stands between braces is lifted.
const MARKED: &[&str] = &[
    "SELECT a FROM t WHERE a={1} AND b <> {'it''s'} OR c >= {- 2.5} AND d < {x'0aff'} LIMIT 1",
    "SELECT a FROM t JOIN u ON k = {0x10} WHERE a NOT BETWEEN {1} AND {2} AND 3",
    "SELECT a FROM t WHERE (a IN ({1}, {'b'}, 1 + 2, NULL) OR a IN (SELECT 1 FROM u WHERE k = {2}))",
    "SELECT a = 1, (SELECT 1 FROM u WHERE k = 2), a IS DISTINCT FROM b = 3 FROM t WHERE a = {-9223372036854775808}",
    "SELECT 1 FROM t WHERE a = {1} GROUP BY a = 2 HAVING a IN (3) ORDER BY a = 4",
    "SELECT f() FILTER (WHERE a = 1) OVER w FROM t WHERE a = {2} WINDOW w AS (ORDER BY a = 3)",
    "SELECT 1 FROM t WHERE a = {1} AND a = 2 + b AND a = 'x' COLLATE y AND a = 't'.b AND a = -b AND a LIKE 'a%'",
    "SELECT 1 FROM t WHERE f(a = 1) = {2} AND like(a = 3, b) AND CASE WHEN a = 4 THEN 5 END",
    "SELECT 1 FROM (VALUES (1, 2)) WHERE a = {3} UNION VALUES (4)",
    "WITH w AS (SELECT 1 FROM t WHERE a = {2}) DELETE FROM t WHERE a = {3} RETURNING a = 4",
    "INSERT INTO t ('a', b) VALUES ({1}, f(2)), ({'x'}, NULL)",
    "INSERT INTO t VALUES ({1}) ON CONFLICT (a = 2) WHERE b = 3 DO UPDATE SET a = {4} WHERE b = {5}",
    "UPDATE t SET 'a' = {1}, b = b + 2, (c, d) = (3, 4), e = {5} WHERE a = {6}",
];

fn lift(sql: &str) -> Option<String> {
    let mut lifted = Lifted::default();
    lift_literals(sql, &mut lifted).then(|| lifted.text().to_owned())
}

/// The lifted statement's tree, with the values put back, must be the original's.
fn assert_same_meaning(sql: &str, lifted: &Lifted) {
    let mut tree = format!("{:?}", parse(lifted.text()).unwrap().statement);
    for (number, value) in (1..).zip(lifted.values()) {
        let literal = match value {
            LiftedValue::Integer(value) => Literal::Integer(value),
            LiftedValue::Real(value) => Literal::Real(value),
            LiftedValue::Text(value) => Literal::Text(value.to_owned()),
            LiftedValue::Blob(value) => Literal::Blob(value.to_owned()),
        };
        tree = tree.replace(
            &format!("{:?}", Expr::Parameter(number)),
            &format!("{:?}", Expr::Literal(literal)),
        );
    }
    assert_eq!(
        without_spans(&tree),
        without_spans(&format!("{:?}", parse(sql).unwrap().statement)),
        "{sql}"
    );
}

fn without_spans(tree: &str) -> String {
    tree.split("span: ")
        .map(|piece| piece.trim_start_matches(|c: char| c.is_ascii_digit() || c == '.'))
        .collect()
}

#[test]
fn whole_operands_are_lifted_and_the_rest_stay() {
    let mut lifted = Lifted::default();
    for marked in MARKED {
        let sql = marked.replace(['{', '}'], "");
        let expected: Vec<_> = marked.split(['{', '}']).step_by(2).collect();
        assert!(lift_literals(&sql, &mut lifted), "{sql}");
        assert_eq!(lifted.text(), expected.join("?"));
        assert_same_meaning(&sql, &lifted);
    }
}

#[test]
fn what_surrounds_the_statement_is_no_part_of_the_key() {
    assert_eq!(
        lift("/* c */ DELETE FROM t WHERE a = 1; ; -- d").as_deref(),
        Some("DELETE FROM t WHERE a = ?")
    );
}

#[test]
fn other_texts_are_left_as_they_are() {
    for sql in [
        "",
        "SELECT 1",
        "SELECT 1 FROM t WHERE a = 1 AND b = ?",
        "SELECT 1 FROM t WHERE a = 1; SELECT 2",
        "SELECT 1 FROM t INDEXED BY i WHERE a = 1",
        "SELECT 1 FROM t WHERE a = 0x10000000000000000",
        "SELECT 1 FROM t WHERE a = 1)",
        "SELECT 1 FROM t WHERE a = 1 AND b = 'open",
        "EXPLAIN SELECT 1 FROM t WHERE a = 1",
        "CREATE VIEW v AS SELECT 1 FROM t WHERE a = 1",
        "INSERT INTO t VALUES (1) UNION SELECT 2",
        &format!("SELECT 1 FROM t WHERE a IN (0{})", ",1".repeat(100)),
        &format!("INSERT INTO t VALUES (0){}", ",(1)".repeat(1000)),
        &format!("SELECT 1 FROM t WHERE {}a = 1{}", "(".repeat(100), ")".repeat(100)),
    ] {
        assert_eq!(lift(sql), None, "{sql}");
    }
}

#[test]
fn lifting_changes_neither_meaning_nor_validity() {
    let originals: Vec<_> = MARKED.iter().map(|marked| marked.replace(['{', '}'], "")).collect();
    let mut lifted = Lifted::default();
    let mut compared = 0;
    for sql in damaged(originals.iter().map(String::as_str)) {
        if !lift_literals(&sql, &mut lifted) {
            continue;
        }
        let is_valid = parse(&sql).is_ok();
        assert_eq!(parse(lifted.text()).is_ok(), is_valid, "{sql}");
        if is_valid {
            assert_same_meaning(&sql, &lifted);
            compared += 1;
        }
    }
    assert!(compared > 1000);
}
