//! Hashing that agrees with [`crate::compare`]: equal values hash alike.
//!
//! To hash several columns, pass the hash of each as the seed of the next. All 64 bits are mixed,
//! so a table may take its slot from either end. Hashes are never stored.

use std::hash::{BuildHasher, Hasher};

use foldhash::quality::FixedState;

use crate::collation::{fold_case, trim_spaces};
use crate::convert::equal_integer;
use crate::{Collation, CollationId, ValueRef};

/// Stands for NULL, which thus collides with one unlikely integer rather than with zero.
const NULL_STAND_IN: i64 = 0x5bd1_e995_7f4a_7c15;

/// Hashes a value.
#[inline(always)]
pub fn hash(value: ValueRef<'_>, collation: Collation, seed: u64) -> u64 {
    match (value, collation) {
        (ValueRef::Null, _) => hash_integer(NULL_STAND_IN, seed),
        (ValueRef::Integer(integer), _) => hash_integer(integer, seed),
        (ValueRef::Real(real), _) => {
            hash_integer(equal_integer(real).unwrap_or(real.to_bits() as i64), seed)
        }
        (ValueRef::Text(bytes), Collation::Binary) | (ValueRef::Blob(bytes), _) => {
            hash_bytes(bytes, seed)
        }
        (ValueRef::Text(text), Collation::RTrim) => hash_bytes(trim_spaces(text), seed),
        (ValueRef::Text(text), Collation::NoCase) => hash_folded(text, seed),
        (ValueRef::Text(text), Collation::SortKey(id)) => hash_sort_key(text, id, seed),
        (ValueRef::Text(_), Collation::Callback(_)) => seed,
    }
}

fn hash_folded(text: &[u8], seed: u64) -> u64 {
    let mut hasher = FixedState::with_seed(seed).build_hasher();
    fold_case(text).for_each(|byte| hasher.write_u8(byte));
    hasher.finish()
}

#[inline(never)]
fn hash_sort_key(text: &[u8], id: CollationId, seed: u64) -> u64 {
    hash_bytes(&id.sort_key(text), seed)
}

/// What [`hash`] gives for an integer.
#[inline]
pub fn hash_integer(integer: i64, seed: u64) -> u64 {
    FixedState::with_seed(seed.rotate_left(32)).hash_one(integer)
}

#[inline]
fn hash_bytes(bytes: &[u8], seed: u64) -> u64 {
    let mut hasher = FixedState::with_seed(seed).build_hasher();
    hasher.write(bytes);
    hasher.finish()
}
