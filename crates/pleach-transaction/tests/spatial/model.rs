//! Random work on a spatial tree, compared with a scan of a plain map.

use std::collections::BTreeMap;

use fastrand::Rng;
use pleach_transaction::{Options, Store, Transaction};
use pleach_tree::{
    Adaptation, Change, Coordinate, Device, Durability, Geometry, MemoryFileSystem, Space, Tree,
    TreeKind, Window,
};

use crate::fixture::{
    self, Entries, TREE, assert_sound, begin, create, open, search, snapshot, tree_of,
};

type Model = BTreeMap<Vec<u8>, Vec<u8>>;

struct Work {
    random: Rng,
    space: Space,
    model: Model,
    /// The usual length of a value. Long ones make small trees deep.
    value_bytes: usize,
}

/// The range that a window asks of each coordinate, if any.
type Ranges = Vec<Option<(Coordinate, Coordinate)>>;

impl Work {
    fn coordinate(&mut self) -> Coordinate {
        let random = &mut self.random;
        match random.u8(..100) {
            0 => Coordinate::ABSENT,
            1 => Coordinate::BEYOND,
            2 => {
                Coordinate::of([f64::INFINITY, f64::MIN, f64::MAX, -0.0, 5e-324][random.usize(..5)])
            }
            3..25 => Coordinate::of(random.i8(-2..3).into()),
            25..75 => Coordinate::of(random.f64()),
            _ => Coordinate::of(200.0 * random.f64() - 100.0),
        }
    }

    fn old_key(&mut self) -> Vec<u8> {
        let near = self.new_key();
        self.model.range(near.clone()..).next().map_or(near, |(key, _)| key.clone())
    }

    fn new_key(&mut self) -> Vec<u8> {
        let is_crowded = self.random.u8(..8) == 0;
        let coordinates: Vec<_> = (0..self.space.coordinates())
            .map(|_| if is_crowded { Coordinate::of(0.5) } else { self.coordinate() })
            .collect();
        let mut key = fixture::key(coordinates, self.random.u32(..5000));
        if self.random.u8(..200) == 0 {
            key.truncate(self.random.usize(..key.len()));
        }
        key
    }

    /// A change that deletes with the chance `deleting`. It is made to the model at once.
    fn change(&mut self, deleting: f32) -> (Vec<u8>, Option<Vec<u8>>) {
        if self.random.f32() < deleting {
            let key = self.old_key();
            self.model.remove(&key);
            return (key, None);
        }
        let key = if self.random.u8(..6) == 0 { self.old_key() } else { self.new_key() };
        let length = match self.random.u16(..400) {
            0 => self.random.usize(3000..20_000),
            _ => self.random.usize(..=self.value_bytes),
        };
        let value = vec![self.random.u8(..); length];
        self.model.insert(key.clone(), value.clone());
        (key, Some(value))
    }

    fn step(&mut self, transaction: &mut Transaction) {
        let deleting = [0.0, 0.2, 0.5, 1.0][self.random.usize(..4)];
        match self.random.u8(..40) {
            0 => {
                transaction.clear_tree(TREE).unwrap();
                self.model.clear();
            }
            1..10 => {
                let batch: BTreeMap<_, _> =
                    (0..self.random.usize(..1500)).map(|_| self.change(deleting)).collect();
                let changes: Vec<_> =
                    batch.iter().map(|(key, value)| Change::new(key, value.as_deref())).collect();
                transaction.apply(TREE, &mut changes.iter()).unwrap();
            }
            10..16 => (0..self.random.usize(..600)).for_each(|_| match self.change(deleting) {
                (key, Some(value)) => transaction.defer_put(TREE, &key, &value).unwrap(),
                (key, None) => transaction.defer_delete(TREE, &key).unwrap(),
            }),
            16..22 => {
                let (savepoint, before) = (transaction.savepoint(), self.model.clone());
                (0..self.random.usize(1..3)).for_each(|_| self.step(transaction));
                if self.random.bool() {
                    transaction.rollback_to(&savepoint).unwrap();
                    self.model = before;
                }
                transaction.release(savepoint);
            }
            22..25 => self.check(&transaction.tree(TREE).unwrap()),
            _ => (0..self.random.usize(..200)).for_each(|_| self.write_one(transaction, deleting)),
        }
    }

    fn write_one(&mut self, transaction: &mut Transaction, deleting: f32) {
        let before = self.model.len();
        match self.change(deleting) {
            (key, Some(value)) if self.model.len() > before => {
                assert!(transaction.insert(TREE, &key, &value).unwrap())
            }
            (key, Some(value)) => {
                assert!(!transaction.insert(TREE, &key, b"kept out").unwrap());
                transaction.put(TREE, &key, &value).unwrap();
            }
            (key, None) => {
                assert_eq!(transaction.delete(TREE, &key).unwrap(), self.model.len() < before)
            }
        }
    }

    fn ranges(&mut self) -> Ranges {
        let range = |work: &mut Self| {
            let ends = [work.coordinate(), work.coordinate()];
            let (low, high) = (ends[0].min(ends[1]), ends[0].max(ends[1]));
            match work.random.u8(..10) {
                0..3 => None,
                3 => Some((low, low)),
                4 | 5 => Some((low, Coordinate::BEYOND)),
                6 | 7 => Some((Coordinate::ABSENT, high)),
                _ => Some((low, high)),
            }
        };
        (0..self.space.coordinates()).map(|_| range(self)).collect()
    }

    fn check(&mut self, tree: &Tree) {
        assert_eq!(tree.kind(), TreeKind::Spatial(self.space));
        assert_eq!(tree.len(), self.model.len() as u64);
        assert!(search(tree, &Window::ALL).0 == scan(&self.model, &Ranges::new()));
        for _ in 0..6 {
            let (ranges, mut window) = (self.ranges(), Window::ALL);
            for (index, range) in ranges.iter().enumerate() {
                range.iter().for_each(|&(low, high)| window.restrict(index, low, high));
            }
            let found = search(tree, &window).0;
            assert!(found == scan(&self.model, &ranges), "{ranges:?}");
            assert_eq!(self.model.keys().filter(|key| window.holds(key)).count(), found.len());
            assert!((0.0..=tree.len() as f64).contains(&tree.estimate(&window).unwrap().entries));
            let (key, mut value) = (self.old_key(), Vec::new());
            assert_eq!(tree.get(&key, &mut value).unwrap().then_some(&value), self.model.get(&key));
        }
    }
}

fn scan(model: &Model, ranges: &Ranges) -> Entries {
    let is_inside = |key: &[u8]| {
        ranges.iter().enumerate().all(|(index, range)| {
            let bytes = std::array::from_fn(|at| key.get(8 * index + at).copied().unwrap_or(0));
            let place = Coordinate::from_bytes(bytes);
            range.is_none_or(|(low, high)| {
                place != Coordinate::ABSENT && low <= place && place <= high
            })
        })
    };
    model.iter().filter(|(key, _)| is_inside(key)).map(|(k, v)| (k.clone(), v.clone())).collect()
}

/// Opens a store on a device whose seeks are so slow that even small trees get large nodes.
fn reopen(files: &MemoryFileSystem, options: &Options) -> Store {
    let store = open(files, options);
    store.fix_device(Some(Device { seek: 1e8, ..Device::default() }));
    store
}

/// Returns the steps of rebuilding that were made.
fn run(seed: u64) -> u64 {
    let mut random = Rng::with_seed(seed);
    let geometry = [Geometry::Points, Geometry::Boxes][seed as usize % 2];
    let space = Space::new(geometry, 1 + seed as usize / 2 % 4).unwrap();
    let options = Options {
        fanout: [3, 4, 8, 224][random.usize(..4)],
        cache_bytes: [0, 200_000, 64 << 20][random.usize(..3)],
        adaptation: [Adaptation::Off, Adaptation::On, Adaptation::Eager][seed as usize % 3],
        ..Options::default()
    };
    let value_bytes = [0, 40, 400][random.usize(..3)];
    let mut work = Work { random, space, model: Model::new(), value_bytes };
    let (mut files, mut steps) = (MemoryFileSystem::default(), 0);
    let mut store = reopen(&files, &options);
    create(&store, space);
    for _ in 0..16 {
        let (before, frozen, mut transaction) =
            (work.model.clone(), tree_of(&store), begin(&store));
        (0..work.random.usize(1..5)).for_each(|_| work.step(&mut transaction));
        if work.random.u8(..5) == 0 {
            drop(transaction);
            work.model.clone_from(&before);
        } else {
            transaction.commit(Durability::Full).unwrap();
        }
        assert!(search(&frozen, &Window::ALL).0 == scan(&before, &Ranges::new()));
        drop(frozen);
        (0..2).for_each(|_| work.check(&tree_of(&store)));
        (0..8).for_each(|_| drop(snapshot(&store)));
        if work.random.u8(..3) == 0 {
            // A copy of the files of an open store is what a crash leaves.
            let crashed = work.random.bool().then(|| files.duplicate());
            steps += store.adaptation_counters().rebuild_steps;
            store.close().unwrap();
            files = crashed.unwrap_or(files);
            store = reopen(&files, &options);
        }
        assert_sound(&store);
    }
    work.check(&tree_of(&store));
    fixture::write(&store, |transaction| transaction.drop_tree(TREE).unwrap());
    store.checkpoint().unwrap();
    assert_sound(&store);
    steps
}

/// `PLEACH_SEEDS` in the environment asks for a longer run.
#[test]
fn searches_agree_with_a_scan_through_changes_rollbacks_crashes_and_rebuilds() {
    let seeds = std::env::var("PLEACH_SEEDS").map_or(24, |seeds| seeds.parse().unwrap());
    let steps = (0..seeds).map(|seed| {
        std::panic::catch_unwind(|| run(seed)).unwrap_or_else(|_| panic!("seed {seed} failed"))
    });
    assert!(steps.sum::<u64>() > 0, "no tree was ever rebuilt");
}
