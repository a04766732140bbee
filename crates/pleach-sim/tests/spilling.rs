//! How much the operators that remove duplicates write to temporary files, once they are out of memory.

use std::io;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use pleach::simulation;
use pleach_transaction::{Options, Store};
use pleach_tree::{Access, File, FileId, FileSystem, MemoryFileSystem};

/// Gives a new file for every path, and counts the bytes that are written to all of them.
#[derive(Clone, Default)]
struct CountingFiles(Arc<AtomicUsize>);

struct CountedFile(Box<dyn File>, CountingFiles);

impl FileSystem for CountingFiles {
    fn open(&self, path: &Path, _: Access) -> io::Result<Box<dyn File>> {
        let file = MemoryFileSystem::default().open(path, Access::Create)?;
        Ok(Box::new(CountedFile(file, self.clone())))
    }

    fn remove(&self, _: &Path) -> io::Result<()> {
        Ok(())
    }

    fn sync_entry(&self, _: &Path) -> io::Result<()> {
        Ok(())
    }
}

impl File for CountedFile {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        self.0.read_at(buffer, offset)
    }

    fn write_at(&self, bytes: &[u8], offset: u64) -> io::Result<()> {
        self.1.0.fetch_add(bytes.len(), Relaxed);
        self.0.write_at(bytes, offset)
    }

    fn sync(&self) -> io::Result<()> {
        Ok(())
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
fn each_row_is_written_a_few_times_and_not_with_a_page_of_its_own() {
    const ROWS: usize = 200_000;
    const MOST_BYTES_FOR_A_ROW: usize = 200;
    let files = CountingFiles::default();
    let store = Store::open_in_memory(Options::default()).unwrap();
    let connection = simulation::connect(store, Arc::new(files.clone()));
    let load = format!(
        "CREATE TABLE t AS SELECT printf('%016x', value * 2654435761 % 4294967291) AS k
         FROM generate_series(1, {ROWS});
         PRAGMA work_memory = 1000000"
    );
    connection.execute_batch(&load).unwrap();
    for sql in [
        "SELECT count(*) FROM (SELECT k FROM t GROUP BY k)",
        "SELECT count(DISTINCT k) FROM t",
        "SELECT count(*) FROM (SELECT DISTINCT k FROM t)",
        "SELECT count(*) FROM (SELECT k FROM t UNION SELECT k FROM t WHERE rowid < 9)",
        "SELECT sum(k IN (SELECT k FROM t)) FROM t",
    ] {
        assert_eq!(connection.query_row(sql, [], |row| row.get(0)), Ok(ROWS as i64), "{sql}");
        let written = files.0.swap(0, Relaxed);
        assert!((ROWS..ROWS * MOST_BYTES_FOR_A_ROW).contains(&written), "{sql}: {written} bytes");
    }
}
