//! Plans that change while they run. Each query must give the answer that it gives without a change
//! of plan, and read no more nodes than a few passes over its tables take.

use pleach::Connection;
use pleach::types::Value;

use crate::{column, database, one};

/// `event` has about 150 leaves. Its last 40 rows are of kind 'new', and its first 40 of kind 'old'.
fn events() -> Connection {
    database(
        "CREATE TABLE event(id INTEGER PRIMARY KEY, at INT, who INT, kind TEXT, tag TEXT);
         INSERT INTO event SELECT value, value / 4, value * 7 % 3001,
           CASE WHEN value <= 40 THEN 'old' WHEN value > 19960 THEN 'new' ELSE 'usual' END,
           nullif('t' || value, 't77') FROM generate_series(1, 20000);
         CREATE INDEX event_at ON event(at);
         CREATE INDEX event_tag ON event(tag);
         CREATE TABLE person(id INTEGER PRIMARY KEY, team INT, name TEXT);
         INSERT INTO person SELECT value, value % 10, 'p' || value FROM generate_series(1, 3000);
         CREATE VIEW busy AS SELECT who, count(*) AS events FROM event GROUP BY who;",
    )
}

/// A condition that every person meets, and that the planner takes for a rare one.
const EVERYONE: &str = "name >= (SELECT '') AND team + 0 * id + 1 = team + (SELECT 1) AND id = id + (SELECT 0) AND 0 * id = (SELECT 0)";

struct Run {
    node_reads: u64,
    has_switched: bool,
}

/// Runs `sql` under `EXPLAIN ANALYZE`, and checks its rows against those of the fixed plan.
#[track_caller]
fn run(connection: &Connection, sql: &str) -> Run {
    let lines: Vec<String> = column(connection, &format!("EXPLAIN ANALYZE {sql}"));
    let rows: Vec<Value> = column(connection, sql);
    connection.execute_batch("PRAGMA plan_switching = OFF").unwrap();
    assert_eq!(rows, column::<Value>(connection, sql), "{lines:#?}");
    connection.execute_batch("PRAGMA plan_switching = ON").unwrap();
    let reads = lines.iter().filter_map(|line| {
        line.split_once(" node reads")?.0.rsplit(' ').next()?.parse::<u64>().ok()
    });
    let has_switched = lines.iter().any(|line| line.contains("switched to this"));
    println!("{}", lines.join("\n"));
    Run { node_reads: reads.sum(), has_switched }
}

fn one_scan(connection: &Connection) -> u64 {
    run(connection, "SELECT sum(who) FROM event").node_reads
}

#[test]
fn a_loop_over_a_table_becomes_a_hash_join_when_more_rows_come_than_expected() {
    let connection = events();
    let most = 3 * one_scan(&connection);
    for query in [
        "count(*) FROM person JOIN event ON who = person.id WHERE",
        "count(kind) FROM person LEFT JOIN event ON who = person.id AND kind = 'new' WHERE",
        "count(*) FROM person WHERE person.id IN (SELECT who FROM event WHERE kind <> 'usual') AND",
        "count(*) FROM person WHERE NOT EXISTS (SELECT 1 FROM event WHERE who = person.id AND at < 99) AND",
        "sum(events) FROM person JOIN busy ON who = person.id WHERE",
    ] {
        let everyone = EVERYONE.replace(" id", " person.id");
        let seen = run(&connection, &format!("SELECT {query} {everyone}"));
        assert!(seen.node_reads < most, "{query}: {}", seen.node_reads);
    }
}

#[test]
fn a_hash_join_probes_instead_when_fewer_rows_come_than_expected() {
    let connection = events();
    let sql = "SELECT sum(who) FROM person JOIN event ON event.at = person.id % 4000
               WHERE person.id + (SELECT 0) <> 0 AND NOT person.id + (SELECT 0) > 2";
    connection.execute_batch("PRAGMA sorted_index_join = OFF").unwrap();
    let seen = run(&connection, sql);
    assert!(
        seen.has_switched && seen.node_reads < one_scan(&connection) / 2,
        "{}",
        seen.node_reads
    );
}

#[test]
fn a_correlated_subquery_hashes_its_table_on_the_second_run() {
    let connection = events();
    let most = 4 * one_scan(&connection);
    for subquery in [
        "EXISTS (SELECT 1 FROM event WHERE who = p.id AND at > 4000)",
        "EXISTS (SELECT 1 FROM event, person q WHERE who = p.id AND q.id = at AND q.team = 3)",
        "(SELECT max(at) FROM event WHERE who = p.id) > 4500",
        "(SELECT events FROM busy WHERE who = p.id) = 7",
        "p.team IN (SELECT at % 10 FROM event WHERE who = p.id)",
        "EXISTS (SELECT 1 FROM event WHERE kind = 'new' AND who < p.id)",
    ] {
        let sql =
            format!("SELECT sum(CASE WHEN {subquery} THEN id END) FROM person p WHERE id < 200");
        let seen = run(&connection, &sql);
        assert!(seen.node_reads < most + 2000, "{subquery}: {}", seen.node_reads);
    }
}

#[test]
fn a_subquery_that_runs_once_builds_no_hash_table() {
    let sql = "SELECT (SELECT max(at) FROM event WHERE who = p.id) FROM person p WHERE id = 5 ORDER BY 1 LIMIT 1";
    assert!(!run(&events(), sql).has_switched);
}

#[test]
fn a_kept_table_that_outgrows_the_memory_leaves_the_rows_to_the_loop() {
    let connection = events();
    connection.execute_batch("PRAGMA work_memory = 64").unwrap();
    let sql = "SELECT CASE WHEN id THEN (SELECT max(tag) FROM event WHERE who = p.id) END FROM person p WHERE id < 9";
    let seen = run(&connection, sql);
    assert!(seen.has_switched && seen.node_reads > 7 * one_scan(&connection));
}

#[test]
fn in_looks_up_a_few_values_and_builds_a_set_for_many() {
    let connection = events();
    for (test, truth) in [
        ("5 IN (SELECT id FROM event)", Some(true)),
        ("'5' IN (SELECT id FROM event)", Some(true)),
        ("0 IN (SELECT id FROM event)", Some(false)),
        ("NULL IN (SELECT id FROM event)", None),
        ("NULL IN (SELECT id FROM event WHERE id < 0 AND who > 0)", Some(false)),
        ("'t5' IN (SELECT tag FROM event)", Some(true)),
        ("'none' IN (SELECT tag FROM event)", None),
        ("'none' NOT IN (SELECT tag FROM event WHERE id > 100)", Some(true)),
        ("(5, 1) IN (SELECT id, at FROM event)", Some(true)),
    ] {
        let sql = format!("SELECT {test}");
        assert_eq!(one::<Option<bool>>(&connection, &sql), truth, "{test}");
        assert!(run(&connection, &sql).node_reads < 15, "{test}");
    }
    assert!(run(&connection, "SELECT (77, 'x') IN (SELECT id, tag FROM event)").has_switched);
    let many = run(&connection, "SELECT sum(who * 9 IN (SELECT id FROM event)) FROM event");
    assert!(many.has_switched);
}

#[test]
fn in_does_not_see_what_its_own_statement_changes() {
    let connection = events();
    connection
        .execute_batch("CREATE TRIGGER noted AFTER UPDATE ON event BEGIN SELECT 1; END")
        .unwrap();
    let sql = "UPDATE event SET tag = 'n' || id WHERE id < 4 RETURNING 'n3' IN (SELECT tag FROM event WHERE id <> 77)";
    let probed: Vec<bool> = column(&connection, sql);
    connection
        .execute_batch("UPDATE event SET tag = 't' || id WHERE id < 4; PRAGMA plan_switching = OFF")
        .unwrap();
    assert_eq!(probed, column::<bool>(&connection, sql));
}

#[test]
fn a_walk_under_a_limit_falls_back_only_when_it_runs_long() {
    let connection = events();
    let scan = one_scan(&connection);
    let page = |kind: &str, offset: usize| {
        format!(
            "SELECT id FROM event WHERE kind = (SELECT '{kind}') ORDER BY at DESC LIMIT 6 OFFSET {offset}"
        )
    };
    let soon = run(&connection, &page("new", 0));
    assert!(!soon.has_switched && soon.node_reads < 30, "{}", soon.node_reads);
    let late = run(&connection, &page("old", 0));
    assert!(late.has_switched && late.node_reads < 3 * scan, "{}", late.node_reads);
    // Four rows share each key. They come in the walk's order whichever plan gives them.
    let ids: Vec<i64> = (0..3).flat_map(|it| column(&connection, &page("old", it * 6))).collect();
    assert_eq!(ids, (23..=40).rev().collect::<Vec<i64>>());
}

#[test]
fn a_join_under_a_limit_reads_no_further_than_it_must() {
    let connection = events();
    for sql in [
        "SELECT count(*) FROM (SELECT name FROM event JOIN person ON person.id = who LIMIT 5)",
        "SELECT name FROM event JOIN person ON person.id = who ORDER BY at DESC, event.id DESC LIMIT 5",
        "SELECT id FROM event e WHERE NOT EXISTS (SELECT 1 FROM person WHERE id = e.who + 2990) ORDER BY id LIMIT 5",
        "SELECT EXISTS (SELECT 1 FROM event JOIN person ON person.id = who)",
    ] {
        let seen = run(&connection, sql);
        assert!(seen.node_reads < 30, "{sql}: {}", seen.node_reads);
    }
}

#[test]
fn a_join_never_holds_a_recursion_that_has_no_end() {
    let connection = events();
    for join in [
        "n LEFT JOIN event ON who = x",
        "n JOIN event ON who = x",
        "event JOIN n ON who = x",
        "n JOIN person ON person.id = x JOIN event ON who = person.id",
    ] {
        let sql = format!(
            "WITH RECURSIVE n(x) AS (SELECT 1 UNION ALL SELECT x + 1 FROM n) SELECT x FROM {join} LIMIT 3"
        );
        assert_eq!(column::<i64>(&connection, &sql), [1, 1, 1], "{join}");
    }
}

#[test]
fn a_top_n_sort_ends_each_range_at_its_cutoff() {
    let connection = database(
        "CREATE TABLE post(id INTEGER PRIMARY KEY, author INT, at INT, words TEXT);
         INSERT INTO post SELECT value, value % 100, nullif(value * 7919 % 100003 / 3, 7), 'w' || value
           FROM generate_series(1, 100000);
         CREATE INDEX post_author_at ON post(author, at DESC);
         CREATE TABLE follow(who INT, author INT, PRIMARY KEY (who, author));
         INSERT INTO follow SELECT 1, value * 2 FROM generate_series(1, 60);",
    );
    let list = (1..40).map(|it| (it * 2).to_string()).collect::<Vec<_>>().join(", ");
    for from in [
        "post JOIN follow USING (author) WHERE who = 1".to_owned(),
        "post WHERE author IN (SELECT author FROM follow WHERE who = 1) AND at > 50".to_owned(),
        format!("post WHERE author IN ({list})"),
        "follow LEFT JOIN post USING (author)".to_owned(),
    ] {
        for order in ["at DESC, id", "at, id DESC"] {
            let sql = format!("SELECT words FROM {from} ORDER BY {order} LIMIT 10 OFFSET 3");
            let reads = run(&connection, &sql).node_reads;
            assert!(reads < 1000 || from.contains("LEFT"), "{sql}: {reads}");
            let all = format!("SELECT words FROM {from} ORDER BY {order}");
            assert_eq!(column::<Value>(&connection, &sql), column(&connection, &all)[3..13]);
        }
    }
}

#[test]
fn a_hash_join_without_outer_rows_builds_no_table() {
    let connection = events();
    let node_reads = |names: &str| {
        connection.execute_batch("PRAGMA plan_switching = OFF").unwrap();
        let join = "person p LEFT JOIN event e ON who = p.team WHERE p.id < 900";
        run(&connection, &format!("SELECT e.id FROM {join} AND name > (SELECT '{names}')"))
            .node_reads
    };
    assert!(node_reads("p") > 100 && node_reads("q") < 20);
}
