//! A database's files: checkpoints, and the controls that SQLite passes to its layer for files.

use std::ffi::{c_int, c_uint};

use macro_rules_attribute::apply;

use super::connection::schema_name;
use super::vfs::{VFS, Vfs};
use crate::boundary::{Allocation, Bytes, Handle, Out, UserData, export};
use crate::code::Code;
use crate::failure::{Failure, Result};
use crate::object::database::Database;

/// From `SQLITE_CHECKPOINT_NOOP` to `SQLITE_CHECKPOINT_TRUNCATE`.
const CHECKPOINT_NOOP: c_int = -1;
const LAST_CHECKPOINT_MODE: c_int = 3;

const FCNTL_SIZE_HINT: c_int = 5;
const FCNTL_CHUNK_SIZE: c_int = 6;
const FCNTL_VFSNAME: c_int = 12;
const FCNTL_VFS_POINTER: c_int = 27;
const FCNTL_DATA_VERSION: c_int = 35;

#[apply(export)]
fn sqlite3_wal_checkpoint(db: Handle<Database>, schema: Bytes<'_>) -> Code {
    db.enter()?.attempt(|db| checkpoint(db, schema))
}

/// A checkpoint takes the whole log in every mode, so no frames are left to count. Outside WAL
/// mode the counts are -1, as in SQLite.
#[apply(export)]
fn sqlite3_wal_checkpoint_v2(
    db: Handle<Database>,
    schema: Bytes<'_>,
    mode: c_int,
    logged: Out<c_int>,
    copied: Out<c_int>,
) -> Code {
    let set_counts = |frames| [&logged, &copied].into_iter().for_each(|it| it.set(frames));
    set_counts(-1);
    if !(CHECKPOINT_NOOP..=LAST_CHECKPOINT_MODE).contains(&mode) {
        return Some(Code::MISUSE);
    }
    db.enter()?.attempt(|db| {
        if mode != CHECKPOINT_NOOP {
            checkpoint(db, schema)?;
        }
        let name = schema.name().filter(|name| !name.is_empty());
        if db.storage()?.pragma_query_one::<String>(name.as_deref(), "journal_mode")? == "wal" {
            set_counts(0);
        }
        Ok(())
    })
}

/// Only a hint: Pleach makes a checkpoint when its log or its cache is full.
#[apply(export)]
fn sqlite3_wal_autocheckpoint(db: Handle<Database>, frames: c_int) -> Code {
    db.enter()?
        .configure(|connection| connection.pragma(None, "wal_autocheckpoint", frames, |_| Ok(())))
}

/// Changed nodes are written when memory is short, and never in place, so there is nothing to gain.
#[apply(export)]
fn sqlite3_db_cacheflush(db: Handle<Database>) -> Code {
    db.get().map(|_| Code::OK)?
}

#[apply(export)]
fn sqlite3_file_control(
    db: Handle<Database>,
    schema: Bytes<'_>,
    control: c_int,
    argument: Out<UserData>,
) -> Code {
    let (db, schema) = (db.enter()?, schema_name(schema));
    match control {
        _ if db.connection().db_filename(&*schema).is_err() => return Some(Code::ERROR),
        FCNTL_SIZE_HINT | FCNTL_CHUNK_SIZE => {}
        FCNTL_VFSNAME => argument.required()?.cast().set(Allocation::of_text(Vfs::NAME.to_bytes())),
        FCNTL_VFS_POINTER => argument.set(UserData::of(&VFS)),
        FCNTL_DATA_VERSION => match data_version(&db, &schema) {
            Ok(version) => argument.cast().set(version),
            Err(failure) => return Some(failure.code),
        },
        _ => return Some(Code::NOTFOUND),
    }
    Code::OK
}

/// Without a name, it is of every database.
fn checkpoint(db: &Database, schema: Bytes<'_>) -> Result {
    let (connection, schema) = (db.storage()?, schema.name().filter(|name| !name.is_empty()));
    if let Some(name) = schema.as_deref().filter(|name| connection.db_filename(*name).is_err()) {
        return Err(Failure::new(Code::ERROR, format!("unknown database: {name}")));
    }
    match connection.pragma_query_value(schema.as_deref(), "wal_checkpoint", |row| row.get(0))? {
        false => Ok(()),
        true if connection.is_autocommit() => Err(Code::BUSY.into()),
        true => Err(Code::LOCKED.into()),
    }
}

/// Unlike the PRAGMA's, this number follows the connection's own changes too.
fn data_version(db: &Database, schema: &str) -> Result<c_uint> {
    let connection = db.storage()?;
    let version = |name| connection.pragma_query_one::<i64>(Some(schema), name);
    let sum = version("data_version")?
        + version("schema_version")?
        + connection.total_changes().cast_signed();
    Ok(sum as c_uint)
}
