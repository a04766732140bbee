//! Completes a table's row images: reads their stored columns, and computes the generated ones.

use std::sync::Arc;

use pleach_access::Result;
use pleach_access::batch::{Batch, parts};
use pleach_access::row::{append_as, empty_image};
use pleach_access::table::{RowFetch, TableReader};
use pleach_catalog::Table;
use pleach_exec::projector::Projector;
use pleach_plan::change::{GeneratedColumn, ReadPlan};
use pleach_runtime::host::{Arguments, Host, Runtime};
use pleach_tree::Tree;

use crate::context::WriteContext;

/// Fills the key columns and the wanted columns of an image, and the others as its plan says.
pub struct RowReader {
    table: Arc<Table>,
    stored_columns: TableReader,
    virtual_columns: Generated,
}

impl RowReader {
    pub fn new(plan: ReadPlan, runtime: &Runtime) -> RowReader {
        RowReader {
            stored_columns: TableReader::new(&plan),
            virtual_columns: Generated::new(plan.virtual_columns, runtime),
            table: plan.table,
        }
    }

    /// Makes `image` the `rows` that `pick` asks for, or the first of them if their virtual columns are long.
    #[inline]
    pub fn fetch_from(
        &mut self,
        rows: Tree,
        host: &mut dyn Host,
        image: &mut Batch,
        pick: impl FnOnce(&mut RowFetch) -> Result<()>,
    ) -> Result<()> {
        self.stored_columns.fetch(rows, image, pick)?;
        loop {
            match self.virtual_columns.compute(host, image)? {
                fitting if fitting < image.len => image.truncate(fitting),
                _ => return Ok(()),
            }
        }
    }

    /// Makes `image` the row of that key, if there is one.
    pub fn fetch_one(
        &mut self,
        host: &mut dyn Host,
        key: &[u8],
        image: &mut Batch,
    ) -> Result<bool> {
        let rows = host.tree(self.table.tree)?;
        self.fetch_from(rows, host, image, |fetch| fetch.add(key).map(drop))?;
        Ok(image.len > 0)
    }

    /// Calls `visit` with all the rows that the table has now, a batch at a time and in key order.
    pub fn scan(
        &mut self,
        context: &mut dyn WriteContext,
        mut visit: impl FnMut(&mut dyn WriteContext, &Batch) -> Result<()>,
    ) -> Result<()> {
        let (rows, mut image) = (context.tree(self.table.tree)?, empty_image(&self.table));
        self.stored_columns.scan(rows, &mut image, |image| {
            context.runtime().interrupt.check()?;
            visit_in_parts(&mut self.virtual_columns, context, image, &mut visit)
        })
    }
}

/// Calls `visit` with the rows of `image` and their virtual columns, in as many batches as those need.
fn visit_in_parts(
    virtual_columns: &mut Generated,
    context: &mut dyn WriteContext,
    image: &mut Batch,
    visit: &mut impl FnMut(&mut dyn WriteContext, &Batch) -> Result<()>,
) -> Result<()> {
    let fitting = virtual_columns.compute(context, image)?;
    if fitting == image.len {
        return visit(context, image);
    }
    parts(image.len, fitting)
        .try_for_each(|rows| visit_in_parts(virtual_columns, context, &mut image.part(rows), visit))
}

/// Generated columns, in an order in which each comes after those that it reads.
pub struct Generated {
    columns: Vec<GeneratedColumn<Projector>>,
    scratch: Vec<u8>,
}

impl Generated {
    pub fn new(columns: Vec<GeneratedColumn>, runtime: &Runtime) -> Generated {
        let compile = |GeneratedColumn { column, affinity, value }| {
            let value = Projector::new(value, runtime).stored_in("a generated column");
            GeneratedColumn { column, affinity, value }
        };
        Generated { columns: columns.into_iter().map(compile).collect(), scratch: Vec::new() }
    }

    /// Fills the columns, and gives the number of rows. If their values would outgrow a batch, it
    /// gives the number that fit instead, and the work must be done again on fewer rows.
    #[inline]
    pub fn compute(&mut self, host: &mut dyn Host, image: &mut Batch) -> Result<usize> {
        for GeneratedColumn { column, affinity, value } in &mut self.columns {
            let values = value.evaluate_some(host, Arguments::default(), (image, 0))?;
            if values.len < image.len {
                return Ok(values.len);
            }
            let column = &mut image.columns[*column];
            column.clear();
            append_as(column, &values.columns[0], *affinity, &mut self.scratch);
        }
        Ok(image.len)
    }
}
