//! `LIMIT` and `OFFSET`.

use pleach_access::batch::{Batch, Vector};
use pleach_access::{Cause, Result};
use pleach_plan::logical::{self, ColumnId};
use pleach_plan::physical::Plan;
use pleach_runtime::compiler::Compiler;
use pleach_runtime::context::ExecContext;
use pleach_runtime::expr::ScalarExpr;
use pleach_value::{Affinity, ValueRef};

use super::{BoxedOperator, Operator};

/// The two expressions of a `LIMIT` clause.
pub(super) struct LimitBounds {
    expressions: Vec<ScalarExpr>,
    values: Vector,
}

impl LimitBounds {
    pub fn compile(compiler: &mut Compiler<'_>, limit: &logical::Limit) -> Result<LimitBounds> {
        Ok(LimitBounds {
            expressions: compiler.scalars([&limit.count].into_iter().chain(&limit.offset))?.0,
            values: Vector::default(),
        })
    }

    /// The count, where a negative one is no limit, and the offset, where a negative one is none.
    pub fn evaluate(&mut self, cx: &mut ExecContext) -> Result<(usize, usize)> {
        self.values.clear();
        self.expressions
            .iter_mut()
            .try_for_each(|expression| expression.push_to(&mut self.values, cx))?;
        let mut numbers =
            self.values.iter().map(|value| match Affinity::Numeric.apply(value, &mut Vec::new()) {
                ValueRef::Integer(number) => Ok(usize::try_from(number).ok()),
                _ => Err(Cause::Mismatch),
            });
        let (count, offset) =
            (numbers.next().transpose()?.flatten(), numbers.next().transpose()?.flatten());
        Ok((count.unwrap_or(usize::MAX), offset.unwrap_or(0)))
    }
}

struct LimitOperator {
    input: BoxedOperator,
    bounds: LimitBounds,
    to_give: usize,
    to_skip: usize,
}

pub(crate) fn compile(
    compiler: &mut Compiler<'_>,
    input: &Plan,
    limit: &logical::Limit,
    output: &[ColumnId],
) -> Result<BoxedOperator> {
    Ok(Box::new(LimitOperator {
        input: compiler.operator(input, output)?,
        bounds: LimitBounds::compile(compiler, limit)?,
        to_give: 0,
        to_skip: 0,
    }))
}

impl Operator for LimitOperator {
    fn open(&mut self, cx: &mut ExecContext) -> Result<()> {
        (self.to_give, self.to_skip) = self.bounds.evaluate(cx)?;
        self.input.open(cx)?;
        if self.to_give > 0 && self.to_skip > 0 {
            self.to_skip -= self.input.skip(cx, self.to_skip as u64)? as usize;
        }
        Ok(())
    }

    fn next(&mut self, cx: &mut ExecContext, wanted: usize, out: &mut Batch) -> Result<bool> {
        while self.to_give > 0
            && self.input.next(cx, self.to_give.min(wanted).saturating_add(self.to_skip), out)?
        {
            let skipped = self.to_skip.min(out.len);
            self.to_skip -= skipped;
            out.drop_first(skipped);
            out.truncate(self.to_give);
            self.to_give -= out.len;
            if out.len > 0 {
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn close(&mut self) {
        self.input.close();
    }
}
