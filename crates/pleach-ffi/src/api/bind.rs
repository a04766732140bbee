//! The parameters of a statement. Every value is copied when it is bound.

use std::ffi::c_int;

use macro_rules_attribute::apply;
use pleach::ToSql;
use pleach::types::ValueRef;

use crate::boundary::{Bytes, Destructor, Handle, UserData, export};
use crate::code::Code;
use crate::encoding::Encoding;
use crate::object::input::{Input, ZeroBlob, foreign_pointer};
use crate::object::statement::Statement;
use crate::object::value::Value;

#[apply(export)]
fn sqlite3_bind_null(statement: Handle<Statement>, number: c_int) -> Code {
    bind(statement, number, ValueRef::Null)?
}

#[apply(export)]
fn sqlite3_bind_int(statement: Handle<Statement>, number: c_int, value: c_int) -> Code {
    bind(statement, number, value)?
}

#[apply(export)]
fn sqlite3_bind_int64(statement: Handle<Statement>, number: c_int, value: i64) -> Code {
    bind(statement, number, value)?
}

#[apply(export)]
fn sqlite3_bind_double(statement: Handle<Statement>, number: c_int, value: f64) -> Code {
    bind(statement, number, value)?
}

#[apply(export)]
fn sqlite3_bind_text(
    statement: Handle<Statement>,
    number: c_int,
    text: Bytes<'_>,
    length: c_int,
    free: Destructor,
) -> Code {
    bind_bytes(statement, number, Input::text(text, length.into(), Encoding::Utf8), free)?
}

#[apply(export)]
fn sqlite3_bind_text16(
    statement: Handle<Statement>,
    number: c_int,
    text: Bytes<'_>,
    length: c_int,
    free: Destructor,
) -> Code {
    bind_bytes(statement, number, Input::text(text, length.into(), Encoding::UTF16), free)?
}

#[apply(export)]
fn sqlite3_bind_text64(
    statement: Handle<Statement>,
    number: c_int,
    text: Bytes<'_>,
    length: i64,
    free: Destructor,
    encoding: u8,
) -> Code {
    bind_bytes(
        statement,
        number,
        Input::text(text, length, Encoding::numbered(encoding.into())?),
        free,
    )?
}

#[apply(export)]
fn sqlite3_bind_blob(
    statement: Handle<Statement>,
    number: c_int,
    blob: Bytes<'_>,
    length: c_int,
    free: Destructor,
) -> Code {
    bind_bytes(statement, number, Input::blob(blob, length.try_into().ok()?), free)?
}

#[apply(export)]
fn sqlite3_bind_blob64(
    statement: Handle<Statement>,
    number: c_int,
    blob: Bytes<'_>,
    length: u64,
    free: Destructor,
) -> Code {
    bind_bytes(statement, number, Input::blob(blob, length), free)?
}

#[apply(export)]
fn sqlite3_bind_zeroblob(statement: Handle<Statement>, number: c_int, length: c_int) -> Code {
    bind(statement, number, ZeroBlob(length.try_into().unwrap_or(0)))?
}

#[apply(export)]
fn sqlite3_bind_zeroblob64(statement: Handle<Statement>, number: c_int, length: u64) -> Code {
    bind(statement, number, ZeroBlob(length))?
}

#[apply(export)]
fn sqlite3_bind_value(statement: Handle<Statement>, number: c_int, value: Option<&Value>) -> Code {
    value?.read(|value| bind(statement, number, value))?
}

#[apply(export)]
fn sqlite3_bind_pointer(
    statement: Handle<Statement>,
    number: c_int,
    data: UserData,
    kind: Bytes<'_>,
    free: Destructor,
) -> Code {
    bind(statement, number, foreign_pointer(kind, free.own(data)))?
}

#[apply(export)]
fn sqlite3_clear_bindings(statement: Handle<Statement>) -> Code {
    statement.enter(Statement::clear_bindings)??;
    Code::OK
}

#[apply(export)]
fn sqlite3_bind_parameter_count(statement: Handle<Statement>) -> c_int {
    statement.get()?.parameters.len() as c_int
}

#[apply(export)]
fn sqlite3_bind_parameter_name(statement: Handle<Statement>, number: c_int) -> *const u8 {
    statement.get()?.parameters.get((number as usize).checked_sub(1)?)?.as_ref()?.as_ptr()
}

#[apply(export)]
fn sqlite3_bind_parameter_index(statement: Handle<Statement>, name: Bytes<'_>) -> c_int {
    let name = name.text()?;
    let is_named =
        |it: &Option<Vec<u8>>| it.as_ref().and_then(|it| Bytes::of(it).text()) == Some(name);
    statement.get()?.parameters.iter().position(is_named)? as c_int + 1
}

#[inline]
fn bind(statement: Handle<Statement>, number: c_int, value: impl ToSql) -> Option<Code> {
    let statement = statement.get()?;
    Some(statement.database.enter().attempt(|_| statement.bind(number, value, None)))
}

/// The destructor is called even if the call fails.
#[inline]
fn bind_bytes(
    statement: Handle<Statement>,
    number: c_int,
    input: Input<'_>,
    free: Destructor,
) -> Option<Code> {
    let source = free.own_bytes(input.bytes);
    let statement = statement.get()?;
    Some(
        statement
            .database
            .enter()
            .attempt(|_| input.read(|value| statement.bind(number, value, source))),
    )
}
