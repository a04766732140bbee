//! SQLite's precedence, and the operators that are spelled with keywords.

use super::expr::Operand;
use super::reader::Reader;
use crate::ast::{BinaryOp, Expr, InSet, LikeOp, Literal};
use crate::error::Result;
use crate::keyword::Keyword;
use crate::scanner::Kind;

/// From the loosest to the tightest. Operators of one level group from the left.
#[derive(Clone, Copy, Debug)]
pub(super) enum Precedence {
    /// Of a token that is no operator.
    None,
    Or,
    And,
    Not,
    Equality,
    Ordering,
    Bitwise,
    Additive,
    Multiplicative,
    Concatenation,
    Collate,
    Unary,
}

impl Precedence {
    /// Of a token that follows an operand.
    pub fn of(kind: Kind) -> Precedence {
        use Keyword::*;
        match kind {
            Kind::Keyword(Or) => Precedence::Or,
            Kind::Keyword(And) => Precedence::And,
            Kind::Eq
            | Kind::NotEq
            | Kind::Keyword(
                Is | Isnull | Notnull | Not | In | Between | Like | Glob | Regexp | Match,
            ) => Precedence::Equality,
            Kind::Lt | Kind::LtEq | Kind::Gt | Kind::GtEq => Precedence::Ordering,
            Kind::Ampersand | Kind::Pipe | Kind::ShiftLeft | Kind::ShiftRight => {
                Precedence::Bitwise
            }
            Kind::Plus | Kind::Minus => Precedence::Additive,
            Kind::Star | Kind::Slash | Kind::Percent => Precedence::Multiplicative,
            Kind::Concat | Kind::Arrow | Kind::LongArrow => Precedence::Concatenation,
            Kind::Keyword(Collate) => Precedence::Collate,
            _ => Precedence::None,
        }
    }
}

const LIKE_OPERATORS: &[(Keyword, LikeOp)] = &[
    (Keyword::Like, LikeOp::Like),
    (Keyword::Glob, LikeOp::Glob),
    (Keyword::Regexp, LikeOp::Regexp),
    (Keyword::Match, LikeOp::Match),
];

impl Reader<'_, '_> {
    /// Reads an operator such as `IS`, `NOT IN` or `COLLATE`, and what stands on its right.
    pub fn keyword_operator(&mut self, left: Operand) -> Result<Operand> {
        self.node(|reader| {
            let operand = Box::new(reader.adopt(left));
            if reader.eat(Keyword::Collate) {
                Ok(Expr::Collate { operand, collation: Box::new(reader.plain_name()?) })
            } else if reader.eat(Keyword::Is) {
                reader.is_operator(operand)
            } else if reader.eat(Keyword::Isnull) {
                Ok(null_test(BinaryOp::Is, operand))
            } else if reader.eat(Keyword::Notnull) {
                Ok(null_test(BinaryOp::IsNot, operand))
            } else {
                reader.negatable_operator(operand)
            }
        })
    }

    fn is_operator(&mut self, left: Box<Expr>) -> Result<Expr> {
        let negated = self.eat(Keyword::Not);
        let distinct = self.eat_phrase(&[Keyword::Distinct, Keyword::From])?;
        let op = if negated == distinct { BinaryOp::Is } else { BinaryOp::IsNot };
        Ok(Expr::Binary { op, left, right: self.boxed_expr(Precedence::Equality)? })
    }

    fn negatable_operator(&mut self, operand: Box<Expr>) -> Result<Expr> {
        let negated = self.eat(Keyword::Not);
        if self.eat(Keyword::Null) {
            Ok(null_test(BinaryOp::IsNot, operand))
        } else if self.eat(Keyword::In) {
            Ok(Expr::In { negated, operand, set: self.in_set()? })
        } else if self.eat(Keyword::Between) {
            let low = self.boxed_expr(Precedence::And)?;
            self.expect(Keyword::And)?;
            Ok(Expr::Between {
                negated,
                operand,
                low,
                high: self.boxed_expr(Precedence::Equality)?,
            })
        } else {
            let op = self.expect_choice(LIKE_OPERATORS)?;
            let pattern = self.boxed_expr(Precedence::Equality)?;
            let escape =
                self.after(Keyword::Escape, |reader| reader.boxed_expr(Precedence::Equality))?;
            Ok(Expr::Like { negated, op, operand, pattern, escape })
        }
    }

    fn in_set(&mut self) -> Result<InSet> {
        if !self.at(Kind::LeftParen) {
            let name = Box::new(self.qualified_name()?);
            let arguments = self.at(Kind::LeftParen).then(|| self.expr_tuple()).transpose()?;
            return Ok(InSet::Table { name, arguments });
        }
        if self.at_subquery() {
            return self.subquery().map(InSet::Query);
        }
        let mut items = self.expr_tuple()?;
        let is_alone = items.len() == 1;
        Ok(match items.pop_if(|item| is_alone && matches!(item, Expr::Subquery(_))) {
            Some(Expr::Subquery(query)) => InSet::Query(query),
            _ => InSet::List(items),
        })
    }

    /// `(expr, ...)`, or `()`.
    pub fn expr_tuple(&mut self) -> Result<Vec<Expr>> {
        self.parenthesized(|reader| {
            if reader.at(Kind::RightParen) { Ok(Vec::new()) } else { reader.list(Self::expr) }
        })
    }
}

fn null_test(op: BinaryOp, left: Box<Expr>) -> Expr {
    Expr::Binary { op, left, right: Box::new(Expr::Literal(Literal::Null)) }
}
