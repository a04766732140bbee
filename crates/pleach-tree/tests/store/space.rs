//! How much room trees take, and how it comes back.

use pleach_tree::{Change, Durability, MemoryFileSystem, PAGE_BYTES, Store};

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
