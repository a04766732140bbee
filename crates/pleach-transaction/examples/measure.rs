//! Times the tree layer alone, on a table of two million rows with five indexes and a 64 MiB cache.
//!
//! `cargo run --release -p pleach-transaction --example measure [PART]...` runs the named parts after the
//! load, or all of them: `lookup`, `scan`, `commit`, `batch`.

use std::hint::black_box;
use std::time::{Duration, Instant};

use fastrand::Rng;
use pleach_transaction::{Options, Store};
use pleach_tree::{Change, Cursor, Durability, Intent, Result, Stored, TreeId};

const ROWS: u64 = 2_000_000;
const ROWS_PER_TRANSACTION: u64 = 100_000;
const TABLE: TreeId = TreeId(1);
const INDEXES: [TreeId; 5] = [TreeId(2), TreeId(3), TreeId(4), TreeId(5), TreeId(6)];

fn timed(name: &str, count: u64, work: impl FnOnce() -> Result<()>) -> Result<()> {
    let start = Instant::now();
    work()?;
    let elapsed = start.elapsed();
    println!(
        "{name:<44} {elapsed:>9.1?} {:>10.1} ns each",
        elapsed.as_nanos() as f64 / count as f64
    );
    Ok(())
}

/// The entry of `row` in an index, after it has been updated `version` times.
fn index_key(index: usize, row: u64, version: u64, key: &mut Vec<u8>) {
    let mut random = Rng::with_seed((row * 8 + index as u64) ^ version << 40);
    let mut integer = |value: u64, bytes: usize| {
        key.push(0x20 + bytes as u8);
        key.extend_from_slice(&value.to_be_bytes()[8 - bytes..]);
    };
    match index {
        0 | 1 => integer(random.u64(..50), 1),
        2 => integer(random.u64(..1_000_000), 3),
        3 => [1000, 1_000_000_000].into_iter().for_each(|bound| integer(random.u64(..bound), 4)),
        _ => key.extend((0..12).map(|_| random.u8(b'a'..=b'z'))),
    }
    key.push(0x23);
    key.extend_from_slice(&row.to_be_bytes()[5..]);
}

fn load(store: &Store) -> Result<()> {
    let mut key = Vec::new();
    for start in (0..ROWS).step_by(ROWS_PER_TRANSACTION as usize) {
        let mut transaction = store.begin_write(Duration::ZERO)?;
        while start == 0 && transaction.create_tree()? < INDEXES[4] {}
        for row in start..start + ROWS_PER_TRANSACTION {
            let statement = transaction.savepoint();
            transaction.insert(TABLE, &row.to_be_bytes(), &[row as u8; 90])?;
            for (index, &tree) in INDEXES.iter().enumerate() {
                key.clear();
                index_key(index, row, 0, &mut key);
                transaction.defer_put(tree, &key, &[])?;
            }
            transaction.release(statement);
        }
        transaction.commit(Durability::Normal)?;
    }
    Ok(())
}

fn look_up(store: &Store, rows: u64, count: u64) -> Result<()> {
    let (mut random, mut cursor) = (Rng::with_seed(1), Cursor::default());
    for _ in 0..count {
        store.maintain(Intent::Read);
        cursor.attach(store.snapshot()?.tree(TABLE)?);
        assert!(cursor.find(&random.u64(..rows).to_be_bytes())?);
        black_box(cursor.value()?[0]);
        cursor.detach();
    }
    Ok(())
}

fn probe_index(store: &Store, rows: u64, count: u64) -> Result<()> {
    let (mut random, mut cursor, mut key) = (Rng::with_seed(1), Cursor::default(), Vec::new());
    for _ in 0..count {
        key.clear();
        index_key(2, random.u64(..rows), 0, &mut key);
        store.maintain(Intent::Read);
        cursor.attach(store.snapshot()?.tree(INDEXES[2])?);
        assert!(cursor.seek(&key[..4])?);
        cursor.detach();
    }
    Ok(())
}

fn scan(store: &Store, tree: TreeId) -> Result<()> {
    let (mut cursor, mut key) = (store.snapshot()?.tree(tree)?.cursor(), Vec::new());
    cursor.expect_scan(None)?;
    let mut more = cursor.first()?;
    while more {
        let leaf = cursor.leaf();
        for slot in 0..leaf.len() {
            if tree != TABLE {
                key.clear();
                leaf.append_key(slot, &mut key);
                black_box(&key);
            } else if let Stored::Inline(value) = leaf.value(slot) {
                black_box((leaf.integer_key(slot), value[0]));
            }
        }
        more = cursor.next_leaf()?;
    }
    Ok(())
}

/// Commits that each change one of the first `rows` and its entry in one index.
fn commit_singly(store: &Store, rows: u64, count: u64, durability: Durability) -> Result<()> {
    let (mut random, mut key) = (Rng::with_seed(2), Vec::new());
    for version in 0..count {
        store.maintain(Intent::Write);
        let (row, mut transaction) = (random.u64(..rows), store.begin_write(Duration::ZERO)?);
        let statement = transaction.savepoint();
        transaction.put(TABLE, &row.to_be_bytes(), &[version as u8; 90])?;
        key.clear();
        index_key(2, row, 0, &mut key);
        transaction.defer_delete(INDEXES[2], &key)?;
        key.clear();
        index_key(2, row, 1, &mut key);
        transaction.defer_put(INDEXES[2], &key, &[])?;
        transaction.release(statement);
        transaction.commit(durability)?;
    }
    Ok(())
}

/// Deletes every fifth row from the table and its indexes.
fn delete_batch(store: &Store) -> Result<()> {
    let (mut transaction, mut key) = (store.begin_write(Duration::ZERO)?, Vec::new());
    let rows: Vec<_> = (0..ROWS).step_by(5).map(u64::to_be_bytes).collect();
    transaction.apply(
        TABLE,
        &mut rows.iter().map(|key| Change::Delete { key }).collect::<Vec<_>>().iter(),
    )?;
    for (index, &tree) in INDEXES.iter().enumerate() {
        for row in (0..ROWS).step_by(5) {
            key.clear();
            index_key(index, row, 0, &mut key);
            transaction.defer_delete(tree, &key)?;
        }
    }
    transaction.commit(Durability::Normal).map(drop)
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let parts: Vec<_> = std::env::args().skip(1).collect();
    let wants = |part: &str| parts.is_empty() || parts.iter().any(|named| named == part);
    let directory = tempfile::tempdir()?;
    let path = directory.path().join("measure.db");
    let megabytes = || std::fs::metadata(&path).map(|file| file.len() / 1_000_000);

    let store = Store::open(&path, Options::default())?;
    timed("load", ROWS, || load(&store))?;
    let (peak, counters) = (megabytes()?, store.io_counters());
    timed("close", 1, || store.close())?;
    println!("{peak} MB before closing, {} MB after; {counters:?}", megabytes()?);

    let store = &Store::open(&path, Options::default())?;
    if wants("lookup") {
        for (name, rows) in [("lookup, 20 MB cached", ROWS / 10), ("lookup, whole table", ROWS)] {
            look_up(store, rows, 100_000)?;
            timed(name, 1_000_000, || look_up(store, rows, 1_000_000))?;
        }
        probe_index(store, ROWS, 200_000)?;
        timed("index seek, cached", 1_000_000, || probe_index(store, ROWS, 1_000_000))?;
    }
    if wants("scan") {
        timed("scan the table", 5 * ROWS, || (0..5).try_for_each(|_| scan(store, TABLE)))?;
        timed("scan an index", 5 * ROWS, || (0..5).try_for_each(|_| scan(store, INDEXES[2])))?;
    }
    if wants("commit") {
        timed("commit, 1000 hot rows", 100_000, || {
            commit_singly(store, 1000, 100_000, Durability::Normal)
        })?;
        timed("commit, whole table", 100_000, || {
            commit_singly(store, ROWS, 100_000, Durability::Normal)
        })?;
        timed("commit, synced", 2000, || commit_singly(store, ROWS, 2000, Durability::Full))?;
    }
    if wants("batch") {
        timed("delete a fifth", ROWS / 5, || delete_batch(store))?;
    }
    Ok(())
}
