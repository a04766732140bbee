//! The rowids of a table's tree: which are taken, and which are given out next.

use std::ops::Range;

use pleach_transaction::Transaction;
use pleach_tree::TreeId;
use pleach_value::{ValueRef, key};

use crate::{Cause, Result};

/// An explicit rowid is kept from being generated if it lies no further than this past the last.
const CLAIMED_REACH: i64 = 1 << 20;

/// A value that has had integer affinity applied, as a rowid.
#[inline]
pub fn as_rowid(value: ValueRef) -> Result<i64> {
    match value {
        ValueRef::Integer(rowid) => Ok(rowid),
        _ => Err(Cause::Mismatch.into()),
    }
}

/// The largest rowid in `tree`.
#[inline]
pub fn last(writer: &mut Transaction, tree: TreeId, scratch: &mut Vec<u8>) -> Result<Option<i64>> {
    let found = writer.last_key(tree, scratch)?;
    Ok(found.then(|| key::decode_rowid(scratch)).transpose()?)
}

pub fn is_taken(
    writer: &mut Transaction,
    tree: TreeId,
    rowid: i64,
    scratch: &mut Vec<u8>,
) -> Result<bool> {
    Ok(writer.get(tree, &key::rowid(rowid), scratch)?)
}

/// Keeps concurrent transactions from generating `rowid`, if that is one that they soon would.
#[inline]
pub fn claim(
    writer: &mut Transaction,
    tree: TreeId,
    rowid: i64,
    scratch: &mut Vec<u8>,
) -> Result<()> {
    if writer.has_concurrent_transactions()
        && rowid.saturating_sub(last(writer, tree, scratch)?.unwrap_or(0)) <= CLAIMED_REACH
    {
        writer.reserve_numbers(tree, rowid);
    }
    Ok(())
}

/// Reserves up to `count` rowids after `largest` and after any that a concurrent transaction has
/// reserved. The range holds each of them less one, so that it can reach the largest possible rowid.
/// It is empty if that rowid is taken.
#[inline]
pub fn reserve(writer: &mut Transaction, tree: TreeId, largest: i64, count: usize) -> Range<i64> {
    let count = count.min(i64::MAX.abs_diff(largest).try_into().unwrap_or(usize::MAX)) as u32;
    let first = largest.checked_add(1).and_then(|it| writer.take_numbers(tree, it, count));
    first.map_or(0..0, |first| first - 1..first - 1 + i64::from(count))
}
