//! Sets of key ranges in bounded memory, and the read set that a transaction keeps in one. Past the
//! bound, neighbours are joined across their gaps.

use std::ops::Range;
use std::sync::Arc;

use parking_lot::Mutex;

use crate::geometry::Window;
use crate::{TreeId, key};

/// Coarsening keeps one gap in this many.
const KEPT_GAP_SHARE: usize = 4;

/// Where a range's bounds lie among the bytes. An empty upper bound stands for the end of the tree.
#[derive(Clone)]
struct StoredRange {
    low: Range<u32>,
    high: Range<u32>,
}

pub struct KeyRanges {
    budget: usize,
    bytes: Vec<u8>,
    spans: Vec<StoredRange>,
    /// Whether the ranges ascend and have gaps between them.
    is_sorted: bool,
}

/// A range from its first key up to the second, which is left out, or to the end.
pub(crate) type KeyBounds<'a> = (&'a [u8], Option<&'a [u8]>);

fn is_below(key: &[u8], high: Option<&[u8]>) -> bool {
    high.is_none_or(|high| key::compare(key, high).is_lt())
}

impl KeyRanges {
    pub fn within_budget(budget: usize) -> Self {
        Self { budget, bytes: Vec::new(), spans: Vec::new(), is_sorted: true }
    }

    fn bounds(&self, span: &StoredRange) -> KeyBounds<'_> {
        let bytes = |place: &Range<u32>| &self.bytes[place.start as usize..place.end as usize];
        (bytes(&span.low), Some(bytes(&span.high)).filter(|high| !high.is_empty()))
    }

    fn weight(&self) -> usize {
        self.bytes.len() + self.spans.len() * size_of::<StoredRange>()
    }

    pub fn add(&mut self, (low, high): KeyBounds<'_>) {
        if is_below(low, high) {
            self.push((low, high));
            self.note_addition();
        }
    }

    pub fn add_key(&mut self, key: &[u8]) {
        let low = self.store(key);
        self.bytes.push(0);
        self.spans.push(StoredRange { high: low.start..low.end + 1, low });
        self.note_addition();
    }

    fn store(&mut self, key: &[u8]) -> Range<u32> {
        self.bytes.extend_from_slice(key);
        (self.bytes.len() - key.len()) as u32..self.bytes.len() as u32
    }

    fn push(&mut self, (low, high): KeyBounds<'_>) {
        let stored = self.store(high.unwrap_or_default());
        let low = match high {
            Some(high) if key::strip_prefix(high, low).is_ok() => {
                stored.start..stored.start + low.len() as u32
            }
            _ => self.store(low),
        };
        self.spans.push(StoredRange { low, high: stored });
    }

    fn note_addition(&mut self) {
        self.is_sorted = false;
        if self.weight() > self.budget {
            self.sort();
            while self.weight() > self.budget / 2 && self.spans.len() > 1 {
                self.coarsen();
            }
        }
    }

    /// Puts the ranges in order, and joins those that overlap or touch.
    pub fn sort(&mut self) {
        if !self.is_sorted {
            let mut spans = std::mem::take(&mut self.spans);
            spans.sort_by(|one, other| key::compare(self.bounds(one).0, self.bounds(other).0));
            self.spans = spans;
            self.join(|_| false);
        }
    }

    /// Closes most gaps. Those between keys that part early are likely the widest, and stay.
    fn coarsen(&mut self) {
        let closeness = |gap: usize| {
            let (before, after) =
                (self.bounds(&self.spans[gap - 1]), self.bounds(&self.spans[gap]));
            // Reversed bits spread the ties evenly.
            (key::common_prefix_len(before.1.unwrap_or_default(), after.0), gap.reverse_bits())
        };
        let gaps: Vec<_> = (1..self.spans.len()).map(closeness).collect();
        let widest_closed = *gaps.clone().select_nth_unstable(gaps.len() / KEPT_GAP_SHARE).1;
        self.join(|gap| gaps[gap - 1] >= widest_closed);
    }

    /// Joins each range to the one before if they meet, or if `closes` says so of its number.
    fn join(&mut self, closes: impl Fn(usize) -> bool) {
        let mut joined = Self::within_budget(self.budget);
        let mut ranges = self.spans.iter().map(|span| self.bounds(span)).enumerate().peekable();
        while let Some((_, (low, mut high))) = ranges.next() {
            while let Some((_, (_, next))) = ranges.next_if(|&(number, (next, _))| {
                high.is_none_or(|high| next <= high) || closes(number)
            }) {
                high = high.zip(next).map(|(high, next)| high.max(next));
            }
            joined.push((low, high));
        }
        *self = joined;
    }

    pub fn iter(&self) -> impl Iterator<Item = KeyBounds<'_>> {
        self.spans.iter().map(|span| self.bounds(span))
    }

    /// The parts of a range that lie in this set, which has been sorted.
    pub fn overlaps<'a>(
        &'a self,
        (low, high): KeyBounds<'a>,
    ) -> impl Iterator<Item = KeyBounds<'a>> {
        debug_assert!(self.is_sorted);
        let first = self.spans.partition_point(|span| !is_below(low, self.bounds(span).1));
        let ranges = self.spans[first..].iter().map(|span| self.bounds(span));
        ranges
            .take_while(move |mine| is_below(mine.0, high))
            .map(move |mine| (mine.0.max(low), mine.1.into_iter().chain(high).min()))
    }
}

/// The memory for the ranges of one tree, which then hold some 150,000 separate rows at the least.
const BUDGET_BYTES: usize = 8 << 20;

/// More windows than this count as the whole tree, and so do more ranges of indexes.
const MAX_WINDOWS: usize = 16 * 1024;

/// What has been read of one tree. Its cursors add to it, from any thread.
pub type SharedReadSet = Arc<Mutex<ReadSet>>;

/// The key ranges and windows that a transaction has read of one tree.
pub struct ReadSet {
    pub ranges: KeyRanges,
    pub windows: Vec<Window>,
    /// Rows that count as read, but whose keys are looked up only if the tree has changed.
    pub indexed_rows: Vec<IndexedRows>,
}

/// The rows of a table that a range of one of its indexes has entries for.
pub struct IndexedRows {
    pub index: TreeId,
    pub range: Range<Vec<u8>>,
    pub row_key: RowKeyOfEntry,
}

/// Gives None for an entry that is malformed.
pub type RowKeyOfEntry = Arc<dyn Fn(&[u8]) -> Option<[u8; 8]> + Send + Sync>;

impl Default for ReadSet {
    fn default() -> Self {
        Self {
            ranges: KeyRanges::within_budget(BUDGET_BYTES),
            windows: Vec::new(),
            indexed_rows: Vec::new(),
        }
    }
}

impl ReadSet {
    pub fn everything() -> Self {
        let mut reads = Self::default();
        reads.ranges.add((&[], None));
        reads.ranges.sort();
        reads
    }

    pub fn add_indexed_rows(&mut self, rows: IndexedRows) {
        if self.indexed_rows.len() < MAX_WINDOWS {
            self.indexed_rows.push(rows);
        } else {
            *self = Self::everything();
        }
    }

    pub fn add_window(&mut self, window: &Window) {
        if self.windows.len() < MAX_WINDOWS {
            self.windows.push(*window);
        } else {
            *self = Self::everything();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn holds(ranges: &KeyRanges, key: u16) -> bool {
        let (low, high) = (key.to_be_bytes(), [&key.to_be_bytes()[..], &[0]].concat());
        ranges.overlaps((&low, Some(&high))).next().is_some()
    }

    #[test]
    fn a_set_is_exact_within_its_budget_and_loses_nothing_beyond_it() {
        for budget in [64, 1000, 1 << 20] {
            let (mut ranges, mut model) = (KeyRanges::within_budget(budget), [false; 4000]);
            let mut random = fastrand::Rng::with_seed(1);
            for _ in 0..300 {
                let (start, length) = (random.u16(..3990), random.u16(..10));
                if length == 1 {
                    ranges.add_key(&start.to_be_bytes());
                } else {
                    ranges.add((&start.to_be_bytes(), Some(&(start + length).to_be_bytes())));
                }
                model[start.into()..(start + length).into()].fill(true);
                assert!(ranges.weight() <= budget);
            }
            ranges.sort();
            for (key, is_added) in (0..).zip(model) {
                assert!(holds(&ranges, key) == is_added || (!is_added && budget <= 1000), "{key}");
            }
        }
    }

    #[test]
    fn coarsening_keeps_the_gap_between_distant_clusters() {
        let mut ranges = KeyRanges::within_budget(1000);
        (0..200).chain(0x4000..0x40c8).for_each(|key: u16| ranges.add_key(&key.to_be_bytes()));
        ranges.sort();
        assert!(holds(&ranges, 100) && holds(&ranges, 0x4010) && !holds(&ranges, 0x2000));
    }
}
