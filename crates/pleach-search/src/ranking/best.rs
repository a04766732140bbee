//! Gives the rows of a search in the order of their scores.
//!
//! A *round* reads the matches once and keeps the best so many. If more are asked for, the next round keeps
//! more, from where the last left off. So memory is bounded, and a `LIMIT` need not be known.
//!
//! Once a round has enough rows, the worst of them is a floor. The peaks of the terms' blocks bound what each
//! phrase can add in a *window* of keys. A window whose sum stays below the floor is passed over. In any other,
//! only the rows are looked at that have a phrase without which the floor cannot be passed. This is the
//! block-max form of the MaxScore algorithm.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use pleach_access::Result;

use super::{K1, Scoring, Search, Statistics};

/// How many times more rows each round keeps than the one before.
const GROWTH: usize = 32;
/// Covers the rounding of a sum that is added up in another order than the score.
const MARGIN: f64 = 1.0 + 1e-9;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RankOrder {
    BestFirst,
    WorstFirst,
}

pub struct BestRows {
    order: RankOrder,
    /// The first and the last key to look at.
    range: (i64, i64),
    /// How many rows the next round keeps, and the most that any may.
    wanted: usize,
    most: usize,
    rows: BinaryHeap<Reverse<RankedRow>>,
    last_given: Option<RankedRow>,
    /// Whether the last round has kept all rows that were left.
    is_complete: bool,
}

/// Rows of the same score come in the order of their keys.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct RankedRow {
    place: i64,
    key: i64,
    score_bits: u64,
}

/// What the phrases can add to the relevance of the rows up to a key.
#[derive(Default)]
struct Window {
    /// None until it is computed.
    last: Option<i64>,
    /// The phrases of which a row needs one to pass the floor, each with its bound.
    essential: Vec<(usize, f64)>,
}

impl BestRows {
    /// For a caller that will take about so many rows, and has so many bytes of `memory`.
    pub fn new(
        order: RankOrder,
        range: (i64, i64),
        wanted: Option<usize>,
        memory: usize,
    ) -> BestRows {
        let most = (memory / (2 * size_of::<RankedRow>())).max(1);
        let (wanted, rows) = (wanted.unwrap_or(most).clamp(1, most), BinaryHeap::new());
        BestRows { order, range, wanted, most, rows, last_given: None, is_complete: false }
    }

    /// The key and the score of the next row.
    pub fn next(
        &mut self,
        search: &mut Search,
        scoring: &mut Scoring<'_>,
    ) -> Result<Option<(i64, f64)>> {
        if self.rows.is_empty() && !self.is_complete {
            self.round(search, scoring)?;
        }
        let Some(Reverse(row)) = self.rows.pop() else { return Ok(None) };
        self.last_given = Some(row);
        Ok(Some((row.key, f64::from_bits(row.score_bits))))
    }

    fn round(&mut self, search: &mut Search, scoring: &mut Scoring<'_>) -> Result<()> {
        search.matcher.expect_all()?;
        self.is_complete = true;
        let Some(first) = search.matcher.next(self.range.0, self.range.1)? else { return Ok(()) };
        let statistics = search.gather_statistics()?;
        let weight = greatest_weight(scoring).filter(|_| self.order == RankOrder::BestFirst);
        let weight = weight.filter(|_| search.view.has_peaks() && statistics.average_length > 0.0);
        let (mut kept, mut worst, mut window) = (Vec::new(), None::<RankedRow>, Window::default());
        let (mut from, mut floor) = (Some(first), f64::NEG_INFINITY);
        while let Some(mut key) = from.filter(|&key| key <= self.range.1) {
            if let (Some(weight), Some(_)) = (weight, worst) {
                if window.last.is_none_or(|last| last < key) {
                    window.compute(search, &statistics, key, (weight, floor))?;
                }
                match window.candidate(search, key)? {
                    Some(found) => key = found,
                    None => {
                        from = window.last.and_then(|last| last.checked_add(1));
                        continue;
                    }
                }
            }
            key = search.matcher.candidate(key)?;
            from = key.checked_add(1);
            if key > self.range.1 || !search.matcher.matches(key)? {
                continue;
            }
            let row = self.rank(key, -search.relevance(key, scoring, floor)?);
            if worst.is_none_or(|worst| row < worst)
                && self.last_given.is_none_or(|given| given < row)
            {
                kept.push(Reverse(row));
            }
            if kept.len() == 2 * self.wanted {
                // The order is reversed, so the best rows come last.
                let Reverse(last) = *kept.select_nth_unstable(self.wanted).1;
                kept.drain(..self.wanted);
                (worst, window.last, self.is_complete) = (Some(last), None, false);
                floor = if weight.is_some() { -f64::from_bits(last.score_bits) } else { floor };
            }
        }
        self.rows = kept.into();
        self.wanted = self.wanted.saturating_mul(GROWTH).min(self.most);
        Ok(())
    }

    #[inline]
    fn rank(&self, key: i64, score: f64) -> RankedRow {
        // SQL has NULL for what is not a number, which sorts first. Both zeros are equal.
        let bits = (score + 0.0).to_bits() as i64;
        let place = if score.is_nan() { i64::MIN } else { bits ^ (bits >> 63) & i64::MAX };
        let place = if self.order == RankOrder::BestFirst { place } else { !place };
        RankedRow { place, key, score_bits: score.to_bits() }
    }
}

/// The most that one occurrence counts. None if the relevance may fall as counts rise.
fn greatest_weight(scoring: &Scoring<'_>) -> Option<f64> {
    let weights =
        (0..scoring.definition.columns.len()).map(|it| *scoring.weights.get(it).unwrap_or(&1.0));
    let is_sound =
        weights.clone().all(|it| (0.0..1e100).contains(&it)) && scoring.assumed_length().is_none();
    let margin = if Scoring::is_weighted(scoring.weights) { MARGIN } else { 1.0 };
    is_sound.then(|| weights.fold(0.0, f64::max) * margin)
}

impl Window {
    fn compute(
        &mut self,
        search: &mut Search,
        statistics: &Statistics,
        key: i64,
        (weight, floor): (f64, f64),
    ) -> Result<()> {
        let mut last = i64::MAX;
        self.essential.clear();
        search.matcher.pace.step()?;
        for (index, phrase) in search.matcher.phrases.iter_mut().enumerate() {
            let mut bound = statistics.rarities[index] * (K1 + 1.0) * MARGIN;
            last = last.min(phrase.peaks(key, |peaks| {
                let each = peaks.as_slice().iter();
                let each = each.map(|it| {
                    statistics.relevance(index, weight * f64::from(it.count), it.length.into())
                });
                bound = bound.min(each.fold(0.0, f64::max));
            })?);
            self.essential.push((index, bound));
        }
        self.last = Some(last);
        // A row that only equals the floor comes after the row that set it.
        if self.essential.iter().fold(0.0, |sum, it| sum + it.1) <= floor {
            self.essential.clear();
        }
        self.essential.sort_unstable_by(|a, b| a.1.total_cmp(&b.1));
        let mut sum = 0.0;
        self.essential.retain(|&(_, bound)| {
            sum += bound;
            sum * MARGIN > floor
        });
        Ok(())
    }

    /// The first key of the window, from `key` on, that may have an essential phrase.
    #[inline]
    fn candidate(&self, search: &mut Search, key: i64) -> Result<Option<i64>> {
        let mut least = None;
        for &(phrase, _) in &self.essential {
            least =
                Some(search.matcher.phrases[phrase].candidate(key)?.min(least.unwrap_or(i64::MAX)));
        }
        Ok(least.filter(|&least| Some(least) <= self.last))
    }
}
