//! Keeps the first row of each key, in the order in which they come.

use pleach_access::Result;
use pleach_access::batch::Batch;
use pleach_plan::logical::{ColumnId, Expr, GroupKey};
use pleach_plan::physical::Plan;

use super::deduplicator::{Deduplicator, InputState, LateOrder};
use super::project::precompute;
use super::{BoxedOperator, Operator, Upstream};
use crate::compiler::{Compiler, layout, position};
use crate::context::ExecContext;
use crate::expr::{Evaluators, Input, Vectors};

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
    let seen = Deduplicator::new(places, LateOrder::AsTheyCame, &compiler.context.budget);
    let mut layout = layout(input, output, &others);
    let input = compiler.operator(input, &layout)?;
    let input = precompute(compiler, input, &mut layout, &mut others)?;
    Ok(Box::new(Distinct {
        input: Upstream::new(input, layout.len()),
        other_keys: compiler.exprs(&others, &layout)?,
        seen,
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
