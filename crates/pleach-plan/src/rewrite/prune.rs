//! Removes the columns that nothing reads, so that they are not computed and do not keep an index
//! from covering a query. A left join goes with its columns, unless it can repeat a row.

use crate::logical::{
    ColumnSet, Definitions, Dependencies, JoinKind, Projection, Relation, RelationOp, columns_of,
};
use crate::with_stack;

pub(super) fn prune(query: &mut Projection, definitions: &Definitions) {
    remove_unread(&mut query.relation, &mut columns_of(&query.values), definitions);
}

fn remove_unread(relation: &mut Relation, read: &mut ColumnSet, definitions: &Definitions) {
    match &mut relation.op {
        RelationOp::Join(JoinKind::Left, on)
            if relation.inputs[1].columns().is_disjoint(read)
                && Dependencies::has_one_match(&relation.inputs[1], on, definitions) =>
        {
            relation.remove_op();
            return with_stack(|| remove_unread(relation, read, definitions));
        }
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
    relation
        .inputs
        .iter_mut()
        .rev()
        .for_each(|input| with_stack(|| remove_unread(input, read, definitions)));
    if matches!(relation.op, RelationOp::Compute(_) | RelationOp::Window(_))
        && relation.op.new_columns().is_empty()
    {
        relation.remove_op();
    }
}
