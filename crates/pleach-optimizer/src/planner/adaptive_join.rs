//! Joins that choose between probing and hashing by the outer rows that really come.
//!
//! Probing costs something for each outer row, and hashing costs the whole inner side at once. Where
//! a wrong estimate would make the chosen method far worse than the other, the plan has both, and the
//! number of rows at which they cost the same.

use pleach_plan::Technique;
use pleach_plan::logical::Expr;
use pleach_plan::physical::{
    AdaptiveJoin, Estimate, Join, JoinMethod, JoinStrategy, Overflow, Plan, PlanOp, Reuse, Side,
};

use super::cost;
use super::join_edge::JoinEdge;
use super::join_method::Method;
use super::join_order::Partial;
use super::join_search::JoinSearch;

/// What a second join must be able to save to be worth building.
pub(super) const LEAST_REGRET: f64 = 100_000.0;
/// The plan should survive an estimate of the outer rows that is too low by this factor.
const WORST_ERROR: f64 = 1_000.0;
/// Probes of an index never cost much more than a hash join, so less is guarded against.
const WORST_ERROR_WITH_INDEX: f64 = 100.0;
/// A probe with more matches than this costs more for those than for its descent.
const MANY_MATCHES: f64 = 8.0;

/// The two methods of an adaptive join.
pub(super) struct Alternatives {
    pub probing: Method,
    pub held: Side,
    pub overflow: Overflow,
    pub switch: AdaptiveJoin,
}

impl JoinSearch<'_, '_> {
    /// The methods between which to choose while the join runs, if `chosen` alone would be a risk.
    /// `outer` is the plan of `before`. `keeps_order` says that the order of its rows is relied on.
    pub(super) fn alternatives(
        &self,
        (before, outer): (&Partial, &Plan),
        link: &JoinEdge,
        chosen: Method,
        keeps_order: bool,
    ) -> Option<Alternatives> {
        let (planner, unit) = (&self.planner, &self.graph.units[link.unit]);
        let is_possible = planner.has(Technique::PlanSwitching)
            && planner.has(Technique::HashJoin)
            && unit.reads == 0
            && !unit.filter.iter().any(Expr::is_volatile)
            && !unit.relation.is_volatile();
        let is_single = outer.most_rows().is_some_and(|rows| rows <= 1.0);
        // A kept table serves the outer rows of any number of runs.
        let reuse = if self.has_lookup_table(link) { Reuse::Keep } else { link.reuse };
        let bound = outer.most_rows().filter(|_| reuse == Reuse::Rebuild);
        if !is_possible || (bound.is_some() && is_single && !chosen.is_hash()) {
            return None;
        }
        let cost = |method, rows| {
            self.price(link, method, Estimate { rows, ..Estimate::default() }, 1.0, 1.0).cost
        };
        let cheapest = |methods: &mut dyn Iterator<Item = Method>, rows| {
            methods.min_by(|&a, &b| cost(a, rows).total_cmp(&cost(b, rows)))
        };
        let expected = outer.estimate.rows.max(1.0);
        let must_stream = keeps_order || self.demand.limit.is_some() || self.endless.is_some();
        let (probing, held) = match chosen {
            Method::Hash(held) => {
                // However few the outer rows are, finding them costs something too.
                let certain = if reuse == Reuse::Keep { 0.0 } else { before.first_cost() };
                if cost(chosen, 0.0) < certain.max(LEAST_REGRET)
                    || (outer.is_whole_table() && bound.is_some())
                {
                    return None;
                }
                let few = (cost(chosen, 0.0) / cost::DESCENT / WORST_ERROR).clamp(1.0, expected);
                (cheapest(&mut self.probing_methods(link, 0), few)?, held)
            }
            _ => {
                let is_index = matches!(chosen, Method::Index(..));
                let error = if is_index { WORST_ERROR_WITH_INDEX } else { WORST_ERROR };
                let many = (expected * error).min(bound.unwrap_or(f64::MAX));
                let may_hold_left = !must_stream && reuse == Reuse::Rebuild;
                let sides = [Side::Right].into_iter().chain(may_hold_left.then_some(Side::Left));
                let hashing = cheapest(&mut sides.map(Method::Hash), many)?;
                // Hashing would also check the rows that no probe reaches, and may fail on them.
                if (is_index && unit.filter.iter().any(Expr::has_fallible_call))
                    || cost(chosen, many) < 2.0 * cost(hashing, many) + LEAST_REGRET
                    || !(planner.has_large_table() || cost(chosen, 1.0) > LEAST_REGRET)
                {
                    return None;
                }
                (chosen, if hashing == Method::Hash(Side::Left) { Side::Left } else { Side::Right })
            }
        };
        let is_cheaper = |rows: &f64| cost(probing, *rows) <= cost(Method::Hash(held), *rows);
        let counts = std::iter::successors(Some(1.0_f64), |rows| Some((rows * 1.5).ceil()));
        let most_rows =
            counts.take_while(|it| *it < cost::MOST_ROWS.sqrt() && is_cheaper(it)).last();
        let is_scan = link.scans(probing);
        if chosen.is_hash() && (is_scan || most_rows.is_none()) {
            return None;
        }
        let most_rows = most_rows.filter(|_| !is_scan || link.share_read() < 1.0).unwrap_or(1.0);
        let (most_rows, most_entries) = match probing {
            Method::Loop(_) => (most_rows, link.alone.scanned_entries()),
            // The first rows of an order may have far fewer matches than the average.
            _ if self.demand.limit.is_some() && link.matches > MANY_MATCHES => {
                (most_rows * link.matches / MANY_MATCHES, most_rows * link.matches)
            }
            // Sorted probes share their reads, so their entries are not held against them.
            _ => (most_rows, f64::INFINITY),
        };
        let switch = AdaptiveJoin {
            most_rows,
            most_entries,
            expected: if chosen.is_hash() { JoinStrategy::Hashing } else { JoinStrategy::Probing },
            reads_ahead: chosen.is_hash() && (held == Side::Left || !must_stream),
            reuse: if held == Side::Right { reuse } else { Reuse::Rebuild },
        };
        // A table that has spilled is not kept, so each run would write the inner side out again.
        let is_kept = held == Side::Right && link.reuse == Reuse::Keep;
        let declines = keeps_order || (is_kept && (is_single || !is_scan));
        let overflow = if declines { Overflow::Decline } else { Overflow::Spill };
        Some(Alternatives { probing, held, overflow, switch })
    }

    /// Whether the inner side, though it differs from run to run, comes from a table that is hashed once.
    fn has_lookup_table(&self, link: &JoinEdge) -> bool {
        let (PlanOp::AdaptiveJoin(_), [_, _, hashing]) = (&link.alone.op, &link.alone.inputs[..])
        else {
            return false;
        };
        let PlanOp::Join(Join {
            method: JoinMethod::Hash { keys, reuse: Reuse::Keep, .. }, ..
        }) = &hashing.op
        else {
            return false;
        };
        let (rows, width) = (hashing.inputs[1].estimate.rows, self.widths[link.unit]);
        self.graph.units[link.unit].table().is_some()
            && !keys.is_empty()
            && !cost::spills(2.0 * rows, width, &self.planner.machine)
    }
}

/// What stands for `outer` in the two joins of an adaptive join.
pub(super) fn outer_rows(outer: &Plan) -> Plan {
    Plan::leaf(PlanOp::OuterRows, outer.columns.iter().copied(), outer.estimate)
}

pub(super) fn adaptive(switch: AdaptiveJoin, outer: Plan, [probing, hashing]: [Plan; 2]) -> Plan {
    Plan {
        op: PlanOp::AdaptiveJoin(switch),
        columns: probing.columns.intersection(&hashing.columns).copied().collect(),
        estimate: probing.estimate,
        inputs: vec![outer, probing, hashing],
        sorted: 0,
    }
}
