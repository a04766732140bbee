//! A connection of the Rust API that SQLite's extensions can be loaded into.

use std::marker::PhantomData;
use std::ops::Deref;
use std::path::Path;

use pleach::Connection;

use crate::api::extension;
use crate::boundary::Handle;
use crate::code::Code;
use crate::failure::Failure;
use crate::object::database::Database;

/// A [`Connection`] with the `sqlite3*` that extensions know it by. They keep statements of their own,
/// so the connection must stay in one place, and can only be borrowed.
///
/// ```no_run
/// let connection = pleach_ffi::ExtensibleConnection::new(pleach::Connection::open("notes.db")?)?;
/// // SAFETY: this is the library of sqlite-vec.
/// unsafe { connection.load_extension("./vec0", None) }?;
/// connection.execute_batch("CREATE VIRTUAL TABLE vectors USING vec0(embedding float[384])")?;
/// # Ok::<(), pleach::Error>(())
/// ```
pub struct ExtensibleConnection {
    handle: Handle<Database>,
    /// It may move to another thread, but not be shared.
    _connection: PhantomData<Connection>,
}

impl ExtensibleConnection {
    /// Takes the connection as it is. Its settings stay those of the Rust API.
    pub fn new(connection: Connection) -> pleach::Result<ExtensibleConnection> {
        let handle = Database::of(connection)?.give();
        Ok(ExtensibleConnection { handle, _connection: PhantomData })
    }

    /// Loads an extension from a shared library, whose name may lack its ending. Without an
    /// `entry_point`, SQLite's usual names are tried.
    ///
    /// # Safety
    /// The library's code runs in this process. It must be a sound extension of SQLite's.
    #[allow(unsafe_code, reason = "the caller answers for the library")]
    pub unsafe fn load_extension(
        &self,
        path: impl AsRef<Path>,
        entry_point: Option<&str>,
    ) -> pleach::Result<()> {
        let not_text = || Failure::new(Code::ERROR, "the path of an extension must be UTF-8");
        let path = path.as_ref().to_str().ok_or_else(not_text)?;
        Ok(extension::load(&self.database().enter(), path, entry_point)?)
    }

    /// Lets SQL load extensions, with the function `load_extension`.
    ///
    /// # Safety
    /// As for [`ExtensibleConnection::load_extension`], with any library that a statement names.
    #[allow(unsafe_code, reason = "the caller answers for the statements")]
    pub unsafe fn load_extension_enable(&self) -> pleach::Result<()> {
        Ok(extension::enable(self.database(), true)?)
    }

    /// Forbids that again.
    pub fn load_extension_disable(&self) -> pleach::Result<()> {
        Ok(extension::enable(self.database(), false)?)
    }

    /// As [`Connection::close`]. Dropping it does the same, but cannot report a failure.
    pub fn close(mut self) -> pleach::Result<()> {
        self.shut_down()
    }

    fn database(&self) -> &Database {
        self.handle.get().expect("only its owner closes this handle")
    }

    fn shut_down(&mut self) -> pleach::Result<()> {
        let Some(database) = self.handle.get() else { return Ok(()) };
        database.release_tables();
        let last = std::mem::replace(&mut self.handle, Handle::NULL).take();
        last.and_then(|database| database.finish(Database::close)).unwrap_or_else(|| {
            Err(Failure::new(Code::BUSY, "an extension has not finalized its statements").into())
        })
    }
}

impl Deref for ExtensibleConnection {
    type Target = Connection;

    fn deref(&self) -> &Connection {
        self.database().connection()
    }
}

impl Drop for ExtensibleConnection {
    fn drop(&mut self) {
        self.shut_down().ok();
    }
}
