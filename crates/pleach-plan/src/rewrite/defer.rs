//! Computes a result column after `ORDER BY` and `LIMIT`, so only for the rows that are returned.

use crate::logical::{Relation, RelationOp};

pub(super) fn past_limits(relation: &mut Relation) {
    relation.walk_mut(&mut |limit| {
        if !matches!(limit.op, RelationOp::Limit(_)) {
            return;
        }
        let below = &mut limit.inputs[0];
        let (read, computing) = match &below.op {
            RelationOp::Sort(keys) => {
                (crate::logical::columns_of(keys.iter().map(|it| &it.value)), &mut below.inputs[0])
            }
            _ => (Default::default(), below),
        };
        let RelationOp::Compute(columns) = &mut computing.op else { return };
        let deferred = columns.extract_if(.., |(id, _)| !read.contains(id)).collect();
        if columns.is_empty() {
            computing.remove_op();
        }
        limit.update(|it| it.compute(deferred));
    });
}
