//! Times one statement on both engines.
//!
//! Noise only ever adds time, so each time is the least of several runs. A statement that looks slow gets more of them.

use std::fmt;
use std::time::Duration;

use clap::ValueEnum;

use super::Result;
use super::database::{Database, Pair, Run};
use super::generate::{AppStatement, Defined};
use crate::answer::Answer;
use crate::case::Strictness;

/// Pleach is slow where it takes over this many times SQLite's time, and `MARGIN` more than SQLite.
pub const SLOW: f64 = 2.0;
pub const FAR_SLOWER: f64 = 10.0;
pub const MARGIN: Duration = Duration::from_micros(100);

/// The rounds of a statement that looks fine, and the time after which it gets no more.
const USUAL_EFFORT: (u32, Duration) = (3, Duration::from_millis(5));
/// The same for one that looks slow.
const DOUBTING_EFFORT: (u32, Duration) = (6, Duration::from_millis(400));
/// Preparing is no great part of a run this long. If Pleach wins it, it counts as the rerun too.
const LONG_RUN: Duration = Duration::from_millis(20);

/// Which time of a statement is meant.
#[derive(Clone, Copy, Debug, PartialEq, ValueEnum)]
pub enum Measure {
    /// Running it prepared, after a run with other parameters
    Rerun,
    /// Preparing and running it, with the statement cache emptied
    First,
}

/// The time that each engine took.
#[derive(Clone, Copy, Debug)]
pub struct Duel {
    pub pleach: Duration,
    pub sqlite: Duration,
}

impl Duel {
    /// Pleach's time divided by SQLite's.
    pub fn slowdown(self) -> f64 {
        self.pleach.div_duration_f64(self.sqlite)
    }

    pub fn exceeds(self, factor: f64) -> bool {
        self.slowdown() > factor && self.pleach > self.sqlite + MARGIN
    }

    pub fn is_slow(self) -> bool {
        self.exceeds(SLOW)
    }

    pub fn is_far_slower(self) -> bool {
        self.exceeds(FAR_SLOWER)
    }

    fn least(self, other: Duel) -> Duel {
        Duel { pleach: self.pleach.min(other.pleach), sqlite: self.sqlite.min(other.sqlite) }
    }
}

impl fmt::Display for Duel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (pleach, sqlite) = (self.pleach.as_micros(), self.sqlite.as_micros());
        write!(f, "{:.1} times ({pleach} µs against {sqlite})", self.slowdown())
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Times {
    first: Duel,
    rerun: Duel,
}

impl Times {
    pub fn by(&self, measure: Measure) -> Duel {
        match measure {
            Measure::Rerun => self.rerun,
            Measure::First => self.first,
        }
    }
}

impl fmt::Display for Times {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "rerun {}, first run {}", self.rerun, self.first)
    }
}

pub enum Outcome {
    /// If Pleach was interrupted, its times are lower bounds, and show it to be far slower.
    Timed(Times),
    /// SQLite did not finish within the limit.
    TooLong,
    /// The answers differ, or an engine refuses the statement. This shows both answers.
    Fault(String),
}

/// How statements are timed.
#[derive(Clone, Copy)]
pub struct Stopwatch<'a> {
    pub pair: &'a Pair,
    /// The time for which a statement that looks slow gets more runs.
    pub judge: Measure,
    /// SQLite's time limit. Pleach gets at least enough to prove far slower.
    pub limit: Duration,
}

impl Stopwatch<'_> {
    pub fn race(&self, statement: &AppStatement) -> Result<Outcome> {
        let sqlite = self.pair.sqlite.first_run(statement, self.limit)?;
        let Some(expected) = sqlite.answer else { return Ok(Outcome::TooLong) };
        let limit = self.limit.max(sqlite.time.mul_f64(FAR_SLOWER + 1.0));
        let pleach = self.pair.pleach.first_run(statement, limit)?;
        if let Some(fault) =
            pleach.answer.and_then(|actual| fault(actual, expected, statement.defined))
        {
            return Ok(Outcome::Fault(fault));
        }
        let first = Duel { pleach: pleach.time, sqlite: sqlite.time };
        Self { limit, ..*self }.least_times(statement, first).map(Outcome::Timed)
    }

    fn least_times(&self, statement: &AppStatement, first: Duel) -> Result<Times> {
        if first.sqlite > LONG_RUN && first.pleach < first.sqlite {
            return Ok(Times { first, rerun: first });
        }
        let first_run = |database: &Database| database.first_run(statement, self.limit);
        let first = self.least(Measure::First, first, first_run)?;
        // SQLite's plans do not depend on parameters.
        self.pair.pleach.prepare_for_others(statement, self.limit)?;
        let rerun = |database: &Database| database.run("", statement, self.limit);
        Ok(Times { first, rerun: self.least(Measure::Rerun, self.duel(rerun)?, rerun)? })
    }

    /// Improves on `least` until more runs would tell nothing new.
    fn least(
        &self,
        measure: Measure,
        mut least: Duel,
        run: impl Fn(&Database) -> Result<Run> + Copy,
    ) -> Result<Duel> {
        for round in 1.. {
            let is_doubted = measure == self.judge && least.is_slow();
            let (rounds, budget) = if is_doubted { DOUBTING_EFFORT } else { USUAL_EFFORT };
            if round >= rounds || (least.pleach + least.sqlite) * round > budget {
                break;
            }
            least = least.least(self.duel(run)?);
        }
        Ok(least)
    }

    fn duel(&self, run: impl Fn(&Database) -> Result<Run>) -> Result<Duel> {
        Ok(Duel { sqlite: run(&self.pair.sqlite)?.time, pleach: run(&self.pair.pleach)?.time })
    }
}

/// Both answers, if they differ in what is defined, or if either is an error.
fn fault(pleach: Answer, sqlite: Answer, defined: Defined) -> Option<String> {
    let strictness = Strictness { ordered: defined == Defined::RowsInOrder, up_to_equality: false };
    let [pleach, sqlite] = [pleach, sqlite].map(|answer| answer.normalized(strictness));
    let agree = match (&pleach, &sqlite, defined) {
        (Answer::Rows(left), Answer::Rows(right), Defined::RowCount) => left.len() == right.len(),
        (Answer::Rows(left), Answer::Rows(right), _) => left == right,
        _ => false,
    };
    (!agree).then(|| {
        format!("-- SQLite: {}\n-- Pleach: {}", sqlite.beside(&pleach), pleach.beside(&sqlite))
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::value::Datum;

    #[test]
    fn answers_are_compared_as_far_as_sql_defines_them() {
        let differ = |left: &[i64], right: &[i64], defined| {
            let rows = |values: &[i64]| {
                Answer::Rows(values.iter().map(|&it| vec![Datum::Integer(it)]).collect())
            };
            fault(rows(left), rows(right), defined).is_some()
        };
        assert!(
            differ(&[1, 2], &[2, 1], Defined::RowsInOrder)
                && !differ(&[1, 2], &[2, 1], Defined::Rows)
        );
        assert!(differ(&[1], &[2], Defined::Rows) && !differ(&[1], &[2], Defined::RowCount));
        assert!(differ(&[1], &[1, 1], Defined::RowCount));
    }

    #[test]
    fn slow_needs_both_the_factor_and_the_margin() {
        let duel = |pleach, sqlite| Duel {
            pleach: Duration::from_micros(pleach),
            sqlite: Duration::from_micros(sqlite),
        };
        assert!(!duel(90, 2).is_slow() && !duel(1900, 1000).is_slow());
        assert!(duel(2100, 1000).is_slow() && !duel(2100, 1000).is_far_slower());
        assert!(duel(150, 10).is_far_slower());
    }
}
