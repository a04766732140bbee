//! All that is known of one tree's workload, and the decision to ask for a change of shape.
//!
//! Leaves are rebuilt by the rule of rent or buy: when the time lost to their size has reached the
//! price of a rebuild. A rebuild that has been paid for goes on to its end, unless the best size
//! changes meanwhile.

use std::ops::Range;

use parking_lot::Mutex;
use pleach_storage::codec::Decoder;

use super::histogram::{BINS, Bin, Histogram, bin_of, is_near, overlaps, ranks_of};
use super::regions::Survey;
use super::regroup::Payoff;
use super::weights::{HOT_WEIGHT, Scale, Weights};
use super::{Adaptation, Device, Task, Tuning};
use crate::tree::{Shape, TreeId};

/// A smaller tree is read by one request whatever its shape, and is left alone.
pub(crate) const MIN_ADAPTED_PAGES: u64 = 16;

/// What a leaf costs a scan when it takes no request of its own: a cache entry, and cold memory.
const LEAF_STEP_NANOS: f64 = 300.0;

/// Packing an entry anew costs about this many times looking at it.
const EVALUATIONS_PER_REBUILD: f64 = 2.0;

/// Even where no leaf is hot, the way to one in this many reported lookups is reviewed.
const REVIEW_PERIOD: u32 = 256;

/// After fruitless reviews, a hot leaf waits for at most this share of the horizon for the
/// next. Where lookups are so quick that few are sampled, it is this share of the period instead.
const LONGEST_REVIEW_DELAY: f32 = 1.0 / 8.0;

/// A histogram that has heard of this many more operations is worth a checkpoint on closing.
pub(crate) const WORTH_SAVING: f32 = 16.0;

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
    /// Whether that read is one scan, and not many probes.
    pub is_part_of_scan: bool,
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
    /// The shape of the tree when it was last opened or queried, which the bins describe.
    counted_on: Shape,
    /// Whether the tree has been emptied since, and has yet to regain that size.
    is_refilling: bool,
}

impl State {
    /// The shape by which an edit finds its bin. A tree that is being filled again is taken to
    /// have its former shape, so that each part of a sorted load gets the leaves that it had.
    fn shape_for_edit(&mut self, shape: Shape) -> Shape {
        if shape.leaves <= 1 && self.counted_on.pages >= MIN_ADAPTED_PAGES.max(2 * shape.pages) {
            self.is_refilling = true;
        }
        self.is_refilling &= shape.entries < self.counted_on.entries;
        if self.is_refilling { self.counted_on } else { shape }
    }
}

/// What it costs to pack one page anew, in seeks.
fn repacking_price(device: &Device, shape: Shape) -> f64 {
    let evaluations = EVALUATIONS_PER_REBUILD * shape.entries_per_page();
    (2.0 * device.transfer + evaluations * device.evaluate) / device.seek
}

/// Shared by all versions of one tree. A report that finds it locked is dropped, so no reader waits.
pub(crate) struct Heat {
    tree: TreeId,
    state: Mutex<State>,
}

pub(crate) fn is_adapted(tuning: &Tuning, shape: Shape) -> bool {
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
        // Lookups may be the load's own checks for duplicates. A scan shows that it is over.
        state.is_refilling &= visit.leaves == 1;
        let mut may_change_account = true;
        if visit.is_part_of_scan {
            state.histogram.add_part(&visit.ranks, visit.whole_pages, shape);
        } else if visit.ranks.end - visit.ranks.start == 1 {
            let bin = bin_of(visit.ranks.start, shape.entries);
            state.histogram.add_lookups(bin, visit.weight);
            // No leaf serves a lookup better than one of a page, so it can only lessen a loss.
            may_change_account = visit.pages > 1 || state.histogram.bins[bin].lost > 0.0;
        } else {
            state.histogram.add_query(&visit.ranks, visit.weight, shape);
        }
        if !is_adapted(tuning, shape) {
            return;
        }
        if !state.is_refilling {
            state.counted_on = shape;
        }
        state.unsaved += visit.weight * visit.pages as f32;
        if may_change_account {
            self.charge_visit(tuning, &mut state, shape, visit);
        }
        if visit.leaves == 1 && !visit.is_part_of_scan && tuning.weighs(visit.weight) {
            self.note_lookup(tuning, &tuning.device(), &mut state, visit, shape);
        }
    }

    /// Shares out the time that a visit lost among its bins.
    fn charge_visit(&self, tuning: &Tuning, state: &mut State, shape: Shape, visit: &Visit) {
        let (device, entries) = (tuning.device(), (visit.ranks.end - visit.ranks.start) as f64);
        for (bin, shared) in overlaps(&visit.ranks, shape.entries) {
            let best = state.histogram.bins[bin].best_pages(&device, shape);
            let seeks = visit.loss(best, &device, shape) * shared as f64 / entries / device.seek;
            self.charge(tuning, state, (&device, shape), bin, visit.weight * seeks as f32);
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
        let bin = bin_of(rank, state.shape_for_edit(shape).entries);
        state.histogram.add_updates(bin, weight);
        if pages > 1 && is_adapted(tuning, shape) {
            let device = tuning.device();
            let excess = pages as f64 - state.histogram.bins[bin].best_pages(&device, shape) as f64;
            let seeks = 2.0 * excess * device.page(shape.entries_per_page()) / device.seek;
            self.charge(tuning, &mut state, (&device, shape), bin, weight * seeks as f32);
        }
    }

    /// Adds `loss`, in seeks, to the account of a bin.
    fn charge(
        &self,
        tuning: &Tuning,
        state: &mut State,
        (device, shape): (&Device, Shape),
        index: usize,
        loss: f32,
    ) {
        let bin = &mut state.histogram.bins[index];
        bin.lost = (bin.lost + loss).max(0.0);
        if bin.price == 0.0 && tuning.adaptation() != Adaptation::Eager {
            // Until its leaves have been surveyed, it is taken to cost the packing of a mean bin.
            bin.price = (shape.pages as f64 / BINS as f64 * repacking_price(device, shape)) as f32;
        }
        if loss > 0.0 && (bin.lost >= bin.price || bin.rebuild.is_some()) {
            tuning.request(Task::Rebuild { tree: self.tree, bin: index });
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
        let mut state = self.state.lock();
        let shape = state.shape_for_edit(shape);
        if !is_adapted(tuning, shape) {
            return 1;
        }
        state.histogram.bins[bin_of(rank, shape.entries)].best_pages(&tuning.device(), shape)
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
        // In a small tree, one leaf of the new size is more than a bin.
        let least = |pages: usize| (pages as f64 * per_page) as u64;
        let (start, pages) = match bin.rebuild.take() {
            Some((start, pages)) if is_near(pages as f64, best) => (start, pages),
            Some(_) => {
                bin.lost = 0.0;
                return None;
            }
            None => {
                let (leaves, pages) = (survey.leaves as f64, survey.pages as f64);
                let price = leaves + pages / best as f64 + pages * repacking_price(&device, shape);
                let is_eager = tuning.adaptation() == Adaptation::Eager;
                bin.price = if is_eager { 0.0 } else { price as f32 * bin.patience() };
                if bin.lost < bin.price {
                    return None;
                }
                // Long entries need larger leaves than the best, however they are packed.
                if is_near(pages / leaves, best)
                    || (pages > best as f64 * leaves && survey.has_fewest_entries())
                {
                    bin.lost = 0.0;
                    return None;
                }
                bin.note_rebuild((best as f64 - pages / leaves) as f32);
                (ranks.start.min(shape.entries.saturating_sub(least(best))), best)
            }
        };
        Some((start..ranks.end.max(ranks.start + least(pages)).min(shape.entries), pages))
    }

    /// Records how far a rebuild has come. The loss that paid for it stands until it is done, so
    /// that the next process to open the file can take it up.
    pub fn note_rebuilt(&self, index: usize, rest: Range<u64>, pages: usize) {
        let bin = &mut self.state.lock().histogram.bins[index];
        if rest.is_empty() {
            (bin.lost, bin.price) = (0.0, 0.0);
        } else {
            bin.rebuild = Some((rest.start, pages));
        }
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

    pub fn decode(tree: TreeId, shape: Shape, fields: &mut Decoder<'_>) -> Option<Self> {
        let histogram =
            if fields.u8()? == 0 { Histogram::default() } else { Histogram::decode(fields)? };
        Some(Self {
            tree,
            state: Mutex::new(State { histogram, counted_on: shape, ..State::default() }),
        })
    }
}
