//! Materialized views: those that read a table, and the tables that store them.
//!
//! An index of such a view has the view as its `tbl_name`, and belongs to the table of the view's rows.

use std::borrow::Cow;
use std::sync::Arc;

use pleach_sql::ast::{FromClause, ObjectKind, QueryCore, Statement, TableRef};
use pleach_sql::with_stack;

use super::{Contents, Object, Schema, SchemaEntry};
use crate::{DatabaseId, Result, Table, View, ViewPart, storage_table_name};

impl Object {
    pub fn as_materialized_view(&self) -> Option<&Arc<View>> {
        match self {
            Object::View(view) if view.is_materialized => Some(view),
            _ => None,
        }
    }
}

impl Schema {
    /// The materialized views that read `table`, oldest first.
    pub fn views_over<'s>(
        &'s self,
        table: &Table,
    ) -> impl Iterator<Item = &'s Arc<View>> + use<'s> {
        let database = table.tree.database;
        let has_any =
            self.databases.get(database).is_some_and(|it| it.contents.materialized_views > 0);
        let family = has_any.then(|| self.family(database, &table.name)).flatten();
        let entries = family.into_iter().flat_map(|it| &it.views);
        entries.filter_map(move |it| self.materialized_view(Some(database), &it.name))
    }

    pub fn materialized_view(
        &self,
        database: Option<DatabaseId>,
        name: &str,
    ) -> Option<&Arc<View>> {
        self.object(database, name)?.as_materialized_view()
    }

    /// The materialized views of a database, oldest first.
    pub fn materialized_views(&self, database: DatabaseId) -> impl Iterator<Item = &Arc<View>> {
        let entries =
            (self.contents(database).materialized_views > 0).then(|| self.entries(database));
        let entries = entries.into_iter().flatten().filter(|entry| entry.is_materialized_view());
        entries.filter_map(move |entry| self.materialized_view(Some(database), &entry.name))
    }

    pub fn storage_table(&self, view: &View, part: ViewPart) -> Option<&Arc<Table>> {
        self.table(Some(view.database), &storage_table_name(&view.name, part))
    }

    /// All the tables that store `view`, beginning with that of its rows.
    pub fn storage_tables<'s>(&'s self, view: &'s View) -> impl Iterator<Item = &'s Arc<Table>> {
        let rankings = (0..).map_while(|place| self.storage_table(view, ViewPart::Ranking(place)));
        self.storage_table(view, ViewPart::Rows).into_iter().chain(rankings)
    }

    /// The table that the indexes of `object` are on.
    pub fn indexed_table<'s>(&'s self, object: &'s Object) -> Option<&'s Arc<Table>> {
        match object.as_materialized_view() {
            Some(view) => self.storage_table(view, ViewPart::Rows),
            None => object.as_table(),
        }
    }
}

impl Contents {
    /// The name of the family that `entry` is in.
    pub(super) fn family_name<'e>(&self, entry: &'e SchemaEntry) -> Cow<'e, str> {
        let is_on_view = entry.kind == ObjectKind::Index
            && self.object_entry(&entry.table).is_some_and(|it| it.is_materialized_view());
        match is_on_view {
            true => storage_table_name(&entry.table, ViewPart::Rows).into(),
            false => entry.table.as_str().into(),
        }
    }
}

/// The tables that `entry` reads, if it is that of a materialized view.
pub(super) fn sources_of(entry: &SchemaEntry) -> Result<Vec<String>> {
    let mut names = Vec::new();
    if entry.is_materialized_view()
        && let Statement::CreateView(view) = entry.parse()?
        && let QueryCore::Select(select) = &view.query.first
    {
        select.from.iter().for_each(|from| add_sources(from, &mut names));
    }
    Ok(names)
}

fn add_sources(from: &FromClause, names: &mut Vec<String>) {
    for table in [&from.first].into_iter().chain(from.joins.iter().map(|join| &join.table)) {
        match table {
            TableRef::Table(table) => names.push(table.name.name.text.clone()),
            TableRef::Nested { from, .. } => with_stack(|| add_sources(from, names)),
            TableRef::Function { .. } | TableRef::Subquery { .. } => {}
        }
    }
}
