//! Gives a column for each of a list of expressions.
//!
//! A function may make long values of short ones, so a batch is computed in pieces, each of as many
//! rows as the piece before says will fit.

use std::ops::Range;

use pleach_plan::logical::{ColumnId, Expr};
use pleach_plan::physical::Plan;

use super::{BoxedOperator, Operator, Source};
use crate::Result;
use crate::batch::{BATCH_BYTES, Batch, Pace};
use crate::compiler::{Compiler, layout};
use crate::context::Context;
use crate::expr::{Evaluator, Input};

struct Project {
    input: Source,
    /// The places in the output of the input's leading columns, which are moved there, not copied.
    moved: Vec<usize>,
    computed: Vec<(usize, Evaluator)>,
    /// The rows of the input's batch that are still to be given.
    left: Range<usize>,
    pace: Pace,
    rows: Vec<u32>,
}

pub(crate) fn project(
    compiler: &mut Compiler<'_>,
    input: &Plan,
    values: &[Expr],
) -> Result<BoxedOperator> {
    let (mut passed, mut moved, mut others): (Vec<ColumnId>, _, _) =
        (Vec::new(), Vec::new(), Vec::new());
    for (place, value) in values.iter().enumerate() {
        match value
            .as_column()
            .filter(|column| input.columns.contains(column) && !passed.contains(column))
        {
            Some(column) => {
                passed.push(column);
                moved.push(place);
            }
            None => others.push((place, value)),
        }
    }
    if others.is_empty() {
        return compiler.operator(input, &passed);
    }
    let layout = layout(input, &passed, others.iter().map(|(_, value)| *value));
    let computed = others
        .into_iter()
        .map(|(place, value)| Ok((place, compiler.expr(value, &layout)?)))
        .collect::<Result<_>>()?;
    let input = Source::compile(compiler, input, &layout)?;
    let (left, pace, rows) = Default::default();
    Ok(Box::new(Project { input, moved, computed, left, pace, rows }))
}

impl Project {
    /// Appends the computed values of the next piece, and gives their bytes.
    #[inline]
    fn compute_piece(&mut self, cx: &mut Context, out: &mut Batch) -> Result<usize> {
        let (batch, mut scratch, mut bytes) = (&self.input.batch, Vec::new(), 0);
        let (start, len) = (self.left.start, self.left.len().min(self.pace.rows()));
        let mut input = Input::all(batch);
        if len < batch.len {
            self.rows.clear();
            self.rows.extend(start as u32..(start + len) as u32);
            input = input.subset(&self.rows, &mut scratch);
        }
        let before = cx.computed_bytes();
        for (place, value) in &mut self.computed {
            let (column, values) = (&mut out.columns[*place], value.evaluate(input, cx)?);
            let size = column.size();
            column.append(values, 0..len);
            bytes += column.size() - size;
        }
        let computed = (cx.computed_bytes() - before).try_into().unwrap_or(usize::MAX);
        self.pace.note(len, bytes.max(computed));
        self.left.start += len;
        out.len += len;
        Ok(bytes)
    }
}

impl Operator for Project {
    fn open(&mut self, cx: &mut Context) -> Result<()> {
        self.left = 0..0;
        self.input.open(cx)
    }

    fn next(&mut self, cx: &mut Context, wanted: usize, out: &mut Batch) -> Result<bool> {
        if self.left.is_empty() {
            if !self.input.advance(cx, wanted)? {
                return Ok(false);
            }
            self.left = 0..self.input.batch.len;
        }
        out.clear();
        let (start, mut bytes) = (self.left.start, 0);
        while !self.left.is_empty() && bytes < BATCH_BYTES {
            bytes += self.compute_piece(cx, out)?;
        }
        cx.note_batch(bytes);
        let batch = &mut self.input.batch;
        for (&place, column) in self.moved.iter().zip(&mut batch.columns) {
            if out.len == batch.len {
                std::mem::swap(&mut out.columns[place], column);
            } else {
                out.columns[place].append(column, start..self.left.start);
            }
        }
        Ok(true)
    }

    fn close(&mut self) {
        self.input.close();
    }

    fn skip(&mut self, cx: &mut Context, rows: u64) -> Result<u64> {
        if self.left.is_empty() { self.input.operator.skip(cx, rows) } else { Ok(0) }
    }
}
