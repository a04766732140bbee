//! The facts about parameters and data that a plan was chosen for, and the check that they still hold.
//!
//! A number of rows is assumed to lie in an interval. When other arguments lead the planner to the
//! same plan again, the intervals are joined. So a statement whose parameters vary is planned only
//! until it has seen their extremes.
//!
//! A plan that is expected to be cheap is given up only for what could make it dear: that a range
//! which it reads has grown, or that another has shrunk, so that the wanted rows have become rare.
//! Counting those ranges may cost more than the run. So it stops once the counts have suited many
//! runs in a row, and starts again after a run that was not cheap.

use std::hash::{BuildHasher, Hash, Hasher};
use std::mem::discriminant;

use foldhash::HashSet;
use foldhash::fast::FixedState;
use pleach_access::Result;
use pleach_access::batch::Vector;
use pleach_plan::logical::Expr;
use pleach_plan::physical::{Plan, PlanOp, QueryPlan, Scan};
use pleach_runtime::compiler::Compiler;
use pleach_runtime::context::{ExecContext, TreeSlot};
use pleach_runtime::expr::ScalarExpr;
use pleach_runtime::host::{Host, lending};

use super::effort::{Effort, NextEffort, Stake, at_stake, estimated_nanos};
use super::findings::{Counted, Findings, RangeCounter};

/// Before each run, a plan may have this many key ranges counted again, plus one for each `NANOS_FOR_A_RANGE`
/// of its estimated cost.
const FEWEST_RANGES: f64 = 6.0;
const NANOS_FOR_A_RANGE: f64 = 2_000.0;
/// No other plan can save much on one that costs less than this. If it does so even when it is read
/// to the end, only the ranges that it reads itself are counted again.
const CHEAP_PLAN_NANOS: f64 = 20_000.0;
/// Timings wander by less than this factor. A file that enters or leaves the system's cache moves them by more.
const DEVICE_TOLERANCE: f64 = 4.0;
/// All numbers of rows below this call for the same plan.
const FEW_ROWS: f64 = 64.0;
/// From here on a run takes much longer than planning, so a smaller change is worth a new plan.
const MANY_ROWS: f64 = 2_000.0;
/// What a run costs for each entry that it reads: between a step of a scan and a descent.
const NANOS_FOR_AN_ENTRY: f64 = 50.0;

/// After so many cheap runs in a row, ranges are no longer counted.
const RUNS_BEFORE_TRUST: u32 = 32;
/// Each dear run that a count might have prevented multiplies that number by this.
const DISTRUST: u32 = 16;

pub(crate) struct Assumptions {
    /// The plan is wrong, not merely slow, if one of these conditions has another truth.
    truths: Vec<(Expr, ScalarExpr, bool)>,
    magnitudes: Vec<(Expr, ScalarExpr, Interval)>,
    counts: Vec<(Counted, TreeSlot, RangeCounter, Interval)>,
    /// The sizes of the trees that the plan reads, when it was made.
    sizes: Vec<u64>,
    seek_nanos: Option<f64>,
    /// A hash of the choices that the plan consists of.
    shape: u64,
    effort: Effort,
    next_effort: Option<NextEffort>,
    estimated_nanos: f64,
    /// What the plan's runs have had at stake, and the entries that they have read.
    past_nanos: f64,
    entries_read: u64,
    /// The latest runs that were all cheap, and how many make counting needless.
    cheap_runs: u32,
    runs_before_trust: u32,
    /// Where a constant is evaluated.
    scratch: Vector,
}

pub(crate) enum Validity {
    Valid,
    /// The plan may suit later runs again.
    OtherArguments,
    /// The data has changed, or the runs have paid for a better plan.
    Outdated(Stake),
}

/// The least and the greatest number of rows for which the planner has chosen a plan.
#[derive(Clone, Copy)]
struct Interval(f64, f64);

impl Interval {
    fn at(rows: f64) -> Interval {
        Interval(rows, rows)
    }

    #[inline]
    fn admits(self, rows: f64) -> bool {
        is_about(rows.max(self.0).min(self.1), rows)
    }

    fn join(&mut self, other: Interval) {
        *self = Interval(self.0.min(other.0), self.1.max(other.1));
    }
}

/// Whether two numbers of rows are so alike that a plan for one suits the other.
#[inline]
fn is_about(then: f64, now: f64) -> bool {
    let (less, more) = (then.min(now), then.max(now));
    then == now
        || (less >= 0.0
            && (more <= FEW_ROWS || more <= less * if more < MANY_ROWS { 3.0 } else { 1.4 }))
}

pub(super) fn has_device_changed(host: &dyn Host, seek_nanos: f64) -> bool {
    let differs = |now: f64| now.max(seek_nanos) > now.min(seek_nanos) * DEVICE_TOLERANCE;
    host.device().is_some_and(|device| differs(device.seek))
}

impl Assumptions {
    /// Compiles the checks into the context of `plan`, where they share its parameters and trees.
    pub fn compile(
        compiler: &mut Compiler<'_>,
        plan: &QueryPlan,
        findings: Findings,
    ) -> Result<Assumptions> {
        let (mut truths, mut magnitudes, mut counts) = (Vec::new(), Vec::new(), Vec::new());
        for (condition, holds) in findings.truths {
            let (compiled, _) = compiler.scalar(&condition)?;
            truths.push((condition, compiled, holds));
        }
        for (value, magnitude) in findings.magnitudes {
            let (compiled, _) = compiler.scalar(&value)?;
            magnitudes.push((value, compiled, Interval::at(magnitude)));
        }
        for (counted, entries) in worth_checking(findings.counts, plan) {
            let counter = RangeCounter::compile(compiler, &counted.path, &counted.ranges)?;
            let tree = compiler.context.tree_slot(counted.path.tree);
            counts.push((counted, tree, counter, entries));
        }
        Ok(Assumptions {
            truths,
            magnitudes,
            counts,
            sizes: Vec::new(),
            seek_nanos: findings.seek_nanos,
            shape: shape_of(plan),
            effort: findings.effort,
            next_effort: findings.next_effort,
            estimated_nanos: estimated_nanos(plan),
            past_nanos: 0.0,
            entries_read: 0,
            cheap_runs: 0,
            runs_before_trust: RUNS_BEFORE_TRUST,
            scratch: Vector::default(),
        })
    }

    /// Takes the sizes of the trees from the plan's first run, which has begun.
    pub fn note_sizes(&mut self, cx: &ExecContext) {
        self.sizes = cx.tree_sizes().collect();
    }

    pub fn effort(&self) -> Effort {
        self.effort
    }

    /// Adds a run that has ended to the stake. One that read more than was estimated counts in full,
    /// so a plan that wrong guesses have made slow is soon replaced.
    #[inline]
    pub fn note_run(&mut self, cx: &ExecContext) {
        let read = cx.entries_read - std::mem::replace(&mut self.entries_read, cx.entries_read);
        let nanos = self.estimated_nanos.max(read as f64 * NANOS_FOR_AN_ENTRY);
        if self.next_effort.is_some() {
            self.past_nanos += at_stake(nanos);
        }
        if nanos < CHEAP_PLAN_NANOS {
            self.cheap_runs = self.cheap_runs.saturating_add(1);
        } else if std::mem::take(&mut self.cheap_runs) >= self.runs_before_trust {
            self.runs_before_trust = self.runs_before_trust.saturating_mul(DISTRUST);
        }
    }

    /// Whether the plan suits the run that has begun in its context.
    #[inline]
    pub fn check(&mut self, host: &mut dyn Host, cx: &mut ExecContext) -> Validity {
        let outdated =
            |effort| Validity::Outdated(Stake { effort, past_nanos: self.past_nanos, runs: 1.0 });
        if let Some(next) = self.next_effort.filter(|it| it.is_earned_by(self.past_nanos)) {
            return outdated(next.effort);
        }
        let is_alike = |(now, &then)| now == then || is_about(then as f64, now as f64);
        if !cx.tree_sizes().zip(&self.sizes).all(is_alike) {
            return outdated(self.effort);
        }
        let is_unconditional =
            self.truths.is_empty() && self.magnitudes.is_empty() && self.counts.is_empty();
        let suits = !self.seek_nanos.is_some_and(|then| has_device_changed(host, then))
            && (is_unconditional
                || lending(host, cx.planning_permission(), || self.suit_arguments(cx))
                    .unwrap_or(false));
        if suits { Validity::Valid } else { Validity::OtherArguments }
    }

    fn suit_arguments(&mut self, cx: &mut ExecContext) -> Result<bool> {
        for (_, condition, holds) in &mut self.truths {
            self.scratch.clear();
            condition.push_to(&mut self.scratch, cx)?;
            if (self.scratch.get(0).truth() == Some(true)) != *holds {
                return Ok(false);
            }
        }
        for (_, value, interval) in &mut self.magnitudes {
            self.scratch.clear();
            value.push_to(&mut self.scratch, cx)?;
            if !interval.admits(self.scratch.get(0).as_number().map_or(0.0, |it| it.to_real())) {
                return Ok(false);
            }
        }
        if self.cheap_runs >= self.runs_before_trust {
            return Ok(true);
        }
        for (_, tree, counter, interval) in &mut self.counts {
            let tree = cx.tree(*tree)?;
            let admits_any = interval.admits(0.0) && interval.admits(tree.len() as f64);
            if !admits_any && !interval.admits(counter.count(tree.clone(), cx)?.entries) {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// If `older` are the assumptions of the same plan, widens these to cover them too, and returns true.
    pub fn absorb(&mut self, older: &Assumptions) -> bool {
        fn truths(of: &Assumptions) -> impl Iterator<Item = (&Expr, bool)> {
            of.truths.iter().map(|(condition, _, holds)| (condition, *holds))
        }
        if self.shape != older.shape || !truths(self).eq(truths(older)) {
            return false;
        }
        for (value, _, interval) in &mut self.magnitudes {
            let same = older.magnitudes.iter().filter(|(other, ..)| other == value);
            same.for_each(|(.., other)| interval.join(*other));
        }
        for (Counted { path, ranges, .. }, .., interval) in &mut self.counts {
            let same = older.counts.iter().filter(|(other, ..)| other.is_of(path, ranges));
            same.for_each(|(.., other)| interval.join(*other));
        }
        self.past_nanos += older.past_nanos;
        true
    }
}

/// The counts that cost little beside a run of `plan`, and could save much. Those of the ranges
/// that it reads come first, since they tell whether it is still as cheap as it was.
fn worth_checking(counts: Vec<Counted>, plan: &QueryPlan) -> Vec<(Counted, Interval)> {
    if counts.is_empty() {
        return Vec::new();
    }
    let (nanos, has_rivals) = (estimated_nanos(plan), !is_cheap(plan));
    let scans: Vec<&Scan> = expected_nodes(plan).filter_map(scan_of).collect();
    let (mut own, mut rivals) = (Vec::new(), Vec::new());
    for counted in counts {
        let entries = counted.count.entries;
        let reader = scans.iter().find(|scan| counted.is_read_by(scan));
        let interval = match reader {
            _ if nanos >= CHEAP_PLAN_NANOS => Interval::at(entries),
            // A metered scan is given up in time, however long its range is. If the range is
            // short, the scan ends.
            Some(scan) if scan.is_metered => continue,
            Some(_) => Interval(0.0, entries),
            None => Interval(entries, f64::INFINITY),
        };
        match reader {
            Some(_) => own.push((counted, interval)),
            None => rivals.extend(has_rivals.then_some((counted, interval))),
        }
    }
    own.append(&mut rivals);
    let mut ranges_left = FEWEST_RANGES + nanos / NANOS_FOR_A_RANGE;
    own.retain(|(Counted { count, .. }, _)| {
        let is_affordable = count.ranges <= ranges_left;
        ranges_left -= if is_affordable { count.ranges.max(1.0) } else { 0.0 };
        is_affordable
    });
    own
}

/// A `LIMIT` may not end a plan as early as was estimated, so the nodes beneath it count in full.
fn is_cheap(plan: &QueryPlan) -> bool {
    plan.nodes().all(|node| node.estimate.cost < CHEAP_PLAN_NANOS)
}

/// The nodes of a plan, apart from those that it only falls back on. Their ranges are rivals of the
/// walk before them.
fn expected_nodes(plan: &QueryPlan) -> impl Iterator<Item = &Plan> {
    let fallbacks = plan.nodes().filter(|node| matches!(node.op, PlanOp::Fallback(_)));
    let spare: HashSet<*const Plan> =
        fallbacks.flat_map(|node| node.inputs[1].nodes()).map(std::ptr::from_ref).collect();
    plan.nodes().filter(move |node| !spare.contains(&std::ptr::from_ref(*node)))
}

fn scan_of(node: &Plan) -> Option<&Scan> {
    match &node.op {
        PlanOp::Scan(scan) | PlanOp::Count(scan, _) => Some(scan),
        _ => None,
    }
}

/// Plans that differ much in cost are told apart too, since their operators are built for their
/// size, as with threads. So are those that give up a walk after very different numbers of entries.
fn shape_of(plan: &QueryPlan) -> u64 {
    let mut hasher = FixedState::default().build_hasher();
    let size = (estimated_nanos(plan) / CHEAP_PLAN_NANOS) as u64;
    (size.checked_ilog(4), is_cheap(plan)).hash(&mut hasher);
    for node in plan.nodes() {
        (discriminant(&node.op), node.inputs.len()).hash(&mut hasher);
        scan_of(node).map(|scan| (scan.table.key, scan.path, scan.ranges.len())).hash(&mut hasher);
        match &node.op {
            PlanOp::Join(join) => discriminant(&join.method).hash(&mut hasher),
            PlanOp::Virtual(scan) => (scan.used.columns[0], scan.arguments.len()).hash(&mut hasher),
            PlanOp::Fallback(entries) => (*entries as u64).checked_ilog(16).hash(&mut hasher),
            _ => {}
        }
    }
    hasher.finish()
}
