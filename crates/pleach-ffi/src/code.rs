//! SQLite's result codes, and their texts.

use std::ffi::{CStr, c_int};

/// A primary or extended result code.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(transparent)]
pub struct Code(pub c_int);

impl Code {
    pub const OK: Code = Code(0);
    pub const ERROR: Code = Code(1);
    pub const INTERNAL: Code = Code(2);
    pub const PERM: Code = Code(3);
    pub const ABORT: Code = Code(4);
    pub const BUSY: Code = Code(5);
    pub const LOCKED: Code = Code(6);
    pub const NOMEM: Code = Code(7);
    pub const IOERR: Code = Code(10);
    pub const CORRUPT: Code = Code(11);
    pub const NOTFOUND: Code = Code(12);
    pub const CANTOPEN: Code = Code(14);
    pub const TOOBIG: Code = Code(18);
    pub const CONSTRAINT: Code = Code(19);
    pub const MISUSE: Code = Code(21);
    pub const RANGE: Code = Code(25);
    pub const NOTADB: Code = Code(26);
    pub const ROW: Code = Code(100);
    pub const DONE: Code = Code(101);

    pub fn primary(self) -> Code {
        Code(self.0 & 0xff)
    }

    pub fn text(self) -> &'static CStr {
        pleach::wording::text_of(self.0)
    }
}
