//! Reads only the branches of a spatial tree, to list its leaves or to estimate a window's entries.

use pleach_storage::{PAGE_BYTES, Result};

use super::edit::children_per_page;
use crate::geometry::{
    Coordinate, Domain, MAX_DIMENSIONS, Rect, ScaledPoint, ScaledRect, Space, Window,
};
use crate::node::{Branch, DEFAULT_FANOUT, Node, NodeLoader, Subtree, rects_of};
use crate::tree::Tree;

/// An estimate reads at most this many branches. It takes the others to be filled evenly.
const MOST_OPENED: usize = 24;

/// A leaf, as its parent describes it.
#[derive(Clone, Copy)]
pub struct LeafOutline {
    /// How many entries are before it.
    pub rank: u64,
    pub entries: u64,
    pub pages: u64,
    pub bounds: Rect,
}

/// The leaves beneath `top` that meet `reach`, by rank. None is read, unless it is the root.
pub(crate) fn leaves_meeting(
    (loader, space): (&NodeLoader, Space),
    top: &Subtree,
    reach: &Rect,
) -> Result<Vec<LeafOutline>> {
    let mut found = Vec::new();
    match &*loader.load(&top.child, top.entries)? {
        Node::Branch(root) => add_leaves(loader, (root, 0), reach, &mut found)?,
        Node::Leaf(leaf) if leaf.is_empty() => {}
        Node::Leaf(leaf) => {
            let (pages, bounds) = (leaf.pages() as u64, space.bounds_of(leaf));
            found.push(LeafOutline { rank: 0, entries: top.entries, pages, bounds });
        }
    }
    Ok(found)
}

fn add_leaves(
    loader: &NodeLoader,
    (branch, mut rank): (&Branch, u64),
    reach: &Rect,
    found: &mut Vec<LeafOutline>,
) -> Result<()> {
    for (slot, &bounds) in rects_of(branch)?.iter().enumerate() {
        let (child, entries) = (branch.child(slot), branch.count(slot));
        if bounds.meets(reach) && child.is_leaf() {
            found.push(LeafOutline { rank, entries, pages: child.leaf_pages() as u64, bounds });
        } else if bounds.meets(reach) {
            add_leaves(loader, (&*loader.branch(child, entries)?, rank), reach, found)?;
        }
        rank += entries;
    }
    Ok(())
}

/// About what a search of a window would come upon.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct WindowCount {
    /// The entries in the window.
    pub entries: f64,
    /// The leaves that it would enter.
    pub leaves: f64,
}

struct Estimator<'a> {
    loader: &'a NodeLoader,
    domain: Domain,
    reach: Rect,
    /// Where the centres of the objects lie that meet the window, if they have the mean sides.
    centres: ScaledRect,
    object_sides: ScaledPoint,
    leaves_per_entry: f64,
    opened: usize,
    count: WindowCount,
}

impl Estimator<'_> {
    fn add(&mut self, branch: &Branch) -> Result<()> {
        self.opened += 1;
        let reach = self.reach;
        for (slot, bounds) in rects_of(branch)?.iter().enumerate().filter(|it| it.1.meets(&reach)) {
            let (child, entries) = (branch.child(slot), branch.count(slot));
            if child.is_leaf() || self.opened >= MOST_OPENED || reach.covers(bounds) {
                let inside = self.share_of(bounds) * entries as f64;
                self.count.entries += inside;
                self.count.leaves +=
                    if child.is_leaf() { 1.0 } else { (inside * self.leaves_per_entry).max(1.0) };
            } else {
                self.add(&*self.loader.branch(child, entries)?)?;
            }
        }
        Ok(())
    }

    /// The share of the objects within `bounds` that meet the window, if they are spread evenly.
    fn share_of(&self, bounds: &Rect) -> f64 {
        let scaled = self.domain.scaled(bounds);
        let cut =
            (0..self.domain.space.dimensions()).filter(|&axis| !self.reach.spans(bounds, axis));
        let share_along = |axis: usize| {
            let inset = self.object_sides[axis] / 2.0;
            let (low, high) = (scaled.low[axis] + inset, scaled.high[axis] - inset);
            let common = high.min(self.centres.high[axis]) - low.max(self.centres.low[axis]);
            if high > low { (common / (high - low)).clamp(0.0, 1.0) } else { 1.0 }
        };
        cut.map(share_along).product()
    }
}

/// A node of a spatial tree, for a picture or a test of its shape.
#[derive(Clone, Copy, Debug)]
pub struct NodeOutline {
    /// Zero for a leaf.
    pub height: usize,
    /// Its entries, or its children.
    pub members: usize,
    /// Its size.
    pub pages: usize,
    /// The share of those pages that its members would fill, if keys shared no prefix.
    pub fill: f64,
    /// The least and the greatest coordinate on each axis.
    pub extents: [(Coordinate, Coordinate); MAX_DIMENSIONS],
}

impl Tree {
    /// Estimates a search of a spatial tree from a few of its branches. It is no part of the workload.
    pub fn estimate(&self, window: &Window) -> Result<WindowCount> {
        let ((domain, object_sides), loader) = (self.grid()?.measures(), &*self.0.loader);
        let reach = window.reach(domain.space);
        let mut centres = domain.scaled(&reach);
        for (axis, side) in object_sides.iter().enumerate() {
            centres.low[axis] -= side / 2.0;
            centres.high[axis] += side / 2.0;
        }
        let leaves_per_entry = self.shape().leaves as f64 / self.len().max(1) as f64;
        let (opened, count) = Default::default();
        let mut estimator = Estimator {
            loader,
            domain,
            reach,
            centres,
            object_sides,
            leaves_per_entry,
            opened,
            count,
        };
        match &*self.0.main.node(loader)? {
            _ if window.is_empty() => {}
            Node::Branch(root) => estimator.add(root)?,
            Node::Leaf(leaf) => {
                let inside = |&slot: &usize| domain.space.rect_at(leaf, slot).meets(&reach);
                let entries = (0..leaf.len()).filter(inside).count() as f64;
                estimator.count = WindowCount { entries, leaves: 1.0 };
            }
        }
        Ok(estimator.count)
    }

    /// Every node of a spatial tree, each after its children. All are read.
    pub fn outline(&self) -> Result<Vec<NodeOutline>> {
        let (mut nodes, loader) = (Vec::new(), &*self.0.loader);
        add_nodes(loader, self.grid()?.space, &*self.0.main.node(loader)?, &mut nodes)?;
        Ok(nodes)
    }
}

fn add_nodes(
    loader: &NodeLoader,
    space: Space,
    node: &Node,
    out: &mut Vec<NodeOutline>,
) -> Result<()> {
    let (members, pages, filled, bounds) = match node {
        Node::Leaf(leaf) => {
            let filled = leaf.unpacked_bytes() as f64 / PAGE_BYTES as f64;
            (leaf.len(), leaf.pages(), filled, space.bounds_of(leaf))
        }
        Node::Branch(branch) => {
            for slot in 0..branch.len() {
                add_nodes(loader, space, &*loader.child(branch, slot)?, out)?;
            }
            let filled = branch.len() as f64 / children_per_page(space, DEFAULT_FANOUT) as f64;
            (branch.len(), filled.ceil() as usize, filled, Rect::around(rects_of(branch)?))
        }
    };
    let extents =
        std::array::from_fn(|it| (Coordinate(bounds.low[it]), Coordinate(bounds.high[it])));
    let (height, fill) = (node.height().into(), filled / pages as f64);
    out.push(NodeOutline { height, members, pages, fill, extents });
    Ok(())
}
