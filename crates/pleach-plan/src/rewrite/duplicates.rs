//! Does not remove duplicates where they change nothing: a `UNION` under `EXISTS` or `IN` is read as
//! `UNION ALL`, and so no further than the answer needs.

use pleach_value::{Affinity, Collation};

use crate::logical::{Definitions, Expr, Relation, RelationOp, Usage};
use crate::with_stack;

/// Whether anything changed.
pub(super) fn keep(relation: &mut Relation, usage: Usage, definitions: &Definitions) -> bool {
    if !matches!(usage, Usage::Existence | Usage::Membership) {
        return false;
    }
    let mut changed = true;
    match &relation.op {
        RelationOp::Aggregate(aggregation)
            if aggregation.calls.is_empty() && !aggregation.keys.is_empty() =>
        {
            // The set must not gain other spellings of its values: by another collation, or as
            // 1.0 beside 1, which differ as text.
            let has_one_spelling = |value: &Expr| {
                value.as_column().is_some()
                    && !matches!(definitions.stored_as(value), Affinity::Blob | Affinity::Real)
            };
            let is_same_set = matches!(&relation.inputs[0].op,
                    RelationOp::UnionAll(values) if values.rows.iter().flatten().all(has_one_spelling))
                && aggregation.keys.iter().all(|(_, key)| key.collation == Collation::Binary);
            if usage == Usage::Membership && !is_same_set {
                return false;
            }
            relation.op = aggregation.of_single_rows();
        }
        RelationOp::Distinct(_) if usage == Usage::Existence => {
            relation.remove_op();
            with_stack(|| keep(relation, usage, definitions));
            return true;
        }
        RelationOp::UnionAll(_) => changed = false,
        _ => return false,
    }
    relation
        .inputs
        .iter_mut()
        .for_each(|input| changed |= with_stack(|| keep(input, usage, definitions)));
    changed
}
