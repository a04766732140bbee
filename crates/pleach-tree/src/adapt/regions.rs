//! Surveys the sizes and depths of the leaves of a B+-tree, reading only its branches.

use std::ops::Range;

use pleach_storage::{PAGE_BYTES, Result};

use super::grid_regions::GridCell;
use crate::node::{Child, Node, NodeLoader};
use crate::tree::{Tree, TreePart};
use crate::workload::{BINS, Survey, bin_of, is_near, overlaps, ranks_of};

/// One bin of a tree's histogram: a range of keys with an equal share of the entries, or in a
/// spatial tree a cell of a grid.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Region {
    /// How many entries it has.
    pub entries: u64,
    /// The leaves that start in it.
    pub leaves: u64,
    /// The pages of those leaves, and its share of the pages of the tree's columns.
    pub pages: u64,
    /// The same in bytes, for which that share is not rounded to whole pages.
    pub bytes: f64,
    /// How many of its entries are in column leaves.
    pub column_entries: u64,
    /// How many are in posting leaves.
    pub posting_entries: u64,
    /// The changes to its keys that wait in small partitions, and that the other counts leave out.
    pub pending_changes: u64,
    /// The fewest branches above a leaf that holds any of its entries.
    pub min_depth: usize,
    /// The most.
    pub max_depth: usize,
    /// The lookups and scans that touched it lately. Like the next two, it is sampled and decays.
    pub scans: f64,
    /// The entries that they passed in it.
    pub scanned: f64,
    /// The updates of its leaves.
    pub writes: f64,
    /// The size in pages that new leaves get in it.
    pub target_pages: usize,
    /// Where it lies, in a spatial tree.
    pub cell: Option<GridCell>,
}

/// A leaf, as its parent describes it.
struct LeafSummary {
    ranks: Range<u64>,
    pages: u64,
    depth: usize,
    has_columns: bool,
    has_postings: bool,
}

fn visit_leaves(
    loader: &NodeLoader,
    child: &Child,
    (ranks, depth): (Range<u64>, usize),
    wanted: &Range<u64>,
    visit: &mut dyn FnMut(LeafSummary),
) -> Result<()> {
    if child.is_leaf() {
        let (pages, has_columns) = (child.leaf_pages() as u64, !child.is_row_leaf());
        visit(LeafSummary { ranks, pages, depth, has_columns, has_postings: child.has_postings() });
    } else if let Node::Branch(branch) = &*loader.load(child, ranks.end - ranks.start)? {
        let mut start = ranks.start;
        for slot in 0..branch.len() {
            let end = start + branch.count(slot);
            if wanted.start < end && start < wanted.end {
                visit_leaves(loader, branch.child(slot), (start..end, depth + 1), wanted, visit)?;
            }
            start = end;
        }
    }
    Ok(())
}

/// Counts the leaves of rows that hold `ranks`, without reading them.
pub fn survey(tree: &Tree, ranks: &Range<u64>) -> Result<Survey> {
    let mut survey = Survey::default();
    visit_leaves(
        &tree.0.loader,
        &tree.0.main.top.child,
        (0..tree.main_len(), 0),
        ranks,
        &mut |leaf| {
            if !leaf.has_columns {
                survey.leaves += 1;
                survey.pages += leaf.pages;
                survey.entries += leaf.ranks.end - leaf.ranks.start;
            }
        },
    )?;
    Ok(survey)
}

/// Where the first leaf starts that holds any of `ranks` and is far from having `pages`.
pub fn first_misfit(tree: &Tree, ranks: &Range<u64>, pages: usize) -> Result<Option<u64>> {
    let mut first = None;
    visit_leaves(
        &tree.0.loader,
        &tree.0.main.top.child,
        (0..tree.main_len(), 0),
        ranks,
        &mut |leaf| {
            if !leaf.has_columns && !is_near(leaf.pages as f64, pages) {
                first.get_or_insert(leaf.ranks.start);
            }
        },
    )?;
    Ok(first)
}

impl Tree {
    /// Its regions in key order: 32, or one for each entry of a smaller tree, or one if it is
    /// empty. A spatial tree has one for each cell. Every branch is read, and leaves only if changes
    /// are pending.
    pub fn regions(&self) -> Result<Vec<Region>> {
        if self.is_spatial() {
            return self.grid_regions();
        }
        let (state, entries, bins) = (&self.0, self.main_len(), self.0.stats.bins());
        let mut regions: [_; BINS] = std::array::from_fn(|index| {
            let (ranks, bin) = (ranks_of(index, entries), &bins[index]);
            Region {
                entries: ranks.end - ranks.start,
                min_depth: self.height(),
                scans: bin.scans.into(),
                scanned: bin.scanned.into(),
                writes: bin.updates.into(),
                target_pages: state.stats.leaf_pages(
                    &state.loader.tuning,
                    self.main_shape(),
                    ranks.start,
                ),
                ..Region::default()
            }
        });
        visit_leaves(
            &state.loader,
            &state.main.top.child,
            (0..entries, 0),
            &(0..entries),
            &mut |leaf| {
                let first = &mut regions[bin_of(leaf.ranks.start, entries)];
                (first.leaves, first.pages) = (first.leaves + 1, first.pages + leaf.pages);
                for (bin, shared) in overlaps(&leaf.ranks, entries) {
                    let region = &mut regions[bin];
                    region.column_entries += shared * u64::from(leaf.has_columns);
                    region.posting_entries += shared * u64::from(leaf.has_postings);
                    (region.min_depth, region.max_depth) =
                        (region.min_depth.min(leaf.depth), region.max_depth.max(leaf.depth));
                }
            },
        )?;
        let (mut pages, mut in_columns) = (self.shape().pages - state.main.totals.pages, 0);
        regions.iter().for_each(|region| in_columns += region.column_entries);
        let entry_pages = pages as f64 / in_columns.max(1) as f64;
        for region in &mut regions {
            let pages = region.pages as f64 + entry_pages * region.column_entries as f64;
            region.bytes = pages * PAGE_BYTES as f64;
        }
        for region in regions.iter_mut().filter(|region| region.column_entries > 0) {
            let share =
                u128::from(pages) * u128::from(region.column_entries) / u128::from(in_columns);
            region.pages += share as u64;
            (pages, in_columns) = (pages - share as u64, in_columns - region.column_entries);
        }
        let mut regions =
            Vec::from_iter(regions.into_iter().filter(|it| it.entries + it.leaves > 0));
        self.count_pending(&mut regions).map(|()| regions)
    }

    fn count_pending(&self, regions: &mut [Region]) -> Result<()> {
        let Some(pending) = self.pending() else { return Ok(()) };
        let (mut cursor, mut end, mut counted) = (self.cursor_on(TreePart::Main), 0, 0);
        for region in regions {
            end += region.entries;
            let (added, removed) = match cursor.seek_rank(end)? {
                true => pending.ranks(&self.0.loader, cursor.key())?,
                false => (pending.changes(), 0),
            };
            region.pending_changes = (added + removed).saturating_sub(counted);
            counted = added + removed;
        }
        Ok(())
    }

    /// How many branches it has. Every one is read.
    pub fn count_branches(&self) -> Result<u64> {
        count_branches(&self.0.loader, &self.0.main.top.child, self.main_len())
    }
}

fn count_branches(loader: &NodeLoader, child: &Child, entries: u64) -> Result<u64> {
    if child.is_leaf() {
        return Ok(0);
    }
    let branch = loader.branch(child, entries)?;
    (0..branch.len()).try_fold(1, |sum, slot| {
        Ok(sum + count_branches(loader, branch.child(slot), branch.count(slot))?)
    })
}
