//! Decodes a scan's entries into batches, and evaluates its filter for the [`RowDecoder`].

use std::ops::Bound;

use pleach_access::Result;
use pleach_access::batch::{Batch, Vector};
use pleach_access::row::{EntryBatch, Interval, Restated, RowDecoder};
use pleach_plan::logical::{ColumnId, Expr, TableUse};
use pleach_value::Value;

use super::conditions::{RunningConditions, ScanConditions, is_harmless};
use crate::compiler::{Compiler, positions};
use crate::context::{ExecContext, FilteredColumn};
use crate::expr::{ExprNode, Input, choose};

/// What to read of each entry of one access path, and which entries to keep.
pub struct ReadSpec<'a> {
    table: &'a TableUse,
    path: usize,
    pub filter: &'a [Expr],
    runtime_filters: Vec<FilteredColumn>,
    pub output: &'a [ColumnId],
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
        ReadSpec { table, path, filter, runtime_filters, output }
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
        let &ReadSpec { table, path, filter, ref runtime_filters, output } = spec;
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
                Some(filtered) => Box::new(RuntimeFilterCheck { key: value, slot: filtered.slot }),
                None => value,
            });
        }
        let may_have_columns = path == TableUse::PRIMARY && table.table.has_rowid();
        let harmless = cheap.iter().take_while(|it| may_have_columns && is_harmless(it)).count();
        Ok(ScanReader {
            entries: decoder.entry_batch(),
            decoder,
            conditions: ScanConditions { checks: conditions, harmless },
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

/// The condition that applies a [`RuntimeFilter`](crate::context::RuntimeFilter).
/// It passes every row if the join has published no filter.
struct RuntimeFilterCheck {
    key: Box<dyn ExprNode>,
    slot: usize,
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
        if let (keys, Some(filter)) =
            (self.key.evaluate(input, cx)?, &cx.runtime_filters[self.slot])
        {
            match keys.integers() {
                Some(keys) => choose(keys.map(|key| filter.may_contain(key)), chosen),
                None => choose(keys.iter().map(|key| filter.may_match(key)), chosen),
            }
            // Dropping a few rows costs more than it saves.
            if chosen.len() < input.len - input.len / 8 {
                return Ok(());
            }
        }
        choose(std::iter::repeat_n(true, input.len), chosen);
        Ok(())
    }

    fn restate(&mut self, cx: &mut ExecContext) -> Option<Restated> {
        let (least, greatest) = cx.runtime_filters[self.slot].as_ref()?.bounds().into_inner();
        let [low, high] = [least, greatest].map(|key| Bound::Included(Value::Integer(key)));
        Some(Restated::NumbersWithin(Interval { low, high }))
    }

    fn is_advisory(&self) -> bool {
        true
    }
}
