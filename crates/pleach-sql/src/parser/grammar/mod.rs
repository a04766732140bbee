//! Our own rules, for the statements and clauses that `sqlparser`'s trees cannot hold. Each says why.
//!
//! The expressions, queries and changes inside them are `sqlparser`'s again.

mod alter;
mod attach;
mod constraint;
mod insert;
mod maintenance;
mod materialized_view;
mod snapshot;
mod table;
mod trigger;
mod virtual_table;

use sqlparser::parser::Parser;

use super::reader::TokenReader;
use crate::ast::{IndexedColumn, QualifiedName, Span};
use crate::error::Result;
use crate::keyword::Keyword;
use crate::literal::Sign;
use crate::scanner::Kind;

/// `[IF NOT EXISTS] [schema.]name`
struct CreateHeader {
    if_not_exists: bool,
    name: QualifiedName,
}

impl TokenReader<'_, '_> {
    fn header(&mut self) -> Result<CreateHeader> {
        let if_not_exists = self.eat_phrase(&[Keyword::If, Keyword::Not, Keyword::Exists])?;
        Ok(CreateHeader { if_not_exists, name: self.qualified_name()? })
    }

    /// The parts of a key constraint or a conflict target.
    fn key_columns(&mut self) -> Result<Vec<IndexedColumn>> {
        self.list(|reader| {
            let term = reader.parse(Parser::parse_order_by_expr)?;
            reader.lower.key_column(term)
        })
    }

    /// A number whose text matters and not its value, so that it cannot have separators.
    fn signed_number(&mut self) -> Result<(Sign, Span)> {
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
}
