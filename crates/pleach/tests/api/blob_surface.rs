//! The rules of blob handles, through whichever crate the parent module calls `sqlite`.
//!
//! Each function describes what it saw, and both crates must give the same description.

use std::fmt::Debug;
use std::io::{Read, Seek, SeekFrom, Write};
use std::mem::MaybeUninit;

use super::sqlite::blob::ZeroBlob;
use super::sqlite::{Connection, Error, MAIN_DB, Result};

const SCHEMA: &str = "
    PRAGMA foreign_keys = ON;
    CREATE TABLE t (id INTEGER PRIMARY KEY, data, other, name UNIQUE, parent REFERENCES t (name), flag);
    CREATE INDEX some ON t (name) WHERE flag > 0;
    INSERT INTO t VALUES (1, CAST('0123456789' AS BLOB), 'text', 'one', 'one', 'f'), (2, zeroblob(70000), 2.5, NULL, NULL, 7);
    CREATE TABLE keyed (k PRIMARY KEY) WITHOUT ROWID;
    CREATE TABLE computed (a, b AS (a));
    CREATE TABLE by_expression (a, b);
    CREATE INDEX lower_a ON by_expression (lower(a));
    CREATE VIEW v AS SELECT * FROM t;
    ALTER TABLE t ADD later DEFAULT 'absent';";

fn database() -> Result<Connection> {
    let connection = Connection::open_in_memory()?;
    connection.execute_batch(SCHEMA).map(|()| connection)
}

/// The value, or the kind of error.
fn outcome<T: Debug>(result: Result<T>) -> String {
    match result {
        Ok(value) => format!("{value:?}"),
        Err(Error::BlobSizeError) => "too short".to_owned(),
        Err(error) => format!("{:?}", error.sqlite_error_code()),
    }
}

fn data(connection: &Connection) -> Result<String> {
    connection.query_row(
        "SELECT data || typeof(data) || other || typeof(other) FROM t WHERE id = 1",
        [],
        |row| row.get(0),
    )
}

pub fn openings() -> Result<Vec<String>> {
    let (connection, mut seen) = (database()?, Vec::new());
    let columns =
        ["data", "OTHER", "name", "parent", "flag", "id", "later", "none"].map(|it| ("T", it));
    let tables =
        [("keyed", "k"), ("computed", "a"), ("by_expression", "b"), ("v", "data"), ("none", "a")];
    for foreign_keys in [true, false] {
        connection.pragma_update(None::<&str>, "foreign_keys", foreign_keys)?;
        for (table, column) in columns.into_iter().chain(tables) {
            for (row, read_only) in [(1, true), (1, false), (2, true), (3, true)] {
                let opened = connection.blob_open(MAIN_DB, table, column, row, read_only);
                seen.push(format!(
                    "{:?}",
                    opened.map(|blob| blob.len()).map_err(|it| it.to_string())
                ));
            }
        }
    }
    seen.push(outcome(connection.blob_open("elsewhere", "t", "data", 1, true).map(drop)));
    connection.execute_batch("PRAGMA query_only = ON")?;
    seen.push(outcome(connection.blob_open(MAIN_DB, "t", "data", 1, false).map(drop)));
    Ok(seen)
}

pub fn reads_and_writes() -> Result<Vec<String>> {
    let (connection, mut buffer) = (database()?, [0; 4]);
    let mut blob = connection.blob_open(MAIN_DB, "t", "data", 1, false)?;
    let mut reader = connection.blob_open(MAIN_DB, "t", "data", 1, true)?;
    let mut text = connection.blob_open(MAIN_DB, "t", "other", 1, false)?;
    let mut seen = vec![
        outcome(blob.write_at(b"ab", 8)),
        outcome(blob.write_all_at(b"abc", 8)),
        outcome(text.write_at(b"n", 0)),
        outcome(reader.write_at(b"x", 0)),
        outcome(reader.read_at(&mut buffer, 7).map(|read| buffer[..read].to_vec())),
        outcome(reader.read_at(&mut buffer, 70)),
        outcome(reader.read_at_exact(&mut buffer, 7)),
        outcome(reader.raw_read_at(&mut [MaybeUninit::uninit(); 4], 8)),
        outcome(reader.raw_read_at_exact(&mut [MaybeUninit::uninit(); 4], 8)),
    ];
    for to in [
        SeekFrom::End(1),
        SeekFrom::Current(-1),
        SeekFrom::End(-3),
        SeekFrom::Start(10),
        SeekFrom::Current(-8),
    ] {
        seen.push(format!("{:?}", blob.seek(to).map_err(|it| it.kind())));
        seen.push(format!("{:?} {:?}", blob.write(b"XY").ok(), blob.read(&mut buffer).ok()));
    }
    seen.extend([data(&connection)?, outcome(reader.reopen(2)), reader.size().to_string()]);
    seen.extend([outcome(text.reopen(2)), text.len().to_string(), outcome(text.reopen(1))]);
    let zeros = connection.query_row("SELECT hex(?)", [ZeroBlob(2)], |row| row.get(0))?;
    seen.extend([zeros, connection.total_changes().to_string(), outcome(blob.close())]);
    Ok(seen)
}

pub fn expiry() -> Result<Vec<String>> {
    let mut seen = Vec::new();
    for sql in [
        "UPDATE t SET data = x'00' WHERE id = 1",
        "UPDATE t SET flag = 0 WHERE id = 1",
        "UPDATE t SET id = 5 WHERE id = 1",
        "REPLACE INTO t (id, name) VALUES (1, 'one')",
        "DELETE FROM t",
        "UPDATE t SET flag = 0 WHERE id = 2",
        "INSERT INTO t (id) VALUES (0); CREATE TABLE more (a)",
    ] {
        for read_only in [true, false] {
            let connection = database()?;
            let mut blob = connection.blob_open(MAIN_DB, "t", "data", 1, read_only)?;
            connection.execute_batch(sql)?;
            let used = if read_only {
                blob.read_at(&mut [0; 2], 0).map(drop)
            } else {
                blob.write_at(b"x", 0)
            };
            seen.push(format!(
                "{sql}: {} {} {}",
                outcome(used),
                blob.len(),
                outcome(blob.reopen(2))
            ));
        }
    }
    Ok(seen)
}

pub fn transactions() -> Result<Vec<String>> {
    let folder = tempfile::tempdir().unwrap();
    let [connection, other] = [(); 2].map(|()| Connection::open(folder.path().join("db")).unwrap());
    connection.execute_batch(&format!("PRAGMA journal_mode = WAL; {SCHEMA}"))?;
    other.busy_timeout(std::time::Duration::ZERO)?;
    let mut blob = connection.blob_open(MAIN_DB, "t", "data", 1, false)?;
    blob.write_at(b"a", 0)?;
    connection.execute_batch("DELETE FROM t WHERE id = 2")?;
    let count = || other.query_row("SELECT count(*) FROM t", [], |row| row.get::<_, i64>(0));
    let mut seen = vec![
        data(&connection)?,
        data(&other)?,
        outcome(count()),
        connection.is_autocommit().to_string(),
    ];
    seen.extend([
        outcome(other.execute("DELETE FROM t", [])),
        outcome(connection.execute_batch("ROLLBACK")),
    ]);
    drop(blob);
    seen.extend([data(&other)?, outcome(count())]);

    let mut blob = connection.blob_open(MAIN_DB, "t", "data", 1, false)?;
    blob.write_at(b"b", 1)?;
    connection.execute_batch("BEGIN")?;
    blob.close()?;
    seen.extend([data(&connection)?, data(&other)?]);
    connection.execute_batch("ROLLBACK")?;
    seen.push(data(&connection)?);

    let (reader, mut start) = (connection.blob_open(MAIN_DB, "t", "data", 1, true)?, [0; 2]);
    other.execute_batch("UPDATE t SET data = x'ffff'")?;
    seen.push(outcome(reader.read_at(&mut start, 0).map(|_| start)));
    Ok(seen)
}
