//! `UPDATE sqlite_schema`, under `PRAGMA writable_schema`.
//!
//! It stores the new texts and no more. The session checks them before it adopts them or commits.

use pleach_access::table::schema_rows;
use pleach_access::{Error, Result};
use pleach_catalog::{DatabaseId, SchemaEntry, Table, is_reserved_name};
use pleach_exec::host::Arguments;
use pleach_exec::query::Query;
use pleach_plan::authorize::Act;
use pleach_plan::bind::{Request, Target, TargetValue};
use pleach_sql::ast::Update;
use pleach_value::{Value, ValueRef};

use super::{DdlContext, DdlStep, SchemaChange, look_up, refusal};
use crate::session::Session;

const TEXT_COLUMN: &str = "sql";

impl SchemaChange {
    /// Gives `None` unless `update` is of `sqlite_schema`, and that is writable.
    pub fn of_edit(context: DdlContext<'_>, update: &Update) -> Result<Option<SchemaChange>> {
        let schema = context.names.schema;
        let catalog =
            || look_up(schema, &update.table.name, |database, name| schema.table(database, name));
        let is_writable = context.settings.writable_schema && !context.settings.is_defensive;
        let catalog = is_writable.then(catalog).flatten();
        catalog
            .filter(|table| table.is_catalog())
            .map(|table| edit(context, table, update))
            .transpose()
    }
}

fn edit(context: DdlContext<'_>, catalog: &Table, update: &Update) -> Result<SchemaChange> {
    let mut columns = update.assignments.iter().flat_map(|it| &it.columns);
    if let Some(other) = columns.find(|column| !column.is(TEXT_COLUMN)) {
        let message = format!("only the column sql of {} may be modified", catalog.name);
        return Err(refusal(other, message));
    }
    let (Some(assignment), []) = (update.assignments.last(), &update.returning[..]) else {
        return Err(
            pleach_plan::Error::unsupported(format!("RETURNING from {}", catalog.name)).into()
        );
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

/// `query` gives the rowid and the new text of each row that changes.
pub(super) fn store_texts(
    session: &mut Session,
    database: DatabaseId,
    query: &mut Query,
    parameters: &[Value],
) -> Result<()> {
    let mut texts = std::collections::BTreeMap::new();
    query.start(session, Arguments { parameters, outer: &[] })?;
    while let Some(batch) = query.next_batch(usize::MAX)? {
        texts.extend(
            (0..batch.len)
                .map(|row| (batch.get(row, 0).to_integer(), batch.get(row, 1).to_value())),
        );
    }
    let changed = texts.len() as i64;
    let writer = session.writer(database)?;
    for entry in schema_rows::read(&writer.tree(pleach_tree::TreeId::CATALOG)?)? {
        if let Some(text) = texts.remove(&entry.rowid) {
            schema_rows::put(writer, &with_text(entry, text.as_ref())?)?;
        }
    }
    session.note_schema_edit(database)?;
    let environment = &mut session.runtime_mut().environment;
    (environment.changes, environment.total_changes) =
        (changed, environment.total_changes + changed);
    Ok(())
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
