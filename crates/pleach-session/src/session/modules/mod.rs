//! The session's part in virtual tables: it connects them, and does what their modules ask of it.
//!
//! `transaction` tells the tables of a transaction's steps, `host` is the session as a module sees it,
//! and `query` runs a module's queries.

mod host;
mod query;
mod transaction;

use std::any::Any;
use std::sync::Arc;

use foldhash::HashMap;
use pleach_access::virtual_table::{ConnectedTable, Module, implementation};
use pleach_access::{Error, Result};
use pleach_catalog::{DatabaseId, VirtualDefinition};
use pleach_runtime::callback::Permission;
use pleach_tree::Features;

use super::Session;
use transaction::Participant;

#[derive(Default)]
pub(crate) struct ModuleState {
    /// The tables that the transaction has changed.
    participants: Vec<Participant>,
    /// Instances whose tables are gone or redefined. They are disconnected when no statement is running.
    retired: Vec<Arc<ConnectedTable>>,
    /// The tables that are being connected, outermost first.
    connecting: Vec<Arc<VirtualDefinition>>,
    /// How many of the modules' queries are being resumed, one inside another.
    query_depth: usize,
    /// Whether a module is creating, renaming or dropping what it stores, and so may change the schema.
    pub is_defining: bool,
    /// See [`ModuleHost::keep_snapshots`](pleach_access::virtual_table::ModuleHost::keep_snapshots).
    pub keeps_snapshots: bool,
    /// The idle programs of the modules' statements, by their texts. Their type is of a higher layer.
    pub programs: HashMap<Box<str>, Box<dyn Any + Send>>,
}

impl Session {
    /// Defines a module, or with `None` removes it. Gives what has become unused, for the caller to drop
    /// once it has let go of the session.
    pub fn define_module(
        &mut self,
        name: &str,
        module: Option<Arc<dyn Module>>,
    ) -> Option<Arc<dyn Module>> {
        let (old, table) = self.runtime.modules.define(name, module);
        self.modules.retired.extend(table);
        self.disconnect_retired();
        self.expire_programs();
        old
    }

    /// Disconnects every table that the transaction has not changed. It is connected again when it is needed.
    pub fn disconnect_virtual_tables(&mut self) {
        if self.runtime.modules.has_instances() && self.modules.participants.is_empty() {
            self.modules.retired.extend(self.runtime.modules.take_stale(None));
            self.expire_programs();
        }
        self.disconnect_retired();
    }

    /// Disconnects every table, before the session is closed.
    pub fn dismiss_virtual_tables(&mut self) {
        self.dismiss_participants(pleach_access::virtual_table::TransactionStep::Rollback);
        self.disconnect_virtual_tables();
    }

    /// Runs `compile`, and runs it again after connecting the virtual tables that it has missed.
    pub(crate) fn connecting<T>(
        &mut self,
        mut compile: impl FnMut(&mut Session) -> Result<T>,
    ) -> Result<T> {
        loop {
            self.runtime.modules.take_wanted();
            let (compiled, mut failure, mut has_connected) = (compile(self), None, false);
            for definition in self.runtime.modules.take_wanted() {
                match self.connect(&definition) {
                    Ok(_) => has_connected = true,
                    Err(error) => failure = Some(error),
                }
            }
            if !has_connected {
                return compiled.map_err(|error| failure.unwrap_or(error));
            }
        }
    }

    /// The instance of a table, which is connected now unless it has been.
    pub(crate) fn connect(
        &mut self,
        definition: &Arc<VirtualDefinition>,
    ) -> Result<Arc<ConnectedTable>> {
        if let Some(table) = self.runtime.modules.instance(definition) {
            return Ok(Arc::clone(table));
        }
        self.disconnect_retired();
        let modules = &self.runtime.modules;
        let eponym = definition.entry.map_or_else(|| modules.module(&definition.module), |_| None);
        let module = eponym.map_or_else(|| modules.module_of(&definition.module), Ok)?;
        self.construct(definition, |session| {
            session.as_part_of_statement(|it| module.connect(it, definition))
        })
    }

    /// Has the module make what a new table stores.
    pub(crate) fn create_virtual_table(&mut self, database: DatabaseId, name: &str) -> Result<()> {
        self.writer(database)?.require(Features::VIRTUAL_TABLES);
        let definition = self.virtual_definition(database, name)?;
        let module = self.runtime.modules.module_of(&definition.module)?;
        let table = self.construct(&definition, |session| {
            session.defining(|it| module.create(it, &definition))
        })?;
        self.enlist(&table)
    }

    pub(crate) fn rename_virtual_table(&mut self, table: &ConnectedTable, to: &str) -> Result<()> {
        // The views and triggers that use the table cannot be checked while its shadow tables have both names.
        let outer = std::mem::replace(&mut self.settings.legacy_alter_table, true);
        let renamed = self.defining(|session| implementation(table).rename(session, to));
        self.settings.legacy_alter_table = outer;
        renamed
    }

    pub(crate) fn destroy_virtual_table(&mut self, database: DatabaseId, name: &str) -> Result<()> {
        let table = self.connect(&self.virtual_definition(database, name)?)?;
        self.defining(|session| implementation(&table).destroy(session))?;
        self.modules.participants.retain(|it| it.table != table);
        // If the statement fails, the table is connected anew.
        self.modules.retired.extend(self.runtime.modules.take_instance(&table));
        self.expire_programs();
        Ok(())
    }

    /// Has the module of a table that a dump has defined take over its shadow tables, if the module is there.
    pub(super) fn adopt_virtual_table(&mut self, database: DatabaseId, name: &str) -> Result<()> {
        let schema = Arc::clone(self.schema());
        let found =
            schema.has_database(database).then(|| schema.object(Some(database), name)).flatten();
        let Some(definition) = found.and_then(|object| object.as_virtual()) else { return Ok(()) };
        let Some(module) = self.runtime.modules.module(&definition.module) else { return Ok(()) };
        if let Some(early) = self.runtime.modules.instance(definition).cloned() {
            self.modules.retired.extend(self.runtime.modules.take_instance(&early));
            self.expire_programs();
        }
        self.defining(|session| module.adopt(session, definition))
    }

    /// The faults in what a table stores. One whose module is missing has none that can be found.
    pub(crate) fn check_virtual_table(
        &mut self,
        definition: &Arc<VirtualDefinition>,
        is_quick: bool,
    ) -> Result<Vec<String>> {
        if self.runtime.modules.module(&definition.module).is_none() {
            return Ok(Vec::new());
        }
        self.flush_virtual_tables()?;
        let table = self.connect(definition)?;
        self.as_part_of_statement(|session| implementation(&table).check(session, is_quick))
    }

    /// Retires the instances whose tables the schema no longer has, and the statements that may use them.
    #[cold]
    pub(super) fn retire_stale_tables(&mut self) {
        let stale = self.runtime.modules.take_stale(Some(&self.known.schema));
        if !stale.is_empty() {
            self.modules.retired.extend(stale);
            self.expire_programs();
        }
    }

    fn disconnect_retired(&mut self) {
        if self.modules.retired.is_empty() || self.is_nested() || self.is_changing() {
            return;
        }
        let ModuleState { retired, participants, .. } = &mut self.modules;
        let is_unused =
            |table: &mut Arc<ConnectedTable>| participants.iter().all(|it| it.table != *table);
        let unused: Vec<_> = retired.extract_if(.., is_unused).collect();
        let mut disconnect = || unused.iter().for_each(|table| implementation(table).disconnect());
        // Only a callback that may write can make a loan fail.
        self.lend_to(Permission::Read, &mut disconnect).ok();
    }

    fn virtual_definition(
        &self,
        database: DatabaseId,
        name: &str,
    ) -> Result<Arc<VirtualDefinition>> {
        let definition = self.schema().object(Some(database), name).and_then(|it| it.as_virtual());
        definition.cloned().ok_or_else(|| Error::invalid(format!("no such table: {name}")))
    }

    fn construct(
        &mut self,
        definition: &Arc<VirtualDefinition>,
        constructor: impl FnOnce(&mut Session) -> Result<pleach_access::virtual_table::Declaration>,
    ) -> Result<Arc<ConnectedTable>> {
        let is_same = |it: &Arc<VirtualDefinition>| {
            (it.database, &it.name) == (definition.database, &definition.name)
        };
        if self.modules.connecting.iter().any(is_same) {
            return Err(Error::invalid(format!(
                "vtable constructor called recursively: {}",
                definition.name
            )));
        }
        self.modules.connecting.push(Arc::clone(definition));
        let declaration = constructor(self);
        self.modules.connecting.pop();
        let table = declaration?.connected(&definition.module);
        self.runtime.modules.add_instance(Arc::clone(definition), Arc::clone(&table));
        Ok(table)
    }

    fn defining<T>(&mut self, work: impl FnOnce(&mut Session) -> Result<T>) -> Result<T> {
        let outer = std::mem::replace(&mut self.modules.is_defining, true);
        let result = work(self);
        self.modules.is_defining = outer;
        result
    }
}
