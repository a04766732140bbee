//! Turns an outer join into an inner one when a later condition rejects its NULL-padded rows.

use crate::logical::{Expr, JoinKind, Relation, RelationOp};
use crate::with_stack;

pub fn simplify(relation: &mut Relation) {
    visit(relation, &[]);
}

/// A row that fails one of `later` has no effect on the result.
fn visit(relation: &mut Relation, later: &[&Expr]) {
    let Relation { op, inputs } = relation;
    if let (RelationOp::Join(kind @ (JoinKind::Left | JoinKind::Full), _), [left, right]) =
        (&mut *op, &mut inputs[..])
    {
        let is_required = |side: &Relation| {
            let columns = side.columns();
            later.iter().any(|condition| condition.rejects_nulls(&columns))
        };
        match (*kind == JoinKind::Left || is_required(left), is_required(right)) {
            (true, true) => *kind = JoinKind::Inner,
            (true, false) => *kind = JoinKind::Left,
            (false, true) => {
                *kind = JoinKind::Left;
                std::mem::swap(left, right);
            }
            (false, false) => {}
        }
    }
    for (side, input) in inputs.iter_mut().enumerate() {
        let known: Vec<&Expr> = match (&*op, side) {
            (
                RelationOp::Filter(own) | RelationOp::Join(JoinKind::Inner | JoinKind::Semi, own),
                _,
            ) => later.iter().copied().chain(own).collect(),
            (RelationOp::Join(JoinKind::Left | JoinKind::Anti, own), 1) => own.iter().collect(),
            (
                RelationOp::Join(JoinKind::Left | JoinKind::Anti, _)
                | RelationOp::Compute(_)
                | RelationOp::Sort(_),
                _,
            ) => later.to_vec(),
            _ => Vec::new(),
        };
        with_stack(|| visit(input, &known));
    }
}
