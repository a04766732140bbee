//! Reading the values of column leaves, and reporting the reads to the tree's layout accounts.

use std::ops::Range;

use pleach_storage::{Admission, Error, Result};

use super::Tree;
use crate::node::{Child, ColumnCodec, GroupName, Leaf, Node, NodeKind, Slice, ValueList};
use crate::workload::{ColumnLoss, HeldAs, LayoutChoice, Scanned};

/// Values that are asked for in order are rebuilt in runs that double up to this length.
const LONGEST_REBUILT_RUN: usize = 256;

/// Why a chunk is read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ChunkUse {
    /// For many of its values.
    Scan,
    /// For a few. What it takes to read it from the file counts against columns.
    Lookup,
}

/// Reads chunks, and values from them. It keeps the leaf of the last chunk of each column, which
/// usually has the next too.
#[derive(Debug, Default)]
pub struct ColumnReader {
    /// For each column: that leaf, the group of that chunk, and its slot.
    leaves: Vec<Option<(Leaf, GroupName, usize)>>,
    /// The values that were last rebuilt, and whose they are.
    rebuilt: ValueList,
    name: GroupName,
    positions: Range<usize>,
}

impl ColumnReader {
    /// Lets go of the chunks.
    pub fn release(&mut self) {
        self.leaves.drain(..).flatten().for_each(|(leaf, ..)| leaf.recycle());
    }

    /// The chunk of one of the columns that a group of `tree` has.
    #[inline]
    pub fn chunk(
        &mut self,
        tree: &Tree,
        name: &GroupName,
        column: usize,
        why: ChunkUse,
    ) -> Result<&[u8]> {
        if !matches!(self.leaves.get(column), Some(Some((_, held, _))) if held == name) {
            self.find_chunk(tree, name, column, why)?;
        }
        Ok(self.last_chunk(column))
    }

    /// The chunk of that column that was asked for last.
    #[inline]
    pub fn last_chunk(&self, column: usize) -> &[u8] {
        let held = self.leaves.get(column).and_then(Option::as_ref);
        held.map_or(&[], |(leaf, _, slot)| leaf.payload(*slot).inline_bytes())
    }

    fn find_chunk(
        &mut self,
        tree: &Tree,
        name: &GroupName,
        column: usize,
        why: ChunkUse,
    ) -> Result<()> {
        if self.leaves.len() <= column {
            self.leaves.resize(column + 1, None);
        }
        let (key, held) = (name.chunk_key(column), &mut self.leaves[column]);
        if let Some((leaf, ..)) = held.take() {
            match leaf.search(&key) {
                Ok(slot) => *held = Some((leaf, *name, slot)),
                Err(_) => leaf.recycle(),
            }
        }
        if held.is_none() {
            let leaf = tree.leaf_of_chunk(name, &key, why)?;
            let slot = leaf.search(&key).map_err(|_| name.damage())?;
            *held = Some((leaf, *name, slot));
        }
        Ok(())
    }

    /// The values at `slots` of the column leaf of `slice`.
    pub fn values(
        &mut self,
        tree: &Tree,
        slice: &Slice<'_>,
        slots: Range<usize>,
        why: ChunkUse,
    ) -> Result<&ValueList> {
        let (name, columns, positions) =
            (&slice.name, slice.columns.into(), slice.positions(slots));
        (0..columns).try_for_each(|column| self.chunk(tree, name, column, why).map(drop))?;
        let mut rebuilt = std::mem::take(&mut self.rebuilt);
        rebuilt.clear();
        self.positions = 0..0;
        let chunks: Vec<_> = (0..columns).map(|column| Some(self.last_chunk(column))).collect();
        let decoded = tree.codec()?.decode(&chunks, positions.clone(), &mut rebuilt);
        self.rebuilt = rebuilt;
        decoded
            .filter(|()| self.rebuilt.ends.len() == positions.len())
            .ok_or_else(|| name.damage())?;
        (self.name, self.positions) = (*name, positions);
        Ok(&self.rebuilt)
    }

    /// The value at `slot` of a column leaf of `tree`.
    pub fn value(&mut self, tree: &Tree, leaf: &Leaf, slot: usize) -> Result<&[u8]> {
        let slice = leaf.slice().ok_or_else(|| GroupName::default().damage())?;
        let position = slice.positions(slot..slot).start;
        if self.name != slice.name || !self.positions.contains(&position) {
            let follows = position == self.positions.end || (slot == 0 && self.positions.len() > 1);
            let count = if follows { LONGEST_REBUILT_RUN.min(2 * self.positions.len()) } else { 0 };
            let why = if count > 0 { ChunkUse::Scan } else { ChunkUse::Lookup };
            self.values(tree, &slice, slot..leaf.len().min(slot + count.max(1)), why)?;
        }
        Ok(self.rebuilt.get(position - self.positions.start))
    }
}

/// A place in a tree at which a scan reads many entries.
#[derive(Debug)]
pub struct ScanSite {
    pub tree: Tree,
    pub rank: u64,
    pub value_bytes: usize,
}

impl ScanSite {
    /// Reports that the scan has read so many `entries` here, of which so many were in columns, and
    /// has taken so many bytes of text from them. Only a tree with such reports gets columns unasked.
    pub fn report(self, (entries, in_columns): (usize, usize), text_bytes: usize) {
        let (state, len) = (&self.tree.0, self.tree.len());
        let start = self.rank.min(len.saturating_sub(entries as u64));
        let scanned = Scanned {
            ranks: start..len.min(start + entries as u64),
            value_bytes: self.value_bytes as f32,
            text_bytes: text_bytes as f32 / entries as f32,
            fits_cache: len.saturating_mul(self.value_bytes as u64)
                <= state.loader.cache.capacity() as u64,
        };
        let held = HeldAs { rows: in_columns < entries, columns: in_columns > 0 };
        let layout = self.tree.layout_in_force();
        state.stats.note_scan((&state.loader.tuning, layout), &scanned, len, held);
    }
}

impl Tree {
    /// The layout that has been fixed for it, which `Store::layout` stands
    /// in for if there is none.
    pub fn layout(&self) -> LayoutChoice {
        self.0.columns.layout
    }

    pub fn layout_in_force(&self) -> LayoutChoice {
        match self.layout() {
            LayoutChoice::Adaptive => self.0.loader.tuning.layout(),
            fixed => fixed,
        }
    }

    /// How many of its entries are in column leaves.
    #[inline]
    pub fn column_entries(&self) -> u64 {
        self.0.columns.live
    }

    pub fn codec(&self) -> Result<&'static dyn ColumnCodec> {
        self.0.loader.codec.get().copied().ok_or_else(|| {
            Error::corrupt("a tree has columns, and the store has no codec for them")
        })
    }

    /// Reports what columns have cost the entry at `rank`.
    pub fn note_column_loss(&self, rank: u64, loss: ColumnLoss) {
        let tuning = (&self.0.loader.tuning, self.layout_in_force());
        self.0.stats.note_column_loss(tuning, (rank, self.len()), loss, HeldAs::COLUMNS);
    }

    /// The leaf that holds the chunk with this `key`, if the tree is sound.
    fn leaf_of_chunk(&self, name: &GroupName, key: &[u8], why: ChunkUse) -> Result<Leaf> {
        let (loader, chunks) = (&*self.0.loader, self.0.chunks.as_ref());
        let mut node = chunks.ok_or_else(|| name.damage())?.node(loader)?.into_owned();
        loop {
            let branch = match node {
                Node::Leaf(leaf) => return Ok(leaf),
                Node::Branch(branch) => branch,
            };
            let slot = branch.slot_for(key);
            let (extent, entries) = match branch.child(slot) {
                Child::Stored { extent, kind: NodeKind::ROW_LEAF, .. } => {
                    (extent, branch.count(slot))
                }
                _ => {
                    node = loader.child(&branch, slot)?.into_owned();
                    continue;
                }
            };
            node = match loader.cached(extent, NodeKind::ROW_LEAF, entries) {
                Some(node) => node,
                None => {
                    if why == ChunkUse::Lookup {
                        let nanos = loader.tuning.device().transfer * f64::from(extent.pages);
                        self.note_column_loss(
                            self.rank(&name.first_key.to_be_bytes())?,
                            ColumnLoss::UncachedChunk(nanos as f32),
                        );
                    }
                    loader.read_and_offer(extent, NodeKind::ROW_LEAF, entries, Admission::Likely)?
                }
            };
        }
    }
}
