//! Trees that change their shape as they are used.

use std::io;
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use fastrand::Rng;
use pleach_transaction::{Options, Store};
use pleach_tree::{
    Access, Adaptation, Device, Durability, File, FileId, FileSystem, MemoryFileSystem, Region,
    Tree,
};

use crate::fixture::*;

const ROWS: u64 = 40_000;

/// A device on which passing a branch is as dear as a seek, so that lifts pay at once.
const DISK: Device = Device { seek: 10e6, transfer: 4e6, evaluate: 1000.0, descend: 14e6 };

fn open_fixed(files: &MemoryFileSystem, options: Options, device: Device) -> Store {
    let store = try_open(files, options).unwrap();
    store.fix_device(Some(device));
    store
}

fn loaded(options: Options) -> (MemoryFileSystem, Store) {
    let files = closed_with_rows(0..ROWS);
    let store = open_fixed(&files, options, Device::default());
    (files, store)
}

fn scan(tree: &Tree, start: u64, length: u64) {
    let mut cursor = tree.cursor();
    assert!(cursor.find(&key(start)).unwrap());
    assert!((1..length).all(|_| cursor.next().unwrap()));
}

/// Runs `count` statements that each read `length` rows somewhere in `rows`.
fn read(store: &Store, rows: Range<u64>, length: u64, count: usize) {
    let mut random = Rng::with_seed(count as u64);
    for _ in 0..count {
        scan(&tree_of(store), random.u64(rows.start..=rows.end - length), length);
    }
}

fn regions(store: &Store) -> Vec<Region> {
    tree_of(store).regions().unwrap()
}

fn pages_per_leaf(regions: &[Region]) -> f64 {
    let sum = |field: fn(&Region) -> u64| regions.iter().map(field).sum::<u64>() as f64;
    sum(|region| region.pages) / sum(|region| region.leaves)
}

fn depth_of(store: &Store, row: u64) -> u64 {
    let mut cursor = tree_of(store).cursor();
    assert!(cursor.find(&key(row)).unwrap());
    cursor.node_visits() - 1
}

#[test]
fn regions_add_up_to_the_tree() {
    for rows in [0, 5, 3000] {
        let store = open(&closed_with_rows(0..rows));
        let (regions, shape) = (regions(&store), tree_of(&store).shape());
        assert_eq!(regions.len() as u64, rows.clamp(1, 32));
        let sum = |field: fn(&Region) -> u64| regions.iter().map(field).sum::<u64>();
        assert_eq!(
            (sum(|r| r.entries), sum(|r| r.leaves), sum(|r| r.pages)),
            (rows, shape.leaves, shape.pages)
        );
    }
}

#[test]
fn leaves_grow_where_scans_go_and_shrink_when_lookups_return() {
    let (_files, store) = loaded(Options::default());
    let commit = snapshot(&store).commit_number();
    let old = tree_of(&store);
    read(&store, 0..ROWS / 2, 2000, 300);
    read(&store, ROWS / 2..ROWS, 1, 300);
    let after_scans = regions(&store);
    assert!(pages_per_leaf(&after_scans[2..14]) > 12.0, "{after_scans:#?}");
    assert_eq!(pages_per_leaf(&after_scans[18..]), 1.0);
    read(&store, 0..ROWS, 1, 40_000);
    assert!(pages_per_leaf(&regions(&store)) < 1.2, "{:#?}", regions(&store));
    assert_eq!(snapshot(&store).commit_number(), commit);
    assert!(entries(&old).unwrap() == rows(0..ROWS));
    assert_holds(&store, 0..ROWS);
}

#[test]
fn updates_alone_bring_large_leaves_back_to_one_page() {
    let (_files, store) = loaded(Options::default());
    read(&store, 0..ROWS, 2000, 300);
    assert!(pages_per_leaf(&regions(&store)[2..30]) > 12.0);
    let mut random = Rng::with_seed(1);
    for row in (0..30_000).map(|_| random.u64(..ROWS)) {
        commit_rows(&store, row..row + 1);
    }
    assert!(pages_per_leaf(&regions(&store)) < 1.2, "{:#?}", regions(&store));
}

#[test]
fn an_alternating_workload_stops_causing_rebuilds() {
    let (_files, store) = loaded(Options::default());
    let steps: Vec<_> = (0..12)
        .map(|_| {
            let before = store.adaptation_counters().rebuild_steps;
            read(&store, 0..ROWS, 2000, 100);
            read(&store, 0..ROWS, 1, 12_000);
            store.adaptation_counters().rebuild_steps - before
        })
        .collect();
    let (early, late) = (steps[..2].iter().sum::<u64>(), steps[10..].iter().sum::<u64>());
    assert!(early >= 32 && late <= early / 4, "{steps:?}");
}

#[test]
fn nothing_changes_with_adaptation_off_or_in_a_read_only_open() {
    for options in [
        Options { adaptation: Adaptation::Off, ..Options::default() },
        Options { read_only: true, ..Options::default() },
    ] {
        let (files, store) = loaded(options);
        let before = read_file(&files, PATH);
        read(&store, 0..ROWS, 2000, 200);
        assert_eq!(pages_per_leaf(&regions(&store)), 1.0);
        store.close().unwrap();
        assert!(read_file(&files, PATH) == before);
    }
}

#[test]
fn the_histogram_survives_reopening_and_sizes_a_bulk_load() {
    let (files, store) = loaded(Options::default());
    read(&store, ROWS - 5000..ROWS, 4000, 400);
    let before = regions(&store);
    store.close().unwrap();
    let store = open_fixed(&files, Options::default(), Device::default());
    assert_eq!(regions(&store)[31].scanned, before[31].scanned);

    let (leaves, mut transaction) = (tree_of(&store).shape().leaves, begin(&store));
    (ROWS..ROWS + 900).for_each(|row| transaction.defer_put(TREE, &key(row), &value(row)).unwrap());
    transaction.commit(Durability::Full).unwrap();
    assert!(tree_of(&store).shape().leaves <= leaves + 3);
}

#[test]
fn a_sorted_batch_counts_once_for_each_leaf() {
    let (_files, store) =
        loaded(Options { adaptation: Adaptation::Eager, read_only: true, ..Options::default() });
    let (before, mut cursor) = (regions(&store)[0].scans, tree_of(&store).cursor());
    let starts_leaf = |&row: &u64| cursor.find(&key(row)).unwrap() && cursor.slot() == 0;
    let leaves = (0..400).filter(starts_leaf).count();
    cursor.detach();
    assert_eq!((regions(&store)[0].scans - before, leaves), (11.0, 11));
}

#[test]
fn a_program_that_runs_one_query_each_time_adapts() {
    let (files, mut random) = (closed_with_rows(0..ROWS), Rng::with_seed(1));
    for _ in 0..100 {
        let store = open_fixed(&files, Options::default(), Device::default());
        scan(&tree_of(&store), random.u64(..ROWS - 4000), 4000);
        store.close().unwrap();
    }
    let store = open(&files);
    assert!(pages_per_leaf(&regions(&store)[4..28]) > 12.0, "{:#?}", regions(&store));
    assert_holds(&store, 0..ROWS);
}

#[test]
fn a_rebuild_too_long_for_one_closing_is_taken_up_by_the_next() {
    let files = closed_with_rows(0..4 * ROWS);
    let mut sizes = Vec::new();
    for scans in [20, 1, 1, 1, 1, 1, 1] {
        let store = open_fixed(&files, Options::default(), Device::default());
        let tree = tree_of(&store);
        sizes.push(tree.shape().leaves);
        (0..scans).for_each(|_| scan(&tree, 0, 3 * ROWS / 2));
        drop(tree);
        store.close().unwrap();
    }
    assert!(sizes[2] < sizes[1] && sizes[1] < sizes[0], "{sizes:?}");
    assert!(pages_per_leaf(&regions(&open(&files))[..11]) > 12.0, "{sizes:?}");
}

#[test]
fn rebuilds_that_one_statement_paid_for_go_on_at_later_ones() {
    let (_files, store) = loaded(Options::default());
    let tree = tree_of(&store);
    (0..300).for_each(|scanned| scan(&tree, scanned * 120, 4000));
    (0..40).for_each(|_| drop(snapshot(&store)));
    assert!(pages_per_leaf(&regions(&store)[2..30]) > 12.0, "{:#?}", regions(&store));
}

#[test]
fn rebuilds_come_to_an_end_where_a_leaf_is_more_than_a_branch_holds() {
    let options = Options { fanout: 4, adaptation: Adaptation::Eager, ..Options::default() };
    for rows in [700, 3000, 9000] {
        let store = open_fixed(&MemoryFileSystem::default(), options.clone(), Device::default());
        commit_rows(&store, 0..rows);
        scan(&tree_of(&store), 0, rows);
        let idle = || {
            (0..1000).for_each(|_| drop(snapshot(&store)));
            store.adaptation_counters().rebuild_steps
        };
        let steps = idle();
        assert!(steps > 0 && idle() == steps, "{rows} rows");
    }
}

#[test]
fn a_tree_that_is_emptied_and_loaded_again_gets_the_leaves_it_had() {
    let (files, store) = loaded(Options::default());
    read(&store, 0..ROWS / 2, 4000, 200);
    store.close().unwrap();
    let store = open_fixed(&files, Options::default(), Device::default());
    let mut transaction = begin(&store);
    transaction.clear_tree(TREE).unwrap();
    transaction.commit(Durability::Full).unwrap();
    let mut transaction = begin(&store);
    (0..ROWS).for_each(|row| transaction.defer_put(TREE, &key(row), &value(row)).unwrap());
    transaction.commit(Durability::Full).unwrap();
    let regions = regions(&store);
    assert!(pages_per_leaf(&regions[2..14]) > 10.0, "{regions:#?}");
    assert_eq!(pages_per_leaf(&regions[22..]), 1.0, "{regions:#?}");
    assert_eq!(store.adaptation_counters().rebuild_steps, 0);
    assert_holds(&store, 0..ROWS);
}

#[test]
fn an_unobserved_cursor_leaves_no_heat() {
    let (_files, store) = loaded(Options { adaptation: Adaptation::Eager, ..Options::default() });
    let (before, mut cursor) = (regions(&store), tree_of(&store).unobserved_cursor());
    assert!((0..ROWS).step_by(100).all(|rank| cursor.seek_rank(rank).unwrap()));
    drop(cursor);
    assert_eq!(regions(&store), before);
}

#[test]
fn a_seek_past_the_last_entry_is_no_query() {
    let (_files, store) = loaded(Options { adaptation: Adaptation::Eager, ..Options::default() });
    assert!(!tree_of(&store).cursor().seek(&key(ROWS)).unwrap());
    assert_eq!(regions(&store)[31].scans, 0.0);
    assert!(tree_of(&store).cursor().seek_before(&key(ROWS)).unwrap());
    assert_eq!(regions(&store)[31].scans, 1.0);
}

#[test]
fn the_parts_of_a_shared_scan_count_as_one_query() {
    const PART: u64 = 500;
    let (_files, store) = loaded(Options { read_only: true, ..Options::default() });
    let tree = tree_of(&store);
    for start in (0..ROWS).step_by(PART as usize) {
        let mut cursor = tree.cursor();
        cursor.part_of(tree.shape().pages);
        assert!(cursor.seek_rank(start + PART - 1).unwrap() && cursor.seek_rank(start).unwrap());
        assert!((1..PART).all(|_| cursor.next().unwrap()));
    }
    for region in &regions(&store)[..31] {
        assert!((region.scans - 1.0).abs() < 0.01 && region.target_pages == 64, "{region:?}");
    }
}

/// Files, or one file, that cannot grow past so many bytes.
struct Limited<T>(T, u64);

impl FileSystem for Limited<MemoryFileSystem> {
    fn open(&self, path: &Path, access: Access) -> io::Result<Box<dyn File>> {
        Ok(Box::new(Limited(self.0.open(path, access)?, self.1)))
    }

    fn remove(&self, path: &Path) -> io::Result<()> {
        self.0.remove(path)
    }

    fn sync_entry(&self, path: &Path) -> io::Result<()> {
        self.0.sync_entry(path)
    }
}

impl File for Limited<Box<dyn File>> {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        self.0.read_at(buffer, offset)
    }

    fn write_at(&self, bytes: &[u8], offset: u64) -> io::Result<()> {
        if offset + bytes.len() as u64 > self.1 {
            return Err(io::ErrorKind::StorageFull.into());
        }
        self.0.write_at(bytes, offset)
    }

    fn sync(&self) -> io::Result<()> {
        self.0.sync()
    }

    fn size(&self) -> io::Result<u64> {
        self.0.size()
    }

    fn truncate(&self, size: u64) -> io::Result<()> {
        self.0.truncate(size)
    }

    fn try_lock(&self) -> io::Result<bool> {
        self.0.try_lock()
    }

    fn unlock(&self) -> io::Result<()> {
        self.0.unlock()
    }

    fn id(&self) -> io::Result<FileId> {
        self.0.id()
    }
}

#[test]
fn reshaping_on_a_nearly_full_disk_halts_nothing() {
    for (room, cache_bytes) in [(200 << 10, 64 << 20), (200 << 10, 0), (3 << 20, 64 << 20)] {
        let files = closed_with_rows(0..ROWS);
        let limited = Limited(files.clone(), read_file(&files, PATH).len() as u64 + room);
        let store = Store::open_with(Arc::new(limited), PATH, with_cache(cache_bytes)).unwrap();
        store.fix_device(Some(Device::default()));
        read(&store, 0..ROWS, 2000, 300);
        commit_rows(&store, ROWS..ROWS + 1);
        store.close().unwrap();
        assert_holds(&open(&files), 0..ROWS + 1);
    }
}

/// A tree of 250 leaves under branches of six.
fn deep_store() -> Store {
    let store =
        open_fixed(&MemoryFileSystem::default(), Options { fanout: 6, ..Options::default() }, DISK);
    commit_rows(&store, 0..9750);
    store
}

#[test]
fn a_hot_leaf_rises_to_the_root_and_sinks_when_it_cools() {
    let store = deep_store();
    let usual = depth_of(&store, 5000);
    read(&store, 5000..5001, 1, 200);
    assert_eq!((usual, depth_of(&store, 5000)), (4, 1));
    read(&store, 0..9750, 1, 30_000);
    assert!(depth_of(&store, 5000) >= 3, "{:?}", store.adaptation_counters());
    assert_holds(&store, 0..9750);
}

#[test]
fn uniform_lookups_move_nothing() {
    let (_files, store) = loaded(Options::default());
    read(&store, 0..ROWS, 1, 50_000);
    assert_eq!(store.adaptation_counters(), Default::default());
}

#[test]
fn moving_hot_spots_and_writes_keep_depth_and_branches_bounded() {
    let (store, mut random) = (deep_store(), Rng::with_seed(1));
    let branches = tree_of(&store).count_branches().unwrap();
    for _ in 0..150 {
        let hot = random.u64(..9600);
        read(&store, hot..hot + 100, 1, 100);
        let (doomed, mut transaction) = (random.u64(..9600), begin(&store));
        (doomed..doomed + 150)
            .for_each(|row| assert!(transaction.delete(TREE, &key(row)).unwrap()));
        put_rows(&mut transaction, TREE, doomed..doomed + 150);
        transaction.commit(Durability::Off).unwrap();
        let tree = tree_of(&store);
        let half_full_height = (tree.shape().leaves as f64).log(3.0).ceil() as usize;
        assert!(tree.height() <= half_full_height + 2);
    }
    assert!(store.adaptation_counters().lifts > 150);
    assert!(tree_of(&store).count_branches().unwrap() < 3 * branches);
    assert_holds(&store, 0..9750);
}

#[test]
fn cached_scans_and_lookups_in_turn_rewrite_nothing() {
    let files = closed_with_rows(0..ROWS);
    let (before, store) = (read_file(&files, PATH), open(&files));
    entries(&tree_of(&store)).unwrap();
    for _ in 0..3 {
        read(&store, 0..ROWS, 2000, 400);
        read(&store, 0..ROWS, 1, 20_000);
    }
    assert_eq!(store.adaptation_counters().rebuild_steps, 0);
    store.close().unwrap();
    assert!(read_file(&files, PATH) == before);
}

#[test]
fn edits_make_no_large_leaves_that_scans_have_not_paid_for() {
    let store = open(&closed_with_rows(0..ROWS));
    entries(&tree_of(&store)).unwrap();
    read(&store, 0..ROWS, 4000, 200);
    let mut transaction = begin(&store);
    (0..ROWS).for_each(|row| transaction.defer_put(TREE, &key(row), &value(row)).unwrap());
    transaction.commit(Durability::Full).unwrap();
    assert_eq!(pages_per_leaf(&regions(&store)), 1.0);
}
