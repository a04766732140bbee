//! The files that this process has open, so that opening one again gives the same store.

use std::collections::HashMap;
use std::sync::{Arc, Weak};

use parking_lot::{Condvar, Mutex};
use pleach_storage::{FileId, Result};

use super::per_process::PerProcess;
use super::shared::Shared;

/// An entry whose store is gone is that of a file that is being opened or closed.
static OPEN: PerProcess<Mutex<HashMap<FileId, Weak<Shared>>>> = PerProcess::new();
static CHANGED: PerProcess<Condvar> = PerProcess::new();

/// A file's place in the registry, which it leaves when this is dropped.
pub(crate) struct Registration(FileId);

impl Drop for Registration {
    fn drop(&mut self) {
        OPEN.get().lock().remove(&self.0);
        CHANGED.get().notify_all();
    }
}

/// The store of the file `id`. If there is none, `open` makes it, with no lock held.
pub(crate) fn find_or_open(
    id: FileId,
    open: impl FnOnce(Registration) -> Result<Shared>,
) -> Result<Arc<Shared>> {
    let mut files = OPEN.get().lock();
    while let Some(entry) = files.get(&id) {
        match entry.upgrade() {
            Some(shared) => return Ok(shared),
            None => CHANGED.get().wait(&mut files),
        }
    }
    files.insert(id.clone(), Weak::new());
    drop(files);
    let shared = Arc::new(open(Registration(id.clone()))?);
    OPEN.get().lock().insert(id, Arc::downgrade(&shared));
    CHANGED.get().notify_all();
    Ok(shared)
}
