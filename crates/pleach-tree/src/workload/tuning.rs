//! The adaptation settings of one store, its estimate of the device's speed, and its queue of tasks.

use std::cell::Cell;
use std::collections::VecDeque;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU8, AtomicU32};
use std::time::Instant;

use parking_lot::Mutex;

use super::cost::{FileReads, Prices};
use super::device::{Device, has_waited};
use super::histogram::BINS;
use super::layout::LayoutChoice;
use crate::shape::TreeId;

/// One read in this many is timed. Reading the clock twice costs 3% of a read from the system's cache.
const TIMED_READ_PERIOD: u32 = 4;

/// Scans count as cold once this share of the latest have waited, each with this weight. That takes
/// four in a row, which a thread that is preempted now and then does not bring about.
const COLD_SHARE: f64 = 0.6;
const SCAN_WEIGHT: f64 = 0.25;

/// How readily trees change their shape.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Adaptation {
    /// Never. Nothing is recorded, and new leaves have one page.
    Off,
    /// When that is expected to pay.
    #[default]
    On,
    /// At the first sign, whatever it costs. This is for tests.
    Eager,
}

/// What adaptation has done to a store since it was opened, outside ordinary edits.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct AdaptationCounters {
    /// Steps in which leaves were given a new size.
    pub rebuild_steps: u64,
    /// Hot subtrees that moved up.
    pub lifts: u64,
    /// Cold subtrees that sank back, and thin branches that merged, with no lift to make room for.
    pub sinks: u64,
    /// Branches that those moves took apart.
    pub branches_read: u64,
    /// Branches that they made or changed, up to the root.
    pub branches_written: u64,
    /// Groups that were made of rows.
    pub groups_made: u64,
    /// Column leaves that were turned back into rows, wholly or in part.
    pub slices_undone: u64,
    /// Steps in which changes were merged from small partitions, after a batch or not.
    pub merge_steps: u64,
}

#[derive(Default)]
struct DeviceEstimate {
    device: Device,
    is_fixed: bool,
    /// The share of the latest scans that waited for the device, and what a request cost those.
    waiting_share: f64,
    waiting_seek: f64,
}

/// The settings and the pending work of one store.
pub struct Tuning {
    adaptation: AtomicU8,
    /// The layout of the trees that have none fixed.
    layout: AtomicU8,
    /// One small operation in this many is reported. It is a power of two, or zero for none.
    sample_period: AtomicU32,
    /// One lookup in this many adds to the weights. It is a power of two.
    weight_period: AtomicU32,
    estimate: Mutex<DeviceEstimate>,
    /// Whether the constants follow reads, and changes must pay.
    is_observed: AtomicBool,
    is_cold: AtomicBool,
    /// Whether any read has been timed.
    has_timed: AtomicBool,
    has_tasks: AtomicBool,
    tasks: Mutex<AdaptTasks>,
    pub counters: Mutex<AdaptationCounters>,
}

/// True once in `period` calls, a power of two. Chance keeps it from falling in step with a workload.
#[inline]
fn one_in(period: u32) -> bool {
    thread_local!(static STATE: Cell<u32> = const { Cell::new(0) });
    // The constants of a full-period congruential generator, whose high bits are the good ones.
    let state = STATE.get().wrapping_mul(1_664_525).wrapping_add(1_013_904_223);
    STATE.set(state);
    (state >> 16) & (period - 1) == 0
}

impl Tuning {
    pub fn new(adaptation: Adaptation) -> Self {
        let (sample_period, weight_period, estimate, has_tasks, tasks, counters) =
            Default::default();
        let tuning = Self {
            adaptation: AtomicU8::new(0),
            layout: AtomicU8::new(LayoutChoice::Adaptive as u8),
            sample_period,
            weight_period,
            estimate,
            is_observed: AtomicBool::new(true),
            is_cold: AtomicBool::new(false),
            has_timed: AtomicBool::new(false),
            has_tasks,
            tasks,
            counters,
        };
        tuning.set_adaptation(adaptation);
        tuning
    }

    #[inline]
    pub fn adaptation(&self) -> Adaptation {
        [Adaptation::Off, Adaptation::On, Adaptation::Eager]
            [usize::from(self.adaptation.load(Relaxed))]
    }

    pub fn set_adaptation(&self, adaptation: Adaptation) {
        self.adaptation.store(adaptation as u8, Relaxed);
        let period = match adaptation {
            Adaptation::Off => 0,
            Adaptation::On => self.device().sample_period(),
            Adaptation::Eager => 1,
        };
        let is_fixed = self.estimate.lock().is_fixed;
        self.is_observed.store(!is_fixed && adaptation != Adaptation::Eager, Relaxed);
        self.sample_period.store(period, Relaxed);
        self.weight_period.store(self.device().weight_period(), Relaxed);
        *self.tasks.lock() = AdaptTasks::default();
    }

    pub fn layout(&self) -> LayoutChoice {
        LayoutChoice::from_byte(self.layout.load(Relaxed)).unwrap_or_default()
    }

    pub fn set_layout(&self, layout: LayoutChoice) {
        self.layout.store(layout as u8, Relaxed);
    }

    pub fn device(&self) -> Device {
        self.estimate.lock().device
    }

    #[inline]
    pub fn is_observed(&self) -> bool {
        self.is_observed.load(Relaxed)
    }

    pub fn prices(&self) -> Prices {
        self.prices_after(&FileReads::default())
    }

    /// The prices once it has learned from the `reads` of a scan.
    pub fn prices_after(&self, reads: &FileReads) -> Prices {
        let (mut estimate, is_observed) = (self.estimate.lock(), self.is_observed());
        if reads.nanos > 0.0 && reads.requests > 1 {
            estimate.waiting_share +=
                (f64::from(reads.has_waited) - estimate.waiting_share) * SCAN_WEIGHT;
            estimate.waiting_seek +=
                (reads.seek(&estimate.device) - estimate.waiting_seek) * SCAN_WEIGHT;
        }
        let (mut device, is_cold) = (estimate.device, estimate.waiting_share > COLD_SHARE);
        if is_observed && is_cold {
            device.seek = device.seek.max(estimate.waiting_seek);
        }
        Prices { device, is_observed, is_cold }
    }

    /// Fixes the constants, or with `None` has them follow reads again, from the defaults.
    pub fn fix_device(&self, device: Option<Device>) {
        *self.estimate.lock() = DeviceEstimate {
            device: device.unwrap_or_default().made_sane(),
            is_fixed: device.is_some(),
            ..DeviceEstimate::default()
        };
        self.set_adaptation(self.adaptation());
    }

    /// Makes a read of `pages`, and learns from how long it takes.
    #[inline]
    pub fn time_read<T>(&self, pages: usize, read: impl FnOnce() -> T) -> T {
        let is_first = !self.has_timed.load(Relaxed);
        let is_timed = pages > 1 || is_first || self.is_cold() || one_in(TIMED_READ_PERIOD);
        let start = is_timed.then(Instant::now);
        let outcome = read();
        let Some(elapsed) = start.map(|start| start.elapsed()) else { return outcome };
        let is_cold = has_waited(pages, elapsed);
        if is_first {
            self.has_timed.store(true, Relaxed);
        }
        if self.is_cold() != is_cold {
            self.is_cold.store(is_cold, Relaxed);
        }
        if let Some(mut estimate) = self.estimate.try_lock().filter(|estimate| !estimate.is_fixed) {
            // Estimates rise within tens of slow reads, but a plan made for a slow device makes too
            // few small reads to learn that they are fast.
            if is_first && !is_cold {
                estimate.device = Device::system_cache();
            }
            estimate.device.observe(pages, elapsed);
        }
        outcome
    }

    /// Whether the last read that was timed had to wait for the device.
    #[inline]
    pub fn is_cold(&self) -> bool {
        self.is_cold.load(Relaxed)
    }

    /// Whether to report a small operation, and if so how many it stands for.
    #[inline]
    pub fn sample(&self) -> Option<f32> {
        let period = self.sample_period.load(Relaxed);
        (period > 0 && one_in(period)).then_some(period as f32)
    }

    /// Whether a report that stands for `weight` lookups adds to the weights.
    pub(super) fn weighs(&self, weight: f32) -> bool {
        self.adaptation() == Adaptation::Eager
            || one_in((self.weight_period.load(Relaxed) / weight as u32).max(1))
    }

    fn with_tasks<T>(&self, change: impl FnOnce(&mut AdaptTasks) -> T) -> T {
        let mut tasks = self.tasks.lock();
        let outcome = change(&mut tasks);
        self.has_tasks.store(!tasks.is_empty(), Relaxed);
        outcome
    }

    pub fn request(&self, task: AdaptTask) {
        self.with_tasks(|tasks| tasks.request(task));
    }

    #[inline]
    pub fn has_tasks(&self) -> bool {
        self.has_tasks.load(Relaxed)
    }

    pub fn take_task(&self) -> Option<AdaptTask> {
        self.with_tasks(AdaptTasks::take)
    }

    /// Drops the pending tasks, and takes no more for a while.
    pub fn suspend(&self) {
        self.with_tasks(AdaptTasks::suspend);
    }
}

/// Room for every bin of four trees, since one long statement may pay for them all. More are
/// dropped, and asked for again if the workload goes on.
const MAX_REBUILDS: usize = 4 * BINS;

/// A hot spot may have moved before more reviews than this are made.
const MAX_REVIEWS: usize = 4;

/// A suspension lasts for this many requests, beside which one wasted step costs little.
const SUSPENDED_REQUESTS: u32 = 4096;

/// A change of shape that is worth looking into.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AdaptTask {
    /// Give the leaves of one bin their best size.
    Rebuild { tree: TreeId, bin: usize },
    /// Turn the rows of one bin into columns, or its columns into rows.
    Transpose { tree: TreeId, bin: usize },
    /// Merge the small partitions of a tree into its main one.
    Merge { tree: TreeId },
    /// Lift or sink a subtree on the way to an entry.
    Review { tree: TreeId, rank: u64 },
}

/// Reviews go first, because they are quick and soon out of date.
#[derive(Default)]
pub(super) struct AdaptTasks {
    reviews: VecDeque<AdaptTask>,
    rebuilds: VecDeque<AdaptTask>,
    /// How many requests are still to be ignored.
    suspension: u32,
}

impl AdaptTasks {
    pub fn request(&mut self, task: AdaptTask) {
        let (queue, most) = match task {
            AdaptTask::Rebuild { .. } | AdaptTask::Transpose { .. } | AdaptTask::Merge { .. } => {
                (&mut self.rebuilds, MAX_REBUILDS)
            }
            AdaptTask::Review { .. } => (&mut self.reviews, MAX_REVIEWS),
        };
        if self.suspension > 0 {
            self.suspension -= 1;
        } else if queue.len() < most && !queue.contains(&task) {
            queue.push_back(task);
        }
    }

    pub fn is_empty(&self) -> bool {
        self.reviews.is_empty() && self.rebuilds.is_empty()
    }

    pub fn take(&mut self) -> Option<AdaptTask> {
        self.reviews.pop_front().or_else(|| self.rebuilds.pop_front())
    }

    pub fn suspend(&mut self) {
        *self = Self { suspension: SUSPENDED_REQUESTS, ..Self::default() };
    }
}
