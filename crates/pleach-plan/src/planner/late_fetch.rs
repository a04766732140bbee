//! Late materialization: where a `LIMIT` passes over many rows, only their keys and what decides on them
//! are read. The other columns are fetched for the rows that are returned.

use std::sync::Arc;

use super::{Planner, cost};
use crate::logical::{ColumnSet, JoinKind, Relation, RelationOp, TableUse};
use crate::physical::{Estimate, Fetch, Plan, PlanOp, Probing};
use crate::{Technique, with_stack};

/// A cheaper plan is not worth planning a second time.
const LEAST_COST: f64 = 5.0 * cost::LEAST_SAVING;
/// The plan must cost this many times as much as fetching its rows again would.
const LEAST_FETCHES: f64 = 2.0;
/// Limits within the input may be planned twice too, and that multiplies with each.
const MOST_NESTED: usize = 2;

/// The fetches that follow a `LIMIT`, each with its cost.
#[derive(Default)]
pub(super) struct LateFetch(Vec<(Fetch, f64)>);

impl LateFetch {
    pub fn cost(&self) -> f64 {
        self.0.iter().map(|(_, cost)| cost).sum()
    }

    /// The fetches above `plan`, which gives the keys of their tables.
    pub fn above(self, mut plan: Plan) -> Plan {
        for (fetch, cost) in self.0 {
            let table = Arc::clone(&fetch.table);
            let estimate = plan.estimate.streamed(cost, plan.estimate.rows);
            plan = plan.under(PlanOp::Fetch(fetch), estimate);
            plan.columns.extend(table.stored_columns());
        }
        plan
    }
}

impl Planner<'_> {
    /// What might be fetched after the `LIMIT` on `input` for less than the plan `early` spends on it.
    /// Also gives the columns that would then be read before, in place of `wanted`.
    pub(super) fn late_fetch(
        &mut self,
        early: &Plan,
        input: &Relation,
        offset: f64,
        wanted: &ColumnSet,
    ) -> Option<(LateFetch, ColumnSet)> {
        let Estimate { rows, cost, startup } = early.estimate;
        let passes_over_rows = offset > 0.0 || startup > cost / 2.0;
        if cost < LEAST_COST
            || !passes_over_rows
            || !self.has(Technique::TopN)
            || input.count(|op| matches!(op, RelationOp::Limit(_))) > MOST_NESTED
        {
            return None;
        }
        let (mut tables, mut read) = (Vec::new(), ColumnSet::new());
        whole_tables(input, &mut tables);
        input.walk(&mut |op| op.exprs().iter().for_each(|expr| expr.collect_columns(&mut read)));
        let probing =
            if self.has(Technique::SortedIndexJoin) { Probing::Restored } else { Probing::InOrder };
        let (mut late, mut narrow) = (LateFetch::default(), wanted.clone());
        for table in tables {
            let is_late = |it: &_| *it != table.key && wanted.contains(it) && !read.contains(it);
            let columns = table.stored_columns().filter(is_late).count();
            if columns == 0 {
                continue;
            }
            let cost =
                cost::SETUP + self.fetch_cost(table, rows) + rows * columns as f64 * cost::VALUE;
            late.0.push((Fetch { table: Arc::clone(table), filter: Vec::new(), probing }, cost));
            for column in table.stored_columns() {
                narrow.remove(&column);
            }
            narrow.insert(table.key);
        }
        (!late.0.is_empty() && cost >= late.cost() * LEAST_FETCHES).then_some((late, narrow))
    }
}

/// Adds the tables of which each row of `relation` has one row.
fn whole_tables<'a>(relation: &'a Relation, tables: &mut Vec<&'a Arc<TableUse>>) {
    let inputs = match &relation.op {
        RelationOp::Table(table) => return tables.push(table),
        RelationOp::Join(JoinKind::Inner, _) => 2,
        RelationOp::Join(JoinKind::Full, _) => 0,
        op => op.visible_inputs().min(1),
    };
    relation.inputs.iter().take(inputs).for_each(|it| with_stack(|| whole_tables(it, tables)));
}
