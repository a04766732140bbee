//! The rows of `sqlite_sequence`: the name of an `AUTOINCREMENT` table, and its highest rowid so far.

use pleach_catalog::Table;
use pleach_transaction::Transaction;
use pleach_tree::{Tree, TreeId};
use pleach_value::row::{Row, RowWriter};
use pleach_value::{ValueRef, key};

use super::RowLoader;
use crate::Result;

const NAME_FIELD: usize = 0;
const HIGHEST_FIELD: usize = 1;

/// The rowid and the counter of the first row for the table called `name`.
pub fn find(rows: Tree, name: &str) -> Result<Option<(i64, i64)>> {
    let mut cursor = rows.cursor();
    let mut more = cursor.first()?;
    while more {
        if let Some(highest) = counter_of(cursor.value()?, name)?.map(ValueRef::to_integer) {
            return Ok(Some((key::decode_rowid(cursor.key())?, highest)));
        }
        more = cursor.next()?;
    }
    Ok(None)
}

/// Writes rows, and keeps its buffers from one to the next.
#[derive(Default)]
pub struct SequenceWriter {
    fields: RowWriter,
    record: Vec<u8>,
}

impl SequenceWriter {
    pub fn put(
        &mut self,
        writer: &mut Transaction,
        tree: TreeId,
        rowid: i64,
        (name, highest): (&str, i64),
    ) -> Result<()> {
        let fields = [ValueRef::Text(name.as_bytes()), ValueRef::Integer(highest)];
        self.record.clear();
        self.fields.write(fields, &mut self.record)?;
        Ok(writer.put(tree, &key::rowid(rowid), &self.record)?)
    }
}

/// Renames the `rows` of `sequences` for the table `from`, or with no new name deletes them.
pub fn rename(
    writer: &mut Transaction,
    sequences: &Table,
    rows: Tree,
    from: &str,
    to: Option<&str>,
) -> Result<()> {
    let (mut loader, mut cursor) = (RowLoader::new(sequences), rows.cursor());
    let mut more = cursor.first()?;
    while more {
        let (key, record) = cursor.entry()?;
        match (counter_of(record, from)?, to) {
            (Some(highest), Some(to)) => {
                loader.push_fields(key, &[ValueRef::Text(to.as_bytes()), highest])?
            }
            (Some(_), None) => drop(writer.delete(TreeId(sequences.tree.id), key)?),
            (None, _) => {}
        }
        if loader.is_full() {
            loader.apply(writer)?;
        }
        more = cursor.next()?;
    }
    loader.apply(writer)
}

/// The counter in `record`, if that is for the table called `name`.
fn counter_of<'r>(record: &'r [u8], name: &str) -> Result<Option<ValueRef<'r>>> {
    let row = Row::parse(record)?;
    if row.field(NAME_FIELD)? != Some(ValueRef::Text(name.as_bytes())) {
        return Ok(None);
    }
    Ok(Some(row.field(HIGHEST_FIELD)?.unwrap_or_default()))
}
