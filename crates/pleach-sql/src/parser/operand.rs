//! The dialect's hook at the start of each operand, which picks the rule of `sqlparser`'s that reads it.
//!
//! Left to itself `sqlparser` would try every operand as a type first, retry a faulty `CASE` or `CAST` as a
//! name, bind prefix operators too loosely, and miss `(VALUES ...)`.

use sqlparser::ast as foreign;
use sqlparser::ast::helpers::attached_token::AttachedToken;
use sqlparser::parser::Parser;

use super::dialect::ForeignResult;
use super::lower::Operand;
use super::reader::TokenReader;
use super::vocabulary::{
    ForeignKeyword, foreign_span, is_name, is_term, starts_column, starts_query,
};
use crate::ast::{ColumnRef, Expr, FunctionCall, Name, TableRef};
use crate::error::Result;
use crate::keyword::Keyword;
use crate::literal::Sign;
use crate::scanner::Kind;

impl<'p> TokenReader<'_, 'p> {
    pub fn operand(&mut self) -> Result<foreign::Expr> {
        let first = self.index();
        let before = |count| self.input.lexeme(first.wrapping_sub(count));
        if before(2).shown == ForeignKeyword::TABLE && before(1).kind == Kind::LeftParen {
            return self.nested(Self::enclosed_table);
        }
        let operand = match (self.peek(), self.peek_at(1)) {
            _ if self.lexeme(0).shown == ForeignKeyword::GROUPING => {
                let lower = self.lower;
                lower.node(|| self.grouping_sets())?
            }
            // `f(DISTINCT)` has no arguments, as `f(*)` has none.
            (Kind::RightParen | Kind::Keyword(Keyword::Order), _)
                if before(2).kind == Kind::LeftParen
                    && matches!(
                        before(1).kind,
                        Kind::Keyword(Keyword::Distinct | Keyword::All)
                    ) =>
            {
                return Ok(foreign::Expr::Wildcard(AttachedToken::empty()));
            }
            (kind, next) if is_term(kind) && (kind, next) != (Kind::String, Kind::Dot) => {
                self.advance();
                let span = foreign_span(first, first);
                return Ok(foreign::Expr::Value(foreign::Value::Null.with_span(span)));
            }
            (kind, Kind::LeftParen) if starts_column(kind) => self.nested(Self::call)?,
            // `sqlparser` takes several times as long over this commonest of operands.
            (kind, Kind::Dot)
                if starts_column(kind)
                    && is_name(self.peek_at(2))
                    && !matches!(self.peek_at(3), Kind::Dot | Kind::LeftParen) =>
            {
                let table = Some(self.take_as_name());
                self.advance();
                let reference = ColumnRef { schema: None, table, column: self.take_as_name() };
                Operand::leaf(Expr::Column(Box::new(reference)))
            }
            (kind, _) if starts_column(kind) => {
                return self.parse(Parser::parse_identifier).map(foreign::Expr::Identifier);
            }
            (Kind::Parameter, _) => Operand::leaf(self.parameter()?),
            (Kind::Minus, _) if let Some(depth) = self.parentheses_around_number() => {
                (0..2 * depth + 2).for_each(|_| self.advance());
                Operand::leaf(self.lower.number(first + depth + 1, Sign::Negative)?)
            }
            (Kind::Keyword(Keyword::Raise), _) => {
                let lower = self.lower;
                self.nested(|reader| lower.node(|| reader.raise()))?
            }
            _ => self.nested(|reader| {
                let tree = reader.construct()?;
                reader.lower.construct(tree, first)
            })?,
        };
        self.lower.set_aside(operand, first..=self.last_index())
    }

    /// An operand that opens with a keyword, a sign or a parenthesis.
    fn construct(&mut self) -> Result<foreign::Expr> {
        let rule: fn(&mut Parser<'p>) -> ForeignResult<foreign::Expr> = match self.peek() {
            Kind::LeftParen => return self.parenthesized(Self::group),
            Kind::Plus => |parser| unary(parser, foreign::UnaryOperator::Plus),
            Kind::Minus => |parser| unary(parser, foreign::UnaryOperator::Minus),
            Kind::Tilde => |parser| unary(parser, foreign::UnaryOperator::BitwiseNot),
            Kind::Keyword(Keyword::Not) => Parser::parse_not,
            Kind::Keyword(Keyword::Case) => Parser::parse_case_expr,
            Kind::Keyword(Keyword::Cast) => {
                |parser| parser.parse_cast_expr(foreign::CastKind::Cast)
            }
            Kind::Keyword(Keyword::Exists) => |parser| parser.parse_exists_expr(false),
            _ => return Err(self.unexpected()),
        };
        self.advance();
        self.parse(rule)
    }

    fn group(&mut self) -> Result<foreign::Expr> {
        if starts_query(self.peek()) {
            return self.parse(Parser::parse_query).map(foreign::Expr::Subquery);
        }
        self.parse(|parser| parser.parse_comma_separated(Parser::parse_expr))
            .map(foreign::Expr::Tuple)
    }

    fn call(&mut self) -> Result<Operand> {
        let name = self.parse(Parser::parse_identifier)?;
        match self.parse(|parser| parser.parse_function(name.into()))? {
            foreign::Expr::Function(call) => {
                self.lower.node(|| self.lower.call(call, self.last_index()))
            }
            _ => Err(self.unexpected()),
        }
    }

    /// `GROUPING SETS (...)`, or the empty set `()`.
    fn grouping_sets(&mut self) -> Result<Expr> {
        let name = Name { span: self.lexeme(0).span, ..Name::new(FunctionCall::GROUPING_SETS) };
        let set = |reader: &mut Self| match (reader.peek(), reader.peek_at(1)) {
            (Kind::LeftParen, Kind::RightParen) => reader.grouping_sets(),
            (_, Kind::Word) if reader.at_word("grouping") => reader.grouping_sets(),
            _ => reader.expr(),
        };
        let sets = if !self.eat(Kind::Word) {
            self.parenthesized(|_| Ok(Vec::new()))?
        } else if self.eat_word("sets") {
            self.nested(|reader| reader.parenthesized(|reader| reader.list(set)))?
        } else {
            return Err(self.unexpected());
        };
        Ok(Expr::Function(Box::new(FunctionCall::plain(name, sets))))
    }

    fn parameter(&mut self) -> Result<Expr> {
        let number = self.dialect.parameters.borrow_mut().number(self.token_text());
        let number = number.map_err(|kind| kind.at(self.offset() as usize))?;
        self.advance();
        Ok(Expr::Parameter(number))
    }

    /// A minus sign belongs to the number after it, even to one in parentheses. Returns the number
    /// of those parentheses, if a number follows.
    fn parentheses_around_number(&self) -> Option<usize> {
        let depth = (1..).take_while(|&ahead| self.peek_at(ahead) == Kind::LeftParen).count();
        let is_number = self.peek_at(depth + 1) == Kind::Number
            && (0..depth).all(|closed| self.peek_at(depth + 2 + closed) == Kind::RightParen);
        is_number.then_some(depth)
    }

    /// What stands in parentheses in `FROM`, which `sqlparser` takes for the operand of `TABLE (...)`.
    fn enclosed_table(&mut self) -> Result<foreign::Expr> {
        let (first, lower) = (self.index(), self.lower);
        let placeholder = lower.set_table_aside(first, || {
            if starts_query(self.peek()) {
                return Ok(TableRef::Subquery { query: self.query()?, alias: None });
            }
            lower.nested_join(self.parse(Parser::parse_table_and_joins)?)
        })?;
        if self.at(Kind::RightParen) { Ok(placeholder) } else { Err(self.unexpected()) }
    }
}

/// A sign binds more tightly than any other operator, `COLLATE` included.
fn unary(parser: &mut Parser, op: foreign::UnaryOperator) -> ForeignResult<foreign::Expr> {
    let operand = parser.parse_prefix()?;
    let expr = Box::new(parser.parse_compound_expr(operand, Vec::new())?);
    Ok(foreign::Expr::UnaryOp { op, expr })
}
