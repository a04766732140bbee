//! A connection's limits and options.

use std::ffi::c_int;

use macro_rules_attribute::apply;
use pleach::config::DbConfig;
use pleach::limits::Limit;

use crate::boundary::{Arguments, Handle, Out, export, variadic_twin};
use crate::code::Code;
use crate::failure::Failure;
use crate::object::database::Database;

const DBCONFIG_LOOKASIDE: c_int = 1001;
const DBCONFIG_ENABLE_FTS3_TOKENIZER: c_int = 1004;
const DBCONFIG_ENABLE_LOAD_EXTENSION: c_int = 1005;

#[apply(export)]
fn sqlite3_limit(db: Handle<Database>, limit: c_int, value: c_int) -> c_int {
    let earlier = db.enter().zip(Limit::try_from(limit).ok()).and_then(|(db, limit)| match value {
        ..0 => db.connection().limit(limit).ok(),
        _ => db.connection().set_limit(limit, value).ok(),
    });
    earlier.unwrap_or(-1)
}

/// `sqlite3_db_config`.
#[apply(variadic_twin)]
fn pleach_db_config(db: Handle<Database>, option: c_int, rest: Arguments) -> Code {
    let db = db.enter()?;
    match DbConfig::try_from(option) {
        _ if option == DBCONFIG_ENABLE_LOAD_EXTENSION => {
            if let wanted @ 0.. = rest.int() {
                db.loads_extensions.set(wanted != 0);
            }
            rest.pointer::<Out<c_int>>().set(db.loads_extensions.get().into());
            Code::OK
        }
        // Programs set it as they start. What it permits is missing, so it stays off.
        _ if option == DBCONFIG_ENABLE_FTS3_TOKENIZER => {
            let _wanted = rest.int();
            rest.pointer::<Out<c_int>>().set(0);
            Code::OK
        }
        Ok(option) => db.configure(|connection| {
            let is_on = match rest.int() {
                ..0 => connection.db_config(option)?,
                wanted => connection.set_db_config(option, wanted != 0)?,
            };
            rest.pointer::<Out<c_int>>().set(is_on.into());
            Ok(())
        }),
        // It only tunes SQLite's allocator.
        Err(_) if option == DBCONFIG_LOOKASIDE => Code::OK,
        Err(_) => {
            db.status.fail(&Failure::unsupported(&format!("option {option} of sqlite3_db_config")))
        }
    }
}
