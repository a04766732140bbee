//! The modules of one connection, and its instances of their tables.
//!
//! Connecting may run statements, which the binder cannot wait for. So a lookup of a table that is not
//! connected fails, and notes the table as *wanted*. The session connects it and compiles again.

use std::sync::Arc;

use parking_lot::Mutex;
use pleach_catalog::{Object, Schema, VirtualDefinition};
use pleach_plan::{Error, Result};

use super::{ConnectedTable, Module, ModuleKind};

pub type NewModule = fn() -> Arc<dyn Module>;

/// What every connection has.
#[derive(Clone, Copy)]
pub struct BuiltInModules {
    pub modules: &'static [(&'static str, NewModule)],
    /// Finds a table-valued function by its name. Those need no connecting.
    pub function: fn(&str) -> Option<Arc<ConnectedTable>>,
}

#[derive(Default)]
pub struct Modules {
    built_in: BuiltInModules,
    /// The application's. One that is `None` hides a built-in one.
    added: Vec<(String, Option<Arc<dyn Module>>)>,
    connected: Vec<(Arc<VirtualDefinition>, Arc<ConnectedTable>)>,
    wanted: Mutex<Vec<Arc<VirtualDefinition>>>,
}

impl Default for BuiltInModules {
    fn default() -> BuiltInModules {
        BuiltInModules { modules: &[], function: |_| None }
    }
}

impl Clone for Modules {
    fn clone(&self) -> Modules {
        Modules {
            added: self.added.clone(),
            connected: self.connected.clone(),
            ..Modules::new(self.built_in)
        }
    }
}

impl Modules {
    pub fn new(built_in: BuiltInModules) -> Modules {
        Modules { built_in, ..Modules::default() }
    }

    /// Defines a module, or with `None` removes it. The tables that have been created with the old one go on
    /// using that. Gives the old one and its own table, whose destructors may want the connection.
    pub fn define(
        &mut self,
        name: &str,
        module: Option<Arc<dyn Module>>,
    ) -> (Option<Arc<dyn Module>>, Option<Arc<ConnectedTable>>) {
        let old = self.added.extract_if(.., |it| it.0.eq_ignore_ascii_case(name)).next();
        if module.is_some() || self.module(name).is_some() {
            self.added.push((name.to_owned(), module));
        }
        let table = self.connected.extract_if(.., |it| is_eponym(&it.0, name)).next();
        (old.and_then(|it| it.1), table.map(|it| it.1))
    }

    pub fn has_additions(&self) -> bool {
        !self.added.is_empty()
    }

    pub fn module(&self, name: &str) -> Option<Arc<dyn Module>> {
        match self.added.iter().find(|it| it.0.eq_ignore_ascii_case(name)) {
            Some((_, module)) => module.clone(),
            None => self
                .built_in
                .modules
                .iter()
                .find(|it| it.0.eq_ignore_ascii_case(name))
                .map(|it| it.1()),
        }
    }

    /// The module that a table of the schema is defined with.
    pub fn module_of(&self, name: &str) -> Result<Arc<dyn Module>> {
        let module = self.module(name).filter(|it| it.kind() != ModuleKind::EponymousOnly);
        module.ok_or_else(|| Error::invalid(format!("no such module: {name}")))
    }

    pub fn names(&self) -> Vec<&str> {
        let built_in = self.built_in.modules.iter().map(|it| it.0);
        let mut names: Vec<&str> =
            built_in.chain(self.added.iter().map(|it| it.0.as_str())).collect();
        names.retain(|name| self.module(name).is_some());
        names.sort_unstable();
        names.dedup();
        names
    }

    /// The tables that modules have under their own names.
    pub fn eponyms(&self) -> Vec<Arc<VirtualDefinition>> {
        let has_one =
            |name: &&str| self.module(name).is_some_and(|it| it.kind() != ModuleKind::Created);
        self.names()
            .into_iter()
            .filter(has_one)
            .map(|it| Arc::new(VirtualDefinition::eponymous(it)))
            .collect()
    }

    /// Whether `name` is that of a shadow table of one of the virtual `tables`.
    pub fn is_shadow<'t>(
        &self,
        name: &str,
        tables: impl IntoIterator<Item = &'t Arc<VirtualDefinition>>,
    ) -> bool {
        let Some((owner, suffix)) = name.rsplit_once('_') else { return false };
        let table = tables.into_iter().find(|table| table.name.eq_ignore_ascii_case(owner));
        table
            .and_then(|table| self.module(&table.module))
            .is_some_and(|module| module.is_shadow(suffix))
    }

    /// The instance of a table, if it is connected. It is found by its row of `sqlite_schema`, and so also
    /// under the name that an `ALTER TABLE` is about to give it.
    pub fn instance(&self, definition: &VirtualDefinition) -> Option<&Arc<ConnectedTable>> {
        let is_it = |it: &VirtualDefinition| match definition.entry {
            Some(_) => (it.database, it.entry) == (definition.database, definition.entry),
            None => is_eponym(it, &definition.name),
        };
        self.connected.iter().find(|(it, _)| is_it(it)).map(|(_, table)| table)
    }

    /// As [`Modules::instance`], for the binder.
    pub fn connected(&self, definition: &Arc<VirtualDefinition>) -> Result<Arc<ConnectedTable>> {
        self.instance(definition).cloned().ok_or_else(|| {
            self.wanted.lock().push(Arc::clone(definition));
            let missing = self.module_of(&definition.module).err();
            missing.unwrap_or_else(|| {
                Error::invalid(format!("vtable constructor failed: {}", definition.name))
            })
        })
    }

    /// The table-valued function of this name, or the table that a module has under its own.
    pub fn eponymous(&self, name: &str) -> Result<Option<Arc<ConnectedTable>>> {
        match self.module(name) {
            None => Ok((self.built_in.function)(name)),
            Some(module) if module.kind() == ModuleKind::Created => Ok(None),
            Some(_) => self.connected(&Arc::new(VirtualDefinition::eponymous(name))).map(Some),
        }
    }

    /// The virtual table that `name` stands for, given the `object` of that name in the schema.
    pub fn find(&self, object: Option<&Object>, name: &str) -> Result<Option<Arc<ConnectedTable>>> {
        match object {
            Some(object) => object.as_virtual().map(|it| self.connected(it)).transpose(),
            None => self.eponymous(name),
        }
    }

    /// The tables that lookups have missed since the last call.
    pub fn take_wanted(&mut self) -> Vec<Arc<VirtualDefinition>> {
        std::mem::take(self.wanted.get_mut())
    }

    pub fn add_instance(&mut self, definition: Arc<VirtualDefinition>, table: Arc<ConnectedTable>) {
        self.connected.push((definition, table));
    }

    pub fn take_instance(&mut self, table: &Arc<ConnectedTable>) -> Option<Arc<ConnectedTable>> {
        self.connected.extract_if(.., |it| it.1 == *table).next().map(|it| it.1)
    }

    #[inline]
    pub fn has_instances(&self) -> bool {
        !self.connected.is_empty()
    }

    /// Takes out the instances whose tables `schema` no longer has, or with no schema all.
    pub fn take_stale(&mut self, schema: Option<&Schema>) -> Vec<Arc<ConnectedTable>> {
        let is_current = |schema: &Schema, old: &Arc<VirtualDefinition>| {
            let find = || schema.object(Some(old.database), &old.name)?.as_virtual();
            old.entry.is_none()
                || schema.has_database(old.database)
                    && find().is_some_and(|new| Arc::ptr_eq(old, new))
        };
        let stale = self
            .connected
            .extract_if(.., |it| !schema.is_some_and(|schema| is_current(schema, &it.0)));
        stale.map(|(_, table)| table).collect()
    }
}

fn is_eponym(definition: &VirtualDefinition, module: &str) -> bool {
    definition.entry.is_none() && definition.name.eq_ignore_ascii_case(module)
}
