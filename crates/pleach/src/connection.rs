//! A connection and its state. `open` makes one, and `statement` and `transaction` add the methods
//! that run SQL on it.

use std::cell::{Cell, RefCell, RefMut};
use std::fmt;
use std::ops::{Deref, DerefMut};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use pleach_catalog::{DatabaseId, Schema};
use pleach_function::Environment;
use pleach_plan::Limits;
use pleach_runtime::host::{Host, Interrupt};
use pleach_runtime::progress::Progress;
use pleach_session::session::{BorrowedSession, Callbacks, Session};
use pleach_session::statement_cache::StatementCache;

use crate::collation::CollationSupplier;
use crate::prepared::Prepared;
use crate::tracer::{ConnRef, TraceEvent, TraceEventCodes, Tracer};
use crate::{Error, InterruptHandle, Name, ProgressHandle, Result, ffi};

/// A connection to a database.
///
/// It can be sent to another thread, but not shared: open one for each thread. Connections to one
/// file share its cache. One at a time writes. Each reads from a snapshot, without waiting for a
/// writer's transaction to end; `docs/transactions.md` lists what can delay a reader.
///
/// ```
/// # let folder = tempfile::tempdir().unwrap();
/// # let path = folder.path().join("orchard.db");
/// let connection = pleach::Connection::open(&path)?;
/// connection.execute("CREATE TABLE tree (name TEXT)", [])?;
///
/// let planter = std::thread::spawn(move || {
///     pleach::Connection::open(&path)?.execute("INSERT INTO tree VALUES (?1)", ["quince"])
/// });
/// assert_eq!(planter.join().unwrap()?, 1);
///
/// let name: String = connection.query_one("SELECT name FROM tree", [], |row| row.get(0))?;
/// assert_eq!(name, "quince");
/// # Ok::<(), pleach::Error>(())
/// ```
pub struct Connection {
    pub(crate) cache: RefCell<StatementCache<Prepared>>,
    /// Absent after a `close` that failed.
    session: RefCell<Option<Session>>,
    path: String,
    /// Whether a deserialized database has taken the place of the one at `path`.
    pub(crate) has_left_path: Cell<bool>,
    pub(crate) interrupt: Interrupt,
    progress: Progress,
    /// How many statements have rows that are being read.
    pub(crate) running: Cell<usize>,
    pub(crate) transaction_behavior: TransactionBehavior,
    pub(crate) collation_supplier: RefCell<Option<CollationSupplier>>,
    pub(crate) callbacks: Arc<Callbacks>,
    /// Whether it has ever had a callback or a limit. Until then statements take a shorter path.
    pub(crate) is_observed: Cell<bool>,
    /// How many statements are at work, one inside another. Counted only if it has callbacks.
    pub(crate) depth: Cell<usize>,
    pub(crate) tracer: Tracer,
    /// As of the start of the latest statement, for a callback that is not lent the session.
    noted_state: Cell<ConnectionState>,
    /// Whether the statements that are compiled have yet to be expired for a change of authorizer.
    pub(crate) has_new_authorizer: Cell<bool>,
    /// A copy of the session's, for where that is in use.
    pub(crate) limits: Cell<Limits>,
}

/// What any callback may ask of its connection.
#[derive(Clone, Copy, Default)]
struct ConnectionState {
    last_insert_rowid: i64,
    changes: i64,
    total_changes: i64,
    in_transaction: bool,
}

impl ConnectionState {
    #[inline]
    fn of(session: &Session) -> ConnectionState {
        let Environment { last_insert_rowid, changes, total_changes, .. } =
            session.runtime().environment;
        ConnectionState {
            last_insert_rowid,
            changes,
            total_changes,
            in_transaction: !session.is_autocommit(),
        }
    }
}

/// The session, for as long as one call needs it.
pub(crate) enum SessionGuard<'a> {
    Own(RefMut<'a, Session>),
    /// A running statement has lent it to the callback that makes the call.
    Lent(BorrowedSession<'a>),
}

/// When a transaction takes the write lock.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum TransactionBehavior {
    /// At its first write, which is a conflict if another has changed what it has read.
    Deferred,
    /// At once, so that it never conflicts.
    Immediate,
    /// The same as `Immediate`: readers are never shut out.
    Exclusive,
    /// Only to commit, so that several write at once. The commit is a conflict if another has
    /// changed what it has read. See [`Connection::retry_transaction`].
    Concurrent,
}

impl Connection {
    pub(crate) fn on(session: Session) -> Connection {
        Connection {
            cache: RefCell::default(),
            path: session
                .path(DatabaseId::MAIN)
                .map(Path::to_string_lossy)
                .unwrap_or_default()
                .into(),
            has_left_path: Cell::new(false),
            interrupt: session.runtime().interrupt.clone(),
            progress: session.runtime().progress.clone(),
            callbacks: Arc::clone(session.callbacks()),
            is_observed: Cell::new(false),
            depth: Cell::new(0),
            tracer: Tracer::default(),
            noted_state: Cell::default(),
            has_new_authorizer: Cell::new(false),
            limits: Cell::new(Limits::HIGHEST),
            session: RefCell::new(Some(session)),
            running: Cell::new(0),
            transaction_behavior: TransactionBehavior::Deferred,
            collation_supplier: RefCell::default(),
        }
    }

    /// Closes the connection, rolling back any open transaction. Dropping it does the same, but
    /// cannot report a failure.
    ///
    /// No commit is lost by a failure here: the log stays beside the file, and the next open reads
    /// it. The connection that comes back with the error is closed all the same.
    #[allow(clippy::result_large_err, reason = "the shape is rusqlite's")]
    pub fn close(mut self) -> Result<(), (Connection, Error)> {
        self.begin_closing();
        self.noted_state.take();
        self.cache.get_mut().clear();
        let closed = self.session.get_mut().take().map_or(Ok(()), Session::close);
        closed.map_err(|error| (self, Error::engine(error)))
    }

    /// The rowid of the latest row that this connection inserted.
    pub fn last_insert_rowid(&self) -> i64 {
        self.state().last_insert_rowid
    }

    /// How many rows the latest `INSERT`, `UPDATE` or `DELETE` changed, triggers and cascades aside.
    #[inline]
    pub fn changes(&self) -> u64 {
        self.state().changes as u64
    }

    /// How many rows this connection has changed since it was opened.
    pub fn total_changes(&self) -> u64 {
        self.state().total_changes as u64
    }

    /// Whether no transaction is open.
    pub fn is_autocommit(&self) -> bool {
        !self.state().in_transaction
    }

    /// Whether some statement is running, or has rows that are being read.
    pub fn is_busy(&self) -> bool {
        self.running.get() > 0 || self.depth.get() > 0
    }

    /// Whether the database of this name refuses changes.
    pub fn is_readonly<N: Name>(&self, db_name: N) -> Result<bool> {
        let (database, mut session) = (self.database_named(db_name), self.session()?);
        Ok(session.store(database?).map_err(Error::engine)?.is_read_only())
    }

    /// The absolute path of the file; empty for a database in memory or in a temporary file.
    pub fn path(&self) -> Option<&str> {
        Some(if self.has_left_path.get() { "" } else { &self.path })
    }

    /// As [`Connection::path`], for the database of this name.
    pub fn db_filename<N: Name>(&self, db_name: N) -> Result<PathBuf> {
        let database = self.database_named(db_name)?;
        Ok(self.session()?.path(database).map(PathBuf::from).unwrap_or_default())
    }

    /// Sets how long a write waits for another connection's to end. At first it is five seconds.
    pub fn busy_timeout(&self, timeout: Duration) -> Result<()> {
        self.session().map(|mut session| session.set_busy_timeout(timeout))
    }

    /// A handle with which another thread can stop this connection's statements.
    pub fn get_interrupt_handle(&self) -> InterruptHandle {
        InterruptHandle(self.interrupt.clone())
    }

    /// Whether a running statement has been told to stop.
    pub fn is_interrupted(&self) -> bool {
        self.is_busy() && self.interrupt.is_raised()
    }

    /// A handle with which another thread can see how far this connection's long work has come.
    pub fn get_progress_handle(&self) -> ProgressHandle {
        ProgressHandle(self.progress.clone())
    }

    /// The name of a database by its number: `main` is 0, `temp` is 1, and the attached ones follow.
    pub fn db_name(&self, index: usize) -> Result<String> {
        let schema = self.schema();
        let name = schema.databases().nth(index).map(|it| schema.database_name(it).to_owned());
        name.ok_or_else(|| Error::failure(ffi::SQLITE_RANGE, format!("no database number {index}")))
    }

    /// Gives back the memory of the cache, as `PRAGMA shrink_memory` does.
    pub fn release_memory(&self) -> Result<()> {
        self.execute_batch("PRAGMA shrink_memory")
    }

    /// Sets the most idle statements that are kept compiled. At first only their memory is bounded.
    pub fn set_prepared_statement_cache_capacity(&self, capacity: usize) {
        self.cache.try_borrow_mut().iter_mut().for_each(|cache| cache.set_capacity(capacity));
    }

    /// Forgets the idle statements.
    pub fn flush_prepared_statement_cache(&self) {
        // They are dropped without the borrow, since that may run the application's destructors.
        let _idle = self.cache.try_borrow_mut().map(|mut cache| cache.clear());
    }

    /// `PRAGMA foreign_keys`, but inside a transaction too.
    #[doc(hidden)] // For our own shell: not part of the promised API.
    pub fn enforce_foreign_keys(&self, on: bool) -> Result<()> {
        self.session().map(|mut session| session.change_settings(|it| it.changes.foreign_keys = on))
    }

    /// Lets the transaction commit whatever violations it has counted, once the caller has checked every key.
    #[doc(hidden)] // For our own shell: not part of the promised API.
    pub fn forget_foreign_key_violations(&self) -> Result<()> {
        self.session().map(|mut session| *session.pending_violations() = Default::default())
    }

    /// Holds back every commit from here on, until [`Connection::end_trial`].
    #[doc(hidden)] // For our own shell: not part of the promised API.
    pub fn begin_trial(&self) -> Result<()> {
        self.session()?.statement(Session::begin_trial).map_err(Error::engine)
    }

    /// Whether the statements of the trial have a transaction open. None if a rollback has ended the trial.
    #[doc(hidden)] // For our own shell: not part of the promised API.
    pub fn trial_has_transaction(&self) -> Option<bool> {
        self.session().ok()?.trial_has_transaction()
    }

    /// Undoes what the trial has done since its last commit.
    #[doc(hidden)] // For our own shell: not part of the promised API.
    pub fn rewind_trial(&self) -> Result<()> {
        self.session()?.statement(Session::rewind_trial).map_err(Error::engine)
    }

    /// Commits all that the trial has done, or else returns to where it began.
    #[doc(hidden)] // For our own shell: not part of the promised API.
    pub fn end_trial(&self, commits: bool) -> Result<()> {
        self.session()?.statement(|session| session.end_trial(commits)).map_err(Error::engine)
    }

    /// The part of [`Connection::total_changes`] that is due to foreign key actions and their triggers.
    #[doc(hidden)] // For our own shell: not part of the promised API.
    pub fn action_changes(&self) -> u64 {
        self.session().map_or(0, |session| session.runtime().environment.action_changes as u64)
    }

    #[inline]
    fn state(&self) -> ConnectionState {
        self.session().map_or_else(|_| self.noted_state.get(), |it| ConnectionState::of(&it))
    }

    pub(crate) fn note_state(&self, session: &Session) {
        self.noted_state.set(ConnectionState::of(session));
    }

    /// Makes the last calls to the application.
    fn begin_closing(&self) {
        if self.is_observed.get() {
            self.as_current(|| self.session().map(|mut session| session.dismiss_virtual_tables()))
                .ok();
        }
        if self.tracer.wanted.take().contains(TraceEventCodes::SQLITE_TRACE_CLOSE) {
            let (path, is_autocommit) = (&self.path, self.is_autocommit());
            self.tracer.send(TraceEvent::Close(ConnRef { path, is_autocommit }));
        }
    }

    pub(crate) fn database_named(&self, name: impl Name) -> Result<DatabaseId> {
        let name = name.text()?;
        let unknown = || Error::failure(ffi::SQLITE_ERROR, format!("unknown database {name}"));
        self.schema().database_named(name).ok_or_else(unknown)
    }

    /// Empty if the connection is closed, so that `main` and `temp` are still known by name.
    fn schema(&self) -> Arc<Schema> {
        self.session().map_or_else(|_| Arc::default(), |session| Arc::clone(session.schema()))
    }

    #[inline]
    pub(crate) fn session(&self) -> Result<SessionGuard<'_>> {
        let Ok(session) = self.session.try_borrow_mut() else { return self.lent_session() };
        let closed = |_| Error::failure(ffi::SQLITE_MISUSE, "the connection is closed");
        RefMut::filter_map(session, Option::as_mut).map(SessionGuard::Own).map_err(closed)
    }

    #[cold]
    fn lent_session(&self) -> Result<SessionGuard<'_>> {
        let lent = self.callbacks.lent.borrow().map(SessionGuard::Lent);
        lent.ok_or_else(|| {
            Error::failure(ffi::SQLITE_MISUSE, "the connection is in the middle of a statement")
        })
    }

    /// The session, for work that can be interrupted and that is no part of another statement's.
    pub(crate) fn session_to_run(&self) -> Result<SessionGuard<'_>> {
        self.forget_interrupt();
        self.interrupt.attend();
        let session = self.session()?;
        if session.is_nested() {
            let message = "this cannot be done while SQL statements are in progress";
            return Err(Error::failure(ffi::SQLITE_BUSY, message));
        }
        Ok(session)
    }

    /// Clears the interrupt if nothing is running, which is as long as it lasts.
    #[inline]
    pub(crate) fn forget_interrupt(&self) {
        if !self.is_busy() {
            self.interrupt.clear();
        }
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        self.begin_closing();
    }
}

impl Deref for SessionGuard<'_> {
    type Target = Session;

    #[inline]
    fn deref(&self) -> &Session {
        match self {
            SessionGuard::Own(session) => session,
            SessionGuard::Lent(session) => session,
        }
    }
}

impl DerefMut for SessionGuard<'_> {
    #[inline]
    fn deref_mut(&mut self) -> &mut Session {
        match self {
            SessionGuard::Own(session) => session,
            SessionGuard::Lent(session) => session,
        }
    }
}

impl fmt::Debug for Connection {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Connection").field("path", &self.path).finish()
    }
}
