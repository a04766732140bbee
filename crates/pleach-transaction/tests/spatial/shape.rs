//! The nodes that inserts, deletes and bulk loads leave, and what it costs to search them.

use pleach_transaction::{Options, Store};
use pleach_tree::{
    Access, Adaptation, Coordinate, Durability, Error, FileSystem, Geometry, MemoryFileSystem,
    PAGE_BYTES, Space, Tree, TreeId, Window,
};

use crate::fixture::{
    PATH, TREE, assert_sound, begin, create, key, load, open, plane, point, scattered, search,
    square, tree_of, write,
};

fn conventional(files: &MemoryFileSystem, space: Space) -> Store {
    let store = open(files, &Options { adaptation: Adaptation::Off, ..Options::default() });
    create(&store, space);
    store
}

fn inserted(keys: &[Vec<u8>]) -> Store {
    let store = conventional(&MemoryFileSystem::default(), plane());
    write(&store, |it| keys.iter().for_each(|key| it.put(TREE, key, &[]).unwrap()));
    store
}

/// The least and the mean fill of the nodes below the root.
fn fills(tree: &Tree) -> (f64, f64) {
    let mut nodes = tree.outline().unwrap();
    nodes.pop();
    let fills = || nodes.iter().map(|node| node.fill);
    (fills().fold(f64::MAX, f64::min), fills().sum::<f64>() / nodes.len() as f64)
}

/// The mean number of nodes entered by point queries all over a square of this side.
fn visits_of_points(tree: &Tree, [width, height]: [f64; 2]) -> f64 {
    let places = (0..900).map(|it| (f64::from(it / 30) / 30.0, f64::from(it % 30) / 30.0));
    let visits = places.map(|(x, y)| search(tree, &square(x * width, y * height, 0.0)).1);
    visits.sum::<u64>() as f64 / 900.0
}

#[test]
fn nodes_stay_two_fifths_full_and_apart_through_inserts_and_deletes() {
    let keys = scattered(40_000);
    let store = inserted(&keys);
    let (least, mean) = fills(&tree_of(&store));
    // Splits alone leave nodes ln 2 full at best. The rest is what reinsertion gains.
    assert!(least >= 0.4 && mean > 0.72, "{least} {mean}");
    assert_eq!(tree_of(&store).height(), 2);
    assert!(visits_of_points(&tree_of(&store), [1.0; 2]) < 3.3);
    for part in keys[1000..].chunks(13_000) {
        write(&store, |it| part.iter().for_each(|key| assert!(it.delete(TREE, key).unwrap())));
        assert!(fills(&tree_of(&store)).0 >= 0.4);
        assert_sound(&store);
    }
    assert_eq!(tree_of(&store).height(), 1);
}

#[test]
fn a_bulk_load_of_several_strips_leaves_full_square_nodes_that_do_not_overlap() {
    let store = conventional(&MemoryFileSystem::default(), plane());
    let keys = scattered(300_000);
    write(&store, |it| keys.iter().for_each(|key| it.defer_put(TREE, key, &[]).unwrap()));
    let tree = tree_of(&store);
    let (least, mean) = fills(&tree);
    assert!(least >= 0.4 && mean > 0.95, "{least} {mean}");
    assert!(visits_of_points(&tree, [1.0; 2]) < 3.1);
    // Square leaves of side s are met by a window of side q in the number (1 + q / s)².
    let ideal = (1.0 + 0.1 * (tree.shape().leaves as f64).sqrt()).powi(2);
    let met =
        (0..9).map(|it| tree.estimate(&square(f64::from(it) / 10.0, 0.4, 0.1)).unwrap().leaves);
    assert!(met.sum::<f64>() / 9.0 < 1.1 * ideal);
    assert_sound(&store);
}

#[test]
fn axes_of_unlike_units_and_stray_values_do_not_spoil_the_tree() {
    for seed in 0..6 {
        let mut random = fastrand::Rng::with_seed(seed);
        let strays = [Coordinate::ABSENT, Coordinate::BEYOND, Coordinate::of(-1e300)];
        let mut keys: Vec<_> =
            (0..20_000).map(|it| point(random.f64(), 1e12 * random.f64(), it)).collect();
        for (number, stray) in (0..9).zip(strays.into_iter().cycle()) {
            keys[2000 * number as usize + 7] = key([stray, Coordinate::of(5e11)], number);
        }
        let tree = tree_of(&inserted(&keys));
        let mut strip = Window::ALL;
        strip.restrict(0, Coordinate::of(0.5), Coordinate::of(0.5));
        assert!(search(&tree, &strip).1 < tree.shape().leaves / 5);
        assert!(visits_of_points(&tree, [1.0, 1e12]) < 3.3, "seed {seed}");
    }
}

#[test]
fn one_of_many_entries_at_one_place_is_found_without_reading_the_others() {
    let short: Vec<_> = (0..60_000).map(|number| point(1.0, 1.0, number)).collect();
    let long: Vec<_> = short
        .iter()
        .map(|key| [&key[..16], b"https://example.org/", &key[16..]].concat())
        .collect();
    let loaded = conventional(&MemoryFileSystem::default(), plane());
    write(&loaded, |it| load(it, &long));
    for (keys, store) in [(&short, inserted(&short)), (&long, inserted(&long)), (&long, loaded)] {
        store.checkpoint().unwrap();
        store.empty_cache();
        let before = store.io_counters().reads;
        assert!(tree_of(&store).get(&keys[31_000], &mut Vec::new()).unwrap());
        assert!(store.io_counters().reads - before <= 4 && tree_of(&store).shape().leaves > 60);
    }
}

#[test]
fn estimates_are_near_the_truth_for_points_and_for_boxes() {
    let near = |tree: &Tree, window: &Window| {
        let ratio = tree.estimate(window).unwrap().entries / search(tree, window).0.len() as f64;
        assert!((0.7..1.4).contains(&ratio), "{ratio}");
    };
    let points = tree_of(&inserted(&scattered(30_000)));
    [0.05, 0.2, 0.7].iter().for_each(|&side| near(&points, &square(0.2, 0.25, side)));
    let store = conventional(&MemoryFileSystem::default(), Space::new(Geometry::Boxes, 1).unwrap());
    let interval = |it: u32| key([it, it + 100].map(|end| Coordinate::of(end.into())), it);
    write(&store, |it| load(it, &(0..30_000).map(interval).collect::<Vec<_>>()));
    for length in [0.0, 500.0] {
        let mut overlapping = Window::ALL;
        overlapping.restrict(0, Coordinate::ABSENT, Coordinate::of(9000.0 + length));
        overlapping.restrict(1, Coordinate::of(9000.0), Coordinate::BEYOND);
        near(&tree_of(&store), &overlapping);
    }
}

#[test]
fn a_change_that_meets_damage_half_way_leaves_every_entry_in_place() {
    let (files, keys) = (MemoryFileSystem::default(), scattered(3000));
    let store = conventional(&files, plane());
    write(&store, |it| load(it, &keys));
    store.checkpoint().unwrap();
    let file = files.open(PATH.as_ref(), Access::Write).unwrap();
    let mut whole = vec![0; file.size().unwrap() as usize];
    file.read_at(&mut whole, 0).unwrap();
    // Only the path to one leaf is in memory, so the entries that it gives up find no other.
    let mut transaction = begin(&store);
    transaction.put(TREE, &point(0.5, 0.5, 0), &[]).unwrap();
    file.write_at(&vec![0; whole.len() - 2 * PAGE_BYTES], 2 * PAGE_BYTES as u64).unwrap();
    store.empty_cache();
    let mut doomed = keys.clone();
    doomed.sort_by_cached_key(|key| {
        let distance = |at: usize| {
            (Coordinate::from_bytes(key[at..at + 8].try_into().unwrap()).number().unwrap() - 0.5)
                .abs()
        };
        (distance(0) + distance(8)).to_bits()
    });
    let mut failures = 0;
    doomed.retain(|key| {
        let savepoint = transaction.savepoint();
        let outcome = transaction.delete(TREE, key);
        if let Err(error) = &outcome {
            assert!(matches!(error, Error::Corrupt(_)));
            transaction.rollback_to(&savepoint).unwrap();
            failures += 1;
        }
        transaction.release(savepoint);
        outcome.is_err()
    });
    assert!(failures > 0 && failures < keys.len());
    file.write_at(&whole, 0).unwrap();
    transaction.delete(TREE, &point(0.5, 0.5, 0)).unwrap();
    transaction.commit(Durability::Full).unwrap();
    store.checkpoint().unwrap();
    doomed.sort();
    assert!(search(&tree_of(&store), &Window::ALL).0.into_iter().map(|it| it.0).eq(doomed));
    assert_sound(&store);
}

#[test]
fn compaction_moves_the_nodes_of_a_spatial_tree() {
    let (files, keys) = (MemoryFileSystem::default(), scattered(20_000));
    let store = conventional(&files, plane());
    write(&store, |it| {
        (0..2000u32).for_each(|n| it.put(TreeId::CATALOG, &n.to_be_bytes(), &[0; 900]).unwrap())
    });
    store.checkpoint().unwrap();
    write(&store, |it| load(it, &keys));
    store.checkpoint().unwrap();
    write(&store, |it| it.clear_tree(TreeId::CATALOG).unwrap());
    store.compact(std::time::Duration::ZERO).unwrap();
    assert!(store.pages().unwrap().total < tree_of(&store).shape().pages + 40);
    assert_eq!(search(&tree_of(&store), &Window::ALL).0.len(), keys.len());
    assert_sound(&store);
}
