//! Random transactions, each made from its seed, over a schema with every kind of constraint.

use fastrand::Rng;

pub const SCHEMA: &str = "
    CREATE TABLE journal (seed INTEGER PRIMARY KEY, answers TEXT);
    CREATE TABLE teams (id INTEGER PRIMARY KEY, name TEXT UNIQUE);
    CREATE TABLE players (
        id INTEGER PRIMARY KEY, team INTEGER REFERENCES teams ON DELETE CASCADE, score, shirt UNIQUE, story);
    CREATE INDEX by_team ON players (team, score);
    CREATE INDEX by_score ON players (score);
    CREATE TABLE fans (name PRIMARY KEY, team REFERENCES teams DEFERRABLE INITIALLY DEFERRED) WITHOUT ROWID;
    CREATE TABLE notes (id INTEGER PRIMARY KEY AUTOINCREMENT, tag, filler);
    CREATE INDEX by_tag ON notes (tag);
    WITH RECURSIVE n(i) AS (SELECT 0 UNION ALL SELECT i + 1 FROM n WHERE i < 29)
    INSERT INTO teams SELECT i, 'team ' || i FROM n;
    WITH RECURSIVE n(i) AS (SELECT 0 UNION ALL SELECT i + 2 FROM n WHERE i < 598)
    INSERT INTO players SELECT i, i % 30, i * 7 % 500, i, printf('%.100c', 'x') FROM n;";

/// What SQLite has no need of.
pub const OWN_SCHEMA: &str = "
    CREATE INDEX by_place ON players USING rtree (score, shirt);
    CREATE UNIQUE INDEX by_name ON teams USING hash (name);";

/// What is compared at the end. Generated rowids follow no order, and are left out.
pub const STATE: [&str; 5] = [
    "SELECT * FROM teams ORDER BY id",
    "SELECT * FROM players ORDER BY id",
    "SELECT * FROM fans ORDER BY name",
    "SELECT tag, length(filler) FROM notes ORDER BY 1, 2",
    "SELECT count(*) - count(DISTINCT id) FROM notes",
];

pub struct Script {
    pub begin: &'static str,
    pub statements: Vec<String>,
    pub writes: bool,
}

pub fn script(seed: u64) -> Script {
    let random = &mut Rng::with_seed(seed);
    let begin = ["BEGIN", "BEGIN", "BEGIN CONCURRENT", "BEGIN CONCURRENT", "BEGIN IMMEDIATE"];
    let writes = random.u8(..6) > 0;
    let mut statements: Vec<_> = (0..random.usize(1..4)).map(|_| query(random)).collect();
    for _ in 0..if writes { random.usize(1..4) } else { 0 } {
        match random.u8(..8) {
            0 => statements.extend(["SAVEPOINT s".into(), change(random), "ROLLBACK TO s".into()]),
            1 => statements.push(query(random)),
            _ => statements.push(change(random)),
        }
    }
    Script { begin: begin[random.usize(..begin.len())], statements, writes }
}

fn query(random: &mut Rng) -> String {
    let (id, team, score) = (random.u32(..600), random.u32(..34), random.u32(..500));
    let (near, above) = (id + random.u32(..20), score + random.u32(..15));
    match random.u8(..15) {
        14 => format!(
            "SELECT id FROM players WHERE score BETWEEN {score} AND {score} + 150
             AND shirt BETWEEN {id} AND {id} + 60 ORDER BY id"
        ),
        0 => format!("SELECT team, score, length(story) FROM players WHERE id = {id}"),
        1 => format!("SELECT count(*) FROM players WHERE score BETWEEN {score} AND {above}"),
        2 => format!("SELECT id, shirt FROM players WHERE id BETWEEN {id} AND {near} ORDER BY id"),
        3 => format!("SELECT min(score), max(score) FROM players WHERE team = {team}"),
        4 => format!("SELECT id FROM players WHERE score > {score} ORDER BY score, id LIMIT 2"),
        5 => format!("SELECT id FROM players WHERE id < {id} ORDER BY id DESC LIMIT 1 OFFSET 3"),
        6 => format!("SELECT id FROM players WHERE shirt IN ({id}, {near}, {score}) ORDER BY id"),
        7 => format!("SELECT EXISTS (SELECT 1 FROM fans WHERE name = {})", id % 40),
        8 => format!(
            "SELECT p.id, name FROM players p JOIN teams t ON t.id = team
             WHERE score BETWEEN {score} AND {above} ORDER BY p.id"
        ),
        9 => format!("SELECT id FROM players WHERE score = {score} OR shirt = {id} ORDER BY id"),
        10 => format!("SELECT count(*) FROM notes WHERE tag = {team}"),
        11 => "SELECT max(score) FROM players".to_owned(),
        12 => format!("SELECT DISTINCT team FROM players WHERE team > {team} ORDER BY 1 LIMIT 2"),
        _ => format!("SELECT id FROM teams WHERE name = 'team {team}'"),
    }
}

fn change(random: &mut Rng) -> String {
    let (id, team, score) = (random.u32(..600), random.u32(..34), random.u32(..500));
    let (shirt, length) = (random.u32(..900), [10, 100, 100, 6000][random.usize(..4)]);
    let story = format!("printf('%.{length}c', 'y')");
    match random.u8(..32) {
        0..=7 => format!("INSERT INTO players VALUES ({id}, {team}, {score}, {shirt}, {story})"),
        8..=11 => format!("UPDATE players SET score = {score} WHERE id = {id} RETURNING team"),
        12 | 13 => format!("UPDATE players SET shirt = {shirt}, team = {team} WHERE id = {id}"),
        14 | 15 => format!("DELETE FROM players WHERE shirt = {shirt} RETURNING id"),
        16 => format!("REPLACE INTO players VALUES ({id}, {team}, {score}, {shirt}, {story})"),
        17 => format!("UPDATE players SET score = (score + 1) % 500 WHERE team = {team}"),
        18 => format!("DELETE FROM teams WHERE id = {team} AND id > 25"),
        19 | 20 => format!("INSERT INTO teams VALUES ({team}, 'team {}')", shirt % 40),
        21 | 22 => format!("INSERT INTO fans VALUES ({}, {team})", id % 40),
        23 | 24 => format!("DELETE FROM fans WHERE name = {}", id % 40),
        25..=28 => format!("INSERT INTO notes (tag) VALUES ({team})"),
        29 | 30 => format!("DELETE FROM notes WHERE tag = {team}"),
        // With a small cache this spills, and commits by a checkpoint.
        _ => format!(
            "WITH RECURSIVE n(i) AS (SELECT 0 UNION ALL SELECT i + 1 FROM n WHERE i < 150)
             INSERT INTO notes (tag, filler) SELECT {team}, zeroblob(1000 + i) FROM n"
        ),
    }
}

/// Makes a function that gives a statement's rows as text, or says that it broke a constraint.
macro_rules! answerer {
    ($name:ident, $engine:ident) => {
        pub fn $name(connection: &$engine::Connection, sql: &str) -> $engine::Result<String> {
            let mut statement = connection.prepare(sql)?;
            let width = statement.column_count();
            let values = |row: &$engine::Row<'_>| -> $engine::Result<Vec<$engine::types::Value>> {
                (0..width).map(|column| row.get(column)).collect()
            };
            match statement.query_map([], values).and_then(Iterator::collect::<Result<Vec<_>, _>>) {
                Err(error)
                    if error.sqlite_error_code()
                        == Some($engine::ErrorCode::ConstraintViolation) =>
                {
                    Ok("refused".to_owned())
                }
                rows => rows.map(|rows| format!("{rows:?}")),
            }
        }
    };
}

answerer!(answer, pleach);
answerer!(answer_of_sqlite, rusqlite);
