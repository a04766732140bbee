//! Tables whose leaves hold columns: when they get them, and that nothing but speed shows it.

use std::path::Path;

use pleach::{Connection, ErrorCode};

use crate::{column, database, on_disk, one};

/// Three groups, with a column for each encoding and some values that fit none.
const SALE: &str = "
    CREATE TABLE sale (day TEXT, shop INT, price NUMERIC, weight REAL, state TEXT, note, extra);
    WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 20000)
    INSERT INTO sale (rowid, day, shop, price, weight, state, note, extra)
    SELECT 2 * i + i % 2, date('2024-01-01', (i / 40) || ' days'), nullif(i * 7 % 50, 3), i * 37 % 4000 / 4.0,
        1.0 / i, iif(i % 9, iif(i % 4, 'paid', 'open'), NULL), 'a note about the sale of ' || (i * i % 9973),
        CASE i % 97 WHEN 0 THEN 'text' WHEN 1 THEN x'00ff' WHEN 2 THEN 0.5 ELSE i % 5 END
    FROM n";

/// Beside this cache the tables here are not small, so a load writes them as columns.
const SMALL_CACHE: &str = "PRAGMA cache_size = -1024";

const QUERIES: [&str; 12] = [
    "SELECT rowid, * FROM sale",
    "SELECT rowid, note FROM sale ORDER BY rowid DESC LIMIT 2000 OFFSET 7000",
    "SELECT count(*), sum(price), max(note) FROM sale WHERE day >= '2024-06-01' AND day < '2024-09-15'",
    "SELECT rowid FROM sale WHERE price > 999 AND state = 'open'",
    "SELECT shop, count(*) FROM sale WHERE shop IN (1, 4, 48) OR shop IS NULL GROUP BY 1",
    "SELECT count(*) FROM sale WHERE state LIKE 'P%' AND weight BETWEEN 0.0001 AND 0.001",
    "SELECT typeof(extra), count(*) FROM sale WHERE extra > 3 GROUP BY 1",
    "SELECT typeof(extra), count(*) FROM sale WHERE extra <> 2 AND state IS NOT 'paid' GROUP BY 1",
    "SELECT count(*) FROM sale WHERE day = '2030-01-01' OR 0",
    "SELECT * FROM sale WHERE rowid IN (3, 5, 16384, 16387, 39000, 50000)",
    "SELECT a.rowid, b.note FROM sale a JOIN sale b ON b.rowid = a.rowid + 4 WHERE a.shop = 7",
    "SELECT rowid, (SELECT count(*) FROM sale WHERE shop <> s.shop AND price <= s.price)
     FROM sale s WHERE rowid < 12",
];

fn in_columns(connection: &Connection, table: &str) -> i64 {
    one(connection, &format!("SELECT sum(entries_in_columns) FROM pleach_regions('{table}')"))
}

fn format_version(path: &Path) -> u8 {
    std::fs::read(path).unwrap()[16]
}

macro_rules! rows {
    ($connection:expr, $sql:expr) => {{
        let mut statement = $connection.prepare($sql).unwrap();
        let columns = 0..statement.column_count();
        let rows = statement.query_map([], |row| {
            Ok(columns
                .clone()
                .map(|it| format!("{:?}", row.get_ref_unwrap(it)))
                .collect::<String>())
        });
        let mut rows: Vec<String> = rows.unwrap().map(Result::unwrap).collect();
        rows.sort();
        rows
    }};
}

#[track_caller]
fn assert_agrees(ours: &Connection, sqlite: &rusqlite::Connection, queries: &[&str]) {
    for &sql in queries.iter().chain(&["PRAGMA integrity_check"]) {
        assert!(rows!(ours, sql) == rows!(sqlite, sql), "{sql}");
    }
}

fn twins() -> (Connection, rusqlite::Connection, std::path::PathBuf, tempfile::TempDir) {
    let (ours, path, folder) =
        on_disk(&format!("{SMALL_CACHE}; {SALE}; PRAGMA cache_size = -65536"));
    let sqlite = rusqlite::Connection::open_in_memory().unwrap();
    sqlite.execute_batch(SALE).unwrap();
    assert_eq!(in_columns(&ours, "sale"), 20_000);
    (ours, sqlite, path, folder)
}

#[test]
fn a_loaded_table_has_columns_and_gives_the_same_answers() {
    let (ours, sqlite, path, _folder) = twins();
    ours.close().unwrap();
    assert_agrees(&Connection::open(&path).unwrap(), &sqlite, &QUERIES);
    assert_eq!(format_version(&path), 2);
}

#[test]
fn mixed_classes_long_values_and_added_columns_agree_under_every_layout() {
    let steps = [
        SALE,
        "UPDATE sale SET extra = printf('%.*c', 100 + rowid % 5000, 'x') WHERE rowid % 1999 = 0",
        "ALTER TABLE sale ADD COLUMN added DEFAULT 2.5; UPDATE sale SET added = note WHERE rowid % 777 = 0",
        "DELETE FROM sale WHERE rowid % 1500 = 1; INSERT INTO sale (added) VALUES (zeroblob(9000))",
    ];
    let layouts = ["layout = ROWS", "layout = COLUMNS", "adaptive = EAGER"];
    let sqlite = rusqlite::Connection::open_in_memory().unwrap();
    let all = layouts.map(|layout| database(&format!("PRAGMA {layout}")));
    for step in steps {
        sqlite.execute_batch(step).unwrap();
        for ours in &all {
            ours.execute_batch(step).unwrap();
            assert_agrees(ours, &sqlite, &[QUERIES[0], QUERIES[6], QUERIES[7], QUERIES[9]]);
        }
    }
    assert_eq!(all.each_ref().map(|it| in_columns(it, "sale") > 0), [false, true, true]);
}

#[test]
fn a_join_finds_the_texts_that_equal_its_integer_keys() {
    let connection = database(
        "PRAGMA cache_size = -256; CREATE TABLE few (key INT); INSERT INTO few VALUES (5), (7);
         CREATE TABLE texts (key TEXT); INSERT INTO texts SELECT value % 10 FROM generate_series(1, 10000);
         CREATE TABLE mixed (key); INSERT INTO mixed SELECT iif(value % 100, value + 9, '7') FROM generate_series(1, 10000)",
    );
    for (table, expected) in [("texts", 2000), ("mixed", 100)] {
        assert_eq!(in_columns(&connection, table), 10_000);
        let join = format!("SELECT count(*) FROM {table} JOIN few ON few.key = {table}.key");
        assert_eq!(one::<i64>(&connection, &join), expected);
    }
}

#[test]
fn changes_turn_only_their_neighbourhood_into_rows() {
    let (ours, sqlite, ..) = &twins();
    let changes = "
        UPDATE sale SET note = 'changed', shop = 'none' WHERE rowid = 9003;
        INSERT INTO sale (rowid, day) VALUES (20001, 'between'), (-5, 'before'), (NULL, 'after');
        SAVEPOINT undone; DELETE FROM sale WHERE rowid BETWEEN 3000 AND 3030; UPDATE sale SET shop = 0;
        ROLLBACK TO undone; RELEASE undone;
        DELETE FROM sale WHERE rowid = 30000;
        ALTER TABLE sale ADD COLUMN added DEFAULT 'default';
        UPDATE sale SET added = 'given' WHERE rowid = 4";
    ours.execute_batch("PRAGMA adaptive = OFF").unwrap();
    ours.execute_batch(changes).unwrap();
    sqlite.execute_batch(changes).unwrap();
    assert!((19_000..20_000).contains(&in_columns(ours, "sale")), "{}", in_columns(ours, "sale"));
    let added = "SELECT added, count(*) FROM sale WHERE added >= 'default' GROUP BY 1";
    assert_agrees(ours, sqlite, &[&QUERIES[..], &[added]].concat());

    ours.execute_batch("PRAGMA table_layout = 'sale = columns'").unwrap();
    assert_eq!(in_columns(ours, "sale"), 20_002);
    assert_agrees(ours, sqlite, &[QUERIES[0], added]);
}

#[test]
fn a_scan_reads_only_its_columns_and_the_groups_that_can_match() {
    let (ours, _, path, _folder) = twins();
    ours.close().unwrap();
    let pages_read = |sql: &str| {
        let store =
            pleach_transaction::Store::open(&path, pleach_access::row::store_options()).unwrap();
        let connection = Connection::open(&path).unwrap();
        let mut statement = connection.prepare(sql).unwrap();
        // The planner draws a sample for one of the first runs, which reads every column.
        (0..4).for_each(|_| statement.query_one([], |row| row.get::<_, i64>(0).map(drop)).unwrap());
        store.empty_cache();
        let before = store.io_counters().pages_read;
        statement.query_one([], |row| row.get::<_, i64>(0)).unwrap();
        store.io_counters().pages_read - before
    };
    let all = pages_read(
        "SELECT count(day || shop || price || weight || state || note || extra) FROM sale",
    );
    let one_column = pages_read("SELECT count(shop) FROM sale");
    let none = pages_read("SELECT count(note) FROM sale WHERE day > '2030'");
    assert!(none < one_column && 2 * one_column < all, "{none} {one_column} {all}");
}

#[test]
fn scans_pay_for_columns_and_lookups_for_rows() {
    let connection = database(
        "CREATE TABLE t (id INTEGER PRIMARY KEY, n INT, m INT, s TEXT);
         INSERT INTO t SELECT value, value % 7, value * 3, 'kind ' || (value % 5) FROM generate_series(1, 40000)",
    );
    let scan = || assert_eq!(one::<i64>(&connection, "SELECT count(*) FROM t WHERE n = 3"), 5714);
    (0..5).for_each(|_| scan());
    assert_eq!(in_columns(&connection, "t"), 0);
    (0..60).for_each(|_| scan());
    assert!(in_columns(&connection, "t") > 38_000, "{}", in_columns(&connection, "t"));

    let mut lookup = connection.prepare("SELECT m FROM t WHERE id = ?").unwrap();
    for id in (0..40_000).map(|turn| 1 + turn * 7919 % 10_000) {
        assert_eq!(lookup.query_one([id], |row| row.get(0)), Ok(3 * id));
    }
    let layouts = "SELECT DISTINCT layout FROM pleach_regions('t') WHERE region < 8 OR region BETWEEN 12 AND 28";
    assert_eq!(column::<String>(&connection, layouts), ["rows", "columns"]);
}

#[test]
fn a_numbered_table_is_loaded_as_columns_only_if_they_halve_it() {
    for (note, expected) in [("randomblob(40)", 0), ("printf('%40d', value % 9)", 10_000)] {
        let connection = database(&format!(
            "PRAGMA cache_size = -256; CREATE TABLE t (id INTEGER PRIMARY KEY, note);
             INSERT INTO t SELECT value, {note} FROM generate_series(1, 10000)"
        ));
        assert_eq!(in_columns(&connection, "t"), expected, "{note}");
    }
}

#[test]
fn keys_indexes_and_settings_speak_against_columns() {
    for (before, after, expected) in [
        ("CREATE TABLE t (a, b)", "", 10_000),
        ("PRAGMA cache_size = -65536; CREATE TABLE t (a, b)", "VACUUM", 0),
        ("CREATE TABLE t (a INTEGER PRIMARY KEY, b)", "", 0),
        ("PRAGMA cache_size = -64; CREATE TABLE t (a INTEGER PRIMARY KEY, b)", "", 10_000),
        ("PRAGMA cache_size = -64; CREATE TABLE t (a, b); CREATE INDEX i ON t (b)", "", 0),
        ("CREATE TABLE t (a, b)", "CREATE INDEX i ON t (b)", 0),
        ("CREATE TABLE t (a PRIMARY KEY, b) WITHOUT ROWID; PRAGMA layout = columns", "", 0),
        ("PRAGMA adaptive = OFF; CREATE TABLE t (a, b)", "", 0),
        ("PRAGMA adaptive = OFF; CREATE TABLE t (a, b)", "PRAGMA adaptive = ON; VACUUM", 10_000),
        ("PRAGMA layout = rows; CREATE TABLE t (a, b)", "VACUUM", 0),
        ("CREATE TABLE t (a, b); PRAGMA table_layout = 't = rows'; DELETE FROM t", "VACUUM", 0),
        ("CREATE TABLE t (a, b UNIQUE); PRAGMA table_layout = 't = columns'", "", 10_000),
    ] {
        let load = "INSERT INTO t SELECT value, -value FROM generate_series(1, 10000)";
        let connection = database(&[SMALL_CACHE, before, load, after].join(";"));
        assert_eq!(in_columns(&connection, "t"), expected, "{before}; {after}");
    }
}

#[test]
fn reading_leaves_a_file_of_format_1_as_it_is() {
    let (connection, path, _folder) = on_disk(&format!("PRAGMA adaptive = OFF; {SALE}"));
    connection.close().unwrap();
    let scan_often = || {
        let connection = Connection::open(&path).unwrap();
        (0..60).for_each(|_| assert_eq!(one::<i64>(&connection, "SELECT max(shop) FROM sale"), 49));
        let found = in_columns(&connection, "sale");
        connection.close().unwrap();
        (found > 0, format_version(&path))
    };
    (0..3).for_each(|_| assert_eq!(scan_often(), (false, 1)));
    Connection::open(&path).unwrap().execute_batch("DELETE FROM sale WHERE rowid = 3").unwrap();
    assert_eq!(scan_often(), (true, 2));
}

#[test]
fn a_copy_keeps_columns_and_a_fixed_layout() {
    let (ours, sqlite, _, folder) = twins();
    ours.execute_batch("CREATE TABLE t (a); PRAGMA table_layout = 't = rows'").unwrap();
    let path = folder.path().join("copy");
    ours.execute("VACUUM INTO ?", [path.to_str().unwrap()]).unwrap();
    let copy = Connection::open(&path).unwrap();
    let layouts = copy.query_map("PRAGMA table_layout", [], |row| Ok((row.get(1)?, row.get(3)?)));
    let layouts: Vec<(String, i64)> = layouts.unwrap().map(Result::unwrap).collect();
    assert_eq!(layouts, [("adaptive".to_owned(), 20_000), ("rows".to_owned(), 0)]);
    assert_agrees(&copy, &sqlite, &QUERIES[..1]);
}

#[test]
fn only_changed_rows_conflict() {
    let (first, _, path, _folder) = twins();
    let second = Connection::open(&path).unwrap();
    for (changed, expected) in [(4000, Ok(())), (5000, Err(Some(ErrorCode::DatabaseBusy)))] {
        let read = "BEGIN CONCURRENT; SELECT sum(shop) FROM sale WHERE rowid BETWEEN 4010 AND 9000";
        first
            .execute_batch(&format!("{read}; UPDATE sale SET shop = 1 WHERE rowid = 39000"))
            .unwrap();
        assert_eq!(second.execute("UPDATE sale SET shop = -1 WHERE rowid = ?", [changed]), Ok(1));
        assert_eq!(first.execute_batch("COMMIT").map_err(|it| it.sqlite_error_code()), expected);
    }
}

#[test]
fn a_deleted_value_leaves_its_chunk_under_secure_delete() {
    let (connection, path, _folder) = on_disk(
        "PRAGMA cache_size = -1024; CREATE TABLE t (s);
         INSERT INTO t SELECT iif(value IN (100, 9000), 'SECRET' || value, value % 3) FROM generate_series(1, 17000);
         PRAGMA adaptive = OFF; UPDATE t SET s = 0 WHERE rowid = 9001; PRAGMA wal_checkpoint",
    );
    let has_secret = || std::fs::read(&path).unwrap().windows(6).any(|it| it == b"SECRET");
    assert!(has_secret() && in_columns(&connection, "t") > 16_000);
    let erase = "PRAGMA secure_delete = ON; DELETE FROM t WHERE rowid IN (100, 9000); PRAGMA wal_checkpoint";
    connection.execute_batch(erase).unwrap();
    assert!(!has_secret());
}

#[test]
fn a_damaged_chunk_fails_only_the_queries_that_read_it() {
    const CHUNK_LEAF: u8 = 8;
    let (ours, sqlite, path, _folder) = twins();
    ours.close().unwrap();
    let mut bytes = std::fs::read(&path).unwrap();
    let last = bytes.chunks(4096).rposition(|page| page[20] == CHUNK_LEAF && page[5..8] == [0; 3]);
    bytes[last.unwrap() * 4096 + 2000] ^= 1;
    std::fs::write(&path, bytes).unwrap();
    let ours = Connection::open(&path).unwrap();
    let error = ours.execute_batch("CREATE TEMP TABLE copy AS SELECT * FROM sale").unwrap_err();
    assert_eq!(error.sqlite_error_code(), Some(ErrorCode::DatabaseCorrupt));
    assert!(one::<String>(&ours, "PRAGMA integrity_check(1)").contains("fails its checksum"));
    assert!(rows!(ours, "SELECT day FROM sale") == rows!(sqlite, "SELECT day FROM sale"));
}

#[test]
fn a_table_gets_back_the_columns_that_a_scattered_change_has_undone() {
    let (connection, _, _folder) = on_disk(
        "PRAGMA cache_size = -1000;
         CREATE TABLE visit AS SELECT value AS at, value % 7 AS page, 0 AS spare FROM generate_series(1, 24576)",
    );
    let in_columns = |sql: &str| {
        connection.execute_batch(sql).unwrap();
        connection.query_row("PRAGMA table_layout(visit)", [], |row| row.get::<_, i64>(3)).unwrap()
    };
    let change = "UPDATE visit SET page = page + 1 WHERE at % 50 = 0";
    assert_eq!(in_columns(change), 0);
    assert_eq!(in_columns("VACUUM"), 24576);
    assert_eq!(in_columns("ALTER TABLE visit DROP COLUMN spare"), 24576);
    assert_eq!(in_columns(&format!("PRAGMA table_layout = 'visit = COLUMNS'; {change}")), 24576);
    assert_eq!(one::<i64>(&connection, "SELECT sum(page - at % 7) FROM visit"), 2 * 491);
}

#[test]
fn compaction_ends_where_all_chunks_lie_in_one_large_leaf() {
    let (connection, path, _folder) = on_disk(
        "PRAGMA cache_size = 100;
         CREATE TABLE noise (a); INSERT INTO noise SELECT randomblob(200) FROM generate_series(1, 20000)",
    );
    connection.execute_batch("VACUUM").unwrap();
    connection.close().unwrap();
    let connection = Connection::open(path).unwrap();
    assert_eq!(in_columns(&connection, "noise"), 20000);
    assert_eq!(one::<String>(&connection, "PRAGMA integrity_check"), "ok");
}
