//! One cell of the grid: its objects, what is asked of them, and whether its leaves should be rebuilt.
//!
//! As in an ordered tree, they are rebuilt when the time lost to their size has reached the price.

use super::model::{CellModel, NodeLevel, Polynomial};
use crate::workload::cost::Prices;
use crate::workload::histogram::is_near;

/// Packing an entry anew costs about this many times looking at it.
const EVALUATIONS_PER_REBUILD: f64 = 30.0;

/// Each rebuild that goes the other way than the one before makes the cell wait this many times longer.
const BACKOFF_PER_REVERSAL: f32 = 4.0;

/// The most by which a price is multiplied.
const MAX_BACKOFF: f32 = 64.0;

/// What is left of a cell's backoff after one half-life.
const BACKOFF_MEMORY: f32 = 0.99;

/// Smaller counts are forgotten.
const FAINTEST: f32 = 1e-3;

#[derive(Clone, Copy, Default)]
pub(crate) struct CellStats {
    /// The objects whose centres lie in it.
    pub objects: f32,
    /// Their volume over its own.
    pub density: f32,
    /// The recent windows that met it. Like the next two, it decays.
    pub queries: f32,
    /// How many of those a node meets, by its side. Its coefficients are the sum of their areas, of
    /// their lengths, and so on up to their number.
    pub meetings: Polynomial,
    pub updates: f32,
    /// The mean pages of its leaves, or zero if they have not been looked at.
    pub leaf_pages: f32,
    /// The time, in seeks, that leaves of the best size would have saved since the last rebuild.
    pub lost: f32,
    /// What the price is multiplied by, if over one. Its sign is that of the last change in size.
    backoff: f32,
    /// Operations that `lost` does not cover yet.
    pub unreviewed: f32,
    /// The pages that a rebuild which has been paid for may still read.
    pub credit: u64,
}

/// What turns the counts of any cell into sizes.
#[derive(Clone, Copy)]
pub struct Pricing {
    pub dimensions: usize,
    pub prices: Prices,
    /// The entries in a page of a leaf.
    pub per_page: f64,
}

impl CellStats {
    fn model(&self, &Pricing { dimensions, prices, .. }: &Pricing) -> CellModel {
        CellModel {
            dimensions,
            meetings: self.meetings,
            updates: self.updates.into(),
            device: prices.device,
        }
    }

    fn level(&self) -> NodeLevel {
        NodeLevel { count: f64::from(self.objects).max(1.0), density: self.density.into() }
    }

    pub fn best_leaf_pages(&self, pricing: &Pricing) -> usize {
        if self.queries == 0.0 {
            return 1;
        }
        self.model(pricing).best_pages(self.level(), pricing.per_page)
    }

    /// The size for new nodes at `height`. Edits make no large ones that were not paid for.
    pub fn target_pages(&self, pricing: &Pricing, height: u8, fanout: usize) -> usize {
        let is_unpaid = pricing.prices.is_observed && self.backoff <= 0.0;
        if is_unpaid { 1 } else { self.best_pages(pricing, height, fanout) }
    }

    /// The best size at `height`, given the best at each level below. A page of a branch has
    /// `fanout`.
    fn best_pages(&self, pricing: &Pricing, height: u8, fanout: usize) -> usize {
        let (model, mut below) = (self.model(pricing), self.level());
        let (mut per_page, mut pages) = (pricing.per_page, self.best_leaf_pages(pricing));
        for _ in 0..height {
            below = model.level_above(below, per_page * pages as f64);
            per_page = fanout as f64;
            pages = model.best_pages(below, per_page);
        }
        pages
    }

    /// Adds what the operations since the last review have lost, and says whether its leaves are
    /// now worth looking at. The model's loss is scaled by `read_share`, the share of leaves that
    /// searches have had to read.
    pub fn review(&mut self, pricing: &Pricing, read_share: f64, is_eager: bool) -> bool {
        let share = std::mem::take(&mut self.unreviewed) / (self.queries + self.updates).max(1.0);
        if self.leaf_pages == 0.0 || self.credit > 0 {
            return true;
        }
        let (present, best) = (f64::from(self.leaf_pages), self.best_leaf_pages(pricing));
        if is_near(present, best) {
            self.lost = 0.0;
            return false;
        }
        let time = |pages| self.model(pricing).time(self.level(), pricing.per_page, pages);
        let real = match best as f64 > present {
            true => read_share * pricing.prices.growth_share(true),
            false => 1.0,
        };
        let loss = real * (time(present) - time(best as f64)) / pricing.prices.device.seek;
        self.lost = (self.lost + share * loss as f32).max(0.0);
        is_eager || self.has_paid(pricing, best)
    }

    /// Whether it has lost as much as reading its leaves and writing them with `best` pages would cost.
    pub fn has_paid(&self, &Pricing { prices, per_page, .. }: &Pricing, best: usize) -> bool {
        let (device, pages) = (prices.device, f64::from(self.objects) / per_page);
        let packing = 2.0 * device.transfer + EVALUATIONS_PER_REBUILD * per_page * device.evaluate;
        let per_page = f64::from(self.leaf_pages).recip()
            + 1.0 / best as f64
            + packing / device.seek
            + prices.writing();
        self.lost > 0.0 && self.lost >= (pages * per_page) as f32 * self.backoff.abs().max(1.0)
    }

    /// Notes that its `pages` of leaves will be given the size `best`.
    pub fn begin_rebuild(&mut self, pages: u64, best: usize) {
        let direction = best as f32 - self.leaf_pages;
        let factor = if self.backoff * direction < 0.0 { BACKOFF_PER_REVERSAL } else { 1.0 };
        self.backoff = (self.backoff.abs().max(1.0) * factor).min(MAX_BACKOFF).copysign(direction);
        // Steps overlap a little, since each chooses its leaves afresh.
        self.credit = 2 * pages;
    }

    /// Notes that its leaves are as near to `best` as they can be made.
    pub fn end_rebuild(&mut self, best: usize) {
        (self.leaf_pages, self.lost, self.credit) = (best as f32, 0.0, 0);
    }

    /// Lets one half-life pass.
    pub fn grow_older(&mut self) {
        let kept = |count: f32| if count < FAINTEST { 0.0 } else { 0.5 };
        let (of_queries, of_updates) = (kept(self.queries), kept(self.updates));
        self.queries *= of_queries;
        self.meetings.iter_mut().for_each(|sum| *sum *= of_queries);
        self.updates *= of_updates;
        self.backoff *= BACKOFF_MEMORY;
    }

    /// The fields that a checkpoint keeps.
    pub fn stored(&mut self, dimensions: usize) -> impl Iterator<Item = &mut f32> {
        let Self { objects, density, queries, updates, leaf_pages, lost, backoff, .. } = self;
        [objects, density, queries, updates, leaf_pages, lost, backoff]
            .into_iter()
            .chain(&mut self.meetings[..=dimensions])
    }
}
