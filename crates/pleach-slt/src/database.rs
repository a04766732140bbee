//! The database that one script runs on: empty at first, in memory or in a temporary file.

use pleach::Connection;
use tempfile::TempDir;

/// Small enough that a table of a few thousand rows is evicted and read back.
const TINY_CACHE_KIB: u32 = 64;

/// Where a script's database lives.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Storage {
    /// In memory. A script that uses `reopen` gets a file all the same.
    #[default]
    Memory,
    /// In a temporary file, with a tiny cache.
    File,
}

pub(crate) struct Database {
    // Declared first, so that it closes before its folder is removed.
    connection: Option<Connection>,
    folder: Option<TempDir>,
    storage: Storage,
}

impl Database {
    pub fn create(storage: Storage, reopens: bool) -> Result<Self, String> {
        let on_file = reopens || storage == Storage::File;
        let folder = on_file.then(TempDir::new).transpose().map_err(|error| error.to_string())?;
        let mut database = Self { connection: None, folder, storage };
        database.reopen().map_err(|error| error.to_string())?;
        Ok(database)
    }

    pub fn connection(&self) -> Result<&Connection, String> {
        self.connection.as_ref().ok_or_else(|| "the database is closed".to_owned())
    }

    pub fn close(&mut self) -> pleach::Result<()> {
        self.connection
            .take()
            .map_or(Ok(()), |connection| connection.close().map_err(|(_, error)| error))
    }

    pub fn reopen(&mut self) -> pleach::Result<()> {
        self.close()?;
        let connection = match &self.folder {
            Some(folder) => Connection::open(folder.path().join("script.db"))?,
            None => Connection::open_in_memory()?,
        };
        if self.storage == Storage::File {
            connection.execute_batch(&format!("PRAGMA cache_size = -{TINY_CACHE_KIB}"))?;
        }
        self.connection = Some(connection);
        Ok(())
    }
}
