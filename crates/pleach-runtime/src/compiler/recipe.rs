//! What an operator keeps so that workers can compile copies of it while the statement runs.
//!
//! Only operators that expect much work keep a recipe, and nothing is compiled for a worker until that work
//! is really there.

use std::sync::Arc;

use pleach_access::Result;
use pleach_plan::logical::{ColumnId, Expr, Op};
use pleach_plan::physical::Estimate;

use super::{BuildOperators, Compiler};
use crate::context::{ExecContext, FilteredColumn, VariableSlot};
use crate::host::Runtime;
use crate::iterator::{BoxedOperator, Pipeline};

/// An operator that expects fewer rows, from an input that is expected to cost fewer nanoseconds, keeps no recipe.
const FEWEST_ROWS: f64 = 2000.0;
const LEAST_COST: f64 = 1e6;

/// An operator's own description, `T`, with the scope in which it was compiled.
pub struct Recipe<T> {
    pub parts: T,
    variables: Vec<(ColumnId, VariableSlot)>,
    runtime_filters: Vec<FilteredColumn>,
    builder: Option<Box<dyn BuildOperators>>,
    cache_bytes: usize,
    /// The indexes of the subqueries that its expressions read.
    subqueries: Vec<usize>,
}

/// None for an operator that is never split.
pub struct SharedRecipe<T>(Option<Arc<Recipe<T>>>);

impl<T> SharedRecipe<T> {
    pub const NONE: Self = SharedRecipe(None);

    pub fn is_some(&self) -> bool {
        self.0.is_some()
    }

    /// The recipe, if there is one and its subqueries have been run. Workers run none.
    pub fn ready(&self, cx: &ExecContext) -> Option<Arc<Recipe<T>>> {
        let is_known = |&index: &usize| cx.subquery_result(index).is_some();
        self.0.as_ref().filter(|recipe| recipe.subqueries.iter().all(is_known)).cloned()
    }
}

impl Compiler<'_> {
    /// Whether an input with this estimate may turn out to have rows enough to share.
    pub fn may_be_large(&self, estimate: Estimate) -> bool {
        estimate.rows >= FEWEST_ROWS || estimate.cost >= LEAST_COST || self.splits_everything()
    }

    /// Whether `PRAGMA morsel_rows` has work of any size split.
    pub fn splits_everything(&self) -> bool {
        self.context.budget.morsel_rows().is_some()
    }

    /// A recipe, if one `is_wanted` and any thread may evaluate the operator's `exprs`.
    pub fn recipe<'e, T>(
        &self,
        is_wanted: bool,
        exprs: impl IntoIterator<Item = &'e Expr>,
        parts: impl FnOnce() -> T,
    ) -> SharedRecipe<T> {
        let mut subqueries = Vec::new();
        let mut is_shareable = |expr: &Expr| {
            expr.walk(&mut |part| subqueries.extend(part.op.subquery().map(|id| id.index)));
            !expr.is_volatile() && !expr.has_correlated_subquery() && !self.is_foreign(expr)
        };
        let is_possible =
            is_wanted && !self.is_for_worker && exprs.into_iter().all(&mut is_shareable);
        SharedRecipe(is_possible.then(|| {
            Arc::new(Recipe {
                subqueries,
                parts: parts(),
                variables: self.variables.clone(),
                runtime_filters: self.runtime_filters.clone(),
                builder: self.builder.map(BuildOperators::detached),
                cache_bytes: self.cache_bytes,
            })
        }))
    }

    /// Whether the function of this name and so many arguments is one that workers have too.
    pub fn is_built_in(&self, name: &str, arguments: usize) -> bool {
        self.runtime.functions.resolve(name, arguments).is_ok_and(|it| it.is_built_in())
    }

    /// Whether `expr` depends on its columns alone, and nothing can tell where or how often it is evaluated.
    pub fn is_pure(&self, expr: &Expr) -> bool {
        expr.is_repeatable() && !self.is_foreign(expr)
    }

    /// An application's function or collation is called only on the application's thread.
    fn is_foreign(&self, expr: &Expr) -> bool {
        let mut is_foreign = |part: &Expr| match &part.op {
            op if op.collations().iter().any(|it| !it.is_built_in()) => true,
            Op::Call(call) => {
                call.overload.is_some() || !self.is_built_in(&call.name, part.operands.len())
            }
            op => matches!(op, Op::Raise(_)),
        };
        expr.contains(&mut is_foreign)
    }
}

impl<T: Send + Sync + 'static> Recipe<T> {
    /// A compiler for a worker, in the scope of the original.
    pub fn compiler<'a>(
        &'a self,
        runtime: &'a Runtime,
        context: &'a mut ExecContext,
    ) -> Compiler<'a> {
        Compiler {
            builder: self.builder.as_deref(),
            is_for_worker: true,
            cache_bytes: self.cache_bytes,
            variables: self.variables.clone(),
            runtime_filters: self.runtime_filters.clone(),
            ..Compiler::new(runtime, context)
        }
    }

    /// `pipeline`, and then the operator that `compile` makes of this recipe's parts and an input.
    pub fn after(
        self: &Arc<Self>,
        pipeline: Pipeline,
        compile: impl Fn(&mut Compiler<'_>, &T, BoxedOperator) -> Result<BoxedOperator>
        + Send
        + Sync
        + 'static,
    ) -> Pipeline {
        let recipe = Arc::clone(self);
        pipeline.then(move |runtime, cx, input| {
            compile(&mut recipe.compiler(runtime, cx), &recipe.parts, input)
        })
    }
}
