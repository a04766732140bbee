//! Keeps the first row of each key, in the order in which they come.
//!
//! If the keys are few, each worker of the input first does the same within its morsels.

use pleach_access::Result;
use pleach_access::batch::Batch;
use pleach_plan::logical::{ColumnId, Expr, GroupKey};
use pleach_plan::physical::{Estimate, Plan};
use pleach_runtime::compiler::{Compiler, layout, position};
use pleach_runtime::context::ExecContext;
use pleach_runtime::expr::{Evaluators, Input, Vectors};
use pleach_value::Collation;

use super::aggregate::MOST_REDUCED_GROUPS;
use super::deduplicator::{Deduplicator, InputState, LateOrder};
use super::exchange::reduced;
use super::project::precompute;
use super::{BoxedOperator, Operator, Upstream};

struct Distinct {
    /// Its leading columns are the output.
    input: Upstream,
    /// The keys that are not columns of the output.
    other_keys: Evaluators,
    /// Its rows are the output's columns, and then the other keys.
    seen: Deduplicator,
    /// Present while late rows are being returned.
    round: Option<InputState>,
    firsts: Vec<u32>,
}

pub(crate) fn compile(
    compiler: &mut Compiler<'_>,
    input: &Plan,
    keys: &[GroupKey],
    estimate: Estimate,
    output: &[ColumnId],
) -> Result<BoxedOperator> {
    let mut others: Vec<Expr> = Vec::new();
    let places = keys.iter().map(|key| {
        let place =
            key.value.as_column().and_then(|it| position(output, it)).unwrap_or_else(|| {
                others.push(key.value.clone());
                output.len() + others.len() - 1
            });
        (place, key.collation)
    });
    let places: Vec<(usize, Collation)> = places.collect();
    let mut layout = layout(input, output, &others);
    let input = compiler.operator(input, &layout)?;
    let input = precompute(compiler, input, &mut layout, &mut others)?;
    let is_reduced = input.may_split()
        && (estimate.rows <= MOST_REDUCED_GROUPS || compiler.splits_everything())
        && keys.iter().all(|key| key.collation.is_built_in());
    let recipe = compiler.recipe(is_reduced, &others, || {
        // A worker passes on all columns of the layout, so its other keys come after those.
        let moved =
            |place: usize| place.checked_sub(output.len()).map_or(place, |it| it + layout.len());
        let places: Vec<_> =
            places.iter().map(|&(place, collation)| (moved(place), collation)).collect();
        (places, others.clone(), layout.clone())
    });
    let input = reduced(input, recipe, |compiler, (places, others, layout), input| {
        distinct(compiler, (input, layout), places, others)
    });
    distinct(compiler, (input, &layout), &places, &others)
}

/// Each of `places` is that of a key, among the columns of the output and then the `others`.
fn distinct(
    compiler: &mut Compiler<'_>,
    (input, layout): (BoxedOperator, &[ColumnId]),
    places: &[(usize, Collation)],
    others: &[Expr],
) -> Result<BoxedOperator> {
    Ok(Box::new(Distinct {
        input: Upstream::new(input, layout.len()),
        other_keys: compiler.exprs(others, layout)?,
        seen: Deduplicator::new(
            places.iter().copied(),
            LateOrder::AsTheyCame,
            &compiler.context.budget,
        ),
        round: None,
        firsts: Vec::new(),
    }))
}

impl Distinct {
    /// Makes `out` the rows of the input's batch that are known to be first, if there are any.
    fn take_batch(&mut self, cx: &mut ExecContext, out: &mut Batch) -> Result<bool> {
        let batch = &mut self.input.batch;
        let mut columns: Vectors<'_> = batch.columns[..out.columns.len()].iter().collect();
        columns.extend(self.other_keys.evaluate(Input::all(batch), cx)?);
        self.seen.add(&columns, batch.len, &mut self.firsts)?;
        drop(columns);
        if !self.firsts.is_empty() {
            out.take_leading_columns(batch);
            out.retain(&self.firsts);
        }
        Ok(!self.firsts.is_empty())
    }

    fn begin_round(&mut self, input: InputState, cx: &mut ExecContext) -> Result<()> {
        self.round = Some(input);
        self.seen.begin_round(input, cx)
    }
}

impl Operator for Distinct {
    fn open(&mut self, cx: &mut ExecContext) -> Result<()> {
        self.seen.clear();
        self.round = None;
        self.input.open(cx)
    }

    fn next(&mut self, cx: &mut ExecContext, wanted: usize, out: &mut Batch) -> Result<bool> {
        loop {
            if let Some(input) = self.round {
                let has_rows = self.seen.next_late(cx, out)?;
                if has_rows || input == InputState::Ended {
                    return Ok(has_rows);
                }
                self.round = None;
            } else if self.seen.is_round_due() {
                self.begin_round(InputState::GoesOn, cx)?;
            } else if !self.input.advance(cx, wanted)? {
                self.begin_round(InputState::Ended, cx)?;
            } else if self.take_batch(cx, out)? {
                return Ok(true);
            }
        }
    }

    fn close(&mut self) {
        self.seen.clear();
        self.input.close();
    }
}
