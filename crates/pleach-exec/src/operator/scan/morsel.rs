//! The source of a pipeline that reads a key range. Its morsels are runs of ranks.

use std::ops::Range;
use std::sync::Arc;

use pleach_access::Result;
use pleach_access::batch::Batch;
use pleach_access::index::RangeSearch;
use pleach_plan::logical::ColumnId;
use pleach_plan::physical::Scan;
use pleach_runtime::compiler::{Recipe, SharedRecipe};
use pleach_runtime::context::ExecContext;
use pleach_runtime::iterator::{Extent, MorselSizes, Operator, Pipeline};
use pleach_runtime::read::Ranges;
use pleach_tree::Tree;

use super::narrowing::Tally;
use super::range::RangeScan;
use super::scan_cursor;

/// Up to about a millisecond's work.
pub(super) const SCAN_MORSELS: MorselSizes = MorselSizes(16_384..=32_768);

/// A scan, and the columns that it gives.
pub(super) type ScanParts = (Scan, Vec<ColumnId>);

pub(super) struct MorselScan {
    range: RangeScan,
    tree: Tree,
    /// Those of all morsels together.
    pages: u64,
    tally: Option<Arc<Tally>>,
}

/// Reads the entries of these `ranks`, which lie on so many `pages` of `tree`.
pub(super) fn scan_pipeline(
    recipe: Arc<Recipe<ScanParts>>,
    (extent, ranks): (Extent, Range<u64>),
    (tree, pages, tally): (Tree, u64, Option<Arc<Tally>>),
    cx: &ExecContext,
) -> Pipeline {
    Pipeline::new((extent, ranks), &SCAN_MORSELS, cx, move |runtime, cx| {
        let (scan, output) = &recipe.parts;
        let ranges = Ranges::unbound(RangeSearch::new(scan.access_path(), &[], scan.direction));
        let cursor = scan_cursor(&mut recipe.compiler(runtime, cx), scan, ranges, output)?;
        Ok(Box::new(MorselScan {
            range: RangeScan::new(cursor, scan, SharedRecipe::NONE),
            tree: tree.clone(),
            pages,
            tally: tally.clone(),
        }))
    })
}

impl Operator for MorselScan {
    fn open(&mut self, cx: &mut ExecContext) -> Result<()> {
        let scan = &mut self.range.scan;
        scan.cursor.attach(self.tree.clone());
        scan.cursor.part_of(self.pages);
        scan.cursor.set_observed(self.tally.as_ref().is_none_or(|it| it.is_observed));
        scan.cursor.seek_rank(cx.morsel.end - 1)?;
        scan.ranges.high = [scan.cursor.key(), &[0]].concat();
        scan.read_ahead()?;
        scan.is_in_range = scan.cursor.seek_rank(cx.morsel.start)?;
        scan.scanned = cx.morsel.start as usize;
        Ok(())
    }

    fn next(&mut self, cx: &mut ExecContext, wanted: usize, out: &mut Batch) -> Result<bool> {
        let (before, has_rows) = (self.range.scan.scanned, self.range.next(cx, wanted, out)?);
        if let Some(tally) = &self.tally {
            tally.add(self.range.scan.scanned - before, if has_rows { out.len } else { 0 });
        }
        Ok(has_rows)
    }

    fn close(&mut self) {
        self.range.close();
    }

    fn node_visits(&self) -> u64 {
        self.range.node_visits()
    }
}
