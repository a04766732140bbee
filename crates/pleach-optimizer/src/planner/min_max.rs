//! `min` and `max` as the first rows in the order of their arguments, whatever is joined or filtered.

use pleach_plan::Result;
use pleach_plan::logical::{
    AggregateCall, AggregateFunction, Aggregation, ColumnId, ColumnSet, Expr, Limit, Relation,
    RelationOp, SortKey, Values,
};
use pleach_plan::physical::{Estimate, Output, Plan, PlanOp};
use pleach_plan::rewrite::{normalize, push_down};
use pleach_plan::signature::AggregateKind;

use super::{Demand, Planner};

/// Each search plans the whole input again.
const MOST_SEARCHES: usize = 4;
/// Aggregates within the input may have searches too, and the work of planning multiplies with each.
const MOST_NESTED: usize = 2;

/// A search for the row that decides a call's result.
#[derive(PartialEq)]
struct Search<'a> {
    key: SortKey,
    filter: Option<&'a Expr>,
}

impl Planner<'_> {
    /// A few rows of `input` on which the aggregation gives the same result as on all, if it has only
    /// `min` and `max` of values that an index may give in order.
    pub(super) fn deciding_rows(
        &mut self,
        input: &Relation,
        aggregation: &Aggregation,
        columns: &ColumnSet,
    ) -> Result<Option<Plan>> {
        let Some(searches) = searches(input, aggregation) else { return Ok(None) };
        // Columns beside the aggregates need a row even if it has only NULL to compare.
        let needs_any_row = aggregation.calls.iter().any(|(_, call)| call.picks_a_row());
        let mut plans = Vec::new();
        for Search { mut key, filter } in searches {
            let mut conditions = normalize(filter.into_iter().cloned().collect());
            match needs_any_row {
                _ if key.value.as_column().is_some_and(|it| input.is_never_null(it)) => {}
                true => key.nulls_high = !key.descending,
                false => conditions.push(key.value.clone().is_not_null()),
            }
            let first = push_down(input.clone(), conditions)
                .under(RelationOp::Sort(vec![key]))
                .under(RelationOp::Limit(Limit { count: Expr::integer(1), offset: None }));
            plans.push(self.plan(&first, &Demand::of(columns.clone()))?);
        }
        Ok(if plans.len() > 1 { Some(in_turn(plans, columns)) } else { plans.pop() })
    }
}

/// A scalar subquery is NULL if it has no row. So the `min` or `max` of one row at most is that row's value.
pub(super) fn without_aggregate(mut output: Output) -> Output {
    if let PlanOp::Aggregate(Aggregation { keys, calls }, _) = &output.plan.op
        && let ([], [(result, call)], [value]) = (&keys[..], &calls[..], &output.values[..])
        && value.as_column() == Some(*result)
        && call.is_min_or_max()
        && call.filter.is_none()
        && call.arguments[0].as_column().is_some()
        && output.plan.inputs[0].most_rows().is_some_and(|rows| rows <= 1.0)
    {
        let values = call.arguments.clone();
        return Output { plan: output.plan.inputs.remove(0), values };
    }
    output
}

fn searches<'a>(input: &Relation, aggregation: &'a Aggregation) -> Option<Vec<Search<'a>>> {
    if !aggregation.keys.is_empty() {
        return None;
    }
    let mut searches = Vec::new();
    for (_, call) in &aggregation.calls {
        let search = search(call)?;
        // Pushed below a join, they would be computed for rows that the join drops.
        let is_safe = |it: &Expr| it.is_repeatable() && (it.cannot_fail() || input.is_one_table());
        if !call.exprs().all(is_safe) || !input.may_be_ordered_by(&search.key.value) {
            return None;
        }
        if !searches.contains(&search) {
            searches.push(search);
        }
    }
    let is_affordable = searches.len() <= MOST_SEARCHES
        && input.count(|op| matches!(op, RelationOp::Aggregate(_))) <= MOST_NESTED;
    (is_affordable && !input.is_volatile()).then_some(searches)
}

fn search(call: &AggregateCall) -> Option<Search<'_>> {
    let descending = match call.function {
        AggregateFunction::Named(_, AggregateKind::Min) | AggregateFunction::AtMin => false,
        AggregateFunction::Named(_, AggregateKind::Max) | AggregateFunction::AtMax => true,
        _ => return None,
    };
    let (value, collation) = (call.arguments[0].clone(), call.collation);
    let key = SortKey { value, collation, descending, nulls_high: false };
    Some(Search { key, filter: call.filter.as_ref() })
}

/// The rows of several plans for the same relation.
fn in_turn(inputs: Vec<Plan>, wanted: &ColumnSet) -> Plan {
    let columns: Vec<ColumnId> = wanted.intersection(&inputs[0].columns).copied().collect();
    let row: Vec<Expr> = columns.iter().map(|&column| column.into()).collect();
    let cost = inputs.iter().map(|input| input.estimate.cost).sum();
    let estimate = Estimate { rows: inputs.len() as f64, cost, startup: cost };
    let values = Values { columns: columns.clone(), rows: vec![row; inputs.len()] };
    Plan { inputs, ..Plan::leaf(PlanOp::UnionAll(values), columns, estimate) }
}
