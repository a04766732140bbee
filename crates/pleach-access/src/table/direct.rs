//! Reads and writes rows of a table whose layout the caller knows, with no statement. No index is
//! maintained, and no constraint is checked. The fields that the key holds are given as NULL.

use pleach_catalog::Table;
use pleach_transaction::Transaction;
use pleach_tree::{Change, Cursor, Tree, TreeId};
use pleach_value::row::{Field, Row, RowWriter};
use pleach_value::{Malformed, ValueRef};

use crate::Result;
use crate::row::{Rope, SeparateFields};

/// Fewer changes are made one by one, since a batch makes the savepoint keep a version of the tree.
const LEAST_BATCH: usize = 12;

/// A key, and the value that it is to have, or `None` if it is to go.
pub type EntryChange = (Vec<u8>, Option<Vec<u8>>);

/// A field of the row at `cursor`, which is on `tree`. A long value is read into `long`.
pub fn field<'a>(
    tree: &Tree,
    cursor: &'a mut Cursor,
    index: usize,
    long: &'a mut Vec<u8>,
) -> Result<ValueRef<'a>> {
    Ok(match Row::parse(cursor.value()?)?.field_or_reference(index)? {
        None => ValueRef::Null,
        Some(Field::Value(value)) => value,
        Some(Field::Reference(reference)) => {
            let value = Rope::of(reference).ok_or(Malformed::Row)?;
            long.clear();
            value.read(tree, 0..value.len(), long)?;
            reference.class.value(long)
        }
    })
}

/// The record of a row that is about to be added. Its long values are stored now.
pub fn record(writer: &mut Transaction, table: &Table, fields: &[ValueRef<'_>]) -> Result<Vec<u8>> {
    let (separate, mut record, mut bytes) =
        (SeparateFields::new(table), RowWriter::new(), Vec::new());
    fields.iter().try_for_each(|&value| separate.push(writer, value, &mut record))?;
    record.finish(&mut bytes)?;
    Ok(bytes)
}

/// Adds, replaces and deletes rows. The keys must ascend.
pub fn change_rows(writer: &mut Transaction, table: &Table, changes: &[EntryChange]) -> Result<()> {
    let (id, mut separate) = (TreeId(table.tree.id), SeparateFields::new(table));
    if let Some(mut old) =
        Some(writer.tree(id)?).filter(Tree::has_long_values).map(|it| it.cursor())
    {
        for (key, _) in changes {
            if old.find(key)? && separate.note_old(&old)? {
                separate.release_old();
            }
        }
    }
    change_entries(writer, id, changes)?;
    separate.remove_released(writer)
}

/// As [`change_rows`], in the tree of an index.
pub fn change_entries(writer: &mut Transaction, id: TreeId, changes: &[EntryChange]) -> Result<()> {
    if changes.len() >= LEAST_BATCH {
        let batch = changes.iter().map(|(key, value)| Change::new(key, value.as_deref()));
        return Ok(writer.apply(id, &mut batch.collect::<Vec<_>>().iter())?);
    }
    for (key, value) in changes {
        match value {
            Some(value) => writer.put(id, key, value)?,
            None => writer.delete(id, key).map(drop)?,
        }
    }
    Ok(())
}
