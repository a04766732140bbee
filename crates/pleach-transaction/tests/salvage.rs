//! Salvage of files with old copies of nodes in them, after each kind of extent is destroyed.

use std::collections::BTreeMap;
use std::convert::Infallible;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use fastrand::Rng;
use pleach_transaction::salvage::{Condition, Salvage};
use pleach_transaction::{Options, Store, Transaction};
use pleach_tree::{Access, Durability, FileSystem, MemoryFileSystem, PAGE_BYTES, TreeId};

const PATH: &str = "old.db";
const LOG: &str = "old.db-pleach-log";
const TREE: TreeId = TreeId(1);
const SEEDS: u64 = 12;

// Kinds of extent, as `docs/file-format.md` has them.
const MANIFEST: u8 = 1;
const LEAF: u8 = 2;
const BRANCHES: [u8; 3] = [3, 5, 7];

type Model = BTreeMap<Vec<u8>, Vec<u8>>;

/// The files of a process that was killed, and what they hold.
struct Wreck {
    files: MemoryFileSystem,
    model: Model,
}

fn churn(transaction: &mut Transaction, model: &mut Model, random: &mut Rng) {
    let (first, deletes) = (random.u32(..3000), random.u8(..3) == 0);
    for key in (first..first + random.u32(1..600)).map(u32::to_be_bytes) {
        if deletes {
            transaction.delete(TREE, &key).unwrap();
            model.remove(&key[..]);
        } else {
            let length = if random.u8(..100) == 0 { 40_000 } else { random.usize(1..200) };
            let value = vec![random.u8(..); length];
            transaction.put(TREE, &key, &value).unwrap();
            model.insert(key.to_vec(), value);
        }
    }
}

impl Wreck {
    /// Many checkpoints, and then `logged` commits.
    fn new(seed: u64, logged: usize) -> Self {
        let (files, mut model) = (MemoryFileSystem::default(), Model::new());
        let options = Options { fanout: 4, ..Options::default() };
        let store = Store::open_with(Arc::new(files.clone()), PATH, options).unwrap();
        let random = &mut Rng::with_seed(seed);
        for round in 0..20 + logged {
            let mut transaction = store.begin_write(Duration::ZERO).unwrap();
            if round == 0 {
                assert_eq!(transaction.create_tree().unwrap(), TREE);
            }
            churn(&mut transaction, &mut model, random);
            transaction.commit(Durability::Full).unwrap();
            if round < 20 {
                store.checkpoint().unwrap();
            }
        }
        Self { files: files.duplicate(), model }
    }

    fn bytes(&self, path: &str) -> Vec<u8> {
        let file = self.files.open(Path::new(path), Access::Read).unwrap();
        let mut bytes = vec![0; file.size().unwrap() as usize];
        file.read_at(&mut bytes, 0).unwrap();
        bytes
    }

    fn write(&self, path: &str, offset: usize, bytes: &[u8]) {
        let file = self.files.open(Path::new(path), Access::Write).unwrap();
        file.write_at(bytes, offset as u64).unwrap();
    }

    fn wipe(&self, pages: impl IntoIterator<Item = usize>) {
        pages.into_iter().for_each(|page| self.write(PATH, page * PAGE_BYTES, &[0; PAGE_BYTES]));
    }

    /// The first pages of the extents of these kinds, live or not.
    fn pages_of(&self, kinds: &[u8]) -> Vec<usize> {
        let starts = |page: &[u8]| kinds.contains(&page[20]) && page[4] > 0 && page[5..8] == [0; 3];
        let bytes = self.bytes(PATH);
        let pages = bytes.chunks(PAGE_BYTES).enumerate().skip(2);
        pages.filter(|(_, page)| starts(page)).map(|(number, _)| number).collect()
    }

    fn salvage(&self) -> Salvage {
        Salvage::search(&self.files, Path::new(PATH), None).unwrap()
    }

    fn saved(&self, condition: Condition) -> Model {
        let mut saved = Model::new();
        let Ok(vanished) = self.salvage().tree(TREE).entries(|entry| {
            if let Some(value) = entry.value.filter(|_| entry.condition == condition) {
                assert!(saved.insert(entry.key.to_vec(), value.to_vec()).is_none());
            }
            Ok::<_, Infallible>(())
        });
        assert_eq!(vanished, 0);
        saved
    }

    #[track_caller]
    fn assert_all_saved(&self) {
        assert!(self.saved(Condition::Whole) == self.model);
    }
}

#[test]
fn nothing_is_lost_or_brought_back_without_the_superblocks_and_every_branch() {
    for seed in 0..SEEDS {
        let wreck = Wreck::new(seed, 3);
        wreck.assert_all_saved();
        assert_eq!(wreck.salvage().faults().count(), 0);
        wreck.wipe(wreck.pages_of(&BRANCHES));
        wreck.assert_all_saved();
        wreck.wipe(0..2);
        wreck.assert_all_saved();
        assert_eq!(wreck.salvage().tree(TREE).missing(), Some(0));
    }
}

#[test]
fn without_any_manifest_the_newest_root_keeps_old_copies_out() {
    for seed in 0..SEEDS {
        let wreck = Wreck::new(seed, 0);
        wreck.wipe(wreck.pages_of(&[MANIFEST]));
        wreck.assert_all_saved();
        wreck.wipe(0..2);
        wreck.files.remove(Path::new(LOG)).unwrap();
        wreck.assert_all_saved();
        assert!(wreck.salvage().faults().any(|fault| fault.contains("manifest is lost")));
    }
}

#[test]
fn leaves_alone_still_give_every_live_entry() {
    for seed in 0..SEEDS {
        let wreck = Wreck::new(seed, 0);
        wreck.wipe((0..2).chain(wreck.pages_of(&[MANIFEST])).chain(wreck.pages_of(&BRANCHES)));
        let saved = wreck.saved(Condition::Whole);
        assert!(wreck.model.iter().all(|(key, value)| saved.get(key) == Some(value)), "{seed}");
    }
}

#[test]
fn lost_leaves_are_counted_and_no_older_copy_stands_in() {
    for seed in 0..SEEDS {
        let wreck = Wreck::new(seed, 0);
        wreck.wipe(wreck.pages_of(&[LEAF]).into_iter().step_by(3));
        let saved = wreck.saved(Condition::Whole);
        assert!(saved.iter().all(|(key, value)| wreck.model.get(key) == Some(value)));
        let lost = (wreck.model.len() - saved.len()) as u64;
        assert!(lost > 0);
        assert_eq!(wreck.salvage().tree(TREE).missing(), Some(lost));
    }
}

#[test]
fn a_leaf_with_a_flipped_byte_is_given_as_harmed() {
    let wreck = Wreck::new(1, 0);
    for page in wreck.pages_of(&[LEAF]) {
        wreck.write(PATH, page * PAGE_BYTES + 22, &[1]);
    }
    assert!(wreck.saved(Condition::Whole).is_empty());
    assert!(wreck.saved(Condition::Harmed) == wreck.model);
}

#[test]
fn what_was_spilled_and_never_committed_stays_out() {
    let mut wreck = Wreck::new(2, 0);
    let options = Options { cache_bytes: 0, ..Options::default() };
    let store = Store::open_with(Arc::new(wreck.files.clone()), PATH, options).unwrap();
    let mut transaction = store.begin_write(Duration::ZERO).unwrap();
    let (writes, random) = (store.io_counters().writes, &mut Rng::with_seed(3));
    (0..10).for_each(|_| churn(&mut transaction, &mut Model::new(), random));
    assert!(store.io_counters().writes > writes);
    wreck.files = wreck.files.duplicate();
    wreck.wipe(wreck.pages_of(&[MANIFEST]));
    wreck.assert_all_saved();
}

#[test]
fn commits_behind_a_damaged_header_or_record_of_the_log_are_kept() {
    let wreck = Wreck::new(4, 3);
    wreck.write(LOG, 0, &[0; 64]);
    wreck.assert_all_saved();
    wreck.write(LOG, 512 + 40, b"damage");
    assert!(wreck.salvage().faults().any(|fault| fault.contains("the log is damaged before")));
    assert!(wreck.saved(Condition::Whole) != Wreck::new(4, 0).model);
}

#[test]
fn leaves_that_vanish_between_the_two_readings_are_counted() {
    let wreck = Wreck::new(5, 0);
    let salvage = wreck.salvage();
    let (tree, mut shown) = (salvage.tree(TREE), 0);
    wreck.wipe(wreck.pages_of(&[LEAF]).into_iter().step_by(2));
    let Ok(vanished) = tree.entries(|_| {
        shown += 1;
        Ok::<_, Infallible>(())
    });
    assert!(vanished > 0 && shown + vanished == wreck.model.len() as u64);
}

#[test]
fn a_misplaced_leaf_that_ends_on_a_lost_branch_fills_no_gap() {
    const ROOT_BRANCH: u8 = 7;
    let other = Wreck { files: MemoryFileSystem::default(), model: Model::new() };
    let store = Store::open_with(Arc::new(other.files.clone()), PATH, Options::default()).unwrap();
    let mut transaction = store.begin_write(Duration::ZERO).unwrap();
    assert_eq!(transaction.create_tree().unwrap(), TREE);
    transaction.put(TREE, &[0xff; 6000], b"stray").unwrap();
    transaction.commit(Durability::Full).unwrap();
    store.close().unwrap();
    let bytes = other.bytes(PATH);
    let start = (2..).map(|page| page * PAGE_BYTES).find(|&start| bytes[start + 4] == 2).unwrap();
    let stray = &bytes[start..][..2 * PAGE_BYTES];
    for seed in 0..SEEDS {
        let wreck = Wreck::new(seed, 0);
        let bytes = wreck.bytes(PATH);
        let pages: Vec<_> = bytes.chunks(PAGE_BYTES).collect();
        let generation = |page: &usize| u64::from_le_bytes(pages[*page][8..16].try_into().unwrap());
        let roots = (3..pages.len()).filter(|&page| pages[page][20] == ROOT_BRANCH);
        let root = roots.max_by_key(generation).unwrap();
        if pages[root - 1][20] != MANIFEST {
            wreck.write(PATH, (root - 1) * PAGE_BYTES, stray);
            let salvage = Salvage::search(&wreck.files, Path::new(PATH), None).unwrap();
            let Ok(_) = salvage.tree(TREE).entries(|entry| {
                assert!(wreck.model.contains_key(entry.key), "seed {seed}");
                Ok::<_, Infallible>(())
            });
        }
    }
}
