//! Evaluating a batch a few rows at a time, where functions make long values of short ones.
//!
//! A piece is a run of rows of the batch. Its size is estimated from the bytes that the previous piece
//! produced. The first piece is the whole batch, so short values cost nothing extra. A node whose results
//! outgrow the input's byte bound stops with `BatchFull`, and evaluation restarts with a piece of one row. A
//! restart would repeat calls of an application's function, so if one may have side effects, pieces start at
//! one row and have no bound.

use std::ops::Range;

use pleach_access::batch::{BatchSizer, Vector};
use pleach_access::{Cause, Error, Result};
use pleach_plan::logical::{Expr, Op};

use super::{Evaluator, Evaluators, ExprNode, Input};
use crate::context::ExecContext;

pub struct Pieces {
    sizer: BatchSizer,
    may_repeat: bool,
    /// Whether each piece is one row, until the row that fails has been found.
    is_seeking: bool,
    positions: Vec<u32>,
    rows: Vec<u32>,
}

impl Pieces {
    /// For expressions that have been compiled in `cx`.
    pub fn new(cx: &ExecContext) -> Pieces {
        let sizer = if cx.has_side_effects { BatchSizer::ONE_ROW } else { BatchSizer::WHOLE_BATCH };
        Pieces {
            sizer,
            may_repeat: !cx.has_side_effects,
            is_seeking: false,
            positions: Vec::new(),
            rows: Vec::new(),
        }
    }

    /// After an `error` in a piece of the `left` rows, says whether to evaluate them again one by one.
    #[cold]
    pub fn seek_failed_row(&mut self, error: &Error, left: usize, cx: &ExecContext) -> bool {
        // A subquery that has failed cannot be run again.
        let may_seek = self.may_repeat && cx.subqueries.is_empty() && is_of_one_row(error);
        may_seek
            && left.min(self.sizer.rows()) > 1
            && !std::mem::replace(&mut self.is_seeking, true)
    }

    #[inline]
    pub fn stop_seeking(&mut self) {
        self.is_seeking = false;
    }

    /// Appends the `values` of the piece that begins at `start` to the columns of `out` at `places`.
    /// Gives the rows of the piece, and the bytes that were appended.
    #[inline]
    pub fn evaluate(
        &mut self,
        values: &mut Evaluators,
        (input, start): (Input<'_>, usize),
        cx: &mut ExecContext,
        (out, places): (&mut [Vector], impl Iterator<Item = usize> + Clone),
    ) -> Result<(usize, usize)> {
        self.next(input, start, cx, |piece, cx| {
            let columns = values.evaluate(piece, cx)?;
            // A constant takes no memory for being repeated, but whoever reads the batch may copy it.
            if columns.iter().map(|column| column.long_bytes()).sum::<usize>() > piece.bound {
                return Err(Cause::BatchFull.into());
            }
            let append = |(place, column): (usize, &&Vector)| {
                let size = out[place].size();
                out[place].append(column, 0..piece.len);
                out[place].size() - size
            };
            Ok(places.clone().zip(&columns).map(append).sum())
        })
    }

    /// Calls `work` on the piece that begins at `start`. `work` returns the bytes that it kept, and must have
    /// no effect if it fails. Returns the number of rows in the piece, and those bytes.
    #[inline]
    fn next(
        &mut self,
        input: Input<'_>,
        start: usize,
        cx: &mut ExecContext,
        mut work: impl FnMut(Input<'_>, &mut ExecContext) -> Result<usize>,
    ) -> Result<(usize, usize)> {
        loop {
            let most = if self.is_seeking { 1 } else { self.sizer.rows() };
            let (rows, before) = ((input.len - start).min(most), cx.computed_bytes);
            let may_repeat = self.may_repeat;
            let piece = self.piece(input, start..start + rows);
            match work(if may_repeat { piece.bounded() } else { piece }, cx) {
                Ok(bytes) => {
                    let computed = (cx.computed_bytes - before).try_into().unwrap_or(usize::MAX);
                    if may_repeat || !cx.computes_rows_singly() {
                        self.sizer.note(rows, bytes.max(computed));
                    }
                    return Ok((rows, bytes));
                }
                Err(error) if rows > 1 && matches!(*error.0, Cause::BatchFull) => {
                    self.sizer = BatchSizer::ONE_ROW;
                }
                Err(error) => return Err(error),
            }
        }
    }

    #[inline]
    fn piece<'a>(&'a mut self, input: Input<'a>, rows: Range<usize>) -> Input<'a> {
        if rows.len() == input.len {
            return input;
        }
        self.positions.clear();
        self.positions.extend(rows.start as u32..rows.end as u32);
        input.subset(&self.positions, &mut self.rows)
    }
}

/// Whether an error is a function's, and so says nothing of the rows before the one that it is for.
pub fn is_of_one_row(error: &Error) -> bool {
    matches!(*error.0, Cause::Function(_))
}

/// The root of an expression whose inner nodes may make long values.
struct InPieces {
    root: Evaluator,
    pieces: Pieces,
    passed: Vec<u32>,
    out: Vector,
}

/// Wraps `root`, which was compiled from `expr`, so that no inner node holds more than a batch's bytes.
pub(super) fn in_pieces(root: Evaluator, expr: &Expr, cx: &ExecContext) -> Evaluator {
    let mut makes_bytes = |it: &Expr| matches!(it.op, Op::Call(_) | Op::Concat | Op::Scalar(..));
    if root.is_constant() || !expr.contains(&mut makes_bytes) {
        return root;
    }
    Box::new(InPieces { root, pieces: Pieces::new(cx), passed: Vec::new(), out: Vector::default() })
}

impl ExprNode for InPieces {
    fn evaluate<'a>(&'a mut self, input: Input<'a>, cx: &mut ExecContext) -> Result<&'a Vector> {
        if input.is_piece() {
            return self.root.evaluate(input, cx);
        }
        self.out.clear();
        while self.out.len() < input.len {
            self.pieces.next(input, self.out.len(), cx, |piece, cx| {
                self.out.append(self.root.evaluate(piece, cx)?, 0..piece.len);
                Ok(0)
            })?;
        }
        Ok(&self.out)
    }

    fn select(
        &mut self,
        input: Input<'_>,
        cx: &mut ExecContext,
        chosen: &mut Vec<u32>,
    ) -> Result<()> {
        if input.is_piece() {
            return self.root.select(input, cx, chosen);
        }
        let mut start = 0;
        while start < input.len {
            let passed = if start == 0 { &mut *chosen } else { &mut self.passed };
            let select =
                |piece: Input<'_>, cx: &mut _| self.root.select(piece, cx, passed).map(|()| 0);
            let (rows, _) = self.pieces.next(input, start, cx, select)?;
            if start > 0 {
                chosen.extend(self.passed.iter().map(|position| position + start as u32));
            }
            start += rows;
        }
        Ok(())
    }
}
