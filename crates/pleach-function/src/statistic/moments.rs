//! Variances, covariances and correlation, in one pass.
//!
//! Means and sums of squared deviations are updated by Welford's method, and merged by Chan's. Values
//! are measured from the first one, so a large common offset, as timestamps have, costs no digits.

use pleach_value::{Number, ValueRef};

use crate::aggregate::{state_bytes, state_words, term};

/// What a sum of squared deviations is divided by.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Divisor {
    /// The number of rows.
    Population,
    /// One less.
    Sample,
}

/// A result that follows from [`Moments`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Moment {
    /// A variance is the covariance of a variable with itself.
    Covariance(Divisor),
    /// The standard deviation.
    Deviation(Divisor),
    /// Pearson's coefficient.
    Correlation,
}

/// The count, means and second moments of pairs of numbers.
#[derive(Debug, Clone, Copy)]
pub struct Moments {
    count: u64,
    origins: [Number; 2],
    /// Measured from the origins.
    means: [f64; 2],
    /// The sums of the squared deviations from the means, and of the deviations' products.
    squares: [f64; 2],
    products: f64,
}

impl Default for Moments {
    fn default() -> Moments {
        let origins = [Number::Integer(0); 2];
        Moments { count: 0, origins, means: [0.0; 2], squares: [0.0; 2], products: 0.0 }
    }
}

impl Moments {
    /// Adds a pair, unless it has a NULL. Text counts as the number that it begins with, as in `avg`.
    #[inline]
    pub fn add(&mut self, x: ValueRef<'_>, y: ValueRef<'_>) {
        let (Some(x), Some(y)) = (term(x), term(y)) else { return };
        if self.count == 0 {
            *self = Moments { origins: [x, y], ..Moments::default() };
        }
        self.count += 1;
        self.shift([x, y], 1.0);
    }

    /// Removes a pair that was added. The rounding errors that it has caused stay.
    #[inline]
    pub fn remove(&mut self, x: ValueRef<'_>, y: ValueRef<'_>) {
        let (Some(x), Some(y)) = (term(x), term(y)) else { return };
        self.count -= 1;
        if self.count == 0 { *self = Moments::default() } else { self.shift([x, y], -1.0) }
    }

    /// Accounts for a pair that the count already includes, or no longer does.
    #[inline]
    fn shift(&mut self, pair: [Number; 2], weight: f64) {
        let values = [0, 1].map(|axis| difference(pair[axis], self.origins[axis]));
        let before = [0, 1].map(|axis| weight * (values[axis] - self.means[axis]));
        for axis in 0..2 {
            self.means[axis] += before[axis] / self.count as f64;
            self.squares[axis] += before[axis] * (values[axis] - self.means[axis]);
        }
        self.products += before[0] * (values[1] - self.means[1]);
    }

    /// Adds all the pairs of `other`.
    pub fn merge(&mut self, other: &Moments) {
        if self.count == 0 || other.count == 0 {
            *self = if self.count == 0 { *other } else { *self };
            return;
        }
        let share = other.count as f64 / (self.count + other.count) as f64;
        let weight = self.count as f64 * share;
        let gaps = [0, 1].map(|axis| {
            difference(other.origins[axis], self.origins[axis])
                + (other.means[axis] - self.means[axis])
        });
        for (axis, gap) in gaps.into_iter().enumerate() {
            self.means[axis] += gap * share;
            self.squares[axis] += other.squares[axis] + gap * gap * weight;
        }
        self.products += other.products + gaps[0] * gaps[1] * weight;
        self.count += other.count;
    }

    /// How many pairs it has.
    pub fn count(&self) -> u64 {
        self.count
    }

    /// The sum of squared deviations of each variable.
    pub fn squares(&self) -> [f64; 2] {
        self.squares
    }

    /// NULL where the result is not defined: for too few rows, an infinite value, or the correlation
    /// of a constant.
    pub fn result(&self, moment: Moment) -> ValueRef<'static> {
        let covariance = |divisor| match self.count.checked_sub((divisor == Divisor::Sample).into())
        {
            Some(rows @ 1..) => self.products / rows as f64,
            _ => f64::NAN,
        };
        ValueRef::real(match (moment, self.squares) {
            (Moment::Covariance(divisor), _) => covariance(divisor),
            (Moment::Deviation(divisor), _) => covariance(divisor).sqrt(),
            (Moment::Correlation, [x, y]) if x > 0.0 && y > 0.0 => {
                // One root rounds once, so a straight line gives exactly 1.
                let scale = if (x * y).is_normal() { (x * y).sqrt() } else { x.sqrt() * y.sqrt() };
                (self.products / scale).clamp(-1.0, 1.0)
            }
            (Moment::Correlation, _) => f64::NAN,
        })
    }

    /// Its state, for [`Moments::from_bytes`] in the same process.
    pub fn to_bytes(&self) -> [u8; 80] {
        let [[x_class, x], [y_class, y]] = self.origins.map(|origin| match origin {
            Number::Integer(integer) => [0, integer as u64],
            Number::Real(real) => [1, real.to_bits()],
        });
        let ([a, b], [c, d]) = (self.means.map(f64::to_bits), self.squares.map(f64::to_bits));
        state_bytes([self.count, x_class, x, y_class, y, a, b, c, d, self.products.to_bits()])
    }

    /// None unless the bytes are those of [`Moments::to_bytes`].
    pub fn from_bytes(bytes: &[u8]) -> Option<Moments> {
        let [count, x_class, x, y_class, y, a, b, c, d, products] = state_words(bytes)?;
        let origins = [(x_class, x), (y_class, y)].map(|(class, word)| match class {
            0 => Number::Integer(word as i64),
            _ => Number::Real(f64::from_bits(word)),
        });
        let (means, squares) = ([a, b].map(f64::from_bits), [c, d].map(f64::from_bits));
        Some(Moments { count, origins, means, squares, products: f64::from_bits(products) })
    }
}

/// Integers are subtracted before they are rounded.
#[inline]
fn difference(value: Number, origin: Number) -> f64 {
    if let (Number::Integer(value), Number::Integer(origin)) = (value, origin)
        && let Some(exact) = value.checked_sub(origin)
    {
        return exact as f64;
    }
    value.to_real() - origin.to_real()
}
