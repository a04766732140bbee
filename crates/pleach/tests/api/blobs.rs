//! What blob handles do beyond SQLite's. `blob_surface` has what the two have in common.

use std::io::Read;

use fastrand::Rng;
use pleach::blob::Blob;
use pleach::{Connection, Error, ErrorCode, MAIN_DB};

use crate::{column, database, on_disk, one};

const TABLE: &str = "
    CREATE TABLE file (id INTEGER PRIMARY KEY, data BLOB, hits INT, other TEXT);
    CREATE INDEX by_hits ON file (hits);
    INSERT INTO file VALUES (1, zeroblob(100000), 0, printf('%.9000c', 'x')), (2, x'00', 0, NULL)";

/// The pieces of a long value have this many bytes.
const PIECE: usize = 16_352;

fn open(connection: &Connection) -> Blob<'_> {
    connection.blob_open(MAIN_DB, "file", "data", 1, false).unwrap()
}

#[track_caller]
fn assert_holds(connection: &Connection, expected: &[u8]) {
    assert!(one::<Vec<u8>>(connection, "SELECT data FROM file WHERE id = 1") == expected);
    assert_eq!(
        one::<i64>(connection, "SELECT length(data) FROM file WHERE id = 1"),
        expected.len() as i64
    );
    assert_eq!(column::<String>(connection, "PRAGMA integrity_check"), ["ok"]);
}

#[track_caller]
fn assert_expired<T: std::fmt::Debug>(result: pleach::Result<T>) {
    assert_eq!(result.unwrap_err().sqlite_error_code(), Some(ErrorCode::OperationAborted));
}

/// A length of any magnitude up to `most`, and often near that of whole pieces.
fn length(random: &mut Rng, most: usize) -> usize {
    let magnitude = 1 << random.u32(..18);
    match random.u8(..4) {
        0 => (random.usize(..3) * PIECE + random.usize(..3)).saturating_sub(1).min(most),
        _ => random.usize(..=most.min(magnitude)),
    }
}

fn edit(blob: &mut Blob<'_>, model: &mut Vec<u8>, random: &mut Rng, grows: bool) {
    let start = match random.u8(..8) {
        0 => 0,
        1 => model.len(),
        2 => random.usize(..=model.len() / PIECE) * PIECE,
        _ => random.usize(..=model.len()),
    };
    let removed = match random.u8(..40) {
        0..4 if !grows => random.usize(..=model.len() - start),
        ..20 if grows => 0,
        _ => length(random, model.len() - start),
    };
    let added =
        [0, removed.min(PIECE), length(random, usize::MAX)][random.usize(usize::from(grows)..3)];
    let (first, step) = (random.u8(..), random.u8(..) | 1);
    let bytes: Vec<u8> =
        (0..added).map(|it| first.wrapping_add(step.wrapping_mul((it % 251) as u8))).collect();
    blob.splice(start..start + removed, &bytes).unwrap();
    let rest = model.split_off(start);
    model.extend_from_slice(&bytes);
    model.extend_from_slice(&rest[removed..]);
    let (from, mut buffer) = (random.usize(..=model.len()), vec![0; length(random, usize::MAX)]);
    let read = blob.read_at(&mut buffer, from).unwrap();
    assert!(
        blob.len() == model.len()
            && buffer[..read] == model[from..model.len().min(from + buffer.len())]
    );
}

#[test]
fn edits_agree_with_a_vector() {
    for seed in 0..3 {
        let (mut connection, path, folder) = on_disk(TABLE);
        let (mut random, mut model) = (Rng::with_seed(seed), vec![0; 100_000]);
        connection.execute_batch("PRAGMA synchronous = OFF; PRAGMA cache_size = -600").unwrap();
        for round in 0..24 {
            let (before, is_undone) = (model.clone(), random.u8(..5) == 0);
            connection.execute_batch(if is_undone { "SAVEPOINT s" } else { "" }).unwrap();
            let mut blob = open(&connection);
            (0..random.usize(..80))
                .for_each(|_| edit(&mut blob, &mut model, &mut random, round % 12 < 9));
            blob.close().unwrap();
            if is_undone {
                connection.execute_batch("ROLLBACK TO s; RELEASE s").unwrap();
                model = before;
            }
            match random.u8(..8) {
                0 => connection.execute_batch("UPDATE file SET hits = hits + 1; VACUUM").unwrap(),
                1 => connection
                    .execute_batch("ALTER TABLE file DROP other; ALTER TABLE file ADD other")
                    .unwrap(),
                2 => connection = Connection::open(&path).unwrap(),
                3 => {
                    let copy = folder.path().join(format!("copy{round}"));
                    connection.execute("VACUUM INTO ?", [copy.to_str()]).unwrap();
                    assert_holds(&Connection::open(copy).unwrap(), &model);
                }
                _ => {}
            }
            assert_holds(&connection, &model);
        }
        connection.execute_batch("UPDATE file SET data = x''").unwrap();
        assert_holds(&connection, &[]);
    }
}

#[test]
fn small_insertions_at_one_place_do_not_waste_space() {
    let (connection, ..) = &on_disk(TABLE);
    let mut blob = open(connection);
    for offset in [PIECE, 50_000] {
        (0..600).for_each(|_| blob.insert_at(&[7; 100], offset).unwrap());
    }
    let mut all = Vec::new();
    blob.read_to_end(&mut all).unwrap();
    blob.close().unwrap();
    assert_holds(connection, &all);
    connection.execute_batch("VACUUM").unwrap();
    let pages = one::<i64>(
        connection,
        "SELECT page_count - freelist_count FROM pragma_page_count, pragma_freelist_count",
    );
    assert!(pages < 2 * 230_000 / 4096, "{pages}");
}

#[test]
fn a_range_outside_the_value_is_refused() {
    let connection = database(TABLE);
    let mut blob = open(&connection);
    assert_eq!(blob.insert_at(b"x", 100_001), Err(Error::BlobSizeError));
    assert_eq!(blob.remove(99_999..100_001), Err(Error::BlobSizeError));
    assert_eq!(blob.remove(std::ops::Range { start: 5, end: 4 }), Err(Error::BlobSizeError));
    assert_eq!(blob.write_at(b"x", usize::MAX), Err(Error::BlobSizeError));
    blob.remove(0..100_000).unwrap();
    blob.append(b"new").unwrap();
    assert_holds(&connection, b"new");
}

#[test]
fn a_handle_expires_when_the_schema_comes_to_rule_it_out() {
    for sql in [
        "CREATE INDEX by_data ON file (data)",
        "CREATE INDEX more ON file (hits) INCLUDE (data)",
        "DROP TABLE file",
    ] {
        let connection = database(TABLE);
        let mut blob = open(&connection);
        connection.execute_batch(sql).unwrap();
        assert_expired(blob.write_at(b"x", 0));
        assert_expired(blob.read_at(&mut [0], 0));
    }
    let catalog = database(TABLE).blob_open(MAIN_DB, "sqlite_schema", "sql", 1, false).map(drop);
    assert_eq!(catalog.unwrap_err().to_string(), "table sqlite_master may not be modified");
}

#[test]
fn a_handle_tells_when_a_rollback_has_taken_its_writes() {
    let connection = database(TABLE);
    let mut blob = open(&connection);
    blob.append(b"lost").unwrap();
    connection.execute_batch("INSERT OR ROLLBACK INTO file (id) VALUES (2)").unwrap_err();
    assert_expired(blob.close());
    connection.execute_batch("BEGIN").unwrap();
    let mut blob = open(&connection);
    blob.append(b"undone").unwrap();
    connection.execute_batch("ROLLBACK").unwrap();
    assert_expired(blob.read_at(&mut [0], 0));
    assert_holds(&connection, &[0; 100_000]);
}

#[test]
fn concurrent_transactions_conflict_on_one_value_only() {
    let (first, path, _folder) = on_disk(TABLE);
    let second = Connection::open(path).unwrap();
    for (row, conflicts) in [(2, false), (1, true)] {
        [&first, &second].iter().for_each(|it| it.execute_batch("BEGIN CONCURRENT").unwrap());
        open(&first).write_at(&[1], 0).unwrap();
        second
            .blob_open(MAIN_DB, "file", "data", row, false)
            .unwrap()
            .append(&[2; 20_000])
            .unwrap();
        first.execute_batch("COMMIT").unwrap();
        assert_eq!(second.execute_batch("COMMIT").is_err_and(|it| it.is_conflict()), conflicts);
    }
    assert_holds(&first, &[&[1][..], &[0; 99_999]].concat());
    assert_eq!(one::<i64>(&first, "SELECT length(data) FROM file WHERE id = 2"), 20_001);
}

#[test]
fn a_handle_keeps_its_database_attached() {
    let connection =
        database("ATTACH ':memory:' AS other; CREATE TABLE other.t AS SELECT 'yew' AS a");
    for read_only in [true, false] {
        let blob = connection.blob_open("other", "t", "a", 1, read_only).unwrap();
        let refusal = connection.execute_batch("DETACH other").unwrap_err();
        assert_eq!(refusal.to_string(), "database other is locked");
        assert_eq!(blob.read_at(&mut [0; 9], 0).unwrap(), 3);
    }
    connection.execute_batch("DETACH other").unwrap();
}
