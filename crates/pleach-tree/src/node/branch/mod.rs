//! Branches: references to children, with the number of entries beneath each and the keys between.
//!
//! A branch is decoded when it is read, because its children may be changed nodes in memory, which
//! bytes cannot refer to. A copy shares the separators, and the children by the chunk.
//!
//! Invariants: there is one separator fewer than children; child `i` holds the keys from separator
//! `i - 1` up to separator `i`, which are its fences; `entries` is the sum of the counts; `height`
//! is one more than the greatest of the children's, which may differ.
//!
//! A branch of a spatial tree has a rectangle for each child instead of fences. Its separators are
//! empty.

mod format;
mod separators;

use std::ops::Range;

use triomphe::Arc;

use super::chunked::Chunked;
use super::leaf::Fill;
use super::{Child, Node, Siblings, Subtree};
use crate::geometry::ChildRects;
use separators::Separators;

/// With short keys, this many children about fill one page, and two levels reach 200 MB of leaves.
pub const DEFAULT_FANOUT: usize = 224;

/// Fewer children than this could not be split into two branches with two each.
pub const MIN_FANOUT: usize = 3;

/// A branch splits when its separators outgrow this, which bounds the cost of changing it.
const MAX_SEPARATOR_BYTES: usize = 16 * 1024;

/// However long its separators, a branch may have this many children, which bounds the depth.
const ALWAYS_ALLOWED_CHILDREN: usize = 8;

/// The memory of one child: its reference, count, head and the end of its separator.
const CHILD_WEIGHT: usize = size_of::<Child>() + 8 + 4 + 4;

/// The memory of a branch's own fields and allocations, and of the unused part of a chunk.
const BASE_WEIGHT: usize = 512;

#[derive(Clone, Default)]
pub struct Branch {
    separators: Arc<Separators>,
    children: Chunked<Child>,
    counts: Vec<u64>,
    entries: u64,
    height: u8,
    bounds: Option<ChildRects>,
}

impl Branch {
    /// The parent of `siblings`.
    pub fn of(siblings: Siblings) -> Self {
        let mut branch = Self::default();
        branch.splice(0..0, siblings);
        branch
    }

    /// Makes it a branch of a spatial tree.
    pub fn with_bounds(self, bounds: ChildRects) -> Self {
        Self { bounds: Some(bounds), ..self }
    }

    #[inline]
    pub fn bounds(&self) -> Option<&ChildRects> {
        self.bounds.as_ref()
    }

    #[inline]
    pub fn bounds_mut(&mut self) -> Option<&mut ChildRects> {
        self.bounds.as_mut()
    }

    #[inline]
    #[expect(clippy::len_without_is_empty, reason = "a branch always has a child")]
    pub fn len(&self) -> usize {
        self.counts.len()
    }

    #[inline]
    pub fn entries(&self) -> u64 {
        self.entries
    }

    /// The most branches on a way from here to a leaf, this one included.
    #[inline]
    pub fn height(&self) -> u8 {
        self.height
    }

    /// The memory that it takes, without its children.
    pub fn weight(&self) -> usize {
        let bounds = self.bounds.as_ref().map_or(0, ChildRects::weight);
        BASE_WEIGHT + self.len() * CHILD_WEIGHT + self.separators.bytes() + bounds
    }

    /// The slot of the child whose fences hold `key`.
    #[inline]
    pub fn slot_for(&self, key: &[u8]) -> usize {
        self.separators.count_through(key)
    }

    /// The slot of the child that holds entry number `rank`, and the entry's rank within it.
    pub fn slot_for_rank(&self, mut rank: u64) -> (usize, u64) {
        let mut slot = 0;
        while slot + 1 < self.len() && rank >= self.counts[slot] {
            rank -= self.counts[slot];
            slot += 1;
        }
        (slot, rank)
    }

    /// The child at `slot` holds no key below this. The first child has the branch's own fence.
    #[inline]
    pub fn low_fence(&self, slot: usize) -> Option<&[u8]> {
        self.separators.get(slot.checked_sub(1)?)
    }

    /// Moves the fence before the child at `slot`, which is not the first. No key may change sides.
    pub fn set_low_fence(&mut self, slot: usize, fence: &[u8]) {
        Arc::make_mut(&mut self.separators).splice(slot - 1..slot, std::iter::once(fence));
    }

    /// The child at `slot` holds only keys below this. The last child has the branch's own fence.
    #[inline]
    pub fn high_fence(&self, slot: usize) -> Option<&[u8]> {
        self.separators.get(slot)
    }

    /// Whether `key` is below the high fence of the child at `slot`, unless that is the last.
    #[inline]
    pub fn is_below_high_fence(&self, slot: usize, key: &[u8]) -> Option<bool> {
        self.separators.is_above(slot, key)
    }

    #[inline]
    pub fn child(&self, slot: usize) -> &Child {
        self.children.get(slot).expect("every slot of a branch has a child")
    }

    #[inline]
    pub fn child_mut(&mut self, slot: usize) -> &mut Child {
        // Copying a reference waits for its count, so all the counts are asked for first.
        self.children.shared_with(slot).for_each(Child::prefetch);
        self.children.get_mut(slot).expect("every slot of a branch has a child")
    }

    /// The entries beneath the child at `slot`.
    #[inline]
    pub fn count(&self, slot: usize) -> u64 {
        self.counts[slot]
    }

    /// The entries beneath the children before `slot`.
    #[inline]
    pub fn count_before(&self, slot: usize) -> u64 {
        self.counts[..slot].iter().sum()
    }

    /// Records that the child at `slot` now has `count` entries.
    #[inline]
    pub fn set_count(&mut self, slot: usize, count: u64) {
        self.entries = self.entries - self.counts[slot] + count;
        self.counts[slot] = count;
    }

    /// Starts loading the references to all its children.
    pub fn prefetch_children(&self) {
        self.children.prefetch();
    }

    pub fn update_height(&mut self) {
        self.height = self.children.iter().map(Child::height).max().unwrap_or(0).saturating_add(1);
    }

    /// The children in `slots`, with the separators between them.
    pub fn siblings(&self, slots: Range<usize>) -> Siblings {
        let mut siblings = Siblings::default();
        self.append_to(&mut siblings, &[], slots);
        siblings
    }

    /// Adds the children in `slots` to `siblings`, the first of them after `separator`.
    pub fn append_to(&self, siblings: &mut Siblings, separator: &[u8], slots: Range<usize>) {
        for slot in slots.clone() {
            let fence = self.low_fence(slot).filter(|_| slot > slots.start).unwrap_or(separator);
            siblings.push(
                fence,
                Subtree { child: self.child(slot).clone(), entries: self.counts[slot] },
            );
        }
    }

    /// Puts `siblings` in the place of the children in `slots`, between the same fences. If there
    /// are none, a neighbour takes over the key range.
    pub fn splice(&mut self, slots: Range<usize>, siblings: Siblings) {
        let mut between = slots.start..slots.end.saturating_sub(1);
        if siblings.is_empty() && slots.start > 0 {
            between.start -= 1;
        } else if siblings.is_empty() && slots.end < self.len() {
            between.end += 1;
        }
        if !between.is_empty() || siblings.len() > 1 {
            Arc::make_mut(&mut self.separators).splice(between, siblings.separators());
        }
        let subtrees = siblings.into_subtrees();
        let only_leaves =
            self.height == 1 && subtrees.iter().all(|subtree| subtree.child.is_leaf());
        self.counts.splice(slots.clone(), subtrees.iter().map(|subtree| subtree.entries));
        self.entries = self.count_before(self.len());
        self.children.splice(slots, subtrees.into_iter().map(|subtree| subtree.child));
        if !only_leaves {
            self.update_height();
        }
    }

    /// How many branches its children need.
    fn parts_needed(&self, fanout: usize) -> usize {
        let by_bytes = self.separators.bytes().div_ceil(MAX_SEPARATOR_BYTES);
        self.len().div_ceil(fanout).max(by_bytes.min(self.len().div_ceil(ALWAYS_ALLOWED_CHILDREN)))
    }

    pub fn is_overfull(&self, fanout: usize) -> bool {
        self.parts_needed(fanout) > 1
    }

    /// Whether it is under a third full. The gap up to a half keeps a split from being undone by
    /// the next delete.
    pub fn is_underfull(&self, fanout: usize) -> bool {
        self.len() < 2
            || (3 * self.len() < fanout && 3 * self.separators.bytes() < MAX_SEPARATOR_BYTES)
    }

    /// Shares the children among as few branches as can hold them.
    pub fn divide(&self, fanout: usize, fill: Fill) -> Siblings {
        let parts = self.parts_needed(fanout);
        let is_packed = fill == Fill::Packed && parts == self.len().div_ceil(fanout);
        let boundary = |part: usize| {
            if is_packed { self.len().min(part * fanout) } else { part * self.len() / parts }
        };
        let mut branches = Siblings::default();
        for slots in (0..parts).map(|part| boundary(part)..boundary(part + 1)) {
            let separator = self.low_fence(slots.start).unwrap_or_default();
            branches.push(separator, Node::from(Self::of(self.siblings(slots))).into());
        }
        branches
    }
}
