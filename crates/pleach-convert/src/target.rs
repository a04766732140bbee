//! The new database. It is built in a hidden folder beside its place, and moved there when it is whole.

use std::fs::{File, OpenOptions};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use pleach::OpenFlags;
use tempfile::{TempDir, TempPath};

use crate::connection::Sqlite;
use crate::database::Database;
use crate::error::{Error, Result};
use crate::report::{FileFormat, Monitor};
use crate::source::{SQLITE_LOGS, beside};

const PLEACH_LOG: &str = "-pleach-log";

/// A file that is not finished is thrown away, so nothing needs syncing before the end. Rows that broke a
/// constraint in the source are copied as they are.
const SETTINGS: [&str; 5] = [
    "synchronous = OFF",
    "journal_mode = MEMORY",
    "cache_size = -65536",
    "foreign_keys = OFF",
    "ignore_check_constraints = ON",
];

/// Dropping it removes all that has been written.
pub struct Target {
    place: PathBuf,
    format: FileFormat,
    folder: TempDir,
}

impl Target {
    pub fn prepare(place: &Path, format: FileFormat) -> Result<Self> {
        // The log of an earlier database of this name would be applied to the new one.
        let endings = ["", PLEACH_LOG].into_iter().chain(SQLITE_LOGS);
        let mut paths = endings.map(|ending| beside(place, ending));
        if let Some(taken) = paths.find(|path| path.symlink_metadata().is_ok()) {
            return Err(Error::Exists(taken));
        }
        let folder = std::path::absolute(place).and_then(|place| {
            let parent = place.parent().unwrap_or(&place);
            parent.metadata()?;
            TempDir::with_prefix_in(".pleach-", parent)
        });
        let folder = folder.map_err(Error::io("write", place))?;
        Ok(Self { place: place.to_owned(), format, folder })
    }

    pub fn open<'a>(
        &self,
        sqlite: &'a dyn Sqlite,
        monitor: &Arc<dyn Monitor>,
    ) -> Result<Database<'a>> {
        let opened = match self.format {
            FileFormat::Pleach => {
                Database::open_pleach(&self.draft(), OpenFlags::default(), monitor)
            }
            FileFormat::Sqlite => Database::open_sqlite(sqlite, &self.draft(), "mode=rwc"),
        };
        let configured = opened.and_then(|database| {
            let cores = std::thread::available_parallelism().map_or(1, usize::from);
            database.execute(&format!("PRAGMA threads = {cores}"))?;
            SETTINGS.iter().try_for_each(|it| database.execute(&format!("PRAGMA {it}")))?;
            Ok(database)
        });
        configured.map_err(Error::sql("open the new database"))
    }

    /// Every connection to it must have been closed.
    pub fn put_in_place(self) -> Result<()> {
        self.sync_and_move().map_err(|error| match error.kind() {
            io::ErrorKind::AlreadyExists => Error::Exists(self.place.clone()),
            _ => Error::io("write", &self.place)(error),
        })
    }

    fn sync_and_move(&self) -> io::Result<()> {
        OpenOptions::new().write(true).open(self.draft())?.sync_all()?;
        TempPath::try_from_path(self.draft())?.persist_noclobber(&self.place)?;
        // Not every system can sync a folder, and the file is whole in any case.
        let _ = self.folder.path().parent().map(|parent| File::open(parent)?.sync_all());
        Ok(())
    }

    fn draft(&self) -> PathBuf {
        self.folder.path().join("draft")
    }
}
