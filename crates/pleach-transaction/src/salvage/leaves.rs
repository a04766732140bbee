//! Picks the leaves of one tree from all that a damaged file holds of it.
//!
//! Whatever can be reached from the root is live, and a branch settles the keys between its fences:
//! if one of its leaves is lost, no older copy may stand in. Only a lost *branch* leaves a gap.
//! Gaps are filled from the surviving nodes, newest first, since any change writes a newer node. A
//! leaf that overlaps one already taken has been replaced, and is left out whole.
//!
//! With a manifest the intact extents are just the live nodes, so the outcome is exact. Without one
//! the whole tree is a gap, and the newest root that is left settles every key that no newer node has.

use std::cmp::Reverse;

use pleach_storage::{DamagedFile, Extent, ExtentKind, IntactExtent, Result, RunMap};
use pleach_tree::node::{Branch, Child, Leaf, LeafBuffer, Subtree};

use super::gaps::{ALL_KEYS, Fence, Gaps, KeySpan};

/// How far the bytes of a leaf can be trusted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Condition {
    /// Its checksum holds.
    Whole,
    /// It fails its checksum but can be taken apart. Some of its entries are wrong, and nothing
    /// tells which.
    Harmed,
}

/// A node that a parent or the manifest refers to, and that is not whole.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Hole {
    /// Where it lay.
    pub page: u64,
    /// Whether it was a leaf. The leaves beneath a branch may still have been found.
    pub is_leaf: bool,
    /// It had no key below this.
    pub low: Vec<u8>,
    /// It had only keys below this.
    pub high: Option<Vec<u8>>,
}

/// What the manifest says of a tree.
pub(super) enum ManifestRoot {
    Root(Subtree),
    Empty,
    Unknown,
}

#[derive(Default)]
pub(super) struct LiveLeaves {
    /// In key order.
    leaves: Vec<TakenLeaf>,
    pub holes: Vec<Hole>,
    pub missing: Option<u64>,
    pub is_whole: bool,
}

struct TakenLeaf {
    first_key: Fence,
    entries: u64,
    extent: Extent,
    condition: Condition,
}

struct LeafSearch<'a> {
    damaged: &'a DamagedFile,
    gaps: Gaps,
    live: LiveLeaves,
    entries: u64,
    /// Pages that should hold a node and do not. What a lost or misplaced write has left there is not live.
    overdue: RunMap,
}

impl LiveLeaves {
    pub fn take(damaged: &DamagedFile, start: ManifestRoot, mut nodes: Vec<&IntactExtent>) -> Self {
        let (gaps, live, overdue) = (Gaps::everywhere(), Self::default(), RunMap::default());
        let mut walk = LeafSearch { damaged, gaps, live, entries: 0, overdue };
        let has_root = match start {
            ManifestRoot::Empty => {
                return Self { missing: Some(0), is_whole: true, ..Self::default() };
            }
            ManifestRoot::Root(root) => {
                walk.follow(&root.child, root.entries, ALL_KEYS);
                nodes.retain(|node| !is_branch(node));
                walk.fill_gaps(&nodes);
                walk.live.missing = Some(root.entries.saturating_sub(walk.entries));
                true
            }
            ManifestRoot::Unknown => walk.fill_gaps(&nodes),
        };
        let mut live = walk.live;
        live.is_whole = has_root && live.holes.is_empty();
        live.leaves.sort_by(|one, other| one.first_key.cmp(&other.first_key));
        live.holes.sort_by(|one, other| one.low.cmp(&other.low));
        live
    }

    /// Reads the leaves again. For one that can no longer be read, it gives the count of its entries.
    pub fn leaves<'a>(
        &'a self,
        damaged: &'a DamagedFile,
    ) -> impl Iterator<Item = Result<(Leaf, Condition), u64>> {
        self.leaves.iter().map(|taken| taken.read(damaged).ok_or(taken.entries))
    }

    /// The only leaf that can have `key`.
    pub fn leaf_for(&self, damaged: &DamagedFile, key: &[u8]) -> Option<(Leaf, Condition)> {
        let key = Fence::Key(key.to_vec());
        let following = self.leaves.partition_point(|taken| taken.first_key <= key);
        self.leaves[..following].last()?.read(damaged)
    }
}

impl TakenLeaf {
    fn read(&self, damaged: &DamagedFile) -> Option<(Leaf, Condition)> {
        Some((read_leaf(damaged, &self.extent, self.condition)?, self.condition))
    }
}

impl LeafSearch<'_> {
    /// Takes what lies beneath a reference.
    fn follow(&mut self, child: &Child, entries: u64, fences: KeySpan) {
        let Child::Stored { extent, .. } = child else { return };
        if !self.gaps.touches(&fences) {
            return;
        }
        if !child.is_leaf() {
            match read_branch(self.damaged, extent).filter(|it| it.height() == child.height()) {
                Some(branch) => self.follow_children(&branch, &fences),
                None => self.note_hole(extent, false, fences),
            }
            return;
        }
        let read = |condition| Some((read_leaf(self.damaged, extent, condition)?, condition));
        let found = read(Condition::Whole).or_else(|| read(Condition::Harmed));
        let found = found.filter(|(leaf, _)| leaf.len() as u64 == entries && fits(leaf, &fences));
        if let Some((leaf, condition)) = &found {
            self.offer(leaf, extent, *condition);
        }
        self.gaps.close(&fences);
        if !matches!(found, Some((_, Condition::Whole))) {
            self.note_hole(extent, true, fences);
        }
    }

    fn follow_children(&mut self, branch: &Branch, fences: &KeySpan) {
        let fence = |key: Option<&[u8]>, outer: &Fence| match key {
            Some(key) => Fence::Key(key.to_vec()).clamp(fences.start.clone(), fences.end.clone()),
            None => outer.clone(),
        };
        for slot in 0..branch.len() {
            let low = fence(branch.low_fence(slot), &fences.start);
            let high = fence(branch.high_fence(slot), &fences.end);
            self.follow(branch.child(slot), branch.count(slot), low..high);
        }
    }

    fn note_hole(&mut self, extent: &Extent, is_leaf: bool, fences: KeySpan) {
        self.overdue.insert(extent.run(), ());
        let (low, high) = (fences.start.into_key().unwrap_or_default(), fences.end.into_key());
        self.live.holes.push(Hole { page: extent.page, is_leaf, low, high });
    }

    /// Takes a leaf, if it lies in a gap.
    fn offer(&mut self, leaf: &Leaf, extent: &Extent, condition: Condition) {
        if let Some(span) = span_of(leaf).filter(|span| self.gaps.holds(span)) {
            self.gaps.close(&span);
            let entries = leaf.len() as u64;
            self.entries += entries;
            self.live.leaves.push(TakenLeaf {
                first_key: span.start,
                entries,
                extent: *extent,
                condition,
            });
        }
    }

    /// Returns whether the newest of `nodes` was a root.
    fn fill_gaps(&mut self, nodes: &[&IntactExtent]) -> bool {
        if self.gaps.is_empty() {
            return false;
        }
        let height = |node: &IntactExtent| match is_branch(node) {
            true => read_branch(self.damaged, &node.extent).map_or(0, |it| it.height()),
            false => 0,
        };
        let is_current = |node: &&IntactExtent| {
            self.overdue.parts_of(node.extent.run()).all(|(_, overdue)| overdue.is_none())
        };
        let mut nodes: Vec<_> = nodes.iter().copied().filter(is_current).collect();
        nodes
            .sort_by_cached_key(|it| (Reverse((it.extent.generation, height(it))), it.extent.page));
        for node in &nodes {
            if self.gaps.is_empty() {
                break;
            }
            self.adopt(node);
        }
        nodes.first().is_some_and(|node| is_root(node))
    }

    /// Takes what lies beneath a node that nothing refers to.
    fn adopt(&mut self, node: &IntactExtent) {
        if is_branch(node) {
            let Some(branch) = read_branch(self.damaged, &node.extent) else { return };
            let fences = if is_root(node) { Some(ALL_KEYS) } else { self.reach(&branch) };
            if let Some(fences) = fences.filter(|fences| !fences.is_empty()) {
                self.follow_children(&branch, &fences);
            }
        } else if let Some(leaf) = read_leaf(self.damaged, &node.extent, Condition::Whole) {
            self.offer(&leaf, &node.extent, Condition::Whole);
            if node.kind == ExtentKind::RootLeaf {
                self.gaps.close(&ALL_KEYS);
            }
        }
    }

    /// The keys that certainly lie between a branch's fences, which went with its parent.
    fn reach(&self, branch: &Branch) -> Option<KeySpan> {
        Some(self.edge(branch, FenceSide::Low)?..self.edge(branch, FenceSide::High)?)
    }

    /// The outermost key or separator beneath `branch` that can be read.
    fn edge(&self, branch: &Branch, side: FenceSide) -> Option<Fence> {
        let slot = if side == FenceSide::Low { 0 } else { branch.len() - 1 };
        let beneath = match branch.child(slot) {
            Child::Stored { extent, kind, .. } if kind.height() == 0 => {
                read_leaf(self.damaged, extent, Condition::Whole)
                    .and_then(|leaf| span_of(&leaf))
                    .map(|span| if side == FenceSide::Low { span.start } else { span.end })
            }
            Child::Stored { extent, kind, .. } => read_branch(self.damaged, extent)
                .filter(|child| child.height() == kind.height())
                .and_then(|child| self.edge(&child, side)),
            Child::Changed(_) => None,
        };
        let inner =
            if side == FenceSide::Low { branch.high_fence(slot) } else { branch.low_fence(slot) };
        beneath.or_else(|| Some(Fence::Key(inner?.to_vec())))
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum FenceSide {
    Low,
    High,
}

fn is_branch(node: &IntactExtent) -> bool {
    use ExtentKind::{Branch, ChunkBranch, LongBranch, RootBranch};
    matches!(node.kind, Branch | LongBranch | ChunkBranch | RootBranch)
}

fn is_root(node: &IntactExtent) -> bool {
    matches!(node.kind, ExtentKind::RootLeaf | ExtentKind::RootBranch)
}

/// From a leaf's first key to just after its last.
fn span_of(leaf: &Leaf) -> Option<KeySpan> {
    let last = leaf.len().checked_sub(1)?;
    Some(Fence::Key(leaf.key(0))..Fence::after(leaf.key(last)))
}

fn fits(leaf: &Leaf, fences: &KeySpan) -> bool {
    span_of(leaf)
        .is_none_or(|it| fences.start <= it.start && !it.is_empty() && it.end <= fences.end)
}

fn read(damaged: &DamagedFile, extent: &Extent, condition: Condition) -> Option<LeafBuffer> {
    let mut buffer =
        damaged.has_room_for(extent).then(|| LeafBuffer::new(extent.pages as usize))?;
    let is_read = match condition {
        Condition::Whole => damaged.read(extent, buffer.bytes_mut()),
        Condition::Harmed => damaged.read_harmed(extent, buffer.bytes_mut()),
    };
    is_read.then_some(buffer)
}

fn read_leaf(damaged: &DamagedFile, extent: &Extent, condition: Condition) -> Option<Leaf> {
    Leaf::decode(read(damaged, extent, condition)?)
}

/// A branch whose separators ascend, so that no key is walked twice.
fn read_branch(damaged: &DamagedFile, extent: &Extent) -> Option<Branch> {
    let branch = Branch::decode(read(damaged, extent, Condition::Whole)?.bytes_mut())?;
    (0..branch.len()).filter_map(|slot| branch.high_fence(slot)).is_sorted().then_some(branch)
}
