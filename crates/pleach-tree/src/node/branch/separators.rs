//! The keys that part the children of a branch. Each is the high fence of one child and the low
//! fence of the next.

use std::cmp::Ordering;
use std::ops::Range;

use crate::key;

/// Ascending keys, with the heads that a search goes through first.
#[derive(Clone, Default)]
pub(crate) struct Separators {
    /// The four bytes of each key after the prefix that all share.
    heads: Vec<key::KeyHead>,
    prefix_len: usize,
    /// Where each key ends in `bytes`.
    ends: Vec<u32>,
    bytes: Vec<u8>,
}

impl Separators {
    /// The keys that lie one after another in `bytes`, and end at `ends`.
    pub fn new(bytes: Vec<u8>, ends: Vec<u32>) -> Self {
        let mut separators = Self { ends, bytes, ..Self::default() };
        separators.update_heads(0..0, 0..separators.len());
        separators
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.ends.len()
    }

    pub fn bytes(&self) -> usize {
        self.bytes.len()
    }

    #[inline]
    fn start(&self, index: usize) -> usize {
        index.checked_sub(1).map_or(0, |before| self.ends[before] as usize)
    }

    #[inline]
    pub fn get(&self, index: usize) -> Option<&[u8]> {
        let end = *self.ends.get(index)?;
        Some(&self.bytes[self.start(index)..end as usize])
    }

    pub fn iter(&self) -> impl Iterator<Item = &[u8]> {
        (0..self.len()).filter_map(|index| self.get(index))
    }

    /// What all the keys start with.
    #[inline]
    pub fn prefix(&self) -> &[u8] {
        &self.bytes[..self.prefix_len]
    }

    /// How many of the keys are not above `key`.
    #[inline]
    pub fn count_through(&self, key: &[u8]) -> usize {
        let head = match key::strip_prefix(key, self.prefix()) {
            Ok(suffix) => key::head(suffix),
            Err(Ordering::Less) => return 0,
            Err(_) => return self.len(),
        };
        let low = key::count_below(&self.heads, head);
        let high = key::gallop(low..self.len(), |index| self.heads[index] == head.to_le_bytes());
        key::partition(low..high, |index| {
            self.get(index).is_some_and(|found| key::compare(found, key).is_le())
        })
    }

    /// Whether `key` is below the one at `index`, if there is one. The head mostly decides, and a
    /// search has lately read that.
    #[inline]
    pub fn is_above(&self, index: usize, key: &[u8]) -> Option<bool> {
        let head = u32::from_le_bytes(*self.heads.get(index)?);
        Some(match key::strip_prefix(key, self.prefix()).map(key::head) {
            Ok(sought) if sought != head => sought < head,
            Ok(_) => key::compare(key, self.get(index)?).is_lt(),
            Err(side) => side.is_lt(),
        })
    }

    /// Puts `keys` in the place of `range`.
    pub fn splice<'a>(&mut self, range: Range<usize>, keys: impl Iterator<Item = &'a [u8]>) {
        let (start, end) = (self.start(range.start), self.start(range.end));
        let (following_bytes, following_ends) =
            (self.bytes.split_off(end), self.ends.split_off(range.end));
        self.bytes.truncate(start);
        self.ends.truncate(range.start);
        for key in keys {
            self.bytes.extend_from_slice(key);
            self.ends.push(self.bytes.len() as u32);
        }
        let (added, shift) =
            (range.start..self.len(), (self.bytes.len() as u32).wrapping_sub(end as u32));
        self.bytes.extend_from_slice(&following_bytes);
        self.ends.extend(following_ends.iter().map(|end| end.wrapping_add(shift)));
        self.update_heads(range, added);
    }

    fn update_heads(&mut self, removed: Range<usize>, added: Range<usize>) {
        let last = self.get(self.len().saturating_sub(1)).unwrap_or_default();
        let prefix_len = key::common_prefix_len(self.get(0).unwrap_or_default(), last);
        let (removed, added) = if prefix_len == self.prefix_len {
            (removed, added)
        } else {
            (0..self.heads.len(), 0..self.len())
        };
        let mut heads = std::mem::take(&mut self.heads);
        let suffix =
            |index| self.get(index).and_then(|key| key.get(prefix_len..)).unwrap_or_default();
        heads.splice(removed, added.map(|index| key::head(suffix(index)).to_le_bytes()));
        (self.heads, self.prefix_len) = (heads, prefix_len);
    }
}
