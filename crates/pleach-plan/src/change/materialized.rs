//! The materialized views that a change must keep current, and how their stored tables are read and written.

use std::sync::Arc;

use pleach_catalog::{Table, View};

use super::{ImageColumns, IndexWrite, ReadPlan};
use crate::Result;
use crate::bind::{Namespace, Request};
use crate::materialized::MaterializedView;

pub struct ViewWrite {
    pub view: MaterializedView,
    /// For each of the view's [tables](crate::materialized::ViewLayout::tables), how to read whole rows.
    pub tables: Vec<ReadPlan>,
    /// The indexes of the first of those.
    pub indexes: Vec<IndexWrite>,
}

impl ViewWrite {
    pub fn new(namespace: &dyn Namespace, view: &Arc<View>) -> Result<ViewWrite> {
        ViewWrite::of(namespace, bind(namespace, view)?)
    }

    /// Those of the views that read a `changed` column of `table`. With a row, all its columns change.
    pub(super) fn all(
        namespace: &dyn Namespace,
        table: &Table,
        changed: &ImageColumns,
    ) -> Result<Vec<ViewWrite>> {
        let mut writes = Vec::new();
        for view in namespace.schema().views_over(table) {
            let view = bind(namespace, view)?;
            if changed.iter().count() > table.columns.len()
                || changed.has_any(view.columns_read(table))
            {
                writes.push(ViewWrite::of(namespace, view)?);
            }
        }
        Ok(writes)
    }

    fn of(namespace: &dyn Namespace, view: MaterializedView) -> Result<ViewWrite> {
        let tables = view.layout.tables().map(|stored| {
            let table = stored.find(&view.definition, namespace.schema())?;
            ReadPlan::new(namespace, table, ImageColumns::all(table))
        });
        let tables: Vec<_> = tables.collect::<Result<_>>()?;
        let rows = &tables[0].table;
        let indexes = IndexWrite::all(namespace, rows, &ImageColumns::all(rows))?;
        Ok(ViewWrite { view, tables, indexes })
    }
}

fn bind(namespace: &dyn Namespace, view: &Arc<View>) -> Result<MaterializedView> {
    Request::new(namespace).materialized_view(view).map_err(|mut error| {
        if error.kind != crate::ErrorKind::MissingCollation {
            error.message = format!("error in materialized view {}: {error}", view.name);
        }
        error.without_offset()
    })
}
