//! Holds a change to the schema to the connection's limits, and asks its authorizer about it.

use pleach_access::{Error, Result};
use pleach_catalog::{DatabaseId, Object, Schema, SchemaEntry, is_reserved_name, view_stored_in};
use pleach_plan::Limits;
use pleach_plan::authorize::{Act, Authority};
use pleach_sql::ast::{AlterAction, ObjectKind, QualifiedName, Statement, TableBody};

use super::{DdlStep, SchemaChange, find_object, look_up};

impl SchemaChange {
    pub(super) fn check_limits(
        &self,
        schema: &Schema,
        statement: &Statement,
        limits: &Limits,
    ) -> Result<()> {
        let check = |count, most, message: &dyn Fn() -> String| {
            if count > most { Err(Error::invalid(message())) } else { Ok(()) }
        };
        let columns_on = |count, table: &QualifiedName| {
            check(count, limits.columns, &|| format!("too many columns on {}", table.name))
        };
        match statement {
            Statement::CreateTable(create) if let TableBody::Definition(it) = &create.body => {
                columns_on(it.columns.len(), &create.name)?;
            }
            Statement::AlterTable(alter) if let AlterAction::AddColumn { .. } = alter.action => {
                let table = find_object(schema, &alter.table)?.as_table();
                columns_on(table.map_or(0, |it| it.columns.len()) + 1, &alter.table)?;
            }
            Statement::CreateIndex(index) => {
                check(index.columns.len(), limits.columns, &|| "too many columns in index".into())?;
            }
            Statement::CreateTrigger(trigger) => {
                let message =
                    || format!("trigger \"{}\" contains too many steps", trigger.name.name);
                check(trigger.body.len(), limits.trigger_steps, &message)?;
            }
            _ => {}
        }
        let created = self.steps.iter().filter(|(_, step)| matches!(step, DdlStep::Create(..)));
        match created.clone().next() {
            // Counting takes time, and the highest limit is out of reach.
            Some((database, _)) if limits.schema_objects < Limits::HIGHEST.schema_objects => {
                let count = schema.entries(*database).len() + created.count();
                check(count, limits.schema_objects, &|| "too many objects in the schema".into())
            }
            _ => Ok(()),
        }
    }

    /// Whether the change is to be made. It is ignored as a whole if any part of it is.
    pub(super) fn is_allowed(
        &self,
        schema: &Schema,
        statement: &Statement,
        authority: Authority,
    ) -> Result<bool> {
        let mut inquiry = Inquiry { schema, authority, is_allowed: true };
        match statement {
            _ if !authority.is_present() => {}
            Statement::AlterTable(alter) => {
                let object = find_object(schema, &alter.table)?;
                let column = match &alter.action {
                    AlterAction::DropColumn(column) => Some(column.as_str()),
                    _ => None,
                };
                let database = schema.database_name(object.database());
                let details = [Some(database), Some(object.name()), column];
                inquiry.is_allowed = authority.allows(Act::AlterTable, details)?;
            }
            Statement::CreateVirtualTable(create) if let Some(database) = self.database() => {
                inquiry.ask(
                    Act::CreateVtable,
                    database,
                    &create.name.name.text,
                    Some(&create.module.text),
                )?;
            }
            Statement::Drop(_)
                if let [(database, DdlStep::DestroyStorage(name)), ..] = &self.steps[..] =>
            {
                let table = schema.object(Some(*database), name).and_then(Object::as_virtual);
                inquiry.ask(
                    Act::DropVtable,
                    *database,
                    name,
                    table.map(|it| it.module.as_str()),
                )?;
            }
            Statement::Analyze(name) => inquiry.analysis(name.as_ref())?,
            _ => {
                let drops_index =
                    matches!(statement, Statement::Drop(it) if it.kind == ObjectKind::Index);
                // A table's triggers are dropped before it, and asked about after it.
                let is_drop = matches!(statement, Statement::Drop(_));
                let (earlier, last) =
                    self.steps.split_at(self.steps.len().saturating_sub(is_drop.into()));
                for (database, step) in last.iter().chain(earlier) {
                    match step {
                        DdlStep::Create(entry, _) if view_stored_in(&entry.name).is_some() => {}
                        DdlStep::Drop(entry) if view_stored_in(&entry.name).is_some() => {}
                        DdlStep::Create(entry, _) => inquiry.creation(*database, entry)?,
                        DdlStep::Drop(entry) if drops_index || entry.kind != ObjectKind::Index => {
                            inquiry.removal(*database, entry)?;
                        }
                        // To ignore this would leave a new index empty.
                        DdlStep::BuildIndex(name) => {
                            let database = schema.database_name(*database);
                            authority.allows(Act::Reindex, [Some(name), None, Some(database)])?;
                        }
                        _ => {}
                    }
                }
            }
        }
        Ok(inquiry.is_allowed)
    }
}

/// The questions about one statement.
struct Inquiry<'a> {
    schema: &'a Schema,
    authority: Authority<'a>,
    is_allowed: bool,
}

impl Inquiry<'_> {
    fn ask(
        &mut self,
        act: Act,
        database: DatabaseId,
        name: &str,
        table: Option<&str>,
    ) -> Result<()> {
        let details = [Some(name), table, Some(self.schema.database_name(database))];
        self.is_allowed = self.is_allowed && self.authority.allows(act, details)?;
        Ok(())
    }

    fn creation(&mut self, database: DatabaseId, entry: &SchemaEntry) -> Result<()> {
        let acts = match entry.kind {
            ObjectKind::Table => [Act::CreateTable, Act::CreateTempTable],
            ObjectKind::View => [Act::CreateView, Act::CreateTempView],
            ObjectKind::Index => [Act::CreateIndex, Act::CreateTempIndex],
            ObjectKind::Trigger => [Act::CreateTrigger, Act::CreateTempTrigger],
        };
        self.edit(database, entry, acts, Act::Insert)
    }

    fn removal(&mut self, database: DatabaseId, entry: &SchemaEntry) -> Result<()> {
        let acts = match entry.kind {
            ObjectKind::Table => [Act::DropTable, Act::DropTempTable],
            ObjectKind::View => [Act::DropView, Act::DropTempView],
            ObjectKind::Index => [Act::DropIndex, Act::DropTempIndex],
            ObjectKind::Trigger => [Act::DropTrigger, Act::DropTempTrigger],
        };
        self.edit(database, entry, acts, Act::Delete)?;
        match entry.kind {
            ObjectKind::Table | ObjectKind::View => {
                self.ask(Act::Delete, database, &entry.name, None)
            }
            ObjectKind::Index | ObjectKind::Trigger => Ok(()),
        }
    }

    /// Asks about an object, and about the `row_act` on the schema table, in SQLite's order.
    fn edit(
        &mut self,
        database: DatabaseId,
        entry: &SchemaEntry,
        acts: [Act; 2],
        row_act: Act,
    ) -> Result<()> {
        let catalog = if database.is_temp() { "sqlite_temp_master" } else { "sqlite_master" };
        let has_table = matches!(entry.kind, ObjectKind::Index | ObjectKind::Trigger);
        let own = (
            acts[usize::from(database.is_temp())],
            &*entry.name,
            has_table.then_some(&*entry.table),
        );
        let mut questions = [(row_act, catalog, None), own];
        if entry.kind == ObjectKind::Trigger {
            questions.reverse();
        }
        questions
            .into_iter()
            .try_for_each(|(act, name, table)| self.ask(act, database, name, table))
    }

    /// Asks about each table that `ANALYZE` is for.
    fn analysis(&mut self, name: Option<&QualifiedName>) -> Result<()> {
        let schema = self.schema;
        let database = name
            .filter(|it| it.schema.is_none())
            .and_then(|it| schema.database_named(&it.name.text));
        let tables: Vec<_> = match (name, database) {
            (_, Some(database)) => schema.tables(database).collect(),
            (None, _) => schema
                .databases()
                .filter(|it| !it.is_temp())
                .flat_map(|it| schema.tables(it))
                .collect(),
            (Some(name), _) => Vec::from_iter(look_up(schema, name, |database, name| {
                let table = schema.object(database, name).and_then(Object::as_table);
                table.or_else(|| Some(schema.index(database, name)?.0))
            })),
        };
        let mut own = tables.into_iter().filter(|table| !is_reserved_name(&table.name));
        own.try_for_each(|table| self.ask(Act::Analyze, table.tree.database, &table.name, None))
    }
}
