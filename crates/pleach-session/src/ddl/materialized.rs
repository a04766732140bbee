//! `CREATE MATERIALIZED VIEW`, and what keeps other changes of the schema from harming such a view.

use std::sync::Arc;

use pleach_access::Result;
use pleach_catalog::{DatabaseId, Schema, Table, View};
use pleach_plan::Error;
use pleach_plan::bind::Request;
use pleach_runtime::host::Names;
use pleach_sql::ast::{CreateView, ObjectKind};

use super::step::vanished;
use super::{DdlStep, SchemaChange};
use crate::session::Session;

/// The steps that follow the one which adds the view itself to `database`.
pub(super) fn create(
    names: Names<'_>,
    database: DatabaseId,
    create: &CreateView,
) -> Result<SchemaChange> {
    let (written, columns, query) =
        (&create.name.name, create.columns.clone(), (*create.query).clone());
    if database.is_temp() {
        return Err(Error::unsupported("a temporary materialized view").at(written.span).into());
    }
    let name = written.text.clone();
    let view =
        Arc::new(View { name: name.clone(), database, columns, query, is_materialized: true });
    let layout = Request::new(&names).materialized_view(&view)?.layout;
    // A module may write its tables directly.
    let is_shadow = |it: &&str| names.modules.is_shadow(it, names.schema.virtual_tables(database));
    if let Some(shadow) = layout.sources.iter().map(|it| it.table.name.as_str()).find(is_shadow) {
        return Err(Error::unsupported(format!(
            "the shadow table {shadow} in a materialized view"
        ))
        .into());
    }
    let mut change = SchemaChange::default();
    for (table, sql) in layout.tables().map(|stored| stored.definition(&name)) {
        pleach_sql::parse(&sql)
            .map_err(|it| Error::invalid(format!("cannot store {name}: {it}")))?;
        change.push(database, DdlStep::create(ObjectKind::Table, &table, &table, Some(&sql)));
    }
    Ok(change.then(database, DdlStep::FillView(name)))
}

pub(super) fn fill(session: &mut Session, database: DatabaseId, name: &str) -> Result<()> {
    let view = session.schema().materialized_view(Some(database), name).cloned();
    let view = view.ok_or_else(|| vanished(name))?;
    pleach_dml::refuse_varying_calls(session, &view)?;
    pleach_dml::fill_view(session, &view)
}

/// Why `table` may not be dropped, if a view needs it.
pub(super) fn objection_to_drop(schema: &Schema, table: &Table) -> Option<String> {
    let name = &table.name;
    match table.stored_view() {
        Some(_) => Some(format!("table {name} may not be dropped")),
        None => schema.views_over(table).next().map(|view| {
            format!("cannot drop table {name}: materialized view {} reads it", view.name)
        }),
    }
}
