//! Writers that wait: for their turn, and together for a sync.

use std::io;
use std::path::Path;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, Sender, channel};
use std::thread::{Scope, ScopedJoinHandle};
use std::time::Duration;

use parking_lot::Mutex;
use pleach_transaction::{Options, Store};
use pleach_tree::{Access, Durability, File, FileId, FileSystem, MemoryFileSystem, Result};

use crate::fixture::*;

const LONG: Duration = Duration::from_secs(60);

/// Says that a sync has begun, and waits to be told whether it succeeds.
type Gate = Arc<Mutex<Option<(Sender<()>, Receiver<bool>)>>>;

struct Gated<T>(T, Gate);

impl FileSystem for Gated<MemoryFileSystem> {
    fn open(&self, path: &Path, access: Access) -> io::Result<Box<dyn File>> {
        Ok(Box::new(Gated(self.0.open(path, access)?, self.1.clone())))
    }

    fn remove(&self, path: &Path) -> io::Result<()> {
        self.0.remove(path)
    }

    fn sync_entry(&self, _: &Path) -> io::Result<()> {
        Ok(())
    }
}

impl File for Gated<Box<dyn File>> {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        self.0.read_at(buffer, offset)
    }

    fn write_at(&self, bytes: &[u8], offset: u64) -> io::Result<()> {
        self.0.write_at(bytes, offset)
    }

    fn sync(&self) -> io::Result<()> {
        let gate = self.1.lock();
        let pass = |(begun, verdict): &(Sender<()>, Receiver<bool>)| {
            begun.send(()).is_err() || verdict.recv().unwrap_or(true)
        };
        if gate.as_ref().is_none_or(pass) { Ok(()) } else { Err(io::Error::other("no sync")) }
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

/// A store with row 0, whose syncs from now on report to the receiver and wait for the sender.
fn gated() -> (Store, Receiver<()>, Sender<bool>) {
    let gate = Gate::default();
    let files = Arc::new(Gated(MemoryFileSystem::default(), gate.clone()));
    let store = Store::open_with(files, PATH, Options::default()).unwrap();
    commit_rows(&store, 0..1);
    let ((begin, begun), (decide, verdict)) = (channel(), channel());
    *gate.lock() = Some((begin, verdict));
    (store, begun, decide)
}

/// Commits one row on another thread, and returns once the commit is in the log.
fn append<'s>(
    scope: &'s Scope<'s, '_>,
    store: &Store,
    row: u64,
    durability: Durability,
) -> ScopedJoinHandle<'s, Result<Option<u64>>> {
    let mut transaction = store.begin_write(LONG).unwrap();
    put_rows(&mut transaction, TREE, row..row + 1);
    let commit = scope.spawn(move || transaction.commit(durability));
    drop(store.begin_write(LONG).unwrap());
    commit
}

#[test]
fn commits_that_wait_together_share_a_sync_and_are_unseen_until_it_ends() {
    let (store, begun, decide) = gated();
    std::thread::scope(|scope| {
        let first = append(scope, &store, 1, Durability::Full);
        begun.recv().unwrap();
        let levels = [Durability::Off, Durability::Full, Durability::Full, Durability::Normal];
        let group: Vec<_> =
            (2..).zip(levels).map(|(row, it)| append(scope, &store, row, it)).collect();
        assert_holds(&store, 0..1);
        decide.send(true).unwrap();
        first.join().unwrap().unwrap();
        begun.recv().unwrap();
        assert_holds(&store, 0..2);
        assert!(group.iter().all(|commit| !commit.is_finished()));
        decide.send(true).unwrap();
        drop(decide);
        assert!(group.into_iter().all(|commit| commit.join().unwrap().is_ok()));
    });
    assert!(begun.try_recv().is_err());
    assert_holds(&store, 0..6);
}

#[test]
fn a_failed_sync_fails_all_that_built_on_it() {
    let (store, begun, decide) = gated();
    std::thread::scope(|scope| {
        let commits = [(1, Durability::Full), (2, Durability::Off)];
        let commits = commits.map(|(row, durability)| append(scope, &store, row, durability));
        let open = begin(&store);
        begun.recv().unwrap();
        decide.send(false).unwrap();
        assert!(commits.into_iter().all(|commit| commit.join().unwrap().is_err()));
        assert!(open.await_earlier_commits().is_err());
    });
    assert_holds(&store, 0..1);
    assert!(store.begin_write(LONG).is_err());
}

#[test]
fn a_writer_that_comes_back_at_once_does_not_overtake_one_that_waits() {
    let store = open(&MemoryFileSystem::default());
    std::thread::scope(|scope| {
        let mut transaction = begin(&store);
        let waiter = scope.spawn(|| {
            let mut transaction = store.begin_write(LONG).unwrap();
            put_rows(&mut transaction, TREE, 0..1);
            transaction.commit(Durability::Off).unwrap();
        });
        // It holds the lock all the time but for the instant between two transactions.
        let mut turns = 0;
        while transaction.tree(TREE).unwrap().is_empty() {
            std::thread::sleep(Duration::from_millis(20));
            drop(transaction);
            (transaction, turns) = (store.begin_write(LONG).unwrap(), turns + 1);
            assert!(turns < 500);
        }
        waiter.join().unwrap();
    });
}
