//! The constants of the cost model: the times of a read request, a page, an entry and a branch.

use std::time::Duration;

/// Each timed read moves the estimates by this share of their error.
const LEARNING_RATE: f64 = 1.0 / 32.0;

/// A read counts as no more than this many times slower than expected: it may have been preempted.
const MAX_SURPRISE: f64 = 16.0;

/// A read of this many pages corrects seek and transfer alike.
const BALANCED_PAGES: f64 = 8.0;

/// Reads of one size cannot tell seek from transfer. Even from the system's cache, a request costs
/// as much as this many pages.
const MIN_PAGES_PER_SEEK: f64 = 2.0;

/// The range of every constant: from a picosecond to ten seconds.
const SANE_NANOS: (f64, f64) = (1e-3, 1e10);

/// Keeping the weight of one lookup takes about 500 ns. It is done once for this much time spent in
/// a level of branches.
const DESCENT_NANOS_PER_SAMPLE: f64 = 15_000.0;

/// Sampling any less often would miss hot spots that last a few milliseconds.
const MAX_WEIGHT_PERIOD: u32 = 256;

/// Sampling any less often would leave bins of the histogram without a sample.
const MAX_SAMPLE_PERIOD: u32 = 32;

/// The processor's time for one entry of a leaf, in nanoseconds, by how much is done with it.
#[derive(Clone, Copy, Debug)]
pub struct EntryNanos {
    /// Stepping over it. The planner adds the costs of decoding and filtering separately.
    pub step: f64,
    /// Stepping and a simple test: the default of [`Device::evaluate`], which decides leaf sizes.
    pub evaluate: f64,
    /// Decoding and filtering it too, which decides whether a scan is worth threads.
    pub decode: f64,
}

/// The one source of these times for the tree, the planner and the executor.
pub const ENTRY_NANOS: EntryNanos = EntryNanos { step: 3.0, evaluate: 5.0, decode: 25.0 };

/// The constants of the cost model, in nanoseconds.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Device {
    /// One request to the file, whatever its size.
    pub seek: f64,
    /// Each page of a request.
    pub transfer: f64,
    /// Looking at one entry of a leaf.
    pub evaluate: f64,
    /// Passing through one branch on the way to a hot leaf.
    pub descend: f64,
}

impl Default for Device {
    /// An SSD that reads 4 KiB in 59 µs and 256 KiB in 177 µs.
    fn default() -> Self {
        Self { seek: 57_000.0, transfer: 1900.0, evaluate: ENTRY_NANOS.evaluate, descend: 60.0 }
    }
}

/// Whether a read took longer than a copy from the system's cache can.
pub(super) fn has_waited(pages: usize, elapsed: Duration) -> bool {
    const REQUEST_MICROS: u64 = 30;
    const PAGE_MICROS: u64 = 3;
    elapsed > Duration::from_micros(REQUEST_MICROS + PAGE_MICROS * pages as u64)
}

fn sane(nanos: f64) -> f64 {
    if nanos.is_nan() { SANE_NANOS.0 } else { nanos.clamp(SANE_NANOS.0, SANE_NANOS.1) }
}

impl Device {
    /// The operating system's cache, which gives 4 KiB in 1.5 µs and 256 KiB in 25 µs.
    pub(super) fn system_cache() -> Self {
        Self { seek: 1100.0, transfer: 375.0, ..Self::default() }
    }

    pub(super) fn made_sane(self) -> Self {
        let [seek, transfer, evaluate, descend] =
            [self.seek, self.transfer, self.evaluate, self.descend].map(sane);
        Self { seek, transfer, evaluate, descend }
    }

    /// Corrects seek and transfer, of which small reads teach mostly the first, and large ones
    /// the second.
    pub(super) fn observe(&mut self, pages: usize, elapsed: Duration) {
        let expected = self.seek + pages as f64 * self.transfer;
        let error =
            LEARNING_RATE * ((elapsed.as_nanos() as f64 / expected).min(MAX_SURPRISE) - 1.0);
        let seek_share = BALANCED_PAGES / (BALANCED_PAGES + pages as f64);
        self.seek = sane(self.seek * (1.0 + error * seek_share));
        self.transfer = sane(self.transfer * (1.0 + error * (1.0 - seek_share)))
            .min(self.seek / MIN_PAGES_PER_SEEK);
    }

    /// One lookup in this many adds to the weights. It is a power of two.
    pub(super) fn weight_period(&self) -> u32 {
        ((DESCENT_NANOS_PER_SAMPLE / self.descend) as u32)
            .clamp(1, MAX_WEIGHT_PERIOD)
            .next_power_of_two()
    }

    /// One small operation in this many adds to the histogram. It divides the weight period.
    pub(super) fn sample_period(&self) -> u32 {
        self.weight_period().min(MAX_SAMPLE_PERIOD)
    }

    /// Reading a page and looking at its entries.
    pub fn page(&self, entries_per_page: f64) -> f64 {
        self.transfer + entries_per_page * self.evaluate
    }

    /// The expected time at the leaves of a query that scans `entries`, where leaves have `pages`.
    pub fn scan(&self, entries: f64, entries_per_page: f64, pages: f64) -> f64 {
        (entries / (entries_per_page * pages) + 1.0)
            * (self.seek + pages * self.page(entries_per_page))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_constants_follow_the_reads_both_ways() {
        let mut device = Device::default();
        for (seek, transfer) in [(1000.0, 400.0), (8e6, 30_000.0), (57_000.0, 1900.0)] {
            for pages in [1, 1, 64, 8].into_iter().cycle().take(8000) {
                device
                    .observe(pages, Duration::from_nanos((seek + pages as f64 * transfer) as u64));
            }
            assert!(
                (device.seek / seek - 1.0).abs() < 0.1
                    && (device.transfer / transfer - 1.0).abs() < 0.1,
                "{device:?}"
            );
        }
    }
}
