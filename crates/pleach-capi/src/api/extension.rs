//! Extensions, which Pleach does not have yet: it has no table of routines to give one.

use std::ffi::c_int;

use macro_rules_attribute::apply;

use crate::boundary::{Allocation, Bytes, Handle, Out, UserData, export};
use crate::code::Code;
use crate::failure::Failure;
use crate::object::database::Database;

const FEATURE: &str = "extensions";

/// Succeeds, since programs call it as they start. It is the loading that fails.
#[apply(export)]
fn sqlite3_enable_load_extension(db: Handle<Database>, _: c_int) -> Code {
    db.get().map(|_| Code::OK)?
}

#[apply(export)]
fn sqlite3_load_extension(
    db: Handle<Database>,
    _: Bytes<'_>,
    _: Bytes<'_>,
    message: Out<Allocation>,
) -> Code {
    let (db, failure) = (db.enter()?, Failure::unsupported(FEATURE));
    if let Some(message) = message.required() {
        message.set(Allocation::of_text(failure.text().as_bytes()));
    }
    db.status.fail(&failure)
}

#[apply(export)]
fn sqlite3_auto_extension(_: UserData) -> Code {
    Failure::unsupported(FEATURE).code
}

#[apply(export)]
fn sqlite3_cancel_auto_extension(_: UserData) -> c_int {
    0
}

#[apply(export)]
fn sqlite3_reset_auto_extension() {}
