//! The rows of `sqlite_schema` as they are stored: an ordinary rowid table in the catalog tree.

use pleach_catalog::{CATALOG_TREE, SchemaEntry};
use pleach_transaction::Transaction;
use pleach_tree::{Tree, TreeId};
use pleach_value::key;
use pleach_value::row::RowWriter;

use crate::row::record_fields;
use crate::{Cause, Result};

const _: () = assert!(CATALOG_TREE == TreeId::CATALOG.0);

pub fn read(catalog: &Tree) -> Result<Vec<SchemaEntry>> {
    let mut entries = Vec::new();
    let mut cursor = catalog.cursor();
    let mut more = cursor.first()?;
    while more {
        let (key, record) = cursor.entry()?;
        entries.push(decode(key, record)?);
        more = cursor.next()?;
    }
    Ok(entries)
}

pub fn decode(key: &[u8], record: &[u8]) -> Result<SchemaEntry> {
    let rowid = key::decode_rowid(key)?;
    let malformed = || Cause::Inconsistent(format!("row {rowid} of sqlite_schema is malformed"));
    Ok(SchemaEntry::from_fields(rowid, &record_fields(record)?).ok_or_else(malformed)?)
}

pub fn next_rowid(writer: &mut Transaction) -> Result<i64> {
    let mut last = Vec::new();
    if !writer.last_key(TreeId::CATALOG, &mut last)? {
        return Ok(1);
    }
    let exhausted = || Cause::Inconsistent("sqlite_schema has no rowid left".to_owned()).into();
    key::decode_rowid(&last)?.checked_add(1).ok_or_else(exhausted)
}

pub fn put(writer: &mut Transaction, entry: &SchemaEntry) -> Result<()> {
    let mut row = Vec::new();
    RowWriter::new().write(entry.fields(), &mut row)?;
    Ok(writer.put(TreeId::CATALOG, &key::rowid(entry.rowid), &row)?)
}

pub fn delete(writer: &mut Transaction, entry: &SchemaEntry) -> Result<()> {
    writer.delete(TreeId::CATALOG, &key::rowid(entry.rowid))?;
    Ok(())
}
