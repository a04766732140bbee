//! Planning reads in proportion to what is at stake, and connections share what it has learned.

use std::sync::Arc;

use pleach::{Connection, simulation};
use pleach_transaction::{Options, Store};
use pleach_tree::{Adaptation, MemoryFileSystem, TemporaryFileSystem};

use super::{column, one};

/// Each table has more leaves than a full sample has rows.
const DATA: &str = "
    CREATE TABLE grower(id INTEGER PRIMARY KEY, is_active, note);
    INSERT INTO grower SELECT value, value % 3, printf('%0200d', value) FROM generate_series(1, 20000);
    CREATE TABLE crate(id INTEGER PRIMARY KEY, grower INT, weight, note);
    INSERT INTO crate SELECT value, iif(value % 10, NULL, value / 20), value % 7, printf('%0200d', value)
    FROM generate_series(1, 40000);
    CREATE INDEX crate_grower ON crate(grower);";

const SHORT_JOIN: &str = "SELECT count(*) FROM grower g JOIN crate c ON c.grower = g.id
                          WHERE g.id = 5 AND g.is_active AND c.weight >= 0";
const EXPLAINED_SCAN: &str = "EXPLAIN SELECT id FROM crate WHERE weight = 3";

/// Fewer than the smallest sample of one table reads.
const FEW_PAGES: u64 = 40;
const SAMPLED_PAGES: u64 = 400;

fn connect(store: &Store) -> Connection {
    simulation::connect(store.clone(), Arc::new(TemporaryFileSystem::default()))
}

fn cold_store() -> Store {
    let files = Arc::new(MemoryFileSystem::default());
    let open = || {
        let options = Options { adaptation: Adaptation::Off, ..Options::default() };
        simulation::open(files.clone(), "planning.db", options).unwrap()
    };
    connect(&open()).execute_batch(DATA).unwrap();
    open()
}

fn pages_read_by(store: &Store, work: impl FnOnce()) -> u64 {
    store.empty_cache();
    let before = store.io_counters().pages_read;
    work();
    store.io_counters().pages_read - before
}

fn pages_to_explain(store: &Store, connection: &Connection, sql: &str) -> u64 {
    pages_read_by(store, || drop(column::<String>(connection, sql)))
}

#[test]
fn a_statement_of_few_rows_draws_no_sample_however_often_it_runs() {
    let store = cold_store();
    let connection = connect(&store);
    let run = |_| assert_eq!(one::<i64>(&connection, SHORT_JOIN), 2);
    let read = pages_read_by(&store, || (0..5000).for_each(run));
    assert!(read < FEW_PAGES, "{read} pages");
}

#[test]
fn a_common_key_does_not_hide_that_the_others_are_rare() {
    let store = cold_store();
    let connection = connect(&store);
    let sql = "SELECT sum(c.weight >= 0) FROM grower g JOIN crate c ON c.grower = g.id + 1 WHERE g.id = 5";
    let read = pages_read_by(&store, || assert_eq!(one::<i64>(&connection, sql), 2));
    assert!(read < FEW_PAGES, "{read} pages");
}

#[test]
fn repeated_runs_earn_a_sample_that_one_run_does_not() {
    let sql = "SELECT count(*) FROM crate WHERE id <= 2000 AND weight = 3";
    for (runs, is_sampled) in [(1, false), (1000, true)] {
        let store = cold_store();
        let connection = connect(&store);
        (0..runs).for_each(|_| assert_eq!(one::<i64>(&connection, sql), 286));
        let read = pages_to_explain(&store, &connection, EXPLAINED_SCAN);
        assert_eq!(read < SAMPLED_PAGES, is_sampled, "{read} pages after {runs} runs");
    }
}

#[test]
fn a_sample_serves_other_connections_until_its_table_changes() {
    let store = cold_store();
    let pages = |sql| pages_to_explain(&store, &connect(&store), sql);
    assert!(pages(EXPLAINED_SCAN) > SAMPLED_PAGES);
    assert!(pages(EXPLAINED_SCAN) < FEW_PAGES);
    for (change, is_drawn_again) in [
        ("CREATE TABLE unrelated(a)", false),
        ("ALTER TABLE crate ADD COLUMN colour", true),
        ("UPDATE crate SET weight = 3 WHERE id % 10 = 0", false),
        ("UPDATE crate SET weight = 3 WHERE id % 5 = 1", true),
    ] {
        connect(&store).execute_batch(&format!("{change}; VACUUM")).unwrap();
        assert_eq!(pages(EXPLAINED_SCAN) > SAMPLED_PAGES, is_drawn_again, "{change}");
    }
}

#[test]
fn values_that_lie_in_runs_are_not_taken_for_distinct() {
    let connection = connect(&cold_store());
    let plan =
        column::<String>(&connection, "EXPLAIN SELECT DISTINCT (id + weight * 0) / 50 FROM crate");
    let estimate = plan[0].rsplit_once('~').and_then(|(_, rest)| rest.split(' ').next());
    let groups: u64 = estimate.unwrap().replace(',', "").parse().unwrap();
    assert!((300..2500).contains(&groups), "{plan:?}");
}
