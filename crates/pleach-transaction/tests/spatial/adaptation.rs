//! How the nodes of a spatial tree follow its workload.

use fastrand::Rng;
use pleach_transaction::{Options, Store};
use pleach_tree::{Adaptation, Device, MemoryFileSystem, Region, Tree, Window};

use crate::fixture::{
    TREE, assert_sound, create, load, open, plane, point, search, square, tree_of, write,
};

const DISK: Device = Device { seek: 10e6, transfer: 1e6, evaluate: 1000.0, descend: 60.0 };

/// The side of the square in the middle of the data that has most of them.
const TOWN: f64 = 0.125;

fn in_town(random: &mut Rng) -> f64 {
    0.5 + TOWN * (random.f64() - 0.5)
}

/// 40,000 points in the town, and 10,000 all over the unit square.
fn places() -> Vec<Vec<u8>> {
    let mut random = Rng::with_seed(3);
    let place = |number| match number % 5 {
        0 => point(random.f64(), random.f64(), number),
        _ => point(in_town(&mut random), in_town(&mut random), number),
    };
    (0..50_000).map(place).collect()
}

fn opened(files: &MemoryFileSystem, options: &Options) -> Store {
    let store = open(files, options);
    store.fix_device(Some(DISK));
    store
}

fn loaded(files: &MemoryFileSystem, options: &Options) -> Store {
    let store = opened(files, options);
    create(&store, plane());
    write(&store, |it| load(it, &places()));
    store
}

/// Asks for windows that follow the data, with a snapshot for each unless a tree is given.
fn ask(store: &Store, frozen: Option<&Tree>, count: usize, side: f64) {
    let mut random = Rng::with_seed(4);
    for number in 0..count {
        let mut centre = || if number % 5 == 0 { random.f64() } else { in_town(&mut random) };
        let window = square(centre() - side / 2.0, centre() - side / 2.0, side);
        let mut search = frozen.cloned().unwrap_or_else(|| tree_of(store)).search(&window).unwrap();
        while search.next_leaf().unwrap() {}
    }
}

/// The mean pages of a leaf in the town, and outside it.
fn leaf_pages(store: &Store) -> [f64; 2] {
    let regions = tree_of(store).regions().unwrap();
    assert_eq!(regions.iter().map(|it| it.entries).sum::<u64>(), tree_of(store).len());
    [true, false].map(|is_dense| {
        let part = || regions.iter().filter(|it| (it.cell.unwrap().objects > 4000.0) == is_dense);
        let total = |measure: fn(&Region) -> u64| part().map(measure).sum::<u64>() as f64;
        total(|it| it.pages) / total(|it| it.leaves)
    })
}

#[test]
fn windows_make_leaves_grow_where_places_are_dense_and_points_make_them_shrink_again() {
    let store = loaded(&MemoryFileSystem::default(), &Options::default());
    ask(&store, None, 400, 0.1);
    let [town, country] = leaf_pages(&store);
    assert!(town > 8.0 && country < 1.5, "{town} {country}");
    let steps = store.adaptation_counters().rebuild_steps;
    ask(&store, None, 400, 0.1);
    assert!(store.adaptation_counters().rebuild_steps <= steps + 2);
    ask(&store, None, 60_000, 0.0);
    assert!(leaf_pages(&store)[0] < 1.5, "{:?}", leaf_pages(&store));
    assert_eq!(search(&tree_of(&store), &Window::ALL).0.len(), 50_000);
    assert_sound(&store);
}

#[test]
fn nothing_is_recorded_or_rebuilt_with_adaptation_off() {
    let options = Options { adaptation: Adaptation::Off, ..Options::default() };
    let store = loaded(&MemoryFileSystem::default(), &options);
    ask(&store, None, 400, 0.1);
    assert_eq!(leaf_pages(&store), [1.0; 2]);
    assert!(tree_of(&store).regions().unwrap().iter().all(|region| region.scans == 0.0));
}

#[test]
fn leaves_expand_on_overflow_and_contract_on_underflow() {
    let (store, mut random) =
        (loaded(&MemoryFileSystem::default(), &Options::default()), Rng::with_seed(5));
    let keys: Vec<_> =
        (0..8000).map(|it| point(in_town(&mut random), in_town(&mut random), it)).collect();
    let leaves = tree_of(&store).shape().leaves;
    // Inside a transaction nothing is rebuilt, so only overflows and underflows change a size.
    let mut transaction = crate::fixture::begin(&store);
    for part in keys.chunks(500) {
        ask(&store, Some(&transaction.tree(TREE).unwrap()), 200, 0.1);
        part.iter().for_each(|key| transaction.put(TREE, key, &[]).unwrap());
    }
    let grown = transaction.tree(TREE).unwrap().shape();
    assert!(grown.leaves <= leaves + 10 && grown.pages > leaves + 150, "{leaves} {grown:?}");
    for key in places().iter().skip(5000).chain(&keys) {
        transaction.delete(TREE, key).unwrap();
    }
    let mut nodes = transaction.tree(TREE).unwrap().outline().unwrap();
    nodes.pop();
    assert!(nodes.iter().all(|node| node.fill >= 0.4), "{nodes:?}");
    assert!(transaction.tree(TREE).unwrap().shape().pages < grown.pages / 5);
    assert_eq!(store.adaptation_counters().rebuild_steps, 0);
}

#[test]
fn the_histogram_outlives_the_store_and_sizes_every_level_of_a_new_load() {
    let (files, options) =
        (MemoryFileSystem::default(), Options { fanout: 4, ..Options::default() });
    let store = loaded(&files, &options);
    ask(&store, Some(&tree_of(&store)), 400, 0.02);
    store.close().unwrap();
    let store = opened(&files, &options);
    write(&store, |it| {
        it.clear_tree(TREE).unwrap();
        load(it, &places());
    });
    assert!(leaf_pages(&store)[0] > 2.0);
    let nodes = tree_of(&store).outline().unwrap();
    assert!(nodes.iter().any(|node| node.height == 1 && node.members > options.fanout));
    assert_sound(&store);
}
