//! The hash join. The build side (`inner`) is held in a hash table, and the rows of the probe side (`outer`)
//! are looked up in it. With no keys every row matches every other, which makes it a block nested loop join.
//!
//! If the build side outgrows the budget, both sides are partitioned by hash into a temporary file. Each
//! partition is then joined in passes: as much of its build side as fits in memory against all of its probe
//! side.

use std::sync::Arc;

use pleach_access::Result;
use pleach_access::batch::{BATCH_ROWS, Batch, Kind, NO_ROW};
use pleach_plan::logical::{ColumnId, Expr};
use pleach_plan::physical::{Join, JoinKey, Overflow, Plan, Reuse, Side};

use super::build_table::BuildTable;
use super::pairing::{Alone, Pairing};
use crate::compiler::Compiler;
use crate::context::{Dependence, ExecContext, FilteredColumn, RuntimeFilter};
use crate::expr::{Evaluators, Input};
use crate::hash::{PARTITIONS, Partitions};
use crate::operator::project::precompute;
use crate::operator::{ALL_ROWS, BoxedOperator, Operator, Upstream};

/// How many candidates of a row are checked at first, in a semi or anti join.
const FIRST_CANDIDATES: usize = 8;
/// Fewer outer rows are not worth making a runtime filter for.
const FEWEST_FILTERED: f64 = 500.0;

struct HashJoin {
    outer: Upstream,
    inner: Upstream,
    outer_keys: Evaluators,
    inner_keys: Evaluators,
    /// For each key, whether NULL matches NULL.
    nulls_match: Vec<bool>,
    table: BuildTable,
    /// The runtime filters that are offered to the outer side, each with the place of its key.
    runtime_filters: Vec<(usize, FilteredColumn)>,
    reuse: Reuse,
    overflow: Overflow,
    /// Whether to see that there are outer rows before the table is built.
    peeks: bool,
    /// The outer rows that were read for that.
    peeked: Batch,
    /// The run in which the table was filled with the whole inner side.
    built_in: Option<u64>,
    spilled: Option<Box<Spilled>>,
    pairing: Pairing,
    stage: HashJoinStage,
    /// For each outer row, the next inner row to pair it with.
    candidates: Vec<u32>,
    /// How many candidates the current outer row has had.
    tried: usize,
    hashes: Vec<u64>,
}

struct Spilled {
    inner: Partitions,
    outer: Partitions,
    partition: usize,
    /// How many batches of the partition have been read: inner ones in all, outer ones in this pass.
    inner_read: usize,
    outer_read: usize,
    /// For each outer batch, the rows that found a match in an earlier pass.
    matched: Vec<Vec<bool>>,
}

#[derive(Clone, Copy, PartialEq)]
enum HashJoinStage {
    Unbuilt,
    /// Pairing the outer batch, from this row on.
    Probing(usize),
    /// Returning the inner rows that are output without a partner, from this one on.
    Draining(usize),
    Done,
}

pub(super) fn compile(
    compiler: &mut Compiler<'_>,
    join: &Join,
    inputs: &[Plan],
    output: &[ColumnId],
    keys: &[JoinKey],
    held: Side,
    (reuse, overflow): (Reuse, Overflow),
) -> Result<BoxedOperator> {
    let mut values: [Vec<&Expr>; 2] =
        [keys.iter().map(|key| &key.left).collect(), keys.iter().map(|key| &key.right).collect()];
    let mut plans = [&inputs[0], &inputs[1]];
    if held == Side::Left {
        values.reverse();
        plans.reverse();
    }
    let (pairing, layouts) =
        Pairing::compile(compiler, join, inputs, held, output, values.clone())?;
    let may_filter =
        pairing.outer_alone != Alone::Unmatched && plans[0].estimate.rows >= FEWEST_FILTERED;
    let mut runtime_filters = Vec::new();
    for (place, (key, value)) in keys.iter().zip(&values[0]).enumerate() {
        if let Some(column) = value.as_column().filter(|_| may_filter && !key.nulls_match) {
            runtime_filters.push((
                place,
                FilteredColumn { column, slot: compiler.context.runtime_filters.len() },
            ));
            compiler.context.runtime_filters.push(None);
        }
    }
    let side = |compiler: &mut Compiler<'_>,
                index: usize,
                layout: &[ColumnId]|
     -> Result<(Upstream, Evaluators)> {
        let mut layout = layout.to_vec();
        let mut values: Vec<Expr> = values[index].iter().copied().cloned().collect();
        let input = compiler.operator(plans[index], &layout)?;
        let input = precompute(compiler, input, &mut layout, &mut values)?;
        let compared = values
            .iter()
            .zip(keys)
            .map(|(value, key)| compiler.compared(value, key.comparison, &layout));
        Ok((Upstream::new(input, layout.len()), Evaluators(compared.collect::<Result<_>>()?)))
    };
    let (inner, inner_keys) = match reuse {
        Reuse::Keep => {
            compiler.without_runtime_filters(|compiler| side(compiler, 1, &layouts.inner))?
        }
        Reuse::Rebuild => side(compiler, 1, &layouts.inner)?,
    };
    compiler.runtime_filters.extend(runtime_filters.iter().map(|(_, filtered)| filtered));
    let (outer, outer_keys) = side(compiler, 0, &layouts.outer)?;
    compiler
        .runtime_filters
        .retain(|offered| runtime_filters.iter().all(|(_, own)| own.slot != offered.slot));
    let collations = keys.iter().map(|key| key.comparison.collation).collect();
    let table = BuildTable::new(inner.batch.columns.len(), collations, compiler.context);
    // A runtime filter must be there before the first outer row is read. And the table may be empty too.
    let peeks = runtime_filters.is_empty()
        && plans[1].estimate.cost > plans[0].estimate.cost_of_first(Some(BATCH_ROWS as f64))
        && pairing.inner_alone == Alone::None
        && overflow == Overflow::Spill;
    Ok(Box::new(HashJoin {
        peeks,
        peeked: Batch::new(outer.batch.columns.len()),
        outer,
        inner,
        outer_keys,
        inner_keys,
        nulls_match: keys.iter().map(|key| key.nulls_match).collect(),
        table,
        runtime_filters,
        reuse,
        overflow,
        built_in: None,
        spilled: None,
        pairing,
        stage: HashJoinStage::Done,
        candidates: Vec::new(),
        tried: 0,
        hashes: Vec::new(),
    }))
}

impl HashJoin {
    fn build(&mut self, cx: &mut ExecContext, wanted: usize) -> Result<()> {
        let run = Some(cx.stamp(Dependence::Run));
        if self.reuse == Reuse::Rebuild || self.built_in != run {
            if self.peeks {
                if !self.outer.advance(cx, wanted)? {
                    self.stage = HashJoinStage::Done;
                    return Ok(());
                }
                self.peeked.take_leading_columns(&mut self.outer.batch);
            }
            self.table.clear();
            self.runtime_filters
                .iter()
                .for_each(|(_, filtered)| cx.runtime_filters[filtered.slot] = None);
            self.inner.open(cx)?;
            while self.inner.advance(cx, ALL_ROWS)? {
                if !self.table.add(&self.inner.batch, &mut self.inner_keys, cx)? {
                    return self.overflow(cx);
                }
            }
            self.built_in = run;
            for (place, filtered) in &self.runtime_filters {
                cx.runtime_filters[filtered.slot] =
                    RuntimeFilter::of(&self.table.keys.keys().columns[*place]).map(Arc::new);
            }
        }
        self.begin_pass();
        if self.table.rows.len == 0 && self.pairing.outer_alone != Alone::Unmatched {
            self.stage = HashJoinStage::Done;
        }
        Ok(())
    }

    fn begin_pass(&mut self) {
        self.pairing.inner_matched.clear();
        self.pairing.inner_matched.resize(
            if self.pairing.inner_alone == Alone::None { 0 } else { self.table.rows.len },
            false,
        );
        self.outer.batch.clear();
        self.stage = HashJoinStage::Probing(0);
    }

    #[cold]
    fn overflow(&mut self, cx: &mut ExecContext) -> Result<()> {
        if self.overflow == Overflow::Spill {
            return self.spill(cx);
        }
        self.table.clear();
        (self.stage, cx.has_declined) = (HashJoinStage::Done, true);
        Ok(())
    }

    fn spill(&mut self, cx: &mut ExecContext) -> Result<()> {
        let collations = self.table.keys.collations().to_vec();
        let (mut inner, mut outer) = (
            Partitions::new(self.inner.batch.columns.len(), &cx.budget),
            Partitions::new(self.outer.batch.columns.len(), &cx.budget),
        );
        for start in (0..self.table.rows.len).step_by(BATCH_ROWS) {
            let batch = &mut self.inner.batch;
            batch.clear();
            batch.append(&self.table.rows, start..self.table.rows.len.min(start + BATCH_ROWS));
            inner.add(batch, &self.inner_keys.evaluate(Input::all(batch), cx)?, &collations)?;
        }
        self.table.clear();
        if self.peeked.len > 0 {
            let keys = self.outer_keys.evaluate(Input::all(&self.peeked), cx)?;
            outer.add(&self.peeked, &keys, &collations)?;
            drop(keys);
            self.peeked.clear();
        }
        for (source, keys, partitions) in [
            (&mut self.inner, &mut self.inner_keys, &mut inner),
            (&mut self.outer, &mut self.outer_keys, &mut outer),
        ] {
            while source.advance(cx, ALL_ROWS)? {
                partitions.add(
                    &source.batch,
                    &keys.evaluate(Input::all(&source.batch), cx)?,
                    &collations,
                )?;
            }
            partitions.finish()?;
        }
        self.spilled = Some(Box::new(Spilled {
            inner,
            outer,
            partition: 0,
            inner_read: 0,
            outer_read: 0,
            matched: Vec::new(),
        }));
        self.load_pass(cx)
    }

    /// Fills the table with the next part of the current partition.
    fn load_pass(&mut self, cx: &mut ExecContext) -> Result<()> {
        let Some(spilled) = &mut self.spilled else { return Ok(()) };
        self.table.clear();
        while spilled.inner.read(spilled.partition, spilled.inner_read, &mut self.inner.batch)? {
            spilled.inner_read += 1;
            if !self.table.add(&self.inner.batch, &mut self.inner_keys, cx)? {
                break;
            }
        }
        spilled.outer_read = 0;
        self.begin_pass();
        Ok(())
    }

    fn end_pass(&mut self, cx: &mut ExecContext) -> Result<()> {
        self.stage = HashJoinStage::Done;
        let Some(spilled) = &mut self.spilled else { return Ok(()) };
        if spilled.is_last_pass() {
            (spilled.partition, spilled.inner_read) = (spilled.partition + 1, 0);
            spilled.matched.clear();
        }
        if spilled.partition < PARTITIONS { self.load_pass(cx) } else { Ok(()) }
    }

    /// Reads the next outer batch, and finds the first candidate of each of its rows.
    fn next_outer(&mut self, cx: &mut ExecContext, wanted: usize) -> Result<bool> {
        let has_rows = match &mut self.spilled {
            Some(spilled) => spilled.next_outer(&mut self.outer.batch, &mut self.pairing)?,
            None if self.peeked.len > 0 => {
                self.outer.batch.take_leading_columns(&mut self.peeked);
                self.peeked.clear();
                self.pairing.begin(self.outer.batch.len);
                true
            }
            None => {
                let has_rows = self.outer.advance(cx, wanted)?;
                self.pairing.begin(self.outer.batch.len);
                has_rows
            }
        };
        if has_rows {
            let keys = self.outer_keys.evaluate(Input::all(&self.outer.batch), cx)?;
            self.table.keys.find(
                &keys,
                self.outer.batch.len,
                &mut self.hashes,
                &mut self.candidates,
            );
            if !self.table.has_unique_keys() {
                self.candidates.iter_mut().for_each(|it| {
                    *it = self.table.chains.get(*it as usize).map_or(NO_ROW, |chain| chain.0)
                });
            }
            for (key, _) in keys
                .iter()
                .zip(&self.nulls_match)
                .filter(|(key, nulls_match)| !**nulls_match && key.may_have(Kind::Null))
            {
                self.candidates
                    .iter_mut()
                    .zip(key.kinds())
                    .filter(|(_, kind)| **kind == Kind::Null)
                    .for_each(|(it, _)| *it = NO_ROW);
            }
        }
        Ok(has_rows)
    }

    fn probe(&mut self, mut row: usize, cx: &mut ExecContext, out: &mut Batch) -> Result<()> {
        let (pairing, room) =
            (&mut self.pairing, Pairing::room(&self.outer.batch, &self.table.rows));
        let takes_one = pairing.needs_one_candidate() || self.table.has_unique_keys();
        // Without a further condition, the first probe of a key marks all its build rows as matched.
        let marks_once =
            !pairing.gives_pairs && !pairing.has_condition() && pairing.inner_alone != Alone::None;
        // Where one match settles a row, its candidates are checked a few at first, and twice as many each time.
        let first_allowance = if pairing.outer_alone != Alone::None && !pairing.gives_pairs {
            FIRST_CANDIDATES
        } else {
            room
        };
        let mut allowance = self.tried.max(first_allowance);
        while row < self.candidates.len() && pairing.outer_rows.len() < room {
            let candidate = self.candidates[row];
            if candidate == NO_ROW
                || pairing.is_answered(row)
                || (marks_once && pairing.inner_matched[candidate as usize])
            {
                (row, self.tried, allowance) = (row + 1, 0, first_allowance);
                continue;
            }
            if allowance == 0 {
                break;
            }
            (self.tried, allowance) = (self.tried + 1, allowance - 1);
            pairing.push(row, candidate as usize);
            self.candidates[row] =
                if takes_one { NO_ROW } else { self.table.next[candidate as usize] };
        }
        self.stage = HashJoinStage::Probing(row);
        let is_final = self.spilled.as_ref().is_none_or(|spilled| spilled.is_last_pass());
        pairing.flush(&self.outer.batch, &self.table.rows, if is_final { row } else { 0 }, cx, out)
    }
}

impl Spilled {
    fn is_last_pass(&self) -> bool {
        self.inner_read == self.inner.batches(self.partition)
    }

    fn next_outer(&mut self, batch: &mut Batch, pairing: &mut Pairing) -> Result<bool> {
        if let Some(previous) = self.outer_read.checked_sub(1) {
            self.matched.resize_with(self.matched.len().max(self.outer_read), Vec::new);
            std::mem::swap(&mut self.matched[previous], &mut pairing.outer_matched);
        }
        let has_rows = self.outer.read(self.partition, self.outer_read, batch)?;
        pairing.begin(batch.len);
        if let Some(earlier) = self.matched.get(self.outer_read) {
            pairing.outer_matched.clone_from(earlier);
        }
        self.outer_read += 1;
        Ok(has_rows)
    }
}

impl Operator for HashJoin {
    fn open(&mut self, cx: &mut ExecContext) -> Result<()> {
        (self.stage, self.spilled) = (HashJoinStage::Unbuilt, None);
        if self.peeked.len > 0 {
            self.peeked.clear();
        }
        self.outer.open(cx)
    }

    fn next(&mut self, cx: &mut ExecContext, wanted: usize, out: &mut Batch) -> Result<bool> {
        out.clear();
        while out.len == 0 {
            match self.stage {
                HashJoinStage::Unbuilt => self.build(cx, wanted)?,
                HashJoinStage::Probing(row) if row < self.outer.batch.len => {
                    self.probe(row, cx, out)?
                }
                HashJoinStage::Probing(_) => {
                    let wanted =
                        if self.pairing.inner_alone == Alone::None { wanted } else { ALL_ROWS };
                    self.stage = if self.next_outer(cx, wanted)? {
                        HashJoinStage::Probing(0)
                    } else {
                        HashJoinStage::Draining(0)
                    };
                }
                HashJoinStage::Draining(row) if row < self.pairing.inner_matched.len() => {
                    let end = self.table.rows.len.min(row + BATCH_ROWS);
                    self.pairing.give_inner(&self.outer.batch, &self.table.rows, row..end, out);
                    self.stage = HashJoinStage::Draining(end);
                }
                HashJoinStage::Draining(_) => self.end_pass(cx)?,
                HashJoinStage::Done => return Ok(false),
            }
        }
        Ok(true)
    }

    fn close(&mut self) {
        self.outer.close();
        self.inner.close();
        self.peeked.release();
        self.table.clear();
        (self.built_in, self.spilled, self.pairing.inner_matched) = Default::default();
    }
}
