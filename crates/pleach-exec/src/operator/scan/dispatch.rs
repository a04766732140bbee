//! Runs a scan on the calling thread until it meets enough work, and then dispatches that work as morsels
//! to the workers of a [`ParallelScan`].

use std::ops::Range;

use pleach_access::Result;
use pleach_access::batch::Batch;
use pleach_tree::Tree;
use pleach_value::ValueRef;

use super::cursor::{BatchRead, until_rows};
use crate::context::ExecContext;
use crate::iterator::{BoxedOperator, Operator};
use crate::read::{Morsel, ParallelScan};

/// A morsel of wide rows ends after about so many pages, since several morsels wait in memory.
const PAGES_IN_A_MORSEL: f64 = 256.0;

/// A scan that can leave some of its work to other threads. The work is numbered: by rank, or by probe.
pub(super) trait Splittable: Operator + 'static {
    /// Reads and decodes one batch of entries on the calling thread.
    fn read_batch(
        &mut self,
        cx: &mut ExecContext,
        wanted: usize,
        out: &mut Batch,
    ) -> Result<BatchRead>;

    /// If the work that lies just ahead is worth the threads, starts `workers` and gives it up to them.
    fn split(
        &mut self,
        workers: &mut ParallelScan,
        cx: &ExecContext,
        wanted: usize,
    ) -> Result<Option<Range<u64>>>;

    /// Takes the next morsel off the front of `work`.
    fn take_morsel(&mut self, work: &mut Range<u64>, cx: &mut ExecContext) -> Result<Morsel>;
}

/// Takes up to `most` off the front of `work`, and fewer if the entries of `tree` are wide.
pub(super) fn fitting_morsel(work: &mut Range<u64>, most: u64, tree: &Tree) -> Range<u64> {
    let fitting = (PAGES_IN_A_MORSEL * tree.shape().entries_per_page()) as u64 + 1;
    let morsel = work.start..work.end.min(work.start + most.min(fitting));
    work.start = morsel.end;
    morsel
}

pub(super) struct Dispatcher<S> {
    scan: S,
    workers: Box<ParallelScan>,
    /// The work that the scan has given up and that has yet to be posted.
    unposted: Range<u64>,
}

/// `scan` under a dispatcher, if there are workers for it.
pub(super) fn dispatched(
    scan: impl Splittable,
    workers: Option<Box<ParallelScan>>,
) -> BoxedOperator {
    match workers {
        Some(workers) => Box::new(Dispatcher { scan, workers, unposted: 0..0 }),
        None => Box::new(scan),
    }
}

impl<S: Splittable> Dispatcher<S> {
    /// Gives the workers' next batch, if they have work or the scan has enough to give them.
    fn collect(&mut self, cx: &mut ExecContext, wanted: usize, out: &mut Batch) -> Result<bool> {
        loop {
            if self.workers.is_idle() && self.unposted.is_empty() {
                match self.scan.split(&mut self.workers, cx, wanted)? {
                    Some(work) => {
                        cx.entries_read += work.end.saturating_sub(work.start);
                        self.unposted = work;
                    }
                    None => return Ok(false),
                }
            }
            while self.workers.has_room() && !self.unposted.is_empty() {
                self.workers.post(self.scan.take_morsel(&mut self.unposted, cx)?);
            }
            cx.interrupt.check()?;
            if self.workers.collect(out)? {
                return Ok(true);
            }
        }
    }

    fn stop(&mut self) {
        self.workers.stop();
        self.unposted = 0..0;
    }
}

impl<S: Splittable> Operator for Dispatcher<S> {
    fn open(&mut self, cx: &mut ExecContext) -> Result<()> {
        self.stop();
        self.scan.open(cx)
    }

    fn next(&mut self, cx: &mut ExecContext, wanted: usize, out: &mut Batch) -> Result<bool> {
        let has_rows = until_rows(cx, |cx| {
            if self.collect(cx, wanted, out)? {
                return Ok(BatchRead::Rows);
            }
            self.scan.read_batch(cx, wanted, out)
        })?;
        if !has_rows {
            self.stop();
        }
        Ok(has_rows)
    }

    fn close(&mut self) {
        self.stop();
        self.scan.close();
    }

    fn skip(&mut self, cx: &mut ExecContext, rows: u64) -> Result<u64> {
        self.scan.skip(cx, rows)
    }

    fn skip_to(&mut self, row_key: ValueRef<'_>) -> Result<()> {
        self.scan.skip_to(row_key)
    }

    fn node_visits(&self) -> u64 {
        self.scan.node_visits() + self.workers.node_visits()
    }
}
