//! Rowids in keys.
//!
//! The key of a table has a fixed 8 bytes: a node stores their common prefix once, and can address
//! dense keys directly. At the end of an index key nothing is shared, so a rowid there is as short
//! as it can be. The top 3 bits of its first byte give its length, 1 to 6, and the other bits are
//! the rowid. A negative or huge rowid is a tag and the 8-byte form.

use super::{push_big_endian, split_big_endian};
use crate::Malformed;

const LENGTH_BITS: u32 = 3;
const LONGEST_SHORT: usize = 6;
const NEGATIVE: u8 = 0x01;
const HUGE: u8 = 0xE0;

/// The key of a row in a rowid table.
#[inline]
pub fn rowid(rowid: i64) -> [u8; 8] {
    (rowid ^ i64::MIN).to_be_bytes()
}

/// Reads a key made by [`rowid`].
#[inline]
pub fn decode_rowid(key: &[u8]) -> Result<i64, Malformed> {
    Ok(i64::from_be_bytes(key.try_into().map_err(|_| Malformed::Key)?) ^ i64::MIN)
}

/// Appends the rowid that ends an index key.
#[inline]
pub fn encode_rowid_suffix(id: i64, out: &mut Vec<u8>) {
    let length = (i64::BITS - id.leading_zeros() + LENGTH_BITS).div_ceil(8) as usize;
    if length <= LONGEST_SHORT {
        push_big_endian((length as u64) << value_bits(length) | id as u64, length, out);
    } else {
        out.push(if id < 0 { NEGATIVE } else { HUGE });
        out.extend_from_slice(&rowid(id));
    }
}

/// Reads the rowid from what remains of an index key after its columns.
#[inline(always)]
pub fn decode_rowid_suffix(suffix: &[u8]) -> Result<i64, Malformed> {
    let (&first, body) = suffix.split_first().ok_or(Malformed::Key)?;
    let length = usize::from(first >> (8 - LENGTH_BITS));
    if length == suffix.len() && length <= LONGEST_SHORT {
        let (word, _) = split_big_endian(suffix, length).ok_or(Malformed::Key)?;
        Ok((word & ((1 << value_bits(length)) - 1)) as i64)
    } else if matches!(first, NEGATIVE | HUGE) {
        decode_rowid(body)
    } else {
        Err(Malformed::Key)
    }
}

#[inline]
fn value_bits(length: usize) -> u32 {
    8 * length as u32 - LENGTH_BITS
}
