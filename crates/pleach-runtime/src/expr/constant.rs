//! Values that do not depend on the row.

use pleach_access::Result;
use pleach_access::batch::Vector;
use pleach_plan::logical::{Expr, Op};
use pleach_value::{Affinity, Value};

use super::{Evaluator, ExprNode, Input};
use crate::compiler::Compiler;
use crate::context::{Dependence, ExecContext, VariableSlot};

/// One value. The simple kinds take no node, which matters in a list of a hundred thousand.
pub struct ScalarExpr {
    source: ScalarSource,
    coercion: Option<Affinity>,
}

enum ScalarSource {
    Literal(Value),
    Parameter(usize),
    Variable(VariableSlot),
    Computed(Evaluator),
}

impl ScalarExpr {
    pub(super) fn computed(node: Evaluator) -> ScalarExpr {
        ScalarExpr { source: ScalarSource::Computed(node), coercion: None }
    }

    /// Appends the value to `out`.
    #[inline]
    pub fn push_to(&mut self, out: &mut Vector, cx: &mut ExecContext) -> Result<()> {
        let value = match &mut self.source {
            ScalarSource::Literal(value) => value.as_ref(),
            ScalarSource::Parameter(index) => cx.parameter(*index),
            ScalarSource::Variable(slot) => cx.variable(*slot),
            ScalarSource::Computed(node) => {
                out.append(node.evaluate(Input::SINGLE, cx)?, 0..1);
                return Ok(());
            }
        };
        match self.coercion {
            Some(affinity) => out.try_push(affinity.apply(value, &mut Vec::new()))?,
            None => out.try_push(value)?,
        }
        Ok(())
    }

    pub fn value(&mut self, cx: &mut ExecContext) -> Result<Value> {
        let mut one = Vector::default();
        self.push_to(&mut one, cx)?;
        let mut value = Value::Null;
        value.try_assign(one.get(0))?;
        Ok(value)
    }
}

impl Compiler<'_> {
    /// An expression that reads no row, and what it does depend on: `Row` if it is volatile.
    pub fn scalar(&mut self, expr: &Expr) -> Result<(ScalarExpr, Dependence)> {
        let (leaf, coercion) = match (&expr.op, &expr.operands[..]) {
            (Op::Coerce(affinity), [operand]) => (operand, Some(*affinity)),
            _ => (expr, None),
        };
        let (source, dependence) = match &leaf.op {
            Op::Literal(value) => (ScalarSource::Literal(value.clone()), Dependence::Run),
            Op::Parameter(index) => (ScalarSource::Parameter(*index), Dependence::Run),
            Op::Column(column) => {
                (ScalarSource::Variable(self.variable(*column)?), Dependence::Variables)
            }
            _ => {
                let mut operands = self.operands(&[]);
                return Ok((ScalarExpr::computed(operands.one(expr)?), operands.dependence));
            }
        };
        Ok((ScalarExpr { source, coercion }, dependence))
    }

    /// Several such expressions, and what the most changeable of them depends on.
    pub fn scalars<'e>(
        &mut self,
        exprs: impl IntoIterator<Item = &'e Expr>,
    ) -> Result<(Vec<ScalarExpr>, Dependence)> {
        let (scalars, dependences): (Vec<_>, Vec<_>) =
            exprs.into_iter().map(|it| self.scalar(it)).collect::<Result<_>>()?;
        Ok((scalars, dependences.into_iter().max().unwrap_or(Dependence::Run)))
    }
}

/// One value as a whole vector, so that no other node needs a form for constants.
struct Repeated {
    scalar: ScalarExpr,
    dependence: Dependence,
    /// The context's stamp when the value was computed.
    stamp: u64,
    copies: Vector,
}

pub(super) fn repeated(scalar: ScalarExpr, dependence: Dependence) -> Evaluator {
    Box::new(Repeated { scalar, dependence, stamp: 0, copies: Vector::default() })
}

impl ExprNode for Repeated {
    fn evaluate<'a>(&'a mut self, input: Input<'a>, cx: &mut ExecContext) -> Result<&'a Vector> {
        let stamp = cx.stamp(self.dependence);
        if self.stamp != stamp {
            self.copies.clear();
            self.scalar.push_to(&mut self.copies, cx)?;
            self.stamp = stamp;
        }
        self.copies.repeat(input.len);
        Ok(&self.copies)
    }

    fn is_constant(&self) -> bool {
        true
    }
}
