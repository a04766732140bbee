//! Cuts a sorted run of entries into leaves. Splits, merges, batches and rebuilds all end here.
//!
//! Each leaf takes as many entries as its target size holds, in whichever layout holds more, and
//! then gets only as many pages as those need.

use std::ops::Range;

use pleach_storage::{PAGE_BYTES, pages_for};

use super::build::{EntrySource, EntrySpan, LeafPlan};
use super::entry::{LeafEdit, Payload};
use super::layout::{Listing, Sorted, best_plan};
use super::{Leaf, MAX_NARROW_CELL_BYTES};
use crate::key;
use crate::node::{Node, Siblings};
use crate::shape::MIN_ENTRIES;

/// How the last two of several new nodes share what is left for them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fill {
    /// Half each, because inserts may land in either.
    Even,
    /// The first is full, because keys are arriving in order at the right edge.
    Packed,
}

/// A sorted run of entries, as spans of the leaves and edits that they come from.
#[derive(Default)]
pub(crate) struct Packer<'a> {
    /// Each span, after the position in the run at which it starts.
    spans: Vec<(usize, EntrySpan<'a>)>,
    pub(super) len: usize,
    /// Each sorted leaf leaves one part in so many empty.
    pub(super) room_share: Option<usize>,
    pub(super) listing: Listing,
    /// Whether each of its entries stands for a block of a posting leaf.
    pub(super) has_blocks: bool,
}

impl<'a> Packer<'a> {
    /// One that makes posting leaves where `listing` says so. The default makes none.
    pub fn new(listing: Listing) -> Self {
        Self { listing, ..Self::default() }
    }

    pub(super) fn of_blocks(room_share: Option<usize>) -> Self {
        Self { room_share, has_blocks: true, ..Self::default() }
    }

    /// Has each sorted leaf keep a little room, so that the next insert need not split it. That is one
    /// part in `share`.
    pub fn leave_room(&mut self, share: usize) {
        self.room_share = Some(share);
    }

    /// How many spans it has been given.
    pub fn span_count(&self) -> usize {
        self.spans.len()
    }

    /// Adds the entries of `leaf` in `slots`.
    #[inline]
    pub fn keep(&mut self, leaf: &'a Leaf, slots: Range<usize>) {
        self.add(EntrySource::Leaf(leaf), slots);
    }

    /// Adds `puts`, which all have a payload.
    #[inline]
    pub fn put(&mut self, puts: &'a [LeafEdit<'a>]) {
        self.add(EntrySource::Puts(puts), 0..puts.len());
    }

    #[inline]
    fn add(&mut self, source: EntrySource<'a>, range: Range<usize>) {
        if !range.is_empty() {
            let start = self.len;
            self.len += range.len();
            self.spans.push((start, (source, range)));
        }
    }

    /// Builds leaves of at most `pages` each, or more where a few entries need it.
    pub fn pack(&self, pages: usize, fill: Fill) -> Siblings {
        let postings = self.suits_postings().then(|| self.pack_postings(pages, fill)).flatten();
        postings.unwrap_or_else(|| self.pack_cells(pages, fill, |_| {}))
    }

    /// Builds leaves with a cell for each of its entries, and has `complete` finish each.
    pub(super) fn pack_cells(
        &self,
        pages: usize,
        fill: Fill,
        mut complete: impl FnMut(&mut Leaf),
    ) -> Siblings {
        let mut cuts = Vec::new();
        self.cut_rest(&mut cuts, 0, pages * PAGE_BYTES);
        if let (Fill::Even, &[.., (start, full), (_, last)]) = (fill, &cuts[..]) {
            cuts.truncate(cuts.len() - 2);
            let half = self.cut(start, (full.bytes + last.bytes) / 2, full.entries);
            cuts.push((start, half));
            self.cut_rest(&mut cuts, start + half.entries, pages * PAGE_BYTES);
        }
        let mut leaves = Siblings::default();
        let (mut first_buffer, mut before) = (Vec::new(), Vec::new());
        for (start, plan) in cuts {
            let first = self.key(start, &mut first_buffer);
            let mut leaf = plan.build(first, self.spans_in(start..start + plan.entries));
            complete(&mut leaf);
            let separator = key::shortest_separator(&before, first);
            if start + plan.entries < self.len {
                before.clear();
                leaf.append_key(leaf.len() - 1, &mut before);
            }
            leaves.push(separator, Node::Leaf(leaf).into());
        }
        leaves
    }

    fn cut_rest(&self, cuts: &mut Vec<(usize, LeafPlan)>, mut start: usize, budget: usize) {
        let mut expected = self.len;
        while start < self.len {
            let plan = self.cut(start, budget, expected);
            cuts.push((start, plan));
            start += plan.entries;
            expected = plan.entries;
        }
    }

    /// Plans the leaf that begins at `start`. It will have about `expected` entries.
    fn cut(&self, start: usize, budget: usize, expected: usize) -> LeafPlan {
        let (mut first, mut buffer) = (Vec::new(), Vec::new());
        let first = self.key(start, &mut first);
        let mut shared_by = |entries: usize| {
            key::common_prefix_len(
                first,
                self.key(self.len.min(start + entries.max(1)) - 1, &mut buffer),
            )
        };
        let fewest = MIN_ENTRIES.min(self.len - start);
        let least =
            Sorted::measure(self, start..start + fewest, shared_by(fewest), true, usize::MAX);
        let budget =
            if least.bytes > budget { pages_for(least.bytes) * PAGE_BYTES } else { budget };
        let mut best = best_plan(self, start, (false, budget), expected, &mut shared_by);
        if budget > MAX_NARROW_CELL_BYTES && start + best.entries < self.len {
            let wide = best_plan(self, start, (true, budget), expected, &mut shared_by);
            best = if wide.entries > best.entries { wide } else { best };
        }
        if best.entries >= fewest { best } else { least }
    }

    fn span_at(&self, position: usize) -> usize {
        self.spans.partition_point(|(start, _)| *start <= position) - 1
    }

    pub(super) fn spans_in(
        &self,
        wanted: Range<usize>,
    ) -> impl Iterator<Item = EntrySpan<'a>> + '_ {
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

    /// The length of the key at `position`, and its value.
    pub(super) fn entry(&self, position: usize) -> (usize, Payload<'a>) {
        let (start, (source, range)) = &self.spans[self.span_at(position)];
        source.entry(range.start + position - start)
    }

    pub(super) fn key<'b>(&'b self, position: usize, buffer: &'b mut Vec<u8>) -> &'b [u8] {
        let (start, (source, range)) = &self.spans[self.span_at(position)];
        source.key(range.start + position - start, buffer)
    }
}
