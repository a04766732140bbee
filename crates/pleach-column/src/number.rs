//! The ways in which a code stands for a number. In each, a greater code has no lesser number.

use multiversion::multiversion;
use pleach_value::ValueRef;

/// The most digits after the point that a decimal has.
pub(crate) const MAX_SCALE: u8 = 15;

/// A decimal's code is less than this, so that it is exact as a real and quickly made one.
const DECIMAL_LIMIT: f64 = (1u64 << 51) as f64;

/// Reals from here to a third more are one apart, so an integer can be added to their bits.
const UNIT_SPACED: f64 = (3u64 << 51) as f64;

const POWERS_OF_TEN: [f64; MAX_SCALE as usize + 1] =
    [1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum NumberForm {
    /// The code is the integer.
    Integer,
    /// The code is the real's bits, changed so that they sort.
    Real,
    /// The real is the code divided by ten to the power of this scale.
    Decimal(u8),
    /// The same, but a whole number is an integer, as in a column of `NUMERIC` affinity.
    Numeric(u8),
}

impl NumberForm {
    /// The code that gives back exactly `value`, if there is one.
    #[inline(always)]
    pub fn code_of(self, value: ValueRef<'_>) -> Option<i64> {
        match (self, value) {
            (Self::Integer, ValueRef::Integer(integer)) => Some(integer),
            (Self::Real, ValueRef::Real(real)) => Some(sortable(real.to_bits() as i64)),
            (Self::Decimal(scale), ValueRef::Real(real)) => decimal_code(real, scale),
            (Self::Numeric(scale), ValueRef::Real(real)) if !is_whole(real) => {
                decimal_code(real, scale)
            }
            (Self::Numeric(scale), ValueRef::Integer(integer)) => {
                decimal_code(integer as f64, scale)
            }
            _ => None,
        }
    }

    #[inline]
    pub fn value_of(self, code: i64) -> ValueRef<'static> {
        match self {
            Self::Integer => ValueRef::Integer(code),
            Self::Real => ValueRef::real(f64::from_bits(sortable(code) as u64)),
            Self::Decimal(scale) => ValueRef::real(decimal(code, power(scale))),
            Self::Numeric(scale) => match decimal(code, power(scale)) {
                real if is_whole(real) => ValueRef::Integer(real as i64),
                real => ValueRef::real(real),
            },
        }
    }

    /// Turns codes into integers or the bits of reals. Gives `None` if one is no number.
    pub fn decode(self, words: &mut [u64]) -> Option<()> {
        match self {
            Self::Integer => return Some(()),
            Self::Real => words.iter_mut().for_each(|word| *word = sortable(*word as i64) as u64),
            Self::Decimal(scale) | Self::Numeric(scale) => divide(words, power(scale)),
        }
        (!has_nan(words)).then_some(())
    }
}

#[multiversion(targets("x86_64+avx2"))]
fn divide(words: &mut [u64], divisor: f64) {
    words.iter_mut().for_each(|word| *word = decimal(*word as i64, divisor).to_bits());
}

#[multiversion(targets("x86_64+avx2"))]
fn has_nan(words: &[u64]) -> bool {
    words.iter().fold(false, |any, &word| any | f64::from_bits(word).is_nan())
}

/// Inverts the magnitude of a negative real, or undoes that.
#[inline(always)]
fn sortable(bits: i64) -> i64 {
    bits ^ ((bits >> 63) as u64 >> 1) as i64
}

#[inline(always)]
fn power(scale: u8) -> f64 {
    POWERS_OF_TEN[usize::from(scale.min(MAX_SCALE))]
}

/// It avoids a conversion from `i64`, for which most processors have no vector instruction.
#[inline(always)]
fn decimal(code: i64, divisor: f64) -> f64 {
    (f64::from_bits(UNIT_SPACED.to_bits().wrapping_add_signed(code)) - UNIT_SPACED) / divisor
}

#[inline(always)]
fn decimal_code(real: f64, scale: u8) -> Option<i64> {
    let scaled = real * power(scale);
    let code = (scaled + UNIT_SPACED).to_bits().wrapping_sub(UNIT_SPACED.to_bits()) as i64;
    (scaled.abs() < DECIMAL_LIMIT && decimal(code, power(scale)).to_bits() == real.to_bits())
        .then_some(code)
}

#[inline(always)]
fn is_whole(real: f64) -> bool {
    real as i64 as f64 == real
}
