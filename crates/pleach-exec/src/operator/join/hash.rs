//! The hash join. The build side (`inner`) is held in a hash table, and the rows of the probe side (`outer`)
//! are looked up in it. With no keys every row matches every other, which makes it a block nested loop join.
//!
//! If the build side outgrows the budget, both sides are partitioned by hash into a temporary file. Each
//! partition is then joined in passes: as much of its build side as fits in memory against all of its probe
//! side. Workers can each join a partition. Without a spill, the probes are a stage of the outer side's pipeline.

use std::sync::Arc;

use pleach_access::Result;
use pleach_access::batch::{BATCH_ROWS, Batch};
use pleach_plan::logical::{ColumnId, Comparison, Expr, JoinKind};
use pleach_plan::physical::{Join, JoinKey, Overflow, Plan, Reuse, Side};
use pleach_runtime::compiler::{Compiler, SharedRecipe};
use pleach_runtime::context::{Dependence, ExecContext, FilteredColumn, RuntimeFilter};
use pleach_runtime::expr::{Evaluators, Input};
use pleach_runtime::hash::Partitions;
use pleach_runtime::iterator::{Extent, Pipeline, Step, until_rows};
use pleach_value::{Affinity, Collation};

use super::build_table::BuildTable;
use super::hash_probe::{JoinParts, Prober, SharedMatches, key_evaluators, merge_matches};
use super::pairing::{Alone, Pairing};
use super::spilled::Spilled;
use crate::operator::exchange::{partition_pipeline, partition_rows};
use crate::operator::project::precompute;
use crate::operator::{ALL_ROWS, BoxedOperator, Operator, Upstream, exchanged};

/// Fewer outer rows are not worth making a runtime filter for.
const FEWEST_FILTERED: f64 = 500.0;

struct HashJoin {
    prober: Prober,
    inner: Upstream,
    inner_keys: Evaluators,
    /// Workers share it once it is built.
    table: Arc<BuildTable>,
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
    /// How many partitionings its rows have been through.
    level: usize,
    stage: HashJoinStage,
    recipe: SharedRecipe<JoinParts>,
    /// If inner rows are given without a partner: the probes that workers must make before those are known,
    /// and then what they have matched.
    delegated: Option<Pipeline>,
    matches: Option<SharedMatches>,
}

#[derive(Clone, Copy, PartialEq)]
enum HashJoinStage {
    Unbuilt,
    /// Both sides have been spilled, and no partition has been begun.
    Partitioned,
    Probing,
    /// The outer rows have ended, but for those that are left to workers.
    Delegating,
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
    let (pairing, mut layouts) =
        Pairing::compile(compiler, join, inputs, held, output, values.clone())?;
    let may_filter =
        pairing.outer_alone != Alone::Unmatched && plans[0].estimate.rows >= FEWEST_FILTERED;
    let mut runtime_filters = Vec::new();
    for (place, (key, value)) in keys.iter().zip(&values[0]).enumerate() {
        if let Some(column) = value.as_column().filter(|_| may_filter && !key.nulls_match) {
            let slot = compiler.context.runtime_filters.len();
            let is_bytewise = key.comparison.collation == Collation::Binary;
            runtime_filters.push((place, FilteredColumn { column, slot, is_bytewise }));
            compiler.context.runtime_filters.push(None);
        }
    }
    let side = |compiler: &mut Compiler<'_>, index: usize, layout: &mut Vec<ColumnId>| {
        let mut values: Vec<Expr> = values[index].iter().copied().cloned().collect();
        let input = compiler.operator(plans[index], layout)?;
        let input = precompute(compiler, input, layout, &mut values)?;
        let evaluators = key_evaluators(compiler, (&values, keys), layout)?;
        Ok::<_, pleach_access::Error>((Upstream::new(input, layout.len()), evaluators, values))
    };
    let mut for_inner = Vec::new();
    if reuse == Reuse::Rebuild {
        // A filter from above on an outer key holds for the inner key that must equal it.
        let pairs =
            values[0].iter().zip(&values[1]).zip(keys).filter(|_| join.kind == JoinKind::Inner);
        for_inner = compiler.filters_through_equals(pairs.filter_map(|((outer, &inner), key)| {
            let Comparison { affinity, collation } = key.comparison;
            let is_text = matches!(affinity, Affinity::Blob | Affinity::Text);
            Some((outer.as_column()?, inner, is_text && collation == Collation::Binary))
        }));
        for_inner.extend(&compiler.runtime_filters);
    }
    let (inner, inner_keys, inner_values) =
        compiler.with_runtime_filters(for_inner, |it| side(it, 1, &mut layouts.inner))?;
    compiler.runtime_filters.extend(runtime_filters.iter().map(|(_, filtered)| filtered));
    let (outer, outer_keys, outer_values) = side(compiler, 0, &mut layouts.outer)?;
    compiler
        .runtime_filters
        .retain(|offered| runtime_filters.iter().all(|(_, own)| own.slot != offered.slot));
    // A runtime filter must be there before the first outer row is read. And the table may be empty too.
    let peeks = runtime_filters.is_empty()
        && plans[1].estimate.cost > plans[0].estimate.cost_of_first(Some(BATCH_ROWS as f64))
        && pairing.inner_alone == Alone::None
        && overflow == Overflow::Spill;
    let may_split =
        outer.operator.may_split() && keys.iter().all(|key| key.comparison.collation.is_built_in());
    let exprs = join.conditions.iter().chain(&outer_values).chain(&inner_values);
    let recipe = compiler.recipe(may_split, exprs, || JoinParts {
        join: join.clone(),
        keys: keys.to_vec(),
        held,
        output: output.to_vec(),
        layouts,
        outer_values: outer_values.clone(),
        inner_values: inner_values.clone(),
    });
    let prober = Prober::new(outer, outer_keys, keys, pairing);
    let whole = HashJoin::new(compiler, prober, (inner, inner_keys), keys);
    Ok(exchanged(HashJoin { peeks, runtime_filters, reuse, overflow, recipe, ..whole }))
}

impl HashJoin {
    fn new(
        compiler: &Compiler<'_>,
        prober: Prober,
        (inner, inner_keys): (Upstream, Evaluators),
        keys: &[JoinKey],
    ) -> HashJoin {
        let collations = keys.iter().map(|key| key.comparison.collation).collect();
        let table =
            BuildTable::new(inner.batch.columns.len(), collations, &compiler.context.budget);
        HashJoin {
            peeks: false,
            peeked: Batch::new(prober.outer.batch.columns.len()),
            prober,
            inner,
            inner_keys,
            table: Arc::new(table),
            runtime_filters: Vec::new(),
            reuse: Reuse::Rebuild,
            overflow: Overflow::Spill,
            built_in: None,
            spilled: None,
            level: 0,
            stage: HashJoinStage::Done,
            recipe: SharedRecipe::NONE,
            delegated: None,
            matches: None,
        }
    }

    /// Leaves the partitions to workers, each of which has a join of its own.
    fn split_partitions(&mut self, cx: &ExecContext) -> Option<Pipeline> {
        let recipe = self.recipe.ready(cx).filter(|it| !it.parts.keys.is_empty())?;
        let Spilled { inner, outer, .. } = *self.spilled.take()?;
        let inner = Arc::new(inner);
        self.stage = HashJoinStage::Done;
        Some(recipe.after(partition_pipeline(outer, cx), move |compiler, parts, outer| {
            let JoinParts { keys, layouts, inner_values, .. } = parts;
            let inner_keys = key_evaluators(compiler, (inner_values, keys), &layouts.inner)?;
            let inner = Upstream::new(partition_rows(&inner), layouts.inner.len());
            let prober = parts.prober(compiler, outer)?;
            Ok(Box::new(HashJoin {
                level: 1,
                ..HashJoin::new(compiler, prober, (inner, inner_keys), keys)
            }))
        }))
    }

    fn build(&mut self, cx: &mut ExecContext, wanted: usize) -> Result<()> {
        let run = Some(cx.stamp(Dependence::Run));
        if self.reuse == Reuse::Rebuild || self.built_in != run {
            if self.peeks {
                if !self.prober.outer.advance(cx, wanted)? {
                    self.stage = HashJoinStage::Done;
                    return Ok(());
                }
                self.peeked.take_leading_columns(&mut self.prober.outer.batch);
            }
            let table = BuildTable::emptied(&mut self.table);
            self.runtime_filters
                .iter()
                .for_each(|(_, filtered)| cx.runtime_filters[filtered.slot] = None);
            self.inner.open(cx)?;
            while self.inner.advance(cx, ALL_ROWS)? {
                if !table.add(&self.inner.batch, &mut self.inner_keys, cx)? {
                    return self.overflow(cx);
                }
            }
            table.finish()?;
            if self.recipe.is_some() {
                table.share_texts();
            }
            self.built_in = run;
            for (place, filtered) in &self.runtime_filters {
                cx.offer_join_keys(filtered.slot, &table.keys.keys().columns[*place]);
                cx.runtime_filters[filtered.slot] =
                    RuntimeFilter::of(&table.keys.keys().columns[*place]);
            }
        }
        self.begin_pass();
        if self.table.rows.len == 0 && self.prober.pairing.outer_alone != Alone::Unmatched {
            self.stage = HashJoinStage::Done;
        }
        Ok(())
    }

    fn begin_pass(&mut self) {
        self.prober.begin_pass(&self.table);
        self.stage = HashJoinStage::Probing;
    }

    #[cold]
    fn overflow(&mut self, cx: &mut ExecContext) -> Result<()> {
        if self.overflow == Overflow::Spill {
            return self.spill(cx);
        }
        BuildTable::emptied(&mut self.table);
        (self.stage, cx.has_declined) = (HashJoinStage::Done, true);
        Ok(())
    }

    fn spill(&mut self, cx: &mut ExecContext) -> Result<()> {
        let collations = self.table.keys.collations().to_vec();
        let (mut inner, mut outer) = (
            Partitions::new(self.inner.batch.columns.len(), &cx.budget).at_level(self.level),
            Partitions::new(self.prober.outer.batch.columns.len(), &cx.budget).at_level(self.level),
        );
        for start in (0..self.table.rows.len).step_by(BATCH_ROWS) {
            let batch = &mut self.inner.batch;
            batch.clear();
            batch.append(&self.table.rows, start..self.table.rows.len.min(start + BATCH_ROWS));
            inner.add(batch, &self.inner_keys.evaluate(Input::all(batch), cx)?, &collations)?;
        }
        BuildTable::emptied(&mut self.table);
        if self.peeked.len > 0 {
            let keys = self.prober.keys.evaluate(Input::all(&self.peeked), cx)?;
            outer.add(&self.peeked, &keys, &collations)?;
            drop(keys);
            self.peeked.clear();
        }
        for (source, keys, partitions) in [
            (&mut self.inner, &mut self.inner_keys, &mut inner),
            (&mut self.prober.outer, &mut self.prober.keys, &mut outer),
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
        self.spilled = Some(Box::new(Spilled::new(inner, outer)));
        self.stage = HashJoinStage::Partitioned;
        Ok(())
    }

    /// Fills the table with the next part of the current partition.
    fn load_pass(&mut self, cx: &mut ExecContext) -> Result<()> {
        let Some(spilled) = &mut self.spilled else { return Ok(()) };
        let table = BuildTable::emptied(&mut self.table);
        while spilled.next_inner(&mut self.inner.batch)? {
            if !table.add(&self.inner.batch, &mut self.inner_keys, cx)? {
                break;
            }
        }
        table.finish()?;
        self.begin_pass();
        Ok(())
    }

    fn end_pass(&mut self, cx: &mut ExecContext) -> Result<()> {
        self.stage = HashJoinStage::Done;
        let has_more = self.spilled.as_mut().is_some_and(|spilled| spilled.next_pass());
        if has_more { self.load_pass(cx) } else { Ok(()) }
    }

    /// Reads the next outer batch, if there is one.
    fn next_outer(&mut self, cx: &mut ExecContext, wanted: usize) -> Result<bool> {
        let Prober { outer, pairing, .. } = &mut self.prober;
        if let Some(spilled) = &mut self.spilled {
            return spilled.next_outer(&mut outer.batch, pairing);
        }
        if self.peeked.len > 0 {
            outer.batch.take_leading_columns(&mut self.peeked);
            self.peeked.clear();
        } else {
            outer.advance(cx, outer_rows_wanted(pairing, wanted))?;
        }
        pairing.begin(outer.batch.len);
        Ok(outer.batch.len > 0)
    }
}

/// The inner rows that go out alone are known only when all outer rows have been read.
fn outer_rows_wanted(pairing: &Pairing, wanted: usize) -> usize {
    if pairing.inner_alone == Alone::None { wanted } else { ALL_ROWS }
}

impl Operator for HashJoin {
    fn open(&mut self, cx: &mut ExecContext) -> Result<()> {
        (self.stage, self.spilled) = (HashJoinStage::Unbuilt, None);
        (self.delegated, self.matches) = (None, None);
        if self.peeked.len > 0 {
            self.peeked.clear();
        }
        self.prober.outer.open(cx)
    }

    fn next(&mut self, cx: &mut ExecContext, wanted: usize, out: &mut Batch) -> Result<bool> {
        until_rows(|| self.step(cx, wanted, out))
    }

    #[inline]
    fn step(&mut self, cx: &mut ExecContext, wanted: usize, out: &mut Batch) -> Result<Step> {
        out.clear();
        match self.stage {
            HashJoinStage::Unbuilt => self.build(cx, wanted)?,
            HashJoinStage::Partitioned => self.load_pass(cx)?,
            HashJoinStage::Probing if self.prober.has_rows_to_pair() => {
                let is_final = self.spilled.as_ref().is_none_or(|spilled| spilled.is_last_pass());
                self.prober.pair(&self.table, is_final, cx, out)?;
            }
            HashJoinStage::Probing => match self.next_outer(cx, wanted)? {
                true => self.prober.look_up(&self.table, cx)?,
                false => self.stage = HashJoinStage::Delegating,
            },
            HashJoinStage::Delegating => {
                if let Some(matches) = self.matches.take() {
                    merge_matches(&mut self.prober.pairing.inner_matched, &matches.lock());
                }
                self.stage = HashJoinStage::Draining(0);
            }
            HashJoinStage::Draining(row) if row < self.prober.pairing.inner_matched.len() => {
                let (Prober { outer, pairing, .. }, rows) = (&mut self.prober, &self.table.rows);
                let end = rows.len.min(row + BATCH_ROWS);
                pairing.give_inner(&outer.batch, rows, row..end, out);
                self.stage = HashJoinStage::Draining(end);
            }
            HashJoinStage::Draining(_) => self.end_pass(cx)?,
            HashJoinStage::Done => return Ok(Step::End),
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
        if self.stage == HashJoinStage::Unbuilt {
            self.build(cx, wanted)?;
        }
        let gives_inner_rows = self.prober.pairing.inner_alone != Alone::None;
        let recipe = match (self.recipe.ready(cx), self.stage) {
            (_, HashJoinStage::Partitioned) => return Ok(self.split_partitions(cx)),
            _ if self.spilled.is_some() || (gives_inner_rows && least == Extent::Rest) => {
                return Ok(None);
            }
            (_, HashJoinStage::Delegating) => return Ok(self.delegated.take()),
            (Some(recipe), HashJoinStage::Probing) if self.delegated.is_none() => recipe,
            _ => return Ok(None),
        };
        let wanted = outer_rows_wanted(&self.prober.pairing, wanted);
        let Some(rest) = self.prober.outer.split(cx, wanted)? else { return Ok(None) };
        let shared = (Arc::clone(&self.table), Arc::clone(self.matches.insert(Arc::default())));
        let mut probes = recipe.after(rest, move |compiler, parts, input| {
            parts.probe_stage(compiler, input, shared.clone())
        });
        if !gives_inner_rows {
            return Ok(Some(probes));
        }
        probes.extent = Extent::Part;
        self.delegated = Some(probes);
        Ok(None)
    }

    fn close(&mut self) {
        (self.delegated, self.matches) = (None, None);
        self.prober.outer.close();
        self.inner.close();
        self.peeked.release();
        BuildTable::emptied(&mut self.table);
        (self.built_in, self.spilled, self.prober.pairing.inner_matched) = Default::default();
    }
}
