//! The operators of a physical plan, one to a file. Each pulls batches from its inputs.
//!
//! An operator's file has its state, its implementation of [`Operator`], and a function `compile` that makes it
//! from a node of the plan. [`builder`](crate::builder) calls that function.

pub(crate) mod aggregate;
pub(crate) mod count;
mod cutoff;
mod deduplicator;
pub(crate) mod distinct;
mod exchange;
pub(crate) mod fallback;
pub(crate) mod fetch;
pub(crate) mod filter;
pub(crate) mod join;
mod key_order;
pub(crate) mod key_set;
pub(crate) mod large_sort;
mod leading_rows;
pub(crate) mod limit;
pub(crate) mod merge_runs;
pub(crate) mod one_time_filter;
mod ordered_real;
pub(crate) mod partition_top;
pub(crate) mod profile;
pub(crate) mod project;
mod read_plan;
pub(crate) mod recursive;
mod row_sorter;
pub(crate) mod rtree_scan;
pub(crate) mod scan;
mod segments;
pub(crate) mod shared;
mod small_sort;
pub(crate) mod sort;
pub(crate) mod sort_keys;
pub(crate) mod stack_guard;
pub(crate) mod union_all;
pub(crate) mod values;
pub(crate) mod virtual_scan;
pub(crate) mod window;

use pleach_access::Result;
use pleach_access::batch::{BATCH_ROWS, Batch};
use pleach_plan::logical::{ColumnId, Expr};
use pleach_plan::physical::Plan;
use pleach_runtime::compiler::Compiler;
use pleach_runtime::context::ExecContext;
use pleach_runtime::iterator::{ALL_ROWS, BoxedOperator, Extent, Operator, Pipeline, Step};

use exchange::exchanged;

/// How many rows to put in a batch, for a caller that wants so many.
#[inline]
fn batch_rows(wanted: usize) -> usize {
    wanted.clamp(1, BATCH_ROWS)
}

/// How many rows to read next, for a caller that wants so many and has not been satisfied by the
/// `taken` rows so far. Batches double while they are small, and then grow by a quarter: what is read
/// beyond the last row that is needed is wasted.
#[inline]
fn rows_to_read(wanted: usize, taken: usize) -> usize {
    const DOUBLED: usize = 32;
    /// A batch costs about as much as so many rows in it.
    const FEWEST: usize = 3;
    wanted.max(taken.min(DOUBLED + taken / 4)).max(if taken > 0 { FEWEST } else { 0 })
}

/// An operator's input, with the batch that it last gave.
struct Upstream {
    operator: BoxedOperator,
    batch: Batch,
    /// The rows taken since it was opened.
    taken: usize,
}

impl Upstream {
    fn new(operator: BoxedOperator, width: usize) -> Upstream {
        Upstream { operator, batch: Batch::new(width), taken: 0 }
    }

    fn compile(compiler: &mut Compiler<'_>, plan: &Plan, layout: &[ColumnId]) -> Result<Upstream> {
        Ok(Upstream::new(compiler.operator(plan, layout)?, layout.len()))
    }

    fn projected(compiler: &mut Compiler<'_>, plan: &Plan, values: &[Expr]) -> Result<Upstream> {
        Ok(Upstream::new(project::project(compiler, plan, values)?, values.len()))
    }

    #[inline]
    fn open(&mut self, cx: &mut ExecContext) -> Result<()> {
        self.taken = 0;
        self.batch.clear();
        self.operator.open(cx)
    }

    /// Reads the next batch; after the last, the batch is empty. Batches grow if `wanted` was too low.
    #[inline]
    fn advance(&mut self, cx: &mut ExecContext, wanted: usize) -> Result<bool> {
        let has_rows = self.operator.next(cx, rows_to_read(wanted, self.taken), &mut self.batch)?;
        if !has_rows {
            self.batch.clear();
        }
        self.taken += self.batch.len;
        Ok(has_rows)
    }

    /// All its remaining work, if it can be [split](Operator::split).
    fn split(&mut self, cx: &mut ExecContext, wanted: usize) -> Result<Option<Pipeline>> {
        self.operator.split(cx, rows_to_read(wanted, self.taken), Extent::Rest)
    }

    /// Adds the last batch to `rows`, without a copy if it is the first.
    #[inline]
    fn move_rows_to(&mut self, rows: &mut Batch) {
        match rows.len {
            0 => std::mem::swap(rows, &mut self.batch),
            _ => rows.append(&self.batch, 0..self.batch.len),
        }
    }

    #[inline]
    fn close(&mut self) {
        self.operator.close();
        self.batch.release();
    }
}
