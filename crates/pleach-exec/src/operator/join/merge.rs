//! Joins two inputs that both ascend by the key, which is unique in the outer one.

use std::cmp::Ordering;

use pleach_access::Result;
use pleach_access::batch::{Batch, Vector};
use pleach_plan::logical::ColumnId;
use pleach_plan::physical::{Join, JoinKey, Plan, Side};
use pleach_runtime::compiler::Compiler;
use pleach_runtime::context::ExecContext;
use pleach_runtime::expr::{Evaluator, Input};
use pleach_value::{Collation, compare};

use super::pairing::{Alone, Pairing};
use crate::operator::{BoxedOperator, Operator, Upstream};

struct MergeJoin {
    outer: MergeSide,
    inner: MergeSide,
    pairing: Pairing,
}

struct MergeSide {
    source: Upstream,
    key: Evaluator,
    keys: Vector,
    at: usize,
    is_done: bool,
}

pub(super) fn compile(
    compiler: &mut Compiler<'_>,
    join: &Join,
    inputs: &[Plan],
    output: &[ColumnId],
    key: &JoinKey,
) -> Result<BoxedOperator> {
    let (pairing, layouts) = Pairing::compile(
        compiler,
        join,
        inputs,
        Side::Right,
        output,
        [vec![&key.left], vec![&key.right]],
    )?;
    let mut side = |input, key, layout: &[ColumnId]| -> Result<MergeSide> {
        Ok(MergeSide {
            source: Upstream::compile(compiler, input, layout)?,
            key: compiler.expr(key, layout)?,
            keys: Vector::default(),
            at: 0,
            is_done: false,
        })
    };
    Ok(Box::new(MergeJoin {
        outer: side(&inputs[0], &key.left, &layouts.outer)?,
        inner: side(&inputs[1], &key.right, &layouts.inner)?,
        pairing,
    }))
}

impl MergeSide {
    fn open(&mut self, cx: &mut ExecContext) -> Result<()> {
        (self.at, self.is_done) = (0, false);
        self.keys.clear();
        self.source.open(cx)
    }

    /// Reads the next batch if this one is used up, and says whether it did.
    fn refill(&mut self, cx: &mut ExecContext, wanted: usize) -> Result<bool> {
        if self.at < self.keys.len() || self.is_done {
            return Ok(false);
        }
        self.keys.clear();
        (self.at, self.is_done) = (0, !self.source.advance(cx, wanted)?);
        if !self.is_done {
            self.keys.append(
                self.key.evaluate(Input::all(&self.source.batch), cx)?,
                0..self.source.batch.len,
            );
        }
        Ok(true)
    }
}

impl Operator for MergeJoin {
    fn open(&mut self, cx: &mut ExecContext) -> Result<()> {
        self.outer.open(cx)?;
        self.inner.open(cx)
    }

    fn next(&mut self, cx: &mut ExecContext, wanted: usize, out: &mut Batch) -> Result<bool> {
        let MergeJoin { outer, inner, pairing } = self;
        out.clear();
        while out.len == 0 {
            if outer.refill(cx, wanted)? {
                pairing.begin(outer.keys.len());
            }
            inner.refill(cx, wanted)?;
            if outer.is_done || (inner.is_done && pairing.outer_alone == Alone::None) {
                return Ok(false);
            }
            while outer.at < outer.keys.len() && inner.at < inner.keys.len() {
                let key = inner.keys.get(inner.at);
                match compare(outer.keys.get(outer.at), key, Collation::Binary) {
                    Ordering::Less => outer.at += 1,
                    Ordering::Equal if !key.is_null() => {
                        pairing.push(outer.at, inner.at);
                        inner.at += 1;
                    }
                    _ => inner.at += 1,
                }
            }
            if inner.is_done {
                outer.at = outer.keys.len();
            }
            pairing.flush(&outer.source.batch, &inner.source.batch, outer.at, cx, out)?;
        }
        Ok(true)
    }

    fn close(&mut self) {
        self.outer.source.close();
        self.inner.source.close();
    }
}
