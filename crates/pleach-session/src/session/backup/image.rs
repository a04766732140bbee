//! A database as bytes in memory, which are those of a database file.

use std::io;
use std::path::Path;
use std::sync::Arc;

use pleach_access::row::store_options;
use pleach_access::{Error, Result};
use pleach_catalog::DatabaseId;
use pleach_transaction::{Options, Store};
use pleach_tree::{Access, FileSystem, MemoryFileSystem};
use pleach_value::SizeError;

use super::copy::DatabaseCopy;
use crate::location::{Medium, Origin};
use crate::session::attachment::Attachment;
use crate::session::{DatabaseSettings, Session, TEMP_CACHE_BYTES};

/// What errors call the file that holds the bytes.
const IMAGE: &str = "the serialized image";

impl Session {
    /// The database as this session sees it, with what its transaction has written.
    pub fn serialize(&mut self, database: DatabaseId) -> Result<Vec<u8>> {
        let files = MemoryFileSystem::default();
        let store = open(&files, false)?;
        self.statement(|session| {
            if session.postponed_sequences.home().is_some() {
                session.save_sequences()?;
            }
            session.copy(database, &store)?;
            session.await_earlier_commits()
        })?;
        store.close()?;
        files.take(Path::new(IMAGE)).map_err(failure)
    }

    /// Puts a new database in memory, with what `image` holds, in the place of `database`. The one
    /// that was there is closed, and not changed.
    pub fn deserialize(
        &mut self,
        database: DatabaseId,
        image: &[u8],
        read_only: bool,
    ) -> Result<()> {
        if database.is_temp() {
            return Err(Error::invalid("the temporary database cannot be deserialized"));
        }
        if self.is_in_use(database) {
            return Err(pleach_tree::Error::Busy.into());
        }
        let files = MemoryFileSystem::default();
        let file = files.open(Path::new(IMAGE), Access::Create);
        file.and_then(|file| file.write_at(image, 0)).map_err(failure)?;
        let source = open(&files, true)?;
        let store = Store::open_in_memory(store_options())?;
        DatabaseCopy::whole(
            source.snapshot()?,
            &store,
            self.settings.busy_timeout,
            &self.runtime.interrupt,
        )?;

        let store = if read_only { store.read_only_handle() } else { store };
        let replaced = self.databases[database].attachment.take();
        self.install(database, store, Origin::unnamed(Medium::Memory), DatabaseSettings::default());
        // That forgets the schema's cookie, so the next statement loads the new one.
        self.change_database_list(database, |_| {});
        replaced.map_or(Ok(()), Attachment::close)
    }
}

fn open(files: &MemoryFileSystem, read_only: bool) -> Result<Store> {
    let options = Options { cache_bytes: TEMP_CACHE_BYTES, read_only, ..store_options() };
    Ok(Store::open_with(Arc::new(files.clone()), IMAGE, options)?)
}

/// A file in memory can fail only for want of it.
fn failure(_: io::Error) -> Error {
    SizeError::OutOfMemory.into()
}
