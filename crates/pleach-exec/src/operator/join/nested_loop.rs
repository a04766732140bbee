//! Runs the inner plan once for each outer row, whose columns it sees as variables.

use pleach_access::Result;
use pleach_access::batch::{BATCH_BYTES, Batch};
use pleach_plan::logical::{ColumnId, Expr};
use pleach_plan::physical::{Join, Plan, Side};
use pleach_runtime::compiler::{Compiler, positions};
use pleach_runtime::context::{ExecContext, VariableSlot};

use super::pairing::Pairing;
use crate::operator::{BoxedOperator, Operator, Upstream, batch_rows};

struct NestedLoop {
    outer: Upstream,
    inner: Upstream,
    /// Each variable, with the outer column that it stands for.
    variables: Vec<(VariableSlot, usize)>,
    pairing: Pairing,
    /// Whether the inner plan has been opened for the first outer row that is not settled.
    is_inner_open: bool,
}

pub(super) fn compile(
    compiler: &mut Compiler<'_>,
    join: &Join,
    inputs: &[Plan],
    output: &[ColumnId],
    variables: &[ColumnId],
) -> Result<BoxedOperator> {
    let read: Vec<Expr> = variables.iter().map(|&column| column.into()).collect();
    let (pairing, layouts) = Pairing::compile(
        compiler,
        join,
        inputs,
        Side::Right,
        output,
        [read.iter().collect(), Vec::new()],
    )?;
    let outer = Upstream::compile(compiler, &inputs[0], &layouts.outer)?;
    let (slots, inner) = compiler
        .with_variables(variables, |it| Upstream::compile(it, &inputs[1], &layouts.inner))?;
    let variables = slots.into_iter().zip(positions(&layouts.outer, variables)?).collect();
    Ok(Box::new(NestedLoop { outer, inner, variables, pairing, is_inner_open: false }))
}

impl Operator for NestedLoop {
    fn open(&mut self, cx: &mut ExecContext) -> Result<()> {
        self.is_inner_open = false;
        self.pairing.begin(0);
        self.outer.open(cx)
    }

    fn next(&mut self, cx: &mut ExecContext, wanted: usize, out: &mut Batch) -> Result<bool> {
        out.clear();
        while out.len < batch_rows(wanted) && out.size() < BATCH_BYTES {
            if self.pairing.settled == self.outer.batch.len {
                let has_rows = self.outer.advance(cx, wanted)?;
                self.pairing.begin(self.outer.batch.len);
                if !has_rows {
                    break;
                }
            }
            let row = self.pairing.settled;
            if !std::mem::replace(&mut self.is_inner_open, true) {
                self.variables.iter().try_for_each(|&(slot, column)| {
                    cx.set_variable(slot, self.outer.batch.get(row, column))
                })?;
                self.inner.open(cx)?;
            }
            let wanted_inside = if self.pairing.gives_pairs { wanted } else { 1 };
            self.is_inner_open =
                !self.pairing.is_answered(row) && self.inner.advance(cx, wanted_inside)?;
            if self.is_inner_open {
                (0..self.inner.batch.len).for_each(|inner_row| self.pairing.push(row, inner_row));
            }
            self.pairing.flush(
                &self.outer.batch,
                &self.inner.batch,
                row + usize::from(!self.is_inner_open),
                cx,
                out,
            )?;
        }
        Ok(out.len > 0)
    }

    fn close(&mut self) {
        self.outer.close();
        self.inner.close();
    }
}
