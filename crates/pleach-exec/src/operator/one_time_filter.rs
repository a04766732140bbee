//! Checks conditions that read no row once, and runs its input only if they hold.

use pleach_access::Result;
use pleach_access::batch::Batch;
use pleach_plan::logical::{ColumnId, Expr};
use pleach_plan::physical::Plan;
use pleach_runtime::compiler::Compiler;
use pleach_runtime::context::ExecContext;
use pleach_runtime::expr::{Evaluator, Input};

use super::{BoxedOperator, Operator};

struct OneTimeFilter {
    input: BoxedOperator,
    condition: Evaluator,
    /// The one row of no columns, if the conditions hold.
    chosen: Vec<u32>,
}

pub(crate) fn compile(
    compiler: &mut Compiler<'_>,
    input: &Plan,
    conditions: &[Expr],
    output: &[ColumnId],
) -> Result<BoxedOperator> {
    let input = compiler.operator(input, output)?;
    Ok(match compiler.conditions(conditions, &[])? {
        Some(condition) => Box::new(OneTimeFilter { input, condition, chosen: Vec::new() }),
        None => input,
    })
}

impl Operator for OneTimeFilter {
    fn open(&mut self, cx: &mut ExecContext) -> Result<()> {
        self.condition.select(Input::SINGLE, cx, &mut self.chosen)?;
        if self.chosen.is_empty() { Ok(()) } else { self.input.open(cx) }
    }

    fn next(&mut self, cx: &mut ExecContext, wanted: usize, out: &mut Batch) -> Result<bool> {
        if self.chosen.is_empty() { Ok(false) } else { self.input.next(cx, wanted, out) }
    }

    fn close(&mut self) {
        self.input.close();
    }

    fn skip(&mut self, cx: &mut ExecContext, rows: u64) -> Result<u64> {
        if self.chosen.is_empty() { Ok(0) } else { self.input.skip(cx, rows) }
    }
}
