//! Virtual tables as SQLite's C interface has them: a row at a time, and with no borrowing.
//!
//! The C library implements these traits, and so does `typed` for rusqlite's. `adapter` hands them to the engine.

use std::ffi::c_int;
use std::sync::Arc;

pub use pleach_access::virtual_table::TransactionStep;

pub use super::index_info::IndexPlan;
use super::{Context, Filters, IndexInfo, Updates, Values};
use crate::{Connection, Error, Result, ffi};

/// How the tables of a module come to be.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum VTabKind {
    /// By `CREATE VIRTUAL TABLE`.
    Default,
    /// That way too, and there is always one with the module's own name.
    Eponymous,
    /// There is only that one.
    EponymousOnly,
}

/// What a table can say of itself while it is connected.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum VTabConfig {
    /// A change that fails with `SQLITE_CONSTRAINT` has changed nothing, so `OR IGNORE` and its like can be honoured.
    ConstraintSupport = 1,
    /// Views and triggers may use it even under `PRAGMA trusted_schema = OFF`.
    Innocuous,
    /// Only statements and temporary objects may use it.
    DirectOnly,
    /// Has no effect.
    UsesAllSchemas,
}

/// The connection, as a table sees it while it is connected.
#[derive(Debug, Default)]
pub struct VTabConnection {
    pub(super) options: Vec<VTabConfig>,
}

/// The table that a module is to connect to.
#[derive(Debug)]
pub struct TableNames<'a> {
    pub module: &'a str,
    pub database: &'a str,
    pub table: &'a str,
    pub arguments: &'a [&'a str],
    /// Whether it is being created.
    pub is_new: bool,
}

pub trait RawModule: Send + Sync {
    fn kind(&self) -> VTabKind;

    /// Gives the `CREATE TABLE` that declares the columns, and the table. Dropping that disconnects it.
    fn connect(
        &self,
        connection: &mut VTabConnection,
        names: &TableNames<'_>,
    ) -> Result<(String, Arc<dyn RawTable>)>;

    fn is_shadow(&self, _suffix: &str) -> bool {
        false
    }
}

pub trait RawTable: Send + Sync {
    fn is_writable(&self) -> bool;

    /// Says whether it can serve the request at all.
    fn best_index(&self, info: &mut IndexInfo<'_>) -> Result<bool>;

    /// Dropping the cursor closes it.
    fn open(self: Arc<Self>) -> Result<Box<dyn RawCursor>>;

    /// `arguments` are those of `xUpdate`. Gives the rowid of an inserted row.
    fn update(&self, arguments: &Updates<'_>) -> Result<i64>;

    fn transaction(&self, step: TransactionStep) -> Result<()>;

    fn destroy(&self) -> Result<()>;

    fn rename(&self, _to: &str) -> Result<()> {
        Ok(())
    }

    /// What is wrong with what it stores, if anything.
    fn check(&self, _is_quick: bool) -> Result<Option<String>> {
        Ok(None)
    }

    /// What `xFindFunction` returns, with the function.
    fn function(&self, _name: &str, _arguments: usize) -> Option<(c_int, RawFunction)> {
        None
    }
}

pub type RawFunction = Box<dyn FnMut(&Values<'_>, &mut Context) -> Result<()> + Send>;

pub trait RawCursor: Send {
    fn filter(&mut self, plan: &IndexPlan, arguments: &Filters<'_>) -> Result<()>;
    fn next(&mut self) -> Result<()>;
    fn eof(&self) -> bool;
    fn column(&self, result: &mut Context, column: c_int) -> Result<()>;
    fn rowid(&self) -> Result<i64>;
}

impl VTabConnection {
    /// Sets an option of the table.
    pub fn config(&mut self, config: VTabConfig) -> Result<()> {
        self.options.push(config);
        Ok(())
    }
}

/// Gives `work` the connection that is calling a method of a virtual table on this thread. Its
/// statements become part of the one that is running.
pub fn with_connection<T>(work: impl FnOnce(&Connection) -> Result<T>) -> Result<T> {
    let unknown = || Error::failure(ffi::SQLITE_MISUSE, "no statement has made this call");
    crate::reentry::with_current(|connection| work(connection.ok_or_else(unknown)?))
}
