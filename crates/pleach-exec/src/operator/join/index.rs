//! Sorted index nested loops.
//!
//! A chunk of outer rows is gathered and sorted by the keys that they look for. Each distinct key becomes one
//! probe, and the inner plan runs once for all the probes, so its cursor only moves forward. The cost therefore
//! ranges from a few descents up to one scan of the tree. The first chunk has as many rows as the caller wants,
//! and later ones grow.

use pleach_access::batch::{BATCH_BYTES, BATCH_ROWS, Batch, Kind, NO_ROW};
use pleach_access::{Error, Result};
use pleach_plan::logical::{ColumnId, Expr, KeyEncoding};
use pleach_plan::physical::{Join, PROBE_NUMBER, Plan, Probing, Side};
use pleach_value::key::{self, KeyOrder};

use super::pairing::{Alone, Pairing};
use crate::compiler::Compiler;
use crate::context::{ExecContext, ProbeNeed, Probes};
use crate::expr::{Evaluators, Input};
use crate::operator::fetch::{BYTES_FOR_A_KEY, FEWEST_SORTED, MOST_RESTORED};
use crate::operator::project::precompute;
use crate::operator::{ALL_ROWS, BoxedOperator, Operator, Upstream, key_order, rows_to_read};
use crate::spill::{MemoryGrant, Sorter};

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
}

#[derive(Clone, Copy, PartialEq)]
enum IndexJoinStage {
    /// Pairing the inner batch, from a row of it and a member of that row's probe.
    Pairing { row: usize, member: usize, is_sorted: bool },
    /// The inner plan has ended, and the outer rows are being settled in their order.
    Settling,
}

pub(super) fn compile(
    compiler: &mut Compiler<'_>,
    join: &Join,
    inputs: &[Plan],
    output: &[ColumnId],
    probing: Probing,
) -> Result<BoxedOperator> {
    let scan = inputs[1]
        .probe_scan()
        .ok_or_else(|| Error::invalid("internal error: an index join has no scan"))?;
    let (mut operands, mut orders): (Vec<&Expr>, Vec<KeyOrder>) = Default::default();
    for (range, part) in scan.ranges.iter().zip(&scan.access_path().parts) {
        operands.extend(&range.operands);
        orders.resize(
            operands.len(),
            match part.encoding {
                KeyEncoding::Value(order)
                    if range.restriction.is_single() && range.operands.len() == 1 =>
                {
                    order
                }
                KeyEncoding::Value(order) => {
                    KeyOrder { descending: order.descending, ..KeyOrder::ASCENDING }
                }
                _ => KeyOrder::ASCENDING,
            },
        );
    }
    let (pairing, mut layouts) = Pairing::compile(
        compiler,
        join,
        inputs,
        Side::Right,
        output,
        [operands.clone(), Vec::new()],
    )?;
    layouts.inner.push(PROBE_NUMBER);
    let mut operands: Vec<Expr> = operands.into_iter().cloned().collect();
    let outer = compiler.operator(&inputs[0], &layouts.outer)?;
    let varying = operands.iter_mut().filter(|operand| !operand.is_constant());
    let outer = precompute(compiler, outer, &mut layouts.outer, varying)?;
    let outer = Upstream::new(outer, layouts.outer.len());
    let slot = compiler.context.probes.len();
    let is_unchecked = scan.filter.is_empty() && inputs[1].inputs.is_empty();
    let need = match pairing.gives_pairs {
        true => ProbeNeed::All,
        false if pairing.needs_one_candidate() && is_unchecked => ProbeNeed::First,
        false => ProbeNeed::UntilMatch,
    };
    compiler.context.probes.push(Probes { need, ..Probes::default() });
    let enclosing = (compiler.probes, compiler.expected_runs);
    (compiler.probes, compiler.expected_runs) = (Some(slot), inputs[0].estimate.rows);
    let inner = Upstream::compile(compiler, &inputs[1], &layouts.inner)?;
    (compiler.probes, compiler.expected_runs) = enclosing;
    Ok(Box::new(IndexJoin {
        outer,
        inner,
        slot,
        probing,
        is_unique: scan.finds_at_most_one(),
        operands: compiler.exprs(&operands, &layouts.outer)?,
        keys: Batch::new(orders.len()),
        orders,
        pairing,
        chunk: Batch::new(layouts.outer.len()),
        reservation: compiler.context.budget.reservation(),
        members: Vec::new(),
        starts: Vec::new(),
        stage: IndexJoinStage::Settling,
        found: Batch::new(layouts.inner.len()),
        found_for: Vec::new(),
    }))
}

impl IndexJoin {
    fn read_chunk(&mut self, cx: &mut ExecContext, wanted: usize) -> Result<()> {
        let wanted = rows_to_read(wanted, self.outer.taken);
        let most = match self.probing {
            Probing::InOrder => 1,
            Probing::Restored => wanted.min(MOST_RESTORED),
            Probing::Sorted => wanted,
        };
        self.chunk.clear();
        self.keys.clear();
        self.found.clear();
        self.found_for.clear();
        while self.outer.advance(cx, wanted)? {
            let batch = &self.outer.batch;
            self.keys.append_columns(&self.operands.evaluate(Input::all(batch), cx)?, batch.len);
            self.outer.move_rows_to(&mut self.chunk);
            let is_small = self.chunk.len < FEWEST_SORTED && self.chunk.long_bytes() < BATCH_BYTES;
            if self.chunk.len >= most || !(is_small || self.is_covered()) {
                break;
            }
        }
        self.pairing.begin(self.chunk.len);
        Ok(())
    }

    /// Whether the budget has room for the chunk and all that it has found.
    fn is_covered(&mut self) -> bool {
        let rows = self.chunk.size() + self.found.size();
        self.reservation.covers(rows + 2 * self.keys.size() + self.chunk.len * BYTES_FOR_A_KEY)
    }

    /// Starts on the chunk, in the order of its keys if that is worth it.
    fn probe(&mut self, cx: &mut ExecContext) -> Result<()> {
        let is_sorted = self.probing != Probing::InOrder && self.chunk.len >= FEWEST_SORTED;
        self.open_inner(is_sorted, cx)?;
        if is_sorted && self.probing == Probing::Restored && !self.find_all(cx)? {
            self.found.release();
            self.found_for.clear();
            self.open_inner(false, cx)?;
        }
        Ok(())
    }

    fn open_inner(&mut self, is_sorted: bool, cx: &mut ExecContext) -> Result<()> {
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
        self.stage = IndexJoinStage::Settling;
        self.outer.open(cx)
    }

    fn next(&mut self, cx: &mut ExecContext, wanted: usize, out: &mut Batch) -> Result<bool> {
        out.clear();
        while out.len == 0 {
            match self.stage {
                IndexJoinStage::Pairing { row, member, is_sorted } => {
                    self.pair((row, member), is_sorted, cx, wanted, out)?
                }
                IndexJoinStage::Settling if self.has_rows_to_settle() => self.settle(cx, out)?,
                IndexJoinStage::Settling => {
                    self.read_chunk(cx, wanted)?;
                    if self.chunk.len == 0 {
                        return Ok(false);
                    }
                    self.probe(cx)?;
                }
            }
        }
        Ok(true)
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
