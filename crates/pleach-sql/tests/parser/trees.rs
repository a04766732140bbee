//! What queries, changes and small statements arrive as.

use pleach_sql::ast::*;
use pleach_sql::{parse, parse_expr};

pub fn statement(sql: &str) -> Statement {
    parse(sql).unwrap().statement
}

fn query(sql: &str) -> Query {
    let Statement::Query(query) = statement(sql) else { panic!("not a query: {sql}") };
    *query
}

fn select(sql: &str) -> Select {
    let QueryCore::Select(select) = query(sql).first else { panic!("not a SELECT: {sql}") };
    *select
}

pub fn expr(sql: &str) -> Expr {
    parse_expr(sql).unwrap()
}

#[test]
fn literals_arrive_as_values() {
    use Literal::*;
    for (text, value) in [
        ("1_000", Integer(1000)),
        ("0x1_f", Integer(31)),
        ("-0x10", Integer(-16)),
        ("0xffffffffffffffff", Integer(-1)),
        ("9223372036854775807", Integer(i64::MAX)),
        ("9223372036854775808", Real(9223372036854775808.0)),
        ("-9223372036854775808", Integer(i64::MIN)),
        ("- ((9_223372036854775808))", Integer(i64::MIN)),
        ("-9223372036854775809", Real(-9223372036854775809.0)),
        (".5e1", Real(5.0)),
        ("1.", Real(1.0)),
        ("1e999", Real(f64::INFINITY)),
        ("'it''s é'''", Text("it's é'".into())),
        ("X'0aFf'", Blob(vec![0x0a, 0xff])),
        ("null", Null),
    ] {
        let expected = Expr::Literal(value);
        assert_eq!(expr(text), expected, "{text}");
        assert_eq!(
            query(&format!("VALUES ({text})")).first,
            QueryCore::Values(vec![vec![expected]]),
            "{text}"
        );
    }
}

#[test]
fn rows_keep_their_order_when_only_some_are_plain_literals() {
    let rows = [["1", "'a'"], ["-2", "NULL"], ["1 + 2", "x''"], ["4", "5"]];
    let expected = rows.map(|row| row.map(expr).to_vec()).to_vec();
    assert_eq!(
        query("VALUES (1, 'a'), (-2, NULL), (1 + 2, x''), (4, 5)").first,
        QueryCore::Values(expected)
    );
}

#[test]
fn names_keep_their_quotes_and_places_and_ignore_case() {
    let sql = r#"Main."a""b".[c d]"#;
    let Expr::Column(column) = expr(sql) else { panic!() };
    let parts = [column.schema.unwrap(), column.table.unwrap(), column.column];
    assert_eq!(
        parts.each_ref().map(|name| (name.as_str(), name.quote, &sql[name.span.range()])),
        [
            ("Main", Quote::Bare, "Main"),
            ("a\"b", Quote::Double, r#""a""b""#),
            ("c d", Quote::Bracket, "[c d]")
        ]
    );
    assert_eq!(parts[0], Name::new("mAIN"));
    assert_ne!(Name::new("é"), Name::new("É"));
}

#[test]
fn only_a_bare_true_is_a_truth_value() {
    let truths = ["True", "false", "\"true\"", "truth"].map(|text| match expr(text) {
        Expr::Column(column) => column.column.as_boolean(),
        other => panic!("{other:?}"),
    });
    assert_eq!(truths, [Some(true), Some(false), None, None]);
}

#[test]
fn chains_are_flat_through_parentheses() {
    let [a, b, c, d] = ["a", "b", "c", "d"].map(expr);
    assert_eq!(
        expr("(a AND b) AND (c AND d)"),
        Expr::And(vec![a.clone(), b.clone(), c.clone(), d.clone()])
    );
    assert_eq!(expr("a OR b AND c OR d"), Expr::Or(vec![a, Expr::And(vec![b, c]), d]));
}

#[test]
fn spellings_of_one_meaning_give_one_tree() {
    for (one, other) in [
        ("SELECT 1 WHERE a IN ((SELECT 1))", "SELECT 1 WHERE a IN (SELECT 1)"),
        ("SELECT 1 WHERE count(*)", "SELECT 1 WHERE COUNT()"),
        ("SELECT 1 LIMIT 2, 3", "SELECT 1 LIMIT 3 OFFSET 2"),
        ("SELECT 1 FROM (a JOIN b) JOIN (c) AS d", "SELECT 1 FROM a, b, c d"),
        ("REPLACE INTO t VALUES (1)", "INSERT OR REPLACE INTO t VALUES (1)"),
        ("UPDATE t SET (a, b) = (1, 2), (c) = 3", "UPDATE t SET a = 1, b = 2, c = 3"),
        ("END TRANSACTION", "COMMIT"),
    ] {
        assert_eq!(statement(one), statement(other), "{one}");
    }
}

#[test]
fn parameters_are_numbered_as_in_sqlite() {
    let sql = "VALUES (?, :a, ?5, ?, :a, @a, ?2, $a, ?1)";
    let numbers = [1, 2, 5, 6, 2, 7, 2, 8, 1];
    assert_eq!(query(sql).first, QueryCore::Values(vec![numbers.map(Expr::Parameter).to_vec()]));
    let names = [Some("?1"), Some(":a"), None, None, Some("?5"), None, Some("@a"), Some("$a")];
    assert_eq!(parse(sql).unwrap().parameters, names.map(|name| name.map(String::from)));
}

#[test]
fn result_columns_keep_the_text_that_names_them() {
    let columns = select("SELECT  1 +  2 , ( a ) x, f(1) /* c */\n FROM t").columns;
    let texts = columns.iter().map(|column| match column {
        ResultColumn::Expr { text, alias, .. } => (text.as_str(), alias.as_ref().map(Name::as_str)),
        other => panic!("{other:?}"),
    });
    assert_eq!(
        texts.collect::<Vec<_>>(),
        [("1 +  2", None), ("( a )", Some("x")), ("f(1) /* c */", None)]
    );
}

#[test]
fn compounds_are_a_flat_list_with_the_order_at_the_end() {
    let query = query(
        "SELECT 1 UNION SELECT 2 INTERSECT SELECT 3 UNION ALL SELECT 4 ORDER BY 1 DESC NULLS FIRST",
    );
    let operators: Vec<_> = query.compounds.iter().map(|compound| compound.op).collect();
    assert_eq!(operators, [CompoundOp::Union, CompoundOp::Intersect, CompoundOp::UnionAll]);
    let term = OrderingTerm {
        expr: expr("1"),
        direction: Direction::Descending,
        nulls: Some(NullsOrder::First),
    };
    assert_eq!(query.order_by, [term]);
}

#[test]
fn join_words_count_in_any_order() {
    use JoinKind::*;
    let sql =
        "SELECT 1 FROM a, b CROSS JOIN c OUTER LEFT NATURAL JOIN d RIGHT JOIN e LEFT RIGHT JOIN f";
    let joins: Vec<_> =
        select(sql).from.unwrap().joins.iter().map(|join| (join.kind, join.natural)).collect();
    assert_eq!(
        joins,
        [(Inner, false), (Cross, false), (Left, true), (Right, false), (Full, false)]
    );
}

#[test]
fn a_frame_without_an_end_stops_at_the_current_row() {
    let window =
        select("SELECT 1 WINDOW w AS (v GROUPS 2 PRECEDING EXCLUDE TIES)").windows.remove(0).window;
    let frame = Frame {
        unit: FrameUnit::Groups,
        start: FrameBound::Preceding(expr("2")),
        end: FrameBound::CurrentRow,
        exclude: FrameExclusion::Ties,
    };
    assert_eq!((window.base, window.frame), (Some(Name::new("v")), Some(frame)));
}

#[test]
fn pragma_values_arrive_as_text() {
    for (form, value) in [
        ("", None),
        ("= -20", Some("-20")),
        ("(+1.5)", Some("1.5")),
        ("([a b])", Some("a b")),
        ("=ON", Some("ON")),
    ] {
        let Statement::Pragma(pragma) = statement(&format!("PRAGMA p{form}")) else { panic!() };
        assert_eq!(pragma.value.as_deref(), value);
    }
}

#[test]
fn explain_analyze_runs_a_query_and_explains_an_analyze() {
    let explained = |kind, sql| Statement::Explain { kind, statement: Box::new(statement(sql)) };
    assert_eq!(statement("EXPLAIN ANALYZE SELECT 1"), explained(ExplainKind::Analyze, "SELECT 1"));
    assert_eq!(statement("EXPLAIN ANALYZE t"), explained(ExplainKind::Plain, "ANALYZE t"));
}

#[test]
fn begin_takes_concurrent() {
    assert_eq!(
        statement("begin concurrent transaction"),
        Statement::Begin(TransactionKind::Concurrent)
    );
}
