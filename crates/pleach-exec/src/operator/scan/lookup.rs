//! A point lookup: the one entry that has a whole key of the tree.

use pleach_access::Result;
use pleach_access::batch::Batch;
use pleach_runtime::context::ExecContext;
use pleach_runtime::iterator::{Operator, Step};

use super::cursor::ScanCursor;

pub(super) struct KeyLookup(pub ScanCursor);

impl Operator for KeyLookup {
    fn open(&mut self, cx: &mut ExecContext) -> Result<()> {
        self.0.open(cx)?;
        self.0.ranges.start(cx)
    }

    fn next(&mut self, cx: &mut ExecContext, _: usize, out: &mut Batch) -> Result<bool> {
        cx.interrupt.check()?;
        self.0.take_next_key(cx)?;
        Ok(self.0.decode(cx, out)? == Step::Rows)
    }

    fn close(&mut self) {
        self.0.close();
    }

    fn node_visits(&self) -> u64 {
        self.0.cursor.node_visits()
    }
}
