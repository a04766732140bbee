//! The state of a connection and of its databases.

use std::borrow::Cow;
use std::ffi::c_int;
use std::sync::Arc;
use std::time::Duration;

use macro_rules_attribute::apply;
use pleach::{MAIN_DB, TransactionState};

use crate::boundary::{Bytes, Destructor, Handle, UserData, export};
use crate::code::Code;
use crate::object::database::{Database, Registration};
use crate::object::filename::{PREFIX, lay_out};

/// What follows a database's path in that of its log.
const LOG_SUFFIX: &[u8] = b"-pleach-log";

#[apply(export)]
fn sqlite3_changes(db: Handle<Database>) -> c_int {
    db.enter()?.connection().changes() as c_int
}

#[apply(export)]
fn sqlite3_changes64(db: Handle<Database>) -> u64 {
    db.enter()?.connection().changes()
}

#[apply(export)]
fn sqlite3_total_changes(db: Handle<Database>) -> c_int {
    db.enter()?.connection().total_changes() as c_int
}

#[apply(export)]
fn sqlite3_total_changes64(db: Handle<Database>) -> u64 {
    db.enter()?.connection().total_changes()
}

#[apply(export)]
fn sqlite3_last_insert_rowid(db: Handle<Database>) -> i64 {
    db.enter()?.connection().last_insert_rowid()
}

#[apply(export)]
fn sqlite3_set_last_insert_rowid(db: Handle<Database>, rowid: i64) {
    db.enter()?.connection().set_last_insert_rowid(rowid).ok()?;
}

#[apply(export)]
fn sqlite3_get_autocommit(db: Handle<Database>) -> c_int {
    db.enter()?.connection().is_autocommit().into()
}

/// A query holds a snapshot of its own, which counts as a transaction that reads.
#[apply(export)]
fn sqlite3_txn_state(db: Handle<Database>, schema: Bytes<'_>) -> c_int {
    let Some(db) = db.enter() else { return Some(-1) };
    match db.connection().transaction_state(schema.name().as_deref()) {
        Ok(TransactionState::Write) => 2,
        Ok(TransactionState::Read) => 1,
        Ok(_) => db.connection().is_busy().into(),
        Err(_) => -1,
    }
}

/// Takes no lock, since another thread has it while the statement runs.
#[apply(export)]
fn sqlite3_interrupt(db: Handle<Database>) {
    db.get()?.interrupt.interrupt();
}

#[apply(export)]
fn sqlite3_is_interrupted(db: Handle<Database>) -> c_int {
    db.get()?.interrupt.is_raised().into()
}

#[apply(export)]
fn sqlite3_busy_timeout(db: Handle<Database>, milliseconds: c_int) -> Code {
    let timeout = Duration::from_millis(milliseconds.try_into().unwrap_or(0));
    db.enter()?.configure(|connection| connection.busy_timeout(timeout))
}

/// Does nothing, as in a SQLite that is built without blocking locks.
#[apply(export)]
fn sqlite3_setlk_timeout(db: Handle<Database>, milliseconds: c_int, _: c_int) -> Code {
    db.get()?;
    if milliseconds < -1 { Code::RANGE } else { Code::OK }
}

/// No statement is ever blocked by a table lock, so the callback is called at once.
#[apply(export)]
fn sqlite3_unlock_notify(
    db: Handle<Database>,
    callback: Option<extern "C" fn(&mut UserData, c_int)>,
    data: UserData,
) -> Code {
    db.enter()?.attempt(|_| {
        callback.inspect(|notify| notify(&mut { data }, 1));
        Ok(())
    })
}

#[apply(export)]
fn sqlite3_db_name(db: Handle<Database>, index: c_int) -> *const u8 {
    let db = db.enter()?;
    db.keep(db.connection().db_name(index.try_into().ok()?).ok()?.as_bytes())
}

#[apply(export)]
fn sqlite3_db_filename(db: Handle<Database>, schema: Bytes<'_>) -> *const u8 {
    let (db, schema) = (db.enter()?, schema_name(schema));
    let path = db.connection().db_filename(&*schema).ok()?;
    let path = path.as_os_str().as_encoded_bytes();
    let has_parameters = schema.eq_ignore_ascii_case("main") && !path.is_empty();
    let parameters = if has_parameters { &db.parameters[..] } else { &[] };
    let log = if path.is_empty() { Vec::new() } else { [path, LOG_SUFFIX].concat() };
    let buffer = lay_out(path, parameters, &log, &log);
    db.keep(&buffer).wrapping_add(PREFIX.len())
}

#[apply(export)]
fn sqlite3_db_readonly(db: Handle<Database>, schema: Bytes<'_>) -> c_int {
    let answer = db.enter().and_then(|db| db.connection().is_readonly(&*schema_name(schema)).ok());
    answer.map_or(-1, c_int::from)
}

#[apply(export)]
fn sqlite3_get_clientdata(db: Handle<Database>, name: Bytes<'_>) -> UserData {
    db.enter()?.registered(&Registration::ClientData(name.text()?.into()))?
}

#[apply(export)]
fn sqlite3_set_clientdata(
    db: Handle<Database>,
    name: Bytes<'_>,
    data: UserData,
    free: Destructor,
) -> Code {
    let data = (data.address() != 0).then(|| Arc::new(free.own(data)));
    db.enter()?.register(Registration::ClientData(name.text()?.into()), data);
    Code::OK
}

/// The name of a database, for which a null pointer means the main one.
pub(super) fn schema_name(schema: Bytes<'_>) -> Cow<'_, str> {
    schema.name().unwrap_or(MAIN_DB.to_string_lossy())
}
