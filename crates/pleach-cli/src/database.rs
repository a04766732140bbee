//! The database that the shell works on. It is opened only when first needed, so that `.recover` can read a
//! file that cannot be opened.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use pleach::backup::{DetachedBackup, StepResult};
use pleach::{Connection, MAIN_DB, OpenFlags};
use pleach_ffi::ExtensibleConnection;

use crate::conversion::TrialCopy;
use crate::safety::SqlGuard;
use crate::terminal::CtrlC;
use crate::{diagnostic, extensions, functions};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum OpenMode {
    ReadWrite,
    ReadOnly,
}

#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct CannotOpen(String);

pub struct LazyDatabase {
    /// An empty one in memory, until [`LazyDatabase::connect`] has opened the database.
    pub connection: ExtensibleConnection,
    pub path: Option<PathBuf>,
    /// How the database is to be opened, while that is still to do.
    unopened: Option<OpenMode>,
    /// What is open in place of a SQLite database, where a file cannot be removed while it is open.
    copy: Option<TrialCopy>,
    /// Present under `-safe`.
    pub guard: Option<SqlGuard>,
}

impl LazyDatabase {
    pub fn new(path: Option<PathBuf>, access: OpenMode, guard: Option<SqlGuard>) -> Result<Self> {
        Ok(Self {
            connection: connect(None, access)?,
            path,
            unopened: Some(access),
            copy: None,
            guard,
        })
    }

    pub fn is_safe(&self) -> bool {
        self.guard.is_some()
    }

    /// Opens the database if that is still to do, and has Ctrl-C interrupt the new connection.
    pub fn connect(&mut self, interrupt: &CtrlC) -> Result<()> {
        if let Some(access) = self.unopened {
            match self.path.as_deref() {
                Some(path) if pleach_convert::is_sqlite_file(path) => {
                    let copy = TrialCopy::of(path, interrupt)
                        .map_err(|error| CannotOpen(diagnostic::message(&error)))?;
                    self.connection = connect(Some(&copy.path()), OpenMode::ReadOnly)?;
                    // On Unix it goes at once, so that nothing is left even if the shell is killed.
                    self.copy = Some(copy).filter(|_| !cfg!(unix));
                }
                path => self.connection = connect(path, access)?,
            }
            functions::define_regexp(&self.connection)?;
            functions::define_file_access(&self.connection)?;
            extensions::allow_in_sql(&self.connection)?;
            self.guard.iter().try_for_each(|guard| guard.watch(&self.connection))?;
            interrupt.aim_at(&self.connection);
            self.unopened = None;
        }
        Ok(())
    }

    /// Closes the database, and makes `path` the one that is opened next.
    pub fn switch_to(&mut self, path: Option<PathBuf>, access: OpenMode) -> Result<()> {
        (self.path, self.unopened) = (path, Some(access));
        let _copy = self.copy.take();
        disconnect(std::mem::replace(&mut self.connection, connect(None, access)?))
    }

    /// Drops all that the database holds. Unlike removing the file, this spares a file that is no database,
    /// and works while others have it open.
    pub fn empty(&mut self) -> Result<()> {
        let empty = Connection::open_in_memory()?;
        let mut backup = DetachedBackup::new(&empty, MAIN_DB, &self.connection, MAIN_DB)?;
        if backup.step(&empty, &self.connection, -1)? != StepResult::Done {
            bail!("the database is locked, so it was not emptied");
        }
        Ok(())
    }

    pub fn close(self) -> Result<()> {
        disconnect(self.connection)
    }
}

fn connect(path: Option<&Path>, access: OpenMode) -> Result<ExtensibleConnection> {
    Ok(ExtensibleConnection::new(open(path, access)?)?)
}

fn open(path: Option<&Path>, access: OpenMode) -> Result<Connection> {
    let Some(path) = path else { return Ok(Connection::open_in_memory()?) };
    match access {
        OpenMode::ReadWrite => Connection::open(path),
        OpenMode::ReadOnly => Connection::open_with_flags(path, OpenFlags::SQLITE_OPEN_READ_ONLY),
    }
    .map_err(|error| {
        let mut message = error.to_string();
        if !message.contains(&*path.to_string_lossy()) {
            message = format!("cannot open {}: {message}", path.display());
        }
        if error.sqlite_error_code() == Some(pleach::ErrorCode::DatabaseCorrupt) {
            message.push_str("; .recover prints what is left of it");
        }
        CannotOpen(message).into()
    })
}

fn disconnect(connection: ExtensibleConnection) -> Result<()> {
    connection.close().context("cannot close the database")
}
