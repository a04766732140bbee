//! Incremental I/O: reading and changing parts of one blob or text, without the rest.
//!
//! A [`Blob`] is read and written like a file, or at given offsets. Beyond what SQLite offers, it can also
//! grow and shrink. `docs/blobs.md` has the rules and the costs.
//!
//! ```
//! use std::io::{Read, Seek, Write};
//!
//! use pleach::blob::ZeroBlob;
//! use pleach::{Connection, MAIN_DB};
//!
//! let connection = Connection::open_in_memory()?;
//! connection.execute("CREATE TABLE file (data BLOB)", [])?;
//! connection.execute("INSERT INTO file VALUES (?)", [ZeroBlob(8)])?;
//!
//! let mut blob = connection.blob_open(MAIN_DB, "file", "data", connection.last_insert_rowid(), false)?;
//! blob.write_all(b"hornbeam")?;
//! blob.insert_at(b"hop ", 0)?;
//! blob.append(b" hedge")?;
//!
//! let mut text = String::new();
//! blob.rewind()?;
//! blob.read_to_string(&mut text)?;
//! assert_eq!(text, "hop hornbeam hedge");
//! blob.close()?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod detached;

use std::io::{self, SeekFrom};
use std::mem::MaybeUninit;
use std::ops::Range;

#[doc(hidden)] // For our own C library: not part of the promised API.
pub use detached::DetachedBlob;

use crate::types::{Assign, ToSql};
use crate::{Connection, Error, Name, Result};

/// An open blob or text.
///
/// It expires when SQL changes or deletes its row: it then fails with [`crate::ErrorCode::OperationAborted`].
#[derive(Debug)]
pub struct Blob<'conn> {
    connection: &'conn Connection,
    handle: DetachedBlob,
    /// Where [`io::Read`] and [`io::Write`] go on.
    position: usize,
}

/// A parameter that stands for a blob of so many zero bytes.
#[derive(Clone, Copy, Debug)]
pub struct ZeroBlob(pub u64);

impl ToSql for ZeroBlob {
    fn to_sql(&self, assign: Assign<'_>) -> Result<()> {
        assign.assign_zeroblob(self.0)
    }
}

impl Connection {
    /// Opens the blob or text in one column of one row.
    ///
    /// The table must have rowids and no generated columns. A column that is indexed, or is part of a foreign
    /// key that is enforced, opens only for reading. Outside a transaction, a handle that can write holds the
    /// write lock, and its changes are committed when it is closed.
    pub fn blob_open<D: Name, N: Name>(
        &self,
        db: D,
        table: N,
        column: N,
        row_id: i64,
        read_only: bool,
    ) -> Result<Blob<'_>> {
        let handle = DetachedBlob::open(self, db, table, column, row_id, read_only)?;
        Ok(Blob { connection: self, handle, position: 0 })
    }
}

impl Blob<'_> {
    /// Moves to the start of the same column in another row. If that fails, the handle expires.
    pub fn reopen(&mut self, row: i64) -> Result<()> {
        self.position = 0;
        self.handle.reopen(self.connection, row)
    }

    /// The same as [`Blob::len`].
    pub fn size(&self) -> i32 {
        self.len() as i32
    }

    /// How many bytes the value has. It is 0 once a call has found the handle expired.
    pub fn len(&self) -> usize {
        self.handle.len()
    }

    /// Whether the value has no bytes.
    pub fn is_empty(&self) -> bool {
        self.handle.is_empty()
    }

    /// Closes the handle, which may commit. Dropping it does the same, but cannot report a failure.
    pub fn close(self) -> Result<()> {
        self.handle.close(self.connection)
    }

    /// Reads from `read_start` on, as much as fits in `buf`, and returns how many bytes that is.
    pub fn read_at(&self, buf: &mut [u8], read_start: usize) -> Result<usize> {
        let range = self.clipped(read_start, buf.len());
        self.handle.read_at_exact(self.connection, &mut buf[..range.len()], range.start)?;
        Ok(range.len())
    }

    /// Fills `buf` from `read_start` on, or fails with [`Error::BlobSizeError`].
    pub fn read_at_exact(&self, buf: &mut [u8], read_start: usize) -> Result<()> {
        if self.read_at(buf, read_start)? == buf.len() { Ok(()) } else { Err(Error::BlobSizeError) }
    }

    /// As [`Blob::read_at`], into memory that need not be initialized. Returns the part that it has filled.
    pub fn raw_read_at<'a>(
        &self,
        buf: &'a mut [MaybeUninit<u8>],
        read_start: usize,
    ) -> Result<&'a mut [u8]> {
        let mut bytes = vec![0; self.clipped(read_start, buf.len()).len()];
        self.read_at(&mut bytes, read_start)?;
        Ok(buf[..bytes.len()].write_copy_of_slice(&bytes))
    }

    /// As [`Blob::read_at_exact`], into memory that need not be initialized.
    pub fn raw_read_at_exact<'a>(
        &self,
        buf: &'a mut [MaybeUninit<u8>],
        read_start: usize,
    ) -> Result<&'a mut [u8]> {
        let wanted = buf.len();
        Some(self.raw_read_at(buf, read_start)?)
            .filter(|it| it.len() == wanted)
            .ok_or(Error::BlobSizeError)
    }

    /// Overwrites the bytes from `write_start` on. If `buf` does not fit, it fails with
    /// [`Error::BlobSizeError`] and writes nothing.
    pub fn write_at(&mut self, buf: &[u8], write_start: usize) -> Result<()> {
        self.splice(write_start..write_start.saturating_add(buf.len()), buf)
    }

    /// The same as [`Blob::write_at`].
    pub fn write_all_at(&mut self, buf: &[u8], write_start: usize) -> Result<()> {
        self.write_at(buf, write_start)
    }

    /// Adds `buf` at the end.
    pub fn append(&mut self, buf: &[u8]) -> Result<()> {
        self.insert_at(buf, self.len())
    }

    /// Inserts `buf` before the byte at `offset`.
    pub fn insert_at(&mut self, buf: &[u8], offset: usize) -> Result<()> {
        self.splice(offset..offset, buf)
    }

    /// Takes out a range of bytes.
    pub fn remove(&mut self, range: Range<usize>) -> Result<()> {
        self.splice(range, &[])
    }

    /// Puts `buf` in the place of a range of any length, or fails with [`Error::BlobSizeError`] if the value
    /// has no such range. The work depends on those two lengths, and hardly on the value's.
    pub fn splice(&mut self, range: Range<usize>, buf: &[u8]) -> Result<()> {
        if (range.start > range.end || range.end > self.len()) && !self.handle.has_expired() {
            return Err(Error::BlobSizeError);
        }
        self.handle.splice(self.connection, range, buf)
    }

    /// The part of so many bytes from `start` on that the value has.
    fn clipped(&self, start: usize, length: usize) -> Range<usize> {
        start.min(self.len())..start.saturating_add(length).min(self.len())
    }
}

impl io::Read for Blob<'_> {
    fn read(&mut self, buf: &mut [u8]) -> io::Result<usize> {
        let read = self.read_at(buf, self.position).map_err(io::Error::other)?;
        self.position += read;
        Ok(read)
    }
}

/// Writing overwrites bytes, and stops at the end of the value. [`Blob::append`] adds more.
impl io::Write for Blob<'_> {
    fn write(&mut self, buf: &[u8]) -> io::Result<usize> {
        let range = self.clipped(self.position, buf.len());
        self.write_at(&buf[..range.len()], range.start).map_err(io::Error::other)?;
        self.position += range.len();
        Ok(range.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// A position outside the value is refused.
impl io::Seek for Blob<'_> {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let position = match to {
            SeekFrom::Start(offset) => Some(offset),
            SeekFrom::Current(offset) => (self.position as u64).checked_add_signed(offset),
            SeekFrom::End(offset) => (self.len() as u64).checked_add_signed(offset),
        };
        let outside =
            || io::Error::new(io::ErrorKind::InvalidInput, "cannot seek outside the blob");
        let position = position.filter(|&it| it <= self.len() as u64).ok_or_else(outside)?;
        self.position = position as usize;
        Ok(position)
    }
}

impl Drop for Blob<'_> {
    fn drop(&mut self) {
        self.handle.close(self.connection).ok();
    }
}
