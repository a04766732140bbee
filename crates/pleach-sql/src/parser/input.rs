//! The tokens of one statement, made ready for the parser.
//!
//! Rows of plain literals after `VALUES`, which are most of the bytes of most scripts, take a direct
//! path: they become values as they are scanned, and leave a single row, `(NULL)`, as tokens.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;

use super::enclosed::respell_enclosed_parts;
use super::layout::ClauseLayout;
use super::vocabulary::ForeignKeyword;
use crate::ast::{Depths, Expr, FrameExclusion, Name, Span};
use crate::error::{Error, ErrorKind, Result};
use crate::keyword::{Keyword, KeywordClass};
use crate::limits::{MAX_STATEMENT_LENGTH, SizeLimit};
use crate::literal::{self, Sign};
use crate::quoting::{quote_of, unquote};
use crate::scanner::{Kind, Scanner, trim};
use crate::script::SplitState;

/// How much of a token an error quotes: an open string runs to the end of the script.
const MAX_QUOTED_BYTES: usize = 200;

/// Enough for a short statement's tokens without growing.
const USUAL_TOKENS: usize = 64;

/// A token that is neither space nor a comment.
#[derive(Clone, Copy, Debug)]
pub(super) struct Lexeme {
    pub kind: Kind,
    pub span: Span,
    /// The keyword, if any, that `sqlparser` takes it for.
    pub shown: ForeignKeyword,
}

/// A statement's lexemes. Their indexes are the positions of `sqlparser`'s tokens.
#[derive(Debug)]
pub(super) struct ParserInput {
    /// A copy of the text up to the statement's end, since a `sqlparser` dialect cannot borrow.
    text: String,
    layout: ClauseLayout,
    /// Rows from the direct path, by the offset of the `(` that stands for them.
    literal_rows: RefCell<BTreeMap<u32, Vec<Vec<Expr>>>>,
    /// The greatest so far.
    pub depths: Cell<Depths>,
}

impl ParserInput {
    /// Takes tokens up to and including the end of the statement.
    pub fn scan(text: &str, scanner: &mut Scanner<'_>) -> Result<ParserInput> {
        let mut lexemes = Vec::with_capacity(USUAL_TOKENS);
        let mut literal_rows = BTreeMap::new();
        let mut progress = SplitState::Start;
        loop {
            let token = scanner.next_significant();
            lexemes.push(lexeme(token.kind, token.start, token.end)?);
            progress = progress.after(token.kind);
            if progress == SplitState::Start {
                break;
            }
            if token.kind == Keyword::Values.into() {
                let open = scanner.clone().next_significant();
                let rows = read_literal_rows(scanner);
                if !rows.is_empty() {
                    let end = scanner.position();
                    literal_rows.insert(open.start as u32, rows);
                    lexemes.extend([
                        lexeme(Kind::LeftParen, open.start, open.end)?,
                        lexeme(Keyword::Null.into(), open.end, end - 1)?,
                        lexeme(Kind::RightParen, end - 1, end)?,
                    ]);
                }
            }
        }
        settle_contextual_keywords(&mut lexemes);
        Ok(ParserInput {
            text: text[..scanner.position()].to_owned(),
            layout: ClauseLayout::of(text, &respell_enclosed_parts(lexemes)),
            literal_rows: RefCell::new(literal_rows),
            depths: Cell::default(),
        })
    }

    /// The last is the semicolon or the end of the text.
    pub fn lexemes(&self) -> &[Lexeme] {
        &self.layout.lexemes
    }

    /// The lexeme at an index, or the last one for any index past it.
    pub fn lexeme(&self, index: usize) -> Lexeme {
        self.lexemes()[index.min(self.lexemes().len() - 1)]
    }

    /// How deep the statement's queries nest.
    pub fn query_depth(&self) -> usize {
        self.layout.query_depth
    }

    pub fn kind(&self, index: usize) -> Kind {
        self.lexeme(index).kind
    }

    pub fn offset(&self, index: usize) -> u32 {
        self.lexeme(index).span.start
    }

    pub fn source(&self, span: Span) -> &str {
        &self.text[span.range()]
    }

    /// The source from an offset to the end of the lexeme at `last`, with the space after that, which SQLite
    /// stores too. A comment there is left out, so that a semicolon can be added to the stored text.
    pub fn source_with_trailing_space(&self, start: u32, last: usize) -> &str {
        let tokens = self.source(Span { start, end: self.lexeme(last).span.end });
        let all = self.source(Span { start, end: self.offset(last + 1) });
        if trim(all).len() == tokens.len() { all } else { tokens }
    }

    /// The lexeme at an index, which is a word, a quoted name or a string.
    pub fn name(&self, index: usize) -> Name {
        let span = self.lexeme(index).span;
        let token = self.source(span);
        Name { text: unquote(token), quote: quote_of(token), span }
    }

    /// The index of the `)` that closes the `(` at `open`.
    pub fn closing(&self, open: usize) -> usize {
        let mut depth = 0;
        let inside = self.lexemes()[open..].iter().take_while(|lexeme| {
            depth += i32::from(lexeme.kind == Kind::LeftParen);
            depth -= i32::from(lexeme.kind == Kind::RightParen);
            depth > 0
        });
        open + inside.count()
    }

    /// The rows, if any, that the row which opens at this index stands for.
    pub fn take_literal_rows(&self, open: usize) -> Option<Vec<Vec<Expr>>> {
        self.literal_rows.borrow_mut().remove(&self.offset(open))
    }

    /// The `EXCLUDE` clause, if any, of the window that closes at this index.
    pub fn exclusion(&self, close: usize) -> Option<FrameExclusion> {
        self.layout.exclusions.get(&self.offset(close)).copied()
    }

    /// Refuses a definition that ends at `last` if it has a parameter, which would have no value later.
    pub fn forbid_parameters(&self, last: usize, message: &str) -> Result<()> {
        match self.lexemes()[..=last].iter().find(|lexeme| lexeme.kind == Kind::Parameter) {
            Some(parameter) => Err(invalid(parameter.span.start, message)),
            None => Ok(()),
        }
    }

    /// The error for a lexeme that the grammar has no place for.
    pub fn unexpected(&self, index: usize) -> Error {
        match &self.layout.objection {
            Some((from, objection)) if index >= *from => objection.clone(),
            _ => syntax_error(&self.text, self.offset(index)),
        }
    }
}

/// The error that names the token at an offset.
pub(super) fn syntax_error(text: &str, offset: u32) -> Error {
    let rest = &text[offset as usize..];
    let token = Scanner::new(rest).next_token();
    let shown = rest[..rest.floor_char_boundary(token.end.min(MAX_QUOTED_BYTES))].to_owned();
    if let Some((at, character)) = false_space(&text[..offset as usize + token.end]) {
        return ErrorKind::FalseSpace(character).at(at);
    }
    let kind = match token.kind {
        Kind::End => ErrorKind::Incomplete,
        Kind::Illegal => ErrorKind::UnrecognizedToken(shown),
        _ => ErrorKind::Syntax { near: shown },
    };
    kind.at(offset as usize)
}

/// A character that looks like a space, or like nothing, and so has run two words together. Text
/// that was copied from a web page often has one.
fn false_space(text: &str) -> Option<(usize, char)> {
    const ZERO_WIDTH: [char; 4] = ['\u{200b}', '\u{200c}', '\u{200d}', '\u{2060}'];
    let is_false = |it: char| !it.is_ascii() && (it.is_whitespace() || ZERO_WIDTH.contains(&it));
    let is_unquoted =
        |token: &str| !token.contains(['\'', '"', '`', '[']) && !token.starts_with(['-', '/']);
    let tokens = crate::tokens(text).map(|(_, range)| (range.start, &text[range]));
    tokens.filter(|(_, token)| is_unquoted(token)).find_map(|(start, token)| {
        token.char_indices().find(|(_, it)| is_false(*it)).map(|(at, it)| (start + at, it))
    })
}

/// The error for text that is grammatical and breaks a rule.
pub(super) fn invalid(offset: u32, message: impl Into<String>) -> Error {
    ErrorKind::Invalid(message.into()).at(offset as usize)
}

pub(super) fn check_limit(limit: SizeLimit, amount: usize, offset: u32) -> Result<()> {
    if amount > limit.maximum() { Err(ErrorKind::Limit(limit).at(offset as usize)) } else { Ok(()) }
}

fn lexeme(kind: Kind, start: usize, end: usize) -> Result<Lexeme> {
    if end > MAX_STATEMENT_LENGTH {
        return Err(ErrorKind::Limit(SizeLimit::StatementLength).at(start));
    }
    let span = Span { start: start as u32, end: end as u32 };
    Ok(Lexeme { kind, span, shown: ForeignKeyword::NoKeyword })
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
        Kind::Keyword(keyword) => keyword.reservation() != KeywordClass::Reserved,
        _ => matches!(kind, Kind::Word | Kind::QuotedName | Kind::String),
    }
}
