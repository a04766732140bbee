//! An expression that a statement computes once a run, such as the name of a file.

use pleach_access::Result;
use pleach_access::batch::Batch;
use pleach_exec::projector::Projector;
use pleach_plan::bind::Request;
use pleach_runtime::host::{Arguments, Host, Names, Runtime};
use pleach_sql::ast::Expr;
use pleach_value::Value;

pub(super) struct Operand(Projector);

impl Operand {
    pub fn new(names: Names<'_>, runtime: &Runtime, expr: &Expr) -> Result<Operand> {
        let bound = Request::for_statement(&names).expressions(&[], &[(expr, 1)])?;
        Ok(Operand(Projector::new(bound, runtime)))
    }

    pub fn evaluate(&mut self, host: &mut dyn Host, parameters: &[Value]) -> Result<Value> {
        let one_row = Batch { len: 1, ..Batch::default() };
        self.0.reset();
        let values = self.0.evaluate(host, Arguments { parameters, outer: &[] }, &one_row);
        let value = values.map(|values| values.get(0, 0).to_value());
        self.0.reset();
        value
    }
}
