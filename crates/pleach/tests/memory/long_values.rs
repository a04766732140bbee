//! However many rows have a long value, only a few of them are in memory at once.

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering::Relaxed};

use pleach::Connection;
use pleach::functions::FunctionFlags;

use super::{ALLOWANCE, CACHE, MIB, WORK, take_turn, with_peak};

/// The marks, and the bytes of the long value that each is given: a whole batch would take 200 MB.
const ROWS: i64 = 1000;
const LONG: i64 = 200_000;

const DATA: &str = "
    PRAGMA synchronous = OFF; PRAGMA adaptive = OFF; PRAGMA threads = 2;
    PRAGMA cache_size = -2048; PRAGMA work_memory = 16777216;
    CREATE TABLE mark(id INTEGER PRIMARY KEY, at, kind);
    INSERT INTO mark SELECT value, value * 100, 1 FROM generate_series(1, 1000);
    CREATE TABLE doc(id INTEGER PRIMARY KEY, body);
    INSERT INTO doc VALUES (1, zeroblob(1300000));
    CREATE TABLE list(items);
    INSERT INTO list SELECT json_group_array(printf('%0200d', value)) FROM generate_series(1, 1000);
    CREATE TABLE skewed(id INTEGER PRIMARY KEY, kind, body);
    INSERT INTO skewed SELECT value, value, iif(value = 1, zeroblob(200000), 'x')
    FROM generate_series(1, 900);
    CREATE INDEX skewed_body ON skewed(body);";

/// A long value of its own for each mark.
const MADE: &str = "CAST(printf('%04d', mark.id) || zeroblob(199996) AS BLOB)";

fn open() -> (tempfile::TempDir, Connection) {
    let folder = tempfile::tempdir().unwrap();
    let connection = Connection::open(folder.path().join("long.db")).unwrap();
    connection.execute_batch(DATA).unwrap();
    (folder, connection)
}

/// Runs each statement with `$made` written out, and checks its memory and the sum of its first column.
fn check(connection: &Connection, cases: &[(&str, i64)]) {
    let (long, mut faults) = (vec![7u8; LONG as usize], Vec::new());
    for &(sql, expected) in cases {
        let (sum, peak) = with_peak(|| {
            let mut statement = connection.prepare(&sql.replace("$made", MADE)).unwrap();
            let parameters = std::iter::repeat_n(&long, statement.parameter_count());
            let firsts = statement
                .query_map(pleach::params_from_iter(parameters), |row| row.get::<_, i64>(0));
            firsts.unwrap().sum::<pleach::Result<i64>>()
        });
        if sum != Ok(expected) || peak > (CACHE + WORK + ALLOWANCE) * MIB {
            faults.push(format!("{sum:?} for {expected}, in {} MiB: {sql:.200}", peak / MIB));
        }
    }
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}

#[test]
fn joins_share_a_long_value() {
    let _turn = take_turn();
    let (_folder, connection) = open();
    let cases = [
        ("SELECT sum(length(substr(body, at, 10))) FROM doc, mark", 10 * ROWS),
        ("SELECT sum(length(substr(body, at, 10))) FROM doc CROSS JOIN mark", 10 * ROWS),
        ("SELECT sum(length(substr(body, at, 10))) FROM mark CROSS JOIN doc", 10 * ROWS),
        ("SELECT count(*) FROM doc LEFT JOIN mark ON length(body) > at", ROWS),
        ("SELECT count(*) FROM doc FULL JOIN mark ON length(body) > at", ROWS),
        ("SELECT length(body), body FROM doc JOIN mark ON mark.kind = doc.id", 1_300_000 * ROWS),
        ("SELECT length(value), items FROM list, json_each(items)", 200 * ROWS),
        ("SELECT length(value), json FROM list, json_each(items)", 200 * ROWS),
        ("SELECT length(body), body FROM doc, generate_series(id, 1000)", 1_300_000 * ROWS),
        (
            "SELECT length(max(body)) FROM mark JOIN skewed USING (kind) GROUP BY mark.id",
            LONG * ROWS,
        ),
        ("SELECT count(*) FROM mark JOIN skewed ON skewed.body = $made", 0),
        ("SELECT count(*) FROM mark JOIN doc ON doc.body = $made", 0),
    ];
    check(&connection, &cases);
    connection.execute_batch("PRAGMA hash_join = OFF; PRAGMA merge_join = OFF").unwrap();
    check(&connection, &cases);
}

#[test]
fn long_parameters_and_constants_are_not_copied_for_each_row() {
    let _turn = take_turn();
    let rows =
        format!("SELECT length(column1) FROM (VALUES {})", ["(?1)"; ROWS as usize].join(","));
    let cases = [
        ("SELECT id > 0, ?1 FROM mark", ROWS),
        ("SELECT length(iif(id > 0, ?1, NULL)) FROM mark", LONG * ROWS),
        ("SELECT count(*) FROM mark WHERE ?1 || id > ''", ROWS),
        ("SELECT count(*) FROM mark WHERE coalesce(nullif(kind, 1), ?1) = ?1", ROWS),
        ("SELECT length(max(?1)) FROM mark GROUP BY at", LONG * ROWS),
        (&rows, LONG * ROWS),
    ];
    check(&open().1, &cases);
}

#[test]
fn functions_make_few_long_values_at_once() {
    let _turn = take_turn();
    let cases = [
        ("SELECT count(*) FROM mark WHERE length($made) > id", ROWS),
        ("SELECT count(*) FROM mark WHERE id % 2 AND length(randomblob(200000)) > id", ROWS / 2),
        ("SELECT length(zeroblob(iif(id > 400, 200000, 0))) FROM mark", 600 * LONG),
        ("SELECT length(zeroblob(5000000 + id - id)) FROM mark WHERE id <= 16", 80_000_000),
        ("SELECT sum(length($made)) FROM mark", LONG * ROWS),
        ("SELECT length(max($made)) FROM mark", LONG),
        ("SELECT count($made) FILTER (WHERE id % 2) FROM mark", ROWS / 2),
        ("SELECT count(json(iif(id % 2, 1, 'bad'))) FILTER (WHERE id % 2) FROM mark", ROWS / 2),
        ("SELECT count(DISTINCT $made) FROM mark", ROWS),
        ("SELECT length(group_concat(kind, '' ORDER BY $made)) FROM mark", ROWS),
        ("SELECT length(min($made)) FROM mark GROUP BY at", LONG * ROWS),
        ("SELECT count(*) FROM mark GROUP BY $made", ROWS),
        ("SELECT count(*) FROM (SELECT DISTINCT $made FROM mark)", ROWS),
        ("SELECT kind FROM mark ORDER BY $made DESC", ROWS),
        ("SELECT id FROM mark ORDER BY $made DESC LIMIT 1", ROWS),
        ("SELECT count(*) FROM mark WHERE $made IN (SELECT body FROM doc)", 0),
        ("SELECT sum(length((SELECT body FROM doc WHERE doc.id <= mark.id))) FROM mark", 1_300_000 * ROWS),
        ("SELECT sum((SELECT length(body) FROM mark m WHERE m.id = mark.id)) FROM doc, mark", 1_300_000 * ROWS),
        (
            "WITH RECURSIVE r(n, v) AS (SELECT 1, ?1 UNION ALL SELECT n + 1, v FROM r WHERE n < 1000)
             SELECT length(v) FROM r",
            LONG * ROWS,
        ),
    ];
    check(&open().1, &cases);
}

#[test]
fn windows_give_few_long_values_at_once() {
    let _turn = take_turn();
    let queries = ["max", "last_value", "group_concat"].map(|function| {
        format!(
            "SELECT row_number() OVER w - id + octet_length({function}(iif(id = 1000, zeroblob(1000000), NULL)) OVER w)
             FROM mark WINDOW w AS (ORDER BY id ROWS BETWEEN UNBOUNDED PRECEDING AND UNBOUNDED FOLLOWING)"
        )
    });
    check(&open().1, &queries.each_ref().map(|sql| (&sql[..], 1_000_000 * ROWS)));
}

#[test]
fn changes_hold_few_long_values_at_once() {
    let _turn = take_turn();
    let rows = format!("INSERT INTO sink VALUES {}", ["(?1)"; ROWS as usize].join(","));
    let cases = [
        ("UPDATE mark SET kind = 1 RETURNING kind, $made", ROWS),
        ("CREATE TABLE t(id INTEGER PRIMARY KEY, v CHECK (length(zeroblob(199999 + id)) > 0))", 0),
        ("INSERT INTO t SELECT id, 0 FROM mark", 0),
        ("UPDATE t SET v = zeroblob(iif(id > 600, 200000, 0))", 0),
        ("SELECT sum(length(v)) FROM t", 400 * LONG),
        ("CREATE TABLE d(id, v DEFAULT (randomblob(100000)))", 0),
        ("INSERT INTO d(id) SELECT id FROM mark", 0),
        ("SELECT sum(length(v) + id) FROM d", 100_000 * ROWS + 500_500),
        ("CREATE TABLE g(id INTEGER PRIMARY KEY, n, v AS (zeroblob(n)))", 0),
        ("INSERT INTO g SELECT id, 200000 FROM mark", 0),
        ("CREATE INDEX g_v ON g(length(v))", 0),
        ("UPDATE g SET n = n + 1", 0),
        ("SELECT count(*) FROM g WHERE length(v) = 200001", ROWS),
        ("CREATE TABLE e(id INTEGER PRIMARY KEY, n)", 0),
        ("INSERT INTO e SELECT id, 60000 FROM mark", 0),
        ("CREATE INDEX e_n ON e(printf('%*d', n, id))", 0),
        ("DELETE FROM e WHERE id > 1", 0),
        ("SELECT count(*) FROM e", 1),
        ("CREATE TABLE log(n)", 0),
        ("CREATE VIEW sink AS SELECT 1 AS v", 0),
        (
            "CREATE TRIGGER noted INSTEAD OF INSERT ON sink BEGIN INSERT INTO log VALUES (length(new.v)); END",
            0,
        ),
        (&rows, 0),
        ("INSERT INTO sink SELECT body FROM doc, mark", 0),
        ("SELECT sum(n) FROM log", (LONG + 1_300_000) * ROWS),
        (
            "CREATE TRIGGER cut AFTER UPDATE ON doc BEGIN
             INSERT INTO log SELECT -length(substr(new.body || at, 1, 0)) - 1 FROM mark; END",
            0,
        ),
        ("UPDATE doc SET id = 1", 0),
        ("SELECT count(*) FROM log WHERE n < 0", ROWS),
        ("SELECT integrity_check = 'ok' FROM pragma_integrity_check", 1),
    ];
    check(&open().1, &cases);
}

#[test]
fn a_function_with_side_effects_is_called_once_for_each_row() {
    let _turn = take_turn();
    let ((_folder, connection), calls) = (open(), Arc::new(AtomicI64::new(0)));
    let counted = Arc::clone(&calls);
    let long_value = move |_: &mut pleach::functions::Context<'_>| {
        counted.fetch_add(1, Relaxed);
        Ok(vec![1u8; LONG as usize])
    };
    connection
        .create_scalar_function("long_value", 0, FunctionFlags::SQLITE_UTF8, long_value)
        .unwrap();
    let cases = [
        ("SELECT count(*) FROM mark WHERE length(long_value()) > id + 0", ROWS),
        ("SELECT count(long_value()) FROM mark", ROWS),
    ];
    check(&connection, &cases);
    assert_eq!(calls.load(Relaxed), 2 * ROWS);
    // The bound of a seek is computed once, as in SQLite.
    check(&connection, &[("SELECT count(*) FROM mark WHERE length(long_value()) > id", ROWS)]);
    assert_eq!(calls.load(Relaxed), 2 * ROWS + 1);
}
