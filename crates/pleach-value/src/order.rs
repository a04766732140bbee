//! SQL's order: NULL, then numbers, then text under a collation, then blobs.

use std::cmp::Ordering;

use crate::convert::INTEGER_LIMIT;
use crate::{Collation, ValueRef};

/// Compares two values as ORDER BY does, so NULL equals NULL. No affinity is applied.
#[inline]
pub fn compare(a: ValueRef<'_>, b: ValueRef<'_>, collation: Collation) -> Ordering {
    match (a, b) {
        (ValueRef::Integer(a), ValueRef::Integer(b)) => a.cmp(&b),
        (ValueRef::Real(a), ValueRef::Real(b)) => compare_reals(a, b),
        (ValueRef::Integer(a), ValueRef::Real(b)) => compare_integer_real(a, b),
        (ValueRef::Real(a), ValueRef::Integer(b)) => compare_integer_real(b, a).reverse(),
        (ValueRef::Text(a), ValueRef::Text(b)) => collation.compare(a, b),
        (ValueRef::Blob(a), ValueRef::Blob(b)) => a.cmp(b),
        _ => rank(a).cmp(&rank(b)),
    }
}

/// Compares exactly, even where the integer has no equal among the reals.
#[inline]
pub fn compare_integer_real(integer: i64, real: f64) -> Ordering {
    match compare_reals(integer as f64, real) {
        Ordering::Equal if real >= INTEGER_LIMIT => Ordering::Less,
        Ordering::Equal => integer.cmp(&(real as i64)),
        unequal => unequal,
    }
}

#[inline]
fn compare_reals(a: f64, b: f64) -> Ordering {
    a.partial_cmp(&b).unwrap_or(Ordering::Equal)
}

#[inline]
fn rank(value: ValueRef<'_>) -> u8 {
    match value {
        ValueRef::Null => 0,
        ValueRef::Integer(_) | ValueRef::Real(_) => 1,
        ValueRef::Text(_) => 2,
        ValueRef::Blob(_) => 3,
    }
}
