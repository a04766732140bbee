//! A blob handle that borrows nothing, and is given its connection with each call.

use std::cell::RefCell;
use std::fmt;
use std::ops::Range;

use pleach_session::blob::{BlobColumn, BlobHandle};
use pleach_session::session::Session;

use crate::{Connection, Error, Name, Result, ffi};

/// What a [`super::Blob`] is without its connection and its position. If it is dropped and not closed, the
/// connection's next statement commits what it has written.
pub struct DetachedBlob(RefCell<BlobHandle>);

impl DetachedBlob {
    /// See [`Connection::blob_open`].
    pub fn open<D: Name, N: Name>(
        connection: &Connection,
        db: D,
        table: N,
        column: N,
        row_id: i64,
        read_only: bool,
    ) -> Result<DetachedBlob> {
        let (database, table, column) =
            (db.text()?.into(), table.text()?.into(), column.text()?.into());
        let name = BlobColumn { database, table, column, is_writable: !read_only };
        let handle = on_session(connection, |session| BlobHandle::open(session, name, row_id))?;
        Ok(DetachedBlob(RefCell::new(handle)))
    }

    /// See [`super::Blob::len`].
    pub fn len(&self) -> usize {
        self.0.try_borrow().map_or(0, |handle| handle.length())
    }

    /// Whether the value has no bytes.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub(super) fn has_expired(&self) -> bool {
        self.0.try_borrow().is_ok_and(|handle| handle.has_expired())
    }

    /// See [`super::Blob::reopen`].
    pub fn reopen(&self, connection: &Connection, row: i64) -> Result<()> {
        self.run(connection, |handle, session| handle.reopen(session, row))
    }

    /// Fills `buf` from `start` on. A range outside the value is an `SQLITE_ERROR`.
    pub fn read_at_exact(
        &self,
        connection: &Connection,
        buf: &mut [u8],
        start: usize,
    ) -> Result<()> {
        self.run(connection, |handle, session| handle.read(session, start, buf))
    }

    /// Overwrites the bytes from `start` on. A range outside the value is an `SQLITE_ERROR`.
    pub fn write_at(&self, connection: &Connection, buf: &[u8], start: usize) -> Result<()> {
        self.splice(connection, start..start.saturating_add(buf.len()), buf)
    }

    /// See [`super::Blob::splice`].
    pub fn splice(&self, connection: &Connection, range: Range<usize>, buf: &[u8]) -> Result<()> {
        self.run(connection, |handle, session| handle.splice(session, range, buf))
    }

    /// See [`super::Blob::close`]. The handle has then expired.
    pub fn close(&self, connection: &Connection) -> Result<()> {
        self.run(connection, BlobHandle::close)
    }

    fn run(
        &self,
        connection: &Connection,
        work: impl FnOnce(&mut BlobHandle, &mut Session) -> pleach_access::Result<()>,
    ) -> Result<()> {
        let in_use = |_| Error::failure(ffi::SQLITE_MISUSE, "the blob is in the middle of a call");
        let mut handle = self.0.try_borrow_mut().map_err(in_use)?;
        on_session(connection, |session| work(&mut handle, session))
    }
}

impl fmt::Debug for DetachedBlob {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("DetachedBlob").field("len", &self.len()).finish()
    }
}

fn on_session<T>(
    connection: &Connection,
    work: impl FnOnce(&mut Session) -> pleach_access::Result<T>,
) -> Result<T> {
    connection.forget_interrupt();
    connection.calling_back(|| work(&mut *connection.session()?).map_err(Error::engine))
}
