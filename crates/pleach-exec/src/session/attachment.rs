//! One database of a session: its store, and the snapshot or transaction that is open on it.

use std::time::Duration;

use pleach_tree::{Durability, Savepoint, Snapshot, Store, Transaction, Tree, TreeId};

use crate::{Cause, Result};

/// The integers that a database keeps beside its trees, by their slots in the file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Meta {
    SchemaVersion = 0,
    UserVersion = 1,
    ApplicationId = 2,
}

/// How far a transaction has gone with a database.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Access {
    None,
    Read,
    Write,
}

pub(super) struct Attachment {
    /// Takes the place of the snapshot once the lock is held.
    transaction: Option<Transaction>,
    /// One for each of the session's frames after the first, made when something is written in it.
    savepoints: Vec<Savepoint>,
    snapshot: Option<Snapshot>,
    /// Whether more than the schema was read, so that the transaction must stay on its snapshot.
    is_observed: bool,
    store: Store,
}

impl Attachment {
    pub fn new(store: Store) -> Attachment {
        let savepoints = Vec::new();
        Attachment { transaction: None, savepoints, snapshot: None, is_observed: false, store }
    }

    pub fn close(mut self) -> Result<()> {
        self.finish();
        Ok(self.store.close()?)
    }

    pub fn store(&self) -> &Store {
        &self.store
    }

    pub fn access(&self) -> Access {
        match (&self.transaction, self.is_observed) {
            (Some(_), _) => Access::Write,
            (None, true) => Access::Read,
            (None, false) => Access::None,
        }
    }

    #[inline]
    pub fn observe(&mut self) {
        self.is_observed = true;
    }

    #[inline]
    pub fn meta(&mut self, meta: Meta) -> Result<i64> {
        Ok(match &self.transaction {
            Some(transaction) => transaction.meta(meta as usize),
            None => self.snapshot()?.meta(meta as usize),
        })
    }

    #[inline]
    pub fn tree(&mut self, id: TreeId) -> Result<Tree> {
        Ok(match &mut self.transaction {
            Some(transaction) => transaction.tree(id)?,
            None => self.snapshot()?.tree(id)?,
        })
    }

    /// Whether a failure has left the transaction unable to do anything but roll back.
    #[cold]
    pub fn is_spoiled(&mut self) -> bool {
        self.transaction.as_mut().is_some_and(|it| it.tree(TreeId::CATALOG).is_err())
    }

    pub fn verify(&mut self) -> Result<Vec<String>> {
        Ok(match &mut self.transaction {
            Some(transaction) => transaction.verify()?,
            None => self.snapshot()?.verify()?,
        })
    }

    #[inline]
    fn snapshot(&mut self) -> Result<&Snapshot> {
        Ok(match &mut self.snapshot {
            Some(snapshot) => snapshot,
            none => none.insert(self.store.snapshot()?),
        })
    }

    /// The transaction, begun if need be, with at least so many savepoints open.
    #[inline]
    pub fn writer(&mut self, savepoints: usize, timeout: Duration) -> Result<&mut Transaction> {
        let transaction = match &mut self.transaction {
            Some(transaction) => transaction,
            none => {
                let read = self.snapshot.as_ref().filter(|_| self.is_observed);
                let transaction = begin_after(read, &self.store, timeout)?;
                self.snapshot = None;
                none.insert(transaction)
            }
        };
        while self.savepoints.len() < savepoints {
            self.savepoints.push(transaction.savepoint());
        }
        Ok(transaction)
    }

    /// Undoes what was written since the savepoint at `depth`, which stays open.
    pub fn rollback_to(&mut self, depth: usize) -> Result<()> {
        self.savepoints.truncate(depth + 1);
        match (&mut self.transaction, self.savepoints.get(depth)) {
            (Some(transaction), Some(savepoint)) => Ok(transaction.rollback_to(savepoint)?),
            _ => Ok(()),
        }
    }

    /// Closes the savepoint at `depth` and those inside it.
    #[inline]
    pub fn release(&mut self, depth: usize) {
        if let Some(transaction) = &mut self.transaction
            && depth < self.savepoints.len()
            && let Some(savepoint) = self.savepoints.drain(depth..).next()
        {
            transaction.release(savepoint);
        }
    }

    pub fn commit(&mut self, durability: Durability) -> Result<()> {
        let transaction = self.transaction.take();
        self.finish();
        Ok(transaction.map_or(Ok(()), |transaction| transaction.commit(durability))?)
    }

    /// Lets go of the snapshot, and rolls back the transaction.
    #[inline]
    pub fn finish(&mut self) {
        self.savepoints.clear();
        (self.transaction, self.snapshot, self.is_observed) = (None, None, false);
    }

    /// Lets go of a snapshot that nothing depends on, so that the next statement gets a newer one.
    #[inline]
    pub fn forget_unobserved(&mut self) {
        if !self.is_observed {
            self.snapshot = None;
        }
    }
}

/// Takes the write lock for a transaction that has `read` a snapshot, which must still be the newest.
fn begin_after(read: Option<&Snapshot>, store: &Store, timeout: Duration) -> Result<Transaction> {
    let Some(read) = read.map(Snapshot::commit_number) else {
        return Ok(store.begin_write(timeout)?);
    };
    // There is no point in waiting for the lock once the race is lost.
    if store.is_read_only() || store.snapshot()?.commit_number() == read {
        let transaction = store.begin_write(timeout)?;
        if transaction.commit_number() == read {
            return Ok(transaction);
        }
    }
    Err(Cause::Conflict.into())
}
