//! The outcome of a connection's latest call, for `sqlite3_errmsg` and its kin.

use std::cell::Cell;
use std::ffi::c_int;

use pleach::types::ValueRef;

use super::value::Value;
use crate::code::Code;
use crate::encoding::Encoding;
use crate::failure::Failure;

#[derive(Default)]
pub struct Status {
    code: Cell<c_int>,
    /// Whether `message` and `offset` belong to `code`. A success leaves them behind.
    is_described: Cell<bool>,
    message: Value,
    offset: Cell<Option<c_int>>,
    errno: Cell<c_int>,
    /// Whether functions return extended codes.
    pub is_extended: Cell<bool>,
}

impl Status {
    #[inline]
    pub fn succeed(&self, code: Code) -> Code {
        self.code.set(code.0);
        self.is_described.set(false);
        code
    }

    /// Returns the code for the caller.
    #[cold]
    pub fn fail(&self, failure: &Failure) -> Code {
        self.code.set(failure.code.0);
        self.describe(failure.text().as_bytes(), failure.offset);
        if failure.errno != 0 {
            self.errno.set(failure.errno);
        }
        self.code()
    }

    pub fn code(&self) -> Code {
        if self.is_extended.get() { self.extended_code() } else { self.extended_code().primary() }
    }

    pub fn extended_code(&self) -> Code {
        Code(self.code.get())
    }

    pub fn message(&self, encoding: Encoding) -> *const u8 {
        let text = self.extended_code().text();
        if !self.is_described.get() {
            if encoding == Encoding::Utf8 {
                return text.as_ptr().cast();
            }
            self.describe(text.to_bytes(), None);
        }
        self.message.text(encoding)
    }

    pub fn offset(&self) -> Option<c_int> {
        self.offset.get().filter(|_| self.is_described.get())
    }

    pub fn errno(&self) -> c_int {
        self.errno.get()
    }

    fn describe(&self, message: &[u8], offset: Option<c_int>) {
        self.is_described.set(self.message.set(ValueRef::Text(message)).is_ok());
        self.offset.set(offset);
    }
}
