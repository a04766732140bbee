//! Comparisons, with a tight loop for each pair of types that columns usually have.

use std::cmp::Ordering;

use pleach_access::Result;
use pleach_access::batch::{Kind, TextPrefix, Vector};
use pleach_plan::logical::CompareOp;
use pleach_value::{Collation, ValueRef, compare};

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

/// Chooses among numbers, if each side has one kind of them, and perhaps NULLs. Says whether it has.
fn choose_numbers(op: CompareOp, sides: [&Vector; 2], chosen: &mut Vec<u32>) -> bool {
    /// An integer below this is exact as a real.
    const EXACT: u64 = 1 << f64::MANTISSA_DIGITS;
    let [left, right] = sides;
    let words = left.words().iter().zip(right.words());
    let kind =
        |side: &Vector| [Kind::Integer, Kind::Real].into_iter().find(|&it| side.is_all_or_null(it));
    let is_exact = |side: &Vector| {
        side.words().iter().fold(0, |bits, &word| bits | (word as i64).unsigned_abs()) < EXACT
    };
    let (real, widened) = (|word: &u64| f64::from_bits(*word), |word: &u64| *word as i64 as f64);
    match (kind(left), kind(right)) {
        _ if op == CompareOp::Is => return false,
        (Some(Kind::Integer), Some(Kind::Integer)) => {
            choose_pairs(op, words.map(|(&a, &b)| (a as i64, b as i64)), chosen)
        }
        (Some(Kind::Real), Some(Kind::Real)) => {
            choose_pairs(op, words.map(|(a, b)| (real(a), real(b))), chosen)
        }
        (Some(Kind::Real), Some(_)) if is_exact(right) => {
            choose_pairs(op, words.map(|(a, b)| (real(a), widened(b))), chosen)
        }
        (Some(_), Some(Kind::Real)) if is_exact(left) => {
            choose_pairs(op, words.map(|(a, b)| (widened(a), real(b))), chosen)
        }
        _ => return false,
    }
    for side in sides.into_iter().filter(|side| side.may_have(Kind::Null)) {
        chosen.retain(|&row| !side.is_null(row as usize));
    }
    true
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
        } else if choose_numbers(self.op, [left, right], chosen) {
            return Ok(());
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
