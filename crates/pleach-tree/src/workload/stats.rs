//! The workload statistics of one B+-tree, and the decision to queue a change of its shape.
//!
//! Leaves are rebuilt by the ski-rental rule: once the time lost because of their size has reached
//! the cost of a rebuild. A rebuild that has begun runs to its end, unless the best size changes
//! meanwhile.

use std::ops::Range;
use std::sync::atomic::AtomicBool;

use parking_lot::Mutex;
use pleach_storage::codec::Decoder;

use super::cost::{Prices, Visit};
use super::device::Device;
use super::histogram::{BINS, Bin, Histogram, Survey, bin_of, is_near, overlaps, ranks_of};
use super::layout::{
    ColumnLoss, HeldAs, LayoutAccounts, LayoutChoice, MIN_LAID_OUT_ENTRIES, Scanned,
};
use super::partitions::PartitionAccounts;
use super::tuning::{AdaptTask, Adaptation, Tuning};
use super::weights::{HOT_WEIGHT, Payoff, WeightSums, Weights};
use crate::shape::{Shape, TreeId};

/// A smaller tree is read by one request whatever its shape, and is left alone.
pub(crate) const MIN_ADAPTED_PAGES: u64 = 16;

/// Even where no leaf is hot, the way to one in this many reported lookups is reviewed.
const REVIEW_PERIOD: u32 = 256;

/// After fruitless reviews, a hot leaf waits for at most this share of the horizon for the
/// next. Where lookups are so quick that few are sampled, it is this share of the period instead.
const LONGEST_REVIEW_DELAY: f32 = 1.0 / 8.0;

/// A histogram that has recorded this many more operations is worth a checkpoint on closing.
pub(crate) const WORTH_SAVING: f32 = 16.0;

/// Where reads are observed, it must have lost this long, beside which a checkpoint costs little.
const WORTH_SAVING_NANOS: f64 = 20e6;

#[derive(Default)]
struct StatsState {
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

impl StatsState {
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

/// What a loss of so many nanoseconds adds to `unsaved`, which is compared with [`WORTH_SAVING`].
pub(crate) fn unsaved_weight_of(lost: f64) -> f32 {
    WORTH_SAVING * (lost / WORTH_SAVING_NANOS) as f32
}

/// Shared by all versions of one tree. A report that finds it locked is dropped, so no reader waits.
pub struct WorkloadStats {
    tree: TreeId,
    state: Mutex<StatsState>,
    pub layout: Mutex<LayoutAccounts>,
    pub partitions: PartitionAccounts,
    /// Whether somebody has lately asked that the tree's writes be listed.
    pub is_journal_wanted: AtomicBool,
}

pub(crate) fn is_adapted(tuning: &Tuning, shape: Shape) -> bool {
    match tuning.adaptation() {
        Adaptation::Off => false,
        Adaptation::On => shape.pages >= MIN_ADAPTED_PAGES,
        Adaptation::Eager => shape.pages > 1,
    }
}

impl WorkloadStats {
    pub fn new(tree: TreeId) -> Self {
        Self {
            tree,
            state: Mutex::default(),
            layout: Mutex::default(),
            partitions: PartitionAccounts::default(),
            is_journal_wanted: false.into(),
        }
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
        if !tuning.is_observed() {
            state.unsaved += visit.weight * visit.pages as f32;
        }
        if may_change_account && !visit.ends_in_columns {
            self.charge_visit(tuning, &mut state, shape, visit);
        }
        if visit.leaves == 1 && !visit.is_part_of_scan && tuning.weighs(visit.weight) {
            self.note_lookup(tuning, &tuning.device(), &mut state, visit, shape);
        }
    }

    /// Shares out the time that a visit lost among its bins.
    fn charge_visit(&self, tuning: &Tuning, state: &mut StatsState, shape: Shape, visit: &Visit) {
        let prices = tuning.prices_after(&visit.reads);
        for (index, shared) in overlaps(&visit.ranks, shape.entries) {
            let bin = &mut state.histogram.bins[index];
            let share = f64::from(visit.weight) * shared as f64 / visit.entries() as f64;
            let present = visit.pages as f64 / visit.leaves as f64;
            let pages = bin.alternative(&prices, shape, present);
            let mut loss = share * visit.loss(pages, &prices, shape);
            if loss > 0.0 && pages as f64 > present {
                loss *= prices.growth_share(visit.reads.requests > 0);
                bin.wanted_pages = pages;
            }
            self.charge(tuning, state, (&prices, shape), index, loss);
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
        let (place, loss) = ((rank, shape.entries), ColumnLoss::Writes(weight));
        self.note_column_loss((tuning, LayoutChoice::Adaptive), place, loss, HeldAs::ROWS);
        let Some(mut state) = self.state.try_lock() else { return };
        let index = bin_of(rank, state.shape_for_edit(shape).entries);
        state.histogram.add_updates(index, weight);
        let bin = &state.histogram.bins[index];
        if (pages > 1 || bin.is_saving_up()) && is_adapted(tuning, shape) {
            let prices = tuning.prices();
            let excess = pages as f64 - bin.alternative(&prices, shape, pages as f64) as f64;
            let loss = f64::from(weight) * excess * prices.updating(shape);
            if pages > 1 || prices.is_observed {
                self.charge(tuning, &mut state, (&prices, shape), index, loss);
            }
        }
    }

    /// Adds `loss`, in nanoseconds, to the account of a bin.
    fn charge(
        &self,
        tuning: &Tuning,
        state: &mut StatsState,
        (prices, shape): (&Prices, Shape),
        index: usize,
        loss: f64,
    ) {
        if prices.is_observed {
            state.unsaved = (state.unsaved + unsaved_weight_of(loss)).max(0.0);
        }
        let bin = &mut state.histogram.bins[index];
        bin.lost = (bin.lost + (loss / prices.device.seek) as f32).max(0.0);
        if bin.price == 0.0 && tuning.adaptation() != Adaptation::Eager {
            // Until its leaves have been surveyed, it is taken to cost the packing of a mean bin.
            bin.price = (shape.pages as f64 / BINS as f64 * prices.repacking(shape)) as f32;
        }
        if loss > 0.0 && (bin.lost >= bin.price || bin.rebuild.is_some()) {
            tuning.request(AdaptTask::Rebuild { tree: self.tree, bin: index });
        }
    }

    fn note_lookup(
        &self,
        tuning: &Tuning,
        device: &Device,
        state: &mut StatsState,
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
            tuning.request(AdaptTask::Review { tree: self.tree, rank: visit.last_leaf.start });
        }
    }

    /// The size for new leaves near `rank`.
    pub fn leaf_pages(&self, tuning: &Tuning, shape: Shape, rank: u64) -> usize {
        let mut state = self.state.lock();
        let shape = state.shape_for_edit(shape);
        if !is_adapted(tuning, shape) {
            return 1;
        }
        let (bin, prices) = (&state.histogram.bins[bin_of(rank, shape.entries)], tuning.prices());
        // Large leaves do harm if the workload changes, so edits make none that were not paid for.
        if prices.is_observed && !bin.has_grown() {
            1
        } else {
            bin.best_pages(&prices.device, shape)
        }
    }

    pub fn bins(&self) -> [Bin; BINS] {
        self.state.lock().histogram.bins
    }

    pub fn ranks_of(bin: usize, shape: Shape) -> Range<u64> {
        ranks_of(bin, shape.entries)
    }

    /// Decides whether to rebuild a bin whose leaves are as `survey` found them. Gives the ranks
    /// that are left to do and the size. [`WorkloadStats::note_rebuilt`] must follow.
    pub fn plan_rebuild(
        &self,
        tuning: &Tuning,
        shape: Shape,
        index: usize,
        survey: &Survey,
    ) -> Option<(Range<u64>, usize)> {
        let (prices, ranks, per_page) =
            (tuning.prices(), ranks_of(index, shape.entries), shape.entries_per_page());
        let bin = &mut self.state.lock().histogram.bins[index];
        let best = bin.best_pages(&prices.device, shape);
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
                let price = leaves + pages / best as f64 + pages * prices.repacking(shape);
                let is_eager = tuning.adaptation() == Adaptation::Eager;
                bin.price = if is_eager { 0.0 } else { price as f32 * bin.backoff() };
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
    pub(crate) fn scales(&self) -> (WeightSums, WeightSums) {
        let state = self.state.lock();
        (state.weights.recent(), state.weights.lasting())
    }

    pub(crate) fn payoff(&self, device: &Device) -> Payoff {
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
            state: Mutex::new(StatsState { histogram, counted_on: shape, ..StatsState::default() }),
            ..Self::new(tree)
        })
    }
}

/// Where columns have been asked for, a scan's gain counts this many times.
const ASKED_FOR_WEIGHT: f32 = 16.0;

/// The reports that decide between rows and columns. Each comes with the layout that is in force.
impl WorkloadStats {
    pub fn note_scan(
        &self,
        (tuning, layout): (&Tuning, LayoutChoice),
        scanned: &Scanned,
        entries: u64,
        held: HeldAs,
    ) {
        let Some(mut accounts) = self.layout.try_lock() else { return };
        let gain = match (layout, accounts.gain_of(scanned)) {
            (LayoutChoice::Rows, _) => f32::NEG_INFINITY,
            _ if tuning.adaptation() == Adaptation::Eager => f32::INFINITY,
            (LayoutChoice::Columns, gain) => gain.max(1.0) * ASKED_FOR_WEIGHT,
            (LayoutChoice::Adaptive, gain) => gain,
        };
        for (bin, shared) in overlaps(&scanned.ranks, entries) {
            accounts.add_gain(bin, gain * shared as f32, entries);
            self.request_if_earned(tuning, &accounts, bin, held);
        }
    }

    /// Counts the time that columns have cost the entry at `rank`, or would have.
    pub fn note_column_loss(
        &self,
        (tuning, layout): (&Tuning, LayoutChoice),
        (rank, entries): (u64, u64),
        loss: ColumnLoss,
        held: HeldAs,
    ) {
        let loss = match tuning.adaptation() {
            _ if layout == LayoutChoice::Columns => return,
            Adaptation::Off => return,
            Adaptation::On if entries < MIN_LAID_OUT_ENTRIES && !held.columns => return,
            Adaptation::On => loss,
            Adaptation::Eager => ColumnLoss::Writes(f32::INFINITY),
        };
        if let Some(mut accounts) = self.layout.try_lock() {
            accounts.add_loss(bin_of(rank, entries), loss, entries, held);
            let held = HeldAs { rows: false, ..held };
            self.request_if_earned(tuning, &accounts, bin_of(rank, entries), held);
        }
    }

    fn request_if_earned(
        &self,
        tuning: &Tuning,
        accounts: &LayoutAccounts,
        bin: usize,
        held: HeldAs,
    ) {
        let is_due = match accounts.earned(bin) {
            LayoutChoice::Columns => held.rows,
            LayoutChoice::Rows => held.columns,
            LayoutChoice::Adaptive => false,
        };
        if is_due {
            tuning.request(AdaptTask::Transpose { tree: self.tree, bin });
        }
    }

    /// Whether scans have gained enough since the accounts were saved to be worth a checkpoint.
    pub fn is_layout_worth_saving(&self) -> bool {
        let accounts = self.layout.lock();
        accounts.has_gains() && f64::from(accounts.unsaved_nanos) >= WORTH_SAVING_NANOS
    }
}
