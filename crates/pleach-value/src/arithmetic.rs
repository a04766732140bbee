//! The arithmetic and bit operators.
//!
//! None fails. A NULL operand gives NULL, and so do division by zero and results that are not a
//! number. Integer arithmetic that overflows is done again in reals.

use crate::{Number, ValueRef};

/// `a + b`.
#[inline]
pub fn add(a: ValueRef<'_>, b: ValueRef<'_>) -> ValueRef<'static> {
    numeric(a, b, i64::checked_add, |a, b| a + b)
}

/// `a - b`.
#[inline]
pub fn subtract(a: ValueRef<'_>, b: ValueRef<'_>) -> ValueRef<'static> {
    numeric(a, b, i64::checked_sub, |a, b| a - b)
}

/// `a * b`.
#[inline]
pub fn multiply(a: ValueRef<'_>, b: ValueRef<'_>) -> ValueRef<'static> {
    numeric(a, b, i64::checked_mul, |a, b| a * b)
}

/// `a / b`, which truncates for two integers.
#[inline]
pub fn divide(a: ValueRef<'_>, b: ValueRef<'_>) -> ValueRef<'static> {
    numeric(a, b, i64::checked_div, |a, b| if b == 0.0 { f64::NAN } else { a / b })
}

/// `a % b`. It is computed on integers, and is a real if either operand is.
#[inline]
pub fn remainder(a: ValueRef<'_>, b: ValueRef<'_>) -> ValueRef<'static> {
    let divisor = b.to_integer();
    if divisor == 0 {
        return ValueRef::Null;
    }
    let remainder = a.to_integer().wrapping_rem(divisor);
    match (a.to_number(), b.to_number()) {
        (Some(Number::Integer(_)), Some(Number::Integer(_))) => ValueRef::Integer(remainder),
        (Some(_), Some(_)) => ValueRef::Real(remainder as f64),
        _ => ValueRef::Null,
    }
}

/// `-a`.
#[inline]
pub fn negate(a: ValueRef<'_>) -> ValueRef<'static> {
    subtract(ValueRef::Integer(0), a)
}

/// `a & b`.
#[inline]
pub fn bit_and(a: ValueRef<'_>, b: ValueRef<'_>) -> ValueRef<'static> {
    bitwise(a, b, |a, b| a & b)
}

/// `a | b`.
#[inline]
pub fn bit_or(a: ValueRef<'_>, b: ValueRef<'_>) -> ValueRef<'static> {
    bitwise(a, b, |a, b| a | b)
}

/// `~a`.
#[inline]
pub fn bit_not(a: ValueRef<'_>) -> ValueRef<'static> {
    if a.is_null() { ValueRef::Null } else { ValueRef::Integer(!a.to_integer()) }
}

/// `a << b`. A negative count shifts the other way.
#[inline]
pub fn shift_left(a: ValueRef<'_>, b: ValueRef<'_>) -> ValueRef<'static> {
    bitwise(a, b, shift)
}

/// `a >> b`, keeping the sign. A negative count shifts the other way.
#[inline]
pub fn shift_right(a: ValueRef<'_>, b: ValueRef<'_>) -> ValueRef<'static> {
    bitwise(a, b, |a, b| shift(a, b.saturating_neg()))
}

#[inline]
fn shift(integer: i64, leftward: i64) -> i64 {
    let count = leftward.unsigned_abs().min(i64::BITS.into()) as u32;
    if leftward >= 0 { integer.unbounded_shl(count) } else { integer.unbounded_shr(count) }
}

#[inline]
fn numeric(
    a: ValueRef<'_>,
    b: ValueRef<'_>,
    on_integers: impl Fn(i64, i64) -> Option<i64>,
    on_reals: impl Fn(f64, f64) -> f64,
) -> ValueRef<'static> {
    match (a.to_number(), b.to_number()) {
        (Some(Number::Integer(a)), Some(Number::Integer(b))) => on_integers(a, b)
            .map_or_else(|| ValueRef::real(on_reals(a as f64, b as f64)), ValueRef::Integer),
        // The operands are read again, because the text '-0' is the integer 0 but the real -0.0.
        (Some(_), Some(_)) => ValueRef::real(on_reals(a.to_real(), b.to_real())),
        _ => ValueRef::Null,
    }
}

#[inline]
fn bitwise(a: ValueRef<'_>, b: ValueRef<'_>, apply: impl Fn(i64, i64) -> i64) -> ValueRef<'static> {
    if a.is_null() || b.is_null() {
        return ValueRef::Null;
    }
    ValueRef::Integer(apply(a.to_integer(), b.to_integer()))
}
