//! Scores the rows of a query by BM25, as FTS5 does, to the last bit. `best` finds the best rows.
//!
//! A row's *relevance* is a sum over the query's phrases. Each adds its rarity, times a number that grows
//! with how often the row has it and shrinks with the row's length. The *score* is the relevance negated,
//! so that the best rows sort first.

mod best;

use std::sync::Arc;

use pleach_access::Result;
use pleach_access::inverted::{Detail, IndexView, RowOrder, TermCursor};

pub use best::{BestRows, RankOrder};

use crate::definition::Definition;
use crate::error;
use crate::matching::{IndexSource, Matcher, TEXT_KEY};
use crate::query::Query;
use crate::storage::{ContentRows, row_texts};

/// How soon repeats of a phrase stop adding to the relevance, and how much the length counts.
const K1: f64 = 1.2;
const B: f64 = 0.75;
/// The rarity of a phrase that half the rows have, or more.
const LEAST_RARITY: f64 = 1e-6;

/// One query on one state of an index.
pub struct Search {
    pub matcher: Matcher,
    pub view: Arc<IndexView>,
    pub order: RowOrder,
    pub has_occurrences: bool,
    /// Known once a row has been scored.
    pub statistics: Option<Arc<Statistics>>,
    memory: usize,
    lengths: Option<TermCursor>,
    /// Counts the phrases in a row's text, if the index has no offsets.
    text_matcher: Option<Box<Matcher>>,
    /// The phrases of the row that is being scored, each with its weighted count.
    frequencies: Vec<(usize, f64)>,
}

/// What scores depend on apart from their rows.
pub struct Statistics {
    rarities: Vec<f64>,
    average_length: f64,
}

/// What a search is scored with.
pub struct Scoring<'a> {
    pub definition: &'a Definition,
    /// Of the first columns. The others have 1.
    pub weights: &'a [f64],
    /// Finds all columns of a row, if the table [needs that](Scoring::reads_texts).
    pub texts: &'a mut ContentRows,
}

impl Statistics {
    #[inline]
    fn relevance(&self, phrase: usize, frequency: f64, length: f64) -> f64 {
        let norm = K1 * (1.0 - B + B * length / self.average_length);
        self.rarities[phrase] * (frequency * (K1 + 1.0) / (frequency + norm))
    }

    #[inline]
    fn sum(&self, frequencies: &[(usize, f64)], length: f64) -> f64 {
        frequencies.iter().fold(0.0, |sum, &(phrase, it)| sum + self.relevance(phrase, it, length))
    }
}

impl Scoring<'_> {
    pub fn reads_texts(definition: &Definition) -> bool {
        definition.detail != Detail::Offsets && !definition.is_contentless()
    }

    pub fn is_weighted(weights: &[f64]) -> bool {
        weights.iter().any(|&weight| weight != 1.0)
    }

    /// The length that FTS5 takes for every row of a table that has neither their sizes nor their texts.
    fn assumed_length(&self) -> Option<f64> {
        let is_unknown = self.definition.is_contentless() && !self.definition.has_sizes;
        is_unknown
            .then(|| -(self.definition.columns.iter().filter(|it| it.is_indexed).count() as f64))
    }
}

impl Search {
    pub fn new(query: &Arc<Query>, source: &IndexSource<'_>) -> Search {
        Search {
            matcher: Matcher::on_index(query, source),
            view: Arc::clone(source.view),
            order: source.order,
            has_occurrences: source.needs_occurrences,
            statistics: None,
            memory: source.memory,
            lengths: None,
            text_matcher: None,
            frequencies: Vec::new(),
        }
    }

    /// The score of a matching row. Weights other than 1 need a search that has occurrences.
    pub fn score(&mut self, key: i64, scoring: &mut Scoring<'_>) -> Result<f64> {
        self.gather_statistics()?;
        Ok(-self.relevance(key, scoring, f64::NEG_INFINITY)?)
    }

    fn gather_statistics(&mut self) -> Result<Arc<Statistics>> {
        if let Some(known) = &self.statistics {
            return Ok(Arc::clone(known));
        }
        let (rows, Matcher { phrases, pace, .. }) = (self.view.totals().rows, &mut self.matcher);
        if rows <= 0 {
            return Err(error::damage());
        }
        let (mut rarities, memory) = (Vec::new(), self.memory / 4 / phrases.len());
        for phrase in phrases {
            let with = phrase.rows(pace, memory)? as i64;
            let rarity = ((rows.wrapping_sub(with) as f64 + 0.5) / (with as f64 + 0.5)).ln();
            rarities.push(if rarity <= 0.0 { LEAST_RARITY } else { rarity });
        }
        let average_length = self.view.totals().terms() as f64 / rows as f64;
        Ok(Arc::clone(self.statistics.insert(Arc::new(Statistics { rarities, average_length }))))
    }

    /// The relevance of a row. If that cannot be above `floor`, it may give any number that is not.
    #[inline]
    fn relevance(&mut self, key: i64, scoring: &mut Scoring<'_>, floor: f64) -> Result<f64> {
        let least_length = self.count_phrases(key, scoring)?;
        let Some(statistics) = &self.statistics else { return Ok(0.0) };
        if floor > 0.0 && statistics.sum(&self.frequencies, least_length.into()) <= floor {
            return Ok(floor);
        }
        if let Some(length) = scoring.assumed_length() {
            return Ok(statistics.sum(&self.frequencies, length));
        }
        let lengths =
            self.lengths.get_or_insert_with(|| TermCursor::of_rows(&self.view, self.order));
        if lengths.seek(key)? != Some(key) {
            return Err(error::damage());
        }
        Ok(statistics.sum(&self.frequencies, lengths.length()?.into()))
    }

    /// Finds the frequencies of a row, and gives a length that it has at least.
    #[inline]
    fn count_phrases(&mut self, key: i64, scoring: &mut Scoring<'_>) -> Result<u32> {
        let Scoring { definition, weights, .. } = *scoring;
        self.frequencies.clear();
        let (matcher, key) = match definition.detail {
            Detail::Offsets => (&mut self.matcher, key),
            _ if definition.is_contentless() => return Ok(0),
            _ => {
                let on_text =
                    || Box::new(Matcher::on_text(&self.matcher.query, self.view.interrupt.clone()));
                let matcher = self.text_matcher.get_or_insert_with(on_text);
                let row = scoring.texts.indexed_row(definition, self.order.key(key))?;
                matcher.read_row(definition, &row_texts(definition, row.as_deref(), 0))?;
                (&mut **matcher, TEXT_KEY)
            }
        };
        let (is_weighted, mut least_length) = (Scoring::is_weighted(weights), 0);
        matcher.hits(key, &mut |phrase, mut hit| {
            let (count, length) = hit.count()?;
            least_length = least_length.max(length);
            let frequency = match is_weighted {
                true => hit
                    .occurrences()?
                    .iter()
                    .fold(0.0, |sum, it| sum + weights.get(it.column()).unwrap_or(&1.0)),
                false => count.into(),
            };
            self.frequencies.push((phrase, frequency));
            Ok(())
        })?;
        Ok(least_length)
    }
}
