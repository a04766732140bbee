//! Gives a tree columns while a transaction fills it, and sets the layout that its owner asks for.
//!
//! Appended entries first go into leaves of rows, as always. Each time that there are enough for a
//! group they are turned into columns, before they have been written.

use std::ops::Range;

use pleach_storage::{Admission, Features, PAGE_BYTES, Result};
use pleach_tree::TreeId;
use pleach_tree::btree::GroupSizes;
use pleach_tree::tree::Tree;
use pleach_tree::workload::{Adaptation, LayoutChoice};

use super::Workspace;
use super::transpose::entries_of;
use crate::transaction::working::WriterRole;

/// Rows that take more than one part in this many of the cache are too large to be searched fast.
const CACHE_SHARE: u64 = 2;

/// Rows that take less than one part in this many of the cache are scanned fast enough. As rows they
/// also lose less to a damaged page.
const SMALL_SHARE: u64 = 16;

/// How a tree is likely to be read, for all that its owner knows before it is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outlook {
    /// By scans. It gets columns.
    Scanned,
    /// Probably by scans. It gets columns unless it is small.
    Unkeyed,
    /// Perhaps by key. It gets columns once its rows have outgrown their share of the cache.
    Keyed,
    /// Probably by key. As with `Keyed`, but only if columns would halve its size.
    Numbered,
    /// By key. It keeps its rows until scans have paid for columns.
    Searched,
}

/// A tree that the open transaction is filling.
pub(super) struct Load {
    pub id: TreeId,
    pub outlook: Outlook,
    /// The entries that it had before.
    start: u64,
    /// How many of those were in columns.
    in_columns: u64,
    /// The rank from which its entries are still to be turned into columns, once that has begun.
    rest: Option<u64>,
    /// The length at which to look at it again.
    due: u64,
}

impl Outlook {
    /// Whether all of `tree` should have columns, if its workload does not say otherwise.
    fn favours_columns(self, tree: &Tree) -> bool {
        let is_adaptive = tree.0.loader.tuning.adaptation() != Adaptation::Off;
        match (tree.layout_in_force(), self) {
            (LayoutChoice::Columns, _) => true,
            (LayoutChoice::Rows, _) | (_, Self::Searched) => false,
            (_, Self::Scanned) => is_adaptive,
            (_, Self::Unkeyed) => is_adaptive && !is_small_for_columns(tree),
            (_, Self::Keyed) => is_adaptive && bytes_as_rows(tree) > cached_bytes(tree),
            (_, Self::Numbered) => Self::Keyed.favours_columns(tree) && compresses_well(tree),
        }
    }
}

fn cached_bytes(tree: &Tree) -> u64 {
    tree.0.loader.cache.capacity() as u64 / CACHE_SHARE
}

/// About how much `tree` would take if all its leaves held rows.
fn bytes_as_rows(tree: &Tree) -> u64 {
    /// Columns take about a third.
    const COMPRESSION: u64 = 3;
    let chunk_pages = tree.shape().pages - tree.0.main.totals.pages;
    (tree.0.main.totals.pages + COMPRESSION * chunk_pages).saturating_mul(PAGE_BYTES as u64)
}

/// Whether it has columns, or they would take at most half the bytes of its last rows. Otherwise
/// they would not fit the cache either, and a lookup that misses one reads a whole chunk.
fn compresses_well(tree: &Tree) -> bool {
    /// Enough for the tables of a chunk to count little.
    const SAMPLED: u64 = 2048;
    let try_sample = || {
        let ranks = tree.len().saturating_sub(SAMPLED)..tree.len();
        let plan = tree.plan_group(ranks.clone(), ranks.end).ok()??;
        let (_, values) = entries_of(tree, &plan.leaves).ok()?;
        let group = tree.codec().ok()?.encode(&values.iter().collect::<Vec<_>>(), 1)?;
        let as_rows: usize = plan.leaves.iter().map(|it| it.leaf.used()).sum();
        Some(2 * group.chunks.iter().map(Vec::len).sum::<usize>() <= as_rows)
    };
    tree.column_entries() > 0 || try_sample() == Some(true)
}

fn is_small_for_columns(tree: &Tree) -> bool {
    bytes_as_rows(tree) <= tree.0.loader.cache.capacity() as u64 / SMALL_SHARE
        && tree.column_entries() == 0
        && !GroupSizes::of(tree).is_eager()
}

/// Whether the workload so far leaves the entry at `rank` free to have columns.
fn may_have_columns_at(tree: &Tree, rank: u64) -> bool {
    tree.layout_in_force() == LayoutChoice::Columns
        || !tree.0.stats.layout.lock().prefers_rows(rank, tree.len())
}

impl Workspace {
    /// See [`Transaction::expect_writes`](crate::Transaction::expect_writes).
    #[inline]
    pub fn expect_writes(&mut self, id: TreeId, outlook: Outlook) -> Result<()> {
        match self.loads.iter().position(|load| load.id == id) {
            Some(index) => self.continue_load(index),
            None => self.begin_load(id, outlook),
        }
    }

    #[inline]
    fn begin_load(&mut self, id: TreeId, outlook: Outlook) -> Result<()> {
        // A concurrent transaction that is merged may have made the tree.
        let Ok(tree) = self.trees.version.tree(id) else { return Ok(()) };
        let (start, sizes) = (tree.len(), GroupSizes::of(tree));
        let due = start + if sizes.is_eager() { 0 } else { sizes.most as u64 };
        self.loads.push(Load {
            id,
            outlook,
            start,
            in_columns: tree.column_entries(),
            rest: None,
            due,
        });
        self.erase_dead_entries(id)
    }

    /// Goes on with the load of a tree that has just taken a batch, if there is one.
    pub(super) fn continue_load_of(&mut self, id: TreeId) -> Result<()> {
        self.loads.iter().position(|load| load.id == id).map_or(Ok(()), |it| self.continue_load(it))
    }

    #[inline]
    fn continue_load(&mut self, index: usize) -> Result<()> {
        let load = &self.loads[index];
        let is_due = self.trees.version.tree(load.id)?.len() >= load.due;
        if is_due { self.transpose_load(index, false) } else { Ok(()) }
    }

    /// Whether a load is making groups. Each goes into the leaves of the one before, so those are
    /// best kept in memory for a while.
    pub(super) fn is_making_groups(&self) -> bool {
        self.loads.iter().any(|load| load.rest.is_some())
    }

    /// Turns the rest of each load into columns. A tree that is large enough for a group announces
    /// them to older releases here, and adaptive indexes too, because maintenance must not do that.
    #[inline]
    pub(super) fn finish_loads(&mut self) -> Result<()> {
        for index in 0..self.loads.len() {
            let Load { id, rest, due, in_columns, .. } = self.loads[index];
            let Ok(tree) = self.trees.version.tree(id) else { continue };
            let (len, is_due) = (tree.len(), rest.is_some() || tree.len() >= due);
            // Where columns have been asked for, a change that undoes many does not wait for scans to pay.
            let is_undone = tree.layout() == LayoutChoice::Columns
                && tree.column_entries() + GroupSizes::of(tree).most as u64 <= in_columns
                && matches!(self.trees.role, WriterRole::Main);
            let tuned = Features::COLUMN_LEAVES | Features::ADAPTIVE_INDEXES;
            if !self.trees.version.features.contains(tuned)
                && self.has_written
                && may_get_columns(tree)
            {
                self.require(tuned);
            }
            if is_due && self.has_written {
                self.transpose_load(index, true)?;
            }
            if is_undone {
                self.transpose(id, 0..len, true)?;
            }
        }
        Ok(())
    }

    #[cold]
    fn transpose_load(&mut self, index: usize, is_last: bool) -> Result<()> {
        let Load { id, outlook, start, rest, .. } = self.loads[index];
        let tree = self.trees.version.tree(id)?;
        let (len, sizes) = (tree.len(), GroupSizes::of(tree));
        self.loads[index].due =
            len + if sizes.is_eager() { len / 16 } else { sizes.most as u64 / 4 };
        let is_wanted = rest.is_some() || outlook.favours_columns(tree);
        if !is_wanted && outlook == Outlook::Numbered && Outlook::Keyed.favours_columns(tree) {
            // One sample serves the whole transaction.
            self.loads[index].outlook = Outlook::Searched;
        }
        if !is_wanted || !matches!(self.trees.role, WriterRole::Main) {
            return Ok(());
        }
        // Older entries go along only if they are so few that it costs little.
        let is_small = tree.0.main.totals.pages <= 2 * cached_bytes(tree) / PAGE_BYTES as u64;
        let first = if is_small { 0 } else { start.saturating_sub(sizes.most as u64) };
        let first = rest.filter(|_| !sizes.is_eager()).unwrap_or(first);
        tree.0.stats.layout.lock().note_load();
        let is_whole = is_last || sizes.is_eager();
        let reached = self.transpose(id, first.min(len)..len, is_whole)?;
        self.loads[index].rest = Some(reached.max(len.saturating_sub(2 * sizes.most as u64)));
        Ok(())
    }

    /// Turns `ranks` into columns, where the workload does not speak against it. Unless it takes the
    /// `whole`, it makes no group that reaches the end, since more entries will be appended. Returns
    /// the rank to go on from.
    fn transpose(&mut self, id: TreeId, mut ranks: Range<u64>, whole: bool) -> Result<u64> {
        while let tree = self.trees.version.tree(id)?
            && let Some(plan) = tree.plan_group(ranks.clone(), ranks.end)?
            && (whole || plan.leaf_ranks().start + (plan.entries as u64) < ranks.end)
        {
            ranks.start = plan.leaf_ranks().end;
            if may_have_columns_at(tree, plan.leaf_ranks().start)
                && self.may_reshape(tree, plan.leaf_ranks())?
            {
                self.require(Features::COLUMN_LEAVES);
                ranks.start = self.make_group(id, plan)?;
                self.bound_memory(Admission::Scan)?;
            }
        }
        Ok(ranks.start)
    }

    /// Leaves that a snapshot uses change their layout only in the transaction that fixes another.
    fn may_reshape(&self, tree: &Tree, ranks: Range<u64>) -> Result<bool> {
        let is_asked = self.trees.base.tree(tree.id()).is_ok_and(|it| it.layout() != tree.layout());
        Ok(is_asked || !self.trees.is_shared(tree.id(), ranks)?)
    }

    /// See [`Transaction::lay_out`](crate::Transaction::lay_out).
    pub fn lay_out(&mut self, id: TreeId, outlook: Outlook) -> Result<()> {
        let tree = self.trees.version.tree(id)?;
        let (len, before) = (tree.len(), tree.column_entries());
        let is_large = len >= GroupSizes::of(tree).most as u64;
        if !self.may_reshape(tree, 0..len)? {
            return Ok(());
        }
        if outlook.favours_columns(tree)
            && (is_large || tree.layout_in_force() == LayoutChoice::Columns)
        {
            if matches!(outlook, Outlook::Scanned | Outlook::Unkeyed) {
                tree.0.stats.layout.lock().forget_losses();
            }
            self.remove_partial_groups(id)?;
            self.transpose(id, 0..len, true)?;
        } else if tree.layout_in_force() == LayoutChoice::Rows
            || (before > 0
                && tree.layout_in_force() == LayoutChoice::Adaptive
                && bytes_as_rows(tree) <= cached_bytes(tree)
                && matches!(outlook, Outlook::Keyed | Outlook::Numbered | Outlook::Searched)
                && !tree.0.stats.layout.lock().has_gains())
        {
            while let Some(placed) = self.trees.version.tree(id)?.column_leaves(0..len, 1)?.pop() {
                self.make_rows(id, &placed, 0..placed.leaf.len())?;
                self.bound_memory(Admission::Scan)?;
            }
        }
        self.has_written |= self.trees.version.tree(id)?.column_entries() != before;
        Ok(())
    }

    /// See [`Transaction::fix_layout`](crate::Transaction::fix_layout).
    pub fn fix_layout(&mut self, id: TreeId, layout: LayoutChoice) -> Result<()> {
        if self.trees.version.tree(id)?.layout() != layout {
            self.require(Features::COLUMN_LEAVES);
            self.freeze(id);
            self.column_totals(id)?.layout = layout;
            // The log has no record for it, so the commit is a checkpoint.
            self.redo.abandon();
            self.has_written = true;
        }
        Ok(())
    }
}

/// Whether maintenance might one day give `tree` columns.
fn may_get_columns(tree: &Tree) -> bool {
    let sizes = GroupSizes::of(tree);
    let fewest = if sizes.is_eager() { 1 } else { sizes.most as u64 };
    tree.len() >= fewest
        && tree.codec().is_ok()
        && tree.layout_in_force() != LayoutChoice::Rows
        && tree.0.loader.tuning.adaptation() != Adaptation::Off
}
