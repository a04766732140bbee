//! Indexes that build themselves: when they come and go, and that nothing but speed shows them.

use std::path::Path;
use std::process::Command;

use pleach::{Connection, OpenFlags};

use crate::{column, database, on_disk, one};

const EVENT: &str = "
    CREATE TABLE event (owner INT, name TEXT, doc, kind, note);
    INSERT INTO event
    SELECT value * 7919 % 5003, 'Name ' || value % 997, json_object('id', value % 1500), value % 10,
        printf('%-40d', value * value)
    FROM generate_series(1, 20000)";

fn indexes(connection: &Connection) -> Vec<String> {
    column(connection, "SELECT parts FROM pleach_adaptive_indexes")
}

/// In the order in which they come.
fn rows(connection: &Connection, sql: &str) -> Vec<String> {
    let mut statement = connection.prepare(sql).unwrap();
    let columns = 0..statement.column_count();
    let rows = statement.query_map([], |row| {
        Ok(columns.clone().map(|it| format!("{:?}", row.get_ref_unwrap(it))).collect())
    });
    rows.unwrap().map(Result::unwrap).collect()
}

fn assert_owner(connection: &Connection, owner: i64) {
    let sql = format!("SELECT rowid FROM event WHERE owner = {owner}");
    let unindexed = sql.replace("event", "event NOT INDEXED");
    assert_eq!(rows(connection, &sql), rows(connection, &unindexed));
}

fn ask_until_built(connection: &Connection) {
    let is_built = "SELECT count(*) FROM pleach_adaptive_indexes WHERE coverage = 1 AND uses > 0";
    let is_built = (0..200).any(|owner| {
        one::<i64>(connection, &format!("SELECT count(note) FROM event WHERE owner = {owner}"));
        one::<i64>(connection, is_built) == 1
    });
    assert!(is_built);
}

fn stored() -> (std::path::PathBuf, tempfile::TempDir) {
    let (connection, path, folder) = on_disk(EVENT);
    ask_until_built(&connection);
    connection.close().unwrap();
    (path, folder)
}

#[test]
fn answers_and_their_order_are_those_of_a_scan() {
    let queries = [
        "SELECT * FROM t WHERE a = ?",
        "SELECT * FROM t WHERE a IS ? ORDER BY id DESC",
        "SELECT * FROM t WHERE a IN (?, ?, ?) LIMIT 7",
        "SELECT * FROM t WHERE a > ? AND a <= ? AND id BETWEEN 50 AND 400",
        "SELECT * FROM t WHERE b = ? AND c >= ?",
        "SELECT * FROM t WHERE b = ? COLLATE NOCASE OR 0",
        "SELECT * FROM t WHERE lower(b) = ?",
        "SELECT * FROM t WHERE a = ? OR (b = ? AND c > ?) OR id < 20 ORDER BY id DESC",
        "SELECT * FROM t WHERE c IS ? OR id IN (SELECT c + 9 FROM t WHERE b = ?)",
        "SELECT * FROM t WHERE c + 1 < ? LIMIT 5 OFFSET 3",
        "SELECT * FROM t ORDER BY a LIMIT 9",
        "SELECT * FROM t WHERE c <> ? ORDER BY b DESC, c LIMIT 4 OFFSET 2",
        "SELECT * FROM t WHERE c = ? ORDER BY a DESC NULLS FIRST LIMIT 3",
        "SELECT x.id, y.id FROM t x JOIN t y ON y.id = x.c + x.id ORDER BY x.b DESC LIMIT 5",
        "SELECT x.id, y.id FROM t x JOIN t y ON y.c = x.a WHERE y.b = ? ORDER BY x.c, x.id LIMIT 6",
        "SELECT x.id, y.b FROM t x LEFT JOIN t y ON y.id = x.id * 2 WHERE y.a IS ? ORDER BY x.c * 99 + x.a LIMIT 3",
        "SELECT c, group_concat(id) FROM t WHERE a < ? GROUP BY c",
        "SELECT x.id, y.id FROM t x JOIN t y ON y.c = x.a WHERE x.id < 9",
        "SELECT x.id, y.id FROM t x LEFT JOIN t y ON y.a = x.c WHERE x.b = ? AND x.id < 99",
        "SELECT id, (SELECT id FROM t y WHERE y.c = x.c AND y.id > x.id) FROM t x WHERE a = ?",
    ];
    let changes = [
        "INSERT INTO t SELECT max(id) + 1, ?, ?, ? FROM t",
        "UPDATE t SET a = ?, b = ? WHERE c = ? AND id % 3 = 0",
        "UPDATE OR REPLACE t SET id = id + 7, c = ? WHERE a = ? AND id % 5 = 0",
        "DELETE FROM t WHERE a = ? AND id % 7 = 0",
        "SAVEPOINT s",
        "ROLLBACK TO s",
        "RELEASE s",
        "UPDATE t SET a = ?, id = iif(id < 90, id, 'x') WHERE c = ?",
    ];
    let values = ["NULL", "1", "2", "3", "3.0", "2.5", "'3'", "'ab'", "'AB'", "x'33'", "-1", "17"];
    for (seed, kind) in ["", "WITHOUT ROWID"].into_iter().cycle().take(4).enumerate() {
        let random = &mut fastrand::Rng::with_seed(seed as u64);
        let mut filled = |sql: &str| {
            let mut parts = sql.split('?');
            let first = parts.next().unwrap().to_owned();
            parts.fold(first, |sql, part| sql + values[random.usize(..values.len())] + part)
        };
        let layout = ["ROWS", "COLUMNS"][seed / 2];
        let mut script = format!(
            "PRAGMA adaptive = EAGER; PRAGMA layout = {layout};
             CREATE TABLE t (id INTEGER PRIMARY KEY, a, b TEXT, c INT) {kind};"
        );
        script.extend((0..500).map(|id| filled(&format!("INSERT INTO t VALUES ({id}, ?, ?, ?);"))));
        let [with, without] =
            ["ON", "OFF"].map(|it| database(&format!("PRAGMA adaptive_index = {it}; {script}")));
        let order = &mut fastrand::Rng::with_seed(seed as u64);
        for _ in 0..100 {
            let sql = filled(changes[order.usize(..changes.len())]);
            assert_eq!(with.execute_batch(&sql).is_ok(), without.execute_batch(&sql).is_ok());
            let sql = filled(queries[order.usize(..queries.len())]);
            assert!(rows(&with, &sql) == rows(&without, &sql), "{seed}: {sql}");
        }
        assert!(rows(&with, "SELECT * FROM t") == rows(&without, "SELECT * FROM t"));
        assert!(indexes(&with).len() > 4 && indexes(&without).is_empty());
    }
}

#[test]
fn only_selective_scans_that_are_repeated_build_one() {
    let connection = database(EVENT);
    assert_owner(&connection, 5);
    for _ in 0..100 {
        one::<i64>(&connection, "SELECT count(note) FROM event WHERE kind < 8");
    }
    assert!(indexes(&connection).is_empty());
    ask_until_built(&connection);
    assert_eq!(indexes(&connection), ["owner"]);
}

#[test]
fn one_that_costs_more_than_it_saves_is_dropped() {
    let connection = database(EVENT);
    ask_until_built(&connection);
    connection.execute_batch("UPDATE event SET owner = owner + 1").unwrap();
    assert_owner(&connection, 5);
    assert!(indexes(&connection).is_empty());
}

#[test]
fn each_transaction_sees_its_own_version() {
    let (first, path, _folder) = on_disk(EVENT);
    ask_until_built(&first);
    let [second, third] = [(); 2].map(|()| Connection::open(&path).unwrap());
    first.execute_batch("BEGIN CONCURRENT; UPDATE event SET owner = 5 WHERE rowid < 4").unwrap();
    second.execute_batch("BEGIN; SELECT count(*) FROM event").unwrap();
    for round in 0..5 {
        third.execute("UPDATE event SET owner = 5 WHERE rowid = ?", [100 + round]).unwrap();
        [&first, &second, &third].into_iter().for_each(|it| assert_owner(it, 5));
    }
    first.execute_batch("ROLLBACK").unwrap();
    assert_owner(&first, 5);
    assert_eq!(indexes(&first), ["owner"]);
}

#[test]
fn building_one_conflicts_with_nothing_and_using_one_misses_no_phantom() {
    let (first, path, _folder) = on_disk(&format!("{EVENT}; CREATE TABLE other (a)"));
    let second = Connection::open(&path).unwrap();
    first.execute_batch("BEGIN CONCURRENT; UPDATE event SET kind = 0 WHERE rowid = 7").unwrap();
    ask_until_built(&second);
    first.execute_batch("COMMIT").unwrap();

    let reading =
        "BEGIN CONCURRENT; SELECT * FROM event WHERE owner = -1; INSERT INTO other VALUES (1)";
    first.execute_batch(reading).unwrap();
    second.execute_batch("UPDATE event SET owner = -1 WHERE rowid = 9000").unwrap();
    assert!(first.execute_batch("COMMIT").is_err());
}

#[test]
fn it_outlasts_closing_and_the_writes_of_those_who_never_use_it() {
    let (path, _folder) = stored();
    for row in 1..4 {
        let writer = Connection::open(&path).unwrap();
        writer.execute("UPDATE event SET owner = 5 WHERE rowid = ?", [row]).unwrap();
    }
    let before = std::fs::read(&path).unwrap();
    let reader = Connection::open_with_flags(&path, OpenFlags::SQLITE_OPEN_READ_ONLY).unwrap();
    assert_owner(&reader, 5);
    assert_eq!(one::<i64>(&reader, "SELECT stored FROM pleach_adaptive_indexes"), 1);
    assert_eq!(one::<String>(&reader, "PRAGMA integrity_check"), "ok");
    drop(reader);
    assert!(std::fs::read(&path).unwrap() == before);
}

#[test]
fn evidence_adds_up_over_connections_that_ask_little() {
    let (connection, path, _folder) = on_disk(EVENT);
    drop(connection);
    assert!((0..30).any(|_| {
        let connection = Connection::open(&path).unwrap();
        (0..8).for_each(|owner| assert_owner(&connection, owner));
        !indexes(&connection).is_empty()
    }));
}

#[test]
fn reading_leaves_a_file_of_the_first_format_as_it_is() {
    let (connection, path, _folder) = on_disk(
        "CREATE TABLE event (owner, note);
         INSERT INTO event SELECT value % 900, value FROM generate_series(1, 3000)",
    );
    drop(connection);
    let before = std::fs::read(&path).unwrap();
    assert_eq!(before[16], 1);
    let connection = Connection::open(&path).unwrap();
    connection.execute_batch("PRAGMA adaptive = EAGER; PRAGMA layout = ROWS").unwrap();
    ask_until_built(&connection);
    drop(connection);
    assert_eq!(std::fs::read(&path).unwrap()[16], 1);
    assert!(indexes(&Connection::open(&path).unwrap()).is_empty());
}

#[test]
fn the_writes_of_another_process_are_found() {
    const VARIABLE: &str = "PLEACH_TEST_ADAPTIVE_PATH";
    if let Some(path) = std::env::var_os(VARIABLE) {
        let connection = Connection::open(Path::new(&path)).unwrap();
        let script = std::env::var("PLEACH_TEST_ADAPTIVE_SQL").unwrap();
        return connection.execute_batch(&script).unwrap();
    }
    let (path, _folder) = stored();
    let connection = Connection::open(&path).unwrap();
    let run_elsewhere = |script: &str| {
        let mut command = Command::new(std::env::current_exe().unwrap());
        command.arg("the_writes_of_another_process_are_found").env(VARIABLE, &path);
        assert!(command.env("PLEACH_TEST_ADAPTIVE_SQL", script).output().unwrap().status.success());
    };
    for (row, then) in [(1, ""), (2, "PRAGMA wal_checkpoint"), (3, ""), (4, "VACUUM")] {
        assert_owner(&connection, -5);
        run_elsewhere(&format!("UPDATE event SET owner = -5 WHERE rowid = {row}; {then}"));
        assert_eq!(one::<i64>(&connection, "SELECT count(*) FROM event WHERE owner = -5"), row);
        assert!(then == "VACUUM" || indexes(&connection) == ["owner"], "{row}");
    }

    let fill = "INSERT INTO t SELECT value, value % 100 FROM generate_series(1, 1000)";
    let keyed = "CREATE TABLE t (a INT, b INT, PRIMARY KEY (a)) WITHOUT ROWID";
    connection.execute_batch(&format!("PRAGMA adaptive = EAGER; {keyed}; {fill}")).unwrap();
    let count = || one::<i64>(&connection, "SELECT count(*) FROM t WHERE b = 5");
    assert_eq!([(); 4].map(|()| count()), [10; 4]);
    run_elsewhere(&format!("DROP TABLE t; CREATE TABLE t (a INT, b INT); {fill}"));
    assert_eq!(count(), 10);
}

#[test]
fn changes_of_the_schema_leave_no_stale_entries() {
    for change in [
        "ALTER TABLE event RENAME owner TO former; ALTER TABLE event RENAME kind TO owner",
        "ALTER TABLE event DROP owner; ALTER TABLE event ADD owner INT DEFAULT 5",
        "DROP TABLE event; CREATE TABLE event AS SELECT 5 AS owner FROM generate_series(1, 9000)",
        "DELETE FROM event; INSERT INTO event (owner) SELECT 5 FROM generate_series(1, 9000)",
        "CREATE INDEX by_owner ON event (owner)",
    ] {
        let (path, _folder) = stored();
        let connection = Connection::open(&path).unwrap();
        connection.execute_batch(&format!("BEGIN; {change}")).unwrap();
        assert_owner(&connection, 5);
        connection.execute_batch("ROLLBACK").unwrap();
        assert_owner(&connection, 5);
        connection.execute_batch(change).unwrap();
        assert_owner(&connection, 5);
        drop(connection);
        let connection = Connection::open(&path).unwrap();
        assert!(indexes(&connection).is_empty(), "{change}");
        assert_owner(&connection, 5);
        assert_eq!(one::<String>(&connection, "PRAGMA integrity_check"), "ok");
    }
}

#[test]
fn secure_delete_leaves_nothing_in_a_stored_one() {
    let secret = "UPDATE event SET owner = 'a secret owner' WHERE rowid = 77";
    let (connection, path, _folder) =
        on_disk(&format!("PRAGMA secure_delete = ON; {EVENT}; {secret}"));
    ask_until_built(&connection);
    drop(connection);
    let connection = Connection::open(&path).unwrap();
    connection
        .execute_batch("PRAGMA secure_delete = ON; DELETE FROM event WHERE rowid = 77")
        .unwrap();
    assert_owner(&connection, 5);
    drop(connection);
    assert!(!std::fs::read(&path).unwrap().windows(12).any(|it| it == b"secret owner"));
}

const POST: &str = "
    CREATE TABLE author (id INTEGER PRIMARY KEY, name, is_active);
    INSERT INTO author SELECT value, 'Author ' || value, value % 4 = 0 FROM generate_series(0, 49);
    CREATE TABLE post (board INT, author INT, topic INT, at INT, day INT, text);
    INSERT INTO post SELECT value % 8, value * 31 % 53, value * 17 % 997, value * 7919 % 20011, value * 13 % 700,
        printf('%-60d', value) FROM generate_series(1, 20000);
    CREATE INDEX post_board ON post (board, text);
    PRAGMA adaptive = EAGER";

#[test]
fn it_serves_sorts_above_joins_and_rows_that_a_declared_index_has_found() {
    let joined =
        "SELECT post.rowid, name FROM post JOIN author ON author.id = author WHERE is_active";
    for (sql, parts) in [
        (format!("{joined} AND topic > ? ORDER BY at DESC LIMIT 20"), "at"),
        (format!("{joined} AND topic <> ? ORDER BY day LIMIT 20 OFFSET 30"), "day"),
        (format!("{joined} AND name LIKE '%' || ? ORDER BY at LIMIT 20"), "at"),
        ("SELECT rowid, at FROM post WHERE board = 3 AND topic = ?".into(), "board, topic"),
        (
            "SELECT rowid FROM post WHERE day = 9 + ? OR topic = ? OR (board = ? AND text < '12')"
                .into(),
            "day",
        ),
        (
            "SELECT rowid, at FROM post WHERE board = ? ORDER BY day DESC LIMIT 9".into(),
            "board, day",
        ),
    ] {
        let [with, without] =
            ["ON", "OFF"].map(|it| database(&format!("PRAGMA adaptive_index = {it}; {POST}")));
        for value in 0..12 {
            let change = format!(
                "UPDATE post SET at = -at, day = 699 - day, topic = 5 WHERE rowid % 999 = {value}"
            );
            let [found, expected] = [&with, &without].map(|connection| {
                connection.execute_batch(&change).unwrap();
                rows(connection, &sql.replace('?', &(value % 8).to_string()))
            });
            assert!(found == expected, "{sql} for {value}");
        }
        let used =
            column::<String>(&with, "SELECT parts FROM pleach_adaptive_indexes WHERE uses > 0");
        assert!(used.iter().any(|it| it == parts), "{sql}: {used:?}");
    }
}

#[test]
fn beside_a_declared_index_it_conflicts_with_the_rows_of_that_range_alone() {
    let (first, path, _folder) = on_disk(&format!("{POST}; CREATE TABLE other (a)"));
    let second = Connection::open(&path).unwrap();
    let query = "SELECT at FROM post WHERE board = 3 AND topic = -1";
    (0..5).for_each(|_| assert!(rows(&first, query).is_empty()));
    assert_eq!(one::<f64>(&first, "SELECT coverage FROM pleach_adaptive_indexes"), 1.0);
    for (row, is_conflict) in [(8002, false), (8003, true)] {
        first
            .execute_batch(&format!("BEGIN CONCURRENT; {query}; INSERT INTO other VALUES (1)"))
            .unwrap();
        second.execute("UPDATE post SET topic = -1 WHERE rowid = ?", [row]).unwrap();
        assert_eq!(first.execute_batch("COMMIT").is_err(), is_conflict);
    }
}

#[test]
fn the_values_of_deleted_rows_do_not_stay_in_a_stored_index() {
    let is_stored = |path: &Path| {
        let connection = Connection::open(path).unwrap();
        let pages = |name: &str| one::<i64>(&connection, &format!("PRAGMA {name}"));
        (!indexes(&connection).is_empty(), pages("page_count") - pages("freelist_count"))
    };
    for change in
        ["DELETE FROM event WHERE rowid = 5; VACUUM", "DELETE FROM event WHERE rowid > 9000"]
    {
        let (path, _folder) = stored();
        let (plain, plain_path, _plain_folder) = on_disk(EVENT);
        plain.close().unwrap();
        assert!(is_stored(&path).0);
        for path in [&path, &plain_path] {
            Connection::open(path).unwrap().execute_batch(change).unwrap();
        }
        let ((has_index, pages), (_, fewest)) = (is_stored(&path), is_stored(&plain_path));
        assert!(!has_index && pages < fewest + 10, "{change}: {pages} pages, and {fewest} without");
    }
}

#[test]
fn the_statements_that_declare_them_have_different_names() {
    let connection = database(&format!("{EVENT}; PRAGMA adaptive = EAGER"));
    connection
        .execute_batch(
            "SELECT * FROM event WHERE owner + 1 = 5; SELECT * FROM event WHERE owner - 1 = 5",
        )
        .unwrap();
    let statements: Vec<String> = column(&connection, "SELECT sql FROM pleach_adaptive_indexes");
    assert_eq!(statements.len(), 2);
    connection.execute_batch(&statements.join(";")).unwrap();
}
