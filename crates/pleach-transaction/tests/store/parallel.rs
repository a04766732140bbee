//! Batches that several trees take at the same time.

use std::collections::BTreeMap;

use pleach_transaction::{Store, Transaction};
use pleach_tree::{Change, Durability, Error, MemoryFileSystem, TreeId};

use crate::fixture::*;

type Model = BTreeMap<Vec<u8>, Vec<u8>>;
type Batch = BTreeMap<Vec<u8>, Option<Vec<u8>>>;

const TREES: usize = 5;

fn random_batch(random: &mut fastrand::Rng, most: usize) -> Batch {
    let change = |_| {
        let key = format!("{:x}", random.u32(..20_000)).into_bytes();
        let length = if random.u8(..) == 0 { 9000 } else { random.usize(..30) };
        (key, (random.u8(..3) > 0).then(|| vec![random.u8(..); length]))
    };
    (0..most).map(change).collect()
}

fn changes(batch: &Batch) -> Vec<Change<'_>> {
    batch.iter().map(|(key, value)| Change::new(key, value.as_deref())).collect()
}

fn with_trees(store: &Store) -> Vec<TreeId> {
    let mut transaction = begin(store);
    let ids = (0..TREES).map(|_| transaction.create_tree().unwrap()).collect();
    transaction.commit(Durability::Full).unwrap();
    ids
}

fn apply(transaction: &mut Transaction, ids: &[TreeId], all: &[Vec<Change>]) -> Result<(), Error> {
    transaction.apply_together(ids.iter().copied().zip(all.iter().map(|it| it.iter())).collect())
}

#[test]
fn trees_that_change_side_by_side_agree_with_a_model_through_rollbacks_and_crashes() {
    for (seed, cache_bytes) in [(1, 100_000), (2, 2 << 20), (3, 64 << 20)] {
        let (mut random, files) = (fastrand::Rng::with_seed(seed), MemoryFileSystem::default());
        let store = try_open(&files, with_cache(cache_bytes)).unwrap();
        let (ids, mut models) = (with_trees(&store), vec![Model::new(); TREES]);
        for round in 0..8 {
            let batches: Vec<_> =
                ids.iter().map(|_| random_batch(&mut random, [9000, 30][round / 2 % 2])).collect();
            let all: Vec<_> = batches.iter().map(changes).collect();
            let mut transaction = begin(&store);
            transaction.configure(with_threads(4));
            let savepoint = transaction.savepoint();
            apply(&mut transaction, &ids, &all.iter().rev().cloned().collect::<Vec<_>>()).unwrap();
            transaction.rollback_to(&savepoint).unwrap();
            if round % 2 == 0 {
                apply(&mut transaction, &ids, &all).unwrap();
            }
            for ((&id, batch), model) in ids.iter().zip(&batches).zip(&mut models) {
                for (key, value) in batch {
                    match value {
                        Some(value) => model.insert(key.clone(), value.clone()),
                        None => model.remove(key),
                    };
                }
                // Short values stay deferred until the commit, which then applies them side by side.
                let mut deferred: Vec<_> = batch.iter().filter(|_| round % 2 == 1).collect();
                deferred.sort_by_key(|(_, value)| value.as_ref().is_none_or(|it| it.len() < 100));
                for (key, value) in deferred {
                    match value {
                        Some(value) => transaction.defer_put(id, key, value).unwrap(),
                        None => transaction.defer_delete(id, key).unwrap(),
                    }
                }
            }
            transaction.commit(Durability::Full).unwrap();
            for store in [&store, &open(&files.duplicate())] {
                assert_sound(store);
                for (&id, model) in ids.iter().zip(&models) {
                    let found = entries(&store.snapshot().unwrap().tree(id).unwrap()).unwrap();
                    assert!(
                        found.iter().map(|(key, value)| (key, value)).eq(model),
                        "{seed} {round}"
                    );
                }
            }
        }
    }
}

#[test]
fn a_batch_that_fails_beside_others_aborts_them_all() {
    let store = try_open(&MemoryFileSystem::default(), with_cache(100_000)).unwrap();
    let (ids, mut random) = (with_trees(&store), fastrand::Rng::with_seed(1));
    let batches: Vec<_> = ids.iter().map(|_| random_batch(&mut random, 9000)).collect();
    let mut all: Vec<_> = batches.iter().map(changes).collect();
    all[2].swap(5000, 5001);
    let mut transaction = begin(&store);
    transaction.configure(with_threads(4));
    assert!(matches!(apply(&mut transaction, &ids, &all), Err(Error::Unsorted)));
    assert!(transaction.commit(Durability::Full).is_err());
    assert!(ids.iter().all(|&id| store.snapshot().unwrap().tree(id).unwrap().is_empty()));
    assert_sound(&store);
}

#[test]
fn batches_that_need_many_turns_all_arrive() {
    let store = try_open(&MemoryFileSystem::default(), with_cache(1 << 20)).unwrap();
    let ids = with_trees(&store);
    let contents: Vec<_> = (1..=TREES as u64).map(|size| rows(0..size * 14_000)).collect();
    let all: Vec<Vec<_>> = contents.iter().map(|rows| puts(rows).collect()).collect();
    let mut transaction = begin(&store);
    transaction.configure(with_threads(2));
    apply(&mut transaction, &ids, &all).unwrap();
    transaction.commit(Durability::Full).unwrap();
    for (&id, rows) in ids.iter().zip(&contents) {
        assert!(entries(&store.snapshot().unwrap().tree(id).unwrap()).unwrap() == *rows);
    }
    assert_sound(&store);
}

fn puts(rows: &Entries) -> impl Iterator<Item = Change<'_>> {
    rows.iter().map(|(key, value)| Change::Put { key, value })
}

fn put_behind(transaction: &mut Transaction, rows: &Entries) -> Result<(), Error> {
    transaction.apply_behind(TREE, &mut puts(rows).collect::<Vec<_>>().iter())
}

#[test]
fn batches_applied_behind_are_seen_at_once_and_can_be_taken_back() {
    for threads in [1, 2] {
        let files = MemoryFileSystem::default();
        let store = try_open(&files, with_cache(200_000)).unwrap();
        let mut transaction = begin(&store);
        transaction.configure(with_threads(threads));
        for end in (1000..=9000).step_by(1000) {
            put_behind(&mut transaction, &rows(end - 1000..end)).unwrap();
            assert!(end % 3000 != 0 || transaction.tree(TREE).unwrap().len() == end);
        }
        let savepoint = transaction.savepoint();
        put_behind(&mut transaction, &rows(9000..12_000)).unwrap();
        transaction.rollback_to(&savepoint).unwrap();
        put_behind(&mut transaction, &rows(9000..10_000)).unwrap();
        transaction.commit(Durability::Full).unwrap();

        let mut dropped = begin(&store);
        dropped.configure(with_threads(threads));
        put_behind(&mut dropped, &rows(10_000..15_000)).unwrap();
        drop(dropped);
        commit_rows(&store, 10_000..10_001);
        assert_holds(&store, 0..10_001);
        assert_holds(&open(&files.duplicate()), 0..10_001);
    }
}

#[test]
fn a_batch_that_fails_behind_is_told_by_the_next_call() {
    let store = open(&MemoryFileSystem::default());
    let mut unsorted = rows(0..1000);
    unsorted.swap(500, 501);
    let mut transaction = begin(&store);
    transaction.configure(with_threads(2));
    let savepoint = transaction.savepoint();
    put_behind(&mut transaction, &unsorted).unwrap();
    assert!(matches!(put_behind(&mut transaction, &rows(0..9)), Err(Error::Unsorted)));
    assert!(matches!(transaction.catch_up(), Err(Error::Unsorted)));
    transaction.rollback_to(&savepoint).unwrap();
    put_behind(&mut transaction, &unsorted).unwrap();
    assert!(matches!(transaction.commit(Durability::Full), Err(Error::Unsorted)));
    assert_holds(&store, 0..0);
}

#[test]
fn a_panic_in_a_worker_is_an_internal_error_that_ends_the_transaction() {
    struct Buggy;
    impl pleach_tree::ChangeSource for Buggy {
        fn next_change(&mut self) -> pleach_tree::Result<Option<pleach_tree::Change<'_>>> {
            panic!("a planted bug")
        }
    }
    let store = open(&closed_with_rows(0..10));
    let mut transaction = begin(&store);
    transaction.configure(with_threads(2));
    let (other, savepoint) = (transaction.create_tree().unwrap(), transaction.savepoint());
    let error = transaction.apply_together(vec![(TREE, Buggy), (other, Buggy)]).unwrap_err();
    assert!(matches!(&error, pleach_tree::Error::Internal(it) if it.contains("a planted bug")));
    assert!(transaction.rollback_to(&savepoint).is_err());
    drop(transaction);
    assert_holds(&store, 0..10);
}
