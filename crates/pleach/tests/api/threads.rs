//! Pipelines give the same rows in the same order, and the same bits in their sums, on any number of threads.

use pleach::types::Value;
use pleach::{Connection, ErrorCode};

use crate::{column, database};

/// The amounts span so many magnitudes that even a compensated sum depends on the order of its terms.
fn readings() -> Connection {
    database(
        "CREATE TABLE reading(id INTEGER PRIMARY KEY, probe INT, amount REAL);
         INSERT INTO reading SELECT value, value * 7919 % 1009, sin(value) * pow(10, value * 31 % 60)
           FROM generate_series(1, 6000);
         INSERT INTO reading SELECT id + 6000, probe, -amount FROM reading;
         CREATE INDEX by_probe ON reading(probe);
         CREATE TABLE probe(id INTEGER PRIMARY KEY, code INT, site TEXT);
         INSERT INTO probe SELECT value, value * 3 % 1201, 's' || (value % 7) FROM generate_series(1, 900);
         PRAGMA morsel_rows = 100",
    )
}

#[test]
fn no_result_depends_on_the_number_of_threads() {
    let connection = readings();
    for sql in [
        "SELECT sum(amount) FROM reading",
        "SELECT var_pop(amount) FROM reading GROUP BY probe % 5",
        "SELECT sum(amount) FROM reading JOIN probe ON code = probe AND amount <> probe.id GROUP BY site",
        "SELECT a.id FROM reading AS a LEFT JOIN reading AS b ON b.id = a.probe * 17 AND b.amount > 0",
        "SELECT b.id FROM probe JOIN reading AS b ON b.probe = code WHERE b.amount > 0",
        "SELECT reading.id FROM probe LEFT JOIN reading ON probe + 0 = code",
        "SELECT DISTINCT probe / 3 FROM reading NOT INDEXED",
        "SELECT id FROM reading NOT INDEXED ORDER BY probe % 100 LIMIT 300",
        "SELECT sum(amount) FROM reading GROUP BY id % 3000",
        "SELECT sum(amount) OVER (PARTITION BY probe % 70 ORDER BY amount) FROM reading",
        "SELECT sum(amount) FROM reading WHERE probe + 0 NOT IN (SELECT code FROM probe)",
    ] {
        let rows = |threads: i64| {
            connection.pragma_update(None, "threads", threads).unwrap();
            column::<Value>(&connection, sql)
        };
        let expected = rows(1);
        assert!([2, 3, 8].into_iter().all(|threads| rows(threads) == expected), "{sql}");
    }
}

#[test]
fn the_progress_handler_stops_workers_that_give_no_rows() {
    let connection = readings();
    connection.pragma_update(None, "threads", 4).unwrap();
    let mut calls = 0;
    let stops_late = move || {
        calls += 1;
        calls > 200
    };
    connection.progress_handler(1000, Some(stops_late)).unwrap();
    let sql = "SELECT sum(a.amount * b.amount * c.amount) FROM reading a, reading b, reading c";
    let error = connection.query_row(sql, [], |row| row.get::<_, f64>(0)).unwrap_err();
    assert_eq!(error.sqlite_error_code(), Some(ErrorCode::OperationInterrupted));
}
