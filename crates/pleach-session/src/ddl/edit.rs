//! `UPDATE` and `DELETE` of `sqlite_schema`, under `PRAGMA writable_schema`.
//!
//! An `UPDATE` stores the new texts and no more. The session checks them before it adopts them or commits.
//! A `DELETE` drops the objects, so it leaves no tree without a definition.

use std::collections::{BTreeMap, BTreeSet};

use pleach_access::table::schema_rows;
use pleach_access::{Error, Result};
use pleach_catalog::{DatabaseId, SchemaEntry, Table, is_reserved_name};
use pleach_exec::query::Query;
use pleach_plan::authorize::Act;
use pleach_plan::bind::{Request, Target, TargetValue};
use pleach_runtime::host::Arguments;
use pleach_sql::ast::{Delete, NamedTable, Update};
use pleach_tree::TreeId;
use pleach_value::{Value, ValueRef};

use super::{DdlContext, DdlStep, SchemaChange, look_up, refusal};
use crate::session::Session;

const TEXT_COLUMN: &str = "sql";

impl SchemaChange {
    /// Gives `None` unless `update` is of `sqlite_schema`, and that is writable.
    pub fn of_edit(context: DdlContext<'_>, update: &Update) -> Result<Option<SchemaChange>> {
        writable_catalog(context, &update.table).map(|it| edit(context, it, update)).transpose()
    }

    /// Gives `None` unless `delete` is from `sqlite_schema`, and that is writable.
    pub fn of_deletion(context: DdlContext<'_>, delete: &Delete) -> Result<Option<SchemaChange>> {
        writable_catalog(context, &delete.table).map(|it| deletion(context, it, delete)).transpose()
    }
}

pub(super) fn writable_catalog<'s>(
    context: DdlContext<'s>,
    target: &NamedTable,
) -> Option<&'s Table> {
    let schema = context.names.schema;
    let table = || look_up(schema, &target.name, |database, name| schema.table(database, name));
    let is_writable = context.settings.writable_schema && !context.settings.is_defensive;
    is_writable.then(table).flatten().map(|table| &**table).filter(|table| table.is_catalog())
}

pub(super) fn no_returning(catalog: &Table) -> Error {
    pleach_plan::Error::unsupported(format!("RETURNING from {}", catalog.name)).into()
}

fn edit(context: DdlContext<'_>, catalog: &Table, update: &Update) -> Result<SchemaChange> {
    let mut columns = update.assignments.iter().flat_map(|it| &it.columns);
    if let Some(other) = columns.find(|column| !column.is(TEXT_COLUMN)) {
        let message = format!("only the column sql of {} may be modified", catalog.name);
        return Err(refusal(other, message));
    }
    let (Some(assignment), []) = (update.assignments.last(), &update.returning[..]) else {
        return Err(no_returning(catalog));
    };
    let target =
        Target { table: &update.table, from: update.from.as_ref(), filter: update.filter.as_ref() };
    let request = Request { with: update.with.as_ref(), ..Request::for_statement(&context.names) };
    let database = context.names.schema.database_name(catalog.tree.database);
    let details = [Some(&*catalog.name), Some(TEXT_COLUMN), Some(database)];
    if !request.authority.allows(Act::Update, details)? {
        return Ok(SchemaChange::NONE);
    }
    let bound =
        request.target(target, &[TargetValue::Key, TargetValue::Expr(&assignment.value, 1)])?;
    let step = DdlStep::EditTexts(Box::new(Query::new(bound, context.runtime)));
    Ok(SchemaChange::default().then(catalog.tree.database, step))
}

fn deletion(context: DdlContext<'_>, catalog: &Table, delete: &Delete) -> Result<SchemaChange> {
    if !delete.returning.is_empty() {
        return Err(no_returning(catalog));
    }
    let target = Target { table: &delete.table, from: None, filter: delete.filter.as_ref() };
    let request = Request { with: delete.with.as_ref(), ..Request::for_statement(&context.names) };
    let database = context.names.schema.database_name(catalog.tree.database);
    // To ignore a `DELETE` only forbids it to empty a table at one stroke.
    request.authority.allows(Act::Delete, [Some(&*catalog.name), None, Some(database)])?;
    let bound = request.target(target, &[TargetValue::Key])?;
    let step = DdlStep::DropSelected(Box::new(Query::new(bound, context.runtime)));
    Ok(SchemaChange::default().then(catalog.tree.database, step))
}

/// `query` gives the rowid of each row that is deleted.
pub(super) fn drop_selected(
    session: &mut Session,
    database: DatabaseId,
    query: &mut Query,
    parameters: &[Value],
) -> Result<()> {
    let mut rowids = BTreeSet::new();
    query.start(session, Arguments { parameters, outer: &[] })?;
    while let Some(batch) = query.next_batch(usize::MAX)? {
        rowids.extend((0..batch.len).map(|row| batch.get(row, 0).to_integer()));
    }
    let mut entries = schema_rows::read(&session.writer(database)?.tree(TreeId::CATALOG)?)?;
    entries.retain(|entry| rowids.contains(&entry.rowid));
    // `sqlite_sequence` and the indexes of constraints can go only after the tables that need them,
    // and a table only after its materialized views.
    entries.sort_by_key(|entry| (is_reserved_name(&entry.name), !entry.is_materialized_view()));
    for entry in &entries {
        super::drop::defined_by(session.schema(), database, entry)?.run(session, &[])?;
    }
    count_changes(session, entries.len());
    Ok(())
}

/// `query` gives the rowid and the new text of each row that changes.
pub(super) fn store_texts(
    session: &mut Session,
    database: DatabaseId,
    query: &mut Query,
    parameters: &[Value],
) -> Result<()> {
    let mut texts = BTreeMap::new();
    query.start(session, Arguments { parameters, outer: &[] })?;
    while let Some(batch) = query.next_batch(usize::MAX)? {
        texts.extend(
            (0..batch.len)
                .map(|row| (batch.get(row, 0).to_integer(), batch.get(row, 1).to_value())),
        );
    }
    let changed = texts.len();
    let writer = session.writer(database)?;
    for entry in schema_rows::read(&writer.tree(TreeId::CATALOG)?)? {
        if let Some(text) = texts.remove(&entry.rowid) {
            schema_rows::put(writer, &with_text(entry, text.as_ref())?)?;
        }
    }
    session.note_schema_edit(database)?;
    count_changes(session, changed);
    Ok(())
}

pub(super) fn count_changes(session: &mut Session, rows: usize) {
    let environment = &mut session.runtime_mut().environment;
    environment.changes = rows as i64;
    environment.total_changes += rows as i64;
}

fn with_text(entry: SchemaEntry, text: ValueRef<'_>) -> Result<SchemaEntry> {
    let name = &entry.name;
    let sql = match text {
        ValueRef::Null => None,
        ValueRef::Text(bytes) if let Ok(text) = str::from_utf8(bytes) => Some(text.to_owned()),
        _ => return Err(Error::invalid(format!("the sql of {name} must be text in UTF-8"))),
    };
    if is_reserved_name(name) && sql != entry.sql {
        return Err(Error::invalid(format!("the definition of {name} may not be modified")));
    }
    Ok(SchemaEntry { sql, ..entry })
}
