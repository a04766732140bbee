//! What the session does for the modules of virtual tables.

use std::sync::Arc;

use pleach_access::Result;
use pleach_access::virtual_table::{ConnectedTable, InnerQuery, InterruptCheck, ModuleHost};
use pleach_catalog::{DatabaseId, Schema, TreeRef};
use pleach_function::Environment;
use pleach_runtime::callback::Permission;
use pleach_transaction::Transaction;
use pleach_tree::Tree;
use pleach_value::Value;

use super::query::ModuleQuery;
use crate::session::Session;

impl Session {
    /// The session behind what a module of its own is given.
    pub(crate) fn behind(host: &mut dyn ModuleHost) -> &mut Session {
        (host as &mut dyn std::any::Any).downcast_mut().expect("only a session hosts modules")
    }
}

impl ModuleHost for Session {
    fn schema(&self) -> &Arc<Schema> {
        self.schema()
    }

    fn tree(&mut self, tree: TreeRef) -> Result<Tree> {
        pleach_runtime::host::Host::tree(self, tree)
    }

    fn transaction(&mut self, database: DatabaseId) -> Result<&mut Transaction> {
        self.writer(database)
    }

    fn execute(&mut self, sql: &str, parameters: &[Value]) -> Result<i64> {
        let Environment { last_insert_rowid, changes, total_changes, .. } =
            self.runtime.environment;
        let executed = self
            .as_part_of_statement(|session| (session.built_ins.execute)(session, sql, parameters));
        let environment = &mut self.runtime.environment;
        (environment.changes, environment.total_changes) = (changes, total_changes);
        let inserted = std::mem::replace(&mut environment.last_insert_rowid, last_insert_rowid);
        executed.map(|()| inserted)
    }

    fn query(&self, sql: &str, variables: &[&str]) -> Result<Box<dyn InnerQuery>> {
        Ok(Box::new(ModuleQuery::new(self.parse(sql)?, variables)))
    }

    fn virtual_table(
        &mut self,
        database: DatabaseId,
        name: &str,
    ) -> Result<Option<Arc<ConnectedTable>>> {
        let definition = self.schema().object(Some(database), name).and_then(|it| it.as_virtual());
        definition.cloned().map(|definition| self.connect(&definition)).transpose()
    }

    fn interrupt(&self) -> InterruptCheck {
        let interrupt = self.runtime.interrupt.clone();
        Arc::new(move || interrupt.check())
    }

    fn work_memory(&self) -> usize {
        self.runtime.budget.largest_share()
    }

    fn threads(&self) -> usize {
        self.runtime.budget.threads()
    }

    fn lend(&mut self, work: &mut dyn FnMut()) -> Result<()> {
        self.lend_to(if self.is_changing() { Permission::Change } else { Permission::Read }, work)
    }

    fn keep_snapshots(&mut self) {
        self.modules.keeps_snapshots = true;
    }
}
