//! Opens the store that a name stands for: a file, a URI, `:memory:`, or with the empty name a
//! temporary file. The main database and the attached ones are opened alike.

mod named_memory;
mod uri;

use std::path::{Path, PathBuf};
use std::sync::Arc;

use pleach_access::{Cause, Result};
use pleach_transaction::{Locking, Options, Store};

use named_memory::{NamedMemory, Namespace};

const MEMORY_NAME: &str = ":memory:";

/// What a connection may do with a database.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Rights {
    Read,
    Write,
    /// To write, and to make a missing file.
    #[default]
    Create,
}

/// How a connection opens its databases. A URI can change that for one of them.
#[derive(Clone, Copy, Debug, Default)]
pub struct OpenMode {
    pub rights: Rights,
    /// Whether a name that starts with `file:` is a URI.
    pub reads_uris: bool,
    /// Whether a database is in memory whatever its name.
    pub in_memory: bool,
    /// Whether connections that give one URI share a database in memory.
    pub shares_memory: bool,
    pub refuses_links: bool,
    /// Whether a file is known by its canonical path, and not by the absolute one that led to it.
    pub resolves_links: bool,
    /// Whether an option of a URI that would have no effect is passed over, as SQLite passes it.
    pub ignores_unknown_options: bool,
}

/// Where a database keeps its pages.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Medium {
    File,
    Memory,
}

/// Where an open store came from.
pub(crate) struct Origin {
    /// Absent unless the database is a named file.
    pub path: Option<PathBuf>,
    pub medium: Medium,
    /// Keeps a shared database in memory known by its name.
    _name: Option<Arc<NamedMemory>>,
}

/// What a name and a mode ask for.
pub(crate) struct Location {
    path: PathBuf,
    mode: OpenMode,
    locking: Locking,
    /// Where the path is looked up, if it names a database in memory that connections share.
    namespace: Option<Namespace>,
}

impl Origin {
    pub fn unnamed(medium: Medium) -> Origin {
        Origin { path: None, medium, _name: None }
    }
}

impl Location {
    pub fn new(name: &Path, mode: OpenMode) -> Result<Location> {
        let uri = name.as_os_str().as_encoded_bytes().strip_prefix(b"file:");
        match uri.filter(|_| mode.reads_uris) {
            Some(uri) => uri::read(uri, mode),
            None => Ok(Location {
                path: name.into(),
                mode,
                locking: Locking::Required,
                namespace: None,
            }),
        }
    }

    /// The named file that it stands for, if it does.
    pub fn file(&self) -> Option<&Path> {
        (!self.is_in_memory() && !self.path.as_os_str().is_empty()).then_some(&self.path)
    }

    pub fn is_read_only(&self) -> bool {
        self.mode.rights == Rights::Read || self.locking == Locking::Immutable
    }

    fn is_in_memory(&self) -> bool {
        self.mode.in_memory || self.path.as_os_str() == MEMORY_NAME
    }

    /// The mode takes the place of what `options` say about rights and locks.
    pub fn open(&self, options: Options) -> Result<(Store, Origin)> {
        let (read_only, create) = (self.is_read_only(), self.mode.rights == Rights::Create);
        let options = Options { read_only, create, locking: self.locking, ..options };
        if let Some(namespace) = self.namespace {
            let memory = NamedMemory::find_or_create(namespace, &self.path)?;
            let store =
                if read_only { memory.store.read_only_handle() } else { memory.store.clone() };
            return Ok((store, Origin { _name: Some(memory), ..Origin::unnamed(Medium::Memory) }));
        }
        if self.is_in_memory() {
            return Ok((Store::open_in_memory(options)?, Origin::unnamed(Medium::Memory)));
        }
        let Some(path) = self.file() else {
            return Ok((Store::open_temporary(options)?, Origin::unnamed(Medium::File)));
        };
        if self.mode.refuses_links && path.is_symlink() {
            return Err(Cause::CannotOpen(format!("{} is a symbolic link", path.display())).into());
        }
        let store = Store::open(path, options)?;
        let absolute = std::path::absolute(path).ok().filter(|_| !self.mode.resolves_links);
        let path = absolute.unwrap_or_else(|| store.path().to_owned());
        Ok((store, Origin { path: Some(path), ..Origin::unnamed(Medium::File) }))
    }
}

pub(crate) fn open(name: &Path, mode: OpenMode, options: Options) -> Result<(Store, Origin)> {
    Location::new(name, mode)?.open(options)
}
