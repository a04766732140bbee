//! The planner's view of the data, read from the trees themselves.
//!
//! The answers that a plan rests on are kept as its *assumptions*, which are checked each time that
//! it is about to run. Nothing here fails: what cannot be read gives no estimate.

mod assumptions;
mod samples;

use pleach_access::Result;
use pleach_access::batch::Batch;
use pleach_access::index::AccessMethod;
use pleach_catalog::TreeRef;
use pleach_plan::Techniques;
use pleach_plan::bind::Bound;
use pleach_plan::logical::{AccessPath, ColumnId, Expr, TableUse};
use pleach_plan::physical::{ColumnRange, Direction, QueryPlan};
use pleach_plan::statistics::{Machine, RangeCount, SampleCount, Statistics, TreeSize};
use pleach_tree::{Device, PAGE_BYTES};
use pleach_value::Value;

pub(crate) use assumptions::{Assumptions, sizes_hold};

use crate::compiler::Compiler;
use crate::context::ExecContext;
use crate::expr::{Input, ScalarExpr};
use crate::host::{Arguments, Host};
use crate::read::Ranges;
use assumptions::Assumption;

/// Checking a page that has been read, and finding it a place in memory.
const PAGE_CHECK_NANOS: f64 = 250.0;
/// An `OR` may ask for thousands of counts, and searching them all for each would be quadratic.
const REMEMBERED_COUNTS: usize = 256;

/// The best plan for the data and the arguments as they are now, and what it assumes of them.
pub(crate) fn plan(
    bound: &Bound,
    techniques: Techniques,
    host: &mut dyn Host,
    arguments: Arguments<'_>,
) -> Result<(QueryPlan, Assumptions)> {
    let attempt = |host: &mut dyn Host| {
        let mut observer = Observer::new(host, arguments);
        let plan = pleach_plan::plan(bound, &mut observer, techniques)?;
        let assumptions = observer.into_assumptions(&plan);
        Ok((plan, assumptions))
    };
    // The reads that planning makes may be the first that tell how fast the file is.
    let (plan, assumptions) = attempt(host)?;
    if assumptions.suit_device(host) { Ok((plan, assumptions)) } else { attempt(host) }
}

struct Observer<'a> {
    host: &'a mut dyn Host,
    arguments: Arguments<'a>,
    device: Option<Device>,
    assumptions: Assumptions,
    sizes: Vec<(TreeRef, TreeSize)>,
    counts: Vec<(TreeRef, Vec<ColumnRange>, RangeCount)>,
}

impl<'a> Observer<'a> {
    fn new(host: &'a mut dyn Host, arguments: Arguments<'a>) -> Observer<'a> {
        let assumptions = Assumptions::new(host.runtime());
        Observer {
            device: host.device(),
            host,
            arguments,
            assumptions,
            sizes: Vec::new(),
            counts: Vec::new(),
        }
    }

    fn into_assumptions(mut self, plan: &QueryPlan) -> Assumptions {
        self.assumptions.keep_affordable(plan.root.plan.estimate.cost);
        // A plan for one row, or for trees that the cache holds, is the same on any device.
        let cache_pages = self.machine().cache_pages;
        let reads_file = self.sizes.iter().any(|(_, size)| size.pages > cache_pages);
        let has_choice = !self.counts.is_empty() || self.sizes.len() > 2;
        self.assumptions.seek_nanos =
            self.device.filter(|_| reads_file && has_choice).map(|device| device.seek);
        self.assumptions
    }

    /// Compiles something in the context of the assumptions, and uses it once.
    fn try_out<C, T>(
        &mut self,
        compile: impl FnOnce(&mut Compiler<'_>) -> Result<C>,
        run: impl FnOnce(&mut C, &mut ExecContext) -> Result<T>,
    ) -> Option<(C, T)> {
        let context = &mut self.assumptions.context;
        let mut compiled = compile(&mut Compiler::new(self.host.runtime(), context)).ok()?;
        let result =
            context.begin(self.host, self.arguments).and_then(|()| run(&mut compiled, context));
        context.end();
        Some((compiled, result.ok()?))
    }

    fn constant(&mut self, expr: &Expr) -> Option<(ScalarExpr, Value)> {
        self.try_out(|compiler| Ok(compiler.scalar(expr)?.0), ScalarExpr::value)
    }

    /// Compiles something over the columns of a table's sample, and calls `look` with it and the sample.
    fn with_sample<C, T>(
        &mut self,
        table: &TableUse,
        compile: impl FnOnce(&mut Compiler<'_>, &[ColumnId]) -> Result<C>,
        look: impl FnOnce(&mut C, &Batch, &mut ExecContext) -> Result<T>,
    ) -> Option<T> {
        let sample = samples::rows(self.host, table).ok().filter(|sample| sample.len > 0)?;
        let layout: Vec<ColumnId> = table.stored_columns().collect();
        self.try_out(
            |compiler| compile(compiler, &layout),
            |compiled, cx| look(compiled, &sample, cx),
        )
        .map(|(_, seen)| seen)
    }
}

impl Statistics for Observer<'_> {
    fn size(&mut self, tree: TreeRef) -> TreeSize {
        if let Some((_, size)) = self.sizes.iter().find(|(known, _)| *known == tree) {
            return *size;
        }
        let shape = self.host.tree(tree).map(|tree| tree.shape()).unwrap_or_default();
        let size = TreeSize {
            entries: shape.entries as f64,
            leaves: shape.leaves as f64,
            pages: shape.pages as f64,
        };
        self.sizes.push((tree, size));
        size
    }

    fn machine(&self) -> Machine {
        let (runtime, device) = (self.host.runtime(), self.device);
        Machine {
            cache_pages: (runtime.cache_bytes / PAGE_BYTES) as f64,
            work_bytes: runtime.budget.largest_share() as f64,
            seek_nanos: device.map_or(0.0, |device| device.seek),
            page_nanos: device.map_or(0.0, |device| device.transfer + PAGE_CHECK_NANOS),
        }
    }

    fn count(&mut self, path: &AccessPath, ranges: &[ColumnRange]) -> RangeCount {
        let mut recent = self.counts.iter().rev().take(REMEMBERED_COUNTS);
        if let Some((.., count)) =
            recent.find(|(tree, known, _)| *tree == path.tree && known == ranges)
        {
            return *count;
        }
        let counted = self.try_out(
            |compiler| {
                Ok((
                    compiler.context.tree_slot(path.tree),
                    Ranges::compile(
                        compiler,
                        path.method().search(path, ranges, Direction::Forward),
                        ranges,
                    )?,
                ))
            },
            |(tree, ranges), cx| assumptions::count_ranges(*tree, ranges, cx),
        );
        let Some(((tree, compiled), count)) = counted else {
            return RangeCount { entries: self.size(path.tree).entries, ranges: 1.0 };
        };
        self.assumptions.add(Assumption::Count(tree, Box::new(compiled), count));
        self.counts.push((path.tree, ranges.to_vec(), count));
        count
    }

    fn distinct_prefixes(&mut self, path: &AccessPath, parts: usize) -> f64 {
        samples::distinct_prefixes(self.host, path, parts).unwrap_or(1.0)
    }

    fn distinct_values(&mut self, table: &TableUse, value: &Expr) -> Option<f64> {
        let rows = self.size(table.table.tree).entries;
        self.with_sample(
            table,
            |compiler, layout| compiler.expr(value, layout),
            |value, sample, cx| {
                Ok(samples::distinct_values(
                    value.evaluate(Input::all(sample).bounded(), cx)?,
                    rows,
                ))
            },
        )
    }

    fn sample(&mut self, table: &TableUse, conditions: &[&Expr]) -> Option<SampleCount> {
        let condition = Expr::all(conditions.iter().copied().cloned().collect());
        self.with_sample(
            table,
            |compiler, layout| compiler.expr(&condition, layout),
            |condition, sample, cx| {
                let mut hits = Vec::new();
                condition.select(Input::all(sample), cx, &mut hits)?;
                Ok(SampleCount { hits: hits.len() as f64, rows: sample.len as f64 })
            },
        )
    }

    fn holds(&mut self, condition: &Expr) -> bool {
        self.constant(condition).is_some_and(|(scalar, value)| {
            let holds = value.as_ref().truth() == Some(true);
            self.assumptions.add(Assumption::Holds(scalar, holds));
            holds
        })
    }

    fn magnitude(&mut self, expr: &Expr) -> Option<f64> {
        let (scalar, value) = self.constant(expr)?;
        let number = value.as_ref().as_number().map(|number| number.to_real());
        if expr.as_literal().is_none() {
            self.assumptions.add(Assumption::Magnitude(scalar, number.unwrap_or(0.0)));
        }
        number
    }
}
