//! The planner: from a rewritten logical plan to the cheapest physical one.
//!
//! It descends with a [`Demand`], which says what columns, what order and how many rows are wanted.
//! Filters, joins and the tables under them are planned together as a `graph`: `access` finds the
//! ways to read one table, `key_set` those that combine several indexes, and `join_order` searches
//! the orders of the tables, in the steps of `join_search`, which `join_edge` and `join_method` price.
//!
//! An estimate can be wrong by far, so where that would be costly a plan gets a second one to change
//! to while it runs: see `adaptive_join`, `lookup_table`, `limit` and `subquery`.

mod access;
mod adaptive_join;
mod aggregate;
mod common_table;
mod cost;
mod cutoff;
mod eager_aggregation;
mod endless;
mod estimate;
mod full_join;
mod graph;
mod hashed;
mod implication;
mod index_candidates;
mod join_edge;
mod join_method;
mod join_order;
mod join_plan;
mod join_search;
mod key_set;
mod late_fetch;
mod leading_scan;
mod limit;
mod lookup_table;
mod merge_join;
mod min_max;
mod ordering;
mod partition_top;
mod priced;
mod restriction;
mod search_keys;
mod sort;
mod spatial;
mod star;
mod subquery;
mod table;
mod union_all;
mod virtual_table;
mod window;

use std::sync::Arc;

use foldhash::{HashMap, HashMapExt};
use pleach_plan::logical::{
    Bound, ColumnId, ColumnSet, Definitions, Expr, Projection, Relation, RelationOp, SharedId,
    SortKey, TableUse, Usage, Values, columns_of,
};
use pleach_plan::physical::{Estimate, Output, Plan, PlanOp, QueryPlan, SubqueryPlan};
use pleach_plan::{Result, Technique, Techniques, with_stack};

use crate::statistics::{Machine, Statistics};
use endless::End;
pub use index_candidates::{BranchSearch, IndexCandidate, IndexCandidates};
pub use leading_scan::LeadingScan;

/// How often a correlated subquery or a recursive step is taken to run.
const ASSUMED_REPEATS: f64 = 100.0;

/// Plans a statement that has been through [`pleach_plan::rewrite`].
pub fn plan(
    bound: &Bound,
    statistics: &mut dyn Statistics,
    techniques: Techniques,
) -> Result<QueryPlan> {
    let mut planner = Planner {
        definitions: &bound.definitions,
        outer: &bound.outer,
        machine: statistics.machine(),
        statistics,
        techniques,
        subqueries: vec![None; bound.definitions.subqueries.len()],
        shared: vec![None; bound.definitions.shared.len()],
        shared_ends: vec![End::Certain; bound.definitions.shared.len()],
        origins: HashMap::with_capacity(bound.definitions.columns.len()),
        largest_table: 0.0,
        repeats: 1.0,
        loop_depth: 0,
        table_limits: Vec::new(),
    };
    let root = planner.output(&bound.body, Usage::Rows)?;
    planner.drop_unused_subqueries(&root);
    Ok(QueryPlan { root, subqueries: planner.subqueries, shared: planner.shared })
}

struct Planner<'a> {
    definitions: &'a Definitions,
    /// The variables that stay the same for a whole run.
    outer: &'a [ColumnId],
    statistics: &'a mut dyn Statistics,
    machine: Machine,
    techniques: Techniques,
    subqueries: Vec<Option<SubqueryPlan>>,
    shared: Vec<Option<Output>>,
    shared_ends: Vec<End>,
    /// For a column whose values are those of a stored column: its table, and that column.
    origins: HashMap<ColumnId, (Arc<TableUse>, ColumnId)>,
    /// The rows of the largest table that has been met so far.
    largest_table: f64,
    /// How often the plan being made will be opened in one statement.
    repeats: f64,
    /// How many enclosing relations are being planned a second time, as the inside of a loop.
    loop_depth: usize,
    table_limits: Vec<virtual_table::TableLimit>,
}

/// The columns, order and number of rows that a plan's consumer needs.
#[derive(Clone, Default)]
struct Demand {
    columns: ColumnSet,
    /// An order that would save work. [`Plan::sorted`] says how much of it is given.
    order: Vec<SortKey>,
    /// Whether any order will do in which rows that agree on all of `order` are adjacent.
    only_grouped: bool,
    /// The cost for each row if the plan does not give the order.
    order_worth: f64,
    /// How many rows will be taken, if the order is given.
    limit: Option<f64>,
}

impl Demand {
    fn of(columns: ColumnSet) -> Demand {
        Demand { columns, ..Demand::default() }
    }

    /// The same, and the columns that `exprs` read.
    fn and_columns_of<'e>(&self, exprs: impl IntoIterator<Item = &'e Expr>) -> Demand {
        let mut demand = self.clone();
        demand.columns.extend(columns_of(exprs));
        demand
    }

    /// The share that will be read of a plan's `rows`, if it gives `sorted` of the keys.
    fn share_read(&self, rows: f64, sorted: usize) -> f64 {
        /// The rows that pass a filter may come later in an order than they do on average.
        const CAUTION: f64 = 2.0;
        let read = match self.limit {
            Some(limit) if self.order.is_empty() => limit,
            Some(limit) if sorted >= self.order.len() => limit * CAUTION,
            Some(limit) if sorted > 0 => limit * CAUTION + rows.cbrt(),
            _ => return 1.0,
        };
        (read / rows.max(1.0)).min(1.0)
    }

    /// What it would cost in all to meet this demand by way of a plan that gives `sorted` of its keys.
    fn price(&self, estimate: Estimate, sorted: usize) -> f64 {
        /// However much an order is wanted, a sort can complete its first keys for so much a row.
        const MOST_TO_COMPLETE: f64 = 200.0;
        let worth = match sorted > 0 && !self.only_grouped {
            true => self.order_worth.min(MOST_TO_COMPLETE),
            false => self.order_worth,
        };
        let sorting = cost::SETUP + estimate.rows * worth;
        let sorting = match sorted {
            _ if sorted >= self.order.len() => 0.0,
            0 => sorting,
            _ => sorting * 0.7,
        };
        estimate.streamed(sorting, 0.0).cost_of_share(self.share_read(estimate.rows, sorted))
    }
}

impl Planner<'_> {
    fn has(&self, technique: Technique) -> bool {
        self.techniques.has(technique)
    }

    fn output(&mut self, query: &Projection, usage: Usage) -> Result<Output> {
        self.note_origins(&query.relation);
        for id in query.subqueries() {
            self.subquery(id)?;
        }
        let mut shared = Vec::new();
        query.relation.walk(&mut |op| {
            if let RelationOp::Shared(id, _) = op {
                shared.push(*id)
            }
        });
        for id in shared {
            self.shared_rows(id)?;
        }
        // The columns of a common table have origins only now that it has been planned.
        if !self.shared.is_empty() {
            self.note_origins(&query.relation);
        }
        let demand = Demand::of(columns_of(&query.values));
        let plan = match usage {
            Usage::FirstRow | Usage::Existence => self.first_row(&query.relation, &demand)?,
            Usage::Rows | Usage::Membership => self.plan(&query.relation, &demand)?,
        };
        let output = Output { plan, values: query.values.clone() };
        Ok(if usage == Usage::FirstRow { min_max::without_aggregate(output) } else { output })
    }

    fn repeated<T>(&mut self, repeats: f64, plan: impl FnOnce(&mut Self) -> T) -> T {
        let before = std::mem::replace(&mut self.repeats, repeats);
        let result = with_stack(|| plan(self));
        self.repeats = before;
        result
    }

    fn plan(&mut self, relation: &Relation, demand: &Demand) -> Result<Plan> {
        let is_costly = matches!(relation.op, RelationOp::Aggregate(_) | RelationOp::Window(_));
        if is_costly && self.is_worth_keeping(relation) {
            let plan = self.repeated(1.0, |planner| {
                planner.plan(relation, &Demand { limit: None, ..demand.clone() })
            })?;
            let Estimate { rows, cost, .. } = plan.estimate;
            let startup = cost / self.repeats;
            return Ok(plan.under(
                PlanOp::Materialize,
                Estimate { rows, cost: startup + rows * cost::VALUE, startup },
            ));
        }
        with_stack(|| self.operator(relation, demand))
    }

    /// Whether `relation` will be opened many times, and gives the same rows each time.
    fn is_worth_keeping(&self, relation: &Relation) -> bool {
        self.repeats > 1.0 && relation.variables(&[]).is_empty() && !relation.is_volatile()
    }

    fn operator(&mut self, relation: &Relation, demand: &Demand) -> Result<Plan> {
        let inputs = &relation.inputs;
        match &relation.op {
            RelationOp::Table(_) | RelationOp::Join(..) => self.graph(relation, demand),
            RelationOp::Filter(conditions) => {
                let plan = self.graph(relation, demand)?;
                self.or_own_query(plan, &inputs[0], conditions, demand)
            }
            RelationOp::Values(values) => Ok(generated(
                PlanOp::Values(values.clone()),
                &values.columns,
                values.rows.len() as f64,
                demand,
            )),
            RelationOp::Virtual(used) => self.virtual_table(used, &[], demand),
            RelationOp::Shared(id, columns) => {
                let plan = self.stored_rows(*id, columns)?;
                self.or_own_query(plan, relation, &[], demand)
            }
            RelationOp::Compute(columns) => self.compute(&inputs[0], columns, demand),
            RelationOp::Aggregate(aggregation) => {
                let plan = self.aggregate(&inputs[0], aggregation, demand)?;
                self.or_aggregated_early(plan, (&inputs[0], aggregation), demand)
            }
            RelationOp::Distinct(keys) => self.distinct_rows(&inputs[0], keys, demand),
            RelationOp::Sort(keys) => self.sort(&inputs[0], keys, demand),
            RelationOp::Limit(limit) => self.limit(&inputs[0], limit, demand),
            RelationOp::Window(window) => self.window(relation, window, demand),
            RelationOp::UnionAll(values) => self.union_all(inputs, values, demand),
            RelationOp::Recursive(recursion) => self.branches(
                PlanOp::Recursive(recursion.clone()),
                inputs,
                &recursion.values,
                &Demand::default(),
            ),
        }
    }

    fn compute(
        &mut self,
        input: &Relation,
        columns: &[(ColumnId, Expr)],
        demand: &Demand,
    ) -> Result<Plan> {
        let computed: ColumnSet = columns.iter().map(|(id, _)| *id).collect();
        let mut below = demand.and_columns_of(columns.iter().map(|(_, value)| value));
        if let Some(unknown) = below.order.iter().position(|key| key.value.reads_any(&computed)) {
            below.order.truncate(if below.only_grouped { 0 } else { unknown });
            below.limit = None;
        }
        let input = self.plan(input, &below)?;
        let estimate =
            input.estimate.streamed(input.estimate.rows * cost::REOPEN, input.estimate.rows);
        let mut plan = input.under(PlanOp::Compute(columns.to_vec()), estimate);
        plan.columns.extend(computed);
        Ok(plan)
    }

    /// A `UNION ALL`, or a recursion, whose second branch runs once for each row.
    fn branches(
        &mut self,
        op: PlanOp,
        inputs: &[Relation],
        values: &Values,
        demand: &Demand,
    ) -> Result<Plan> {
        let mut plan = Plan::leaf(op, values.columns.iter().copied(), Estimate::default());
        let limit = demand.limit.filter(|_| demand.order.is_empty());
        for (input, row) in inputs.iter().zip(&values.rows) {
            let is_step = matches!(plan.op, PlanOp::Recursive(_)) && !plan.inputs.is_empty();
            let runs = if is_step { steps(input, plan.estimate.rows) } else { 1.0 };
            let repeats = self.repeats * if is_step { ASSUMED_REPEATS } else { 1.0 };
            let demand = Demand { limit, ..Demand::of(columns_of(row)) };
            let input = self.repeated(repeats, |planner| planner.plan(input, &demand))?;
            plan.estimate = plan.estimate.streamed(
                input.estimate.cost * runs,
                plan.estimate.rows + input.estimate.rows * runs,
            );
            plan.inputs.push(input);
        }
        Ok(plan)
    }

    /// Plans a shared table, unless that is done, and says how many rows it will have.
    fn shared_rows(&mut self, id: SharedId) -> Result<f64> {
        let output = match self.shared[id.0].take() {
            Some(output) => output,
            None => self.repeated(1.0, |planner| {
                let body = &planner.definitions.shared[id.0].body;
                let output = planner.output(body, Usage::Rows);
                planner.shared_ends[id.0] = planner.end(&body.relation);
                output
            })?,
        };
        Ok(self.shared[id.0].insert(output).plan.estimate.rows)
    }
}

/// How often a recursive `step` is taken to run. One that reads a table mostly follows a shallow
/// hierarchy, and joins recover from an estimate that is too low.
fn steps(step: &Relation, first_rows: f64) -> f64 {
    const LEVELS: f64 = 4.0;
    let mut reads_table = false;
    step.walk(&mut |op| reads_table |= matches!(op, RelationOp::Table(_)));
    if reads_table { LEVELS * first_rows.max(1.0) } else { ASSUMED_REPEATS }
}

/// A plan for rows that need no table. A single row satisfies every order.
fn generated(op: PlanOp, columns: &[ColumnId], rows: f64, demand: &Demand) -> Plan {
    let estimate = Estimate { rows, cost: rows * cost::VALUE * columns.len() as f64, startup: 0.0 };
    let sorted = if rows <= 1.0 { demand.order.len() } else { 0 };
    Plan { sorted, ..Plan::leaf(op, columns.iter().copied(), estimate) }
}
