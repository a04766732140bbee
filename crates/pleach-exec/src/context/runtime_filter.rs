//! A runtime filter: the keys of a hash join's build side, as a bitmap that a scan on its probe side checks.
//!
//! The scan drops rows that cannot match before it decodes their other columns. Each integer between the least
//! and the greatest key has a bit. If the keys are too far apart for that, bits are chosen by hash, and a few
//! rows pass that will find no match.

use std::ops::RangeInclusive;

use fixedbitset::FixedBitSet;
use pleach_plan::logical::ColumnId;
use pleach_value::hash_integer;

use pleach_access::batch::Vector;

/// A megabyte, which stays in the processor's cache.
const MOST_BITS: usize = 1 << 23;
/// With this many hashed bits for each key, about one absent key in 16 is a false positive.
const BITS_FOR_A_KEY: usize = 16;

pub(crate) struct RuntimeFilter {
    bits: FixedBitSet,
    /// The key of the first bit, if each key has its own.
    least: Option<i64>,
    bounds: RangeInclusive<i64>,
}

/// A column that a join will publish a runtime filter for, in a slot of the context.
#[derive(Clone, Copy)]
pub(crate) struct FilteredColumn {
    pub column: ColumnId,
    pub slot: usize,
}

impl RuntimeFilter {
    pub fn of(keys: &Vector) -> Option<RuntimeFilter> {
        let keys = keys.integers()?;
        let (least, most) = (keys.clone().min()?, keys.clone().max()?);
        let mut filter = match usize::try_from(most.abs_diff(least)) {
            Ok(span) if span < MOST_BITS => RuntimeFilter {
                bits: FixedBitSet::with_capacity(span + 1),
                least: Some(least),
                bounds: least..=most,
            },
            _ => {
                let bits = (keys.len() * BITS_FOR_A_KEY).next_power_of_two().min(MOST_BITS);
                RuntimeFilter {
                    bits: FixedBitSet::with_capacity(bits),
                    least: None,
                    bounds: least..=most,
                }
            }
        };
        keys.for_each(|key| filter.bits.insert(filter.place(key)));
        Some(filter)
    }

    /// The least and the greatest key.
    pub fn bounds(&self) -> RangeInclusive<i64> {
        self.bounds.clone()
    }

    /// False only if the join has no such key.
    #[inline(always)]
    pub fn may_contain(&self, key: i64) -> bool {
        self.bits.contains(self.place(key))
    }

    #[inline(always)]
    fn place(&self, key: i64) -> usize {
        match self.least {
            Some(least) => key.wrapping_sub(least) as usize,
            None => hash_integer(key, 0) as usize & (self.bits.len() - 1),
        }
    }
}
