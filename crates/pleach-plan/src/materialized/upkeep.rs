//! The queries that keep a view current.
//!
//! Changed rows of a source affect the joined rows that they are in. Those are found by the view's own join,
//! with the changed rows in the place of that source. The planner then chooses how to join, as for any query.

use std::sync::Arc;

use pleach_catalog::Table;
use pleach_value::Collation;

use super::join_block::{joined, scan};
use super::{Cell, MaterializedView};
use crate::logical::virtual_table::ConnectedTable;
use crate::logical::{
    Bound, ColumnId, Expr, OutputColumn, Projection, Relation, RelationOp, TableUse, VirtualUse,
    columns_of,
};

/// How a query is given the changed rows, which have the [columns that the view reads](MaterializedView::columns_read).
pub enum ChangedRows {
    /// One, as its outer row.
    One,
    /// Any number, as the rows of a table function.
    Many(Arc<ConnectedTable>),
}

impl MaterializedView {
    /// The values that are wanted of each joined row.
    pub fn joined_values(&self) -> Vec<&Expr> {
        let layout = &self.layout;
        let stored = layout.tables().skip(layout.grouping.iter().len()).flat_map(|it| &it.columns);
        let cells = layout.grouping.iter().flat_map(|it| &it.cells).map(|it| &it.cell);
        let folded = cells.filter(|it| !matches!(it, Cell::Picked(..))).flat_map(Cell::exprs);
        let row_key = layout.row_key.iter().filter(|_| layout.has_self_join()).map(|it| &it.0);
        let mut values = Vec::new();
        for value in folded.chain(stored.map(|it| &it.value)).chain(row_key) {
            if !values.contains(&value) {
                values.push(value);
            }
        }
        values
    }

    /// The columns of `table`'s images that the joined rows depend on.
    pub fn columns_read(&self, table: &Table) -> Vec<usize> {
        let read = columns_of(self.joined_values().into_iter().chain(&self.layout.conditions));
        let is_read = |&column: &usize| {
            self.uses_of(table)
                .any(|used| image_id(used, column).is_some_and(|id| read.contains(&id)))
        };
        (0..=table.columns.len()).filter(is_read).collect()
    }

    /// The query for all joined rows.
    pub fn all_joined_rows(&self) -> Bound {
        self.joined_rows(self.layout.sources.iter().map(scan).collect())
    }

    /// A query for each use of `table`, which gives the joined rows that have a changed row there.
    pub fn changed_joined_rows(&self, table: &Table, changed: &ChangedRows) -> Vec<Bound> {
        let columns = self.columns_read(table);
        let query = |used: &Arc<TableUse>| {
            let ids: Vec<_> = columns.iter().filter_map(|&it| image_id(used, it)).collect();
            let others = self.layout.sources.iter().filter(|it| it.key != used.key).map(scan);
            let ChangedRows::Many(rows) = changed else {
                return Bound { outer: ids, ..self.joined_rows(others.collect()) };
            };
            let mut definitions = self.definitions.clone();
            let columns = ids.into_iter().chain([definitions.add_computed("rowid")]).collect();
            let (table, alias) = (Arc::clone(rows), used.alias.clone());
            let changed = VirtualUse { table, alias, columns, arguments: Vec::new() };
            let changed = Relation::leaf(RelationOp::Virtual(Box::new(changed)));
            Bound { definitions, ..self.joined_rows([changed].into_iter().chain(others).collect()) }
        };
        self.uses_of(table).map(query).collect()
    }

    /// Expressions over the cells of a group.
    pub fn over_cells(&self, values: Vec<Expr>) -> Bound {
        let cells = self.layout.grouping.iter().flat_map(|it| &it.cells);
        Bound { input: cells.map(|it| it.id).collect(), ..self.bound(Relation::default(), values) }
    }

    fn uses_of(&self, table: &Table) -> impl Iterator<Item = &Arc<TableUse>> {
        self.layout.sources.iter().filter(move |used| used.table.tree == table.tree)
    }

    fn joined_rows(&self, inputs: Vec<Relation>) -> Bound {
        let values = self.joined_values().into_iter().cloned().collect();
        self.bound(joined(inputs, self.layout.conditions.clone()), values)
    }

    fn bound(&self, relation: Relation, values: Vec<Expr>) -> Bound {
        let (name, affinity, declared_type, origin, outer, input, alternatives) =
            Default::default();
        let column =
            OutputColumn { name, affinity, collation: Collation::Binary, declared_type, origin };
        Bound {
            columns: vec![column; values.len()],
            body: Projection { relation, values },
            definitions: self.definitions.clone(),
            outer,
            input,
            alternatives,
        }
    }
}

/// The id of a column of the table's images. The rowid's alias has none, since the key stands for it.
fn image_id(used: &TableUse, column: usize) -> Option<ColumnId> {
    used.columns.get(column).map_or(Some(used.key), |&id| (id != used.key).then_some(id))
}
