//! Finds the first row of each key, for `DISTINCT`, `UNION` and the `DISTINCT` of aggregates.
//!
//! While a hash table has room, each row is judged as it comes. After that, rows whose keys the table lacks
//! are numbered and go to a [`Backlog`]. Those that turn out to be first are *late*: they are returned when the
//! caller asks, sorted by their numbers if their order matters.

use pleach_access::Result;
use pleach_access::batch::{Batch, NO_ROW, Vector};
use pleach_runtime::context::ExecContext;
use pleach_runtime::expr::{Vectors, choose};
use pleach_runtime::hash::{Backlog, KeyTable};
use pleach_runtime::spill::{Budget, MemoryGrant};
use pleach_value::Collation;

use super::row_sorter::RowSorter;
use super::{ALL_ROWS, Operator};

/// Late rows are due whenever the input has grown by this factor, since it may never end. Each such round
/// reads the earlier ones' rows again, which adds a small share to the work.
const ROUND_GROWTH: u64 = 16;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum LateOrder {
    AsTheyCame,
    Any,
}

/// Whether rows will be added after the late ones have been read.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum InputState {
    GoesOn,
    Ended,
}

pub(super) struct Deduplicator {
    seen: BoundedKeys,
    order: LateOrder,
    rows: u64,
    overflow: Option<Box<Overflow>>,
}

/// A table of keys that takes no more once the budget is used up.
struct BoundedKeys {
    /// Where the keys are among the columns of a row.
    places: Vec<usize>,
    table: KeyTable,
    reservation: MemoryGrant,
    is_full: bool,
    hashes: Vec<u64>,
    numbers: Vec<u32>,
    /// The rows of the last batch whose keys are new, but have not been taken.
    refused: Vec<u32>,
}

struct Overflow {
    /// Each row ends in its number, or in NULL if an earlier round has returned it.
    backlog: Backlog,
    /// The backlog of the round that is being read, and the keys of its present pass.
    round: Backlog,
    seen: BoundedKeys,
    input: InputState,
    due_at: u64,
    batch: Batch,
    firsts: Vec<u32>,
    sorter: RowSorter,
}

impl BoundedKeys {
    fn new(places: Vec<usize>, collations: Vec<Collation>, budget: &Budget) -> BoundedKeys {
        let (table, reservation) = (KeyTable::new(collations), budget.reservation());
        let (hashes, numbers, refused) = Default::default();
        BoundedKeys { places, table, reservation, is_full: false, hashes, numbers, refused }
    }

    /// Sets `firsts` to the rows whose keys it has taken.
    fn insert(&mut self, columns: &[&Vector], len: usize, firsts: &mut Vec<u32>) {
        let keys: Vectors<'_> = self.places.iter().map(|&place| columns[place]).collect();
        self.is_full |= !self.table.is_empty() && !self.reservation.covers(self.table.size());
        firsts.clear();
        if self.is_full {
            self.table.find(&keys, len, &mut self.hashes, &mut self.numbers);
            choose(self.numbers.iter().map(|&number| number == NO_ROW), &mut self.refused);
        } else {
            self.table.insert_new(&keys, len, &mut self.numbers, firsts);
        }
    }

    fn set_aside(&self, batch: &Batch, rows: &[u32], backlog: &mut Backlog) -> Result<()> {
        let keys: Vectors<'_> = self.places.iter().map(|&place| &batch.columns[place]).collect();
        backlog.add((batch, rows), &keys, self.table.collations(), self.reservation.budget())
    }

    fn clear(&mut self) {
        self.table.clear();
        self.reservation.release();
        self.refused.clear();
        self.is_full = false;
    }
}

impl Deduplicator {
    /// Each of the `keys` is the place of a column, with its collation.
    pub fn new(
        keys: impl Iterator<Item = (usize, Collation)>,
        order: LateOrder,
        budget: &Budget,
    ) -> Deduplicator {
        let (places, collations) = keys.unzip();
        Deduplicator {
            seen: BoundedKeys::new(places, collations, budget),
            order,
            rows: 0,
            overflow: None,
        }
    }

    pub fn clear(&mut self) {
        self.seen.clear();
        (self.rows, self.overflow) = (0, None);
    }

    /// Adds rows, and sets `firsts` to those that are already known to be the first of their keys.
    pub fn add(&mut self, columns: &[&Vector], len: usize, firsts: &mut Vec<u32>) -> Result<()> {
        let numbers = self.rows as i64..self.rows as i64 + len as i64;
        self.rows += len as u64;
        self.seen.insert(columns, len, firsts);
        if self.seen.refused.is_empty() {
            return Ok(());
        }
        let new = || Box::new(Overflow::new(&self.seen, columns.len(), self.rows * ROUND_GROWTH));
        let Overflow { batch, backlog, .. } = &mut **self.overflow.get_or_insert_with(new);
        batch.clear();
        batch.append_columns(columns, len);
        batch.columns[columns.len()].extend_integers(numbers);
        self.seen.set_aside(batch, &self.seen.refused, backlog)
    }

    /// Whether a caller that returns rows as they come should read the late ones now.
    pub fn is_round_due(&self) -> bool {
        self.overflow.as_ref().is_some_and(|overflow| self.rows >= overflow.due_at)
    }

    /// Begins to find the late rows. All must be read before more are added.
    pub fn begin_round(&mut self, input: InputState, cx: &mut ExecContext) -> Result<()> {
        let Some(overflow) = &mut self.overflow else { return Ok(()) };
        if input == InputState::Ended {
            self.seen.clear();
        }
        overflow.round = std::mem::take(&mut overflow.backlog);
        (overflow.input, overflow.due_at) = (input, self.rows.saturating_mul(ROUND_GROWTH));
        if self.order == LateOrder::AsTheyCame {
            overflow.sort_late_rows(cx)?;
        }
        Ok(())
    }

    /// Makes `out` the leading columns of the next late rows of the round, if there are any.
    pub fn next_late(&mut self, cx: &mut ExecContext, out: &mut Batch) -> Result<bool> {
        let Some(overflow) = &mut self.overflow else { return Ok(false) };
        let is_found = match self.order {
            LateOrder::AsTheyCame => overflow.sorter.next(cx, ALL_ROWS, &mut overflow.batch)?,
            LateOrder::Any => overflow.find_late_rows(cx)?,
        };
        out.take_leading_columns(&mut overflow.batch);
        Ok(is_found)
    }
}

impl Overflow {
    fn new(like: &BoundedKeys, width: usize, due_at: u64) -> Overflow {
        let budget = like.reservation.budget();
        Overflow {
            backlog: Backlog::default(),
            round: Backlog::default(),
            seen: BoundedKeys::new(like.places.clone(), like.table.collations().to_vec(), budget),
            input: InputState::GoesOn,
            due_at,
            batch: Batch::new(width + 1),
            firsts: Vec::new(),
            sorter: RowSorter::new(budget),
        }
    }

    /// Makes `batch` some late rows, unless the round has no more.
    fn find_late_rows(&mut self, cx: &ExecContext) -> Result<bool> {
        loop {
            cx.interrupt.check()?;
            while !self.round.read(&mut self.batch)? {
                self.seen.clear();
                if !self.round.next_pass()? {
                    return Ok(false);
                }
            }
            self.seen.insert(
                &self.batch.columns.iter().collect::<Vectors<'_>>(),
                self.batch.len,
                &mut self.firsts,
            );
            self.seen.set_aside(&self.batch, &self.seen.refused, &mut self.round)?;
            let last = self.batch.columns.len() - 1;
            if self.input == InputState::GoesOn {
                let numbers = std::mem::take(&mut self.batch.columns[last]);
                self.batch.columns[last].extend_nulls(self.batch.len);
                self.seen.set_aside(&self.batch, &self.firsts, &mut self.backlog)?;
                self.batch.columns[last] = numbers;
            }
            self.firsts.retain(|&row| !self.batch.columns[last].is_null(row as usize));
            if !self.firsts.is_empty() {
                self.batch.retain(&self.firsts);
                return Ok(true);
            }
        }
    }

    fn sort_late_rows(&mut self, cx: &mut ExecContext) -> Result<()> {
        self.sorter.close();
        while self.find_late_rows(cx)? {
            let numbers = self.batch.columns[self.batch.columns.len() - 1].words();
            for (row, number) in numbers.iter().enumerate() {
                self.sorter.key.clear();
                self.sorter.key.extend(number.to_be_bytes());
                self.sorter.push(&self.batch.columns, row, None)?;
            }
        }
        self.sorter.open(cx)
    }
}
