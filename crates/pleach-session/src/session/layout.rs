//! Gives whole tables rows or columns, at the moments when all their rows are read anyway.

use pleach_access::Result;
use pleach_access::table::{Arrival, outlook};
use pleach_catalog::DatabaseId;
use pleach_runtime::adaptive::AdaptiveIndexes;
use pleach_tree::{Durability, TreeId};

use super::{Meta, Session};

impl Session {
    /// The first part of `VACUUM`. Each table takes a transaction of its own, so that other writers
    /// get their turns, and the next table finds the space that this one has freed.
    pub(super) fn lay_out_tables(&mut self, database: DatabaseId) -> Result<()> {
        self.observe_schema()?;
        let (schema, version) = (self.schema().clone(), self.meta(database, Meta::SchemaVersion)?);
        self.databases.open().for_each(|attachment| attachment.finish());
        for table in schema.tables(database) {
            // A module looks the rows of its own tables up one by one.
            let is_shadow =
                self.names().modules.is_shadow(&table.name, schema.virtual_tables(database));
            let (outlook, tree) =
                (outlook(table, Arrival::InBulk).filter(|_| !is_shadow), TreeId(table.tree.id));
            self.runtime.interrupt.check()?;
            let timeout = self.settings.busy_timeout;
            let mut writer = self.store(database)?.begin_write(timeout)?;
            // Another connection may have given the tree's number to an index meanwhile.
            if writer.meta(Meta::SchemaVersion as usize) != version {
                break;
            }
            // They may hold the values of rows that have been changed or deleted.
            writer.remove_stored_indexes(tree)?;
            AdaptiveIndexes::of(&self.runtime, database).iter().for_each(|it| it.forget(tree));
            outlook.map_or(Ok(()), |outlook| writer.lay_out(tree, outlook))?;
            writer.commit(Durability::Normal)?;
        }
        Ok(())
    }
}
