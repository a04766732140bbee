//! Reports a cursor's *visits* to the workload statistics. A visit is all that a cursor does
//! between two seeks that take it to another leaf.
//!
//! Seeks that stay in the leaf continue the visit, so a sorted batch counts once for each leaf. A
//! visit of more than a page is always reported. Shorter ones are sampled.

use pleach_storage::Result;

use super::Cursor;
use crate::tree::ScanSite;
use crate::workload::{Adaptation, ColumnLoss, HeldAs, MIN_LAID_OUT_ENTRIES, Visit};

/// A scan reports only batches of this many entries, beside which a report costs nothing.
const FEWEST_REPORTED: usize = 512;

/// A cursor that enters no more nodes serves a short statement, and not a large join.
const MOST_SHORT_VISITS: u64 = 100;

/// The visit that is going on.
#[derive(Clone, Copy, Default)]
pub(super) struct OpenVisit {
    /// Where it began: a slot of the present leaf until the first step, and then a rank.
    start: u64,
    /// The leaves that it has left, and their pages.
    leaves: u64,
    pages: u64,
    /// How far into the present leaf an earlier hint said that it would go.
    reach: usize,
}

impl Cursor {
    /// Starts a visit at `slot` of the leaf that a seek has just arrived at.
    #[inline]
    pub(super) fn begin_visit(&mut self, slot: usize) {
        self.visit = OpenVisit { start: slot as u64, ..OpenVisit::default() };
    }

    /// Notes that the cursor is about to step out of its leaf.
    pub(super) fn extend_visit(&mut self) {
        let OpenVisit { start, leaves, pages, .. } = self.visit;
        let start = if leaves == 0 { self.rank() - self.slot as u64 + start } else { start };
        self.visit = OpenVisit {
            start,
            leaves: leaves + 1,
            pages: pages + self.leaf().pages() as u64,
            reach: 0,
        };
    }

    /// A caller that reads a leaf at a time does not move the cursor through it, so the end that it
    /// announced stands for how far it went.
    pub(super) fn note_reach(&mut self) {
        if let (Some(leaf), Some(end)) = (&self.leaf, self.ahead.scan_end()) {
            self.visit.reach = self.visit.reach.max(leaf.lower_bound(end));
        }
    }

    #[inline]
    pub(super) fn end_visit(&mut self) {
        if self.is_merging {
            return self.end_merging();
        }
        if self.leaf.is_none() {
            return;
        }
        let is_long =
            self.visit.leaves > 0 || (self.leaf().pages() > 1 && self.is_long_within_leaf());
        let Some(tuning) = self.tree.as_ref().map(|tree| &tree.0.loader.tuning) else { return };
        let weight = if is_long {
            (tuning.adaptation() != Adaptation::Off).then_some(1.0)
        } else {
            tuning.sample()
        };
        // The short visits of a shared scan only find where its parts end.
        if let Some(weight) = weight
            && !self.is_unobserved
            && (is_long || !self.ahead.is_part_of_scan())
        {
            self.report(weight);
        }
        self.ahead.end_visit();
    }

    /// Whether the visit would have stepped, if its leaf had one page.
    fn is_long_within_leaf(&mut self) -> bool {
        self.note_reach();
        let passed = self.slot.max(self.visit.reach).abs_diff(self.visit.start as usize);
        passed * self.leaf().pages() > self.leaf().len()
    }

    /// Reports `weight` lookups of `key` that were made without a cursor.
    pub(crate) fn report_lookup(mut self, key: &[u8], weight: f32) -> Result<()> {
        self.find(key)?;
        self.report(weight);
        self.leave_leaf();
        Ok(())
    }

    fn report(&mut self, weight: f32) {
        self.note_reach();
        let (Some(tree), OpenVisit { start, leaves, pages, reach }) = (&self.tree, self.visit)
        else {
            return;
        };
        if tree.is_spatial() {
            return;
        }
        let (leaf_start, leaf) = (self.rank() - self.slot as u64, self.leaf());
        let Some(last_rank) = tree.main_len().checked_sub(1).filter(|_| !leaf.is_empty()) else {
            return;
        };
        let start = if leaves == 0 { leaf_start + start } else { start };
        // A seek past the last entry reads none. Every append makes one, to check for a duplicate.
        if start > last_rank && leaves == 0 && self.slot >= leaf.len() {
            return;
        }
        let start = start.min(last_rank);
        let end = last_rank.min(leaf_start + self.slot.max(reach) as u64);
        let visit = Visit {
            ranks: start.min(end)..start.max(end) + 1,
            last_leaf: leaf_start..leaf_start + leaf.len() as u64,
            depth: self.path.len(),
            leaves: leaves + 1,
            pages: pages + leaf.pages() as u64,
            reads: self.ahead.reads,
            whole_pages: self.ahead.whole_pages,
            is_part_of_scan: self.ahead.is_part_of_scan(),
            ends_in_columns: leaf.has_columns(),
            weight,
        };
        let (stats, tuning) = (&tree.0.stats, &tree.0.loader.tuning);
        let most = if tuning.adaptation() == Adaptation::Eager { 1 } else { FEWEST_REPORTED / 2 };
        if visit.entries() <= most as u64 && !visit.is_part_of_scan {
            let held = if leaf.has_columns() { HeldAs::COLUMNS } else { HeldAs::ROWS };
            let (layout, place) = (tree.layout_in_force(), (start, tree.len()));
            let bytes = tree.len() as f32 * leaf.value_bytes() as f32;
            let loss = ColumnLoss::Lookups {
                count: weight,
                are_few: self.node_visits - self.visits_when_attached <= MOST_SHORT_VISITS,
                cached_share: tree.0.loader.cache.capacity() as f32 / bytes.max(1.0),
            };
            stats.note_column_loss((tuning, layout), place, loss, held);
        }
        stats.note_visit(tuning, tree.main_shape(), &visit);
    }

    /// The place to which a scan reports, if it has read enough `entries` here for that to matter.
    #[inline]
    pub fn scan_site(&self, entries: usize) -> Option<ScanSite> {
        let tree = self.tree.as_ref().filter(|_| !self.is_unobserved)?;
        let is_reported = match tree.0.loader.tuning.adaptation() {
            Adaptation::Off => false,
            Adaptation::On => entries >= FEWEST_REPORTED && tree.len() >= MIN_LAID_OUT_ENTRIES,
            Adaptation::Eager => true,
        };
        is_reported.then(|| ScanSite {
            tree: tree.clone().unrecorded(),
            rank: self.rank(),
            value_bytes: self.leaf().value_bytes(),
        })
    }
}

impl Drop for Cursor {
    fn drop(&mut self) {
        self.stop_recording();
        self.end_visit();
    }
}
