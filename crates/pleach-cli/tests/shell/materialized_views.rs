//! Materialized views in what the shell prints, dumps, recovers and converts.

use crate::sandbox::Sandbox;

const VIEW: &str = "CREATE MATERIALIZED VIEW v AS SELECT k, max(x) AS most FROM t GROUP BY k";
const AFTER_A_CHANGE: &str = "INSERT INTO t VALUES (1, 9)";

fn database() -> Sandbox {
    let sandbox = Sandbox::new();
    let table = "CREATE TABLE t(k INT, x); INSERT INTO t VALUES (1, 2), (1, 3), (2, 4)";
    sandbox.run(&["old.db", table, VIEW, "CREATE INDEX by_most ON v(most)"]).ok();
    sandbox
}

#[track_caller]
fn assert_plain(sqlite: &rusqlite::Connection) {
    sqlite.execute_batch(AFTER_A_CHANGE).unwrap();
    let found = "SELECT (SELECT group_concat(name) FROM sqlite_schema) || ' ' || sum(most) FROM v";
    assert_eq!(sqlite.query_row(found, [], |row| row.get::<_, String>(0)).unwrap(), "t,v 13");
}

#[test]
fn the_schema_has_the_view_and_not_its_storage() {
    let expected = format!(
        "CREATE TABLE t(k INT, x);\n{VIEW}\n/* v(k,most) */;\nCREATE INDEX by_most ON v(most);\nt  v\n"
    );
    assert_eq!(database().run(&["old.db", ".schema", ".tables"]).ok(), expected);
}

#[test]
fn a_dump_and_a_recovery_make_it_again() {
    let sandbox = database();
    for (command, copy) in [(".dump", "dumped.db"), (".recover", "recovered.db")] {
        let script = sandbox.run(&["old.db", command]).ok();
        assert!(script.contains(VIEW) && !script.contains("sqlite_view"), "{script}");
        sandbox.pipe(&["-bail", copy], script).ok();
        let query = "SELECT k FROM v INDEXED BY by_most WHERE most = 9";
        assert_eq!(
            sandbox.run(&[copy, AFTER_A_CHANGE, query, "PRAGMA integrity_check"]).ok(),
            "1\nok\n"
        );
    }
}

#[test]
fn sqlite_gets_a_plain_view() {
    let sandbox = database();
    let loaded = rusqlite::Connection::open_in_memory().unwrap();
    loaded.execute_batch(&sandbox.run(&["old.db", ".dump --portable"]).ok()).unwrap();
    assert_plain(&loaded);
    let run = sandbox.run(&["--convert", "old.db", "new.sqlite"]);
    assert_eq!(run.status, 0, "{}", run.err);
    assert!((run.out + &run.err).contains("the index by_most is left out"));
    assert_plain(&rusqlite::Connection::open(sandbox.path("new.sqlite")).unwrap());
}

#[test]
fn an_import_keeps_it_current() {
    let sandbox = database();
    sandbox.write("more.csv", (0..100).map(|x| format!("{},{x}\n", 1 + x % 2)).collect::<String>());
    let check = "SELECT count(*) FROM (SELECT * FROM v EXCEPT SELECT k, max(x) FROM t NOT INDEXED GROUP BY k)";
    let shown =
        sandbox.run(&["old.db", ".import --csv more.csv t", "SELECT count(*) FROM t", check]).ok();
    assert_eq!(shown, "103\n0\n");
}
