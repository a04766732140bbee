//! A runtime filter: the keys of a hash join's build side, as a bitmap that a scan on its probe side checks.
//!
//! The scan drops rows that cannot match before it decodes their other columns. Each integer between the least
//! and the greatest key has a bit. If the keys are too far apart for that, bits are chosen by hash, and a few
//! rows pass that will find no match.

use std::ops::RangeInclusive;

use fixedbitset::FixedBitSet;
use pleach_plan::logical::ColumnId;
use pleach_value::{ValueRef, hash_integer};

use pleach_access::batch::{Kind, Vector};

/// A megabyte, which stays in the processor's cache.
const MOST_BITS: usize = 1 << 23;
/// With this many hashed bits for each key, about one absent key in 16 is a false positive.
const BITS_FOR_A_KEY: usize = 16;

pub struct RuntimeFilter {
    bits: FixedBitSet,
    /// The least and the greatest key.
    bounds: RangeInclusive<i64>,
    /// Whether each key within the bounds has a bit of its own.
    is_exact: bool,
}

/// A column that a join will publish a runtime filter for, in a slot of the context.
#[derive(Clone, Copy)]
pub struct FilteredColumn {
    pub column: ColumnId,
    pub slot: usize,
}

impl RuntimeFilter {
    /// None unless the keys are integers. NULL matches nothing.
    pub fn of(keys: &Vector) -> Option<RuntimeFilter> {
        let present =
            keys.kinds().iter().zip(keys.words()).filter(|(kind, _)| **kind != Kind::Null);
        if present.clone().any(|(kind, _)| *kind != Kind::Integer) {
            return None;
        }
        let integers = present.map(|(_, &word)| word as i64);
        let (least, most) = (integers.clone().min()?, integers.clone().max()?);
        let span = usize::try_from(most.abs_diff(least)).ok().filter(|&span| span < MOST_BITS);
        let hashed = (keys.len() * BITS_FOR_A_KEY).next_power_of_two().min(MOST_BITS);
        let bits = FixedBitSet::with_capacity(span.map_or(hashed, |span| span + 1));
        let mut filter = RuntimeFilter { bits, bounds: least..=most, is_exact: span.is_some() };
        integers.for_each(|key| filter.bits.insert(filter.place(key)));
        Some(filter)
    }

    /// The least and the greatest key.
    #[inline]
    pub fn bounds(&self) -> RangeInclusive<i64> {
        self.bounds.clone()
    }

    /// False only if the join has no such key.
    #[inline(always)]
    pub fn may_contain(&self, key: i64) -> bool {
        (self.is_exact || self.bounds().contains(&key)) && self.bits.contains(self.place(key))
    }

    /// As [`RuntimeFilter::may_contain`], for a value of any kind. A real or a text may equal an integer.
    #[inline]
    pub fn may_match(&self, key: ValueRef<'_>) -> bool {
        if let ValueRef::Integer(key) = key { self.may_contain(key) } else { !key.is_null() }
    }

    #[inline(always)]
    fn place(&self, key: i64) -> usize {
        if self.is_exact {
            usize::try_from(key.wrapping_sub(*self.bounds.start()) as u64).unwrap_or(usize::MAX)
        } else {
            hash_integer(key, 0) as usize & (self.bits.len() - 1)
        }
    }
}
