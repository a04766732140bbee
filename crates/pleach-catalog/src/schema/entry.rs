//! The rows of `sqlite_schema`, and what the text of each defines.

use std::sync::Arc;

use pleach_sql::ast::{self, ObjectKind, Statement, TableBody};
use pleach_value::ValueRef;

use super::Object;
use crate::define::{define_index, define_table};
use crate::{
    Collations, DatabaseId, Error, IndexOrigin, Result, Table, TreeRef, View, VirtualDefinition,
};

const KINDS: [ObjectKind; 4] =
    [ObjectKind::Table, ObjectKind::Index, ObjectKind::View, ObjectKind::Trigger];

/// The `rootpage` of an object that has no tree, as in SQLite.
const NO_TREE: u32 = 0;

/// One row of `sqlite_schema`.
#[derive(Clone, Debug, PartialEq)]
pub struct SchemaEntry {
    pub rowid: i64,
    pub kind: ObjectKind,
    pub name: String,
    /// The table of an index or trigger; the name again for a table or view.
    pub table: String,
    /// `rootpage`. Views, triggers and virtual tables have no tree.
    pub tree: Option<u32>,
    /// Absent for the index of a `UNIQUE` or `PRIMARY KEY` constraint.
    pub sql: Option<String>,
}

/// What the `type` column of `sqlite_schema` calls a kind of object.
pub fn kind_name(kind: ObjectKind) -> &'static str {
    match kind {
        ObjectKind::Table => "table",
        ObjectKind::Index => "index",
        ObjectKind::View => "view",
        ObjectKind::Trigger => "trigger",
    }
}

impl SchemaEntry {
    /// Whether its text is that of a virtual table. This needs no parsing.
    pub fn is_virtual_table(&self) -> bool {
        self.kind == ObjectKind::Table && self.has_second_word("VIRTUAL")
    }

    pub fn is_materialized_view(&self) -> bool {
        self.kind == ObjectKind::View && self.has_second_word("MATERIALIZED")
    }

    fn has_second_word(&self, word: &str) -> bool {
        let mut words = self.sql.as_deref().unwrap_or_default().split_ascii_whitespace();
        words.nth(1).is_some_and(|it| it.eq_ignore_ascii_case(word))
    }

    pub fn needs_tree(&self) -> bool {
        matches!(self.kind, ObjectKind::Table | ObjectKind::Index) && !self.is_virtual_table()
    }

    /// The columns of the row.
    pub fn fields(&self) -> [ValueRef<'_>; 5] {
        [
            ValueRef::Text(kind_name(self.kind).as_bytes()),
            ValueRef::Text(self.name.as_bytes()),
            ValueRef::Text(self.table.as_bytes()),
            ValueRef::Integer(self.tree.unwrap_or(NO_TREE).into()),
            self.sql.as_ref().map_or(ValueRef::Null, |sql| ValueRef::Text(sql.as_bytes())),
        ]
    }

    /// Reads what [`SchemaEntry::fields`] gave.
    pub fn from_fields(rowid: i64, fields: &[ValueRef<'_>]) -> Option<SchemaEntry> {
        let &[kind, name, table, ValueRef::Integer(tree), sql] = fields else { return None };
        let text = |field| match field {
            ValueRef::Text(bytes) => String::from_utf8(bytes.to_vec()).ok(),
            _ => None,
        };
        Some(SchemaEntry {
            rowid,
            kind: KINDS.into_iter().find(|it| ValueRef::Text(kind_name(*it).as_bytes()) == kind)?,
            name: text(name)?,
            table: text(table)?,
            tree: Some(u32::try_from(tree).ok()?).filter(|tree| *tree != NO_TREE),
            sql: if sql.is_null() { None } else { Some(text(sql)?) },
        })
    }

    /// The table, as yet without its indexes, or the view.
    pub(super) fn define_object(
        &self,
        database: DatabaseId,
        collations: &Collations,
    ) -> Result<Object> {
        match (self.parse()?, self.tree) {
            (Statement::CreateTable(create), Some(id)) => {
                let TableBody::Definition(definition) = &create.body else {
                    return Err(Error::invalid("its text lists no columns"));
                };
                let mut table =
                    define_table(&create.name.name.text, database, definition, &|it| {
                        Ok(collations.stored(it))
                    })?;
                // The key of a group may be NULL.
                if table.stored_view().is_some() {
                    table.columns.iter_mut().for_each(|column| column.not_null = None);
                }
                Ok(Object::Table(Arc::new(Table { tree: TreeRef { database, id }, ..table })))
            }
            (Statement::CreateView(view), None)
                if view.materialized == self.is_materialized_view() =>
            {
                let is_materialized = view.materialized;
                let (name, columns, query) = (view.name.name.text, view.columns, *view.query);
                Ok(Object::View(Arc::new(View { name, database, columns, query, is_materialized })))
            }
            (Statement::CreateVirtualTable(create), None) => {
                Ok(Object::Virtual(Arc::new(VirtualDefinition {
                    name: create.name.name.text,
                    database,
                    entry: Some(self.rowid),
                    module: create.module.text,
                    arguments: create.arguments,
                })))
            }
            _ => Err(defines_another()),
        }
    }

    /// Adds the index to its `table`. One that a constraint has defined only gets its tree.
    pub(super) fn define_index(&self, table: &mut Object, collations: &Collations) -> Result<()> {
        let (Object::Table(table), Some(id)) = (table, self.tree) else {
            return Err(no_table(&self.table));
        };
        let (tree, table) = (TreeRef { id, ..table.tree }, Arc::make_mut(table));
        if self.sql.is_some() {
            let Statement::CreateIndex(index) = self.parse()? else {
                return Err(defines_another());
            };
            let index = define_index(&index, table, tree, &|it| Ok(collations.stored(it)))?;
            table.indexes.push(Arc::new(index));
            return Ok(());
        }
        let mut automatic =
            table.indexes.iter_mut().filter(|it| it.origin != IndexOrigin::CreateIndex);
        let index = automatic.find(|index| index.name == self.name);
        Arc::make_mut(index.ok_or_else(|| Error::invalid("orphan index"))?).tree = tree;
        Ok(())
    }

    pub(super) fn parse_trigger(&self) -> Result<ast::CreateTrigger> {
        match self.parse()? {
            Statement::CreateTrigger(trigger) => Ok(*trigger),
            _ => Err(defines_another()),
        }
    }

    /// Parses the text, which must agree with the row's other columns.
    pub(super) fn parse(&self) -> Result<Statement> {
        let parsed = pleach_sql::parse(self.sql.as_deref().ok_or_else(defines_another)?);
        let statement = parsed.map_err(|error| Error::invalid(error.to_string()))?.statement;
        let (kind, name, table) = match &statement {
            Statement::CreateTable(it) => (ObjectKind::Table, &it.name.name, &it.name.name),
            Statement::CreateVirtualTable(it) => (ObjectKind::Table, &it.name.name, &it.name.name),
            Statement::CreateIndex(it) => (ObjectKind::Index, &it.name.name, &it.table),
            Statement::CreateView(it) => (ObjectKind::View, &it.name.name, &it.name.name),
            Statement::CreateTrigger(it) => (ObjectKind::Trigger, &it.name.name, &it.table.name),
            _ => return Err(defines_another()),
        };
        self.check_name(&name.text)?;
        let agrees = kind == self.kind && table.is(&self.table);
        if agrees { Ok(statement) } else { Err(defines_another()) }
    }

    pub(super) fn check_name(&self, name: &str) -> Result<()> {
        if self.name.eq_ignore_ascii_case(name) { Ok(()) } else { Err(defines_another()) }
    }

    /// `error`, as that of a stored row.
    pub(super) fn blame(&self, error: &Error) -> Error {
        malformed(&self.name, &error.message)
    }
}

pub(super) fn malformed(name: &str, why: &str) -> Error {
    Error::invalid(format!("malformed database schema ({name}) - {why}"))
}

pub(super) fn no_table(name: &str) -> Error {
    Error::invalid(format!("no such table: {name}"))
}

fn defines_another() -> Error {
    Error::invalid("its text defines something else")
}
