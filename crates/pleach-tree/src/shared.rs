//! What all handles on one store share: the newest version, and the write lock.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex};
use pleach_storage::{Error, Result};
use triomphe::Arc;

use crate::loader::Loader;
use crate::registry::Registration;
use crate::version::Snapshot;
use crate::writer::{Outcome, Writer};

/// Who has the writer.
enum WriteLock {
    Free(Box<Writer>),
    Transaction,
    /// A step of adaptation, which is short. It makes nobody give up waiting.
    Adaptation,
}

impl WriteLock {
    fn take(&mut self, holder: Self) -> Option<Box<Writer>> {
        match std::mem::replace(self, holder) {
            Self::Free(writer) => Some(writer),
            held => {
                *self = held;
                None
            }
        }
    }
}

pub(crate) struct Shared {
    pub loader: Arc<Loader>,
    /// Absent once the store is closing.
    newest: Mutex<Option<Snapshot>>,
    lock: Mutex<WriteLock>,
    unlocked: Condvar,
    /// Whether any handle has been opened for writing.
    allows_writes: AtomicBool,
    /// Last, so that the file can be opened again only once the writer has unlocked it.
    _registration: Option<Registration>,
}

impl Shared {
    pub fn new(writer: Writer, registration: Option<Registration>) -> Self {
        Self {
            loader: writer.base().loader.clone(),
            newest: Mutex::new(Some(Snapshot(writer.base().clone()))),
            lock: Mutex::new(WriteLock::Free(Box::new(writer))),
            unlocked: Condvar::new(),
            allows_writes: AtomicBool::new(false),
            _registration: registration,
        }
    }

    pub fn allow_writes(&self) {
        self.allows_writes.store(true, Relaxed);
    }

    #[inline]
    pub fn newest(&self) -> Snapshot {
        self.newest.lock().clone().expect("a store closes only after its last handle")
    }

    /// Takes the write lock for a transaction.
    pub fn take_writer(&self, timeout: Duration) -> Result<Box<Writer>> {
        let (mut lock, mut deadline) = (self.lock.lock(), None);
        loop {
            if let Some(writer) = lock.take(WriteLock::Transaction) {
                return Ok(writer);
            }
            let deadline = *deadline.get_or_insert_with(|| Instant::now().checked_add(timeout));
            match deadline.filter(|_| matches!(*lock, WriteLock::Transaction)) {
                Some(deadline) if Instant::now() >= deadline => return Err(Error::Busy),
                Some(deadline) => drop(self.unlocked.wait_until(&mut lock, deadline)),
                None => self.unlocked.wait(&mut lock),
            }
        }
    }

    /// Takes back what the writer has not committed, and frees the write lock.
    pub fn return_writer(&self, mut writer: Box<Writer>, outcome: Outcome) {
        writer.reset(outcome);
        let holder = std::mem::replace(&mut *self.lock.lock(), WriteLock::Free(writer));
        match holder {
            // Those who waited for it had no deadline, and must take theirs up again.
            WriteLock::Adaptation => drop(self.unlocked.notify_all()),
            _ => drop(self.unlocked.notify_one()),
        }
    }

    /// Shows the writer's base to new snapshots.
    pub fn publish(&self, writer: &Writer) {
        let previous = self.newest.lock().replace(Snapshot(writer.base().clone()));
        // Freeing its nodes takes time, which is spent with the lock released.
        drop(previous);
    }

    /// Makes one step of adaptation, if one is due and the write lock is free.
    #[inline]
    pub fn adapt(&self) {
        if self.loader.tuning.has_tasks() {
            self.adapt_now();
        }
    }

    #[cold]
    fn adapt_now(&self) {
        let Some(mut writer) = self.lock.lock().take(WriteLock::Adaptation) else { return };
        // A step that fails is dropped. Whoever needs what could not be read or written is told then.
        let has_changed =
            self.loader.tuning.take_task().is_some_and(|task| writer.adapt(task).unwrap_or(false));
        if has_changed {
            self.publish(&writer);
        }
        self.return_writer(
            writer,
            if has_changed { Outcome::Committed } else { Outcome::Abandoned },
        );
    }

    pub fn close(&mut self) -> Result<()> {
        let Some(mut writer) = self.lock.get_mut().take(WriteLock::Transaction) else {
            return Ok(());
        };
        // The published version would hold back the space that closing gives up.
        *self.newest.get_mut() = None;
        if *self.allows_writes.get_mut() {
            writer.keep_histograms();
        }
        writer.close()
    }
}

impl Drop for Shared {
    fn drop(&mut self) {
        // Every commit is in the log or in a checkpoint, so a failure here loses nothing.
        self.close().ok();
    }
}
