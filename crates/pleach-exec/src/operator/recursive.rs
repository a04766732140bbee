//! A recursive common table.
//!
//! Rows wait in a queue. Each row that is taken out is returned, and then becomes the one input row of the
//! recursive `SELECT`, whose results join the queue. That `SELECT` runs only when another row is asked for, so
//! a `LIMIT` above ends an endless recursion.

use pleach_access::Result;
use pleach_access::batch::{BATCH_BYTES, Batch};
use pleach_plan::logical::{ColumnId, Recursion};
use pleach_plan::physical::Plan;
use pleach_runtime::compiler::{Compiler, positions};
use pleach_runtime::context::{ExecContext, VariableSlot};
use pleach_runtime::expr::{Input, Vectors};
use pleach_runtime::hash::RowSet;
use pleach_runtime::spill::PriorityQueue;
use pleach_value::row::RowWriter;

use super::row_sorter::SortOrder;
use super::{ALL_ROWS, BoxedOperator, Operator, Upstream, batch_rows};

struct Recursive {
    /// The initial part and the recursive one.
    parts: [Upstream; 2],
    /// The index in `parts` of the one that must run before the next row is taken from the queue.
    due: Option<usize>,
    variables: Vec<VariableSlot>,
    seen: Option<RowSet>,
    added: Vec<u32>,
    queue: RowQueue,
    current: Batch,
    picks: Vec<usize>,
}

/// Rows in the order of the `ORDER BY`, and otherwise in that of their arrival.
struct RowQueue {
    order: SortOrder,
    waiting: PriorityQueue,
    /// The buffer of the last row that was taken, for the next to be added.
    spare: Vec<u8>,
    writer: RowWriter,
}

pub(crate) fn compile(
    compiler: &mut Compiler<'_>,
    inputs: &[Plan],
    recursion: &Recursion,
    output: &[ColumnId],
) -> Result<BoxedOperator> {
    let (columns, rows) = (&recursion.values.columns, &recursion.values.rows);
    let initial = Upstream::projected(compiler, &inputs[0], &rows[0])?;
    let (variables, step) = compiler
        .with_variables(&recursion.current, |it| Upstream::projected(it, &inputs[1], &rows[1]))?;
    let order = SortOrder::compile(compiler, &recursion.order, columns)?;
    Ok(Box::new(Recursive {
        parts: [initial, step],
        due: None,
        variables,
        seen: recursion
            .distinct
            .clone()
            .map(|collations| RowSet::new(collations, &compiler.context.budget)),
        added: Vec::new(),
        queue: RowQueue {
            waiting: PriorityQueue::new(order.comparator(), &compiler.context.budget),
            order,
            spare: Vec::new(),
            writer: RowWriter::new(),
        },
        current: Batch::new(columns.len()),
        picks: positions(columns, output)?,
    }))
}

impl RowQueue {
    fn push(&mut self, batch: &Batch, cx: &mut ExecContext) -> Result<()> {
        let (keys, encoding) = self.order.evaluate(Input::all(batch), cx)?;
        for row in 0..batch.len {
            let (mut key, mut encoded) = (Vec::new(), std::mem::take(&mut self.spare));
            encoding.append(&keys, row, &mut key)?;
            encoded.clear();
            batch.encode_row(row, &mut self.writer, &mut encoded)?;
            self.waiting.push(key, encoded)?;
        }
        Ok(())
    }

    fn pop(&mut self, out: &mut Batch) -> Result<bool> {
        let Some(encoded) = self.waiting.pop()? else { return Ok(false) };
        out.clear();
        out.push_encoded(&encoded)?;
        self.spare = encoded;
        Ok(true)
    }
}

impl Recursive {
    fn run(&mut self, part: usize, cx: &mut ExecContext) -> Result<()> {
        let source = &mut self.parts[part];
        source.open(cx)?;
        while source.advance(cx, ALL_ROWS)? {
            if let Some(seen) = &mut self.seen {
                seen.insert(
                    &source.batch.columns.iter().collect::<Vectors<'_>>(),
                    source.batch.len,
                    &mut self.added,
                )?;
                source.batch.retain(&self.added);
            }
            if source.batch.len > 0 {
                self.queue.push(&source.batch, cx)?;
            }
        }
        Ok(())
    }
}

impl Operator for Recursive {
    fn open(&mut self, _: &mut ExecContext) -> Result<()> {
        self.due = Some(0);
        self.queue.waiting.clear();
        self.seen.iter_mut().for_each(RowSet::clear);
        Ok(())
    }

    fn next(&mut self, cx: &mut ExecContext, wanted: usize, out: &mut Batch) -> Result<bool> {
        out.clear();
        while out.len < batch_rows(wanted) && out.long_bytes() < BATCH_BYTES {
            cx.interrupt.check()?;
            let Some(part) = self.due.take() else { break };
            self.run(part, cx)?;
            if self.queue.pop(&mut self.current)? {
                out.push_row_from(self.picks.iter().map(|&pick| (&self.current.columns[pick], 0)));
                self.variables
                    .iter()
                    .zip(self.current.row(0))
                    .try_for_each(|(&slot, value)| cx.set_variable(slot, value))?;
                self.due = Some(1);
            }
        }
        Ok(out.len > 0)
    }

    fn close(&mut self) {
        self.parts.iter_mut().for_each(Upstream::close);
        self.queue.waiting.clear();
        self.seen.iter_mut().for_each(RowSet::clear);
    }
}
