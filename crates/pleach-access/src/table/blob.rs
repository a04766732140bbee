//! Reads and changes part of one text or blob in a row, and touches no more of it than that.

use std::ops::Range;

use pleach_catalog::Table;
use pleach_transaction::Transaction;
use pleach_tree::Tree;
use pleach_value::row::{Field, LongClass, Row, RowWriter};
use pleach_value::{LONG_LENGTH, Malformed, ValueRef, append, key};

use crate::row::{Rope, SeparateFields, check_row_length};
use crate::{Error, Result};

/// One row of a rowid table, as it is stored. It is equal to another only while no value has changed.
#[derive(PartialEq, Eq)]
pub struct StoredRow {
    pub rowid: i64,
    record: Vec<u8>,
}

enum Contents<'a> {
    Inline(&'a [u8]),
    Separate(Rope),
}

impl StoredRow {
    pub fn find(rows: &Tree, rowid: i64) -> Result<Option<StoredRow>> {
        let mut record = Vec::new();
        Ok(rows.get(&key::rowid(rowid), &mut record)?.then_some(StoredRow { rowid, record }))
    }

    /// The length of a field. It fails unless that is a text or blob.
    pub fn length(&self, field: usize) -> Result<usize> {
        Ok(self.contents(field)?.1.len())
    }

    /// Appends a range of a field to `out`. `rows` is a version of the table that has this row.
    pub fn read(
        &self,
        rows: &Tree,
        field: usize,
        range: Range<usize>,
        out: &mut Vec<u8>,
    ) -> Result<()> {
        self.contents(field)?.1.read(rows, range, out)
    }

    /// Puts `bytes` in the place of a range of a field, and gives the new row. No index may depend on the
    /// field, and no constraint is checked.
    pub fn splice(
        &self,
        (table, transaction): (&Table, &mut Transaction),
        field: usize,
        range: Range<usize>,
        bytes: &[u8],
    ) -> Result<StoredRow> {
        let (rows, row) =
            (transaction.tree(pleach_tree::TreeId(table.tree.id))?, Row::parse(&self.record)?);
        let (class, old) = self.contents(field)?;
        let fields = row.fields_or_references().collect::<Result<Vec<_>, _>>()?;
        let length = (old.len() - range.len()).saturating_add(bytes.len());
        let others = fields.iter().enumerate().filter(|it| it.0 != field);
        check_row_length(others.map(|(_, it)| stored_length(it)).chain([length]))?;

        let (mut separate, mut writer) = (SeparateFields::new(table), RowWriter::new());
        for (place, stored) in fields.into_iter().enumerate() {
            match (stored, &old) {
                // A row of format 1 has long values within itself.
                (Field::Value(value), _) if place != field => {
                    separate.push(transaction, value, &mut writer)?
                }
                _ if place != field => writer.push_field(stored),
                (_, Contents::Separate(rope)) if length >= LONG_LENGTH => {
                    let range = range.start as u32..range.end as u32;
                    rope.splice((&rows, transaction), range, bytes)?
                        .push_reference(class, &mut writer);
                }
                _ => {
                    let mut whole = Vec::new();
                    old.read(&rows, 0..range.start, &mut whole)?;
                    append(&mut whole, bytes)?;
                    old.read(&rows, range.end..old.len(), &mut whole)?;
                    separate.push(transaction, class.value(&whole), &mut writer)?;
                    if let Contents::Separate(rope) = old {
                        separate.release(rope);
                    }
                }
            }
        }
        let (tree, mut record) = (rows.id(), Vec::new());
        drop(rows);
        writer.finish(&mut record)?;
        transaction.put(tree, &key::rowid(self.rowid), &record)?;
        separate.remove_released(transaction)?;
        Ok(StoredRow { rowid: self.rowid, record })
    }

    fn contents(&self, field: usize) -> Result<(LongClass, Contents<'_>)> {
        match Row::parse(&self.record)?
            .field_or_reference(field)?
            .unwrap_or(Field::Value(ValueRef::Null))
        {
            Field::Reference(it) => {
                Ok((it.class, Contents::Separate(Rope::of(it).ok_or(Malformed::Row)?)))
            }
            Field::Value(value) => match LongClass::of(value) {
                Some((class, bytes)) => Ok((class, Contents::Inline(bytes))),
                None => {
                    Err(Error::invalid(format!("cannot open value of type {}", value.type_name())))
                }
            },
        }
    }
}

impl Contents<'_> {
    fn len(&self) -> usize {
        match self {
            Contents::Inline(bytes) => bytes.len(),
            Contents::Separate(rope) => rope.len() as usize,
        }
    }

    fn read(&self, rows: &Tree, range: Range<usize>, out: &mut Vec<u8>) -> Result<()> {
        match self {
            Contents::Inline(bytes) => Ok(append(out, &bytes[range])?),
            Contents::Separate(rope) => rope.read(rows, range.start as u32..range.end as u32, out),
        }
    }
}

fn stored_length(field: &Field<'_>) -> usize {
    match field {
        Field::Value(value) => value.byte_length(),
        Field::Reference(reference) => reference.length as usize,
    }
}
