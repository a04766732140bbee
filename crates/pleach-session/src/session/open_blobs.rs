//! What a session knows of its blob handles: the rows that they share, and whether any may write.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Weak};

use parking_lot::Mutex;
use pleach_access::Result;
use pleach_access::table::StoredRow;
use pleach_catalog::{DatabaseId, TreeRef};
use pleach_runtime::host::Host;
use pleach_tree::Tree;

use super::{AccessLevel, DatabasePin, Mode, Session};

#[derive(Default)]
pub(super) struct OpenBlobs {
    rows: Vec<Weak<Mutex<OpenRow>>>,
    /// Each [`BlobWriter`] has a copy.
    writers: Arc<AtomicBool>,
}

/// A row as its handles last saw it or wrote it.
pub(crate) struct OpenRow {
    pub tree: TreeRef,
    pub row: Arc<StoredRow>,
    /// A version of the table that has the row.
    pub rows: Option<Tree>,
    /// If that version is a committed one: the connection's count of changed rows when it was taken.
    pub committed_at: Option<i64>,
    _pin: DatabasePin,
}

/// While one exists, the transaction that [`Session::hold_for_blob`] has begun stays open.
pub(crate) struct BlobWriter(Arc<AtomicBool>);

impl BlobWriter {
    /// Whether that transaction has been rolled back.
    pub fn is_undone(&self) -> bool {
        self.0.load(Relaxed)
    }
}

impl OpenBlobs {
    pub fn has_writers(&self) -> bool {
        Arc::strong_count(&self.writers) > 1
    }

    /// Tells the writers that their transaction has been rolled back.
    pub fn undo_writers(&mut self) {
        std::mem::take(&mut self.writers).store(true, Relaxed);
    }
}

impl Session {
    /// Takes the write lock, and begins a transaction unless there is one. That is committed by the first
    /// statement that ends with no [`BlobWriter`] left.
    pub(crate) fn hold_for_blob(&mut self, database: DatabaseId) -> Result<BlobWriter> {
        self.lock(database)?;
        if !self.in_transaction() && !self.is_changing() {
            self.open_transaction(Mode::Blob);
        }
        Ok(BlobWriter(Arc::clone(&self.blobs.writers)))
    }

    /// The copy of this very row that other handles have, or else a new one. It is a row of `rows`.
    pub(crate) fn share_row(
        &mut self,
        tree: TreeRef,
        rows: Tree,
        row: StoredRow,
    ) -> Arc<Mutex<OpenRow>> {
        let is_committed = self.access(tree.database) != Some(AccessLevel::Write);
        let new = OpenRow {
            tree,
            row: Arc::new(row),
            rows: Some(rows),
            committed_at: is_committed.then_some(self.runtime().environment.total_changes),
            _pin: self.databases[tree.database].pin.clone(),
        };
        let rows = &mut self.blobs.rows;
        rows.retain(|row| row.strong_count() > 0);
        let is_same = |open: &Arc<Mutex<OpenRow>>| {
            let open = open.lock();
            open.tree == new.tree && open.row == new.row
        };
        rows.iter().filter_map(Weak::upgrade).find(is_same).unwrap_or_else(|| {
            let shared = Arc::new(Mutex::new(new));
            rows.push(Arc::downgrade(&shared));
            shared
        })
    }
}
