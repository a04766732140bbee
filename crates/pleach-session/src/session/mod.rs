//! A session: one connection's databases, schema, settings and transaction.
//!
//! A statement runs inside [`Session::statement`], where [`Session::refresh`] takes a snapshot and
//! loads the schema that goes with it. A statement that writes takes the write lock first, so that
//! it reads the state that it will change, and does its work inside [`Session::atomically`].
//!
//! Whenever anything that a compiled statement depends on changes, such as the schema or a setting,
//! the session moves to a new [`Epoch`].

mod attach;
mod attachment;
mod backup;
mod callbacks;
pub(crate) mod catalog;
mod databases;
mod host;
mod journal_mode;
mod layout;
mod lending;
mod modules;
mod open_blobs;
mod past;
mod reset;
mod schema;
mod schema_edits;
mod settings;
mod snapshots;
mod transaction;
mod trial;
mod write_context;

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use pleach_access::row::store_options;
use pleach_access::virtual_table::{BuiltInModules, Modules};
use pleach_access::{Error, Result};
use pleach_catalog::{DatabaseId, Schema};
use pleach_dml::{PendingViolations, SequenceCounters};
use pleach_function::{Safety, ValueLimits};
use pleach_plan::Limits;
use pleach_runtime::adaptive::AdaptiveIndexes;
use pleach_runtime::callback::Permission;
use pleach_runtime::host::{Names, Runtime};
use pleach_runtime::sample_cache::{SampleCache, Samples};
use pleach_runtime::spill::Budget;
use pleach_transaction::{Options, Store, Transaction};
use pleach_tree::TemporaryFileSystem;

pub use attachment::{AccessLevel, Meta};
pub use backup::{Backup, BackupFile};
pub use callbacks::Callbacks;
pub(crate) use databases::DatabasePin;
pub use journal_mode::JournalMode;
pub use lending::{BorrowedSession, LentSession};
pub(crate) use open_blobs::{BlobWriter, OpenRow};
pub use pleach_dml::{RowChange, RowImage};
pub use settings::{Conventions, DatabaseSettings, SecureDelete, Settings, TempStore};
pub(crate) use snapshots::{absence, display_name, find_state};

use crate::location::{Medium, Origin};
use crate::source::{Source, Sources};
use attachment::Attachment;
use databases::{Database, Databases};
use modules::ModuleState;
use open_blobs::OpenBlobs;
use past::PastStates;
use schema::KnownSchema;
use transaction::{Mode, UndoFrame};
use trial::Trial;

/// Temporary tables are mostly written once and scanned, so they get a small cache of their own.
const TEMP_CACHE_BYTES: usize = 8 << 20;

/// SQLite's limit, about 25 days. It keeps a deadline from overflowing the clock.
const LONGEST_BUSY_TIMEOUT: Duration = Duration::from_millis(i32::MAX as u64);

/// Identifies a period in which a session's compiled statements stay valid. No two epochs are
/// equal, even in different sessions.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Epoch {
    /// Changes with the settings and functions that statements are compiled under.
    settings: u64,
    /// Counts the changes of the schema since then.
    schema: u64,
}

pub struct Session {
    databases: Databases,
    shared: Arc<SharedState>,
    /// The id that was given last.
    newest_database: DatabaseId,
    past: PastStates,
    temporary: TemporaryFileSystem,
    built_ins: BuiltIns,
    known: Arc<KnownSchema>,
    epoch: Epoch,
    runtime: Runtime,
    settings: Settings,
    /// What the tuning PRAGMAs that have no effect were set to, by their names.
    pub(crate) hints: BTreeMap<&'static str, i64>,
    mode: Mode,
    /// The transaction, its savepoints and the running statement, outermost first.
    frames: Vec<UndoFrame>,
    trial: Option<Trial>,
    blobs: OpenBlobs,
    pub(crate) modules: ModuleState,
    pending_violations: PendingViolations,
    /// What the transaction will raise `AUTOINCREMENT` counters to when it commits.
    postponed_sequences: SequenceCounters,
    callbacks: Arc<Callbacks>,
    /// What statements may do, which is everything unless the session is lent to a callback.
    permission: Permission,
    /// Counts the transactions that were rolled back.
    rollbacks: u64,
    /// Sessions without a database, to stand in for this one while it is lent.
    #[allow(clippy::vec_box, reason = "each box is reused for the lent session")]
    vacancies: Vec<Box<Session>>,
}

/// What all sessions of this process share that have one database open.
#[derive(Default)]
struct SharedState {
    samples: Arc<SampleCache>,
    adaptive_indexes: Arc<AdaptiveIndexes>,
    sources: Sources,
}

/// Those of all sessions. They are stored when the last closes.
fn adaptive_indexes_of(store: &Store) -> Arc<AdaptiveIndexes> {
    let indexes = Arc::clone(&store.shared_state::<SharedState>().adaptive_indexes);
    store.keep_indexes_with(indexes.clone());
    indexes
}

/// What the session is given from the layers above it.
#[derive(Clone, Copy)]
pub(crate) struct BuiltIns {
    pub modules: BuiltInModules,
    /// Runs a statement of a module's.
    pub execute: fn(&mut Session, &str, &[pleach_value::Value]) -> Result<()>,
}

impl Medium {
    #[cold]
    fn open_temp(self, files: &TemporaryFileSystem) -> pleach_tree::Result<Store> {
        let (cache_bytes, temporary) = (TEMP_CACHE_BYTES, files.clone());
        let options = Options { cache_bytes, temporary, ..store_options() };
        match self {
            Medium::File => Store::open_temporary(options),
            Medium::Memory => Store::open_in_memory(options),
        }
    }
}

impl Epoch {
    fn next() -> Epoch {
        static LATEST: AtomicU64 = AtomicU64::new(0);
        Epoch { settings: LATEST.fetch_add(1, Relaxed), schema: 0 }
    }

    /// Whether nothing but the schema has changed between the two.
    pub fn has_settings_of(self, other: Epoch) -> bool {
        self.settings == other.settings
    }
}

impl Session {
    /// A session whose main database is `store`.
    pub(crate) fn new(
        mut store: Store,
        origin: Origin,
        temporary: TemporaryFileSystem,
        built_ins: BuiltIns,
    ) -> Session {
        store.set_temporary_files(temporary.clone());
        let (settings, budget) =
            (Settings::default(), Budget::spilling_to(Arc::new(temporary.clone())));
        let write_settings = DatabaseSettings::default().for_store(&settings, budget.threads());
        let shared: Arc<SharedState> = store.shared_state();
        let samples = Samples::sharing(Arc::clone(&shared.samples));
        let runtime = Runtime {
            cache_bytes: store.cache_bytes(),
            budget,
            samples,
            adaptive_indexes: vec![
                (DatabaseId::MAIN, adaptive_indexes_of(&store)),
                (DatabaseId::TEMP, Arc::new(AdaptiveIndexes::default())),
            ],
            modules: Modules::new(built_ins.modules),
            ..Runtime::default()
        };
        let databases = Databases::new(Some(Attachment::new(store, write_settings)), origin);
        Session { shared, runtime, ..Session::idle(databases, temporary, built_ins) }
    }

    /// A session that has no database, and must not be used.
    fn vacant(&self) -> Session {
        let databases = Databases::new(None, Origin::unnamed(Medium::Memory));
        Session::idle(databases, self.temporary.clone(), self.built_ins)
    }

    fn idle(databases: Databases, temporary: TemporaryFileSystem, built_ins: BuiltIns) -> Session {
        Session {
            databases,
            shared: Arc::default(),
            newest_database: DatabaseId::TEMP,
            past: PastStates::default(),
            temporary,
            built_ins,
            known: Arc::default(),
            epoch: Epoch::next(),
            runtime: Runtime::default(),
            settings: Settings::default(),
            hints: BTreeMap::new(),
            mode: Mode::Autocommit,
            frames: Vec::new(),
            trial: None,
            blobs: OpenBlobs::default(),
            modules: ModuleState::default(),
            pending_violations: PendingViolations::default(),
            postponed_sequences: SequenceCounters::default(),
            callbacks: Arc::default(),
            permission: Permission::Everything,
            rollbacks: 0,
            vacancies: Vec::new(),
        }
    }

    /// Rolls back an open transaction and closes the databases. Reports a failure of the last
    /// checkpoint.
    pub fn close(self) -> Result<()> {
        drop((self.runtime, self.modules));
        self.databases.close()
    }

    /// Sets the most threads that share one piece of work, the caller's included.
    pub fn set_threads(&mut self, threads: usize) {
        /// More than this would only queue for the cores.
        const MOST_THREADS: usize = 256;
        let threads = threads.min(MOST_THREADS);
        if threads != self.runtime.budget.threads() {
            self.runtime.budget.set_threads(threads);
            self.expire_programs();
            self.configure_stores();
        }
    }

    /// Passes changed settings on to the stores and the temporary files.
    pub(crate) fn configure_stores(&mut self) {
        let (settings, threads) = (self.settings, self.runtime.budget.threads());
        self.temporary.keep_in_memory(settings.temp_store == TempStore::Memory);
        for database in self.databases.values_mut() {
            if let Some(attachment) = &mut database.attachment {
                attachment.configure(database.settings.for_store(&settings, threads));
            }
        }
    }

    /// Writes a database's log to its file. It does not wait for the lock.
    pub(crate) fn checkpoint(&mut self, database: DatabaseId) -> Result<pleach_tree::Result<()>> {
        let attachment = self.attachment(database)?;
        // The statement's own snapshot would hold back the space that the checkpoint frees.
        attachment.forget_unobserved();
        Ok(attachment.store().checkpoint())
    }

    /// Absent unless the database is a named file.
    pub fn path(&self, database: DatabaseId) -> Option<&Path> {
        self.databases[database].origin.path.as_deref()
    }

    /// Whether none of its databases has a file.
    pub fn is_in_memory(&self) -> bool {
        self.schema().databases().all(|database| self.medium(database) == Medium::Memory)
    }

    pub(crate) fn medium(&self, database: DatabaseId) -> Medium {
        self.databases[database].origin.medium
    }

    /// Parses one statement, unless some session already has.
    pub fn parse(&self, sql: &str) -> Result<Arc<Source>> {
        self.shared.sources.get(sql)
    }

    pub fn schema(&self) -> &Arc<Schema> {
        &self.known.schema
    }

    pub fn names(&self) -> Names<'_> {
        let least_safety =
            if self.settings.trusted_schema { Safety::Ordinary } else { Safety::Innocuous };
        Names {
            schema: &self.known.schema,
            functions: &self.runtime.functions,
            least_safety,
            rules: &self.settings.binding,
            authorizer: self.callbacks.authorizer.is_set().then_some(&*self.callbacks),
            modules: &self.runtime.modules,
            guards_shadows: self.settings.is_defensive && !self.is_nested(),
            points_in_time: self.past.points.as_deref().unwrap_or_default(),
        }
    }

    pub fn runtime_mut(&mut self) -> &mut Runtime {
        &mut self.runtime
    }

    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    /// Changes the settings. Statements are compiled again if they depend on what has changed.
    pub fn change_settings(&mut self, change: impl FnOnce(&mut Settings)) {
        let before = self.settings;
        change(&mut self.settings);
        let Limits { length, pattern_length, .. } = self.settings.binding.limits;
        self.runtime.environment.limits = ValueLimits { length, pattern_length };
        if !self.settings.compile_like(&before) {
            self.expire_programs();
        }
    }

    pub(crate) fn database_settings(&self, database: DatabaseId) -> &DatabaseSettings {
        &self.databases[database].settings
    }

    pub(crate) fn database_settings_mut(&mut self, database: DatabaseId) -> &mut DatabaseSettings {
        &mut self.databases[database].settings
    }

    pub fn callbacks(&self) -> &Arc<Callbacks> {
        &self.callbacks
    }

    /// Sets the timeout, in place of any busy handler.
    pub fn set_busy_timeout(&mut self, timeout: Duration) {
        self.callbacks.busy.set(None);
        self.settings.busy_timeout = timeout.min(LONGEST_BUSY_TIMEOUT);
    }

    #[inline]
    pub fn epoch(&self) -> Epoch {
        self.epoch
    }

    /// Makes every statement compile again before it next runs.
    pub fn expire_programs(&mut self) {
        self.epoch = Epoch::next();
    }

    pub fn meta(&mut self, database: DatabaseId, meta: Meta) -> Result<i64> {
        self.observed(database)?.meta(meta)
    }

    pub fn set_meta(&mut self, database: DatabaseId, meta: Meta, value: i64) -> Result<()> {
        self.writer(database)?.set_meta(meta as usize, value);
        Ok(())
    }

    /// A number that changes whenever another connection commits to the database.
    pub fn data_version(&mut self, database: DatabaseId) -> Result<u64> {
        Ok(self.observed(database)?.foreign_commits()? + 1)
    }

    /// The number of this session's last commit to the main database.
    pub fn last_commit(&self) -> Option<u64> {
        self.databases.main().last_commit
    }

    /// The faults in a database's trees and pages.
    pub fn verify(&mut self, database: DatabaseId) -> Result<Vec<String>> {
        self.observed(database)?.verify()
    }

    pub fn store(&mut self, database: DatabaseId) -> Result<&Store> {
        Ok(self.attachment(database)?.store())
    }

    /// What the transaction has done with a database so far; `None` if it has never been opened.
    pub fn access(&self, database: DatabaseId) -> Option<AccessLevel> {
        self.databases.get(database)?.attachment.as_ref().map(Attachment::access)
    }

    /// A database's transaction, under the running statement's savepoint.
    #[inline]
    pub fn writer(&mut self, database: DatabaseId) -> Result<&mut Transaction> {
        let (savepoints, timeout) =
            (self.frames.len().saturating_sub(1), self.settings.busy_timeout);
        let attachment = self.observed(database)?;
        if !attachment.is_writing() {
            // The running statement has been compiled for the schema as it was.
            attachment.meta(Meta::SchemaVersion)?;
        }
        attachment.writer(savepoints, timeout)
    }

    /// A database that is about to be read or written. Inside a transaction, its snapshot is kept
    /// from here on and its reads are recorded.
    #[inline]
    fn observed(&mut self, database: DatabaseId) -> Result<&mut Attachment> {
        let is_in_transaction = !self.frames.is_empty();
        let timeout = self.settings.busy_timeout;
        let attachment = self.attachment(database)?;
        attachment.admit_reader(timeout)?;
        if is_in_transaction {
            attachment.observe()?;
        }
        Ok(attachment)
    }

    /// Calls `visit` for each database that other connections can change.
    #[inline]
    pub(crate) fn for_each_shared(
        &mut self,
        mut visit: impl FnMut(&mut Session, DatabaseId) -> Result<()>,
    ) -> Result<()> {
        let mut next = Some(DatabaseId::MAIN);
        while let Some(database) = next {
            visit(self, database)?;
            next = self.databases.next_shared(database);
        }
        Ok(())
    }

    /// Opens the temporary database if this is its first use.
    #[inline]
    fn attachment(&mut self, database: DatabaseId) -> Result<&mut Attachment> {
        let Some(Database { attachment, settings, origin, .. }) = self.databases.get_mut(database)
        else {
            return Err(Error::invalid("the database has been detached"));
        };
        Ok(match attachment {
            Some(attachment) => attachment,
            unopened => {
                let settings = settings.for_store(&self.settings, self.runtime.budget.threads());
                unopened
                    .insert(Attachment::new(origin.medium.open_temp(&self.temporary)?, settings))
            }
        })
    }
}
