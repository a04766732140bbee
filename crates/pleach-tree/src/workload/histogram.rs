//! What is asked of each part of a tree, and the leaf size that follows from it.
//!
//! The bins are equal ranges of ranks, so they need no keys and stay equal as the tree changes.
//! With leaves of `p` pages of `f` entries, a bin costs a seek for every `f p` entries that are
//! scanned, `p` pages that are read for nothing by each query, and twice that for each update. The
//! `p` that makes the sum least is the root of `scanned * seek / (f * (queries + 2 * updates) * page)`.

use std::ops::Range;

use pleach_storage::codec::Decoder;

use super::cost::Prices;
use super::device::Device;
use crate::shape::{MAX_LEAF_PAGES, MIN_ENTRIES, Shape};

pub const BINS: usize = 32;

/// All counts are halved after this many operations: about 64 a bin, if they are spread evenly.
const HALF_LIFE: f32 = 2048.0;

/// A scan ages the counts as one operation does, and once more for every so many pages.
const PAGES_PER_OPERATION: f64 = 16.0;

/// A bin that scans only pass through has no queries to divide by. It is taken to have this many.
const FEWEST_QUERIES: f32 = 1e-3;

/// What is left of a bin's reversals after one half-life.
const REVERSAL_MEMORY: f32 = 0.995;

/// Each reversal after the first makes a bin wait this many times longer for the next.
const BACKOFF_PER_REVERSAL: f32 = 4.0;

/// A bin never waits for more than this many reversals' worth.
const MAX_REVERSALS: f32 = 5.0;

/// Leaves within this factor of their best size cost a few percent more, which no rebuild repays.
const SIZE_TOLERANCE: f64 = 1.5;

/// Whether leaves of `pages` are as good as those of `best`.
pub(crate) fn is_near(pages: f64, best: usize) -> bool {
    (pages / best as f64).max(best as f64 / pages) < SIZE_TOLERANCE
}

pub fn ranks_of(bin: usize, entries: u64) -> Range<u64> {
    let start = |bin: usize| (bin as u64 * entries).div_ceil(BINS as u64);
    start(bin)..start(bin + 1)
}

pub(crate) fn bin_of(rank: u64, entries: u64) -> usize {
    ((rank * BINS as u64).checked_div(entries).unwrap_or(0) as usize).min(BINS - 1)
}

#[derive(Clone, Copy, Default)]
pub struct Bin {
    /// Queries that touched it.
    pub scans: f32,
    /// Half of each query that started here, and half of each that ended here: each end wastes half
    /// a leaf.
    queries: f32,
    pub scanned: f32,
    pub updates: f32,
    /// The time that leaves of the best size would have saved since the last rebuild. It is counted
    /// in seeks, so that it keeps its meaning when the device turns out faster or slower.
    pub lost: f32,
    /// How often a rebuild went the other way than the one before, counted up from one. Its sign is
    /// that of the last change in size.
    reversals: f32,
    /// What a rebuild was last found to cost, in seeks.
    pub price: f32,
    /// A rebuild that is under way: the rank to go on from, and the size.
    pub rebuild: Option<(u64, usize)>,
    /// The larger size that `lost` was last added to for.
    pub wanted_pages: usize,
}

impl Bin {
    pub fn best_pages(&self, device: &Device, shape: Shape) -> usize {
        let per_page = shape.entries_per_page();
        let operations = f64::from((self.queries + 2.0 * self.updates).max(FEWEST_QUERIES));
        let square =
            f64::from(self.scanned) * device.seek / (per_page * operations * device.page(per_page));
        (square.sqrt().round() as usize).clamp(1, MAX_LEAF_PAGES)
    }

    /// Whether its leaves were last rebuilt to be larger.
    pub fn has_grown(&self) -> bool {
        self.reversals > 0.0
    }

    /// Whether scans have lost time that counts toward a rebuild with larger leaves.
    pub fn is_saving_up(&self) -> bool {
        self.lost > 0.0 && self.wanted_pages > 1 && !self.has_grown()
    }

    /// The size with which leaves of `present` pages are compared. While it is saving up, that is
    /// the larger size for all operations, so that those which it would harm take from the account.
    pub fn alternative(&self, prices: &Prices, shape: Shape, present: f64) -> usize {
        let best = self.best_pages(&prices.device, shape);
        let is_content = prices.is_observed && is_near(present, best);
        if is_content && self.is_saving_up() { self.wanted_pages } else { best }
    }

    /// How many times the price of a rebuild must be lost before it is made. It grows while
    /// rebuilds keep reversing each other.
    pub fn backoff(&self) -> f32 {
        BACKOFF_PER_REVERSAL.powf((self.reversals.abs() - 2.0).max(0.0))
    }

    /// Notes that leaves here are being made larger, if `direction` is positive, or smaller.
    pub fn note_rebuild(&mut self, direction: f32) {
        let is_reversal = self.reversals * direction <= 0.0;
        self.reversals =
            (self.reversals.abs() + f32::from(is_reversal)).min(MAX_REVERSALS).copysign(direction);
    }

    fn stored(&mut self) -> [&mut f32; 6] {
        [
            &mut self.scans,
            &mut self.queries,
            &mut self.scanned,
            &mut self.updates,
            &mut self.lost,
            &mut self.reversals,
        ]
    }
}

#[derive(Clone, Default)]
pub(crate) struct Histogram {
    pub bins: [Bin; BINS],
    /// Operations since the counts were last halved.
    age: f32,
}

impl Histogram {
    /// Counts `weight` lookups of one entry in `bin`.
    pub fn add_lookups(&mut self, bin: usize, weight: f32) {
        self.grow_older(weight);
        let bin = &mut self.bins[bin];
        bin.scans += weight;
        bin.queries += weight;
        bin.scanned += weight;
    }

    /// Counts `weight` queries that went over `ranks`, which is not empty.
    pub fn add_query(&mut self, ranks: &Range<u64>, weight: f32, shape: Shape) {
        self.add_ends(ranks, weight, weight, shape);
        for (bin, entries) in overlaps(ranks, shape.entries) {
            self.bins[bin].scans += weight;
            self.bins[bin].scanned += weight * entries as f32;
        }
    }

    /// Counts `ranks` as a part of a scan of `whole_pages`. The parts add up to one query.
    pub fn add_part(&mut self, ranks: &Range<u64>, whole_pages: u64, shape: Shape) {
        let length = (ranks.end - ranks.start) as f32;
        let whole = length.max(whole_pages as f32 * shape.entries_per_page() as f32);
        self.add_ends(ranks, length / whole, 1.0, shape);
        for (bin, entries) in overlaps(ranks, shape.entries) {
            let in_bin = whole.min(shape.entries.div_ceil(BINS as u64) as f32);
            self.bins[bin].scans += entries as f32 / in_bin;
            self.bins[bin].scanned += entries as f32;
        }
    }

    /// Counts the ends of so many `queries`, and the age that they and `passes` over `ranks` bring.
    fn add_ends(&mut self, ranks: &Range<u64>, queries: f32, passes: f32, shape: Shape) {
        let pages = (ranks.end - ranks.start) as f64 / shape.entries_per_page();
        self.grow_older(queries + passes * (pages / PAGES_PER_OPERATION) as f32);
        for end in [ranks.start, ranks.end - 1] {
            self.bins[bin_of(end, shape.entries)].queries += queries / 2.0;
        }
    }

    pub fn add_updates(&mut self, bin: usize, weight: f32) {
        self.grow_older(weight);
        self.bins[bin].updates += weight;
    }

    fn grow_older(&mut self, operations: f32) {
        self.age += operations.min(HALF_LIFE);
        if self.age >= HALF_LIFE {
            self.age -= HALF_LIFE;
            for bin in &mut self.bins {
                for count in [&mut bin.scans, &mut bin.queries, &mut bin.scanned, &mut bin.updates]
                {
                    *count = if *count < FEWEST_QUERIES { 0.0 } else { *count / 2.0 };
                }
                bin.reversals *= REVERSAL_MEMORY;
            }
        }
    }

    pub fn encode(&mut self, out: &mut Vec<u8>) {
        out.extend(
            self.bins.iter_mut().flat_map(Bin::stored).flat_map(|field| field.to_le_bytes()),
        );
    }

    pub fn decode(fields: &mut Decoder<'_>) -> Option<Self> {
        let mut histogram = Self::default();
        for field in histogram.bins.iter_mut().flat_map(Bin::stored) {
            // The figures are only advice, so one that is no number must not keep the file from
            // opening.
            *field = Some(f32::from_bits(fields.u32()?))
                .filter(|value| value.is_finite())
                .unwrap_or(0.0);
        }
        Some(histogram)
    }
}

/// Each bin that `ranks` reaches into, and by how many entries.
pub fn overlaps(ranks: &Range<u64>, entries: u64) -> impl Iterator<Item = (usize, u64)> {
    (bin_of(ranks.start, entries)..=bin_of(ranks.end.saturating_sub(1), entries)).filter_map(
        move |bin| {
            let own = ranks_of(bin, entries);
            Some((
                bin,
                own.end
                    .min(ranks.end)
                    .checked_sub(own.start.max(ranks.start))
                    .filter(|&shared| shared > 0)?,
            ))
        },
    )
}

/// The leaves that hold some range of entries.
#[derive(Default)]
pub struct Survey {
    pub leaves: u64,
    pub pages: u64,
    pub entries: u64,
}

impl Survey {
    /// Whether the leaves have about as few entries as leaves can.
    pub fn has_fewest_entries(&self) -> bool {
        self.entries < 2 * MIN_ENTRIES as u64 * self.leaves
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SHAPE: Shape = Shape { entries: 1_000_000, leaves: 11_628, pages: 11_628 };

    /// A disk with pages of 1 KB.
    const DISK: Device = Device { seek: 10e6, transfer: 1e6, evaluate: 1000.0, descend: 0.0 };

    fn best_pages(scanned: u64, updates_per_query: f32) -> usize {
        let mut histogram = Histogram::default();
        histogram.add_query(&(0..scanned), 1.0, SHAPE);
        histogram.add_updates(0, updates_per_query);
        histogram.bins[0].best_pages(&DISK, SHAPE)
    }

    #[test]
    fn the_best_size_has_the_least_cost() {
        for (scanned, updates) in
            [(1, 0.0), (500, 0.0), (10_000, 0.0), (10_000, 1.0), (20_000, 9.0)]
        {
            let per_page = SHAPE.entries_per_page();
            let cost = |&pages: &usize| {
                let update = 2.0 * (DISK.seek + pages as f64 * DISK.page(per_page));
                (DISK.scan(scanned as f64, per_page, pages as f64) + f64::from(updates) * update)
                    as u64
            };
            assert_eq!(Some(best_pages(scanned, updates)), (1..=MAX_LEAF_PAGES).min_by_key(cost));
        }
    }

    #[test]
    fn every_rank_is_in_the_bin_that_lists_it() {
        for entries in [1, 5, 32, 33, 1000] {
            assert!(
                (0..entries).all(|rank| ranks_of(bin_of(rank, entries), entries).contains(&rank))
            );
            assert_eq!(
                overlaps(&(0..entries), entries).map(|(_, shared)| shared).sum::<u64>(),
                entries
            );
        }
    }
}
