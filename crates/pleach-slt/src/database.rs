//! The database that one script runs on: empty at first, in memory or in a temporary file.

use std::collections::BTreeMap;

use pleach::Connection;
use tempfile::TempDir;

/// Small enough that a table of a few thousand rows is evicted and read back.
const TINY_CACHE_KIB: u32 = 64;

/// Costs that follow the clock would give other plans on a busy machine.
const CACHED_DEVICE: &str = "PRAGMA device_costs = '1200, 400'";

/// Where a script's database lives.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Storage {
    /// In memory. A script that uses `reopen` or `connection` gets a file all the same.
    #[default]
    Memory,
    /// In a temporary file, with a tiny cache.
    File,
    /// In memory, where every table has columns however few its rows.
    Columns,
    /// As [`Storage::File`], where each scan turns rows into columns, and each lookup turns them back.
    /// Each scan that an adaptive index could serve builds one.
    Switching,
}

impl Storage {
    /// What each connection runs first.
    fn settings(self) -> String {
        let tiny_cache = format!("PRAGMA cache_size = -{TINY_CACHE_KIB}; {CACHED_DEVICE}");
        match self {
            Self::Memory => String::new(),
            Self::File => tiny_cache,
            Self::Columns => {
                "PRAGMA adaptive = EAGER; PRAGMA layout = COLUMNS; PRAGMA adaptive_index = OFF"
                    .to_owned()
            }
            Self::Switching => tiny_cache + "; PRAGMA adaptive = EAGER",
        }
    }
}

pub(crate) struct ScriptDatabase {
    // Declared first, so that they close before their folder is removed.
    connections: BTreeMap<String, Connection>,
    folder: Option<TempDir>,
    storage: Storage,
}

impl ScriptDatabase {
    pub fn create(storage: Storage, needs_file: bool) -> Result<Self, String> {
        let on_file = needs_file || matches!(storage, Storage::File | Storage::Switching);
        let folder = on_file.then(TempDir::new).transpose().map_err(|error| error.to_string())?;
        let mut database = Self { connections: BTreeMap::new(), folder, storage };
        database.connection("")?;
        Ok(database)
    }

    /// The connection of that name, which is opened when it is first asked for.
    pub fn connection(&mut self, name: &str) -> Result<&Connection, String> {
        if !self.connections.contains_key(name) {
            let connection = self.connect().map_err(|error| error.to_string())?;
            self.connections.insert(name.to_owned(), connection);
        }
        Ok(&self.connections[name])
    }

    pub fn close(&mut self) -> pleach::Result<()> {
        let mut connections = std::mem::take(&mut self.connections).into_values();
        connections.try_for_each(|connection| connection.close().map_err(|(_, error)| error))
    }

    pub fn reopen(&mut self) -> Result<(), String> {
        self.close().map_err(|error| error.to_string())?;
        self.connection("").map(drop)
    }

    fn connect(&self) -> pleach::Result<Connection> {
        let connection = match &self.folder {
            Some(folder) => Connection::open(folder.path().join("script.db"))?,
            None => Connection::open_in_memory()?,
        };
        if self.storage != Storage::Memory {
            connection.execute_batch(&self.storage.settings())?;
        }
        Ok(connection)
    }
}
