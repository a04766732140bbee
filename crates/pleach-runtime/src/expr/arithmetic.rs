//! Arithmetic, bit operators and concatenation.
//!
//! Whole vectors of numbers are first tried in a tight loop that only notes whether anything
//! overflowed or was undefined. If so, the batch is done again value by value, by SQLite's rules.

use pleach_access::Result;
use pleach_access::batch::{Kind, Vector};
use pleach_function::{ExactSum, FunctionError, Outcome};
use pleach_plan::logical::{Arithmetic, Op};
use pleach_value::{SizeError, ValueRef, arithmetic, reserve};

use super::{Evaluator, ExprNode, Input};
use crate::context::ExecContext;

struct Unary {
    apply: fn(ValueRef<'_>) -> ValueRef<'static>,
    operand: Evaluator,
    out: Vector,
}

pub(super) fn unary(op: &Op, operand: Evaluator) -> Evaluator {
    let apply = if *op == Op::Negate { arithmetic::negate } else { arithmetic::bit_not };
    Box::new(Unary { apply, operand, out: Vector::default() })
}

impl ExprNode for Unary {
    fn evaluate<'a>(&'a mut self, input: Input<'a>, cx: &mut ExecContext) -> Result<&'a Vector> {
        self.out.clear();
        self.out.extend(self.operand.evaluate(input, cx)?.iter().map(self.apply));
        Ok(&self.out)
    }
}

struct Binary {
    op: Arithmetic,
    left: Evaluator,
    right: Evaluator,
    out: Vector,
}

pub(super) fn binary(op: Arithmetic, left: Evaluator, right: Evaluator) -> Evaluator {
    Box::new(Binary { op, left, right, out: Vector::default() })
}

impl ExprNode for Binary {
    fn evaluate<'a>(&'a mut self, input: Input<'a>, cx: &mut ExecContext) -> Result<&'a Vector> {
        let (left, right) = (self.left.evaluate(input, cx)?, self.right.evaluate(input, cx)?);
        let (op, out) = (self.op, &mut self.out);
        out.clear();
        let is_done = match (integers(left), reals(left), integers(right), reals(right)) {
            (Some(a), _, Some(b), _) => on_integers(op, a.zip(b), out),
            (Some(a), _, _, Some(b)) => on_reals(op, a.map(|a| a as f64).zip(b), out),
            (_, Some(a), Some(b), _) => on_reals(op, a.zip(b.map(|b| b as f64)), out),
            (_, Some(a), _, Some(b)) => on_reals(op, a.zip(b), out),
            _ => false,
        };
        if is_done {
            out.copy_nulls(left);
            out.copy_nulls(right);
        } else {
            let apply = rule(op);
            out.clear();
            out.extend(left.iter().zip(right.iter()).map(|(a, b)| apply(a, b)));
        }
        Ok(&self.out)
    }
}

/// The values, if all are integers or NULL. A NULL gives any number.
fn integers(values: &Vector) -> Option<impl Iterator<Item = i64>> {
    values.is_all_or_null(Kind::Integer).then(|| values.words().iter().map(|&word| word as i64))
}

fn reals(values: &Vector) -> Option<impl Iterator<Item = f64>> {
    values
        .is_all_or_null(Kind::Real)
        .then(|| values.words().iter().map(|&word| f64::from_bits(word)))
}

fn rule(op: Arithmetic) -> fn(ValueRef<'_>, ValueRef<'_>) -> ValueRef<'static> {
    match op {
        Arithmetic::Add => arithmetic::add,
        Arithmetic::Subtract => arithmetic::subtract,
        Arithmetic::Multiply => arithmetic::multiply,
        Arithmetic::Divide => arithmetic::divide,
        Arithmetic::Remainder => arithmetic::remainder,
        Arithmetic::BitAnd => arithmetic::bit_and,
        Arithmetic::BitOr => arithmetic::bit_or,
        Arithmetic::ShiftLeft => arithmetic::shift_left,
        Arithmetic::ShiftRight => arithmetic::shift_right,
    }
}

/// Whether every result is an integer, and is now in `out`.
fn on_integers(op: Arithmetic, pairs: impl Iterator<Item = (i64, i64)>, out: &mut Vector) -> bool {
    #[inline(always)]
    fn fill(results: impl Iterator<Item = Option<i64>>, out: &mut Vector) -> bool {
        let mut all_fit = true;
        out.extend_integers(results.map(|result| {
            all_fit &= result.is_some();
            result.unwrap_or(0)
        }));
        all_fit
    }
    match op {
        Arithmetic::Add => fill(pairs.map(|(a, b)| a.checked_add(b)), out),
        Arithmetic::Subtract => fill(pairs.map(|(a, b)| a.checked_sub(b)), out),
        Arithmetic::Multiply => fill(pairs.map(|(a, b)| a.checked_mul(b)), out),
        Arithmetic::Divide => fill(pairs.map(|(a, b)| a.checked_div(b)), out),
        Arithmetic::Remainder => fill(pairs.map(|(a, b)| a.checked_rem(b)), out),
        _ => false,
    }
}

/// Whether every result is a finite real, and is now in `out`.
fn on_reals(op: Arithmetic, pairs: impl Iterator<Item = (f64, f64)>, out: &mut Vector) -> bool {
    match op {
        Arithmetic::Add => out.extend_words(Kind::Real, pairs.map(|(a, b)| (a + b).to_bits())),
        Arithmetic::Subtract => out.extend_words(Kind::Real, pairs.map(|(a, b)| (a - b).to_bits())),
        Arithmetic::Multiply => out.extend_words(Kind::Real, pairs.map(|(a, b)| (a * b).to_bits())),
        Arithmetic::Divide => out.extend_words(Kind::Real, pairs.map(|(a, b)| (a / b).to_bits())),
        _ => return false,
    }
    out.words().iter().fold(true, |all, &word| all & f64::from_bits(word).is_finite())
}

struct CheckedSum(Evaluator);

pub(super) fn checked_sum(sums: Evaluator) -> Evaluator {
    Box::new(CheckedSum(sums))
}

impl ExprNode for CheckedSum {
    fn evaluate<'a>(&'a mut self, input: Input<'a>, cx: &mut ExecContext) -> Result<&'a Vector> {
        let sums = self.0.evaluate(input, cx)?;
        if sums.kinds().contains(&Kind::Blob) {
            Err(FunctionError::IntegerOverflow.into())
        } else {
            Ok(sums)
        }
    }
}

struct PartialSum {
    exact_sums: Evaluator,
    out: Vector,
}

pub(super) fn partial_sum(exact_sums: Evaluator) -> Evaluator {
    Box::new(PartialSum { exact_sums, out: Vector::default() })
}

impl ExprNode for PartialSum {
    fn evaluate<'a>(&'a mut self, input: Input<'a>, cx: &mut ExecContext) -> Result<&'a Vector> {
        self.out.clear();
        for stored in self.exact_sums.evaluate(input, cx)?.iter() {
            let mut sum = ExactSum::default();
            sum.decode(&stored.spelling())?;
            self.out.push(ValueRef::Blob(&sum.into_partial().to_bytes()));
        }
        Ok(&self.out)
    }
}

struct ConcatNode {
    left: Evaluator,
    right: Evaluator,
    out: Vector,
}

pub(super) fn concatenation(left: Evaluator, right: Evaluator) -> Evaluator {
    Box::new(ConcatNode { left, right, out: Vector::default() })
}

impl ExprNode for ConcatNode {
    fn evaluate<'a>(&'a mut self, input: Input<'a>, cx: &mut ExecContext) -> Result<&'a Vector> {
        let (left, right) = (self.left.evaluate(input, cx)?, self.right.evaluate(input, cx)?);
        self.out.clear();
        for (a, b) in left.iter().zip(right.iter()) {
            self.out.push_outcome(&[], |text| {
                if a.is_null() || b.is_null() {
                    return Ok(Outcome::Null);
                }
                let (a, b) = (a.spelling(), b.spelling());
                if a.len() + b.len() > cx.environment.limits.length {
                    return Err(SizeError::TooBig);
                }
                reserve(text, a.len() + b.len())?;
                text.extend_from_slice(&a);
                text.extend_from_slice(&b);
                Ok(Outcome::Text)
            })?;
            input.check(&self.out)?;
        }
        cx.note_computed(&self.out);
        Ok(&self.out)
    }
}
