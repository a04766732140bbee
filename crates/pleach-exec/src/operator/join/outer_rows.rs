//! The outer rows of an adaptive join, which its two joins read one after the other.
//!
//! While the probing join reads them they are rationed: when the ration is used up, they seem to end.
//! The hash join then gets the rest.

use pleach_access::batch::{BATCH_BYTES, BATCH_ROWS, Batch};
use pleach_access::{Error, Result};
use pleach_plan::logical::ColumnId;
use pleach_plan::physical::{AdaptiveJoin, JoinStrategy, Reuse};
use pleach_runtime::compiler::{Compiler, OuterRowsInUse, position};
use pleach_runtime::context::{ExecContext, Subplan, take_subplan};
use pleach_runtime::spill::MemoryGrant;

use crate::operator::{BoxedOperator, Extent, Operator, Pipeline, Upstream};

pub(super) struct OuterRows {
    source: Upstream,
    is_drained: bool,
    /// Rows that have been read from the source. Those before `given` have been handed on.
    held: Batch,
    given: usize,
    reservation: MemoryGrant,
    switch: AdaptiveJoin,
    pub ration: Ration,
    /// The rows that have been probed for, and the entries that this has read.
    probed: usize,
    entries: u64,
    /// The context's count of entries when the probing join last began to work.
    mark: u64,
    /// Whether both joins give the rows in one order. Only then may an adaptive index put the change off.
    pub keeps_order: bool,
    /// The context's count of narrowed scans at the mark, and whether any probe has had one.
    narrowed_mark: u64,
    is_narrowed: bool,
}

/// A narrowed scan costs about as much as reading and hashing so many entries.
const ENTRIES_FOR_A_SEARCH: u64 = 64;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Ration {
    Open,
    /// The probing join has had its share, and rows are left for the hash join.
    Spent,
    /// The hash join has declined, so the probing join gets all rows.
    Lifted,
}

impl Subplan for OuterRows {
    fn suspend(&mut self) {
        self.source.close();
        self.held.release();
        self.reservation.release();
        self.is_narrowed = false;
        (self.ration, self.probed, self.entries) = (Ration::Open, 0, 0);
    }
}

/// Takes the rows out of the context while `action` uses them, since they need the context to run.
pub(super) fn with_outer_rows<T>(
    slot: usize,
    cx: &mut ExecContext,
    action: impl FnOnce(&mut OuterRows, &mut ExecContext) -> Result<T>,
) -> Result<T> {
    let mut rows = take_subplan::<OuterRows>(&mut cx.shared[slot])
        .ok_or_else(|| Error::invalid("internal error: a join reads its own rows"))?;
    let result = action(&mut rows, cx);
    cx.shared[slot] = Some(rows);
    result
}

impl OuterRows {
    pub fn new(source: Upstream, switch: AdaptiveJoin, cx: &ExecContext) -> OuterRows {
        OuterRows {
            held: Batch::new(source.batch.columns.len()),
            source,
            is_drained: false,
            given: 0,
            reservation: cx.budget.reservation(),
            switch,
            ration: Ration::Open,
            probed: 0,
            entries: 0,
            mark: 0,
            keeps_order: false,
            narrowed_mark: 0,
            is_narrowed: false,
        }
    }

    pub fn open(&mut self, cx: &mut ExecContext) -> Result<()> {
        if self.switch.reuse == Reuse::Rebuild {
            (self.ration, self.probed, self.entries) = (Ration::Open, 0, 0);
        }
        self.held.clear();
        (self.given, self.is_drained) = (0, false);
        self.source.open(cx)
    }

    /// Reads as many rows as are wanted, or as show that they are too many to probe for.
    pub fn read_ahead(&mut self, cx: &mut ExecContext, wanted: usize) -> Result<()> {
        let enough = if self.switch.reads_ahead { usize::MAX } else { wanted };
        while self.ration == Ration::Open && self.held.len < enough && self.hold(cx, wanted)? {
            self.check_ration();
            let size = self.held.size();
            // Under a small limit, one row with many matches may be all that is needed.
            if enough < BATCH_ROWS || (size > BATCH_BYTES && !self.reservation.covers(size)) {
                break;
            }
        }
        Ok(())
    }

    /// Adds the source's next batch to the rows that are held, and says whether there was one.
    fn hold(&mut self, cx: &mut ExecContext, wanted: usize) -> Result<bool> {
        self.is_drained = self.is_drained || !self.source.advance(cx, wanted)?;
        if self.is_drained {
            return Ok(false);
        }
        if self.given == self.held.len {
            self.held.take_leading_columns(&mut self.source.batch);
            self.given = 0;
        } else {
            self.held.append(&self.source.batch, 0..self.source.batch.len);
        }
        Ok(true)
    }

    fn check_ration(&mut self) {
        let rows = (self.probed + self.held.len - self.given) as f64;
        let is_overread = self.entries > 0 && self.entries as f64 >= self.switch.most_entries;
        if self.ration == Ration::Open
            && (rows > self.switch.most_rows && !self.is_narrowed || is_overread)
        {
            self.ration = Ration::Spent;
        }
    }

    /// The entries that are read from now on are the probing join's.
    pub fn start_metering(&mut self, cx: &ExecContext) {
        (self.mark, self.narrowed_mark) = (self.metered(cx), cx.narrowed_scans);
    }

    pub fn stop_metering(&mut self, cx: &ExecContext) {
        self.entries += self.metered(cx) - self.mark;
        self.is_narrowed |= self.keeps_order
            && self.switch.most_entries.is_finite()
            && cx.narrowed_scans > self.narrowed_mark;
    }

    fn metered(&self, cx: &ExecContext) -> u64 {
        cx.entries_read
            + if self.keeps_order {
                ENTRIES_FOR_A_SEARCH * cx.narrowed_scans
            } else {
                cx.entries_skipped
            }
    }

    fn next(
        &mut self,
        cx: &mut ExecContext,
        reader: &Reader,
        wanted: usize,
        out: &mut Batch,
    ) -> Result<bool> {
        self.stop_metering(cx);
        let has_rows = self.given < self.held.len || self.hold(cx, wanted)?;
        self.start_metering(cx);
        if !has_rows {
            return Ok(false);
        }
        let row_bytes = self.held.size() / self.held.len;
        let mut most = (BATCH_BYTES / row_bytes.max(1)).clamp(1, BATCH_ROWS);
        if reader.is_probing {
            self.check_ration();
            match self.ration {
                Ration::Spent => return Ok(false),
                // One row's probe may read very much, so the entries are looked at often at first.
                Ration::Open if self.switch.most_entries.is_finite() => {
                    most = most.min(self.probed.max(1))
                }
                _ => {}
            }
        }
        let rows = self.given..self.held.len.min(self.given + most);
        self.probed += rows.len();
        if rows.len() == self.held.len {
            out.take_columns(&mut self.held, &reader.picks);
            self.held.clear();
            return Ok(true);
        }
        out.clear();
        for (column, &pick) in out.columns.iter_mut().zip(&reader.picks) {
            column.append(&self.held.columns[pick], rows.clone());
        }
        (out.len, self.given) = (rows.len(), rows.end);
        Ok(true)
    }
}

/// The left input of one of the two joins.
struct Reader {
    slot: usize,
    picks: Vec<usize>,
    is_probing: bool,
    are_many: bool,
}

/// A worker's reader, whose input gives it the outer rows.
struct Picker {
    input: Upstream,
    picks: Vec<usize>,
}

pub(crate) fn compile(compiler: &mut Compiler<'_>, output: &[ColumnId]) -> Result<BoxedOperator> {
    let OuterRowsInUse { slot, layout, strategy, are_many, runtime_filters } = compiler
        .outer_rows
        .as_mut()
        .ok_or_else(|| Error::invalid("internal error: outer rows without an adaptive join"))?;
    runtime_filters.extend(&compiler.runtime_filters);
    let picks = output.iter().map(|&column| {
        position(layout, column).unwrap_or_else(|| {
            layout.push(column);
            layout.len() - 1
        })
    });
    let is_probing = *strategy == JoinStrategy::Probing;
    Ok(Box::new(Reader { slot: *slot, picks: picks.collect(), is_probing, are_many: *are_many }))
}

impl Operator for Reader {
    fn open(&mut self, _: &mut ExecContext) -> Result<()> {
        Ok(())
    }

    fn next(&mut self, cx: &mut ExecContext, wanted: usize, out: &mut Batch) -> Result<bool> {
        with_outer_rows(self.slot, cx, |rows, cx| rows.next(cx, self, wanted, out))
    }

    fn may_split(&self) -> bool {
        self.are_many && !self.is_probing
    }

    fn split(
        &mut self,
        cx: &mut ExecContext,
        wanted: usize,
        _: Extent,
    ) -> Result<Option<Pipeline>> {
        with_outer_rows(self.slot, cx, |rows, cx| {
            let rest = if self.is_probing || rows.is_drained {
                None
            } else {
                rows.source.split(cx, wanted)?
            };
            Ok(rest.map(|rest| {
                let (width, picks) = (rows.held.columns.len(), self.picks.clone());
                rest.then(move |_, _, input| {
                    Ok(Box::new(Picker {
                        input: Upstream::new(input, width),
                        picks: picks.clone(),
                    }))
                })
            }))
        })
    }

    fn close(&mut self) {}
}

impl Operator for Picker {
    fn open(&mut self, cx: &mut ExecContext) -> Result<()> {
        self.input.open(cx)
    }

    fn next(&mut self, cx: &mut ExecContext, wanted: usize, out: &mut Batch) -> Result<bool> {
        let has_rows = self.input.advance(cx, wanted)?;
        out.take_columns(&mut self.input.batch, &self.picks);
        Ok(has_rows)
    }

    fn close(&mut self) {
        self.input.close();
    }
}
