//! Calls of the functions that virtual tables compute.

use pleach_access::Result;
use pleach_access::batch::Vector;
use pleach_access::virtual_table::{ConnectedTable, implementation};
use pleach_plan::logical::Expr;
use pleach_value::ValueRef;

use super::{Evaluator, Evaluators, ExprNode, Input, OperandCompiler};
use crate::context::{Dependence, ExecContext};

struct OverloadedCall {
    /// Its place among the context's functions.
    function: usize,
    arguments: Evaluators,
    out: Vector,
}

impl OperandCompiler<'_, '_> {
    pub(super) fn overloaded_call(
        &mut self,
        table: &ConnectedTable,
        name: &str,
        operands: &[Expr],
    ) -> Result<Evaluator> {
        self.dependence = Dependence::Row;
        let arguments = self.all(operands)?;
        let functions = &mut self.compiler.context.virtual_readers.functions;
        functions.push(implementation(table).function(name, operands.len())?);
        Ok(Box::new(OverloadedCall {
            function: functions.len() - 1,
            arguments,
            out: Vector::default(),
        }))
    }
}

impl ExprNode for OverloadedCall {
    fn evaluate<'a>(&'a mut self, input: Input<'a>, cx: &mut ExecContext) -> Result<&'a Vector> {
        let arguments = self.arguments.evaluate(input, cx)?;
        let mut values: Vec<ValueRef<'_>> = Vec::with_capacity(arguments.len());
        self.out.clear();
        for row in 0..input.len {
            values.clear();
            values.extend(arguments.iter().map(|argument| argument.get(row)));
            cx.virtual_readers.functions[self.function].call(&values, &mut self.out)?;
            cx.environment.limits.check_length(self.out.get(row).byte_length())?;
            input.check(&self.out)?;
        }
        cx.note_computed(&self.out);
        Ok(&self.out)
    }
}
