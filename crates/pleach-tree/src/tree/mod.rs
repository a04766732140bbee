//! Immutable views: a [`Tree`] at one moment, and a [`Snapshot`] of all the trees of a store.
//!
//! The ways to read a tree are methods of [`Tree`] in the modules above: `btree` has cursors,
//! `rtree` window searches, and `lookup` the search for one key. [`Change`] is what writers pass to
//! a tree.

mod change;
mod columns;
mod journal;
mod partitions;
mod ranges;
mod state;
mod stored_indexes;
mod usage;
mod values;
mod version;

use std::ops::Range;

use pleach_storage::{Error, Result};
use triomphe::Arc;

pub use change::EditBlock;
pub use change::{Change, ChangeSource};
pub use columns::{ChunkUse, ColumnReader, ScanSite};
pub use journal::{Journal, KeySet};
pub use partitions::Partitions;
pub use ranges::{IndexedRows, KeyRanges, ReadSet, RowKeyOfEntry, SharedReadSet};
pub use state::{ColumnTotals, TreePart, TreeRecord, TreeState};
pub use stored_indexes::StoredIndexes;
pub use usage::{NodeRole, NodeUsage, NodeWalk};
pub use values::ValueReader;
pub use version::{ERASURE_SLOT, MAX_TREES, Version};
pub use version::{META_SLOTS, Snapshot};

use crate::geometry::TreeKind;
use crate::node::{LongValue, Pieced, Root, SEPARATE_MARK, read_pieces};
use crate::shape::{Shape, TreeId};
use crate::workload::{Adaptation, Grid};

/// A tree as it was at one moment: an ordered map from byte keys to byte values. Later writes do
/// not show in it. A clone is cheap.
///
/// One from a transaction that may yet write, and does not have the lock, records what is read of
/// it. Sizes and ranks are taken to be only advice: a caller who relies on one calls
/// [`Tree::record`].
#[derive(Clone)]
pub struct Tree(pub Arc<TreeState>, pub Option<SharedReadSet>);

impl Tree {
    /// Its number.
    pub fn id(&self) -> TreeId {
        self.0.id
    }

    /// How it arranges its entries.
    pub fn kind(&self) -> TreeKind {
        self.0.grid.as_ref().map_or(TreeKind::Ordered, |grid| TreeKind::Spatial(grid.space))
    }

    pub fn grid(&self) -> Result<&Grid> {
        let not_spatial = || Error::corrupt(format!("tree {} is not spatial", self.id().0));
        self.0.grid.as_deref().ok_or_else(not_spatial)
    }

    /// Whether it is an R*-tree, whose keys follow no order.
    #[inline]
    pub fn is_spatial(&self) -> bool {
        self.0.grid.is_some()
    }

    /// How many entries it has.
    #[inline]
    pub fn len(&self) -> u64 {
        self.0.partitions.as_ref().map_or(self.main_len(), |it| {
            (self.main_len() + it.added.top.entries).saturating_sub(it.removed.top.entries)
        })
    }

    /// Whether it has none.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Its size, with the pages of its columns. Nothing is read.
    pub fn shape(&self) -> Shape {
        let shape = self.0.main.totals.shape(self.len());
        let chunks = self.0.chunks.as_ref().filter(|it| it.top.entries > 0);
        Shape { pages: shape.pages + chunks.map_or(0, |it| it.totals.pages), ..shape }
    }

    /// Whether any of its values is [`Stored::Long`](crate::Stored::Long), or it has separate values.
    #[inline]
    pub fn has_long_values(&self) -> bool {
        self.0.pieces.as_ref().is_some_and(|pieces| pieces.top.entries > 0)
    }

    /// How many pages the leaves of those values take.
    pub fn long_value_pages(&self) -> u64 {
        self.0.pieces.as_ref().filter(|it| it.top.entries > 0).map_or(0, |it| it.totals.pages)
    }

    /// Whether reads have lately come from the device, and not from the system's cache.
    pub fn is_cold(&self) -> bool {
        self.0.loader.tuning.is_cold()
    }

    /// How readily the trees of its store adapt.
    #[inline]
    pub fn adaptation(&self) -> Adaptation {
        self.0.loader.tuning.adaptation()
    }

    /// The size of its store's cache.
    pub fn cache_bytes(&self) -> usize {
        self.0.loader.cache.capacity()
    }

    /// How many pages its store has read from the file, for any tree.
    pub fn pages_read(&self) -> u64 {
        self.0.loader.pager.counters().pages_read
    }

    /// The most branches between the root and a leaf.
    pub fn height(&self) -> usize {
        self.0.main.top.child.height().into()
    }

    /// How many entries are below `key`.
    pub fn rank(&self, key: &[u8]) -> Result<u64> {
        if key.is_empty() {
            return Ok(0);
        }
        let loader = &self.0.loader;
        let (added, removed) = self.pending().map_or(Ok((0, 0)), |it| it.ranks(loader, key))?;
        Ok((self.0.main.rank(loader, key)? + added).saturating_sub(removed))
    }

    /// How many entries there are from `low` up to `high`, which is left out, or to the end.
    pub fn count(&self, low: &[u8], high: Option<&[u8]>) -> Result<u64> {
        self.record(low, high);
        if let Some(high) = high.filter(|_| !low.is_empty() && self.pending().is_none())
            && let Some(count) = self.0.main.count_in_leaf(&self.0.loader, low, high)?
        {
            return Ok(count);
        }
        let through = high.map_or(Ok(self.len()), |high| self.rank(high))?;
        Ok(through.saturating_sub(self.rank(low)?))
    }

    /// Replaces the contents of `value` with a long value of this tree.
    pub fn read_long(&self, long: &LongValue, value: &mut Vec<u8>) -> Result<()> {
        value.clear();
        self.read_range(long, 0..long.bytes(), value)
    }

    /// Appends a range of the bytes of one of its long or separate values to `out`.
    pub fn read_range(
        &self,
        value: &impl Pieced,
        range: Range<u64>,
        out: &mut Vec<u8>,
    ) -> Result<()> {
        read_pieces(value, range, (&self.0.loader, self.0.pieces.as_ref()), out)
    }

    /// How many pieces its separate values have.
    pub fn separate_pieces(&self) -> Result<u64> {
        let Some(pieces) = &self.0.pieces else { return Ok(0) };
        Ok(pieces.top.entries.saturating_sub(pieces.rank(&self.0.loader, &[SEPARATE_MARK])?))
    }

    /// Records that the caller relies on the entries from `low` up to `high`, or to the end.
    #[inline]
    pub fn record(&self, low: &[u8], high: Option<&[u8]>) {
        self.1.iter().for_each(|reads| reads.lock().ranges.add((low, high)));
    }

    #[inline]
    pub fn record_key(&self, key: &[u8]) {
        self.1.iter().for_each(|reads| reads.lock().ranges.add_key(key));
    }

    pub fn record_indexed_rows(&self, rows: impl FnOnce() -> IndexedRows) {
        if let Some(reads) = &self.1 {
            reads.lock().add_indexed_rows(rows());
        }
    }

    /// A tree of this one's file that has only the entries beneath `root`, which is one of its own or
    /// is empty. Only an unobserved cursor should read it.
    pub fn of_root(&self, root: Option<&Root>) -> Self {
        let (main, columns) = (root.cloned().unwrap_or_else(Root::empty), ColumnTotals::default());
        let (pieces, chunks, indexes, partitions, grid) = Default::default();
        let rest = TreeState::clone(&self.0);
        TreeState { main, pieces, chunks, indexes, columns, partitions, grid, ..rest }.into()
    }

    /// The same tree, for reads that no result depends on, such as a planner's.
    #[inline]
    pub fn unrecorded(self) -> Self {
        Self(self.0, None)
    }
}

impl From<TreeState> for Tree {
    fn from(state: TreeState) -> Self {
        Self(Arc::new(state), None)
    }
}

impl std::fmt::Debug for Tree {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.debug_struct("Tree").field("id", &self.id()).field("shape", &self.shape()).finish()
    }
}
