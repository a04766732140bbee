//! The rows of `sqlite_schema` as they are stored: an ordinary rowid table in the catalog tree.

use pleach_plan::schema::{CATALOG_TREE, Entry, kind_name};
use pleach_sql::ast::ObjectKind;
use pleach_tree::{Transaction, Tree, TreeId};
use pleach_value::row::{Row, RowWriter};
use pleach_value::{ValueRef, key};

use crate::{Cause, Result};

const _: () = assert!(CATALOG_TREE == TreeId::CATALOG.0);

const KINDS: [ObjectKind; 4] =
    [ObjectKind::Table, ObjectKind::Index, ObjectKind::View, ObjectKind::Trigger];

/// The `rootpage` of an object that has no tree, as in SQLite.
const NO_TREE: u32 = 0;

pub fn read(catalog: &Tree) -> Result<Vec<Entry>> {
    let mut entries = Vec::new();
    let mut cursor = catalog.cursor();
    let mut more = cursor.first()?;
    while more {
        let rowid = key::decode_rowid(cursor.key())?;
        let fields: Vec<_> = Row::parse(cursor.value()?)?.fields().collect::<Result<_, _>>()?;
        let malformed =
            || Cause::Inconsistent(format!("row {rowid} of sqlite_schema is malformed"));
        entries.push(decode(rowid, &fields).ok_or_else(malformed)?);
        more = cursor.next()?;
    }
    Ok(entries)
}

pub fn next_rowid(writer: &mut Transaction) -> Result<i64> {
    let mut last = Vec::new();
    if !writer.last_key(TreeId::CATALOG, &mut last)? {
        return Ok(1);
    }
    let exhausted = || Cause::Inconsistent("sqlite_schema has no rowid left".to_owned()).into();
    key::decode_rowid(&last)?.checked_add(1).ok_or_else(exhausted)
}

pub fn put(writer: &mut Transaction, entry: &Entry) -> Result<()> {
    let fields = [
        ValueRef::Text(kind_name(entry.kind).as_bytes()),
        ValueRef::Text(entry.name.as_bytes()),
        ValueRef::Text(entry.table.as_bytes()),
        ValueRef::Integer(entry.tree.unwrap_or(NO_TREE).into()),
        entry.sql.as_ref().map_or(ValueRef::Null, |sql| ValueRef::Text(sql.as_bytes())),
    ];
    let mut row = Vec::new();
    RowWriter::new().write(fields, &mut row)?;
    Ok(writer.put(TreeId::CATALOG, &key::rowid(entry.rowid), &row)?)
}

pub fn delete(writer: &mut Transaction, entry: &Entry) -> Result<()> {
    writer.delete(TreeId::CATALOG, &key::rowid(entry.rowid))?;
    Ok(())
}

fn decode(rowid: i64, fields: &[ValueRef<'_>]) -> Option<Entry> {
    let &[kind, name, table, ValueRef::Integer(tree), sql] = fields else { return None };
    let text = |field| match field {
        ValueRef::Text(bytes) => String::from_utf8(bytes.to_vec()).ok(),
        _ => None,
    };
    let kind = text(kind)?;
    Some(Entry {
        rowid,
        kind: KINDS.into_iter().find(|it| kind_name(*it) == kind)?,
        name: text(name)?,
        table: text(table)?,
        tree: Some(u32::try_from(tree).ok()?).filter(|tree| *tree != NO_TREE),
        sql: if sql.is_null() { None } else { Some(text(sql)?) },
    })
}
