//! The `sqlparser` dialect that makes its expression parser read as SQLite does.
//!
//! The dialect supplies SQLite's precedence, and takes over at each operand and at the operators that
//! `sqlparser` lacks or reads differently. Those become nodes of our own tree at once, which
//! `sqlparser`'s tree has no place for: they wait on a stack, and a marker stands in for each. An operator's
//! left side is lowered before the operator is read, so `sqlparser`'s tree is never more than a few levels
//! deep, and cannot overflow the stack when it is dropped.

use std::cell::{Cell, RefCell};

use sqlparser::ast as foreign;
use sqlparser::dialect::{Dialect, Precedence as ForeignPrecedence};
use sqlparser::keywords::Keyword as ForeignKeyword;
use sqlparser::parser::{Parser, ParserError};
use sqlparser::tokenizer::{Token, TokenWithSpan, Word};

use super::expr::Operand;
use super::input::Input;
use super::operator::Precedence;
use super::parameters::Parameters;
use super::reader::Reader;
use crate::error::{Error, Result};
use crate::keyword::Keyword;
use crate::scanner::Kind;

type ForeignResult<T> = std::result::Result<T, ParserError>;

/// SQLite's dialect, with the state of one statement's parse. `sqlparser` lends it to its hooks as a shared
/// reference, hence the cells.
#[derive(Debug)]
pub(super) struct Sqlite {
    pub input: Input,
    pub parameters: RefCell<Parameters>,
    /// What the markers in `sqlparser`'s tree stand for, from left to right.
    pub operands: RefCell<Vec<Operand>>,
    /// The height of the tallest expression read so far inside the node that is being read.
    pub tallest: Cell<usize>,
    pub nesting: Cell<usize>,
    pub query_depth: Cell<usize>,
    /// Our own error, while `sqlparser` unwinds.
    pub failure: RefCell<Option<Error>>,
}

impl Sqlite {
    pub fn new(input: Input) -> Sqlite {
        Sqlite {
            input,
            parameters: RefCell::default(),
            operands: RefCell::default(),
            tallest: Cell::new(0),
            nesting: Cell::new(0),
            query_depth: Cell::new(0),
            failure: RefCell::default(),
        }
    }

    /// A parser over the statement, whose token positions are those of the input's lexemes.
    pub fn parser(&self) -> Parser<'_> {
        let tokens =
            self.input.lexemes.iter().map(|lexeme| TokenWithSpan::wrap(foreign_token(lexeme.kind)));
        // The reader enforces limits of its own.
        Parser::new(self)
            .with_recursion_limit(usize::MAX)
            .with_tokens_with_locations(tokens.collect())
    }

    /// Hands the outcome of a hook back to `sqlparser`.
    fn hand_over(&self, outcome: Result<Operand>) -> ForeignResult<foreign::Expr> {
        match outcome {
            Ok(operand) => {
                self.operands.borrow_mut().push(operand);
                Ok(foreign::Expr::value(foreign::Value::Null))
            }
            Err(error) => {
                self.failure.replace(Some(error));
                Err(ParserError::ParserError(String::new()))
            }
        }
    }
}

/// Whether this stands for an entry of [`Sqlite::operands`].
pub(super) fn is_marker(expr: &foreign::Expr) -> bool {
    matches!(expr, foreign::Expr::Value(_))
}

impl Dialect for Sqlite {
    fn is_identifier_start(&self, ch: char) -> bool {
        ch.is_ascii_alphabetic() || ch == '_' || !ch.is_ascii()
    }

    fn is_identifier_part(&self, ch: char) -> bool {
        self.is_identifier_start(ch) || ch.is_ascii_digit() || ch == '$'
    }

    fn supports_bitwise_shift_operators(&self) -> bool {
        true
    }

    fn prec_value(&self, precedence: ForeignPrecedence) -> u8 {
        // Every other level is answered by `get_next_precedence`.
        match precedence {
            ForeignPrecedence::UnaryNot => Precedence::Not as u8,
            _ => Precedence::None as u8,
        }
    }

    fn get_next_precedence(&self, parser: &Parser) -> Option<ForeignResult<u8>> {
        Some(Ok(Precedence::of(self.input.lexeme(parser.index()).kind) as u8))
    }

    fn parse_prefix(&self, parser: &mut Parser) -> Option<ForeignResult<foreign::Expr>> {
        Some(self.hand_over(Reader::new(self, parser).operand()))
    }

    fn parse_infix(
        &self,
        parser: &mut Parser,
        left: &foreign::Expr,
        precedence: u8,
    ) -> Option<ForeignResult<foreign::Expr>> {
        let is_plain = !matches!(parser.peek_token_ref().token, Token::Placeholder(_));
        if is_plain && is_marker(left) {
            return None;
        }
        let mut reader = Reader::new(self, parser);
        let left = reader.lower(left);
        Some(if is_plain {
            self.hand_over(left).and_then(|marker| parser.parse_infix(marker, precedence))
        } else {
            self.hand_over(left.and_then(|left| reader.keyword_operator(left)))
        })
    }
}

/// A token as `sqlparser` sees it. Those that only the hooks read are opaque to it, so that it cannot find
/// another database's syntax in them.
fn foreign_token(kind: Kind) -> Token {
    let word = |keyword| Token::Word(Word { value: String::new(), quote_style: None, keyword });
    match kind {
        Kind::Keyword(Keyword::And) => word(ForeignKeyword::AND),
        Kind::Keyword(Keyword::Or) => word(ForeignKeyword::OR),
        Kind::Keyword(Keyword::When) => word(ForeignKeyword::WHEN),
        Kind::Keyword(Keyword::Then) => word(ForeignKeyword::THEN),
        Kind::Keyword(Keyword::Else) => word(ForeignKeyword::ELSE),
        Kind::Keyword(Keyword::End) => word(ForeignKeyword::END),
        Kind::Eq => Token::Eq,
        Kind::NotEq => Token::Neq,
        Kind::Lt => Token::Lt,
        Kind::LtEq => Token::LtEq,
        Kind::Gt => Token::Gt,
        Kind::GtEq => Token::GtEq,
        Kind::Plus => Token::Plus,
        Kind::Minus => Token::Minus,
        Kind::Star => Token::Mul,
        Kind::Slash => Token::Div,
        Kind::Percent => Token::Mod,
        Kind::Concat => Token::StringConcat,
        Kind::Ampersand => Token::Ampersand,
        Kind::Pipe => Token::Pipe,
        Kind::ShiftLeft => Token::ShiftLeft,
        Kind::ShiftRight => Token::ShiftRight,
        Kind::Arrow => Token::Arrow,
        Kind::LongArrow => Token::LongArrow,
        _ => Token::Placeholder(String::new()),
    }
}
