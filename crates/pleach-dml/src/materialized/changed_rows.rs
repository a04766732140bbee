//! The old or the new rows of a change, and the table function that gives them to a query.

use std::sync::Arc;

use parking_lot::Mutex;
use pleach_access::Result;
use pleach_access::batch::{BATCH_BYTES, BATCH_ROWS, Batch};
use pleach_access::virtual_table::{
    ConnectedTable, Declaration, IndexChoice, IndexRequest, ModuleHost, ScanArgument,
    SnapshotReader, VirtualColumn, VirtualCursor, VirtualTable,
};
use pleach_runtime::spill::{Budget, Spool};

/// The columns that a view reads, of some rows.
pub struct RowList {
    pub len: u64,
    spool: Spool,
    /// The rows that came after those in the spool.
    pub tail: Batch,
}

/// The list that a table function reads. Another is swapped in for each run.
pub type SharedList = Arc<Mutex<RowList>>;

impl RowList {
    pub fn new(width: usize, budget: &Budget) -> RowList {
        RowList { len: 0, spool: Spool::new(budget), tail: Batch::new(width) }
    }

    /// Adds these `columns` of one row of `images`.
    #[inline]
    pub fn push(&mut self, images: &Batch, row: usize, columns: &[usize]) -> Result<()> {
        if self.tail.len >= BATCH_ROWS || self.tail.len > 0 && self.tail.size() >= BATCH_BYTES {
            self.spool.push(&self.tail)?;
            self.tail.clear();
        }
        self.tail.push_row_from(columns.iter().map(|&column| (&images.columns[column], row)));
        self.len += 1;
        Ok(())
    }

    #[inline]
    pub fn clear(&mut self) {
        if !self.spool.is_empty() {
            self.spool.clear();
        }
        self.tail.release();
        self.len = 0;
    }

    /// Makes `out` the batch at `index`. It is empty past the last.
    fn read(&self, index: usize, out: &mut Batch) -> Result<()> {
        if !self.spool.read(index, out)? && index == self.spool.len() {
            out.append(&self.tail, 0..self.tail.len);
        }
        Ok(())
    }
}

/// A function without arguments that gives the rows of `list`. The planner is told that they are so many `rows`.
pub fn table_function(list: &SharedList, rows: u64) -> Arc<ConnectedTable> {
    const NAME: &str = "changed_rows";
    let columns = vec!["value"; list.lock().tail.columns.len()];
    let table = ListTable { list: Arc::clone(list), rows };
    Declaration::of_function(NAME, (&columns, &[]), 0, table).connected(NAME)
}

struct ListTable {
    list: SharedList,
    rows: u64,
}

struct ListCursor {
    list: SharedList,
    columns: Vec<VirtualColumn>,
    batch: Batch,
    /// How many batches have been read, and how many rows of the last have been given.
    batches: usize,
    given: usize,
}

impl VirtualTable for ListTable {
    fn best_index(
        &self,
        _: &mut dyn ModuleHost,
        request: &IndexRequest,
    ) -> Result<Option<IndexChoice>> {
        Ok(Some(IndexChoice::of_arguments(request, self.rows as f64)))
    }

    fn cursor(&self, _: &IndexChoice, columns: &[VirtualColumn]) -> Result<Box<dyn VirtualCursor>> {
        let (list, columns) = (Arc::clone(&self.list), columns.to_vec());
        let batch = Batch::new(list.lock().tail.columns.len());
        Ok(Box::new(ListCursor { list, columns, batch, batches: 0, given: 0 }))
    }
}

impl SnapshotReader for ListCursor {
    fn suspend(&mut self) {
        self.batch.release();
    }
}

impl VirtualCursor for ListCursor {
    fn filter(&mut self, _: &[ScanArgument]) -> Result<()> {
        self.batch.clear();
        (self.batches, self.given) = (0, 0);
        Ok(())
    }

    fn next(&mut self, most: usize, out: &mut Batch) -> Result<()> {
        if self.given == self.batch.len {
            self.list.lock().read(self.batches, &mut self.batch)?;
            (self.batches, self.given) = (self.batches + 1, 0);
        }
        let rows = self.given..self.batch.len.min(self.given.saturating_add(most));
        for (to, column) in out.columns.iter_mut().zip(&self.columns) {
            match column {
                Some(position) => to.append(&self.batch.columns[position.0], rows.clone()),
                None => to.extend_nulls(rows.len()),
            }
        }
        (out.len, self.given) = (rows.len(), rows.end);
        Ok(())
    }
}
