//! `DROP TABLE`, `INDEX`, `VIEW` and `TRIGGER`.

use std::sync::Arc;

use pleach_access::{Error, Result};
use pleach_catalog::{
    DatabaseId, IndexOrigin, Object, SEQUENCE_TABLE, Schema, SchemaEntry, Table, Trigger,
    is_reserved_name, kind_name,
};
use pleach_plan::bind::Namespace;
use pleach_runtime::host::Names;
use pleach_sql::ast::{DropObject, Name, ObjectKind};

use super::maintain::is_statistics_table;
use super::materialized::objection_to_drop;
use super::{DdlStep, SchemaChange, look_up, refusal};

const INDEX_OF_CONSTRAINT: &str =
    "index associated with UNIQUE or PRIMARY KEY constraint cannot be dropped";

pub(super) fn object(names: Names<'_>, drop: &DropObject) -> Result<SchemaChange> {
    let (schema, kind, name) = (names.schema, drop.kind, &drop.name.name);
    let mut plan = DropPlanner { schema, definition: SchemaChange::default() };
    let dropped = look_up(schema, &drop.name, |database, text| match kind {
        ObjectKind::Table | ObjectKind::View => {
            schema.object(database, text).map(|object| match object.as_table() {
                Some(table) if names.is_guarded(table) => {
                    Err(refusal(name, format!("table {} may not be dropped", table.name)))
                }
                None if drop.materialized && object.as_materialized_view().is_none() => {
                    Err(refusal(name, format!("{} is not a materialized view", object.name())))
                }
                _ => plan.object(object, kind, name),
            })
        }
        ObjectKind::Index => schema.index(database, text).map(|(_, index)| {
            if index.origin != IndexOrigin::CreateIndex {
                return Err(refusal(name, INDEX_OF_CONSTRAINT));
            }
            plan.entry(index.tree.database, &index.name);
            Ok(())
        }),
        ObjectKind::Trigger => schema.trigger(database, text).map(|it| plan.trigger(it)).map(Ok),
    });
    if dropped.transpose()?.is_none() && !drop.if_exists {
        // No near name is suggested here: it would be an invitation to drop the wrong thing.
        return Err(refusal(name, format!("no such {}: {}", kind_name(kind), drop.name)));
    }
    Ok(plan.definition)
}

/// Drops what a row of `sqlite_schema` defines, if that is still there. Foreign keys take no action.
pub(super) fn defined_by(
    schema: &Schema,
    database: DatabaseId,
    entry: &SchemaEntry,
) -> Result<SchemaChange> {
    let (place, name) = (Some(database), &entry.name);
    let mut plan = DropPlanner { schema, definition: SchemaChange::default() };
    let counts_rows = |it: &Arc<SchemaEntry>| {
        schema.table(place, &it.name).is_some_and(|table| table.autoincrement)
    };
    match entry.kind {
        ObjectKind::Trigger => plan.remove(database, schema.trigger_entry(database, name)),
        ObjectKind::Index if entry.sql.is_none() && schema.entry(database, name).is_some() => {
            return Err(Error::invalid(INDEX_OF_CONSTRAINT));
        }
        ObjectKind::Index => plan.entry(database, name),
        _ if name == SEQUENCE_TABLE && schema.entries(database).into_iter().any(counts_rows) => {
            return Err(Error::invalid(format!("AUTOINCREMENT needs the table {name}")));
        }
        _ if let Some(why) =
            schema.table(place, name).and_then(|it| objection_to_drop(schema, it)) =>
        {
            return Err(Error::invalid(why));
        }
        ObjectKind::Table | ObjectKind::View => {
            schema.object(place, name).into_iter().for_each(|object| plan.family(object));
        }
    }
    plan.definition.steps.retain(|(_, step)| !matches!(step, DdlStep::Orphan(_)));
    Ok(plan.definition)
}

struct DropPlanner<'s> {
    schema: &'s Schema,
    definition: SchemaChange,
}

impl DropPlanner<'_> {
    fn object(&mut self, object: &Object, asked_for: ObjectKind, written: &Name) -> Result<()> {
        let name = object.name();
        let objection = match (object, asked_for) {
            _ if is_reserved_name(name) && !is_statistics_table(name) => {
                Some(format!("table {name} may not be dropped"))
            }
            (Object::Table(_) | Object::Virtual(_), ObjectKind::View) => {
                Some(format!("use DROP TABLE to delete table {name}"))
            }
            (Object::View(_), ObjectKind::Table) => {
                Some(format!("use DROP VIEW to delete view {name}"))
            }
            (Object::Table(table), _) => objection_to_drop(self.schema, table),
            _ => None,
        };
        if let Some(message) = objection {
            return Err(refusal(written, message));
        }
        if let Object::Virtual(table) = object {
            self.definition.push(table.database, DdlStep::DestroyStorage(table.name.clone()));
        }
        self.family(object);
        Ok(())
    }

    /// A table or view, with its triggers and indexes.
    fn family(&mut self, object: &Object) {
        let (database, name) = (object.database(), object.name());
        self.schema.triggers_on(database, name).for_each(|trigger| self.trigger(trigger));
        if let Object::Table(table) = object {
            self.dependents(table);
        }
        let schema = self.schema;
        for table in
            object.as_materialized_view().into_iter().flat_map(|it| schema.storage_tables(it))
        {
            self.dependents(table);
            self.entry(database, &table.name);
        }
        self.entry(database, name);
    }

    fn dependents(&mut self, table: &Arc<Table>) {
        let database = table.tree.database;
        if self.schema.children_of(table).next().is_some() || !table.foreign_keys.is_empty() {
            self.definition.push(database, DdlStep::Orphan(Arc::clone(table)));
        }
        if table.autoincrement {
            let step = DdlStep::MoveSequence { from: table.name.clone(), to: None };
            self.definition.push(database, step);
        }
        table.indexes.iter().for_each(|index| self.entry(database, &index.name));
    }

    fn trigger(&mut self, trigger: &Trigger) {
        self.remove(trigger.database, self.schema.trigger_entry(trigger.database, &trigger.name));
    }

    fn entry(&mut self, database: DatabaseId, name: &str) {
        self.remove(database, self.schema.entry(database, name));
    }

    fn remove(&mut self, database: DatabaseId, entry: Option<&Arc<SchemaEntry>>) {
        self.definition.steps.extend(entry.map(|it| (database, DdlStep::Drop(Arc::clone(it)))));
    }
}
