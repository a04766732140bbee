//! What an expression starts with: literals, names, calls, parentheses and prefix operators.

use super::expr::Operand;
use super::operator::Precedence;
use super::reader::{Reader, check_limit, invalid, is_name, is_plain_name};
use crate::ast::{ColumnRef, Expr, FunctionCall, Name, RaiseAction, Span, UnaryOp};
use crate::error::Result;
use crate::keyword::Keyword;
use crate::limits::Limit;
use crate::literal::{self, Sign};
use crate::scanner::Kind;

/// Whether a token is a literal, or one of the words for the current time.
pub(super) fn is_term(kind: Kind) -> bool {
    use Keyword::{CurrentDate, CurrentTime, CurrentTimestamp, Null};
    matches!(
        kind,
        Kind::Number
            | Kind::String
            | Kind::Blob
            | Kind::Keyword(Null | CurrentDate | CurrentTime | CurrentTimestamp)
    )
}

/// Whether a token is a name even where an expression may start.
pub(super) fn starts_column(kind: Kind) -> bool {
    match kind {
        Kind::Keyword(Keyword::Cast | Keyword::Raise) => false,
        Kind::Keyword(_) if is_term(kind) => false,
        _ => is_name(kind),
    }
}

impl Reader<'_, '_> {
    pub fn operand(&mut self) -> Result<Operand> {
        match self.peek() {
            Kind::String if self.peek_at(1) == Kind::Dot => self.column().map(Operand::leaf),
            kind if is_term(kind) => self.term().map(Operand::leaf),
            Kind::Parameter => self.parameter().map(Operand::leaf),
            Kind::LeftParen if self.at_subquery() => {
                self.node(|reader| reader.subquery().map(Expr::Subquery))
            }
            Kind::LeftParen => self.group(),
            Kind::Minus => self.negation(),
            Kind::Plus => self.unary(UnaryOp::Plus),
            Kind::Tilde => self.unary(UnaryOp::BitNot),
            Kind::Keyword(Keyword::Not) => {
                self.advance();
                self.nested(|reader| reader.delegate(|parser| parser.parse_not()))
            }
            Kind::Keyword(Keyword::Case) => {
                self.advance();
                self.nested(|reader| reader.delegate(|parser| parser.parse_case_expr()))
            }
            Kind::Keyword(Keyword::Exists) => {
                self.advance();
                self.node(|reader| reader.subquery().map(Expr::Exists))
            }
            Kind::Keyword(Keyword::Cast) => self.node(Self::cast),
            Kind::Keyword(Keyword::Raise) => self.node(Self::raise),
            kind if is_name(kind) && self.peek_at(1) == Kind::LeftParen => self.node(Self::call),
            _ => self.column().map(Operand::leaf),
        }
    }

    /// See [`is_term`].
    pub fn term(&mut self) -> Result<Expr> {
        if self.at(Kind::Number) {
            return self.number(Sign::Positive);
        }
        if !is_term(self.peek()) {
            return Err(self.unexpected());
        }
        Ok(match literal::value(self.peek(), self.token_text()) {
            Some(value) => {
                self.advance();
                Expr::Literal(value)
            }
            None => Expr::Function(Box::new(call_without_arguments(self.take_as_name()))),
        })
    }

    pub fn number(&mut self, sign: Sign) -> Result<Expr> {
        let token = self.token_text();
        let number = literal::number(token, sign).ok_or_else(|| {
            let minus = if sign == Sign::Negative { "-" } else { "" };
            invalid(self.offset(), format!("hex literal too big: {minus}{token}"))
        })?;
        self.advance();
        Ok(Expr::Literal(number.into()))
    }

    fn parameter(&mut self) -> Result<Expr> {
        let number = self.dialect.parameters.borrow_mut().number(self.token_text());
        let number = number.map_err(|kind| kind.at(self.offset() as usize))?;
        self.advance();
        Ok(Expr::Parameter(number))
    }

    fn column(&mut self) -> Result<Expr> {
        let mut reference = ColumnRef { schema: None, table: None, column: self.name()? };
        while reference.schema.is_none() && self.eat(Kind::Dot) {
            let qualifier = std::mem::replace(&mut reference.column, self.name()?);
            reference.schema = reference.table.replace(qualifier);
        }
        Ok(Expr::Column(Box::new(reference)))
    }

    /// An expression in parentheses, or a row value.
    fn group(&mut self) -> Result<Operand> {
        self.advance();
        let first = self.nested(|reader| reader.delegate(|parser| parser.parse_expr()))?;
        let group = if self.eat(Kind::Comma) {
            self.node(|reader| {
                let mut items = reader.list(Self::expr)?;
                items.insert(0, reader.adopt(first));
                Ok(Expr::Row(items))
            })?
        } else {
            first
        };
        self.expect(Kind::RightParen)?;
        Ok(group)
    }

    /// A minus is part of a number that follows it, even one in parentheses.
    fn negation(&mut self) -> Result<Operand> {
        let depth = (1..).take_while(|&ahead| self.peek_at(ahead) == Kind::LeftParen).count();
        let is_number = self.peek_at(depth + 1) == Kind::Number
            && (0..depth).all(|closed| self.peek_at(depth + 2 + closed) == Kind::RightParen);
        if !is_number {
            return self.unary(UnaryOp::Negate);
        }
        (0..=depth).for_each(|_| self.advance());
        let number = self.number(Sign::Negative)?;
        (0..depth).for_each(|_| self.advance());
        Ok(Operand::leaf(number))
    }

    fn unary(&mut self, op: UnaryOp) -> Result<Operand> {
        self.advance();
        self.node(|reader| Ok(Expr::Unary { op, operand: reader.boxed_expr(Precedence::Unary)? }))
    }

    fn cast(&mut self) -> Result<Expr> {
        self.advance();
        self.parenthesized(|reader| {
            let operand = reader.boxed_expr(Precedence::None)?;
            reader.expect(Keyword::As)?;
            Ok(Expr::Cast { operand, type_name: reader.type_name()?.unwrap_or_default() })
        })
    }

    /// Any number of words, then up to two numbers in parentheses. A type that starts with a quoted word is
    /// that word alone.
    pub fn type_name(&mut self) -> Result<Option<String>> {
        let first = self.lexeme(0);
        while is_plain_name(self.peek()) && !self.at_generated_always() {
            self.advance();
        }
        if self.offset() == first.span.start {
            return Ok(None);
        }
        if self.eat(Kind::LeftParen) {
            self.signed_number()?;
            self.after(Kind::Comma, Self::signed_number)?;
            self.expect(Kind::RightParen)?;
        }
        Ok(Some(match first.kind {
            Kind::QuotedName | Kind::String => self.name_at(first.span).text,
            _ => self.source(self.span_from(first.span.start)).to_owned(),
        }))
    }

    fn at_generated_always(&self) -> bool {
        let phrase = [Keyword::Generated, Keyword::Always, Keyword::As];
        phrase.iter().enumerate().all(|(ahead, &keyword)| self.peek_at(ahead) == keyword.into())
    }

    /// A number whose text matters and not its value, so that it cannot have separators.
    pub fn signed_number(&mut self) -> Result<(Sign, Span)> {
        let sign = if !self.eat(Kind::Plus) && self.eat(Kind::Minus) {
            Sign::Negative
        } else {
            Sign::Positive
        };
        if self.token_text().contains('_') {
            return Err(self.unexpected());
        }
        let digits = self.lexeme(0).span;
        self.expect(Kind::Number)?;
        Ok((sign, digits))
    }

    fn raise(&mut self) -> Result<Expr> {
        self.advance();
        self.parenthesized(|reader| {
            let action = reader.expect_choice(&[
                (Keyword::Ignore, RaiseAction::Ignore),
                (Keyword::Rollback, RaiseAction::Rollback),
                (Keyword::Abort, RaiseAction::Abort),
                (Keyword::Fail, RaiseAction::Fail),
            ])?;
            if action == RaiseAction::Ignore {
                return Ok(Expr::Raise { action, message: None });
            }
            reader.expect(Kind::Comma)?;
            Ok(Expr::Raise { action, message: Some(reader.boxed_expr(Precedence::None)?) })
        })
    }

    fn call(&mut self) -> Result<Expr> {
        let mut call = Box::new(call_without_arguments(self.name()?));
        self.parenthesized(|reader| reader.arguments(&mut call))?;
        check_limit(Limit::FunctionArguments, call.arguments.len(), call.name.span.start)?;
        call.filter = self.after(Keyword::Filter, |reader| {
            reader
                .parenthesized(|reader| reader.expect(Keyword::Where).and_then(|()| reader.expr()))
        })?;
        call.over = self.after(Keyword::Over, Self::over)?;
        Ok(Expr::Function(call))
    }

    fn arguments(&mut self, call: &mut FunctionCall) -> Result<()> {
        if self.eat(Kind::Star) {
            return Ok(());
        }
        call.distinct = self.distinct();
        if !self.at(Kind::RightParen) && !self.at(Keyword::Order) {
            call.arguments = self.list(Self::expr)?;
        }
        call.order_by = self.order_by()?;
        Ok(())
    }
}

fn call_without_arguments(name: Name) -> FunctionCall {
    FunctionCall {
        name,
        distinct: false,
        arguments: Vec::new(),
        order_by: Vec::new(),
        filter: None,
        over: None,
    }
}
