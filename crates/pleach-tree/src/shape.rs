//! A tree's number and size, and the limits on the size of a leaf. Every layer above uses these.

use pleach_storage::Owner;

/// The number of a tree within its store. That of a dropped tree is used again.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct TreeId(pub u32);

impl TreeId {
    /// The tree that every store has from the start.
    pub const CATALOG: Self = Self(0);

    pub fn index(self) -> usize {
        self.0 as usize
    }

    pub fn owner(self) -> Owner {
        Owner(self.0)
    }
}

/// The size of a tree, without its branches and long values.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Shape {
    /// How many entries it has.
    pub entries: u64,
    /// How many leaves hold them.
    pub leaves: u64,
    /// How many pages those leaves take.
    pub pages: u64,
}

impl Shape {
    /// The mean number of entries in a page. It is never zero.
    pub fn entries_per_page(&self) -> f64 {
        self.entries.max(1) as f64 / self.pages.max(1) as f64
    }
}

/// The largest size that leaves are given: 256 KiB. Only very long keys make one larger.
pub const MAX_LEAF_PAGES: usize = 64;

/// A leaf outgrows its target to hold this many entries, so that large ones waste little of it.
pub(crate) const MIN_ENTRIES: usize = 4;
