//! Casts, and the conversions that affinities make.

use pleach_access::Result;
use pleach_access::batch::{Kind, Vector};
use pleach_plan::logical::{Comparison, Expr};
use pleach_value::{Affinity, ValueRef};

use super::{Built, Evaluator, ExprNode, Input, OperandCompiler};
use crate::context::ExecContext;

type ConvertValue = for<'a> fn(Affinity, ValueRef<'a>, &'a mut Vec<u8>) -> ValueRef<'a>;

struct Conversion {
    operand: Evaluator,
    affinity: Affinity,
    rule: ConvertValue,
    /// The kinds that the rule may change. A vector with none of them is passed on as it is.
    affected: &'static [Kind],
    scratch: Vec<u8>,
    out: Vector,
}

fn conversion(
    operand: Evaluator,
    affinity: Affinity,
    rule: ConvertValue,
    affected: &'static [Kind],
) -> Evaluator {
    Box::new(Conversion {
        operand,
        affinity,
        rule,
        affected,
        scratch: Vec::new(),
        out: Vector::default(),
    })
}

pub(super) fn cast(affinity: Affinity, operand: Evaluator) -> Evaluator {
    let affected: &[Kind] = match affinity {
        Affinity::Blob => &[Kind::Integer, Kind::Real, Kind::Text, Kind::Json],
        Affinity::Text => &[Kind::Integer, Kind::Real, Kind::Blob],
        Affinity::Numeric => &[Kind::Text, Kind::Json, Kind::Blob],
        Affinity::Integer => &[Kind::Real, Kind::Text, Kind::Json, Kind::Blob],
        Affinity::Real => &[Kind::Integer, Kind::Text, Kind::Json, Kind::Blob],
    };
    conversion(operand, affinity, Affinity::cast, affected)
}

pub(super) fn coercion(affinity: Affinity, operand: Evaluator) -> Evaluator {
    let affected: &[Kind] = match affinity {
        Affinity::Blob => &[Kind::Json],
        Affinity::Text => &[Kind::Integer, Kind::Real, Kind::Json],
        Affinity::Numeric | Affinity::Integer => &[Kind::Real, Kind::Text, Kind::Json],
        Affinity::Real => &[Kind::Integer, Kind::Text, Kind::Json],
    };
    conversion(operand, affinity, Affinity::apply, affected)
}

impl OperandCompiler<'_, '_> {
    /// `expr` as an operand of the comparison `how`.
    pub(super) fn compared(&mut self, expr: &Expr, how: Comparison) -> Result<Evaluator> {
        let affected: &[Kind] = match how.affinity {
            Affinity::Blob => return self.one(expr),
            Affinity::Text => &[Kind::Integer, Kind::Real],
            _ => &[Kind::Text, Kind::Json],
        };
        self.built(|own| {
            Ok(Built::Node(conversion(
                own.one(expr)?,
                how.affinity,
                Affinity::apply_for_comparison,
                affected,
            )))
        })
    }
}

impl ExprNode for Conversion {
    fn evaluate<'a>(&'a mut self, input: Input<'a>, cx: &mut ExecContext) -> Result<&'a Vector> {
        let values = self.operand.evaluate(input, cx)?;
        if !self.affected.iter().any(|&kind| values.may_have(kind)) {
            return Ok(values);
        }
        self.out.clear();
        for (row, value) in values.iter().enumerate() {
            self.out.push_derived(
                (self.rule)(self.affinity, value, &mut self.scratch),
                values,
                row,
            );
        }
        Ok(&self.out)
    }
}
