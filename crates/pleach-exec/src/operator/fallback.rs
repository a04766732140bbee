//! Runs a walk that may find its few rows at once, and a second plan if it does not.
//!
//! The walk's rows are held back until it has ended, so the second plan can start from the beginning.

use pleach_access::Result;
use pleach_access::batch::Batch;
use pleach_plan::logical::ColumnId;
use pleach_plan::physical::Plan;
use pleach_runtime::compiler::Compiler;
use pleach_runtime::context::ExecContext;
use pleach_runtime::spill::Spool;

use super::{ALL_ROWS, BoxedOperator, Operator, Upstream};

/// Each walk that fails halves the allowance of the next, up to so many times.
const MOST_HALVINGS: u32 = 3;

struct Fallback {
    walk: Upstream,
    second: BoxedOperator,
    is_second_open: bool,
    slot: usize,
    most_entries: usize,
    expected_rows: f64,
    /// How many of the latest walks have failed in a row.
    failures: u32,
    /// The walk's first batch. Most walks give no other, and need no copy.
    first: Batch,
    later: Spool,
    stage: FallbackStage,
}

#[derive(Clone, Copy)]
enum FallbackStage {
    Untried,
    /// Giving the walk's rows: `first`, and then the later batches from this one on.
    Walked(usize),
    FallenBack,
}

pub(crate) fn compile(
    compiler: &mut Compiler<'_>,
    inputs: &[Plan],
    most_entries: f64,
    output: &[ColumnId],
) -> Result<BoxedOperator> {
    let slot = compiler.context.allowances.len();
    compiler.context.allowances.push(None);
    let enclosing = std::mem::replace(&mut compiler.allowance, slot);
    let walk = Upstream::compile(compiler, &inputs[0], output)?;
    compiler.allowance = enclosing;
    Ok(Box::new(Fallback {
        walk,
        second: compiler.operator(&inputs[1], output)?,
        is_second_open: false,
        slot,
        most_entries: most_entries as usize,
        expected_rows: inputs[0].estimate.rows.max(1.0),
        failures: 0,
        first: Batch::new(output.len()),
        later: Spool::new(&compiler.context.budget),
        stage: FallbackStage::Untried,
    }))
}

impl Fallback {
    fn try_walk(&mut self, cx: &mut ExecContext) -> Result<()> {
        let allowance = self.most_entries >> self.failures.min(MOST_HALVINGS);
        cx.allowances[self.slot] = Some(allowance);
        self.walk.open(cx)?;
        while self.walk.advance(cx, ALL_ROWS)? {
            // A walk that has found some of its rows is that much nearer to its end.
            let found = (self.walk.batch.len as f64 / self.expected_rows).min(1.0);
            if let Some(left) = &mut cx.allowances[self.slot]
                && self.walk.taken as f64 <= self.expected_rows
            {
                *left = left.saturating_add((allowance as f64 * found) as usize);
            }
            match self.first.len {
                0 => self.first.take_leading_columns(&mut self.walk.batch),
                _ => self.later.push(&self.walk.batch)?,
            }
        }
        if cx.allowances[self.slot].is_some() {
            (self.stage, self.failures) = (FallbackStage::Walked(0), 0);
            return Ok(());
        }
        self.forget_rows();
        (self.stage, self.failures) = (FallbackStage::FallenBack, self.failures.saturating_add(1));
        self.is_second_open = true;
        self.second.open(cx)
    }

    fn forget_rows(&mut self) {
        self.first.release();
        if !self.later.is_empty() {
            self.later.clear();
        }
    }
}

impl Operator for Fallback {
    fn open(&mut self, _: &mut ExecContext) -> Result<()> {
        self.forget_rows();
        self.stage = FallbackStage::Untried;
        Ok(())
    }

    fn next(&mut self, cx: &mut ExecContext, wanted: usize, out: &mut Batch) -> Result<bool> {
        loop {
            match self.stage {
                FallbackStage::Untried => self.try_walk(cx)?,
                FallbackStage::Walked(_) if self.first.len > 0 => {
                    out.take_leading_columns(&mut self.first);
                    self.first.clear();
                    return Ok(true);
                }
                FallbackStage::Walked(index) => {
                    self.stage = FallbackStage::Walked(index + 1);
                    return self.later.read(index, out);
                }
                FallbackStage::FallenBack => return self.second.next(cx, wanted, out),
            }
        }
    }

    fn close(&mut self) {
        self.walk.close();
        if std::mem::take(&mut self.is_second_open) {
            self.second.close();
        }
        self.forget_rows();
    }
}
