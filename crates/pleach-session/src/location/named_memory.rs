//! The databases in memory that connections share by name. Each is gone once its last connection is.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Weak};

use parking_lot::Mutex;
use pleach_access::Result;
use pleach_access::row::store_options;
use pleach_transaction::Store;

static ALL: Mutex<Vec<Weak<NamedMemory>>> = Mutex::new(Vec::new());

/// As in SQLite, one name means two databases under these two options.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Namespace {
    /// `cache=shared`
    SharedCache,
    /// `vfs=memdb`
    Memdb,
}

pub(super) struct NamedMemory {
    namespace: Namespace,
    name: PathBuf,
    pub store: Store,
}

impl NamedMemory {
    pub fn find_or_create(namespace: Namespace, name: &Path) -> Result<Arc<NamedMemory>> {
        let mut all = ALL.lock();
        all.retain(|memory| memory.strong_count() > 0);
        let mut alive = all.iter().filter_map(Weak::upgrade);
        if let Some(memory) = alive.find(|it| it.namespace == namespace && it.name == name) {
            return Ok(memory);
        }
        let store = Store::open_in_memory(store_options())?;
        let memory = Arc::new(NamedMemory { namespace, name: name.to_owned(), store });
        all.push(Arc::downgrade(&memory));
        Ok(memory)
    }
}
