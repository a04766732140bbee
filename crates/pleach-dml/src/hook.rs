//! What the update and pre-update hooks are told of a changed row.
//!
//! Both are called just after the row is written. Neither may run a statement, so the pre-update
//! hook cannot tell, and it never hears of a row that a unique key then refuses.

use pleach_access::batch::Batch;
use pleach_catalog::Table;
use pleach_plan::change::key_column;
use pleach_value::ValueRef;

#[derive(Clone, Copy)]
pub struct RowChange<'a> {
    pub table: &'a Table,
    /// None for an insert.
    pub old: Option<RowImage<'a>>,
    /// None for a delete.
    pub new: Option<RowImage<'a>>,
    /// How many triggers and foreign key actions lie between the statement and this change.
    pub depth: usize,
}

/// One row of a batch of images. It has all its stored values only if a pre-update hook is set.
#[derive(Clone, Copy)]
pub struct RowImage<'a> {
    table: &'a Table,
    images: &'a Batch,
    row: usize,
}

impl<'a> RowImage<'a> {
    pub(crate) fn of(table: &'a Table, images: &'a Batch, row: usize) -> Option<RowImage<'a>> {
        (row < images.len).then_some(RowImage { table, images, row })
    }

    /// Zero in a table without rowids.
    pub fn rowid(&self) -> i64 {
        match self.images.get(self.row, key_column(self.table)) {
            ValueRef::Integer(rowid) => rowid,
            _ => 0,
        }
    }

    pub fn column_count(&self) -> usize {
        self.table.columns.len()
    }

    /// None if there is no such column, or it is virtual.
    pub fn value(&self, position: usize) -> Option<ValueRef<'a>> {
        let column = self.table.columns.get(position)?;
        if self.table.rowid_alias().is_some_and(|alias| alias.0 == position) {
            return Some(ValueRef::Integer(self.rowid()));
        }
        let is_virtual = column.generated.is_some() && column.field.is_none();
        (!is_virtual).then(|| self.images.get(self.row, position))
    }
}
