//! The databases of a session, by id: for each its file, its settings and its open store.

use std::ops::{Deref, DerefMut};
use std::sync::Arc;

use pleach_access::Result;
use pleach_catalog::{DatabaseId, PerDatabase};
use pleach_transaction::{Store, Transaction};
use pleach_tree::Durability;

use super::attachment::Attachment;
use super::settings::DatabaseSettings;
use crate::location::Origin;

const MAIN_IS_OPEN: &str = "the main database is open until its session is closed";

pub(super) struct Database {
    /// Absent for the temporary database until it is first used.
    pub attachment: Option<Attachment>,
    pub origin: Origin,
    pub settings: DatabaseSettings,
    pub pin: DatabasePin,
}

/// Keeps a database from being detached or replaced, as a query or a backup that reads it must.
#[derive(Clone, Debug, Default)]
pub(crate) struct DatabasePin(Arc<()>);

pub(super) struct Databases(PerDatabase<Database>);

impl Database {
    pub fn new(attachment: Option<Attachment>, origin: Origin, settings: DatabaseSettings) -> Self {
        Database { attachment, origin, settings, pin: DatabasePin::default() }
    }

    /// Whether the transaction has used it, or something has it pinned.
    pub fn is_in_use(&self) -> bool {
        let is_used = |it: &Attachment| it.is_writing() || it.has_been_read();
        Arc::strong_count(&self.pin.0) > 1 || self.attachment.as_ref().is_some_and(is_used)
    }
}

impl Databases {
    /// The temporary database keeps its pages as the main one does.
    pub fn new(main: Option<Attachment>, origin: Origin) -> Databases {
        let settings = DatabaseSettings::default();
        let unsynced = DatabaseSettings { durability: Durability::Off, ..settings };
        let temp = Database::new(None, Origin::unnamed(origin.medium), unsynced);
        Databases(PerDatabase::new(Database::new(main, origin, settings), temp))
    }

    #[inline]
    pub fn main(&self) -> &Attachment {
        self.0[DatabaseId::MAIN].attachment.as_ref().expect(MAIN_IS_OPEN)
    }

    /// The databases that have been opened.
    #[inline]
    pub fn open(&mut self) -> impl Iterator<Item = &mut Attachment> {
        self.0.values_mut().filter_map(|database| database.attachment.as_mut())
    }

    /// The database after this one, among those that other connections can change. The main one is
    /// the first. Walking them this way leaves the session free to be changed.
    #[inline]
    pub fn next_shared(&self, database: DatabaseId) -> Option<DatabaseId> {
        self.0.ids().find(|other| *other > database && other.is_attached())
    }

    /// The databases that can be written, but for the temporary one. Every connection puts them in
    /// the same order, so two that lock them all cannot deadlock.
    pub fn writable(&self) -> Vec<DatabaseId> {
        let store = |database| self.0[database].attachment.as_ref().map(Attachment::store);
        let is_writable = |it: &DatabaseId| store(*it).is_some_and(|store| !store.is_read_only());
        let mut all: Vec<_> = self.0.ids().filter(|it| !it.is_temp()).filter(is_writable).collect();
        all.sort_by_key(|database| store(*database).map(Store::path));
        all
    }

    /// Does the part of a commit that can find a lock busy or meet a conflict. After a failure,
    /// every transaction is as it was.
    pub fn prepare(&mut self) -> Result<()> {
        if self.0.attached_count() == 0 {
            return self.open().try_for_each(Attachment::prepare);
        }
        let mut all: Vec<_> = self.open().collect();
        all.sort_by(|first, second| first.store().path().cmp(second.store().path()));
        all.iter_mut().filter(|it| !it.is_concurrent()).try_for_each(|it| it.prepare())?;
        let merged = all.iter_mut().map(|it| it.merged()).collect::<Result<Vec<_>>>()?;
        for (attachment, merged) in all.into_iter().zip(merged) {
            merged.into_iter().for_each(|transaction| attachment.go_on_with(transaction));
        }
        Ok(())
    }

    /// Commits the open databases together. Each is as durable as its settings say, but no more than
    /// `limit`.
    #[inline]
    pub fn commit(&mut self, limit: Durability) -> Result<()> {
        if self.0.attached_count() > 0 && self.open().filter(|it| it.is_writing()).count() > 1 {
            return self.commit_together(limit);
        }
        self.0.values_mut().try_for_each(|database| match &mut database.attachment {
            Some(attachment) => attachment.commit(limit.min(database.settings.durability)),
            None => Ok(()),
        })
    }

    #[cold]
    fn commit_together(&mut self, limit: Durability) -> Result<()> {
        let (mut writers, mut transactions) = (Vec::new(), Vec::new());
        for Database { attachment, settings, .. } in self.0.values_mut() {
            if let Some(attachment) = attachment
                && let Some(transaction) = attachment.take_transaction()
            {
                transactions.push((transaction, limit.min(settings.durability)));
                writers.push(attachment);
            }
        }
        let numbers = Transaction::commit_together(transactions)?;
        writers.into_iter().zip(numbers).for_each(|(writer, number)| writer.note_commit(number));
        Ok(())
    }

    /// Closes every database, and reports the first failure. The temporary one is just discarded.
    pub fn close(mut self) -> Result<()> {
        self.0[DatabaseId::TEMP].attachment = None;
        let open = self.0.values_mut().filter_map(|database| database.attachment.take());
        open.map(Attachment::close).fold(Ok(()), Result::and)
    }
}

impl Deref for Databases {
    type Target = PerDatabase<Database>;

    #[inline]
    fn deref(&self) -> &PerDatabase<Database> {
        &self.0
    }
}

impl DerefMut for Databases {
    #[inline]
    fn deref_mut(&mut self) -> &mut PerDatabase<Database> {
        &mut self.0
    }
}
