//! How much room trees take, and how it comes back.

use pleach_transaction::Store;
use pleach_tree::{Change, Durability, MemoryFileSystem, PAGE_BYTES};

use crate::fixture::*;

fn leaf_bytes_per_entry(store: &Store) -> f64 {
    let shape = tree_of(store).shape();
    (shape.pages as usize * PAGE_BYTES) as f64 / shape.entries as f64
}

#[test]
fn appended_rows_fill_their_leaves_and_store_no_keys() {
    let store = open(&closed_with_rows(0..20_000));
    assert!(leaf_bytes_per_entry(&store) < 106.0, "{}", leaf_bytes_per_entry(&store));
}

#[test]
fn batches_of_random_keys_keep_leaves_full() {
    let (store, mut random) = (open(&MemoryFileSystem::default()), fastrand::Rng::with_seed(1));
    for _ in 0..20 {
        let mut transaction = begin(&store);
        (0..5000)
            .for_each(|_| transaction.defer_put(TREE, &key(random.u64(..1 << 48)), b"").unwrap());
        transaction.commit(Durability::Off).unwrap();
    }
    assert!(leaf_bytes_per_entry(&store) < 10.0, "{}", leaf_bytes_per_entry(&store));
}

#[test]
fn deleting_from_dense_leaves_never_grows_them() {
    let store = open(&closed_with_rows(0..20_000));
    let (before, mut transaction) = (tree_of(&store).shape(), begin(&store));
    (0..20_000)
        .step_by(30)
        .for_each(|number| assert!(transaction.delete(TREE, &key(number)).unwrap()));
    assert!(transaction.tree(TREE).unwrap().shape().pages <= before.pages);
}

#[test]
fn deletes_merge_leaves_and_lower_the_tree() {
    let store = open(&closed_with_rows(0..20_000));
    let mut transaction = begin(&store);
    for number in (0..20_000).filter(|number| number % 100 > 0) {
        transaction.delete(TREE, &key(number)).unwrap();
    }
    let tree = transaction.tree(TREE).unwrap();
    assert!(tree.shape().leaves <= 16 && tree.height() == 1, "{tree:?}");
}

#[test]
fn rewriting_the_same_rows_reuses_space() {
    let files = closed_with_rows(0..10_000);
    let (loaded, store) = (read_file(&files, PATH).len(), try_open(&files, with_cache(0)).unwrap());
    (0..8).for_each(|_| commit_rows(&store, 0..10_000));
    assert!(read_file(&files, PATH).len() < loaded * 22 / 10);
}

#[test]
fn closing_compacts_a_file_that_is_mostly_free() {
    let files = closed_with_rows(0..40_000);
    let (loaded, store) = (read_file(&files, PATH).len(), try_open(&files, with_cache(0)).unwrap());
    let keys: Vec<_> = (0..30_000).map(key).collect();
    let deletes: Vec<_> = keys.iter().map(|key| Change::Delete { key }).collect();
    let mut transaction = begin(&store);
    transaction.apply(TREE, &mut deletes.iter()).unwrap();
    transaction.commit(Durability::Full).unwrap();
    store.close().unwrap();
    assert!(read_file(&files, PATH).len() < loaded * 28 / 100);
    let store = open(&files);
    assert_holds(&store, 30_000..40_000);
    assert_eq!(store.pages().unwrap().total as usize * PAGE_BYTES, read_file(&files, PATH).len());
}

#[test]
fn dropping_a_tree_reads_none_of_its_leaves() {
    let files = MemoryFileSystem::default();
    let store = try_open(&files, with_cache(0)).unwrap();
    let mut transaction = begin(&store);
    let tree = transaction.create_tree().unwrap();
    put_rows(&mut transaction, tree, 0..20_000);
    (0..50).for_each(|number| transaction.put(tree, &key(number), &[0; 50_000]).unwrap());
    transaction.commit(Durability::Full).unwrap();
    let (before, mut transaction) = (store.io_counters(), begin(&store));
    transaction.drop_tree(tree).unwrap();
    assert!(store.io_counters().reads - before.reads <= 5);
    transaction.commit(Durability::Full).unwrap();
    store.close().unwrap();
    assert!(read_file(&files, PATH).len() < 40 * PAGE_BYTES);
}

fn file_bytes(files: &MemoryFileSystem) -> usize {
    read_file(files, PATH).len()
}

/// The size of a file that was loaded with the same entries.
fn packed_bytes(store: &Store) -> usize {
    let (files, entries) = (MemoryFileSystem::default(), entries(&tree_of(store)).unwrap());
    let puts: Vec<_> = entries.iter().map(|(key, value)| Change::Put { key, value }).collect();
    let copy = open(&files);
    let mut transaction = begin(&copy);
    transaction.apply(TREE, &mut puts.iter()).unwrap();
    transaction.commit(Durability::Off).unwrap();
    copy.close().unwrap();
    file_bytes(&files)
}

/// Takes snapshots as statements would, and sees that no step is large.
fn idle(store: &Store, statements: usize) {
    for _ in 0..statements {
        let before = store.io_counters().pages_written;
        drop(snapshot(store));
        assert!(store.io_counters().pages_written - before < 2000);
    }
}

#[track_caller]
fn assert_settled(files: &MemoryFileSystem, store: &Store) {
    let (size, packed) = (file_bytes(files), packed_bytes(store));
    assert!(size < packed * 3 / 2, "{size} bytes hold {packed}");
    assert_sound(store);
}

fn delete_each(store: &Store, numbers: impl Iterator<Item = u64>) {
    let mut transaction = begin(store);
    numbers.for_each(|number| assert!(transaction.delete(TREE, &key(number)).unwrap()));
    transaction.commit(Durability::Off).unwrap();
}

#[test]
fn the_file_settles_in_small_steps_after_a_mass_delete() {
    let patterns: [fn(&u64) -> bool; 3] = [|&it| it < 100_000, |it| it % 5 < 3, |it| it % 50 > 0];
    for is_deleted in patterns {
        let files = closed_with_rows(0..200_000);
        let store = try_open(&files, with_cache(4 << 20)).unwrap();
        delete_each(&store, (0..200_000).filter(is_deleted));
        idle(&store, 100);
        assert_settled(&files, &store);
    }
}

#[test]
fn steady_churn_is_left_its_room_and_gives_it_back_when_it_slows() {
    let (files, mut random) = (closed_with_rows(0..20_000), fastrand::Rng::with_seed(1));
    let store = try_open(&files, with_cache(4 << 20)).unwrap();
    for _ in 0..1000 {
        let start = random.u64(..19_900);
        commit_rows(&store, start..start + 100);
    }
    assert!(file_bytes(&files) > packed_bytes(&store) * 3 / 2);
    (0..2000).for_each(|_| commit_rows(&store, 0..1));
    assert_settled(&files, &store);
}

#[test]
fn space_that_a_reader_held_comes_back_once_it_is_gone() {
    let files = closed_with_rows(0..50_000);
    let store = open(&files);
    let view = tree_of(&store);
    delete_each(&store, 0..45_000);
    idle(&store, 1000);
    let writes = store.io_counters().writes;
    idle(&store, 1000);
    assert_eq!(store.io_counters().writes, writes);
    assert!(entries(&view).unwrap() == rows(0..50_000));
    drop(view);
    idle(&store, 1000);
    assert_settled(&files, &store);
}

#[test]
fn compacting_packs_leaves_without_a_second_copy() {
    let files = closed_with_rows(0..30_000);
    for start in 0..3 {
        delete_each(&open(&files), (start..30_000).step_by(20));
    }
    let store = open(&files);
    assert!(file_bytes(&files) > packed_bytes(&store) * 115 / 100);
    store.compact(std::time::Duration::ZERO).unwrap();
    assert!(file_bytes(&files) < packed_bytes(&store) * 110 / 100);
    assert_sound(&store);
}

#[test]
fn leaves_that_splits_have_loosened_are_packed_though_no_session_did_much() {
    let (files, mut random) = (MemoryFileSystem::default(), fastrand::Rng::with_seed(1));
    let (store, mut keys) = (open(&files), Vec::from_iter((0..20_000).map(|_| random.u64(..))));
    let mut transaction = begin(&store);
    keys.iter().for_each(|&it| transaction.defer_put(TREE, &key(it), &value(0)).unwrap());
    transaction.commit(Durability::Off).unwrap();
    drop(store);
    for _ in 0..30 {
        let store = open(&files);
        let mut transaction = begin(&store);
        for _ in 0..50 {
            let (place, new) = (random.usize(..20_000), random.u64(..));
            assert!(
                transaction.delete(TREE, &key(std::mem::replace(&mut keys[place], new))).unwrap()
            );
            transaction.put(TREE, &key(new), &value(0)).unwrap();
        }
        transaction.commit(Durability::Off).unwrap();
        drop(store);
        assert_settled(&files, &open(&files));
    }
}

#[test]
fn many_small_trees_are_packed_like_one_large() {
    let files = MemoryFileSystem::default();
    let store = open(&files);
    let mut transaction = begin(&store);
    let trees: Vec<_> = (0..40).map(|_| transaction.create_tree().unwrap()).collect();
    trees.iter().for_each(|&tree| put_rows(&mut transaction, tree, 0..1000));
    transaction.commit(Durability::Off).unwrap();
    store.checkpoint().unwrap();
    let (loaded, mut transaction) = (file_bytes(&files), begin(&store));
    for (&tree, row) in trees.iter().flat_map(|tree| (0..1000).step_by(2).map(move |it| (tree, it)))
    {
        transaction.delete(tree, &key(row)).unwrap();
    }
    transaction.commit(Durability::Off).unwrap();
    idle(&store, 100);
    assert!(file_bytes(&files) < loaded * 3 / 4, "{} of {loaded}", file_bytes(&files));
}
