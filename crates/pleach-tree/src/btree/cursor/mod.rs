//! Cursors: positions in a frozen tree.
//!
//! Leaves have no sibling pointers. A cursor keeps the branches above its leaf, steps through them,
//! and starts each seek from the lowest whose fences hold the key. So sorted probes cost less the
//! closer together they are. On a tree with changes in small partitions, `merge` makes the moves.

mod merge;
mod read_ahead;
mod record;
mod seek;
mod visit;
mod warm;

use std::ops::Range;
use std::sync::LazyLock;

use pleach_storage::{Error, Result};
use triomphe::Arc;

use crate::node::{Branch, GroupName, Leaf};
use crate::tree::{ChunkUse, Tree, TreePart, ValueReader};
use merge::PartitionCursors;
use read_ahead::ReadAhead;
use record::RangeRead;
use visit::OpenVisit;

/// What a cursor shows as its leaf when it has none.
static NO_LEAF: LazyLock<Leaf> = LazyLock::new(Leaf::empty);

/// A branch on the way to the cursor's leaf, and the child that was taken.
struct PathStep {
    branch: Arc<Branch>,
    slot: usize,
}

/// A position in a tree.
///
/// Every move says whether it arrived at an entry. After one that did not, the key and the value
/// are empty and steps find nothing, until the next seek. After one that failed, steps fail too. A
/// detached cursor acts as if on an empty tree.
#[derive(Default)]
pub struct Cursor {
    tree: Option<Tree>,
    part: TreePart,
    path: Vec<PathStep>,
    leaf: Option<Leaf>,
    slot: usize,
    /// The end of its [slots](Cursor::slots) while the cursor is at an entry, and otherwise zero.
    limit: usize,
    failure: Option<Error>,
    ahead: ReadAhead,
    visit: OpenVisit,
    range_read: RangeRead,
    /// Whether its visits are kept from the tree's workload statistics.
    pub(crate) is_unobserved: bool,
    key: Vec<u8>,
    values: ValueReader,
    node_visits: u64,
    /// Whether it shows what `parts` find, which are then the slots of `run`.
    is_merging: bool,
    run: Range<usize>,
    parts: Option<Box<PartitionCursors>>,
    visits_when_attached: u64,
}

impl Cursor {
    /// Turns the cursor to `tree`, at no entry yet.
    #[inline]
    pub fn attach(&mut self, tree: Tree) {
        self.detach();
        self.visits_when_attached = self.node_visits;
        if self.tree.insert(tree).pending().is_some() {
            self.begin_merging();
        }
    }

    /// Lets go of the tree and its nodes, and keeps the cursor's own buffers.
    #[inline]
    pub fn detach(&mut self) {
        if self.tree.is_some() {
            self.stop_recording();
            self.end_visit();
            self.leave_leaf();
            self.path.clear();
            self.ahead.reset();
            self.failure = None;
            self.tree = None;
            self.values.release();
        }
    }

    /// The tree that it is attached to.
    #[inline]
    pub fn tree(&self) -> Option<&Tree> {
        self.tree.as_ref()
    }

    /// Whether its reads are part of the workload that the tree adapts to.
    pub fn is_observed(&self) -> bool {
        !self.is_unobserved
    }

    /// Changes that, from the visit that is going on.
    pub fn set_observed(&mut self, is_observed: bool) {
        self.is_unobserved = !is_observed;
    }

    /// How many nodes it has entered since it was made, on whatever trees.
    pub fn node_visits(&self) -> u64 {
        self.node_visits + self.parts.as_ref().map_or(0, |parts| parts.main.node_visits)
    }

    /// Whether it is at an entry.
    #[inline]
    pub fn is_positioned(&self) -> bool {
        self.limit > 0
    }

    /// Moves to the next entry.
    #[inline]
    #[expect(
        clippy::should_implement_trait,
        reason = "a cursor lends its entries, which `Iterator` cannot"
    )]
    pub fn next(&mut self) -> Result<bool> {
        if self.slot + 1 < self.limit {
            self.slot += 1;
            return Ok(true);
        }
        self.next_leaf()
    }

    /// Moves to the entry before.
    #[inline]
    pub fn previous(&mut self) -> Result<bool> {
        if self.is_positioned() && self.slot > self.run.start {
            self.slot -= 1;
            return Ok(true);
        }
        self.previous_leaf()
    }

    /// How many entries are before this one, or before the key that a seek did not find.
    pub fn rank(&self) -> u64 {
        if let Some(parts) = self.parts.as_ref().filter(|_| self.is_merging) {
            return self.merged_rank(parts);
        }
        self.path.iter().map(|step| step.branch.count_before(step.slot)).sum::<u64>()
            + self.slot as u64
    }

    /// The entry's key.
    #[inline]
    pub fn key(&mut self) -> &[u8] {
        self.key.clear();
        if let Some(leaf) = self.leaf.as_ref().filter(|_| self.limit > 0) {
            leaf.append_key(self.slot, &mut self.key);
        }
        &self.key
    }

    /// The entry's value.
    #[inline]
    pub fn value(&mut self) -> Result<&[u8]> {
        let (Some(tree), Some(leaf), 1..) = (&self.tree, &self.leaf, self.limit) else {
            return Ok(&[]);
        };
        self.values.read(tree, leaf, self.slot)
    }

    /// The entry's key and value together.
    #[inline]
    pub fn entry(&mut self) -> Result<(&[u8], &[u8])> {
        self.key();
        let (Some(tree), Some(leaf), 1..) = (&self.tree, &self.leaf, self.limit) else {
            return Ok((&[], &[]));
        };
        Ok((&self.key, self.values.read(tree, leaf, self.slot)?))
    }

    /// The chunk of one column of the group that the entry is in, which has this `name`.
    #[inline]
    pub fn chunk(&mut self, name: &GroupName, column: usize, why: ChunkUse) -> Result<&[u8]> {
        let tree = self.tree.as_ref().ok_or_else(|| name.damage())?;
        self.values.columns().chunk(tree, name, column, why)
    }

    /// The leaf that holds the entry.
    #[inline]
    pub fn leaf(&self) -> &Leaf {
        self.leaf.as_ref().unwrap_or_else(|| &NO_LEAF)
    }

    /// The entry's slot in its leaf.
    #[inline]
    pub fn slot(&self) -> usize {
        self.slot
    }

    /// The slots around the entry's that hold consecutive entries of the tree. Unless the tree has
    /// changes in small partitions, those are all that the leaf has.
    #[inline]
    pub fn slots(&self) -> Range<usize> {
        if self.is_merging { self.run.clone() } else { 0..self.leaf.as_ref().map_or(0, Leaf::len) }
    }

    /// Moves to another of its [slots](Cursor::slots), if it has that one.
    #[inline]
    pub fn seek_slot(&mut self, slot: usize) -> bool {
        let Range { start, end } = self.slots();
        (self.slot, self.limit) = if (start..end).contains(&slot) { (slot, end) } else { (end, 0) };
        self.is_positioned()
    }

    /// Says that a forward scan follows, up to `end` or to the end of the tree. Leaves are then
    /// read ahead, and a large scan does not flush the cache. It holds until the next hint.
    pub fn expect_scan(&mut self, end: Option<&[u8]>) -> Result<()> {
        let cursor = self.reader();
        cursor.note_reach();
        cursor.ahead.expect_scan(end);
        Ok(())
    }

    /// Says that the hinted scans and probes that follow are parts of one read of so many `pages`,
    /// as when threads share a scan. The cache and adaptation then judge them by the whole. It
    /// holds until the cursor is detached.
    pub fn part_of(&mut self, pages: u64) {
        self.reader().ahead.whole_pages = pages;
    }

    /// Says that seeks for `keys`, which ascend, follow. Leaves that lie side by side are then read
    /// together, and a large batch does not flush the cache. It holds until the next hint.
    pub fn prefetch<'k>(&mut self, keys: impl IntoIterator<Item = &'k [u8]>) -> Result<()> {
        let cursor = self.reader();
        match &cursor.tree {
            Some(tree) => cursor.ahead.expect_probes(tree, keys.into_iter()),
            None => Ok(()),
        }
    }

    /// The cursor that reads the leaves of the main partition.
    #[inline]
    fn reader(&mut self) -> &mut Cursor {
        match self.is_merging {
            true => &mut self.parts.get_or_insert_default().main,
            false => self,
        }
    }

    #[inline]
    fn leave_leaf(&mut self) {
        (self.slot, self.limit) = (0, 0);
        if let Some(leaf) = self.leaf.take() {
            leaf.recycle();
        }
    }
}

impl std::fmt::Debug for Cursor {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.debug_struct("Cursor").field("tree", &self.tree).field("rank", &self.rank()).finish()
    }
}

impl Tree {
    /// A cursor on it, at no entry yet.
    pub fn cursor(&self) -> Cursor {
        let mut cursor = Cursor::default();
        cursor.attach(self.clone());
        cursor
    }

    /// A cursor whose reads are no part of the workload that the tree adapts to, as a planner's are
    /// not.
    pub fn unobserved_cursor(&self) -> Cursor {
        let mut cursor = self.cursor();
        cursor.is_unobserved = true;
        cursor
    }
}
