//! Cuts a sorted run of entries into leaves. Splits, merges, batches and rebuilds all end here.
//!
//! Each leaf takes as many entries as its target size holds, in whichever form holds more, and then
//! gets only as many pages as those need.

use std::ops::Range;

use pleach_storage::{PAGE_BYTES, pages_for};

use super::build::{Form, Plan, Source, Span};
use super::{Edit, HOLE_BYTES, Leaf, MAX_NARROW_PAGES, is_dense_enough, offset_bytes};
use crate::key::{self, HEAD_BYTES};
use crate::node::{Node, Siblings};

/// A leaf outgrows its target to hold this many entries, so that large ones waste little of it.
pub(crate) const MIN_ENTRIES: usize = 4;

/// How the last two of several new nodes share what is left for them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Fill {
    /// Half each, because inserts may land in either.
    Even,
    /// The first is full, because keys are arriving in order at the right edge.
    Packed,
}

/// A sorted run of entries, as spans of the leaves and edits that they come from.
#[derive(Default)]
pub(crate) struct Packer<'a> {
    /// Each span, after the position in the run at which it starts.
    spans: Vec<(usize, Span<'a>)>,
    len: usize,
}

impl<'a> Packer<'a> {
    /// Adds the entries of `leaf` in `slots`.
    #[inline]
    pub fn keep(&mut self, leaf: &'a Leaf, slots: Range<usize>) {
        self.add(Source::Leaf(leaf), slots);
    }

    /// Adds `puts`, which all have a payload.
    #[inline]
    pub fn put(&mut self, puts: &'a [Edit<'a>]) {
        self.add(Source::Puts(puts), 0..puts.len());
    }

    #[inline]
    fn add(&mut self, source: Source<'a>, range: Range<usize>) {
        if !range.is_empty() {
            let start = self.len;
            self.len += range.len();
            self.spans.push((start, (source, range)));
        }
    }

    /// Builds leaves of at most `pages` each, or more where a few entries need it.
    pub fn pack(&self, pages: usize, fill: Fill) -> Siblings {
        let mut cuts = Vec::new();
        self.cut_rest(&mut cuts, 0, pages * PAGE_BYTES);
        if let (Fill::Even, &[.., (start, full), (_, last)]) = (fill, &cuts[..]) {
            cuts.truncate(cuts.len() - 2);
            let half = self.cut(start, (full.bytes + last.bytes) / 2, full.entries);
            cuts.push((start, half));
            self.cut_rest(&mut cuts, start + half.entries, pages * PAGE_BYTES);
        }
        let mut leaves = Siblings::default();
        let (mut first_buffer, mut before_buffer) = (Vec::new(), Vec::new());
        for (start, plan) in cuts {
            let first = self.key(start, &mut first_buffer);
            let before = self.key(start.saturating_sub(1), &mut before_buffer);
            let leaf = plan.build(first, self.spans_in(start..start + plan.entries));
            leaves.push(key::shortest_separator(before, first), Node::Leaf(leaf).into());
        }
        leaves
    }

    fn cut_rest(&self, cuts: &mut Vec<(usize, Plan)>, mut start: usize, budget: usize) {
        let mut expected = self.len;
        while start < self.len {
            let plan = self.cut(start, budget, expected);
            cuts.push((start, plan));
            start += plan.entries;
            expected = plan.entries;
        }
    }

    /// Plans the leaf that begins at `start`. It will have about `expected` entries.
    fn cut(&self, start: usize, budget: usize, expected: usize) -> Plan {
        let first = &self.key(start, &mut Vec::new()).to_vec();
        let mut buffer = Vec::new();
        let mut shared_by = |entries: usize| {
            key::common_prefix_len(
                first,
                self.key(self.len.min(start + entries.max(1)) - 1, &mut buffer),
            )
        };
        let fewest = MIN_ENTRIES.min(self.len - start);
        let least = self.measure(start..start + fewest, shared_by(fewest), true, usize::MAX);
        let budget =
            if least.bytes > budget { pages_for(least.bytes) * PAGE_BYTES } else { budget };
        let wide = pages_for(budget) > MAX_NARROW_PAGES;

        let (dense, is_full) = self.measure_dense(start, wide, budget);
        if is_full && dense.entries >= fewest {
            return dense;
        }
        // The prefix decides how many entries fit, and they decide the prefix. One correction of a
        // guess is nearly always enough.
        let guess = shared_by(expected);
        let guessed = self.measure(start..self.len, guess, wide, budget);
        let actual = shared_by(guessed.entries);
        let mut sorted = guessed;
        if actual != guess {
            let corrected = self.measure(start..self.len, actual, wide, budget);
            let [guessed, corrected] =
                [(guessed, guess), (corrected, actual)].map(|(plan, prefix_len)| {
                    let sharing =
                        key::partition(0..plan.entries, |index| shared_by(index + 1) >= prefix_len);
                    if sharing == plan.entries {
                        plan
                    } else {
                        self.measure(start..start + sharing, prefix_len, wide, budget)
                    }
                });
            sorted = if guessed.entries > corrected.entries { guessed } else { corrected };
        }
        let best = if dense.entries >= sorted.entries { dense } else { sorted };
        if best.entries >= fewest { best } else { least }
    }

    /// Plans a sorted leaf with as many entries of `range` as fit in `budget` bytes.
    fn measure(&self, range: Range<usize>, prefix_len: usize, wide: bool, budget: usize) -> Plan {
        let mut plan = Plan::empty(Form::Sorted { prefix_len }, wide);
        let slot_bytes = HEAD_BYTES + offset_bytes(wide);
        for (source, range) in self.spans_in(range) {
            if let Some(leaf) = source.leaf_of_form(plan.form) {
                let cells = leaf.cell_bytes_before(range.end) - leaf.cell_bytes_before(range.start);
                let bytes = plan.bytes + cells + range.len() * slot_bytes;
                if bytes <= budget {
                    (plan.bytes, plan.entries) = (bytes, plan.entries + range.len());
                    continue;
                }
            }
            let copied = source.leaf_of_form(plan.form);
            for index in range {
                let cell = copied.map_or_else(
                    || source.cell_bytes(index, prefix_len),
                    |leaf| leaf.cell(index).bytes.len(),
                );
                if plan.bytes + slot_bytes + cell > budget {
                    return plan;
                }
                plan.bytes += slot_bytes + cell;
                plan.entries += 1;
            }
        }
        plan
    }

    /// Plans a dense leaf from `start`, and says whether only room or the end of the run limits it.
    fn measure_dense(&self, start: usize, wide: bool, budget: usize) -> (Plan, bool) {
        let mut plan = Plan::empty(Form::Dense, wide);
        let mut base = None;
        for (source, range) in self.spans_in(start..self.len) {
            for index in range {
                let holes = source
                    .integer(index)
                    .and_then(|key| {
                        key.checked_sub(*base.get_or_insert(key))?.checked_sub(plan.entries as u64)
                    })
                    .filter(|&holes| {
                        holes >= plan.holes as u64 && is_dense_enough(plan.entries + 1, holes)
                    });
                let Some(holes) = holes.map(|holes| holes as usize) else { return (plan, false) };
                let bytes = (holes - plan.holes) * HOLE_BYTES
                    + offset_bytes(wide)
                    + source.payload(index).bytes.len();
                if plan.bytes + bytes > budget {
                    return (plan, true);
                }
                plan = Plan { entries: plan.entries + 1, holes, bytes: plan.bytes + bytes, ..plan };
            }
        }
        (plan, true)
    }

    fn span_at(&self, position: usize) -> usize {
        self.spans.partition_point(|(start, _)| *start <= position) - 1
    }

    fn spans_in(&self, wanted: Range<usize>) -> impl Iterator<Item = Span<'a>> + '_ {
        let Range { start: low, end: high } = wanted;
        let spans =
            self.spans[self.span_at(low)..].iter().take_while(move |(start, _)| *start < high);
        spans.map(move |(start, (source, range))| {
            (
                *source,
                range.start + low.saturating_sub(*start)..range.end.min(range.start + high - start),
            )
        })
    }

    fn key<'b>(&'b self, position: usize, buffer: &'b mut Vec<u8>) -> &'b [u8] {
        let (start, (source, range)) = &self.spans[self.span_at(position)];
        source.key(range.start + position - start, buffer)
    }
}
