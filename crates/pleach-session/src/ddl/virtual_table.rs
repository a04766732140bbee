//! `CREATE VIRTUAL TABLE`, and the way in which a dump defines a virtual table.
//!
//! A dump inserts the table's row into `sqlite_schema`, and then creates and fills the shadow tables
//! itself. The module [adopts](pleach_access::virtual_table::Module::adopt) those when the edits are settled.

use pleach_access::{Error, Result};
use pleach_catalog::{DatabaseId, SchemaEntry, Table};
use pleach_exec::query::Query;
use pleach_plan::authorize::Act;
use pleach_plan::bind::Request;
use pleach_runtime::host::{Arguments, Names};
use pleach_sql::ast::{CreateVirtualTable, Insert, InsertSource, ObjectKind};
use pleach_tree::{Features, TreeKind};
use pleach_value::{Value, ValueRef};

use super::create::{is_free, place_of};
use super::edit::{count_changes, no_returning, writable_catalog};
use super::{DdlContext, DdlStep, SchemaChange, refusal};
use crate::session::Session;

/// The rows of an `INSERT` into `sqlite_schema`.
pub(super) struct DumpedRows {
    query: Query,
    /// The column of `sqlite_schema` that each of their values is for.
    columns: Vec<usize>,
}

pub(super) fn create(names: Names<'_>, create: &CreateVirtualTable) -> Result<SchemaChange> {
    let (name, database) = (&create.name.name, place_of(names.schema, &create.name, false)?);
    if !is_free(names.schema, database, name, create.if_not_exists)? {
        return Ok(SchemaChange::default());
    }
    names.modules.module_of(&create.module.text)?;
    let entry = DdlStep::create(ObjectKind::Table, &name.text, &name.text, Some(&create.sql));
    Ok(SchemaChange::default()
        .then(database, entry)
        .then(database, DdlStep::CreateStorage(name.text.clone())))
}

impl SchemaChange {
    /// Gives `None` unless `insert` is into `sqlite_schema`, and that is writable.
    pub fn of_insertion(context: DdlContext<'_>, insert: &Insert) -> Result<Option<SchemaChange>> {
        writable_catalog(context, &insert.table)
            .map(|it| insertion(context, it, insert))
            .transpose()
    }
}

fn insertion(context: DdlContext<'_>, catalog: &Table, insert: &Insert) -> Result<SchemaChange> {
    let InsertSource::Query(query) = &insert.source else { return Err(only_virtual_tables()) };
    if !insert.returning.is_empty() {
        return Err(no_returning(catalog));
    }
    let request = Request { with: insert.with.as_ref(), ..Request::for_statement(&context.names) };
    let database = context.names.schema.database_name(catalog.tree.database);
    if !request.authority.allows(Act::Insert, [Some(&*catalog.name), None, Some(database)])? {
        return Ok(SchemaChange::NONE);
    }
    let position = |name: &pleach_sql::ast::Name| {
        let missing =
            || refusal(name, format!("table {} has no column named {name}", catalog.name));
        catalog.position(&name.text).map(|it| it.0).ok_or_else(missing)
    };
    let columns: Vec<usize> = match &insert.columns[..] {
        [] => (0..catalog.columns.len()).collect(),
        listed => listed.iter().map(position).collect::<Result<_>>()?,
    };
    let bound = request.values(query)?;
    if bound.columns.len() != columns.len() {
        return Err(Error::invalid(format!(
            "{} values for {} columns",
            bound.columns.len(),
            columns.len()
        )));
    }
    let rows = DumpedRows { query: Query::new(bound, context.runtime), columns };
    Ok(SchemaChange::default().then(catalog.tree.database, DdlStep::InsertDumped(Box::new(rows))))
}

impl DumpedRows {
    pub fn insert(
        &mut self,
        session: &mut Session,
        database: DatabaseId,
        parameters: &[Value],
    ) -> Result<()> {
        let mut entries = Vec::new();
        self.query.start(session, Arguments { parameters, outer: &[] })?;
        while let Some(batch) = self.query.next_batch(usize::MAX)? {
            for row in 0..batch.len {
                let mut fields = [
                    ValueRef::Null,
                    ValueRef::Null,
                    ValueRef::Null,
                    ValueRef::Integer(0),
                    ValueRef::Null,
                ];
                self.columns
                    .iter()
                    .zip(batch.row(row))
                    .for_each(|(&column, value)| fields[column] = value);
                entries.push(
                    SchemaEntry::from_fields(0, &fields).filter(SchemaEntry::is_virtual_table),
                );
            }
        }
        count_changes(session, entries.len());
        for entry in entries {
            let entry = entry.ok_or_else(only_virtual_tables)?;
            let name = entry.name.clone();
            session.writer(database)?.require(Features::VIRTUAL_TABLES);
            super::step::create(session, database, entry, TreeKind::Ordered)?;
            session.note_dumped_table(database, name);
        }
        Ok(())
    }
}

fn only_virtual_tables() -> Error {
    Error::invalid("table sqlite_master may not be modified, except to add a virtual table")
}
