//! `ORDER BY` for many rows, all of which are wanted. Threads share each of its three steps.
//!
//! Rows become records in the last stage of the input's pipeline. The records are sorted, or spilled in sorted
//! runs. The sort is then the source of another pipeline, whose morsels are ranges of keys: each worker merges
//! its range of the runs, and turns the records back into rows.

use std::sync::Arc;

use pleach_access::Result;
use pleach_access::batch::{BATCH_BYTES, Batch};
use pleach_plan::logical::{ColumnId, SortKey};
use pleach_plan::physical::{Plan, Sort};
use pleach_runtime::compiler::{Compiler, SharedRecipe, layout};
use pleach_runtime::context::ExecContext;
use pleach_runtime::expr::Input;
use pleach_runtime::iterator::MorselSizes;
use pleach_runtime::spill::{SortedPart, SortedRecords, Sorter};
use pleach_value::ValueRef;

use super::project::precompute;
use super::row_sorter::{KeyEncoder, RowCodec, SortOrder};
use super::{ALL_ROWS, BoxedOperator, Extent, Operator, Pipeline, Upstream, batch_rows, exchanged};

/// A sort that expects fewer rows is not worth its extra operators.
const FEWEST_ROWS: f64 = 30_000.0;
const MORSEL_ROWS: u64 = 8192;
/// A worker's blocks of the runs may take this share of the budget.
const BLOCKS_SHARE: usize = 16;

/// Gives the key and the value of each row's record, as two blobs.
struct Encode {
    input: Upstream,
    /// How many leading columns of the input go into the value.
    width: usize,
    order: SortOrder,
    codec: RowCodec,
    key: Vec<u8>,
    /// The sort keys, the input's columns and the width.
    recipe: SharedRecipe<(Vec<SortKey>, Vec<ColumnId>, usize)>,
}

struct LargeSort {
    records: Upstream,
    cuts: Cuts,
    is_sorted: bool,
    /// The records, unless workers have taken them.
    rest: Option<SortedPart>,
}

/// Where one morsel may end and the next begin.
#[derive(Clone)]
struct Cuts {
    encoder: KeyEncoder,
    /// Rows that agree in so many leading keys stay together.
    unbroken_keys: usize,
}

/// A worker's source.
struct SortedMorsel {
    records: Arc<SortedRecords>,
    cuts: Cuts,
    part: Option<SortedPart>,
}

/// Whether `sort` of `input` is one for this operator.
pub(crate) fn suits(compiler: &Compiler<'_>, input: &Plan, sort: &Sort) -> bool {
    (input.estimate.rows >= FEWEST_ROWS || compiler.splits_everything())
        && sort.limit.is_none()
        && sort.presorted == 0
        && sort.keys.iter().all(|key| key.collation.is_built_in())
}

pub(crate) fn compile(
    compiler: &mut Compiler<'_>,
    input: &Plan,
    sort: &Sort,
    output: &[ColumnId],
) -> Result<BoxedOperator> {
    let unbroken_keys = compiler.unbroken_keys.take().unwrap_or(sort.keys.len());
    let mut keys = sort.keys.clone();
    let mut layout = layout(input, output, keys.iter().map(|key| &key.value));
    let input = compiler.operator(input, &layout)?;
    let input =
        precompute(compiler, input, &mut layout, keys.iter_mut().map(|key| &mut key.value))?;
    let (parts, may_split) = ((keys, layout, output.len()), input.may_split());
    let encode = Encode::new(compiler, &parts, input)?;
    let recipe = compiler.recipe(may_split, parts.0.iter().map(|key| &key.value), || parts.clone());
    let cuts = Cuts { encoder: encode.order.encoder().clone(), unbroken_keys };
    let records = Upstream::new(exchanged(Encode { recipe, ..encode }), 2);
    Ok(exchanged(LargeSort { records, cuts, is_sorted: false, rest: None }))
}

impl Encode {
    fn new(
        compiler: &mut Compiler<'_>,
        (keys, layout, width): &(Vec<SortKey>, Vec<ColumnId>, usize),
        input: BoxedOperator,
    ) -> Result<Encode> {
        Ok(Encode {
            input: Upstream::new(input, layout.len()),
            width: *width,
            order: SortOrder::compile(compiler, keys, layout)?,
            codec: RowCodec::default(),
            key: Vec::new(),
            recipe: SharedRecipe::NONE,
        })
    }
}

impl Operator for Encode {
    fn open(&mut self, cx: &mut ExecContext) -> Result<()> {
        self.input.open(cx)
    }

    fn next(&mut self, cx: &mut ExecContext, wanted: usize, out: &mut Batch) -> Result<bool> {
        out.clear();
        if !self.input.advance(cx, wanted)? {
            return Ok(false);
        }
        let batch = &self.input.batch;
        let (keys, encoder) = self.order.evaluate(Input::all(batch), cx)?;
        for row in 0..batch.len {
            self.key.clear();
            encoder.append(&keys, row, &mut self.key)?;
            let value = self.codec.encode(&batch.columns[..self.width], row, None)?;
            out.columns[0].try_push(ValueRef::Blob(&self.key))?;
            out.columns[1].try_push(ValueRef::Blob(value))?;
        }
        out.len = batch.len;
        Ok(true)
    }

    fn may_split(&self) -> bool {
        self.recipe.is_some()
    }

    fn split(
        &mut self,
        cx: &mut ExecContext,
        wanted: usize,
        _: Extent,
    ) -> Result<Option<Pipeline>> {
        let Some(recipe) = self.recipe.ready(cx) else { return Ok(None) };
        Ok(self.input.split(cx, wanted)?.map(|rest| {
            recipe.after(rest, |compiler, parts, input| {
                Ok(Box::new(Self::new(compiler, parts, input)?))
            })
        }))
    }

    fn close(&mut self) {
        self.input.close();
    }
}

impl LargeSort {
    fn sort(&mut self, cx: &mut ExecContext) -> Result<Arc<SortedRecords>> {
        let mut sorter = Sorter::new(&cx.budget);
        while self.records.advance(cx, ALL_ROWS)? {
            let [keys, values] = [0, 1].map(|place| &self.records.batch.columns[place]);
            for (&key, &value) in keys.words().iter().zip(values.words()) {
                sorter.push(keys.bytes(key), values.bytes(value))?;
            }
        }
        self.is_sorted = true;
        sorter.into_sorted().map(Arc::new)
    }
}

/// Makes `out` the next rows of `part`, and says whether there are any.
fn decode(part: &mut Option<SortedPart>, wanted: usize, out: &mut Batch) -> Result<bool> {
    out.clear();
    let (Some(records), most, mut bytes) = (part.as_mut(), batch_rows(wanted), 0) else {
        return Ok(false);
    };
    records.visit(|row| {
        RowCodec::decode(row, out.columns.len(), out)?;
        bytes += row.len();
        Ok(out.len < most && bytes < BATCH_BYTES)
    })?;
    part.take_if(|_| out.len == 0);
    Ok(out.len > 0)
}

impl Operator for LargeSort {
    fn open(&mut self, cx: &mut ExecContext) -> Result<()> {
        (self.is_sorted, self.rest) = (false, None);
        cx.work.sorts += 1;
        self.records.open(cx)
    }

    fn next(&mut self, cx: &mut ExecContext, wanted: usize, out: &mut Batch) -> Result<bool> {
        cx.interrupt.check()?;
        if !self.is_sorted {
            self.rest = Some(self.sort(cx)?.part(Vec::new(), None)?);
        }
        decode(&mut self.rest, wanted, out)
    }

    fn may_split(&self) -> bool {
        true
    }

    /// It gives up all its rows or none.
    fn split(&mut self, cx: &mut ExecContext, _: usize, _: Extent) -> Result<Option<Pipeline>> {
        if self.is_sorted {
            return Ok(None);
        }
        let (records, cuts) = (self.sort(cx)?, self.cuts.clone());
        let rows = records.smallest_part().max(MORSEL_ROWS);
        let (sizes, count) = (MorselSizes(rows..=rows), records.count());
        if count < sizes.least_work(cx) as u64
            || records.part_bytes() > cx.budget.limit() / BLOCKS_SHARE
        {
            self.rest = Some(records.part(Vec::new(), None)?);
            return Ok(None);
        }
        Ok(Some(Pipeline::new((Extent::Rest, 0..count), &sizes, cx, move |_, _| {
            Ok(Box::new(SortedMorsel { records: records.clone(), cuts: cuts.clone(), part: None }))
        })))
    }

    fn close(&mut self) {
        self.records.close();
        self.rest = None;
    }
}

impl Operator for SortedMorsel {
    fn open(&mut self, cx: &mut ExecContext) -> Result<()> {
        let SortedMorsel { records, cuts: Cuts { encoder, unbroken_keys }, .. } = self;
        let cut_near = |rank: u64| {
            (1..records.count())
                .contains(&rank)
                .then(|| encoder.prefix(&records.fence_near(rank), *unbroken_keys).to_vec())
        };
        let (low, high) = (cut_near(cx.morsel.start), cut_near(cx.morsel.end));
        self.part = Some(records.part(low.unwrap_or_default(), high)?);
        Ok(())
    }

    fn next(&mut self, cx: &mut ExecContext, wanted: usize, out: &mut Batch) -> Result<bool> {
        cx.interrupt.check()?;
        decode(&mut self.part, wanted, out)
    }

    fn close(&mut self) {
        self.part = None;
    }
}
