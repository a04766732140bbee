//! Opens the store that a name stands for: a file, a URI, `:memory:`, or with the empty name a
//! temporary file. The main database and the attached ones are opened alike.

mod named_memory;
mod uri;

use std::path::{Path, PathBuf};
use std::sync::Arc;

use pleach_access::{Cause, Result};
use pleach_tree::{Locking, Options, Store};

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
    /// Empty unless the database is a named file.
    pub path: String,
    pub medium: Medium,
    /// Keeps a shared database in memory known by its name.
    _name: Option<Arc<NamedMemory>>,
}

/// What a name and a mode ask for.
struct Location {
    path: PathBuf,
    mode: OpenMode,
    locking: Locking,
    /// Where the path is looked up, if it names a database in memory that connections share.
    namespace: Option<Namespace>,
}

impl Origin {
    pub fn unnamed(medium: Medium) -> Origin {
        Origin { path: String::new(), medium, _name: None }
    }
}

/// The mode takes the place of what `options` say about rights and locks.
pub(crate) fn open(name: &Path, mode: OpenMode, options: Options) -> Result<(Store, Origin)> {
    let uri = name.to_str().and_then(|name| name.strip_prefix("file:"));
    let Location { path, mode, locking, namespace } = match uri.filter(|_| mode.reads_uris) {
        Some(uri) => uri::read(uri, mode)?,
        None => Location { path: name.into(), mode, locking: Locking::Required, namespace: None },
    };
    let read_only = mode.rights == Rights::Read || locking == Locking::Immutable;
    let options = Options { read_only, create: mode.rights == Rights::Create, locking, ..options };
    if let Some(namespace) = namespace {
        let memory = NamedMemory::find_or_create(namespace, &path)?;
        let store = if read_only { memory.store.read_only_handle() } else { memory.store.clone() };
        return Ok((store, Origin { _name: Some(memory), ..Origin::unnamed(Medium::Memory) }));
    }
    if mode.in_memory || path.as_os_str() == MEMORY_NAME {
        return Ok((Store::open_in_memory(options)?, Origin::unnamed(Medium::Memory)));
    }
    if path.as_os_str().is_empty() {
        return Ok((Store::open_temporary(options)?, Origin::unnamed(Medium::File)));
    }
    if mode.refuses_links && path.is_symlink() {
        return Err(Cause::CannotOpen(format!("{} is a symbolic link", path.display())).into());
    }
    let store = Store::open(&path, options)?;
    let path = std::path::absolute(&path).unwrap_or(path).to_string_lossy().into_owned();
    Ok((store, Origin { path, ..Origin::unnamed(Medium::File) }))
}
