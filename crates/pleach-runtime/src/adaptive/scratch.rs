//! The trees that adaptive indexes have in temporary storage. All of a database's are in one store,
//! so they share one cache.

use std::sync::{Arc, Weak};

use parking_lot::Mutex;
use pleach_access::Result;
use pleach_transaction::Transaction;
use pleach_tree::{Change, Cursor, Tree, TreeId};

use crate::spill::Budget;

/// Others wait for the store while so many bytes of entries are written.
const BLOCK_BYTES: usize = 128 << 10;

/// The store, for as long as it has a tree. Its transaction is never committed.
#[derive(Default)]
pub(super) struct Scratch(Mutex<Weak<Mutex<Transaction>>>);

pub(super) struct ScratchTree {
    store: Arc<Mutex<Transaction>>,
    id: TreeId,
}

impl Scratch {
    pub fn new_tree(&self, budget: &Budget) -> Result<ScratchTree> {
        let mut known = self.0.lock();
        // A store whose file has failed takes no more trees.
        let store = known.upgrade().filter(|it| it.lock().tree(TreeId::CATALOG).is_ok());
        let store = match store {
            Some(store) => store,
            None => Arc::new(Mutex::new(budget.temporary_trees()?)),
        };
        *known = Arc::downgrade(&store);
        let id = store.lock().create_tree()?;
        Ok(ScratchTree { store, id })
    }
}

impl ScratchTree {
    pub fn tree(&self) -> Result<Tree> {
        Ok(self.store.lock().tree(self.id)?)
    }

    pub fn cursor(&self) -> Result<Cursor> {
        Ok(self.tree()?.unobserved_cursor())
    }

    /// Makes changes whose keys ascend.
    pub fn apply(&self, changes: &[Change<'_>]) -> pleach_tree::Result<()> {
        self.store.lock().apply(self.id, &mut changes.iter())
    }

    /// Gives `key` a value, or removes it. The changes are sorted when the tree is next read.
    pub fn set(&self, key: &[u8], value: Option<&[u8]>) -> Result<()> {
        let mut store = self.store.lock();
        match value {
            Some(value) => store.defer_put(self.id, key, value)?,
            None => store.defer_delete(self.id, key)?,
        }
        Ok(())
    }
}

impl Drop for ScratchTree {
    fn drop(&mut self) {
        // If the store has failed, its space comes back with its last tree.
        self.store.lock().drop_tree(self.id).ok();
    }
}

/// Gathers entries, which ascend, and hands them to `write` a block at a time.
pub(super) struct EntryWriter<W> {
    write: W,
    bytes: Vec<u8>,
    ends: Vec<usize>,
}

impl<W: FnMut(&[Change<'_>]) -> pleach_tree::Result<()>> EntryWriter<W> {
    pub fn new(write: W) -> Self {
        EntryWriter { write, bytes: Vec::new(), ends: Vec::new() }
    }

    #[inline]
    pub fn push(&mut self, prefix: Option<u8>, entry: &[u8]) -> Result<()> {
        self.bytes.extend(prefix);
        self.bytes.extend_from_slice(entry);
        self.ends.push(self.bytes.len());
        if self.bytes.len() >= BLOCK_BYTES { self.flush() } else { Ok(()) }
    }

    pub fn flush(&mut self) -> Result<()> {
        let mut start = 0;
        let put = |end| Change::Put {
            key: &self.bytes[std::mem::replace(&mut start, end)..end],
            value: &[],
        };
        (self.write)(&self.ends.drain(..).map(put).collect::<Vec<_>>())?;
        self.bytes.clear();
        Ok(())
    }
}
