//! Bad SQL and bad files give an error, never a panic or a wrong row.

use std::path::Path;

use pleach::{Connection, ErrorCode, Result};

use crate::database;

const SCRIPT: &str = "
    CREATE TABLE t (id INTEGER PRIMARY KEY, n INT CHECK (n >= 0), s TEXT UNIQUE);
    CREATE INDEX by_n ON t (n) WHERE n > 0;
    CREATE VIEW v AS SELECT n, count(*) AS c FROM t GROUP BY n;
    CREATE TRIGGER g AFTER DELETE ON t BEGIN UPDATE t SET n = old.n WHERE id = 1; END;
    INSERT INTO t SELECT value, value % 9, printf('%40d', value) FROM generate_series(1, 400);
    ALTER TABLE t RENAME COLUMN n TO m;
    ALTER TABLE t ADD COLUMN added DEFAULT 'é';
    PRAGMA table_info(t)";

/// All the rows, read through the table and through each index.
fn contents(path: &Path) -> Result<Vec<String>> {
    let connection = Connection::open(path)?;
    let mut rows = Vec::new();
    for sql in
        ["SELECT * FROM t", "SELECT s FROM t ORDER BY s", "SELECT m FROM t WHERE m > 0 ORDER BY m"]
    {
        for row in connection.query_map(sql, [], |row| Ok(format!("{row:?}")))? {
            rows.push(row?);
        }
    }
    Ok(rows)
}

#[test]
fn a_flipped_byte_gives_the_right_rows_or_an_error() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("db");
    Connection::open(&path).unwrap().execute_batch(SCRIPT).unwrap();
    let (expected, intact) = (contents(&path).unwrap(), std::fs::read(&path).unwrap());
    let mut random = fastrand::Rng::with_seed(1);
    let mut noticed = 0;
    for _ in 0..150 {
        let (mut bytes, place) = (intact.clone(), random.usize(..intact.len()));
        bytes[place] ^= random.u8(1..);
        std::fs::write(&path, bytes).unwrap();
        match contents(&path) {
            Ok(rows) => assert!(rows == expected, "wrong rows after byte {place} was flipped"),
            Err(error) => {
                assert_eq!(error.sqlite_error_code(), Some(ErrorCode::DatabaseCorrupt), "{error}");
                let check = Connection::open(&path).and_then(|it| {
                    it.pragma_query_value(None, "integrity_check", |row| row.get(0))
                });
                assert_ne!(check, Ok("ok".to_owned()), "byte {place}");
                noticed += 1;
            }
        }
    }
    assert!(noticed > 30, "only {noticed} flips hit anything");
}

#[test]
fn a_file_of_another_kind_is_refused_untouched() {
    let folder = tempfile::tempdir().unwrap();
    let (letter, sqlite) = (folder.path().join("letter"), folder.path().join("old.sqlite"));
    std::fs::write(&letter, "Dear gardener,\n".repeat(900)).unwrap();
    rusqlite::Connection::open(&sqlite).unwrap().execute("CREATE TABLE t (a)", []).unwrap();
    for (path, message) in [(letter, "not a database"), (sqlite, ".dump | pleach")] {
        let before = std::fs::read(&path).unwrap();
        let error = Connection::open(&path).unwrap_err();
        assert_eq!(error.sqlite_error_code(), Some(ErrorCode::NotADatabase));
        assert!(error.to_string().contains(message), "{error}");
        assert!(std::fs::read(&path).unwrap() == before);
    }
    assert_eq!(std::fs::read_dir(folder.path()).unwrap().count(), 2);
}

#[test]
fn a_garbled_script_leaves_a_sound_database() {
    let words: Vec<&str> = pleach::tokens(SCRIPT).map(|token| &SCRIPT[token.span]).collect();
    let mut random = fastrand::Rng::with_seed(2);
    let mut refused = 0;
    for _ in 0..400 {
        let mut garbled = words.clone();
        garbled[random.usize(..words.len())] = words[random.usize(..words.len())];
        let (script, connection) = (garbled.join(" "), database(""));
        for sql in pleach::split_statements(&script) {
            if let Err(error) = connection.execute_batch(sql) {
                assert!(error.offset().is_none_or(|offset| sql.is_char_boundary(offset)));
                refused += 1;
            }
        }
        let check = connection.pragma_query_one(None, "integrity_check");
        assert_eq!(check, Ok("ok".to_owned()), "{script}");
    }
    assert!(refused > 200);
}
