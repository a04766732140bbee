//! Copies of a whole database, made while other connections go on writing.
//!
//! A copy is of the source's latest commit, or of the snapshot that its open transaction has read.
//! It replaces all that its target held, in one transaction, which has the target's write lock from
//! the first step to the last. If the source changes between two steps, the copy starts again. The
//! fourth time, it is finished in one step, so it always ends.
//!
//! The copy has the source's snapshots too. If the target is an earlier copy, only what differs is written.
//!
//! ```
//! use pleach::backup::NO_PROGRESS;
//! use pleach::{Connection, MAIN_DB};
//!
//! # let folder = tempfile::tempdir().unwrap();
//! # let path = folder.path().join("copy.db");
//! let mut connection = Connection::open_in_memory()?;
//! connection.execute("CREATE TABLE kept (a)", [])?;
//! connection.backup(MAIN_DB, &path, NO_PROGRESS)?;
//!
//! connection.execute("DROP TABLE kept", [])?;
//! connection.restore(MAIN_DB, &path, NO_PROGRESS)?;
//! assert!(connection.table_exists(None, "kept")?);
//! # Ok::<(), pleach::Error>(())
//! ```

use std::cell::RefCell;
use std::fmt;
use std::path::Path;
use std::time::Duration;

use pleach_catalog::DatabaseId;
use pleach_session::session::{self, BackupFile};

use crate::{Connection, Error, MAIN_DB, Name, OpenFlags, Result, ffi};

/// For a copy whose progress is of no interest.
pub const NO_PROGRESS: Option<fn(Progress)> = None;

/// How many pages are copied between two reports of progress, as in `rusqlite`.
const PAGES_BETWEEN_REPORTS: i32 = 100;

/// How far a copy has come, in the pages that hold the source's rows and index entries.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Progress {
    /// The pages still to be copied.
    pub remaining: i32,
    /// All the pages.
    pub pagecount: i32,
}

/// What became of a step.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum StepResult {
    /// The copy is complete.
    Done,
    /// Some pages are left.
    More,
    /// Another connection kept writing to the target for the whole timeout. Try again.
    Busy,
    /// For SQLite's table locks. Pleach has none, and never gives it.
    Locked,
}

/// A copy from one open connection to another. Dropping it early leaves the target as it was.
#[derive(Debug)]
pub struct Backup<'a, 'b> {
    from: &'a Connection,
    to: &'b Connection,
    state: RefCell<DetachedBackup>,
}

/// A [`Backup`] that borrows neither of its connections.
#[doc(hidden)] // For our own C library: not part of the promised API.
pub struct DetachedBackup {
    backup: session::Backup,
    target: DatabaseId,
}

impl Connection {
    /// Makes the database at `path` a copy of the one of this name. A Pleach database that is there
    /// is replaced, and any other file is refused. So is a source whose transaction has written.
    pub fn backup<N: Name, P: AsRef<Path>, F: Fn(Progress)>(
        &self,
        name: N,
        path: P,
        progress: Option<F>,
    ) -> Result<()> {
        let source = self.database_named(name)?;
        let file =
            BackupFile::open(&*self.session()?, source, path.as_ref()).map_err(Error::engine)?;
        let mut backup =
            session::Backup::new(&mut *self.session()?, source).map_err(Error::engine)?;
        while backup.remaining() > 0 {
            let pages = step_size(progress.as_ref().map_or(-1, |_| PAGES_BETWEEN_REPORTS));
            backup
                .step(&mut *self.session_to_run()?, file.store(), pages)
                .map_err(Error::engine)?;
            progress.iter().for_each(|report| report(Progress::of(&backup)));
        }
        file.close().map_err(Error::engine)
    }

    /// Makes the database of this name a copy of the one at `path`.
    pub fn restore<N: Name, P: AsRef<Path>, F: Fn(Progress)>(
        &mut self,
        name: N,
        path: P,
        progress: Option<F>,
    ) -> Result<()> {
        self.restore_shared(name, path, progress)
    }

    /// As [`Connection::restore`], which fails while a statement is running.
    #[doc(hidden)] // For our own shell: not part of the promised API.
    pub fn restore_shared<N: Name, P: AsRef<Path>, F: Fn(Progress)>(
        &self,
        name: N,
        path: P,
        progress: Option<F>,
    ) -> Result<()> {
        let source = Connection::open_with_flags(path, OpenFlags::SQLITE_OPEN_READ_ONLY)?;
        let mut backup = DetachedBackup::new(&source, MAIN_DB, self, name)?;
        while backup.backup.remaining() > 0 {
            backup.advance(
                &source,
                self,
                progress.as_ref().map_or(-1, |_| PAGES_BETWEEN_REPORTS),
            )?;
            progress.iter().for_each(|report| report(backup.progress()));
        }
        Ok(())
    }
}

impl<'a, 'b> Backup<'a, 'b> {
    /// A copy of the main database of `from` into that of `to`, which is yet to be made.
    pub fn new(from: &'a Connection, to: &'b mut Connection) -> Result<Self> {
        Backup::new_with_names(from, MAIN_DB, to, MAIN_DB)
    }

    /// As [`Backup::new`], for any database of either connection.
    pub fn new_with_names<F: Name, T: Name>(
        from: &'a Connection,
        from_name: F,
        to: &'b mut Connection,
        to_name: T,
    ) -> Result<Self> {
        let state = DetachedBackup::new(from, from_name, to, to_name)?.into();
        Ok(Backup { from, to, state })
    }

    /// How far it has come.
    pub fn progress(&self) -> Progress {
        self.state.borrow().progress()
    }

    /// Copies so many more pages, or with a negative number all that are left. It fails while the
    /// source's transaction has written, since no waiting would end that.
    pub fn step(&self, num_pages: i32) -> Result<StepResult> {
        let mut state = self.state.borrow_mut();
        if state.backup.remaining() > 0 {
            state.backup.check_source(&*self.from.session()?).map_err(Error::engine)?;
        }
        state.step(self.from, self.to, num_pages)
    }

    /// Makes steps until the copy is complete, with a report after each and a pause between them.
    pub fn run_to_completion(
        &self,
        pages_per_step: i32,
        pause_between_pages: Duration,
        progress: Option<fn(Progress)>,
    ) -> Result<()> {
        loop {
            let result = self.step(if pages_per_step == 0 { 1 } else { pages_per_step })?;
            progress.inspect(|report| report(self.progress()));
            if result == StepResult::Done {
                return Ok(());
            }
            std::thread::sleep(pause_between_pages);
        }
    }
}

impl DetachedBackup {
    pub fn new(
        from: &Connection,
        from_name: impl Name,
        to: &Connection,
        to_name: impl Name,
    ) -> Result<DetachedBackup> {
        if std::ptr::eq(from, to) {
            return Err(Error::failure(
                ffi::SQLITE_ERROR,
                "source and destination must be distinct",
            ));
        }
        let (source, target) = (from.database_named(from_name)?, to.database_named(to_name)?);
        let mut backup =
            session::Backup::new(&mut *from.session()?, source).map_err(Error::engine)?;
        backup.aim_at(&*to.session()?, target).map_err(Error::engine)?;
        Ok(DetachedBackup { backup, target })
    }

    pub fn progress(&self) -> Progress {
        Progress::of(&self.backup)
    }

    /// As [`Backup::step`], but as in SQLite a source that has written is busy. The connections must
    /// be those that it was made from.
    pub fn step(&mut self, from: &Connection, to: &Connection, pages: i32) -> Result<StepResult> {
        if self.backup.remaining() == 0 {
            return Ok(StepResult::Done);
        }
        if self.backup.check_source(&*from.session()?).is_err() {
            return Ok(StepResult::Busy);
        }
        match self.advance(from, to, pages) {
            Ok(()) if self.backup.remaining() == 0 => Ok(StepResult::Done),
            Ok(()) => Ok(StepResult::More),
            Err(error) if error.sqlite_error_code() == Some(ffi::ErrorCode::DatabaseBusy) => {
                Ok(StepResult::Busy)
            }
            Err(error) => Err(error),
        }
    }

    fn advance(&mut self, from: &Connection, to: &Connection, pages: i32) -> Result<()> {
        let (mut from, mut to) = (from.session_to_run()?, to.session()?);
        let stepped = self.backup.step_into(&mut from, (&mut to, self.target), step_size(pages));
        stepped.map_err(Error::engine)
    }
}

impl fmt::Debug for DetachedBackup {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.progress().fmt(f)
    }
}

impl Progress {
    fn of(backup: &session::Backup) -> Progress {
        let count = |pages: u64| pages.try_into().unwrap_or(i32::MAX);
        Progress { remaining: count(backup.remaining()), pagecount: count(backup.pages()) }
    }
}

fn step_size(pages: i32) -> u64 {
    pages.try_into().unwrap_or(u64::MAX)
}
