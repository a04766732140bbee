//! The shape of a spatial tree, cell by cell, and the rebuild of one cell.

use std::array;

use pleach_storage::Result;

use super::regions::Region;
use crate::geometry::{Domain, MAX_DIMENSIONS, Rect, TAG};
use crate::node::DEFAULT_FANOUT;
use crate::rtree::{LeafOutline, TileItem, children_per_page, leaves_meeting, tile};
use crate::shape::MIN_ENTRIES;
use crate::tree::Tree;
use crate::workload::{Adaptation, CellStats, is_near};

/// What a region of a spatial tree has beyond those of an ordered one.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct GridCell {
    /// How many axes there are. The arrays have zeros for the rest.
    pub dimensions: usize,
    /// Its place along each axis, from zero.
    pub steps: [usize; MAX_DIMENSIONS],
    /// Its low corner. An outer cell also takes in whatever lies beyond it.
    pub low: [f64; MAX_DIMENSIONS],
    /// Its high corner.
    pub high: [f64; MAX_DIMENSIONS],
    /// The objects whose centres lie in it, as of the last sample.
    pub objects: f64,
    /// How many of those lie over a point of it, on average.
    pub density: f64,
    /// The sum of the lengths that recent windows had in it, in sides of the cell.
    pub query_lengths: f64,
    /// The sum of their areas in it, in cells.
    pub query_areas: f64,
    /// The size in pages that new branches just above the leaves get in it.
    pub target_branch_pages: usize,
}

impl Tree {
    /// A region for each cell of the grid. A leaf and its entries count where its centre is.
    pub(crate) fn grid_regions(&self) -> Result<Vec<Region>> {
        let (grid, loader) = (self.grid()?, &*self.0.loader);
        let (domain, cells) = grid.cells();
        let pricing = grid.pricing(&loader.tuning, self.shape().entries_per_page());
        let size = |cell: &CellStats, height| match loader.tuning.adaptation() {
            Adaptation::Off => 1,
            _ => cell.target_pages(&pricing, height, children_per_page(grid.space, DEFAULT_FANOUT)),
        };
        let region = |(index, cell): (usize, &CellStats)| Region {
            min_depth: self.height(),
            max_depth: self.height(),
            scans: cell.queries.into(),
            scanned: (cell.meetings[0] * cell.objects).into(),
            writes: cell.updates.into(),
            target_pages: size(cell, 0),
            cell: Some(describe(&domain, index, cell, size(cell, 1))),
            ..Region::default()
        };
        let mut regions: Vec<Region> = cells.iter().enumerate().map(region).collect();
        for leaf in leaves_meeting((loader, grid.space), &self.0.main.top, &Rect::ALL)? {
            let region = &mut regions[domain.cell_under(&leaf.bounds)];
            region.entries += leaf.entries;
            region.leaves += 1;
            region.pages += leaf.pages;
        }
        Ok(regions)
    }
}

fn describe(
    domain: &Domain,
    index: usize,
    cell: &CellStats,
    target_branch_pages: usize,
) -> GridCell {
    let (dimensions, steps) = (domain.space.dimensions(), domain.steps_to(index));
    let corner = |offset: usize| {
        array::from_fn(|axis| {
            let position = (steps[axis] + offset) as f64 / domain.cells_per_axis() as f64;
            if axis < dimensions { domain.number_at(axis, position) } else { 0.0 }
        })
    };
    GridCell {
        dimensions,
        steps,
        low: corner(0),
        high: corner(1),
        objects: cell.objects.into(),
        density: cell.density.into(),
        query_lengths: f64::from(cell.meetings[dimensions - 1]) / dimensions as f64,
        query_areas: cell.meetings[0].into(),
        target_branch_pages,
    }
}

/// The most pages that one step reads: four of the largest leaves, and some milliseconds' work.
const STEP_PAGES: f32 = 256.0;

/// Plans the rebuild of one cell of a spatial tree's grid, a few neighbouring leaves at a time.
impl Tree {
    /// The leaves to repack in the next step of rebuilding a cell, if a rebuild is due and unfinished.
    pub fn plan_repacking(&self, index: usize) -> Result<Option<Vec<LeafOutline>>> {
        let (grid, loader) = (self.grid()?, &*self.0.loader);
        let (domain, top) = (grid.domain(), &self.0.main.top);
        let mut leaves = leaves_meeting((loader, grid.space), top, &domain.rect_of_cell(index))?;
        leaves.retain(|leaf| domain.cell_under(&leaf.bounds) == index);
        let piece = |(leaf, index): (&LeafOutline, u32)| TileItem {
            centre: domain.scaled(&leaf.bounds).centre(),
            load: leaf.pages as f32 / STEP_PAGES,
            tag: leaf.bounds.low[TAG],
            index,
        };
        let mut steps: Vec<Vec<LeafOutline>> = Vec::new();
        tile(&mut leaves.iter().zip(0..).map(piece).collect::<Vec<_>>(), &mut |pieces| {
            pieces.sort_unstable_by_key(|piece| piece.index);
            steps.push(pieces.iter().map(|piece| leaves[piece.index as usize]).collect());
        });
        let pricing = grid.pricing(&loader.tuning, self.shape().entries_per_page());
        let is_eager = loader.tuning.adaptation() == Adaptation::Eager;
        let step = grid.with_cell(index, |cell| {
            let best = cell.best_leaf_pages(&pricing);
            let Some(step) = steps.into_iter().find(|step| are_misfits(step, best)) else {
                cell.end_rebuild(best);
                return None;
            };
            if cell.credit == 0 {
                cell.leaf_pages = pages_of(&leaves) as f32 / leaves.len() as f32;
                (is_eager || cell.has_paid(&pricing, best)).then_some(())?;
                cell.begin_rebuild(pages_of(&leaves), best);
            }
            cell.credit = cell.credit.saturating_sub(pages_of(&step));
            if cell.credit == 0 {
                cell.end_rebuild(best);
            }
            Some(step)
        });
        Ok(step.flatten())
    }

    /// Whether the rebuild of `cell` may have another step after the one that was just planned.
    pub fn is_repacking(&self, cell: usize) -> bool {
        self.0.grid.as_ref().and_then(|grid| grid.with_cell(cell, |it| it.credit > 0)) == Some(true)
    }
}

fn pages_of(leaves: &[LeafOutline]) -> u64 {
    leaves.iter().map(|leaf| leaf.pages).sum()
}

/// Whether packing `leaves` to the size `best` would change their number by much.
fn are_misfits(leaves: &[LeafOutline], best: usize) -> bool {
    let entries: u64 = leaves.iter().map(|leaf| leaf.entries).sum();
    // Long entries need larger leaves than the best, however they are packed.
    let packed = pages_of(leaves).div_ceil(best as u64).min(entries.div_ceil(MIN_ENTRIES as u64));
    !is_near(packed as f64, leaves.len())
}
