//! Turns references into nodes, from the cache or from the file.

use std::borrow::Cow;
use std::ops::Range;
use std::sync::{Arc, OnceLock};

use pleach_storage::{Admission, Cache, Extent, Pager, Result};

use super::branch::Branch;
use super::group::ColumnCodec;
use super::leaf::{Leaf, LeafBuffer};
use super::{Child, Node, NodeKind};
use crate::workload::Tuning;

/// The most pages of small leaves that one request reads. Past 256 KiB a device gains little, and
/// the leaves would leave the processor's cache before they are used.
pub(crate) const MAX_READ_PAGES: usize = 64;

/// A leaf of rows on disk, and the number of entries that its parent says it has.
pub(crate) type StoredLeaf = (Extent, u64);

/// The file and the cache of one database.
pub struct NodeLoader {
    pub pager: Arc<Pager>,
    pub cache: Cache<Node>,
    pub tuning: Tuning,
    /// Whether adjacent leaves are read together.
    pub reads_ahead: bool,
    /// The first that a handle was opened with.
    pub codec: OnceLock<&'static dyn ColumnCodec>,
}

impl NodeLoader {
    /// The node that `child` refers to, which has `entries` beneath it.
    #[inline]
    pub fn load<'a>(&self, child: &'a Child, entries: u64) -> Result<Cow<'a, Node>> {
        match child {
            Child::Changed(node) => Ok(Cow::Borrowed(node)),
            Child::Stored { extent, kind, .. } => match self.cached(extent, *kind, entries) {
                Some(node) => Ok(Cow::Owned(node)),
                None => {
                    self.read_and_offer(extent, *kind, entries, Admission::Likely).map(Cow::Owned)
                }
            },
        }
    }

    pub fn branch(&self, child: &Child, entries: u64) -> Result<triomphe::Arc<Branch>> {
        match self.load(child, entries)?.into_owned() {
            Node::Branch(branch) => Ok(branch),
            Node::Leaf(_) => unreachable!("the caller names only branches"),
        }
    }

    #[inline]
    pub fn child<'a>(&self, parent: &'a Branch, slot: usize) -> Result<Cow<'a, Node>> {
        self.load(parent.child(slot), parent.count(slot))
    }

    /// A node that disagrees with the reference is passed over, for the read to report.
    #[inline]
    pub fn cached(&self, extent: &Extent, kind: NodeKind, entries: u64) -> Option<Node> {
        self.cache.get(extent).filter(|node| node.kind() == kind && node.entries() == entries)
    }

    /// Reads a node and offers it to the cache: a leaf by `admission`, and a branch for certain.
    pub fn read_and_offer(
        &self,
        extent: &Extent,
        kind: NodeKind,
        entries: u64,
        admission: Admission,
    ) -> Result<Node> {
        let node = self.read(extent, kind, entries)?;
        self.cache.offer(
            extent,
            &node,
            if kind.height() == 0 { admission } else { Admission::Certain },
        );
        Ok(node)
    }

    /// The node for a writer to change. If it leaves the cache, it need not be copied.
    pub fn take(&self, extent: &Extent, kind: NodeKind, entries: u64) -> Result<Node> {
        let cached = self.supersede(extent).or_else(|| self.cache.get(extent));
        let cached = cached.filter(|node| node.kind() == kind && node.entries() == entries);
        cached.map_or_else(|| self.read(extent, kind, entries), Ok)
    }

    /// Takes a node that a writer replaces out of the cache, unless the cache is mostly empty. Other
    /// connections may still read the node, and so will this one after a rollback.
    pub fn supersede(&self, extent: &Extent) -> Option<Node> {
        let is_roomy = self.cache.occupied() < self.cache.capacity() / 2;
        if is_roomy { None } else { self.cache.remove(extent) }
    }

    /// Reads a node from the file, whatever the cache holds.
    pub fn read(&self, extent: &Extent, kind: NodeKind, entries: u64) -> Result<Node> {
        let mut buffer = LeafBuffer::new(extent.pages as usize);
        self.tuning
            .time_read(extent.pages as usize, || self.pager.read(extent, buffer.bytes_mut()))?;
        if kind.height() == 0 {
            return self.decode_leaf(&(*extent, entries), kind, buffer).map(Node::Leaf);
        }
        match Branch::decode(buffer.bytes_mut()) {
            Some(branch) if branch.height() == kind.height() && branch.entries() == entries => {
                Ok(branch.into())
            }
            Some(_) => Err(self
                .pager
                .damage(extent, "differs in count or height from what its parent says")),
            None => Err(self.pager.damage(extent, "is not a well-formed branch")),
        }
    }

    fn decode_leaf(
        &self,
        (extent, entries): &StoredLeaf,
        kind: NodeKind,
        buffer: LeafBuffer,
    ) -> Result<Leaf> {
        match Leaf::decode(buffer).filter(|it| it.has_columns() == (kind == NodeKind::COLUMN_LEAF))
        {
            Some(leaf) if leaf.len() as u64 == *entries => Ok(leaf),
            Some(_) => Err(self.pager.damage(extent, "differs in count from what its parent says")),
            None => Err(self.pager.damage(extent, "is not a well-formed leaf")),
        }
    }

    /// Reads `first`, and by the same request as many of `following` as lie right after it, are not
    /// cached, and fit with it in `most_pages`.
    pub fn read_ahead(
        &self,
        first: StoredLeaf,
        following: impl Iterator<Item = StoredLeaf>,
        most_pages: usize,
    ) -> Result<Vec<(Extent, Leaf)>> {
        let (mut wanted, mut pages) = (vec![first], first.0.pages as usize);
        for next in following.take_while(|_| self.reads_ahead) {
            pages += next.0.pages as usize;
            if pages > most_pages
                || !wanted[wanted.len() - 1].0.adjoins(&next.0)
                || self.cache.contains(&next.0)
            {
                break;
            }
            wanted.push(next);
        }
        let extents: Vec<_> = wanted.iter().map(|(extent, _)| *extent).collect();
        let mut buffers: Vec<_> =
            extents.iter().map(|extent| LeafBuffer::new(extent.pages as usize)).collect();
        let mut bytes: Vec<_> = buffers.iter_mut().map(LeafBuffer::bytes_mut).collect();
        let pages = extents.iter().map(|extent| extent.pages as usize).sum();
        self.tuning.time_read(pages, || self.pager.read_adjacent(&extents, &mut bytes))?;
        wanted
            .iter()
            .zip(buffers)
            .map(|(leaf, buffer)| Ok((leaf.0, self.decode_leaf(leaf, NodeKind::ROW_LEAF, buffer)?)))
            .collect()
    }

    /// Has the device start on those of `leaves` that are not cached, up to about `most_pages`, and
    /// says how many pages that was.
    pub fn announce(&self, leaves: impl Iterator<Item = StoredLeaf>, most_pages: usize) -> usize {
        let mut extents =
            leaves.map(|leaf| leaf.0).filter(|it| !self.cache.contains(it)).peekable();
        let mut pages = 0;
        while let Some(mut run) = extents.next().filter(|_| pages < most_pages).map(|it| it.run()) {
            while let Some(next) =
                extents.next_if(|next| next.page == run.end && run.pages() < MAX_READ_PAGES as u64)
            {
                run.end = next.run().end;
            }
            self.pager.expect_read(run);
            pages += run.pages() as usize;
        }
        pages
    }

    /// The leaves in `slots` of `parent`, for a writer that will replace them: none enters the cache.
    pub fn leaves(&self, parent: &Branch, slots: Range<usize>) -> Result<Vec<Leaf>> {
        let mut leaves = Vec::with_capacity(slots.len());
        while leaves.len() < slots.len() {
            let slot = slots.start + leaves.len();
            match parent.child(slot) {
                Child::Stored { extent, kind: NodeKind::ROW_LEAF, .. } => {
                    match self.cached(extent, NodeKind::ROW_LEAF, parent.count(slot)) {
                        Some(Node::Leaf(leaf)) => leaves.push(leaf),
                        _ => {
                            let following = stored_leaves(parent, slot + 1..slots.end);
                            let read = self.read_ahead(
                                (*extent, parent.count(slot)),
                                following,
                                MAX_READ_PAGES,
                            )?;
                            leaves.extend(read.into_iter().map(|(_, leaf)| leaf));
                        }
                    }
                }
                child => match self.load(child, parent.count(slot))?.into_owned() {
                    Node::Leaf(leaf) => leaves.push(leaf),
                    Node::Branch(_) => unreachable!("the caller names only leaves"),
                },
            }
        }
        Ok(leaves)
    }
}

/// The children in `slots`, up to the first that is not a leaf of rows on disk.
pub(crate) fn stored_leaves(
    parent: &Branch,
    slots: impl Iterator<Item = usize>,
) -> impl Iterator<Item = StoredLeaf> {
    slots.map_while(|slot| match parent.child(slot) {
        Child::Stored { extent, kind: NodeKind::ROW_LEAF, .. } => {
            Some((*extent, parent.count(slot)))
        }
        _ => None,
    })
}
