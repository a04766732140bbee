//! Estimates of the memory that a compiled query keeps, apart from the rows in its buffers.
//!
//! The statement cache is bounded by them. `tests/memory/statement_cache.rs` in the crate `pleach`
//! compares that bound with the heap.

use pleach_plan::bind::Bound;
use pleach_plan::logical::{Expr, Projection};
use pleach_plan::physical::{Output, QueryPlan};

/// A relation, with its share of the access paths of tables.
const RELATION_BYTES: usize = 400;
/// A column's label, or a result column's description.
const COLUMN_BYTES: usize = 100;
/// A node of an expression, with its copies in the plan and among the operators.
const EXPRESSION_BYTES: usize = 250;
/// A node of a plan, and its operator.
const OPERATOR_BYTES: usize = 2500;
/// The vectors that an operator has for one column, with their smallest allocations.
const VECTOR_BYTES: usize = 200;

pub fn of_bound(bound: &Bound) -> usize {
    let definitions = &bound.definitions;
    let subqueries = definitions.subqueries.iter().map(|subquery| &subquery.body);
    let shared = definitions.shared.iter().map(|table| &table.body);
    let queries: usize = subqueries.chain(shared).chain([&bound.body]).map(of_projection).sum();
    queries + (definitions.columns.len() + bound.columns.len()) * COLUMN_BYTES
}

fn of_projection(query: &Projection) -> usize {
    let (mut relations, mut nodes) = (0, query.values.iter().map(Expr::size).sum::<usize>());
    query.relation.walk(&mut |op| {
        relations += 1;
        nodes += op.exprs().into_iter().map(Expr::size).sum::<usize>();
    });
    relations * RELATION_BYTES + nodes * EXPRESSION_BYTES
}

pub fn of_plan(plan: &QueryPlan) -> usize {
    let of_output = |output: &Output| {
        output.plan.nodes().count() * (OPERATOR_BYTES + output.values.len() * VECTOR_BYTES)
    };
    plan.outputs().map(of_output).sum()
}
