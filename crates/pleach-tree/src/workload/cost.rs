//! What a visit to a tree cost, and what leaves of another size would have saved it.
//!
//! Only time that was really lost pays for a rebuild: a leaf that was found in the cache cost no
//! request, whatever its size. Where the constants have been fixed, they describe a device that is
//! to be planned for, and every leaf is taken to have been read from it.

use std::ops::Range;
use std::time::Instant;

use super::device::{Device, has_waited};
use crate::shape::Shape;

/// What a leaf costs a scan when it takes no request of its own: a cache entry, and cold memory.
const LEAF_STEP_NANOS: f64 = 300.0;

/// Packing an entry anew costs about this many times looking at it.
const EVALUATIONS_PER_REBUILD: f64 = 2.0;

/// Writing a page and syncing it. The constants follow reads alone, and so do not tell this.
const WRITE_NANOS: f64 = 10_000.0;

/// A loss that is no wait for the device counts for this share towards larger leaves. They gain
/// little there, and may cost three rebuilds' time: to make, to bear while they do harm, and to
/// undo. So that stays under a twentieth of the time that was lost first.
const CACHED_SHARE: f64 = 1.0 / 64.0;

#[derive(Clone, Copy)]
pub struct Prices {
    pub device: Device,
    /// Whether the reads that were made count, or a model in which nothing is cached.
    pub is_observed: bool,
    /// Whether scans have been waiting for the device.
    pub is_cold: bool,
}

impl Prices {
    /// The share of a loss that counts towards larger leaves.
    pub fn growth_share(&self, has_read: bool) -> f64 {
        if !self.is_observed || (has_read && self.is_cold) { 1.0 } else { CACHED_SHARE }
    }

    /// What it costs to write a page beyond its transfer, in seeks.
    pub fn writing(&self) -> f64 {
        if self.is_observed { WRITE_NANOS / self.device.seek } else { 0.0 }
    }

    /// What each page of a leaf costs an update, which reads, copies and writes it, in nanoseconds.
    pub fn updating(&self, shape: Shape) -> f64 {
        2.0 * self.device.page(shape.entries_per_page()) + self.writing() * self.device.seek
    }

    /// What it costs to pack one page anew, in seeks.
    pub fn repacking(&self, shape: Shape) -> f64 {
        let Device { seek, transfer, evaluate, .. } = self.device;
        let evaluations = EVALUATIONS_PER_REBUILD * shape.entries_per_page();
        (2.0 * transfer + evaluations * evaluate) / seek + self.writing()
    }
}

/// The requests that a search has made to the file.
#[derive(Clone, Copy, Default)]
pub struct FileReads {
    pub requests: u64,
    pub pages: u64,
    /// The time of those that were timed.
    pub nanos: f64,
    /// Whether any of those waited for the device.
    pub has_waited: bool,
}

impl FileReads {
    /// Counts a request, which is timed if it has a `start`.
    pub fn add(&mut self, pages: u64, start: Option<Instant>) {
        (self.requests, self.pages) = (self.requests + 1, self.pages + pages);
        if let Some(elapsed) = start.map(|start| start.elapsed()) {
            self.nanos += elapsed.as_nanos() as f64;
            self.has_waited |= has_waited(pages as usize, elapsed);
        }
    }

    /// The cost of one request. The constants miss the waits of a scan that has told the device of
    /// its leaves ahead, so the clock counts where it says more.
    pub fn seek(&self, device: &Device) -> f64 {
        let waiting = self.nanos - self.pages as f64 * device.transfer;
        device.seek.max(waiting / self.requests.max(1) as f64)
    }
}

/// What a cursor did between two seeks.
pub struct Visit {
    /// The entries that it passed. There is at least one.
    pub ranks: Range<u64>,
    pub last_leaf: Range<u64>,
    /// The branches above that leaf.
    pub depth: usize,
    pub leaves: u64,
    pub pages: u64,
    pub reads: FileReads,
    /// The pages of the larger read that it is part of, or zero.
    pub whole_pages: u64,
    /// Whether that read is one scan, and not many probes.
    pub is_part_of_scan: bool,
    /// Whether its last leaf is a column leaf, whose size is not for adaptation to choose.
    pub ends_in_columns: bool,
    /// How many visits it stands for.
    pub weight: f32,
}

impl Visit {
    pub fn entries(&self) -> u64 {
        self.ranks.end - self.ranks.start
    }

    /// The time that leaves of `best` pages would have saved it, which may be negative.
    pub(super) fn loss(&self, best: usize, prices: &Prices, shape: Shape) -> f64 {
        let (device, per_page, best) = (&prices.device, shape.entries_per_page(), best as f64);
        let (leaves, pages) = (self.leaves as f64, self.pages as f64);
        let (requests, pages_read) = (self.reads.requests as f64, self.reads.pages as f64);
        let steps = (leaves - pages / best) * LEAF_STEP_NANOS;
        let uncached = device.scan((self.entries() - 1) as f64, per_page, best);
        if self.entries() > shape.entries / 2 || self.whole_pages > shape.pages / 2 {
            // Even the model charges only its requests, or a few reports would have a table rewritten.
            return (requests - pages_read / best) * device.seek + steps;
        }
        if !prices.is_observed {
            return leaves * device.seek + pages * device.page(per_page) - uncached;
        }
        // Pages that were read ahead for later visits are theirs to answer for.
        let needed = pages_read.min(pages);
        let reading = requests * device.seek + needed * device.page(per_page);
        reading - uncached * needed / pages + if self.leaves > 1 { steps } else { 0.0 }
    }
}
