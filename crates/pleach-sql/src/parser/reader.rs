//! The primitives that the grammar is written in: looking at tokens, taking them, and refusing them.

use sqlparser::parser::Parser;

use super::dialect::Sqlite;
use super::input::Lexeme;
use crate::ast::{Name, QualifiedName, Span};
use crate::error::{Error, ErrorKind, Result};
use crate::keyword::{Keyword, Reservation};
use crate::limits::Limit;
use crate::quoting::{quote_of, unquote};
use crate::scanner::Kind;
use crate::stack::with_headroom;

/// How much of a token an error quotes: an open string runs to the end of the script.
const MAX_QUOTED_BYTES: usize = 200;

/// Reads the grammar from a `sqlparser` parser's position. Each rule is a method that starts at the
/// rule's first token and stops after its last.
pub(super) struct Reader<'a, 'p> {
    pub dialect: &'a Sqlite,
    pub parser: &'a mut Parser<'p>,
}

/// Whether a token may stand where the grammar requires a name.
pub(super) fn is_name(kind: Kind) -> bool {
    match kind {
        Kind::Keyword(keyword) => {
            matches!(keyword.reservation(), Reservation::Unreserved | Reservation::AfterTable)
        }
        _ => is_plain_name(kind),
    }
}

/// Whether a token may be an alias without `AS`, a collation, or a word of a type.
pub(super) fn is_plain_name(kind: Kind) -> bool {
    match kind {
        Kind::Keyword(keyword) => keyword.reservation() == Reservation::Unreserved,
        _ => matches!(kind, Kind::Word | Kind::QuotedName | Kind::String),
    }
}

impl<'a, 'p> Reader<'a, 'p> {
    pub fn new(dialect: &'a Sqlite, parser: &'a mut Parser<'p>) -> Self {
        Reader { dialect, parser }
    }

    pub fn lexeme(&self, ahead: usize) -> Lexeme {
        self.dialect.input.lexeme(self.parser.index() + ahead)
    }

    pub fn peek(&self) -> Kind {
        self.peek_at(0)
    }

    pub fn peek_at(&self, ahead: usize) -> Kind {
        self.lexeme(ahead).kind
    }

    pub fn keyword(&self) -> Option<Keyword> {
        match self.peek() {
            Kind::Keyword(keyword) => Some(keyword),
            _ => None,
        }
    }

    pub fn at(&self, kind: impl Into<Kind>) -> bool {
        self.peek() == kind.into()
    }

    /// Whether the next token is this bare word, which is none of SQLite's keywords.
    pub fn at_word(&self, word: &str) -> bool {
        self.at(Kind::Word) && self.token_text().eq_ignore_ascii_case(word)
    }

    /// Whether only the statement's terminator is left.
    pub fn at_end(&self) -> bool {
        self.parser.index() + 1 >= self.dialect.input.lexemes.len()
    }

    pub fn advance(&mut self) {
        self.parser.advance_token();
    }

    pub fn eat(&mut self, kind: impl Into<Kind>) -> bool {
        let found = self.at(kind);
        if found {
            self.advance();
        }
        found
    }

    pub fn eat_word(&mut self, word: &str) -> bool {
        self.at_word(word) && self.eat(Kind::Word)
    }

    pub fn expect(&mut self, kind: impl Into<Kind>) -> Result<()> {
        if self.eat(kind) { Ok(()) } else { Err(self.unexpected()) }
    }

    pub fn expect_all(&mut self, keywords: &[Keyword]) -> Result<()> {
        keywords.iter().try_for_each(|&keyword| self.expect(keyword))
    }

    /// Takes a phrase if its first word is next; the others are then required.
    pub fn eat_phrase(&mut self, phrase: &[Keyword]) -> Result<bool> {
        if self.at(phrase[0]) { self.expect_all(phrase).map(|()| true) } else { Ok(false) }
    }

    /// Takes one of the keywords if it is next, and returns what it means.
    pub fn eat_choice<T: Copy>(&mut self, choices: &[(Keyword, T)]) -> Option<T> {
        choices.iter().find(|(keyword, _)| self.eat(*keyword)).map(|(_, meaning)| *meaning)
    }

    pub fn expect_choice<T: Copy>(&mut self, choices: &[(Keyword, T)]) -> Result<T> {
        self.eat_choice(choices).ok_or_else(|| self.unexpected())
    }

    /// Reads a clause that is there if its opening token is.
    pub fn after<T>(
        &mut self,
        opening: impl Into<Kind>,
        rule: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<Option<T>> {
        self.eat(opening).then(|| rule(self)).transpose()
    }

    /// One or more items with commas between them.
    pub fn list<T>(&mut self, mut item: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        let mut items = Vec::new();
        loop {
            items.push(item(self)?);
            if !self.eat(Kind::Comma) {
                return Ok(items);
            }
        }
    }

    /// A list with an item for each column of a row, a key or a result.
    pub fn column_list<T>(&mut self, item: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        let start = self.offset();
        let items = self.list(item)?;
        check_limit(Limit::Columns, items.len(), start)?;
        Ok(items)
    }

    /// The list after a phrase such as `ORDER BY`, or an empty one if the phrase is not there.
    pub fn list_after<T>(
        &mut self,
        phrase: &[Keyword],
        item: impl FnMut(&mut Self) -> Result<T>,
    ) -> Result<Vec<T>> {
        if self.eat_phrase(phrase)? { self.column_list(item) } else { Ok(Vec::new()) }
    }

    pub fn parenthesized<T>(&mut self, rule: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.expect(Kind::LeftParen)?;
        let inner = rule(self)?;
        self.expect(Kind::RightParen)?;
        Ok(inner)
    }

    /// Applies a rule that may recurse, within the limit on nesting and on a stack that is large enough.
    pub fn nested<T>(&mut self, rule: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let nesting = self.dialect.nesting.get();
        check_limit(Limit::Nesting, nesting + 1, self.offset())?;
        self.dialect.nesting.set(nesting + 1);
        let outcome = with_headroom(|| rule(self));
        self.dialect.nesting.set(nesting);
        outcome
    }

    pub fn name(&mut self) -> Result<Name> {
        if is_name(self.peek()) { Ok(self.take_as_name()) } else { Err(self.unexpected()) }
    }

    pub fn plain_name(&mut self) -> Result<Name> {
        if is_plain_name(self.peek()) { self.name() } else { Err(self.unexpected()) }
    }

    /// Takes the next token, which is a word, a quoted name or a string.
    pub fn take_as_name(&mut self) -> Name {
        let name = self.name_at(self.lexeme(0).span);
        self.advance();
        name
    }

    pub fn name_at(&self, span: Span) -> Name {
        let token = self.source(span);
        Name { text: unquote(token), quote: quote_of(token), span }
    }

    pub fn qualified_name(&mut self) -> Result<QualifiedName> {
        let first = self.name()?;
        Ok(match self.after(Kind::Dot, Self::name)? {
            Some(name) => QualifiedName { schema: Some(first), name },
            None => QualifiedName { schema: None, name: first },
        })
    }

    /// `(name, ...)`
    pub fn names(&mut self) -> Result<Vec<Name>> {
        self.parenthesized(|reader| reader.column_list(Self::name))
    }

    /// Where the next token starts.
    pub fn offset(&self) -> u32 {
        self.lexeme(0).span.start
    }

    /// From an offset to the end of the last token taken.
    pub fn span_from(&self, start: u32) -> Span {
        let last = self.dialect.input.lexeme(self.parser.get_current_index());
        Span { start, end: last.span.end.max(start) }
    }

    /// From an offset to the next token, so with any space and comments before that.
    pub fn span_until_next(&self, start: u32) -> Span {
        Span { start, end: self.offset() }
    }

    pub fn source(&self, span: Span) -> &'a str {
        &self.dialect.input.text[span.range()]
    }

    pub fn token_text(&self) -> &'a str {
        self.source(self.lexeme(0).span)
    }

    /// The error for a next token that the grammar has no place for.
    pub fn unexpected(&self) -> Error {
        let token = self.token_text();
        let shown = token[..token.floor_char_boundary(MAX_QUOTED_BYTES)].to_owned();
        let kind = match self.peek() {
            Kind::End => ErrorKind::Incomplete,
            Kind::Illegal => ErrorKind::UnrecognizedToken(shown),
            _ => ErrorKind::Syntax { near: shown },
        };
        kind.at(self.offset() as usize)
    }
}

/// The error for text that is grammatical and breaks a rule.
pub(super) fn invalid(offset: u32, message: impl Into<String>) -> Error {
    ErrorKind::Invalid(message.into()).at(offset as usize)
}

pub(super) fn check_limit(limit: Limit, amount: usize, offset: u32) -> Result<()> {
    if amount > limit.maximum() { Err(ErrorKind::Limit(limit).at(offset as usize)) } else { Ok(()) }
}
