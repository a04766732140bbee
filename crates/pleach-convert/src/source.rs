//! Opens the database to be converted, so that it is not changed and no file appears beside it.
//!
//! That takes care with SQLite, which makes a `-wal` and a `-shm` file even to read, and repairs what a crash has left.

use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::SystemTime;

use pleach::{OpenFlags, ffi};
use tempfile::TempDir;

use crate::connection::{SqlError, Sqlite};
use crate::database::Database;
use crate::error::{Error, Result};
use crate::report::{FileFormat, Monitor};

const SQLITE_MAGIC: &[u8] = b"SQLite format 3\0";

/// This byte of SQLite's header is 2 if the database is in WAL mode.
const READ_VERSION_AT: usize = 19;

/// The endings of the files in which SQLite keeps what is not yet in the database, or is to be taken out of it.
pub const SQLITE_LOGS: [&str; 2] = ["-wal", "-journal"];

/// A database with a read transaction open.
pub struct Source<'a> {
    pub database: Database<'a>,
    pub format: FileFormat,
    /// If the file is read without locks: its path, and how it was at the start.
    unlocked: Option<(PathBuf, FileStamp)>,
    /// The folder of a copy that is read in its place.
    _copy: Option<TempDir>,
}

/// The length of a file, and when it was last written.
type FileStamp = (u64, SystemTime);

/// Whether `path` is a regular file that starts as SQLite's databases do.
pub fn is_sqlite_file(path: &Path) -> bool {
    path.is_file() && header(path).is_ok_and(|header| header.starts_with(SQLITE_MAGIC))
}

impl<'a> Source<'a> {
    pub fn open(given: &Path, sqlite: &'a dyn Sqlite, monitor: &Arc<dyn Monitor>) -> Result<Self> {
        // The logs of a link are beside the file that it leads to.
        let path = if cfg!(unix) { given.canonicalize() } else { std::path::absolute(given) };
        let path = path.map_err(Error::io("read", given))?;
        let header = header(&path).map_err(Error::io("read", given))?;
        if header.is_empty() {
            return Err(Error::Empty(given.to_owned()));
        }
        if header.starts_with(SQLITE_MAGIC) {
            return Self::open_sqlite(path, header.get(READ_VERSION_AT) == Some(&2), sqlite);
        }
        let database = Database::open_pleach(&path, OpenFlags::SQLITE_OPEN_READ_ONLY, monitor);
        let database = database.and_then(begin).map_err(Error::sql("open it"))?;
        Ok(Self { database, format: FileFormat::Pleach, unlocked: None, _copy: None })
    }

    fn open_sqlite(path: PathBuf, is_in_wal_mode: bool, sqlite: &'a dyn Sqlite) -> Result<Self> {
        let open =
            |path: &Path, options| Database::open_sqlite(sqlite, path, options).and_then(begin);
        let unlocked = Some((path.clone(), stamp(&path)?));
        let has_log = SQLITE_LOGS.iter().any(|ending| beside(&path, ending).exists());
        let (opened, unlocked, copy) = if is_in_wal_mode && !has_log {
            // Nobody has it open, and to lock it would make the two files.
            (open(&path, "mode=ro&immutable=1"), unlocked, None)
        } else {
            match open(&path, "mode=ro&readonly_shm=1") {
                // The log cannot be read without writing, so SQLite recovers a copy.
                Err(error) if has_log && !error.is(ffi::SQLITE_BUSY) => {
                    let (folder, copy) = copy_with_logs(&path).map_err(Error::io("copy", &path))?;
                    (open(&copy, "mode=rw"), unlocked, Some(folder))
                }
                opened => (opened, None, None),
            }
        };
        let database = opened.map_err(Error::sql("open it"))?;
        Ok(Self { database, format: FileFormat::Sqlite, unlocked, _copy: copy })
    }

    /// Has SQLite check its trees, in which damage can hide rows without an error. Pleach checks each node as it
    /// reads it.
    pub fn check(&self) -> Result<()> {
        if self.format == FileFormat::Pleach {
            return Ok(());
        }
        let findings = match self.database.texts("PRAGMA quick_check") {
            // It cannot run without a function or a module of the application's.
            Err(error) if error.is_refusal() => return Ok(()),
            findings => findings.map_err(Error::sql("check it"))?,
        };
        // The other findings are about rows and constraints. A page that is never used loses nothing.
        let mut faults = findings
            .iter()
            .flatten()
            .filter(|finding| finding.starts_with("***"))
            .flat_map(|finding| finding.lines().skip(1))
            .filter(|fault| !fault.contains("never used"));
        faults.next().map_or(Ok(()), |fault| Err(Error::Damaged(fault.to_owned())))
    }

    /// Fails if what was read may not have been one state of the database.
    pub fn close(self) -> Result<()> {
        self.database.close().map_err(Error::sql("close it"))?;
        match self.unlocked {
            Some((path, before)) if stamp(&path)? != before => Err(Error::Changed),
            _ => Ok(()),
        }
    }
}

/// The path of a file that belongs to the database at `path`.
pub fn beside(path: &Path, ending: &str) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(ending);
    name.into()
}

fn begin(database: Database<'_>) -> Result<Database<'_>, SqlError> {
    database.execute("BEGIN")?;
    database.execute("SELECT count(*) FROM sqlite_master")?;
    Ok(database)
}

fn header(path: &Path) -> io::Result<Vec<u8>> {
    let mut header = Vec::new();
    File::open(path)?.take(READ_VERSION_AT as u64 + 1).read_to_end(&mut header)?;
    Ok(header)
}

fn stamp(path: &Path) -> Result<FileStamp> {
    let stamp = fs::metadata(path).and_then(|file| Ok((file.len(), file.modified()?)));
    stamp.map_err(Error::io("read", path))
}

fn copy_with_logs(path: &Path) -> io::Result<(TempDir, PathBuf)> {
    let folder = TempDir::with_prefix("pleach-")?;
    let copy = folder.path().join("source");
    for ending in [""].into_iter().chain(SQLITE_LOGS).filter(|it| beside(path, it).exists()) {
        // Unlike `fs::copy`, this gives a file that can be written even if the original cannot.
        let mut original = File::open(beside(path, ending))?;
        io::copy(&mut original, &mut File::create(beside(&copy, ending))?)?;
    }
    Ok((folder, copy))
}
