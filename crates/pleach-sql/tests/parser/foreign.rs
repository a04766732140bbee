//! What `sqlparser` takes for the sake of other databases is refused, and what it lacks is read.

use pleach_sql::parse;

#[test]
fn clauses_of_other_databases_are_refused_where_they_start() {
    // `^` marks the offset.
    for marked in [
        "SELECT 1 ^INTO x",
        "SELECT DISTINCT ^ON (a) a FROM t",
        "SELECT (^*) FROM t",
        "SELECT main.t.^* FROM t",
        "SELECT a.b.c^.d",
        "SELECT f(a ^LIMIT 1)",
        "SELECT f(DISTINCT ^*)",
        "SELECT 1 FROM t x ^(a, b)",
        "SELECT 1 FROM t x ^WITH (nolock)",
        "SELECT 1 FROM t JOIN u USING (a) ^AS j",
        "SELECT 1 FROM t GROUP BY ^ALL",
        "SELECT 1 FROM t x ^OFFSET 1 LIMIT 1",
        "SELECT 1 FROM t x ^FOR UPDATE",
        "SELECT 1 LIMIT 1 OFFSET 2 ^ROWS",
        "SELECT 1 UNION ^(SELECT 2) AS two",
        "SELECT 1 EXCEPT ^ALL SELECT 2",
        "VALUES ^ROW (1)",
        "WITH w (a ^INT) AS (SELECT 1) SELECT 2",
        "WITH w AS (^DELETE FROM t) SELECT 2",
        "INSERT ^t VALUES (1)",
        "INSERT INTO t ^x VALUES (1)",
        "UPDATE t ^x SET a = 1",
        "UPDATE t SET t^.a = 1",
        "UPDATE t ^FROM u SET a = 1",
        "DELETE FROM t^, u",
        "DELETE FROM t ^USING u",
        "CREATE INDEX ^ON t (a)",
        "CREATE INDEX i ON t (a ^text_ops)",
        "CREATE VIEW v (^) AS SELECT 1",
        "CREATE VIEW v ^WITH () AS SELECT 1",
        "CREATE VIEW v AS ^(SELECT 1)",
        "DROP TABLE t^, u",
        "DROP TABLE t ^CASCADE",
        "ANALYZE t ^(a)",
    ] {
        let offset = parse(&marked.replace('^', "")).err().map(|error| error.offset);
        assert_eq!(offset, marked.find('^'), "{marked}");
    }
}

#[test]
fn parameters_in_parentheses_are_numbered_once() {
    let parsed = parse("SELECT 1 FROM ((SELECT ?) JOIN t) WHERE a IN ((SELECT ?), ?)").unwrap();
    assert_eq!(parsed.parameters.len(), 3);
}

#[test]
fn faulty_nests_are_refused_on_a_small_stack() {
    let refuse_all = || {
        for (start, open, close) in [
            ("", "INSERT INTO t ", ""),
            ("", "WITH w AS (SELECT 1) (", ")"),
            ("WITH w AS ", "(UPDATE ", ")"),
            ("WITH w AS ", "(DELETE FROM ", ")"),
            ("SELECT 1 UNION ", "(", ")"),
            ("CREATE VIEW v AS ", "(", ")"),
            ("UPDATE ", "(", ")"),
            ("SELECT ", "a IN f(", ")"),
        ] {
            let text = format!("{start}{}SELECT 1{}", open.repeat(40_000), close.repeat(40_000));
            assert!(parse(&text).is_err(), "{start}{open}");
        }
    };
    std::thread::Builder::new().stack_size(2 << 20).spawn(refuse_all).unwrap().join().unwrap();
}
