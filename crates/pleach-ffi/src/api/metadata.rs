//! What the schema says of a column.

use std::ffi::{CString, c_int};

use macro_rules_attribute::apply;

use crate::boundary::{Bytes, Handle, Out, export};
use crate::code::Code;
use crate::failure::Failure;
use crate::object::database::Database;

#[apply(export)]
fn sqlite3_table_column_metadata(
    db: Handle<Database>,
    schema: Bytes<'_>,
    table: Bytes<'_>,
    column: Bytes<'_>,
    declared_type: Out<*const u8>,
    collation: Out<*const u8>,
    is_not_null: Out<c_int>,
    is_key: Out<c_int>,
    is_autoincrement: Out<c_int>,
) -> Code {
    let (db, schema, table, column) = (db.enter()?, schema.name(), table.name()?, column.name());
    let mut found = Default::default();
    let code = db.attempt(|db| {
        let (connection, schema) = (db.storage()?, schema.as_deref());
        match column {
            Some(column) => found = connection.column_metadata(schema, &*table, &*column)?,
            None if connection.table_exists(schema, &*table)? => {}
            None => {
                return Err(Failure::new(Code::ERROR, format!("no such table column: {table}.")));
            }
        }
        Ok(())
    });
    let kept =
        |text: Option<CString>| text.map_or(std::ptr::null(), |text| db.keep(text.as_bytes()));
    declared_type.set(kept(found.0));
    collation.set(kept(found.1));
    is_not_null.set(found.2.into());
    is_key.set(found.3.into());
    is_autoincrement.set(found.4.into());
    code
}
