//! Splits a join's output batches so that each stays within the byte limit of a batch.
//!
//! A join may give one long value in a thousand rows. They share it, so the join takes no memory for
//! that, but an operator above may make a copy for each row.

use pleach_access::Result;
use pleach_access::batch::{BATCH_BYTES, Batch, MOST_BATCH_BYTES};
use pleach_runtime::context::ExecContext;

use crate::operator::{BoxedOperator, Extent, Operator, Pipeline};

struct Sliced {
    join: BoxedOperator,
    /// A batch that was too large, of which the rows before `given` have been handed on.
    large: Batch,
    given: usize,
}

pub(super) fn sliced(join: BoxedOperator, width: usize) -> BoxedOperator {
    Box::new(Sliced { join, large: Batch::new(width), given: 0 })
}

impl Sliced {
    #[cold]
    fn next_slice(&mut self, out: &mut Batch) {
        let (start, mut bytes) = (self.given, 0);
        while self.given < self.large.len && bytes < BATCH_BYTES {
            bytes +=
                self.large.columns.iter().map(|it| it.long_bytes_at(self.given)).sum::<usize>();
            self.given += 1;
        }
        out.clear();
        out.append(&self.large, start..self.given);
        if self.given == self.large.len {
            self.large.clear();
        }
    }
}

impl Operator for Sliced {
    fn open(&mut self, cx: &mut ExecContext) -> Result<()> {
        if self.large.len > 0 {
            self.large.clear();
        }
        self.join.open(cx)
    }

    fn next(&mut self, cx: &mut ExecContext, wanted: usize, out: &mut Batch) -> Result<bool> {
        if self.large.len == 0 {
            let has_rows = self.join.next(cx, wanted, out)?;
            if !has_rows || out.long_bytes() <= MOST_BATCH_BYTES {
                return Ok(has_rows);
            }
            self.large.take_leading_columns(out);
            self.given = 0;
        }
        self.next_slice(out);
        Ok(true)
    }

    fn may_split(&self) -> bool {
        self.join.may_split()
    }

    fn split(
        &mut self,
        cx: &mut ExecContext,
        wanted: usize,
        least: Extent,
    ) -> Result<Option<Pipeline>> {
        let width = self.large.columns.len();
        let pipeline = self.join.split(cx, wanted, least)?;
        Ok(pipeline.map(|pipeline| pipeline.then(move |_, _, join| Ok(sliced(join, width)))))
    }

    fn close(&mut self) {
        if self.large.len > 0 {
            self.large.clear();
        }
        self.join.close();
    }
}
