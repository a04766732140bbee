//! The top of a B+-tree, its running totals, and the walks that need no cursor.

use std::borrow::Cow;
use std::sync::OnceLock;

use pleach_storage::codec::{Decoder, put_varint};
use pleach_storage::{Admission, Cached, Extent, ExtentKind, ExtentWriter, Owner, Result};
use triomphe::Arc;

use super::branch::Branch;
use super::leaf::Leaf;
use super::loader::NodeLoader;
use super::top_copy::TopCopy;
use super::{Child, MAX_COUNT, Node, Subtree};
use crate::shape::Shape;

/// Totals over the nodes of a tree, kept up to date by every change.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Totals {
    pub leaves: u64,
    pub pages: u64,
    /// The memory of the nodes that are not on disk.
    pub changed_bytes: usize,
    /// The room in the leaves that has opened since they were last packed. It is only advice.
    pub slack_bytes: u64,
}

/// `integrity_check` prints this, so the text is fixed.
impl std::fmt::Debug for Totals {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let Self { leaves, pages, changed_bytes, slack_bytes } = self;
        write!(out, "Tally {{ leaves: {leaves}, pages: {pages}, ")?;
        write!(out, "changed_bytes: {changed_bytes}, slack_bytes: {slack_bytes} }}")
    }
}

impl Totals {
    pub fn shape(&self, entries: u64) -> Shape {
        Shape { entries, leaves: self.leaves, pages: self.pages }
    }

    /// Counts `child` itself, and nothing beneath it.
    pub fn add(&mut self, child: &Child) {
        self.leaves += u64::from(child.is_leaf());
        self.pages += child.leaf_pages() as u64;
        if let Child::Changed(node) = child {
            self.changed_bytes += node.weight();
        }
        if let Child::Changed(Node::Leaf(leaf)) = child {
            self.slack_bytes += leaf.slack();
        }
    }

    /// Takes off the slack of leaves that have been replaced. Their references do not tell it.
    pub fn forget_slack<'a>(&mut self, leaves: impl IntoIterator<Item = &'a Leaf>) {
        self.slack_bytes =
            self.slack_bytes.saturating_sub(leaves.into_iter().map(Leaf::slack).sum());
    }

    pub fn subtract(&mut self, child: &Child) {
        // The first two came from disk, and so cannot be trusted to be large enough.
        self.leaves = self.leaves.saturating_sub(child.is_leaf().into());
        self.pages = self.pages.saturating_sub(child.leaf_pages() as u64);
        if let Child::Changed(node) = child {
            self.changed_bytes -= node.weight();
        }
    }
}

/// One B+-tree. Only an empty tree has an empty leaf.
#[derive(Clone)]
pub struct Root {
    pub top: Subtree,
    pub totals: Totals,
    /// The top branch of a stored tree, once it has been read: every lookup needs it.
    resident: OnceLock<Node>,
    /// Takes its place in one reader's private copy of a version.
    pub top_copy: Option<Arc<TopCopy>>,
}

/// Where a tree's nodes go when they are written.
pub struct WriteTarget<'a, 'w> {
    pub writer: &'a mut ExtentWriter<'w>,
    pub loader: &'a NodeLoader,
    pub admission: Admission,
    pub owner: Owner,
    pub leaf_kind: ExtentKind,
    pub branch_kind: ExtentKind,
}

impl Root {
    pub fn empty() -> Self {
        let top = Subtree::from(Node::Leaf(Leaf::empty()));
        let mut totals = Totals::default();
        totals.add(&top.child);
        Self { top, totals, resident: OnceLock::new(), top_copy: None }
    }

    #[inline]
    pub fn node(&self, loader: &NodeLoader) -> Result<Cow<'_, Node>> {
        if let Some(top_copy) = &self.top_copy {
            return top_copy.top(loader, &self.top).map(Cow::Borrowed);
        }
        if let Some(node) = self.resident.get() {
            return Ok(Cow::Borrowed(node));
        }
        match loader.load(&self.top.child, self.top.entries)? {
            Cow::Owned(node @ Node::Branch(_)) => {
                Ok(Cow::Borrowed(self.resident.get_or_init(|| node)))
            }
            node => Ok(node),
        }
    }

    /// The parts that an edit changes.
    #[inline]
    pub fn parts_mut(&mut self) -> (&mut Subtree, &mut Totals) {
        self.resident.take();
        self.top_copy = None;
        (&mut self.top, &mut self.totals)
    }

    /// Calls `read` with the leaf and the slot of `key`, if it is there.
    pub fn get<T>(
        &self,
        loader: &NodeLoader,
        key: &[u8],
        read: impl FnOnce(&Leaf, usize) -> T,
    ) -> Result<Option<T>> {
        let found = |leaf: &Leaf| leaf.search(key).ok().map(|slot| read(leaf, slot));
        descend(loader, &*self.node(loader)?, &mut |branch| branch.slot_for(key), found)
    }

    /// How many entries are below `key`.
    pub fn rank(&self, loader: &NodeLoader, key: &[u8]) -> Result<u64> {
        let mut rank = 0;
        let mut choose = |branch: &Branch| {
            let slot = branch.slot_for(key);
            rank += branch.count_before(slot);
            slot
        };
        let slot =
            descend(loader, &*self.node(loader)?, &mut choose, |leaf| leaf.lower_bound(key))?;
        Ok(rank + slot as u64)
    }

    /// The entries from `low` up to `high`, in one descent, if both fall in one leaf.
    pub fn count_in_leaf(
        &self,
        loader: &NodeLoader,
        low: &[u8],
        high: &[u8],
    ) -> Result<Option<u64>> {
        let mut is_one_leaf = true;
        let mut choose = |branch: &Branch| {
            let slot = branch.slot_for(low);
            is_one_leaf = is_one_leaf && branch.slot_for(high) == slot;
            slot
        };
        let count = |leaf: &Leaf| leaf.lower_bound(high).saturating_sub(leaf.lower_bound(low));
        let count = descend(loader, &*self.node(loader)?, &mut choose, count)?;
        Ok(is_one_leaf.then_some(count as u64))
    }

    /// Puts the greatest key in `key`, if there is one.
    pub fn last_key(&self, loader: &NodeLoader, key: &mut Vec<u8>) -> Result<bool> {
        key.clear();
        let last = |leaf: &Leaf| {
            leaf.len().checked_sub(1).map(|slot| leaf.append_key(slot, key)).is_some()
        };
        descend(loader, &*self.node(loader)?, &mut |branch| branch.len() - 1, last)
    }

    /// Calls `visit` with every extent of the tree. Only branches are read.
    pub fn visit_extents(&self, loader: &NodeLoader, visit: &mut dyn FnMut(&Extent)) -> Result<()> {
        self.walk(loader, &mut |child, _| {
            child.extent().into_iter().for_each(&mut *visit);
            Ok(true)
        })
    }

    /// Calls `visit` in key order with the reference to each node and the entries beneath it. It says
    /// whether to go on to the children of a branch. Only branches are read.
    pub fn walk(&self, loader: &NodeLoader, visit: &mut Visitor<'_>) -> Result<()> {
        walk(loader, &self.top.child, self.top.entries, visit)
    }

    /// Writes the changed nodes in key order, each branch after its children.
    pub fn write(&mut self, destination: &mut WriteTarget<'_, '_>) -> Result<()> {
        write(&mut self.top.child, destination, ExtentKind::at_root)?;
        (self.totals.changed_bytes, self.top_copy) = (0, None);
        Ok(())
    }

    /// Appends a tree that has been written to a directory.
    pub fn encode(&self, out: &mut Vec<u8>) {
        self.top.child.encode(self.top.entries, out);
        put_varint(out, self.totals.leaves);
        put_varint(out, self.totals.pages);
    }

    pub fn decode(fields: &mut Decoder<'_>) -> Option<Self> {
        let top = Subtree::decode(fields)?;
        let totals =
            Totals { leaves: fields.varint()?, pages: fields.varint()?, ..Totals::default() };
        (totals.leaves.max(totals.pages) < MAX_COUNT).then_some(Self {
            top,
            totals,
            resident: OnceLock::new(),
            top_copy: None,
        })
    }
}

/// Goes down from `node` through the slots that `choose` picks, and calls `arrive` with the leaf.
/// Changed nodes are only borrowed, so that a writer can go on to change them in place.
pub(crate) fn descend<T>(
    loader: &NodeLoader,
    mut node: &Node,
    choose: &mut impl FnMut(&Branch) -> usize,
    arrive: impl FnOnce(&Leaf) -> T,
) -> Result<T> {
    loop {
        match node {
            Node::Leaf(leaf) => return Ok(arrive(leaf)),
            Node::Branch(branch) => match loader.child(branch, choose(branch))? {
                Cow::Borrowed(child) => node = child,
                Cow::Owned(child) => return descend(loader, &child, choose, arrive),
            },
        }
    }
}

type Visitor<'a> = dyn FnMut(&Child, u64) -> Result<bool> + 'a;

fn walk(loader: &NodeLoader, child: &Child, entries: u64, visit: &mut Visitor<'_>) -> Result<()> {
    if visit(child, entries)?
        && !child.is_leaf()
        && let Node::Branch(branch) = &*loader.load(child, entries)?
    {
        (0..branch.len())
            .try_for_each(|slot| walk(loader, branch.child(slot), branch.count(slot), visit))?;
    }
    Ok(())
}

fn write(
    child: &mut Child,
    to: &mut WriteTarget<'_, '_>,
    mark: fn(ExtentKind) -> ExtentKind,
) -> Result<()> {
    let Child::Changed(node) = child else { return Ok(()) };
    let (extent, admission) = match node {
        Node::Leaf(leaf) => (leaf.write(to.writer, to.owner, mark(to.leaf_kind))?, to.admission),
        Node::Branch(branch) => {
            let branch = Arc::make_mut(branch);
            branch.prefetch_children();
            for slot in 0..branch.len() {
                if matches!(branch.child(slot), Child::Changed(_)) {
                    write(branch.child_mut(slot), to, std::convert::identity)?;
                }
            }
            (branch.write(to.writer, to.owner, mark(to.branch_kind))?, Admission::Certain)
        }
    };
    let stored = Child::Stored { extent, kind: node.kind(), has_postings: node.has_postings() };
    if let Child::Changed(node) = std::mem::replace(child, stored) {
        to.loader.cache.offer(&extent, &node, admission);
        node.recycle();
    }
    Ok(())
}
