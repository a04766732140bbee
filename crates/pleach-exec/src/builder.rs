//! Turns a physical plan into operators. A new operator is one line in [`compile`].

use pleach_access::Result;
use pleach_access::index::{AccessMethod, AnySearch};
use pleach_plan::logical::{ColumnId, Expr, JoinKind, Window};
use pleach_plan::physical::{Join, PartitionTop, Plan, PlanOp, Sort};
use pleach_plan::with_stack;
use pleach_runtime::compiler::{BuildOperators, Compiler};
use pleach_runtime::context::FilteredColumn;
use pleach_runtime::iterator::BoxedOperator;
use pleach_value::Collation;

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
        PlanOp::Fetch(fetch) => {
            fetch::compile(compiler, &inputs[0], (fetch, plan.estimate), output)
        }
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
        PlanOp::Aggregate(aggregation, grouping) => aggregate::compile(
            compiler,
            &inputs[0],
            aggregation,
            (*grouping, plan.estimate),
            output,
        ),
        PlanOp::Window(window) => window::compile(compiler, &inputs[0], window, output),
        PlanOp::PartitionTop(top) => partition_top::compile(compiler, &inputs[0], top, output),
        PlanOp::Distinct(keys) => {
            distinct::compile(compiler, &inputs[0], keys, plan.estimate, output)
        }
        PlanOp::Sort(sort) if large_sort::suits(compiler, &inputs[0], sort) => {
            large_sort::compile(compiler, &inputs[0], sort, output)
        }
        PlanOp::Sort(sort) => sort::compile(compiler, &inputs[0], sort, output),
        PlanOp::MergeRuns(keys) => merge_runs::compile(compiler, inputs, keys, output),
        PlanOp::Limit(limit) => limit::compile(compiler, &inputs[0], limit, output),
        PlanOp::Fallback(entries) => fallback::compile(compiler, inputs, *entries, output),
        PlanOp::UnionAll(values) => union_all::compile(compiler, inputs, values, output),
        PlanOp::Recursive(recursion) => recursive::compile(compiler, inputs, recursion, output),
    }
}

/// The runtime filters of the joins above that may drop rows of this operator's inputs; None if all may.
///
/// An operator that works on groups of rows passes those on its keys, which drop no row of a group that is wanted.
fn filters_below(compiler: &Compiler<'_>, op: &PlanOp) -> Option<Vec<FilteredColumn>> {
    fn itself(value: &Expr, collation: Collation) -> Option<(ColumnId, &Expr, bool)> {
        Some((value.as_column()?, value, collation == Collation::Binary))
    }
    Some(match op {
        PlanOp::Scan(_)
        | PlanOp::Fetch(_)
        | PlanOp::Filter(_)
        | PlanOp::OneTimeFilter(_)
        | PlanOp::AdaptiveJoin(_)
        | PlanOp::OuterRows
        | PlanOp::UnionAll(_)
        | PlanOp::Sort(Sort { limit: None, .. }) => return None,
        PlanOp::Join(Join { kind, .. }) if *kind != JoinKind::Full => return None,
        PlanOp::Compute(columns) => {
            let mut filters =
                compiler.filters_through(columns.iter().map(|(id, value)| (*id, value)));
            filters.first()?;
            filters.extend(&compiler.runtime_filters);
            filters
        }
        PlanOp::Aggregate(aggregation, _) => compiler.filters_through_equals(
            (aggregation.keys.iter())
                .map(|(id, key)| (*id, &key.value, key.collation == Collation::Binary)),
        ),
        PlanOp::Distinct(keys) => compiler.filters_through_equals(
            keys.iter().filter_map(|key| itself(&key.value, key.collation)),
        ),
        PlanOp::Window(Window { partition, .. })
        | PlanOp::PartitionTop(PartitionTop { partition, .. }) => compiler.filters_through_equals(
            partition.iter().filter_map(|key| itself(&key.value, key.collation)),
        ),
        _ => Vec::new(),
    })
}

#[derive(Clone)]
pub(crate) struct OperatorBuilder {
    /// Where the operators record their work, for `EXPLAIN ANALYZE`.
    profile: Option<Profile>,
}

impl OperatorBuilder {
    pub fn new(profile: Option<&Profile>) -> OperatorBuilder {
        OperatorBuilder { profile: profile.cloned() }
    }
}

impl BuildOperators for OperatorBuilder {
    fn operator(
        &self,
        compiler: &mut Compiler<'_>,
        plan: &Plan,
        output: &[ColumnId],
    ) -> Result<BoxedOperator> {
        let build = |compiler: &mut Compiler<'_>| with_stack(|| compile(compiler, plan, output));
        compiler.depth += 1;
        let operator = match filters_below(compiler, &plan.op) {
            Some(filters) => compiler.with_runtime_filters(filters, build),
            None => build(compiler),
        };
        compiler.depth -= 1;
        let operator = stack_guard::guarded(operator?, compiler.depth);
        Ok(match &self.profile {
            Some(profile) => profile.watch(plan, operator),
            None => operator,
        })
    }

    fn detached(&self) -> Box<dyn BuildOperators> {
        Box::new(self.clone())
    }

    fn copy(&self, plan: &Plan) -> Box<Plan> {
        let copy = Box::new(plan.clone());
        self.profile.iter().for_each(|profile| profile.note_copy(&copy, plan));
        copy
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
