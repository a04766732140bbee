//! Writes whole rows to a table's tree in key order, for schema changes that involve no index.

use pleach_catalog::Table;
use pleach_transaction::Transaction;
use pleach_tree::{Change, Cursor, TreeId};
use pleach_value::row::{Field, Row, RowWriter};
use pleach_value::{ValueRef, key};

use super::layout::expect_bulk_writes;
use crate::Result;
use crate::batch::{BATCH_BYTES, Batch};
use crate::row::{SeparateFields, check_row_length};

/// Gathers encoded rows until [`RowLoader::apply`] writes them in one pass.
pub struct RowLoader<'t> {
    table: &'t Table,
    bytes: Vec<u8>,
    /// Where each row's key ends, and where its record does.
    ends: Vec<(usize, usize)>,
    record: RowWriter,
    separate: SeparateFields,
    scratch: Vec<u8>,
}

impl<'t> RowLoader<'t> {
    pub fn new(table: &'t Table) -> RowLoader<'t> {
        let (bytes, ends, record, scratch) = Default::default();
        RowLoader { table, bytes, ends, record, separate: SeparateFields::new(table), scratch }
    }

    /// Adds one row of `rows`, with the affinities of the table's columns, which must all be plain.
    #[inline]
    pub fn push(
        &mut self,
        writer: &mut Transaction,
        rowid: i64,
        rows: &Batch,
        row: usize,
    ) -> Result<()> {
        check_row_length(rows.row(row).map(ValueRef::byte_length))?;
        for (column, value) in self.table.columns.iter().zip(rows.row(row)) {
            let value = column.affinity.apply(value, &mut self.scratch);
            self.separate.push(writer, value, &mut self.record)?;
        }
        self.end_row(&key::rowid(rowid))
    }

    /// Adds the row at `cursor` without one of its fields. Its separate values are not read.
    #[inline]
    pub fn push_without(&mut self, cursor: &mut Cursor, dropped: usize) -> Result<()> {
        self.separate.note_old(cursor)?;
        let (key, record) = cursor.entry()?;
        for (field, stored) in Row::parse(record)?.fields_or_references().enumerate() {
            match stored? {
                _ if field == dropped => {}
                Field::Reference(_) if self.separate.keep(field, &mut self.record) => {}
                stored => self.record.push_field(stored),
            }
        }
        self.separate.release_old();
        self.end_row(key)
    }

    pub(super) fn push_fields(&mut self, key: &[u8], fields: &[ValueRef<'_>]) -> Result<()> {
        fields.iter().for_each(|&value| self.record.push(value));
        self.end_row(key)
    }

    #[inline]
    fn end_row(&mut self, key: &[u8]) -> Result<()> {
        self.bytes.extend_from_slice(key);
        let key_end = self.bytes.len();
        self.record.finish(&mut self.bytes)?;
        self.ends.push((key_end, self.bytes.len()));
        Ok(())
    }

    /// Whether the rows should be applied before more are added.
    #[inline]
    pub fn is_full(&self) -> bool {
        self.bytes.len() >= BATCH_BYTES
    }

    pub fn apply(&mut self, writer: &mut Transaction) -> Result<()> {
        expect_bulk_writes(writer, self.table)?;
        let mut start = 0;
        let changes = self.ends.drain(..).map(|(key_end, end)| {
            let key = &self.bytes[std::mem::replace(&mut start, end)..key_end];
            Change::Put { key, value: &self.bytes[key_end..end] }
        });
        writer.apply(TreeId(self.table.tree.id), &mut changes.collect::<Vec<_>>().iter())?;
        self.bytes.clear();
        self.separate.remove_released(writer)
    }
}
