//! Whether the small partitions of an index pay: they save writers time, and cost readers some.
//!
//! Readers come first. Once they have lost more than a small part of what writers have saved, changes go
//! straight to the main partition for a while. Once they have lost what a merge costs, it is asked for.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use super::tuning::Adaptation;

/// What a reader loses by each seek in the small partitions, and by each switch between partitions.
const STEP_NANOS: u64 = 250;

/// What it takes to read a leaf, change it and write it. A change that waits in a partition saves that.
const LEAF_NANOS: u64 = 4000;

/// Readers may lose one part in this many of that saving, and this much more. For each change that is under a
/// tenth of a short read.
const READERS_SHARE: u64 = 32;
const TOLERATED_NANOS: u64 = 200_000;

/// What it takes to merge one change, beside the leaves.
const CHANGE_NANOS: u64 = 100;

/// A process that makes fewer changes than this would only merge them again when it closes the file.
const FIRST_PAUSE: u64 = 256;

/// After that, so many changes go to the main partition before the small ones are tried again.
const READERS_PAUSE: u64 = 32_768;

/// Under [`Adaptation::Eager`] a merge is asked for once readers have lost this much.
const EAGER_NANOS: u64 = 200 * STEP_NANOS;

pub struct PartitionAccounts {
    lost_nanos: AtomicU64,
    /// How many more changes go to the main partition.
    pause: AtomicU64,
}

impl Default for PartitionAccounts {
    fn default() -> Self {
        Self { lost_nanos: AtomicU64::new(0), pause: AtomicU64::new(FIRST_PAUSE) }
    }
}

impl PartitionAccounts {
    /// Whether so many `changes` may go to the small partitions. If not, they count toward the pause.
    #[inline]
    pub fn admits(&self, changes: u64) -> bool {
        let pause = self.pause.load(Relaxed);
        self.pause.store(pause.saturating_sub(changes), Relaxed);
        pause < changes
    }

    /// Sends at least the next so many `changes` to the main partition.
    #[inline]
    pub fn pause_for(&self, changes: u64) {
        self.pause.fetch_max(changes, Relaxed);
    }

    /// Notes `changes` that have gone to the small partitions.
    pub fn note_writes(&self, changes: u64) {
        let lost = self.lost_nanos.load(Relaxed);
        self.lost_nanos.store(lost.saturating_sub(changes * LEAF_NANOS / READERS_SHARE), Relaxed);
    }

    /// Notes the `steps` that readers took for the sake of so many `pending` changes to a main
    /// partition of `pages`. Says whether to merge those.
    pub fn note_reads(&self, steps: u64, (pending, pages): (u64, u64), how: Adaptation) -> bool {
        let price = match how {
            Adaptation::Off => return false,
            Adaptation::On => pending
                .min(pages)
                .saturating_mul(LEAF_NANOS)
                .saturating_add(pending.saturating_mul(CHANGE_NANOS))
                .max(TOLERATED_NANOS),
            Adaptation::Eager => EAGER_NANOS,
        };
        let lost = self.lost_nanos.fetch_add(steps * STEP_NANOS, Relaxed) + steps * STEP_NANOS;
        let is_due = lost >= price;
        if lost >= TOLERATED_NANOS {
            self.pause_for(READERS_PAUSE);
        }
        if is_due {
            self.lost_nanos.store(0, Relaxed);
        }
        is_due
    }
}
