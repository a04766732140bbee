//! A store: one file of trees, shared by all who open it in this process.

use std::io::ErrorKind;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use pleach_storage::{
    Access, Cache, Error, FileSystem, IoCounters, MemoryFileSystem, OsFileSystem, Pager,
    Persistence, Result, TemporaryFileSystem, Volume,
};

use crate::adapt::{Adaptation, AdaptationCounters, Device, Tuning};
use crate::branch::DEFAULT_FANOUT;
use crate::loader::Loader;
use crate::registry;
use crate::shared::Shared;
use crate::transaction::Transaction;
use crate::version::{Snapshot, Version};
use crate::writer::{COMPACTION_PASSES, Overflow, Writer};

/// How a store is opened. If the file is already open in this process, only `read_only` and
/// `create` count.
#[derive(Clone, Debug)]
pub struct Options {
    /// The memory for nodes, both cached and changed.
    pub cache_bytes: usize,
    /// The memory for deferred changes.
    pub deferred_bytes: usize,
    /// The most children that a branch gets. A small number makes small trees deep, for tests.
    pub fanout: usize,
    /// How readily trees change their shape.
    pub adaptation: Adaptation,
    /// Whether adjacent leaves are read by one request. It is turned off only to measure its gain.
    pub read_ahead: bool,
    /// Whether this handle is refused transactions. It never changes the file.
    pub read_only: bool,
    /// Whether a missing file is made.
    pub create: bool,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            cache_bytes: 64 << 20,
            deferred_bytes: 24 << 20,
            fanout: DEFAULT_FANOUT,
            adaptation: Adaptation::default(),
            read_ahead: true,
            read_only: false,
            create: true,
        }
    }
}

/// How many pages a file has.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Pages {
    /// All of them.
    pub total: u64,
    /// Those that hold nothing.
    pub free: u64,
}

/// A handle on a file of trees. Clones share it, and it closes with the last.
#[derive(Clone)]
pub struct Store {
    shared: Arc<Shared>,
    read_only: bool,
}

impl Store {
    /// Opens the file at `path`, and recovers it if it was not closed.
    pub fn open(path: impl AsRef<Path>, options: Options) -> Result<Self> {
        Self::open_with(Arc::new(OsFileSystem), path, options)
    }

    /// Like [`Store::open`], on another file system.
    pub fn open_with(
        files: Arc<dyn FileSystem>,
        path: impl AsRef<Path>,
        options: Options,
    ) -> Result<Self> {
        let pager = open_pager(&*files, path.as_ref(), &options)?;
        let shared = registry::share(pager.id()?, |registration| {
            let mut writer =
                open_writer(files, pager, (Persistence::Lasting, Overflow::Spill), &options)?;
            writer.recover(options.read_only || !writer.base().loader.pager.is_writable())?;
            Ok(Shared::new(writer, Some(registration)))
        })?;
        Ok(Self::new(shared, &options))
    }

    /// A new private store whose nodes all stay in memory.
    pub fn open_in_memory(options: Options) -> Result<Self> {
        Self::open_transient(
            Arc::new(MemoryFileSystem::default()),
            ":memory:",
            Overflow::Stay,
            &options,
        )
    }

    /// A new private store in a temporary file, which is neither logged nor synced.
    pub fn open_temporary(options: Options) -> Result<Self> {
        Self::open_temporary_with(Arc::new(TemporaryFileSystem), options)
    }

    /// Like [`Store::open_temporary`], on a file system that gives a new file for every path.
    pub fn open_temporary_with(files: Arc<dyn FileSystem>, options: Options) -> Result<Self> {
        Self::open_transient(files, "a temporary file", Overflow::Spill, &options)
    }

    fn open_transient(
        files: Arc<dyn FileSystem>,
        name: &str,
        overflow: Overflow,
        options: &Options,
    ) -> Result<Self> {
        let pager = Pager::open(&*files, Path::new(name), Access::Create)?;
        let writer = open_writer(files, pager, (Persistence::Transient, overflow), options)?;
        Ok(Self::new(Arc::new(Shared::new(writer, None)), options))
    }

    fn new(shared: Arc<Shared>, options: &Options) -> Self {
        let read_only = options.read_only || !shared.loader.pager.is_writable();
        if !read_only {
            shared.allow_writes();
        }
        Self { shared, read_only }
    }

    /// The store as of the newest commit. If a change of shape is due, and nobody is writing, one
    /// small step of it is made first.
    #[inline]
    pub fn snapshot(&self) -> Result<Snapshot> {
        if !self.read_only {
            self.shared.adapt();
        }
        Ok(self.shared.newest())
    }

    /// Starts the one transaction, waiting up to `timeout` for another to end.
    pub fn begin_write(&self, timeout: Duration) -> Result<Transaction> {
        if self.read_only {
            return Err(Error::ReadOnly);
        }
        self.shared.adapt();
        Transaction::begin(self.shared.clone(), timeout)
    }

    /// Writes all committed changes to the file and empties the log. It fails with [`Error::Busy`]
    /// while a transaction is open.
    pub fn checkpoint(&self) -> Result<()> {
        self.begin_write(Duration::ZERO)?.checkpoint()
    }

    /// Shortens the file, if much of it is free. Pages that a snapshot still holds stay.
    pub fn compact(&self, timeout: Duration) -> Result<()> {
        // Each step is a transaction, since what one vacates is free only once it is published.
        self.begin_write(timeout)?.checkpoint()?;
        for _ in 0..COMPACTION_PASSES {
            if !self.begin_write(timeout)?.compact()? {
                break;
            }
        }
        Ok(())
    }

    /// Drops this handle. If it is the last, and no transaction is open, the store is checkpointed,
    /// compacted if much of it is free, and left as one file.
    pub fn close(self) -> Result<()> {
        Arc::into_inner(self.shared).map_or(Ok(()), |mut shared| shared.close())
    }

    /// Whether transactions are refused, by this handle or for want of permission.
    pub fn is_read_only(&self) -> bool {
        self.read_only
    }

    /// The size of the file as of the last checkpoint.
    pub fn pages(&self) -> Result<Pages> {
        let checkpoint = &self.shared.newest().0.checkpoint;
        Ok(Pages { total: checkpoint.pages(), free: checkpoint.free_pages() })
    }

    /// The memory for nodes.
    pub fn cache_bytes(&self) -> usize {
        self.shared.loader.cache.capacity()
    }

    /// Changes the memory for nodes, for all handles.
    pub fn set_cache_bytes(&self, bytes: usize) {
        self.shared.loader.cache.set_capacity(bytes);
    }

    /// How much of that memory is in use.
    pub fn cache_bytes_used(&self) -> usize {
        self.shared.loader.cache.occupied()
    }

    /// Forgets the cached nodes. Changed nodes stay until a checkpoint.
    pub fn empty_cache(&self) {
        self.shared.loader.cache.clear();
    }

    /// How readily trees change their shape.
    pub fn adaptation(&self) -> Adaptation {
        self.shared.loader.tuning.adaptation()
    }

    /// Changes that, for all handles and until the store is closed. Trees keep the shape they have.
    pub fn set_adaptation(&self, adaptation: Adaptation) {
        self.shared.loader.tuning.set_adaptation(adaptation);
    }

    /// The constants of the cost model. They start as an SSD's, and follow the reads that are made.
    pub fn device(&self) -> Device {
        self.shared.loader.tuning.device()
    }

    /// Fixes the constants until the store is closed. `None` has them follow reads again.
    pub fn fix_device(&self, device: Option<Device>) {
        self.shared.loader.tuning.fix_device(device);
    }

    /// What adaptation has done since the store was opened.
    pub fn adaptation_counters(&self) -> AdaptationCounters {
        *self.shared.loader.tuning.counters.lock()
    }

    /// The requests, seeks and pages that the file has been asked for since it was opened.
    pub fn io_counters(&self) -> IoCounters {
        self.shared.loader.pager.counters()
    }
}

impl std::fmt::Debug for Store {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.debug_struct("Store").field("path", self.shared.loader.pager.path()).finish()
    }
}

/// Opens the file for writing if that is permitted, even for a read-only handle: a later handle may
/// share it.
fn open_pager(files: &dyn FileSystem, path: &Path, options: &Options) -> Result<Pager> {
    let access = if options.create && !options.read_only { Access::Create } else { Access::Write };
    Pager::open(files, path, access).or_else(|error| match &error {
        Error::Io { source, .. }
            if matches!(
                source.kind(),
                ErrorKind::PermissionDenied | ErrorKind::ReadOnlyFilesystem
            ) =>
        {
            Pager::open(files, path, Access::Read).map_err(|_| error)
        }
        _ => Err(error),
    })
}

fn open_writer(
    files: Arc<dyn FileSystem>,
    pager: Pager,
    (persistence, overflow): (Persistence, Overflow),
    options: &Options,
) -> Result<Writer> {
    let pager = Arc::new(pager);
    let (volume, directory) = Volume::open(files, pager.clone(), persistence)?;
    let loader = triomphe::Arc::new(Loader {
        pager,
        cache: Cache::new(options.cache_bytes),
        tuning: Tuning::new(options.adaptation),
        reads_ahead: options.read_ahead,
    });
    let version = Version::of_checkpoint(volume.last_checkpoint().clone(), &directory, loader)?;
    Ok(Writer::new(volume, version, overflow, options))
}
