//! Turns a physical plan into operators. A new operator is one line in [`compile`].

use std::cell::Cell;

use pleach_access::Result;
use pleach_access::index::{AccessMethod, AnySearch};
use pleach_plan::logical::{ColumnId, Expr, JoinKind};
use pleach_plan::physical::{Join, Plan, PlanOp};
use pleach_plan::with_stack;

use crate::compiler::{BuildOperators, Compiler};
use crate::iterator::BoxedOperator;
use crate::operator::profile::Profile;
use crate::operator::*;

fn compile(compiler: &mut Compiler<'_>, plan: &Plan, output: &[ColumnId]) -> Result<BoxedOperator> {
    let inputs = &plan.inputs[..];
    match &plan.op {
        PlanOp::Scan(scan) => {
            let path = scan.access_path();
            match path.method().search(path, &scan.ranges, scan.direction) {
                AnySearch::Ranges(search) => scan::compile(compiler, scan, search, output),
                AnySearch::Window(search) => rtree_scan::compile(compiler, scan, search, output),
            }
        }
        PlanOp::Count(scan, _) => count::compile(compiler, scan),
        PlanOp::SortKeys(table) => sort_keys::compile(compiler, &inputs[0], table),
        PlanOp::KeySet(op, table) => key_set::compile(compiler, *op, inputs, table),
        PlanOp::Fetch(fetch) => fetch::compile(compiler, &inputs[0], fetch, output),
        PlanOp::Values(rows) => values::compile(compiler, rows, output),
        PlanOp::Virtual(scan) => virtual_scan::compile(compiler, scan, output),
        PlanOp::Shared(id, columns) => shared::common_table(compiler, *id, columns, output),
        PlanOp::Materialize => shared::materialized(compiler, &inputs[0], output),
        PlanOp::Filter(conditions) => filter::compile(compiler, &inputs[0], conditions, output),
        PlanOp::OneTimeFilter(conditions) => {
            one_time_filter::compile(compiler, &inputs[0], conditions, output)
        }
        PlanOp::Compute(columns) => project::compile(compiler, &inputs[0], columns, output),
        PlanOp::Join(join) => join::compile(compiler, join, inputs, output),
        PlanOp::AdaptiveJoin(switch) => join::adaptive::compile(compiler, switch, inputs, output),
        PlanOp::OuterRows => join::outer_rows::compile(compiler, output),
        PlanOp::Aggregate(aggregation, grouping) => {
            aggregate::compile(compiler, &inputs[0], aggregation, *grouping, output)
        }
        PlanOp::Window(window) => window::compile(compiler, &inputs[0], window, output),
        PlanOp::Distinct(keys) => distinct::compile(compiler, &inputs[0], keys, output),
        PlanOp::Sort(sort) => sort::compile(compiler, &inputs[0], sort, output),
        PlanOp::MergeRuns(keys) => merge_runs::compile(compiler, inputs, keys, output),
        PlanOp::Limit(limit) => limit::compile(compiler, &inputs[0], limit, output),
        PlanOp::Fallback(entries) => fallback::compile(compiler, inputs, *entries, output),
        PlanOp::UnionAll(values) => union_all::compile(compiler, inputs, values, output),
        PlanOp::Recursive(recursion) => recursive::compile(compiler, inputs, recursion, output),
    }
}

/// Whether the runtime filter of a join above may drop rows of this operator's inputs.
fn passes_runtime_filters(op: &PlanOp) -> bool {
    match op {
        PlanOp::Scan(_)
        | PlanOp::Fetch(_)
        | PlanOp::Filter(_)
        | PlanOp::OneTimeFilter(_)
        | PlanOp::Compute(_) => true,
        PlanOp::AdaptiveJoin(_) => true,
        PlanOp::Join(Join { kind, .. }) => *kind != JoinKind::Full,
        _ => false,
    }
}

pub(crate) struct OperatorBuilder<'a> {
    /// Where the operators record their work, for `EXPLAIN ANALYZE`.
    profile: Option<&'a Profile>,
    /// How many operators lie above the one that is being built.
    depth: Cell<usize>,
}

impl OperatorBuilder<'_> {
    pub fn new(profile: Option<&Profile>) -> OperatorBuilder<'_> {
        OperatorBuilder { profile, depth: Cell::new(0) }
    }
}

impl BuildOperators for OperatorBuilder<'_> {
    fn operator(
        &self,
        compiler: &mut Compiler<'_>,
        plan: &Plan,
        output: &[ColumnId],
    ) -> Result<BoxedOperator> {
        let build = |compiler: &mut Compiler<'_>| with_stack(|| compile(compiler, plan, output));
        let depth = self.depth.replace(self.depth.get() + 1);
        let operator = if passes_runtime_filters(&plan.op) {
            build(compiler)
        } else {
            compiler.without_runtime_filters(build)
        };
        self.depth.set(depth);
        let operator = stack_guard::guarded(operator?, depth);
        Ok(match self.profile {
            Some(profile) => profile.watch(plan, operator),
            None => operator,
        })
    }

    fn projection(
        &self,
        compiler: &mut Compiler<'_>,
        plan: &Plan,
        values: &[Expr],
    ) -> Result<BoxedOperator> {
        project::project(compiler, plan, values)
    }
}
