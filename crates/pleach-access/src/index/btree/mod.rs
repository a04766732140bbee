//! The B-tree method: a key is the indexed values, encoded so that their bytes sort as they do.
//!
//! `intervals` turns a restriction of one key part into ranges of bytes, and `ranges` walks the
//! combinations of those. Tables and hash indexes are searched the same way.

mod cutoff;
mod intervals;
mod ranges;

use pleach_catalog::Index;
use pleach_plan::logical::AccessPath;
use pleach_plan::physical::{ColumnRange, Direction};
use pleach_value::ValueRef;
use pleach_value::key::{self, KeyOrder};

pub use cutoff::RangeCutoff;
pub use ranges::RangeSearch;

use super::{AccessMethod, AnySearch, IndexedRow, RowEntries};
use crate::Result;
use crate::row::check_key_part;

#[derive(Clone, Copy)]
pub(super) struct BTree;

impl AccessMethod for BTree {
    #[inline]
    fn entries(self, mut row: IndexedRow<'_>, out: &mut RowEntries) -> Result<()> {
        let (entry, mut is_exact) = (out.add(), true);
        for (value, part) in row.parts() {
            match value {
                ValueRef::Integer(it) => key::encode_integer(it, part.order, &mut entry.key),
                _ => {
                    check_key_part(&entry.key, (value, part.order), "index", row.index_name())?;
                    key::encode(value, part.order, &mut entry.key)
                }
            }
            is_exact &= key::is_exact(value, part.order, part.affinity);
        }
        if row.finish_key(entry)? || !is_exact {
            row.write_value(row.parts().map(|(value, part)| part.unless_exact(value)), entry)?;
        }
        Ok(())
    }

    #[inline]
    fn row_suffix<'k>(self, index: &Index, key: &'k [u8]) -> Result<&'k [u8]> {
        Ok(index.parts.iter().map(|part| part.order).try_fold(key, key::skip)?)
    }

    #[inline]
    fn unique_prefix<'k>(self, index: &Index, key: &'k [u8]) -> Result<Option<&'k [u8]>> {
        prefix_without_null(key, index.parts.iter().map(|part| part.order))
    }

    fn search(self, path: &AccessPath, ranges: &[ColumnRange], direction: Direction) -> AnySearch {
        AnySearch::Ranges(RangeSearch::new(path, ranges, direction))
    }

    fn entry_count(self, rows: u64) -> Option<u64> {
        Some(rows)
    }
}

/// The leading values of `key`, one for each of `orders`, unless one of them is NULL.
#[inline]
pub(super) fn prefix_without_null(
    key: &[u8],
    orders: impl IntoIterator<Item = KeyOrder>,
) -> Result<Option<&[u8]>> {
    let mut rest = key;
    for order in orders {
        if key::starts_with_null(rest, order) {
            return Ok(None);
        }
        rest = key::skip(rest, order)?;
    }
    Ok(Some(&key[..key.len() - rest.len()]))
}
