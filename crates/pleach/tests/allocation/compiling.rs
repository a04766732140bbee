//! How often statements are compiled and planned, judged by the allocations that this takes.

use pleach::{Connection, Params};

use super::ALLOCATIONS;

/// Planning even a short statement takes more, and running one that has run before takes fewer.
const PLANNING_ALLOCATIONS: u64 = 40;

fn library() -> Connection {
    let connection = Connection::open_in_memory().unwrap();
    let script = "PRAGMA adaptive = OFF;
                  CREATE TABLE loan (id INTEGER PRIMARY KEY, reader INT, due INT, note);
                  INSERT INTO loan SELECT value, value / 100, value * 7919 % 100003, value
                  FROM generate_series(1, 100000);
                  CREATE INDEX by_due ON loan (due);
                  CREATE INDEX by_reader ON loan (reader, due)";
    connection.execute_batch(script).unwrap();
    connection
}

/// Runs a query to its end, and says whether it was planned.
fn is_planned(connection: &Connection, sql: &str, parameters: impl Params) -> bool {
    let before = ALLOCATIONS.get();
    connection.query_map(sql, parameters, |_| Ok(())).unwrap().for_each(Result::unwrap);
    ALLOCATIONS.get() - before > PLANNING_ALLOCATIONS
}

#[test]
fn varying_parameters_are_planned_for_only_until_their_extremes_are_known() {
    let (connection, mut random) = (library(), fastrand::Rng::with_seed(1));
    for sql in [
        "SELECT * FROM loan WHERE due < ?1 AND reader = ?2 ORDER BY due DESC LIMIT 1",
        "SELECT * FROM loan WHERE due < ?1 AND note <> ?2 ORDER BY due DESC LIMIT 1",
    ] {
        let mut is_planned_anew =
            |_: &u32| is_planned(&connection, sql, [random.u32(..100_000), random.u32(..1000)]);
        let plannings = (0..2000).filter(&mut is_planned_anew).count();
        assert!((1..40).contains(&plannings), "{plannings} plannings of {sql}");
    }
}

/// How many of so many texts are compiled in the last of a few rounds through them.
fn compiled_in_rotation(connection: &Connection, texts: usize) -> usize {
    let texts: Vec<String> =
        (0..texts).map(|it| format!("SELECT note AS note{it} FROM loan WHERE id = ?1")).collect();
    let round = || texts.iter().filter(|sql| is_planned(connection, sql, [7])).count();
    [(); 3].map(|()| round())[2]
}

#[test]
fn hundreds_of_texts_stay_compiled() {
    assert_eq!(compiled_in_rotation(&library(), 500), 0);
}

#[test]
fn part_of_a_rotation_that_is_too_large_stays_and_later_gives_way() {
    let connection = library();
    assert!((1..9000).contains(&compiled_in_rotation(&connection, 10_000)));
    let newcomer =
        || is_planned(&connection, "SELECT due, note, reader FROM loan WHERE id = ?1", [7]);
    assert!(![(); 3].map(|()| newcomer())[2]);
}

#[test]
fn the_number_of_statements_can_be_bounded_too() {
    let connection = library();
    connection.set_prepared_statement_cache_capacity(10);
    assert_eq!(compiled_in_rotation(&connection, 10), 0);
    assert_eq!(compiled_in_rotation(&connection, 11), 11);
}
