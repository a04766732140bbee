//! Finds the parts of a compound that stand in parentheses, as in `(SELECT ... LIMIT 1) UNION (SELECT ...)`.
//!
//! Each is respelled as `SELECT * FROM (...)`, by lexemes that take up no text. SQLite has no such syntax,
//! so only statements that it would refuse are changed.

use super::input::Lexeme;
use super::vocabulary::{ForeignKeyword, starts_query};
use crate::ast::Span;
use crate::keyword::Keyword::{self, All, Except, From, Intersect, Select, Union};
use crate::scanner::Kind;

/// An open parenthesis, or the statement itself.
#[derive(Default)]
struct Level {
    open: usize,
    /// Whether what it encloses starts as a query does.
    is_query: bool,
    /// Whether a `SELECT` or `VALUES` has begun directly in it.
    has_core: bool,
}

pub(super) fn respell_enclosed_parts(lexemes: Vec<Lexeme>) -> Vec<Lexeme> {
    if !lexemes.iter().any(|lexeme| is_operator(lexeme.kind)) {
        return lexemes;
    }
    let mut respelled = Vec::with_capacity(lexemes.len());
    for (lexeme, is_part) in lexemes.iter().zip(parts(&lexemes)) {
        let span = Span { start: lexeme.span.start, end: lexeme.span.start };
        let added = [Select.into(), Kind::Star, From.into()].into_iter().filter(|_| is_part);
        respelled.extend(added.map(|kind| Lexeme { kind, span, shown: ForeignKeyword::NoKeyword }));
        respelled.push(*lexeme);
    }
    respelled
}

/// Whether each lexeme opens an enclosed part.
fn parts(lexemes: &[Lexeme]) -> Vec<bool> {
    let kind = |index: usize| lexemes.get(index).map_or(Kind::End, |lexeme| lexeme.kind);
    let (mut parts, mut outer) = (vec![false; lexemes.len()], Vec::new());
    let mut level = Level::default();
    for index in 0..lexemes.len() {
        match kind(index) {
            Kind::LeftParen => {
                let is_query = starts_query(kind(index + 1));
                outer.push(std::mem::replace(
                    &mut level,
                    Level { open: index, is_query, has_core: false },
                ));
            }
            Kind::RightParen => {
                let Level { open, is_query, .. } =
                    std::mem::replace(&mut level, outer.pop().unwrap_or_default());
                let (before, after) = (|count| kind(open.wrapping_sub(count)), kind(index + 1));
                let is_later =
                    is_operator(before(1)) || [before(2), before(1)] == [Union.into(), All.into()];
                let is_first = !level.has_core && is_operator(after);
                if is_query && (is_first || (is_later && ends_part(after))) {
                    (parts[open], level.has_core) = (true, true);
                    level.is_query |= level.open + 1 == open;
                }
            }
            Kind::Keyword(Select | Keyword::Values) => level.has_core = true,
            Kind::Semicolon => level = Level::default(),
            _ => {}
        }
    }
    parts
}

fn is_operator(kind: Kind) -> bool {
    matches!(kind, Kind::Keyword(Union | Intersect | Except))
}

fn ends_part(kind: Kind) -> bool {
    use Keyword::{Limit, Order, Returning};
    is_operator(kind)
        || matches!(
            kind,
            Kind::RightParen
                | Kind::Semicolon
                | Kind::End
                | Kind::Keyword(Order | Limit | Returning)
        )
}
