//! The public handles: a [`Store`] is one file of trees, and a [`Transaction`] changes it.
//!
//! All handles on one file share a `Shared`, whose module describes the locks and their order.

mod idle;
mod options;
mod per_process;
mod registry;
mod shared;
mod transaction;
mod writer_queue;

use std::io::ErrorKind;
use std::path::Path;
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use pleach_storage::{
    Access, Arrival, Cache, ConcurrentMark, ConnectionLock, Coordinator, Error, FileSystem, Intent,
    IoCounters, MemoryFileSystem, OsFileSystem, Pager, Persistence, Result, TemporaryFileSystem,
    Volume,
};

pub use options::{DEFAULT_BUSY_TIMEOUT, Locking, Options};
pub use transaction::{Transaction, TreeUpdate};

use crate::maintenance::IndexKeeper;
use crate::transaction::{
    Committer, Publisher, ReadTransaction, SnapshotCache, SpillPolicy, Workspace, WriteSettings,
};
use pleach_tree::node::NodeLoader;
use pleach_tree::tree::{Snapshot, Version};
use pleach_tree::workload::{Adaptation, AdaptationCounters, Device, LayoutChoice, Tuning};
use registry::find_or_open;
use shared::Shared;
use transaction::ConcurrentStart;

/// How many pages a file has.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Pages {
    /// All of them.
    pub total: u64,
    /// Those that hold nothing.
    pub free: u64,
}

/// A handle on a file of trees. Clones share it, and it closes with the last.
pub struct Store {
    shared: Arc<Shared>,
    snapshot_cache: Arc<SnapshotCache>,
    lock: Arc<ConnectionLock>,
    read_only: bool,
    locking: Locking,
    settings: WriteSettings,
    temporary: TemporaryFileSystem,
}

impl Clone for Store {
    fn clone(&self) -> Self {
        if !self.read_only && !self.settings.query_only {
            self.shared.count_writing_handle(true);
        }
        let (shared, temporary) = (self.shared.clone(), self.temporary.clone());
        let lock = ConnectionLock::new(shared.coordinator.clone()).into();
        Self { shared, snapshot_cache: Arc::default(), lock, temporary, ..*self }
    }
}

impl Store {
    /// Another handle, which is refused transactions.
    pub fn read_only_handle(&self) -> Self {
        Self::new(self.shared.clone(), &Options { read_only: true, ..Options::default() })
    }

    /// Whether the two are handles of one database.
    pub fn is_same_database(&self, other: &Store) -> bool {
        Arc::ptr_eq(&self.shared, &other.shared)
    }

    /// What the layer above keeps for all handles on this file. There is room for one type: any
    /// other gets a value of its own.
    pub fn shared_state<T: Default + Send + Sync + 'static>(&self) -> Arc<T> {
        let state = self.shared.state.get_or_init(|| Arc::new(T::default()));
        Arc::clone(state).downcast().unwrap_or_default()
    }

    /// Says who is asked for the adaptive indexes when the store closes. The first call counts.
    pub fn keep_indexes_with(&self, keeper: Arc<dyn IndexKeeper>) {
        self.shared.index_keeper.get_or_init(|| keeper);
    }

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
        let open_unlocked = || Self::open_unlocked(files.clone(), path.as_ref(), &options);
        if options.locking == Locking::Immutable {
            return open_unlocked();
        }
        match Self::open_locked(files.clone(), path.as_ref(), &options) {
            Err(Error::Locked { .. })
                if options.locking == Locking::Optional && options.read_only =>
            {
                open_unlocked()
            }
            opened => opened,
        }
    }

    /// A private store that reads the file as it is now.
    fn open_unlocked(files: Arc<dyn FileSystem>, path: &Path, options: &Options) -> Result<Self> {
        let pager = Arc::new(Pager::open(&*files, path, Access::Read)?);
        let coordinator = Arc::new(Coordinator::alone(files.clone(), pager.clone()));
        let kind = (Persistence::Lasting, SpillPolicy::Spill);
        let mut committer = new_committer((files, pager, coordinator.clone()), kind, options)?;
        committer.recover(true)?;
        Ok(Self::new(Arc::new(Shared::new(committer, coordinator, options, None)), options))
    }

    fn open_locked(files: Arc<dyn FileSystem>, path: &Path, options: &Options) -> Result<Self> {
        let (start, pager) = (Instant::now(), open_pager(&*files, path, options)?);
        let shared = find_or_open(pager.id()?, |registration| {
            // Another thread may have waited for the same process meanwhile.
            let timeout = options.busy_timeout.saturating_sub(start.elapsed());
            let pager = Arc::new(pager);
            let (coordinator, arrival) =
                match Coordinator::join(files.clone(), pager.clone(), timeout) {
                    Err(Error::Io { action: "lock", .. })
                        if options.locking == Locking::Optional =>
                    {
                        (Coordinator::alone(files.clone(), pager.clone()), Arrival::First)
                    }
                    joined => joined?,
                };
            let (coordinator, kind) =
                (Arc::new(coordinator), (Persistence::Lasting, SpillPolicy::Spill));
            let mut committer =
                new_committer((files, pager.clone(), coordinator.clone()), kind, options)?;
            match arrival {
                Arrival::First => {
                    let may_write = coordinator.may_write() && pager.check_writable().is_ok();
                    committer.recover(options.read_only || !may_write)?
                }
                Arrival::Later => committer.follow(&coordinator)?,
            }
            coordinator.admit_others();
            Ok(Shared::new(committer, coordinator, options, Some(registration)))
        })?;
        Ok(Self::new(shared, options))
    }

    /// A new private store whose nodes all stay in memory.
    pub fn open_in_memory(options: Options) -> Result<Self> {
        Self::open_transient(
            Arc::new(MemoryFileSystem::default()),
            ":memory:",
            SpillPolicy::Stay,
            &options,
        )
    }

    /// A new private store in a temporary file, which is neither logged nor synced.
    pub fn open_temporary(options: Options) -> Result<Self> {
        Self::open_temporary_with(Arc::new(options.temporary.clone()), options)
    }

    /// Like [`Store::open_temporary`], on a file system that gives a new file for every path.
    pub fn open_temporary_with(files: Arc<dyn FileSystem>, options: Options) -> Result<Self> {
        Self::open_transient(files, "a temporary file", SpillPolicy::Spill, &options)
    }

    fn open_transient(
        files: Arc<dyn FileSystem>,
        name: &str,
        spill_policy: SpillPolicy,
        options: &Options,
    ) -> Result<Self> {
        let pager = Arc::new(Pager::open(&*files, Path::new(name), Access::Create)?);
        let coordinator = Arc::new(Coordinator::alone(files.clone(), pager.clone()));
        let kind = (Persistence::Transient, spill_policy);
        let committer = new_committer((files, pager, coordinator.clone()), kind, options)?;
        Ok(Self::new(Arc::new(Shared::new(committer, coordinator, options, None)), options))
    }

    fn new(shared: Arc<Shared>, options: &Options) -> Self {
        if let Some(codec) = options.codec {
            shared.loader.codec.get_or_init(|| codec);
        }
        let read_only = options.read_only || !shared.loader.pager.is_writable();
        if !read_only {
            shared.count_writing_handle(true);
        }
        let (lock, temporary) =
            (ConnectionLock::new(shared.coordinator.clone()).into(), options.temporary.clone());
        let (snapshot_cache, settings) = Default::default();
        Self {
            shared,
            snapshot_cache,
            lock,
            read_only,
            locking: options.locking,
            settings,
            temporary,
        }
    }

    /// Makes one short step of adaptation and one of compaction, each if it is due. Call it before
    /// each snapshot or transaction, with what is about to be done: without it, leaves keep their
    /// size and the file shrinks only when it is closed.
    ///
    /// It never waits. It does nothing if the write lock is taken, or if the handle is read-only or
    /// `query_only`. For a reader it also does nothing while another process has the file open.
    #[inline]
    pub fn maintain(&self, intent: Intent) {
        if !self.read_only && !self.settings.query_only {
            self.shared.maintain(intent, self.settings);
        }
    }

    /// The store as of the newest commit.
    #[inline]
    pub fn snapshot(&self) -> Result<Snapshot> {
        self.shared.newest(&self.snapshot_cache)
    }

    /// Waits up to `timeout` while another handle keeps readers out. If this one is exclusive, it
    /// keeps writers out from now on.
    #[inline]
    pub fn admit_reader(&self, timeout: Duration) -> Result<()> {
        match self.locking {
            Locking::Required => self.lock.enter(Intent::Read, timeout, |_| Ok(())),
            Locking::Optional | Locking::Immutable => Ok(()),
        }
    }

    /// Whether the handle keeps other handles from writing once it has read, and also from reading
    /// once it has written.
    pub fn is_exclusive(&self) -> bool {
        self.lock.is_exclusive()
    }

    /// Changes that. A lock that it has kept is given back at once.
    pub fn set_exclusive(&self, is_exclusive: bool) {
        self.lock.set_exclusive(is_exclusive);
    }

    /// Starts a transaction on `snapshot` that records what it reads, so that it can write later.
    pub fn begin_read(&self, snapshot: Snapshot) -> ReadTransaction {
        ReadTransaction::new(snapshot, &self.shared.write_sets)
    }

    /// Starts a transaction with the write lock, waiting up to `timeout` for its turn.
    /// If the history asks for a snapshot, that is taken first.
    pub fn begin_write(&self, timeout: Duration) -> Result<Transaction> {
        let mut transaction = self.begin_unrecorded(timeout)?;
        transaction.keep_history()?;
        Ok(transaction)
    }

    /// Like [`Store::begin_write`] without that snapshot, for a transaction that changes no entry or
    /// replaces the history too.
    #[inline]
    pub fn begin_unrecorded(&self, timeout: Duration) -> Result<Transaction> {
        self.check_writable()?;
        Transaction::begin(&self.shared, &self.lock, timeout, self.settings)
    }

    /// The settings of the transactions that this handle begins.
    pub fn settings(&self) -> WriteSettings {
        self.settings
    }

    /// Changes them. Closing follows the last handle to have done so.
    pub fn configure(&mut self, settings: WriteSettings) {
        if !self.read_only && settings.query_only != self.settings.query_only {
            self.shared.count_writing_handle(!settings.query_only);
        }
        self.settings = settings;
        *self.shared.closing_settings.lock() = settings;
    }

    /// Says where this handle's concurrent transactions put what memory cannot hold.
    pub fn set_temporary_files(&mut self, temporary: TemporaryFileSystem) {
        self.temporary = temporary;
    }

    /// Starts a transaction that works on a copy, and needs the lock only to commit. It then waits
    /// up to `timeout`.
    pub fn begin_concurrent(&self, timeout: Duration) -> Result<Transaction> {
        self.check_writable()?;
        self.shared.loader.pager.check_writable()?;
        self.admit_reader(timeout)?;
        let mark = self.mark_concurrent();
        let reading = self.begin_read(self.snapshot()?);
        let concurrent = ConcurrentStart { reading, timeout, lock: self.lock.clone(), _mark: mark };
        let mut transaction =
            Transaction::concurrent(self.shared.clone(), concurrent, &self.temporary);
        transaction.configure(self.settings);
        Ok(transaction)
    }

    /// Tells all processes that somebody is writing without the lock, until the result is dropped.
    /// A concurrent transaction does so by itself.
    pub fn mark_concurrent(&self) -> ConcurrentMark {
        self.shared.coordinator.mark_concurrent()
    }

    /// Whether any process may hold such a mark.
    pub fn has_concurrent_transactions(&self) -> bool {
        self.shared.coordinator.has_concurrent_transactions()
    }

    #[inline]
    fn check_writable(&self) -> Result<()> {
        if self.read_only { Err(Error::ReadOnly) } else { Ok(()) }
    }

    /// Writes all committed changes to the file and empties the log. It fails with [`Error::Busy`]
    /// while a transaction has the lock.
    pub fn checkpoint(&self) -> Result<()> {
        self.maintain(Intent::Write);
        self.begin_unrecorded(Duration::ZERO)?.checkpoint()
    }

    /// Packs sparse leaves and shortens the file. Pages that a snapshot still holds stay. Other
    /// writers get their turns between its steps.
    pub fn compact(&self, timeout: Duration) -> Result<()> {
        self.compact_while(timeout, || true)
    }

    /// Like [`Store::compact`], and stops between two steps unless it `is_wanted`.
    pub fn compact_while(&self, timeout: Duration, is_wanted: impl Fn() -> bool) -> Result<()> {
        self.check_writable()?;
        let begin = || Transaction::begin(&self.shared, &self.lock, timeout, self.settings);
        let mut goes_on = begin()?.restart_compaction()?;
        while goes_on && is_wanted() {
            goes_on = begin()?.compact()?;
        }
        Ok(())
    }

    /// Drops this handle. If it is the last, and no transaction is open, the store is checkpointed,
    /// compacted if much of it is free, and left as one file.
    pub fn close(self) -> Result<()> {
        drop(self.lock);
        Arc::into_inner(self.shared).map_or(Ok(()), |mut shared| shared.close())
    }

    /// The canonical path of its file. Taking the locks of several stores in this order cannot deadlock.
    pub fn path(&self) -> &Path {
        self.shared.loader.pager.path()
    }

    /// Whether transactions are refused, by this handle or for want of permission.
    pub fn is_read_only(&self) -> bool {
        self.read_only
    }

    /// The length of the log, or zero while a transaction of this process has the write lock.
    pub fn log_bytes(&self) -> u64 {
        self.shared.log_bytes()
    }

    /// The size of the file as of the last checkpoint.
    pub fn pages(&self) -> Result<Pages> {
        let checkpoint = &self.shared.newest(&self.snapshot_cache)?.0.checkpoint;
        Ok(Pages { total: checkpoint.pages(), free: checkpoint.free_pages() })
    }

    /// About how many pages the newest commit would take in a compacted file.
    pub fn pages_needed(&self) -> Result<u64> {
        Ok(self.shared.newest(&self.snapshot_cache)?.0.pages_needed())
    }

    /// The memory for nodes.
    pub fn cache_bytes(&self) -> usize {
        self.shared.loader.cache.capacity()
    }

    /// Changes the memory for nodes, for all handles.
    pub fn set_cache_bytes(&self, bytes: usize) {
        self.shared.publisher.drop_copies();
        self.shared.loader.cache.set_capacity(bytes);
    }

    /// How much of that memory is in use.
    pub fn cache_bytes_used(&self) -> usize {
        self.shared.loader.cache.occupied()
    }

    /// Forgets the cached nodes. Changed nodes stay until a checkpoint.
    pub fn empty_cache(&self) {
        self.shared.publisher.drop_copies();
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

    /// The layout of the trees that have none fixed.
    pub fn layout(&self) -> LayoutChoice {
        self.shared.loader.tuning.layout()
    }

    /// Changes that, for all handles and until the store is closed. Trees follow as they are used.
    pub fn set_layout(&self, layout: LayoutChoice) {
        self.shared.loader.tuning.set_layout(layout);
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

/// A committer for an empty store. Recovery then loads what the file holds.
fn new_committer(
    (files, pager, coordinator): (Arc<dyn FileSystem>, Arc<Pager>, Arc<Coordinator>),
    (persistence, spill_policy): (Persistence, SpillPolicy),
    options: &Options,
) -> Result<Committer> {
    let volume = Volume::new(files, pager.clone(), coordinator.clone(), persistence);
    let publisher = Arc::new(Publisher::new(coordinator, pager.clone()));
    let loader = triomphe::Arc::new(NodeLoader {
        pager,
        cache: Cache::new(options.cache_bytes),
        tuning: Tuning::new(options.adaptation),
        reads_ahead: options.read_ahead,
        codec: options.codec.map(OnceLock::from).unwrap_or_default(),
    });
    let version = Version::of_checkpoint(volume.last_checkpoint().clone(), &[], loader)?;
    let workspace = Workspace::new(volume, version.into(), options.for_workspace(spill_policy));
    Ok(Committer::new(workspace, publisher))
}
