//! Backup: copies a database into another, in steps, while writers go on.
//!
//! `copy` does the work for one commit of the source, and `tree_copy` for each tree. As in SQLite, the finished backup is of the
//! state at its last step, so it starts again when the source has changed. `image` copies a database
//! to and from bytes in memory.

mod copy;
mod image;
mod tree_copy;

use std::fs;
use std::path::{Path, PathBuf};

use pleach_access::row::store_options;
use pleach_access::{Error, Result};
use pleach_catalog::DatabaseId;
use pleach_transaction::{Options, Store};
use pleach_tree::{FileSystem, OsFileSystem};

use super::{DatabasePin, Session, TEMP_CACHE_BYTES};
use copy::{DatabaseCopy, Scope};

/// A backup that must start again more often than this is finished in one step, so that steady
/// writes cannot keep it from ending. That step holds up no writer of the source.
const MOST_RESTARTS: usize = 3;

/// A backup that is under way. Dropping it leaves the target as it was.
pub struct Backup {
    source: DatabaseId,
    /// The copy so far, and the number of the commit that it is of.
    copy: Option<(DatabaseCopy, u64)>,
    restarts: usize,
    scope: Scope,
    pages: u64,
    remaining: u64,
    /// Keep the source and the target attached.
    pins: Vec<DatabasePin>,
}

/// A file that is open as the target of a backup. If it was made for that, it is removed again unless
/// it is closed: it would look like an empty database.
pub struct BackupFile {
    store: Store,
    new_file: NewFile,
}

struct NewFile(Option<PathBuf>);

impl Backup {
    /// A backup of one of the session's databases, to the target that its steps are given.
    pub fn new(session: &mut Session, source: DatabaseId) -> Result<Backup> {
        let pages = session
            .statement(|session| copy::count_pages(&session.attachment(source)?.frozen()?))?;
        let pins = vec![session.databases[source].pin.clone()];
        let scope = Scope::Differences;
        Ok(Backup { source, copy: None, restarts: 0, scope, pages, remaining: pages, pins })
    }

    /// Makes a database of another session the target, for [`Backup::step_into`].
    pub fn aim_at(&mut self, session: &Session, target: DatabaseId) -> Result<()> {
        let database = &session.databases[target];
        if database.is_in_use() {
            return Err(Error::invalid("destination database is in use"));
        }
        self.pins.push(database.pin.clone());
        Ok(())
    }

    /// How many pages the source had at the last step.
    pub fn pages(&self) -> u64 {
        self.pages
    }

    /// How many of those are left. None are once the copy is committed.
    pub fn remaining(&self) -> u64 {
        self.remaining
    }

    /// Fails while the source's transaction writes, as a step would.
    pub fn check_source(&self, session: &Session) -> Result<()> {
        if session.access(self.source) == Some(super::AccessLevel::Write) {
            return Err(Error::invalid("cannot back up from within a transaction that writes"));
        }
        Ok(())
    }

    /// Copies so many more pages, and commits if they were the last.
    pub fn step(&mut self, session: &mut Session, target: &Store, pages: u64) -> Result<()> {
        self.check_source(session)?;
        session.statement(|session| match self.advance(session, target, pages) {
            // If the damage is in the target, a copy that keeps nothing of that mends it.
            Err(error) if error.is_damage() && self.scope == Scope::Differences => {
                self.scope = Scope::Everything;
                self.advance(session, target, u64::MAX)
            }
            advanced => advanced,
        })
    }

    /// Like [`Backup::step`], to a database of another session.
    pub fn step_into(
        &mut self,
        session: &mut Session,
        (other, target): (&mut Session, DatabaseId),
        pages: u64,
    ) -> Result<()> {
        self.step(session, other.store(target)?, pages)?;
        if self.remaining == 0 && target.is_temp() {
            // No statement looks for changes to that schema.
            other.statement(|other| other.load_schema(target))?;
        }
        Ok(())
    }

    fn advance(&mut self, session: &mut Session, target: &Store, mut pages: u64) -> Result<()> {
        let (timeout, interrupt) =
            (session.settings.busy_timeout, session.runtime.interrupt.clone());
        let source = session.attachment(self.source)?;
        if self.remaining == 0 || source.store().is_same_database(target) {
            self.remaining = 0;
            return Ok(());
        }
        source.admit_reader(timeout)?;
        let commit = source.commit_number()?;
        if self.copy.take_if(|(_, copied)| *copied != commit).is_some() {
            self.restarts += 1;
        }
        if self.restarts > MOST_RESTARTS {
            pages = u64::MAX;
        }
        let mut copy = match self.copy.take() {
            Some((copy, _)) => copy,
            None => DatabaseCopy::begin(source.frozen()?, target, self.scope, timeout)?,
        };
        copy.advance(pages, &interrupt)?;
        let (pages, remaining) = (copy.pages, copy.pages - copy.copied_pages);
        match remaining {
            0 => copy.commit().map(|()| self.pins.clear())?,
            _ => self.copy = Some((copy, commit)),
        }
        (self.pages, self.remaining) = (pages, remaining);
        Ok(())
    }
}

impl BackupFile {
    /// Opens the file at `path` for a copy of `source`. A new one is open to no more users than the
    /// source is.
    pub fn open(session: &Session, source: DatabaseId, path: &Path) -> Result<BackupFile> {
        let is_new = match session.path(source) {
            None => path.symlink_metadata().is_err(),
            Some(model) => OsFileSystem.create_like(path, model).is_ok(),
        };
        let new_file = NewFile(is_new.then(|| path.to_owned()));
        let store =
            Store::open(path, Options { cache_bytes: TEMP_CACHE_BYTES, ..store_options() })?;
        Ok(BackupFile { store, new_file })
    }

    pub fn store(&self) -> &Store {
        &self.store
    }

    pub fn close(mut self) -> Result<()> {
        self.store.close()?;
        self.new_file.0 = None;
        Ok(())
    }
}

impl Drop for NewFile {
    fn drop(&mut self) {
        // The failure of the backup is the one to report.
        self.0.iter().for_each(|path| _ = fs::remove_file(path));
    }
}

impl Session {
    /// Replaces all that `target` holds with `database`, as the running statement sees it, without
    /// its snapshots.
    pub(crate) fn copy(&mut self, database: DatabaseId, target: &Store) -> Result<()> {
        let (timeout, interrupt) = (self.settings.busy_timeout, self.runtime.interrupt.clone());
        let source = self.attachment(database)?;
        source.admit_reader(timeout)?;
        DatabaseCopy::whole(source.frozen()?, target, timeout, &interrupt)
    }
}
