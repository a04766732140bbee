//! The tokens of one statement, made ready for the parser.
//!
//! Rows of plain literals after `VALUES`, which are most of the bytes of most scripts, take a direct
//! path: they become values as they are scanned, and leave only their outer parentheses as tokens.

use std::cell::RefCell;
use std::collections::BTreeMap;

use crate::ast::{Expr, Span};
use crate::error::{ErrorKind, Result};
use crate::keyword::{Keyword, Reservation};
use crate::limits::{Limit, MAX_STATEMENT_LENGTH};
use crate::literal::{self, Sign};
use crate::scanner::{Kind, Scanner};
use crate::script::Progress;

/// Enough for a short statement's tokens without growing.
const USUAL_TOKENS: usize = 32;

/// A token that is neither space nor a comment.
#[derive(Clone, Copy, Debug)]
pub(super) struct Lexeme {
    pub kind: Kind,
    pub span: Span,
}

#[derive(Debug)]
pub(super) struct Input {
    /// A copy of the text up to the statement's end, since a `sqlparser` dialect cannot borrow.
    pub text: String,
    /// The last is the semicolon or the end of the text.
    pub lexemes: Vec<Lexeme>,
    /// Rows from the direct path, by the index of the `(` that stands for them.
    literal_rows: RefCell<BTreeMap<usize, Vec<Vec<Expr>>>>,
}

impl Input {
    /// Takes tokens up to and including the end of the statement.
    pub fn scan(text: &str, scanner: &mut Scanner<'_>) -> Result<Input> {
        let mut lexemes = Vec::with_capacity(USUAL_TOKENS);
        let mut literal_rows = BTreeMap::new();
        let mut progress = Progress::Start;
        loop {
            let token = scanner.next_significant();
            lexemes.push(lexeme(token.kind, token.start, token.end)?);
            progress = progress.after(token.kind);
            if progress == Progress::Start {
                break;
            }
            if token.kind == Keyword::Values.into() {
                let open = scanner.clone().next_significant();
                let rows = read_literal_rows(scanner);
                if !rows.is_empty() {
                    literal_rows.insert(lexemes.len(), rows);
                    lexemes.push(lexeme(Kind::LeftParen, open.start, open.end)?);
                    lexemes.push(lexeme(
                        Kind::RightParen,
                        scanner.position() - 1,
                        scanner.position(),
                    )?);
                }
            }
        }
        settle_contextual_keywords(&mut lexemes);
        let text = text[..scanner.position()].to_owned();
        Ok(Input { text, lexemes, literal_rows: RefCell::new(literal_rows) })
    }

    /// The lexeme at an index, or the last one for any index past it.
    pub fn lexeme(&self, index: usize) -> Lexeme {
        self.lexemes[index.min(self.lexemes.len() - 1)]
    }

    /// The rows, if any, that the `()` at this index stands for.
    pub fn take_literal_rows(&self, index: usize) -> Option<Vec<Vec<Expr>>> {
        self.literal_rows.borrow_mut().remove(&index)
    }
}

fn lexeme(kind: Kind, start: usize, end: usize) -> Result<Lexeme> {
    if end > MAX_STATEMENT_LENGTH {
        return Err(ErrorKind::Limit(Limit::StatementLength).at(start));
    }
    Ok(Lexeme { kind, span: Span { start: start as u32, end: end as u32 } })
}

/// Reads rows for as long as they hold only literals and are as wide as the first. Whatever comes then,
/// right or wrong, is left for the parser.
fn read_literal_rows(scanner: &mut Scanner<'_>) -> Vec<Vec<Expr>> {
    let mut ahead = *scanner;
    let mut rows = Vec::new();
    let mut width = None;
    while let Some(row) = read_literal_row(&mut ahead, width.unwrap_or(0)) {
        if *width.get_or_insert(row.len()) != row.len() {
            break;
        }
        rows.push(row);
        *scanner = ahead;
        if ahead.next_significant().kind != Kind::Comma || ahead.position() > MAX_STATEMENT_LENGTH {
            break;
        }
    }
    rows
}

fn read_literal_row(scanner: &mut Scanner<'_>, capacity: usize) -> Option<Vec<Expr>> {
    if scanner.next_significant().kind != Kind::LeftParen {
        return None;
    }
    let mut row = Vec::with_capacity(capacity);
    loop {
        let token = scanner.next_significant();
        row.push(Expr::Literal(if token.kind == Kind::Minus {
            let digits =
                Some(scanner.next_significant()).filter(|token| token.kind == Kind::Number)?;
            literal::number(scanner.text_of(digits), Sign::Negative)?.into()
        } else {
            literal::value(token.kind, scanner.text_of(token))?
        }));
        match scanner.next_significant().kind {
            Kind::Comma => {}
            Kind::RightParen => return Some(row),
            _ => return None,
        }
    }
}

/// Makes plain words of `WINDOW`, `OVER` and `FILTER`, except in `WINDOW name AS`, `) OVER (`,
/// `) OVER name` and `) FILTER (`.
fn settle_contextual_keywords(lexemes: &mut [Lexeme]) {
    for index in 0..lexemes.len() {
        let kind_at = |index: usize| lexemes.get(index).map_or(Kind::End, |lexeme| lexeme.kind);
        let follows_call = || kind_at(index.wrapping_sub(1)) == Kind::RightParen;
        let is_keyword = match kind_at(index) {
            Kind::Keyword(Keyword::Window) => {
                may_name_window(kind_at(index + 1)) && kind_at(index + 2) == Keyword::As.into()
            }
            Kind::Keyword(Keyword::Over) => {
                follows_call()
                    && (kind_at(index + 1) == Kind::LeftParen
                        || may_name_window(kind_at(index + 1)))
            }
            Kind::Keyword(Keyword::Filter) => {
                follows_call() && kind_at(index + 1) == Kind::LeftParen
            }
            _ => continue,
        };
        if !is_keyword {
            lexemes[index].kind = Kind::Word;
        }
    }
}

fn may_name_window(kind: Kind) -> bool {
    match kind {
        Kind::Keyword(Keyword::Indexed | Keyword::Filter) => false,
        Kind::Keyword(keyword) => keyword.reservation() != Reservation::Reserved,
        _ => matches!(kind, Kind::Word | Kind::QuotedName | Kind::String),
    }
}
