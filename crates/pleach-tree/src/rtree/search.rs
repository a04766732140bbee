//! Finds the entries in a window, a leaf at a time, or one entry by its key.

use std::collections::VecDeque;
use std::time::Instant;

use pleach_storage::{Admission, Extent, PAGE_BYTES, Result};
use triomphe::Arc;

use crate::geometry::{Geometry, Rect, Space, Window};
use crate::node::{
    Branch, Child, Leaf, MAX_READ_PAGES, Node, NodeKind, NodeLoader, rects_of, stored_leaves,
};
use crate::tree::Tree;
use crate::workload::{Adaptation, FileReads};

/// A search that has read more than one part in this many of the cache is kept from flushing it.
const LARGE_SEARCH_SHARE: usize = 4;

/// A search of no more leaves is so quick that only a sample of its kind is reported.
const FEW_LEAVES: u64 = 4;

/// Calls `arrive` with the leaf beneath `node` that holds `key`, and its slot. `path` gets the way
/// there. Changed nodes are only borrowed, so that a writer can go on to change them in place.
pub(crate) fn find_entry<T>(
    (loader, space): (&NodeLoader, Space),
    node: &Node,
    key: &[u8],
    path: &mut Vec<usize>,
    arrive: impl FnOnce(&Leaf, usize) -> T,
) -> Result<Option<T>> {
    path.clear();
    find_beneath(loader, node, (key, &space.rect_of_key(key)), path, &mut Some(arrive))
}

fn find_beneath<T>(
    loader: &NodeLoader,
    node: &Node,
    (key, rect): (&[u8], &Rect),
    path: &mut Vec<usize>,
    arrive: &mut Option<impl FnOnce(&Leaf, usize) -> T>,
) -> Result<Option<T>> {
    let branch = match node {
        Node::Leaf(leaf) => {
            return Ok(leaf.search(key).ok().and_then(|slot| Some(arrive.take()?(leaf, slot))));
        }
        Node::Branch(branch) => branch,
    };
    for (slot, _) in rects_of(branch)?.iter().enumerate().filter(|(_, it)| it.contains(rect)) {
        path.push(slot);
        let found = find_beneath(loader, &*loader.child(branch, slot)?, (key, rect), path, arrive)?;
        if found.is_some() {
            return Ok(found);
        }
        path.pop();
    }
    Ok(None)
}

/// The entries of a spatial tree that lie in a window, leaf by leaf and in no particular order.
pub struct WindowSearch {
    tree: Tree,
    space: Space,
    window: Window,
    reach: Rect,
    /// The branches on the way, each with the first of its children that has not been looked at.
    path: Vec<(Arc<Branch>, usize)>,
    leaf: Option<Leaf>,
    slots: Vec<usize>,
    /// Leaves that have been read and not yet visited.
    ready: VecDeque<(Extent, Leaf)>,
    node_visits: u64,
    leaves: u64,
    reads: FileReads,
}

impl Tree {
    /// Begins a search of a spatial tree. Every read of one by its coordinates starts here.
    pub fn search(&self, window: &Window) -> Result<WindowSearch> {
        let space = self.grid()?.space;
        self.1.iter().for_each(|reads| reads.lock().add_window(window));
        Ok(WindowSearch {
            tree: self.clone(),
            space,
            window: *window,
            reach: window.reach(space),
            path: Vec::new(),
            leaf: None,
            slots: Vec::new(),
            ready: VecDeque::new(),
            node_visits: 0,
            leaves: 0,
            reads: FileReads::default(),
        })
    }
}

impl WindowSearch {
    /// Moves to the next leaf that has entries in the window, if there is one.
    pub fn next_leaf(&mut self) -> Result<bool> {
        self.slots.clear();
        while self.slots.is_empty() {
            self.leaf.take().into_iter().for_each(Leaf::recycle);
            let Some((node, bounds)) = self.next_node()? else { return Ok(false) };
            self.node_visits += 1;
            match node {
                Node::Branch(branch) => self.path.push((branch, 0)),
                Node::Leaf(leaf) => {
                    self.leaves += 1;
                    self.select(&leaf, &bounds);
                    self.leaf = Some(leaf);
                }
            }
        }
        Ok(true)
    }

    /// The leaf that it is at, and the slots of the entries there that lie in the window.
    #[inline]
    pub fn found(&self) -> Option<(&Leaf, &[usize])> {
        Some((self.leaf.as_ref()?, &self.slots))
    }

    /// The tree that is searched.
    pub fn tree(&self) -> &Tree {
        &self.tree
    }

    /// How many nodes it has entered.
    pub fn node_visits(&self) -> u64 {
        self.node_visits
    }

    /// The next node that may hold entries in the window, and its bounds.
    fn next_node(&mut self) -> Result<Option<(Node, Rect)>> {
        let state = &self.tree.0;
        if self.node_visits == 0 && !self.window.is_empty() {
            return Ok(Some((state.main.node(&state.loader)?.into_owned(), Rect::ALL)));
        }
        while let Some((branch, next)) = self.path.last_mut() {
            let rects = rects_of(branch)?;
            if let Some(slot) = (*next..rects.len()).find(|&slot| rects[slot].meets(&self.reach)) {
                let bounds = rects[slot];
                *next = slot + 1;
                return Ok(Some((self.load(slot)?, bounds)));
            }
            self.path.pop();
        }
        Ok(None)
    }

    /// The child at `slot` of the last branch of the path. A leaf on disk is read together with
    /// those after it that are wanted too and lie next to it.
    fn load(&mut self, slot: usize) -> Result<Node> {
        let (loader, (branch, _)) = (&self.tree.0.loader, &self.path[self.path.len() - 1]);
        let (Child::Stored { extent, kind: NodeKind::ROW_LEAF, .. }, entries) =
            (branch.child(slot), branch.count(slot))
        else {
            return Ok(loader.child(branch, slot)?.into_owned());
        };
        if let Some((_, leaf)) = self.ready.pop_front_if(|(ready, _)| ready == extent) {
            return Ok(Node::Leaf(leaf));
        }
        if let Some(node) = loader.cached(extent, NodeKind::ROW_LEAF, entries) {
            return Ok(node);
        }
        let is_large =
            self.reads.pages as usize * PAGE_BYTES > loader.cache.capacity() / LARGE_SEARCH_SHARE;
        let admission = if is_large { Admission::Scan } else { Admission::Likely };
        let rects = rects_of(branch)?;
        let following = (slot + 1..rects.len()).filter(|&slot| rects[slot].meets(&self.reach));
        let following = stored_leaves(branch, following);
        // Damage further on is no reason to fail here, so a failed request is tried again alone.
        let start = Instant::now();
        let leaves = loader.read_ahead((*extent, entries), following, MAX_READ_PAGES);
        self.ready = leaves.unwrap_or_default().into();
        let pages = self.ready.iter().map(|(_, leaf)| leaf.pages() as u64).sum();
        self.reads.add(pages, Some(start));
        for (extent, leaf) in &self.ready {
            loader.cache.offer(extent, &Node::Leaf(leaf.clone()), admission);
        }
        match self.ready.pop_front() {
            Some((_, leaf)) => Ok(Node::Leaf(leaf)),
            None => loader.read_and_offer(extent, NodeKind::ROW_LEAF, entries, admission),
        }
    }

    /// Finds the entries in the window. A leaf is sorted by the first coordinate, so that one takes
    /// two searches, and each of the others a pass over what is left.
    fn select(&mut self, leaf: &Leaf, bounds: &Rect) {
        let is_settled = |index: usize| match self.space.geometry() {
            Geometry::Points => self.reach.spans(bounds, index),
            Geometry::Boxes => self.window.range(index) == Window::ALL.range(index),
        };
        let (low, high) = self.window.range(0);
        let strip = match is_settled(0) {
            true => 0..leaf.len(),
            false => {
                first_from(leaf, low)
                    ..high.checked_add(1).map_or(leaf.len(), |it| first_from(leaf, it))
            }
        };
        leaf.prefetch_cells(strip.clone());
        self.slots.extend(strip);
        for index in (1..self.space.coordinates()).filter(|&index| !is_settled(index)) {
            let ((low, high), mut kept) = (self.window.range(index), 0);
            for place in 0..self.slots.len() {
                let slot = self.slots[place];
                self.slots[kept] = slot;
                kept += usize::from(leaf.key_word(slot, index).wrapping_sub(low) <= high - low);
            }
            self.slots.truncate(kept);
        }
    }
}

/// The first slot whose first coordinate is at least `least`.
fn first_from(leaf: &Leaf, least: u64) -> usize {
    // Without its trailing zeros, it is not above a short key that is padded to the same number.
    let length = size_of::<u64>() - least.trailing_zeros() as usize / 8;
    leaf.lower_bound(&least.to_be_bytes()[..length])
}

impl Drop for WindowSearch {
    fn drop(&mut self) {
        let tuning = &self.tree.0.loader.tuning;
        let weight = match self.leaves {
            0 => None,
            1..=FEW_LEAVES => tuning.sample(),
            _ => (tuning.adaptation() != Adaptation::Off).then_some(1.0),
        };
        if let (Some(weight), Some(grid)) = (weight, &self.tree.0.grid) {
            grid.note_window(
                tuning,
                self.tree.shape(),
                &self.reach,
                (self.leaves, &self.reads),
                weight,
            );
        }
    }
}

impl std::fmt::Debug for WindowSearch {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.debug_struct("WindowSearch").field("tree", &self.tree).finish_non_exhaustive()
    }
}
