//! What cursors read from the file, and what they leave in the cache.

use pleach_transaction::Store;
use pleach_tree::{Cursor, Durability, MAX_LEAF_PAGES, MemoryFileSystem};

use crate::fixture::*;

const ROWS: u64 = 40_000;

fn reads_during(store: &Store, work: impl FnOnce()) -> (u64, u64) {
    let before = store.io_counters();
    work();
    let after = store.io_counters();
    (after.reads - before.reads, after.pages_read - before.pages_read)
}

fn scan(cursor: &mut Cursor, from: u64, to: u64) {
    cursor.expect_scan(Some(&key(to))).unwrap();
    assert!(cursor.seek(&key(from)).unwrap());
    while cursor.leaf().lower_bound(&key(to)) == cursor.leaf().len() && cursor.next_leaf().unwrap()
    {
    }
}

#[test]
fn a_detached_cursor_finds_nothing() {
    let mut cursor = Cursor::default();
    assert!(!cursor.first().unwrap() && !cursor.seek(b"a").unwrap() && !cursor.next().unwrap());
    assert!(
        cursor.key().is_empty() && cursor.value().unwrap().is_empty() && cursor.leaf().is_empty()
    );
}

#[test]
fn a_scan_merges_adjacent_leaves_and_stops_reading_at_its_end() {
    let store = open(&closed_with_rows(0..ROWS));
    let tree = tree_of(&store);
    let (reads, pages) = reads_during(&store, || scan(&mut tree.cursor(), ROWS / 4, ROWS / 2));
    let expected = tree.shape().pages / 4;
    assert!((expected..expected + 10).contains(&pages), "{pages} pages for {expected}");
    assert!(reads < pages / 16, "{reads} reads for {pages} pages");
}

#[test]
fn sorted_probes_read_each_leaf_once_in_few_requests() {
    let store = try_open(&closed_with_rows(0..ROWS), with_cache(100_000)).unwrap();
    let (tree, keys) = (tree_of(&store), (0..ROWS).step_by(9).map(key).collect::<Vec<_>>());
    let (reads, pages) = reads_during(&store, || {
        let mut cursor = tree.cursor();
        cursor.prefetch(keys.iter().map(|key| &key[..])).unwrap();
        assert!(keys.iter().all(|key| cursor.find(key).unwrap()));
    });
    assert!(
        pages < tree.shape().pages + 20 && reads < pages / 16,
        "{reads} reads for {pages} pages"
    );
}

#[test]
fn a_large_scan_does_not_flush_the_cache_whole_or_in_parts() {
    let store = try_open(&closed_with_rows(0..ROWS), with_cache(1 << 20)).unwrap();
    let tree = tree_of(&store);
    let look_up =
        || (0..4000).for_each(|number| assert!(tree.cursor().find(&key(number)).unwrap()));
    look_up();
    scan(&mut tree.cursor(), 0, ROWS);
    assert_eq!(reads_during(&store, look_up).0, 0);

    let mut cursor = tree.cursor();
    cursor.part_of(tree.shape().pages);
    (0..ROWS).step_by(2000).for_each(|from| scan(&mut cursor, from, from + 2000));
    assert_eq!(reads_during(&store, look_up).0, 0);
    assert!(store.cache_bytes_used() <= 1 << 20);
}

#[test]
fn leaves_of_256_kib_take_inserts_and_deletes_anywhere() {
    let files = MemoryFileSystem::default();
    let store = open(&files);
    commit_rows(&store, 0..8000);
    let mut transaction = begin(&store);
    transaction.rebuild(TREE, 0..u64::MAX, MAX_LEAF_PAGES).unwrap();
    assert_eq!(transaction.tree(TREE).unwrap().shape().leaves, 4);
    (0..8000)
        .step_by(7)
        .for_each(|number| assert!(transaction.delete(TREE, &key(number)).unwrap()));
    put_rows(&mut transaction, TREE, 0..8000);
    transaction.commit(Durability::Full).unwrap();
    store.close().unwrap();
    assert_holds(&open(&files), 0..8000);
}

#[test]
fn warmed_keys_are_found_as_usual_and_no_leaf_is_read_for_them() {
    let (store, mut random) = (open(&closed_with_rows(0..20_000)), fastrand::Rng::with_seed(1));
    commit_rows(&store, 5000..5100);
    let mut cursor = tree_of(&store).cursor();
    assert!(cursor.first().unwrap());
    for _ in 0..300 {
        let numbers: Vec<u64> = (0..random.usize(..20)).map(|_| random.u64(..21_000)).collect();
        let (keys, reads): (Vec<_>, _) =
            (numbers.iter().copied().map(key).collect(), store.io_counters().reads);
        cursor.warm(&keys.iter().map(|key| &key[..]).collect::<Vec<_>>());
        assert_eq!(store.io_counters().reads, reads);
        for &number in numbers.iter().filter(|_| random.u8(..8) > 0) {
            assert_eq!(cursor.find(&key(number)).unwrap(), number < 20_000);
            assert!(number >= 20_000 || cursor.value().unwrap() == value(number));
        }
    }
}
