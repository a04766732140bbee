//! Long texts and blobs: what is read and written for the columns beside them, and their bytes on disk.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use pleach::blob::Blob;
use pleach::types::FromSql;
use pleach::{Connection, MAIN_DB, simulation};
use pleach_transaction::{Options, Store};
use pleach_tree::{
    Access, Adaptation, Durability, FileSystem, MemoryFileSystem, PAGE_BYTES, SeparateValue,
    TemporaryFileSystem, TreeId,
};

const NAME: &str = "files.db";
const LOG: &str = "files.db-pleach-log";
const FIRST_TABLE: TreeId = TreeId(1);

const BLOB_BYTES: usize = 2_000_000;
const BLOB_PAGES: u64 = (BLOB_BYTES / PAGE_BYTES) as u64;
/// The catalog, the table's leaves, and the branches above the pieces.
const FEW_PAGES: u64 = 12;

const TABLE: &str = "
    CREATE TABLE file (id INTEGER PRIMARY KEY, name TEXT, data BLOB, hits INT, body TEXT)";
const ROWS: &str = "
    INSERT INTO file SELECT value, 'f' || value, zeroblob(2000000), 0, printf('%.2000000c', 'x')
    FROM generate_series(1, 20)";

fn open(files: &MemoryFileSystem) -> (Store, Connection) {
    let options = Options { adaptation: Adaptation::Off, ..Options::default() };
    let store = simulation::open(Arc::new(files.clone()), NAME, options).unwrap();
    (store.clone(), simulation::connect(store, Arc::new(TemporaryFileSystem::default())))
}

/// The files that `scripts` leave, with nothing in the log.
fn made_by(scripts: &[&str]) -> MemoryFileSystem {
    let files = MemoryFileSystem::default();
    let (_store, connection) = open(&files);
    scripts.iter().for_each(|script| connection.execute_batch(script).unwrap());
    connection.close().unwrap();
    files
}

fn contents(files: &MemoryFileSystem, name: &str) -> Vec<u8> {
    let file = files.open(Path::new(name), Access::Read).unwrap();
    let mut bytes = vec![0; file.size().unwrap() as usize];
    file.read_at(&mut bytes, 0).unwrap();
    bytes
}

/// The format version and the feature flags in the first superblock.
fn format(files: &MemoryFileSystem) -> (u8, u8) {
    let bytes = contents(files, NAME);
    (bytes[16], bytes[20])
}

#[track_caller]
fn one<T: FromSql>(connection: &Connection, sql: &str) -> T {
    connection.query_one(sql, [], |row| row.get(0)).unwrap()
}

/// The answer to `sql` with an empty cache, and the pages that were read for it.
#[track_caller]
fn cold(files: &MemoryFileSystem, sql: &str) -> (i64, u64) {
    let (store, connection) = open(files);
    (one(&connection, sql), store.io_counters().pages_read)
}

const WITHOUT_BODIES: [(&str, i64); 9] = [
    ("SELECT id FROM file WHERE name = 'f7'", 7),
    ("SELECT sum(hits + 1) FROM file", 20),
    ("SELECT count(hex(data)) FROM file WHERE hits > 0", 0),
    ("SELECT sum(length(data)) FROM file", 40_000_000),
    ("SELECT max(octet_length(body)) FROM file WHERE id < 9", 2_000_000),
    ("SELECT count(*) FROM file WHERE typeof(data) = 'blob' AND body IS NOT NULL", 20),
    ("SELECT count(data) FROM file", 20),
    ("SELECT length(data) FROM (SELECT * FROM file) ORDER BY name DESC LIMIT 1", 2_000_000),
    ("SELECT sum(length(b.data)) FROM file a LEFT JOIN file b ON b.id = a.id + 19", 2_000_000),
];

#[test]
fn a_query_reads_only_the_long_values_that_it_needs() {
    let files = made_by(&[TABLE, ROWS]);
    for (sql, expected) in WITHOUT_BODIES {
        let (answer, pages) = cold(&files, sql);
        assert!(answer == expected && pages <= FEW_PAGES, "{sql}: {answer}, from {pages} pages");
    }
    let (answer, pages) = cold(&files, "SELECT length(hex(data)) FROM file WHERE name = 'f7'");
    assert_eq!(answer, 2 * BLOB_BYTES as i64);
    assert!((BLOB_PAGES..BLOB_PAGES * 5 / 4).contains(&pages), "{pages}");
}

#[test]
fn an_update_neither_reads_nor_writes_the_long_values_that_it_leaves() {
    let beside = "
        CREATE INDEX by_hits ON file (hits);
        CREATE TABLE seen (name);
        CREATE TRIGGER noted AFTER UPDATE ON file BEGIN INSERT INTO seen VALUES (old.name); END;
        ALTER TABLE file ADD COLUMN start AS (substr(body, 1, 3))";
    for files in [made_by(&[TABLE, ROWS]), made_by(&[TABLE, ROWS, beside])] {
        for sql in [
            "UPDATE file SET hits = hits + 1 WHERE id = 7",
            "UPDATE file SET hits = hits + 1",
            "UPDATE file SET id = id + 100 WHERE id < 19",
            "INSERT INTO file (id) VALUES (7) ON CONFLICT DO UPDATE SET hits = hits + 1",
        ] {
            let files = files.duplicate();
            let (store, connection) = open(&files);
            connection.execute_batch(sql).unwrap();
            assert!(
                contents(&files, LOG).iter().filter(|&&it| it != 0).count() < PAGE_BYTES,
                "{sql}"
            );
            connection.execute_batch("PRAGMA wal_checkpoint").unwrap();
            let counted = store.io_counters();
            assert!(
                counted.pages_read.max(counted.pages_written) <= FEW_PAGES,
                "{sql}: {counted:?}"
            );
            assert_eq!(one::<i64>(&connection, "SELECT sum(length(body)) FROM file"), 40_000_000);
        }
    }
}

#[test]
fn a_long_value_is_removed_without_being_read() {
    let files = made_by(&[TABLE, ROWS]);
    for sql in [
        "DELETE FROM file WHERE id = 7",
        "DELETE FROM file WHERE id > 2 RETURNING name",
        "UPDATE file SET data = NULL WHERE id = 7",
        "REPLACE INTO file (id) VALUES (7)",
    ] {
        let (store, connection) = open(&files.duplicate());
        let before =
            store.snapshot().unwrap().tree(FIRST_TABLE).unwrap().separate_pieces().unwrap();
        connection.execute_batch(sql).unwrap();
        let pages = store.io_counters().pages_read;
        assert!(pages < BLOB_PAGES / 4, "{sql} read {pages} pages");
        let after = store.snapshot().unwrap().tree(FIRST_TABLE).unwrap().separate_pieces().unwrap();
        assert!(after < before, "{sql}");
        assert_eq!(one::<String>(&connection, "PRAGMA integrity_check"), "ok");
    }
}

fn rowid_key(rowid: u64) -> [u8; 8] {
    (rowid | 1 << 63).to_be_bytes()
}

/// The rows of [`ROWS`] as format 1 has them, with their long values inside.
fn of_format_1() -> MemoryFileSystem {
    let files = made_by(&[TABLE]);
    let (store, _connection) = open(&files);
    let mut transaction = store.begin_write(Duration::ZERO).unwrap();
    for id in 1..=20 {
        let name = format!("f{id}").into_bytes();
        let fields = [vec![], name, vec![0; BLOB_BYTES], vec![], vec![b'x'; BLOB_BYTES]];
        let (mut record, mut end) = (vec![5 << 2 | 2], 0);
        for field in &fields {
            end += field.len() as u32;
            record.extend(end.to_le_bytes());
        }
        record.extend([0b00_11_10_01, 0b10]);
        record.extend(fields.concat());
        transaction.put(FIRST_TABLE, &rowid_key(id), &record).unwrap();
    }
    transaction.commit(Durability::Full).unwrap();
    files
}

#[test]
fn of_a_row_of_format_1_only_the_pieces_with_wanted_columns_are_read() {
    const PAGES_FOR_A_ROW: u64 = 40;
    let files = of_format_1();
    for (sql, expected) in WITHOUT_BODIES {
        let (answer, pages) = cold(&files, sql);
        assert!(
            answer == expected && pages <= 20 * PAGES_FOR_A_ROW,
            "{sql}: {answer}, from {pages} pages"
        );
    }
    assert_eq!(
        cold(&files, "SELECT instr(body, 'x') + length(body) FROM file WHERE id = 2").0,
        2_000_001
    );
    assert_eq!(format(&files), (1, 0));
}

#[test]
fn a_row_of_format_1_gives_up_its_long_values_when_it_is_updated() {
    let files = of_format_1();
    let (_store, connection) = open(&files);
    connection.execute_batch("DELETE FROM file WHERE id > 18; VACUUM").unwrap();
    assert_eq!(format(&files), (1, 0));
    connection
        .execute_batch(
            "UPDATE file SET hits = 1 WHERE id = 1; UPDATE file SET hits = 2 WHERE id > 1",
        )
        .unwrap();
    assert_eq!(format(&files), (2, 1));
    let whole = "SELECT count(*) FROM file WHERE data = zeroblob(2000000) AND body = printf('%.2000000c', 'x')";
    assert_eq!(one::<i64>(&connection, whole), 18);
    assert_eq!(one::<String>(&connection, "PRAGMA integrity_check"), "ok");
}

#[test]
fn a_file_gets_its_flag_with_the_first_commit_that_needs_it() {
    let long = "INSERT INTO file (data) VALUES (zeroblob(4096))";
    let files = made_by(&[
        TABLE,
        "INSERT INTO file (data, body) VALUES (zeroblob(4095), printf('%.4095c', 'x'))",
        &format!("BEGIN; {long}; ROLLBACK"),
        &format!("BEGIN; SAVEPOINT s; {long}; ROLLBACK TO s; DELETE FROM file; COMMIT"),
        &format!(
            "BEGIN CONCURRENT; SAVEPOINT s; {long}; ROLLBACK TO s; INSERT INTO file (id) VALUES (1); COMMIT"
        ),
        "INSERT OR IGNORE INTO file (id, data) VALUES (1, zeroblob(5000))",
        "CREATE TEMP TABLE other AS SELECT zeroblob(5000)",
    ]);
    assert_eq!(format(&files), (1, 0));
    for sql in [long.to_owned(), format!("BEGIN CONCURRENT; {long}; COMMIT")] {
        let files = files.duplicate();
        let (_store, connection) = open(&files);
        connection.execute_batch(&sql).unwrap();
        assert_eq!(format(&files), (2, 1), "the flag must not wait in the log");
    }
}

#[test]
fn a_reference_and_its_log_operations_have_the_documented_bytes() {
    let files = made_by(&["CREATE TABLE t (a, b); INSERT INTO t VALUES (7, zeroblob(20000))"]);
    let (store, connection) = open(&files);
    let name = |serial: u8| [1, 0, 0, 0, 0, 0, 0, serial, 0, 0, 0, 0, 0, 0, 0, 0];
    let (tree, mut bytes) = (store.snapshot().unwrap().tree(FIRST_TABLE).unwrap(), Vec::new());
    tree.get(&rowid_key(1), &mut bytes).unwrap();
    let header = [0x0b, 1, 0, 0, 0, 22, 0, 0, 0, 0x04];
    assert_eq!(bytes, [&header[..], &[7], &[3, 0x20, 0x4e, 0, 0], &name(0)].concat());
    let value = SeparateValue { name: name(0), first: 0, length: 20_000 };
    assert_eq!(pleach_tree::Pieced::key(&value, 1)[..], [&name(0)[..], &[0, 0, 0, 1]].concat());
    assert_eq!(tree.separate_pieces().unwrap(), 2);

    connection.execute_batch("UPDATE t SET b = printf('%.4096c', 'y')").unwrap();
    let put = [&[8, 1, 16][..], &name(1), &[0, 0x80, 0x20], &[b'y'; 4096]].concat();
    let remove = [&[9, 1, 16][..], &name(0), &[0xa0, 0x9c, 0x01]].concat();
    let log = contents(&files, LOG);
    assert!(
        [put, remove]
            .iter()
            .all(|operation| log.windows(operation.len()).any(|it| it == operation))
    );
}

#[test]
fn integrity_check_finds_a_value_that_no_row_refers_to() {
    let (store, connection) = open(&made_by(&[TABLE]));
    let mut transaction = store.begin_write(Duration::ZERO).unwrap();
    transaction.store_separate(FIRST_TABLE, &[1; 5000]).unwrap();
    transaction.commit(Durability::Full).unwrap();
    let report: String = one(&connection, "PRAGMA integrity_check");
    assert_eq!(report, "wrong # of pieces of long values in table file");
}

#[test]
fn concurrent_transactions_keep_their_long_values_apart_and_notice_each_others() {
    let files = made_by(&[TABLE, "INSERT INTO file (id, body) VALUES (1, printf('%.5000c', 'a'))"]);
    let ((store, first), temporary) = (open(&files), Arc::new(TemporaryFileSystem::default()));
    let second = simulation::connect(store, temporary);
    let insert = |id: u8| {
        format!(
            "BEGIN CONCURRENT; INSERT INTO file (id, body) VALUES ({id}, printf('%.5000c', '{id}'))"
        )
    };
    first.execute_batch(&insert(2)).unwrap();
    second.execute_batch(&insert(3)).unwrap();
    [&first, &second].iter().for_each(|it| it.execute_batch("COMMIT").unwrap());
    assert_eq!(
        one::<String>(&first, "SELECT group_concat(substr(body, -2)) FROM file"),
        "aa,22,33"
    );
    for replace in [
        "UPDATE file SET body = printf('%.5000c', 'b') WHERE id = 1",
        "DELETE FROM file; INSERT INTO file (id, body) VALUES (1, printf('%.5000c', 'c'))",
        "DELETE FROM file; INSERT INTO file (id, body) VALUES (1, printf('%.5000c', 'd'))",
    ] {
        let copy = "BEGIN CONCURRENT; INSERT INTO file (id, name) SELECT 9, substr(body, 1, 1) FROM file WHERE id = 1";
        first.execute_batch(copy).unwrap();
        second.execute_batch(replace).unwrap();
        assert!(first.execute_batch("COMMIT").is_err(), "{replace}");
        if !first.is_autocommit() {
            first.execute_batch("ROLLBACK").unwrap();
        }
    }
}

/// The pages that `work` reads with an empty cache, and those that it and the next checkpoint write.
fn pages_for(files: &MemoryFileSystem, work: impl FnOnce(&mut Blob<'_>)) -> (u64, u64) {
    let (store, connection) = open(&files.duplicate());
    let mut blob = connection.blob_open(MAIN_DB, "file", "data", 1, false).unwrap();
    work(&mut blob);
    blob.close().unwrap();
    connection.execute_batch("PRAGMA wal_checkpoint").unwrap();
    (store.io_counters().pages_read, store.io_counters().pages_written)
}

#[test]
fn an_edit_costs_the_same_in_a_value_of_any_length() {
    const MOST_PAGES: u64 = 100;
    for (length, earlier_edits) in
        [(200_000, 0), (2_000_000, 100), (80_000_000, 0), (80_000_000, 3000)]
    {
        let files =
            made_by(&[TABLE, &format!("INSERT INTO file (data) VALUES (zeroblob({length}))")]);
        let (store, connection) = open(&files);
        let mut blob = connection.blob_open(MAIN_DB, "file", "data", 1, false).unwrap();
        (0..earlier_edits)
            .for_each(|it| blob.write_at(b"old", length / earlier_edits * it).unwrap());
        drop(blob);
        drop((store, connection));
        let costs = [
            pages_for(&files, |blob| blob.read_at_exact(&mut [0; 100], length / 3).unwrap()),
            pages_for(&files, |blob| blob.write_at(&[1; 100], length / 3).unwrap()),
            pages_for(&files, |blob| blob.append(&[1; 100]).unwrap()),
            pages_for(&files, |blob| blob.insert_at(&[1; 100], 10).unwrap()),
            pages_for(&files, |blob| blob.remove(length / 2..length / 2 + 100).unwrap()),
        ];
        println!("{length} bytes, after {earlier_edits} edits: {costs:?}");
        assert!(
            costs.iter().all(|&(read, written)| read.max(written) <= MOST_PAGES),
            "{length}: {costs:?}"
        );
    }
}

#[test]
fn a_handle_reads_and_edits_a_row_of_format_1() {
    let (_store, connection) = open(&of_format_1());
    let mut blob = connection.blob_open(MAIN_DB, "file", "body", 3, false).unwrap();
    blob.insert_at(b"new", 1_000_000).unwrap();
    blob.close().unwrap();
    assert_eq!(
        one::<i64>(&connection, "SELECT instr(body, 'new') + length(data) FROM file WHERE id = 3"),
        3_000_001
    );
    assert_eq!(one::<String>(&connection, "PRAGMA integrity_check"), "ok");
}

#[test]
fn an_edited_value_has_the_documented_bytes() {
    let files = made_by(&["CREATE TABLE t (a); INSERT INTO t VALUES (zeroblob(20000))"]);
    let (store, connection) = open(&files);
    connection.blob_open(MAIN_DB, "t", "a", 1, false).unwrap().append(b"x").unwrap();
    let name = |serial: u8| [1, 0, 0, 0, 0, 0, 0, serial, 0, 0, 0, 0, 0, 0, 0, 0];
    let place = |serial, length: u32| [&name(serial)[..], &[0; 4], &length.to_le_bytes()].concat();
    let (tree, mut bytes) = (store.snapshot().unwrap().tree(FIRST_TABLE).unwrap(), Vec::new());
    tree.get(&rowid_key(1), &mut bytes).unwrap();
    assert_eq!(
        bytes,
        [&[0x07, 30, 0, 0, 0, 0x01][..], &[3, 0x21, 0x4e, 0, 0], &place(2, 56), &[1]].concat()
    );
    bytes.clear();
    tree.read_range(&SeparateValue { name: name(2), first: 0, length: 56 }, 0..56, &mut bytes)
        .unwrap();
    let segment =
        |serial, length: u32| [place(serial, length), length.to_le_bytes().to_vec()].concat();
    assert_eq!(bytes, [segment(0, 16_352), segment(1, 3649)].concat());
    let remove = [&[9, 1, 20][..], &name(0), &[0, 0, 0, 1], &[0xc0, 0x1c]].concat();
    assert!(contents(&files, LOG).windows(remove.len()).any(|it| it == remove));
}
