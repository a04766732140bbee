//! Keeps a long chain of operators, each of which calls the next, from overflowing the stack.

use pleach_access::Result;
use pleach_access::batch::Batch;
use pleach_plan::with_stack;
use pleach_runtime::context::ExecContext;
use pleach_value::ValueRef;

use super::{BoxedOperator, Extent, Operator, Pipeline};

/// Ordinary plans are shallower, and pay nothing.
const UNGUARDED_DEPTH: usize = 24;

/// Grows the stack before each call. The operator is optional only so that dropping it can be guarded too.
struct Guarded(Option<BoxedOperator>);

/// Guards `operator` if it lies many operators, `depth`, below the top of its plan.
pub(crate) fn guarded(operator: BoxedOperator, depth: usize) -> BoxedOperator {
    if depth < UNGUARDED_DEPTH { operator } else { Box::new(Guarded(Some(operator))) }
}

impl Guarded {
    fn call<T>(&mut self, call: impl FnOnce(&mut dyn Operator) -> T) -> T {
        let operator = self.0.as_deref_mut().expect("only the drop takes the operator");
        with_stack(|| call(operator))
    }
}

impl Operator for Guarded {
    fn open(&mut self, cx: &mut ExecContext) -> Result<()> {
        self.call(|it| it.open(cx))
    }

    fn next(&mut self, cx: &mut ExecContext, wanted: usize, out: &mut Batch) -> Result<bool> {
        self.call(|it| it.next(cx, wanted, out))
    }

    fn close(&mut self) {
        self.call(|it| it.close());
    }

    fn may_split(&self) -> bool {
        self.0.as_ref().is_some_and(|it| it.may_split())
    }

    fn split(
        &mut self,
        cx: &mut ExecContext,
        wanted: usize,
        least: Extent,
    ) -> Result<Option<Pipeline>> {
        self.call(|it| it.split(cx, wanted, least))
    }

    fn skip(&mut self, cx: &mut ExecContext, rows: u64) -> Result<u64> {
        self.call(|it| it.skip(cx, rows))
    }

    fn skip_to(&mut self, key: ValueRef<'_>) -> Result<()> {
        self.call(|it| it.skip_to(key))
    }

    fn node_visits(&self) -> u64 {
        self.0.as_ref().map_or(0, |it| it.node_visits())
    }
}

impl Drop for Guarded {
    fn drop(&mut self) {
        with_stack(|| self.0 = None);
    }
}
