//! Leaves out the keys of a sort that cannot decide anything: a column that a condition fixes, and one
//! that earlier keys determine, as `p.id` does `c.name` if `p` refers to `c`.

use crate::logical::{
    CompareOp, Definitions, Dependencies, Expr, Op, Relation, RelationOp, SortKey,
};

pub(super) fn trim(relation: &mut Relation, definitions: &Definitions) {
    relation.walk_mut(&mut |relation| {
        let (RelationOp::Sort(keys), [input]) = (&mut relation.op, &relation.inputs[..]) else {
            return;
        };
        if !may_have_idle_key(keys, input) {
            return;
        }
        let mut deciding = deciding(keys, input, definitions).into_iter();
        keys.retain(|_| deciding.next() == Some(true));
        if keys.is_empty() {
            relation.remove_op();
        }
    });
}

/// A quick test. Within one table, the planner itself knows where a unique key ends an order.
fn may_have_idle_key(keys: &[SortKey], input: &Relation) -> bool {
    let fixes_key = |condition: &Expr| {
        matches!(condition.op, Op::IsNull | Op::Compare(CompareOp::Eq | CompareOp::Is, _))
            && keys.iter().any(|key| condition.operands.contains(&key.value))
    };
    let mut may = false;
    input.walk(&mut |op| {
        may |= match op {
            RelationOp::Filter(conditions) => conditions.iter().any(fixes_key),
            RelationOp::Join(..) => keys.len() > 1,
            _ => false,
        }
    });
    may
}

/// For each key, whether it may order two rows that the earlier keys do not.
fn deciding(keys: &[SortKey], input: &Relation, definitions: &Definitions) -> Vec<bool> {
    let mut known = Dependencies::new(input, [], definitions);
    // A column that only a join fixes stays: an index that starts with it may give the order.
    let is_fixed_by_join: Vec<bool> = keys.iter().map(|key| known.determines(&key.value)).collect();
    let mut deciding = Vec::new();
    for (SortKey { value, collation, .. }, is_fixed_by_join) in keys.iter().zip(is_fixed_by_join) {
        let is_idle = value.as_column().is_some()
            && (known.is_constant(value, *collation)
                || (!is_fixed_by_join && known.determines(value)));
        if !is_idle && !value.is_volatile() {
            known.fix(value, *collation);
        }
        deciding.push(!is_idle);
    }
    deciding
}
