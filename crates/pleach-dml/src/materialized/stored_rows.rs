//! Reads and writes the rows of a view, with their entries in its indexes.
//!
//! The first few rows of a change are written at once. The others are gathered and applied index by index.

use std::sync::Arc;

use pleach_access::Result;
use pleach_access::batch::Batch;
use pleach_access::row::{SeparateFields, empty_image};
use pleach_catalog::Table;
use pleach_plan::change::{ImageColumns, IndexWrite, ReadPlan, TABLE_TREE};
use pleach_runtime::host::Runtime;
use pleach_tree::TreeId;
use pleach_value::{Collation, ValueRef, compare};

use crate::context::WriteContext;
use crate::table::{MOST_UNSORTED_ROWS, RowReader, TreeChanges, Trees};

pub struct StoredRows {
    table: Arc<Table>,
    reader: RowReader,
    trees: Trees,
    /// The images of the current row. Either has no row if there is none.
    pub old: Batch,
    pub new: Batch,
    /// How many more rows are written at once.
    unsorted_rows: u64,
    /// For each tree, once rows are being gathered.
    changes: Vec<TreeChanges>,
    separate: SeparateFields,
    written: u64,
    scratch: Vec<u8>,
}

impl StoredRows {
    pub fn new(rows: ReadPlan, indexes: Vec<IndexWrite>, runtime: &Runtime) -> StoredRows {
        let table = Arc::clone(&rows.table);
        StoredRows {
            reader: RowReader::new(rows, runtime),
            trees: Trees::new(&table, indexes, ImageColumns::all(&table), runtime),
            old: empty_image(&table),
            new: empty_image(&table),
            unsorted_rows: u64::MAX,
            changes: Vec::new(),
            separate: SeparateFields::new(&table),
            written: 0,
            scratch: Vec::new(),
            table,
        }
    }

    #[inline]
    pub fn reset(&mut self) {
        if !self.changes.is_empty() {
            (self.changes, self.separate) = (Vec::new(), SeparateFields::new(&self.table));
        }
        self.unsorted_rows = u64::MAX;
    }

    /// Says that at most so many rows will be written before the next [`StoredRows::flush`].
    pub fn expect(&mut self, rows: u64) {
        // A unique index is to judge only the state that all of them leave.
        let has_unique_index = self.trees.shapes[TABLE_TREE + 1..].iter().any(|it| it.unique);
        self.unsorted_rows = match has_unique_index {
            _ if rows == 1 || self.trees.are_collated() => u64::MAX,
            true => 0,
            false => MOST_UNSORTED_ROWS,
        };
    }

    /// Makes the row of that key the current one, as yet without a new image.
    pub fn fetch(&mut self, context: &mut dyn WriteContext, key: &[u8]) -> Result<()> {
        self.new.clear();
        self.reader.fetch_one(context, key, &mut self.old).map(drop)
    }

    /// Whether both images are the same. 0.0 and -0.0 are, since either may stand for a group of both.
    pub fn is_unchanged(&self) -> bool {
        let is_same = |(old, new): (ValueRef, ValueRef)| {
            old.type_name() == new.type_name() && compare(old, new, Collation::Binary).is_eq()
        };
        self.old.len == self.new.len
            && (self.old.len == 0 || self.old.row(0).zip(self.new.row(0)).all(is_same))
    }

    /// Replaces the old image by the new one.
    pub fn write(&mut self, context: &mut dyn WriteContext) -> Result<()> {
        for delta in &mut self.trees.deltas {
            delta.old.clear();
            delta.new.clear();
        }
        self.trees.prepare(context, &self.old, &self.new)?;
        self.trees.encode(context, &self.old, &self.new, 0)?;
        self.written += 1;
        if self.unsorted_rows == 0 {
            return self.gather(context);
        }
        self.unsorted_rows -= 1;
        for tree in TABLE_TREE + 1..self.trees.shapes.len() {
            if self.trees.shapes[tree].unique
                && self.trees.find_conflict(context, tree, &mut self.scratch)?
            {
                return Err(self.trees.shapes[tree].duplicate());
            }
        }
        self.trees.write(context.transaction(self.table.tree.database)?, &self.new)
    }

    fn gather(&mut self, context: &mut dyn WriteContext) -> Result<()> {
        if self.changes.is_empty() {
            let (shapes, budget) = (self.trees.shapes.iter(), &context.runtime().budget);
            self.changes.extend(shapes.map(|shape| TreeChanges::new(shape.clone(), budget)));
        }
        let rows = Some(context.tree(self.table.tree)?)
            .filter(|it| self.old.len > 0 && it.has_long_values());
        let note = |rows: pleach_tree::Tree| {
            self.trees.note_references(&mut rows.unobserved_cursor(), &mut self.separate)
        };
        if rows.map_or(Ok(false), note)? || self.trees.has_unstored_values() {
            let transaction = context.transaction(self.table.tree.database)?;
            self.trees.separate_values(transaction, (&self.new, 0), &mut self.separate)?;
        }
        self.changes.iter_mut().zip(&self.trees.deltas).try_for_each(|(to, delta)| to.push(delta))
    }

    /// Applies what has been gathered.
    pub fn flush(&mut self, context: &mut dyn WriteContext) -> Result<()> {
        let written = std::mem::take(&mut self.written);
        context.runtime_mut().samples.note_changes(self.table.tree, written);
        self.old.release();
        self.new.release();
        if self.changes.is_empty() {
            return Ok(());
        }
        let interrupt = context.runtime().interrupt.clone();
        let transaction = context.transaction(self.table.tree.database)?;
        let changed = self.changes.iter_mut().filter(|it| it.len() > 0).collect();
        TreeChanges::apply_together(changed, transaction, &interrupt)?;
        self.separate.remove_released(transaction)?;
        self.changes.drain(..).try_for_each(|mut changes| changes.recheck(context))
    }

    pub fn clear(&self, context: &mut dyn WriteContext) -> Result<()> {
        let transaction = context.transaction(self.table.tree.database)?;
        Ok(self
            .trees
            .shapes
            .iter()
            .try_for_each(|it| transaction.clear_tree(TreeId(it.tree.id)))?)
    }
}
