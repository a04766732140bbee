//! What a table's writer does for one view that reads the table.
//!
//! The writer [notes](ViewUpkeep::note) its rows, calls [`ViewUpkeep::before_write`] while the table is as it
//! was, and [`ViewUpkeep::after_write`] once the table and its indexes have all those rows. It does so for one
//! row or for a whole change set.

use std::sync::Arc;

use parking_lot::Mutex;
use pleach_access::batch::Batch;
use pleach_access::{Error, Result};
use pleach_catalog::Table;
use pleach_exec::query::Query;
use pleach_plan::change::ViewWrite;
use pleach_plan::materialized::{ChangedRows, MaterializedView};
use pleach_runtime::host::{Arguments, Runtime};
use pleach_value::Value;

use super::changed_rows::{RowList, SharedList, table_function};
use super::merger::ViewMerger;
use super::{PLACE, Sign};
use crate::context::WriteContext;

/// The queries over many rows are planned again when their number has changed by about this factor.
const REPLANNING_FACTOR: u64 = 4;

pub struct ViewUpkeep {
    view: MaterializedView,
    table: Arc<Table>,
    /// The columns of the table's images that the view reads.
    columns: Vec<usize>,
    /// The old rows and the new ones, by [`Sign`].
    changed: [RowList; 2],
    /// A query for each use of the table. They are made when they are first needed.
    for_one_row: Vec<Query>,
    row: Vec<Value>,
    for_many_rows: Option<ListQueries>,
    merger: ViewMerger,
}

struct ListQueries {
    /// The logarithm of the number of rows that they were planned for.
    magnitude: u32,
    list: SharedList,
    queries: Vec<Query>,
}

impl ViewUpkeep {
    pub fn new(plan: ViewWrite, table: &Arc<Table>, runtime: &Runtime) -> ViewUpkeep {
        let ViewWrite { view, tables, indexes } = plan;
        let columns = view.columns_read(table);
        ViewUpkeep {
            table: Arc::clone(table),
            changed: [(); 2].map(|()| RowList::new(columns.len(), &runtime.budget)),
            for_one_row: Vec::new(),
            row: vec![Value::Null; columns.len()],
            for_many_rows: None,
            merger: ViewMerger::new(&view, tables, indexes, runtime),
            columns,
            view,
        }
    }

    pub fn name(&self) -> &str {
        &self.view.definition.name
    }

    /// Whether the table must stay as it is until [`ViewUpkeep::before_write`].
    pub fn reads_own_table(&self) -> bool {
        self.view.layout.has_self_join()
    }

    /// Forgets what a failed statement may have left.
    #[inline]
    pub fn reset(&mut self) {
        self.changed.iter_mut().for_each(RowList::clear);
        self.merger.reset();
    }

    /// One of the batches of images is empty, unless rows are updated.
    #[inline]
    pub fn note(&mut self, old: &Batch, new: &Batch) -> Result<()> {
        for row in 0..old.len.max(new.len) {
            let is_kept = |&column: &usize| old.get(row, column).is_identical(new.get(row, column));
            if old.len > 0 && new.len > 0 && self.columns.iter().all(is_kept) {
                continue;
            }
            for (list, images) in self.changed.iter_mut().zip([old, new]).filter(|it| it.1.len > 0)
            {
                list.push(images, row, &self.columns)?;
            }
        }
        Ok(())
    }

    pub fn before_write(&mut self, context: &mut dyn WriteContext) -> Result<()> {
        self.join(context, Sign::Removed)
    }

    pub fn after_write(&mut self, context: &mut dyn WriteContext) -> Result<()> {
        self.join(context, Sign::Added)?;
        self.merger.merge(context)
    }

    /// The table has been emptied, and so has every inner join of it.
    pub fn after_clear(&mut self, context: &mut dyn WriteContext) -> Result<()> {
        self.merger.clear_view(context)
    }

    /// Gives the merger the joined rows that the old or the new rows are in.
    fn join(&mut self, context: &mut dyn WriteContext, sign: Sign) -> Result<()> {
        let changed = &mut self.changed[sign as usize];
        if changed.len == 0 {
            return Ok(());
        }
        check_like(&self.view, context.runtime())?;
        let compile = |rows: ChangedRows| {
            let bound = self.view.changed_joined_rows(&self.table, &rows).into_iter();
            bound.map(|it| Query::new(it, context.runtime()).stored_in(PLACE)).collect()
        };
        let outcome = if changed.len == 1 {
            if self.for_one_row.is_empty() {
                self.for_one_row = compile(ChangedRows::One);
            }
            self.row
                .iter_mut()
                .zip(changed.tail.row(0))
                .try_for_each(|(to, it)| to.try_assign(it))?;
            let arguments = Arguments { parameters: &[], outer: &self.row };
            self.merger.take_all(context, &mut self.for_one_row, arguments, sign)
        } else {
            let magnitude = changed.len.ilog(REPLANNING_FACTOR);
            self.for_many_rows.take_if(|it| it.magnitude != magnitude);
            let ListQueries { list, queries, .. } = self.for_many_rows.get_or_insert_with(|| {
                let list = RowList::new(self.columns.len(), &context.runtime().budget);
                let list = Arc::new(Mutex::new(list));
                let queries = compile(ChangedRows::Many(table_function(&list, changed.len)));
                ListQueries { magnitude, list, queries }
            });
            std::mem::swap(changed, &mut list.lock());
            let outcome = self.merger.take_all(context, queries, Arguments::default(), sign);
            std::mem::swap(changed, &mut list.lock());
            outcome
        };
        changed.clear();
        outcome
    }
}

/// Fails if this connection would find other rows for `view` than the others do.
#[inline]
pub(super) fn check_like(view: &MaterializedView, runtime: &Runtime) -> Result<()> {
    if runtime.environment.case_sensitive_like && view.layout.has_like() {
        let name = &view.definition.name;
        return Err(Error::invalid(format!(
            "materialized view {name} uses LIKE, and cannot be maintained under PRAGMA case_sensitive_like"
        )));
    }
    Ok(())
}
