//! Reading a `sqlite3_value`.

use std::ffi::{c_int, c_uint};

use macro_rules_attribute::apply;
use pleach::types::ValueRef;

use crate::boundary::{Bytes, UserData, export};
use crate::encoding::Encoding;
use crate::object::input::foreign_data;
use crate::object::value::{Value, byte_length, type_number};

const SQLITE_UTF8: c_int = 1;

#[apply(export)]
fn sqlite3_value_type(value: Option<&Value>) -> c_int {
    value.map_or(type_number(ValueRef::Null), |value| value.read(type_number))
}

#[apply(export)]
fn sqlite3_value_numeric_type(value: Option<&Value>) -> c_int {
    value?.make_numeric();
    value?.read(type_number)
}

#[apply(export)]
fn sqlite3_value_int(value: Option<&Value>) -> c_int {
    value?.read(|value| value.to_integer()) as c_int
}

#[apply(export)]
fn sqlite3_value_int64(value: Option<&Value>) -> i64 {
    value?.read(|value| value.to_integer())
}

#[apply(export)]
fn sqlite3_value_double(value: Option<&Value>) -> f64 {
    value?.read(|value| value.to_real())
}

#[apply(export)]
fn sqlite3_value_text(value: Option<&Value>) -> *const u8 {
    value?.text(Encoding::Utf8)
}

#[apply(export)]
fn sqlite3_value_text16(value: Option<&Value>) -> *const u8 {
    value?.text(Encoding::UTF16)
}

#[apply(export)]
fn sqlite3_value_text16le(value: Option<&Value>) -> *const u8 {
    value?.text(Encoding::Utf16Le)
}

#[apply(export)]
fn sqlite3_value_text16be(value: Option<&Value>) -> *const u8 {
    value?.text(Encoding::Utf16Be)
}

#[apply(export)]
fn sqlite3_value_blob(value: Option<&Value>) -> *const u8 {
    value?.blob()
}

#[apply(export)]
fn sqlite3_value_bytes(value: Option<&Value>) -> c_int {
    value?.read(byte_length)
}

#[apply(export)]
fn sqlite3_value_bytes16(value: Option<&Value>) -> c_int {
    value?.wide_length()
}

#[apply(export)]
fn sqlite3_value_subtype(value: Option<&Value>) -> c_uint {
    value?.subtype.get().into()
}

#[apply(export)]
fn sqlite3_value_pointer(value: Option<&Value>, kind: Bytes<'_>) -> UserData {
    foreign_data(value?.pointer.borrow().as_ref()?, kind.text()?)?
}

#[apply(export)]
fn sqlite3_value_encoding(_: Option<&Value>) -> c_int {
    SQLITE_UTF8
}

/// The engine does not record where an argument came from. No is the answer that grants nothing.
#[apply(export)]
fn sqlite3_value_frombind(_: Option<&Value>) -> c_int {
    0
}

#[apply(export)]
fn sqlite3_value_dup(value: Option<&Value>) -> *const Value {
    let copy = value?.read(Value::of).ok()?;
    copy.subtype.set(value?.subtype.get());
    Box::into_raw(Box::new(copy))
}

#[apply(export)]
fn sqlite3_value_free(value: Option<Box<Value>>) {
    drop(value);
}
