//! Finds a key in a leaf: by subtraction in a dense one, and through the heads in a sorted one.

use std::cmp::Ordering;

use super::Leaf;
use crate::key::{self, INTEGER_BYTES};

impl Leaf {
    /// The first slot whose key is not below `key`, or the leaf's length.
    #[inline]
    pub fn lower_bound(&self, key: &[u8]) -> usize {
        self.search(key).unwrap_or_else(|slot| slot)
    }

    /// The slot that holds `key`, or else the slot at which it would be inserted.
    #[inline]
    pub fn search(&self, key: &[u8]) -> Result<usize, usize> {
        if !self.layout().dense {
            return self.search_sorted(key);
        }
        match (self.search_dense(key::integer(key)), key.len().cmp(&INTEGER_BYTES)) {
            (Ok(slot), Ordering::Less) => Err(slot),
            (Ok(slot), Ordering::Greater) => Err(slot + 1),
            (found, _) => found,
        }
    }

    #[inline]
    fn search_dense(&self, key: u64) -> Result<usize, usize> {
        let distance = key.checked_sub(self.layout().base).ok_or(0usize)?;
        if distance >= self.span() {
            return Err(self.len());
        }
        match self.search_holes(distance as u16) {
            Ok(holes_before) => Err(distance as usize - holes_before),
            Err(holes_before) => Ok(distance as usize - holes_before),
        }
    }

    /// How many integers a dense leaf accounts for, present or not.
    #[inline]
    pub(super) fn span(&self) -> u64 {
        (self.len() + self.holes().len()) as u64
    }

    #[inline]
    pub(super) fn search_holes(&self, distance: u16) -> Result<usize, usize> {
        self.holes().binary_search_by_key(&distance, |&hole| u16::from_le_bytes(hole))
    }

    fn search_sorted(&self, key: &[u8]) -> Result<usize, usize> {
        let suffix = match key::strip_prefix(key, self.prefix()) {
            Ok(suffix) => suffix,
            Err(Ordering::Less) => return Err(0),
            Err(_) => return Err(self.len()),
        };
        let (heads, head) = (self.heads(), key::head(suffix));
        let mut low = key::count_below(heads, head);
        let mut high =
            key::gallop(low..heads.len(), |slot| u32::from_le_bytes(heads[slot]) == head);
        while low < high {
            let middle = low + (high - low) / 2;
            let cell = self.sorted_cell(middle);
            match key::compare(cell.tail, key::tail(suffix))
                .then(cell.suffix_len.cmp(&suffix.len()))
            {
                Ordering::Less => low = middle + 1,
                Ordering::Equal => return Ok(middle),
                Ordering::Greater => high = middle,
            }
        }
        Err(low)
    }
}
