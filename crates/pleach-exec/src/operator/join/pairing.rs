//! From candidate pairs to a join's output.
//!
//! The *outer* rows come a batch at a time, and the *inner* rows are found for them. An outer row is
//! *settled* once all its candidates have been seen; only then is it known whether it had a match.

use pleach_access::batch::{BATCH_BYTES, BATCH_ROWS, Batch, NO_ROW};
use pleach_access::{Error, Result};
use pleach_plan::logical::{ColumnId, Expr, JoinKind, columns_of};
use pleach_plan::physical::{Join, Plan, Side};
use pleach_runtime::compiler::{Compiler, layout, position};
use pleach_runtime::context::ExecContext;
use pleach_runtime::expr::{Evaluator, Input};

/// Which rows of one side are output without a partner: the matched ones in a semi join, and the unmatched ones
/// in an anti or outer join.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Alone {
    None,
    Matched,
    Unmatched,
}

impl Alone {
    pub fn gives(self, is_matched: bool) -> bool {
        self == if is_matched { Alone::Matched } else { Alone::Unmatched }
    }
}

#[derive(Clone, Copy)]
enum JoinColumn {
    Outer(usize),
    Inner(usize),
}

/// The columns to ask of each side.
#[derive(Clone)]
pub(super) struct Layouts {
    pub outer: Vec<ColumnId>,
    pub inner: Vec<ColumnId>,
}

pub(super) struct Pairing {
    pub gives_pairs: bool,
    pub outer_alone: Alone,
    pub inner_alone: Alone,
    condition: Option<(Evaluator, Vec<JoinColumn>)>,
    candidates: Batch,
    chosen: Vec<u32>,
    output: Vec<JoinColumn>,
    /// The pairs that have yet to be checked.
    pub outer_rows: Vec<u32>,
    pub inner_rows: Vec<u32>,
    /// Whether each row has found a match. Empty for a side whose [`Alone`] is `None`.
    pub outer_matched: Vec<bool>,
    pub inner_matched: Vec<bool>,
    /// The outer rows before this one are settled.
    pub settled: usize,
    interleaved: [Vec<u32>; 2],
}

impl Pairing {
    /// `inner` is the side of `inputs` that is inner. Besides what the join needs, each side's layout
    /// has what the method's own expressions read: `read[0]` of the outer, `read[1]` of the inner.
    pub fn compile(
        compiler: &mut Compiler<'_>,
        join: &Join,
        inputs: &[Plan],
        inner: Side,
        output: &[ColumnId],
        read: [Vec<&Expr>; 2],
    ) -> Result<(Pairing, Layouts)> {
        let (outer_plan, inner_plan) = match inner {
            Side::Right => (&inputs[0], &inputs[1]),
            Side::Left => (&inputs[1], &inputs[0]),
        };
        let [outer_read, inner_read] = read;
        let layouts = Layouts {
            outer: layout(outer_plan, output, join.conditions.iter().chain(outer_read)),
            inner: layout(inner_plan, output, join.conditions.iter().chain(inner_read)),
        };
        Ok((Pairing::new(compiler, join, inner, output, &layouts)?, layouts))
    }

    /// For sides whose columns are known.
    pub fn new(
        compiler: &mut Compiler<'_>,
        join: &Join,
        inner: Side,
        output: &[ColumnId],
        layouts: &Layouts,
    ) -> Result<Pairing> {
        let (gives_pairs, left, right) = match join.kind {
            JoinKind::Inner => (true, Alone::None, Alone::None),
            JoinKind::Left => (true, Alone::Unmatched, Alone::None),
            JoinKind::Full => (true, Alone::Unmatched, Alone::Unmatched),
            JoinKind::Semi => (false, Alone::Matched, Alone::None),
            JoinKind::Anti => (false, Alone::Unmatched, Alone::None),
        };
        let (outer_alone, inner_alone) =
            if inner == Side::Right { (left, right) } else { (right, left) };
        let pick = |column| {
            position(&layouts.outer, column)
                .map(JoinColumn::Outer)
                .or_else(|| position(&layouts.inner, column).map(JoinColumn::Inner))
        };
        let (checked, picks): (Vec<ColumnId>, Vec<JoinColumn>) =
            columns_of(&join.conditions).into_iter().filter_map(|it| Some((it, pick(it)?))).unzip();
        let output: Option<Vec<JoinColumn>> = output.iter().map(|&column| pick(column)).collect();
        Ok(Pairing {
            gives_pairs,
            outer_alone,
            inner_alone,
            condition: compiler
                .conditions(&join.conditions, &checked)?
                .map(|condition| (condition, picks)),
            candidates: Batch::new(checked.len()),
            chosen: Vec::new(),
            output: output.ok_or_else(|| {
                Error::invalid(
                    "internal error: the plan wants a column that neither side of a join has",
                )
            })?,
            outer_rows: Vec::new(),
            inner_rows: Vec::new(),
            outer_matched: Vec::new(),
            inner_matched: Vec::new(),
            settled: 0,
            interleaved: Default::default(),
        })
    }

    /// Starts on a new batch of `rows` outer rows.
    pub fn begin(&mut self, rows: usize) {
        self.settled = 0;
        self.outer_rows.clear();
        self.inner_rows.clear();
        self.outer_matched.clear();
        self.outer_matched.resize(if self.outer_alone == Alone::None { 0 } else { rows }, false);
    }

    /// Whether one candidate is as good as all, since nothing more is checked and no pair is given.
    pub fn needs_one_candidate(&self) -> bool {
        !self.gives_pairs && self.condition.is_none() && self.inner_alone == Alone::None
    }

    /// Whether more candidates for an outer row can change nothing.
    #[inline]
    pub fn is_answered(&self, outer_row: usize) -> bool {
        !self.gives_pairs && self.outer_matched.get(outer_row) == Some(&true)
    }

    pub fn has_condition(&self) -> bool {
        self.condition.is_some()
    }

    /// How many pairs to check at once, so that they make a batch of the usual bytes.
    pub fn room(outer: &Batch, inner: &Batch) -> usize {
        if outer.len <= 1 && inner.len <= 1 {
            return 1;
        }
        let row_bytes = outer.size() / outer.len.max(1) + inner.size() / inner.len.max(1);
        (BATCH_BYTES / row_bytes.max(1)).clamp(1, BATCH_ROWS)
    }

    #[inline]
    pub fn push(&mut self, outer_row: usize, inner_row: usize) {
        self.outer_rows.push(outer_row as u32);
        self.inner_rows.push(inner_row as u32);
    }

    /// Checks the pairs, settles the outer rows before `settled`, and appends the results to `out`.
    /// If any rows are settled, the pairs must ascend by their outer rows, and the results then do too.
    pub fn flush(
        &mut self,
        outer: &Batch,
        inner: &Batch,
        settled: usize,
        cx: &mut ExecContext,
        out: &mut Batch,
    ) -> Result<()> {
        self.check(outer, inner, settled, cx)?;
        gather(&self.output, (outer, &self.outer_rows), (inner, &self.inner_rows), out);
        self.outer_rows.clear();
        self.inner_rows.clear();
        Ok(())
    }

    /// As [`Pairing::flush`] into an empty `out`. A side whose rows all go out once, in their order,
    /// gives up its columns rather than copies, if `is_spent` says that it is then needed no more.
    pub fn flush_moving(
        &mut self,
        [outer, inner]: [&mut Batch; 2],
        is_spent: [bool; 2],
        settled: usize,
        cx: &mut ExecContext,
        out: &mut Batch,
    ) -> Result<()> {
        self.check(outer, inner, settled, cx)?;
        if self.outer_rows.is_empty() {
            return Ok(());
        }
        let moves_outer = is_spent[0] && is_whole(outer, &self.outer_rows);
        let moves_inner = is_spent[1] && is_whole(inner, &self.inner_rows);
        for (pick, column) in self.output.iter().zip(&mut out.columns) {
            let (from, rows, moves) = match *pick {
                JoinColumn::Outer(it) => (&mut outer.columns[it], &self.outer_rows, moves_outer),
                JoinColumn::Inner(it) => (&mut inner.columns[it], &self.inner_rows, moves_inner),
            };
            if moves { std::mem::swap(column, from) } else { column.gather(from, rows) }
        }
        out.len = self.outer_rows.len();
        self.outer_rows.clear();
        self.inner_rows.clear();
        Ok(())
    }

    /// As [`Pairing::flush_moving`], for the last pairs of `outer`, and for `inner` rows that are kept.
    pub fn flush_last(
        &mut self,
        outer: &mut Batch,
        inner: &Batch,
        cx: &mut ExecContext,
        out: &mut Batch,
    ) -> Result<()> {
        self.check(outer, inner, outer.len, cx)?;
        let moves = is_whole(outer, &self.outer_rows);
        for (pick, column) in self.output.iter().zip(&mut out.columns) {
            match *pick {
                JoinColumn::Outer(it) if moves => std::mem::swap(column, &mut outer.columns[it]),
                JoinColumn::Outer(it) => column.gather(&outer.columns[it], &self.outer_rows),
                JoinColumn::Inner(it) => column.gather(&inner.columns[it], &self.inner_rows),
            }
        }
        out.len = self.outer_rows.len();
        self.outer_rows.clear();
        self.inner_rows.clear();
        Ok(())
    }

    /// Leaves the pairs that go out, with [`NO_ROW`] beside an outer row that goes alone.
    #[inline]
    fn check(
        &mut self,
        outer: &Batch,
        inner: &Batch,
        settled: usize,
        cx: &mut ExecContext,
    ) -> Result<()> {
        cx.interrupt.check_rows(self.outer_rows.len())?;
        if let Some((condition, picks)) =
            self.condition.as_mut().filter(|_| !self.outer_rows.is_empty())
        {
            self.candidates.clear();
            gather(
                picks,
                (outer, &self.outer_rows),
                (inner, &self.inner_rows),
                &mut self.candidates,
            );
            condition.select(Input::all(&self.candidates), cx, &mut self.chosen)?;
            for rows in [&mut self.outer_rows, &mut self.inner_rows] {
                self.chosen
                    .iter()
                    .enumerate()
                    .for_each(|(to, &from)| rows[to] = rows[from as usize]);
                rows.truncate(self.chosen.len());
            }
        }
        if self.outer_alone != Alone::None {
            self.outer_rows.iter().for_each(|&row| self.outer_matched[row as usize] = true);
        }
        if self.inner_alone != Alone::None {
            self.inner_rows.iter().for_each(|&row| self.inner_matched[row as usize] = true);
        }
        if !self.gives_pairs {
            self.outer_rows.clear();
            self.inner_rows.clear();
        }
        if self.outer_alone != Alone::None && settled > self.settled {
            self.interleave_settled(settled);
        }
        self.settled = self.settled.max(settled);
        Ok(())
    }

    fn interleave_settled(&mut self, settled: usize) {
        let [outer, inner] = &mut self.interleaved;
        outer.clear();
        inner.clear();
        let mut pairs =
            self.outer_rows.iter().copied().zip(self.inner_rows.iter().copied()).peekable();
        let mut add = |(outer_row, inner_row)| {
            outer.push(outer_row);
            inner.push(inner_row);
        };
        for row in
            (self.settled..settled).filter(|&row| self.outer_alone.gives(self.outer_matched[row]))
        {
            std::iter::from_fn(|| pairs.next_if(|pair| (pair.0 as usize) < row)).for_each(&mut add);
            add((row as u32, NO_ROW));
        }
        pairs.for_each(add);
        std::mem::swap(outer, &mut self.outer_rows);
        std::mem::swap(inner, &mut self.inner_rows);
    }

    /// Appends those of the inner `rows` that are given alone.
    pub fn give_inner(
        &mut self,
        outer: &Batch,
        inner: &Batch,
        rows: std::ops::Range<usize>,
        out: &mut Batch,
    ) {
        let alone: Vec<u32> = rows
            .filter(|&row| self.inner_alone.gives(self.inner_matched[row]))
            .map(|row| row as u32)
            .collect();
        gather(&self.output, (outer, &vec![NO_ROW; alone.len()]), (inner, &alone), out);
    }
}

/// Whether `rows` are all those of `batch`, in their order.
fn is_whole(batch: &Batch, rows: &[u32]) -> bool {
    rows.len() == batch.len
        && rows.iter().zip(0..).fold(true, |all, (&row, place)| all & (row == place))
}

fn gather(picks: &[JoinColumn], outer: (&Batch, &[u32]), inner: (&Batch, &[u32]), out: &mut Batch) {
    if outer.1.is_empty() {
        return;
    }
    for (pick, column) in picks.iter().zip(&mut out.columns) {
        match *pick {
            JoinColumn::Outer(from) => column.gather(&outer.0.columns[from], outer.1),
            JoinColumn::Inner(from) => column.gather(&inner.0.columns[from], inner.1),
        }
    }
    out.len += outer.1.len();
}
