//! What follows for an expression when columns are NULL, as those of an outer join's missing side are.

use super::{ColumnSet, CompareOp, Expr, Op};
use crate::with_stack;

impl Expr {
    /// Whether this is NULL whenever all of `nulls` are.
    pub fn is_null_when(&self, nulls: &ColumnSet) -> bool {
        let is_null = |operand: &Expr| with_stack(|| operand.is_null_when(nulls));
        match &self.op {
            Op::Column(column) => nulls.contains(column),
            Op::Compare(CompareOp::Is, _) => false,
            Op::Not
            | Op::Negate
            | Op::BitNot
            | Op::Cast(_)
            | Op::Coerce(_)
            | Op::Arithmetic(_)
            | Op::Concat
            | Op::Compare(..) => self.operands.iter().any(is_null),
            Op::Call(function) => function.traits.strict && self.operands.iter().any(is_null),
            Op::CheckSum => is_null(&self.operands[0]),
            Op::InList(_) => self.operands.len() > 1 && is_null(&self.operands[0]),
            Op::And | Op::Or | Op::Coalesce => self.operands.iter().all(is_null),
            _ => false,
        }
    }

    /// Whether this condition fails whenever `value` is NULL.
    pub fn excludes_null(&self, value: &Expr) -> bool {
        match value.as_column() {
            Some(column) => self.rejects_nulls(&ColumnSet::from([column])),
            None => self.orientations().any(|(it, op, ..)| it == value && op != CompareOp::Is),
        }
    }

    /// Whether this condition fails whenever all of `nulls` are NULL.
    pub fn rejects_nulls(&self, nulls: &ColumnSet) -> bool {
        let rejects = |operand: &Expr| with_stack(|| operand.rejects_nulls(nulls));
        match (&self.op, &self.operands[..]) {
            (Op::And, terms) => terms.iter().any(rejects),
            (Op::Or, terms) => terms.iter().all(rejects),
            (Op::Is(_) | Op::InSubquery(..) | Op::Match(_), [operand, ..]) => {
                operand.is_null_when(nulls)
            }
            (Op::Not, [test]) if test.op == Op::IsNull => test.operands[0].is_null_when(nulls),
            _ => self.is_null_when(nulls),
        }
    }
}
