//! Intersection, union and difference of ascending lists of row keys.
//!
//! An intersection takes a batch of its first list and removes the keys that another list lacks; a difference
//! removes those that another has. A list that falls behind is told to skip ahead, so intersecting a short list
//! with a long one costs a seek for each key of the short one, not a read of the long one. Rowids
//! that lie close together are matched through a bitmap, a batch at a time.

use std::cmp::Ordering;
use std::ops::Range;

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

/// Rowids are matched through a bitmap if it has at most so many words for each that is sought.
const MOST_WORDS_FOR_A_KEY: u64 = 8;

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
    /// Room for a bit for each rowid of a part of the batch.
    bitmap: Vec<u64>,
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
            bitmap: Vec::new(),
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

    /// Adds to `chosen` the rows of `keys` that the list has if it `keeps_shared`, and otherwise those
    /// that it lacks.
    fn choose(
        &mut self,
        (keys, keeps_shared): (&Vector, bool),
        chosen: &mut Vec<u32>,
        cx: &mut ExecContext,
    ) -> Result<()> {
        let mut row = 0;
        while row < keys.len() {
            if self.has(keys, row, cx)? == keeps_shared {
                chosen.push(row as u32);
            }
            let rows = self.close_rowids(keys, row + 1);
            if !rows.is_empty() {
                self.choose_by_bitmap(keys.words(), rows.clone(), keeps_shared, chosen);
            }
            row = rows.end;
        }
        Ok(())
    }

    /// The rows of `keys` from `start` on that the batch can answer for, if they suit a bitmap.
    #[inline]
    fn close_rowids(&self, keys: &Vector, start: usize) -> Range<usize> {
        let sought = &keys.words()[start..];
        let own = if self.is_drained() { &[] } else { &self.keys().words()[self.at..] };
        let (Some(&first), Some(&own_last), false) =
            (sought.first(), own.last(), keys.may_have_bytes())
        else {
            return start..start;
        };
        let count = sought.partition_point(|&key| key as i64 <= own_last as i64);
        let words = sought[..count].last().map_or(0, |last| last.wrapping_sub(first) / 64);
        start..start + if words <= count as u64 * MOST_WORDS_FOR_A_KEY { count } else { 0 }
    }

    fn choose_by_bitmap(
        &mut self,
        keys: &[u64],
        rows: Range<usize>,
        keeps_shared: bool,
        chosen: &mut Vec<u32>,
    ) {
        let (first, last) = (keys[rows.start], keys[rows.end - 1]);
        let own = &self.source.batch.columns[0].words()[self.at..];
        let own = &own[..own.partition_point(|&key| key as i64 <= last as i64)];
        let place =
            |key: u64| ((key.wrapping_sub(first) / 64) as usize, key.wrapping_sub(first) % 64);
        self.bitmap.clear();
        self.bitmap.resize(place(last).0 + 1, 0);
        for (word, bit) in own.iter().map(|&key| place(key)) {
            self.bitmap.get_mut(word).into_iter().for_each(|word| *word |= 1 << bit);
        }
        (self.at, self.sought) = (self.at + own.len(), self.sought + rows.len());
        let mut len = chosen.len();
        chosen.resize(len + rows.len(), 0);
        for (row, (word, bit)) in rows.clone().zip(keys[rows].iter().map(|&key| place(key))) {
            let is_shared = self.bitmap.get(word).is_some_and(|word| word >> bit & 1 == 1);
            chosen[len] = row as u32;
            len += usize::from(is_shared == keeps_shared);
        }
        chosen.truncate(len);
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
                other.choose((&batch.columns[0], keeps_shared), &mut self.chosen, cx)?;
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
        self.result.clear();
        if let ValueRef::Integer(bound) = bound.as_ref() {
            self.unite_rowids(bound);
            return Ok(true);
        }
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
        self.result.len = keys.len();
        self.result.columns[0].extend(keys.into_iter());
        Ok(true)
    }

    fn unite_rowids(&mut self, bound: i64) {
        let mut rowids = Vec::new();
        for KeyStream { source, at, .. } in self.lists.iter_mut().filter(|it| !it.is_drained()) {
            let (before, rest) = (rowids.len(), &source.batch.columns[0].words()[*at..]);
            rowids.extend(rest.iter().map(|&word| word as i64).take_while(|&it| it <= bound));
            *at += rowids.len() - before;
        }
        // This sort merges the runs that it finds.
        rowids.sort();
        rowids.dedup();
        self.result.len = rowids.len();
        self.result.columns[0].extend_integers(rowids.into_iter());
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
