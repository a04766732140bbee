//! The callbacks that watch a connection's commits and changes, or decide whether it goes on.

use std::ffi::c_int;
use std::sync::Arc;

use macro_rules_attribute::apply;
use pleach::Connection;
use pleach::hooks::{Action, Wal};

use crate::boundary::{Bytes, Handle, Owned, UserData, export};
use crate::code::Code;
use crate::encoding::Encoding::Utf8;
use crate::failure::Failure;
use crate::object::database::{Database, Registration};

type UpdateCallback = extern "C" fn(UserData, c_int, Bytes<'_>, Bytes<'_>, i64);
type WalCallback = extern "C" fn(UserData, Handle<Database>, Bytes<'_>, c_int) -> Code;

#[apply(export)]
fn sqlite3_commit_hook(
    db: Handle<Database>,
    callback: Option<extern "C" fn(UserData) -> c_int>,
    data: UserData,
) -> UserData {
    let hook = callback.map(|callback| move || callback(data) != 0);
    replace_hook(db, "commit", data, |connection| connection.commit_hook(hook))?
}

#[apply(export)]
fn sqlite3_rollback_hook(
    db: Handle<Database>,
    callback: Option<extern "C" fn(UserData)>,
    data: UserData,
) -> UserData {
    let hook = callback.map(|callback| move || callback(data));
    replace_hook(db, "rollback", data, |connection| connection.rollback_hook(hook))?
}

#[apply(export)]
fn sqlite3_update_hook(
    db: Handle<Database>,
    callback: Option<UpdateCallback>,
    data: UserData,
) -> UserData {
    let hook = callback.map(|callback| {
        move |action: Action, schema: &str, table: &str, rowid| {
            let [schema, table] = [schema, table].map(|name| Utf8.terminated(name.as_bytes()));
            callback(data, action as c_int, Bytes::of(&schema), Bytes::of(&table), rowid);
        }
    });
    replace_hook(db, "update", data, |connection| connection.update_hook(hook))?
}

#[apply(export)]
fn sqlite3_wal_hook(
    db: Handle<Database>,
    callback: Option<WalCallback>,
    data: UserData,
) -> UserData {
    let hook = callback.map(|callback| {
        move |log: &mut Wal<'_>, pages| match callback(
            data,
            db,
            Bytes::of(log.name().to_bytes_with_nul()),
            pages,
        ) {
            Code::OK => Ok(()),
            code => Err(Failure::from(code).into()),
        }
    });
    replace_hook(db, "wal", data, |connection| connection.wal_hook(hook))?
}

#[apply(export)]
fn sqlite3_progress_handler(
    db: Handle<Database>,
    steps: c_int,
    callback: Option<extern "C" fn(UserData) -> c_int>,
    data: UserData,
) {
    let handler = callback.map(|callback| move || callback(data) != 0);
    db.enter()?.configure(|connection| connection.progress_handler(steps, handler));
}

#[apply(export)]
fn sqlite3_busy_handler(
    db: Handle<Database>,
    callback: Option<extern "C" fn(UserData, c_int) -> c_int>,
    data: UserData,
) -> Code {
    let handler = callback.map(|callback| move |calls| callback(data, calls) != 0);
    db.enter()?.configure(|connection| connection.busy_handler(handler))
}

/// Sets a hook, and returns the data of the one that it replaces.
pub(super) fn replace_hook(
    db: Handle<Database>,
    kind: &'static str,
    data: UserData,
    set: impl FnOnce(&Connection) -> pleach::Result<()>,
) -> Option<UserData> {
    let db = db.enter()?;
    (db.configure(set) == Code::OK).then_some(())?;
    Some(db.register(Registration::Hook(kind), Some(Arc::new(Owned::lent(data))))?.data)
}
