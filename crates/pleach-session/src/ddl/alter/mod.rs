//! `ALTER TABLE`.
//!
//! Every form edits the stored text of the table, and a renaming that of its dependents too. The
//! edited texts then replace the old ones in a copy of the schema, which is checked, all while compiling: what is left
//! for the run is to store the texts and to look at the rows.

mod column;
mod constraint;
mod materialized;
mod rename;
mod soundness;

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use pleach_access::{Cause, Result};
use pleach_catalog::{
    DatabaseId, Object, Position, Schema, SchemaEntry, Table, is_reserved_name, is_rowid_name,
};
use pleach_exec::query::Query;
use pleach_function::Safety;
use pleach_plan::bind::{Namespace, Request};
use pleach_runtime::host::Names;
use pleach_sql::ast::{self, AlterAction, Name, ObjectKind, Statement, TableBody};

use super::mentions::{Finder, Mentions};
use super::step::RowViolation;
use super::{DdlContext, DdlStep, SchemaChange, find_object, quoted, refusal};
use soundness::AlterStage;

/// One statement, while it is compiled.
struct Alteration<'s> {
    context: DdlContext<'s>,
    table: &'s Arc<Table>,
    database: DatabaseId,
    entry: &'s Arc<SchemaEntry>,
    /// The table's stored text, and what it says.
    sql: &'s str,
    definition: ast::TableDefinition,
}

/// An entry that the statement changes.
struct Edited {
    database: DatabaseId,
    old: Arc<SchemaEntry>,
    new: SchemaEntry,
}

/// A schema with some of its entries edited.
struct Revision {
    entries: Vec<Edited>,
    schema: Schema,
}

pub(super) fn table(context: DdlContext<'_>, alter: &ast::AlterTable) -> Result<SchemaChange> {
    let written = &alter.table.name;
    let table = match (find_object(context.names.schema, &alter.table)?, &alter.action) {
        (Object::Table(table), _)
            if is_reserved_name(&table.name) || context.names.is_guarded(table) =>
        {
            return Err(refusal(written, format!("table {} may not be altered", table.name)));
        }
        (Object::Table(table), _) => table,
        (Object::Virtual(definition), AlterAction::RenameTable(to)) => {
            let table = context.names.modules.connected(definition)?;
            let alteration = Alteration::new(context, &table.table)?;
            let renaming = alteration.rename_table(to)?;
            alteration.check_namesake_column(&table.hidden)?;
            return Ok(renaming
                .then(definition.database, DdlStep::RenameStorage { table, to: to.text.clone() }));
        }
        (other, _) => return Err(refusal(written, only_for_tables(alter, other))),
    };
    let alteration = Alteration::new(context, table)?;
    match &alter.action {
        AlterAction::RenameTable(to) => alteration.rename_table(to),
        AlterAction::RenameColumn { from, to } => alteration.rename_column(from, to),
        AlterAction::AddColumn { column, sql } => alteration.add_column(column, sql),
        AlterAction::DropColumn(column) => alteration.drop_column(column),
        AlterAction::AddCheck { name, check, sql } => {
            alteration.add_check(name.as_ref(), check, sql)
        }
        AlterAction::DropConstraint(name) => alteration.drop_constraint(name),
        AlterAction::SetNotNull { column, sql, .. } => alteration.set_not_null(column, sql),
        AlterAction::DropNotNull(column) => alteration.drop_not_null(column),
    }
}

impl<'s> Alteration<'s> {
    fn new(context: DdlContext<'s>, table: &'s Arc<Table>) -> Result<Alteration<'s>> {
        let database = table.tree.database;
        let undefined = || Cause::Inconsistent(format!("table {} has no definition", table.name));
        let entry = context.names.schema.entry(database, &table.name).ok_or_else(undefined)?;
        let sql = entry.sql.as_deref().ok_or_else(undefined)?;
        let definition = match pleach_sql::parse(sql)?.statement {
            Statement::CreateTable(create) => match create.body {
                TableBody::Definition(definition) => definition,
                TableBody::Query(_) => return Err(undefined().into()),
            },
            Statement::CreateVirtualTable(_) => ast::TableDefinition::default(),
            _ => return Err(undefined().into()),
        };
        Ok(Alteration { context, table, database, entry, sql, definition })
    }

    fn position(&self, column: &Name) -> Result<Position> {
        let missing = || refusal(column, format!("no such column: \"{column}\""));
        self.table.position(&column.text).ok_or_else(missing)
    }

    /// A column of such a name hides the rowid, so its coming or going would change what stored SQL means.
    fn refuse_rowid_name(&self, column: &Name, action: &str) -> Result<()> {
        if self.table.has_rowid() && is_rowid_name(&column.text) {
            return Err(refusal(column, format!("cannot {action} rowid alias: {column}")));
        }
        Ok(())
    }

    /// The names by which definitions are checked. A check calls nothing, so any function will do.
    fn names_in<'n>(&'n self, schema: &'n Schema) -> Names<'n> {
        Names { schema, least_safety: Safety::DirectOnly, ..self.context.names }
    }

    /// The entries that could depend on the table: those of its database, and the temporary ones.
    fn entries_in<'e>(
        &self,
        schema: &'e Schema,
    ) -> impl Iterator<Item = (DatabaseId, &'e Arc<SchemaEntry>)> + use<'e> {
        let own = self.database;
        let databases = std::iter::once(own).chain((!own.is_temp()).then_some(DatabaseId::TEMP));
        databases.flat_map(|it| schema.entries(it).into_iter().map(move |entry| (it, entry)))
    }

    /// Those of [`Alteration::entries_in`] whose text may name the table. Only they need be parsed.
    fn dependents(&self) -> impl Iterator<Item = (DatabaseId, &'s Arc<SchemaEntry>)> + use<'s> {
        let name = &self.table.name;
        // A quote within the name may be written twice.
        let start = name.split(['"', '\'', '`']).next().unwrap_or_default().to_ascii_lowercase();
        self.entries_in(self.context.names.schema).filter(move |(_, entry)| {
            entry.sql.as_ref().unwrap_or(&entry.table).to_ascii_lowercase().contains(&start)
        })
    }

    /// Where an entry's text mentions the table.
    fn mentions(&self, database: DatabaseId, entry: &SchemaEntry) -> Result<Mentions> {
        let Some(sql) = &entry.sql else { return Ok(Mentions::default()) };
        let finder = Finder::new(self.context.names, database, Some(self.table));
        Ok(match pleach_sql::parse(sql)?.statement {
            Statement::CreateTable(create) => match &create.body {
                TableBody::Definition(body) => finder.in_table(&create.name.name, body),
                TableBody::Query(_) => Mentions::default(),
            },
            Statement::CreateVirtualTable(create) => {
                finder.in_table(&create.name.name, &ast::TableDefinition::default())
            }
            Statement::CreateIndex(index) => finder.in_index(&index),
            Statement::CreateView(view) => finder.in_view(&view.query),
            Statement::CreateTrigger(trigger) => finder.in_trigger(&trigger),
            _ => Mentions::default(),
        })
    }

    /// The schema in which the table's text has these edits.
    fn revise_table(
        &self,
        edits: Vec<(Range<usize>, String)>,
        stage: AlterStage,
    ) -> Result<Revision> {
        let (database, old) = (self.database, Arc::clone(self.entry));
        let new = SchemaEntry { sql: Some(edited(self.sql, edits)), ..SchemaEntry::clone(&old) };
        let revision = self.revise(vec![Edited { database, old, new }], stage)?;
        self.check_table(&revision.schema, stage)?;
        Ok(revision)
    }

    /// The schema with these edits. A table and its indexes are defined anew together.
    fn revise(&self, mut entries: Vec<Edited>, stage: AlterStage) -> Result<Revision> {
        let before = self.context.names.schema;
        let mut renewed = BTreeMap::new();
        for Edited { database, old, new } in &entries {
            if old.kind != ObjectKind::Trigger {
                for it in before.entries_of(*database, &old.table) {
                    renewed.entry((*database, it.rowid)).or_insert((it, &**it));
                }
            }
            renewed.insert((*database, old.rowid), (old, new));
        }
        let mut schema = Schema::clone(before);
        // A temporary trigger comes after its table, which may be in any database.
        let mut renewed = Vec::from_iter(renewed);
        renewed.sort_by_key(|((database, _), _)| database.is_temp());
        renewed.iter().rev().for_each(|((database, _), (old, _))| schema.remove(*database, old));
        for ((database, _), (_, new)) in renewed {
            schema.add(database, new.clone()).map_err(|error| stage.blame(new, &error))?;
        }
        for edit in self.edits_of_stored_views(&schema, stage)? {
            schema.remove(edit.database, &edit.old);
            schema.add(edit.database, edit.new.clone())?;
            entries.push(edit);
        }
        Ok(Revision { entries, schema })
    }

    /// A step that fails if any row of the table meets `condition` under `schema`.
    fn forbid(&self, schema: &Schema, condition: &str, violation: RowViolation) -> Result<DdlStep> {
        let database = quoted(schema.database_name(self.database));
        let table = quoted(&self.table.name);
        let sql = format!("SELECT 1 FROM {database}.{table} WHERE {condition} LIMIT 1");
        let Statement::Query(query) = pleach_sql::parse(&sql)?.statement else {
            return Err(pleach_access::Error::invalid(violation.message));
        };
        let names = Names { schema, ..self.context.names };
        let bound = Request::for_table(&names, self.table).query(&query);
        let bound = bound.map_err(pleach_plan::Error::without_offset)?;
        Ok(DdlStep::Forbid { query: Box::new(Query::new(bound, self.context.runtime)), violation })
    }
}

impl Revision {
    /// The steps that store the revision.
    fn definition(&self) -> SchemaChange {
        let by_database = self.entries.chunk_by(|first, second| first.database == second.database);
        let steps = by_database.map(|edited| {
            let entries = edited.iter().map(|it| it.new.clone()).collect();
            (
                edited[0].database,
                DdlStep::Rewrite { entries, schema: Box::new(self.schema.clone()) },
            )
        });
        SchemaChange { steps: steps.collect() }
    }
}

fn only_for_tables(alter: &ast::AlterTable, object: &Object) -> String {
    let (name, is_view) = (object.name(), matches!(object, Object::View(_)));
    let kind = if is_view { "view" } else { "virtual table" };
    match alter.action {
        AlterAction::RenameTable(_) => format!("view {name} may not be altered"),
        AlterAction::RenameColumn { .. } => format!("cannot rename columns of {kind} \"{name}\""),
        AlterAction::AddColumn { .. } if is_view => "Cannot add a column to a view".to_owned(),
        AlterAction::AddColumn { .. } => "virtual tables may not be altered".to_owned(),
        AlterAction::DropColumn(_) => format!("cannot drop column from {kind} \"{name}\""),
        _ => format!("cannot edit constraints of {kind} \"{name}\""),
    }
}

/// `text` with each range replaced. Of ranges that overlap, the first counts.
fn edited(text: &str, mut edits: Vec<(Range<usize>, String)>) -> String {
    edits.sort_by_key(|(range, _)| range.start);
    let (mut result, mut copied) = (String::new(), 0);
    for (range, replacement) in edits {
        if range.start >= copied {
            result += &text[copied..range.start];
            result += &replacement;
            copied = range.end;
        }
    }
    result + &text[copied..]
}
