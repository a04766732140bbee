//! Backups in steps, and databases as bytes.

use std::cell::RefCell;
use std::time::Duration;

use pleach::backup::{Backup, Progress, StepResult};
use pleach::{Connection, ErrorCode, MAIN_DB, TEMP_DB};

use crate::{database, on_disk, one};

const LARGE: &str = "CREATE TABLE t (id INTEGER PRIMARY KEY AUTOINCREMENT, a UNIQUE, body);
    CREATE INDEX plane ON t USING rtree (id % 100, id); CREATE TABLE empty (a);
    INSERT INTO t (a, body) SELECT printf('%050d', value), iif(value % 200, NULL, randomblob(value * 150))
    FROM generate_series(1, 3000); PRAGMA user_version = 9";

const SUMMARY: &str = "SELECT count(*) || ' ' || sum(a) || ' ' || sum(length(body)) || ' '
    || group_concat(hex(substr(body, -4)), '') || (SELECT seq FROM sqlite_sequence)
    || (SELECT * FROM pragma_user_version) || (SELECT * FROM pragma_integrity_check) FROM t";

fn summary(connection: &Connection) -> String {
    one(connection, SUMMARY)
}

/// The pages that remain after each step of one page. `between` is given the step's number.
fn steps(source: &Connection, target: &mut Connection, between: impl Fn(usize)) -> Vec<i32> {
    let (backup, mut remaining) = (Backup::new(source, target).unwrap(), Vec::new());
    loop {
        let result = backup.step(1).unwrap();
        remaining.push(backup.progress().remaining);
        if result == StepResult::Done {
            return remaining;
        }
        between(remaining.len());
    }
}

#[test]
fn each_step_copies_the_pages_that_were_asked_for() {
    let (source, mut target) = (database(LARGE), database("CREATE TABLE older (a)"));
    let remaining = steps(&source, &mut target, |_| {});
    assert!(
        remaining.len() > 500 && remaining.iter().copied().eq((0..remaining.len() as i32).rev())
    );
    assert_eq!(summary(&target), summary(&source));
    assert_eq!(target.table_exists(None, "older"), Ok(false));
}

#[test]
fn a_backup_starts_again_when_its_source_changes_and_still_ends() {
    let (source, mut target) = (database("CREATE TABLE t AS SELECT 1 AS a"), database(""));
    let add_row = || source.execute_batch("INSERT INTO t VALUES (1)").unwrap();
    assert_eq!(steps(&source, &mut target, |_| {}), [1, 0]);
    assert_eq!(
        steps(&source, &mut target, |step| (step == 1).then(add_row).unwrap_or(())),
        [1, 1, 0]
    );
    assert_eq!(one::<i64>(&target, "SELECT count(*) FROM t"), 2);
    assert_eq!(steps(&source, &mut target, |_| add_row()), [1, 1, 1, 1, 0]);
    assert_eq!(one::<i64>(&target, "SELECT count(*) FROM t"), 6);
}

#[test]
fn an_unfinished_backup_shows_nothing_and_leaves_nothing() {
    let (source, (mut target, path, _folder)) =
        (database(LARGE), on_disk("CREATE TABLE older (a)"));
    let onlooker = Connection::open(path).unwrap();
    let backup = Backup::new(&source, &mut target).unwrap();
    assert_eq!(backup.step(300), Ok(StepResult::More));
    assert_eq!(one::<String>(&onlooker, "SELECT name FROM sqlite_schema"), "older");
    source.execute_batch("BEGIN; DELETE FROM t").unwrap();
    let refusal = backup.step(-1).unwrap_err();
    assert_eq!(refusal.to_string(), "cannot back up from within a transaction that writes");
    assert_eq!(backup.run_to_completion(5, Duration::ZERO, None), Err(refusal));
    drop(backup);
    onlooker.execute("INSERT INTO older VALUES (1)", []).unwrap();
    assert_eq!(one::<String>(&target, "PRAGMA integrity_check"), "ok");
}

#[test]
fn any_database_can_be_the_source_or_the_target() {
    let source = database("ATTACH '' AS aux; CREATE TABLE aux.t AS SELECT 7 AS a");
    let mut target = database("CREATE TEMP TABLE older (a); ATTACH ':memory:' AS last");
    let backup = Backup::new_with_names(&source, "aux", &mut target, TEMP_DB).unwrap();
    assert_eq!(source.execute("DETACH aux", []).unwrap_err().to_string(), "database aux is locked");
    assert_eq!(backup.step(-1), Ok(StepResult::Done));
    drop(backup);
    assert_eq!(one::<i64>(&target, "SELECT a FROM temp.t"), 7);

    let folder = tempfile::tempdir().unwrap();
    let (path, reports) = (folder.path().join("copy"), RefCell::new(Vec::new()));
    let report = |progress: Progress| reports.borrow_mut().push(progress.remaining);
    target.backup(TEMP_DB, &path, Some(report)).unwrap();
    target.restore("last", &path, Some(report)).unwrap();
    assert_eq!((one::<i64>(&target, "SELECT a FROM last.t"), reports.take()), (7, vec![0, 0]));

    target.execute_batch("BEGIN; DELETE FROM last.t").unwrap();
    let error = Backup::new_with_names(&source, MAIN_DB, &mut target, "last").unwrap_err();
    assert_eq!(error.to_string(), "destination database is in use");
}

#[test]
fn a_serialized_database_is_a_file_and_has_what_the_transaction_wrote() {
    let source = database(LARGE);
    source.execute_batch("BEGIN; INSERT INTO t (a) VALUES (5)").unwrap();
    let image = source.serialize(MAIN_DB).unwrap();
    let (mut target, path, folder) = on_disk("CREATE TABLE t (older)");
    std::fs::write(folder.path().join("image"), &*image).unwrap();
    assert_eq!(summary(&Connection::open(folder.path().join("image")).unwrap()), summary(&source));

    assert_eq!(one::<i64>(&target, "SELECT count(*) FROM t"), 0);
    target.deserialize_read_exact(MAIN_DB, &*image, image.len(), false).unwrap();
    assert_eq!(one::<i64>(&target, "SELECT count(*) FROM t"), 3001);
    assert_eq!((summary(&target), target.path()), (summary(&source), Some("")));
    target.execute("DROP TABLE t", []).unwrap();
    assert_eq!(one::<i64>(&Connection::open(path).unwrap(), "SELECT count(older) FROM t"), 0);
}

#[test]
fn an_attached_database_can_be_replaced_by_a_read_only_image() {
    let mut connection = database("CREATE TEMP TABLE t AS SELECT 7 AS a; ATTACH '' AS aux");
    let image = connection.serialize(TEMP_DB).unwrap().to_vec();
    connection.execute_batch("BEGIN; SELECT * FROM aux.sqlite_schema").unwrap();
    let error = connection.deserialize_bytes("aux", &image).unwrap_err();
    assert_eq!(error.sqlite_error_code(), Some(ErrorCode::DatabaseBusy));
    connection.execute_batch("COMMIT").unwrap();
    connection.deserialize_bytes("aux", &image).unwrap();
    assert_eq!(one::<i64>(&connection, "SELECT a FROM aux.t"), 7);
    let error = connection.execute("DELETE FROM aux.t", []).unwrap_err();
    assert_eq!(error.sqlite_error_code(), Some(ErrorCode::ReadOnly));
}

#[test]
fn an_image_that_is_no_whole_database_replaces_nothing() {
    let mut connection = database("CREATE TABLE t AS SELECT 7 AS a");
    let image = database(LARGE).serialize(MAIN_DB).unwrap().to_vec();
    let mut flipped = image.clone();
    flipped.chunks_mut(4096).skip(20).take(200).for_each(|page| page[999] ^= 1);
    let foreign = [b"SQLite format 3\0".as_slice(), &[0; 5000]].concat();
    for (bytes, complaint) in [
        (&b"\0\x01\x03"[..], "file is not a database"),
        (&foreign, "is a SQLite database"),
        (&image[..image.len() / 2], "is cut short"),
        (&flipped, "database is damaged"),
    ] {
        let error = connection.deserialize_bytes(MAIN_DB, bytes).unwrap_err();
        assert!(error.to_string().contains(complaint), "{error}");
    }
    assert!(connection.deserialize_read_exact(MAIN_DB, &*image, usize::MAX, false).is_err());
    assert_eq!(one::<i64>(&connection, "SELECT a FROM t"), 7);
    connection.deserialize(MAIN_DB, Vec::new().into(), false).unwrap();
    assert_eq!(connection.table_exists(None, "t"), Ok(false));
}
