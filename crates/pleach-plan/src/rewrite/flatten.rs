//! Flattens views and subqueries in `FROM` into the query that uses them.
//!
//! The binder leaves a `Compute` at the top of each. Substituting its expressions for their uses
//! removes it, so that the joins and filters above and below it are planned as one join graph.

use foldhash::HashMap;

use super::LARGEST_INLINED;
use crate::logical::{ColumnId, Expr, JoinKind, Projection, Relation, RelationOp};
use crate::with_stack;

type Inlined = HashMap<ColumnId, Expr>;

pub(crate) fn flatten(query: &mut Projection) {
    let mut inlined = Inlined::default();
    dissolve(&mut query.relation, &mut inlined);
    query.values.iter_mut().for_each(|value| value.substitute(&|it| inlined.get(&it)));
}

/// Removes the `Compute`s, and returns the definitions of their columns that an operator above may
/// still read.
fn dissolve(relation: &mut Relation, inlined: &mut Inlined) -> Vec<ColumnId> {
    let mut visible = Vec::new();
    for (side, input) in relation.inputs.iter_mut().enumerate() {
        let mut dissolved = with_stack(|| dissolve(input, inlined));
        if matches!(
            (&relation.op, side),
            (RelationOp::Join(JoinKind::Left, _), 1) | (RelationOp::Join(JoinKind::Full, _), _)
        ) {
            restore_unless_null(input, &mut dissolved, inlined);
        }
        if side < relation.op.visible_inputs() {
            visible.append(&mut dissolved);
        }
    }
    if !inlined.is_empty() {
        relation
            .op
            .exprs_mut()
            .into_iter()
            .for_each(|expr| expr.substitute(&|it| inlined.get(&it)));
    }
    if let RelationOp::Compute(columns) = &mut relation.op {
        for (id, value) in columns
            .extract_if(.., |(_, value)| value.is_repeatable() && value.size() <= LARGEST_INLINED)
        {
            inlined.insert(id, value);
            visible.push(id);
        }
        if columns.is_empty() {
            relation.remove_op();
        }
    }
    visible
}

/// A column of an outer join's optional side must be NULL where that side has no row. An expression
/// that would not be, such as a constant, is computed below the join after all.
fn restore_unless_null(side: &mut Relation, dissolved: &mut Vec<ColumnId>, inlined: &mut Inlined) {
    let nulls = side.columns();
    let restored =
        dissolved.extract_if(.., |id| !inlined[id].is_null_when(&nulls)).collect::<Vec<_>>();
    let columns = restored.iter().filter_map(|id| inlined.remove_entry(id)).collect();
    side.update(|it| it.compute(columns));
}
