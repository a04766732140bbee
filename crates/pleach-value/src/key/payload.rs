//! What a key loses, kept so that an index still covers its columns.
//!
//! A key does not tell 1 from 1.0, nor `'A'` from `'a'` under NOCASE. It is read as the likeliest
//! of the equal values: a whole number is a real in a column of REAL affinity and an integer
//! elsewhere, and text is in its normal form. Where that is right for every column, the entry's
//! payload is empty. Otherwise it is a [`row`] with the true value of each column that would be
//! misread, and NULL for the others.

use super::KeyOrder;
use crate::collation::fold_case;
use crate::convert::{equal_integer, identical_integer};
use crate::{Affinity, Collation, Malformed, ValueRef, row};

/// Whether the key alone gives back this very value, in a column of that order and affinity.
#[inline]
pub fn is_exact(value: ValueRef<'_>, order: KeyOrder, affinity: Affinity) -> bool {
    match value {
        ValueRef::Null | ValueRef::Blob(_) => true,
        ValueRef::Integer(_) => affinity != Affinity::Real,
        ValueRef::Real(real) => {
            equal_integer(real).is_none()
                || (affinity == Affinity::Real && identical_integer(real).is_some())
        }
        ValueRef::Text(text) => match order.collation {
            Collation::Binary => true,
            Collation::NoCase => fold_case(text).eq(text.iter().copied()),
            Collation::RTrim => text.last() != Some(&b' '),
            Collation::SortKey(_) | Collation::Callback(_) => false,
        },
    }
}

/// The very value that was encoded as column `index`, given what [`super::decode`] read.
#[inline]
pub fn restore<'a>(
    decoded: ValueRef<'a>,
    affinity: Affinity,
    payload: &'a [u8],
    index: usize,
) -> Result<ValueRef<'a>, Malformed> {
    if !payload.is_empty()
        && let Some(value) = row::field(payload, index)?
        && !value.is_null()
    {
        return Ok(value);
    }
    Ok(match decoded {
        ValueRef::Integer(integer) if affinity == Affinity::Real => ValueRef::Real(integer as f64),
        _ => decoded,
    })
}
