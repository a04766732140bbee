//! Finds the rows that match a query, and where in a row its phrases are.
//!
//! A row is found in two steps. Each node gives a *candidate*: a key below which it has no match. That is
//! cheap, and lets the rarest term set the pace. Then the nodes tell whether they *match* there, which may
//! take the offsets of their terms. Both remember their last answer, and either may be asked about any key.
//!
//! The terms' lists come from the index, or from the text of one row, which is all that an index without
//! offsets leaves to go by.

pub mod near;
mod phrase;
mod term;

use std::ops::Range;
use std::sync::Arc;

use pleach_access::Result;
use pleach_access::list::Occurrence;
use pleach_access::virtual_table::InterruptCheck;
use pleach_value::Spelling;

pub use phrase::PhraseMatcher;
pub use term::IndexSource;

use crate::definition::Definition;
use crate::query::{Nearness, Node, Query};
use term::TermList;

/// Candidates or tokens between two checks for an interrupt, for a query of one term.
const CHECK_INTERVAL: usize = 1 << 14;

/// The key that the row of a text has.
pub const TEXT_KEY: i64 = 0;

pub struct Matcher {
    pub query: Arc<Query>,
    pub phrases: Vec<PhraseMatcher>,
    root: NodeMatcher,
    pub pace: Pace,
}

/// Checks for an interrupt every so many steps.
pub struct Pace {
    interrupt: InterruptCheck,
    interval: usize,
    left: usize,
}

/// A phrase that counts in a row.
pub enum Hit<'a> {
    Phrase(&'a mut PhraseMatcher),
    /// Those of its occurrences that are near the other phrases.
    Near(&'a [Occurrence]),
}

/// Keys from the first number up to the second have no match.
#[derive(Clone, Copy)]
struct Gap(i64, i64);

struct NodeMatcher {
    operator: NodeOperator,
    gap: Gap,
    verdict: Option<(i64, bool)>,
}

enum NodeOperator {
    Phrase(usize),
    /// With the occurrences that each phrase keeps in the row of the verdict.
    Near(Range<usize>, Nearness, Vec<Vec<Occurrence>>),
    And(Vec<NodeMatcher>),
    Or(Vec<NodeMatcher>),
    Not(Vec<NodeMatcher>),
}

impl Gap {
    const UNKNOWN: Gap = Gap(0, -1);

    /// Its end, if that is the candidate for `key`.
    #[inline]
    fn candidate(self, key: i64) -> Option<i64> {
        (self.0 <= key && key <= self.1).then_some(self.1)
    }
}

impl Pace {
    /// For steps that each take about so many times the `work` of a seek.
    pub fn new(interrupt: InterruptCheck, work: usize) -> Pace {
        let interval = CHECK_INTERVAL.div_ceil(work.max(1));
        Pace { interrupt, interval, left: interval }
    }

    #[inline]
    pub fn step(&mut self) -> Result<()> {
        self.left -= 1;
        if self.left > 0 {
            return Ok(());
        }
        self.left = self.interval;
        (self.interrupt)()
    }
}

impl Matcher {
    pub fn on_index(query: &Arc<Query>, source: &IndexSource<'_>) -> Matcher {
        let prefixes =
            query.phrases.iter().flat_map(|it| &it.terms).filter(|it| it.is_prefix).count();
        let has_near = query.root.has_near();
        let phrases = query.phrases.iter().map(|phrase| {
            let is_plain = PhraseMatcher::is_plain(phrase) && !has_near;
            let list =
                |term| TermList::on_index(source, (term, query.language), is_plain, prefixes);
            PhraseMatcher::new(phrase, phrase.terms.iter().map(list).collect())
        });
        Matcher::new(query, phrases.collect(), source.view.interrupt.clone())
    }

    /// A matcher for the rows that [`Matcher::read_row`] is given.
    pub fn on_text(query: &Arc<Query>, interrupt: InterruptCheck) -> Matcher {
        let lists = |count| {
            std::iter::repeat_with(|| TermList::in_memory(Vec::new())).take(count).collect()
        };
        let phrases = query.phrases.iter().map(|it| PhraseMatcher::new(it, lists(it.terms.len())));
        Matcher::new(query, phrases.collect(), interrupt)
    }

    fn new(query: &Arc<Query>, phrases: Vec<PhraseMatcher>, interrupt: InterruptCheck) -> Matcher {
        let pace = Pace::new(interrupt, query.phrases.iter().map(|it| it.terms.len()).sum());
        Matcher { query: Arc::clone(query), phrases, root: NodeMatcher::new(&query.root), pace }
    }

    /// Makes the row with these texts the only one, under [`TEXT_KEY`].
    pub fn read_row(&mut self, definition: &Definition, texts: &[Spelling<'_>]) -> Result<()> {
        self.root.forget();
        let terms = self.query.phrases.iter().flat_map(|it| &it.terms);
        let mut lists: Vec<_> =
            terms.zip(self.phrases.iter_mut().flat_map(PhraseMatcher::empty_lists)).collect();
        for (column, text) in
            texts.iter().enumerate().filter(|it| definition.columns[it.0].is_indexed)
        {
            let (mut tokens, mut offset) =
                (definition.tokenizer.tokens(definition.indexed_part(text)), 0);
            while tokens.next().is_some() {
                let token = tokens.term();
                for (term, list) in &mut lists {
                    let is_long_enough = token.len() == term.bytes.len() || term.is_prefix;
                    if is_long_enough && token.starts_with(&term.bytes) {
                        list.push((TEXT_KEY, Occurrence::new(column, offset)));
                    }
                }
                offset += 1;
                self.pace.step()?;
            }
        }
        Ok(())
    }

    /// Says that most rows will be asked about, or asked about in no order.
    pub fn expect_all(&mut self) -> Result<()> {
        self.phrases.iter_mut().try_for_each(PhraseMatcher::expect_all)
    }

    /// The first match from `key` to `last`.
    #[inline]
    pub fn next(&mut self, mut key: i64, last: i64) -> Result<Option<i64>> {
        loop {
            key = self.candidate(key)?;
            if key > last {
                return Ok(None);
            }
            if self.matches(key)? {
                return Ok(Some(key));
            }
            let Some(next) = key.checked_add(1).filter(|&next| next <= last) else {
                return Ok(None);
            };
            key = next;
        }
    }

    #[inline]
    pub fn candidate(&mut self, key: i64) -> Result<i64> {
        self.pace.step()?;
        self.root.candidate(&mut self.phrases, key)
    }

    #[inline]
    pub fn matches(&mut self, key: i64) -> Result<bool> {
        self.root.matches(&mut self.phrases, key)
    }

    /// Shows `visit` each phrase that counts in a matching row, in order. A phrase counts if it and all
    /// operators above it match.
    #[inline]
    pub fn hits(
        &mut self,
        key: i64,
        visit: &mut impl FnMut(usize, Hit<'_>) -> Result<()>,
    ) -> Result<()> {
        self.root.hits(&mut self.phrases, key, visit)
    }
}

impl NodeMatcher {
    fn new(node: &Node) -> NodeMatcher {
        let operands = node.operands().iter().map(NodeMatcher::new).collect();
        let operator = match node {
            Node::Phrase(phrase) => NodeOperator::Phrase(*phrase),
            Node::Near(own, nearness) => {
                NodeOperator::Near(own.clone(), nearness.clone(), vec![Vec::new(); own.len()])
            }
            Node::And(_) => NodeOperator::And(operands),
            Node::Or(_) => NodeOperator::Or(operands),
            Node::Not(_) => NodeOperator::Not(operands),
        };
        NodeMatcher { operator, gap: Gap::UNKNOWN, verdict: None }
    }

    fn forget(&mut self) {
        (self.gap, self.verdict) = (Gap::UNKNOWN, None);
        if let NodeOperator::And(operands)
        | NodeOperator::Or(operands)
        | NodeOperator::Not(operands) = &mut self.operator
        {
            operands.iter_mut().for_each(NodeMatcher::forget);
        }
    }

    #[inline]
    fn candidate(&mut self, phrases: &mut [PhraseMatcher], key: i64) -> Result<i64> {
        match (&self.operator, self.gap.candidate(key)) {
            (NodeOperator::Phrase(phrase), _) => phrases[*phrase].candidate(key),
            (_, Some(known)) => Ok(known),
            _ => self.find_candidate(phrases, key),
        }
    }

    fn find_candidate(&mut self, phrases: &mut [PhraseMatcher], key: i64) -> Result<i64> {
        let found = match &mut self.operator {
            NodeOperator::Phrase(phrase) => phrases[*phrase].candidate(key)?,
            NodeOperator::Near(own, ..) => {
                phrases[own.clone()].iter_mut().try_fold(key, |key, it| it.candidate(key))?
            }
            NodeOperator::And(operands) => {
                operands.iter_mut().try_fold(key, |key, it| it.candidate(phrases, key))?
            }
            NodeOperator::Or(operands) => {
                let least = |least: i64, it: &mut NodeMatcher| {
                    it.candidate(phrases, key).map(|own| own.min(least))
                };
                operands.iter_mut().try_fold(i64::MAX, least)?
            }
            NodeOperator::Not(operands) => operands[0].candidate(phrases, key)?,
        };
        self.gap = Gap(key, found);
        Ok(found)
    }

    #[inline]
    fn matches(&mut self, phrases: &mut [PhraseMatcher], key: i64) -> Result<bool> {
        match (&self.operator, self.verdict) {
            (NodeOperator::Phrase(phrase), _) => phrases[*phrase].matches(key),
            (_, Some((judged, verdict))) if judged == key => Ok(verdict),
            _ if self.gap.candidate(key).is_some_and(|it| it != key) => Ok(false),
            _ => {
                self.verdict = None;
                let verdict = self.judge(phrases, key)?;
                self.verdict = Some((key, verdict));
                Ok(verdict)
            }
        }
    }

    fn judge(&mut self, phrases: &mut [PhraseMatcher], key: i64) -> Result<bool> {
        let (operands, decisive) = match &mut self.operator {
            NodeOperator::Phrase(phrase) => return phrases[*phrase].matches(key),
            NodeOperator::Near(own, nearness, kept) => {
                return near::matches(&mut phrases[own.clone()], key, nearness, kept);
            }
            NodeOperator::Not(operands) => {
                return Ok(
                    operands[0].matches(phrases, key)? && !operands[1].matches(phrases, key)?
                );
            }
            NodeOperator::And(operands) => (operands, false),
            NodeOperator::Or(operands) => (operands, true),
        };
        for operand in operands {
            if operand.matches(phrases, key)? == decisive {
                return Ok(decisive);
            }
        }
        Ok(!decisive)
    }

    fn hits(
        &mut self,
        phrases: &mut [PhraseMatcher],
        key: i64,
        visit: &mut impl FnMut(usize, Hit<'_>) -> Result<()>,
    ) -> Result<()> {
        if !self.matches(phrases, key)? {
            return Ok(());
        }
        match &mut self.operator {
            NodeOperator::Phrase(phrase) => visit(*phrase, Hit::Phrase(&mut phrases[*phrase])),
            NodeOperator::Near(own, _, kept) => {
                own.clone().zip(kept).try_for_each(|(it, kept)| visit(it, Hit::Near(kept)))
            }
            NodeOperator::And(operands) | NodeOperator::Or(operands) => {
                operands.iter_mut().try_for_each(|it| it.hits(phrases, key, visit))
            }
            NodeOperator::Not(operands) => operands[0].hits(phrases, key, visit),
        }
    }
}

impl Hit<'_> {
    /// Where the phrase starts, each time that it counts.
    #[inline]
    pub fn occurrences(&mut self) -> Result<&[Occurrence]> {
        match self {
            Hit::Phrase(phrase) => phrase.occurrences(),
            Hit::Near(kept) => Ok(kept),
        }
    }

    /// How often it counts, and a length that the row has at least.
    #[inline]
    pub fn count(&mut self) -> Result<(u32, u32)> {
        match self {
            Hit::Phrase(phrase) => phrase.count(),
            Hit::Near(kept) => Ok((kept.len() as u32, 0)),
        }
    }
}
