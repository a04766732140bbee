//! Decodes a scan's entries into batches, and evaluates its filter for the [`RowDecoder`].

use std::ops::Range;

use pleach_access::Result;
use pleach_access::batch::{Batch, Vector};
use pleach_access::row::{EntryBatch, RowDecoder};
use pleach_plan::logical::{ColumnId, Expr, TableUse};
use pleach_tree::Cursor;

use super::conditions::{Form, RunningConditions, ScanConditions};
use crate::compiler::{Compiler, positions};
use crate::context::{ExecContext, FilteredColumn, RuntimeFilter};
use crate::expr::{ExprNode, Input, choose};

/// What to read of each entry of one access path, and which entries to keep.
pub struct ReadSpec<'a> {
    table: &'a TableUse,
    path: usize,
    pub filter: &'a [Expr],
    runtime_filters: Vec<FilteredColumn>,
    pub output: &'a [ColumnId],
    is_scan: bool,
}

impl<'a> ReadSpec<'a> {
    /// Takes from `compiler` the runtime filters on the columns that the path has.
    pub fn new(
        compiler: &mut Compiler<'_>,
        (table, path): (&'a TableUse, usize),
        filter: &'a [Expr],
        output: &'a [ColumnId],
    ) -> Self {
        let runtime_filters = compiler.take_runtime_filters(&table.covered_by(path));
        ReadSpec { table, path, filter, runtime_filters, output, is_scan: false }
    }

    /// Says whether runs of entries are read in key order, so that conditions may be checked on their codes.
    pub fn scanning(self, is_scan: bool) -> Self {
        ReadSpec { is_scan, ..self }
    }
}

pub struct ScanReader {
    pub entries: EntryBatch,
    decoder: RowDecoder,
    conditions: ScanConditions,
    /// The columns of the conditions and of the output.
    work: Batch,
    output: Vec<usize>,
}

impl ScanReader {
    pub fn compile(compiler: &mut Compiler<'_>, spec: &ReadSpec<'_>) -> Result<ScanReader> {
        let &ReadSpec { table, path, filter, ref runtime_filters, output, is_scan } = spec;
        // A runtime filter is checked after the conditions that are as cheap, and before any subquery.
        let (cheap, costly) =
            filter.split_at(filter.iter().take_while(|it| !it.has_subquery()).count());
        let keys: Vec<Expr> = runtime_filters.iter().map(|it| it.column.into()).collect();
        let (checks, covered) = (cheap.iter().chain(&keys).chain(costly), table.covered_by(path));
        let reads = |check: &Expr| check.columns().intersection(&covered).copied().collect();
        let reads: Vec<Vec<ColumnId>> = checks.clone().map(reads).collect();
        let (decoder, layout) = RowDecoder::for_path(table, path, &reads, output)?;
        let mut conditions = Vec::new();
        for (index, check) in checks.enumerate() {
            let value = compiler.expr(check, &layout)?;
            let filtered = index.checked_sub(cheap.len()).and_then(|it| runtime_filters.get(it));
            conditions.push(match filtered {
                Some(&filtered) => Box::new(RuntimeFilterCheck { key: value, filtered }),
                None => value,
            });
        }
        let mut forms = Vec::new();
        if is_scan && decoder.may_read_columns() {
            for condition in cheap {
                let Some(form) = Form::of(compiler, condition, (table, &layout))? else { break };
                forms.push(Some(form));
            }
            // A runtime filter drops only rows that its join would.
            for (stage, &filtered) in (cheap.len()..).zip(runtime_filters) {
                forms.resize_with(stage, || None);
                forms.push(Some(Form::Keys(filtered)));
            }
        }
        Ok(ScanReader {
            entries: decoder.entry_batch(),
            decoder,
            conditions: ScanConditions { checks: conditions, forms },
            work: Batch::new(layout.len()),
            output: positions(&layout, output)?,
        })
    }

    /// As [`RowDecoder::elide_long_values`].
    pub fn elide_long_values(&mut self) {
        self.decoder.elide_long_values();
        self.entries = self.decoder.entry_batch();
    }

    pub fn has_filter(&self) -> bool {
        !self.conditions.checks.is_empty()
    }

    /// Whether any condition may be checked on the codes of a column leaf.
    #[inline]
    pub fn filters_codes(&self) -> bool {
        !self.conditions.forms.is_empty()
    }

    /// As [`RowDecoder::take_passing`].
    pub fn take_passing(
        &mut self,
        run: (&Cursor, Range<usize>, usize),
        cx: &mut ExecContext,
    ) -> Result<usize> {
        let mut conditions = RunningConditions(&mut self.conditions, cx);
        self.decoder.take_passing(&mut self.entries, run, (&mut conditions, &mut self.work))
    }

    /// Makes a batch of the entries that were taken, and returns whether any passed the filter.
    #[inline]
    pub fn decode(&mut self, cx: &mut ExecContext, out: &mut Batch) -> Result<bool> {
        let decoded = self.fill_work(cx);
        self.entries.clear_for_next();
        decoded?;
        out.take_columns(&mut self.work, &self.output);
        Ok(out.len > 0)
    }

    fn fill_work(&mut self, cx: &mut ExecContext) -> Result<()> {
        let mut conditions = RunningConditions(&mut self.conditions, cx);
        self.decoder.decode_batch(&mut self.entries, &mut self.work, &mut conditions)?;
        if !self.entries.is_tiny() {
            cx.note_batch(self.work.capacity() + self.entries.own_bytes());
        }
        Ok(())
    }
}

/// The condition that applies a [`RuntimeFilter`]. It passes every row if the join has published no filter.
struct RuntimeFilterCheck {
    key: Box<dyn ExprNode>,
    filtered: FilteredColumn,
}

impl ExprNode for RuntimeFilterCheck {
    fn evaluate<'a>(&'a mut self, input: Input<'a>, cx: &mut ExecContext) -> Result<&'a Vector> {
        self.key.evaluate(input, cx)
    }

    fn select(
        &mut self,
        input: Input<'_>,
        cx: &mut ExecContext,
        chosen: &mut Vec<u32>,
    ) -> Result<()> {
        if let (keys, Some(filter)) = (self.key.evaluate(input, cx)?, self.filtered.filter(cx)) {
            match (keys.integers(), filter) {
                (Some(keys), RuntimeFilter::Integers(set)) => {
                    choose(keys.map(|key| set.may_contain(key)), chosen)
                }
                _ => choose(keys.iter().map(|key| filter.may_match(key)), chosen),
            }
            // Dropping a few rows costs more than it saves.
            if chosen.len() < input.len - input.len / 8 {
                return Ok(());
            }
        }
        choose(std::iter::repeat_n(true, input.len), chosen);
        Ok(())
    }
}
