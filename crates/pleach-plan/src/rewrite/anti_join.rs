//! Turns `a LEFT JOIN b ON ... WHERE b.key IS NULL` into an anti join, which stops at a row's first match.

use crate::logical::{ColumnSet, Expr, JoinKind, Op, Relation, RelationOp};

/// Whether anything changed.
pub(super) fn from_left_joins(relation: &mut Relation) -> bool {
    let mut changed = false;
    relation.walk_mut(&mut |Relation { op, inputs }| {
        let (RelationOp::Filter(conditions), [join]) = (op, &mut inputs[..]) else { return };
        let RelationOp::Join(kind @ JoinKind::Left, on) = &mut join.op else { return };
        let right = &join.inputs[1];
        let means_no_match = |condition: &Expr| {
            let (Op::IsNull, [subject]) = (&condition.op, &condition.operands[..]) else {
                return false;
            };
            subject.as_column().is_some_and(|column| {
                let nulls = ColumnSet::from([column]);
                right.columns().contains(&column)
                    && (right.is_never_null(column) || on.iter().any(|it| it.rejects_nulls(&nulls)))
            })
        };
        let Some(position) = conditions.iter().position(means_no_match) else { return };
        conditions.remove(position);
        *kind = JoinKind::Anti;
        let nulls = right.columns().iter().map(|&column| (column, Expr::NULL)).collect();
        join.update(|it| it.compute(nulls));
        changed = true;
    });
    changed
}
