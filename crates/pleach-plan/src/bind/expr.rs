//! Binding scalar expressions.

use pleach_sql::ast::{self, BinaryOp, UnaryOp};
use pleach_value::{Affinity, Value};

use super::typed::Collating;
use super::{Binder, Typed};
use crate::logical::{Arithmetic, CompareOp, Expr, Op, PatternSyntax};
use crate::signature::ApplicationCalls;
use crate::{Error, ErrorKind, Result};

/// An operand that is used several times is copied up to this many nodes, so that an index can
/// still match it. A larger one is computed once, or nested uses would grow exponentially.
const LARGEST_COPIED: usize = 24;

impl<'a> Binder<'a> {
    pub(super) fn expr(&mut self, expr: &'a ast::Expr) -> Result<Typed> {
        match expr {
            ast::Expr::Literal(literal) => self.literal(literal),
            _ => self.nested(1, |binder| binder.operator(expr)),
        }
    }

    pub(super) fn exprs(
        &mut self,
        exprs: impl IntoIterator<Item = &'a ast::Expr>,
    ) -> Result<Vec<Typed>> {
        exprs.into_iter().map(|expr| self.expr(expr)).collect()
    }

    /// The terms of a `WHERE`, `ON` or `HAVING`.
    pub(super) fn conditions(&mut self, condition: Option<&'a ast::Expr>) -> Result<Vec<Expr>> {
        let Some(condition) = condition else { return Ok(Vec::new()) };
        Ok(self.expr(condition)?.expr.into_terms(&Op::And))
    }

    fn literal(&self, literal: &ast::Literal) -> Result<Typed> {
        let value = literal_value(literal);
        if value.as_ref().byte_length() > self.rules.limits.length {
            return Err(Error::of_kind(ErrorKind::TooBig, "string or blob too big"));
        }
        Ok(Expr::from(value).into())
    }

    fn operator(&mut self, expr: &'a ast::Expr) -> Result<Typed> {
        use ast::Expr as E;
        Ok(match expr {
            E::Literal(literal) => self.literal(literal)?,
            E::Parameter(number) => Expr::new(Op::Parameter(*number as usize - 1), vec![]).into(),
            E::Column(reference) => self.column(reference)?,
            E::Unary { op, operand } => unary(*op, self.expr(operand)?),
            E::Binary { op, left, right } => self.binary(*op, left, right)?,
            E::And(terms) => Typed::apply(Op::And, self.exprs(terms)?),
            E::Or(terms) => Typed::apply(Op::Or, self.exprs(terms)?),
            E::Between { negated, operand, low, high } => {
                self.between(operand, low, high)?.negated_if(*negated)
            }
            E::In { negated, operand, set } => self.membership(operand, set)?.negated_if(*negated),
            E::Like { negated, op, operand, pattern, escape } => {
                self.like(*op, operand, pattern, escape.as_deref())?.negated_if(*negated)
            }
            E::Collate { operand, collation } => {
                let collating = Collating::Explicit(self.named_collation(collation)?);
                Typed { collating, origin: None, ..self.expr(operand)? }
            }
            E::Cast { operand, type_name } => cast(self.expr(operand)?, type_name),
            E::Case { operand, branches, otherwise } => {
                self.case(operand.as_deref(), branches, otherwise.as_deref())?
            }
            E::Function(call) => self.function(call)?,
            E::Row(_) => return Err(Error::invalid("row value misused")),
            E::Subquery(query) => self.scalar_subquery(query)?,
            E::Exists(query) => self.exists(query)?,
            E::Raise { .. } if !self.in_trigger => {
                return Err(Error::invalid("RAISE() may only be used within a trigger-program"));
            }
            E::Raise { action, message } => {
                Typed::apply(Op::Raise(*action), self.exprs(message.as_deref())?)
            }
        })
    }

    fn binary(&mut self, op: BinaryOp, left: &'a ast::Expr, right: &'a ast::Expr) -> Result<Typed> {
        let op = match op {
            BinaryOp::Eq => return self.comparison(CompareOp::Eq, left, right),
            BinaryOp::NotEq => return self.comparison(CompareOp::NotEq, left, right),
            BinaryOp::Lt => return self.comparison(CompareOp::Lt, left, right),
            BinaryOp::LtEq => return self.comparison(CompareOp::LtEq, left, right),
            BinaryOp::Gt => return self.comparison(CompareOp::Gt, left, right),
            BinaryOp::GtEq => return self.comparison(CompareOp::GtEq, left, right),
            BinaryOp::Is => return self.identity(left, right),
            BinaryOp::IsNot => return Ok(self.identity(left, right)?.negated_if(true)),
            BinaryOp::ExtractJson => return self.operator_call("->", [left, right]),
            BinaryOp::ExtractValue => return self.operator_call("->>", [left, right]),
            BinaryOp::Concat => Op::Concat,
            BinaryOp::Add => Op::Arithmetic(Arithmetic::Add),
            BinaryOp::Subtract => Op::Arithmetic(Arithmetic::Subtract),
            BinaryOp::Multiply => Op::Arithmetic(Arithmetic::Multiply),
            BinaryOp::Divide => Op::Arithmetic(Arithmetic::Divide),
            BinaryOp::Remainder => Op::Arithmetic(Arithmetic::Remainder),
            BinaryOp::BitAnd => Op::Arithmetic(Arithmetic::BitAnd),
            BinaryOp::BitOr => Op::Arithmetic(Arithmetic::BitOr),
            BinaryOp::ShiftLeft => Op::Arithmetic(Arithmetic::ShiftLeft),
            BinaryOp::ShiftRight => Op::Arithmetic(Arithmetic::ShiftRight),
        };
        Ok(Typed::apply(op, self.exprs([left, right])?))
    }

    fn like(
        &mut self,
        op: ast::LikeOp,
        text: &'a ast::Expr,
        pattern: &'a ast::Expr,
        escape: Option<&'a ast::Expr>,
    ) -> Result<Typed> {
        let (name, syntax) = match op {
            ast::LikeOp::Like => ("like", Some(PatternSyntax::Like)),
            ast::LikeOp::Glob => ("glob", escape.is_none().then_some(PatternSyntax::Glob)),
            ast::LikeOp::Regexp => ("regexp", None),
            ast::LikeOp::Match => ("match", None),
        };
        let count = 2 + usize::from(escape.is_some());
        if op == ast::LikeOp::Regexp {
            // Programs look for this spelling in the error, if they have not defined the function.
            self.namespace.function("REGEXP", count)?;
        }
        if let Some(syntax) = syntax
            && self.namespace.application_call(name, count) == ApplicationCalls::None
        {
            if !self.may_call(name, name)? {
                return Ok(Expr::NULL.into());
            }
            let operands = self.exprs([text, pattern].into_iter().chain(escape))?;
            return Ok(Typed::apply(Op::Match(syntax), operands));
        }
        self.operator_call(name, [pattern, text].into_iter().chain(escape))
    }

    fn case(
        &mut self,
        operand: Option<&'a ast::Expr>,
        branches: &'a [ast::CaseBranch],
        otherwise: Option<&'a ast::Expr>,
    ) -> Result<Typed> {
        let operand = operand.map(|operand| self.row(operand)).transpose()?;
        self.using_repeatedly(operand.unwrap_or_default(), |binder, operand| {
            let mut operands = Vec::new();
            for branch in branches {
                operands.push(match operand {
                    [] => binder.expr(&branch.when)?,
                    _ => {
                        let candidate = binder.row(&branch.when)?;
                        binder.compare_rows(CompareOp::Eq, operand.to_vec(), candidate)?
                    }
                });
                operands.push(binder.expr(&branch.then)?);
            }
            operands.push(otherwise.map_or(Ok(Expr::NULL.into()), |it| binder.expr(it))?);
            Ok(Typed::apply(Op::Case, operands))
        })
    }

    /// Builds an expression that may use `values` many times, while each is computed as if once.
    pub(super) fn using_repeatedly(
        &mut self,
        mut values: Vec<Typed>,
        build: impl FnOnce(&mut Self, &[Typed]) -> Result<Typed>,
    ) -> Result<Typed> {
        let mut bindings = Vec::new();
        for value in &mut values {
            if !value.expr.is_repeatable() || value.expr.size() > LARGEST_COPIED {
                let id = self.definitions.add_computed("value");
                bindings.push((id, std::mem::replace(&mut value.expr, id.into())));
            }
        }
        let mut result = build(self, &values)?;
        for (id, value) in bindings {
            result.expr = Expr::new(Op::Let(id), vec![value, result.expr]);
        }
        Ok(result)
    }
}

fn literal_value(literal: &ast::Literal) -> Value {
    match literal {
        ast::Literal::Null => Value::Null,
        ast::Literal::Integer(integer) => Value::Integer(*integer),
        ast::Literal::Real(real) => Value::Real(*real),
        ast::Literal::Text(text) => Value::Text(text.clone().into_bytes()),
        ast::Literal::Blob(bytes) => Value::Blob(bytes.clone()),
    }
}

fn unary(op: UnaryOp, operand: Typed) -> Typed {
    match op {
        UnaryOp::Plus => Typed { affinity: None, origin: None, ..operand },
        UnaryOp::Not => Typed::apply(Op::Not, vec![operand]),
        UnaryOp::Negate => Typed::apply(Op::Negate, vec![operand]),
        UnaryOp::BitNot => Typed::apply(Op::BitNot, vec![operand]),
    }
}

fn cast(operand: Typed, type_name: &str) -> Typed {
    let affinity = match type_name {
        "" => Affinity::Numeric,
        declared => Affinity::from_declared_type(declared),
    };
    let expr = operand.expr.under(Op::Cast(affinity));
    Typed { expr, affinity: Some(affinity), collating: operand.collating, origin: None }
}

/// `expr` without the `COLLATE`s around it, and the outermost of them.
pub(super) fn without_collation(mut expr: &ast::Expr) -> (&ast::Expr, Option<&ast::Name>) {
    let mut outermost = None;
    while let ast::Expr::Collate { operand, collation } = expr {
        outermost = outermost.or(Some(&**collation));
        expr = operand;
    }
    (expr, outermost)
}
