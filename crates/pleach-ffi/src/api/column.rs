//! The columns of a statement's result, and their values in the current row.

use std::ffi::c_int;
use std::ptr;

use macro_rules_attribute::apply;
use pleach::types::ValueRef;

use crate::boundary::{Handle, export};
use crate::encoding::Encoding;
use crate::object::statement::{Label, Statement};
use crate::object::value::{Value, byte_length, type_number};

thread_local! {
    /// The value of a column that is not there.
    static ABSENT: Value = Value::default();
}

#[apply(export)]
fn sqlite3_column_count(statement: Handle<Statement>) -> c_int {
    statement.enter(Statement::column_count)? as c_int
}

#[apply(export)]
fn sqlite3_data_count(statement: Handle<Statement>) -> c_int {
    statement.enter(|it| it.phase.get().has_row().then(|| it.column_count()))?? as c_int
}

#[apply(export)]
fn sqlite3_column_type(statement: Handle<Statement>, column: c_int) -> c_int {
    statement.enter(|it| it.read(column, type_number)).unwrap_or(type_number(ValueRef::Null))
}

#[apply(export)]
fn sqlite3_column_int(statement: Handle<Statement>, column: c_int) -> c_int {
    statement.enter(|it| it.read(column, |value| value.to_integer()))? as c_int
}

#[apply(export)]
fn sqlite3_column_int64(statement: Handle<Statement>, column: c_int) -> i64 {
    statement.enter(|it| it.read(column, |value| value.to_integer()))?
}

#[apply(export)]
fn sqlite3_column_double(statement: Handle<Statement>, column: c_int) -> f64 {
    statement.enter(|it| it.read(column, |value| value.to_real()))?
}

#[apply(export)]
fn sqlite3_column_text(statement: Handle<Statement>, column: c_int) -> *const u8 {
    statement.enter(|it| it.read_copy(column, |value| value.text(Encoding::Utf8)))??
}

#[apply(export)]
fn sqlite3_column_text16(statement: Handle<Statement>, column: c_int) -> *const u8 {
    statement.enter(|it| it.read_copy(column, |value| value.text(Encoding::UTF16)))??
}

/// A blob needs no terminator, and so no copy: it stays in the engine's batch until the next step.
#[apply(export)]
fn sqlite3_column_blob(statement: Handle<Statement>, column: c_int) -> *const u8 {
    let in_place =
        |value: ValueRef<'_>| value.as_blob().ok().filter(|it| !it.is_empty()).map(<[u8]>::as_ptr);
    statement
        .enter(|it| it.read(column, in_place).or_else(|| it.read_copy(column, Value::blob)))??
}

#[apply(export)]
fn sqlite3_column_bytes(statement: Handle<Statement>, column: c_int) -> c_int {
    statement.enter(|it| it.read(column, byte_length))?
}

#[apply(export)]
fn sqlite3_column_bytes16(statement: Handle<Statement>, column: c_int) -> c_int {
    statement.enter(|it| it.read_copy(column, Value::wide_length))??
}

#[apply(export)]
fn sqlite3_column_value(statement: Handle<Statement>, column: c_int) -> *const Value {
    let value = statement.enter(|it| it.read_copy(column, ptr::from_ref));
    value.flatten().unwrap_or_else(|| ABSENT.with(ptr::from_ref))
}

/// Exports the functions that give a label in UTF-8 and in UTF-16.
macro_rules! labels {
    ($($label:ident: $narrow:ident, $wide:ident;)*) => {$(
        #[apply(export)]
        fn $narrow(statement: Handle<Statement>, column: c_int) -> *const u8 {
            statement.enter(|it| it.label(column, Label::$label, |it| it.text(Encoding::Utf8)))??
        }

        #[apply(export)]
        fn $wide(statement: Handle<Statement>, column: c_int) -> *const u8 {
            statement.enter(|it| it.label(column, Label::$label, |it| it.text(Encoding::UTF16)))??
        }
    )*};
}

labels! {
    Name: sqlite3_column_name, sqlite3_column_name16;
    DeclaredType: sqlite3_column_decltype, sqlite3_column_decltype16;
    Database: sqlite3_column_database_name, sqlite3_column_database_name16;
    Table: sqlite3_column_table_name, sqlite3_column_table_name16;
    Origin: sqlite3_column_origin_name, sqlite3_column_origin_name16;
}
