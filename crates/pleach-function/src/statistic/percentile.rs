//! `median` and the `percentile` family: which arguments they take, and which ranks give their results.

use pleach_value::ValueRef;

use crate::FunctionError;
use crate::call::Result;

/// The fractions of a group's rows count as the same if they differ by no more than this.
const FRACTION_TOLERANCE: f64 = 0.001;

/// One function of the family.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Percentile {
    /// `median(x)`.
    Median,
    /// `percentile(x, p)`, with `p` up to 100.
    Percent,
    /// `percentile_cont(x, p)`, with `p` up to 1.
    Continuous,
    /// `percentile_disc(x, p)`, which takes the lower of two values where the others interpolate.
    Discrete,
}

/// The fraction that the first row of a group has asked for.
#[derive(Debug, Clone, Copy, Default)]
pub struct Fraction(Option<f64>);

/// Where a percentile lies among values in ascending order.
#[derive(Debug, Clone, Copy)]
pub struct PercentilePlace {
    /// The rank of the value at or below it, from 0.
    pub rank: u64,
    /// How far it lies toward the next value.
    beyond: f64,
}

impl Percentile {
    /// The function's name.
    pub const fn name(self) -> &'static str {
        match self {
            Percentile::Median => "median",
            Percentile::Percent => "percentile",
            Percentile::Continuous => "percentile_cont",
            Percentile::Discrete => "percentile_disc",
        }
    }

    /// The first argument as a number; None if it is NULL.
    #[inline]
    pub fn input(self, value: ValueRef<'_>) -> Result<Option<f64>> {
        match value {
            ValueRef::Null => Ok(None),
            ValueRef::Integer(integer) => Ok(Some(integer as f64)),
            ValueRef::Real(real) if real.is_finite() => Ok(Some(real)),
            ValueRef::Real(_) => Err(FunctionError::InfiniteInput(self.name())),
            _ => Err(FunctionError::NotNumeric(self.name())),
        }
    }

    /// Checks one row's second argument, which `median` lacks, against the `fraction` of its group.
    #[inline]
    pub fn ask(self, fraction: &mut Fraction, argument: Option<ValueRef<'_>>) -> Result<()> {
        let whole = if self == Percentile::Percent { 100.0 } else { 1.0 };
        let asked = argument.map_or(Some(0.5), |it| Some(it.as_number()?.to_real() / whole));
        let Some(asked @ 0.0..=1.0) = asked else {
            return Err(FunctionError::FractionOutOfRange(self.name(), whole));
        };
        if (*fraction.0.get_or_insert(asked) - asked).abs() > FRACTION_TOLERANCE {
            return Err(FunctionError::FractionVaries(self.name()));
        }
        Ok(())
    }

    /// None if there are no values.
    pub fn place(self, fraction: Fraction, count: u64) -> Option<PercentilePlace> {
        let exact = fraction.0? * count.checked_sub(1)? as f64;
        let beyond = if self == Percentile::Discrete { 0.0 } else { exact.fract() };
        Some(PercentilePlace { rank: exact as u64, beyond })
    }
}

impl PercentilePlace {
    /// The result, from the value of its rank. The `next` value is asked for only if it is needed.
    pub fn interpolate<E>(
        self,
        value: f64,
        next: impl FnOnce() -> std::result::Result<f64, E>,
    ) -> std::result::Result<f64, E> {
        if self.beyond == 0.0 {
            return Ok(value);
        }
        Ok((1.0 - self.beyond) * value + self.beyond * next()?)
    }
}
