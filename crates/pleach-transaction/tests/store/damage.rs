//! Files that are not databases, and databases that are damaged: an error, never a wrong entry.

use std::time::Duration;

use pleach_storage::codec::{Decoder, put_varint};
use pleach_transaction::Options;
use pleach_tree::{
    Change, Coordinate, Durability, Error, Geometry, MemoryFileSystem, PAGE_BYTES, Result, Space,
    TreeKind, Window,
};

use crate::fixture::*;

fn open_bytes(bytes: &[u8]) -> Error {
    let files = MemoryFileSystem::default();
    write_file(&files, PATH, bytes);
    let error = try_open(&files, Options::default()).unwrap_err();
    assert!(read_file(&files, PATH) == bytes);
    error
}

#[test]
fn a_file_that_is_not_a_database_is_refused_untouched() {
    for bytes in [b"x".to_vec(), b"name,age\n".repeat(5000), vec![0; 3 * PAGE_BYTES]] {
        assert!(matches!(open_bytes(&bytes), Error::NotADatabase(_)));
    }
}

#[test]
fn a_sqlite_file_is_named_with_the_command_that_converts_it() {
    let error = open_bytes(&[&b"SQLite format 3\0"[..], &[0; 1008]].concat());
    assert!(matches!(error, Error::SqliteFile(_)));
    assert!(error.to_string().contains("sqlite3 OLD .dump | pleach NEW"), "{error}");
}

#[test]
fn a_missing_file_is_made_only_on_request() {
    let error =
        try_open(&MemoryFileSystem::default(), Options { create: false, ..Options::default() })
            .unwrap_err();
    assert!(matches!(error, Error::Io { action: "open", .. }));
}

#[test]
fn an_unknown_version_or_feature_is_refused() {
    for position in [16, 20] {
        let mut bytes = read_file(&closed_with_rows(0..1), PATH);
        bytes[position] += 1;
        let checksum = crc32fast::hash(&bytes[..508]);
        bytes[508..512].copy_from_slice(&checksum.to_le_bytes());
        assert!(matches!(open_bytes(&bytes), Error::UnsupportedFormat { .. }));
    }
}

#[test]
fn a_file_that_is_cut_short_is_reported() {
    let bytes = read_file(&closed_with_rows(0..500), PATH);
    assert!(open_bytes(&bytes[..bytes.len() - 1]).to_string().contains("cut short"));
}

#[test]
fn a_rotted_superblock_is_covered_and_then_repaired_by_its_twin() {
    for page in 0..2 {
        let files =
            altered(&closed_with_rows(0..500), PATH, |bytes| bytes[page * PAGE_BYTES + 40] ^= 1);
        let store = open(&files);
        assert!(entries(&tree_of(&store)).unwrap() == rows(0..500));
        let faults = store.snapshot().unwrap().verify().unwrap();
        assert!(matches!(&faults[..], [only] if only.starts_with(&format!("superblock {page}"))));
        drop(begin(&store));
        assert_sound(&store);
        let bytes = read_file(&files, PATH);
        assert!(bytes[..PAGE_BYTES] == bytes[PAGE_BYTES..2 * PAGE_BYTES]);
    }
}

#[test]
fn a_flipped_bit_in_any_extent_gives_an_error_that_names_its_page() {
    let (files, mut random) = (closed_with_rows(0..1000), fastrand::Rng::with_seed(1));
    for page in 2..read_file(&files, PATH).len() / PAGE_BYTES {
        for position in [random.usize(..32), random.usize(..PAGE_BYTES)] {
            let files = altered(&files, PATH, |bytes| {
                bytes[page * PAGE_BYTES + position] ^= 1 << random.u8(..8)
            });
            let store = try_open(&files, Options::default());
            let error = store.clone().and_then(|store| entries(&tree_of(&store))).unwrap_err();
            let names_page = |text: &String| text.contains(&format!("page {page} of {PATH}"));
            assert!(
                matches!(error, Error::Corrupt(_)) && names_page(&error.to_string()),
                "{error}"
            );
            assert!(
                store.iter().all(|store| store
                    .snapshot()
                    .unwrap()
                    .verify()
                    .unwrap()
                    .iter()
                    .any(names_page))
            );
        }
    }
}

#[test]
fn a_misplaced_write_is_caught_and_the_cursor_does_not_skip_it() {
    let misplace =
        |bytes: &mut Vec<u8>| bytes.copy_within(3 * PAGE_BYTES..4 * PAGE_BYTES, 4 * PAGE_BYTES);
    let store = open(&altered(&closed_with_rows(0..1000), PATH, misplace));
    let mut cursor = tree_of(&store).cursor();
    assert!(cursor.first().unwrap() && cursor.next_leaf().unwrap());
    assert!(cursor.next_leaf().unwrap_err().to_string().contains("lost or misplaced"));
    assert!(cursor.next().is_err());
}

/// Changes a page and mends every checksum from there up to the superblocks, as a bug might.
fn forge(bytes: &mut [u8], page: usize, change: impl FnOnce(&mut [u8])) {
    let (pages, mut target) = (bytes.as_chunks_mut::<PAGE_BYTES>().0, page);
    change(&mut pages[page][21..]);
    while target >= 2 {
        let (old, new) =
            (pages[target][..4].to_vec(), crc32fast::hash(&pages[target][4..]).to_le_bytes());
        pages[target][..4].copy_from_slice(&new);
        let find = |page: &[u8; PAGE_BYTES]| page[4..].windows(4).position(|found| found == old);
        let referrer = pages.iter().enumerate().find_map(|(at, page)| Some((at, find(page)?)));
        // Nothing refers to a free page.
        let Some((parent, position)) = referrer else { return };
        pages[parent][4 + position..][..4].copy_from_slice(&new);
        target = parent;
    }
    let checksum = crc32fast::hash(&pages[0][..508]);
    pages[0][508..512].copy_from_slice(&checksum.to_le_bytes());
    pages[1] = pages[0];
}

#[test]
fn a_manifest_cannot_send_new_extents_far_past_the_end() {
    let files = altered(&closed_with_rows(0..500), PATH, |bytes| {
        let pages = (bytes.len() / PAGE_BYTES) as u64;
        let manifest = Decoder::new(&bytes[61..]).varint().unwrap() as usize;
        forge(bytes, manifest, |body| {
            let mut fields = Decoder::new(body);
            fields.bytes().unwrap();
            let free_runs = fields.varint().unwrap();
            (0..2 * free_runs).for_each(|_| assert!(fields.varint().is_some()));
            let (start, mut held) = (body.len() - fields.rest().len(), Vec::new());
            // One run, which a reader of any generation could reach.
            [1, pages, 20_000, 0, 1000].into_iter().for_each(|field| put_varint(&mut held, field));
            body[start..][..held.len()].copy_from_slice(&held);
        });
    });
    let store = open(&files);
    commit_rows(&store, 500..1000);
    store.checkpoint().unwrap();
    assert!(store.pages().unwrap().total < 1000);
    assert_holds(&store, 0..1000);
}

/// A store of one-page extents: rows with holes, text keys, and three levels.
fn varied_store() -> MemoryFileSystem {
    let files = MemoryFileSystem::default();
    let store = try_open(&files, Options { fanout: 4, ..Options::default() }).unwrap();
    let mut transaction = begin(&store);
    for number in (0..400).filter(|number| number % 7 > 0) {
        transaction.put(TREE, &key(number), &value(number)).unwrap();
        transaction.put(TREE, format!("key {number:06}").as_bytes(), b"value").unwrap();
    }
    transaction.commit(Durability::Full).unwrap();
    store.close().unwrap();
    files
}

fn use_fully(files: &MemoryFileSystem) -> Result<Vec<String>> {
    let store = try_open(files, Options { fanout: 4, ..with_cache(0) })?;
    let faults = store.snapshot()?.verify()?;
    let keys: Vec<_> =
        entries(&store.snapshot()?.tree(TREE)?)?.into_iter().map(|(key, _)| key).collect();
    let mut transaction = store.begin_write(Duration::ZERO)?;
    for (index, key) in keys.iter().enumerate().step_by(3) {
        transaction.tree(TREE)?.cursor().seek_before(key)?;
        match index % 4 {
            0 => drop(transaction.delete(TREE, key)?),
            1 => transaction.put(TREE, &[key, &b"x"[..]].concat(), &[7; 300])?,
            _ => transaction.defer_put(TREE, key, b"")?,
        }
    }
    transaction.rebuild(TREE, 0..u64::MAX, 2)?;
    let mut deletes: Vec<_> = keys.iter().step_by(2).map(|key| Change::Delete { key }).collect();
    deletes.sort_by_key(Change::key);
    transaction.apply(TREE, &mut deletes.iter())?;
    transaction.commit(Durability::Full)?;
    store.close().map(|()| faults)
}

#[test]
fn nodes_that_are_wrong_under_a_valid_checksum_never_cause_a_panic() {
    assert_forgeries_are_survived(&varied_store(), use_fully);
}

#[test]
fn neither_do_such_nodes_of_a_spatial_tree() {
    let place = |number: u32| {
        [number % 37, number % 41].map(|it| Coordinate::of(it.into()).to_bytes()).concat()
    };
    let (files, options) = (MemoryFileSystem::default(), Options { fanout: 4, ..with_cache(0) });
    let store = try_open(&files, options.clone()).unwrap();
    let mut transaction = begin(&store);
    let kind = TreeKind::Spatial(Space::new(Geometry::Points, 2).unwrap());
    let tree = transaction.create_tree_of(kind).unwrap();
    (0..350).for_each(|it| transaction.put(tree, &place(it), &value(it.into())).unwrap());
    transaction.commit(Durability::Full).unwrap();
    store.close().unwrap();
    assert_forgeries_are_survived(&files, |files| {
        let store = try_open(files, options.clone())?;
        let (faults, frozen) = (store.snapshot()?.verify()?, store.snapshot()?.tree(tree)?);
        let mut window = Window::ALL;
        window.restrict(1, Coordinate::of(3.0), Coordinate::of(30.0));
        let mut search = frozen.search(&window)?;
        while search.next_leaf()? {}
        frozen.estimate(&window).and(frozen.regions())?;
        let mut transaction = store.begin_write(Duration::ZERO)?;
        for number in 0..100 {
            transaction.delete(tree, &place(2 * number))?;
            transaction.put(tree, &place(350 + number), &[7; 100])?;
        }
        (300..700).try_for_each(|number| transaction.defer_put(tree, &place(number), b""))?;
        transaction.commit(Durability::Full)?;
        store.close().map(|()| faults)
    });
}

fn assert_forgeries_are_survived(
    files: &MemoryFileSystem,
    use_fully: impl Fn(&MemoryFileSystem) -> Result<Vec<String>>,
) {
    let mut random = fastrand::Rng::with_seed(1);
    assert_eq!(use_fully(&files.duplicate()).unwrap(), Vec::<String>::new());
    let rounds =
        std::env::var("PLEACH_SEEDS").map_or(600, |count| 50 * count.parse::<usize>().unwrap());
    let noticed = (0..rounds).filter(|_| {
        let forged = altered(files, PATH, |bytes| {
            let page = random.usize(2..bytes.len() / PAGE_BYTES);
            forge(bytes, page, |body| {
                let reach = [12, 120, body.len()][random.usize(..3)];
                body[random.usize(..reach)] ^= 1 << random.u8(..8);
            });
        });
        use_fully(&forged).map_or(true, |faults| !faults.is_empty())
    });
    assert!(noticed.count() > rounds / 4);
}
