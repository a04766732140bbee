//! Tries the input of a top-N sort on the first rows of an adaptive index on the sort's first key.
//!
//! The [scan that has that key](LeadingScan) gives only its first rows, and publishes a bound on the key up to which
//! they are complete. If enough rows within that bound come through the filters and joins, the sort needs no others.
//! If not, the input is run again on more rows, and in the end on all.

use pleach_access::Result;
use pleach_access::batch::{BATCH_BYTES, BATCH_ROWS, Batch};
use pleach_optimizer::LeadingScan;
use pleach_plan::logical::ColumnId;
use pleach_plan::physical::{Plan, Sort};
use pleach_runtime::compiler::{Compiler, TopSort};
use pleach_runtime::context::{ExecContext, LeadingEntries};
use pleach_runtime::expr::Input;
use pleach_runtime::spill::MemoryGrant;
use pleach_value::key::{self, KeyOrder};

use super::limit::LimitBounds;
use super::row_sorter::SortOrder;
use super::{ALL_ROWS, BoxedOperator, Extent, Operator, Pipeline, Upstream};

/// So many tries are made in one run.
const MOST_TRIES: usize = 3;
/// The least and the most by which a try is larger than the one before.
const GROWTH: (f64, f64) = (2.0, 16.0);
/// Where rows are dropped on their way, a try asks for this much more than the last one needed.
const MARGIN: f64 = 1.5;
/// Each run that fails in a row doubles the number of runs without a try, up to so many times.
const MOST_DOUBLINGS: u32 = 8;

struct LeadingRows {
    input: Upstream,
    /// The place in [`ExecContext::leading_entries`].
    slot: usize,
    limit: LimitBounds,
    order: SortOrder,
    /// How the index encodes the first key.
    indexed_as: KeyOrder,
    keeps_order: bool,
    /// The rows that the sort wants, and how many entries are asked for each.
    most: usize,
    surplus: f64,
    /// How many of the latest runs with tries have failed, and how many runs are to go without.
    failures: u32,
    pause: u32,
    /// Whether it has yet to be seen if the scan leaves out rows.
    is_undecided: bool,
    /// The rows of the try, of which `given` have been handed on.
    held: Batch,
    given: usize,
    reservation: MemoryGrant,
}

/// The input of `sort`.
pub(super) fn compile(
    compiler: &mut Compiler<'_>,
    input: &Plan,
    sort: &Sort,
    layout: &[ColumnId],
) -> Result<BoxedOperator> {
    let is_possible = sort.presorted == 0
        && !sort.ends_ranges
        && sort.keys.iter().all(|it| it.collation.is_built_in());
    let (Some(limit), [first, ..], true) = (&sort.limit, &sort.keys[..], is_possible) else {
        return compiler.operator(input, layout);
    };
    let Some(LeadingScan { scan, keeps_order }) = LeadingScan::of(input, &first.value) else {
        return compiler.operator(input, layout);
    };
    let asking =
        TopSort { scan: std::ptr::from_ref(scan).addr(), keys: sort.keys.clone(), slot: None };
    let enclosing = compiler.top_sort.replace(asking);
    let input = compiler.operator(input, layout)?;
    let Some(slot) = std::mem::replace(&mut compiler.top_sort, enclosing).and_then(|it| it.slot)
    else {
        return Ok(input);
    };
    Ok(Box::new(LeadingRows {
        input: Upstream::new(input, layout.len()),
        slot,
        limit: LimitBounds::compile(compiler, limit)?,
        order: SortOrder::compile(compiler, &sort.keys, layout)?,
        indexed_as: KeyOrder { collation: first.collation, descending: false },
        keeps_order,
        most: 0,
        surplus: 1.0,
        failures: 0,
        pause: 0,
        is_undecided: false,
        held: Batch::new(layout.len()),
        given: 0,
        reservation: compiler.context.budget.reservation(),
    }))
}

impl LeadingRows {
    /// Runs the input from its start, on so many of the scan's rows, or at zero on all.
    fn start(&mut self, cx: &mut ExecContext, wanted: usize) -> Result<()> {
        cx.leading_entries[self.slot] = LeadingEntries { wanted, bound: None };
        self.held.clear();
        (self.given, self.is_undecided) = (0, wanted > 0);
        self.input.open(cx)
    }

    /// Makes tries until the held rows, and the rest of the input, are all that the sort needs.
    fn decide(&mut self, cx: &mut ExecContext) -> Result<()> {
        for tries in 1..=MOST_TRIES {
            self.input.advance(cx, ALL_ROWS)?;
            let LeadingEntries { wanted, bound } =
                std::mem::take(&mut cx.leading_entries[self.slot]);
            self.is_undecided = false;
            let Some(bound) = bound else {
                self.held.take_leading_columns(&mut self.input.batch);
                self.note_run(tries == 1);
                return Ok(());
            };
            if !self.hold_rows(cx, &bound)? {
                break;
            }
            let (wanted, found) = (wanted as f64, self.held.len as f64);
            if self.held.len >= self.most {
                if !self.keeps_order && self.has_ties(cx)? {
                    break;
                }
                self.surplus = if found < wanted { MARGIN * wanted / found } else { 1.0 };
                (self.failures, self.pause) = (0, 0);
                return Ok(());
            }
            let more = wanted * (MARGIN * self.most as f64 / found).clamp(GROWTH.0, GROWTH.1);
            if tries < MOST_TRIES {
                self.start(cx, more as usize)?;
            }
        }
        self.note_run(false);
        self.start(cx, 0)
    }

    /// Counts a run that needed all rows.
    fn note_run(&mut self, was_free: bool) {
        self.surplus = 1.0;
        if !was_free {
            self.pause = 1 << self.failures.min(MOST_DOUBLINGS);
            self.failures += 1;
        }
    }

    /// Holds the input's rows that lie within `bound`, from its present batch on. Says whether memory sufficed.
    fn hold_rows(&mut self, cx: &mut ExecContext, bound: &[u8]) -> Result<bool> {
        let (mut encoded, mut within) = (Vec::new(), Vec::new());
        while self.input.batch.len > 0 {
            let (keys, encoder) = self.order.evaluate(Input::all(&self.input.batch), cx)?;
            within.clear();
            for (row, value) in keys[0].iter().enumerate() {
                encoded.clear();
                key::try_encode(value, self.indexed_as, &mut encoded)?;
                let is_within =
                    if encoder.descends(0) { encoded[..] >= *bound } else { encoded[..] <= *bound };
                within.extend(is_within.then_some(row as u32));
            }
            drop(keys);
            self.held.gather(&self.input.batch, &within);
            if self.held.size() > BATCH_BYTES && !self.reservation.covers(self.held.size()) {
                return Ok(false);
            }
            self.input.advance(cx, ALL_ROWS)?;
        }
        Ok(true)
    }

    /// Whether the order in which the held rows have come would show in the result.
    fn has_ties(&mut self, cx: &mut ExecContext) -> Result<bool> {
        let mut keys = Vec::with_capacity(self.held.len);
        for part in pleach_access::batch::parts(self.held.len, BATCH_ROWS) {
            let rows = self.held.part(part);
            let (values, encoder) = self.order.evaluate(Input::all(&rows), cx)?;
            for row in 0..rows.len {
                let mut key = Vec::new();
                encoder.append(&values, row, &mut key)?;
                keys.push(key);
            }
        }
        keys.sort_unstable();
        Ok(keys.windows(2).take(self.most).any(|pair| pair[0] == pair[1]))
    }
}

impl Operator for LeadingRows {
    fn open(&mut self, cx: &mut ExecContext) -> Result<()> {
        let (count, offset) = self.limit.evaluate(cx)?;
        self.most = count.saturating_add(offset);
        let wanted = if self.pause > 0 { 0 } else { (self.most as f64 * self.surplus) as usize };
        self.pause = self.pause.saturating_sub(1);
        self.start(cx, wanted)
    }

    fn next(&mut self, cx: &mut ExecContext, wanted: usize, out: &mut Batch) -> Result<bool> {
        if self.is_undecided {
            self.decide(cx)?;
        }
        if self.given == self.held.len {
            return self.input.operator.next(cx, wanted, out);
        }
        let fitting = BATCH_BYTES / (self.held.size() / self.held.len).max(1);
        let end = self.held.len.min(self.given + fitting.clamp(1, BATCH_ROWS));
        out.clear();
        out.append(&self.held, std::mem::replace(&mut self.given, end)..end);
        Ok(true)
    }

    fn may_split(&self) -> bool {
        self.input.operator.may_split()
    }

    /// The rows of a try must all pass through here, so only a run on all rows is split.
    fn split(
        &mut self,
        cx: &mut ExecContext,
        wanted: usize,
        least: Extent,
    ) -> Result<Option<Pipeline>> {
        if self.given < self.held.len
            || (self.is_undecided && cx.leading_entries[self.slot].bound.is_some())
        {
            return Ok(None);
        }
        let rest = self.input.operator.split(cx, wanted, least)?;
        if rest.is_some() && std::mem::take(&mut self.is_undecided) {
            let LeadingEntries { wanted, bound } =
                std::mem::take(&mut cx.leading_entries[self.slot]);
            if bound.is_some() {
                drop(rest);
                self.start(cx, wanted)?;
                return self.decide(cx).map(|()| None);
            }
        }
        Ok(rest)
    }

    fn close(&mut self) {
        self.input.close();
        self.held.release();
        self.given = 0;
        self.reservation.release();
    }
}
