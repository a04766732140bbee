//! Gives a column for each of a list of expressions.
//!
//! A function may return long values for short arguments, so a batch is evaluated in [`Pieces`] and returned in
//! as many batches as its bytes need. Other operators use [`precompute`] to have such keys and arguments
//! evaluated by a projection.

use std::ops::Range;

use pleach_access::batch::{BATCH_BYTES, Batch};
use pleach_access::{Error, Result};
use pleach_plan::logical::{ColumnId, Expr, Op};
use pleach_plan::physical::{PROBE_NUMBER, Plan};
use pleach_runtime::compiler::{Compiler, SharedRecipe, layout};
use pleach_runtime::context::ExecContext;
use pleach_runtime::expr::{Evaluators, Input, Pieces, is_of_one_row};

use super::{BoxedOperator, Extent, Operator, Pipeline, Upstream, exchanged};

struct Project {
    input: Upstream,
    /// The places in the output of the input's leading columns, which are moved there, not copied.
    moved: Vec<usize>,
    computed: Evaluators,
    /// The places in the output of the computed values.
    places: Vec<usize>,
    /// The rows of the input's batch that are still to be given.
    left: Range<usize>,
    pieces: Pieces,
    /// The error of the row after those that were given last.
    failure: Option<Error>,
    /// The computed values, and the input's columns.
    recipe: SharedRecipe<(Vec<Expr>, Vec<ColumnId>)>,
}

impl Project {
    fn new(
        input: Upstream,
        (computed, pieces): (Evaluators, Pieces),
        [moved, places]: [Vec<usize>; 2],
    ) -> Project {
        Project {
            input,
            moved,
            computed,
            places,
            left: 0..0,
            pieces,
            failure: None,
            recipe: SharedRecipe::NONE,
        }
    }
}

fn evaluators<'e>(
    compiler: &mut Compiler<'_>,
    values: impl IntoIterator<Item = &'e Expr>,
    layout: &[ColumnId],
) -> Result<(Evaluators, Pieces)> {
    Ok((compiler.exprs(values, layout)?, Pieces::new(compiler.context)))
}

/// Gives the columns `output`, each of which is either one of `computed` or a column of the input.
pub(crate) fn compile(
    compiler: &mut Compiler<'_>,
    input: &Plan,
    computed: &[(ColumnId, Expr)],
    output: &[ColumnId],
) -> Result<BoxedOperator> {
    let value = |&column: &ColumnId| {
        computed.iter().find(|(id, _)| *id == column).map_or(column.into(), |it| it.1.clone())
    };
    project(compiler, input, &output.iter().map(value).collect::<Vec<Expr>>())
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
    let values = || others.iter().map(|(_, value)| *value);
    let layout = layout(input, &passed, values());
    let computed = evaluators(compiler, values(), &layout)?;
    let places = others.iter().map(|(place, _)| *place).collect();
    let input = Upstream::compile(compiler, input, &layout)?;
    let recipe = compiler
        .recipe(input.operator.may_split(), values(), || (values().cloned().collect(), layout));
    Ok(exchanged(Project { recipe, ..Project::new(input, computed, [moved, places]) }))
}

/// Has `input` compute those of `exprs` that [`needs_column`]. Each is replaced by a new column, which
/// is added to `layout`. An operator can then evaluate the `exprs` on whole batches, and more than once.
pub(super) fn precompute<'e>(
    compiler: &mut Compiler<'_>,
    input: BoxedOperator,
    layout: &mut Vec<ColumnId>,
    exprs: impl IntoIterator<Item = &'e mut Expr>,
) -> Result<BoxedOperator> {
    let (width, mut values) = (layout.len(), Vec::new());
    for expr in exprs {
        if needs_column(expr, layout) {
            // The planner numbers its columns from 0, and this one never leaves the operator.
            let column = ColumnId(PROBE_NUMBER.0 - 1 - layout.len() as u32);
            layout.push(column);
            values.push(std::mem::replace(expr, column.into()));
        }
    }
    if values.is_empty() {
        return Ok(input);
    }
    let computed = evaluators(compiler, &values, &layout[..width])?;
    let recipe =
        compiler.recipe(input.may_split(), &values, || (values.clone(), layout[..width].to_vec()));
    let places = [(0..width).collect(), (width..layout.len()).collect()];
    Ok(exchanged(Project { recipe, ..Project::new(Upstream::new(input, width), computed, places) }))
}

/// Whether `expr` is volatile, or may give a long value that a row of `layout` does not have.
pub(super) fn needs_column(expr: &Expr, layout: &[ColumnId]) -> bool {
    let mut open = vec![expr];
    while let Some(Expr { op, operands }) = open.pop() {
        match op {
            Op::Call(_) | Op::Concat | Op::Scalar(..) | Op::Parameter(_) | Op::Let(_) => {
                return true;
            }
            Op::Literal(value) if value.as_ref().is_long() => return true,
            Op::Column(column) if !layout.contains(column) => return true,
            Op::Case => open.extend(operands.chunks(2).filter_map(<[Expr]>::last)),
            Op::Coalesce | Op::Cast(_) | Op::Coerce(_) => open.extend(operands),
            _ => {}
        }
    }
    expr.is_volatile()
}

impl Operator for Project {
    fn open(&mut self, cx: &mut ExecContext) -> Result<()> {
        (self.left, self.failure) = (0..0, None);
        self.pieces.stop_seeking();
        self.input.open(cx)
    }

    fn next(&mut self, cx: &mut ExecContext, wanted: usize, out: &mut Batch) -> Result<bool> {
        self.failure.take().map_or(Ok(()), Err)?;
        if self.left.is_empty() {
            if !self.input.advance(cx, wanted)? {
                return Ok(false);
            }
            self.left = 0..self.input.batch.len;
        }
        out.clear();
        let (start, mut bytes) = (self.left.start, 0);
        while !self.left.is_empty() && bytes < BATCH_BYTES {
            let input = (Input::all(&self.input.batch), self.left.start);
            let to = (&mut out.columns[..], self.places.iter().copied());
            let (rows, added) = match self.pieces.evaluate(&mut self.computed, input, cx, to) {
                Ok(piece) => piece,
                Err(error) if self.pieces.seek_failed_row(&error, self.left.len(), cx) => continue,
                Err(error) if out.len == 0 || !is_of_one_row(&error) => return Err(error),
                // The rows before it are given first, since the consumer may want no more.
                Err(error) => {
                    self.failure = Some(error);
                    break;
                }
            };
            self.left.start += rows;
            out.len += rows;
            bytes += added;
            if cx.is_stepwise && wanted == 1 {
                break;
            }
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
            let places = [self.moved.clone(), self.places.clone()];
            recipe.after(rest, move |compiler, (values, layout), input| {
                let computed = evaluators(compiler, values, layout)?;
                Ok(Box::new(Project::new(
                    Upstream::new(input, layout.len()),
                    computed,
                    places.clone(),
                )))
            })
        }))
    }

    fn skip(&mut self, cx: &mut ExecContext, rows: u64) -> Result<u64> {
        if self.left.is_empty() { self.input.operator.skip(cx, rows) } else { Ok(0) }
    }
}
