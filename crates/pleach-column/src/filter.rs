//! Conditions on one field, restated as sets of codes and applied without making any value.

use std::cmp::Ordering;
use std::ops::{Bound, RangeInclusive};
use std::sync::Arc;

use pleach_value::{Collation, Value, ValueRef, compare};

use crate::chunk::Chunk;
use crate::integer_set::IntegerSet;
use crate::irregular::Cell;
use crate::number::NumberForm;
use crate::selection::{Mask, set_bits};
use crate::values::Meaning;

/// The values between two bounds in SQL's order, with texts compared byte by byte. It never has NULL.
#[derive(Clone, Debug, PartialEq)]
pub struct Interval {
    /// The lower bound.
    pub low: Bound<Value>,
    /// The upper bound.
    pub high: Bound<Value>,
}

impl Interval {
    /// Whether it has no value between these two.
    pub fn misses(&self, [least, greatest]: [ValueRef<'_>; 2]) -> bool {
        self.place_of(least).is_gt() || self.place_of(greatest).is_lt()
    }

    /// Leaves it only the values that `other` has too.
    pub fn intersect(&mut self, other: Interval) {
        let narrow = |own: &mut Bound<Value>, other: Bound<Value>, inward: Ordering| {
            let (Bound::Included(new) | Bound::Excluded(new)) = &other else { return };
            let is_tighter = match &*own {
                Bound::Included(old) => {
                    compare(new.as_ref(), old.as_ref(), Collation::Binary) != inward.reverse()
                }
                Bound::Excluded(old) => {
                    compare(new.as_ref(), old.as_ref(), Collation::Binary) == inward
                }
                Bound::Unbounded => true,
            };
            if is_tighter {
                *own = other;
            }
        };
        narrow(&mut self.low, other.low, Ordering::Greater);
        narrow(&mut self.high, other.high, Ordering::Less);
    }

    /// Whether `value` lies below the interval, within it or above it.
    pub fn place_of(&self, value: ValueRef<'_>) -> Ordering {
        let is_beyond = |bound: &Bound<Value>, side: Ordering| match bound {
            Bound::Included(it) => compare(value, it.as_ref(), Collation::Binary) == side,
            Bound::Excluded(it) => compare(value, it.as_ref(), Collation::Binary) != side.reverse(),
            Bound::Unbounded => false,
        };
        if value.is_null() || is_beyond(&self.low, Ordering::Less) {
            Ordering::Less
        } else if is_beyond(&self.high, Ordering::Greater) {
            Ordering::Greater
        } else {
            Ordering::Equal
        }
    }
}

/// The codes of one chunk whose values meet a condition.
#[derive(Clone, Debug)]
pub enum CodeSet {
    /// Consecutive codes, or none.
    Range(RangeInclusive<i64>),
    /// Any codes.
    Table {
        /// The first code.
        least: i64,
        /// Whether each from there on is in the set. The last is false, and stands for all others.
        members: Vec<bool>,
    },
    /// The codes of a chunk whose codes are its integers.
    Integers(Arc<IntegerSet>),
}

impl CodeSet {
    const EMPTY: Self = Self::Range(RangeInclusive::new(1, 0));

    /// The codes that lie so many `distances` above `least`. The distances ascend.
    pub fn of(least: i64, distances: &[u32]) -> Self {
        let (Some(&first), Some(&last)) = (distances.first(), distances.last()) else {
            return Self::EMPTY;
        };
        if (last - first) as usize + 1 == distances.len() {
            return Self::Range(least + i64::from(first)..=least + i64::from(last));
        }
        let mut members = vec![false; last as usize + 2];
        distances.iter().for_each(|&distance| members[distance as usize] = true);
        Self::Table { least, members }
    }
}

/// How far a condition has been checked on codes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Filtered {
    /// The rows that are left need not be checked again.
    Fully,
    /// They must be checked on their values.
    Partly,
}

impl Chunk<'_> {
    /// The codes of the values in `interval`, found by bisection. Its encoding must have codes.
    pub fn codes_within(&self, interval: &Interval) -> Option<CodeSet> {
        let (domain, mut scratch) = (self.domain()?, Vec::new());
        let mut first_past = |place: Ordering| {
            let (mut low, mut high) = (i128::from(*domain.start()), i128::from(*domain.end()) + 1);
            while low < high {
                let middle = low + (high - low) / 2;
                match interval.place_of(self.value_of(middle as i64, &mut scratch)?) <= place {
                    true => low = middle + 1,
                    false => high = middle,
                }
            }
            Some(low)
        };
        let (start, end) = (first_past(Ordering::Less)?, first_past(Ordering::Equal)?);
        Some(match start < end {
            true => CodeSet::Range(start as i64..=(end - 1) as i64),
            false => CodeSet::EMPTY,
        })
    }

    /// The codes of the integers in `set`, if each of its integers is its own code.
    pub fn codes_among(&self, set: &Arc<IntegerSet>) -> Option<CodeSet> {
        let (_, meaning) = self.plain_codes()?;
        (meaning == Meaning::Number(NumberForm::Integer)).then(|| CodeSet::Integers(set.clone()))
    }

    /// Keeps the rows of `mask` whose values are less than those of `other`, equal to them, or greater, as
    /// far as each of the three is `accepted`. It drops none unless their codes tell that.
    pub fn retain_pairs(
        &self,
        other: &Self,
        mask: &mut Mask,
        accepted: [bool; 3],
    ) -> Option<Filtered> {
        let (Some((codes, meaning)), Some((others, other_meaning))) =
            (self.plain_codes(), other.plain_codes())
        else {
            return Some(Filtered::Partly);
        };
        // The two zeros of reals are equal, and have different codes.
        let are_comparable = meaning == other_meaning
            && meaning != Meaning::Number(NumberForm::Real)
            && self.irregular.or(other.irregular).is_none();
        match are_comparable {
            true => codes.retain_pairs(&others, mask, accepted).map(|()| Filtered::Fully),
            false => Some(Filtered::Partly),
        }
    }

    /// Keeps the rows of `mask` whose codes are `wanted`, and the irregular ones that pass.
    pub fn retain(
        &self,
        mask: &mut Mask,
        wanted: &CodeSet,
        mut passes: impl FnMut(Cell<'_>) -> bool,
    ) -> Option<()> {
        let Some(irregular) = &self.irregular else { return self.retain_codes(mask, wanted) };
        let (unlisted_pass, mut passed) = (passes(irregular.unlisted), Vec::new());
        for (first, word) in mask.words_mut() {
            let marked = *word & irregular.marks_around(first);
            *word &= !marked;
            let mut verdict = |bit| Some(u64::from(passes(irregular.get(first + bit)?)) << bit);
            passed.push(match irregular.has_exceptions() {
                true => set_bits(marked).map(&mut verdict).sum::<Option<u64>>()?,
                false => marked * u64::from(unlisted_pass),
            });
        }
        self.retain_codes(mask, wanted)?;
        mask.words_mut().zip(passed).for_each(|((_, word), passed)| *word |= passed);
        Some(())
    }

    fn retain_codes(&self, mask: &mut Mask, wanted: &CodeSet) -> Option<()> {
        let (codes, _) = self.codes()?;
        match wanted {
            CodeSet::Range(range) => codes.retain_within(mask, range),
            CodeSet::Table { least, members } => codes.retain_where(mask, |code| {
                let place = (code.wrapping_sub(*least) as u64).min(members.len() as u64 - 1);
                members[place as usize]
            }),
            CodeSet::Integers(set) => set.retain(codes, mask),
        }
    }
}
