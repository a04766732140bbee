//! When a file is told of a coming sync, for which it may take a thread.

use std::io;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use pleach_transaction::Store;
use pleach_tree::{Access, Durability, File, FileId, FileSystem, MemoryFileSystem};

use crate::fixture::*;

struct Noting<T>(T, Arc<AtomicUsize>);

impl FileSystem for Noting<MemoryFileSystem> {
    fn open(&self, path: &Path, access: Access) -> io::Result<Box<dyn File>> {
        Ok(Box::new(Noting(self.0.open(path, access)?, self.1.clone())))
    }
    fn remove(&self, path: &Path) -> io::Result<()> {
        self.0.remove(path)
    }
    fn sync_entry(&self, path: &Path) -> io::Result<()> {
        self.0.sync_entry(path)
    }
}

impl File for Noting<Box<dyn File>> {
    fn expect_sync(&self) {
        self.1.fetch_add(1, Relaxed);
    }
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        self.0.read_at(buffer, offset)
    }
    fn write_at(&self, bytes: &[u8], offset: u64) -> io::Result<()> {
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

/// Writes 6 MB over what was there, which leaves as much to compact.
fn rewrite(store: &Store) {
    let mut transaction = begin(store);
    (0..12_000).for_each(|number| transaction.put(TREE, &key(number), &[7; 500]).unwrap());
    transaction.commit(Durability::Normal).unwrap();
}

#[test]
fn large_writes_are_announced_unless_the_handle_is_held_to_one_thread() {
    for threads in [1, 2] {
        let count = Arc::new(AtomicUsize::new(0));
        let was_announced = || count.swap(0, Relaxed) > 0;
        let files = Arc::new(Noting(MemoryFileSystem::default(), count.clone()));
        let mut store = Store::open_with(files, PATH, with_cache(64 << 20)).unwrap();
        let mut other = store.clone();
        other.configure(with_threads(2));
        store.configure(with_threads(threads));

        rewrite(&other);
        assert!(was_announced());
        rewrite(&store);
        assert_eq!(was_announced(), threads > 1, "a commit");
        store.compact(Duration::ZERO).unwrap();
        assert_eq!(was_announced(), threads > 1, "compaction");
        rewrite(&other);
        assert!(was_announced());
        drop(other);
        store.close().unwrap();
        assert_eq!(was_announced(), threads > 1, "closing");
    }
}
