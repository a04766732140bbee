//! Turns what is left of a damaged Pleach database into SQL that loads into a new one.
//!
//! Start reading at [`Recovery::script`]. `pleach_transaction::salvage` finds the entries of each tree.
//! `catalog` builds the schema from those of `sqlite_schema`, `table` decodes the rows of each table
//! in it, and `stray` decodes trees whose definition is lost. A row goes into its table only if its
//! checksum holds; others go into a `lost_and_found` table. Indexes are not read: they are built
//! again when the script is loaded.

#![forbid(unsafe_code)]

mod catalog;
mod script;
mod stray;
mod table;

use std::path::Path;

use pleach_access::row::RECORD_CODEC;
use pleach_catalog::{DatabaseId, SEQUENCE_TABLE, is_reserved_name};
use pleach_session::session::Meta;
use pleach_sql::ast::ObjectKind;
use pleach_transaction::salvage::Salvage;
use pleach_tree::{FileSystem, TreeId};

pub use pleach_tree::{Error, OsFileSystem};
pub use pleach_value::ValueRef;
pub use script::Line;

use catalog::Catalog;
use script::Script;

/// A damaged database that has been searched.
pub struct Recovery {
    salvage: Salvage,
}

impl Recovery {
    /// Reads all of the file at `path` and of its log. Neither is changed or locked, so nobody
    /// should be writing to them.
    pub fn search(files: &dyn FileSystem, path: &Path) -> Result<Recovery, Error> {
        Salvage::search(files, path, Some(&RECORD_CODEC)).map(|salvage| Recovery { salvage })
    }

    /// Gives `write` the script line by line. Returns a sentence for each loss or doubt.
    pub fn script<E>(
        &self,
        mut write: impl FnMut(Line<'_>) -> Result<(), E>,
    ) -> Result<Vec<String>, E> {
        let mut losses: Vec<_> = self.salvage.faults().map(str::to_owned).collect();
        if !self.salvage.has_manifest() {
            losses.push("user_version and application_id may be lost: set them again".to_owned());
        }
        let catalog = Catalog::read(&self.salvage, &mut losses);
        let mut script = Script::new(&mut write, &catalog.schema, losses);
        script.statement("PRAGMA foreign_keys=OFF")?;
        script.statement("PRAGMA ignore_check_constraints=ON")?;
        script.statement("BEGIN TRANSACTION")?;
        self.write_tables(&catalog, &mut script)?;
        for id in
            self.salvage.tree_ids().into_iter().filter(|&id| catalog.misses(&self.salvage, id))
        {
            stray::write(&self.salvage.tree(id), id, &mut script)?;
        }
        // After the rows, so that indexes are built in bulk and no trigger fires.
        let entries = catalog.schema.entries(DatabaseId::MAIN);
        for entry in entries.iter().filter(|entry| entry.kind != ObjectKind::Table) {
            entry.sql.iter().try_for_each(|sql| script.statement(sql))?;
        }
        // A module rebuilds what it can of its shadow tables when the schema stops being writable.
        for entry in entries.iter().filter(|entry| entry.is_virtual_table()) {
            script.statement("PRAGMA writable_schema=ON")?;
            script.row("INSERT INTO sqlite_schema VALUES", &entry.fields())?;
            script.statement("PRAGMA writable_schema=OFF")?;
        }
        for (pragma, meta) in
            [("user_version", Meta::UserVersion), ("application_id", Meta::ApplicationId)]
        {
            match self.salvage.meta(meta as usize) {
                0 => {}
                value => script.statement(&format!("PRAGMA {pragma}={value}"))?,
            }
        }
        script.statement("COMMIT")?;
        script.statement("PRAGMA ignore_check_constraints=OFF")?;
        Ok(script.losses)
    }

    fn write_tables<E>(&self, catalog: &Catalog, script: &mut Script<'_, E>) -> Result<(), E> {
        let schema = &catalog.schema;
        let tables = || schema.tables(DatabaseId::MAIN).filter(|it| !is_reserved_name(&it.name));
        for table in tables() {
            let sql = schema.entry(DatabaseId::MAIN, &table.name).and_then(|it| it.sql.as_ref());
            sql.into_iter().try_for_each(|sql| script.statement(sql))?;
            table::write(table, &self.salvage.tree(TreeId(table.tree.id)), script)?;
        }
        if let Some(sequences) = schema.table(Some(DatabaseId::MAIN), SEQUENCE_TABLE)
            && tables().any(|table| table.autoincrement)
        {
            script.statement(&format!("DELETE FROM {SEQUENCE_TABLE}"))?;
            table::write(sequences, &self.salvage.tree(TreeId(sequences.tree.id)), script)?;
        }
        Ok(())
    }
}
