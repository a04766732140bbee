//! What a run of the speed mode has found, and its report.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::fmt;

use super::finding::{Finding, SlowKind};
use super::timing::{Duel, FAR_SLOWER, MARGIN, Measure, SLOW, Times};

/// The counts and the findings of any number of seeds.
#[derive(Debug, Default)]
pub struct Tally {
    /// Statements that were timed on both engines.
    pub timed: usize,
    /// Statements that were left out, because SQLite did not finish them within the limit.
    pub too_long: usize,
    /// A script for each statement on which the engines disagree, or that one of them refuses.
    pub faults: Vec<String>,
    rerun: Counts,
    first: Counts,
    /// How many statements each kind has, and the examples that were shrunk.
    kinds: BTreeMap<SlowKind, (usize, Vec<Finding>)>,
}

#[derive(Debug, Default)]
struct Counts {
    slow: usize,
    far_slower: usize,
    sum_of_logarithms: f64,
}

impl Counts {
    fn add(&mut self, duel: Duel) {
        self.slow += usize::from(duel.is_slow());
        self.far_slower += usize::from(duel.is_far_slower());
        self.sum_of_logarithms -= duel.slowdown().ln();
    }
}

impl Tally {
    pub(super) fn count(&mut self, times: &Times) {
        self.timed += 1;
        self.rerun.add(times.by(Measure::Rerun));
        self.first.add(times.by(Measure::First));
    }

    pub(super) fn examples(&self, kind: &SlowKind) -> usize {
        self.kinds.get(kind).map_or(0, |(_, examples)| examples.len())
    }

    pub(super) fn file(&mut self, kind: SlowKind, example: Option<Finding>) {
        let (count, examples) = self.kinds.entry(kind).or_default();
        *count += 1;
        examples.extend(example);
    }
}

impl fmt::Display for Tally {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut kinds: Vec<_> = self.kinds.iter().collect();
        kinds.sort_by_key(|(_, (count, _))| Reverse(count));
        for (SlowKind { operator, shape }, (count, examples)) in kinds {
            writeln!(f, "-- Kind: {shape}, with most time in {operator} ({count} found)\n")?;
            examples.iter().try_for_each(|example| writeln!(f, "{example}"))?;
        }
        self.faults.iter().try_for_each(|fault| {
            writeln!(f, "-- The engines disagree, or one fails:\n{fault}\n")
        })?;
        let (timed, too_long, faults) = (self.timed, self.too_long, self.faults.len());
        writeln!(
            f,
            "{timed} statements timed, {too_long} left out as too long for SQLite, {faults} with a disagreement"
        )?;
        for (name, counts) in
            [("Prepared rerun", &self.rerun), ("First run, with preparing", &self.first)]
        {
            let [share, mean] =
                [counts.slow as f64, counts.sum_of_logarithms].map(|sum| sum / timed.max(1) as f64);
            writeln!(
                f,
                "{name}: {} ({:.2}%) take over {SLOW} times SQLite's time and {MARGIN:?} more, {} of them over {FAR_SLOWER} times. \
                 In the geometric mean Pleach is {:.2} times as fast.",
                counts.slow,
                share * 100.0,
                counts.far_slower,
                mean.exp()
            )?;
        }
        Ok(())
    }
}
