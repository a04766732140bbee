//! One database of a session: its store, and the snapshot or transaction that is open on it.

use std::time::Duration;

use pleach_access::Result;
use pleach_transaction::{
    ReadTransaction, Savepoint, Store, Transaction, WriteSettings, snapshots,
};
use pleach_tree::tree::Version;
use pleach_tree::{Durability, Intent, Snapshot, SnapshotId, Tree, TreeId};

use super::catalog;

/// The integers that a database stores outside its trees, by their slots in the file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Meta {
    SchemaVersion = 0,
    UserVersion = 1,
    ApplicationId = 2,
    /// Not zero if there may be trees that the schema does not name: those of unfinished indexes.
    HasStrayTrees = 3,
    /// Not zero if a program that follows SQLite's conventions has asked for WAL mode.
    IsInWalMode = 4,
}

/// Whether the transaction has read or written a database.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum AccessLevel {
    None,
    Read,
    Write,
}

/// The snapshot or transaction through which the session sees the database.
#[derive(Default)]
enum DatabaseView {
    #[default]
    None,
    /// For one statement. Nothing later depends on what it reads.
    Snapshot(Snapshot),
    /// For a transaction that has read, and may yet write.
    Reading(Box<ReadTransaction>),
    Writing(Transaction),
}

pub(super) struct Attachment {
    view: DatabaseView,
    /// One for each of the session's frames after the first, made when something is written in it.
    savepoints: Vec<Savepoint>,
    /// Whether a tree has been opened through the view.
    has_been_read: bool,
    /// Whether the store is exclusive for the transaction alone, and not by its locking mode.
    is_briefly_exclusive: bool,
    /// How many of the database's commits were this session's.
    own_commits: u64,
    /// The number of the last of those.
    pub last_commit: Option<u64>,
    store: Store,
}

impl Attachment {
    pub fn new(mut store: Store, settings: WriteSettings) -> Attachment {
        store.configure(settings);
        Attachment {
            view: DatabaseView::None,
            savepoints: Vec::new(),
            has_been_read: false,
            is_briefly_exclusive: false,
            own_commits: 0,
            last_commit: None,
            store,
        }
    }

    pub fn close(mut self) -> Result<()> {
        self.finish();
        Ok(self.store.close()?)
    }

    pub fn store(&self) -> &Store {
        &self.store
    }

    pub fn configure(&mut self, settings: WriteSettings) {
        self.store.configure(settings);
        if let DatabaseView::Writing(transaction) = &mut self.view {
            transaction.configure(settings);
        }
    }

    pub fn access(&self) -> AccessLevel {
        match self.view {
            DatabaseView::None | DatabaseView::Snapshot(_) => AccessLevel::None,
            DatabaseView::Reading(_) => AccessLevel::Read,
            DatabaseView::Writing(_) => AccessLevel::Write,
        }
    }

    #[inline]
    pub fn is_concurrent(&self) -> bool {
        matches!(&self.view, DatabaseView::Writing(transaction) if transaction.is_concurrent())
    }

    /// Waits while another connection keeps readers out, unless a transaction is past that point.
    #[inline]
    pub fn admit_reader(&self, timeout: Duration) -> Result<()> {
        match self.view {
            DatabaseView::None | DatabaseView::Snapshot(_) => {
                Ok(self.store.admit_reader(timeout)?)
            }
            DatabaseView::Reading(_) | DatabaseView::Writing(_) => Ok(()),
        }
    }

    /// Has the write lock that is taken next keep readers out too, until the transaction ends.
    pub fn keep_readers_out(&mut self) {
        self.is_briefly_exclusive = !self.is_exclusive();
        self.store.set_exclusive(true);
    }

    /// Whether it keeps its locks between transactions.
    pub fn is_exclusive(&self) -> bool {
        self.store.is_exclusive() && !self.is_briefly_exclusive
    }

    pub fn set_exclusive(&mut self, is_exclusive: bool) {
        if is_exclusive || !self.is_briefly_exclusive {
            self.is_briefly_exclusive = false;
            self.store.set_exclusive(is_exclusive);
        }
    }

    #[inline]
    pub fn check_page_limit(&mut self) -> Result<()> {
        match &mut self.view {
            DatabaseView::Writing(transaction) if self.store.settings().page_limit.is_some() => {
                Ok(transaction.check_page_limit()?)
            }
            _ => Ok(()),
        }
    }

    /// Keeps the present snapshot until the transaction ends, and records what is read of it.
    #[inline]
    pub fn observe(&mut self) -> Result<()> {
        if matches!(self.view, DatabaseView::None | DatabaseView::Snapshot(_)) {
            let snapshot = self.snapshot()?.clone();
            self.view = DatabaseView::Reading(Box::new(self.store.begin_read(snapshot)));
        }
        Ok(())
    }

    /// The snapshot of a session that is not writing.
    #[inline]
    fn snapshot(&mut self) -> Result<&Snapshot> {
        if let DatabaseView::None = self.view {
            self.store.maintain(Intent::Read);
            self.view = DatabaseView::Snapshot(self.store.snapshot()?);
        }
        match &self.view {
            DatabaseView::Snapshot(snapshot) => Ok(snapshot),
            DatabaseView::Reading(reading) => Ok(reading.snapshot()),
            DatabaseView::None | DatabaseView::Writing(_) => {
                unreachable!("a writer reads through its transaction")
            }
        }
    }

    /// Reads a [`Meta`] value without recording the read, so that a later change to it is no
    /// conflict.
    #[inline]
    pub fn peek(&mut self, meta: Meta) -> Result<i64> {
        Ok(match &self.view {
            DatabaseView::Writing(transaction) => transaction.meta(meta as usize),
            _ => self.snapshot()?.meta(meta as usize),
        })
    }

    pub fn meta(&mut self, meta: Meta) -> Result<i64> {
        match &mut self.view {
            DatabaseView::Reading(reading) => Some(&mut **reading),
            DatabaseView::Writing(transaction) => transaction.reading(),
            DatabaseView::None | DatabaseView::Snapshot(_) => None,
        }
        .map(|reading| reading.meta(meta as usize));
        self.peek(meta)
    }

    /// The number of the newest commit that the session sees.
    pub fn commit_number(&mut self) -> Result<u64> {
        Ok(match &self.view {
            DatabaseView::Writing(transaction) => transaction.commit_number(),
            _ => self.snapshot()?.commit_number(),
        })
    }

    /// How many commits other connections have made.
    pub fn foreign_commits(&mut self) -> Result<u64> {
        Ok(self.commit_number()?.saturating_sub(self.own_commits))
    }

    #[inline]
    pub fn tree(&mut self, id: TreeId) -> Result<Tree> {
        self.has_been_read = true;
        self.peek_tree(id)
    }

    pub fn has_been_read(&self) -> bool {
        self.has_been_read
    }

    /// Like [`Attachment::tree`], for the session's own needs. It does not put the database in use.
    #[inline]
    pub fn peek_tree(&mut self, id: TreeId) -> Result<Tree> {
        Ok(match &mut self.view {
            DatabaseView::Writing(transaction) => transaction.tree(id)?,
            DatabaseView::Reading(reading) => reading.tree(id)?,
            _ => self.snapshot()?.tree(id)?,
        })
    }

    /// A tree of a stored snapshot.
    pub fn past_tree(&mut self, snapshot: SnapshotId, id: TreeId) -> Result<Tree> {
        self.has_been_read = true;
        Ok(self.committed()?.stored(snapshot)?.tree(id)?)
    }

    /// The commit that the session sees, without what its transaction has written.
    pub fn committed(&mut self) -> Result<&Version> {
        if !self.is_writing() {
            return Ok(&self.snapshot()?.0);
        }
        Ok(self.writer(0, Duration::ZERO)?.base())
    }

    /// All trees as the session sees them. What is read of them is not recorded.
    pub fn frozen(&mut self) -> Result<Snapshot> {
        Ok(match &mut self.view {
            DatabaseView::Writing(transaction) => transaction.frozen()?,
            _ => self.snapshot()?.clone(),
        })
    }

    /// Whether a failure has left the transaction unable to do anything but roll back.
    #[cold]
    pub fn has_failed(&mut self) -> bool {
        self.is_writing() && self.tree(TreeId::CATALOG).is_err()
    }

    pub fn verify(&mut self) -> Result<Vec<String>> {
        Ok(match &mut self.view {
            DatabaseView::Writing(transaction) => transaction.verify()?,
            _ => snapshots::verify(&self.snapshot()?.0)?,
        })
    }

    /// Begins a transaction that writes without the lock. Any change of schema conflicts with it.
    pub fn begin_concurrent(&mut self, timeout: Duration) -> Result<()> {
        self.store.maintain(Intent::Read);
        self.view = DatabaseView::Writing(self.store.begin_concurrent(timeout)?);
        self.meta(Meta::SchemaVersion).map(drop)
    }

    #[inline]
    pub fn is_writing(&self) -> bool {
        matches!(self.view, DatabaseView::Writing(_))
    }

    /// The transaction, begun if need be, with at least so many savepoints open.
    #[inline]
    pub fn writer(&mut self, savepoints: usize, timeout: Duration) -> Result<&mut Transaction> {
        if !self.is_writing() {
            self.begin_writing(timeout)?;
        }
        let DatabaseView::Writing(transaction) = &mut self.view else {
            unreachable!("it has just begun")
        };
        while self.savepoints.len() < savepoints {
            self.savepoints.push(transaction.savepoint());
        }
        Ok(transaction)
    }

    /// Takes the write lock and moves to the newest state. It is a conflict if anything that the
    /// transaction has read has changed since its snapshot.
    fn begin_writing(&mut self, timeout: Duration) -> Result<()> {
        self.store.maintain(Intent::Write);
        let mut transaction = self.store.begin_write(timeout)?;
        if let DatabaseView::Reading(reading) = &mut self.view {
            let cookie = Meta::SchemaVersion as usize;
            if reading.snapshot().meta(cookie) != transaction.meta(cookie) {
                catalog::record_definitions(reading)?;
            }
            transaction.validate(reading)?;
        }
        if let DatabaseView::Reading(reading) = std::mem::take(&mut self.view) {
            transaction.continue_from(*reading);
        }
        if transaction.meta(Meta::HasStrayTrees as usize) != 0
            && !self.store.has_concurrent_transactions()
        {
            catalog::drop_stray_trees(&mut transaction)?;
        }
        self.view = DatabaseView::Writing(transaction);
        Ok(())
    }

    /// Waits until the earlier commits that the transaction can see are synced, so that its results
    /// may be returned.
    #[inline]
    pub fn await_earlier_commits(&self) -> Result<()> {
        match &self.view {
            DatabaseView::Writing(transaction) => Ok(transaction.await_earlier_commits()?),
            _ => Ok(()),
        }
    }

    /// Undoes what was written since the savepoint at `depth`, which stays open.
    pub fn rollback_to(&mut self, depth: usize) -> Result<()> {
        self.savepoints.truncate(depth + 1);
        match (&mut self.view, self.savepoints.get(depth)) {
            (DatabaseView::Writing(transaction), Some(savepoint)) => {
                Ok(transaction.rollback_to(savepoint)?)
            }
            _ => Ok(()),
        }
    }

    /// Closes the savepoint at `depth` and those inside it.
    #[inline]
    pub fn release(&mut self, depth: usize) {
        if let DatabaseView::Writing(transaction) = &mut self.view
            && depth < self.savepoints.len()
            && let Some(savepoint) = self.savepoints.drain(depth..).next()
        {
            transaction.release(savepoint);
        }
    }

    /// Does the part of a commit that can find the lock busy or meet a conflict.
    pub fn prepare(&mut self) -> Result<()> {
        match &mut self.view {
            DatabaseView::Writing(transaction) => Ok(transaction.prepare()?),
            _ => Ok(()),
        }
    }

    /// What a concurrent transaction has written, made again with the lock.
    pub fn merged(&mut self) -> Result<Option<Transaction>> {
        match &mut self.view {
            DatabaseView::Writing(transaction) => Ok(transaction.merged()?),
            _ => Ok(None),
        }
    }

    /// Puts the result of [`Attachment::merged`] in the place of the transaction.
    pub fn go_on_with(&mut self, merged: Transaction) {
        self.view = DatabaseView::Writing(merged);
    }

    pub fn commit(&mut self, durability: Durability) -> Result<()> {
        if let Some(transaction) = self.take_transaction() {
            self.note_commit(transaction.commit(durability)?);
        }
        Ok(())
    }

    /// Ends the view, and gives its transaction for the caller to commit.
    #[inline]
    pub fn take_transaction(&mut self) -> Option<Transaction> {
        self.savepoints.clear();
        match std::mem::take(&mut self.view) {
            DatabaseView::Writing(transaction) => Some(transaction),
            _ => None,
        }
    }

    /// `number` is what the commit of that transaction gave.
    #[inline]
    pub fn note_commit(&mut self, number: Option<u64>) {
        if number.is_some() {
            (self.own_commits, self.last_commit) = (self.own_commits + 1, number);
        }
    }

    /// Releases the snapshot, and rolls back the transaction.
    #[inline]
    pub fn finish(&mut self) {
        // The statement's error may reveal data of earlier commits that are still being synced, so
        // wait for them. If their sync fails, the next write reports it.
        self.await_earlier_commits().ok();
        self.savepoints.clear();
        (self.view, self.has_been_read) = (DatabaseView::None, false);
        if self.is_briefly_exclusive {
            self.is_briefly_exclusive = false;
            self.store.set_exclusive(false);
        }
    }

    /// Releases a snapshot that no transaction has read, so that the next statement gets a newer
    /// one.
    #[inline]
    pub fn forget_unobserved(&mut self) {
        if let DatabaseView::Snapshot(_) = self.view {
            (self.view, self.has_been_read) = (DatabaseView::None, false);
        }
    }
}
