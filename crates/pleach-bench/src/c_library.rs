//! Either engine through SQLite's C interface, by one table of function pointers.
//!
//! SQLite's are those of the bundled copy. Pleach's come from its shared library, which is loaded
//! privately, so the two sets of symbols never meet. Connections are in the serialized mode.

use std::ffi::{CStr, CString, c_char, c_int};
use std::path::Path;
use std::ptr::{null, null_mut};

use anyhow::{Context, Result, bail, ensure};
use rusqlite::ffi::{self, sqlite3, sqlite3_destructor_type, sqlite3_stmt};

use crate::answer::{Datum, RowDigest};
use crate::engine::Engine;

macro_rules! functions {
    ($($name:ident: fn($($parameter:ty),*) $(-> $result:ty)?;)*) => {
        #[derive(Clone, Copy)]
        pub struct Functions {
            $($name: unsafe extern "C" fn($($parameter),*) $(-> $result)?,)*
        }

        impl Functions {
            pub const SQLITE: Functions = Functions { $($name: ffi::$name,)* };

            /// The library stays loaded.
            pub fn load(path: &Path) -> Result<Functions> {
                // SAFETY: it is Pleach's library, whose functions have SQLite's signatures.
                unsafe {
                    let library = Box::leak(Box::new(libloading::Library::new(path)?));
                    Ok(Functions { $($name: *library.get(stringify!($name).as_bytes())?,)* })
                }
            }
        }
    };
}

type Statement = *mut sqlite3_stmt;

functions! {
    sqlite3_open_v2: fn(*const c_char, *mut *mut sqlite3, c_int, *const c_char) -> c_int;
    sqlite3_close: fn(*mut sqlite3) -> c_int;
    sqlite3_errmsg: fn(*mut sqlite3) -> *const c_char;
    sqlite3_prepare_v3: fn(*mut sqlite3, *const c_char, c_int, u32, *mut Statement, *mut *const c_char) -> c_int;
    sqlite3_finalize: fn(Statement) -> c_int;
    sqlite3_step: fn(Statement) -> c_int;
    sqlite3_reset: fn(Statement) -> c_int;
    sqlite3_bind_int64: fn(Statement, c_int, i64) -> c_int;
    sqlite3_bind_text64: fn(Statement, c_int, *const c_char, u64, sqlite3_destructor_type, u8) -> c_int;
    sqlite3_column_count: fn(Statement) -> c_int;
    sqlite3_column_type: fn(Statement, c_int) -> c_int;
    sqlite3_column_int64: fn(Statement, c_int) -> i64;
    sqlite3_column_text: fn(Statement, c_int) -> *const u8;
    sqlite3_column_bytes: fn(Statement, c_int) -> c_int;
}

/// A connection for workloads of prepared statements whose values are integers and texts.
pub struct CConnection {
    c: Functions,
    db: *mut sqlite3,
}

// SAFETY: a serialized connection may be used on any thread.
unsafe impl Send for CConnection {}

enum Cell<'a> {
    Null,
    Integer(i64),
    Text(&'a [u8]),
    EndOfRow,
}

impl CConnection {
    pub fn open(c: Functions, path: &Path) -> Result<CConnection> {
        let path = CString::new(path.to_str().context("the path is not UTF-8")?)?;
        let flags =
            ffi::SQLITE_OPEN_READWRITE | ffi::SQLITE_OPEN_CREATE | ffi::SQLITE_OPEN_FULLMUTEX;
        let mut connection = CConnection { c, db: null_mut() };
        // SAFETY: the path is terminated, and the handle is closed when the connection is dropped.
        let code = unsafe { (c.sqlite3_open_v2)(path.as_ptr(), &mut connection.db, flags, null()) };
        connection.check(code).map(|()| connection)
    }

    /// Runs each statement of `sql` for each list of parameters, and shows `visit` every value.
    fn run(&self, sql: &str, calls: &[Vec<Datum>], mut visit: impl FnMut(Cell<'_>)) -> Result<()> {
        let (c, sql) = (&self.c, CString::new(sql)?);
        let (mut rest, mut statement) = (sql.as_ptr(), null_mut());
        loop {
            // SAFETY: `rest` lies in the terminated text, and the statement is used until it is finalized.
            unsafe {
                self.check((c.sqlite3_prepare_v3)(
                    self.db,
                    rest,
                    -1,
                    0,
                    &mut statement,
                    &mut rest,
                ))?;
                if statement.is_null() {
                    return Ok(());
                }
                let outcome =
                    calls.iter().try_for_each(|it| self.call_once(statement, it, &mut visit));
                (c.sqlite3_finalize)(statement);
                outcome?;
            }
        }
    }

    /// # Safety
    /// The statement must be this connection's, and be bound anew before it runs again.
    unsafe fn call_once(
        &self,
        statement: Statement,
        parameters: &[Datum],
        visit: &mut impl FnMut(Cell<'_>),
    ) -> Result<()> {
        let c = &self.c;
        // SAFETY: the texts outlive the run, and a column's text is read before the next step.
        unsafe {
            for (parameter, number) in parameters.iter().zip(1..) {
                self.check(match parameter {
                    Datum::Integer(integer) => (c.sqlite3_bind_int64)(statement, number, *integer),
                    Datum::Text(text) => {
                        let (bytes, length) = (text.as_ptr().cast(), text.len() as u64);
                        (c.sqlite3_bind_text64)(
                            statement,
                            number,
                            bytes,
                            length,
                            ffi::SQLITE_STATIC(),
                            ffi::SQLITE_UTF8 as u8,
                        )
                    }
                    other => bail!("{other:?} is neither an integer nor a text"),
                })?;
            }
            while (c.sqlite3_step)(statement) == ffi::SQLITE_ROW {
                for column in 0..(c.sqlite3_column_count)(statement) {
                    visit(match (c.sqlite3_column_type)(statement, column) {
                        ffi::SQLITE_NULL => Cell::Null,
                        ffi::SQLITE_INTEGER => {
                            Cell::Integer((c.sqlite3_column_int64)(statement, column))
                        }
                        _ => {
                            let text = (c.sqlite3_column_text)(statement, column);
                            Cell::Text(std::slice::from_raw_parts(
                                text,
                                (c.sqlite3_column_bytes)(statement, column) as usize,
                            ))
                        }
                    });
                }
                visit(Cell::EndOfRow);
            }
            self.check((c.sqlite3_reset)(statement))
        }
    }

    fn check(&self, code: c_int) -> Result<()> {
        // SAFETY: the message is terminated, and is copied before the next call.
        let message =
            || unsafe { CStr::from_ptr((self.c.sqlite3_errmsg)(self.db)) }.to_string_lossy();
        ensure!(code == ffi::SQLITE_OK, "{}", message());
        Ok(())
    }
}

impl Engine for CConnection {
    fn batch(&self, sql: &str) -> Result<()> {
        self.run(sql, &[Vec::new()], |_| {})
    }

    fn repeat(&self, sql: &str, calls: &[Vec<Datum>], digest: &mut RowDigest) -> Result<()> {
        self.run(sql, calls, |cell| match cell {
            Cell::Null => digest.add_value(()),
            Cell::Integer(integer) => digest.add_value(integer),
            Cell::Text(text) => digest.add_value(text),
            Cell::EndOfRow => digest.end_row(),
        })
    }

    fn call(&self, _: &str, _: &[Datum]) -> Result<RowDigest> {
        bail!("the C interface has no cache of statements")
    }

    fn rows(&self, sql: &str) -> Result<Vec<Vec<Datum>>> {
        let (mut rows, mut row) = (Vec::new(), Vec::new());
        self.run(sql, &[Vec::new()], |cell| match cell {
            Cell::Null => row.push(Datum::Null),
            Cell::Integer(integer) => row.push(Datum::Integer(integer)),
            Cell::Text(text) => row.push(Datum::Text(String::from_utf8_lossy(text).into())),
            Cell::EndOfRow => rows.push(std::mem::take(&mut row)),
        })?;
        Ok(rows)
    }

    fn cache_statements(&self, _: usize) {}

    /// Its workloads have no time limit.
    fn interrupter(&self) -> Box<dyn Fn() + Send> {
        Box::new(|| {})
    }

    fn disconnect(self: Box<Self>) -> Result<()> {
        Ok(())
    }
}

impl Drop for CConnection {
    fn drop(&mut self) {
        // SAFETY: every statement has been finalized, and the handle is not used again.
        unsafe { (self.c.sqlite3_close)(self.db) };
    }
}
