//! Removes the columns that nothing reads, so that they are not computed and do not keep an index
//! from covering a query.

use crate::logical::{ColumnSet, Projection, Relation, RelationOp, columns_of};
use crate::with_stack;

pub(super) fn prune(query: &mut Projection) {
    remove_unread(&mut query.relation, &mut columns_of(&query.values));
}

fn remove_unread(relation: &mut Relation, read: &mut ColumnSet) {
    match &mut relation.op {
        RelationOp::Compute(columns) => columns.retain(|(id, _)| read.contains(id)),
        RelationOp::Aggregate(aggregation) => aggregation.calls.retain(|(id, _)| read.contains(id)),
        RelationOp::Window(window) => window.calls.retain(|(id, _)| read.contains(id)),
        RelationOp::UnionAll(values) => {
            let kept: Vec<bool> = values.columns.iter().map(|id| read.contains(id)).collect();
            values.columns.retain(|id| read.contains(id));
            for row in &mut values.rows {
                let mut kept = kept.iter();
                row.retain(|_| kept.next() == Some(&true));
            }
        }
        _ => {}
    }
    relation.op.exprs().into_iter().for_each(|expr| expr.collect_columns(read));
    // The right side of a join goes first, since a table function there reads the left.
    relation.inputs.iter_mut().rev().for_each(|input| with_stack(|| remove_unread(input, read)));
    if matches!(relation.op, RelationOp::Compute(_) | RelationOp::Window(_))
        && relation.op.new_columns().is_empty()
    {
        relation.remove_op();
    }
}
