//! Stores to test on, and ways to look at them.

use std::ops::Range;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use pleach_transaction::{Options, Store, Transaction, WriteSettings};
use pleach_tree::{
    Access, Durability, FileSystem, Intent, MemoryFileSystem, Result, Snapshot, Tree, TreeId,
};

pub const PATH: &str = "test.db";
pub const LOG_PATH: &str = "test.db-pleach-log";
pub const TREE: TreeId = TreeId::CATALOG;

pub type Entries = Vec<(Vec<u8>, Vec<u8>)>;

pub fn try_open(files: &MemoryFileSystem, options: Options) -> Result<Store> {
    Store::open_with(Arc::new(files.clone()), PATH, options)
}

pub fn open(files: &MemoryFileSystem) -> Store {
    try_open(files, Options::default()).unwrap()
}

pub fn with_cache(cache_bytes: usize) -> Options {
    Options { cache_bytes, ..Options::default() }
}

pub fn with_threads(threads: usize) -> WriteSettings {
    WriteSettings { threads, ..WriteSettings::default() }
}

pub fn begin(store: &Store) -> Transaction {
    store.maintain(Intent::Write);
    store.begin_write(Duration::ZERO).unwrap()
}

/// A snapshot, after the step of maintenance that a session would make.
pub fn snapshot(store: &Store) -> Snapshot {
    store.maintain(Intent::Read);
    store.snapshot().unwrap()
}

pub fn tree_of(store: &Store) -> Tree {
    snapshot(store).tree(TREE).unwrap()
}

pub fn key(number: u64) -> [u8; 8] {
    number.to_be_bytes()
}

pub fn value(number: u64) -> Vec<u8> {
    format!("{number:>100}").into_bytes()
}

pub fn rows(numbers: Range<u64>) -> Entries {
    numbers.map(|number| (key(number).to_vec(), value(number))).collect()
}

pub fn put_rows(transaction: &mut Transaction, tree: TreeId, numbers: Range<u64>) {
    numbers.for_each(|number| transaction.put(tree, &key(number), &value(number)).unwrap());
}

pub fn commit_rows(store: &Store, numbers: Range<u64>) {
    let mut transaction = begin(store);
    put_rows(&mut transaction, TREE, numbers);
    transaction.commit(Durability::Full).unwrap();
}

/// A closed store with these rows.
pub fn closed_with_rows(numbers: Range<u64>) -> MemoryFileSystem {
    let files = MemoryFileSystem::default();
    let store = open(&files);
    commit_rows(&store, numbers);
    store.close().unwrap();
    files
}

pub fn entries(tree: &Tree) -> Result<Entries> {
    let (mut cursor, mut entries) = (tree.cursor(), Vec::new());
    let mut more = cursor.first()?;
    while more {
        entries.push((cursor.key().to_vec(), cursor.value()?.to_vec()));
        more = cursor.next()?;
    }
    Ok(entries)
}

#[track_caller]
pub fn assert_sound(store: &Store) {
    assert_eq!(snapshot(store).verify().unwrap(), Vec::<String>::new());
}

#[track_caller]
pub fn assert_holds(store: &Store, numbers: Range<u64>) {
    assert!(entries(&tree_of(store)).unwrap() == rows(numbers));
    assert_sound(store);
}

pub fn read_file(files: &MemoryFileSystem, path: &str) -> Vec<u8> {
    let file = files.open(Path::new(path), Access::Read).unwrap();
    let mut bytes = vec![0; file.size().unwrap() as usize];
    file.read_at(&mut bytes, 0).unwrap();
    bytes
}

pub fn write_file(files: &MemoryFileSystem, path: &str, bytes: &[u8]) {
    let file = files.open(Path::new(path), Access::Create).unwrap();
    file.truncate(0).unwrap();
    file.write_at(bytes, 0).unwrap();
}

/// A copy of `files` in which the file at `path` has been changed.
pub fn altered(
    files: &MemoryFileSystem,
    path: &str,
    alter: impl FnOnce(&mut Vec<u8>),
) -> MemoryFileSystem {
    let (copy, mut bytes) = (files.duplicate(), read_file(files, path));
    alter(&mut bytes);
    write_file(&copy, path, &bytes);
    copy
}
