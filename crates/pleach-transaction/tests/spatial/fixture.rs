//! Spatial trees to test on, and ways to look at them.

use std::sync::Arc;
use std::time::Duration;

use pleach_transaction::{Options, Store, Transaction};
use pleach_tree::{
    Change, Coordinate, Durability, Geometry, Intent, MemoryFileSystem, Snapshot, Space, Stored,
    Tree, TreeId, TreeKind, Window,
};

pub const PATH: &str = "test.db";

/// The first tree that a new store makes.
pub const TREE: TreeId = TreeId(1);

pub type Entries = Vec<(Vec<u8>, Vec<u8>)>;

pub fn open(files: &MemoryFileSystem, options: &Options) -> Store {
    Store::open_with(Arc::new(files.clone()), PATH, options.clone()).unwrap()
}

pub fn begin(store: &Store) -> Transaction {
    store.maintain(Intent::Write);
    store.begin_write(Duration::ZERO).unwrap()
}

pub fn write(store: &Store, changes: impl FnOnce(&mut Transaction)) {
    let mut transaction = begin(store);
    changes(&mut transaction);
    transaction.commit(Durability::Full).unwrap();
}

pub fn create(store: &Store, space: Space) {
    write(store, |it| assert_eq!(it.create_tree_of(TreeKind::Spatial(space)).unwrap(), TREE));
}

pub fn plane() -> Space {
    Space::new(Geometry::Points, 2).unwrap()
}

/// A snapshot, after the step of maintenance that a session would make.
pub fn snapshot(store: &Store) -> Snapshot {
    store.maintain(Intent::Read);
    store.snapshot().unwrap()
}

pub fn tree_of(store: &Store) -> Tree {
    snapshot(store).tree(TREE).unwrap()
}

pub fn key(coordinates: impl IntoIterator<Item = Coordinate>, number: u32) -> Vec<u8> {
    coordinates.into_iter().flat_map(Coordinate::to_bytes).chain(number.to_be_bytes()).collect()
}

pub fn point(x: f64, y: f64, number: u32) -> Vec<u8> {
    key([x, y].map(Coordinate::of), number)
}

/// Points that are spread evenly over the unit square.
pub fn scattered(count: u32) -> Vec<Vec<u8>> {
    let mut random = fastrand::Rng::with_seed(1);
    (0..count).map(|number| point(random.f64(), random.f64(), number)).collect()
}

pub fn load(transaction: &mut Transaction, keys: &[Vec<u8>]) {
    let mut changes: Vec<_> = keys.iter().map(|key| Change::Put { key, value: &[] }).collect();
    changes.sort_by_key(Change::key);
    transaction.apply(TREE, &mut changes.iter()).unwrap();
}

/// The square whose low corner is at `x` and `y`.
pub fn square(x: f64, y: f64, side: f64) -> Window {
    let mut window = Window::ALL;
    for (index, low) in [x, y].into_iter().enumerate() {
        window.restrict(index, Coordinate::of(low), Coordinate::of(low + side));
    }
    window
}

/// The entries in `window` by key, and the nodes that were entered to find them.
pub fn search(tree: &Tree, window: &Window) -> (Entries, u64) {
    let (mut search, mut entries) = (tree.search(window).unwrap(), Entries::new());
    while search.next_leaf().unwrap() {
        let (leaf, slots) = search.found().unwrap();
        for &slot in slots {
            let (key, value) = entries.push_mut(Default::default());
            leaf.append_key(slot, key);
            match leaf.value(slot) {
                Stored::Inline(bytes) => value.extend(bytes),
                Stored::Long(long) => tree.read_long(&long, value).unwrap(),
                Stored::InColumns => panic!("a spatial tree has no columns"),
            }
        }
    }
    entries.sort();
    (entries, search.node_visits())
}

#[track_caller]
pub fn assert_sound(store: &Store) {
    assert_eq!(snapshot(store).verify().unwrap(), Vec::<String>::new());
}
