//! `UNION ALL`: its branches one after another, or each in the wanted order and then merged.

use pleach_plan::logical::{
    ColumnId, ColumnSet, Expr, Relation, RelationOp, SortKey, Values, columns_of,
};
use pleach_plan::physical::{Estimate, Plan, PlanOp};
use pleach_plan::{Result, Technique};

use super::{Demand, Planner, cost};

/// A merge looks at every branch for each row, and has them all open at once.
const MOST_MERGED: usize = 64;
/// A merge plans every branch a second time, and so all the unions within it.
const MOST_NESTED: usize = 4;

impl Planner<'_> {
    pub(super) fn union_all(
        &mut self,
        inputs: &[Relation],
        values: &Values,
        demand: &Demand,
    ) -> Result<Plan> {
        let in_turn = self.branches(PlanOp::UnionAll(values.clone()), inputs, values, demand)?;
        let to_beat = demand.price(in_turn.estimate, 0) - cost::LEAST_SAVING;
        if to_beat <= 0.0
            || !self.has(Technique::SortAvoidance)
            || !can_merge(inputs, values, demand)
        {
            return Ok(in_turn);
        }
        let runs = inputs.iter().zip(&values.rows).map(|(input, row)| {
            let columns = values.columns.iter().copied().zip(row.iter().cloned());
            self.run(input, columns.collect(), demand)
        });
        let runs = runs.collect::<Result<Vec<Plan>>>()?;
        // One sort of everything is better than a sort of every branch.
        let is_any_in_order = runs.iter().any(|run| !is_whole_sort(&run.inputs[0].op));
        let merged = merge(runs, values, demand);
        let is_better = is_any_in_order && demand.price(merged.estimate, merged.sorted) < to_beat;
        Ok(if is_better { merged } else { in_turn })
    }

    /// One branch in the wanted order, with its values under the union's `columns`.
    fn run(
        &mut self,
        input: &Relation,
        columns: Vec<(ColumnId, Expr)>,
        demand: &Demand,
    ) -> Result<Plan> {
        let value_of = |column| columns.iter().find(|(id, _)| *id == column).map(|(_, it)| it);
        let mut keys: Vec<SortKey> = demand.order.clone();
        keys.iter_mut().for_each(|key| key.value.substitute(&value_of));
        let read = columns_of(columns.iter().map(|(_, value)| value));
        let plan = self.sort(input, &keys, &Demand { limit: demand.limit, ..Demand::of(read) })?;
        let (ids, estimate) = (columns.iter().map(|(id, _)| *id).collect(), plan.estimate);
        Ok(Plan { columns: ids, ..plan.under(PlanOp::Compute(columns), estimate) })
    }
}

/// The keys are computed twice, for a branch's own order and for the merge.
fn can_merge(inputs: &[Relation], values: &Values, demand: &Demand) -> bool {
    let columns: ColumnSet = values.columns.iter().copied().collect();
    let is_own =
        |key: &SortKey| key.value.is_repeatable() && key.value.columns().is_subset(&columns);
    let is_union = |op: &RelationOp| matches!(op, RelationOp::UnionAll(_));
    !demand.order.is_empty()
        && (!demand.only_grouped || demand.limit.is_some())
        && demand.order.iter().all(is_own)
        && values.rows.len() <= MOST_MERGED
        && values.rows.iter().flatten().all(Expr::is_repeatable)
        && inputs.iter().all(|input| input.count(is_union) <= MOST_NESTED)
}

fn is_whole_sort(op: &PlanOp) -> bool {
    matches!(op, PlanOp::Sort(sort) if sort.presorted == 0)
}

fn merge(runs: Vec<Plan>, values: &Values, demand: &Demand) -> Plan {
    let total = |part: fn(&Estimate) -> f64| runs.iter().map(|run| part(&run.estimate)).sum();
    let read = Estimate {
        rows: total(|it| it.rows),
        cost: total(|it| it.cost),
        startup: total(|it| it.startup),
    };
    let row_cost = cost::HASH_INSERT + runs.len() as f64 * cost::MERGE_STEP;
    let estimate = read.streamed(read.rows * row_cost, read.rows);
    let op = PlanOp::MergeRuns(demand.order.clone());
    let plan = Plan::leaf(op, values.columns.iter().copied(), estimate);
    Plan { inputs: runs, sorted: demand.order.len(), ..plan }
}
