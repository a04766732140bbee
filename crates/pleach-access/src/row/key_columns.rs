//! Decodes columns from the keys of an index or of a `WITHOUT ROWID` table.

use pleach_plan::logical::KeyEncoding;
use pleach_value::key::{self, KeyOrder};
use pleach_value::{Affinity, Malformed, ValueRef};

use super::coordinate;
use crate::batch::Vector;

/// One step through a key, from left to right.
#[derive(Clone, Copy)]
pub(super) enum KeyStep {
    Skip(KeyOrder),
    Decode(KeyOrder, KeyColumn),
    SkipCoordinate,
    DecodeCoordinate(KeyColumn),
    /// The rest of the key is a rowid, which goes to this column.
    Rowid(usize),
    /// The rest of the key is a primary key, whose bytes go to this column. Later steps may decode it.
    RowKey(usize),
}

/// A column that is filled from one part of the key.
#[derive(Clone, Copy)]
pub(super) struct KeyColumn {
    pub column: usize,
    pub affinity: Affinity,
    /// The field of the entry's value that has the original, if the key does not give it back exactly.
    pub field: usize,
}

/// The steps through a key with these `parts`, each with the column that it fills, if any. `row_key`
/// is the column for the row key, with the number of the part at which the row key begins.
pub(super) fn steps(
    parts: impl Iterator<Item = (KeyEncoding, Option<KeyColumn>)>,
    row_key: Option<(usize, usize)>,
) -> Vec<KeyStep> {
    let mut steps = Vec::new();
    for (index, (encoding, target)) in parts.enumerate() {
        let key_column = row_key.filter(|it| it.1 == index).map(|(column, _)| column);
        match encoding {
            KeyEncoding::Coordinate => {
                steps.push(target.map_or(KeyStep::SkipCoordinate, KeyStep::DecodeCoordinate))
            }
            KeyEncoding::Value(order) => {
                steps.extend(key_column.map(KeyStep::RowKey));
                steps.push(target.map_or(KeyStep::Skip(order), |it| KeyStep::Decode(order, it)));
            }
            KeyEncoding::Rowid | KeyEncoding::RowidSuffix => {
                steps.extend(key_column.map(KeyStep::Rowid))
            }
        }
    }
    while matches!(steps.last(), Some(KeyStep::Skip(_) | KeyStep::SkipCoordinate)) {
        steps.pop();
    }
    steps
}

impl KeyStep {
    /// The field of the entry's value that it may read.
    pub fn field(&self) -> Option<usize> {
        match self {
            KeyStep::Decode(_, target) | KeyStep::DecodeCoordinate(target) => Some(target.field),
            _ => None,
        }
    }

    /// Takes this step in one entry. `rest` is the part of its key that has not been read.
    #[inline(always)]
    pub fn take(
        self,
        rest: &mut &[u8],
        value: &[u8],
        columns: &mut [Vector],
        scratch: &mut Vec<u8>,
    ) -> Result<(), Malformed> {
        match self {
            KeyStep::Skip(order) => *rest = key::skip(rest, order)?,
            KeyStep::Decode(order, target) => {
                let decoded;
                (decoded, *rest) = key::decode(rest, order, scratch)?;
                target.push(decoded, value, columns)?;
            }
            KeyStep::SkipCoordinate => *rest = coordinate::decode(rest, Affinity::Real)?.1,
            KeyStep::DecodeCoordinate(target) => {
                let decoded;
                (decoded, *rest) = coordinate::decode(rest, target.affinity)?;
                target.push(decoded, value, columns)?;
            }
            KeyStep::Rowid(column) => {
                columns[column].push(ValueRef::Integer(key::decode_rowid_suffix(rest)?))
            }
            KeyStep::RowKey(column) => columns[column].push(ValueRef::Blob(rest)),
        }
        Ok(())
    }
}

impl KeyColumn {
    #[inline(always)]
    fn push(
        self,
        decoded: ValueRef<'_>,
        value: &[u8],
        columns: &mut [Vector],
    ) -> Result<(), Malformed> {
        columns[self.column].push(key::restore(decoded, self.affinity, value, self.field)?);
        Ok(())
    }
}

/// Takes each step in all `keys`, to fill `columns`, which are empty but for any rowids from posting
/// leaves. `values` are those of the same entries, or none if all are empty.
///
/// Each arm repeats its step as a constant, so that its loop is compiled for that step alone.
#[inline(never)]
pub(super) fn decode(
    steps: &[KeyStep],
    keys: &mut [&[u8]],
    values: &[&[u8]],
    columns: &mut [Vector],
) -> Result<(), Malformed> {
    for &step in steps {
        match step {
            // With the order a constant too, these loops lose about a third of their instructions.
            KeyStep::Skip(KeyOrder { descending: false, .. }) => {
                take_from(0, KeyStep::Skip(KeyOrder::ASCENDING), keys, values, columns)?
            }
            KeyStep::Skip(order) => take_from(0, KeyStep::Skip(order), keys, values, columns)?,
            KeyStep::SkipCoordinate => {
                take_from(0, KeyStep::SkipCoordinate, keys, values, columns)?
            }
            KeyStep::DecodeCoordinate(target) => {
                take_from(0, KeyStep::DecodeCoordinate(target), keys, values, columns)?
            }
            KeyStep::Rowid(column) => {
                let out = &mut columns[column];
                let end = out.len() + keys.len();
                out.extend_integers_while(keys.iter(), |rest| key::decode_rowid_suffix(rest).ok());
                if out.len() < end {
                    return Err(Malformed::Key);
                }
            }
            KeyStep::RowKey(column) => {
                columns[column].extend(keys.iter().map(|rest| ValueRef::Blob(rest)))
            }
            KeyStep::Decode(order, target) => {
                let out = &mut columns[target.column];
                // A faster loop takes the leading integers, if no value can override them.
                if target.affinity != Affinity::Real && values.iter().all(|it| it.is_empty()) {
                    match order.descending {
                        false => decode_integers(keys, KeyOrder::ASCENDING, out),
                        true => decode_integers(keys, order, out),
                    }
                }
                take_from(out.len(), KeyStep::Decode(order, target), keys, values, columns)?;
            }
        }
    }
    Ok(())
}

/// Takes `step` in each entry from the one at `first` on.
#[inline(always)]
fn take_from(
    first: usize,
    step: KeyStep,
    keys: &mut [&[u8]],
    values: &[&[u8]],
    columns: &mut [Vector],
) -> Result<(), Malformed> {
    let mut scratch = Vec::new();
    for (row, rest) in (first..).zip(&mut keys[first..]) {
        step.take(rest, values.get(row).copied().unwrap_or_default(), columns, &mut scratch)?;
    }
    Ok(())
}

#[inline(always)]
fn decode_integers(keys: &mut [&[u8]], order: KeyOrder, out: &mut Vector) {
    out.extend_integers_while(keys.iter_mut(), |rest| {
        let integer;
        (integer, *rest) = key::decode_integer(rest, order)?;
        Some(integer)
    });
}
