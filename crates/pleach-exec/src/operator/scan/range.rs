//! Reads all entries of some key ranges, in key order or its reverse.

use pleach_access::Result;
use pleach_access::batch::{BATCH_ROWS, Batch};
use pleach_plan::logical::{KeyEncoding, KeyPart, TableUse};
use pleach_plan::physical::{Direction, Scan};
use pleach_runtime::compiler::SharedRecipe;
use pleach_runtime::context::ExecContext;
use pleach_runtime::iterator::{Extent, Operator, Pipeline, Step};
use pleach_value::{ValueRef, key};

use super::cursor::{ScanCursor, until_rows};
use super::morsel::{SCAN_MORSELS, ScanParts, scan_pipeline};
use super::narrowing::Narrowing;

/// A range of so many pages is split even if it has few entries.
const FEWEST_SHARED_PAGES: u64 = 2048;

pub(super) struct RangeScan {
    pub scan: ScanCursor,
    recipe: SharedRecipe<ScanParts>,
    narrowing: Option<Box<Narrowing>>,
    /// Whether it has been decided if the current range is split.
    is_range_weighed: bool,
    /// Whether it has no key range.
    is_full: bool,
    /// The key parts that come before the row key.
    before_row_key: Vec<KeyPart>,
    scratch: Vec<u8>,
}

impl RangeScan {
    pub fn new(scan: ScanCursor, plan: &Scan, recipe: SharedRecipe<ScanParts>) -> RangeScan {
        let path = plan.access_path();
        let declared = if plan.path == TableUse::PRIMARY { 0 } else { path.declared };
        RangeScan {
            scan,
            recipe,
            narrowing: None,
            is_range_weighed: false,
            is_full: plan.ranges.is_empty(),
            before_row_key: path.parts[..declared].to_vec(),
            scratch: Vec::new(),
        }
    }

    pub fn narrowed(self, mut narrowing: Option<Box<Narrowing>>) -> RangeScan {
        narrowing.iter_mut().for_each(|it| it.may_split = self.recipe.is_some());
        RangeScan { narrowing, ..self }
    }

    #[inline]
    fn read_batch(&mut self, cx: &mut ExecContext, wanted: usize, out: &mut Batch) -> Result<Step> {
        let Some(narrowing) = &mut self.narrowing else {
            return self.read_entries(cx, wanted, out);
        };
        narrowing.decide(&mut self.scan, cx, wanted)?;
        let (before, step) = (self.scan.scanned, self.read_entries(cx, wanted, out)?);
        if let Some(tally) = self.narrowing.as_ref().and_then(|it| it.tally()) {
            let entries = self.scan.scanned.saturating_sub(before);
            tally.add(entries, if step == Step::Rows { out.len } else { 0 });
        }
        Ok(step)
    }

    #[inline]
    fn read_entries(
        &mut self,
        cx: &mut ExecContext,
        wanted: usize,
        out: &mut Batch,
    ) -> Result<Step> {
        let (scan, mut listed) =
            (&mut self.scan, self.narrowing.as_mut().filter(|it| it.is_listed()));
        let most = scan.batch_entries(wanted);
        if scan.is_in_range {
            scan.apply_cutoff(cx);
        }
        while scan.has_room(most) {
            if let Some(listed) = listed.as_mut().filter(|_| scan.is_in_range)
                && listed.take_listed(scan, most, cx)?
            {
                continue;
            }
            if scan.is_in_range && scan.is_at_codes() {
                // Such a leaf fills batches of its own, since the conditions that are left differ.
                if scan.taken() == 0 {
                    scan.take_passing(most, cx)?;
                }
                if scan.examined() > 0 {
                    break;
                }
            } else if scan.is_in_range {
                scan.take_from_leaf(most - scan.taken(), most)?;
            } else if scan.next_range(cx)? {
                self.is_range_weighed = false;
                let is_long = most == BATCH_ROWS && scan.cutoff.is_none() && listed.is_none();
                if is_long && scan.direction == Direction::Forward {
                    scan.read_ahead()?;
                }
                scan.is_in_range = scan.seek_end(scan.direction)?;
            } else {
                break;
            }
        }
        if self.is_full {
            cx.work.full_scan_steps +=
                scan.examined().saturating_sub((scan.scanned == 0).into()) as u64;
        }
        scan.decode(cx, out)
    }
}

impl Operator for RangeScan {
    fn open(&mut self, cx: &mut ExecContext) -> Result<()> {
        self.scan.reader.entries.begin_scan();
        self.narrowing.iter_mut().for_each(|it| it.reset(&mut self.scan));
        self.scan.open(cx)?;
        self.scan.ranges.start(cx)
    }

    fn next(&mut self, cx: &mut ExecContext, wanted: usize, out: &mut Batch) -> Result<bool> {
        until_rows(cx, |cx| self.read_batch(cx, wanted, out))
    }

    fn step(&mut self, cx: &mut ExecContext, wanted: usize, out: &mut Batch) -> Result<Step> {
        cx.interrupt.check()?;
        self.read_batch(cx, wanted, out)
    }

    fn may_split(&self) -> bool {
        self.recipe.is_some()
    }

    /// Gives up the rest of the current range.
    fn split(
        &mut self,
        cx: &mut ExecContext,
        wanted: usize,
        least: Extent,
    ) -> Result<Option<Pipeline>> {
        let (scan, least_work) = (&mut self.scan, SCAN_MORSELS.least_work(cx));
        if let Some(narrowing) = &mut self.narrowing {
            narrowing.decide(scan, cx, wanted)?;
            if !narrowing.is_over(scan) {
                return Ok(None);
            }
        }
        let Some(recipe) =
            self.recipe.ready(cx).filter(|_| wanted.max(scan.scanned) >= least_work / 2)
        else {
            return Ok(None);
        };
        if !scan.is_in_range && scan.next_range(cx)? {
            scan.read_ahead()?;
            (scan.is_in_range, self.is_range_weighed) = (scan.seek_end(Direction::Forward)?, false);
        }
        let extent = if scan.ranges.is_at_last_range() { Extent::Rest } else { Extent::Part };
        if !scan.is_in_range
            || extent < least
            || std::mem::replace(&mut self.is_range_weighed, true)
        {
            return Ok(None);
        }
        let tree = cx.tree(scan.tree)?;
        let (ranks, shape) = (scan.cursor.rank()..tree.rank(&scan.ranges.high)?, tree.shape());
        let entries = ranks.end.saturating_sub(ranks.start);
        let pages = entries.saturating_mul(shape.pages) / shape.entries.max(1);
        if tree.has_long_values() || (entries < least_work as u64 && pages < FEWEST_SHARED_PAGES) {
            return Ok(None);
        }
        // The workers seek by rank, which a transaction would record as a read of the whole tree.
        tree.record(&scan.ranges.low, Some(&scan.ranges.high));
        scan.is_in_range = false;
        let tally = self.narrowing.as_ref().and_then(|it| it.tally().cloned());
        Ok(Some(scan_pipeline(
            recipe,
            (extent, ranks),
            (tree.clone().unrecorded(), pages, tally),
            cx,
        )))
    }

    fn skip(&mut self, cx: &mut ExecContext, rows: u64) -> Result<u64> {
        let mut skipped = 0;
        let scan = &mut self.scan;
        while !scan.reader.has_filter()
            && !scan.is_in_range
            && skipped < rows
            && scan.ranges.advance(&mut scan.cursor, cx)?
        {
            let tree = cx.tree(scan.tree)?;
            tree.record(&scan.ranges.low, Some(&scan.ranges.high));
            scan.cursor.confine(&scan.ranges.low, &scan.ranges.high);
            let (first, end) = (tree.rank(&scan.ranges.low)?, tree.rank(&scan.ranges.high)?);
            let passed = end.saturating_sub(first).min(rows - skipped);
            skipped += passed;
            if first + passed < end {
                let rank = if scan.direction == Direction::Forward {
                    first + passed
                } else {
                    end - 1 - passed
                };
                (scan.is_in_range, scan.is_reading_ahead) = (scan.cursor.seek_rank(rank)?, false);
            }
        }
        Ok(skipped)
    }

    fn skip_to(&mut self, row_key: ValueRef<'_>) -> Result<()> {
        let scan = &mut self.scan;
        if !scan.is_in_range {
            return Ok(());
        }
        let current = scan.cursor.key();
        let mut rest = current;
        for part in &self.before_row_key {
            if let KeyEncoding::Value(order) = part.encoding {
                rest = key::skip(rest, order)?;
            }
        }
        self.scratch.clear();
        self.scratch.extend_from_slice(&current[..current.len() - rest.len()]);
        match row_key {
            ValueRef::Integer(rowid) if self.before_row_key.is_empty() => {
                self.scratch.extend_from_slice(&key::rowid(rowid))
            }
            ValueRef::Integer(rowid) => key::encode_rowid_suffix(rowid, &mut self.scratch),
            bytes => bytes.append_text(&mut self.scratch),
        }
        if &self.scratch[..] > current {
            scan.is_in_range = scan.cursor.seek(&self.scratch)?;
            scan.scanned = 0;
        }
        Ok(())
    }

    fn close(&mut self) {
        self.narrowing.iter_mut().for_each(|it| it.reset(&mut self.scan));
        self.scan.close();
    }

    fn node_visits(&self) -> u64 {
        self.scan.cursor.node_visits()
    }
}
