//! Whether workers can each compute a window for some of its partitions.

use pleach_plan::logical::{SortKey, Window, WindowCall, WindowFunction};
use pleach_plan::physical::{Plan, PlanOp};
use pleach_runtime::compiler::Compiler;

use crate::operator::large_sort;

/// How many leading keys of the sort below `input` all rows of a partition agree in. None unless there are
/// some, the sort is a source of morsels, and no call needs the application.
pub(super) fn partition_keys(
    compiler: &Compiler<'_>,
    mut input: &Plan,
    window: &Window,
) -> Option<usize> {
    while let PlanOp::Window(_) | PlanOp::Compute(_) = input.op {
        input = &input.inputs[0];
    }
    let PlanOp::Sort(sort) = &input.op else { return None };
    let is_shared = |key: &&SortKey| {
        window.partition.iter().any(|it| (&it.value, it.collation) == (&key.value, key.collation))
    };
    let is_built_in = |call: &WindowCall| {
        let is_foreign = matches!(&call.function,
            WindowFunction::Aggregate(name, _) if !compiler.is_built_in(name, call.arguments.len()));
        !is_foreign && call.collation.is_built_in()
    };
    let is_possible = large_sort::suits(compiler, &input.inputs[0], sort)
        && window.calls.iter().all(|(_, call)| is_built_in(call))
        && window.partition.iter().chain(&window.order).all(|key| key.collation.is_built_in());
    Some(sort.keys.iter().take_while(is_shared).count()).filter(|&count| is_possible && count > 0)
}
