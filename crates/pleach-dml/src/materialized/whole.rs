//! Work on a whole view: filling it, checking it against its query, and checking a new one's functions.

use std::sync::Arc;

use pleach_access::batch::Batch;
use pleach_access::{Cause, Result};
use pleach_catalog::View;
use pleach_exec::projector::Projector;
use pleach_exec::query::Query;
use pleach_function::FunctionError;
use pleach_plan::change::ViewWrite;
use pleach_plan::logical::{Expr, Op};
use pleach_plan::materialized::MaterializedView;
use pleach_runtime::host::Arguments;
use pleach_tree::Features;

use super::merger::ViewMerger;
use super::upkeep::check_like;
use super::{PLACE, Sign};
use crate::context::WriteContext;

/// Gives `view` the rows of its query, in place of whatever it holds.
pub fn fill_view(context: &mut dyn WriteContext, view: &Arc<View>) -> Result<()> {
    let (view, mut merger) = compile(context, view)?;
    let transaction = context.transaction(view.definition.database)?;
    transaction.require(Features::MATERIALIZED_VIEWS);
    if view.layout.tables().flat_map(|it| &it.key).any(|(_, it)| !it.collation.is_built_in()) {
        transaction.require(Features::APPLICATION_COLLATIONS);
    }
    merger.clear_view(context)?;
    take_all_rows(context, &view, &mut merger)?;
    merger.merge(context)
}

/// Adds a line to `problems` for each way in which the stored rows of `view` are not those of its query.
pub fn check_view(
    context: &mut dyn WriteContext,
    view: &Arc<View>,
    problems: &mut Vec<String>,
) -> Result<()> {
    let schema = context.compile_context().names.schema;
    let trees: Vec<_> = schema.storage_tables(view).map(|table| table.tree).collect();
    let sizes = trees.into_iter().map(|tree| Ok(context.tree(tree)?.len()));
    let sizes: Vec<u64> = sizes.collect::<Result<_>>()?;
    let (view, mut merger) = compile(context, view)?;
    merger.begin_check();
    take_all_rows(context, &view, &mut merger)?;
    if merger.has_taken_rows() { merger.merge(context) } else { merger.merge_nothing(context) }?;
    let (tally, name) = (merger.end_check(), &view.definition.name);
    let faults = [
        (tally.rows != sizes[0], format!("wrong # of rows in materialized view {name}")),
        (
            tally.wrong_rows > 0,
            format!("wrong values in {} rows of materialized view {name}", tally.wrong_rows),
        ),
        (
            tally.wrong_entries > 0 || tally.entries != sizes[1..].iter().sum::<u64>(),
            format!("wrong entries in the rankings of materialized view {name}"),
        ),
    ];
    problems.extend(faults.into_iter().filter_map(|(is_found, fault)| is_found.then_some(fault)));
    Ok(())
}

/// Fails if `view` asks a built-in function for the present or the local time, which would otherwise show only
/// with its first row. Each such function is tried with a number in the place of every column.
pub fn refuse_varying_calls(context: &mut dyn WriteContext, view: &Arc<View>) -> Result<()> {
    let view = ViewWrite::new(&context.compile_context().names, view)?.view;
    let (functions, mut calls) = (&context.runtime().functions, Vec::new());
    let mut note_call = |expr: &Expr| {
        if let Op::Call(call) = &expr.op
            && functions
                .resolve(&call.name, expr.operands.len())
                .is_ok_and(|it| it.flags().reads_environment)
        {
            let constant = |it: &Expr| if it.is_constant() { it.clone() } else { Expr::integer(0) };
            calls.push(Expr::new(expr.op.clone(), expr.operands.iter().map(constant).collect()));
        }
    };
    view.layout.exprs().for_each(|expr| expr.walk(&mut note_call));
    for call in calls {
        let mut projector =
            Projector::new(view.over_cells(vec![call]), context.runtime()).stored_in(PLACE);
        let one_row = Batch { columns: Vec::new(), len: 1 };
        if let Err(error) = projector.evaluate(context, Arguments::default(), &one_row)
            && let Cause::Function(cause) = &*error.0
            && let Some(FunctionError::NonDeterministic { .. }) = cause.downcast_ref()
        {
            return Err(error);
        }
    }
    Ok(())
}

fn compile(context: &dyn WriteContext, view: &Arc<View>) -> Result<(MaterializedView, ViewMerger)> {
    let ViewWrite { view, tables, indexes } =
        ViewWrite::new(&context.compile_context().names, view)?;
    check_like(&view, context.runtime())?;
    let merger = ViewMerger::new(&view, tables, indexes, context.runtime());
    Ok((view, merger))
}

fn take_all_rows(
    context: &mut dyn WriteContext,
    view: &MaterializedView,
    merger: &mut ViewMerger,
) -> Result<()> {
    let query = Query::new(view.all_joined_rows(), context.runtime()).stored_in(PLACE);
    merger.take_all(context, &mut [query], Arguments::default(), Sign::Added)
}
