//! Parses an FTS3 or FTS4 query, in the syntax with parentheses, `AND` and `NOT`.
//!
//! There are no lexemes but quotes, parentheses and keywords. The table's tokenizer takes the next term
//! from whatever else there is, and so passes over punctuation.

use std::ops::Range;

use pleach_access::{Error, Result};
use pleach_sql::with_stack;
use pleach_value::parse::{integer_prefix, is_space};

use super::{Nearness, Node, Phrase, PhraseList, only_column};
use crate::definition::{Definition, Dialect};

const DEFAULT_DISTANCE: u32 = 10;
const MOST_NESTING: isize = 1000;
/// The most depth of the tree, once its `AND`s and `OR`s are balanced trees of two operands each.
const MOST_DEPTH: u32 = 12;

/// From the one that binds tightest.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Operator {
    Near(u32),
    Not,
    And,
    Or,
}

enum Item {
    Operand(Node),
    Operator(Operator),
    /// Text without a term, or empty parentheses.
    Nothing,
    /// The end of the text, or of the parentheses.
    End,
}

struct Fts3Parser<'a> {
    definition: &'a Definition,
    phrases: &'a mut PhraseList,
    column: Option<usize>,
    text: &'a [u8],
    place: usize,
    /// The first quote or parenthesis from some place on. No term reaches across one.
    barrier: usize,
    /// How many more parentheses have been opened than closed.
    open: isize,
}

pub(super) fn parse(
    definition: &Definition,
    phrases: &mut PhraseList,
    column: Option<usize>,
    text: &[u8],
) -> Result<Option<Node>> {
    let mut parser =
        Fts3Parser { definition, phrases, column, text, place: 0, barrier: 0, open: 0 };
    let root = parser.sequence()?;
    if parser.open != 0 {
        return Err(parser.malformed());
    }
    if root.as_ref().map_or(Ok(0), |root| parser.depth(root, MOST_DEPTH))? > MOST_DEPTH {
        return Err(too_large());
    }
    Ok(root)
}

fn too_large() -> Error {
    Error::invalid(format!("FTS expression tree is too large (maximum depth {MOST_DEPTH})"))
}

impl Fts3Parser<'_> {
    fn malformed(&self) -> Error {
        Error::invalid(format!(
            "malformed MATCH expression: [{}]",
            String::from_utf8_lossy(self.text)
        ))
    }

    fn sequence(&mut self) -> Result<Option<Node>> {
        // Each operand that waits for the right side of its operator. Their operators bind ever tighter.
        let (mut waiting, mut last) = (Vec::<(Node, Operator)>::new(), None::<Node>);
        let mut is_phrase = false;
        loop {
            match self.item()? {
                Item::Nothing => {}
                Item::Operand(operand) => {
                    if let Some(left) = last.take() {
                        self.push(&mut waiting, left, Operator::And)?;
                    }
                    is_phrase = matches!(operand, Node::Phrase(_));
                    if !is_phrase && matches!(waiting.last(), Some((_, Operator::Near(_)))) {
                        return Err(self.malformed());
                    }
                    last = Some(operand);
                }
                Item::Operator(operator) => {
                    let left =
                        last.take().filter(|_| is_phrase || !matches!(operator, Operator::Near(_)));
                    self.push(&mut waiting, left.ok_or_else(|| self.malformed())?, operator)?;
                }
                Item::End => {
                    if last.is_none() && !waiting.is_empty() {
                        return Err(self.malformed());
                    }
                    return last
                        .map(|last| self.reduce(&mut waiting, last, Operator::Or))
                        .transpose();
                }
            }
        }
    }

    fn push(
        &self,
        waiting: &mut Vec<(Node, Operator)>,
        left: Node,
        operator: Operator,
    ) -> Result<()> {
        let left = self.reduce(waiting, left, operator.max(Operator::Near(u32::MAX)))?;
        waiting.push((left, operator));
        Ok(())
    }

    /// Applies the waiting operators that bind at least as tightly as `next`.
    fn reduce(
        &self,
        waiting: &mut Vec<(Node, Operator)>,
        mut right: Node,
        next: Operator,
    ) -> Result<Node> {
        while let Some((left, operator)) = waiting.pop_if(|it| it.1 <= next) {
            right = match operator {
                Operator::Near(distance) => {
                    let phrases = left.phrases().start..right.phrases().end;
                    let mut distances = if let Node::Near(_, Nearness::Chain(own)) = left {
                        own
                    } else {
                        Vec::new()
                    };
                    distances.push(distance);
                    Node::Near(phrases, Nearness::Chain(distances))
                }
                Operator::Not if left.height() > MOST_DEPTH as usize => {
                    return Err(self.malformed());
                }
                Operator::Not => left.not(right),
                Operator::And => left.and(right),
                Operator::Or => left.or(right),
            };
        }
        Ok(right)
    }

    fn item(&mut self) -> Result<Item> {
        let start = self.place;
        self.place += self.text[start..].iter().take_while(|&&it| is_space(it)).count();
        if let Some(operator) = self.operator() {
            return Ok(Item::Operator(operator));
        }
        let Some(&first) = self.text.get(self.place) else { return Ok(Item::End) };
        self.place += 1;
        self.open += isize::from(first == b'(') - isize::from(first == b')');
        match first {
            b')' => Ok(Item::End),
            b'(' if self.open > MOST_NESTING => Err(self.malformed()),
            b'(' => match with_stack(|| self.sequence())? {
                Some(inner) if inner.height() > MOST_DEPTH as usize => Err(self.malformed()),
                inner => Ok(inner.map_or(Item::Nothing, Item::Operand)),
            },
            b'"' => {
                let length = self.text[self.place..].iter().position(|&it| it == b'"');
                let inside = self.place..self.place + length.ok_or_else(|| self.malformed())?;
                self.place = inside.end + 1;
                let phrase = self.phrase(inside, usize::MAX, true)?.0;
                self.add(phrase, self.column)
            }
            _ => self.term(start, self.place - 1),
        }
    }

    fn operator(&mut self) -> Option<Operator> {
        let rest = &self.text[self.place..];
        let (operator, length) = match rest {
            [b'O', b'R', ..] => (Operator::Or, 2),
            [b'A', b'N', b'D', ..] => (Operator::And, 3),
            [b'N', b'O', b'T', ..] => (Operator::Not, 3),
            [b'N', b'E', b'A', b'R', b'/', b'0'..=b'9', ..] => {
                let digits = rest[5..].iter().take_while(|it| it.is_ascii_digit()).count();
                let distance = i32::try_from(integer_prefix(&rest[5..5 + digits])).ok()?;
                (Operator::Near(distance as u32), 5 + digits)
            }
            [b'N', b'E', b'A', b'R', ..] => (Operator::Near(DEFAULT_DISTANCE), 4),
            _ => return None,
        };
        let is_whole = rest.get(length).is_none_or(|&it| is_space(it) || b"\"()".contains(&it));
        self.place += if is_whole { length } else { 0 };
        is_whole.then_some(operator)
    }

    /// One term from `start` on, perhaps after the name of a column at `word`.
    fn term(&mut self, start: usize, word: usize) -> Result<Item> {
        let rest = &self.text[word..];
        let is_named = |name: &[u8]| {
            rest.get(name.len()) == Some(&b':') && rest[..name.len()].eq_ignore_ascii_case(name)
        };
        let named = self.definition.columns.iter().position(|it| is_named(it.name.as_bytes()));
        let start = named.map_or(start, |it| word + self.definition.columns[it].name.len() + 1);
        if self.barrier <= start {
            self.barrier =
                start + self.text[start..].iter().take_while(|it| !b"\"()".contains(it)).count();
        }
        // SQLite stops at a column's name that a quote or a parenthesis follows directly.
        let rest = &self.text[start..];
        if start == self.barrier
            && (rest.is_empty() || self.definition.tokenizer.tokens(rest).next().is_some())
        {
            self.place = start;
            return Ok(Item::End);
        }
        let phrase;
        (phrase, self.place) =
            self.phrase(start..self.barrier, 1, self.definition.dialect == Dialect::Fts4)?;
        if phrase.terms.is_empty() {
            Ok(Item::Nothing)
        } else {
            self.add(phrase, named.or(self.column))
        }
    }

    /// Up to `most` terms of a part of the text, and where they end.
    fn phrase(
        &mut self,
        part: Range<usize>,
        most: usize,
        knows_caret: bool,
    ) -> Result<(Phrase, usize)> {
        let (text, mut phrase, mut end) = (&self.text[part.clone()], Phrase::default(), part.end);
        let mut tokens = self.definition.tokenizer.tokens(text);
        while phrase.terms.len() < most
            && let Some(token) = tokens.next()
        {
            let mut term = self.phrases.term(tokens.term())?;
            term.is_prefix = text.get(token.end) == Some(&b'*');
            term.is_first = knows_caret && text[..token.start].ends_with(b"^");
            end = part.start + token.end + usize::from(term.is_prefix);
            phrase.terms.push(term);
        }
        Ok((phrase, end))
    }

    fn add(&mut self, phrase: Phrase, column: Option<usize>) -> Result<Item> {
        let columns = column.map(|it| only_column(it, self.definition.columns.len()));
        Ok(Item::Operand(Node::Phrase(self.phrases.add(Phrase { columns, ..phrase })?)))
    }

    /// The depth that SQLite gives a node, under which there is `room` for so many more levels.
    fn depth(&self, node: &Node, room: u32) -> Result<u32> {
        let (operands, mut depth) =
            (node.operands(), node.phrases().len().saturating_sub(1) as u32);
        if room == 0 {
            return Err(self.malformed());
        }
        let count = operands.len();
        for (index, operand) in operands.iter().enumerate() {
            let own = self.depth(operand, room - 1)?;
            if !matches!(node, Node::Not(_)) && (index + 1) >> room > 0 {
                return Err(too_large());
            }
            // Each bit of the count is a full tree, and the smaller ones hang ever deeper on the right.
            let level = (index ^ count).ilog2();
            let (larger, has_smaller) =
                ((count >> (level + 1)).count_ones(), count.trailing_zeros() < level);
            depth = depth.max(own + level + larger + u32::from(has_smaller));
        }
        Ok(depth)
    }
}
