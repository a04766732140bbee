//! The places at which FTS3's functions see the phrases of a query.
//!
//! They number all phrases but those on the right of a `NOT`. Unlike FTS5's, they see a phrase even where an
//! `AND` above it fails. A `NEAR` leaves out the occurrences that are too far apart, but only where SQLite's
//! search would have tested it.

use pleach_access::Result;
use pleach_access::list::Occurrence;

use crate::matching::{Matcher, near};
use crate::query::Node;

pub struct PhraseHits {
    /// Its number of terms.
    pub length: usize,
    /// Where it starts.
    pub occurrences: Vec<Occurrence>,
    /// Whether the row has what each operator above it needs, if `NEAR` and `NOT` are taken to need no more.
    pub is_reached: bool,
}

/// For one phrase and one column, its occurrences in all rows, and the rows that have any.
#[derive(Clone, Copy, Default)]
pub struct ColumnTotal {
    pub hits: u32,
    pub rows: u32,
}

/// How far SQLite's search gets at a node, for one row.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Reach {
    Passed,
    Reached,
    Tested,
}

impl PhraseHits {
    /// The offsets of its last token in a column.
    pub fn ends_in(&self, column: usize) -> impl Iterator<Item = i64> {
        let start = self.occurrences.partition_point(|it| it.column() < column);
        let own = self.occurrences[start..].iter().take_while(move |it| it.column() == column);
        own.map(|it| i64::from(it.offset()) + self.length as i64 - 1)
    }
}

pub fn hits(matcher: &mut Matcher, key: i64) -> Result<Vec<PhraseHits>> {
    let (query, mut all) = (matcher.query.clone(), Vec::new());
    visit(matcher, (&query.root, key), Reach::Tested, &mut all).map(|_| all)
}

/// For each phrase and each of so many `columns`. In a `NEAR`, only the occurrences count that it keeps.
pub fn totals(matcher: &mut Matcher, columns: usize) -> Result<Vec<Vec<ColumnTotal>>> {
    let (query, mut all) = (matcher.query.clone(), Vec::new());
    let mut nodes = vec![&query.root];
    matcher.expect_all()?;
    while let Some(node) = nodes.pop() {
        nodes.extend(numbered_operands(node).iter().rev());
        let first = all.len();
        all.resize(first + node.phrases().len(), vec![ColumnTotal::default(); columns]);
        let (mut from, mut row) = (Some(i64::MIN).filter(|_| first < all.len()), Vec::new());
        while let Some(key) = from {
            let key = matcher.phrases[node.phrases()]
                .iter_mut()
                .try_fold(key, |key, it| it.candidate(key))?;
            row.clear();
            visit(matcher, (node, key), Reach::Tested, &mut row)?;
            for (phrase, totals) in row.iter().zip(&mut all[first..]) {
                for own in phrase.occurrences.chunk_by(|a, b| a.column() == b.column()) {
                    if let Some(total) = totals.get_mut(own[0].column()) {
                        *total = ColumnTotal {
                            hits: total.hits.wrapping_add(own.len() as u32),
                            rows: total.rows.wrapping_add(1),
                        };
                    }
                }
            }
            from = key.checked_add(1);
            matcher.pace.step()?;
        }
    }
    Ok(all)
}

fn numbered_operands(node: &Node) -> &[Node] {
    if let Node::Not(operands) = node { &operands[..1] } else { node.operands() }
}

/// Whether a row has the phrases that a node needs, wherever they are.
fn is_present(matcher: &mut Matcher, (node, key): (&Node, i64)) -> Result<bool> {
    let decisive = matches!(node, Node::Or(_));
    for phrase in node.phrases() {
        if !matcher.phrases[phrase].matches(key)? {
            return Ok(false);
        }
    }
    for operand in numbered_operands(node) {
        if is_present(matcher, (operand, key))? == decisive {
            return Ok(decisive);
        }
    }
    Ok(!decisive)
}

/// Adds the hits of a node's phrases to `out`, and says whether it has been tested and matches.
fn visit(
    matcher: &mut Matcher,
    (node, key): (&Node, i64),
    reach: Reach,
    out: &mut Vec<PhraseHits>,
) -> Result<bool> {
    let is_there = is_present(matcher, (node, key))?;
    let mut reach = if is_there { reach } else { Reach::Passed };
    let (mut is_match, phrases) = (reach == Reach::Tested, &mut matcher.phrases[node.phrases()]);
    let mut lists = vec![Vec::new(); phrases.len()];
    match node {
        Node::Near(_, nearness) if reach == Reach::Tested => {
            is_match = near::matches(phrases, key, nearness, &mut lists)?;
            lists.iter_mut().filter(|_| !is_match).for_each(Vec::clear);
        }
        _ if is_there => {
            for (phrase, list) in phrases.iter_mut().zip(&mut lists) {
                list.extend_from_slice(phrase.occurrences_in(key)?);
            }
        }
        _ => {}
    }
    let is_reached = reach != Reach::Passed;
    out.extend(phrases.iter().zip(lists).map(|(it, occurrences)| PhraseHits {
        length: it.length,
        occurrences,
        is_reached,
    }));
    match node {
        Node::Or(operands) => {
            is_match = false;
            for operand in operands {
                is_match |= visit(matcher, (operand, key), reach, out)?;
            }
        }
        Node::And(operands) => {
            for operand in operands {
                is_match &= visit(matcher, (operand, key), reach, out)?;
                reach = if is_match { reach } else { reach.min(Reach::Reached) };
            }
        }
        Node::Not(operands) => {
            is_match &= visit(matcher, (&operands[0], key), reach, out)?
                && !visit(matcher, (&operands[1], key), reach, &mut Vec::new())?;
        }
        Node::Phrase(_) | Node::Near(..) => {}
    }
    Ok(is_match)
}
