//! The statistical aggregates.
//!
//! They have no [`Accumulator`](crate::Accumulator). A percentile may need a temporary file, and a
//! variance may have to read its window frame again, so the executor keeps their states. This module
//! has their arithmetic and the rules for their arguments.

mod moments;
mod percentile;

pub use moments::{Divisor, Moment, Moments};
pub use percentile::{Fraction, Percentile, PercentilePlace};

use super::Function;
use Divisor::{Population, Sample};

/// What a statistical aggregate computes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Statistic {
    /// It follows from the [`Moments`] of its rows.
    Moment(Moment),
    /// It follows from the values of one or two ranks.
    Percentile(Percentile),
}

impl Statistic {
    /// That of the built-in function of this name, in lower case.
    pub fn named(name: &str) -> Option<Statistic> {
        FUNCTIONS.iter().find(|function| function.name() == name)?.statistic()
    }
}

pub(super) const FUNCTIONS: &[Function] = &[
    of_moments("corr", 2, Moment::Correlation),
    of_moments("covar_pop", 2, Moment::Covariance(Population)),
    of_moments("covar_samp", 2, Moment::Covariance(Sample)),
    of_moments("stddev", 1, Moment::Deviation(Sample)),
    of_moments("stddev_pop", 1, Moment::Deviation(Population)),
    of_moments("stddev_samp", 1, Moment::Deviation(Sample)),
    of_moments("stdev", 1, Moment::Deviation(Sample)),
    of_moments("var_pop", 1, Moment::Covariance(Population)),
    of_moments("var_samp", 1, Moment::Covariance(Sample)),
    of_moments("variance", 1, Moment::Covariance(Sample)),
    of_ranks(Percentile::Median, 1),
    of_ranks(Percentile::Percent, 2),
    of_ranks(Percentile::Continuous, 2),
    of_ranks(Percentile::Discrete, 2),
];

const fn of_moments(name: &'static str, arguments: usize, moment: Moment) -> Function {
    Function::statistical(name, arguments, Statistic::Moment(moment))
}

const fn of_ranks(percentile: Percentile, arguments: usize) -> Function {
    Function::statistical(percentile.name(), arguments, Statistic::Percentile(percentile))
}
