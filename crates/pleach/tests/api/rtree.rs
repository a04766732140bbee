//! The modules `rtree` and `rtree_i32` against SQLite's, on seeded scripts.

use fastrand::Rng;

/// The rows of a statement in order, or its error, and then what it has changed.
macro_rules! outcome {
    ($connection:expr, $sql:expr) => {{
        let rows = $connection.prepare($sql).and_then(|mut statement| {
            let columns = 0..statement.column_count();
            let rows = statement.query_map([], |row| {
                Ok(format!(
                    "{:?}",
                    Vec::from_iter(columns.clone().map(|it| row.get_ref(it).unwrap()))
                ))
            });
            rows?.collect::<Result<Vec<_>, _>>()
        });
        let rows = rows.map(|mut rows| {
            rows.sort();
            (
                rows,
                ["INS", "UPD", "DEL"]
                    .iter()
                    .any(|verb| $sql.starts_with(verb))
                    .then(|| $connection.changes()),
            )
        });
        let rows =
            rows.map_err(|it| (it.sqlite_error_code().map(|it| format!("{it:?}")), it.to_string()));
        (rows, $connection.is_autocommit())
    }};
}

struct Engines(pleach::Connection, rusqlite::Connection);

impl Engines {
    fn new() -> Engines {
        Engines(
            pleach::Connection::open_in_memory().unwrap(),
            rusqlite::Connection::open_in_memory().unwrap(),
        )
    }

    /// Gives whether the statement has succeeded.
    #[track_caller]
    fn check(&self, sql: &str) -> bool {
        let ours = outcome!(self.0, sql);
        assert_eq!(ours, outcome!(self.1, sql), "{sql}");
        ours.0.is_ok()
    }
}

fn one_of<'a>(rng: &mut Rng, choices: &'a str) -> &'a str {
    rng.choice(Vec::from_iter(choices.split('|'))).unwrap()
}

fn number(rng: &mut Rng) -> String {
    match rng.u8(..30) {
        0 => one_of(
            rng,
            "NULL|'7.5'|'x'|x'33'|1e300|-1e300|1e-50|3000000000|-16777217|9007199254740993",
        )
        .into(),
        1..15 => rng.i32(-20..100).to_string(),
        _ => format!("{:.3}", rng.f64() * 120.0 - 20.0),
    }
}

fn id(rng: &mut Rng) -> String {
    if rng.u8(..12) == 0 { one_of(rng, "'12'|4.7|-1").into() } else { rng.u32(..300).to_string() }
}

fn row(rng: &mut Rng, axes: usize) -> String {
    let range = |rng: &mut Rng| {
        let least = number(rng);
        format!(
            "{least}, {least} + {}",
            if rng.u8(..25) == 0 { -1.0 } else { f64::from(rng.u8(..90)) / 7.0 }
        )
    };
    let ranges = Vec::from_iter((0..axes).map(|_| range(rng))).join(", ");
    let id = if rng.u8(..4) == 0 { "NULL".to_owned() } else { id(rng) };
    format!("({id}, {ranges}, {})", number(rng))
}

fn condition(rng: &mut Rng, axes: usize) -> String {
    let term = |rng: &mut Rng| {
        let (column, op) =
            (format!("c{}", rng.usize(..2 * axes)), one_of(rng, "<|<=|>|>=|<=|>=|=|<>"));
        match rng.u8(..14) {
            0 => format!("{} {op} {}", one_of(rng, "id|r.rowid"), id(rng)),
            1 => format!("id IN ({}, {}, {})", id(rng), id(rng), id(rng)),
            2 => format!("({column} < 0 OR c0 {op} {})", number(rng)),
            3 => format!("{column} IN ({}, {})", number(rng), number(rng)),
            4 => format!("note {op} {}", number(rng)),
            _ => format!("{column} {op} {}", number(rng)),
        }
    };
    Vec::from_iter((0..rng.usize(1..5)).map(|_| term(rng))).join(" AND ")
}

fn statement(rng: &mut Rng, axes: usize) -> String {
    let (or, filter) =
        (one_of(rng, "|||OR IGNORE|OR REPLACE|OR FAIL|OR ROLLBACK"), condition(rng, axes));
    match rng.u8(..24) {
        0..8 => format!(
            "INSERT {or} INTO r VALUES {}, {}, {}",
            row(rng, axes),
            row(rng, axes),
            row(rng, axes)
        ),
        8 => format!("INSERT {or} INTO r(rowid, c1) VALUES ({}, 2)", rng.u32(..300)),
        9 => format!(
            "UPDATE {} r SET c0 = c0 + 1.1, note = id WHERE {filter}",
            one_of(rng, "OR IGNORE|")
        ),
        10 => format!("UPDATE {or} r SET id = {} WHERE id = {}", id(rng), id(rng)),
        11 => format!("DELETE FROM r WHERE {filter} AND id % 5 = 0"),
        12 => one_of(rng, "BEGIN|COMMIT|ROLLBACK|SAVEPOINT s|ROLLBACK TO s|RELEASE s").into(),
        13 => format!("SELECT id, x FROM probe JOIN r ON c0 <= x AND c1 >= x WHERE {filter}"),
        14 => {
            "SELECT x, count(id) FROM probe LEFT JOIN r ON c0 > x AND c1 < x + 9 GROUP BY x".into()
        }
        15 => {
            format!("SELECT * FROM r WHERE {filter} ORDER BY id {} LIMIT 3", one_of(rng, "|DESC"))
        }
        16 => format!("SELECT count(*) FROM r WHERE {filter}"),
        _ => format!("SELECT r.rowid, * FROM r WHERE {filter}"),
    }
}

#[test]
fn scripts_agree_with_sqlite() {
    for (seed, module) in (0..10).zip(["rtree", "rtree_i32"].into_iter().cycle()) {
        let (engines, mut rng, axes) =
            (Engines::new(), Rng::with_seed(seed), seed as usize % 5 + 1);
        let coordinates = Vec::from_iter((0..2 * axes).map(|it| format!("c{it}"))).join(", ");
        assert!(
            engines
                .check(&format!("CREATE VIRTUAL TABLE r USING {module}(id, {coordinates}, +note)"))
        );
        assert!(
            engines.check("CREATE TABLE probe AS VALUES (1), (20.5), ('30'), (NULL), (77), ('a')")
        );
        assert!(engines.check("ALTER TABLE probe RENAME column1 TO x"));
        let successes = (0..600).filter(|_| engines.check(&statement(&mut rng, axes))).count();
        assert!((400..600).contains(&successes), "{successes}");
        for sql in [
            "ALTER TABLE r RENAME TO \"s t\"",
            "SELECT *, rtreecheck('s t') FROM [s t]",
            "PRAGMA integrity_check",
        ] {
            assert!(engines.check(sql));
        }
    }
}

#[test]
fn definitions_agree_with_sqlite() {
    let lists = "|id|id, a|id, a, b, c|id, a, +b|id, +a, b, c|id, a, b, +c, d|id, a, a|id INTEGER, \"a b\" FLOAT, [c], +d TEXT\
                 |id, a, b, c, d, e, f, g, h, i, j, k, l";
    for (list, module) in lists.split('|').flat_map(|list| [(list, "rtree"), (list, "rtree_i32")]) {
        let engines = Engines::new();
        engines.check(&format!("CREATE VIRTUAL TABLE r USING {module}({list})"));
        engines.check("PRAGMA table_info(r)");
        engines.check("DROP TABLE IF EXISTS r");
        engines.check("SELECT name FROM sqlite_schema");
    }
}

#[test]
fn a_row_without_an_id_gets_the_next() {
    let engines = Engines::new();
    engines.check("CREATE VIRTUAL TABLE r USING rtree(id, a, b)");
    for sql in ["INSERT INTO r VALUES (7, 0, 0)", "INSERT INTO r(a) VALUES (-1)"] {
        assert!(engines.check(sql) && engines.check("SELECT last_insert_rowid(), * FROM r"));
    }
    assert!(
        engines.check("UPDATE r SET id = NULL WHERE id = 7") && engines.check("SELECT * FROM r")
    );
}
