//! `sqlite3`: a connection, with the state that only C needs.

use std::cell::{Cell, RefCell};
use std::collections::{BTreeMap, BTreeSet};
use std::ffi::c_int;
use std::ops::Deref;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;
use std::sync::Arc;

use pleach::vtab::ConflictMode;
use pleach::{Connection, InterruptHandle, OpenFlags};

use super::filename::{Filename, Parameter};
use super::module::Construction;
use super::statement::Statement;
use super::status::Status;
use super::trace::Tracer;
use super::value::Value;
use crate::boundary::{Handle, Mutex, MutexGuard, Owned, Shared, UserData};
use crate::code::Code;
use crate::encoding::Encoding;
use crate::failure::{Failure, Result};

const INHERITED: &str = "a connection to a file does not survive a fork: open another";

pub struct Database {
    pub handle: Handle<Database>,
    /// If the database could not be opened, an empty one in memory that only takes settings.
    connection: Connection,
    open_failure: Option<Failure>,
    /// Absent unless the connection is serialized.
    pub mutex: Option<Mutex>,
    pub interrupt: InterruptHandle,
    pub status: Status,
    pub tracer: Tracer,
    pub row_change: RefCell<Option<RowChange>>,
    /// Present while the constructor of a virtual table runs.
    pub construction: RefCell<Option<Construction>>,
    /// The `OR` clause of the change that a virtual table is making.
    pub conflict: Cell<ConflictMode>,
    /// Whether C may load extensions, and whether SQL has a function for that too.
    pub loads_extensions: Cell<bool>,
    pub has_loading_function: Cell<bool>,
    /// The parameters of the URI that it was opened by.
    pub parameters: Vec<Parameter>,
    /// The statements that are not finalized, by their serial numbers.
    pub statements: RefCell<BTreeMap<u64, Handle<Statement>>>,
    /// The data of what the application has registered. It follows the connection, whose
    /// callbacks use it, so that it is destroyed later.
    registered: RefCell<BTreeMap<Registration, Arc<Owned>>>,
    /// The texts that C has been given, and may keep for as long as the connection.
    texts: RefCell<BTreeSet<Vec<u8>>>,
    /// How many calls are under way. There are several inside a callback.
    calls: Cell<u32>,
    origin: forkguard::Guard,
}

/// Something of the application's that a connection keeps until it is replaced.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub enum Registration {
    /// By its name in lower case and its number of arguments.
    Function(String, c_int),
    Collation(String),
    Hook(&'static str),
    /// The bytes that the database of this name was deserialized from.
    Image(String),
    ClientData(Vec<u8>),
}

/// The change that the pre-update hook is being told of.
pub struct RowChange {
    pub old: Option<RowImage>,
    pub new: Option<RowImage>,
    pub depth: c_int,
}

/// The value of each column that is stored.
pub type RowImage = Vec<Option<Value>>;

/// A call on a connection. It holds the connection's mutex.
pub struct Call<'a> {
    database: &'a Database,
    _lock: Option<MutexGuard<'a>>,
}

impl Database {
    /// As in SQLite, there is a connection even if the database cannot be opened, to tell why.
    pub fn open(
        name: Result<Filename>,
        mut flags: OpenFlags,
        is_serialized: bool,
    ) -> Result<Shared<Database>> {
        let open = Connection::open_as_sqlite;
        let opened = name.as_ref().map_err(Failure::clone).and_then(|name| {
            flags.set(OpenFlags::SQLITE_OPEN_URI, name.reads_uris);
            Ok(open(&name.target, flags)?)
        });
        let (connection, open_failure) = match opened {
            Ok(connection) => (connection, None),
            Err(failure) => (open(Path::new(":memory:"), OpenFlags::default())?, Some(failure)),
        };
        let parameters = name.unwrap_or_default().parameters;
        Database::new(connection, open_failure, is_serialized.then(Mutex::new), parameters)
    }

    /// The handle of a connection that Rust has opened.
    pub fn of(connection: Connection) -> Result<Shared<Database>> {
        Database::new(connection, None, None, Vec::new())
    }

    fn new(
        connection: Connection,
        open_failure: Option<Failure>,
        mutex: Option<Mutex>,
        parameters: Vec<Parameter>,
    ) -> Result<Shared<Database>> {
        let origin = forkguard::Guard::try_new().map_err(|_| Code::NOMEM)?;
        Ok(Shared::new(|handle| Database {
            handle,
            interrupt: connection.get_interrupt_handle(),
            connection,
            open_failure,
            mutex,
            status: Status::default(),
            tracer: Tracer::default(),
            row_change: RefCell::default(),
            construction: RefCell::default(),
            conflict: Cell::new(ConflictMode::Abort),
            loads_extensions: Cell::new(false),
            has_loading_function: Cell::new(false),
            parameters,
            statements: RefCell::default(),
            registered: RefCell::default(),
            texts: RefCell::default(),
            calls: Cell::new(0),
            origin,
        }))
    }

    /// Ends the transaction and disconnects the virtual tables, which then finalize their statements.
    pub fn release_tables(&self) {
        if !self.connection.is_autocommit() {
            self.connection.execute_batch("ROLLBACK").ok();
        }
        self.connection.disconnect_virtual_tables();
    }

    /// Closes the connection, and then destroys what the application has registered.
    pub fn close(self) -> pleach::Result<()> {
        self.connection.close().map_err(|(_, error)| error)
    }

    #[inline]
    pub fn enter(&self) -> Call<'_> {
        let lock = self.mutex.as_ref().map(Mutex::lock);
        self.calls.update(|calls| calls + 1);
        Call { database: self, _lock: lock }
    }

    /// Whether the call that is under way comes from a callback.
    pub fn is_nested(&self) -> bool {
        self.calls.get() > 1
    }

    /// The connection, for its settings and counters.
    #[inline]
    pub fn connection(&self) -> &Connection {
        &self.connection
    }

    /// The connection, for work on its data.
    #[inline]
    pub fn storage(&self) -> Result<&Connection> {
        match &self.open_failure {
            Some(failure) => Err(failure.clone()),
            None if self.is_inherited() => Err(Failure::new(Code::MISUSE, INHERITED)),
            None => Ok(&self.connection),
        }
    }

    /// Whether this process is the child of the one whose files it has open. To use them, or even
    /// to close them, would take the parent's locks from it.
    #[inline]
    pub fn is_inherited(&self) -> bool {
        self.origin.clone().detected_fork() && !self.connection.is_in_memory()
    }

    /// Keeps `data`, and returns what it replaces.
    pub fn register(&self, key: Registration, data: Option<Arc<Owned>>) -> Option<Arc<Owned>> {
        let mut registered = self.registered.borrow_mut();
        match data {
            Some(data) => registered.insert(key, data),
            None => registered.remove(&key),
        }
    }

    pub fn destroy_client_data(&self) {
        let is_client_data =
            |key: &Registration, _: &mut _| matches!(key, Registration::ClientData(_));
        let data: Vec<_> = self.registered.borrow_mut().extract_if(.., is_client_data).collect();
        drop(data);
    }

    pub fn registered(&self, key: &Registration) -> Option<UserData> {
        self.registered.borrow().get(key).map(|owned| owned.data)
    }

    /// A terminated copy of `text` that lasts as long as the connection.
    pub fn keep(&self, text: &[u8]) -> *const u8 {
        let (text, mut texts) = (Encoding::Utf8.terminated(text), self.texts.borrow_mut());
        let kept = texts.get(&text).unwrap_or(&text).as_ptr();
        texts.insert(text);
        kept
    }
}

impl Handle<Database> {
    #[inline]
    pub fn enter(&self) -> Option<Call<'_>> {
        self.get().map(Database::enter)
    }
}

impl Call<'_> {
    /// Does the call's work, and makes its outcome the connection's status.
    #[inline]
    pub fn attempt(&self, work: impl FnOnce(&Self) -> Result) -> Code {
        match without_panic(|| work(self)) {
            Ok(()) => self.status.succeed(Code::OK),
            Err(failure) => self.status.fail(&failure),
        }
    }

    /// Changes a setting. As in SQLite, a success leaves the status of the call before it.
    pub fn configure(&self, change: impl FnOnce(&Connection) -> pleach::Result<()>) -> Code {
        change(&self.connection).map_or_else(|error| self.status.fail(&error.into()), |()| Code::OK)
    }

    /// For a connection that is being closed: the statements that its virtual tables keep must not
    /// keep it open. So if only callbacks have statements left, the tables are released.
    pub fn release_tables_if_idle(&self) {
        let is_callbacks = |it: &Handle<Statement>| it.get().is_some_and(|it| it.is_callbacks);
        let statements = self.statements.borrow();
        let is_idle = !statements.is_empty() && statements.values().all(is_callbacks);
        drop(statements);
        if is_idle && !self.is_nested() {
            self.release_tables();
        } else if !self.is_nested() && !self.connection.is_busy() {
            self.connection.disconnect_virtual_tables();
        }
    }
}

impl Deref for Call<'_> {
    type Target = Database;

    #[inline]
    fn deref(&self) -> &Database {
        self.database
    }
}

impl Drop for Call<'_> {
    #[inline]
    fn drop(&mut self) {
        self.calls.update(|calls| calls - 1);
    }
}

/// Turns a panic into a failure. The engine undoes the statement before it runs the next.
#[inline]
pub fn without_panic<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|_| {
        Err(Failure::new(Code::INTERNAL, "internal error, which is a bug in Pleach"))
    })
}
