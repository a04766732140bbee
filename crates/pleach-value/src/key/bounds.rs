//! The ends of key ranges.

use std::ops::Range;

use super::{KeyOrder, encode};
use crate::{Collation, ValueRef};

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
/// the matching text, since a key does not say how many spaces its text ended with.
pub fn text_prefix_range(leading: &[u8], prefix: &[u8], order: KeyOrder) -> Range<Vec<u8>> {
    let mut start = leading.to_vec();
    let prefix = match order.collation {
        Collation::NoCase => crate::parse::until_nul(prefix),
        Collation::Binary | Collation::RTrim => prefix,
    };
    encode(ValueRef::Text(prefix), order, &mut start);
    // Without its terminator, the column is a prefix of those that continue the text.
    start.pop();
    let mut end = start.clone();
    successor(&mut end);
    start..end
}
