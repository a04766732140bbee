//! Snapshots where a script cannot follow: parameters, clocks, space, files and backups.

use std::path::Path;
use std::thread::sleep;
use std::time::Duration;

use pleach::backup::NO_PROGRESS;
use pleach::hooks::{AuthAction, AuthContext, Authorization};
use pleach::{Connection, MAIN_DB, OpenFlags};

use crate::{column, database, on_disk, one};

const PAGE: usize = 4096;

const SALES: &str = "
    PRAGMA synchronous = OFF;
    CREATE TABLE sale (id INTEGER PRIMARY KEY, shop INT, note TEXT);
    INSERT INTO sale SELECT value, value * 7919 % 1009, printf('%060d', value) FROM generate_series(1, 30000);
    CREATE INDEX by_shop ON sale (shop)";

const ONE_PERCENT: &str = "UPDATE sale SET note = 'changed' WHERE id BETWEEN 15001 AND 15300";

fn size(path: &Path) -> i64 {
    path.metadata().unwrap().len() as i64
}

fn now(connection: &Connection) -> String {
    sleep(Duration::from_millis(3));
    let now = one(connection, "SELECT datetime('now', 'subsec')");
    sleep(Duration::from_millis(3));
    now
}

fn value_as_of(connection: &Connection, point: impl pleach::ToSql) -> pleach::Result<i64> {
    connection
        .prepare_cached("SELECT a FROM t FOR SYSTEM_TIME AS OF ?")?
        .query_one([point], |row| row.get(0))
}

#[track_caller]
fn assert_sound(connection: &Connection) {
    assert_eq!(column::<String>(connection, "PRAGMA integrity_check"), ["ok"]);
}

/// Backs up, and gives the bytes of the pages of the copy that have changed.
fn back_up(connection: &Connection, copy: &Path) -> i64 {
    let before = std::fs::read(copy).unwrap_or_default();
    connection.backup(MAIN_DB, copy, NO_PROGRESS).unwrap();
    let (after, mut old) = (std::fs::read(copy).unwrap(), before.chunks(PAGE));
    (after.chunks(PAGE).filter(|page| old.next() != Some(page)).count() * PAGE) as i64
}

#[test]
fn a_parameter_chooses_the_snapshot_of_each_run() {
    let connection = database("CREATE TABLE t (a); INSERT INTO t VALUES (0)");
    for number in 1..40 {
        connection
            .execute_batch(&format!("UPDATE t SET a = {number}; CREATE SNAPSHOT s{number}"))
            .unwrap();
    }
    connection.execute_batch("DROP TABLE t").unwrap();
    for number in (1..40).chain((1..40).rev()) {
        assert_eq!(value_as_of(&connection, format!("s{number}")), Ok(number));
    }
    assert_eq!(
        value_as_of(&connection, "s40").unwrap_err().to_string().split(" in ").next(),
        Some("no such snapshot: s40")
    );
    assert!(value_as_of(&connection, pleach::types::Null).is_err());
    let sql = "SELECT ?, a, ? FROM t FOR SYSTEM_TIME AS OF ('s' || ?) WHERE a = ?";
    let row = connection.query_one(sql, (1, 2, 7, 7), |row| <(i64, i64, i64)>::try_from(row));
    assert_eq!(row, Ok((1, 7, 2)));
}

#[test]
fn a_prepared_statement_follows_its_name_to_a_new_snapshot() {
    let (connection, path, _folder) =
        on_disk("CREATE TABLE t (a); INSERT INTO t VALUES (1); CREATE SNAPSHOT s");
    let mut statement = connection.prepare("SELECT a FROM t FOR SYSTEM_TIME AS OF 's'").unwrap();
    let (other, mut read) =
        (Connection::open(path).unwrap(), || statement.query_one([], |row| row.get::<_, i64>(0)));
    other.execute_batch("UPDATE t SET a = 2").unwrap();
    assert_eq!(read(), Ok(1));
    other.execute_batch("DROP SNAPSHOT s").unwrap();
    assert!(read().unwrap_err().to_string().starts_with("no such snapshot: s"));
    other.execute_batch("CREATE SNAPSHOT s; UPDATE t SET a = 3").unwrap();
    assert_eq!(read(), Ok(2));
}

#[test]
fn a_query_outlasts_the_snapshot_that_it_reads() {
    let (connection, _path, _folder) = on_disk(SALES);
    connection
        .execute_batch("CREATE SNAPSHOT s; DELETE FROM sale; PRAGMA cache_size = -64")
        .unwrap();
    let mut statement =
        connection.prepare("SELECT note FROM sale FOR SYSTEM_TIME AS OF s").unwrap();
    let mut notes =
        statement.query_map([], |row| row.get::<_, String>(0)).unwrap().map(Result::unwrap);
    assert_eq!(notes.next().unwrap().parse(), Ok(1));
    let refill =
        "INSERT INTO sale SELECT value, 0, printf('%070d', 0) FROM generate_series(1, 30000)";
    connection.execute_batch(&format!("DROP SNAPSHOT s; VACUUM; {refill}; VACUUM")).unwrap();
    assert!(notes.map(|note| note.parse::<i64>().unwrap()).eq(2..=30000));
    assert_sound(&connection);
}

#[test]
fn a_time_stands_for_the_last_snapshot_before_it() {
    let connection = database("CREATE TABLE t (a); INSERT INTO t VALUES (0)");
    let mut times = vec![now(&connection)];
    for number in 1..4 {
        connection
            .execute_batch(&format!("UPDATE t SET a = {number}; CREATE SNAPSHOT s{number}"))
            .unwrap();
        times.push(now(&connection));
    }
    let values = || Vec::from_iter(times.iter().map(|time| value_as_of(&connection, time).ok()));
    assert_eq!(values(), [None, Some(1), Some(2), Some(3)]);
    let seconds: f64 = one(&connection, &format!("SELECT unixepoch('{}', 'subsec')", times[2]));
    assert_eq!(value_as_of(&connection, seconds), Ok(2));
    connection.execute_batch("DROP SNAPSHOT s2").unwrap();
    assert_eq!(values(), [None, Some(1), None, Some(3)]);
    connection.execute_batch(&format!("RESTORE SNAPSHOT '{}'", times[1])).unwrap();
    assert_eq!(one::<i64>(&connection, "SELECT a FROM t"), 1);
}

#[test]
fn the_history_covers_every_time_to_within_its_period_and_forgets_what_is_old() {
    let (connection, path, _folder) =
        on_disk("PRAGMA synchronous = OFF; CREATE TABLE t (a); INSERT INTO t VALUES (0)");
    connection.execute_batch("PRAGMA history = 'every 1 millisecond keep 1 hour'").unwrap();
    let mut times = vec![now(&connection)];
    for number in 1..6 {
        let begin = if number % 2 == 0 { "BEGIN" } else { "BEGIN CONCURRENT" };
        Connection::open(&path)
            .unwrap()
            .execute_batch(&format!("{begin}; UPDATE t SET a = {number}; COMMIT"))
            .unwrap();
        times.push(now(&connection));
    }
    connection.execute_batch("BEGIN; UPDATE t SET a = -1; ROLLBACK").unwrap();
    drop(connection);
    let connection = Connection::open(&path).unwrap();
    times.push(now(&connection));
    let values = || Vec::from_iter(times.iter().map(|time| value_as_of(&connection, time).ok()));
    assert_eq!(values(), [0, 1, 2, 3, 4, 5, 5].map(Some));
    connection
        .execute_batch("CREATE SNAPSHOT named; PRAGMA history = '1 millisecond, 1 millisecond'")
        .unwrap();
    now(&connection);
    connection.execute_batch("UPDATE t SET a = 6").unwrap();
    assert_eq!(values()[..6], [None; 6]);
    assert_eq!(
        column::<bool>(&connection, "SELECT automatic FROM pleach_snapshots"),
        [false, true]
    );
    assert_sound(&connection);
}

#[test]
fn tuning_and_compaction_copy_nothing_that_a_snapshot_has() {
    let (connection, path, _folder) = on_disk(SALES);
    let loosen = "DELETE FROM sale WHERE id % 3 = 0; PRAGMA adaptive = OFF";
    connection.execute_batch(&format!("{loosen}; CREATE SNAPSHOT s; {ONE_PERCENT}")).unwrap();
    let held =
        |connection: &Connection| one::<i64>(connection, "SELECT bytes FROM pleach_snapshots");
    let (at_first, file) = (held(&connection), size(&path));
    assert!((PAGE as i64..file * 3 / 100).contains(&at_first), "{at_first} of {file}");
    connection.execute_batch("PRAGMA adaptive = EAGER; PRAGMA layout = COLUMNS").unwrap();
    for shop in 0..100 {
        let sql =
            format!("SELECT sum(id) FROM sale NOT INDEXED; SELECT * FROM sale WHERE shop = {shop}");
        connection.execute_batch(&sql).unwrap();
    }
    connection.execute_batch("VACUUM").unwrap();
    drop(connection);
    let connection = Connection::open(&path).unwrap();
    assert!(
        held(&connection) <= at_first + 4 * PAGE as i64,
        "{} after {at_first}",
        held(&connection)
    );
    assert_sound(&connection);
    connection.execute_batch("DROP TABLE sale; VACUUM").unwrap();
    assert_eq!(
        one::<i64>(&connection, "SELECT count(*) FROM sale FOR SYSTEM_TIME AS OF 's'"),
        20000
    );
    assert!(held(&connection) > file / 3);
    connection.execute_batch("DROP SNAPSHOT s; VACUUM").unwrap();
    assert!(size(&path) < 200_000, "{}", size(&path));
}

#[test]
fn a_backup_to_an_earlier_copy_writes_what_has_changed() {
    let (connection, _path, folder) = on_disk(SALES);
    let copy = folder.path().join("copy");
    let whole = back_up(&connection, &copy);
    for change in [
        ONE_PERCENT,
        "CREATE SNAPSHOT s",
        "DELETE FROM sale WHERE id = 7",
        "RESTORE SNAPSHOT s",
        "",
    ] {
        connection.execute_batch(change).unwrap();
        let written = back_up(&connection, &copy);
        assert!(written < whole / 25, "{change}: {written} of {whole}");
        let (copy, sql) =
            (Connection::open(&copy).unwrap(), "SELECT sum(id + length(note)) FROM sale");
        assert_eq!(one::<i64>(&copy, sql), one::<i64>(&connection, sql));
        assert_sound(&copy);
    }
}

#[test]
fn a_backup_has_the_snapshots_in_no_more_space_and_vacuum_into_has_none() {
    let (connection, path, folder) = on_disk(SALES);
    connection.execute_batch("PRAGMA history = 'every hour keep day'").unwrap();
    for number in 0..8 {
        let change =
            format!("UPDATE sale SET note = zeroblob(5000 + {number}) WHERE id = 1 + {number} / 2");
        connection.execute_batch(&format!("{change}; CREATE SNAPSHOT s{number}")).unwrap();
    }
    let (copy, packed) = (folder.path().join("copy"), folder.path().join("packed"));
    back_up(&connection, &copy);
    assert!(size(&copy) < size(&path) * 5 / 4);
    let copy = Connection::open_with_flags(copy, OpenFlags::SQLITE_OPEN_READ_ONLY).unwrap();
    for sql in [
        "PRAGMA history",
        "SELECT concat(name, time, until) FROM pleach_snapshots",
        "SELECT concat(rowid, length(old_note), length(new_note)) FROM pleach_changes(sale, 's2', 's6')",
    ] {
        assert_eq!(column::<String>(&copy, sql), column::<String>(&connection, sql));
    }
    assert_sound(&copy);
    connection.execute("VACUUM INTO ?", [packed.to_str()]).unwrap();
    let packed = Connection::open(packed).unwrap();
    assert_eq!(
        one::<String>(
            &packed,
            "SELECT count(*) || history FROM pragma_history LEFT JOIN pleach_snapshots"
        ),
        "1off"
    );
}

#[test]
fn scattered_changes_to_an_index_cost_little_space_in_the_file_and_in_its_backup() {
    let (connection, path, folder) = on_disk(SALES);
    let change = "UPDATE sale SET note = printf('%060d', id * 7919 % 30011) WHERE id BETWEEN 15001 AND 15300";
    connection.execute_batch("CREATE INDEX by_note ON sale (note); CREATE SNAPSHOT s").unwrap();
    let copy = folder.path().join("copy");
    let whole = back_up(&connection, &copy);
    connection.execute_batch(&format!("{change}; VACUUM")).unwrap();
    assert!(back_up(&connection, &copy) < whole / 10);
    drop(connection);
    for path in [path, copy] {
        let connection = Connection::open(&path).unwrap();
        let held: i64 = one(&connection, "SELECT bytes FROM pleach_snapshots");
        assert!(held < size(&path) * 3 / 100, "{held} of {}", size(&path));
        assert_sound(&connection);
    }
}

#[test]
fn a_backup_mends_a_copy_that_was_changed_or_damaged() {
    let (connection, _path, folder) = on_disk(SALES);
    let copy = folder.path().join("copy");
    let assert_mended = || {
        back_up(&connection, &copy);
        let (copy, sql) = (Connection::open(&copy).unwrap(), "SELECT sum(id * shop) FROM sale");
        assert_eq!(one::<i64>(&copy, sql), one::<i64>(&connection, sql));
        assert_sound(&copy);
    };
    assert_mended();
    let mut bytes = std::fs::read(&copy).unwrap();
    bytes[100 * PAGE + 2000] ^= 1;
    std::fs::write(&copy, bytes).unwrap();
    assert_mended();
    connection.execute_batch("CREATE SNAPSHOT s").unwrap();
    assert_mended();
    Connection::open(&copy)
        .unwrap()
        .execute_batch("UPDATE sale SET shop = 0 WHERE id % 999 = 0; CREATE SNAPSHOT own")
        .unwrap();
    assert_mended();
    assert_eq!(
        column::<String>(&Connection::open(&copy).unwrap(), "SELECT name FROM pleach_snapshots"),
        ["s"]
    );
}

#[test]
fn damage_to_a_snapshot_is_found_and_goes_when_it_is_dropped() {
    const KIND: usize = 20;
    const SNAPSHOT_RECORD: u8 = 14;
    let is_old_leaf = |page: &[u8]| page.windows(8).any(|it| it == b"long ago");
    let is_record = |page: &[u8]| page[KIND] == SNAPSHOT_RECORD;
    for is_target in [is_old_leaf, is_record] {
        let script = "CREATE TABLE t (a); INSERT INTO t VALUES ('long ago'); CREATE SNAPSHOT s; UPDATE t SET a = 1";
        let (connection, path, _folder) = on_disk(script);
        drop(connection);
        let mut bytes = std::fs::read(&path).unwrap();
        bytes
            .chunks_mut(PAGE)
            .skip(2)
            .filter(|page| is_target(page))
            .for_each(|page| page[100] ^= 1);
        std::fs::write(&path, bytes).unwrap();
        let connection = Connection::open(&path).unwrap();
        assert!(one::<String>(&connection, "PRAGMA integrity_check").starts_with("snapshot s: "));
        assert!(connection.execute_batch("RESTORE SNAPSHOT s").is_err());
        connection.execute_batch("CREATE SNAPSHOT later; DROP SNAPSHOT s").unwrap();
        assert_eq!(value_as_of(&connection, "later"), Ok(1));
        assert_sound(&connection);
    }
}

#[test]
fn secure_delete_erases_what_only_a_dropped_snapshot_had() {
    let (connection, path, _folder) =
        on_disk("CREATE TABLE t (a); INSERT INTO t VALUES ('a secret')");
    let eraser = Connection::open(&path).unwrap();
    eraser.execute_batch("PRAGMA secure_delete = ON").unwrap();
    connection.execute_batch("CREATE SNAPSHOT s; DELETE FROM t").unwrap();
    eraser.execute_batch("DROP SNAPSHOT s").unwrap();
    drop((connection, eraser));
    assert!(!std::fs::read(path).unwrap().windows(8).any(|it| it == b"a secret"));
}

#[test]
fn the_authorizer_guards_the_past_as_it_does_the_present() {
    let connection = database(
        "CREATE TABLE t (a, secret); INSERT INTO t VALUES (1, 2); CREATE SNAPSHOT s; DELETE FROM t",
    );
    let authorize = |context: AuthContext<'_>| match (context.action, context.database_name) {
        (AuthAction::Read { column_name: "secret", .. }, Some("main")) => Authorization::Ignore,
        (AuthAction::Pragma { .. }, _) => Authorization::Deny,
        _ => Authorization::Allow,
    };
    connection.authorizer(Some(authorize)).unwrap();
    assert_eq!(
        one::<Option<i64>>(&connection, "SELECT secret FROM t FOR SYSTEM_TIME AS OF 's'"),
        None
    );
    for sql in ["SELECT old_secret FROM pleach_changes(t, 's')", "RESTORE SNAPSHOT s"] {
        assert!(connection.execute_batch(sql).is_err(), "{sql}");
    }
}
