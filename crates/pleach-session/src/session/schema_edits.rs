//! Checks and adopts the texts that `UPDATE sqlite_schema` has stored.
//!
//! Renaming a column takes one such statement for the table and others for its indexes, and the schema makes
//! no sense in between. So in a transaction the edits are *pending*, and statements go on under the old
//! definitions. They are *settled* by `PRAGMA schema_version = N`, by turning `writable_schema` off, or by
//! the commit. Edits pass only if the stored rows and index entries are right under the new definitions too.

use std::sync::Arc;

use pleach_access::table::schema_rows;
use pleach_access::{Error, Result};
use pleach_catalog::{DatabaseId, SEQUENCE_TABLE, Schema, SchemaEntry, Table};
use pleach_dml::{Depth, check_table};
use pleach_plan::bind::{check_index_expressions, check_table_expressions};
use pleach_runtime::host::Names;
use pleach_sql::ast::ObjectKind;
use pleach_tree::TreeId;

use super::{Meta, Session};

impl Session {
    /// Notes that the running statement has stored new texts. Outside a transaction they are settled now.
    pub(crate) fn note_schema_edit(&mut self, database: DatabaseId) -> Result<()> {
        if !self.known.edited.contains(&database) {
            Arc::make_mut(&mut self.known).edited.push(database);
        }
        if self.in_transaction() { Ok(()) } else { self.adopt_edits() }
    }

    pub(crate) fn note_dumped_table(&mut self, database: DatabaseId, name: String) {
        Arc::make_mut(&mut self.known).dumped.push((database, name));
    }

    /// DDL starts from the definitions that the session knows, and would overwrite the edits.
    pub(crate) fn refuse_pending_edits(&self) -> Result<()> {
        let message = "sqlite_schema has been edited: run PRAGMA writable_schema = OFF first";
        if self.known.edited.is_empty() { Ok(()) } else { Err(Error::invalid(message)) }
    }

    pub fn set_writable_schema(&mut self, on: bool) -> Result<()> {
        self.change_settings(|settings| settings.writable_schema = on);
        if on { Ok(()) } else { self.settle_schema_edits() }
    }

    /// If the edits are refused, they stay pending.
    #[inline]
    pub(crate) fn settle_schema_edits(&mut self) -> Result<()> {
        if self.known.edited.is_empty() && self.known.dumped.is_empty() {
            return Ok(());
        }
        self.flush_virtual_tables()?;
        self.atomically(|session| {
            session.adopt_edits()?;
            let dumped = std::mem::take(&mut Arc::make_mut(&mut session.known).dumped);
            dumped
                .iter()
                .try_for_each(|(database, name)| session.adopt_virtual_table(*database, name))
        })
    }

    /// Sets the schema cookie, unless it is that high already. It must never come back to a value under
    /// which another connection may have loaded other definitions.
    pub(crate) fn raise_schema_version(
        &mut self,
        database: DatabaseId,
        version: i64,
    ) -> Result<()> {
        self.lock(database)?;
        if self.settings.is_defensive {
            return Ok(());
        }
        self.refresh()?;
        self.settle_schema_edits()?;
        let present = self.meta(database, Meta::SchemaVersion)?;
        if version > present {
            return self.atomically(|session| session.set_cookie(database, version));
        }
        let message = format!(
            "PRAGMA schema_version cannot be set to {version}: it is {present}, and only rises"
        );
        if self.settings.writable_schema { Ok(()) } else { Err(Error::invalid(message)) }
    }

    #[cold]
    fn adopt_edits(&mut self) -> Result<()> {
        for database in std::mem::take(&mut Arc::make_mut(&mut self.known).edited) {
            let entries = schema_rows::read(&self.writer(database)?.tree(TreeId::CATALOG)?)?;
            let (before, mut after) = (Arc::clone(self.schema()), Schema::clone(self.schema()));
            let is_edited = |it: &&SchemaEntry| {
                matches!(it.kind, ObjectKind::Table | ObjectKind::Index)
                    && before.entry(database, &it.name).is_some_and(|old| old.sql != it.sql)
            };
            refuse_edited_views(&before, database, &entries)?;
            let mut tables: Vec<String> =
                entries.iter().filter(is_edited).map(|it| it.table.to_ascii_lowercase()).collect();
            tables.sort();
            tables.dedup();
            after.load(database, entries)?;
            after.check_all()?;
            for name in tables {
                let pair =
                    before.table(Some(database), &name).zip(after.table(Some(database), &name));
                pair.map_or(Ok(()), |(old, new)| self.check_edited_table(&after, old, new))?;
            }
            before.check()?;
            self.redefine(database, after)?;
        }
        Ok(())
    }

    fn check_edited_table(&mut self, schema: &Schema, old: &Table, new: &Table) -> Result<()> {
        let refuse =
            |why: &str| Err(Error::invalid(format!("cannot keep the edit of {}: {why}", old.name)));
        if let Some(view) = schema.views_over(new).next() {
            return refuse(&format!("materialized view {} reads it", view.name));
        }
        if let Some(why) = change_of_layout(schema, old, new) {
            return refuse(why);
        }
        let names = Names { schema, ..self.names() };
        let indexes =
            || new.indexes.iter().try_for_each(|it| check_index_expressions(&names, new, it));
        if let Err(error) = check_table_expressions(&names, new).and_then(|()| indexes()) {
            return refuse(&error.message);
        }
        let (mut faults, mut old_faults) = (Vec::new(), Vec::new());
        check_table(self, new, Depth::Full, &mut faults)?;
        if !faults.is_empty() {
            check_table(self, old, Depth::Full, &mut old_faults)?;
        }
        faults
            .iter()
            .find(|fault| !old_faults.contains(fault))
            .map_or(Ok(()), |fault| refuse(fault))
    }
}

/// A text that is or becomes that of a materialized view would not fit the stored rows.
fn refuse_edited_views(
    before: &Schema,
    database: DatabaseId,
    entries: &[SchemaEntry],
) -> Result<()> {
    let is_edited = |new: &&SchemaEntry| {
        let old = before
            .entry(database, &new.name)
            .filter(|old| old.kind == new.kind && old.sql != new.sql);
        old.is_some_and(|old| old.is_materialized_view() || new.is_materialized_view())
    };
    entries.iter().find(is_edited).map_or(Ok(()), |view| {
        Err(Error::invalid(format!(
            "cannot keep the edit of {}: it is a materialized view",
            view.name
        )))
    })
}

/// Why the stored rows or entries could not even be read under the new definition.
fn change_of_layout(schema: &Schema, old: &Table, new: &Table) -> Option<&'static str> {
    let (kept, added) = new.columns.split_at(old.columns.len().min(new.columns.len()));
    let has_like_indexes = old.indexes.iter().all(|old| {
        let new = new.indexes.iter().find(|new| new.tree == old.tree);
        new.is_some_and(|new| (new.method, new.parts.len()) == (old.method, old.parts.len()))
    });
    if (old.rowid_alias(), old.key_parts()) != (new.rowid_alias(), new.key_parts()) {
        Some("it changes the primary key")
    } else if !kept.iter().map(|it| it.field).eq(old.columns.iter().map(|it| it.field)) {
        Some("it removes a column, or changes whether one is stored")
    } else if added.iter().any(|it| it.generated.is_some() && it.field.is_some()) {
        Some("it adds a STORED column")
    } else if !has_like_indexes {
        Some("it changes the method or the number of columns of an index")
    } else if new.autoincrement && schema.table(Some(new.tree.database), SEQUENCE_TABLE).is_none() {
        Some("AUTOINCREMENT needs the table sqlite_sequence")
    } else {
        None
    }
}
