//! What a subquery or a recursive step keeps between its runs, so that it does not read a whole
//! table in each.
//!
//! Rows that are the same in every run are materialized. If they depend on the run, those that can
//! ever qualify are hashed, once the runs have read as much as that takes.

use pleach_plan::logical::{Expr, JoinKind, Relation};
use pleach_plan::physical::{
    AdaptiveJoin, Join, JoinMethod, JoinStrategy, Overflow, Plan, PlanOp, Reuse, Side,
};
use pleach_plan::{Result, Technique};

use super::adaptive_join::{adaptive, outer_rows};
use super::graph::Unit;
use super::join_edge::join_key;
use super::join_plan::joined;
use super::{Demand, Planner, cost};

/// A run that costs less than this is not worth improving on.
const CHEAP_RUN: f64 = 2_000.0;
/// Kept rows must be this much cheaper to read than they are to find again.
const LEAST_GAIN: f64 = 3.0;

impl Planner<'_> {
    /// `plan`, which gives the rows of `unit` that meet `filter`, made cheap to run again. Its
    /// estimate stays that of one run, since there may be no second.
    pub(super) fn kept_between_runs(
        &mut self,
        plan: Plan,
        unit: &Unit<'_>,
        filter: &[Expr],
        demand: &Demand,
    ) -> Result<Plan> {
        let estimate = plan.estimate;
        if estimate.cost < CHEAP_RUN
            || !self.has(Technique::PlanSwitching)
            || !self.is_worth_keeping(unit.relation)
            || filter.iter().any(Expr::is_volatile)
        {
            return Ok(plan);
        }
        let (fixed, varying): (Vec<&Expr>, Vec<&Expr>) =
            filter.iter().partition(|it| it.columns().is_subset(&unit.columns));
        let columns = demand.and_columns_of(filter).columns;
        let width = self.width(unit, &columns);
        let is_gain = |rows: f64| estimate.cost > LEAST_GAIN * rows * cost::PAIR;
        if varying.is_empty() {
            let is_kept = matches!(plan.op, PlanOp::Materialize);
            return Ok(match is_gain(estimate.rows * width as f64) && !is_kept {
                true => plan.under(PlanOp::Materialize, estimate),
                false => plan,
            });
        }
        let (mut keys, mut conditions) = (Vec::new(), Vec::new());
        for condition in varying {
            match join_key(condition, &unit.columns).filter(|key| key.right.cannot_fail()) {
                Some(key) => keys.push(key),
                None => conditions.push(condition.clone()),
            }
        }
        // The fixed conditions now see every row, and not only those that some outer row leads to.
        let (safe, fallible): (Vec<Expr>, Vec<Expr>) =
            fixed.into_iter().cloned().partition(Expr::cannot_fail);
        conditions.splice(..0, fallible);
        if !self.has(Technique::HashJoin) || (keys.is_empty() && safe.is_empty()) {
            return Ok(plan);
        }
        let order = demand.order[..plan.sorted.min(demand.order.len())].to_vec();
        let below =
            Demand { columns, order, order_worth: cost::MOST_ROWS, limit: None, ..demand.clone() };
        let candidates = unit.relation.clone().filter(safe);
        let held = self.repeated(1.0, |planner| planner.plan(&candidates, &below))?;
        let checked = if keys.is_empty() { held.estimate.rows } else { estimate.rows };
        if !is_gain(checked) || held.sorted < below.order.len() {
            return Ok(plan);
        }
        let (build, _) = cost::hash_table(held.estimate.rows, width, 0.0, &self.machine);
        let run_cost = demand.price(estimate, demand.order.len()).max(1.0);
        let switch = AdaptiveJoin {
            most_rows: ((held.estimate.cost + build) / run_cost).floor().max(1.0),
            most_entries: held.scanned_entries(),
            expected: JoinStrategy::Probing,
            reads_ahead: false,
            reuse: Reuse::Keep,
        };
        let one_row = self.plan(&Relation::default(), &Demand::default())?;
        let (sorted, overflow) = (plan.sorted, Overflow::Decline);
        let join = |method, conditions, inner| {
            let join = Join { kind: JoinKind::Inner, method, conditions };
            joined(join, [outer_rows(&one_row), inner], estimate)
        };
        let hashing = JoinMethod::Hash { keys, build: Side::Right, reuse: Reuse::Keep, overflow };
        let joins = [
            join(JoinMethod::NestedLoop(Vec::new()), Vec::new(), plan),
            join(hashing, conditions, held),
        ];
        Ok(Plan { sorted, ..adaptive(switch, one_row, joins) })
    }
}
