//! A database as bytes in memory, and back.
//!
//! The bytes are those of a Pleach database file: either can be used as the other.
//!
//! ```
//! use pleach::{Connection, MAIN_DB};
//!
//! let original = Connection::open_in_memory()?;
//! original.execute("CREATE TABLE kept (a)", [])?;
//! let image = original.serialize(MAIN_DB)?;
//!
//! let mut copy = Connection::open_in_memory()?;
//! copy.deserialize_read_exact(MAIN_DB, &*image, image.len(), false)?;
//! assert!(copy.table_exists(None, "kept")?);
//! # Ok::<(), pleach::Error>(())
//! ```

use std::io::Read;
use std::ops::{Deref, DerefMut};

use pleach_catalog::DatabaseId;

use crate::{Connection, Error, Name, Result, ffi};

/// A serialized database.
#[derive(Debug)]
pub enum Data<'conn> {
    /// For bytes that SQLite lends. Pleach always makes a copy, and never gives this.
    Shared(SharedData<'conn>),
    /// Bytes of their own.
    Owned(OwnedData),
}

/// See [`Data::Shared`].
#[derive(Debug)]
pub struct SharedData<'conn>(&'conn [u8]);

/// The bytes of a database, which convert to and from a `Vec<u8>`.
#[derive(Debug)]
pub struct OwnedData(Vec<u8>);

impl Connection {
    /// A packed copy of the database of this name, with what the open transaction has written.
    pub fn serialize<N: Name>(&self, schema: N) -> Result<Data<'_>> {
        let database = self.database_named(schema)?;
        let image = self.session_to_run()?.serialize(database).map_err(Error::engine)?;
        Ok(Data::Owned(OwnedData(image)))
    }

    /// Closes the database of this name, and puts one in memory in its place, which holds what `data`
    /// does. The one that was there stays if `data` is no database or is damaged, or if it is in use.
    pub fn deserialize<N: Name>(
        &mut self,
        schema: N,
        data: OwnedData,
        read_only: bool,
    ) -> Result<()> {
        self.deserialize_slice(schema, &data, read_only)
    }

    /// As [`Connection::deserialize`], for the next `sz` bytes of `read`.
    pub fn deserialize_read_exact<N: Name, R: Read>(
        &mut self,
        schema: N,
        read: R,
        sz: usize,
        read_only: bool,
    ) -> Result<()> {
        let mut image = Vec::new();
        if read.take(sz as u64).read_to_end(&mut image)? < sz {
            let message = format!("the database ends after {} of {sz} bytes", image.len());
            return Err(Error::failure(ffi::SQLITE_IOERR, message));
        }
        self.deserialize_slice(schema, &image, read_only)
    }

    /// As [`Connection::deserialize`], for a database that is then read-only.
    pub fn deserialize_bytes<N: Name>(&mut self, schema: N, data: &[u8]) -> Result<()> {
        self.deserialize_slice(schema, data, true)
    }

    /// As [`Connection::deserialize`], through a shared reference.
    #[doc(hidden)] // For our own C library: not part of the promised API.
    pub fn deserialize_slice(
        &self,
        schema: impl Name,
        image: &[u8],
        read_only: bool,
    ) -> Result<()> {
        let database = self.database_named(schema)?;
        self.session_to_run()?.deserialize(database, image, read_only).map_err(Error::engine)?;
        if database == DatabaseId::MAIN {
            self.has_left_path.set(true);
        }
        Ok(())
    }
}

impl Deref for Data<'_> {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        match self {
            Data::Shared(data) => data,
            Data::Owned(data) => data,
        }
    }
}

impl Deref for SharedData<'_> {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        self.0
    }
}

impl Deref for OwnedData {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.0
    }
}

impl DerefMut for OwnedData {
    fn deref_mut(&mut self) -> &mut [u8] {
        &mut self.0
    }
}

impl From<Vec<u8>> for OwnedData {
    fn from(bytes: Vec<u8>) -> OwnedData {
        OwnedData(bytes)
    }
}

impl From<OwnedData> for Vec<u8> {
    fn from(data: OwnedData) -> Vec<u8> {
        data.0
    }
}
