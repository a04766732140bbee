//! Parses an FTS5 query.
//!
//! ```text
//! query    = operand { (OR | AND | NOT) operand }       NOT binds tightest, and OR least
//! operand  = [columns ":"] "(" query ")" | item { item }
//! item     = [columns ":"] ( ["^"] phrase | "NEAR" "(" phrase { phrase } ["," number] ")" )
//! columns  = ["-"] ( string | "{" string { string } "}" )
//! phrase   = string ["*"] { "+" string ["*"] }
//! ```
//!
//! It looks one lexeme ahead, as SQLite's parser does, so that of several errors both report the same.

use std::sync::Arc;

use pleach_access::inverted::Detail;
use pleach_access::{Error, Result};

use super::fts5_lexer::{Lexeme, LexemeKind};
use super::{Nearness, Node, Phrase, PhraseList, only_column};
use crate::definition::Definition;

const DEFAULT_DISTANCE: u32 = 10;
const MOST_HEIGHT: usize = 256;
/// The most parentheses and operators that may be open around a phrase, counted as SQLite does.
const MOST_NESTING: usize = 97;

/// From the one that binds least.
const OPERATORS: [LexemeKind; 3] = [LexemeKind::Or, LexemeKind::And, LexemeKind::Not];

struct Fts5Parser<'a> {
    definition: &'a Definition,
    phrases: &'a mut PhraseList,
    next: Lexeme<'a>,
    rest: &'a [u8],
}

/// How an item begins.
#[derive(Default)]
struct ItemStart<'a> {
    columns: Option<Arc<[bool]>>,
    /// A string that has been taken, and has turned out not to name a column.
    string: Option<Lexeme<'a>>,
}

pub(super) fn parse(
    definition: &Definition,
    phrases: &mut PhraseList,
    column: Option<usize>,
    mut text: &[u8],
) -> Result<Node> {
    if let [b'*', special @ ..] = text {
        let name = String::from_utf8_lossy(special);
        let name = name.split(' ').find(|it| !it.is_empty()).unwrap_or("");
        return Err(Error::invalid(format!("unknown special query: {name}")));
    }
    let (first, next) = (phrases.phrases.len(), Lexeme::take(&mut text)?);
    let mut parser = Fts5Parser { definition, phrases, next, rest: text };
    let root = parser.operation(0, 0)?;
    parser.expect(LexemeKind::End)?;
    parser.restrict(first, column.map(|it| only_column(it, definition.columns.len())))?;
    Ok(root)
}

impl<'a> Fts5Parser<'a> {
    fn take(&mut self, kind: LexemeKind) -> Result<Option<Lexeme<'a>>> {
        if self.next.kind != kind {
            return Ok(None);
        }
        let after = Lexeme::take(&mut self.rest)?;
        Ok(Some(std::mem::replace(&mut self.next, after)))
    }

    fn take_symbol(&mut self, symbol: u8) -> Result<bool> {
        Ok(self.take(LexemeKind::Symbol(symbol))?.is_some())
    }

    fn expect(&mut self, kind: LexemeKind) -> Result<Lexeme<'a>> {
        self.take(kind)?.ok_or_else(|| self.next.unexpected())
    }

    /// Operands joined by the operators from this `level` on.
    fn operation(&mut self, level: usize, nesting: usize) -> Result<Node> {
        let Some(&operator) = OPERATORS.get(level) else { return self.operand(nesting) };
        let mut left = self.operation(level + 1, nesting)?;
        let mut is_first = true;
        while self.take(operator)?.is_some() {
            let right = self.operation(level + 1, nesting + 2)?;
            left = match operator {
                LexemeKind::Or => left.or(right),
                LexemeKind::And => left.and(right),
                _ => left.not(right),
            };
            let is_last = self.next.kind != operator;
            if (is_first || is_last || operator == LexemeKind::Not) && left.height() > MOST_HEIGHT {
                let problem =
                    format!("fts5 expression tree is too large (maximum depth {MOST_HEIGHT})");
                return Err(Error::invalid(problem));
            }
            is_first = false;
        }
        Ok(left)
    }

    fn operand(&mut self, nesting: usize) -> Result<Node> {
        if nesting > MOST_NESTING {
            return Err(Error::invalid("fts5: parser stack overflow"));
        }
        let (first, start) = (self.phrases.phrases.len(), self.item_start()?);
        if start.string.is_none() && self.take_symbol(b'(')? {
            let inner = self.operation(0, nesting + if start.columns.is_some() { 3 } else { 1 })?;
            self.expect(LexemeKind::Symbol(b')'))?;
            return self.restrict(first, start.columns).map(|()| inner);
        }
        let mut items = vec![self.item(start)?];
        while matches!(self.next.kind, LexemeKind::String | LexemeKind::Symbol(b'^' | b'-' | b'{'))
        {
            let start = self.item_start()?;
            items.push(self.item(start)?);
        }
        // A phrase without terms is left out here, and matches nothing anywhere else.
        let has_terms = |item: &Node| !self.phrases.phrases[item.phrases().start].terms.is_empty();
        let joined = items.into_iter().filter(has_terms).reduce(Node::and);
        Ok(joined.unwrap_or(Node::Phrase(first)))
    }

    fn item_start(&mut self) -> Result<ItemStart<'a>> {
        let (is_negated, mut columns) = (self.take_symbol(b'-')?, Vec::new());
        if self.take_symbol(b'{')? {
            while columns.is_empty() || !self.take_symbol(b'}')? {
                let name = self.expect(LexemeKind::String)?;
                self.add_column(name, &mut columns)?;
            }
        } else if let Some(string) = self.take(LexemeKind::String)? {
            if !is_negated && self.next.kind != LexemeKind::Symbol(b':') {
                return Ok(ItemStart { columns: None, string: Some(string) });
            }
            self.add_column(string, &mut columns)?;
        } else if !is_negated {
            return Ok(ItemStart::default());
        } else {
            return Err(self.next.unexpected());
        }
        self.expect(LexemeKind::Symbol(b':'))?;
        Ok(ItemStart {
            columns: Some(columns.iter().map(|&it| it != is_negated).collect()),
            string: None,
        })
    }

    fn add_column(&self, name: Lexeme<'_>, columns: &mut Vec<bool>) -> Result<()> {
        let (name, all) = (name.unquoted(), &self.definition.columns);
        let column = all.iter().position(|it| it.name.as_bytes().eq_ignore_ascii_case(&name));
        let missing =
            || Error::invalid(format!("no such column: {}", String::from_utf8_lossy(&name)));
        columns.resize(all.len(), false);
        columns[column.ok_or_else(missing)?] = true;
        Ok(())
    }

    fn item(&mut self, start: ItemStart<'a>) -> Result<Node> {
        let is_first = start.string.is_none() && self.take_symbol(b'^')?;
        let string = start.string.map_or_else(|| self.expect(LexemeKind::String), Ok)?;
        let first = self.phrases.phrases.len();
        let node = if !is_first && self.take_symbol(b'(')? {
            self.near(string)?
        } else {
            let mut phrase = self.phrase(string)?;
            phrase.terms.iter_mut().take(1).for_each(|term| term.is_first = is_first);
            Node::Phrase(self.phrases.add(phrase)?)
        };
        let refused = match &self.phrases.phrases[first..] {
            _ if self.definition.detail == Detail::Offsets => None,
            [phrase] => (phrase.terms.len() > 1 || phrase.terms.iter().any(|it| it.is_first))
                .then_some("phrase"),
            _ => Some("NEAR"),
        };
        if let Some(kind) = refused {
            return Err(Error::invalid(format!(
                "fts5: {kind} queries are not supported (detail!=full)"
            )));
        }
        self.restrict(first, start.columns).map(|()| node)
    }

    /// What follows `keyword` and a parenthesis.
    fn near(&mut self, keyword: Lexeme<'_>) -> Result<Node> {
        let first = self.phrases.phrases.len();
        loop {
            let string = self.expect(LexemeKind::String)?;
            let phrase = self.phrase(string)?;
            if !phrase.terms.is_empty() {
                self.phrases.add(phrase)?;
            }
            if self.next.kind != LexemeKind::String {
                break;
            }
        }
        let distance =
            if self.take_symbol(b',')? { Some(self.expect(LexemeKind::String)?) } else { None };
        self.expect(LexemeKind::Symbol(b')'))?;
        if keyword.text != b"NEAR" {
            return Err(keyword.unexpected());
        }
        let distance = distance.map_or(Ok(DEFAULT_DISTANCE), |it| read_distance(it.text))?;
        Ok(match self.phrases.phrases.len() - first {
            0 => Node::Phrase(self.phrases.add(Phrase::default())?),
            1 => Node::Phrase(first),
            count => Node::Near(first..first + count, Nearness::Group(distance)),
        })
    }

    fn phrase(&mut self, mut string: Lexeme<'a>) -> Result<Phrase> {
        let mut phrase = Phrase::default();
        loop {
            let (text, is_prefix) = (string.unquoted(), self.take_symbol(b'*')?);
            let mut tokens = self.definition.tokenizer.tokens(&text);
            while tokens.next().is_some() {
                phrase.terms.push(self.phrases.term(tokens.term())?);
            }
            phrase.terms.last_mut().into_iter().for_each(|term| term.is_prefix = is_prefix);
            if !self.take_symbol(b'+')? {
                return Ok(phrase);
            }
            string = self.expect(LexemeKind::String)?;
        }
    }

    fn restrict(&mut self, first: usize, columns: Option<Arc<[bool]>>) -> Result<()> {
        if columns.is_some() && self.definition.detail == Detail::Rows {
            return Err(Error::invalid("fts5: column queries are not supported (detail=none)"));
        }
        columns.iter().for_each(|columns| self.phrases.restrict(first, columns));
        Ok(())
    }
}

fn read_distance(digits: &[u8]) -> Result<u32> {
    if !digits.iter().all(u8::is_ascii_digit) {
        return Err(Error::invalid(format!(
            "expected integer, got \"{}\"",
            String::from_utf8_lossy(digits)
        )));
    }
    Ok(pleach_value::parse::integer_prefix(digits).min(i32::MAX.into()) as u32)
}
