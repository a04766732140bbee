//! Window functions, over rows that are sorted by partition and then by the window's order.
//!
//! The input is read into a [`WindowBuffer`], which numbers the rows and reads more only when a later row is
//! asked for. Each call is a [`Calculation`] that passes over the rows in order, and looks back or ahead in the
//! buffer. After each batch, the buffer drops the rows that no call needs again, so it holds only what the
//! frames span.
//!
//! Above a large sort, the window is a stage of the sort's pipeline, whose morsels then hold whole partitions.

mod aggregate;
mod bound;
mod buffer;
mod extreme;
mod frame;
mod neighbour;
mod numbering;
mod partition_cursor;
mod percentile;
mod pick;
mod ranking;
mod sharing;
mod state;

use std::ops::Range;

use pleach_access::Result;
use pleach_access::batch::{BATCH_BYTES, Batch, Vector};
use pleach_plan::logical::{self, ColumnId, Expr, SortKey, WindowCall, WindowFunction};
use pleach_plan::physical::Plan;
use pleach_runtime::compiler::{Compiler, SharedRecipe};
use pleach_runtime::context::ExecContext;

use super::{BoxedOperator, Extent, Operator, Pipeline, Upstream, batch_rows, exchanged};
use buffer::{CursorId, RowChunk, WindowBuffer};
use neighbour::LagOrLead;
use numbering::{Numbering, WindowKey};
use pick::Which;
use ranking::RankKind;

/// Rows that follow each other in one chunk and one partition.
struct PartitionRun<'a> {
    chunk: &'a RowChunk,
    rows: Range<usize>,
    /// The number of the partition's first row.
    partition: usize,
    /// Where other rows are found.
    buffer: &'a mut WindowBuffer,
    cx: &'a mut ExecContext,
}

/// One call of a window function. It is shown every row once, in order.
trait Calculation: Send {
    /// Evaluates what is the same for all partitions, such as frame offsets. Not called for an empty input.
    fn prepare(&mut self, _cx: &mut ExecContext) -> Result<()> {
        Ok(())
    }

    /// Starts the partition whose first row has this number.
    fn begin(&mut self, partition: usize);

    /// Appends a value for each row of the run. It may stop after any row, once `out` [`is_full`].
    fn evaluate(&mut self, run: PartitionRun<'_>, out: &mut Vector) -> Result<()>;

    /// The first row that the call may still read, if that can lie before the next row to be evaluated.
    fn oldest_row(&self) -> Option<usize>;

    /// Lets go of large buffers.
    fn close(&mut self) {}
}

/// Whether a call's values already take as many bytes as a batch may.
#[inline]
fn is_full(values: &Vector) -> bool {
    values.long_bytes() >= BATCH_BYTES
}

/// The columns and cursors that the calls need of the buffer, collected while they are compiled.
struct Needs<'w> {
    order: &'w [SortKey],
    /// The buffer's columns.
    values: Vec<Expr>,
    cursors: usize,
    /// Whether any call needs to know where peer groups (rows with equal `ORDER BY` keys) begin.
    groups: bool,
}

impl Needs<'_> {
    fn column(&mut self, value: &Expr) -> usize {
        let known = self.values.iter().position(|it| it == value && !value.is_volatile());
        known.unwrap_or_else(|| {
            self.values.push(value.clone());
            self.values.len() - 1
        })
    }

    fn key(&mut self, key: &SortKey) -> WindowKey {
        WindowKey::new(self.column(&key.value), key)
    }

    fn cursor(&mut self) -> CursorId {
        self.cursors += 1;
        CursorId(self.cursors - 1)
    }
}

struct WindowOperator {
    buffer: WindowBuffer,
    /// Follows `row`.
    cursor: CursorId,
    /// The next row to give.
    row: usize,
    /// Places in the output, each with the column of the buffer that is copied there.
    passed: Vec<(usize, usize)>,
    calls: Vec<CallOutput>,
    /// The window, and the columns that it gives.
    recipe: SharedRecipe<(logical::Window, Vec<ColumnId>)>,
}

struct CallOutput {
    /// The place in the output that it fills.
    place: usize,
    calculation: Box<dyn Calculation>,
    /// Values that were computed but not yet returned, because another call filled the last batch first.
    ahead: Vector,
}

pub(crate) fn compile(
    compiler: &mut Compiler<'_>,
    input: &Plan,
    window: &logical::Window,
    output: &[ColumnId],
) -> Result<BoxedOperator> {
    if !window.calls.iter().any(|(id, _)| output.contains(id)) {
        return compiler.operator(input, output);
    }
    let partition_keys = sharing::partition_keys(compiler, input, window);
    let mut may_split = false;
    let whole = WindowOperator::new(compiler, window, output, |compiler, values| {
        compiler.unbroken_keys = partition_keys.into_iter().chain(compiler.unbroken_keys).min();
        let input = compiler.projection(input, values)?;
        may_split = partition_keys.is_some() && input.may_split();
        Ok(input)
    })?;
    let offsets = window.calls.iter().flat_map(|(_, call)| call.frame.offsets());
    let recipe = compiler.recipe(may_split, offsets, || (window.clone(), output.to_vec()));
    Ok(exchanged(WindowOperator { recipe, ..whole }))
}

impl WindowOperator {
    /// `input` makes the operator that gives the values that the calls need.
    fn new(
        compiler: &mut Compiler<'_>,
        window: &logical::Window,
        output: &[ColumnId],
        input: impl FnOnce(&mut Compiler<'_>, &[Expr]) -> Result<BoxedOperator>,
    ) -> Result<WindowOperator> {
        let mut needs =
            Needs { order: &window.order, values: Vec::new(), cursors: 0, groups: false };
        let (mut passed, mut calls) = (Vec::new(), Vec::new());
        for (place, &column) in output.iter().enumerate() {
            match window.calls.iter().find(|(id, _)| *id == column) {
                Some((_, call)) => {
                    let calculation = calculation(compiler, call, &mut needs)?;
                    calls.push(CallOutput { place, calculation, ahead: Vector::default() });
                }
                None => passed.push((place, needs.column(&column.into()))),
            }
        }
        let order = if needs.groups { &window.order[..] } else { &[] };
        let numbering = Numbering::new(
            window.partition.iter().map(|key| needs.key(key)).collect(),
            order.iter().map(|key| needs.key(key)).collect(),
        );
        let cursor = needs.cursor();
        let input = Upstream::new(input(compiler, &needs.values)?, needs.values.len());
        let buffer = WindowBuffer::new(input, numbering, needs.cursors, &compiler.context.budget);
        Ok(WindowOperator { buffer, cursor, row: 0, passed, calls, recipe: SharedRecipe::NONE })
    }
}

fn calculation(
    compiler: &mut Compiler<'_>,
    call: &WindowCall,
    needs: &mut Needs<'_>,
) -> Result<Box<dyn Calculation>> {
    let mut argument = |index: usize| needs.column(&call.arguments[index]);
    Ok(match &call.function {
        WindowFunction::RowNumber => ranking::compile(RankKind::RowNumber, needs),
        WindowFunction::Rank => ranking::compile(RankKind::Rank, needs),
        WindowFunction::DenseRank => ranking::compile(RankKind::DenseRank, needs),
        WindowFunction::PercentRank => ranking::compile(RankKind::PercentRank, needs),
        WindowFunction::CumulativeDistribution => ranking::compile(RankKind::Distribution, needs),
        WindowFunction::Ntile => ranking::compile(RankKind::Tile { count: argument(0) }, needs),
        WindowFunction::Lag => neighbour::compile(LagOrLead::Back, call, needs),
        WindowFunction::Lead => neighbour::compile(LagOrLead::Ahead, call, needs),
        WindowFunction::FirstValue => pick::compile(compiler, Which::First, call, needs)?,
        WindowFunction::LastValue => pick::compile(compiler, Which::Last, call, needs)?,
        WindowFunction::NthValue => pick::compile(compiler, Which::Nth(argument(1)), call, needs)?,
        WindowFunction::Aggregate(name, _) => aggregate::compile(compiler, name, call, needs)?,
    })
}

impl CallOutput {
    /// Appends to `out` the values of `rows`: at least the first, and then more until `out` is full.
    fn evaluate(
        &mut self,
        (chunk, rows): (&RowChunk, Range<usize>),
        buffer: &mut WindowBuffer,
        cx: &mut ExecContext,
        out: &mut Vector,
    ) -> Result<()> {
        if !self.ahead.is_empty() {
            *out = std::mem::take(&mut self.ahead);
        }
        while out.len() < rows.len() && !is_full(out) {
            let row = rows.start + out.len();
            let partition = chunk.partition(row);
            if row == partition {
                self.calculation.begin(partition);
            }
            let len = (row..rows.end).take_while(|&row| chunk.partition(row) == partition).count();
            self.calculation.evaluate(
                PartitionRun { chunk, rows: row..row + len, partition, buffer, cx },
                out,
            )?;
        }
        Ok(())
    }
}

impl Operator for WindowOperator {
    fn open(&mut self, cx: &mut ExecContext) -> Result<()> {
        self.row = 0;
        self.calls.iter_mut().for_each(|call| call.ahead.clear());
        self.buffer.open(cx)
    }

    fn next(&mut self, cx: &mut ExecContext, wanted: usize, out: &mut Batch) -> Result<bool> {
        cx.interrupt.check()?;
        self.buffer.expect(wanted);
        let first = self.row;
        let Some(chunk) = self.buffer.seek(self.cursor, first, cx)?.cloned() else {
            return Ok(false);
        };
        if first == 0 {
            self.calls.iter_mut().try_for_each(|call| call.calculation.prepare(cx))?;
        }
        out.clear();
        let mut end = chunk.rows().end.min(first + batch_rows(wanted));
        for call in &mut self.calls {
            let values = &mut out.columns[call.place];
            call.evaluate((&chunk, first..end), &mut self.buffer, cx, values)?;
            end = end.min(first + values.len());
        }
        for call in &mut self.calls {
            let values = &mut out.columns[call.place];
            if values.len() > end - first {
                call.ahead.append(values, end - first..values.len());
                values.truncate(end - first);
            }
        }
        self.row = end;
        for &(place, column) in &self.passed {
            out.columns[place].append(chunk.column(column), chunk.places(first..self.row));
        }
        out.len = self.row - first;
        let needed = self.calls.iter().filter_map(|call| call.calculation.oldest_row());
        self.buffer.forget_before(needed.fold(self.row, usize::min));
        Ok(true)
    }

    fn may_split(&self) -> bool {
        self.recipe.is_some()
    }

    fn split(&mut self, cx: &mut ExecContext, _: usize, _: Extent) -> Result<Option<Pipeline>> {
        let Some(recipe) = self.recipe.ready(cx) else { return Ok(None) };
        Ok(self.buffer.split_unread(cx)?.map(|all| {
            recipe.after(all, |compiler, (window, output), input| {
                Ok(Box::new(Self::new(compiler, window, output, |_, _| Ok(input))?))
            })
        }))
    }

    fn close(&mut self) {
        self.buffer.close();
        for call in &mut self.calls {
            call.calculation.close();
            call.ahead.clear();
        }
    }
}
