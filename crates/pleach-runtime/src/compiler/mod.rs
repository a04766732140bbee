//! The state of compiling one plan: the variables in scope, and what the joins above pass down.
//!
//! Each operator is told which columns its parent wants, and in what order. It asks its inputs for
//! those and for what it reads itself, so no column is decoded or copied that no one needs.

mod recipe;

use pleach_access::{Error, Result};
use pleach_plan::logical::{ColumnId, ColumnSet, Expr, SortKey};
use pleach_plan::physical::{JoinStrategy, Output, Plan, PlanOp, QueryPlan};

use crate::context::{ExecContext, FilteredColumn, VariableSlot};
use crate::host::Runtime;
use crate::iterator::BoxedOperator;
pub use recipe::{Recipe, SharedRecipe};

/// A scan of so many entries fills a batch.
const LONG_SCAN: f64 = 1000.0;

/// Makes operators from plans. Operators contain expressions and a subquery contains operators; this trait
/// carries that recursion, so that no module needs to import the builder in `pleach-exec`.
pub trait BuildOperators: Send + Sync {
    fn operator(
        &self,
        compiler: &mut Compiler<'_>,
        plan: &Plan,
        output: &[ColumnId],
    ) -> Result<BoxedOperator>;

    fn projection(
        &self,
        compiler: &mut Compiler<'_>,
        plan: &Plan,
        values: &[Expr],
    ) -> Result<BoxedOperator>;

    /// A builder that outlives the compilation, for workers.
    fn detached(&self) -> Box<dyn BuildOperators>;

    /// A copy of `plan` for workers, whose operators are measured as those of the original.
    fn copy(&self, plan: &Plan) -> Box<Plan>;
}

/// The outer rows of the adaptive join, one of whose two joins is being compiled.
pub struct OuterRowsInUse {
    /// Their place in [`ExecContext::shared`].
    pub slot: usize,
    /// The columns that have been asked of them.
    pub layout: Vec<ColumnId>,
    pub strategy: JoinStrategy,
    /// Whether they are expected to be many.
    pub are_many: bool,
    /// The runtime filters that have been offered to them.
    pub runtime_filters: Vec<FilteredColumn>,
}

/// A top-N sort, for the scan that gives its first key.
pub struct TopSort {
    /// The address of that scan in its plan.
    pub scan: usize,
    pub keys: Vec<SortKey>,
    /// Its place in [`ExecContext::leading_entries`], once the scan has found that an index could serve it.
    pub slot: Option<usize>,
}

pub struct Compiler<'a> {
    pub runtime: &'a Runtime,
    pub context: &'a mut ExecContext,
    /// None where only expressions without subqueries are compiled.
    plan: Option<&'a QueryPlan>,
    builder: Option<&'a dyn BuildOperators>,
    /// Whether the operators are a worker's, which are never split again.
    is_for_worker: bool,
    /// How many operators lie above the one that is being built.
    pub depth: usize,
    /// The size of the main database's cache.
    pub cache_bytes: usize,
    /// The variables in scope, innermost last.
    variables: Vec<(ColumnId, VariableSlot)>,
    /// The slot in [`ExecContext::probes`] of the index join whose inner side is being compiled.
    pub probes: Option<usize>,
    /// Whether that join may have many probes.
    pub has_many_probes: bool,
    pub outer_rows: Option<OuterRowsInUse>,
    /// The slot in [`ExecContext::allowances`] of the fallback whose first plan is being compiled.
    pub allowance: usize,
    /// The slot in [`ExecContext::cutoffs`] of the sort whose input is being compiled.
    pub cutoff: usize,
    /// For the sort below the windows that are being compiled: how many of its keys their partitions have.
    pub unbroken_keys: Option<usize>,
    /// The top-N sort whose input is being compiled.
    pub top_sort: Option<TopSort>,
    /// The runtime filters of the joins above. Each goes to the first reader that has its column.
    pub runtime_filters: Vec<FilteredColumn>,
}

impl<'a> Compiler<'a> {
    /// A compiler of expressions that have no subqueries.
    pub fn new(runtime: &'a Runtime, context: &'a mut ExecContext) -> Self {
        Compiler {
            runtime,
            context,
            plan: None,
            builder: None,
            is_for_worker: false,
            depth: 0,
            cache_bytes: runtime.cache_bytes,
            variables: Vec::new(),
            probes: None,
            has_many_probes: false,
            outer_rows: None,
            allowance: 0,
            cutoff: 0,
            top_sort: None,
            unbroken_keys: None,
            runtime_filters: Vec::new(),
        }
    }

    /// A compiler of the operators and expressions of `plan`, which reads the columns `outer` as variables.
    pub fn for_plan(
        runtime: &'a Runtime,
        context: &'a mut ExecContext,
        plan: &'a QueryPlan,
        outer: &[ColumnId],
        builder: &'a dyn BuildOperators,
    ) -> Self {
        let is_long =
            |it: &Plan| matches!(&it.op, PlanOp::Scan(scan) if scan.expected_entries >= LONG_SCAN);
        context.expects_many_rows = plan.nodes().any(is_long);
        context.subqueries.resize_with(plan.subqueries.len(), || None);
        context.shared.resize_with(plan.shared.len(), || None);
        let variables = outer.iter().copied().zip((0..).map(ExecContext::outer_variable)).collect();
        Compiler {
            plan: Some(plan),
            builder: Some(builder),
            variables,
            ..Compiler::new(runtime, context)
        }
    }

    /// Takes the runtime filters for those of `columns` that have one. That of the nearest join comes first,
    /// since the planner has put the join first that drops most.
    pub fn take_runtime_filters(&mut self, columns: &ColumnSet) -> Vec<FilteredColumn> {
        let mut taken: Vec<_> =
            self.runtime_filters.extract_if(.., |it| columns.contains(&it.column)).collect();
        taken.sort_by_key(|it| std::cmp::Reverse(it.slot));
        taken
    }

    /// Compiles something whose rows the runtime filters of the joins above must not drop.
    pub fn without_runtime_filters<T>(&mut self, compile: impl FnOnce(&mut Self) -> T) -> T {
        self.with_runtime_filters(Vec::new(), compile)
    }

    /// Compiles something to which only these `filters` are offered.
    pub fn with_runtime_filters<T>(
        &mut self,
        filters: Vec<FilteredColumn>,
        compile: impl FnOnce(&mut Self) -> T,
    ) -> T {
        let enclosing = std::mem::replace(&mut self.runtime_filters, filters);
        let compiled = compile(self);
        self.runtime_filters = enclosing;
        compiled
    }

    /// The runtime filters on those columns that are copies of others, as filters on the others.
    pub fn filters_through<'e>(
        &self,
        columns: impl IntoIterator<Item = (ColumnId, &'e Expr)>,
    ) -> Vec<FilteredColumn> {
        self.filters_through_equals(columns.into_iter().map(|(copy, value)| (copy, value, true)))
    }

    /// The same for columns that only equal the others, each with whether its texts do so byte by byte.
    pub fn filters_through_equals<'e>(
        &self,
        columns: impl IntoIterator<Item = (ColumnId, &'e Expr, bool)>,
    ) -> Vec<FilteredColumn> {
        let mut filters = Vec::new();
        let columns = columns.into_iter().take_while(|_| !self.runtime_filters.is_empty());
        for (equal, value, is_bytewise) in columns {
            let offered = self.runtime_filters.iter().filter(|it| it.column == equal);
            filters.extend(offered.filter_map(|it| {
                let is_bytewise = is_bytewise && it.is_bytewise;
                Some(FilteredColumn { column: value.as_column()?, slot: it.slot, is_bytewise })
            }));
        }
        filters
    }

    pub fn plan(&self) -> Result<&'a QueryPlan> {
        self.plan.ok_or_else(no_subquery)
    }

    pub fn builder(&self) -> Result<&'a dyn BuildOperators> {
        self.builder.ok_or_else(no_subquery)
    }

    /// An operator whose batches have exactly the columns `output`, which are distinct.
    pub fn operator(&mut self, plan: &Plan, output: &[ColumnId]) -> Result<BoxedOperator> {
        self.builder()?.operator(self, plan, output)
    }

    /// An operator whose batches have a column for each of `values`.
    pub fn projection(&mut self, plan: &Plan, values: &[Expr]) -> Result<BoxedOperator> {
        self.builder()?.projection(self, plan, values)
    }

    pub fn output(&mut self, output: &Output) -> Result<BoxedOperator> {
        self.projection(&output.plan, &output.values)
    }

    /// Compiles with `columns` in scope as variables, and gives their slots too.
    pub fn with_variables<T>(
        &mut self,
        columns: &[ColumnId],
        compile: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<(Vec<VariableSlot>, T)> {
        let slots: Vec<VariableSlot> =
            columns.iter().map(|_| self.context.add_variable()).collect();
        let outside = self.variables.len();
        self.variables.extend(columns.iter().copied().zip(slots.iter().copied()));
        let compiled = compile(self);
        self.variables.truncate(outside);
        Ok((slots, compiled?))
    }

    pub fn variable(&self, column: ColumnId) -> Result<VariableSlot> {
        let found = self.variables.iter().rfind(|(id, _)| *id == column);
        found.map(|(_, slot)| *slot).ok_or_else(|| {
            Error::invalid("internal error: the plan reads a column that nothing gives")
        })
    }
}

fn no_subquery() -> Error {
    Error::invalid("a subquery cannot be evaluated here")
}

/// What to ask of `input`: those of `passed` that it has, in their order, and then what `exprs` read of it.
pub fn layout<'e>(
    input: &Plan,
    passed: &[ColumnId],
    exprs: impl IntoIterator<Item = &'e Expr>,
) -> Vec<ColumnId> {
    let mut read = pleach_plan::logical::columns_of(exprs);
    for column in passed {
        read.remove(column);
    }
    passed.iter().copied().chain(read).filter(|column| input.columns.contains(column)).collect()
}

pub fn position(layout: &[ColumnId], column: ColumnId) -> Option<usize> {
    layout.iter().position(|it| *it == column)
}

/// Where each of `wanted` is in `layout`.
pub fn positions(layout: &[ColumnId], wanted: &[ColumnId]) -> Result<Vec<usize>> {
    let found: Option<Vec<usize>> = wanted.iter().map(|&column| position(layout, column)).collect();
    found.ok_or_else(|| {
        Error::invalid("internal error: the plan wants a column that its input lacks")
    })
}
