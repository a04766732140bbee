//! Has `sqlparser` read an expression, lowers its tree to ours, and keeps that within the depth limit.

use sqlparser::ast as foreign;
use sqlparser::parser::{Parser, ParserError};

use super::dialect::is_marker;
use super::operator::Precedence;
use super::reader::{Reader, check_limit};
use crate::ast::{BinaryOp, CaseBranch, Expr, SourcedExpr, UnaryOp};
use crate::error::Result;
use crate::limits::Limit;
use crate::scanner::{Kind, trim};

/// An expression, with the number of levels in its tree.
#[derive(Debug)]
pub(super) struct Operand {
    pub expr: Expr,
    pub height: usize,
}

impl Operand {
    pub fn leaf(expr: Expr) -> Operand {
        Operand { expr, height: 1 }
    }
}

#[derive(Clone, Copy)]
enum Connective {
    And,
    Or,
}

impl Reader<'_, '_> {
    pub fn expr(&mut self) -> Result<Expr> {
        self.expr_above(Precedence::None)
    }

    /// Reads on for as long as the operators bind more tightly than `floor`.
    pub fn expr_above(&mut self, floor: Precedence) -> Result<Expr> {
        // Most items of most lists are a single token, which leaves no precedence to settle.
        let is_single = matches!(self.peek_at(1), Kind::Comma | Kind::RightParen);
        let operand = if is_single {
            self.operand()?
        } else {
            self.delegate(|parser| parser.parse_subexpr(floor as u8))?
        };
        Ok(self.adopt(operand))
    }

    pub fn boxed_expr(&mut self, floor: Precedence) -> Result<Box<Expr>> {
        self.expr_above(floor).map(Box::new)
    }

    /// `(expr)`, with the text between the parentheses.
    pub fn sourced_expr(&mut self) -> Result<SourcedExpr> {
        let inside = self.lexeme(0).span.end;
        self.parenthesized(|reader| {
            let start = reader.offset();
            let expr = reader.expr()?;
            let text = trim(reader.source(reader.span_until_next(inside))).to_owned();
            Ok(SourcedExpr { expr, text, span: reader.span_from(start) })
        })
    }

    /// Applies one of `sqlparser`'s rules, and lowers what it read.
    pub fn delegate(
        &mut self,
        rule: impl FnOnce(&mut Parser) -> std::result::Result<foreign::Expr, ParserError>,
    ) -> Result<Operand> {
        match rule(self.parser) {
            Ok(tree) => self.lower(&tree),
            Err(_) => Err(self.dialect.failure.take().unwrap_or_else(|| self.unexpected())),
        }
    }

    /// Reads a node, which stands one level above every expression that `build` reads or adopts.
    pub fn node(&mut self, build: impl FnOnce(&mut Self) -> Result<Expr>) -> Result<Operand> {
        let outer = self.dialect.tallest.replace(0);
        let expr = self.nested(build)?;
        self.measured(expr, self.dialect.tallest.replace(outer) + 1)
    }

    /// Counts an operand toward the height of the node that is being read.
    pub fn adopt(&self, operand: Operand) -> Expr {
        self.dialect.tallest.update(|tallest| tallest.max(operand.height));
        operand.expr
    }

    fn measured(&self, expr: Expr, height: usize) -> Result<Operand> {
        check_limit(Limit::ExpressionDepth, height, self.offset())?;
        Ok(Operand { expr, height })
    }

    /// Lowers from right to left, the order in which the markers' operands come off their stack.
    pub fn lower(&mut self, tree: &foreign::Expr) -> Result<Operand> {
        match tree {
            marker if is_marker(marker) => {
                self.dialect.operands.borrow_mut().pop().ok_or_else(|| self.unexpected())
            }
            foreign::Expr::BinaryOp { left, op, right } => {
                let right = self.lower(right)?;
                let left = self.lower(left)?;
                self.lower_binary(left, op, right)
            }
            foreign::Expr::UnaryOp { op: foreign::UnaryOperator::Not, expr } => {
                let Operand { expr, height } = self.lower(expr)?;
                self.measured(Expr::Unary { op: UnaryOp::Not, operand: Box::new(expr) }, height + 1)
            }
            foreign::Expr::Case {
                case_token: _,
                end_token: _,
                operand,
                conditions,
                else_result,
            } => self.node(|reader| {
                reader.lower_case(operand.as_deref(), conditions, else_result.as_deref())
            }),
            _ => Err(self.unexpected()),
        }
    }

    fn lower_case(
        &mut self,
        operand: Option<&foreign::Expr>,
        conditions: &[foreign::CaseWhen],
        otherwise: Option<&foreign::Expr>,
    ) -> Result<Expr> {
        let mut child = |tree: &foreign::Expr| self.lower(tree).map(|operand| self.adopt(operand));
        let otherwise = otherwise.map(&mut child).transpose()?.map(Box::new);
        let mut branches = Vec::with_capacity(conditions.len());
        for foreign::CaseWhen { condition, result } in conditions.iter().rev() {
            let then = child(result)?;
            branches.push(CaseBranch { when: child(condition)?, then });
        }
        branches.reverse();
        let operand = operand.map(child).transpose()?.map(Box::new);
        Ok(Expr::Case { operand, branches, otherwise })
    }

    fn lower_binary(
        &self,
        left: Operand,
        op: &foreign::BinaryOperator,
        right: Operand,
    ) -> Result<Operand> {
        use foreign::BinaryOperator as Foreign;
        let op = match op {
            Foreign::And => return self.chain(Connective::And, left, right),
            Foreign::Or => return self.chain(Connective::Or, left, right),
            Foreign::Eq => BinaryOp::Eq,
            Foreign::NotEq => BinaryOp::NotEq,
            Foreign::Lt => BinaryOp::Lt,
            Foreign::LtEq => BinaryOp::LtEq,
            Foreign::Gt => BinaryOp::Gt,
            Foreign::GtEq => BinaryOp::GtEq,
            Foreign::Plus => BinaryOp::Add,
            Foreign::Minus => BinaryOp::Subtract,
            Foreign::Multiply => BinaryOp::Multiply,
            Foreign::Divide => BinaryOp::Divide,
            Foreign::Modulo => BinaryOp::Remainder,
            Foreign::StringConcat => BinaryOp::Concat,
            Foreign::BitwiseAnd => BinaryOp::BitAnd,
            Foreign::BitwiseOr => BinaryOp::BitOr,
            Foreign::PGBitwiseShiftLeft => BinaryOp::ShiftLeft,
            Foreign::PGBitwiseShiftRight => BinaryOp::ShiftRight,
            Foreign::Arrow => BinaryOp::ExtractJson,
            Foreign::LongArrow => BinaryOp::ExtractValue,
            _ => return Err(self.unexpected()),
        };
        let height = left.height.max(right.height) + 1;
        self.measured(
            Expr::Binary { op, left: Box::new(left.expr), right: Box::new(right.expr) },
            height,
        )
    }

    /// Joins two operands, taking in the terms of either that is a chain of the same connective.
    fn chain(&self, connective: Connective, left: Operand, right: Operand) -> Result<Operand> {
        let mut terms = Vec::new();
        let mut height = 0;
        for operand in [left, right] {
            match (connective, operand.expr) {
                (Connective::And, Expr::And(inner)) | (Connective::Or, Expr::Or(inner)) => {
                    height = height.max(operand.height);
                    if terms.is_empty() { terms = inner } else { terms.extend(inner) }
                }
                (_, term) => {
                    height = height.max(operand.height + 1);
                    terms.push(term);
                }
            }
        }
        let expr = match connective {
            Connective::And => Expr::And(terms),
            Connective::Or => Expr::Or(terms),
        };
        self.measured(expr, height)
    }
}
