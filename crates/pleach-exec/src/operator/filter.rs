//! Keeps the rows that meet some conditions.

use pleach_access::Result;
use pleach_access::batch::Batch;
use pleach_plan::logical::{ColumnId, Expr};
use pleach_plan::physical::Plan;
use pleach_runtime::compiler::{Compiler, SharedRecipe, layout};
use pleach_runtime::context::ExecContext;
use pleach_runtime::expr::{Evaluator, Input};

use super::{BoxedOperator, Extent, Operator, Pipeline, Upstream, exchanged};

struct Filter {
    /// Its leading columns are the output.
    input: Upstream,
    condition: Evaluator,
    chosen: Vec<u32>,
    /// The conditions, and the input's columns.
    recipe: SharedRecipe<(Vec<Expr>, Vec<ColumnId>)>,
}

pub(crate) fn compile(
    compiler: &mut Compiler<'_>,
    input: &Plan,
    conditions: &[Expr],
    output: &[ColumnId],
) -> Result<BoxedOperator> {
    let layout = layout(input, output, conditions);
    let Some(condition) = compiler.conditions(conditions, &layout)? else {
        return compiler.operator(input, output);
    };
    let input = Upstream::compile(compiler, input, &layout)?;
    let recipe =
        compiler.recipe(input.operator.may_split(), conditions, || (conditions.to_vec(), layout));
    Ok(exchanged(Filter { input, condition, chosen: Vec::new(), recipe }))
}

/// A worker's filter.
pub(super) fn filtered(input: Upstream, condition: Option<Evaluator>) -> BoxedOperator {
    match condition {
        Some(condition) => {
            Box::new(Filter { input, condition, chosen: Vec::new(), recipe: SharedRecipe::NONE })
        }
        None => input.operator,
    }
}

impl Operator for Filter {
    fn open(&mut self, cx: &mut ExecContext) -> Result<()> {
        self.input.open(cx)
    }

    fn next(&mut self, cx: &mut ExecContext, wanted: usize, out: &mut Batch) -> Result<bool> {
        while self.input.advance(cx, wanted)? {
            self.condition.select(Input::all(&self.input.batch), cx, &mut self.chosen)?;
            if !self.chosen.is_empty() {
                out.take_leading_columns(&mut self.input.batch);
                out.retain(&self.chosen);
                return Ok(true);
            }
        }
        Ok(false)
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
            recipe.after(rest, |compiler, (conditions, layout), input| {
                let condition = compiler.conditions(conditions, layout)?;
                Ok(filtered(Upstream::new(input, layout.len()), condition))
            })
        }))
    }

    fn close(&mut self) {
        self.input.close();
    }
}
