//! Virtual tables: tables whose rows come from the application's code. The shapes are rusqlite's.
//!
//! A type that implements [`VTab`] and a [`VTabCursor`] for it make a [`Module`], which
//! [`Connection::create_module`] gives a name. [`array`] is a short example.
//!
//! The traits are `unsafe` only so that code for rusqlite compiles unchanged. They ask nothing of the
//! layout of a type. A table and its cursors move with their connection from thread to thread, so a
//! cursor must hold nothing that is tied to one thread.

mod adapter;
mod arguments;
#[allow(unsafe_code, reason = "it implements the unsafe traits")]
pub mod array;
mod index_info;
#[doc(hidden)] // For our own C library: not part of the promised API.
pub mod raw;
#[allow(
    unsafe_code,
    reason = "rusqlite's traits are unsafe, and their cursors borrow their tables"
)]
mod typed;
mod values;

use std::sync::Arc;

pub use arguments::{dequote, escape_double_quote, parameter, parse_boolean};
pub use index_info::{
    DistinctMode, IndexConstraint, IndexConstraintOp, IndexConstraintUsage, IndexFlags, IndexInfo,
    OrderBy,
};
pub use raw::{VTabConfig, VTabConnection, VTabKind, with_connection};
pub use typed::{CreateVTab, Module, TransactionVTab, UpdateVTab, VTab, VTabCursor};
pub use values::{ConflictMode, Context, Filters, InValues, Inserts, RawValue, Updates, Values};

pub use crate::ffi::{sqlite3_vtab, sqlite3_vtab_cursor};
use crate::{Connection, Error, Name, Result};

/// `generate_series` is built in.
pub mod series {
    /// Does nothing.
    pub fn load_module(_: &crate::Connection) -> crate::Result<()> {
        Ok(())
    }
}

impl Connection {
    /// Defines a module for this connection, in place of any of that name. Each table of it gets `aux`.
    pub fn create_module<T: VTab + 'static, M: Name>(
        &self,
        module_name: M,
        module: &'static Module<T>,
        aux: Option<T::Aux>,
    ) -> Result<()> {
        self.create_raw_module(module_name.text()?, Some(module.with(aux)))
    }

    /// Removes a module, even a built-in one. Its tables that are in use go on working.
    pub fn remove_module<M: Name>(&self, module_name: M) -> Result<()> {
        self.create_raw_module(module_name.text()?, None)
    }

    #[doc(hidden)] // For our own C library: not part of the promised API.
    pub fn create_raw_module(
        &self,
        name: &str,
        module: Option<Arc<dyn raw::RawModule>>,
    ) -> Result<()> {
        self.is_observed.set(true);
        let module = module.map(|raw| Arc::new(adapter::ModuleAdapter(raw)) as _);
        // The old one's destructor may use the connection.
        let _old =
            self.as_current(|| Ok::<_, Error>(self.session()?.define_module(name, module)))?;
        self.flush_prepared_statement_cache();
        Ok(())
    }

    #[doc(hidden)] // For our own C library: not part of the promised API.
    pub fn module_names(&self) -> Result<Vec<String>> {
        Ok(self.session()?.names().modules.names().into_iter().map(String::from).collect())
    }

    /// Has every table let go of its statements, unless a transaction has changed one.
    #[doc(hidden)] // For our own C library: not part of the promised API.
    pub fn disconnect_virtual_tables(&self) {
        self.as_current(|| self.session().map(|mut session| session.disconnect_virtual_tables()))
            .ok();
    }
}
