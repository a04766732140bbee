//! All that is known of one tree's workload, and the decision to ask for a change of shape.
//!
//! Leaves are rebuilt by the rule of rent or buy: when the time lost to their size has reached the
//! price of a rebuild. Steps are asked for only by an operation that has just lost time, so a rebuild
//! goes at the pace of the workload that wants it, and stops when that stops.

use std::ops::Range;

use parking_lot::Mutex;
use pleach_storage::codec::Decoder;

use super::histogram::{BINS, Bin, Histogram, bin_of, overlaps, ranks_of};
use super::regions::Survey;
use super::regroup::Payoff;
use super::weights::{HOT_WEIGHT, Scale, Weights};
use super::{Adaptation, Device, Task, Tuning, one_in};
use crate::tree::{Shape, TreeId};

/// A smaller tree is read by one request whatever its shape, and is left alone.
const MIN_ADAPTED_PAGES: u64 = 16;

/// Leaves within this factor of their best size cost a few percent more, which no rebuild repays.
const SIZE_TOLERANCE: f64 = 1.5;

/// What a leaf costs a scan when it takes no request of its own: a cache entry, and cold memory.
const LEAF_STEP_NANOS: f64 = 300.0;

/// Packing an entry anew costs about this many times looking at it.
const EVALUATIONS_PER_REBUILD: f64 = 2.0;

/// How many steps of a rebuild follow one operation that lost time, each before another statement.
const STEPS_PER_REQUEST: u8 = 3;

/// Even where no leaf is hot, the way to one in this many reported lookups is reviewed.
const REVIEW_PERIOD: u32 = 256;

/// After fruitless reviews, a hot leaf waits for at most this share of the horizon for the
/// next. Where lookups are so quick that few are sampled, it is this share of the period instead.
const LONGEST_REVIEW_DELAY: f32 = 1.0 / 8.0;

/// A histogram that has heard of this many more operations is worth a checkpoint on closing.
const WORTH_SAVING: f32 = 16.0;

/// What a cursor did between two seeks.
pub(crate) struct Visit {
    /// The entries that it passed. There is at least one.
    pub ranks: Range<u64>,
    /// The entries of its last leaf.
    pub last_leaf: Range<u64>,
    /// The branches above that leaf.
    pub depth: usize,
    pub leaves: u64,
    pub pages: u64,
    /// The requests that it made to the file, and their pages.
    pub requests: u64,
    pub pages_read: u64,
    /// The pages of the larger read that it is part of, or zero.
    pub whole_pages: u64,
    /// How many visits it stands for.
    pub weight: f32,
}

impl Visit {
    /// The time that leaves of `best` pages would have saved it, which may be negative.
    ///
    /// It is priced as if nothing were cached and no two leaves adjacent, which restarts and small
    /// commits bring about. A scan of most of the tree is the exception: it is charged for the
    /// requests that it made, so that a few reports do not have a whole table rewritten.
    fn loss(&self, best: usize, device: &Device, shape: Shape) -> f64 {
        let (entries, per_page, best) =
            (self.ranks.end - self.ranks.start, shape.entries_per_page(), best as f64);
        let (leaves, pages) = (self.leaves as f64, self.pages as f64);
        if entries > shape.entries / 2 || self.whole_pages > shape.pages / 2 {
            (self.requests as f64 - self.pages_read as f64 / best) * device.seek
                + (leaves - pages / best) * LEAF_STEP_NANOS
        } else {
            leaves * device.seek + pages * device.page(per_page)
                - device.scan((entries - 1) as f64, per_page, best)
        }
    }
}

#[derive(Default)]
struct State {
    histogram: Histogram,
    weights: Weights,
    /// Reported lookups since the last review was asked for, and how many a hot leaf must wait.
    since_review: u32,
    review_delay: u32,
    unsaved: f32,
}

/// Shared by all versions of one tree. A report that finds it locked is dropped, so no reader waits.
pub(crate) struct Heat {
    tree: TreeId,
    state: Mutex<State>,
}

fn is_adapted(tuning: &Tuning, shape: Shape) -> bool {
    match tuning.adaptation() {
        Adaptation::Off => false,
        Adaptation::On => shape.pages >= MIN_ADAPTED_PAGES,
        Adaptation::Eager => shape.pages > 1,
    }
}

impl Heat {
    pub fn new(tree: TreeId) -> Self {
        Self { tree, state: Mutex::default() }
    }

    pub fn note_visit(&self, tuning: &Tuning, shape: Shape, visit: &Visit) {
        let Some(mut state) = self.state.try_lock() else { return };
        state.histogram.add_query(&visit.ranks, visit.weight, shape);
        if !is_adapted(tuning, shape) {
            return;
        }
        state.unsaved += visit.weight * visit.pages as f32;
        let (device, entries) = (tuning.device(), (visit.ranks.end - visit.ranks.start) as f64);
        for (bin, shared) in overlaps(&visit.ranks, shape.entries) {
            let loss =
                visit.loss(state.histogram.bins[bin].best_pages(&device, shape), &device, shape);
            self.charge(
                tuning,
                &mut state,
                bin,
                visit.weight * (loss * shared as f64 / entries / device.seek) as f32,
            );
        }
        if visit.leaves == 1
            && (tuning.adaptation() == Adaptation::Eager
                || one_in((device.weight_period() / visit.weight as u32).max(1)))
        {
            self.note_lookup(tuning, &device, &mut state, visit, shape);
        }
    }

    /// Counts `weight` updates of leaves of `pages`, near `rank`.
    pub fn note_updates(
        &self,
        tuning: &Tuning,
        shape: Shape,
        rank: u64,
        weight: f32,
        pages: usize,
    ) {
        let Some(mut state) = self.state.try_lock() else { return };
        let bin = bin_of(rank, shape.entries);
        state.histogram.add_updates(bin, weight);
        if pages > 1 && is_adapted(tuning, shape) {
            let device = tuning.device();
            let excess = pages as f64 - state.histogram.bins[bin].best_pages(&device, shape) as f64;
            self.charge(
                tuning,
                &mut state,
                bin,
                weight
                    * (2.0 * excess * device.page(shape.entries_per_page()) / device.seek) as f32,
            );
        }
    }

    /// Adds `loss`, in seeks, to the account of a bin.
    fn charge(&self, tuning: &Tuning, state: &mut State, index: usize, loss: f32) {
        let bin = &mut state.histogram.bins[index];
        bin.lost = (bin.lost + loss).max(0.0);
        if loss > 0.0 && (bin.lost >= bin.price || bin.rebuild.is_some()) {
            tuning.request(Task::Rebuild { tree: self.tree, bin: index, steps: STEPS_PER_REQUEST });
        }
    }

    fn note_lookup(
        &self,
        tuning: &Tuning,
        device: &Device,
        state: &mut State,
        visit: &Visit,
        shape: Shape,
    ) {
        let weight = f64::from(state.weights.add(visit.last_leaf.clone(), shape.entries));
        let is_hot = tuning.adaptation() == Adaptation::Eager
            || (visit.depth > 1
                && weight >= HOT_WEIGHT.into()
                && Payoff::new(device, state.weights.persistence()).might_cover(weight));
        state.since_review += 1;
        if state.since_review > if is_hot { state.review_delay } else { REVIEW_PERIOD } {
            state.since_review = 0;
            tuning.request(Task::Review { tree: self.tree, rank: visit.last_leaf.start });
        }
    }

    /// The size for new leaves near `rank`.
    pub fn leaf_pages(&self, tuning: &Tuning, shape: Shape, rank: u64) -> usize {
        if !is_adapted(tuning, shape) {
            return 1;
        }
        let bin = self.state.lock().histogram.bins[bin_of(rank, shape.entries)];
        bin.best_pages(&tuning.device(), shape)
    }

    pub(super) fn bins(&self) -> [Bin; BINS] {
        self.state.lock().histogram.bins
    }

    /// The ranks of a bin.
    pub fn ranks_of(bin: usize, shape: Shape) -> Range<u64> {
        ranks_of(bin, shape.entries)
    }

    /// Decides whether to rebuild a bin whose leaves are as `survey` found them. Gives the ranks that
    /// are left to do and the size. [`Heat::note_rebuilt`] must follow.
    pub fn plan_rebuild(
        &self,
        tuning: &Tuning,
        shape: Shape,
        index: usize,
        survey: &Survey,
    ) -> Option<(Range<u64>, usize)> {
        let (device, ranks, per_page) =
            (tuning.device(), ranks_of(index, shape.entries), shape.entries_per_page());
        let bin = &mut self.state.lock().histogram.bins[index];
        let best = bin.best_pages(&device, shape);
        let is_near = |pages: f64| (pages / best as f64).max(best as f64 / pages) < SIZE_TOLERANCE;
        let (start, pages) = match bin.rebuild.take() {
            Some((start, pages)) if is_near(pages as f64) => (start, pages),
            _ => {
                let (leaves, pages) = (survey.leaves as f64, survey.pages as f64);
                let page =
                    2.0 * device.transfer + EVALUATIONS_PER_REBUILD * per_page * device.evaluate;
                let price = (leaves + pages / best as f64 + pages * page / device.seek) as f32
                    * bin.patience();
                bin.price = if tuning.adaptation() == Adaptation::Eager { 0.0 } else { price };
                if bin.lost < bin.price {
                    return None;
                }
                bin.lost = 0.0;
                // Long entries need larger leaves than the best, however they are packed.
                if is_near(pages / leaves)
                    || (pages > best as f64 * leaves && survey.has_fewest_entries())
                {
                    return None;
                }
                bin.note_rebuild((best as f64 - pages / leaves) as f32);
                (ranks.start, best)
            }
        };
        // In a small tree, one leaf of the new size is more than a bin.
        let least = (pages as f64 * per_page) as u64;
        Some((
            start.min(shape.entries.saturating_sub(least))
                ..ranks.end.max(ranks.start + least).min(shape.entries),
            pages,
        ))
    }

    /// Records how far a rebuild has come.
    pub fn note_rebuilt(&self, index: usize, rest: Range<u64>, pages: usize) {
        let bin = &mut self.state.lock().histogram.bins[index];
        (bin.rebuild, bin.lost, bin.price) =
            ((!rest.is_empty()).then_some((rest.start, pages)), 0.0, 0.0);
    }

    /// The weights that say what is hot, and those that say what is cold.
    pub(super) fn scales(&self) -> (Scale, Scale) {
        let state = self.state.lock();
        (state.weights.recent(), state.weights.lasting())
    }

    pub(super) fn payoff(&self, device: &Device) -> Payoff {
        Payoff::new(device, self.state.lock().weights.persistence())
    }

    /// Makes reviews rarer while they find nothing to do.
    pub fn note_review(&self, device: &Device, was_fruitful: bool) {
        let mut state = self.state.lock();
        let longest = (state.weights.horizon().max(device.weight_period() as f32)
            * LONGEST_REVIEW_DELAY) as u32;
        let longest = longest.min(REVIEW_PERIOD);
        state.review_delay =
            if was_fruitful { 0 } else { (2 * state.review_delay + 1).min(longest) };
    }

    pub fn is_worth_saving(&self) -> bool {
        self.state.lock().unsaved >= WORTH_SAVING
    }

    /// Appends the histogram to a directory, if the tree is large enough to need one.
    pub fn encode(&self, shape: Shape, out: &mut Vec<u8>) {
        let mut state = self.state.lock();
        state.unsaved = 0.0;
        out.push((shape.pages >= MIN_ADAPTED_PAGES).into());
        if shape.pages >= MIN_ADAPTED_PAGES {
            state.histogram.encode(out);
        }
    }

    pub fn decode(tree: TreeId, fields: &mut Decoder<'_>) -> Option<Self> {
        let histogram =
            if fields.u8()? == 0 { Histogram::default() } else { Histogram::decode(fields)? };
        Some(Self { tree, state: Mutex::new(State { histogram, ..State::default() }) })
    }
}
