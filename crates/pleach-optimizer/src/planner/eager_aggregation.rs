//! Aggregation before a join (Yan and Larson's *eager aggregation*).
//!
//! If the aggregates read one table of a join, that table can be grouped first, by those of its columns that
//! the rest of the query reads. Rows that agree in them would all meet the same partners. The join then has
//! one row for each group, and the aggregation above merges their states.

use pleach_plan::logical::{
    AggregateCall, AggregateFunction, Aggregation, ColumnSet, Expr, GroupKey, JoinKind, Relation,
    RelationOp, TableUse, columns_of,
};
use pleach_plan::physical::Plan;
use pleach_plan::{Result, Technique, with_stack};
use pleach_value::{Affinity, Collation};

use super::{Demand, Planner};

/// A cheaper plan is not worth planning again.
const LEAST_COST: f64 = 200_000.0;
/// The groups must have so many rows on average.
const LEAST_SHRINKING: f64 = 4.0;
/// The number of groups is only estimated, so the plan must cost no more than this share.
const MOST_COST_SHARE: f64 = 0.85;

/// A table of a join, perhaps filtered.
struct Candidate<'r> {
    table: &'r TableUse,
    /// The input to take at each operator on the way down to it.
    path: Vec<usize>,
    /// Whether a left join may give NULL in place of its row.
    is_optional: bool,
}

impl Planner<'_> {
    /// `plan`, which computes `aggregation` of `input`; or one that groups a table first, if that is cheaper.
    pub(super) fn or_aggregated_early(
        &mut self,
        plan: Plan,
        (input, aggregation): (&Relation, &Aggregation),
        demand: &Demand,
    ) -> Result<Plan> {
        if plan.estimate.cost < LEAST_COST
            || !self.has(Technique::EagerAggregation)
            || input.is_one_table()
        {
            return Ok(plan);
        }
        let mut candidates = Vec::new();
        collect(input, (&mut Vec::new(), false), &mut candidates);
        let sized: Vec<_> =
            candidates.into_iter().map(|it| (self.table_rows(it.table), it)).collect();
        let Some((rows, largest)) = sized.into_iter().max_by(|a, b| a.0.total_cmp(&b.0)) else {
            return Ok(plan);
        };
        let Some((joined, merging)) = self.grouped_early(input, aggregation, &largest, rows) else {
            return Ok(plan);
        };
        let early = self.aggregate(&joined, &merging, demand)?;
        let price = |plan: &Plan| demand.price(plan.estimate, plan.sorted);
        Ok(if price(&early) < price(&plan) * MOST_COST_SHARE { early } else { plan })
    }

    /// The join with the candidate grouped, and the aggregation of that. The planner cannot number new columns,
    /// so a key keeps the id of its column, and a state takes that of its aggregate.
    fn grouped_early(
        &mut self,
        input: &Relation,
        aggregation: &Aggregation,
        candidate: &Candidate<'_>,
        rows: f64,
    ) -> Option<(Relation, Aggregation)> {
        let own: ColumnSet = candidate.table.stored_columns().collect();
        let others: ColumnSet =
            input.columns().into_iter().filter(|it| !own.contains(it)).collect();
        let (mut merging, mut calls) = (aggregation.clone(), Vec::new());
        for (id, call) in &mut merging.calls {
            let ignores_repeats = call.is_min_or_max() || call.function == AggregateFunction::First;
            if can_move(call, candidate, &own, &others) {
                *call = call.split(&mut |partial| {
                    calls.push((*id, partial));
                    *id
                });
            } else if !ignores_repeats {
                return None;
            }
        }
        let mut joined = input.clone();
        let table = std::mem::take(at(&mut joined, &candidate.path));
        let above = joined.under(RelationOp::Aggregate(merging.clone()));
        let mut read = ColumnSet::new();
        above.walk(&mut |op| read.extend(columns_of(op.exprs())));
        let key = |&column: &_| {
            (column, GroupKey { value: Expr::from(column), collation: Collation::Binary })
        };
        let keys: Vec<_> = read.intersection(&own).map(key).collect();
        // A column without affinity may have both 1 and 1.0, which are one group but not one value.
        let is_typed =
            keys.iter().all(|(_, key)| self.definitions.stored_as(&key.value) != Affinity::Blob);
        if keys.is_empty() || !is_typed || above.is_volatile() || table.is_volatile() {
            return None;
        }
        if self.groups(keys.iter().map(|(_, key)| &key.value), rows) * LEAST_SHRINKING > rows {
            return None;
        }
        let mut joined = above.inputs.into_iter().next()?;
        *at(&mut joined, &candidate.path) =
            table.under(RelationOp::Aggregate(Aggregation { keys, calls }));
        Some((joined, merging))
    }
}

/// Whether `call` can be computed on the candidate alone, even on rows that the join would have dropped.
fn can_move(
    call: &AggregateCall,
    candidate: &Candidate<'_>,
    own: &ColumnSet,
    others: &ColumnSet,
) -> bool {
    let skips_missing_row = call.arguments.first().is_some_and(|it| it.is_null_when(own));
    call.can_be_split()
        && !matches!(call.function, AggregateFunction::AtMin | AggregateFunction::AtMax)
        && call.exprs().all(|it| it.is_repeatable() && it.cannot_fail() && !it.reads_any(others))
        && (skips_missing_row || !candidate.is_optional)
}

/// Adds the tables whose columns `relation` gives.
fn collect<'r>(
    relation: &'r Relation,
    (path, is_optional): (&mut Vec<usize>, bool),
    found: &mut Vec<Candidate<'r>>,
) {
    let source = if relation.is_one_table() {
        relation.inputs.first().unwrap_or(relation)
    } else {
        relation
    };
    let is_left = match &source.op {
        RelationOp::Table(table) => {
            return found.push(Candidate { table, path: path.clone(), is_optional });
        }
        RelationOp::Join(JoinKind::Left, _) => true,
        RelationOp::Join(JoinKind::Inner | JoinKind::Semi | JoinKind::Anti, _)
        | RelationOp::Filter(_) => false,
        _ => return,
    };
    for (side, input) in relation.inputs.iter().enumerate().take(relation.op.visible_inputs()) {
        path.push(side);
        with_stack(|| collect(input, (path, is_optional || (is_left && side == 1)), found));
        path.pop();
    }
}

fn at<'r>(relation: &'r mut Relation, path: &[usize]) -> &'r mut Relation {
    path.iter().fold(relation, |relation, &side| &mut relation.inputs[side])
}
