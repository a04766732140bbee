//! What went wrong in a connection's latest call.

use std::ffi::c_int;
use std::sync::LazyLock;

use macro_rules_attribute::apply;

use crate::boundary::{Bytes, Handle, export};
use crate::code::Code;
use crate::encoding::Encoding;
use crate::failure::Failure;
use crate::object::database::Database;

#[apply(export)]
fn sqlite3_errcode(db: Handle<Database>) -> Code {
    db.enter().map_or(absence(db), |db| db.status.code())
}

#[apply(export)]
fn sqlite3_extended_errcode(db: Handle<Database>) -> Code {
    db.enter().map_or(absence(db), |db| db.status.extended_code())
}

#[apply(export)]
fn sqlite3_errmsg(db: Handle<Database>) -> *const u8 {
    db.enter().map_or(absence(db).text().as_ptr().cast(), |db| db.status.message(Encoding::Utf8))
}

#[apply(export)]
fn sqlite3_errmsg16(db: Handle<Database>) -> *const u8 {
    static WITHOUT_CONNECTION: LazyLock<[Vec<u8>; 2]> = LazyLock::new(|| {
        [Code::MISUSE, Code::NOMEM].map(|code| Encoding::UTF16.terminated(code.text().to_bytes()))
    });
    match db.enter() {
        Some(db) => db.status.message(Encoding::UTF16),
        None => WITHOUT_CONNECTION[usize::from(db.is_null())].as_ptr(),
    }
}

#[apply(export)]
fn sqlite3_errstr(code: Code) -> *const u8 {
    code.text().as_ptr().cast()
}

#[apply(export)]
fn sqlite3_error_offset(db: Handle<Database>) -> c_int {
    db.enter().and_then(|db| db.status.offset()).unwrap_or(-1)
}

#[apply(export)]
fn sqlite3_system_errno(db: Handle<Database>) -> c_int {
    db.enter()?.status.errno()
}

#[apply(export)]
fn sqlite3_extended_result_codes(db: Handle<Database>, on: c_int) -> Code {
    db.enter()?.status.is_extended.set(on != 0);
    Code::OK
}

#[apply(export)]
fn sqlite3_set_errmsg(db: Handle<Database>, code: Code, message: Bytes<'_>) -> Code {
    db.enter()?.status.fail(&Failure { message: message.name().map(Box::from), ..code.into() });
    Code::OK
}

/// Why there is no connection. An open gives a null one only for want of memory.
fn absence(db: Handle<Database>) -> Code {
    if db.is_null() { Code::NOMEM } else { Code::MISUSE }
}
