//! Changes to a virtual table, which is handed the rows one by one.

use std::sync::Arc;

use pleach_catalog::Position;
use pleach_sql::ast::ConflictAction;

use super::RowOperation;
use crate::bind::Bound;
use crate::logical::virtual_table::ConnectedTable;
use crate::logical::{Expr, Op, RelationOp};
use crate::{Error, Result};

pub struct VirtualPlan {
    pub table: Arc<ConnectedTable>,
    pub operation: RowOperation,
    pub conflict: ConflictAction,
    /// For an update, the columns that keep their values. The source gives them after the key.
    pub kept: Vec<Position>,
    /// The image columns whose new values come as [`Op::Subtyped`] makes them.
    pub subtyped: Vec<usize>,
    /// Whether an insert must read all its rows first, since they come from the table itself.
    pub reads_itself: bool,
}

impl VirtualPlan {
    pub(super) fn new(
        table: &Arc<ConnectedTable>,
        operation: RowOperation,
        conflict: Option<ConflictAction>,
        has_returning: bool,
    ) -> Result<VirtualPlan> {
        let mut kept = Vec::new();
        match &operation {
            RowOperation::Insert => {}
            RowOperation::Delete if has_returning => return Err(no_returning("DELETE")),
            RowOperation::Delete => {}
            RowOperation::Update(_) if has_returning => return Err(no_returning("UPDATE")),
            RowOperation::Update(assigned) => {
                // Those that a built-in table hides are computed by a search, and hold no data.
                let has_data =
                    |it: &Position| table.traits.is_applications || !table.hidden.contains(it);
                kept.extend(
                    table.table.positions().filter(|it| !assigned.contains(&it.0) && has_data(it)),
                );
            }
        }
        let (table, conflict) = (Arc::clone(table), conflict.unwrap_or(ConflictAction::Abort));
        Ok(VirtualPlan {
            table,
            operation,
            conflict,
            kept,
            subtyped: Vec::new(),
            reads_itself: false,
        })
    }

    /// Fits the query that gives the new values: its last results go to these image `columns`.
    /// The application's table gets the subtypes of the functions and columns that give them.
    pub(super) fn take_values_of(&mut self, source: &mut Bound, columns: &[usize]) {
        if !self.table.traits.is_applications {
            return;
        }
        self.reads_itself = source.definitions.virtual_tables.contains(&self.table);
        let body = &mut source.body;
        for (value, &column) in body.values.iter_mut().rev().zip(columns.iter().rev()) {
            let subtypes = source.definitions.subtypes_of(value);
            if let Some(subtypes) = subtypes.filter(|it| body.relation.columns().contains(it)) {
                *value = Expr::new(Op::WithSubtype, vec![std::mem::take(value), subtypes.into()]);
            }
            let mut cells: Vec<&mut Expr> = match &mut body.relation.op {
                RelationOp::Values(values)
                    if let Some(place) =
                        values.columns.iter().position(|&it| Some(it) == value.as_column()) =>
                {
                    values.rows.iter_mut().map(|row| &mut row[place]).collect()
                }
                _ => vec![value],
            };
            if cells.iter().any(|cell| matches!(cell.op, Op::Call(_) | Op::WithSubtype)) {
                cells
                    .iter_mut()
                    .for_each(|cell| **cell = std::mem::take(*cell).under(Op::Subtyped));
                self.subtyped.push(column);
            }
        }
    }
}

fn no_returning(verb: &str) -> Error {
    Error::invalid(format!("{verb} RETURNING is not available on virtual tables"))
}
