//! How much planning may sample, and when it has earned more.
//!
//! A full sample takes milliseconds to draw from a cold cache, which is a thousand times a short
//! statement's run. So a statement is first planned with the least effort. It is planned again with
//! more only when the price of that is a small share of what is at stake: the cost of its runs so
//! far, and of the run to come.

use pleach_plan::physical::{PlanOp, QueryPlan};

/// A sample of a table with columns comes from so many places.
pub(super) const PLACES: u64 = 64;
/// Planning may spend this share of the stake.
const SHARE_OF_STAKE: f64 = 0.25;
/// No plan is much cheaper than this, so this much of each run is not at stake. A statement that
/// keys bound to a few rows thus never earns a sample, however often it runs.
const SHORT_RUN_NANOS: f64 = 5_000.0;
/// Guesses multiply from join to join, and a plan is chosen where they are too low. So a run that is expected to
/// take longer than this counts once for each of its joins, until planning may take as long as it does.
const LONG_RUN_NANOS: f64 = 1e6;
/// Reading a leaf that only the operating system has cached.
const LEAF_READ_NANOS: f64 = 3_000.0;
/// Each further page of the leaf, or of its columns.
const FURTHER_PAGE_NANOS: f64 = 1_000.0;
/// Decoding a sampled row, or counting the duplicates of a sampled key.
const SAMPLED_ENTRY_NANOS: f64 = 300.0;
/// Planning again and building the operators, for each tree that is considered.
const PLANNING_NANOS: f64 = 5_000.0;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Effort {
    Least,
    Moderate,
    Full,
}

/// What a sample consists of.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum SampleKind {
    Rows,
    /// Keys whose duplicates in so many leading parts are counted.
    Prefixes(usize),
}

/// What a planning may count on.
#[derive(Clone, Copy)]
pub(crate) struct Stake {
    /// The effort that has been earned already.
    pub effort: Effort,
    /// What earlier runs have had at stake.
    pub past_nanos: f64,
    /// How often the plan is about to run.
    pub runs: f64,
}

/// A sample that a plan did without, or had only a small one of.
#[derive(Clone, Copy)]
pub(super) struct Shortfall {
    pub kind: SampleKind,
    /// The size of the sample that was used, and of the largest that is at hand.
    pub used: u64,
    pub known: u64,
    pub entries: f64,
    pub leaves: f64,
    pub pages: f64,
    pub has_columns: bool,
}

/// The least effort that would tell the planner more, and what it would cost.
#[derive(Clone, Copy)]
pub(super) struct NextEffort {
    pub effort: Effort,
    nanos: f64,
}

impl Effort {
    /// The most entries in a sample: a power of two, or zero.
    pub(super) fn sample_size(self, kind: SampleKind) -> u64 {
        match (kind, self) {
            (SampleKind::Rows, Effort::Least) => 0,
            (SampleKind::Rows, Effort::Moderate) => 64,
            // Enough to tell a share of 2% from one of 0.5%.
            (SampleKind::Rows, Effort::Full) => 512,
            // Duplicates are counted exactly, so few keys are needed. No guess could do without
            // them: it could not tell an index of two values from one that is nearly unique.
            (SampleKind::Prefixes(_), Effort::Least) => 2,
            (SampleKind::Prefixes(_), Effort::Moderate) => 8,
            (SampleKind::Prefixes(_), Effort::Full) => 64,
        }
    }
}

impl Stake {
    pub const UNLIMITED: Stake = Stake::one_run(Effort::Full);

    pub const fn one_run(effort: Effort) -> Stake {
        Stake { effort, past_nanos: 0.0, runs: 1.0 }
    }

    /// The whole of it, if the runs to come follow `plan`.
    pub(super) fn nanos(self, plan: &QueryPlan) -> f64 {
        let nanos = self.runs * estimated_nanos(plan);
        let joins = || plan.nodes().filter(|it| matches!(it.op, PlanOp::Join(_))).count() as f64;
        let doubt =
            if nanos > LONG_RUN_NANOS { joins().clamp(1.0, 1.0 / SHARE_OF_STAKE) } else { 1.0 };
        self.past_nanos + at_stake(nanos) * doubt
    }
}

impl Shortfall {
    /// What it would cost to make up for it with more effort, if that would change anything.
    fn nanos(self, effort: Effort) -> Option<f64> {
        let size = effort.sample_size(self.kind);
        let drawn = if self.known >= size { 0.0 } else { self.entries.min(size as f64) };
        let leaf = LEAF_READ_NANOS + (self.pages / self.leaves.max(1.0) - 1.0) * FURTHER_PAGE_NANOS;
        let leaves = if self.has_columns { self.leaves.min(PLACES as f64) } else { self.leaves };
        (self.used < size && (self.used as f64) < self.entries)
            .then(|| drawn.min(leaves) * leaf + drawn * SAMPLED_ENTRY_NANOS)
    }
}

impl NextEffort {
    /// For a planning that considered so many trees.
    pub fn of(shortfalls: impl Iterator<Item = Shortfall> + Clone, trees: usize) -> Option<Self> {
        [Effort::Moderate, Effort::Full].into_iter().find_map(|effort| {
            let sampling =
                shortfalls.clone().filter_map(|it| it.nanos(effort)).reduce(|a, b| a + b);
            Some(NextEffort { effort, nanos: sampling? + trees as f64 * PLANNING_NANOS })
        })
    }

    #[inline]
    pub fn is_earned_by(self, stake_nanos: f64) -> bool {
        self.nanos <= stake_nanos * SHARE_OF_STAKE
    }
}

/// The part of a run's cost that a better plan might save.
#[inline]
pub(super) fn at_stake(run_nanos: f64) -> f64 {
    (run_nanos - SHORT_RUN_NANOS).max(0.0)
}

/// The cost of a run in which each subquery runs once.
pub(super) fn estimated_nanos(plan: &QueryPlan) -> f64 {
    plan.outputs().map(|output| output.plan.estimate.cost).sum()
}
