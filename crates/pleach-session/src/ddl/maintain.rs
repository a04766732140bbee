//! `REINDEX` and `ANALYZE`.

use std::sync::Arc;

use pleach_access::Result;
use pleach_catalog::{Index, Schema, Table, View};
use pleach_sql::ast::QualifiedName;

use super::{DdlStep, SchemaChange, create, find_object, refusal};
use crate::session::Conventions;

/// The tables in which SQLite keeps what `ANALYZE` found, with their columns. Pleach never reads them.
const STATISTICS_TABLES: [(&str, &str); 2] =
    [("sqlite_stat1", "tbl,idx,stat"), ("sqlite_stat4", "tbl,idx,neq,nlt,ndlt,sample")];

pub(super) fn is_statistics_table(name: &str) -> bool {
    STATISTICS_TABLES.iter().any(|(table, _)| *table == name)
}

pub(super) fn reindex(schema: &Schema, name: Option<&QualifiedName>) -> Result<SchemaChange> {
    let all = schema.databases().flat_map(|database| schema.tables(database));
    let all = all.filter(|table| table.stored_view().is_none());
    let all_views = schema.databases().flat_map(|database| schema.materialized_views(database));
    let Some(QualifiedName { schema: qualifier, name }) = name else {
        return Ok(refill(rebuild(all, |_| true, |_| true), all_views));
    };
    let database = schema.resolve_database(qualifier.as_ref())?;
    if let (None, Some(collation)) = (database, schema.collations().find(&name.text)) {
        let in_key = |table: &Table| table.key_parts().iter().any(|it| it.1.collation == collation);
        let in_index = |it: &Index| it.parts.iter().any(|part| part.order.collation == collation);
        Ok(refill(rebuild(all, in_key, in_index), all_views))
    } else if let Some(object) = schema.object(database, &name.text) {
        Ok(refill(rebuild(object.as_table(), |_| true, |_| true), object.as_materialized_view()))
    } else if let Some((table, index)) = schema.index(database, &name.text) {
        Ok(rebuild([table], |_| false, |it| it.tree == index.tree))
    } else if database.is_none() && name.is("expressions") {
        let has_expression = |it: &Index| it.parts.iter().any(|part| part.column().is_none());
        Ok(refill(rebuild(all, |_| false, has_expression), all_views))
    } else {
        Err(refusal(name, "unable to identify the object to be reindexed"))
    }
}

/// Rebuilds the chosen trees of `tables`. A table's own tree has an order to restore only if its key has a
/// collation, and all its indexes then get the new row keys.
fn rebuild<'s>(
    tables: impl IntoIterator<Item = &'s Arc<Table>>,
    has_chosen_key: impl Fn(&Table) -> bool,
    is_chosen: impl Fn(&Index) -> bool,
) -> SchemaChange {
    let mut change = SchemaChange::default();
    for table in tables {
        let (database, is_reordered) =
            (table.tree.database, table.has_collated_key() && has_chosen_key(table));
        if is_reordered {
            change.push(database, DdlStep::Reorder(Arc::clone(table)));
        }
        for index in table.indexes.iter().filter(|index| is_reordered || is_chosen(index)) {
            change.push(database, DdlStep::BuildIndex(index.name.clone()));
        }
    }
    change
}

/// `change`, and then the steps that compute `views` anew, with their indexes.
fn refill<'s>(
    change: SchemaChange,
    views: impl IntoIterator<Item = &'s Arc<View>>,
) -> SchemaChange {
    let step = |change: SchemaChange, view: &Arc<View>| {
        change.then(view.database, DdlStep::FillView(view.name.clone()))
    };
    views.into_iter().fold(change, step)
}

/// The planner takes its estimates from the trees, so there is nothing to gather. A dump of an
/// analyzed SQLite database says `ANALYZE sqlite_schema` to get the tables that it then fills. Under
/// SQLite's conventions, any `ANALYZE` leaves a `sqlite_stat1` for programs to query.
pub(super) fn analyze(
    schema: &Schema,
    name: Option<&QualifiedName>,
    conventions: Conventions,
) -> Result<SchemaChange> {
    let mut tables = &STATISTICS_TABLES[..usize::from(conventions == Conventions::Sqlite)];
    let databases = match name {
        None => schema.databases().filter(|it| !it.is_temp()).collect(),
        Some(name) => {
            let qualifier = schema.resolve_database(name.schema.as_ref())?;
            let named = schema.database_named(&name.name.text).filter(|_| qualifier.is_none());
            let of_index = || Some(schema.index(qualifier, &name.name.text)?.0.tree.database);
            match named.or_else(of_index) {
                Some(database) => vec![database],
                None => {
                    let object = find_object(schema, name)?;
                    if object.as_table().is_some_and(|table| table.is_catalog()) {
                        tables = &STATISTICS_TABLES;
                    }
                    vec![object.database()]
                }
            }
        }
    };
    let mut change = SchemaChange::default();
    for database in databases {
        for (name, columns) in tables.iter().filter(|it| schema.entry(database, it.0).is_none()) {
            let definition = format!("CREATE TABLE {name}({columns})");
            change.steps.extend(create::plain_table(database, name, &definition).steps);
        }
    }
    Ok(change)
}
