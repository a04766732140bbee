//! Virtual tables, which Pleach does not have yet. No module can be registered, so the functions
//! that only a module's methods may call are always misused.

use std::ffi::c_int;

use macro_rules_attribute::apply;

use super::missing::{absent, refused};
use crate::boundary::{Bytes, Destructor, Handle, UserData, export};
use crate::code::Code;
use crate::failure::Failure;
use crate::object::database::Database;

const FEATURE: &str = "virtual tables";

#[apply(export)]
fn sqlite3_create_module_v2(
    db: Handle<Database>,
    _: Bytes<'_>,
    _: UserData,
    data: UserData,
    free: Destructor,
) -> Code {
    let _data = free.own(data);
    db.enter()?.attempt(|_| Err(Failure::unsupported(FEATURE)))
}

#[apply(export)]
fn sqlite3_drop_modules(db: Handle<Database>, _: UserData) -> Code {
    db.get().map(|_| Code::OK)?
}

refused!(FEATURE: sqlite3_create_module, sqlite3_overload_function);
refused!("the R*-tree module": sqlite3_rtree_geometry_callback, sqlite3_rtree_query_callback);

absent!(Code:
    sqlite3_declare_vtab, sqlite3_vtab_config, sqlite3_vtab_in_first, sqlite3_vtab_in_next,
    sqlite3_vtab_on_conflict, sqlite3_vtab_rhs_value
);
absent!(c_int: sqlite3_value_nochange, sqlite3_vtab_distinct, sqlite3_vtab_in, sqlite3_vtab_nochange);
absent!(UserData: sqlite3_vtab_collation);
