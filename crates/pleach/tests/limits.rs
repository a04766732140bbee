//! Each limit of `docs/limits.md`, from the text to the answer, on a stack of 2 MiB.

use pleach::{Connection, ErrorCode};

const TABLE: &str = "CREATE TABLE t (id INTEGER PRIMARY KEY, a, b);
    CREATE INDEX by_a ON t (a);
    INSERT INTO t VALUES (1, 1, 1)";

/// Runs a script on a new database, and gives the integer that its last statement selects.
fn run(script: String) -> pleach::Result<i64> {
    let work = move || {
        let connection = Connection::open_in_memory()?;
        connection.execute_batch(TABLE)?;
        let (before, last) = script.rsplit_once(';').unwrap_or(("", &script));
        connection.execute_batch(before)?;
        let mut statement = connection.prepare(last)?;
        statement.raw_query().next()?.expect("there is a row").get(0)
    };
    std::thread::Builder::new().stack_size(2 << 20).spawn(work).unwrap().join().unwrap()
}

/// The script gives 1 at the size `most`, and is refused with `complaint` just past it and far past it.
#[track_caller]
fn limit(most: usize, complaint: &str, script: impl Fn(usize) -> String) {
    assert_eq!(run(script(most)), Ok(1));
    for size in [most + 1, most + most / 5] {
        let error = run(script(size)).unwrap_err().to_string();
        assert!(error.contains(complaint), "{size}: {error}");
    }
}

fn nest(open: &str, core: &str, close: &str, times: usize) -> String {
    [open.repeat(times), core.to_owned(), close.repeat(times)].concat()
}

fn list(count: usize, separator: &str, item: impl Fn(usize) -> String) -> String {
    (0..count).map(item).collect::<Vec<_>>().join(separator)
}

#[test]
fn expressions_nest_a_thousand_deep() {
    let shapes = [("", " * a"), ("abs(", ")"), ("(a IS ", ")"), ("CAST(", " AS INT)")];
    for (open, close) in
        shapes.into_iter().chain([("CASE WHEN a THEN ", " END"), ("(a IN (2, ", "))")])
    {
        limit(1000, "too large", |depth| {
            let expression = nest(open, "a", close, depth - 1);
            format!("SELECT {expression} FROM t WHERE {expression}")
        });
    }
}

#[test]
fn deep_expressions_can_be_stored_and_explained() {
    let deep = nest("abs(", "a", ")", 990);
    let script = format!(
        "CREATE TABLE u (a CHECK ({deep}), b AS ({deep}));
         CREATE INDEX i ON u ({deep}) WHERE {deep};
         CREATE VIEW v AS SELECT {deep} AS c FROM u;
         CREATE TRIGGER g AFTER INSERT ON u BEGIN UPDATE t SET b = {deep}; END;
         INSERT INTO u VALUES (1);
         EXPLAIN QUERY PLAN SELECT * FROM u WHERE {deep} = 1 ORDER BY {deep};
         ALTER TABLE u RENAME COLUMN a TO z;
         PRAGMA integrity_check;
         SELECT c FROM v"
    );
    assert_eq!(run(script), Ok(1));
}

#[test]
fn subqueries_and_views_nest_some_hundreds_deep() {
    let shapes: [fn(usize) -> String; 5] = [
        |depth| format!("SELECT a FROM {}", nest("(SELECT * FROM ", "t", ")", depth)),
        |depth| {
            format!("SELECT a FROM {}", nest("(SELECT DISTINCT a FROM ", "t", " LIMIT 1)", depth))
        },
        |depth| format!("SELECT {} FROM t", nest("(SELECT ", "a", ")", depth)),
        |depth| {
            format!(
                "SELECT a FROM t WHERE {}",
                nest("a IN (SELECT a FROM t WHERE ", "a", ")", depth)
            )
        },
        |depth| {
            let view = |it| format!("CREATE VIEW v{} AS SELECT a FROM v{it}", it + 1);
            format!(
                "CREATE VIEW v0 AS SELECT a FROM t; {}; SELECT a FROM v{depth}",
                list(depth, ";", view)
            )
        },
    ];
    for script in shapes {
        assert_eq!(run(script(450)), Ok(1));
        let error = run(script(1100)).unwrap_err().to_string();
        assert!(error.contains("deep") || error.contains("too large"), "{error}");
    }
}

#[test]
fn a_long_chain_of_operators_runs() {
    let windows = list(1200, ",", |it| format!("sum(a) OVER (ORDER BY a + {it})"));
    assert_eq!(run(format!("SELECT {windows} FROM t")), Ok(1));
}

#[test]
fn parentheses_nest_deeper_than_expressions() {
    let script = |depth| format!("SELECT {} FROM t", nest("(", "a", ")", depth));
    assert_eq!(run(script(2490)), Ok(1));
    assert!(run(script(1_000_000)).unwrap_err().to_string().contains("nested too deeply"));
}

#[test]
fn counted_lists_end_at_their_limits() {
    let columns = |count| list(count, ",", |it| format!("c{it}"));
    limit(2000, "too many columns", |count| {
        let columns = columns(count);
        format!(
            "CREATE TABLE w ({columns}); CREATE INDEX i ON w ({columns}); INSERT INTO w (c0) VALUES (1);
             SELECT {columns} FROM w GROUP BY {columns} ORDER BY {columns}"
        )
    });
    limit(2000, "too many", |count| format!("SELECT {} FROM t", list(count, ",", |_| "a".into())));
    limit(1000, "too many arguments", |count| {
        format!("SELECT max({}) FROM t", list(count, ",", |_| "a".into()))
    });
    limit(32_766, "variable", |count| format!("SELECT ?{count} IS NULL"));
    limit(500, "too many terms", |count| list(count, " UNION ", |_| "SELECT a FROM t".into()));
    limit(64, "64 tables", |count| {
        format!("SELECT count(*) FROM {}", list(count, ",", |it| format!("t t{it}")))
    });
}

#[test]
fn patterns_and_documents_end_at_their_limits() {
    limit(50_000, "too complex", |length| format!("SELECT a LIKE '{}' FROM t", "%".repeat(length)));
    limit(1000, "JSON", |depth| {
        format!("SELECT length(json('{}')) > 0", nest("[", "", "]", depth))
    });
}

#[test]
fn flat_lists_have_no_limit() {
    let numbers = |item: fn(usize) -> String| list(100_000, ",", item);
    let scripts = [
        format!("SELECT count(*) FROM t WHERE a IN ({})", numbers(|it| it.to_string())),
        format!("SELECT count(*) = 100000 FROM (VALUES {})", numbers(|it| format!("({it})"))),
        format!(
            "INSERT INTO t (a) VALUES {}; SELECT count(*) = 100001 FROM t",
            numbers(|it| format!("({it})"))
        ),
        format!("SELECT count(*) FROM t WHERE {}", list(5000, " OR ", |it| format!("a = {it}"))),
        format!(
            "SELECT count(*) FROM t WHERE {}",
            list(900, " OR ", |it| format!("a = {it} AND b = 1"))
        ),
        format!(
            "SELECT count(*) FROM t x WHERE {}",
            list(400, " AND ", |it| format!("EXISTS (SELECT 1 FROM t WHERE a <= x.b + {it})"))
        ),
    ];
    scripts.into_iter().for_each(|script| assert_eq!(run(script), Ok(1)));
}

#[test]
fn a_key_that_is_too_long_is_refused_with_the_name_of_its_tree() {
    let text = |length: usize| format!("printf('%.*c', {length}, 'k')");
    let (fits, too_long) = (text((1 << 20) - 16), text(1 << 20));
    assert_eq!(run(format!("UPDATE t SET a = {fits}; SELECT id FROM t WHERE a = {fits}")), Ok(1));
    let keyed = "CREATE TABLE w (k PRIMARY KEY) WITHOUT ROWID";
    for (script, owner) in [
        (format!("INSERT INTO t (a) VALUES ({too_long})"), "index by_a"),
        (
            format!(
                "INSERT INTO t (a) SELECT iif(value = 900, {too_long}, 0) FROM generate_series(1, 2000)"
            ),
            "index by_a",
        ),
        (format!("UPDATE t SET b = {too_long}; CREATE INDEX by_b ON t (b)"), "index by_b"),
        (format!("{keyed}; INSERT INTO w VALUES ({too_long})"), "table w"),
    ] {
        let error = run(format!("{script}; SELECT 1")).unwrap_err();
        assert_eq!(error.sqlite_error_code(), Some(ErrorCode::TooBig));
        assert!(error.to_string().contains(&format!("too long for {owner}")), "{error}");
    }
}

#[test]
fn a_value_that_is_too_long_is_refused_before_it_is_made() {
    for value in [
        "zeroblob(1000000001)",
        "randomblob(2e9)",
        "replace(hex(zeroblob(50000)), 0, hex(zeroblob(50000)))",
    ] {
        let error = run(format!("SELECT length({value})")).unwrap_err();
        assert_eq!(error.sqlite_error_code(), Some(ErrorCode::TooBig), "{value}");
    }
}
