//! Cuts sorted rows into segments that end where a key does.
//!
//! An operator that would otherwise hold its whole input, such as a sort or a grouping, can then
//! work on one segment at a time. A segment is about a batch long, unless one key has more rows.

use pleach_access::Result;
use pleach_access::batch::Batch;
use pleach_plan::logical::{ColumnId, Expr};
use pleach_runtime::compiler::Compiler;
use pleach_runtime::context::ExecContext;
use pleach_runtime::expr::{Evaluators, Input};
use pleach_value::{Collation, Value, compare};

use super::Operator;

pub(super) struct Segments {
    keys: Evaluators,
    collations: Vec<Collation>,
    /// The key of the last row read; empty before the first.
    last: Vec<Value>,
    /// The rows of that key that were read with the last segment's.
    carried: Batch,
    taken: usize,
}

/// What follows the rows that were just given.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum SegmentEnd {
    /// Perhaps more rows of the last key.
    Open,
    /// Another segment.
    Boundary,
    End,
}

impl Segments {
    pub fn compile<'e>(
        compiler: &mut Compiler<'_>,
        keys: impl Iterator<Item = (&'e Expr, Collation)>,
        layout: &[ColumnId],
    ) -> Result<Segments> {
        let (values, collations): (Vec<&Expr>, _) = keys.unzip();
        Ok(Segments {
            keys: compiler.exprs(values, layout)?,
            collations,
            last: Vec::new(),
            carried: Batch::new(layout.len()),
            taken: 0,
        })
    }

    pub fn reset(&mut self) {
        self.last.clear();
        self.carried.release();
        self.taken = 0;
    }

    /// Replaces `out` with the next rows of `input`, which may be none. Without keys, all is one segment.
    pub fn next(
        &mut self,
        input: &mut dyn Operator,
        cx: &mut ExecContext,
        wanted: usize,
        out: &mut Batch,
    ) -> Result<SegmentEnd> {
        if self.carried.len > 0 {
            out.take_leading_columns(&mut self.carried);
            self.carried.clear();
            return Ok(SegmentEnd::Open);
        }
        let wanted = if self.collations.is_empty() {
            super::ALL_ROWS
        } else {
            super::rows_to_read(wanted, self.taken)
        };
        if !input.next(cx, wanted, out)? {
            out.clear();
            return Ok(SegmentEnd::End);
        }
        self.taken += out.len;
        if self.collations.is_empty() {
            return Ok(SegmentEnd::Open);
        }
        let keys = self.keys.evaluate(Input::all(out), cx)?;
        let parts = || keys.iter().zip(&self.collations);
        let has_key = |row: usize, key: &[Value]| {
            parts().zip(key).all(|((column, &collation), it)| {
                compare(column.get(row), it.as_ref(), collation).is_eq()
            })
        };
        let continues = has_key(out.len - 1, &self.last);
        self.last.resize(keys.len(), Value::Null);
        self.last
            .iter_mut()
            .zip(&keys)
            .try_for_each(|(last, column)| last.try_assign(column.get(out.len - 1)))?;
        let start =
            out.len - (0..out.len).rev().take_while(|&row| has_key(row, &self.last)).count();
        drop(keys);
        if start == 0 && continues {
            return Ok(SegmentEnd::Open);
        }
        self.carried.append(out, start..out.len);
        out.truncate(start);
        Ok(SegmentEnd::Boundary)
    }
}
