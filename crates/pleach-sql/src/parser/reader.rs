//! A position in a statement, from which `sqlparser`'s rules and our own are applied in turn.

use sqlparser::parser::Parser;

use super::dialect::{ForeignResult, Sqlite};
use super::input::{Lexeme, ParserInput, check_limit};
use super::lower::Lowering;
use super::vocabulary::{is_name, is_plain_name};
use crate::ast::{Depths, Expr, Name, QualifiedName, Query, Span};
use crate::error::{Error, Result};
use crate::keyword::Keyword;
use crate::limits::SizeLimit;
use crate::scanner::Kind;
use crate::stack::{with_parser_stack, with_room_for_queries};

/// Each rule is a method that starts at the rule's first token and stops after its last.
pub(super) struct TokenReader<'a, 'p> {
    pub dialect: &'a Sqlite,
    pub input: &'a ParserInput,
    pub lower: Lowering<'a>,
    parser: &'a mut Parser<'p>,
}

impl<'a, 'p> TokenReader<'a, 'p> {
    pub fn new(dialect: &'a Sqlite, parser: &'a mut Parser<'p>) -> Self {
        let input = &dialect.input;
        TokenReader { dialect, input, lower: Lowering::new(input, &dialect.lowered), parser }
    }

    /// Applies one of `sqlparser`'s rules.
    pub fn parse<T>(
        &mut self,
        rule: impl FnOnce(&mut Parser<'p>) -> ForeignResult<T>,
    ) -> Result<T> {
        with_room_for_queries(self.input.query_depth(), || rule(self.parser))
            .map_err(|error| self.dialect.explain(&error, self.parser.index()))
    }

    pub fn expr(&mut self) -> Result<Expr> {
        let tree = self.parse(Parser::parse_expr)?;
        self.lower.expr(tree)
    }

    pub fn query(&mut self) -> Result<Box<Query>> {
        let tree = self.parse(Parser::parse_query)?;
        self.lower.query(tree)
    }

    /// The index of the next token.
    pub fn index(&self) -> usize {
        self.parser.index()
    }

    /// The index of the last token taken.
    pub fn last_index(&self) -> usize {
        self.parser.get_current_index()
    }

    pub fn lexeme(&self, ahead: usize) -> Lexeme {
        self.input.lexeme(self.index() + ahead)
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
        self.index() + 1 >= self.input.lexemes().len()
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

    /// One or more items with commas between them, as many as a table may have columns.
    pub fn list<T>(&mut self, mut item: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        let start = self.offset();
        let mut items = vec![item(self)?];
        while self.eat(Kind::Comma) {
            items.push(item(self)?);
        }
        check_limit(SizeLimit::Columns, items.len(), start)?;
        Ok(items)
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
        check_limit(SizeLimit::Nesting, nesting + 1, self.offset())?;
        self.dialect.nesting.set(nesting + 1);
        self.input.depths.update(|it| Depths { nesting: it.nesting.max(nesting + 1), ..it });
        let outcome = with_parser_stack(|| rule(self));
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
        let name = self.input.name(self.index());
        self.advance();
        name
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
        self.parenthesized(|reader| reader.list(Self::name))
    }

    /// Where the next token starts.
    pub fn offset(&self) -> u32 {
        self.lexeme(0).span.start
    }

    /// From an offset to the end of the last token taken.
    pub fn span_from(&self, start: u32) -> Span {
        let last = self.input.lexeme(self.last_index());
        Span { start, end: last.span.end.max(start) }
    }

    pub fn source(&self, span: Span) -> &'a str {
        self.input.source(span)
    }

    pub fn token_text(&self) -> &'a str {
        self.source(self.lexeme(0).span)
    }

    /// The error for a next token that the grammar has no place for.
    pub fn unexpected(&self) -> Error {
        self.input.unexpected(self.index())
    }
}
