//! A full-text query as a tree of phrases, whichever syntax it was written in.
//!
//! `fts5` and `fts3` are the two parsers, `pattern` makes a query of a `LIKE` or `GLOB`, and `text` holds the
//! conditions of one scan before they are parsed.

mod fts3;
mod fts5;
mod fts5_lexer;
mod pattern;
mod text;

use std::ops::Range;
use std::sync::Arc;

use pleach_access::{Error, Result};

pub use text::{QueryText, Syntax};

/// About what a search takes for each of its terms.
const TERM_BYTES: usize = 4 << 10;
/// So many terms are allowed, however little memory there is.
const LEAST_TERMS: usize = 1024;

pub struct Query {
    pub root: Node,
    /// In the order of the tree.
    pub phrases: Vec<Phrase>,
    /// FTS4's `languageid`.
    pub language: i32,
}

pub enum Node {
    Phrase(usize),
    Near(Range<usize>, Nearness),
    And(Vec<Node>),
    Or(Vec<Node>),
    /// The rows of the first that are not of the second.
    Not(Box<[Node; 2]>),
}

/// How many tokens may lie between the phrases of a `NEAR`.
#[derive(Clone)]
pub enum Nearness {
    /// FTS5: between the end of any and the start of the last.
    Group(u32),
    /// FTS3: between each and the next.
    Chain(Vec<u32>),
}

/// Terms in a row. A phrase without any matches nothing.
#[derive(Default)]
pub struct Phrase {
    pub terms: Vec<Term>,
    /// For each column, whether the phrase counts in it. None for all.
    pub columns: Option<Arc<[bool]>>,
}

pub struct Term {
    pub bytes: Vec<u8>,
    pub is_prefix: bool,
    /// Whether it must be the first token of its column.
    pub is_first: bool,
}

/// The phrases of a query that is being parsed.
struct PhraseList {
    phrases: Vec<Phrase>,
    /// The terms and phrases so far, and how many there may be.
    parts: usize,
    most_parts: usize,
}

impl PhraseList {
    fn new(memory: usize) -> PhraseList {
        PhraseList {
            phrases: Vec::new(),
            parts: 0,
            most_parts: (memory / TERM_BYTES).max(LEAST_TERMS),
        }
    }

    fn term(&mut self, bytes: &[u8]) -> Result<Term> {
        self.count_part()?;
        Ok(Term { bytes: bytes.to_vec(), is_prefix: false, is_first: false })
    }

    fn add(&mut self, phrase: Phrase) -> Result<usize> {
        if phrase.terms.is_empty() {
            self.count_part()?;
        }
        self.phrases.push(phrase);
        Ok(self.phrases.len() - 1)
    }

    fn count_part(&mut self) -> Result<()> {
        self.parts += 1;
        if self.parts > self.most_parts {
            let most = self.most_parts;
            return Err(Error::invalid(format!(
                "a full-text query may have {most} terms at most: PRAGMA work_memory raises that"
            )));
        }
        Ok(())
    }

    /// Lets the phrases from `first` on count only in those of their columns that are among `columns`.
    fn restrict(&mut self, first: usize, columns: &Arc<[bool]>) {
        for phrase in &mut self.phrases[first..] {
            phrase.columns = Some(match &phrase.columns {
                Some(own) => {
                    own.iter().zip(&**columns).map(|(own, other)| *own && *other).collect()
                }
                None => Arc::clone(columns),
            });
        }
    }
}

fn only_column(column: usize, columns: usize) -> Arc<[bool]> {
    (0..columns).map(|it| it == column).collect()
}

impl Node {
    /// An `AND` or an `OR` takes in the operands of those of its own kind.
    fn and(self, other: Node) -> Node {
        let mut operands = if let Node::And(own) = self { own } else { vec![self] };
        if let Node::And(more) = other {
            operands.extend(more)
        } else {
            operands.push(other)
        }
        Node::And(operands)
    }

    fn or(self, other: Node) -> Node {
        let mut operands = if let Node::Or(own) = self { own } else { vec![self] };
        if let Node::Or(more) = other {
            operands.extend(more)
        } else {
            operands.push(other)
        }
        Node::Or(operands)
    }

    fn not(self, other: Node) -> Node {
        Node::Not(Box::new([self, other]))
    }

    pub fn operands(&self) -> &[Node] {
        match self {
            Node::Phrase(_) | Node::Near(..) => &[],
            Node::And(operands) | Node::Or(operands) => operands,
            Node::Not(operands) => &**operands,
        }
    }

    /// Its own phrases, if it has no operands.
    pub fn phrases(&self) -> Range<usize> {
        match self {
            Node::Phrase(phrase) => *phrase..phrase + 1,
            Node::Near(phrases, _) => phrases.clone(),
            _ => 0..0,
        }
    }

    /// The most operators above a phrase, apart from `NEAR`.
    fn height(&self) -> usize {
        self.operands().iter().map(|it| it.height() + 1).max().unwrap_or(0)
    }

    pub fn has_near(&self) -> bool {
        matches!(self, Node::Near(..)) || self.operands().iter().any(Node::has_near)
    }
}
