//! A set of integers as a bitmap, against which a scan checks the keys of a join.
//!
//! Each integer between the least and the greatest has a bit. If they are too far apart for that,
//! bits are chosen by hash, and the set seems to have a few integers that it was not given.

use std::ops::RangeInclusive;

use pleach_value::hash_integer;

use crate::codes::Codes;
use crate::selection::{Mask, WORD};

/// A megabyte, which stays in the processor's cache.
const MOST_BITS: usize = 1 << 23;
/// With this many hashed bits for each integer, about one absent integer in 16 seems to be there.
const BITS_FOR_A_MEMBER: usize = 16;

/// It has all the integers that it was made of, and perhaps others.
#[derive(Debug)]
pub struct IntegerSet {
    words: Vec<u64>,
    least: i64,
    greatest: i64,
    form: Form,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Form {
    /// It has every integer within its bounds.
    Full,
    Exact,
    Hashed,
}

impl IntegerSet {
    /// None if there are no `integers`.
    pub fn of(integers: impl Iterator<Item = i64> + Clone) -> Option<Self> {
        let widen = |(least, greatest, count): (i64, i64, usize), it: i64| {
            (least.min(it), greatest.max(it), count + 1)
        };
        let (least, greatest, count) = integers.clone().fold((i64::MAX, i64::MIN, 0), widen);
        let span = greatest.abs_diff(least);
        let (form, bits) = match count {
            0 => return None,
            _ if span < MOST_BITS as u64 => (Form::Exact, span as usize + 1),
            _ => (Form::Hashed, (count * BITS_FOR_A_MEMBER).clamp(WORD, MOST_BITS)),
        };
        let words = if form == Form::Hashed { bits.next_power_of_two() } else { bits };
        let mut set = Self { words: vec![0; words.div_ceil(WORD)], least, greatest, form };
        for integer in integers {
            let bit = if form == Form::Hashed { set.hashed(integer) } else { set.exact(integer) };
            set.words[bit as usize / WORD] |= 1 << (bit as usize % WORD);
        }
        let members = set.words.iter().map(|word| word.count_ones() as usize);
        if form == Form::Exact && count >= bits && members.sum::<usize>() == bits {
            set.form = Form::Full;
        }
        Some(set)
    }

    /// The least and the greatest of its integers.
    pub fn bounds(&self) -> RangeInclusive<i64> {
        self.least..=self.greatest
    }

    /// False only if it was not given this integer.
    #[inline(always)]
    pub fn may_contain(&self, integer: i64) -> bool {
        match self.form {
            Form::Hashed => self.bounds().contains(&integer) & self.has(self.hashed(integer)),
            _ => self.has(self.exact(integer)),
        }
    }

    /// Keeps the rows of `mask` whose codes it may contain.
    pub(crate) fn retain(&self, codes: Codes<'_>, mask: &mut Mask) -> Option<()> {
        match self.form {
            Form::Full => codes.retain_within(mask, &self.bounds()),
            Form::Exact => codes.retain_where(mask, |code| self.has(self.exact(code))),
            Form::Hashed => codes.retain_where(mask, |code| self.may_contain(code)),
        }
    }

    #[inline(always)]
    fn exact(&self, integer: i64) -> u64 {
        integer.wrapping_sub(self.least) as u64
    }

    #[inline(always)]
    fn hashed(&self, integer: i64) -> u64 {
        hash_integer(integer, 0) & (self.words.len() * WORD - 1) as u64
    }

    /// It has no branch, since integers outside the bounds come in no order.
    #[inline(always)]
    fn has(&self, bit: u64) -> bool {
        let (place, last) = (bit / WORD as u64, self.words.len().saturating_sub(1) as u64);
        let word = self.words.get(place.min(last) as usize).copied().unwrap_or(0);
        (word >> (bit % WORD as u64) & 1 == 1) & (place <= last)
    }
}
