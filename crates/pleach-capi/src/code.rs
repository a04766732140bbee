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
    pub const READONLY_DIRECTORY: Code = Code(8 | 6 << 8);
    pub const NOMEM: Code = Code(7);
    pub const IOERR: Code = Code(10);
    pub const CORRUPT: Code = Code(11);
    pub const NOTFOUND: Code = Code(12);
    pub const FULL: Code = Code(13);
    pub const CANTOPEN: Code = Code(14);
    pub const TOOBIG: Code = Code(18);
    pub const MISUSE: Code = Code(21);
    pub const RANGE: Code = Code(25);
    pub const NOTADB: Code = Code(26);
    pub const ROW: Code = Code(100);
    pub const DONE: Code = Code(101);
    const ABORT_ROLLBACK: Code = Code(516);

    pub fn primary(self) -> Code {
        Code(self.0 & 0xff)
    }

    /// The wording is SQLite's, since programs match on it.
    pub fn text(self) -> &'static CStr {
        match self.primary().0 {
            _ if self == Code::ABORT_ROLLBACK => c"abort due to ROLLBACK",
            0 => c"not an error",
            1 => c"SQL logic error",
            3 => c"access permission denied",
            4 => c"query aborted",
            5 => c"database is locked",
            6 => c"database table is locked",
            7 => c"out of memory",
            8 => c"attempt to write a readonly database",
            9 => c"interrupted",
            10 => c"disk I/O error",
            11 => c"database disk image is malformed",
            12 => c"unknown operation",
            13 => c"database or disk is full",
            14 => c"unable to open database file",
            15 => c"locking protocol",
            17 => c"database schema has changed",
            18 => c"string or blob too big",
            19 => c"constraint failed",
            20 => c"datatype mismatch",
            21 => c"bad parameter or other API misuse",
            23 => c"authorization denied",
            25 => c"column index out of range",
            26 => c"file is not a database",
            27 => c"notification message",
            28 => c"warning message",
            100 => c"another row available",
            101 => c"no more rows available",
            _ => c"unknown error",
        }
    }
}
