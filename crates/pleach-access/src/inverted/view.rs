//! An index at one moment, and the numbers that it can give without reading lists.

use pleach_catalog::TreeRef;
use pleach_tree::Tree;
use pleach_value::key;

use super::Detail;
use super::manifest::{Segment, Totals};
use super::page::{find_run, page_key};
use super::segment_writer::PAGE_BYTES;
use super::tables::{IndexTables, PageCursor, PageTrees};
use crate::Result;
use crate::list::Block;
use crate::virtual_table::InterruptCheck;

/// About what a row of a list takes.
const ROW_BYTES: u64 = 3;

pub struct IndexView {
    pub(super) trees: PageTrees,
    /// Oldest first.
    pub(super) segments: Vec<Segment>,
    pub(super) detail: Detail,
    pub(super) totals: Totals,
    pub(super) is_inexact: bool,
    pub interrupt: InterruptCheck,
}

impl IndexView {
    /// What is stored in the trees that `tree` gives.
    pub fn open(
        tables: &IndexTables,
        interrupt: InterruptCheck,
        mut tree: impl FnMut(TreeRef) -> Result<Tree>,
    ) -> Result<IndexView> {
        let manifest = tables.read_manifest(&mut tree)?;
        Ok(IndexView {
            trees: tables.trees(tree)?,
            segments: manifest.segments,
            detail: tables.detail,
            totals: manifest.totals,
            is_inexact: manifest.is_inexact,
            interrupt,
        })
    }

    /// The same trees, with only these segments.
    pub(super) fn with_segments(&self, segments: &[Segment]) -> IndexView {
        let (trees, interrupt) = (self.trees.clone(), self.interrupt.clone());
        IndexView {
            trees,
            interrupt,
            segments: segments.to_vec(),
            totals: Totals::default(),
            ..*self
        }
    }

    pub fn totals(&self) -> &Totals {
        &self.totals
    }

    /// Whether the peaks of its blocks bound the scores of their rows.
    pub fn has_peaks(&self) -> bool {
        self.detail == Detail::Offsets && !self.is_inexact
    }

    pub fn segment_count(&self) -> usize {
        self.segments.len()
    }

    /// How many rows the segments have for `term`, deleted ones too. It reads a page or two of each.
    pub fn stored_rows(&self, term: &[u8]) -> Result<u64> {
        let (mut cursor, mut key, mut total) = (PageCursor::default(), Vec::new(), 0u64);
        page_key(term, i64::MAX, &mut key);
        for segment in self.segments.iter().filter(|it| it.rows.count > 0) {
            // The list ends in the first page with a greater key, or in the page before that.
            for step in [PageCursor::seek, PageCursor::seek_before] {
                if step(&mut cursor, &self.trees, segment, &key)?
                    && let Some(run) = find_run(cursor.page(&self.trees, segment)?, term)?
                {
                    total = total.saturating_add(run.rows_before);
                    for block in Block::all(run.blocks, self.detail.payload_of(term)) {
                        total = total.saturating_add(block?.rows as u64);
                    }
                    break;
                }
            }
        }
        Ok(total)
    }

    /// About how many rows the lists of all terms that begin with `prefix` have together.
    pub fn estimate_prefix(&self, prefix: &[u8]) -> Result<u64> {
        let (mut after, mut low, mut high) = (prefix.to_vec(), Vec::new(), Vec::new());
        key::successor(&mut after);
        page_key(prefix, i64::MIN, &mut low);
        page_key(&after, i64::MIN, &mut high);
        let mut pages = 0;
        for segment in &self.segments {
            pages += self.trees.count(segment, &low, &high)?;
        }
        Ok(self.stored_rows(prefix)?.max(pages * PAGE_BYTES as u64 / ROW_BYTES).max(1))
    }
}
