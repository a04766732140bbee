//! Normalized keys: values as bytes that sort as SQL does.
//!
//! A key is its columns one after another. Each column has these properties:
//!
//! - Comparing bytes gives the order of [`crate::compare`], reversed if the column is descending.
//! - Equal values have equal bytes: 1 and 1.0, or `'A'` and `'a'` under NOCASE. What that loses is
//!   kept in the entry's payload; see [`restore`].
//! - No encoding is a prefix of another, so columns need no separator.
//! - The first byte is neither 0x00 nor 0xFF, so a prefix followed by [`AFTER_PREFIX`] is above
//!   every key that continues it with more columns.
//!
//! The first byte is a tag that gives the class. A descending column has every bit inverted.
//!
//! Text under a [`Collation::Callback`] is written as it is, and lacks the first two properties. Such keys
//! are compared by a [`Comparator`], and a tree stores them only with labels in the place of those texts.

mod bytes;
mod comparator;
mod digest;
mod number;
mod payload;
mod rowid;

use std::ops::Range;

pub use comparator::Comparator;
pub use digest::{digest, digest_of};
pub use payload::{is_exact, restore};
pub use rowid::{decode_rowid, decode_rowid_suffix, encode_rowid_suffix, rowid};

use crate::collation::{fold_case, trim_spaces};
use crate::{Collation, CollationId, Malformed, SizeError, ValueRef, reserve};

// The tags between NULL and TEXT belong to numbers.
const NULL: u8 = 0x01;
const TEXT: u8 = 0xFC;
const BLOB: u8 = 0xFD;

/// How one column of a key is ordered.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct KeyOrder {
    /// The order of its text values.
    pub collation: Collation,
    /// Whether larger values come first, and NULL last.
    pub descending: bool,
}

impl KeyOrder {
    /// Ascending, with text in byte order.
    pub const ASCENDING: KeyOrder = KeyOrder { collation: Collation::Binary, descending: false };

    /// What every byte of the column is XORed with.
    #[inline]
    fn mask(self) -> u8 {
        if self.descending { u8::MAX } else { 0 }
    }
}

/// Appends one column.
#[inline]
pub fn encode(value: ValueRef<'_>, order: KeyOrder, out: &mut Vec<u8>) {
    let start = out.len();
    match (value, order.collation) {
        (ValueRef::Integer(integer), _) => return encode_integer(integer, order, out),
        (ValueRef::Null, _) => out.push(NULL),
        (ValueRef::Real(real), _) => number::encode_real(real, out),
        (ValueRef::Text(text), Collation::Binary | Collation::Callback(_)) => {
            bytes::encode(TEXT, text, out)
        }
        (ValueRef::Text(text), Collation::SortKey(id)) => encode_sort_key(text, id, out),
        (ValueRef::Text(text), Collation::RTrim) => bytes::encode(TEXT, trim_spaces(text), out),
        (ValueRef::Text(text), Collation::NoCase) => bytes::encode_each(TEXT, fold_case(text), out),
        (ValueRef::Blob(blob), _) => bytes::encode(BLOB, blob, out),
    }
    if order.descending {
        invert(&mut out[start..]);
    }
}

#[inline(never)]
fn encode_sort_key(text: &[u8], id: CollationId, out: &mut Vec<u8>) {
    bytes::encode(TEXT, &id.sort_key(text), out);
}

/// As [`encode`], for a value that may be long.
#[inline]
pub fn try_encode(
    value: ValueRef<'_>,
    order: KeyOrder,
    out: &mut Vec<u8>,
) -> Result<(), SizeError> {
    if value.is_long() {
        reserve(out, encoded_length(value, order))?;
    }
    encode(value, order, out);
    Ok(())
}

/// How many bytes [`encode`] appends. Text and blobs are read, but not copied.
#[cold]
pub fn encoded_length(value: ValueRef<'_>, order: KeyOrder) -> usize {
    match (value, order.collation) {
        (ValueRef::Text(text), Collation::RTrim) => {
            bytes::length(trim_spaces(text).iter().copied())
        }
        (ValueRef::Text(text), Collation::NoCase) => bytes::length(fold_case(text)),
        (ValueRef::Text(text), Collation::SortKey(id)) => {
            bytes::length(id.sort_key(text).into_iter())
        }
        (ValueRef::Text(all) | ValueRef::Blob(all), _) => bytes::length(all.iter().copied()),
        _ => {
            let mut encoded = Vec::new();
            encode(value, order, &mut encoded);
            encoded.len()
        }
    }
}

/// What [`encode`] appends for an integer.
#[inline]
pub fn encode_integer(integer: i64, order: KeyOrder, out: &mut Vec<u8>) {
    number::encode_floor(integer, false, order.mask(), out);
}

/// Reads the first column of `key`, and returns it with the bytes after it.
///
/// The value equals the one encoded, but may not be identical to it: see [`restore`]. Text and
/// blobs are borrowed from the key, unless they are descending or hold the bytes 0 or 1; then they
/// are written over the contents of `scratch`.
#[inline]
pub fn decode<'key: 'value, 'value>(
    key: &'key [u8],
    order: KeyOrder,
    scratch: &'value mut Vec<u8>,
) -> Result<(ValueRef<'value>, &'key [u8]), Malformed> {
    if let Some((integer, rest)) = decode_integer(key, order) {
        return Ok((ValueRef::Integer(integer), rest));
    }
    let mask = order.mask();
    let (tag, body) = key.split_first().ok_or(Malformed::Key)?;
    match tag ^ mask {
        NULL => Ok((ValueRef::Null, body)),
        TEXT => bytes::decode(body, mask, scratch).map(|(text, rest)| (ValueRef::Text(text), rest)),
        BLOB => bytes::decode(body, mask, scratch).map(|(blob, rest)| (ValueRef::Blob(blob), rest)),
        _ => number::decode_real(key, mask).map(|(real, rest)| (ValueRef::real(real), rest)),
    }
}

/// What [`decode`] gives if the first column is an integer; `None` for anything else.
#[inline(always)]
pub fn decode_integer(key: &[u8], order: KeyOrder) -> Option<(i64, &[u8])> {
    match number::decode_floor(key, order.mask())? {
        (integer, false, rest) => Some((integer, rest)),
        _ => None,
    }
}

/// The bytes after the first column of `key`.
#[inline(always)]
pub fn skip(key: &[u8], order: KeyOrder) -> Result<&[u8], Malformed> {
    number::skip_integer(key, order.mask()).map_or_else(|| skip_other(key, order.mask()), Ok)
}

fn skip_other(key: &[u8], mask: u8) -> Result<&[u8], Malformed> {
    let (tag, body) = key.split_first().ok_or(Malformed::Key)?;
    match tag ^ mask {
        NULL => Ok(body),
        TEXT | BLOB => bytes::split(body, mask).map(|(_, rest)| rest),
        _ => number::decode_real(key, mask).map(|(_, rest)| rest),
    }
}

/// Whether the first column of `key` is NULL.
#[inline]
pub fn starts_with_null(key: &[u8], order: KeyOrder) -> bool {
    key.first() == Some(&(NULL ^ order.mask()))
}

/// Whether the first column of `key` is a text.
#[inline]
pub fn starts_with_text(key: &[u8], order: KeyOrder) -> bool {
    key.first() == Some(&(TEXT ^ order.mask()))
}

/// Bounds for all the keys that begin with the columns `leading`, followed by a text.
pub fn text_range(leading: &[u8], order: KeyOrder) -> Range<Vec<u8>> {
    let tag = TEXT ^ order.mask();
    [leading, &[tag]].concat()..[leading, &[tag + 1]].concat()
}

#[inline]
fn invert(bytes: &mut [u8]) {
    bytes.iter_mut().for_each(|byte| *byte = !*byte);
}

/// Appends the low `length` bytes of a word, big-endian, by one store. `length` is 1 to 8.
#[inline]
fn push_big_endian(word: u64, length: usize, out: &mut Vec<u8>) {
    let end = out.len() + length;
    out.extend_from_slice(&(word << (64 - 8 * length)).to_be_bytes());
    out.truncate(end);
}

/// Splits off a big-endian number of 1 to 8 bytes.
#[inline(always)]
fn split_big_endian(bytes: &[u8], length: usize) -> Option<(u64, &[u8])> {
    let (digits, rest) = bytes.split_at_checked(length)?;
    let word = if let Some(word) = bytes.first_chunk() {
        u64::from_be_bytes(*word) >> (64 - 8 * length)
    } else if let (Some(word), ..=4) = (bytes.first_chunk(), length) {
        u64::from(u32::from_be_bytes(*word)) >> (32 - 8 * length)
    } else if let [high, middle, low] = *digits {
        u32::from_be_bytes([0, high, middle, low]).into()
    } else {
        digits.iter().fold(0, |word, &byte| word << 8 | u64::from(byte))
    };
    Some((word, rest))
}

/// A byte above the first of any column or rowid suffix. After whole columns, it makes a bound
/// above every key that begins with them and below every larger key.
pub const AFTER_PREFIX: u8 = 0xFF;

/// Changes `prefix` to the least byte string above all that begin with it. If there is none,
/// because it is empty or all 0xFF, it is left empty and the result is false.
#[inline]
pub fn successor(prefix: &mut Vec<u8>) -> bool {
    while let Some(last) = prefix.pop() {
        if last < u8::MAX {
            prefix.push(last + 1);
            return true;
        }
    }
    false
}

/// The keys that begin with the columns `leading`, followed by text that begins with `prefix`.
///
/// Under NOCASE the range has the prefix in every letter case. Under RTRIM it may hold more than
/// the matching text, since a key does not say how many spaces its text ended with. The collation must
/// be built in.
pub fn text_prefix_range(leading: &[u8], prefix: &[u8], order: KeyOrder) -> Range<Vec<u8>> {
    let mut start = leading.to_vec();
    let prefix = match order.collation {
        Collation::NoCase => crate::parse::until_nul(prefix),
        _ => prefix,
    };
    encode(ValueRef::Text(prefix), order, &mut start);
    // Without its terminator, the column is a prefix of those that continue the text.
    start.pop();
    let mut end = start.clone();
    successor(&mut end);
    start..end
}
