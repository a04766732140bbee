//! Row images: a column for each of the table's, and then the row key.

use pleach_catalog::{Position, Table, TableKey};
use pleach_plan::change::key_column;
use pleach_value::key::KeyOrder;
use pleach_value::{Affinity, ValueRef, key};

use crate::batch::{Batch, Kind, Vector};
use crate::{Error, Result};

pub fn empty_image(table: &Table) -> Batch {
    Batch::new(key_column(table) + 1)
}

/// A row key as the table's tree stores it. `buffer` is room for an encoded rowid.
#[inline(always)]
pub fn tree_key<'a>(row_key: ValueRef<'a>, buffer: &'a mut [u8; 8]) -> &'a [u8] {
    match row_key {
        ValueRef::Blob(bytes) => bytes,
        rowid => {
            *buffer = key::rowid(rowid.to_integer());
            buffer
        }
    }
}

/// Appends what [`tree_key`] gives. A rowid is copied with its length known.
#[inline]
pub fn row_key(value: ValueRef, out: &mut Vec<u8>) {
    match value {
        ValueRef::Blob(bytes) => out.extend_from_slice(bytes),
        rowid => out.extend_from_slice(&key::rowid(rowid.to_integer())),
    }
}

/// Fills the column that repeats others: the rowid's alias, or the key of a `WITHOUT ROWID` table.
#[inline]
pub fn set_key(table: &Table, image: &mut Batch, scratch: &mut Vec<u8>) -> Result<()> {
    let Some((keys, columns)) = image.columns.split_last_mut() else { return Ok(()) };
    match &table.key {
        TableKey::Rowid { alias: None } => {}
        TableKey::Rowid { alias: Some(alias) } => {
            columns[alias.0].clear();
            keys.iter().for_each(|rowid| columns[alias.0].push(rowid));
        }
        TableKey::Columns(_) => {
            keys.clear();
            for row in 0..image.len {
                encode_primary_key(table, |position| columns[position.0].get(row), scratch)?;
                keys.push(ValueRef::Blob(scratch));
            }
        }
    }
    Ok(())
}

/// Makes `out` the key of a row of a `WITHOUT ROWID` table.
#[inline]
pub fn encode_primary_key<'v>(
    table: &Table,
    value_at: impl Fn(Position) -> ValueRef<'v>,
    out: &mut Vec<u8>,
) -> Result<()> {
    out.clear();
    for &(position, order) in table.key_parts() {
        let value = value_at(position);
        check_key_part(out, (value, order), "table", &table.name)?;
        key::encode(value, order, out);
    }
    Ok(())
}

/// Fails if appending a long value would make `key` too long for a tree, so that it is never copied.
#[inline(always)]
pub fn check_key_part(
    key: &[u8],
    (value, order): (ValueRef, KeyOrder),
    kind: &str,
    name: &str,
) -> Result<()> {
    if !value.is_long() {
        return Ok(());
    }
    Error::check_key(key.len() + key::encoded_length(value, order), kind, name)
}

/// Appends the values of `from` as a column of that affinity stores them.
#[inline]
pub fn append_as(to: &mut Vector, from: &Vector, affinity: Affinity, scratch: &mut Vec<u8>) {
    let converted: &[Kind] = match affinity {
        Affinity::Blob => &[Kind::Json],
        Affinity::Text => &[Kind::Json, Kind::Integer, Kind::Real],
        Affinity::Real => &[Kind::Json, Kind::Integer, Kind::Text],
        Affinity::Numeric | Affinity::Integer => &[Kind::Json, Kind::Real, Kind::Text],
    };
    if from.len() == 1 || converted.iter().any(|&kind| from.may_have(kind)) {
        for (row, value) in from.iter().enumerate() {
            to.push_derived(affinity.apply(value, scratch), from, row);
        }
    } else {
        to.append(from, 0..from.len());
    }
}

/// The rowid that a table's key stands for, given as a big-endian integer.
#[inline(always)]
pub(super) fn rowid(key: u64) -> i64 {
    key as i64 ^ i64::MIN
}
