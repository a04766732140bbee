//! `sqlite3_str`: a text that is built in pieces.

use std::cell::{Cell, RefCell};
use std::ffi::c_int;

use macro_rules_attribute::apply;
use pleach::types::ValueRef;
use pleach_value::SizeError;

use super::printf::append_formatted;
use crate::boundary::{Allocation, Arguments, Bytes, Handle, Shared, export, variadic_twin};
use crate::code::Code;
use crate::failure::Result;
use crate::object::context::Context;
use crate::object::database::Database;
use crate::object::value::checked_length;

/// What `sqlite3_result_str` does with the builder: `SQLITE_XFER` and `SQLITE_FINISH`.
const RESET: c_int = 1;
const FREE: c_int = 2;

pub struct Builder {
    text: RefCell<Vec<u8>>,
    /// The first failure, after which the text stays empty.
    code: Cell<Code>,
}

impl Builder {
    fn change(&self, change: impl FnOnce(&mut Vec<u8>) -> Result) {
        if self.code.get() == Code::OK {
            let mut text = self.text.take();
            match change(&mut text).and_then(|()| checked_length(text.len() as u64)) {
                Ok(_) => *self.text.borrow_mut() = text,
                Err(failure) => self.code.set(failure.code),
            }
        }
    }

    fn append(&self, bytes: impl ExactSizeIterator<Item = u8>) {
        self.change(|text| {
            checked_length(text.len() as u64 + bytes.len() as u64)?;
            text.try_reserve(bytes.len()).map_err(|_| SizeError::OutOfMemory)?;
            text.extend(bytes);
            Ok(())
        });
    }
}

#[apply(export)]
fn sqlite3_str_new(_: Handle<Database>) -> Handle<Builder> {
    Shared::new(|_| Builder { text: RefCell::default(), code: Cell::new(Code::OK) }).give()
}

#[apply(export)]
fn sqlite3_str_finish(builder: Handle<Builder>) -> Allocation {
    Allocation::of_text(&Some(builder.take()?.text.take()).filter(|text| !text.is_empty())?)
}

#[apply(export)]
fn sqlite3_str_free(builder: Handle<Builder>) {
    builder.take()?;
}

/// `sqlite3_str_appendf` and `sqlite3_str_vappendf`.
#[apply(variadic_twin)]
fn pleach_str_appendf(builder: Handle<Builder>, template: Bytes<'_>, rest: Arguments) {
    let template = template.text()?;
    builder.get()?.change(|text| append_formatted(template, &rest, text));
}

#[apply(export)]
fn sqlite3_str_append(builder: Handle<Builder>, bytes: Bytes<'_>, length: c_int) {
    builder.get()?.append(bytes.take(length.try_into().ok()?)?.iter().copied());
}

#[apply(export)]
fn sqlite3_str_appendall(builder: Handle<Builder>, text: Bytes<'_>) {
    builder.get()?.append(text.text()?.iter().copied());
}

#[apply(export)]
fn sqlite3_str_appendchar(builder: Handle<Builder>, count: c_int, byte: std::ffi::c_char) {
    builder.get()?.append(std::iter::repeat_n(byte.to_ne_bytes()[0], count.try_into().ok()?));
}

#[apply(export)]
fn sqlite3_str_reset(builder: Handle<Builder>) {
    builder.get()?.text.take();
}

#[apply(export)]
fn sqlite3_str_truncate(builder: Handle<Builder>, length: c_int) {
    builder.get()?.text.borrow_mut().truncate(length.try_into().ok()?);
}

#[apply(export)]
fn sqlite3_str_errcode(builder: Handle<Builder>) -> Code {
    builder.get().map_or(Code::NOMEM, |builder| builder.code.get())
}

#[apply(export)]
fn sqlite3_str_length(builder: Handle<Builder>) -> c_int {
    builder.get()?.text.borrow().len() as c_int
}

#[apply(export)]
fn sqlite3_str_value(builder: Handle<Builder>) -> *const u8 {
    let mut text = Some(builder.get()?.text.borrow_mut()).filter(|text| !text.is_empty())?;
    // The terminator stays in the buffer, just past the text.
    text.push(0);
    text.pop();
    text.as_mut_ptr()
}

#[apply(export)]
fn sqlite3_result_str(context: Option<&Context<'_>>, builder: Handle<Builder>, disposal: c_int) {
    let Builder { text, code } = builder.get()?;
    context?.give(|result| match code.get() {
        Code::OK => result.set(ValueRef::Text(&text.borrow())),
        code => Err(code.into()),
    });
    match disposal {
        RESET => drop(text.take()),
        FREE => drop(builder.take()),
        _ => {}
    }
}
