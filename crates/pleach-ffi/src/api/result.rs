//! Giving the result of a function. Every value is copied.

use std::ffi::{c_int, c_uint};

use macro_rules_attribute::apply;
use pleach::types::ValueRef;

use crate::boundary::{Bytes, Destructor, UserData, export};
use crate::code::Code;
use crate::encoding::Encoding;
use crate::failure::Failure;
use crate::object::context::Context;
use crate::object::input::{Input, foreign_pointer};
use crate::object::value::Value;

#[apply(export)]
fn sqlite3_result_null(context: Option<&Context<'_>>) {
    context?.give(|result| result.set(ValueRef::Null));
}

#[apply(export)]
fn sqlite3_result_int(context: Option<&Context<'_>>, value: c_int) {
    context?.give(|result| result.set(ValueRef::Integer(value.into())));
}

#[apply(export)]
fn sqlite3_result_int64(context: Option<&Context<'_>>, value: i64) {
    context?.give(|result| result.set(ValueRef::Integer(value)));
}

#[apply(export)]
fn sqlite3_result_double(context: Option<&Context<'_>>, value: f64) {
    context?.give(|result| result.set(ValueRef::Real(value)));
}

macro_rules! texts {
    ($($name:ident: $encoding:ident),*) => {$(
        #[apply(export)]
        fn $name(context: Option<&Context<'_>>, text: Bytes<'_>, length: c_int, free: Destructor) {
            give_bytes(context?, Input::text(text, length.into(), Encoding::$encoding), free);
        }
    )*};
}

texts!(
    sqlite3_result_text: Utf8,
    sqlite3_result_text16: UTF16,
    sqlite3_result_text16le: Utf16Le,
    sqlite3_result_text16be: Utf16Be
);

#[apply(export)]
fn sqlite3_result_text64(
    context: Option<&Context<'_>>,
    text: Bytes<'_>,
    length: u64,
    free: Destructor,
    encoding: u8,
) {
    let encoding = Encoding::numbered(encoding.into()).unwrap_or(Encoding::Utf8);
    give_bytes(context?, Input::text(text, length.try_into().unwrap_or(i64::MAX), encoding), free);
}

#[apply(export)]
fn sqlite3_result_blob(
    context: Option<&Context<'_>>,
    blob: Bytes<'_>,
    length: c_int,
    free: Destructor,
) {
    give_bytes(context?, Input::blob(blob, length as u64), free);
}

#[apply(export)]
fn sqlite3_result_blob64(
    context: Option<&Context<'_>>,
    blob: Bytes<'_>,
    length: u64,
    free: Destructor,
) {
    give_bytes(context?, Input::blob(blob, length), free);
}

#[apply(export)]
fn sqlite3_result_zeroblob(context: Option<&Context<'_>>, length: c_int) {
    context?.give(|result| result.set_zeros(length.try_into().unwrap_or(0)));
}

#[apply(export)]
fn sqlite3_result_zeroblob64(context: Option<&Context<'_>>, length: u64) -> Code {
    context?.give(|result| result.set_zeros(length))
}

#[apply(export)]
fn sqlite3_result_value(context: Option<&Context<'_>>, value: Option<&Value>) {
    let value = value?;
    context?.give(|result| {
        value.read(|value| result.set(value))?;
        result.subtype.set(value.subtype.get());
        result.pointer.replace(value.pointer.borrow().clone());
        Ok(())
    });
}

#[apply(export)]
fn sqlite3_result_pointer(
    context: Option<&Context<'_>>,
    data: UserData,
    kind: Bytes<'_>,
    free: Destructor,
) {
    let pointer = foreign_pointer(kind, free.own(data));
    context?.give(|result| {
        result.set(ValueRef::Null).map(|()| drop(result.pointer.replace(Some(pointer))))
    });
}

#[apply(export)]
fn sqlite3_result_subtype(context: Option<&Context<'_>>, subtype: c_uint) {
    context?.give(|result| {
        result.subtype.set(subtype as u8);
        Ok(())
    });
}

#[apply(export)]
fn sqlite3_result_error(context: Option<&Context<'_>>, message: Bytes<'_>, length: c_int) {
    give_error(context?, message, length, Encoding::Utf8);
}

#[apply(export)]
fn sqlite3_result_error16(context: Option<&Context<'_>>, message: Bytes<'_>, length: c_int) {
    give_error(context?, message, length, Encoding::UTF16);
}

/// A message that has been given stays.
#[apply(export)]
fn sqlite3_result_error_code(context: Option<&Context<'_>>, code: Code) {
    let message = context?.failure.take().and_then(|failure| failure.message);
    if code != Code::OK {
        context?.give(|_| Err(Failure { message, ..code.into() }));
    }
}

#[apply(export)]
fn sqlite3_result_error_nomem(context: Option<&Context<'_>>) {
    context?.give(|_| Err(Code::NOMEM.into()));
}

#[apply(export)]
fn sqlite3_result_error_toobig(context: Option<&Context<'_>>) {
    context?.give(|_| Err(Code::TOOBIG.into()));
}

fn give_bytes(context: &Context<'_>, input: Input<'_>, free: Destructor) {
    context.give(|result| input.read(|value| result.set(value)));
    context.source.replace(free.own_bytes(input.bytes));
}

fn give_error(context: &Context<'_>, message: Bytes<'_>, length: c_int, encoding: Encoding) {
    let message = message.decode(length.try_into().ok(), encoding);
    let message = message.map(|text| String::from_utf8_lossy(&text).into());
    context.give(|_| Err(Failure { message, ..Code::ERROR.into() }));
}
