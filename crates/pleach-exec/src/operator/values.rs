//! The rows of a `VALUES` list.

use pleach_access::Result;
use pleach_access::batch::{BATCH_BYTES, Batch};
use pleach_plan::logical::{self, ColumnId};
use pleach_runtime::compiler::{Compiler, positions};
use pleach_runtime::context::ExecContext;
use pleach_runtime::expr::ScalarExpr;

use super::{BoxedOperator, Operator, batch_rows};

struct ValuesOperator {
    /// For each output column, its value in each row.
    columns: Vec<Vec<ScalarExpr>>,
    rows: usize,
    given: usize,
}

pub(crate) fn compile(
    compiler: &mut Compiler<'_>,
    values: &logical::Values,
    output: &[ColumnId],
) -> Result<BoxedOperator> {
    let columns = positions(&values.columns, output)?
        .into_iter()
        .map(|column| Ok(compiler.scalars(values.rows.iter().map(|row| &row[column]))?.0));
    Ok(Box::new(ValuesOperator {
        columns: columns.collect::<Result<_>>()?,
        rows: values.rows.len(),
        given: 0,
    }))
}

impl Operator for ValuesOperator {
    fn open(&mut self, _: &mut ExecContext) -> Result<()> {
        self.given = 0;
        Ok(())
    }

    fn next(&mut self, cx: &mut ExecContext, wanted: usize, out: &mut Batch) -> Result<bool> {
        out.clear();
        while self.given < self.rows
            && out.len < batch_rows(wanted)
            && out.long_bytes() < BATCH_BYTES
        {
            for (values, column) in self.columns.iter_mut().zip(&mut out.columns) {
                values[self.given].push_to(column, cx)?;
            }
            (out.len, self.given) = (out.len + 1, self.given + 1);
        }
        Ok(out.len > 0)
    }

    fn close(&mut self) {}
}
