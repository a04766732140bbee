//! `sum`, `total` and `avg`.
//!
//! Integers are summed exactly for as long as they fit. From the first real or overflow on, the sum
//! is a real with a second one that gathers its rounding errors (Neumaier's method).

use pleach_value::{Number, ValueRef};

use super::{Accumulator, state_bytes, state_words};
use crate::call::Result;
use crate::{Call, FunctionError, Outcome};

/// An integer of this magnitude, 2^52, is added as two reals, so that none of it is lost.
const SPLIT_MAGNITUDE: u64 = 1 << 52;
/// The low part of such an integer is its remainder by this, which leaves 49 bits for the high one.
const SPLIT_MODULUS: i64 = 1 << 14;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
enum Precision {
    /// `integer` is the sum.
    #[default]
    Exact,
    /// All terms were integers, but they overflowed. `integer` is the sum modulo 2^64.
    Overflowed,
    /// Some term was not an integer.
    Approximate,
}

/// A running sum and the count of its terms.
#[derive(Debug, Clone, Copy, Default)]
pub struct Sum {
    count: i64,
    integer: i64,
    real: f64,
    error: f64,
    precision: Precision,
}

impl Sum {
    /// The state of `count` integers that come to `total`.
    pub(super) fn of_integers(count: i64, total: i128) -> Sum {
        let (integer, real) = (total as i64, total as f64);
        let precision =
            if total == integer.into() { Precision::Exact } else { Precision::Overflowed };
        Sum { count, integer, real, error: total.wrapping_sub(real as i128) as f64, precision }
    }

    /// The state of `count` terms, not all integers, that come to `real + error`.
    pub(super) fn of_reals(count: i64, real: f64, error: f64) -> Sum {
        Sum { count, integer: 0, real, error, precision: Precision::Approximate }
    }

    /// Adds any value. NULL is skipped, and text counts as the number that it begins with.
    #[inline]
    pub fn add(&mut self, value: ValueRef<'_>) {
        match term(value) {
            Some(Number::Integer(integer)) => self.add_integer(integer),
            Some(Number::Real(real)) => self.add_real(real),
            None => {}
        }
    }

    /// Adds an integer.
    #[inline]
    pub fn add_integer(&mut self, integer: i64) {
        self.count += 1;
        match self.integer.checked_add(integer) {
            Some(sum) if self.precision == Precision::Exact => self.integer = sum,
            _ => self.add_inexactly(integer),
        }
    }

    /// Adds many integers.
    #[inline]
    pub fn add_integers(&mut self, integers: impl ExactSizeIterator<Item = i64> + Clone) {
        match integers.clone().try_fold(self.integer, i64::checked_add) {
            Some(sum) if self.precision == Precision::Exact => {
                (self.integer, self.count) = (sum, self.count + integers.len() as i64);
            }
            _ => integers.for_each(|integer| self.add_integer(integer)),
        }
    }

    /// Adds a real.
    #[inline]
    pub fn add_real(&mut self, real: f64) {
        self.count += 1;
        if self.precision != Precision::Approximate {
            self.lose_precision(Precision::Approximate);
        }
        self.compensate(real);
    }

    /// Adds the real that each of `items` stands for.
    #[inline]
    pub fn add_reals<T: Copy>(&mut self, items: &[T], real_of: impl Fn(T) -> f64) {
        /// So many compensated sums go side by side, so that none waits for the one before.
        const LANES: usize = 4;
        const FEWEST_IN_LANES: usize = 32;
        let (whole, mut rest) = items.as_chunks::<LANES>();
        let (mut sums, mut errors) = ([0.0; LANES], [0.0; LANES]);
        for terms in whole.iter().take_while(|_| items.len() >= FEWEST_IN_LANES) {
            for lane in 0..LANES {
                let term = real_of(terms[lane]);
                // Knuth's two-sum, which needs no comparison.
                let sum = sums[lane] + term;
                let taken = sum - sums[lane];
                errors[lane] += (sums[lane] - (sum - taken)) + (term - taken);
                sums[lane] = sum;
            }
        }
        // Whether a sum overflows depends on the order of its terms, so large ones are added in theirs.
        let is_moderate = |it: &f64| it.abs() < f64::MAX / 16.0;
        if items.len() >= FEWEST_IN_LANES
            && sums.iter().chain(&errors).chain([&self.real]).all(is_moderate)
        {
            sums.into_iter().for_each(|sum| self.add_real(sum));
            self.error += errors.iter().sum::<f64>();
            self.count += (whole.len() * LANES - LANES) as i64;
        } else {
            rest = items;
        }
        rest.iter().for_each(|&item| self.add_real(real_of(item)));
    }

    /// Removes a value that was added.
    pub fn remove(&mut self, value: ValueRef<'_>) {
        let Some(term) = term(value) else { return };
        let count = self.count - 1;
        match term {
            Number::Real(real) => self.add_real(-real),
            Number::Integer(i64::MIN) => {
                [i64::MAX, 1].into_iter().for_each(|part| self.add_integer(part))
            }
            Number::Integer(integer) => self.add_integer(-integer),
        }
        self.count = count;
        self.recover_from_overflow();
    }

    /// An integer sum that has wrapped is off by at least 2^64, so one near the real sum is exact.
    fn recover_from_overflow(&mut self) {
        let distance = (self.real_value() - self.integer as f64).abs();
        if self.precision == Precision::Overflowed && distance < i64::MAX as f64 {
            self.precision = Precision::Exact;
        }
    }

    /// Adds all the terms of another sum.
    pub fn merge(&mut self, other: &Sum) {
        let count = self.count + other.count;
        if other.precision == Precision::Exact {
            self.add_integer(other.integer);
        } else {
            self.lose_precision(other.precision);
            self.integer = self.integer.wrapping_add(other.integer);
            self.compensate(other.real);
            self.error += other.error;
        }
        self.count = count;
        if self.precision == Precision::Overflowed {
            self.recover_from_overflow();
        }
    }

    /// The one value whose sum has the same state, if there is one. NULL is that of no terms.
    #[inline]
    pub fn as_term(&self) -> Option<ValueRef<'static>> {
        match (self.count, self.precision) {
            (0, Precision::Exact) => Some(ValueRef::Null),
            (1, Precision::Exact) => Some(ValueRef::Integer(self.integer)),
            (1, Precision::Approximate) if self.error == 0.0 && self.real.is_finite() => {
                Some(ValueRef::Real(self.real))
            }
            _ => None,
        }
    }

    /// Takes all its terms for one, which changes nothing but the average.
    #[inline]
    pub fn uncounted(self) -> Sum {
        Sum { count: self.count.min(1), ..self }
    }

    /// Its state, for [`Sum::from_bytes`] in the same process.
    #[inline]
    pub fn to_bytes(&self) -> [u8; 32] {
        let counted = (self.count as u64) << 2 | self.precision as u64;
        state_bytes([counted, self.integer as u64, self.real.to_bits(), self.error.to_bits()])
    }

    /// None unless the bytes are those of [`Sum::to_bytes`].
    #[inline]
    pub fn from_bytes(bytes: &[u8]) -> Option<Sum> {
        let [counted, integer, real, error] = state_words(bytes)?;
        let precisions = [Precision::Exact, Precision::Overflowed, Precision::Approximate];
        Some(Sum {
            count: (counted >> 2) as i64,
            integer: integer as i64,
            real: f64::from_bits(real),
            error: f64::from_bits(error),
            precision: *precisions.get(counted as usize & 3)?,
        })
    }

    /// The result of `sum`: NULL for no terms, an integer for integers, or an error if they overflow.
    #[inline]
    pub fn sum(&self) -> Result<ValueRef<'static>> {
        match self.precision {
            _ if self.count == 0 => Ok(ValueRef::Null),
            Precision::Exact => Ok(ValueRef::Integer(self.integer)),
            Precision::Overflowed => Err(FunctionError::IntegerOverflow),
            Precision::Approximate => Ok(self.total()),
        }
    }

    /// The result of `total`: a real, even for no terms.
    #[inline]
    pub fn total(&self) -> ValueRef<'static> {
        ValueRef::real(self.real_value())
    }

    /// The result of `avg`: a real, or NULL for no terms.
    #[inline]
    pub fn average(&self) -> ValueRef<'static> {
        if self.count == 0 {
            ValueRef::Null
        } else {
            ValueRef::real(self.real_value() / self.count as f64)
        }
    }

    #[inline]
    fn real_value(&self) -> f64 {
        match self.precision {
            Precision::Exact => self.integer as f64,
            _ if self.error.is_finite() => self.real + self.error,
            _ => self.real,
        }
    }

    fn add_inexactly(&mut self, integer: i64) {
        self.lose_precision(Precision::Overflowed);
        self.integer = self.integer.wrapping_add(integer);
        let (high, low) = split(integer);
        self.compensate(high);
        self.compensate(low);
    }

    fn lose_precision(&mut self, precision: Precision) {
        if self.precision == Precision::Exact {
            (self.real, self.error) = split(self.integer);
        }
        self.precision = self.precision.max(precision);
    }

    #[inline]
    fn compensate(&mut self, term: f64) {
        let (large, small) =
            if self.real.abs() > term.abs() { (self.real, term) } else { (term, self.real) };
        self.real += term;
        self.error += (large - self.real) + small;
    }
}

#[inline]
pub(crate) fn term(value: ValueRef<'_>) -> Option<Number> {
    value.as_number().or_else(|| (!value.is_null()).then(|| Number::Real(value.to_real())))
}

/// Two reals whose sum is exactly the integer.
fn split(integer: i64) -> (f64, f64) {
    let low = if integer.unsigned_abs() < SPLIT_MAGNITUDE { 0 } else { integer % SPLIT_MODULUS };
    ((integer - low) as f64, low as f64)
}

/// A [`Sum`] and which of its three results is wanted.
pub(super) struct Summation {
    sum: Sum,
    result: fn(&Sum) -> Result<ValueRef<'static>>,
}

impl Summation {
    pub(super) fn new(result: fn(&Sum) -> Result<ValueRef<'static>>) -> Self {
        Summation { sum: Sum::default(), result }
    }
}

impl Accumulator for Summation {
    fn step(&mut self, call: &Call<'_>) -> Result<()> {
        self.sum.add(call.value(0));
        Ok(())
    }

    fn inverse(&mut self, call: &Call<'_>) -> Result<()> {
        self.sum.remove(call.value(0));
        Ok(())
    }

    fn value(&self, out: &mut Vec<u8>) -> Result {
        Ok(Outcome::from_value((self.result)(&self.sum)?, out))
    }

    fn reset(&mut self) {
        self.sum = Sum::default();
    }
}
