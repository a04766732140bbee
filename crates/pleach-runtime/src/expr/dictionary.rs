//! Evaluates a costly expression of one column once for each of the column's values, if a batch has few.

use pleach_access::Result;
use pleach_access::batch::Vector;
use pleach_plan::logical::{Expr, Op};

use super::{ColumnNode, Evaluator, ExprNode, Input, OperandCompiler};
use crate::compiler::position;
use crate::context::ExecContext;
use crate::hash::Repeats;

struct OncePerValue {
    column: ColumnNode,
    body: Evaluator,
    rows: Vec<u32>,
    out: Vector,
}

impl OperandCompiler<'_, '_> {
    /// The place of the one column that `expr` reads, if it is worth evaluating once for each value.
    pub(super) fn dictionary_column(&self, expr: &Expr) -> Option<usize> {
        let mut is_costly = |it: &Expr| matches!(it.op, Op::Call(_) | Op::Match(_));
        let is_candidate = self.compiler.context.expects_many_rows
            && !self.is_once_per_value
            && matches!(expr.op, Op::Call(_) | Op::Match(_) | Op::Case | Op::Cast(_))
            && expr.contains(&mut is_costly);
        let columns = is_candidate.then(|| expr.columns()).filter(|it| it.len() == 1)?;
        let place = position(self.layout, *columns.first()?)?;
        (expr.cannot_fail() && self.compiler.is_pure(expr)).then_some(place)
    }
}

pub(super) fn once_per_value(position: usize, body: Evaluator) -> Evaluator {
    let column = ColumnNode { position, gathered: Vector::default() };
    Box::new(OncePerValue { column, body, rows: Vec::new(), out: Vector::default() })
}

impl ExprNode for OncePerValue {
    fn evaluate<'a>(&'a mut self, input: Input<'a>, cx: &mut ExecContext) -> Result<&'a Vector> {
        let Some(repeats) = Repeats::of(&[self.column.evaluate(input, cx)?], input.len) else {
            return self.body.evaluate(input, cx);
        };
        let values = self.body.evaluate(input.subset(&repeats.firsts, &mut self.rows), cx)?;
        self.out.clear();
        self.out.gather(values, &repeats.codes.iter().map(|&code| code.into()).collect::<Vec<_>>());
        cx.note_computed(&self.out);
        input.check(&self.out).map(|()| &self.out)
    }
}
