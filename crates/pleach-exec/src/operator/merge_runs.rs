//! Merges a few inputs that are each sorted in the wanted order.

use pleach_access::Result;
use pleach_access::batch::{BATCH_BYTES, Batch};
use pleach_plan::logical::{ColumnId, SortKey};
use pleach_plan::physical::Plan;
use pleach_runtime::compiler::{Compiler, layout};
use pleach_runtime::context::ExecContext;
use pleach_runtime::expr::Input;
use pleach_value::key::Comparator;

use super::row_sorter::SortOrder;
use super::{BoxedOperator, Operator, Upstream, batch_rows};

struct MergeRuns {
    runs: Vec<MergeInput>,
    order: SortOrder,
    comparator: Comparator,
    is_started: bool,
}

struct MergeInput {
    /// Its leading columns are the output.
    source: Upstream,
    /// The sort keys of the batch's rows, and where each ends.
    keys: Vec<u8>,
    ends: Vec<usize>,
    at: usize,
}

pub(crate) fn compile(
    compiler: &mut Compiler<'_>,
    inputs: &[Plan],
    keys: &[SortKey],
    output: &[ColumnId],
) -> Result<BoxedOperator> {
    let layout = layout(&inputs[0], output, keys.iter().map(|key| &key.value));
    let runs = inputs.iter().map(|input| {
        Ok(MergeInput {
            source: Upstream::compile(compiler, input, &layout)?,
            keys: Vec::new(),
            ends: Vec::new(),
            at: 0,
        })
    });
    let runs = runs.collect::<Result<_>>()?;
    let order = SortOrder::compile(compiler, keys, &layout)?;
    Ok(Box::new(MergeRuns { runs, comparator: order.comparator(), order, is_started: false }))
}

impl MergeInput {
    fn refill(&mut self, order: &mut SortOrder, cx: &mut ExecContext, wanted: usize) -> Result<()> {
        self.keys.clear();
        self.ends.clear();
        self.at = 0;
        if self.source.advance(cx, wanted)? {
            let (keys, encoder) = order.evaluate(Input::all(&self.source.batch), cx)?;
            for row in 0..self.source.batch.len {
                encoder.append(&keys, row, &mut self.keys)?;
                self.ends.push(self.keys.len());
            }
        }
        Ok(())
    }

    fn key(&self) -> Option<&[u8]> {
        let start = self.at.checked_sub(1).map_or(0, |before| self.ends[before]);
        Some(&self.keys[start..*self.ends.get(self.at)?])
    }
}

impl Operator for MergeRuns {
    fn open(&mut self, cx: &mut ExecContext) -> Result<()> {
        self.is_started = false;
        self.runs.iter_mut().try_for_each(|run| run.source.open(cx))
    }

    fn next(&mut self, cx: &mut ExecContext, wanted: usize, out: &mut Batch) -> Result<bool> {
        if !std::mem::replace(&mut self.is_started, true) {
            self.runs.iter_mut().try_for_each(|run| run.refill(&mut self.order, cx, wanted))?;
        }
        out.clear();
        while out.len < batch_rows(wanted) && out.long_bytes() < BATCH_BYTES {
            let Some((_, least)) = self
                .runs
                .iter()
                .enumerate()
                .filter_map(|(index, run)| Some((run.key()?, index)))
                .min_by(|a, b| self.comparator.compare(a.0, b.0))
            else {
                break;
            };
            let run = &mut self.runs[least];
            out.push_row_from(run.source.batch.columns.iter().map(|column| (column, run.at)));
            run.at += 1;
            if run.at == run.ends.len() {
                run.refill(&mut self.order, cx, wanted)?;
            }
        }
        Ok(out.len > 0)
    }

    fn close(&mut self) {
        self.runs.iter_mut().for_each(|run| run.source.close());
    }
}
