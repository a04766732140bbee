//! What is made of the log after a crash, and of a failed write.

use std::io;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};
use std::time::Duration;

use pleach_transaction::{Options, Store};
use pleach_tree::{
    Access, Adaptation, Device, Durability, Error, File, FileId, FileSystem, Intent,
    MemoryFileSystem,
};

use crate::fixture::*;

/// The files as a process would leave them that died after committing rows 0 to 9 one by one.
fn crashed(durability: Durability) -> MemoryFileSystem {
    let files = MemoryFileSystem::default();
    let store = open(&files);
    for number in 0..10 {
        let mut transaction = begin(&store);
        put_rows(&mut transaction, TREE, number..number + 1);
        transaction.commit(durability).unwrap();
    }
    files.duplicate()
}

fn damage_logged_row(files: &MemoryFileSystem, number: u64) -> MemoryFileSystem {
    altered(files, LOG_PATH, |log| {
        let position = log.windows(100).position(|bytes| bytes == value(number)).unwrap();
        log[position] ^= 1;
    })
}

#[test]
fn logged_commits_are_replayed_and_a_clean_close_leaves_one_file() {
    let files = crashed(Durability::Normal);
    let store = open(&files);
    assert_holds(&store, 0..10);
    assert_eq!(store.snapshot().unwrap().commit_number(), 10);
    store.close().unwrap();
    assert!(files.open(Path::new(LOG_PATH), Access::Read).is_err());
}

#[test]
fn a_read_only_open_sees_the_log_and_changes_nothing() {
    let files = crashed(Durability::Full);
    let before = [PATH, LOG_PATH].map(|path| read_file(&files, path));
    assert_holds(&try_open(&files, Options { read_only: true, ..with_cache(0) }).unwrap(), 0..10);
    assert!(before == [PATH, LOG_PATH].map(|path| read_file(&files, path)));
}

#[test]
fn a_writer_that_joins_a_read_only_open_keeps_the_logged_commits() {
    let files = crashed(Durability::Full);
    let _reader = try_open(&files, Options { read_only: true, ..Options::default() }).unwrap();
    commit_rows(&open(&files), 10..12);
    assert_holds(&open(&files.duplicate()), 0..12);
}

#[test]
fn damage_in_the_unsynced_tail_leaves_a_prefix() {
    assert_holds(&open(&damage_logged_row(&crashed(Durability::Normal), 4)), 0..4);
    assert_holds(&open(&damage_logged_row(&crashed(Durability::Full), 9)), 0..9);
}

#[test]
fn damage_before_the_synced_mark_is_reported() {
    let error = try_open(&damage_logged_row(&crashed(Durability::Full), 4), Options::default())
        .unwrap_err();
    assert!(
        matches!(error, Error::Corrupt(_)) && error.to_string().contains("after commit 4"),
        "{error}"
    );
}

#[test]
fn the_log_of_another_database_or_a_newer_copy_is_refused() {
    let other = closed_with_rows(0..3);
    write_file(&other, LOG_PATH, &read_file(&crashed(Durability::Full), LOG_PATH));
    assert!(matches!(try_open(&other, Options::default()), Err(Error::ForeignLog { .. })));

    let files = closed_with_rows(0..3);
    let (older, store) = (read_file(&files, PATH), open(&files));
    commit_rows(&store, 3..4);
    store.checkpoint().unwrap();
    let mismatched = altered(&files, PATH, |bytes| *bytes = older);
    assert!(matches!(try_open(&mismatched, Options::default()), Err(Error::ForeignLog { .. })));
}

#[test]
fn the_log_of_a_deleted_database_is_passed_over() {
    let files = crashed(Durability::Full);
    files.remove(Path::new(PATH)).unwrap();
    let store = open(&files);
    commit_rows(&store, 20..21);
    assert_holds(&open(&files.duplicate()), 20..21);
}

#[test]
fn a_lost_write_of_the_logs_header_is_reported() {
    let files = MemoryFileSystem::default();
    let store = open(&files);
    commit_rows(&store, 0..1);
    let older = read_file(&files, LOG_PATH)[..512].to_vec();
    store.checkpoint().unwrap();
    commit_rows(&store, 1..2);
    for header in [older, vec![0; 512]] {
        let lost = altered(&files, LOG_PATH, |log| log[..512].copy_from_slice(&header));
        let error = try_open(&lost, Options::default()).unwrap_err();
        assert!(matches!(error, Error::Corrupt(_)), "{error}");
        assert!(error.to_string().contains(&format!("header of the log {LOG_PATH} was lost")));
    }
}

#[test]
fn a_header_that_was_never_synced_may_be_lost_with_its_commits() {
    let files = MemoryFileSystem::default();
    let store = open(&files);
    commit_rows(&store, 0..1);
    let older = read_file(&files, LOG_PATH)[..512].to_vec();
    store.checkpoint().unwrap();
    let mut transaction = begin(&store);
    put_rows(&mut transaction, TREE, 1..2);
    transaction.commit(Durability::Normal).unwrap();
    assert_holds(&open(&altered(&files, LOG_PATH, |log| log[..512].copy_from_slice(&older))), 0..1);
}

/// Files on a disk that takes only so many more writes and syncs.
#[derive(Clone)]
struct Failing<T> {
    inner: T,
    calls_left: Arc<AtomicI64>,
    /// Whether it is full, so that only writes fail. Otherwise it is broken.
    is_full: bool,
}

impl<T> Failing<T> {
    /// A sync that fails for want of space is as final as any other.
    fn spend(&self) -> io::Result<()> {
        if self.is_full { Ok(()) } else { self.spend_or(io::ErrorKind::StorageFull) }
    }

    fn spend_on_write(&self) -> io::Result<()> {
        self.spend_or(if self.is_full { io::ErrorKind::StorageFull } else { io::ErrorKind::Other })
    }

    fn spend_or(&self, failure: io::ErrorKind) -> io::Result<()> {
        let has_room = self.calls_left.fetch_sub(1, Ordering::Relaxed) > 0;
        if has_room { Ok(()) } else { Err(failure.into()) }
    }
}

impl Failing<MemoryFileSystem> {
    fn after(calls: i64, inner: MemoryFileSystem) -> Self {
        Self { inner, calls_left: Arc::new(AtomicI64::new(calls)), is_full: false }
    }

    fn store(&self, options: Options) -> Store {
        Store::open_with(Arc::new(self.clone()), PATH, options).unwrap()
    }

    fn has_failed(&self) -> bool {
        self.calls_left.load(Ordering::Relaxed) < 0
    }
}

impl FileSystem for Failing<MemoryFileSystem> {
    fn open(&self, path: &Path, access: Access) -> io::Result<Box<dyn File>> {
        Ok(Box::new(Failing {
            inner: self.inner.open(path, access)?,
            calls_left: self.calls_left.clone(),
            is_full: self.is_full,
        }))
    }

    fn remove(&self, path: &Path) -> io::Result<()> {
        self.spend_on_write().and_then(|()| self.inner.remove(path))
    }

    fn sync_entry(&self, _: &Path) -> io::Result<()> {
        self.spend()
    }
}

impl File for Failing<Box<dyn File>> {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        self.inner.read_at(buffer, offset)
    }

    fn write_at(&self, bytes: &[u8], offset: u64) -> io::Result<()> {
        self.spend_on_write().and_then(|()| self.inner.write_at(bytes, offset))
    }

    fn sync(&self) -> io::Result<()> {
        self.spend()
    }

    fn size(&self) -> io::Result<u64> {
        self.inner.size()
    }

    fn truncate(&self, size: u64) -> io::Result<()> {
        self.spend_on_write().and_then(|()| self.inner.truncate(size))
    }

    fn try_lock(&self) -> io::Result<bool> {
        self.inner.try_lock()
    }

    fn unlock(&self) -> io::Result<()> {
        self.inner.unlock()
    }

    fn id(&self) -> io::Result<FileId> {
        self.inner.id()
    }
}

/// Commits rows from `start` up to `end`.
fn try_commit(store: &Store, start: u64, end: u64) -> pleach_tree::Result<()> {
    store.maintain(Intent::Write);
    let mut transaction = store.begin_write(Duration::ZERO)?;
    (start..end).try_for_each(|number| transaction.put(TREE, &key(number), &value(number)))?;
    transaction.commit(Durability::Full).map(drop)
}

#[test]
fn after_any_failed_write_reading_goes_on_and_nothing_more_is_written() {
    let ends = [0, 5, 10, 2000, 2005, 2400, 2405];
    for calls in 0.. {
        let files = Failing::after(calls, MemoryFileSystem::default());
        let store = files.store(with_cache(0));
        let committed =
            ends.windows(2).take_while(|ends| try_commit(&store, ends[0], ends[1]).is_ok()).count();
        assert_holds(&store, 0..ends[committed]);
        if committed + 1 < ends.len() {
            assert!(matches!(store.begin_write(Duration::ZERO), Err(Error::Halted(_))));
        }
        let is_closed = store.close().is_ok();
        assert!(files.calls_left.load(Ordering::Relaxed) >= -1, "a write followed the failure");
        let reopened = open(&files.inner);
        let count = tree_of(&reopened).len();
        assert!(ends[committed..].iter().take(2).any(|&end| end == count));
        assert_holds(&reopened, 0..count);
        if is_closed && committed + 1 == ends.len() {
            return assert!(calls > 2 * ends.len() as i64);
        }
    }
}

#[test]
fn writing_goes_on_once_a_full_disk_has_room() {
    let ends = [3000, 3005, 3010, 5000, 5005, 5400, 5405];
    let crashed = MemoryFileSystem::default();
    let writer = open(&crashed);
    commit_rows(&writer, 0..3000);
    for calls in 0.. {
        let files = Failing { is_full: true, ..Failing::after(calls, crashed.duplicate()) };
        let store = files.store(with_cache(0));
        let mut has_filled = false;
        for ends in ends.windows(2) {
            if let Err(error) = try_commit(&store, ends[0], ends[1]) {
                assert!(error.is_out_of_space(), "{calls}: {error}");
                assert!(try_commit(&store, ends[0], ends[1]).is_err());
                assert_holds(&store, 0..ends[0]);
                files.calls_left.store(i64::MAX, Ordering::Relaxed);
                try_commit(&store, ends[0], ends[1]).unwrap();
                has_filled = true;
            }
            assert_holds(&open(&files.inner.duplicate()), 0..ends[1]);
        }
        assert_holds(&store, 0..5405);
        if !has_filled && !files.has_failed() {
            return assert!(calls > 2 * ends.len() as i64);
        }
    }
}

#[test]
fn no_savepoint_leads_back_from_a_spill_that_found_no_room() {
    let files = Failing { is_full: true, ..Failing::after(i64::MAX, closed_with_rows(0..10)) };
    let store = files.store(with_cache(0));
    let mut transaction = begin(&store);
    put_rows(&mut transaction, TREE, 10..300);
    let savepoint = transaction.savepoint();
    files.calls_left.store(0, Ordering::Relaxed);
    assert!((300..2000).any(|row| transaction.put(TREE, &key(row), &value(row)).is_err()));
    files.calls_left.store(i64::MAX, Ordering::Relaxed);
    assert!(transaction.rollback_to(&savepoint).is_err());
    assert!(transaction.commit(Durability::Full).is_err());
    assert_holds(&store, 0..10);
}

#[test]
fn a_recovery_that_cannot_write_still_opens_for_reading() {
    let live = MemoryFileSystem::default();
    let writer = open(&live);
    commit_rows(&writer, 0..3000);
    for calls in 0.. {
        let files = Failing::after(calls, live.duplicate());
        let store = files.store(with_cache(0));
        assert_holds(&store, 0..3000);
        if !files.has_failed() {
            return assert!(calls > 4);
        }
        assert!(matches!(store.begin_write(Duration::ZERO), Err(Error::Halted(_))));
        store.close().unwrap();
        assert_holds(&open(&files.inner), 0..3000);
    }
}

#[test]
fn a_close_that_cannot_write_fails_only_if_a_commit_is_unsaved() {
    let files = Failing::after(i64::MAX, closed_with_rows(0..20_000));
    let store = files.store(Options { adaptation: Adaptation::Eager, ..Options::default() });
    store.fix_device(Some(Device::default()));
    (0..20).for_each(|_| drop(entries(&tree_of(&store)).unwrap()));
    assert!(store.adaptation_counters().rebuild_steps > 0);
    files.calls_left.store(0, Ordering::Relaxed);
    store.close().unwrap();
    assert!(files.has_failed());

    let files = Failing::after(i64::MAX, files.inner);
    let store = files.store(Options::default());
    commit_rows(&store, 20_000..20_001);
    files.calls_left.store(0, Ordering::Relaxed);
    assert!(matches!(store.close(), Err(Error::Io { .. })));
    assert_holds(&open(&files.inner), 0..20_001);
}
