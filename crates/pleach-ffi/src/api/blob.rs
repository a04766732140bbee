//! Reading and writing a blob in pieces.

use std::ffi::c_int;

use macro_rules_attribute::apply;
use pleach::Connection;
use pleach::blob::DetachedBlob;

use super::connection::schema_name;
use crate::boundary::{Bytes, BytesMut, Handle, Out, Shared, export};
use crate::code::Code;
use crate::failure::Result;
use crate::object::database::Database;

pub struct Blob {
    engine: DetachedBlob,
    database: Shared<Database>,
}

impl Blob {
    fn attempt(&self, work: impl FnOnce(&DetachedBlob, &Connection) -> Result) -> Code {
        self.database.enter().attempt(|db| work(&self.engine, db.storage()?))
    }
}

#[apply(export)]
fn sqlite3_blob_open(
    db: Handle<Database>,
    schema: Bytes<'_>,
    table: Bytes<'_>,
    column: Bytes<'_>,
    rowid: i64,
    is_writable: c_int,
    opened: Out<Handle<Blob>>,
) -> Code {
    opened.required()?.set(Handle::NULL);
    let (database, schema, table, column) =
        (db.share()?, schema_name(schema), table.name()?, column.name()?);
    db.enter()?.attempt(|db| {
        let engine = DetachedBlob::open(
            db.storage()?,
            &*schema,
            &*table,
            &*column,
            rowid,
            is_writable == 0,
        )?;
        opened.set(Shared::new(|_| Blob { engine, database }).give());
        Ok(())
    })
}

#[apply(export)]
fn sqlite3_blob_reopen(blob: Handle<Blob>, rowid: i64) -> Code {
    blob.get()?.attempt(|blob, connection| Ok(blob.reopen(connection, rowid)?))
}

#[apply(export)]
fn sqlite3_blob_bytes(blob: Handle<Blob>) -> c_int {
    let _call = blob.get()?.database.enter();
    blob.get()?.engine.len() as c_int
}

#[apply(export)]
fn sqlite3_blob_read(
    blob: Handle<Blob>,
    buffer: BytesMut<'_>,
    length: c_int,
    offset: c_int,
) -> Code {
    blob.get()?.attempt(|blob, connection| {
        let (length, offset) = within(blob, length, offset)?;
        Ok(blob.read_at_exact(
            connection,
            buffer.zeroed(length as c_int).ok_or(Code::MISUSE)?,
            offset,
        )?)
    })
}

#[apply(export)]
fn sqlite3_blob_write(blob: Handle<Blob>, bytes: Bytes<'_>, length: c_int, offset: c_int) -> Code {
    blob.get()?.attempt(|blob, connection| {
        let (length, offset) = within(blob, length, offset)?;
        Ok(blob.write_at(connection, bytes.take(length).unwrap_or_default(), offset)?)
    })
}

#[apply(export)]
fn sqlite3_blob_close(blob: Handle<Blob>) -> Code {
    if blob.is_null() {
        return Some(Code::OK);
    }
    let database = blob.get()?.database.clone();
    let call = database.enter();
    let blob = blob.take()?;
    if call.is_inherited() {
        std::mem::forget(blob);
        return Some(Code::OK);
    }
    call.configure(|connection| blob.engine.close(connection))
}

/// The length and offset of a piece, which is refused before the caller's buffer is touched. A
/// handle that has expired has no bytes, and gives its own error.
fn within(blob: &DetachedBlob, length: c_int, offset: c_int) -> Result<(usize, usize)> {
    match (usize::try_from(length), usize::try_from(offset)) {
        (Ok(length), Ok(offset)) if offset + length <= blob.len() => Ok((length, offset)),
        (Ok(length), Ok(offset)) if blob.is_empty() => Ok((0, offset + length)),
        _ => Err(Code::ERROR.into()),
    }
}
