//! Rows that are computed once in a statement and read many times: a common table with several
//! uses, or a costly part of a subquery that does not depend on the outer row.

use pleach_access::batch::Batch;
use pleach_access::{Error, Result};
use pleach_plan::logical::{ColumnId, SharedId};
use pleach_plan::physical::Plan;
use pleach_runtime::compiler::{Compiler, positions};
use pleach_runtime::context::{Dependence, ExecContext, Subplan, SubplanSlot, take_subplan};
use pleach_runtime::spill::Spool;

use super::{BoxedOperator, Operator, Upstream};

struct MaterializedTable {
    source: Upstream,
    rows: Spool,
    /// The run in which the source was opened.
    opened_in: Option<u64>,
}

impl Subplan for MaterializedTable {
    fn suspend(&mut self) {
        self.source.close();
        self.rows.clear();
        self.opened_in = None;
    }
}

impl MaterializedTable {
    fn slot(source: Upstream, cx: &ExecContext) -> SubplanSlot {
        Some(Box::new(MaterializedTable { source, rows: Spool::new(&cx.budget), opened_in: None }))
    }

    /// The source is read only as far as someone asks, so it may be endless.
    fn read(
        &mut self,
        index: usize,
        cx: &mut ExecContext,
        wanted: usize,
        out: &mut Batch,
    ) -> Result<bool> {
        let run = Some(cx.stamp(Dependence::Run));
        if self.opened_in != run {
            self.rows.clear();
            self.source.open(cx)?;
            self.opened_in = run;
        }
        if index == self.rows.len() && self.source.advance(cx, wanted)? {
            self.rows.push(&self.source.batch)?;
        }
        self.rows.read(index, out)
    }
}

struct SharedScan {
    table: usize,
    batch: Batch,
    picks: Vec<usize>,
    next_batch: usize,
}

pub(crate) fn common_table(
    compiler: &mut Compiler<'_>,
    id: SharedId,
    columns: &[ColumnId],
    output: &[ColumnId],
) -> Result<BoxedOperator> {
    if compiler.context.shared[id.0].is_none() {
        let planned = compiler.plan()?.shared[id.0]
            .as_ref()
            .ok_or_else(|| Error::invalid("internal error: a common table has no plan"))?;
        let source = Upstream::new(compiler.output(planned)?, columns.len());
        compiler.context.shared[id.0] = MaterializedTable::slot(source, compiler.context);
    }
    Ok(scan(id.0, columns.len(), positions(columns, output)?))
}

pub(crate) fn materialized(
    compiler: &mut Compiler<'_>,
    input: &Plan,
    output: &[ColumnId],
) -> Result<BoxedOperator> {
    let table =
        MaterializedTable::slot(Upstream::compile(compiler, input, output)?, compiler.context);
    compiler.context.shared.push(table);
    let table = compiler.context.shared.len() - 1;
    Ok(scan(table, output.len(), (0..output.len()).collect()))
}

fn scan(table: usize, width: usize, picks: Vec<usize>) -> BoxedOperator {
    Box::new(SharedScan { table, batch: Batch::new(width), picks, next_batch: 0 })
}

impl Operator for SharedScan {
    fn open(&mut self, _: &mut ExecContext) -> Result<()> {
        self.next_batch = 0;
        Ok(())
    }

    fn next(&mut self, cx: &mut ExecContext, wanted: usize, out: &mut Batch) -> Result<bool> {
        cx.interrupt.check()?;
        let mut table = take_subplan::<MaterializedTable>(&mut cx.shared[self.table])
            .ok_or_else(|| Error::invalid("internal error: a common table uses itself"))?;
        let has_rows =
            pleach_plan::with_stack(|| table.read(self.next_batch, cx, wanted, &mut self.batch));
        cx.shared[self.table] = Some(table);
        if !has_rows? {
            return Ok(false);
        }
        self.next_batch += 1;
        out.take_columns(&mut self.batch, &self.picks);
        Ok(true)
    }

    fn close(&mut self) {
        self.batch.release();
    }
}
