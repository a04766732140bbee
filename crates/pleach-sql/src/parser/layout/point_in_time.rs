//! Respells `FOR SYSTEM_TIME AS OF operand` as `(operand)`, which `sqlparser` reads as a table's argument.
//!
//! The span of the `(` is that of the four words, which is how lowering tells it from a call.

use super::{ClauseWalk, ParenLevel, TokenClause};
use crate::ast::Span;
use crate::error::Result;
use crate::keyword::Keyword;
use crate::limits::SizeLimit;
use crate::parser::input::{Lexeme, check_limit, invalid, syntax_error};
use crate::parser::vocabulary::{ForeignKeyword, is_name, is_term};
use crate::scanner::Kind;

impl ClauseWalk<'_> {
    /// `FOR` may be an alias, but no word can follow one.
    pub(super) fn at_point_in_time(&self) -> bool {
        use Keyword::{As, For, Of};
        self.ahead(0) == For.into()
            && (self.ahead(1), self.ahead(2), self.ahead(3)) == (Kind::Word, As.into(), Of.into())
            && self.text[self.rest[1].span.range()].eq_ignore_ascii_case("system_time")
            && matches!(self.level.clause, TokenClause::Table(_))
    }

    pub(super) fn point_in_time(&mut self) -> Result<()> {
        use Keyword::{From, Join};
        let before_name =
            matches!(self.behind(2), Kind::Keyword(From | Join) | Kind::LeftParen | Kind::Dot);
        if !is_name(self.behind(1)) || !before_name {
            let message =
                "FOR SYSTEM_TIME must follow the name of a table or view, before any alias";
            return Err(invalid(self.offset(), message));
        }
        let query_depth = self.level.query_depth + 1;
        check_limit(SizeLimit::QueryDepth, query_depth, self.offset())?;
        let (span, shown) = (self.rest[0].span.to(self.rest[3].span), ForeignKeyword::NoKeyword);
        self.layout.lexemes.push(Lexeme { kind: Kind::LeftParen, span, shown });
        self.rest = &self.rest[4..];
        let length =
            operand_length(self.rest).ok_or_else(|| syntax_error(self.text, self.offset()))?;
        let (end, left) = (self.rest[length - 1].span.end, self.rest.len() - length);
        let inner = ParenLevel { query_depth, ..ParenLevel::default() };
        self.outer_levels.push(std::mem::replace(&mut self.level, inner));
        while self.rest.len() > left {
            self.step(self.rest[0])?;
        }
        (self.level, self.after_operand) = (self.outer_levels.pop().unwrap_or_default(), true);
        self.layout.lexemes.push(Lexeme {
            kind: Kind::RightParen,
            span: Span { start: end, end },
            shown,
        });
        Ok(())
    }
}

/// How many lexemes a literal, parameter, name, call or parenthesis at the start has, if there is one.
fn operand_length(lexemes: &[Lexeme]) -> Option<usize> {
    let (first, second) = (lexemes.first()?.kind, lexemes.get(1)?.kind);
    if first != Kind::LeftParen && !(is_name(first) && second == Kind::LeftParen) {
        return (is_name(first) || is_term(first) || first == Kind::Parameter).then_some(1);
    }
    let mut depth = 0;
    let closing = lexemes.iter().position(|it| {
        depth += i32::from(it.kind == Kind::LeftParen) - i32::from(it.kind == Kind::RightParen);
        depth == 0 && it.kind == Kind::RightParen
    });
    Some(closing? + 1)
}
