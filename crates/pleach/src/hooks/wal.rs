//! The hook that hears of each commit to a database's log.

use std::ffi::{CStr, CString};

use pleach_function::FunctionError;

use crate::reentry::{contained, with_current};
use crate::{Connection, Error, Result, ffi};

/// The log that a commit has gone to.
#[derive(Debug)]
pub struct Wal<'a> {
    connection: Option<&'a Connection>,
    name: CString,
}

impl Wal<'_> {
    /// The name of its database.
    pub fn name(&self) -> &CStr {
        &self.name
    }

    /// Writes the log to the database's file, as `PRAGMA wal_checkpoint` does.
    pub fn checkpoint(&self) -> Result<()> {
        let unknown = || Error::failure(ffi::SQLITE_MISUSE, "no statement has made this commit");
        let database = pleach_sql::quote_name(self.name.to_str()?);
        self.connection
            .ok_or_else(unknown)?
            .execute_batch(&format!("PRAGMA {database}.wal_checkpoint"))
    }
}

impl Connection {
    /// Has `hook` called after each commit to a file, with the length of its log in pages. An error
    /// of the hook's becomes the statement's, though the commit stands. Checkpoints go on as before.
    pub fn wal_hook<F>(&self, hook: Option<F>) -> Result<()>
    where
        F: FnMut(&mut Wal<'_>, i32) -> Result<()> + Send + 'static,
    {
        let hook = hook.map(|mut hook| {
            move |name: &str, pages: u64| {
                let called = with_current(|connection| {
                    let mut wal = Wal { connection, name: CString::new(name)? };
                    let pages = pages.try_into().unwrap_or(i32::MAX);
                    contained(Err(Error::UnwindingPanic), || hook(&mut wal, pages))
                });
                called.map_err(|error| FunctionError::User(Box::new(error)).into())
            }
        });
        self.callbacks().log.set(hook.map(|it| Box::new(it) as _));
        Ok(())
    }
}
