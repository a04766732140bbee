//! A connection's limits, options, authorizer and column metadata, which the engine lacks so far.

use std::ffi::c_int;

use macro_rules_attribute::apply;

use super::missing::refused;
use crate::boundary::{Handle, export};
use crate::code::Code;
use crate::failure::Failure;
use crate::object::database::Database;

#[apply(export)]
fn sqlite3_limit(_: Handle<Database>, limit: c_int) -> c_int {
    if matches!(limit, 0 | 1) { pleach_value::MAX_LENGTH as c_int } else { -1 }
}

refused!("this function": pleach_db_config, sqlite3_set_authorizer, sqlite3_table_column_metadata);
