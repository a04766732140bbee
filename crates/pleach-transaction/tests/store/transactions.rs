//! Isolation, the write lock, and what failures do to a transaction.

use std::time::Duration;

use pleach_transaction::{Options, Store, Transaction};
use pleach_tree::{
    Change, ChangeSource, Cursor, Durability, Error, Leaf, MAX_KEY_BYTES, MemoryFileSystem, Result,
    Snapshot, Tree, TreeId,
};

use crate::fixture::*;

/// Gives `remaining` rows, and then fails.
struct FailingSource {
    key: [u8; 8],
    remaining: u64,
}

impl ChangeSource for FailingSource {
    fn next_change(&mut self) -> Result<Option<Change<'_>>> {
        self.remaining =
            self.remaining.checked_sub(1).ok_or_else(|| Error::from_source(std::fmt::Error))?;
        self.key = key(u64::from_be_bytes(self.key) + 1);
        Ok(Some(Change::Put { key: &self.key, value: b"half" }))
    }
}

const _: () = {
    const fn is_shared<T: Send + Sync>() {}
    is_shared::<(Store, Snapshot, Tree, Leaf, Cursor, Transaction, Error)>();
};

#[test]
fn a_snapshot_outlives_commits_and_checkpoints() {
    let store = try_open(&closed_with_rows(0..5000), with_cache(0)).unwrap();
    let old = tree_of(&store);
    for round in 1..5 {
        let mut transaction = begin(&store);
        transaction.clear_tree(TREE).unwrap();
        put_rows(&mut transaction, TREE, round..5000);
        transaction.commit(Durability::Full).unwrap();
    }
    assert!(entries(&old).unwrap() == rows(0..5000));
    assert_holds(&store, 4..5000);
}

#[test]
fn a_second_writer_waits_for_the_first() {
    let store = Store::open_in_memory(Options::default()).unwrap();
    let mut first = begin(&store);
    assert!(matches!(store.begin_write(Duration::from_millis(1)), Err(Error::Busy)));
    std::thread::scope(|scope| {
        scope.spawn(|| assert_eq!(store.begin_write(Duration::MAX).unwrap().meta(0), 7));
        first.set_meta(0, 7);
        first.commit(Durability::Full).unwrap();
    });
}

#[test]
fn readers_on_other_threads_see_only_whole_commits() {
    let store = Store::open_temporary(with_cache(200_000)).unwrap();
    std::thread::scope(|scope| {
        for _ in 0..2 {
            scope.spawn(|| {
                loop {
                    let snapshot = store.snapshot().unwrap();
                    let commits = snapshot.commit_number();
                    assert!(
                        entries(&snapshot.tree(TREE).unwrap()).unwrap() == rows(0..commits * 50)
                    );
                    if commits == 40 {
                        break;
                    }
                    std::thread::yield_now();
                }
            });
        }
        (0..40).for_each(|commit| commit_rows(&store, commit * 25..(commit + 1) * 50));
    });
}

#[test]
fn a_half_applied_batch_is_never_committed() {
    let store = try_open(&closed_with_rows(0..100), with_cache(0)).unwrap();
    let mut transaction = begin(&store);
    let failure = transaction.apply(TREE, &mut FailingSource { key: key(0), remaining: 50_000 });
    assert!(matches!(failure, Err(Error::Source(_))));
    assert!(transaction.tree(TREE).is_err());
    assert!(matches!(transaction.commit(Durability::Full), Err(Error::Source(_))));
    assert_holds(&store, 0..100);
}

#[test]
fn a_rollback_to_a_savepoint_mends_a_failed_batch() {
    let store = try_open(&closed_with_rows(0..100), with_cache(0)).unwrap();
    let mut transaction = begin(&store);
    put_rows(&mut transaction, TREE, 100..200);
    let before = transaction.savepoint();
    assert!(
        transaction.apply(TREE, &mut FailingSource { key: key(0), remaining: 50_000 }).is_err()
    );
    let after = transaction.savepoint();
    assert!(transaction.rollback_to(&after).is_err());
    transaction.rollback_to(&before).unwrap();
    assert!(matches!(transaction.rollback_to(&after), Err(Error::NoSuchSavepoint)));
    transaction.commit(Durability::Full).unwrap();
    assert_holds(&store, 0..200);
}

#[test]
fn bad_arguments_are_refused_by_name() {
    let store = Store::open_in_memory(Options::default()).unwrap();
    let mut transaction = begin(&store);
    assert!(matches!(transaction.put(TreeId(9), b"", b""), Err(Error::NoSuchTree(9))));
    assert!(matches!(
        transaction.put(TREE, &vec![0; MAX_KEY_BYTES + 1], b""),
        Err(Error::KeyTooLong { .. })
    ));
    assert!(transaction.insert(TREE, &vec![0; MAX_KEY_BYTES], b"").unwrap());
    let unsorted = [Change::Delete { key: b"b" }, Change::Delete { key: b"a" }];
    assert!(matches!(transaction.apply(TREE, &mut unsorted.iter()), Err(Error::Unsorted)));
}

#[test]
fn a_transaction_far_larger_than_the_cache_stays_within_it() {
    let files = MemoryFileSystem::default();
    let store = try_open(&files, with_cache(256 * 1024)).unwrap();
    let mut transaction = begin(&store);
    for start in (0..50_000).step_by(100) {
        put_rows(&mut transaction, TREE, start..start + 100);
        assert!(store.cache_bytes_used() <= 256 * 1024);
    }
    transaction.commit(Durability::Full).unwrap();
    assert_holds(&open(&files.duplicate()), 0..50_000);
}

#[test]
fn a_value_of_many_megabytes_comes_back_whole() {
    let files = MemoryFileSystem::default();
    let store = try_open(&files, with_cache(1 << 20)).unwrap();
    let (long, mut found): (Vec<u8>, _) =
        ((0..2_000_000u32).flat_map(u32::to_le_bytes).collect(), Vec::new());
    let mut transaction = begin(&store);
    transaction.put(TREE, b"long", &long).unwrap();
    transaction.commit(Durability::Full).unwrap();
    store.close().unwrap();
    assert!(tree_of(&open(&files)).get(b"long", &mut found).unwrap() && found == long);
    assert!(read_file(&files, PATH).len() < long.len() / 100 * 105);
}

#[test]
fn two_paths_to_one_file_give_one_store() {
    let directory = tempfile::tempdir().unwrap();
    let first = Store::open(directory.path().join(PATH), Options::default()).unwrap();
    let reading = Options { read_only: true, ..Options::default() };
    let second = Store::open(directory.path().join(".").join(PATH), reading).unwrap();
    commit_rows(&first, 0..10);
    first.close().unwrap();
    assert_holds(&second, 0..10);
    assert!(matches!(second.begin_write(Duration::ZERO), Err(Error::ReadOnly)));
    second.close().unwrap();
    assert_eq!(std::fs::read_dir(directory.path()).unwrap().count(), 1);
}
