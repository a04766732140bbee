//! The value of the hidden column that has the table's name: a row's rowid and the query that found it.
//!
//! A function such as `snippet` may be called after a sort, a join or a spill to disk, when the scan has
//! moved on or ended. So this blob has all that the function needs.

use pleach_value::ValueRef;

use crate::query::QueryText;

const MARK: &[u8] = b"\xfffts";

/// Makes `out` the handle of a row. `query` is empty if the scan has none.
pub fn encode(rowid: i64, query: &QueryText, out: &mut Vec<u8>) {
    out.clear();
    out.extend_from_slice(MARK);
    out.extend_from_slice(&rowid.to_le_bytes());
    out.extend_from_slice(&query.0);
}

/// The rowid, and the bytes of the [`QueryText`].
pub fn decode(handle: ValueRef<'_>) -> Option<(i64, &[u8])> {
    let ValueRef::Blob(bytes) = handle else { return None };
    let (rowid, query) = bytes.strip_prefix(MARK)?.split_first_chunk()?;
    Some((i64::from_le_bytes(*rowid), query))
}
