//! Opening and closing a connection.

use std::ffi::c_int;
use std::sync::atomic::Ordering::Relaxed;

use macro_rules_attribute::apply;
use pleach::OpenFlags;

use crate::boundary::{Bytes, Handle, Out, UserData, export};
use crate::code::Code;
use crate::failure::Failure;
use crate::object::database::Database;
use crate::object::filename::Filename;
use crate::object::trace;
use crate::process;

const READ_ONLY: OpenFlags = OpenFlags::SQLITE_OPEN_READ_ONLY;
const READ_WRITE: OpenFlags = OpenFlags::SQLITE_OPEN_READ_WRITE;
const CREATING: OpenFlags = READ_WRITE.union(OpenFlags::SQLITE_OPEN_CREATE);

const STILL_IN_USE: &str = "unable to close due to unfinalized statements or unfinished backups";

#[apply(export)]
fn sqlite3_open(name: Bytes<'_>, opened: Out<Handle<Database>>) -> Code {
    open(name.text(), opened.required()?, CREATING, None)
}

#[apply(export)]
fn sqlite3_open16(name: Bytes<'_>, opened: Out<Handle<Database>>) -> Code {
    let name = name.wide_name().unwrap_or_default();
    open(Some(name.as_bytes()), opened.required()?, CREATING, None)
}

#[apply(export)]
fn sqlite3_open_v2(
    name: Bytes<'_>,
    opened: Out<Handle<Database>>,
    flags: c_int,
    vfs: Bytes<'_>,
) -> Code {
    let flags = OpenFlags::from_bits_truncate(flags);
    open(name.text(), opened.required()?, flags, vfs.name().as_deref())
}

#[apply(export)]
fn sqlite3_close(db: Handle<Database>) -> Code {
    close(db, Dependents::Refuse)?
}

#[apply(export)]
fn sqlite3_close_v2(db: Handle<Database>) -> Code {
    close(db, Dependents::Outlive)?
}

/// What closing does about the statements, blobs and backups that are still open.
#[derive(PartialEq, Eq)]
enum Dependents {
    Refuse,
    /// The last of them closes the connection.
    Outlive,
}

fn open(
    name: Option<&[u8]>,
    opened: &Out<Handle<Database>>,
    mut flags: OpenFlags,
    vfs: Option<&str>,
) -> Code {
    process::IS_INITIALIZED.store(true, Relaxed);
    let reads_uris =
        flags.contains(OpenFlags::SQLITE_OPEN_URI) || process::READS_URIS.load(Relaxed);
    let is_serialized = !flags.contains(OpenFlags::SQLITE_OPEN_NO_MUTEX)
        && (flags.contains(OpenFlags::SQLITE_OPEN_FULL_MUTEX)
            || process::IS_SERIALIZED.load(Relaxed));
    if process::SHARES_CACHE.load(Relaxed) && !flags.contains(OpenFlags::SQLITE_OPEN_PRIVATE_CACHE)
    {
        flags |= OpenFlags::SQLITE_OPEN_SHARED_CACHE;
    }
    let name = match flags & (READ_ONLY | CREATING) {
        READ_ONLY | READ_WRITE | CREATING => {
            Filename::new(name.unwrap_or_default(), vfs, reads_uris)
        }
        _ => Err(Code::MISUSE.into()),
    };
    opened.set(Handle::NULL);
    let database = match Database::open(name, flags, is_serialized) {
        Ok(database) => database,
        Err(failure) => return failure.code,
    };
    database.status.is_extended.set(flags.contains(OpenFlags::SQLITE_OPEN_EXRESCODE));
    let code = match database.storage() {
        // SQLite reads a file only when it is first used, so that is when programs expect these.
        Err(failure) if ![Code::NOTADB, Code::CORRUPT].contains(&failure.code) => {
            database.status.fail(&failure)
        }
        _ => database.enter().attempt(|db| super::extension::start_automatic(db)),
    };
    opened.set(database.give());
    code
}

fn close(db: Handle<Database>, dependents: Dependents) -> Option<Code> {
    /// C's reference, and the one that this function takes.
    const OWN_REFERENCES: usize = 2;
    if db.is_null() {
        return Some(Code::OK);
    }
    let database = db.share()?;
    if database.is_inherited() {
        std::mem::forget(db.take());
        return Some(Code::OK);
    }
    let call = database.enter();
    call.tracer.event(trace::CLOSE, db.into(), UserData::NULL);
    call.release_tables_if_idle();
    let has_dependents = database.references() > OWN_REFERENCES;
    let is_refused =
        if has_dependents { dependents == Dependents::Refuse } else { call.is_nested() };
    if is_refused {
        return Some(call.status.fail(&Failure::new(Code::BUSY, STILL_IN_USE)));
    }
    call.destroy_client_data();
    db.take()?;
    if !has_dependents && !call.connection().is_autocommit() {
        // The rollback hook hears of this, as it does in SQLite.
        call.connection().execute_batch("ROLLBACK").ok();
    }
    Some(Code::OK)
}
