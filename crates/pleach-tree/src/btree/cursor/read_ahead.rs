//! Reads leaves before a cursor gets to them, taking those that lie side by side in one request.
//!
//! Which leaves come next is known from the parent's list of children in a scan, and from the keys
//! in a batch of probes. A scan that was not announced earns its read-ahead by stepping: the window
//! doubles with each leaf. So do seeks that keep missing one leaf after another. When the file is
//! not in the system's cache, the device is told of further leaves, and reads them meanwhile.

use std::collections::VecDeque;
use std::iter::Peekable;
use std::time::Instant;

use pleach_storage::{Admission, Extent, PAGE_BYTES, Result};

use super::PathStep;
use crate::key;
use crate::node::{
    Branch, Child, Leaf, MAX_READ_PAGES, Node, NodeKind, NodeLoader, StoredLeaf, stored_leaves,
};
use crate::tree::Tree;
use crate::workload::FileReads;

/// A scan of more than one part in this many of the cache is kept from flushing it.
const LARGE_SCAN_SHARE: usize = 2;

/// A scan with a known end reads this many leaves at once, however large they are.
const LEAVES_PER_REQUEST: usize = 4;

/// The first window of an announced scan with no end. A limit may well cut it short.
const OPEN_SCAN_PAGES: usize = 4;

/// How many pages the device is told of at a time.
const ANNOUNCED_PAGES: usize = 512;

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum ReadHint {
    #[default]
    None,
    ScanToEnd,
    ScanToKey,
    Probes,
}

#[derive(Default)]
pub(super) struct ReadAhead {
    hint: ReadHint,
    /// The end of [`ReadHint::ScanToKey`].
    end: Vec<u8>,
    /// The leaves that [`ReadHint::Probes`] will visit.
    planned: VecDeque<StoredLeaf>,
    /// How the hinted leaves enter the cache, once that has been worked out.
    admission: Option<Admission>,
    /// The pages of the larger read that the hints are parts of, or zero.
    pub whole_pages: u64,
    /// Steps forward since the last seek or step back.
    steps: u32,
    /// The requests to the file since the last seek.
    pub reads: FileReads,
    /// The page after the last request, and how many requests in a row began close after the one
    /// before.
    next_page: u64,
    streak: u32,
    /// The pages that the device was told of and that have yet to be read, once it has been seen to
    /// be slow.
    announced: Option<usize>,
    /// Leaves that have been read and not yet visited.
    ready: VecDeque<(Extent, Leaf)>,
}

fn admission_for(loader: &NodeLoader, pages: usize) -> Admission {
    let is_large = pages.saturating_mul(PAGE_BYTES) > loader.cache.capacity() / LARGE_SCAN_SHARE;
    if is_large { Admission::Scan } else { Admission::Certain }
}

impl ReadAhead {
    #[inline]
    pub fn reset(&mut self) {
        (self.whole_pages, self.streak) = (0, 0);
        self.set_hint(ReadHint::None);
        if !self.ready.is_empty() {
            self.drop_ready(self.ready.len());
        }
    }

    #[inline]
    fn set_hint(&mut self, hint: ReadHint) {
        (self.hint, self.admission, self.announced) = (hint, None, None);
        self.planned.clear();
    }

    #[inline]
    pub fn is_hinted(&self) -> bool {
        self.hint != ReadHint::None
    }

    /// Keeps `leaves`, which will be visited in this order, in the place of any that were read ahead.
    #[inline]
    pub fn hold(&mut self, leaves: impl Iterator<Item = (Extent, Leaf)>) {
        self.drop_ready(self.ready.len());
        self.ready.extend(leaves);
    }

    fn drop_ready(&mut self, count: usize) {
        self.ready.drain(..count).for_each(|(_, leaf)| leaf.recycle());
    }

    #[inline]
    pub fn end_visit(&mut self) {
        (self.steps, self.reads) = Default::default();
    }

    /// Whether the cursor reads parts of a scan that it shares with others.
    pub fn is_part_of_scan(&self) -> bool {
        self.whole_pages > 0 && self.hint != ReadHint::Probes
    }

    /// Where the scan was said to end.
    pub fn scan_end(&self) -> Option<&[u8]> {
        (self.hint == ReadHint::ScanToKey).then_some(&self.end)
    }

    pub fn note_step(&mut self) {
        self.steps = self.steps.saturating_add(1);
    }

    pub fn note_step_back(&mut self) {
        self.steps = 0;
    }

    pub fn expect_scan(&mut self, end: Option<&[u8]>) {
        self.set_hint(if end.is_some() { ReadHint::ScanToKey } else { ReadHint::ScanToEnd });
        self.end.clear();
        self.end.extend_from_slice(end.unwrap_or_default());
    }

    pub fn expect_probes<'k>(
        &mut self,
        tree: &Tree,
        keys: impl Iterator<Item = &'k [u8]>,
    ) -> Result<()> {
        self.set_hint(ReadHint::Probes);
        let loader = &tree.0.loader;
        if let Node::Branch(root) = &*tree.0.main.node(loader)? {
            self.plan(loader, root, None, &mut keys.peekable())?;
        }
        let pages = self.planned.iter().map(|(extent, _)| extent.pages as usize).sum();
        self.settle_admission(loader, pages);
        Ok(())
    }

    /// Plans the leaves beneath `branch` for those of `keys` that are below its fence `high`.
    fn plan<'k>(
        &mut self,
        loader: &NodeLoader,
        branch: &Branch,
        high: Option<&[u8]>,
        keys: &mut Peekable<impl Iterator<Item = &'k [u8]>>,
    ) -> Result<()> {
        let is_below = |key: &[u8], fence: Option<&[u8]>| {
            fence.is_none_or(|fence| key::compare(key, fence).is_lt())
        };
        while let Some(key) = keys.peek().filter(|key| is_below(key, high)) {
            let slot = branch.slot_for(key);
            let fence = branch.high_fence(slot).or(high);
            if branch.child(slot).is_leaf() || !is_below(key, fence) {
                self.planned.extend(stored_leaves(branch, slot..slot + 1));
                keys.next();
                while keys.next_if(|key| is_below(key, fence)).is_some() {}
            } else if let Node::Branch(child) = &*loader.child(branch, slot)? {
                self.plan(loader, child, fence, keys)?;
            }
        }
        Ok(())
    }

    /// The child at `slot` of `parent`, which lies below `path`.
    #[inline]
    pub fn load(
        &mut self,
        tree: &Tree,
        path: &[PathStep],
        parent: &Branch,
        slot: usize,
    ) -> Result<Node> {
        let (extent, kind) = match parent.child(slot) {
            Child::Changed(node) => return Ok(node.clone()),
            Child::Stored { extent, kind, .. } => (extent, *kind),
        };
        let (loader, entries) = (&tree.0.loader, parent.count(slot));
        if kind == NodeKind::ROW_LEAF
            && !self.ready.is_empty()
            && let Some(leaf) = self.take_ready(extent, entries)
        {
            return Ok(Node::Leaf(leaf));
        }
        match loader.cached(extent, kind, entries) {
            Some(node) => Ok(node),
            None if kind == NodeKind::ROW_LEAF => {
                self.read_leaf(tree, path, parent, slot, (*extent, entries))
            }
            None => loader.read_and_offer(extent, kind, entries, Admission::Certain),
        }
    }

    fn take_ready(&mut self, extent: &Extent, entries: u64) -> Option<Leaf> {
        let passed = self
            .ready
            .iter()
            .position(|(ready, leaf)| ready == extent && leaf.len() as u64 == entries)?;
        self.drop_ready(passed);
        self.ready.pop_front().map(|(_, leaf)| leaf)
    }

    fn read_leaf(
        &mut self,
        tree: &Tree,
        path: &[PathStep],
        parent: &Branch,
        slot: usize,
        leaf: StoredLeaf,
    ) -> Result<Node> {
        let (loader, (extent, entries)) = (&tree.0.loader, leaf);
        let admission = self.admission(tree, path, parent, slot)?;
        let is_close = extent.page.wrapping_sub(self.next_page) <= extent.pages.into();
        self.streak = if is_close { self.streak.saturating_add(1) } else { 0 };
        self.next_page = extent.run().end;
        let window = self.window(extent.pages as usize);
        // A lookup is too short to be worth the clock.
        let start = (self.steps > 0 || self.is_hinted()).then(Instant::now);
        // Damage further on is no reason to fail here, so a failed request is tried again alone.
        if window > extent.pages as usize
            && let Ok(leaves) = self.read_following(loader, parent, slot, leaf, window)
        {
            self.reads.add(leaves.iter().map(|(extent, _)| u64::from(extent.pages)).sum(), start);
            self.drop_ready(self.ready.len());
            for (extent, leaf) in leaves {
                self.next_page = extent.run().end;
                self.announced = self.announced.map(|it| it.saturating_sub(extent.pages as usize));
                let node = Node::Leaf(leaf);
                loader.cache.offer(&extent, &node, admission);
                if let Node::Leaf(leaf) = node {
                    self.ready.push_back((extent, leaf));
                }
            }
            if let Some(leaf) = self.take_ready(&extent, entries) {
                return Ok(Node::Leaf(leaf));
            }
        }
        let node = loader.read_and_offer(&extent, NodeKind::ROW_LEAF, entries, admission);
        self.reads.add(extent.pages.into(), start);
        node
    }

    /// How many pages the next request may take, if it starts with a leaf of `leaf_pages`.
    fn window(&self, leaf_pages: usize) -> usize {
        let doublings = self.steps.min(MAX_READ_PAGES.ilog2());
        match self.hint {
            ReadHint::None => 1 << (self.steps.max(self.streak) / 2).min(MAX_READ_PAGES.ilog2()),
            ReadHint::ScanToEnd if self.steps == 0 => 1,
            ReadHint::ScanToEnd => MAX_READ_PAGES.min(OPEN_SCAN_PAGES << doublings),
            ReadHint::ScanToKey => MAX_READ_PAGES.max(LEAVES_PER_REQUEST * leaf_pages),
            ReadHint::Probes => MAX_READ_PAGES,
        }
    }

    fn read_following(
        &mut self,
        loader: &NodeLoader,
        parent: &Branch,
        slot: usize,
        leaf: StoredLeaf,
        window: usize,
    ) -> Result<Vec<(Extent, Leaf)>> {
        if self.hint == ReadHint::Probes {
            while self.planned.pop_front().is_some_and(|planned| planned != leaf) {}
            announce(&mut self.announced, loader, leaf, self.planned.iter().copied());
            return loader.read_ahead(leaf, self.planned.iter().copied(), window);
        }
        let mut slots = slot + 1..parent.len();
        if self.hint == ReadHint::ScanToKey {
            slots.end = parent.slot_for(&self.end) + 1;
            announce(&mut self.announced, loader, leaf, stored_leaves(parent, slots.clone()));
        }
        loader.read_ahead(leaf, stored_leaves(parent, slots), window)
    }

    fn admission(
        &mut self,
        tree: &Tree,
        path: &[PathStep],
        parent: &Branch,
        slot: usize,
    ) -> Result<Admission> {
        let loader = &tree.0.loader;
        if self.hint == ReadHint::None {
            let admission = admission_for(loader, self.reads.pages as usize * LARGE_SCAN_SHARE);
            return Ok(if self.steps == 0 { Admission::Likely } else { admission });
        }
        if let Some(admission) = self.admission {
            return Ok(admission);
        }
        let start = path.iter().map(|step| step.branch.count_before(step.slot)).sum::<u64>()
            + parent.count_before(slot);
        let end = if self.hint == ReadHint::ScanToKey {
            rank_of_leaf(tree, &self.end)?
        } else {
            tree.main_len()
        };
        let share = end.saturating_sub(start) as f64 / tree.main_len() as f64;
        Ok(self.settle_admission(loader, (share * tree.shape().pages as f64) as usize))
    }

    /// Decides how the leaves of a hint that covers `pages` enter the cache.
    fn settle_admission(&mut self, loader: &NodeLoader, pages: usize) -> Admission {
        let whole = self.whole_pages.try_into().unwrap_or(usize::MAX);
        *self.admission.insert(admission_for(loader, pages.max(whole)))
    }
}

/// Tells a slow device of the leaves that are sure to be read next, when those it was told of are
/// used up.
fn announce(
    announced: &mut Option<usize>,
    loader: &NodeLoader,
    first: StoredLeaf,
    following: impl Iterator<Item = StoredLeaf>,
) {
    if loader.reads_ahead && announced.map_or(loader.tuning.is_cold(), |pages| pages == 0) {
        *announced = Some(loader.announce([first].into_iter().chain(following), ANNOUNCED_PAGES));
    }
}

/// How many entries are before the leaf that would hold `key`. That leaf is not read.
fn rank_of_leaf(tree: &Tree, key: &[u8]) -> Result<u64> {
    let (mut node, mut rank) = (tree.0.main.node(&tree.0.loader)?.into_owned(), 0);
    while let Node::Branch(branch) = &node {
        let slot = branch.slot_for(key);
        rank += branch.count_before(slot);
        if branch.child(slot).is_leaf() {
            break;
        }
        node = tree.0.loader.child(branch, slot)?.into_owned();
    }
    Ok(rank)
}
