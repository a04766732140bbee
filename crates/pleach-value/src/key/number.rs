//! Integers and reals in one exact order.
//!
//! A number within the range of integers begins with its *rank*: twice its floor, plus one if it
//! has a fraction. A small rank is the tag itself. Any other follows, big-endian, a tag that gives
//! its sign and length. A fraction, or a real beyond the integers, is settled by 8 more bytes: the
//! real's bits, changed so that they sort.

use super::{push_big_endian, split_big_endian};
use crate::Malformed;
use crate::convert::{INTEGER_LIMIT, equal_integer};

const BELOW_INTEGERS: u8 = 0x02;
/// The tag of a negative rank is `ZERO` less its length.
const LONGEST_NEGATIVE: u8 = ZERO - 8;
const ZERO: u8 = 0x0B;
/// The last tag that is a rank. The tag of a larger rank is this plus its length.
const LAST_SMALL: u8 = 0xF2;
const SHORTEST_POSITIVE: u8 = LAST_SMALL + 1;
const LONGEST_POSITIVE: u8 = LAST_SMALL + 8;
const ABOVE_INTEGERS: u8 = 0xFB;
const SIGN_BIT: u64 = 1 << 63;

#[inline]
pub(super) fn encode_floor(floor: i64, has_fraction: bool, mask: u8, out: &mut Vec<u8>) {
    // The rank has 65 bits, but the tag holds its sign.
    let rank = (floor as u64) << 1 | u64::from(has_fraction);
    let magnitude = rank ^ (floor >> 63) as u64;
    if floor >= 0 && rank <= u64::from(LAST_SMALL - ZERO) {
        return out.push((ZERO + rank as u8) ^ mask);
    }
    let length = (u64::BITS - (magnitude | 1).leading_zeros()).div_ceil(8) as u8;
    out.push(if floor < 0 { ZERO - length } else { LAST_SMALL + length } ^ mask);
    push_big_endian(rank ^ spread(mask), length.into(), out);
}

pub(super) fn encode_real(real: f64, out: &mut Vec<u8>) {
    if let Some(integer) = equal_integer(real) {
        return encode_floor(integer, false, 0, out);
    }
    if real.abs() < INTEGER_LIMIT {
        encode_floor(real.floor() as i64, true, 0, out);
    } else {
        out.push(if real < 0.0 { BELOW_INTEGERS } else { ABOVE_INTEGERS });
    }
    let sortable = if real < 0.0 { !real.to_bits() } else { real.to_bits() | SIGN_BIT };
    out.extend_from_slice(&sortable.to_be_bytes());
}

/// Reads a rank as the floor, whether a fraction follows, and the remaining bytes.
#[inline(always)]
pub(super) fn decode_floor(key: &[u8], mask: u8) -> Option<(i64, bool, &[u8])> {
    let (tag, body) = key.split_first()?;
    let tag = tag ^ mask;
    let (rank, sign, rest) = if (SHORTEST_POSITIVE..=LONGEST_POSITIVE).contains(&tag) {
        let length = usize::from(tag - LAST_SMALL);
        let (word, rest) = split_big_endian(body, length)?;
        (word ^ (spread(mask) & low_bytes(length)), 0, rest)
    } else if (ZERO..=LAST_SMALL).contains(&tag) {
        (u64::from(tag - ZERO), 0, body)
    } else if (LONGEST_NEGATIVE..ZERO).contains(&tag) {
        let length = usize::from(ZERO - tag);
        let (word, rest) = split_big_endian(body, length)?;
        ((word ^ spread(mask)) | !low_bytes(length), SIGN_BIT, rest)
    } else {
        return None;
    };
    Some(((rank >> 1 | sign) as i64, rank & 1 == 1, rest))
}

/// The bytes after an integer, found without reading its value. `None` for anything else.
#[inline(always)]
pub(super) fn skip_integer(key: &[u8], mask: u8) -> Option<&[u8]> {
    let (length, parity) = match key.first()? ^ mask {
        ZERO..=LAST_SMALL => (0, ZERO),
        tag @ SHORTEST_POSITIVE..=LONGEST_POSITIVE => (tag - LAST_SMALL, 0),
        tag @ LONGEST_NEGATIVE..ZERO => (ZERO - tag, 0),
        _ => return None,
    };
    let (last, rest) = key.get(usize::from(length)..)?.split_first()?;
    ((last ^ mask ^ parity) & 1 == 0).then_some(rest)
}

/// Reads a number that is not an integer.
#[inline]
pub(super) fn decode_real(key: &[u8], mask: u8) -> Result<(f64, &[u8]), Malformed> {
    let bits = match key.split_first() {
        Some((tag, body)) if matches!(tag ^ mask, BELOW_INTEGERS | ABOVE_INTEGERS) => body,
        _ => decode_floor(key, mask).ok_or(Malformed::Key)?.2,
    };
    let (sortable, rest) = bits.split_first_chunk().ok_or(Malformed::Key)?;
    let sortable = u64::from_be_bytes(*sortable) ^ spread(mask);
    let bits = if sortable & SIGN_BIT == 0 { !sortable } else { sortable ^ SIGN_BIT };
    Ok((f64::from_bits(bits), rest))
}

/// A mask of 0x00 or 0xFF, in every byte of a word.
#[inline(always)]
fn spread(mask: u8) -> u64 {
    mask as i8 as u64
}

#[inline(always)]
fn low_bytes(length: usize) -> u64 {
    u64::MAX >> (64 - 8 * length)
}
