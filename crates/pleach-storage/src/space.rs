//! Which pages are free, and when a page that is no longer wanted becomes free.
//!
//! Whoever can reach extents holds a [`Lease`] on a generation: snapshots, frozen trees and the
//! last checkpoint alike. An extent that was written in generation `born` and given up while
//! `last_seen` was the newest can be reached only under a lease between the two. So a long reader
//! holds back only what it can see, and an extent that came and went after it is reused at once.

use std::sync::{Arc, Weak};

use crate::extent::Generation;
use crate::runs::{Run, RunMap};

/// Allocation remembers where it last succeeded for each size up to this many pages.
const SIZE_CLASSES: usize = 65;

/// The lengths of the free runs that a large write looks for, in turn. A page written alone costs a
/// device about five times what it costs in a run of the first length.
const RUN_LENGTHS: [u64; 4] = [8, 4, 2, 1];

/// A large write passes over short free runs, and grows the file instead, until one page in this
/// many is free.
const SCATTERED_SHARE: u64 = 5;

/// Where new extents go.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Placement {
    /// Each in the lowest free run that holds it, which lets the end of the file fall free.
    Lowest,
    /// Into long runs, so that many are written, and later read, by one request.
    Together,
}

/// Keeps the extents that were in use in one generation from being overwritten.
#[derive(Clone, Debug)]
pub struct Lease(Arc<Generation>);

impl Lease {
    /// The generation that it holds.
    pub fn generation(&self) -> Generation {
        *self.0
    }
}

/// Pages that the newest trees no longer use.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Retired {
    pub run: Run,
    pub born: Generation,
    pub last_seen: Generation,
}

/// The allocator. Every page below `end` is free, retired or in use.
pub(crate) struct Space {
    free: RunMap,
    end: u64,
    retired: Vec<Retired>,
    /// In ascending order.
    leases: Vec<(Generation, Weak<Generation>)>,
    newest: Generation,
    /// For each size in pages, a page below which no free run is that large.
    search_from: [u64; SIZE_CLASSES],
    /// Where the last allocation ended.
    last_end: u64,
}

impl Space {
    pub fn new(free: RunMap, end: u64, newest: Generation) -> Self {
        Self {
            free,
            end,
            retired: Vec::new(),
            leases: Vec::new(),
            newest,
            search_from: [0; SIZE_CLASSES],
            last_end: 0,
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

    /// A lease on the newest generation.
    pub fn lease(&mut self) -> Lease {
        let lease = Arc::new(self.newest);
        self.leases.push((self.newest, Arc::downgrade(&lease)));
        Lease(lease)
    }

    /// Starts a new generation.
    pub fn advance(&mut self) -> Lease {
        self.newest.0 += 1;
        self.lease()
    }

    /// Takes `pages` for an extent. Successive ones are laid side by side for as long as there is room.
    pub fn allocate(&mut self, pages: u64, placement: Placement) -> Run {
        let continued = Run { start: self.last_end, end: self.last_end + pages };
        let start = match placement {
            Placement::Lowest => self.lowest_run_of(pages),
            Placement::Together if self.free.contains(continued) => Some(continued.start),
            Placement::Together => {
                let may_grow = self.free.pages() < self.end / SCATTERED_SHARE;
                let lengths = if may_grow { &RUN_LENGTHS[..1] } else { &RUN_LENGTHS[..] };
                lengths.iter().find_map(|&length| self.lowest_run_of(pages.max(length)))
            }
        };
        let run = Run { start: start.unwrap_or(self.end), end: start.unwrap_or(self.end) + pages };
        if start.is_some() {
            self.free.remove(run);
        } else {
            self.end = run.end;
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
        self.retired.push(retired);
    }

    /// Frees the retired pages that no lease can reach.
    pub fn reclaim(&mut self) {
        let mut retired = std::mem::take(&mut self.retired);
        self.reclaim_from(&mut retired, |retired| *retired);
        self.retired = retired;
    }

    /// Frees, and takes out of `list`, the pages that no lease can reach.
    pub fn reclaim_from<T>(&mut self, list: &mut Vec<T>, retired: impl Fn(&T) -> Retired) {
        self.leases.retain(|(_, lease)| lease.strong_count() > 0);
        let free_before = self.free.pages();
        list.retain(|item| {
            let Retired { run, born, last_seen } = retired(item);
            let first = self.leases.partition_point(|(generation, _)| *generation < born);
            let reachable =
                self.leases.get(first).is_some_and(|(generation, _)| *generation <= last_seen);
            if !reachable && run.end <= self.end {
                self.free.insert(run, ());
            }
            reachable
        });
        if self.free.pages() > free_before {
            self.end = self.free.trim(self.end);
            self.search_from = [0; SIZE_CLASSES];
        }
    }

    /// The free pages as they would stand after a restart, when no lease is left.
    pub fn unused(&self) -> RunMap {
        let mut unused = self.free.clone();
        for retired in self.retired.iter().filter(|retired| retired.run.end <= self.end) {
            unused.insert(retired.run, ());
        }
        unused
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn write_and_retire(space: &mut Space) -> (Run, Lease) {
        let lease = space.advance();
        let run = space.allocate(2, Placement::Lowest);
        space.retire(Retired { run, born: space.newest(), last_seen: space.newest() });
        (run, lease)
    }

    #[test]
    fn a_long_reader_holds_back_only_what_it_can_see() {
        let mut space = Space::new(RunMap::default(), 2, Generation(1));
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
        let mut space = Space::new(RunMap::default(), 2, Generation(1));
        write_and_retire(&mut space);
        space.reclaim();
        assert_eq!((space.end(), space.free_pages()), (2, 0));
    }
}
