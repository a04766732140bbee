//! Which pages are free, where new extents go, and when a retired page becomes free.

mod kept;
mod lease;
mod ledger;
mod writer;

use std::sync::Arc;

pub(crate) use kept::SpaceMark;
pub use lease::Lease;
pub(crate) use lease::{LeaseScope, Leases, Retired};
pub use ledger::{Ledger, LedgerMark};
pub use writer::{ExtentWriter, Submission};

use crate::extent::Generation;
use crate::runs::{PageRun, RunMap};
use crate::snapshots::SnapshotList;
use lease::HeldGenerations;

/// Allocation remembers where it last succeeded for each size up to this many pages.
const SIZE_CLASSES: usize = 65;

/// The lengths of the free runs that a large write looks for, in turn. A page written alone costs a
/// device about five times what it costs in a run of the first length.
const RUN_LENGTHS: [u64; 4] = [8, 4, 2, 1];

/// A large write passes over short free runs, and grows the file instead, until one page in this
/// many is free. That is less than what closing would then have to give back.
const SCATTERED_SHARE: u64 = 24;

/// Where new extents go.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Placement {
    /// Each in the lowest free run that holds it, which lets the end of the file fall free.
    Lowest,
    /// Into long runs, so that many are written, and later read, by one request.
    Together,
}

/// The allocator. Every page below `end` is free, retired, kept or in use.
pub(crate) struct Allocator {
    free: RunMap,
    end: u64,
    retired: Vec<Retired>,
    retired_pages: u64,
    /// The pages that only stored snapshots use, but for those that are still among the retired.
    kept: RunMap,
    snapshots: Arc<SnapshotList>,
    leases: Leases,
    newest: Generation,
    /// For each size in pages, a page below which no free run is that large.
    search_from: [u64; SIZE_CLASSES],
    last_end: u64,
    /// The free pages that are known to hold only zeros.
    erased: RunMap,
}

impl Allocator {
    pub fn new(leases: Leases, end: u64, newest: Generation) -> Self {
        let (free, retired, retired_pages, last_end, erased) = Default::default();
        let (search_from, (kept, snapshots)) = ([0; SIZE_CLASSES], Default::default());
        Self {
            free,
            end,
            retired,
            retired_pages,
            kept,
            snapshots,
            leases,
            newest,
            search_from,
            last_end,
            erased,
        }
    }

    /// Starts again from a checkpoint of `pages`. Its `held` runs lie in `free` or past its end.
    pub fn restore(&mut self, (free, held): (RunMap, Vec<Retired>), pages: u64, at: Generation) {
        let end = held.iter().map(|retired| retired.run.end).fold(pages, u64::max);
        *self =
            Self { free, ..Self::new(std::mem::take(&mut self.leases), end, self.newest.max(at)) };
        if pages < end {
            self.free.insert(PageRun { start: pages, end }, ());
        }
        for retired in held {
            if self.free.remove(retired.run) {
                self.retire(retired);
            }
        }
    }

    pub fn newest(&self) -> Generation {
        self.newest
    }

    pub fn end(&self) -> u64 {
        self.end
    }

    pub fn free_pages(&self) -> u64 {
        self.free.pages()
    }

    #[inline]
    pub fn pages_in_use(&self) -> u64 {
        self.end.saturating_sub(self.free.pages() + self.retired_pages)
    }

    pub fn page_after_free(&self, pages: u64) -> u64 {
        let mut passed = 0;
        let mut runs = self.free.iter().map(|(run, ())| run);
        let is_too_far = |run: &PageRun| {
            passed += run.pages();
            passed > pages
        };
        runs.find(is_too_far).map_or(self.end, |run| run.start)
    }

    pub fn retired(&self) -> &[Retired] {
        &self.retired
    }

    pub fn leases(&self) -> &Leases {
        &self.leases
    }

    pub fn lease(&mut self, generation: Generation) -> Lease {
        self.leases.grant(generation)
    }

    /// Starts a new generation.
    pub fn advance(&mut self) -> Lease {
        let next = self.leases.next_generation(self.newest);
        if next.0 > self.newest.0 + 1 {
            // Another process has written to free pages, and rolled back.
            self.erased = RunMap::default();
        }
        self.newest = next;
        self.lease(self.newest)
    }

    /// Takes `pages` for an extent. Successive ones are laid side by side for as long as there is room.
    pub fn allocate(&mut self, pages: u64, placement: Placement) -> PageRun {
        let continued = PageRun { start: self.last_end, end: self.last_end + pages };
        let start = match placement {
            Placement::Lowest => self.lowest_run_of(pages),
            Placement::Together if self.free.contains(continued) => Some(continued.start),
            Placement::Together => {
                let may_grow = self.free.pages() < self.end / SCATTERED_SHARE;
                let lengths = if may_grow { &RUN_LENGTHS[..1] } else { &RUN_LENGTHS[..] };
                lengths.iter().find_map(|&length| self.lowest_run_of(pages.max(length)))
            }
        };
        let run =
            PageRun { start: start.unwrap_or(self.end), end: start.unwrap_or(self.end) + pages };
        if start.is_some() {
            self.free.remove(run);
        } else {
            self.end = run.end;
        }
        if self.erased.pages() > 0 {
            run.single_pages().for_each(|page| _ = self.erased.remove(page));
        }
        self.last_end = run.end;
        run
    }

    /// The start of the lowest free run that has at least `pages`.
    fn lowest_run_of(&mut self, pages: u64) -> Option<u64> {
        let class = (pages as usize).min(SIZE_CLASSES - 1);
        let mut runs = self.free.iter_from(self.search_from[class]);
        let start = runs.find(|(run, ())| run.pages() >= pages).map(|(run, ())| run.start);
        if class as u64 == pages {
            self.search_from[class] = start.unwrap_or(self.end);
        }
        start
    }

    pub fn retire(&mut self, retired: Retired) {
        self.retired_pages += retired.run.pages();
        self.retired.push(retired);
    }

    /// The free pages that may hold something.
    pub fn unerased(&self) -> RunMap {
        let mut unerased = RunMap::default();
        let runs = self.free.iter().filter(|&(run, ())| !self.erased.contains(run));
        for page in runs.flat_map(|(run, ())| run.single_pages()) {
            if !self.erased.contains(page) {
                unerased.insert(page, ());
            }
        }
        unerased
    }

    pub fn note_erased(&mut self) {
        self.erased = self.free.clone();
    }

    /// Frees the retired pages that no lease can reach, in any process.
    pub fn reclaim(&mut self) {
        if !self.retired.is_empty() {
            let mut retired = std::mem::take(&mut self.retired);
            // In the order of their pages, they find the free map in the processor's cache.
            retired.sort_unstable_by_key(|retired| retired.run.start);
            self.free_unreached(&self.leases.held_anywhere(), &mut retired, |retired| *retired);
            self.retired_pages = retired.iter().map(|retired| retired.run.pages()).sum();
            self.retired = retired;
        }
    }

    /// Frees, and takes out of `list`, the pages of the open transaction that no lease can reach.
    pub fn reclaim_from<T>(&mut self, list: &mut Vec<T>, retired: impl Fn(&T) -> Retired) {
        self.free_unreached(&self.leases.held_here(), list, retired);
    }

    fn free_unreached<T>(
        &mut self,
        held: &HeldGenerations,
        list: &mut Vec<T>,
        of: impl Fn(&T) -> Retired,
    ) {
        let free_before = self.free.pages();
        list.retain(|item| {
            let retired = of(item);
            let is_reachable = held.reaches(&retired);
            if !is_reachable && retired.run.end <= self.end {
                self.release(retired.run);
            }
            is_reachable
        });
        if self.free.pages() > free_before {
            self.end = self.free.trim(self.end);
            self.search_from = [0; SIZE_CLASSES];
        }
    }

    /// The pages that would be free after a restart, when no lease is left, and those that are kept.
    pub fn unused(&self) -> RunMap {
        let mut unused = self.free.clone();
        for retired in self.retired.iter().filter(|retired| retired.run.end <= self.end) {
            unused.insert(retired.run, ());
        }
        self.kept.iter().for_each(|(run, ())| _ = unused.insert(run, ()));
        unused
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn write_and_retire(space: &mut Allocator) -> (PageRun, Lease) {
        let lease = space.advance();
        let run = space.allocate(2, Placement::Lowest);
        space.retire(Retired { run, born: space.newest(), last_seen: space.newest() });
        (run, lease)
    }

    #[test]
    fn a_long_reader_holds_back_only_what_it_can_see() {
        let mut space = Allocator::new(Leases::default(), 2, Generation(1));
        let (seen, reader) = write_and_retire(&mut space);
        let (unseen, _) = write_and_retire(&mut space);
        space.allocate(1, Placement::Lowest);
        space.reclaim();
        assert_eq!(space.allocate(2, Placement::Lowest), unseen);
        drop(reader);
        space.reclaim();
        assert_eq!(space.allocate(2, Placement::Lowest), seen);
    }

    #[test]
    fn a_free_tail_is_given_back() {
        let mut space = Allocator::new(Leases::default(), 2, Generation(1));
        write_and_retire(&mut space);
        space.reclaim();
        assert_eq!((space.end(), space.free_pages()), (2, 0));
    }
}
