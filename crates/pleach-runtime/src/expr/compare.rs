//! Comparisons, with a tight loop for each pair of types that columns usually have.

use std::cmp::Ordering;
use std::ops::Bound::{Excluded, Included, Unbounded};

use pleach_access::Result;
use pleach_access::batch::{Kind, TextPrefix, Vector};
use pleach_access::row::{Interval, Restated};
use pleach_plan::logical::CompareOp;
use pleach_value::{Collation, ValueRef, compare, compare_integer_real};

use super::{Evaluator, ExprNode, Input, choose};
use crate::context::ExecContext;

struct Compare {
    op: CompareOp,
    collation: Collation,
    left: Evaluator,
    right: Evaluator,
    out: Vector,
}

pub(super) fn comparison(
    op: CompareOp,
    collation: Collation,
    left: Evaluator,
    right: Evaluator,
) -> Evaluator {
    Box::new(Compare { op, collation, left, right, out: Vector::default() })
}

#[inline(always)]
fn truth(
    op: CompareOp,
    left: ValueRef<'_>,
    right: ValueRef<'_>,
    collation: Collation,
) -> Option<bool> {
    let is_unknown = op != CompareOp::Is && (left.is_null() || right.is_null());
    (!is_unknown).then(|| op.holds(compare(left, right, collation)))
}

/// Chooses the pairs for which `op` holds, with the choice of operator made outside the loop.
#[inline(always)]
fn choose_pairs<T: PartialOrd>(
    op: CompareOp,
    pairs: impl ExactSizeIterator<Item = (T, T)>,
    chosen: &mut Vec<u32>,
) {
    match op {
        CompareOp::Eq | CompareOp::Is => choose(pairs.map(|(a, b)| a == b), chosen),
        CompareOp::NotEq => choose(pairs.map(|(a, b)| a != b), chosen),
        CompareOp::Lt => choose(pairs.map(|(a, b)| a < b), chosen),
        CompareOp::LtEq => choose(pairs.map(|(a, b)| a <= b), chosen),
        CompareOp::Gt => choose(pairs.map(|(a, b)| a > b), chosen),
        CompareOp::GtEq => choose(pairs.map(|(a, b)| a >= b), chosen),
    }
}

/// Most texts are told apart by their prefixes. `right_prefix` gives that of a word of `right`.
#[inline(always)]
fn choose_texts(
    op: CompareOp,
    left: &Vector,
    right: &Vector,
    right_prefix: impl Fn(u64) -> TextPrefix,
    chosen: &mut Vec<u32>,
) {
    let [if_less, if_equal, if_greater] =
        [Ordering::Less, Ordering::Equal, Ordering::Greater].map(|ordering| op.holds(ordering));
    let holds = |(&a, &b): (&u64, &u64)| {
        let (one, other) = (left.prefix(a), right_prefix(b));
        if (one == other) & !one.is_whole() {
            return op.holds(left.bytes(a).cmp(right.bytes(b)));
        }
        (one < other) & if_less | (one == other) & if_equal | (one > other) & if_greater
    };
    choose(left.words().iter().zip(right.words()).map(holds), chosen);
}

impl ExprNode for Compare {
    fn evaluate<'a>(&'a mut self, input: Input<'a>, cx: &mut ExecContext) -> Result<&'a Vector> {
        let (left, right) = (self.left.evaluate(input, cx)?, self.right.evaluate(input, cx)?);
        self.out.clear();
        self.out.extend_truths(
            left.iter().zip(right.iter()).map(|(a, b)| truth(self.op, a, b, self.collation)),
        );
        Ok(&self.out)
    }

    fn restate(&mut self, cx: &mut ExecContext) -> Option<Restated> {
        let (op, operand) = match (self.left.is_column(), self.right.is_column()) {
            (true, false) => (self.op, &mut self.right),
            (false, true) => (self.op.mirrored(), &mut self.left),
            _ => return None,
        };
        if self.collation != Collation::Binary || !operand.is_constant() {
            return None;
        }
        let value = operand.evaluate(Input::SINGLE, cx).ok()?.get(0);
        let value = (!value.is_null() && !value.is_long()).then(|| value.to_value())?;
        let (low, high) = match op {
            CompareOp::Eq | CompareOp::Is => (Included(value.clone()), Included(value)),
            CompareOp::Lt => (Unbounded, Excluded(value)),
            CompareOp::LtEq => (Unbounded, Included(value)),
            CompareOp::Gt => (Excluded(value), Unbounded),
            CompareOp::GtEq => (Included(value), Unbounded),
            CompareOp::NotEq => return None,
        };
        Some(Restated::Exactly(Interval { low, high }))
    }

    fn select(
        &mut self,
        input: Input<'_>,
        cx: &mut ExecContext,
        chosen: &mut Vec<u32>,
    ) -> Result<()> {
        let is_bound = self.right.is_constant();
        let (left, right) = (self.left.evaluate(input, cx)?, self.right.evaluate(input, cx)?);
        if let (Some(a), Some(b)) = (left.integers(), right.integers()) {
            choose_pairs(self.op, a.zip(b), chosen);
        } else if let (Some(a), Some(b)) = (left.reals(), right.reals()) {
            choose_pairs(self.op, a.zip(b), chosen);
        } else if let (Some(a), Some(b)) = (left.reals(), right.integers()) {
            choose_pairs(
                self.op,
                a.zip(b).map(|(a, b)| (Ordering::Equal, compare_integer_real(b, a))),
                chosen,
            );
        } else if left.is_all(Kind::Text)
            && right.is_all(Kind::Text)
            && self.collation == Collation::Binary
        {
            if is_bound {
                let bound = right.prefix(right.words()[0]);
                choose_texts(self.op, left, right, |_| bound, chosen);
            } else {
                choose_texts(self.op, left, right, |word| right.prefix(word), chosen);
            }
        } else {
            choose(
                left.iter()
                    .zip(right.iter())
                    .map(|(a, b)| truth(self.op, a, b, self.collation) == Some(true)),
                chosen,
            );
        }
        Ok(())
    }
}
