//! Nodes, which B+-trees and R*-trees share, and the references that lead to them.
//!
//! `leaf` and `branch` are the two kinds of node. A `NodeLoader` reads them from the cache or the
//! file, a `Root` holds the top of one tree, and `NodeAccounts` keeps the totals and the page
//! ledger right while an editor copies nodes. `long` stores the values that are too long for a leaf,
//! and `group` those that are kept as columns.

mod accounts;
mod bounds;
mod branch;
mod chunked;
mod group;
mod leaf;
mod loader;
mod long;
mod root;
mod top_copy;

use pleach_storage::codec::{Decoder, put_varint};
use pleach_storage::{Cached, Extent};
use triomphe::Arc;

pub use accounts::NodeAccounts;
pub(crate) use bounds::{bounds_of, misplaced_node, rects_of};
pub use branch::{Branch, DEFAULT_FANOUT, MIN_FANOUT};
pub(crate) use chunked::Chunked;
pub use group::CHUNK_LEAF_PAGES;
pub use group::{ColumnCodec, EncodedGroup, GroupName, Slice, ValueList};
pub(crate) use leaf::{BlockEdit, Fill, MAX_ENTRY_OVERHEAD_BYTES, Packer};
pub use leaf::{Decision, LeafBuffer, LeafEdit, Payload};
pub use leaf::{KeyList, Leaf, Listing, Stored};
pub use loader::NodeLoader;
pub(crate) use loader::{MAX_READ_PAGES, StoredLeaf, stored_leaves};
pub(crate) use long::read_pieces;
pub use long::{LongValue, PIECE_BYTES, Pieced, SeparateValue};
pub use long::{MAX_INLINE_BYTES, PIECE_LEAF_PAGES, SEPARATE_MARK, check_pieces};
pub use root::Root;
pub(crate) use root::{Totals, WriteTarget, descend};

use crate::prefetch;

/// No file could hold so many entries. The bound keeps sums of damaged counts from overflowing.
pub(crate) const MAX_COUNT: u64 = 1 << 56;

/// What a parent has on disk in place of the height of a posting leaf.
const POSTING_LEAF: u8 = 254;

/// What a parent says that a child is: a leaf of either kind, or a branch of some height.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct NodeKind(u8);

impl NodeKind {
    pub const ROW_LEAF: Self = Self(0);
    pub const COLUMN_LEAF: Self = Self(u8::MAX);

    /// It is zero for a leaf.
    #[inline]
    pub fn height(self) -> u8 {
        if self == Self::COLUMN_LEAF { 0 } else { self.0 }
    }
}

/// A handle on a node in memory. A node is changed only through the one handle that it has left.
#[derive(Clone)]
pub enum Node {
    Leaf(Leaf),
    Branch(Arc<Branch>),
}

impl Node {
    #[inline]
    pub fn entries(&self) -> u64 {
        match self {
            Self::Leaf(leaf) => leaf.len() as u64,
            Self::Branch(branch) => branch.entries(),
        }
    }

    #[inline]
    pub fn height(&self) -> u8 {
        match self {
            Self::Leaf(_) => 0,
            Self::Branch(branch) => branch.height(),
        }
    }

    #[inline]
    pub fn kind(&self) -> NodeKind {
        match self {
            Self::Leaf(leaf) if leaf.has_columns() => NodeKind::COLUMN_LEAF,
            node => NodeKind(node.height()),
        }
    }

    #[inline]
    pub fn has_postings(&self) -> bool {
        matches!(self, Self::Leaf(leaf) if leaf.has_postings())
    }
}

impl From<Branch> for Node {
    fn from(branch: Branch) -> Self {
        Self::Branch(Arc::new(branch))
    }
}

impl Cached for Node {
    #[inline]
    fn share(&self) -> Self {
        if let Self::Leaf(leaf) = self {
            leaf.prefetch_front();
        }
        self.clone()
    }

    fn weight(&self) -> usize {
        match self {
            Self::Leaf(leaf) => leaf.size(),
            Self::Branch(branch) => branch.weight(),
        }
    }

    fn is_branch(&self) -> bool {
        matches!(self, Self::Branch(_))
    }

    fn recycle(self) {
        if let Self::Leaf(leaf) = self {
            leaf.recycle();
        }
    }
}

/// Where a node is. Every ancestor of a changed node is changed too.
#[derive(Clone)]
pub enum Child {
    /// On disk. A posting leaf is of the kind of any leaf of rows.
    Stored { extent: Extent, kind: NodeKind, has_postings: bool },
    /// Only in memory, until the next spill or checkpoint.
    Changed(Node),
}

impl Child {
    #[inline]
    pub fn height(&self) -> u8 {
        match self {
            Self::Stored { kind, .. } => kind.height(),
            Self::Changed(node) => node.height(),
        }
    }

    #[inline]
    pub fn is_leaf(&self) -> bool {
        match self {
            Self::Stored { kind, .. } => kind.height() == 0,
            Self::Changed(node) => matches!(node, Node::Leaf(_)),
        }
    }

    #[inline]
    pub fn kind(&self) -> NodeKind {
        match self {
            Self::Stored { kind, .. } => *kind,
            Self::Changed(node) => node.kind(),
        }
    }

    /// Whether it is a leaf that can be split, or merged with others.
    #[inline]
    pub fn is_row_leaf(&self) -> bool {
        self.kind() == NodeKind::ROW_LEAF
    }

    /// Whether it is a posting leaf.
    #[inline]
    pub fn has_postings(&self) -> bool {
        match self {
            Self::Stored { has_postings, .. } => *has_postings,
            Self::Changed(node) => node.has_postings(),
        }
    }

    /// Starts loading the count of references to a changed node.
    #[inline]
    pub fn prefetch(&self) {
        match self {
            Self::Changed(Node::Leaf(leaf)) => leaf.prefetch_count(),
            Self::Changed(Node::Branch(branch)) => prefetch::line(&**branch),
            Self::Stored { .. } => {}
        }
    }

    /// The extent of a node that is on disk.
    pub fn extent(&self) -> Option<&Extent> {
        if let Self::Stored { extent, .. } = self { Some(extent) } else { None }
    }

    /// The extent of a leaf that is on disk.
    #[inline]
    pub fn stored_leaf(&self) -> Option<&Extent> {
        match self {
            Self::Stored { extent, kind, .. } if kind.height() == 0 => Some(extent),
            _ => None,
        }
    }

    /// The size of a leaf, and zero for a branch.
    pub fn leaf_pages(&self) -> usize {
        match self {
            Self::Changed(Node::Leaf(leaf)) => leaf.pages(),
            _ => self.stored_leaf().map_or(0, |extent| extent.pages as usize),
        }
    }

    /// Appends the reference to a child that has been written.
    pub fn encode(&self, entries: u64, out: &mut Vec<u8>) {
        let Self::Stored { extent, kind, has_postings } = self else {
            unreachable!("children are written before what refers to them")
        };
        extent.encode(out);
        out.push(if *has_postings { POSTING_LEAF } else { kind.0 });
        put_varint(out, entries);
    }
}

/// A child, and the number of entries beneath it.
#[derive(Clone)]
pub struct Subtree {
    pub child: Child,
    pub entries: u64,
}

impl Subtree {
    /// Reads what [`Child::encode`] wrote.
    #[inline(always)]
    pub fn decode(fields: &mut Decoder<'_>) -> Option<Self> {
        let (extent, byte) = (Extent::decode(fields)?, fields.u8()?);
        let has_postings = byte == POSTING_LEAF;
        let kind = if has_postings { NodeKind::ROW_LEAF } else { NodeKind(byte) };
        let child = Child::Stored { extent, kind, has_postings };
        Some(Self { child, entries: fields.varint().filter(|&entries| entries < MAX_COUNT)? })
    }
}

impl From<Node> for Subtree {
    fn from(node: Node) -> Self {
        Self { entries: node.entries(), child: Child::Changed(node) }
    }
}

/// Consecutive subtrees and the separators between them, on their way into a branch.
#[derive(Default)]
pub struct Siblings {
    subtrees: Vec<Subtree>,
    separator_bytes: Vec<u8>,
    separator_ends: Vec<usize>,
}

impl Siblings {
    pub fn one(subtree: Subtree) -> Self {
        Self { subtrees: vec![subtree], ..Self::default() }
    }

    pub fn len(&self) -> usize {
        self.subtrees.len()
    }

    pub fn is_empty(&self) -> bool {
        self.subtrees.is_empty()
    }

    /// Adds `subtree` after `separator`, which the first does not need.
    pub fn push(&mut self, separator: &[u8], subtree: Subtree) {
        if !self.is_empty() {
            self.separator_bytes.extend_from_slice(separator);
            self.separator_ends.push(self.separator_bytes.len());
        }
        self.subtrees.push(subtree);
    }

    pub fn subtrees(&self) -> &[Subtree] {
        &self.subtrees
    }

    pub fn separators(&self) -> impl Iterator<Item = &[u8]> {
        let starts = std::iter::once(&0).chain(&self.separator_ends);
        starts.zip(&self.separator_ends).map(|(&start, &end)| &self.separator_bytes[start..end])
    }

    pub fn into_subtrees(self) -> Vec<Subtree> {
        self.subtrees
    }
}
