//! Gives a column for each of a list of expressions.

use pleach_plan::logical::{ColumnId, Expr};
use pleach_plan::physical::Plan;

use super::{BoxedOperator, Operator, Source};
use crate::Result;
use crate::batch::Batch;
use crate::compiler::{Compiler, layout};
use crate::context::Context;
use crate::expr::{Evaluator, Input};

struct Project {
    input: Source,
    /// The places in the output of the input's leading columns, which are moved there, not copied.
    moved: Vec<usize>,
    computed: Vec<(usize, Evaluator)>,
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
    Ok(Box::new(Project { input: Source::compile(compiler, input, &layout)?, moved, computed }))
}

impl Operator for Project {
    fn open(&mut self, cx: &mut Context) -> Result<()> {
        self.input.open(cx)
    }

    fn next(&mut self, cx: &mut Context, wanted: usize, out: &mut Batch) -> Result<bool> {
        if !self.input.advance(cx, wanted)? {
            return Ok(false);
        }
        let batch = &mut self.input.batch;
        for (place, value) in &mut self.computed {
            out.columns[*place].clear();
            out.columns[*place].append(value.evaluate(Input::all(batch), cx)?, 0..batch.len);
        }
        self.moved
            .iter()
            .zip(&mut batch.columns)
            .for_each(|(&place, column)| std::mem::swap(&mut out.columns[place], column));
        out.len = batch.len;
        Ok(true)
    }

    fn close(&mut self) {
        self.input.close();
    }

    fn skip(&mut self, cx: &mut Context, rows: u64) -> Result<u64> {
        self.input.operator.skip(cx, rows)
    }
}
