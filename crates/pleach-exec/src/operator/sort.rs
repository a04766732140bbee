//! `ORDER BY`.
//!
//! A few rows are held as they are, in a [`SmallSort`], and more become records of a [`RowSorter`]. An input
//! that is already sorted by the first keys is sorted one segment at a time.
//!
//! Under a `LIMIT` this is a top-N sort: whenever twice as many rows have gathered as can be wanted, only the
//! best half is kept. The worst key kept is then a cutoff, which rejects most later rows by one comparison.
//! A scan below whose ranges are each in the order of the first key ends them at the cutoff.

use pleach_access::Result;
use pleach_access::batch::{Batch, Vector};
use pleach_plan::logical::ColumnId;
use pleach_plan::physical::{self, Plan};
use pleach_runtime::compiler::{Compiler, layout};
use pleach_runtime::context::ExecContext;
use pleach_runtime::expr::{Input, Vectors};
use pleach_runtime::spill::Sorter;

use super::cutoff::{SharedCutoff, with_shared_cutoff, within_cutoff};
use super::limit::LimitBounds;
use super::project::precompute;
use super::row_sorter::{RowSorter, SortOrder};
use super::segments::{SegmentEnd, Segments};
use super::small_sort::SmallSort;
use super::{BoxedOperator, Operator, leading_rows, rows_to_read};

/// More rows than this sort faster as records.
const MOST_COMPARED: usize = 256;
/// Up to this limit, the rows that may be wanted are never made into records.
const LARGEST_SMALL_TOP: usize = 600;

struct SortOperator {
    input: BoxedOperator,
    /// Its leading columns are the output.
    batch: Batch,
    width: usize,
    segments: Segments,
    edge: SegmentEnd,
    order: SortOrder,
    /// The rows of a segment are in one of these two.
    few: SmallSort,
    many: RowSorter,
    has_many: bool,
    /// If not, rows always become records: the standard library's sorts may panic on a faulty collation.
    is_built_in: bool,
    limit: Option<LimitBounds>,
    /// The most rows that can be wanted.
    most: usize,
    /// The key of the worst record kept by the last cut.
    cutoff: Option<Vec<u8>>,
    /// The place in [`ExecContext::cutoffs`] of the first key of the worst row kept.
    slot: usize,
    /// Whether a scan reads that.
    is_watched: bool,
    /// Present if workers do.
    shared_cutoff: Option<SharedCutoff>,
    chosen: Vec<u32>,
}

pub(crate) fn compile(
    compiler: &mut Compiler<'_>,
    input: &Plan,
    sort: &physical::Sort,
    output: &[ColumnId],
) -> Result<BoxedOperator> {
    let mut keys = sort.keys.clone();
    let mut layout = layout(input, output, keys.iter().map(|key| &key.value));
    let slot = compiler.context.cutoffs.len();
    compiler.context.cutoffs.push(None);
    let enclosing = std::mem::replace(&mut compiler.cutoff, slot);
    let input = leading_rows::compile(compiler, input, sort, &layout)?;
    compiler.cutoff = enclosing;
    let input =
        precompute(compiler, input, &mut layout, keys.iter_mut().map(|key| &mut key.value))?;
    let (input, shared_cutoff) = match keys.first() {
        Some(key) if sort.limit.is_some() && sort.presorted == 0 => {
            with_shared_cutoff(compiler, (input, &layout), key)
        }
        _ => (input, None),
    };
    let presorted = keys[..sort.presorted].iter().map(|key| (&key.value, key.collation));
    let segments = Segments::compile(compiler, presorted, &layout)?;
    let order = SortOrder::compile(compiler, &keys, &layout)?;
    Ok(Box::new(SortOperator {
        input,
        batch: Batch::new(layout.len()),
        width: output.len(),
        segments,
        edge: SegmentEnd::End,
        few: SmallSort::new(output.len(), keys.len()),
        many: RowSorter::by(&order, &compiler.context.budget),
        order,
        is_built_in: keys.iter().all(|key| key.collation.is_built_in()),
        has_many: false,
        limit: sort
            .limit
            .as_ref()
            .map(|limit| LimitBounds::compile(compiler, limit))
            .transpose()?,
        most: usize::MAX,
        cutoff: None,
        slot,
        is_watched: sort.ends_ranges,
        shared_cutoff,
        chosen: Vec::new(),
    }))
}

impl SortOperator {
    fn sort_segment(&mut self, cx: &mut ExecContext, wanted: usize) -> Result<()> {
        self.clear();
        (self.cutoff, cx.cutoffs[self.slot], self.edge) = (None, None, SegmentEnd::Open);
        // Where a scan watches the cutoff, small batches let it tighten before the scan has read far.
        let mut taken = 0;
        while self.edge == SegmentEnd::Open {
            self.edge = if !self.is_watched {
                self.segments.next(&mut *self.input, cx, wanted, &mut self.batch)?
            } else if self.input.next(cx, rows_to_read(self.most, taken), &mut self.batch)? {
                taken += self.batch.len;
                SegmentEnd::Open
            } else {
                self.batch.clear();
                SegmentEnd::End
            };
            if self.batch.len > 0 {
                self.cut_if_due(cx)?;
                self.take_batch(cx)?;
            }
            if self.is_watched {
                self.cut_if_due(cx)?;
            }
        }
        if self.has_many {
            return self.many.open(cx);
        }
        self.few.sort(self.order.encoder(), self.most);
        Ok(())
    }

    fn take_batch(&mut self, cx: &mut ExecContext) -> Result<()> {
        let (keys, encoder) = self.order.evaluate(Input::all(&self.batch), cx)?;
        within_cutoff(keys[0], cx.cutoffs[self.slot].as_ref(), encoder, &mut self.chosen);
        if self.chosen.len() > self.most && self.is_built_in {
            encoder.keep_first(&keys, &mut self.chosen, self.most);
        }
        let is_few =
            self.few.len() + self.chosen.len() <= MOST_COMPARED || self.most <= LARGEST_SMALL_TOP;
        if !self.has_many && is_few && self.is_built_in && !self.few.is_oversize() {
            self.few.add(&self.batch, &keys, &self.chosen);
            return Ok(());
        }
        let mut push = |columns: &[Vector], keys: &[&Vector], row: usize| {
            self.many.set_key(encoder, keys, row)?;
            let RowSorter { records, key, .. } = &self.many;
            if self
                .cutoff
                .as_ref()
                .is_some_and(|cutoff| records.comparator().compare(key, cutoff).is_ge())
            {
                return Ok(());
            }
            // Under a limit the first key's value goes with the row, to become a cutoff if the row does.
            self.many.push(columns, row, self.limit.is_some().then(|| keys[0].get(row)))
        };
        if !std::mem::replace(&mut self.has_many, true) {
            let held: Vectors<'_> = self.few.keys.columns.iter().collect();
            (0..self.few.len()).try_for_each(|row| push(&self.few.rows.columns, &held, row))?;
            drop(held);
            self.few.clear();
        }
        let columns = &self.batch.columns[..self.width];
        self.chosen.iter().try_for_each(|&row| push(columns, &keys, row as usize))
    }

    fn cut_if_due(&mut self, cx: &mut ExecContext) -> Result<()> {
        let rows = if self.has_many { self.many.records.len() as usize } else { self.few.len() };
        let times = if cx.cutoffs[self.slot].is_some() { 2 } else { 1 };
        if rows < self.most.saturating_mul(times).max(1) {
            return Ok(());
        }
        if self.has_many {
            self.cut_records(cx)?;
        } else if let Some(worst) = self.few.cut(self.order.encoder(), self.most) {
            cx.cutoffs[self.slot].get_or_insert_default().try_assign(worst)?;
        }
        // A long value would be copied for each batch of each worker.
        if let Some(shared) = &self.shared_cutoff
            && let Some(cutoff) = cx.cutoffs[self.slot].as_ref().filter(|it| !it.as_ref().is_long())
        {
            *shared.lock() = Some(cutoff.clone());
        }
        Ok(())
    }

    fn cut_records(&mut self, cx: &mut ExecContext) -> Result<()> {
        let kept = Sorter::new(&cx.budget).ordered_by(self.many.records.comparator().clone());
        let mut all = std::mem::replace(&mut self.many.records, kept);
        all.sort()?;
        for rank in 1..=self.most {
            let Some((key, row)) = all.next_record()? else { break };
            self.many.records.push(key, row)?;
            if rank == self.most {
                let mut cutoff = Vec::new();
                pleach_value::append(&mut cutoff, key)?;
                self.cutoff = Some(cutoff);
                let first = pleach_value::row::field(row, self.width)?.unwrap_or_default();
                cx.cutoffs[self.slot].get_or_insert_default().try_assign(first)?;
            }
        }
        Ok(())
    }

    fn clear(&mut self) {
        self.few.clear();
        if std::mem::take(&mut self.has_many) {
            self.many.close();
        }
    }
}

impl Operator for SortOperator {
    fn open(&mut self, cx: &mut ExecContext) -> Result<()> {
        if let Some(limit) = &mut self.limit {
            let (count, offset) = limit.evaluate(cx)?;
            self.most = count.saturating_add(offset);
        }
        self.clear();
        self.segments.reset();
        self.shared_cutoff.iter().for_each(|shared| *shared.lock() = None);
        cx.work.sorts += 1;
        (self.edge, cx.cutoffs[self.slot]) = (SegmentEnd::Boundary, None);
        self.input.open(cx)
    }

    fn next(&mut self, cx: &mut ExecContext, wanted: usize, out: &mut Batch) -> Result<bool> {
        while !(self.few.next(out) || (self.has_many && self.many.next(cx, wanted, out)?)) {
            if self.edge == SegmentEnd::End {
                return Ok(false);
            }
            self.sort_segment(cx, wanted)?;
        }
        Ok(true)
    }

    fn close(&mut self) {
        self.input.close();
        self.clear();
        self.batch.release();
    }
}
