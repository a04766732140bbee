//! Answers the planner's questions, and notes the answers.
//!
//! Only a virtual table's answer can fail. What else cannot be read gives no estimate.

use std::sync::Arc;

use pleach_access::Result;
use pleach_access::virtual_table::{ConnectedTable, IndexChoice, IndexRequest, implementation};
use pleach_catalog::TreeRef;
use pleach_optimizer::statistics::{
    DistinctCount, Machine, RangeCount, SampleCount, Statistics, TreeSize,
};
use pleach_plan::logical::{AccessPath, ColumnId, Expr, TableUse};
use pleach_plan::physical::ColumnRange;
use pleach_runtime::compiler::Compiler;
use pleach_runtime::context::ExecContext;
use pleach_runtime::expr::{Input, ScalarExpr};
use pleach_runtime::host::{Arguments, Host, lending};
use pleach_runtime::sample_cache::{RowSample, Sampled, SampledTree};
use pleach_tree::{Device, PAGE_BYTES};
use pleach_value::Value;

use super::effort::{Effort, NextEffort, SampleKind, Shortfall};
use super::findings::{Counted, Findings, RangeCounter};
use super::samples;

/// Checking a page that has been read, and finding it a place in memory.
const PAGE_CHECK_NANOS: f64 = 250.0;
/// An `OR` may ask for thousands of counts, and searching them all for each would be quadratic.
const REMEMBERED_COUNTS: usize = 256;

pub(super) struct Observer<'a> {
    host: &'a mut dyn Host,
    arguments: Arguments<'a>,
    device: Option<Device>,
    /// Where constants and conditions are evaluated. Many statements never need it.
    context: Option<ExecContext>,
    sizes: Vec<(TreeRef, TreeSize)>,
    shortfalls: Vec<(TreeRef, Shortfall)>,
    findings: Findings,
    /// What a virtual table has failed with, of which the planner passes on only the message.
    pub failure: Option<pleach_access::Error>,
}

impl<'a> Observer<'a> {
    pub fn new(host: &'a mut dyn Host, arguments: Arguments<'a>, effort: Effort) -> Observer<'a> {
        Observer {
            device: host.device(),
            host,
            arguments,
            context: None,
            sizes: Vec::new(),
            shortfalls: Vec::new(),
            failure: None,
            findings: Findings {
                counts: Vec::new(),
                magnitudes: Vec::new(),
                truths: Vec::new(),
                seek_nanos: None,
                effort,
                next_effort: None,
            },
        }
    }

    pub fn into_findings(self) -> Findings {
        // A plan for one row, or for trees that the cache holds, is the same on any device.
        let cache_pages = self.machine().cache_pages;
        let reads_file = self.sizes.iter().any(|(_, size)| size.pages > cache_pages);
        let has_choice = !self.findings.counts.is_empty() || self.sizes.len() > 2;
        let shortfalls = self.shortfalls.iter().map(|(_, shortfall)| *shortfall);
        Findings {
            seek_nanos: self.device.filter(|_| reads_file && has_choice).map(|device| device.seek),
            next_effort: NextEffort::of(shortfalls, self.sizes.len()),
            ..self.findings
        }
    }

    /// Compiles something, and uses it once.
    fn try_out<C, T>(
        &mut self,
        compile: impl FnOnce(&mut Compiler<'_>) -> Result<C>,
        run: impl FnOnce(&mut C, &mut ExecContext) -> Result<T>,
    ) -> Option<T> {
        let context = match &mut self.context {
            Some(context) => context,
            none => {
                let mut context = ExecContext::new(self.host.runtime(), 0);
                context.begin(self.host, self.arguments).ok()?;
                none.insert(context)
            }
        };
        let mut compiled = compile(&mut Compiler::new(self.host.runtime(), context)).ok()?;
        // What has been compiled may be the first to read the environment.
        context.resume(self.host, &[]).ok()?;
        lending(self.host, context.planning_permission(), || run(&mut compiled, context)).ok()
    }

    fn constant(&mut self, expr: &Expr) -> Option<Value> {
        match expr.as_literal() {
            Some(value) => Some(value.clone()),
            None => self.try_out(|compiler| Ok(compiler.scalar(expr)?.0), ScalarExpr::value),
        }
    }

    /// Notes that a sample of `used` entries served, while one of `known` was at hand.
    fn note_sample(&mut self, tree: TreeRef, kind: SampleKind, used: u64, known: u64) {
        if !self.shortfalls.iter().any(|(other, it)| (*other, it.kind) == (tree, kind)) {
            let TreeSize { entries, leaves, pages, in_columns, .. } = self.size(tree);
            let has_columns = in_columns > 0.0;
            let shortfall = Shortfall { kind, used, known, entries, leaves, pages, has_columns };
            self.shortfalls.push((tree, shortfall));
        }
    }

    /// A sample of a table, if the effort allows one. Even one that is at hand takes longer to
    /// evaluate than a short statement takes to run.
    fn row_sample(&mut self, table: &TableUse) -> Option<Arc<RowSample>> {
        let (name, size) = (table.table.tree, self.findings.effort.sample_size(SampleKind::Rows));
        let subject = SampledTree::of_table(&table.table, self.size(name).entries as u64);
        // Measured columns differ from one statement to the next.
        let is_shared = table.measured.is_empty();
        let sample = match self.host.runtime().samples.rows(subject).filter(|_| is_shared) {
            known if size == 0 => {
                self.note_sample(name, SampleKind::Rows, 0, known.map_or(0, |it| it.size));
                return None;
            }
            Some(known) if known.size >= size => known,
            _ => {
                let (tree, runtime) =
                    (self.host.tree(name).ok()?.unrecorded(), self.host.runtime());
                let value = Arc::new(samples::rows(runtime, table, &tree, size).ok()?);
                if is_shared {
                    runtime.samples.keep_rows(subject, Sampled { value: Arc::clone(&value), size });
                }
                Sampled { value, size }
            }
        };
        self.note_sample(name, SampleKind::Rows, sample.size, sample.size);
        Some(sample.value).filter(|sample| sample.rows.len > 0)
    }

    fn prefix_sample(&mut self, path: &AccessPath, parts: usize) -> Result<Sampled<f64>> {
        let size = self.findings.effort.sample_size(SampleKind::Prefixes(parts));
        let subject = SampledTree::of_path(path, self.size(path.tree).entries as u64);
        match self.host.runtime().samples.prefixes(subject, parts) {
            Some(known) if known.size >= size => Ok(known),
            _ => {
                let tree = self.host.tree(path.tree)?.unrecorded();
                let value = samples::distinct_prefixes(&tree, path, parts, size)?;
                self.host.runtime().samples.keep_prefixes(subject, parts, Sampled { value, size });
                Ok(Sampled { value, size })
            }
        }
    }

    /// Compiles something over the columns of a table's sample, and calls `look` with it and the sample.
    fn with_sample<C, T>(
        &mut self,
        table: &TableUse,
        compile: impl FnOnce(&mut Compiler<'_>, &[ColumnId]) -> Result<C>,
        look: impl FnOnce(&mut C, &RowSample, &mut ExecContext) -> Result<T>,
    ) -> Option<T> {
        let sample = self.row_sample(table)?;
        let layout: Vec<ColumnId> = table.stored_columns().collect();
        self.try_out(
            |compiler| compile(compiler, &layout),
            |compiled, cx| look(compiled, &sample, cx),
        )
    }
}

impl Statistics for Observer<'_> {
    fn size(&mut self, tree: TreeRef) -> TreeSize {
        if let Some((_, size)) = self.sizes.iter().find(|(known, _)| *known == tree) {
            return *size;
        }
        let found =
            self.host.tree(tree).map(|it| (it.shape(), it.long_value_pages(), it.column_entries()));
        let (shape, long_pages, in_columns) = found.unwrap_or_default();
        let size = TreeSize {
            entries: shape.entries as f64,
            leaves: shape.leaves as f64,
            pages: shape.pages as f64,
            long_pages: long_pages as f64,
            in_columns: in_columns as f64 / shape.entries.max(1) as f64,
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
        if let Some(known) = self.findings.counts.iter().find(|it| it.is_of(path, ranges)) {
            return known.count;
        }
        let tree = self.host.tree(path.tree);
        let counted = self.try_out(
            |compiler| RangeCounter::compile(compiler, path, ranges),
            |counter, cx| counter.count(tree?, cx),
        );
        let Some(count) = counted else {
            return RangeCount { entries: self.size(path.tree).entries, ranges: 1.0 };
        };
        if self.findings.counts.len() < REMEMBERED_COUNTS {
            self.findings.counts.push(Counted { path: path.clone(), ranges: ranges.into(), count });
        }
        count
    }

    fn distinct_prefixes(&mut self, path: &AccessPath, parts: usize) -> f64 {
        let Ok(Sampled { value, size }) = self.prefix_sample(path, parts) else { return 1.0 };
        self.note_sample(path.tree, SampleKind::Prefixes(parts), size, size);
        value
    }

    fn distinct_values(&mut self, table: &TableUse, value: &Expr) -> Option<DistinctCount> {
        let rows = self.size(table.table.tree).entries;
        self.with_sample(
            table,
            |compiler, layout| Ok([compiler.expr(value, layout)?, compiler.expr(value, layout)?]),
            |[value, successor], sample, cx| {
                let values = value.evaluate(Input::all(&sample.rows).bounded(), cx)?;
                let distinct = samples::distinct_values(values, rows);
                if sample.successors.len == 0 {
                    return Ok(distinct);
                }
                let successors =
                    successor.evaluate(Input::all(&sample.successors).bounded(), cx)?;
                // Both estimates are rough, so the bound counts only if it is clearly lower.
                let runs = samples::runs(values, successors, rows);
                let likely = if 2.0 * runs < distinct.likely { runs } else { distinct.likely };
                Ok(DistinctCount { likely, least: distinct.least.min(likely) })
            },
        )
    }

    fn sample(&mut self, table: &TableUse, conditions: &[&Expr]) -> Option<SampleCount> {
        self.with_sample(
            table,
            |compiler, layout| compiler.expr(&all_of(conditions), layout),
            |condition, RowSample { rows, .. }, cx| {
                let mut hits = Vec::new();
                condition.select(Input::all(rows), cx, &mut hits)?;
                Ok(SampleCount { hits: hits.len() as f64, rows: rows.len as f64 })
            },
        )
    }

    fn holds(&mut self, condition: &Expr) -> bool {
        let Some(value) = self.constant(condition) else { return false };
        let holds = value.as_ref().truth() == Some(true);
        self.findings.truths.push((condition.clone(), holds));
        holds
    }

    fn magnitude(&mut self, expr: &Expr) -> Option<f64> {
        let number = self.constant(expr)?.as_ref().as_number().map(|number| number.to_real());
        if expr.as_literal().is_none() {
            self.findings.magnitudes.push((expr.clone(), number.unwrap_or(0.0)));
        }
        number
    }

    fn sample_value(&mut self, expr: &Expr) -> Option<Value> {
        self.constant(expr)
    }

    fn best_index(
        &mut self,
        table: &Arc<ConnectedTable>,
        request: &IndexRequest,
    ) -> pleach_plan::Result<Option<IndexChoice>> {
        implementation(table)
            .best_index(self.host.for_modules(), request)
            .map_err(|error| pleach_plan::Error::invalid(self.failure.insert(error).to_string()))
    }
}

fn all_of(conditions: &[&Expr]) -> Expr {
    Expr::all(conditions.iter().copied().cloned().collect())
}
