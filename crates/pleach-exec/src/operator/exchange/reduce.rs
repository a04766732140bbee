//! A stage that only workers have. It drops rows that the operator above would drop anyway, so that fewer
//! reach the one thread which runs that.

use pleach_access::Result;
use pleach_access::batch::Batch;
use pleach_runtime::compiler::{Compiler, SharedRecipe};
use pleach_runtime::context::ExecContext;
use pleach_runtime::iterator::{BoxedOperator, Extent, Operator, Pipeline};

use super::exchanged;

type CompileStage<T> = fn(&mut Compiler<'_>, &T, BoxedOperator) -> Result<BoxedOperator>;

struct Reduced<T> {
    input: BoxedOperator,
    recipe: SharedRecipe<T>,
    compile: CompileStage<T>,
}

/// `input`, with that stage at the end of its pipelines if there is a recipe.
pub(crate) fn reduced<T: Send + Sync + 'static>(
    input: BoxedOperator,
    recipe: SharedRecipe<T>,
    compile: CompileStage<T>,
) -> BoxedOperator {
    if recipe.is_some() { exchanged(Reduced { input, recipe, compile }) } else { input }
}

impl<T: Send + Sync + 'static> Operator for Reduced<T> {
    fn open(&mut self, cx: &mut ExecContext) -> Result<()> {
        self.input.open(cx)
    }

    fn next(&mut self, cx: &mut ExecContext, wanted: usize, out: &mut Batch) -> Result<bool> {
        self.input.next(cx, wanted, out)
    }

    fn close(&mut self) {
        self.input.close();
    }

    fn may_split(&self) -> bool {
        true
    }

    fn split(
        &mut self,
        cx: &mut ExecContext,
        wanted: usize,
        _: Extent,
    ) -> Result<Option<Pipeline>> {
        let Some(recipe) = self.recipe.ready(cx) else { return Ok(None) };
        Ok(self.input.split(cx, wanted, Extent::Rest)?.map(|rest| recipe.after(rest, self.compile)))
    }
}
