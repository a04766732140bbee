//! Window functions.
//!
//! A window reads its rows in the order of its partitions. If it only wants their totals, the rows need no sort:
//! they can be read twice, once to group them and once to be joined to their groups.

use pleach_plan::logical::{
    Aggregation, CompareOp, Comparison, Expr, FrameBound, GroupKey, JoinKind, Relation, RelationOp,
    Window, WindowCall,
};
use pleach_plan::physical::{Plan, PlanOp};
use pleach_plan::{Result, Technique};
use pleach_value::Affinity;

use super::{Demand, Planner, cost};

/// A cheaper plan is not worth planning again.
const LEAST_COST: f64 = 1_000_000.0;

impl Planner<'_> {
    pub(super) fn window(
        &mut self,
        relation: &Relation,
        window: &Window,
        demand: &Demand,
    ) -> Result<Plan> {
        let plan = self.window_in_order(relation, window, demand)?;
        let may_gain = plan.estimate.cost >= LEAST_COST && self.has(Technique::EagerAggregation);
        let Some(joined) = may_gain.then(|| joined_to_totals(relation, window)).flatten() else {
            return Ok(plan);
        };
        self.note_origins(&joined);
        let joined = self.plan(&joined, demand)?;
        let price = |plan: &Plan| demand.price(plan.estimate, plan.sorted);
        Ok(if price(&joined) < price(&plan) { joined } else { plan })
    }

    fn window_in_order(
        &mut self,
        relation: &Relation,
        window: &Window,
        demand: &Demand,
    ) -> Result<Plan> {
        let mut below = demand.and_columns_of(relation.op.exprs());
        // Without a sort of its own, a window's result depends on the order of its input, so the
        // planner may not change that order.
        let has_keys = !window.partition.is_empty() || !window.order.is_empty();
        if !has_keys || !matches!(relation.inputs[0].op, RelationOp::Sort(_)) {
            below = Demand::of(below.columns);
        }
        let looks_to_the_end = |call: &WindowCall| call.frame.end == FrameBound::Unbounded;
        below.limit =
            below.limit.filter(|_| !window.calls.iter().any(|(_, call)| looks_to_the_end(call)));
        let input = self.plan(&relation.inputs[0], &below)?;
        let rows = input.estimate.rows;
        let estimate =
            input.estimate.streamed(rows * cost::HASH_INSERT * window.calls.len() as f64, rows);
        let mut plan = input.under(PlanOp::Window(window.clone()), estimate);
        plan.columns.extend(relation.op.new_columns());
        Ok(plan)
    }
}

/// The rows of the window's input, each with the aggregates of its partition.
fn joined_to_totals(relation: &Relation, window: &Window) -> Option<Relation> {
    let columns = window.group_columns.as_ref().filter(|it| it.len() == window.partition.len())?;
    let input = &relation.inputs[0];
    let rows = if matches!(input.op, RelationOp::Sort(_)) { &input.inputs[0] } else { input };
    let is_repeatable = |op: &RelationOp| op.exprs().into_iter().all(Expr::is_repeatable);
    if !is_repeatable(&relation.op)
        || rows.count(|op| !is_repeatable(op) || !gives_same_values(op)) > 0
    {
        return None;
    }
    let (mut keys, mut on) = (Vec::new(), Vec::new());
    for (&id, key) in columns.iter().zip(&window.partition) {
        let (value, collation) = (key.value.clone(), key.collation);
        let how = Comparison { affinity: Affinity::Blob, collation };
        on.push(Expr::from(id).compare(CompareOp::Is, how, value.clone()));
        keys.push((id, GroupKey { value, collation }));
    }
    let calls = window
        .calls
        .iter()
        .map(|(id, call)| Some((*id, call.as_total()?)))
        .collect::<Option<_>>()?;
    let totals = rows.clone().under(RelationOp::Aggregate(Aggregation { keys, calls }));
    Some(rows.clone().join(JoinKind::Inner, totals, on))
}

/// Whether any plan for it gives the same values, to the last bit of a real.
fn gives_same_values(op: &RelationOp) -> bool {
    use RelationOp::{Compute, Filter, Join, Table, UnionAll};
    matches!(op, Table(_) | Filter(_) | Compute(_) | Join(..) | UnionAll(_))
}
