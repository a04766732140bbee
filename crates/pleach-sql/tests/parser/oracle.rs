//! The parser takes a statement if and only if SQLite's does: for every form of the grammar, for every
//! keyword in the place of every token, and for random damage.

use pleach_sql::{ErrorKind, TokenClass, keywords, parse, split, tokens};
use rusqlite::Connection;

const ROUNDS: usize = 50_000;

const SCHEMA: &str = "
    CREATE TABLE t (a, b, c);
    CREATE TABLE u (k PRIMARY KEY, w);
    CREATE INDEX i ON t (a);
    CREATE VIEW v AS SELECT 1 AS z;";

fn forms() -> impl Iterator<Item = &'static str> {
    split(include_str!("forms.sql")).map(|statement| statement.text)
}

/// The tokens of a statement, without its semicolon.
fn words(sql: &str) -> Vec<&str> {
    let sql = sql.trim_end_matches(';');
    tokens(sql)
        .filter(|(class, _)| *class != TokenClass::Space)
        .map(|(_, range)| &sql[range])
        .collect()
}

/// Many copies of the statements, each with a few tokens replaced, added, swapped or removed.
pub fn damaged<'a>(originals: impl Iterator<Item = &'a str>) -> impl Iterator<Item = String> {
    let statements: Vec<_> = originals.map(words).collect();
    let mut vocabulary = statements.concat();
    keywords().for_each(|keyword| vocabulary.push(keyword));
    let mut random = fastrand::Rng::with_seed(1);
    (0..ROUNDS).map(move |_| {
        let mut words = random.choice(&statements).unwrap().clone();
        for _ in 0..random.usize(1..=2).min(words.len()) {
            let (at, other) = (random.usize(..words.len()), random.usize(..words.len()));
            match random.u8(..5) {
                0 => words[at] = random.choice(&vocabulary).unwrap(),
                1 => words.insert(at, random.choice(&vocabulary).unwrap()),
                2 => words.swap(at, other),
                3 => _ = words.remove(at),
                _ => drop(words.drain(at.min(other)..at.max(other))),
            }
        }
        words.join(" ")
    })
}

struct Oracle {
    connection: Connection,
    disagreements: Vec<String>,
}

impl Oracle {
    fn new() -> Oracle {
        let connection = Connection::open_in_memory().unwrap();
        connection.execute_batch(SCHEMA).unwrap();
        Oracle { connection, disagreements: Vec::new() }
    }

    fn complaint(&self, sql: &str) -> Option<String> {
        self.connection.prepare(sql).err().map(|error| match error {
            rusqlite::Error::SqlInputError { msg, .. } => msg,
            other => other.to_string(),
        })
    }

    /// SQLite stops at its first complaint, so one about a name says nothing of the grammar.
    fn compare(&mut self, sql: &str) {
        let ours = parse(sql).err();
        let theirs = self.complaint(sql);
        let agree = match (&ours, &theirs) {
            (None, None) | (Some(_), Some(_)) => true,
            (Some(error), None) => {
                matches!(error.kind, ErrorKind::Unsupported(_) | ErrorKind::NoStatement)
            }
            (None, Some(message)) => {
                let signs = ["syntax error", "unrecognized token", "incomplete input"];
                !signs.iter().any(|sign| message.contains(sign)) || is_extension(sql)
            }
        };
        if !agree {
            self.disagreements.push(format!("{sql}\n    Pleach: {ours:?}\n    SQLite: {theirs:?}"));
        }
    }

    fn finish(self) {
        let shown: Vec<_> = self.disagreements.iter().take(30).map(String::as_str).collect();
        assert!(
            shown.is_empty(),
            "{} disagreements:\n{}",
            self.disagreements.len(),
            shown.join("\n")
        );
    }
}

fn is_extension(sql: &str) -> bool {
    sql.starts_with("EXPLAIN ANALYZE") || (sql.contains("INDEX ") && sql.contains("USING"))
}

#[test]
fn every_form_is_taken_by_both() {
    let oracle = Oracle::new();
    assert!(forms().count() > 80);
    for sql in forms() {
        assert_eq!((parse(sql).err(), oracle.complaint(sql)), (None, None), "{sql}");
    }
}

#[test]
fn keywords_are_names_exactly_where_sqlite_lets_them_be() {
    let places = [
        "SELECT {}",
        "SELECT ({})",
        "SELECT {}(1)",
        "SELECT {}.a",
        "SELECT {}.*",
        "SELECT t.{}",
        "SELECT 1 {}",
        "SELECT (1) {}",
        "SELECT 1 AS {}",
        "SELECT f({})",
        "SELECT f() OVER {}",
        "SELECT f() OVER ({})",
        "SELECT f() OVER (ROWS {} PRECEDING)",
        "SELECT 1 WINDOW {} AS ()",
        "SELECT 1 COLLATE {}",
        "SELECT CAST(1 AS {})",
        "SELECT 1 IN {}",
        "SELECT 1 IN ({})",
        "SELECT CASE {} WHEN 1 THEN {} END",
        "SELECT 1 FROM {}",
        "SELECT 1 FROM ({})",
        "SELECT 1 FROM t {}",
        "SELECT 1 FROM t LEFT {} JOIN u",
        "SELECT 1 ORDER BY {}",
        "SELECT 1 LIMIT {}",
        "WITH {} AS (SELECT 1) SELECT 1",
        "INSERT INTO {} VALUES (1)",
        "UPDATE {} SET {} = 1",
        "CREATE TABLE {} ({})",
        "CREATE TABLE n (a {})",
        "CREATE TABLE n (a, {} INT)",
        "CREATE TABLE n (a INT {})",
        "CREATE TABLE n (a DEFAULT {})",
        "CREATE TABLE n (a, b AS (1) {})",
        "CREATE TABLE n (a) {}",
        "CREATE INDEX {} ON t ({})",
        "CREATE TRIGGER {} INSERT ON t BEGIN SELECT 1; END",
        "DROP TABLE {}",
        "ALTER TABLE t ADD {}",
        "ALTER TABLE t DROP {}",
        "ALTER TABLE t RENAME {} TO {}",
        "BEGIN {}",
        "BEGIN TRANSACTION {}",
        "SAVEPOINT {}",
        "RELEASE {}",
        "ROLLBACK TO {}",
        "PRAGMA {} = {}",
        "VACUUM {}",
        "EXPLAIN {}",
        "{}",
    ];
    let mut oracle = Oracle::new();
    for place in places {
        keywords().for_each(|keyword| oracle.compare(&place.replace("{}", keyword)));
    }
    oracle.finish();
}

#[test]
fn damaged_statements_are_refused_when_sqlite_refuses_them() {
    let mut oracle = Oracle::new();
    damaged(forms()).for_each(|sql| oracle.compare(&sql));
    oracle.finish();
}

#[test]
fn odd_characters_make_the_tokens_that_sqlite_makes() {
    let alphabet: Vec<char> =
        "019_.eExXaf+-*/<>=!|'\"`[]?:@$#() \n\u{b}\u{c}é\u{feff}\\".chars().collect();
    let mut random = fastrand::Rng::with_seed(2);
    let mut oracle = Oracle::new();
    for _ in 0..ROUNDS {
        let noise: String =
            (0..random.usize(1..7)).map(|_| random.choice(&alphabet).unwrap()).collect();
        oracle.compare(&format!("SELECT {noise}"));
    }
    oracle.finish();
}
