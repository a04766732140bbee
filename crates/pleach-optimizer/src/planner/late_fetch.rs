//! Late materialization: where a `LIMIT` passes over many rows, only their keys and what decides on them
//! are read. The other columns are fetched for the rows that are returned. Long values also wait for
//! the end of a join, which may drop their rows.

use std::sync::Arc;

use pleach_plan::logical::{
    ColumnId, ColumnSet, JoinKind, Relation, RelationOp, TableUse, columns_of,
};
use pleach_plan::physical::{Estimate, Fetch, Plan, PlanOp, Probing};
use pleach_plan::{Result, Technique, with_stack};
use pleach_value::Affinity;

use super::graph::Graph;
use super::{Demand, Planner, cost};

/// A cheaper plan is not worth planning a second time.
const LEAST_COST: f64 = 5.0 * cost::LEAST_SAVING;
/// The plan must cost this many times as much as fetching its rows again would.
const LEAST_FETCHES: f64 = 2.0;
/// Limits within the input may be planned twice too, and that multiplies with each.
const MOST_NESTED: usize = 2;

/// The fetches that follow a `LIMIT`, each with its cost.
#[derive(Default)]
pub(super) struct LateFetch {
    fetches: Vec<(Fetch, f64)>,
    /// The cost of the long values that are then not read, which no plan's estimate includes.
    spared: f64,
}

impl LateFetch {
    pub fn cost(&self) -> f64 {
        self.fetches.iter().map(|(_, cost)| cost).sum::<f64>() - self.spared
    }

    /// The fetches above `plan`, which gives the keys of their tables.
    pub fn above(self, mut plan: Plan) -> Plan {
        for (fetch, cost) in self.fetches {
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
        if !passes_over_rows
            || !self.has(Technique::TopN)
            || input.count(|op| matches!(op, RelationOp::Limit(_))) > MOST_NESTED
        {
            return None;
        }
        let (mut tables, mut read) = (Vec::new(), ColumnSet::new());
        whole_tables(input, &mut tables);
        if cost < LEAST_COST && !tables.iter().any(|table| self.has_long_rows(table)) {
            return None;
        }
        input.walk(&mut |op| op.exprs().iter().for_each(|expr| expr.collect_columns(&mut read)));
        let passed_over = (early.inputs[0].estimate.rows - rows).max(0.0);
        let (mut late, mut narrow) = (LateFetch::default(), wanted.clone());
        for table in tables {
            let is_late = |it: &_| *it != table.key && wanted.contains(it) && !read.contains(it);
            let columns: Vec<ColumnId> = table.stored_columns().filter(is_late).collect();
            if columns.iter().any(|it| self.may_be_long(*it)) {
                late.spared +=
                    passed_over * cost::long_values(self.statistics.size(table.table.tree));
            }
            if !columns.is_empty() {
                late.fetches.push(self.fetch_again(table, rows, columns.len()));
                table.stored_columns().for_each(|column| _ = narrow.remove(&column));
                narrow.insert(table.key);
            }
        }
        (!late.fetches.is_empty() && cost >= late.cost() * LEAST_FETCHES).then_some((late, narrow))
    }

    /// A plan for a join, in which the tables whose rows are long give their wanted texts and blobs last.
    pub(super) fn join_then_fetch(&mut self, graph: &Graph<'_>, demand: &Demand) -> Result<Plan> {
        /// With more joined rows than this for each of the table's, it is cheaper to repeat its values.
        const MOST_REPEATS: f64 = 2.0;
        let (mut tables, mut narrow) = (Vec::new(), demand.clone());
        for unit in graph.units.iter().filter(|unit| unit.kind == JoinKind::Inner) {
            let Some(table) = unit.table().filter(|table| self.has_long_rows(table)) else {
                continue;
            };
            let mut read = graph.read_columns(&Demand::of(columns_of(&unit.filter)));
            read.extend(columns_of(demand.order.iter().map(|key| &key.value)));
            let is_late = |it: &ColumnId| demand.columns.contains(it) && !read.contains(it);
            if table.stored_columns().filter(is_late).any(|it| self.may_be_long(it)) {
                table
                    .stored_columns()
                    .filter(is_late)
                    .for_each(|it| _ = narrow.columns.remove(&it));
                narrow.columns.insert(table.key);
                tables.push(table);
            }
        }
        let plan = self.join_all(graph, &narrow)?;
        let rows = plan.estimate.rows;
        if tables.iter().any(|table| rows > self.table_rows(table) * MOST_REPEATS) {
            return self.join_all(graph, demand);
        }
        let fetches = tables.into_iter().map(|table| self.fetch_again(table, rows, 1)).collect();
        Ok(Plan { sorted: plan.sorted, ..LateFetch { fetches, spared: 0.0 }.above(plan) })
    }

    /// Whether the long values of a table's average row cost more than to find the row again.
    fn has_long_rows(&mut self, table: &TableUse) -> bool {
        cost::long_values(self.statistics.size(table.table.tree)) > 2.0 * cost::DESCENT
    }

    fn may_be_long(&self, column: ColumnId) -> bool {
        matches!(self.definitions.stored_as(&column.into()), Affinity::Text | Affinity::Blob)
    }

    /// A fetch of so many rows and columns that keeps their order, with its cost.
    fn fetch_again(&mut self, table: &Arc<TableUse>, rows: f64, columns: usize) -> (Fetch, f64) {
        let probing =
            if self.has(Technique::SortedIndexJoin) { Probing::Restored } else { Probing::InOrder };
        let cost = cost::SETUP + self.fetch_cost(table, rows) + rows * columns as f64 * cost::VALUE;
        (Fetch { table: Arc::clone(table), filter: Vec::new(), probing }, cost)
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
