//! Checks the views, triggers and indexes that depend on a table, before and after it is altered.
//!
//! As in SQLite, every name that a view or trigger reads must resolve. The columns that a trigger
//! writes are checked only when it fires.

use pleach_catalog::{DatabaseId, Object, Position, Schema, SchemaEntry, Trigger, kind_name};
use pleach_plan::bind::{
    Request, RowShape, ShapeColumn, Target, TargetValue, check_index_expressions,
    check_table_expressions,
};
use pleach_plan::{Error, Result};
use pleach_runtime::host::Names;
use pleach_sql::ast::{self, ObjectKind, TriggerEvent, TriggerStep};

use super::Alteration;

/// The point of the statement at which an error was found, which its message names.
#[derive(Clone, Copy)]
pub(super) enum AlterStage {
    Before,
    AfterRename,
    AfterAdd,
    AfterDrop,
    AfterConstraint,
}

impl AlterStage {
    pub fn blame(self, entry: &SchemaEntry, error: &Error) -> pleach_access::Error {
        let when = match self {
            AlterStage::Before | AlterStage::AfterConstraint => "",
            AlterStage::AfterRename => " after rename",
            AlterStage::AfterAdd => " after add column",
            AlterStage::AfterDrop => " after drop column",
        };
        let message = format!("error in {} {}{when}: {error}", kind_name(entry.kind), entry.name);
        Error { kind: error.kind, message, offset: None }.into()
    }
}

impl Alteration<'_> {
    /// Checks the expressions of the table and its indexes.
    pub(super) fn check_table(
        &self,
        schema: &Schema,
        stage: AlterStage,
    ) -> pleach_access::Result<()> {
        let names = match stage {
            AlterStage::AfterAdd | AlterStage::AfterConstraint => {
                Names { schema, ..self.context.names }
            }
            _ => self.names_in(schema),
        };
        let Some(table) = schema.table(Some(self.database), &self.table.name) else {
            return Ok(());
        };
        check_table_expressions(&names, table).map_err(|error| stage.blame(self.entry, &error))?;
        for index in &table.indexes {
            let entry = schema.entry(self.database, &index.name).map_or(self.entry, |entry| entry);
            check_index_expressions(&names, table, index).map_err(|it| stage.blame(entry, &it))?;
        }
        Ok(())
    }

    /// A virtual table's `hidden` column of its own name, as in `t MATCH query`, is renamed with it. The
    /// module says so only once it is connected anew, which is too late for [`Self::check_dependents`].
    pub(super) fn check_namesake_column(&self, hidden: &[Position]) -> pleach_access::Result<()> {
        let name = &self.table.name;
        let has_one = self.table.position(name).is_some_and(|it| hidden.contains(&it));
        if !has_one || self.context.settings.legacy_alter_table {
            return Ok(());
        }
        for (database, entry) in self.dependents() {
            let read = self.mentions(database, entry)?.read;
            if read.iter().any(|it| it.text.eq_ignore_ascii_case(name)) {
                let error = Error::invalid(format!("no such column: {name}"));
                return Err(AlterStage::AfterRename.blame(entry, &error));
            }
        }
        Ok(())
    }

    /// Checks every view and trigger.
    pub(super) fn check_dependents(
        &self,
        schema: &Schema,
        stage: AlterStage,
    ) -> pleach_access::Result<()> {
        let names = self.names_in(schema);
        for (database, entry) in self.entries_in(schema) {
            let checked = match (entry.kind, schema.trigger(Some(database), &entry.name)) {
                (ObjectKind::View, _) => row_shape(names, database, &entry.name).map(drop),
                (ObjectKind::Trigger, Some(it)) if schema.has_database(it.table_database) => {
                    check_trigger(names, it)
                }
                _ => Ok(()),
            };
            checked.map_err(|error| stage.blame(entry, &error))?;
        }
        Ok(())
    }
}

fn row_shape(names: Names<'_>, database: DatabaseId, name: &str) -> Result<RowShape> {
    if let Some(table) = names.schema.table(Some(database), name) {
        return Ok(RowShape::of_table(name, table));
    }
    let view = names.schema.qualified_name(database, name);
    let columns = Request::new(&names).object(&view)?.columns.into_iter().map(|it| ShapeColumn {
        name: it.name,
        affinity: it.affinity,
        collation: it.collation,
        hidden: false,
    });
    Ok(RowShape {
        name: name.to_owned(),
        database: Some(database),
        columns: columns.collect(),
        has_rowid: false,
        rowid_alias: None,
        qualified_only: false,
        guarded: None,
        origin: None,
    })
}

fn check_trigger(names: Names<'_>, trigger: &Trigger) -> Result<()> {
    let definition = &trigger.definition;
    let row = row_shape(names, trigger.table_database, &definition.table.name.text)?;
    let images: &[&str] = match definition.event {
        TriggerEvent::Insert => &["new"],
        TriggerEvent::Update(_) => &["old", "new"],
        TriggerEvent::Delete => &["old"],
    };
    let image = |name: &&str| RowShape { name: (*name).to_owned(), ..row.clone() };
    let outer: Vec<RowShape> = images.iter().map(image).collect();
    let request =
        Request { outer: &outer, trigger: Some(trigger.database), ..Request::new(&names) };
    request.expressions(&[], &definition.when.iter().map(|it| (it, 1)).collect::<Vec<_>>())?;
    definition.body.iter().try_for_each(|step| check_step(request, step))
}

fn check_step<'a>(request: Request<'a>, step: &'a TriggerStep) -> Result<()> {
    match step {
        TriggerStep::Query(query) => request.query(query).map(drop),
        TriggerStep::Insert(insert) => check_insert(request, insert),
        TriggerStep::Update(update) => {
            let (from, filter) = (update.from.as_ref(), update.filter.as_ref());
            let values =
                assigned(&update.assignments).map(|(it, width)| TargetValue::Expr(it, width));
            let target = Target { table: &update.table, from, filter };
            request.target(target, &values.collect::<Vec<_>>()).map(drop)
        }
        TriggerStep::Delete(delete) => {
            let target =
                Target { table: &delete.table, from: None, filter: delete.filter.as_ref() };
            request.target(target, &[]).map(drop)
        }
    }
}

fn check_insert<'a>(request: Request<'a>, insert: &'a ast::Insert) -> Result<()> {
    request.target(Target { table: &insert.table, from: None, filter: None }, &[])?;
    if let ast::InsertSource::Query(query) = &insert.source {
        request.query(query)?;
    }
    let name = &insert.table.name;
    let schema = request.namespace.schema();
    let named = name.schema.as_ref().and_then(|it| schema.database_named(&it.text));
    let database = named.or(request.trigger.filter(|home| !home.is_temp()));
    let Some(Object::Table(table)) = schema.object(database, &name.name.text) else {
        return Ok(());
    };
    let mut exprs = Vec::new();
    for upsert in &insert.upserts {
        if let Some(target) = &upsert.target {
            let parts = target.columns.iter().map(|column| &column.expr);
            exprs.extend(parts.chain(&target.filter).map(|expr| (expr, 1)));
        }
        if let ast::UpsertAction::Update { assignments, filter } = &upsert.action {
            exprs.extend(assigned(assignments).chain(filter.iter().map(|expr| (expr, 1))));
        }
    }
    let alias = insert.table.alias.as_ref().unwrap_or(&name.name);
    let excluded = RowShape { qualified_only: true, ..RowShape::of_table("excluded", table) };
    request.expressions(&[RowShape::of_table(&alias.text, table), excluded], &exprs).map(drop)
}

fn assigned(assignments: &[ast::Assignment]) -> impl Iterator<Item = (&ast::Expr, usize)> {
    assignments.iter().map(|assignment| (&assignment.value, assignment.columns.len()))
}
