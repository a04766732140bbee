//! The rows of several inputs, one input after another.

use pleach_access::Result;
use pleach_access::batch::Batch;
use pleach_plan::logical::{ColumnId, Expr, Values};
use pleach_plan::physical::Plan;
use pleach_runtime::compiler::{Compiler, positions};
use pleach_runtime::context::ExecContext;

use super::{BoxedOperator, Operator};

struct UnionAll {
    inputs: Vec<BoxedOperator>,
    current: usize,
}

pub(crate) fn compile(
    compiler: &mut Compiler<'_>,
    inputs: &[Plan],
    values: &Values,
    output: &[ColumnId],
) -> Result<BoxedOperator> {
    let picks = positions(&values.columns, output)?;
    let inputs = inputs.iter().zip(&values.rows).map(|(input, row)| {
        let picked: Vec<Expr> = picks.iter().map(|&pick| row[pick].clone()).collect();
        let filters = compiler.filters_through(values.columns.iter().copied().zip(row));
        compiler.with_runtime_filters(filters, |compiler| compiler.projection(input, &picked))
    });
    Ok(Box::new(UnionAll { inputs: inputs.collect::<Result<_>>()?, current: 0 }))
}

impl Operator for UnionAll {
    fn open(&mut self, cx: &mut ExecContext) -> Result<()> {
        self.current = 0;
        self.inputs[0].open(cx)
    }

    fn next(&mut self, cx: &mut ExecContext, wanted: usize, out: &mut Batch) -> Result<bool> {
        while let Some(input) = self.inputs.get_mut(self.current) {
            if input.next(cx, wanted, out)? {
                return Ok(true);
            }
            self.current += 1;
            self.inputs.get_mut(self.current).map_or(Ok(()), |input| input.open(cx))?;
        }
        Ok(false)
    }

    fn close(&mut self) {
        self.inputs.iter_mut().for_each(|input| input.close());
    }
}
