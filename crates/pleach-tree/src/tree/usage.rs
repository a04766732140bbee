//! A walk over the nodes of a tree, which says how each uses its pages.

use pleach_storage::{PAGE_BYTES, Result, pages_for};

use super::Tree;
use crate::node::{Child, Node};

/// What a node is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NodeRole {
    /// It has children.
    Branch,
    /// It has entries.
    Leaf,
    /// It is a node of a companion tree, which has the pieces of long values, the chunks of columns, or
    /// a small partition.
    Companion,
}

/// One node, or the sum of several.
#[derive(Clone, Debug)]
pub struct NodeUsage {
    /// What it is for.
    pub kind: NodeRole,
    /// The slot of each step from the root to it.
    pub path: Vec<usize>,
    /// Its first page, unless it has changed and has yet to be written.
    pub page: Option<u64>,
    /// Its size, which is whole pages.
    pub bytes: u64,
    /// How many of those bytes are not free.
    pub used_bytes: u64,
    /// Its entries or children. Those of a companion tree do not count.
    pub members: u64,
    /// The most bytes that one entry's key and value take in it.
    pub largest_entry: u64,
}

/// The nodes of a tree, each before its children, and then those of its companion trees.
pub struct NodeWalk {
    tree: Tree,
    /// The nodes still to visit, the next one last.
    waiting: Vec<Waiting>,
}

struct Waiting {
    child: Child,
    entries: u64,
    path: Vec<usize>,
    is_companion: bool,
}

impl Tree {
    /// Begins a walk that reads every node. It is no part of the workload.
    pub fn nodes(&self) -> NodeWalk {
        let roots = self
            .0
            .roots()
            .zip(std::iter::once(false).chain(std::iter::repeat(true)))
            .filter(|(it, is_companion)| !is_companion || it.top.entries > 0);
        let mut waiting = Vec::from_iter(roots.map(|(root, is_companion)| Waiting {
            child: root.top.child.clone(),
            entries: root.top.entries,
            path: Vec::new(),
            is_companion,
        }));
        waiting.reverse();
        NodeWalk { tree: self.clone(), waiting }
    }
}

impl NodeWalk {
    fn visit(
        &mut self,
        Waiting { child, entries, path, is_companion }: Waiting,
    ) -> Result<NodeUsage> {
        let extent = if let Child::Stored { extent, .. } = &child { Some(extent) } else { None };
        let (kind, members, used, size, largest) =
            match &*self.tree.0.loader.load(&child, entries)? {
                Node::Leaf(leaf) => {
                    let length = |slot| leaf.key_len(slot) + leaf.payload(slot).bytes.len();
                    let largest = (0..leaf.len()).map(length).max().unwrap_or(0);
                    (NodeRole::Leaf, leaf.len(), leaf.used(), leaf.size(), largest)
                }
                Node::Branch(branch) => {
                    self.waiting.extend((0..branch.len()).rev().map(|slot| Waiting {
                        child: branch.child(slot).clone(),
                        entries: branch.count(slot),
                        path: [&path[..], &[slot]].concat(),
                        is_companion,
                    }));
                    let used =
                        if extent.is_some() { branch.encoded().len() } else { branch.weight() };
                    (NodeRole::Branch, branch.len(), used, pages_for(used) as usize * PAGE_BYTES, 0)
                }
            };
        Ok(NodeUsage {
            kind: if is_companion { NodeRole::Companion } else { kind },
            path,
            page: extent.map(|extent| extent.page),
            bytes: extent.map_or(size, |extent| extent.pages as usize * PAGE_BYTES) as u64,
            used_bytes: used as u64,
            members: if is_companion { 0 } else { members as u64 },
            largest_entry: largest as u64,
        })
    }
}

impl Iterator for NodeWalk {
    type Item = Result<NodeUsage>;

    fn next(&mut self) -> Option<Self::Item> {
        self.waiting.pop().map(|next| self.visit(next))
    }
}

impl NodeUsage {
    /// With the sizes of `other` added to its own.
    pub fn plus(self, other: &NodeUsage) -> NodeUsage {
        NodeUsage {
            bytes: self.bytes + other.bytes,
            used_bytes: self.used_bytes + other.used_bytes,
            members: self.members + other.members,
            largest_entry: self.largest_entry.max(other.largest_entry),
            ..self
        }
    }
}
