//! Reads all entries of some key ranges, in key order or its reverse.

use std::ops::Range;

use pleach_access::Result;
use pleach_access::batch::{BATCH_ROWS, Batch};
use pleach_plan::logical::{KeyEncoding, KeyPart, TableUse};
use pleach_plan::physical::{Direction, Scan};
use pleach_value::{ValueRef, key};

use super::cursor::{BatchRead, ScanCursor, until_rows};
use super::dispatch::{Splittable, fitting_morsel};
use crate::context::ExecContext;
use crate::iterator::Operator;
use crate::read::{Morsel, ParallelScan};

/// About half a millisecond's work.
const ENTRIES_IN_A_MORSEL: u64 = 8 * BATCH_ROWS as u64;

pub(super) struct RangeScan {
    scan: ScanCursor,
    /// Whether it has been decided if the current range is read in parallel.
    is_range_weighed: bool,
    /// Whether it has no key range.
    is_full: bool,
    /// The key parts that come before the row key.
    before_row_key: Vec<KeyPart>,
    scratch: Vec<u8>,
}

impl RangeScan {
    pub fn new(scan: ScanCursor, plan: &Scan) -> RangeScan {
        let path = plan.access_path();
        let declared = if plan.path == TableUse::PRIMARY { 0 } else { path.declared };
        RangeScan {
            scan,
            is_range_weighed: false,
            is_full: plan.ranges.is_empty(),
            before_row_key: path.parts[..declared].to_vec(),
            scratch: Vec::new(),
        }
    }
}

impl Splittable for RangeScan {
    #[inline]
    fn read_batch(
        &mut self,
        cx: &mut ExecContext,
        wanted: usize,
        out: &mut Batch,
    ) -> Result<BatchRead> {
        let scan = &mut self.scan;
        let most = scan.batch_entries(wanted);
        if scan.is_in_range {
            scan.apply_cutoff(cx);
        }
        while scan.has_room(most) {
            if scan.is_in_range {
                scan.take_from_leaf(most - scan.taken(), most)?;
            } else if scan.next_range(cx)? {
                self.is_range_weighed = false;
                let is_long = most == BATCH_ROWS && scan.cutoff.is_none();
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
                scan.taken().saturating_sub((scan.scanned == 0).into()) as u64;
        }
        scan.decode(cx, out)
    }

    /// Gives up the ranks of the rest of the current range.
    fn split(
        &mut self,
        workers: &mut ParallelScan,
        cx: &ExecContext,
        wanted: usize,
    ) -> Result<Option<Range<u64>>> {
        let scan = &mut self.scan;
        if (wanted.max(scan.scanned) as u64) < 2 * ENTRIES_IN_A_MORSEL
            || !scan.is_in_range
            || std::mem::replace(&mut self.is_range_weighed, true)
        {
            return Ok(None);
        }
        let tree = cx.tree(scan.tree)?;
        let (ranks, shape) = (scan.cursor.rank()..tree.rank(&scan.ranges.high)?, tree.shape());
        let entries = ranks.end.saturating_sub(ranks.start);
        let pages = entries * shape.pages / shape.entries.max(1);
        if !workers.is_worthwhile(tree, entries, pages) {
            return Ok(None);
        }
        // The workers seek by rank, which a transaction would record as a read of the whole tree.
        tree.record(&scan.ranges.low, Some(&scan.ranges.high));
        workers.start(&tree.clone().unrecorded(), pages, cx);
        scan.is_in_range = false;
        Ok(Some(ranks))
    }

    fn take_morsel(&mut self, work: &mut Range<u64>, cx: &mut ExecContext) -> Result<Morsel> {
        let ranks = fitting_morsel(work, ENTRIES_IN_A_MORSEL, cx.tree(self.scan.tree)?);
        if self.is_full {
            cx.work.full_scan_steps += ranks.end - ranks.start;
        }
        Ok(Morsel::Ranks(ranks))
    }
}

impl Operator for RangeScan {
    fn open(&mut self, cx: &mut ExecContext) -> Result<()> {
        self.scan.open(cx)?;
        self.scan.ranges.start(cx)
    }

    fn next(&mut self, cx: &mut ExecContext, wanted: usize, out: &mut Batch) -> Result<bool> {
        until_rows(cx, |cx| self.read_batch(cx, wanted, out))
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
        self.scan.close();
    }

    fn node_visits(&self) -> u64 {
        self.scan.cursor.node_visits()
    }
}
