//! Intersection, union and difference of ascending lists of row keys.
//!
//! An intersection takes a batch of its first list and removes the keys that another list lacks; a difference
//! removes those that another has. A list that falls behind is told to skip ahead, so intersecting a short list
//! with a long one costs a seek for each key of the short one, not a read of the long one.

use std::cmp::Ordering;

use pleach_access::Result;
use pleach_access::batch::{BATCH_ROWS, Batch, Vector};
use pleach_plan::logical::TableUse;
use pleach_plan::physical::{Plan, SetOp};
use pleach_runtime::compiler::Compiler;
use pleach_runtime::context::ExecContext;
use pleach_value::{Collation, ValueRef, compare};

use super::{BoxedOperator, Operator, Upstream};

/// How many keys are read after a skip. It doubles for as long as they turn out to be of use.
const FEWEST_READ: usize = 32;

struct KeySet {
    op: SetOp,
    lists: Vec<KeyStream>,
    chosen: Vec<u32>,
    given: usize,
    result: Batch,
}

struct KeyStream {
    source: Upstream,
    /// The first key of the batch that has not been passed.
    at: usize,
    is_done: bool,
    /// How many keys have been sought in the batch.
    sought: usize,
    step: usize,
}

pub(crate) fn compile(
    compiler: &mut Compiler<'_>,
    op: SetOp,
    inputs: &[Plan],
    table: &TableUse,
) -> Result<BoxedOperator> {
    let lists = inputs.iter().map(|input| {
        Ok(KeyStream {
            source: Upstream::compile(compiler, input, &[table.key])?,
            at: 0,
            is_done: false,
            sought: 0,
            step: FEWEST_READ,
        })
    });
    Ok(Box::new(KeySet {
        op,
        lists: lists.collect::<Result<_>>()?,
        chosen: Vec::new(),
        given: 0,
        result: Batch::new(1),
    }))
}

#[inline(always)]
fn order(a: &Vector, a_row: usize, b: &Vector, b_row: usize) -> Ordering {
    match (a.words()[a_row], b.words()[b_row]) {
        (a_word, b_word) if a.may_have_bytes() => a.bytes(a_word).cmp(b.bytes(b_word)),
        (a_word, b_word) => (a_word as i64).cmp(&(b_word as i64)),
    }
}

impl KeyStream {
    fn keys(&self) -> &Vector {
        &self.source.batch.columns[0]
    }

    fn is_drained(&self) -> bool {
        self.at == self.source.batch.len
    }

    fn refill(&mut self, cx: &mut ExecContext, wanted: usize) -> Result<()> {
        (self.at, self.sought, self.source.taken) = (0, 0, 0);
        self.is_done = !self.source.advance(cx, wanted)?;
        Ok(())
    }

    /// Whether the list has the key at `row` of `keys`. No smaller key may be asked for afterwards.
    #[inline]
    fn has(&mut self, keys: &Vector, row: usize, cx: &mut ExecContext) -> Result<bool> {
        loop {
            self.sought += 1;
            while !self.is_drained() {
                match order(self.keys(), self.at, keys, row) {
                    Ordering::Less => self.at += 1,
                    ordering => return Ok(ordering.is_eq()),
                }
            }
            if self.is_done {
                return Ok(false);
            }
            let was_useful = self.sought * FEWEST_READ > 2 * self.source.batch.len;
            self.step = if was_useful { self.step * 2 } else { self.step / 4 }
                .clamp(FEWEST_READ, BATCH_ROWS);
            self.source.operator.skip_to(keys.get(row))?;
            self.refill(cx, self.step)?;
        }
    }
}

impl KeySet {
    fn next_narrowed(&mut self, cx: &mut ExecContext, wanted: usize) -> Result<bool> {
        let (first, others) = self.lists.split_first_mut().expect("a set has an input");
        let keeps_shared = self.op == SetOp::Intersection;
        while !(keeps_shared && others.iter().any(|list| list.is_done))
            && first.source.advance(cx, wanted)?
        {
            let batch = &mut first.source.batch;
            for other in others.iter_mut() {
                self.chosen.clear();
                for row in 0..batch.len {
                    if other.has(&batch.columns[0], row, cx)? == keeps_shared {
                        self.chosen.push(row as u32);
                    }
                }
                batch.retain(&self.chosen);
                if keeps_shared && !other.is_drained() {
                    first.source.operator.skip_to(other.keys().get(other.at))?;
                }
            }
            if batch.len > 0 {
                std::mem::swap(&mut self.result, batch);
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Gives all keys up to the least last key of any list's batch, since none can come later.
    fn next_united(&mut self, cx: &mut ExecContext, wanted: usize) -> Result<bool> {
        for list in self.lists.iter_mut().filter(|list| list.is_drained() && !list.is_done) {
            list.refill(cx, wanted.max(self.given))?;
        }
        let by_key = |a: &ValueRef<'_>, b: &ValueRef<'_>| compare(*a, *b, Collation::Binary);
        let lasts = self
            .lists
            .iter()
            .filter(|list| !list.is_done)
            .map(|list| list.keys().get(list.keys().len() - 1));
        let Some(bound) = lasts.min_by(by_key).map(ValueRef::to_value) else { return Ok(false) };
        let mut keys = Vec::new();
        for KeyStream { source, at, .. } in &mut self.lists {
            let before = keys.len();
            keys.extend(
                source.batch.columns[0]
                    .iter()
                    .skip(*at)
                    .take_while(|key| by_key(key, &bound.as_ref()).is_le()),
            );
            *at += keys.len() - before;
        }
        keys.sort_by(by_key);
        keys.dedup();
        self.result.clear();
        self.result.len = keys.len();
        self.result.columns[0].extend(keys.into_iter());
        Ok(true)
    }
}

impl Operator for KeySet {
    fn open(&mut self, cx: &mut ExecContext) -> Result<()> {
        self.given = 0;
        self.lists.iter_mut().try_for_each(|list| {
            (list.at, list.is_done, list.sought, list.step) = (0, false, 0, FEWEST_READ);
            list.source.open(cx)
        })
    }

    fn next(&mut self, cx: &mut ExecContext, wanted: usize, out: &mut Batch) -> Result<bool> {
        let has_keys = if self.op == SetOp::Union {
            self.next_united(cx, wanted)?
        } else {
            self.next_narrowed(cx, wanted)?
        };
        self.given += self.result.len;
        out.take_columns(&mut self.result, &[0]);
        Ok(has_keys)
    }

    fn close(&mut self) {
        self.lists.iter_mut().for_each(|list| list.source.close());
    }

    fn skip_to(&mut self, row_key: ValueRef<'_>) -> Result<()> {
        let leading = if self.op == SetOp::Union { self.lists.len() } else { 1 };
        self.lists[..leading].iter_mut().try_for_each(|list| list.source.operator.skip_to(row_key))
    }
}
