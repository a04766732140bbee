//! Holds the store to `BTreeMap`s through random operations. `PLEACH_SEEDS=n` runs more seeds.

use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use fastrand::Rng;
use pleach_transaction::{Options, Savepoint, Store, Transaction};
use pleach_tree::{
    Adaptation, Change, Device, Difference, Differences, Durability, MAX_LEAF_PAGES,
    MemoryFileSystem, Tree, TreeId,
};

use crate::fixture::{assert_sound, begin, entries, snapshot, try_open};
use crate::workload::Keys;

type Map = BTreeMap<Rc<[u8]>, Rc<[u8]>>;

#[derive(Clone, Default)]
struct Model {
    trees: BTreeMap<TreeId, Rc<Map>>,
    meta: i64,
}

impl Model {
    fn change(&mut self, id: TreeId, key: &[u8], value: Option<&[u8]>) -> bool {
        let map = Rc::make_mut(self.trees.get_mut(&id).unwrap());
        match value {
            Some(value) => map.insert(key.into(), value.into()).is_some(),
            None => map.remove(key).is_some(),
        }
    }
}

struct Trial {
    random: Rng,
    keys: Keys,
    model: Model,
    /// Frozen views, which must stay as they were whatever happens afterwards.
    views: Vec<(Tree, Rc<Map>)>,
    /// The greatest height and leaf size seen, to show that the test reaches deep and wide.
    reached: (usize, usize),
    posting_leaves: usize,
    /// Whether it allows partitions, and so keeps the promise that they ask for.
    is_partitioned: bool,
    most_pending: u64,
}

fn assert_equal(tree: &Tree, map: &Map) {
    assert_eq!(tree.len(), map.len() as u64);
    let found = entries(tree).unwrap();
    assert!(
        found
            .iter()
            .map(|(key, value)| (&key[..], &value[..]))
            .eq(map.iter().map(|(k, v)| (&k[..], &v[..])))
    );
}

fn assert_differences((old, old_map): (&Tree, &Map), (new, new_map): (&Tree, &Map)) {
    let keys: BTreeSet<_> = old_map.keys().chain(new_map.keys()).collect();
    let mut differences = Differences::between(old, new);
    for key in keys.into_iter().filter(|&key| old_map.get(key) != new_map.get(key)) {
        let [old, new] = [old_map, new_map].map(|map| map.get(key).map(|value| &value[..]));
        assert!(differences.next_difference().unwrap() == Some(Difference { key, old, new }));
    }
    assert!(differences.next_difference().unwrap().is_none());
}

impl Trial {
    fn any_tree(&mut self) -> TreeId {
        *self.random.choice(self.model.trees.keys()).unwrap()
    }

    fn any_change(&mut self, deletes_in_ten: u8) -> (Vec<u8>, Option<Vec<u8>>) {
        let is_put = self.random.u8(..10) >= deletes_in_ten;
        (self.keys.key(&mut self.random), is_put.then(|| self.keys.value(&mut self.random)))
    }

    /// Random changes, or the deletion of most of a range of keys.
    fn any_changes(&mut self, id: TreeId) -> Vec<(Vec<u8>, Option<Vec<u8>>)> {
        let most = if self.random.bool() { 20 } else { self.keys.batch_size() };
        let count = self.random.usize(..most);
        if self.random.u8(..4) > 0 {
            let deletes = self.random.u8(..6);
            return (0..count).map(|_| self.any_change(deletes)).collect();
        }
        let (map, spared) = (&self.model.trees[&id], self.random.u8(..3));
        let doomed = map.keys().skip(self.random.usize(..=map.len() / 2)).take(count);
        doomed.filter(|_| self.random.u8(..20) >= spared).map(|key| (key.to_vec(), None)).collect()
    }

    /// The same, or for partitions such as put only absent keys and delete only present ones.
    fn any_blind_changes(
        &mut self,
        transaction: &mut Transaction,
        id: TreeId,
    ) -> Vec<(Vec<u8>, Option<Vec<u8>>)> {
        let changes = self.any_changes(id);
        if !self.is_partitioned {
            return changes;
        }
        transaction.allow_partitions(id).unwrap();
        let (mut map, mut kept) = (Map::clone(&self.model.trees[&id]), Vec::new());
        for (key, value) in changes {
            kept.extend(map.remove(&key[..]).map(|_| (key.clone(), None)));
            if let Some(value) = value {
                map.insert(key[..].into(), value[..].into());
                kept.push((key, Some(value)));
            }
        }
        kept
    }

    fn write_rows(&mut self, transaction: &mut Transaction, id: TreeId) {
        for (key, value) in self.any_changes(id) {
            let was_there = self.model.trees[&id].contains_key(&key[..]);
            let statement = transaction.savepoint();
            let mut is_made = true;
            match (&value, self.random.bool()) {
                (None, _) => assert_eq!(transaction.delete(id, &key).unwrap(), was_there),
                (Some(value), true) => transaction.put(id, &key, value).unwrap(),
                (Some(value), false) => {
                    is_made = !was_there;
                    assert_eq!(transaction.insert(id, &key, value).unwrap(), is_made);
                }
            }
            if self.random.u8(..20) == 0 {
                transaction.rollback_to(&statement).unwrap();
            } else if is_made {
                self.model.change(id, &key, value.as_deref());
            }
            transaction.release(statement);
        }
    }

    fn defer(&mut self, transaction: &mut Transaction, id: TreeId) {
        for (key, value) in self.any_blind_changes(transaction, id) {
            match &value {
                Some(value) => transaction.defer_put(id, &key, value).unwrap(),
                None => transaction.defer_delete(id, &key).unwrap(),
            }
            self.model.change(id, &key, value.as_deref());
        }
    }

    fn apply(&mut self, transaction: &mut Transaction, id: TreeId) {
        let mut changes = self.any_blind_changes(transaction, id);
        changes.sort_by(|left, right| left.0.cmp(&right.0));
        let changes: Vec<_> =
            changes.iter().map(|(key, value)| Change::new(key, value.as_deref())).collect();
        transaction.apply(id, &mut changes.iter()).unwrap();
        for change in changes {
            self.model.change(id, change.key(), change.value());
        }
    }

    /// Deletes entries while a cursor walks over them.
    fn write_under_cursor(&mut self, transaction: &mut Transaction, id: TreeId) {
        let (frozen, mut cursor) =
            (self.model.trees[&id].clone(), transaction.tree(id).unwrap().cursor());
        let start = self.random.usize(..=frozen.len());
        let mut more = cursor.seek_rank(start as u64).unwrap();
        for (key, value) in frozen.iter().skip(start).take(self.keys.batch_size() / 10) {
            assert!(more && cursor.key() == &key[..]);
            assert_eq!(transaction.delete(id, key).unwrap(), self.model.change(id, key, None));
            if let (other, Some(value)) = self.any_change(3) {
                transaction.put(id, &other, &value).unwrap();
                self.model.change(id, &other, Some(&value));
            }
            assert!(cursor.value().unwrap() == &value[..]);
            more = cursor.next().unwrap();
        }
    }

    fn reshape(&mut self, transaction: &mut Transaction, id: TreeId) {
        if self.random.u8(..3) == 0 {
            let start = self.random.u64(..=self.model.trees[&id].len() as u64 / 4);
            let pages = [1, 1, 2, 8, 9, MAX_LEAF_PAGES, MAX_LEAF_PAGES][self.random.usize(..7)];
            transaction.rebuild(id, start..start + self.random.u64(..3000), pages).unwrap();
            self.read(transaction, id);
        } else {
            let key = self.keys.key(&mut self.random);
            for _ in 0..self.random.usize(1..5) {
                transaction.lift(id, &key, self.random.usize(2..5)).unwrap();
            }
        }
    }

    /// Moves one cursor about at random, so that every seek resumes from some other place.
    fn probe(&mut self, tree: &Tree, map: &Map) {
        self.most_pending = self.most_pending.max(tree.pending_changes());
        let (keys, mut cursor): (Vec<_>, _) = (map.keys().collect(), tree.cursor());
        let mut position: Option<usize> = None;
        for _ in 0..60 {
            let key = self.keys.key(&mut self.random);
            let rank = keys.partition_point(|held| held[..] < key[..]);
            let any_rank = self.random.usize(..keys.len() + 2);
            let operation = self.random.u8(..9);
            let (arrived, expected) = match operation {
                0 => (cursor.find(&key), map.contains_key(&key[..]).then_some(rank)),
                1 => (cursor.seek(&key), Some(rank)),
                2 => (cursor.seek_before(&key), rank.checked_sub(1)),
                3 => (cursor.seek_rank(any_rank as u64), Some(any_rank)),
                4 => (cursor.last(), keys.len().checked_sub(1)),
                5 => (cursor.next(), position.map(|rank| rank + 1)),
                6 => (cursor.previous(), position.and_then(|rank| rank.checked_sub(1))),
                7 => {
                    let expected = position.map(|rank| rank + cursor.slots().end - cursor.slot());
                    cursor.expect_scan(self.random.bool().then_some(&key)).unwrap();
                    (cursor.next_leaf(), expected)
                }
                _ => {
                    let expected = position.and_then(|rank| {
                        (rank + cursor.slots().start - cursor.slot()).checked_sub(1)
                    });
                    cursor.prefetch(keys.iter().step_by(7).map(|key| &key[..])).unwrap();
                    (cursor.previous_leaf(), expected)
                }
            };
            position = expected.filter(|&rank| rank < keys.len());
            assert_eq!(
                arrived.unwrap(),
                position.is_some(),
                "operation {operation}, rank {rank} of {tree:?}"
            );
            assert_eq!(tree.rank(&key).unwrap(), rank as u64);
            let Some(rank) = position else { continue };
            assert_eq!(cursor.rank(), rank as u64);
            assert!(
                cursor.key() == &keys[rank][..] && cursor.value().unwrap() == &map[keys[rank]][..]
            );
            if let Ok(integer) = keys[rank][..].try_into() {
                assert_eq!(cursor.leaf().integer_key(cursor.slot()), u64::from_be_bytes(integer));
            }
        }
    }

    fn read(&mut self, transaction: &mut Transaction, id: TreeId) {
        let (map, key, mut found) =
            (self.model.trees[&id].clone(), self.keys.key(&mut self.random), Vec::new());
        let is_there = transaction.get(id, &key, &mut found).unwrap();
        assert!(is_there.then_some(&found[..]) == map.get(&key[..]).map(|value| &value[..]));
        let is_there = transaction.last_key(id, &mut found).unwrap();
        assert!(is_there.then_some(&found[..]) == map.keys().next_back().map(|key| &key[..]));
        let tree = transaction.tree(id).unwrap();
        self.probe(&tree, &map);
        let mut cursor = tree.cursor();
        let mut more = cursor.first().unwrap();
        while more {
            self.reached =
                (self.reached.0.max(tree.height()), self.reached.1.max(cursor.leaf().pages()));
            self.posting_leaves += usize::from(cursor.leaf().has_postings());
            more = cursor.next_leaf().unwrap();
        }
        if self.random.u8(..4) == 0 {
            self.views.push((tree, map));
        }
    }

    fn alter_schema(&mut self, transaction: &mut Transaction, id: TreeId) {
        self.model.meta = self.random.i64(..);
        transaction.set_meta(3, self.model.meta);
        match self.random.u8(..6) {
            0 => {
                transaction.clear_tree(id).unwrap();
                self.model.trees.insert(id, Rc::default());
            }
            1 if id != TreeId::CATALOG => {
                transaction.drop_tree(id).unwrap();
                self.model.trees.remove(&id);
            }
            _ if self.model.trees.len() < 3 => {
                assert!(
                    self.model
                        .trees
                        .insert(transaction.create_tree().unwrap(), Rc::default())
                        .is_none()
                );
            }
            _ => {}
        }
    }

    fn use_savepoints(
        &mut self,
        transaction: &mut Transaction,
        open: &mut Vec<(Savepoint, Model)>,
    ) {
        if open.is_empty() || self.random.bool() {
            return open.push((transaction.savepoint(), self.model.clone()));
        }
        open.truncate(self.random.usize(1..=open.len()));
        let (savepoint, model) = open.pop().unwrap();
        if self.random.bool() {
            transaction.release(savepoint);
        } else {
            transaction.rollback_to(&savepoint).unwrap();
            self.model = model.clone();
            open.push((savepoint, model));
        }
    }

    fn run_transaction(&mut self, store: &Store) {
        let (before, mut transaction, mut savepoints) =
            (self.model.clone(), begin(store), Vec::new());
        for _ in 0..self.random.usize(1..14) {
            let id = self.any_tree();
            match self.random.u8(..20) {
                0..3 => self.write_rows(&mut transaction, id),
                3..6 => self.defer(&mut transaction, id),
                6..9 => self.apply(&mut transaction, id),
                9 => self.write_under_cursor(&mut transaction, id),
                10..12 => self.reshape(&mut transaction, id),
                12..14 => self.read(&mut transaction, id),
                14 => self.alter_schema(&mut transaction, id),
                _ => self.use_savepoints(&mut transaction, &mut savepoints),
            }
        }
        if self.random.u8(..5) == 0 {
            self.model = before;
        } else {
            transaction.commit(Durability::Normal).unwrap();
        }
    }

    fn check(&mut self, store: &Store) {
        for (&id, map) in self.model.trees.clone().iter().cycle().take(3) {
            self.probe(&snapshot(store).tree(id).unwrap(), map);
        }
        let snapshot = snapshot(store);
        assert_eq!(snapshot.meta(3), self.model.meta);
        assert!(snapshot.tree_ids().iter().eq(self.model.trees.keys()));
        self.model
            .trees
            .iter()
            .for_each(|(&id, map)| assert_equal(&snapshot.tree(id).unwrap(), map));
        assert_sound(store);
        while !self.views.is_empty() && self.random.bool() {
            let (tree, map) = self.views.swap_remove(self.random.usize(..self.views.len()));
            assert_equal(&tree, &map);
            if let Some(newest) = self.model.trees.get(&tree.id()) {
                assert_differences((&tree, &map), (&snapshot.tree(tree.id()).unwrap(), newest));
            }
        }
    }
}

/// Returns the greatest height and leaf size that a tree reached.
fn run(seed: u64, keys: Keys, is_partitioned: bool) -> (usize, usize) {
    let mut random = Rng::with_seed(seed);
    let options = Options {
        cache_bytes: [0, 300_000, 64 << 20][seed as usize % 3],
        fanout: [3, 6, 4, Options::default().fanout][seed as usize % 4],
        deferred_bytes: [2000, 1 << 20][random.usize(..2)],
        adaptation: [
            Adaptation::Eager,
            Adaptation::On,
            Adaptation::Eager,
            Adaptation::Off,
            Adaptation::Eager,
        ][seed as usize % 5],
        ..Options::default()
    };
    let open = |files: &MemoryFileSystem| {
        let store = try_open(files, options.clone()).unwrap();
        // Constants that followed the clock would keep a seed from replaying.
        store.fix_device(Some(Device::default()));
        store
    };
    let mut files = MemoryFileSystem::default();
    let mut store = open(&files);
    let model = Model { trees: [(TreeId::CATALOG, Rc::default())].into(), meta: 0 };
    let mut trial = Trial {
        random,
        keys,
        model,
        views: Vec::new(),
        reached: (0, 0),
        posting_leaves: 0,
        is_partitioned,
        most_pending: 0,
    };
    for _ in 0..30 {
        trial.run_transaction(&store);
        match trial.random.u8(..12) {
            0 => store.checkpoint().unwrap(),
            1 => {
                trial.views.clear();
                store.close().unwrap();
                store = open(&files);
            }
            2 => {
                files = files.duplicate();
                store = open(&files);
            }
            _ => {}
        }
        trial.check(&store);
    }
    if matches!(keys, Keys::Repeated) && options.adaptation == Adaptation::Eager {
        assert!(trial.posting_leaves > 0);
    }
    assert!(!is_partitioned || trial.most_pending > 0);
    trial.reached
}

fn run_seeds(keys: Keys, usual_count: u64) -> (usize, usize) {
    let count = std::env::var("PLEACH_SEEDS").map_or(usual_count, |count| count.parse().unwrap());
    (0..count).fold((0, 0), |(height, pages), seed| {
        println!("{keys:?}, seed {seed}");
        let reached = run(seed, keys, false);
        (height.max(reached.0), pages.max(reached.1))
    })
}

#[test]
fn trees_of_rowids_match_the_model() {
    let (height, pages) = run_seeds(Keys::Rowids, 12);
    assert!(
        height >= 4 && pages == MAX_LEAF_PAGES,
        "the trees reached only height {height} and {pages} pages a leaf"
    );
}

#[test]
fn trees_of_short_keys_match_the_model() {
    let (height, _) = run_seeds(Keys::Short, 12);
    assert!(height >= 3, "the trees reached only height {height}");
}

#[test]
fn trees_of_huge_keys_with_long_prefixes_match_the_model() {
    let (height, _) = run_seeds(Keys::Huge, 6);
    assert!(height >= 2, "the trees reached only height {height}");
}

#[test]
fn trees_of_repeated_keys_match_the_model() {
    let (height, _) = run_seeds(Keys::Repeated, 6);
    assert!(height >= 2, "the trees reached only height {height}");
}

#[test]
fn partitioned_trees_match_the_model() {
    let count = std::env::var("PLEACH_SEEDS").map_or(10, |count| count.parse().unwrap());
    // The other seeds do not adapt eagerly.
    for seed in (0..count).filter(|seed| seed % 5 % 2 == 0) {
        println!("seed {seed}");
        run(seed, if seed % 2 == 0 { Keys::Short } else { Keys::Repeated }, true);
    }
}
