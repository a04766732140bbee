//! The steps that schema changes are made of. Where they write rows themselves, no constraint, index or
//! trigger is involved.

use std::fmt;
use std::sync::Arc;

use pleach_access::index::AccessMethod;
use pleach_access::table::{Arrival, RowLoader, outlook, schema_rows, sequence_rows};
use pleach_access::virtual_table::ConnectedTable;
use pleach_access::{Cause, ConstraintKind, Error, Result};
use pleach_catalog::{
    DatabaseId, Index, Position, SEQUENCE_TABLE, Schema, SchemaEntry, Table, kind_name,
};
use pleach_dml::WriteContext;
use pleach_exec::query::Query;
use pleach_runtime::adaptive::AdaptiveIndexes;
use pleach_runtime::host::{Arguments, Host};
use pleach_sql::ast::ObjectKind;
use pleach_transaction::Outlook;
use pleach_tree::{TreeId, TreeKind};
use pleach_value::Value;

use crate::session::Session;

pub(super) enum DdlStep {
    /// Adds a row to `sqlite_schema`, and makes its tree. The entry has neither rowid nor tree yet.
    /// A table or an index gets a new tree of that kind.
    Create(SchemaEntry, TreeKind),
    /// Removes a row of `sqlite_schema`, and its tree.
    Drop(Arc<SchemaEntry>),
    /// Replaces rows of `sqlite_schema`. The schema is what the whole statement leaves.
    Rewrite {
        entries: Vec<SchemaEntry>,
        schema: Box<Schema>,
    },
    /// Stores the texts that a query gives for rows of `sqlite_schema`.
    EditTexts(Box<Query>),
    /// Drops the objects whose rows of `sqlite_schema` a query gives.
    DropSelected(Box<Query>),
    /// Adds the rows of virtual tables that a dump gives for `sqlite_schema`.
    InsertDumped(Box<super::virtual_table::DumpedRows>),
    /// These three have the module of a virtual table make, rename and drop what it stores.
    CreateStorage(String),
    RenameStorage {
        table: Arc<ConnectedTable>,
        to: String,
    },
    DestroyStorage(String),
    /// Fills the index of that name from its table, in place of whatever it holds.
    BuildIndex(String),
    /// Fills the materialized view of that name from its query, in place of whatever it holds.
    FillView(String),
    /// Puts the rows of a `WITHOUT ROWID` table in the order that its collations have now.
    Reorder(Arc<Table>),
    /// Fills the new table of that name with the rows of a query.
    Fill {
        table: String,
        query: Box<Query>,
    },
    /// Applies the foreign key actions for the deletion of all of a table's rows.
    Orphan(Arc<Table>),
    /// Gives a table's row in `sqlite_sequence` another name, or with none removes it.
    MoveSequence {
        from: String,
        to: Option<String>,
    },
    /// Takes a stored column out of every row.
    DropColumn(Arc<Table>, Position),
    /// Fails if the query has a row.
    Forbid {
        query: Box<Query>,
        violation: RowViolation,
    },
}

/// The error to give if a table's rows prevent a change to its definition.
#[derive(Clone, Copy)]
pub(super) struct RowViolation {
    pub constraint: Option<ConstraintKind>,
    pub message: &'static str,
}

impl DdlStep {
    pub fn create(kind: ObjectKind, name: &str, table: &str, sql: Option<&str>) -> DdlStep {
        let (name, table, sql) = (name.to_owned(), table.to_owned(), sql.map(str::to_owned));
        DdlStep::Create(
            SchemaEntry { rowid: 0, kind, name, table, tree: None, sql },
            TreeKind::Ordered,
        )
    }

    /// As [`DdlStep::create`], for an index that has a definition of its own.
    pub fn create_index(index: &Index, table: &str, sql: &str) -> DdlStep {
        let (name, table, sql) = (index.name.clone(), table.to_owned(), Some(sql.to_owned()));
        let entry = SchemaEntry { rowid: 0, kind: ObjectKind::Index, name, table, tree: None, sql };
        DdlStep::Create(entry, index.method.tree_kind(index))
    }

    pub fn run(
        &mut self,
        session: &mut Session,
        database: DatabaseId,
        parameters: &[Value],
    ) -> Result<()> {
        match self {
            DdlStep::Create(entry, kind) => create(session, database, entry.clone(), *kind),
            DdlStep::Drop(entry) => drop_entry(session, database, entry),
            DdlStep::Rewrite { entries, schema } => {
                let writer = session.writer(database)?;
                entries.iter().try_for_each(|entry| schema_rows::put(writer, entry))?;
                session.redefine(database, Schema::clone(schema))?;
                let mut tables = entries.iter().filter(|it| it.kind == ObjectKind::Table);
                tables.try_for_each(|it| super::adaptive::review(session, database, &it.name))
            }
            DdlStep::EditTexts(query) => {
                super::edit::store_texts(session, database, query, parameters)
            }
            DdlStep::DropSelected(query) => {
                super::edit::drop_selected(session, database, query, parameters)
            }
            DdlStep::InsertDumped(rows) => rows.insert(session, database, parameters),
            DdlStep::CreateStorage(name) => session.create_virtual_table(database, name),
            DdlStep::RenameStorage { table, to } => session.rename_virtual_table(table, to),
            DdlStep::DestroyStorage(name) => session.destroy_virtual_table(database, name),
            DdlStep::BuildIndex(name) => build_index(session, database, name),
            DdlStep::FillView(name) => super::materialized::fill(session, database, name),
            DdlStep::Reorder(table) => pleach_dml::reorder_table(session, table),
            DdlStep::Fill { table, query } => {
                let schema = Arc::clone(session.schema());
                let table = schema.table(Some(database), table).ok_or_else(|| vanished(table))?;
                session.set_unsettled_table(Some(table));
                let filled = query.start(session, Arguments { parameters, outer: &[] });
                let filled = filled.and_then(|()| fill(session, table, query));
                query.stop();
                filled
            }
            DdlStep::Orphan(table) => pleach_dml::delete_all_with_actions(session, table),
            DdlStep::MoveSequence { from, to } => {
                move_sequence(session, database, from, to.as_deref())
            }
            DdlStep::DropColumn(table, position) => drop_column(session, table, *position),
            DdlStep::Forbid { query, violation } => {
                let started = query.start(session, Arguments::default());
                let found = started.and_then(|()| Ok(query.next_batch(1)?.is_some()));
                query.stop();
                if found? { Err(violation.into_error()) } else { Ok(()) }
            }
        }
    }
}

/// Adds `entry` to the schema, with a new tree unless it has one.
pub(super) fn create(
    session: &mut Session,
    database: DatabaseId,
    mut entry: SchemaEntry,
    kind: TreeKind,
) -> Result<()> {
    let writer = session.writer(database)?;
    entry.rowid = schema_rows::next_rowid(writer)?;
    if entry.tree.is_none() && entry.needs_tree() {
        entry.tree = Some(writer.create_tree_of(kind)?.0);
    }
    schema_rows::put(writer, &entry)?;
    let mut schema = Schema::clone(session.schema());
    let indexed =
        (entry.kind == ObjectKind::Index && entry.sql.is_some()).then(|| entry.table.clone());
    schema.add(database, entry).map_err(pleach_plan::Error::without_offset)?;
    session.redefine(database, schema)?;
    indexed.map_or(Ok(()), |table| super::adaptive::review(session, database, &table))
}

fn drop_entry(session: &mut Session, database: DatabaseId, entry: &SchemaEntry) -> Result<()> {
    let writer = session.writer(database)?;
    schema_rows::delete(writer, entry)?;
    if let Some(tree) = entry.tree {
        writer.drop_tree(TreeId(tree))?;
        AdaptiveIndexes::of(session.runtime(), database)
            .iter()
            .for_each(|it| it.forget(TreeId(tree)));
    }
    let mut schema = Schema::clone(session.schema());
    schema.remove(database, entry);
    session.redefine(database, schema)
}

fn build_index(session: &mut Session, database: DatabaseId, name: &str) -> Result<()> {
    let schema = Arc::clone(session.schema());
    let (table, index) = schema.index(Some(database), name).ok_or_else(|| vanished(name))?;
    session.writer(database)?.clear_tree(TreeId(index.tree.id))?;
    pleach_dml::build_index(session, table, index)?;
    // A small table that was loaded as columns turns out to be meant for lookups.
    if outlook(table, Arrival::InBulk).is_some() {
        session.writer(database)?.lay_out(TreeId(table.tree.id), Outlook::Searched)?;
    }
    Ok(())
}

pub(super) fn vanished(name: &str) -> Error {
    Cause::Inconsistent(format!("{name} is missing from the schema")).into()
}

impl RowViolation {
    fn into_error(self) -> Error {
        match self.constraint {
            Some(kind) => Cause::Constraint { kind, message: self.message.to_owned() }.into(),
            None => Error::invalid(self.message),
        }
    }
}

impl fmt::Display for DdlStep {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            DdlStep::Create(entry, _) => {
                write!(f, "Create {} {}", kind_name(entry.kind), entry.name)
            }
            DdlStep::Drop(entry) => write!(f, "Drop {} {}", kind_name(entry.kind), entry.name),
            DdlStep::Rewrite { entries, .. } => {
                let names: Vec<_> = entries.iter().map(|entry| entry.name.as_str()).collect();
                write!(f, "Redefine {}", names.join(", "))
            }
            DdlStep::EditTexts(_) | DdlStep::DropSelected(_) | DdlStep::InsertDumped(_) => {
                write!(f, "Edit sqlite_schema")
            }
            DdlStep::CreateStorage(name) => write!(f, "Have its module create {name}"),
            DdlStep::RenameStorage { table, .. } => {
                write!(f, "Have its module rename {}", table.name())
            }
            DdlStep::DestroyStorage(name) => write!(f, "Have its module destroy {name}"),
            DdlStep::BuildIndex(name) => write!(f, "Build index {name}"),
            DdlStep::FillView(name) => write!(f, "Fill materialized view {name}"),
            DdlStep::Reorder(table) => write!(f, "Reorder the rows of {}", table.name),
            DdlStep::Fill { table, .. } => write!(f, "Fill table {table}"),
            DdlStep::Orphan(table) => write!(f, "Apply the foreign keys of {}", table.name),
            DdlStep::MoveSequence { from, .. } => write!(f, "Update the sequence of {from}"),
            DdlStep::DropColumn(table, _) => write!(f, "Rewrite the rows of {}", table.name),
            DdlStep::Forbid { violation, .. } => write!(f, "Check rows ({})", violation.message),
        }
    }
}

fn flush(context: &mut dyn WriteContext, table: &Table, loader: &mut RowLoader) -> Result<()> {
    context.runtime().interrupt.check()?;
    loader.apply(context.transaction(table.tree.database)?)
}

/// Stores the rows of a running query in an empty table of plain columns.
fn fill(context: &mut dyn WriteContext, table: &Table, query: &mut Query) -> Result<()> {
    let (mut loader, mut rowid) = (RowLoader::new(table), 0);
    while let Some(batch) = query.pull(context, usize::MAX)? {
        for row in 0..batch.len {
            rowid += 1;
            loader.push(context.transaction(table.tree.database)?, rowid, batch, row)?;
            if loader.is_full() {
                flush(context, table, &mut loader)?;
            }
        }
    }
    flush(context, table, &mut loader)
}

/// Rewrites a table's rows without one column. Its indexes and its layout do not change.
fn drop_column(context: &mut dyn WriteContext, table: &Table, column: Position) -> Result<()> {
    let Some(dropped) = table[column].field else { return Ok(()) };
    let mut loader = RowLoader::new(table);
    let rows = context.tree(table.tree)?;
    let (had_columns, mut cursor) = (2 * rows.column_entries() > rows.len(), rows.cursor());
    let mut more = cursor.first()?;
    while more {
        loader.push_without(&mut cursor, dropped)?;
        if loader.is_full() {
            flush(context, table, &mut loader)?;
        }
        more = cursor.next()?;
    }
    flush(context, table, &mut loader)?;
    if had_columns {
        context
            .transaction(table.tree.database)?
            .lay_out(TreeId(table.tree.id), Outlook::Scanned)?;
    }
    Ok(())
}

/// Renames a table's rows in `sqlite_sequence`, or with no new name deletes them.
fn move_sequence(
    context: &mut dyn WriteContext,
    database: DatabaseId,
    from: &str,
    to: Option<&str>,
) -> Result<()> {
    let schema = context.compile_context().names.schema;
    let Some(table) = schema.table(Some(database), SEQUENCE_TABLE).map(Arc::clone) else {
        return Ok(());
    };
    let rows = context.tree(table.tree)?;
    context.runtime().interrupt.check()?;
    sequence_rows::rename(context.transaction(database)?, &table, rows, from, to)
}
