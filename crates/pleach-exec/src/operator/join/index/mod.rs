//! Sorted index nested loops.
//!
//! A chunk of outer rows is gathered and sorted by the keys that they look for. Each distinct key becomes one
//! probe, and the inner plan runs once for all the probes, so its cursor only moves forward. The cost therefore
//! ranges from a few descents up to one scan of the tree. The first chunk has as many rows as the caller wants,
//! and later ones grow.
//!
//! If the outer rows come in the order of their keys, or must keep their order, the join is a stage of their
//! pipeline. Otherwise workers share each large chunk, once it is sorted.

mod compile;
mod locality;

use pleach_access::Result;
use pleach_access::batch::{BATCH_BYTES, BATCH_ROWS, Batch, Kind, NO_ROW};
use pleach_plan::physical::Probing;
use pleach_runtime::compiler::SharedRecipe;
use pleach_runtime::context::ExecContext;
use pleach_runtime::expr::{Evaluators, Input};
use pleach_runtime::iterator::{Extent, Pipeline, Step, until_rows};
use pleach_runtime::spill::{MemoryGrant, Sorter};
use pleach_value::compare;
use pleach_value::key::{self, KeyOrder};

use super::pairing::{Alone, Pairing};
use crate::operator::exchange::{CHUNK_MORSELS, chunk_pipeline};
use crate::operator::fetch::{BYTES_FOR_A_KEY, FEWEST_SORTED, MOST_RESTORED};
use crate::operator::{ALL_ROWS, Operator, Upstream, key_order, rows_to_read};

pub(super) use compile::compile;
use compile::{JoinParts, for_worker};

/// So many outer rows show whether their keys ascend.
const FEWEST_JUDGED: usize = 16;

struct IndexJoin {
    outer: Upstream,
    /// Its last column is the number of the probe.
    inner: Upstream,
    slot: usize,
    probing: Probing,
    /// Whether a probe finds at most one row.
    is_unique: bool,
    operands: Evaluators,
    orders: Vec<KeyOrder>,
    pairing: Pairing,
    chunk: Batch,
    /// The operands for each row of the chunk.
    keys: Batch,
    reservation: MemoryGrant,
    /// The rows of the chunk, those of each probe together, and where each probe's begin.
    members: Vec<u32>,
    starts: Vec<u32>,
    stage: IndexJoinStage,
    /// Under [`Probing::Restored`]: the inner rows, and the one that each outer row has found.
    found: Batch,
    found_for: Vec<u32>,
    recipe: SharedRecipe<JoinParts>,
    /// Whether workers can probe the inner side well, once that has been looked into in this run.
    is_shareable: Option<bool>,
}

#[derive(Clone, Copy, PartialEq)]
enum IndexJoinStage {
    /// A chunk has been read, which is this much of the outer rows.
    Unprobed(Extent),
    /// Pairing the inner batch, from a row of it and a member of that row's probe.
    Pairing { row: usize, member: usize, is_sorted: bool },
    /// The inner plan has ended, and the outer rows are being settled in their order.
    Settling,
}

impl IndexJoin {
    fn clear_chunk(&mut self) {
        self.chunk.clear();
        self.keys.clear();
        self.found.clear();
        self.found_for.clear();
        self.pairing.settled = 0;
    }

    /// Adds outer rows until the chunk has `most`, or fills its memory. Says how much of them it then has.
    fn extend_chunk(&mut self, cx: &mut ExecContext, wanted: usize, most: usize) -> Result<Extent> {
        while self.outer.advance(cx, wanted)? {
            let batch = &self.outer.batch;
            self.keys.append_columns(&self.operands.evaluate(Input::all(batch), cx)?, batch.len);
            self.outer.move_rows_to(&mut self.chunk);
            let is_small = self.chunk.len < FEWEST_SORTED && self.chunk.long_bytes() < BATCH_BYTES;
            if self.chunk.len >= most || !(is_small || self.is_covered()) {
                return Ok(Extent::Part);
            }
        }
        Ok(Extent::Rest)
    }

    fn read_chunk(&mut self, cx: &mut ExecContext, wanted: usize) -> Result<()> {
        let wanted = rows_to_read(wanted, self.outer.taken);
        let most = match self.probing {
            Probing::InOrder => 1,
            Probing::Restored => wanted.min(MOST_RESTORED),
            Probing::Sorted => wanted,
        };
        self.clear_chunk();
        self.stage = IndexJoinStage::Unprobed(self.extend_chunk(cx, wanted, most)?);
        Ok(())
    }

    /// Reads a chunk to be sorted. If its first keys ascend, the outer rows need no sorting, and it asks for
    /// their pipeline instead.
    fn read_chunk_or_split(
        &mut self,
        cx: &mut ExecContext,
        wanted: usize,
    ) -> Result<Option<Pipeline>> {
        self.clear_chunk();
        let mut extent =
            self.extend_chunk(cx, wanted, FEWEST_JUDGED.min(CHUNK_MORSELS.least_work(cx)))?;
        let mut rest = None;
        if extent == Extent::Part && self.keys_ascend() {
            rest = self.outer.split(cx, wanted)?;
        }
        if extent == Extent::Part && rest.is_none() {
            extent = self.extend_chunk(cx, wanted, wanted)?;
        }
        self.stage = IndexJoinStage::Unprobed(extent);
        Ok(rest)
    }

    /// Only the first operand that varies counts, since it decides which leaves are read.
    fn keys_ascend(&self) -> bool {
        let mut operands = self.keys.columns.iter().zip(&self.orders);
        let varying = operands.find(|(keys, _)| keys.iter().any(|key| key != keys.get(0)));
        varying.is_none_or(|(keys, order)| {
            keys.iter().is_sorted_by(|&a, &b| compare(a, b, order.collation).is_le())
        })
    }

    /// Whether the budget has room for the chunk and all that it has found.
    fn is_covered(&mut self) -> bool {
        let rows = self.chunk.size() + self.found.size();
        self.reservation.covers(rows + 2 * self.keys.size() + self.chunk.len * BYTES_FOR_A_KEY)
    }

    /// Starts on the chunk, in the order of its keys if that is worth it.
    fn probe(&mut self, cx: &mut ExecContext) -> Result<()> {
        self.pairing.begin(self.chunk.len);
        let is_sorted = self.probing != Probing::InOrder && self.chunk.len >= FEWEST_SORTED;
        self.open_inner(is_sorted, cx)?;
        if is_sorted && self.probing == Probing::Restored && !self.find_all(cx)? {
            self.found.release();
            self.found_for.clear();
            self.open_inner(false, cx)?;
        }
        Ok(())
    }

    /// Divides the rows of the chunk among probes.
    fn arrange(&mut self, is_sorted: bool, cx: &ExecContext) -> Result<()> {
        self.starts.clear();
        match &self.keys.columns[..] {
            _ if !is_sorted => {
                self.members.clear();
                self.members.extend(0..self.chunk.len as u32);
                self.starts.extend(0..self.chunk.len as u32);
            }
            [keys] if keys.is_all(Kind::Integer) && !self.orders[0].descending => {
                key_order::ascending(keys, &mut self.members);
                let key = |place: usize| keys.words()[self.members[place] as usize];
                self.starts.extend(
                    (0..self.chunk.len)
                        .filter(|&at| at == 0 || key(at) != key(at - 1))
                        .map(|at| at as u32),
                );
            }
            _ => self.sort_by_bytes(cx)?,
        }
        Ok(())
    }

    fn open_inner(&mut self, is_sorted: bool, cx: &mut ExecContext) -> Result<()> {
        self.arrange(is_sorted, cx)?;
        let probes = &mut cx.probes[self.slot];
        (probes.len, probes.ascend, probes.answered) = (self.starts.len(), is_sorted, None);
        probes.operands.clear();
        probes.operands.make_room(self.starts.len() * self.orders.len());
        for &start in &self.starts {
            let row = self.members[start as usize] as usize;
            self.keys.columns.iter().for_each(|operand| probes.operands.push_from(operand, row));
        }
        self.starts.push(self.chunk.len as u32);
        self.inner.open(cx)?;
        self.stage = IndexJoinStage::Pairing { row: 0, member: 0, is_sorted };
        Ok(())
    }

    fn sort_by_bytes(&mut self, cx: &ExecContext) -> Result<()> {
        let (mut sorter, mut key) = (Sorter::new(&cx.budget), Vec::new());
        for row in 0..self.keys.len {
            key.clear();
            for (operand, &order) in self.keys.row(row).zip(&self.orders) {
                key::try_encode(operand, order, &mut key)?;
                // Keys do not tell 1 from 1.0, but as patterns they differ.
                key.extend(matches!(operand, pleach_value::ValueRef::Real(_)).then_some(0));
            }
            sorter.push(&key, &(row as u32).to_le_bytes())?;
        }
        sorter.sort()?;
        self.members.clear();
        while let Some((next, row)) = sorter.next_record()? {
            if self.members.is_empty() || next != key {
                self.starts.push(self.members.len() as u32);
                next.clone_into(&mut key);
            }
            self.members.extend(row.first_chunk().map(|&row| u32::from_le_bytes(row)));
        }
        Ok(())
    }

    /// The outer rows of the probe that a row of the inner batch answers.
    #[inline]
    fn members_for(&self, inner_row: usize) -> (usize, std::ops::Range<usize>) {
        let probe = self
            .inner
            .batch
            .columns
            .last()
            .map_or(0, |numbers| numbers.words()[inner_row] as usize);
        (probe, self.starts[probe] as usize..self.starts[probe + 1] as usize)
    }

    /// Reads the one inner row, at most, of every probe. Gives `false` if they do not fit in memory.
    fn find_all(&mut self, cx: &mut ExecContext) -> Result<bool> {
        self.found_for.resize(self.chunk.len, NO_ROW);
        while self.inner.advance(cx, ALL_ROWS)? {
            for row in 0..self.inner.batch.len {
                for member in self.members_for(row).1 {
                    self.found_for[self.members[member] as usize] = (self.found.len + row) as u32;
                }
            }
            self.found.append(&self.inner.batch, 0..self.inner.batch.len);
            if !self.is_covered() {
                return Ok(false);
            }
        }
        self.stage = IndexJoinStage::Settling;
        Ok(true)
    }

    fn pair(
        &mut self,
        (mut row, mut member): (usize, usize),
        is_sorted: bool,
        cx: &mut ExecContext,
        wanted: usize,
        out: &mut Batch,
    ) -> Result<()> {
        if row == self.inner.batch.len {
            if !self.inner.advance(cx, wanted.max(self.starts.len()))? {
                self.stage = IndexJoinStage::Settling;
                return Ok(());
            }
            (row, member) = (0, 0);
        }
        let room = Pairing::room(&self.chunk, &self.inner.batch);
        let mut last = (0, 0..0);
        while row < self.inner.batch.len && self.pairing.outer_rows.len() < room {
            last = self.members_for(row);
            let members = &self.members[last.1.clone()][member..];
            let taken = members.len().min(room - self.pairing.outer_rows.len());
            let is_all_answered = self.pairing.needs_one_candidate()
                && self.pairing.is_answered(members[members.len() - 1] as usize);
            for &outer_row in members[..taken].iter().filter(|_| !is_all_answered) {
                if !self.pairing.is_answered(outer_row as usize) {
                    self.pairing.push(outer_row as usize, row);
                }
            }
            (row, member) = if taken == members.len() || is_all_answered {
                (row + 1, 0)
            } else {
                (row, member + taken)
            };
        }
        self.stage = IndexJoinStage::Pairing { row, member, is_sorted };
        // Unsorted probes are the rows themselves, and their answers come in order unless a fetch sorts them.
        let settled = if is_sorted || self.probing == Probing::Sorted { 0 } else { last.0 };
        let is_spent = [self.is_unique && self.pairing.gives_pairs, row == self.inner.batch.len];
        let sides = [&mut self.chunk, &mut self.inner.batch];
        self.pairing.flush_moving(sides, is_spent, settled, cx, out)?;
        if self.members[last.1]
            .iter()
            .all(|&outer_row| self.pairing.is_answered(outer_row as usize))
        {
            cx.probes[self.slot].answered = Some(last.0);
        }
        Ok(())
    }

    /// An inner join that has paired its rows as they came has nothing left to give.
    fn has_rows_to_settle(&self) -> bool {
        self.pairing.settled < self.chunk.len
            && (self.pairing.outer_alone != Alone::None || !self.found_for.is_empty())
    }

    fn settle(&mut self, cx: &mut ExecContext, out: &mut Batch) -> Result<()> {
        let rows = self.pairing.settled
            ..self.chunk.len.min(self.pairing.settled + Pairing::room(&self.chunk, &self.found));
        for (row, &found) in rows.clone().zip(self.found_for.get(rows.clone()).unwrap_or_default())
        {
            if found != NO_ROW {
                self.pairing.push(row, found as usize);
            }
        }
        let is_spent = [rows.end == self.chunk.len; 2];
        self.pairing.flush_moving([&mut self.chunk, &mut self.found], is_spent, rows.end, cx, out)
    }
}

impl Operator for IndexJoin {
    fn open(&mut self, cx: &mut ExecContext) -> Result<()> {
        self.chunk.clear();
        self.pairing.begin(0);
        (self.stage, self.is_shareable) = (IndexJoinStage::Settling, None);
        self.outer.open(cx)
    }

    fn next(&mut self, cx: &mut ExecContext, wanted: usize, out: &mut Batch) -> Result<bool> {
        until_rows(|| self.step(cx, wanted, out))
    }

    #[inline]
    fn step(&mut self, cx: &mut ExecContext, wanted: usize, out: &mut Batch) -> Result<Step> {
        out.clear();
        match self.stage {
            IndexJoinStage::Unprobed(_) if self.chunk.len == 0 => return Ok(Step::End),
            IndexJoinStage::Unprobed(_) => self.probe(cx)?,
            IndexJoinStage::Pairing { row, member, is_sorted } => {
                self.pair((row, member), is_sorted, cx, wanted, out)?
            }
            IndexJoinStage::Settling if self.has_rows_to_settle() => self.settle(cx, out)?,
            IndexJoinStage::Settling => self.read_chunk(cx, wanted)?,
        }
        Ok(if out.len > 0 { Step::Rows } else { Step::Nothing })
    }

    fn may_split(&self) -> bool {
        self.recipe.is_some()
    }

    fn split(
        &mut self,
        cx: &mut ExecContext,
        wanted: usize,
        least: Extent,
    ) -> Result<Option<Pipeline>> {
        let (wanted, least_work) =
            (rows_to_read(wanted, self.outer.taken), CHUNK_MORSELS.least_work(cx));
        let Some(recipe) = self.recipe.ready(cx).filter(|_| wanted >= least_work) else {
            return Ok(None);
        };
        let is_shareable =
            self.is_shareable.map_or_else(|| recipe.parts.locality.suits_workers(cx), Ok)?;
        if !*self.is_shareable.insert(is_shareable) {
            return Ok(None);
        }
        let rows = match self.stage {
            _ if self.probing != Probing::Sorted => self.outer.split(cx, wanted)?,
            IndexJoinStage::Settling if !self.has_rows_to_settle() => {
                self.read_chunk_or_split(cx, wanted)?
            }
            _ => None,
        };
        let rows = match (rows, self.stage) {
            (None, IndexJoinStage::Unprobed(extent))
                if self.probing == Probing::Sorted
                    && extent >= least
                    && self.chunk.len >= least_work =>
            {
                self.arrange(true, cx)?;
                self.stage = IndexJoinStage::Settling;
                Some(chunk_pipeline(&mut self.chunk, &mut self.members, extent, cx))
            }
            (rows, _) => rows,
        };
        Ok(rows.map(|rows| recipe.after(rows, for_worker)))
    }

    fn close(&mut self) {
        self.outer.close();
        self.inner.close();
        if self.members.capacity() > BATCH_ROWS {
            (self.members, self.starts, self.found_for, self.pairing.outer_matched) =
                Default::default();
        }
        [&mut self.chunk, &mut self.keys, &mut self.found].into_iter().for_each(Batch::release);
        self.reservation.release();
    }
}
