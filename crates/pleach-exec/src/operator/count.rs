//! `count(*)` of key ranges, from the counts that the branches keep: two descents for each range.

use pleach_access::Result;
use pleach_access::batch::Batch;
use pleach_access::index::RangeSearch;
use pleach_plan::physical::{Direction, Scan};
use pleach_runtime::compiler::Compiler;
use pleach_runtime::context::{ExecContext, TreeSlot};
use pleach_runtime::read::Ranges;
use pleach_tree::Cursor;
use pleach_value::ValueRef;

use super::{BoxedOperator, Operator};

struct RangeCounter {
    tree: TreeSlot,
    cursor: Cursor,
    ranges: Ranges,
    is_done: bool,
}

pub(crate) fn compile(compiler: &mut Compiler<'_>, scan: &Scan) -> Result<BoxedOperator> {
    let search = RangeSearch::new(scan.access_path(), &scan.ranges, Direction::Forward);
    let ranges = Ranges::compile(compiler, search, &scan.ranges)?;
    Ok(Box::new(RangeCounter {
        tree: compiler.context.tree_slot(scan.access_path().tree),
        cursor: Cursor::default(),
        ranges,
        is_done: true,
    }))
}

impl Operator for RangeCounter {
    fn open(&mut self, cx: &mut ExecContext) -> Result<()> {
        self.cursor.attach(cx.tree(self.tree)?.clone());
        self.is_done = false;
        self.ranges.start(cx)
    }

    fn next(&mut self, cx: &mut ExecContext, _: usize, out: &mut Batch) -> Result<bool> {
        if std::mem::replace(&mut self.is_done, true) {
            return Ok(false);
        }
        let mut count = 0;
        while self.ranges.advance(&mut self.cursor, cx)? {
            count += cx.tree(self.tree)?.count(&self.ranges.low, Some(&self.ranges.high))?;
        }
        out.clear();
        out.push_row(std::iter::repeat(ValueRef::Integer(count as i64)));
        Ok(true)
    }

    fn close(&mut self) {
        self.cursor.detach();
    }
}
