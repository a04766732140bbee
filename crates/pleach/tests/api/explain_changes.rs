//! `EXPLAIN ANALYZE` of a change lists the work of its triggers and foreign keys.

use super::{column, database};

const SHOP: &str = "
    CREATE TABLE customer (id INTEGER PRIMARY KEY, name TEXT);
    CREATE TABLE cart (id INTEGER PRIMARY KEY, customer INT REFERENCES customer ON DELETE CASCADE);
    CREATE INDEX cart_customer ON cart (customer) WHERE customer IS NOT NULL;
    CREATE TABLE note (customer INT REFERENCES customer);
    CREATE TABLE tally (id INTEGER PRIMARY KEY, carts INT);
    INSERT INTO tally VALUES (1, 0);
    INSERT INTO customer SELECT value, value FROM generate_series(1, 100);
    INSERT INTO cart SELECT value, value % 100 + 1 FROM generate_series(1, 300);
    INSERT INTO note SELECT 100 FROM generate_series(1, 100);
    CREATE TRIGGER counted AFTER DELETE ON cart WHEN old.id > 100
    BEGIN UPDATE tally SET carts = carts + 1 WHERE id = 1; END";

/// What follows `start` in the line that begins with it.
#[track_caller]
fn counts<'l>(lines: &'l [String], start: &str) -> &'l str {
    let found = lines.iter().find_map(|line| line.strip_prefix(start));
    found.unwrap_or_else(|| panic!("no {start} in {lines:#?}")).trim_start()
}

#[test]
fn a_delete_lists_its_checks_its_actions_and_their_triggers() {
    let lines = column(&database(SHOP), "EXPLAIN ANALYZE DELETE FROM customer WHERE id IN (2, 3)");
    for (start, first, last) in [
        ("  FindChildren note(customer) -> customer by a query", "(actual 0 rows", "2 runs)"),
        ("  FindChildren cart(customer) -> customer by cart_customer", "(actual ", "runs)"),
        (
            "  ForeignKeyAction RowByRow DELETE cart (indexes: cart_customer)",
            "(actual 6 rows",
            "2 runs)",
        ),
        ("  Trigger counted", "(actual 4 rows", "6 runs)"),
        ("    RowByRow UPDATE tally", "(actual rows: 4)", ""),
        ("      KeyScan tally", "", "4 runs)"),
    ] {
        let counts = counts(&lines, start);
        assert!(counts.starts_with(first) && counts.ends_with(last), "{lines:#?}");
    }
}

#[test]
fn an_insert_looks_up_each_distinct_parent_once() {
    let insert = "EXPLAIN ANALYZE INSERT INTO cart (customer) SELECT customer FROM cart";
    let lines = column(&database(SHOP), insert);
    let counts = counts(&lines, "  FindParents cart(customer) -> customer");
    assert!(counts.starts_with("(actual 100 rows") && counts.contains(" 100 lookups"), "{counts}");
}

#[test]
fn a_plain_cascade_finds_its_children_once_and_checks_none() {
    let connection = database(&format!("{SHOP}; DROP TRIGGER counted"));
    let lines = column(&connection, "EXPLAIN ANALYZE DELETE FROM customer WHERE id = 2");
    let found = counts(&lines, "  FindChildren cart(customer) -> customer by cart_customer");
    assert!(found.starts_with("(actual 3 rows"), "{found}");
    assert!(!lines.iter().any(|line| line.contains("FindParents")), "{lines:#?}");
}

#[test]
fn many_parents_share_a_transient_index_of_their_children() {
    let lines = column(&database(SHOP), "EXPLAIN ANALYZE DELETE FROM customer WHERE id < 50");
    counts(&lines, "  FindChildren note(customer) -> customer by a transient index");
}

#[test]
fn a_prepared_statement_reports_each_run_alone() {
    let connection = database(SHOP);
    let mut delete = connection.prepare("EXPLAIN ANALYZE DELETE FROM cart WHERE id = ?1").unwrap();
    for id in [200, 201] {
        let lines = delete.query_map([id], |row| row.get(0)).unwrap();
        let lines: Vec<String> = lines.map(Result::unwrap).collect();
        assert_eq!(counts(&lines, "    RowByRow UPDATE tally"), "(actual rows: 1)");
        assert!(!counts(&lines, "      KeyScan tally").contains("runs"), "{lines:#?}");
    }
}
