//! The link between two stages of a pipeline. It joins small batches, as a selective filter leaves them, and
//! keeps a long chain of stages from overflowing a worker's stack.

use pleach_access::batch::{BATCH_BYTES, BATCH_ROWS, Batch};
use pleach_access::{Error, Result};
use pleach_plan::with_stack;
use pleach_runtime::context::ExecContext;
use pleach_runtime::iterator::{BoxedOperator, Operator};

/// A batch of so many rows is passed on as it is. Copying it would cost more than a batch does.
const ENOUGH_ROWS: usize = BATCH_ROWS / 4;

struct Coalesce {
    input: BoxedOperator,
    /// What the input gave after the rows that were returned last: rows that did not fit, or an error.
    next: Batch,
    failure: Option<Error>,
}

pub(super) fn coalesced(input: BoxedOperator) -> BoxedOperator {
    Box::new(Coalesce { input, next: Batch::new(0), failure: None })
}

fn is_enough(batch: &Batch) -> bool {
    batch.len >= ENOUGH_ROWS || batch.size() >= BATCH_BYTES / 4
}

impl Operator for Coalesce {
    fn open(&mut self, cx: &mut ExecContext) -> Result<()> {
        self.next.clear();
        self.failure = None;
        with_stack(|| self.input.open(cx))
    }

    fn next(&mut self, cx: &mut ExecContext, wanted: usize, out: &mut Batch) -> Result<bool> {
        self.failure.take().map_or(Ok(()), Err)?;
        if self.next.len > 0 {
            std::mem::swap(out, &mut self.next);
            self.next.clear();
        } else if !with_stack(|| self.input.next(cx, wanted, out))? {
            return Ok(false);
        }
        self.next.columns.resize_with(out.columns.len(), Default::default);
        while !is_enough(out) {
            match with_stack(|| self.input.next(cx, wanted, &mut self.next)) {
                Ok(true) if is_enough(&self.next) => break,
                Ok(true) => {
                    out.append(&self.next, 0..self.next.len);
                    self.next.clear();
                }
                ended => {
                    self.next.clear();
                    self.failure = ended.err();
                    break;
                }
            }
        }
        Ok(true)
    }

    fn close(&mut self) {
        self.next.release();
        with_stack(|| self.input.close());
    }

    fn node_visits(&self) -> u64 {
        self.input.node_visits()
    }
}
