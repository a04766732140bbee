//! Records: the values under which rows are stored in their table's tree.
//!
//! A record has a field for each stored column. A column that the row key gives back exactly is NULL there.
//! A long text or blob becomes a separate value, which takes a transaction: see [`SeparateFields`].

use pleach_catalog::{Position, Table, TableKey};
use pleach_plan::change::ImageColumns;
use pleach_transaction::Transaction;
use pleach_value::key::{self, KeyOrder};
use pleach_value::row::{Field, Row, RowWriter};
use pleach_value::{Affinity, MAX_LENGTH, Malformed, SizeError, Value, ValueRef};

use super::image::encode_primary_key;
use super::separate::SeparateFields;
use crate::Result;
use crate::batch::Batch;

pub struct RecordEncoder {
    fields: Vec<FieldSource>,
    writer: RowWriter,
}

#[derive(Clone, Copy)]
enum FieldSource {
    Column(usize),
    RowidAlias,
    KeyPart(usize, KeyOrder, Affinity),
}

impl RecordEncoder {
    pub fn new(table: &Table) -> RecordEncoder {
        let field = |position: Position| match &table.key {
            TableKey::Rowid { alias } if *alias == Some(position) => FieldSource::RowidAlias,
            TableKey::Rowid { .. } => FieldSource::Column(position.0),
            // Of two parts for one column, one whose key loses the text needs it in the record.
            TableKey::Columns(parts) => match parts
                .iter()
                .filter(|part| part.0 == position)
                .min_by_key(|part| part.1.collation.is_built_in())
            {
                Some(&(_, order)) => {
                    FieldSource::KeyPart(position.0, order, table[position].affinity)
                }
                None => FieldSource::Column(position.0),
            },
        };
        let stored = table.positions().filter(|&position| table[position].field.is_some());
        RecordEncoder { fields: stored.map(field).collect(), writer: RowWriter::new() }
    }

    /// Appends the record of one row to `out`. If the row has a long value it appends nothing, and
    /// leaves the work to [`RecordEncoder::encode_separating`].
    #[inline]
    pub fn encode(&mut self, image: &Batch, row: usize, out: &mut Vec<u8>) -> Result<()> {
        self.writer.clear();
        for field in &self.fields {
            match field.value(image, row) {
                value if value.is_long() => return self.check_length(image, row),
                value => self.writer.push(value),
            }
        }
        Ok(self.writer.finish(out)?)
    }

    #[cold]
    fn check_length(&self, image: &Batch, row: usize) -> Result<()> {
        let lengths = self.fields.iter().map(|field| field.value(image, row).byte_length());
        Ok(check_row_length(lengths)?)
    }

    /// Appends the record of any row to `out`, and stores its long values apart from it. Where an
    /// update leaves a column as it was, the old record's reference stays.
    pub fn encode_separating(
        &mut self,
        (image, row): (&Batch, usize),
        changed: &ImageColumns,
        (separate, transaction): (&mut SeparateFields, &mut Transaction),
        out: &mut Vec<u8>,
    ) -> Result<()> {
        self.writer.clear();
        for (field, source) in self.fields.iter().enumerate() {
            match *source {
                FieldSource::Column(column) => {
                    if changed.has(column) || !separate.keep(field, &mut self.writer) {
                        separate.push(transaction, image.get(row, column), &mut self.writer)?;
                    }
                }
                _ => self.writer.push(source.value(image, row)),
            }
        }
        Ok(self.writer.finish(out)?)
    }
}

impl FieldSource {
    #[inline(always)]
    fn value<'a>(&self, image: &'a Batch, row: usize) -> ValueRef<'a> {
        match *self {
            FieldSource::Column(column) => image.get(row, column),
            FieldSource::RowidAlias => ValueRef::Null,
            FieldSource::KeyPart(column, order, affinity) => match image.get(row, column) {
                value if key::is_exact(value, order, affinity) => ValueRef::Null,
                value => value,
            },
        }
    }
}

/// Makes `(new_key, new_record)` the entry that a row of a `WITHOUT ROWID` table has under the table's
/// present collations, whichever it was stored under. Its references stay.
pub fn rekey_entry(
    table: &Table,
    (mut old_key, old_record): (&[u8], &[u8]),
    (new_key, new_record): (&mut Vec<u8>, &mut Vec<u8>),
) -> Result<()> {
    let (mut values, mut scratch) = (vec![None::<Value>; table.columns.len()], Vec::new());
    for &(position, order) in table.key_parts() {
        let (decoded, column);
        ((decoded, old_key), column) =
            (key::decode(old_key, order, &mut scratch)?, &table[position]);
        let original = key::restore(
            decoded,
            column.affinity,
            old_record,
            column.field.ok_or(Malformed::Row)?,
        )?;
        values[position.0].get_or_insert_with(|| original.to_value());
    }
    encode_primary_key(
        table,
        |it| values[it.0].as_ref().map_or(ValueRef::Null, Value::as_ref),
        new_key,
    )?;
    let stored = values.iter().zip(&table.columns).filter(|(_, column)| column.field.is_some());
    let mut writer = RowWriter::new();
    for ((value, _), field) in stored.zip(Row::parse(old_record)?.fields_or_references()) {
        writer.push_field(value.as_ref().map_or(field, |it| Ok(Field::Value(it.as_ref())))?);
    }
    new_record.clear();
    Ok(writer.finish(new_record)?)
}

/// A row has SQLite's limit, wherever its values lie.
pub(crate) fn check_row_length(lengths: impl Iterator<Item = usize>) -> Result<(), SizeError> {
    if lengths.fold(0, usize::saturating_add) > MAX_LENGTH {
        Err(SizeError::TooBig)
    } else {
        Ok(())
    }
}

/// All the fields of a record, for a reader that has no table definition to decode it with.
pub fn record_fields(record: &[u8]) -> Result<Vec<ValueRef<'_>>, Malformed> {
    Row::parse(record)?.fields().collect()
}

/// Whether `record` has a header with at least one field, as every record that a table stores has.
pub fn has_fields(record: &[u8]) -> bool {
    Row::parse(record).is_ok_and(|row| !row.is_empty())
}
