//! Two versions of a tree compared, and transactions validated by that.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use pleach_transaction::Options;
use pleach_tree::{Differences, Durability, Error, MemoryFileSystem, Tree};

use crate::fixture::*;

type Found = Vec<(Vec<u8>, Option<Vec<u8>>, Option<Vec<u8>>)>;

fn found(mut differences: Differences<'_>) -> Found {
    let mut found = Vec::new();
    while let Some(it) = differences.next_difference().unwrap() {
        found.push((it.key.to_vec(), it.old.map(<[u8]>::to_vec), it.new.map(<[u8]>::to_vec)));
    }
    found
}

fn expected(old: &Tree, new: &Tree) -> Found {
    let [old, new] = [old, new].map(|tree| BTreeMap::from_iter(entries(tree).unwrap()));
    let keys: BTreeSet<_> = old.keys().chain(new.keys()).collect();
    let both =
        keys.into_iter().map(|key| (key.clone(), old.get(key).cloned(), new.get(key).cloned()));
    both.filter(|(_, old, new)| old != new).collect()
}

#[test]
fn differences_are_those_of_the_entries_whatever_the_shapes() {
    let options = Options { fanout: 4, ..with_cache(0) };
    let store = try_open(&MemoryFileSystem::default(), options).unwrap();
    let (mut random, mut versions) = (fastrand::Rng::with_seed(1), vec![tree_of(&store)]);
    for _ in 0..80 {
        let mut transaction = begin(&store);
        for _ in 0..[0, 2, 300][random.usize(..3)] {
            let (key, length) = (key(random.u64(..1200)), [100, 100, 5000][random.usize(..3)]);
            match random.u8(..3) {
                0 => drop(transaction.delete(TREE, &key).unwrap()),
                byte => transaction.put(TREE, &key, &vec![byte; length]).unwrap(),
            }
        }
        let start = random.u64(..600);
        transaction.rebuild(TREE, start..start + 100, random.usize(1..4)).unwrap();
        transaction.lift(TREE, &key(start), 2).unwrap();
        transaction.commit(Durability::Off).unwrap();
        let (old, new) =
            (&versions[versions.len().saturating_sub(random.usize(1..4))], tree_of(&store));
        let mut all = expected(old, &new);
        assert!(found(Differences::between(old, &new)) == all);
        let (low, high) = (key(start), key(start + random.u64(..300)));
        all.retain(|(key, ..)| (&low[..]..&high[..]).contains(&&key[..]));
        assert!(found(Differences::within(old, &new, &low, Some(&high))) == all);
        versions.push(new);
    }
}

#[test]
fn what_two_versions_share_is_not_read() {
    let store = open(&closed_with_rows(0..50_000));
    let old = tree_of(&store);
    commit_rows(&store, 50_000..50_001);
    let mut transaction = begin(&store);
    transaction.delete(TREE, &key(777)).unwrap();
    transaction.commit(Durability::Off).unwrap();
    let before = store.io_counters().reads;
    assert_eq!(found(Differences::between(&old, &tree_of(&store))).len(), 2);
    assert!(store.io_counters().reads - before < 12);
}

#[test]
fn a_cursor_that_outlives_the_move_to_a_newer_snapshot_is_validated_at_the_commit() {
    for (read_through, conflicts) in [(40, false), (60, true)] {
        let store = open(&closed_with_rows(0..100));
        let mut reading = store.begin_read(store.snapshot().unwrap());
        let mut cursor = reading.tree(TREE).unwrap().cursor();
        cursor.first().unwrap();
        let mut other = begin(&store);
        other.delete(TREE, &key(50)).unwrap();
        other.commit(Durability::Off).unwrap();

        let mut transaction = begin(&store);
        transaction.validate(&reading).unwrap();
        transaction.continue_from(reading);
        (0..read_through).for_each(|_| assert!(cursor.next().unwrap()));
        put_rows(&mut transaction, TREE, 100..101);
        drop(cursor);
        assert_eq!(matches!(transaction.commit(Durability::Off), Err(Error::Conflict)), conflicts);
    }
}

#[test]
fn a_concurrent_transaction_spills_beside_the_file_and_can_take_that_back() {
    let files = closed_with_rows(0..1000);
    let store = try_open(&files, with_cache(0)).unwrap();
    let mut concurrent = store.begin_concurrent(Duration::ZERO).unwrap();
    put_rows(&mut concurrent, TREE, 2000..22_000);
    let savepoint = concurrent.savepoint();
    put_rows(&mut concurrent, TREE, 22_000..60_000);
    concurrent.rollback_to(&savepoint).unwrap();
    let view = concurrent.tree(TREE).unwrap().unrecorded();
    assert_eq!(store.io_counters().writes, 0);
    assert!(store.cache_bytes_used() < 256 << 10);
    commit_rows(&store, 1000..2000);
    concurrent.commit(Durability::Full).unwrap();
    assert_holds(&open(&files.duplicate()), 0..22_000);
    assert!(entries(&view).unwrap() == [rows(0..1000), rows(2000..22_000)].concat());
}
