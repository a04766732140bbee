//! Leases, which keep extents from being reused while somebody can reach them.
//!
//! Snapshots, frozen trees and the last checkpoint alike hold a lease on a generation. An extent
//! that was written in generation `born` and given up while `last_seen` was the newest can be
//! reached only under a lease between the two. So a long reader holds back only what it can see,
//! and an extent that came and went after it is reused at once.

use std::ops::RangeInclusive;
use std::sync::{Arc, Weak};

use crate::extent::Generation;
use crate::interprocess::{Coordinator, ReadMark};
use crate::pager::Pager;
use crate::runs::PageRun;

/// Keeps the extents that were in use in one generation from being overwritten.
#[derive(Clone)]
pub struct Lease(Arc<LeaseState>);

struct LeaseState {
    generation: Generation,
    /// Makes the lease known to the other processes.
    _read_mark: Option<ReadMark>,
    /// A scratch file's extents need its file, and refer to those of the database.
    _scratch: Option<(Arc<Pager>, Lease)>,
}

impl Lease {
    /// The generation that it holds.
    pub fn generation(&self) -> Generation {
        self.0.generation
    }

    /// Whether the two are handles on one lease.
    pub fn is(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

impl std::fmt::Debug for Lease {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.debug_tuple("Lease").field(&self.generation().0).finish()
    }
}

/// Pages that the newest trees no longer use.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Retired {
    pub run: PageRun,
    pub born: Generation,
    pub last_seen: Generation,
}

/// The kind of file that the leases are on.
#[derive(Default)]
pub(crate) enum LeaseScope {
    /// A file that only this process uses.
    #[default]
    Private,
    Shared(Arc<Coordinator>),
    /// A scratch file, and the state of the database that it builds on.
    ScratchFile(Arc<Pager>, Lease),
}

#[derive(Default)]
pub(crate) struct Leases {
    scope: LeaseScope,
    given: Vec<(Generation, Weak<LeaseState>)>,
}

/// The generations that somebody holds at one moment.
pub(crate) struct HeldGenerations(Vec<RangeInclusive<Generation>>);

impl Leases {
    pub fn on(scope: LeaseScope) -> Self {
        Self { scope, given: Vec::new() }
    }

    pub fn grant(&mut self, generation: Generation) -> Lease {
        self.given.retain(|(_, hold)| hold.strong_count() > 0);
        let mut same = self.given.iter().filter(|(held, _)| *held == generation);
        Lease(same.find_map(|(_, hold)| hold.upgrade()).unwrap_or_else(|| {
            let (_read_mark, _scratch) = match &self.scope {
                LeaseScope::Private => (None, None),
                LeaseScope::Shared(coordinator) => (Some(coordinator.mark_read(generation)), None),
                LeaseScope::ScratchFile(pager, base) => (None, Some((pager.clone(), base.clone()))),
            };
            let hold = Arc::new(LeaseState { generation, _read_mark, _scratch });
            self.given.push((generation, Arc::downgrade(&hold)));
            hold
        }))
    }

    /// A generation after `newest` that nobody has used.
    pub fn next_generation(&self, newest: Generation) -> Generation {
        match &self.scope {
            LeaseScope::Shared(coordinator) => coordinator.next_generation(newest),
            _ => Generation(newest.0 + 1),
        }
    }

    pub fn held_here(&self) -> HeldGenerations {
        let alive = self.given.iter().filter(|(_, hold)| hold.strong_count() > 0);
        HeldGenerations(alive.map(|&(generation, _)| generation..=generation).collect())
    }

    pub fn held_anywhere(&self) -> HeldGenerations {
        let mut held = self.held_here();
        if let LeaseScope::Shared(coordinator) = &self.scope {
            held.0.extend(coordinator.read_marks_of_others());
        }
        held
    }
}

impl HeldGenerations {
    pub fn reaches(&self, retired: &Retired) -> bool {
        self.0.iter().any(|held| retired.born <= *held.end() && *held.start() <= retired.last_seen)
    }

    pub fn oldest(&self) -> Option<Generation> {
        self.0.iter().map(|held| *held.start()).min()
    }

    pub fn newest(&self) -> Option<Generation> {
        self.0.iter().map(|held| *held.end()).max()
    }
}
