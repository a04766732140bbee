//! Several processes on one file. Locks belong to an open file, so a store that takes the file for
//! another one than its neighbours do is as good as a process, and can be driven step by step.

use std::collections::BTreeMap;
use std::io;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use fastrand::Rng;
use pleach_storage::{Lock, Memory};
use pleach_transaction::{Options, Store, WriteSettings};
use pleach_tree::{
    Access, Adaptation, Durability, Error, File, FileId, FileSystem, OsFileSystem, Result, Sharing,
    Tree,
};
use tempfile::TempDir;

use crate::fixture::*;

/// The system's files, as one process sees them.
#[derive(Clone)]
struct Process {
    number: usize,
    fails_syncs: Arc<AtomicBool>,
    may_write: bool,
    lacks: Lack,
    is_full: Arc<AtomicBool>,
    /// Whether the next write finds room for only its first half.
    tears_next_write: Arc<AtomicBool>,
}

/// What a process's system does not give it.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Lack {
    Nothing,
    ByteLocks,
    SharedMappings,
    /// As in a sticky folder whose files are another user's.
    Removal,
}

struct Handle(Box<dyn File>, Process);

impl Process {
    fn new() -> Self {
        static STARTED: AtomicUsize = AtomicUsize::new(0);
        let (number, (fails_syncs, is_full, tears_next_write)) =
            (STARTED.fetch_add(1, Relaxed), Default::default());
        Self {
            number,
            fails_syncs,
            may_write: true,
            lacks: Lack::Nothing,
            is_full,
            tears_next_write,
        }
    }

    fn lacking(lacks: Lack) -> Self {
        Self { lacks, ..Self::new() }
    }

    fn open(&self, path: &Path, options: Options) -> Result<Store> {
        Store::open_with(Arc::new(self.clone()), path, options)
    }
}

impl FileSystem for Process {
    fn open(&self, path: &Path, access: Access) -> io::Result<Box<dyn File>> {
        if access != Access::Read && !self.may_write {
            return Err(io::ErrorKind::PermissionDenied.into());
        }
        Ok(Box::new(Handle(OsFileSystem.open(path, access)?, self.clone())))
    }

    fn remove(&self, path: &Path) -> io::Result<()> {
        if self.lacks == Lack::Removal {
            return Err(io::ErrorKind::PermissionDenied.into());
        }
        OsFileSystem.remove(path)
    }

    fn sync_entry(&self, _: &Path) -> io::Result<()> {
        Ok(())
    }

    fn canonical(&self, path: &Path) -> io::Result<PathBuf> {
        OsFileSystem.canonical(path)
    }
}

impl File for Handle {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        self.0.read_at(buffer, offset)
    }

    fn write_at(&self, bytes: &[u8], offset: u64) -> io::Result<()> {
        if self.1.tears_next_write.swap(false, Relaxed) {
            self.0.write_at(&bytes[..bytes.len() / 2], offset)?;
            return Err(io::ErrorKind::StorageFull.into());
        }
        if self.1.is_full.load(Relaxed) {
            return Err(io::ErrorKind::StorageFull.into());
        }
        self.0.write_at(bytes, offset)
    }

    fn sync(&self) -> io::Result<()> {
        if self.1.fails_syncs.load(Relaxed) { Err(io::Error::other("no sync")) } else { Ok(()) }
    }

    fn size(&self) -> io::Result<u64> {
        self.0.size()
    }

    fn truncate(&self, size: u64) -> io::Result<()> {
        self.0.truncate(size)
    }

    fn sharing(&self) -> Option<&dyn Sharing> {
        Some(self)
    }

    fn try_lock(&self) -> io::Result<bool> {
        self.0.try_lock()
    }

    fn unlock(&self) -> io::Result<()> {
        self.0.unlock()
    }

    fn id(&self) -> io::Result<FileId> {
        Ok(FileId::Path(format!("{} {:?}", self.1.number, self.0.id()?).into()))
    }
}

impl Handle {
    fn unless(&self, lack: Lack) -> io::Result<&dyn Sharing> {
        let sharing = self.0.sharing().filter(|_| self.1.lacks != lack);
        sharing.ok_or(io::ErrorKind::InvalidInput.into())
    }
}

impl Sharing for Handle {
    fn try_lock_byte(&self, byte: u64, lock: Lock) -> io::Result<bool> {
        self.unless(Lack::ByteLocks)?.try_lock_byte(byte, lock)
    }

    fn unlock_byte(&self, byte: u64) -> io::Result<()> {
        self.unless(Lack::ByteLocks)?.unlock_byte(byte)
    }

    fn is_locked(&self, bytes: Range<u64>) -> io::Result<bool> {
        self.unless(Lack::ByteLocks)?.is_locked(bytes)
    }

    fn map(&self) -> io::Result<Box<dyn Memory>> {
        self.unless(Lack::SharedMappings)?.map()
    }
}

fn place() -> (PathBuf, TempDir) {
    let folder = TempDir::new().unwrap();
    (folder.path().join(PATH), folder)
}

fn start(path: &Path) -> Store {
    Process::new().open(path, with_cache(0)).unwrap()
}

#[track_caller]
fn assert_holds_after_crash(folder: &TempDir, numbers: Range<u64>) {
    let crashed = TempDir::new().unwrap();
    for name in [PATH, LOG_PATH] {
        std::fs::copy(folder.path().join(name), crashed.path().join(name)).unwrap();
    }
    assert_holds(&start(&crashed.path().join(PATH)), numbers);
}

fn file_size(path: &Path) -> u64 {
    std::fs::metadata(path).unwrap().len()
}

type Model = BTreeMap<Vec<u8>, Vec<u8>>;

struct Member {
    process: Process,
    store: Store,
    /// Frozen trees, and what each must go on holding.
    views: Vec<(Tree, Model)>,
}

impl Member {
    fn new(path: &Path, random: &mut Rng) -> Self {
        let options = Options {
            cache_bytes: [0, 256 << 10, 8 << 20][random.usize(..3)],
            fanout: 8,
            adaptation: Adaptation::Eager,
            ..Options::default()
        };
        let process = Process::new();
        Self { store: process.open(path, options).unwrap(), process, views: Vec::new() }
    }

    /// Writes at random, and returns what the tree holds if that is committed.
    fn write(
        &mut self,
        model: &Model,
        random: &mut Rng,
    ) -> (pleach_transaction::Transaction, Model) {
        let (mut transaction, mut model) = (begin(&self.store), model.clone());
        for _ in 0..[1, 3, 400][random.usize(..3)] {
            let key = key(random.u64(..1500));
            if random.u8(..3) == 0 {
                assert_eq!(
                    transaction.delete(TREE, &key).unwrap(),
                    model.remove(&key[..]).is_some()
                );
            } else {
                let value = vec![random.u8(..); if random.u8(..50) == 0 { 9000 } else { 150 }];
                transaction.put(TREE, &key, &value).unwrap();
                model.insert(key.to_vec(), value);
            }
        }
        if random.u8(..4) == 0 {
            self.views.push((transaction.tree(TREE).unwrap(), model.clone()));
        }
        (transaction, model)
    }
}

fn holds(tree: &Tree, model: &Model) -> bool {
    entries(tree).unwrap().into_iter().eq(model.clone())
}

#[test]
fn processes_take_turns_and_keep_their_snapshots() {
    for seed in 0..12 {
        let ((path, folder), random) = (place(), &mut Rng::with_seed(seed));
        let mut members: Vec<_> = (0..3).map(|_| Member::new(&path, random)).collect();
        let mut model = Model::new();
        for step in 0..250 {
            let turn = random.usize(..members.len());
            let member = &mut members[turn];
            match random.u8(..20) {
                0..=6 => {
                    let (transaction, next) = member.write(&model, random);
                    transaction.commit(Durability::Full).unwrap();
                    model = next;
                }
                7 | 8 => drop(member.write(&model, random)),
                9 => member.store.checkpoint().unwrap(),
                10 => member.store.compact(Duration::ZERO).unwrap(),
                11 => members[turn] = Member::new(&path, random),
                12 if member.views.is_empty() => {
                    let (transaction, next) = member.write(&model, random);
                    member.views.clear();
                    member.process.fails_syncs.store(true, Relaxed);
                    let has_failed = transaction.commit(Durability::Full).is_err();
                    assert!(has_failed || next == model);
                    // The next writer decides whether the commit counts, and all must then agree.
                    let found = begin(&members[(turn + 1) % 3].store).tree(TREE).unwrap();
                    model = if holds(&found, &next) { next } else { model };
                    assert!(holds(&tree_of(&members[turn].store), &model), "{seed} {step}");
                    members[turn] = Member::new(&path, random);
                }
                12..=14 => member.views.push((tree_of(&member.store), model.clone())),
                15 | 16 if !member.views.is_empty() => {
                    let (tree, model) =
                        member.views.swap_remove(random.usize(..member.views.len()));
                    member.store.empty_cache();
                    assert!(holds(&tree, &model), "{seed} {step}");
                }
                17 => assert_sound(&member.store),
                _ => assert!(holds(&tree_of(&member.store), &model), "{seed} {step}"),
            }
        }
        drop(members);
        assert_eq!(std::fs::read_dir(folder.path()).unwrap().count(), 1);
        let store = start(&path);
        assert!(holds(&tree_of(&store), &model));
        assert_sound(&store);
    }
}

#[test]
fn a_long_reader_in_another_process_holds_back_only_what_it_sees() {
    let (path, _folder) = place();
    let writers = [start(&path), start(&path)];
    commit_rows(&writers[0], 0..10_000);
    let (loaded, reader) = (file_size(&path), start(&path));
    let view = tree_of(&reader);
    for round in 0..20 {
        commit_rows(&writers[round % 2], 0..10_000);
        drop(tree_of(&reader));
    }
    assert!(file_size(&path) < loaded * 45 / 10, "{} of {loaded}", file_size(&path));
    assert!(entries(&view).unwrap() == rows(0..10_000));
}

#[test]
fn a_process_with_more_snapshots_than_it_can_list_keeps_them_all() {
    let (path, _folder) = place();
    let (writer, reader) = (start(&path), start(&path));
    let freeze = |round: u64| {
        let mut transaction = begin(&writer);
        transaction.clear_tree(TREE).unwrap();
        put_rows(&mut transaction, TREE, round..round + 2000);
        transaction.commit(Durability::Off).unwrap();
        tree_of(&reader)
    };
    for (round, view) in (0..).zip((0..30).map(freeze).collect::<Vec<_>>()) {
        assert!(entries(&view).unwrap() == rows(round..round + 2000));
    }
}

#[test]
fn a_waiting_process_gets_its_turn_from_one_that_never_rests() {
    let (path, _folder) = place();
    let (busy, patient, is_done) = (start(&path), start(&path), AtomicBool::new(false));
    std::thread::scope(|scope| {
        let write = |store: &Store| {
            let mut transaction = store.begin_write(Duration::from_secs(60)).unwrap();
            transaction.put(TREE, b"key", b"value").unwrap();
            transaction.commit(Durability::Full).unwrap();
        };
        let (busy, is_done) = (&busy, &is_done);
        for _ in 0..3 {
            scope.spawn(move || {
                while !is_done.load(Relaxed) {
                    write(busy)
                }
            });
        }
        (0..50).for_each(|_| write(&patient));
        is_done.store(true, Relaxed);
    });
    assert_eq!(
        busy.snapshot().unwrap().commit_number(),
        patient.snapshot().unwrap().commit_number()
    );
}

#[test]
fn another_path_leads_to_the_same_database_or_is_refused() {
    let (path, folder) = place();
    let store = start(&path);
    let (soft, hard) = (folder.path().join("soft"), folder.path().join("hard"));
    std::os::unix::fs::symlink(&path, &soft).unwrap();
    std::fs::hard_link(&path, &hard).unwrap();
    commit_rows(&start(&soft), 0..3);
    assert_holds(&store, 0..3);
    let error = Process::new().open(&hard, Options::default()).unwrap_err();
    assert!(error.to_string().contains("by another name"), "{error}");
}

#[test]
fn those_who_may_not_write_read_together_and_keep_writers_out() {
    let (path, _folder) = place();
    let visit = || Process { may_write: false, ..Process::new() }.open(&path, Options::default());
    let writer = start(&path);
    commit_rows(&writer, 0..3);
    assert!(matches!(visit(), Err(Error::Locked { .. })));
    drop(writer);
    let visitors = [visit().unwrap(), visit().unwrap()];
    visitors.iter().for_each(|visitor| assert_holds(visitor, 0..3));
    assert!(matches!(Process::new().open(&path, Options::default()), Err(Error::Locked { .. })));
    drop(visitors);
    commit_rows(&start(&path), 3..4);
}

#[test]
fn another_file_under_the_name_of_the_shared_memory_is_kept() {
    let (path, folder) = place();
    commit_rows(&start(&path), 0..3);
    let notes = folder.path().join(format!("{PATH}-pleach-shm"));
    std::fs::write(&notes, "notes").unwrap();
    let store = start(&path);
    assert_holds(&store, 0..3);
    let error = store.begin_write(Duration::ZERO).unwrap_err();
    assert!(error.to_string().contains("-pleach-shm"), "{error}");
    store.close().unwrap();
    assert_eq!(std::fs::read(notes).unwrap(), b"notes");
}

#[test]
fn without_byte_locks_or_shared_mappings_one_process_has_the_file() {
    for lack in [Lack::ByteLocks, Lack::SharedMappings] {
        let (path, folder) = place();
        let try_start = || Process::lacking(lack).open(&path, Options::default());
        let store = try_start().unwrap();
        commit_rows(&store, 0..3);
        assert!(matches!(try_start(), Err(Error::Locked { .. })));
        store.close().unwrap();
        assert_eq!(std::fs::read_dir(folder.path()).unwrap().count(), 1);
        assert_holds(&try_start().unwrap(), 0..3);
    }
}

#[test]
fn a_process_that_opened_on_a_full_disk_writes_once_there_is_room() {
    let ((path, _folder), process) = (place(), Process::new());
    commit_rows(&start(&path), 0..3);
    process.is_full.store(true, Relaxed);
    let store = process.open(&path, Options::default()).unwrap();
    let visitor = Process { may_write: false, ..Process::new() }.open(&path, Options::default());
    process.is_full.store(false, Relaxed);
    assert!(matches!(store.begin_write(Duration::ZERO), Err(Error::Locked { .. })));
    drop(visitor.unwrap());
    commit_rows(&store, 3..4);
    drop(store);
    assert_holds(&start(&path), 0..4);
}

#[test]
fn files_that_cannot_be_deleted_lock_nobody_out() {
    let (path, folder) = place();
    for round in 0..3 {
        let try_start = || Process::lacking(Lack::Removal).open(&path, Options::default());
        let stores = [try_start().unwrap(), try_start().unwrap()];
        commit_rows(&stores[0], 2 * round..2 * round + 1);
        commit_rows(&stores[1], 2 * round + 1..2 * round + 2);
        assert_holds(&stores[0], 0..2 * round + 2);
        stores.into_iter().for_each(|store| store.close().unwrap());
        assert_eq!(std::fs::read_dir(folder.path()).unwrap().count(), 3);
    }
}

#[test]
fn a_reader_adapts_only_while_no_other_process_has_the_file_open() {
    let (path, _folder) = place();
    let writer = start(&path);
    commit_rows(&writer, 0..20_000);
    writer.checkpoint().unwrap();
    let eager = Options { adaptation: Adaptation::Eager, ..Options::default() };
    let reader = Process::new().open(&path, eager).unwrap();
    let scan = |times| (0..times).for_each(|_| drop(entries(&tree_of(&reader)).unwrap()));
    scan(20);
    assert_eq!((reader.adaptation_counters(), reader.io_counters().writes), Default::default());
    drop(writer);
    scan(200);
    assert!(reader.adaptation_counters().rebuild_steps > 0);
}

#[test]
fn an_open_waits_only_for_the_first_process_and_only_so_long() {
    const GATE: u64 = 1 << 62;
    let (path, _folder) = place();
    let impatient = || Options { busy_timeout: Duration::from_millis(5), ..Options::default() };
    let stopped = OsFileSystem.open(&path, Access::Create).unwrap();
    let stopped = stopped.sharing().unwrap();
    assert!(stopped.try_lock_byte(GATE, Lock::Exclusive).unwrap());
    let error = Process::new().open(&path, impatient()).unwrap_err();
    assert!(error.to_string().contains("has not finished opening"), "{error}");
    stopped.unlock_byte(GATE).unwrap();
    let _first = start(&path);
    assert!(stopped.try_lock_byte(GATE, Lock::Shared).unwrap());
    commit_rows(&Process::new().open(&path, impatient()).unwrap(), 0..1);
}

#[test]
fn an_exclusive_handle_keeps_other_processes_out() {
    let (path, _folder) = place();
    let (owner, other) = (start(&path), start(&path));
    let is_kept_out = |outcome: Result<()>| matches!(outcome, Err(Error::Retained));
    owner.set_exclusive(true);
    commit_rows(&other, 0..1);
    owner.admit_reader(Duration::ZERO).unwrap();
    other.admit_reader(Duration::ZERO).unwrap();
    assert!(is_kept_out(other.begin_write(Duration::ZERO).map(drop)));
    commit_rows(&owner, 1..2);
    assert!(is_kept_out(other.admit_reader(Duration::ZERO)));
    drop(owner);
    commit_rows(&other, 2..3);
    assert_holds(&other, 0..3);
}

#[test]
fn a_log_whose_first_commit_found_no_room_is_not_kept() {
    let (path, folder) = place();
    commit_rows(&start(&path), 0..1);
    let processes = [Process::new(), Process::new()];
    let stores = processes.each_ref().map(|it| it.open(&path, Options::default()).unwrap());
    for (process, store) in processes.iter().zip(&stores) {
        let mut transaction = begin(store);
        put_rows(&mut transaction, TREE, 7..8);
        process.is_full.store(true, Relaxed);
        assert!(transaction.commit(Durability::Full).is_err());
        process.is_full.store(false, Relaxed);
    }
    commit_rows(&stores[0], 1..2);
    assert_holds(&stores[1], 0..2);
    assert_holds_after_crash(&folder, 0..2);
}

#[test]
fn a_refused_commit_that_ends_in_zeros_does_not_come_back() {
    let ((path, folder), process) = (place(), Process::new());
    let store = process.open(&path, Options::default()).unwrap();
    commit_rows(&store, 0..1);
    let mut transaction = begin(&store);
    transaction.put(TREE, b"zeros", &[0; 2000]).unwrap();
    process.tears_next_write.store(true, Relaxed);
    assert!(transaction.commit(Durability::Full).is_err());
    assert_holds_after_crash(&folder, 0..1);
    commit_rows(&store, 1..2);
}

#[test]
fn an_erasure_that_a_reader_held_back_outlasts_all_processes() {
    let (path, _folder) = place();
    let has_row = || std::fs::read(&path).unwrap().windows(100).any(|bytes| bytes == value(7));
    commit_rows(&start(&path), 0..10);
    let reader = Process::new().open(&path, Options { read_only: true, ..Options::default() });
    let mut eraser = start(&path);
    eraser.configure(WriteSettings { secure_delete: true, ..WriteSettings::default() });
    let (view, mut transaction) = (tree_of(reader.as_ref().unwrap()), begin(&eraser));
    transaction.delete(TREE, &key(7)).unwrap();
    transaction.commit(Durability::Full).unwrap();
    drop((eraser, view, reader));
    assert!(has_row());
    start(&path).checkpoint().unwrap();
    assert!(!has_row());
}

#[test]
fn processes_keep_the_pages_of_each_others_snapshots_and_of_those_that_are_still_read() {
    type Model = BTreeMap<Vec<u8>, Vec<u8>>;
    let holds = |tree: &Tree, model: &Model| {
        let mut value = Vec::new();
        tree.len() == model.len() as u64
            && model.iter().all(|(key, own)| tree.get(key, &mut value).unwrap() && value == *own)
    };
    let (folder, mut random) = (TempDir::new().unwrap(), Rng::with_seed(24));
    let options = Options { cache_bytes: 0, fanout: 4, ..Options::default() };
    let open = |()| Process::new().open(&folder.path().join("db"), options.clone()).unwrap();
    let (stores, id) = ([(); 3].map(open), pleach_tree::TreeId::CATALOG);
    let (mut model, mut snapshots, mut readers) = (Model::new(), Vec::new(), Vec::new());
    for step in 0..120 {
        let mut writer = stores[random.usize(..3)].begin_write(Duration::from_secs(5)).unwrap();
        let place = random.usize(..snapshots.len().max(1));
        match random.u8(..8) {
            0 | 1 if snapshots.len() < 4 => {
                writer.create_snapshot(&format!("s{step}")).unwrap();
                snapshots.push((writer.snapshots().all().last().unwrap().label.id, model.clone()));
            }
            1 | 2 if !snapshots.is_empty() => {
                let (dropped, past) = snapshots.remove(place);
                let reader = stores[random.usize(..3)].snapshot().unwrap();
                readers.push((reader.0.stored(dropped).unwrap().tree(id).unwrap(), past));
                writer.drop_snapshots(|label| label.id == dropped).unwrap();
            }
            3 if !snapshots.is_empty() => {
                let reader = stores[random.usize(..3)].snapshot().unwrap();
                let before = std::mem::replace(&mut model, snapshots[place].1.clone());
                readers.push((reader.tree(id).unwrap(), before));
                writer.restore_snapshot(snapshots[place].0).unwrap();
            }
            _ => {
                for _ in 0..random.usize(1..30) {
                    let (key, value) = (vec![random.u8(..)], vec![step as u8; random.usize(..900)]);
                    writer.put(id, &key, &value).unwrap();
                    model.insert(key, value);
                }
            }
        }
        writer.commit(Durability::Off).unwrap();
        if readers.len() > 2 {
            let (tree, past) = readers.remove(0);
            assert!(holds(&tree, &past), "a reader at step {step}");
        }
        let newest = stores[random.usize(..3)].snapshot().unwrap();
        assert!(holds(&newest.tree(id).unwrap(), &model), "step {step}");
        assert_eq!(pleach_transaction::snapshots::verify(&newest.0).unwrap(), [""; 0]);
        if let Some((snapshot, past)) = snapshots.get(place) {
            assert!(holds(&newest.0.stored(*snapshot).unwrap().tree(id).unwrap(), past));
        }
    }
}
