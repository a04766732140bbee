//! Compares short texts without calling `memcmp`. Most texts in conditions are dates, codes and flags.

use super::Vector;
use super::heap::{PIECE, span};

/// The first 15 bytes of a text, padded with zeros, and then its length or else 16. Prefixes that differ
/// are in the order of their texts.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct TextPrefix(u128);

/// For each length, the bits of the first `PIECE` bytes that belong to its prefix.
const MASKS: [u128; PIECE + 1] = {
    let (mut masks, mut length) = ([0; PIECE + 1], 1);
    while length <= PIECE {
        masks[length] = u128::MAX << (8 * (PIECE - length)) & !0xFF;
        length += 1;
    }
    masks
};

impl TextPrefix {
    #[inline(always)]
    fn new(piece: [u8; PIECE], length: usize) -> TextPrefix {
        let length = length.min(PIECE);
        TextPrefix(u128::from_be_bytes(piece) & MASKS[length] | length as u128)
    }

    #[cold]
    fn padded(text: &[u8]) -> TextPrefix {
        TextPrefix::new(std::array::from_fn(|at| text.get(at).copied().unwrap_or(0)), text.len())
    }

    /// Whether only one text has this prefix.
    #[inline(always)]
    pub fn is_whole(self) -> bool {
        usize::from(self.0 as u8) < PIECE
    }
}

impl Vector {
    /// The first byte of the short text that a word points to, or any byte if there is none.
    #[inline(always)]
    pub fn first_byte(&self, word: u64) -> u8 {
        self.heap.short.get(span(word).0).copied().unwrap_or(0)
    }

    /// The prefix of the text that a word points to.
    #[inline(always)]
    pub fn prefix(&self, word: u64) -> TextPrefix {
        let (start, length) = span(word);
        match self.heap.short.get(start..).and_then(<[u8]>::first_chunk) {
            Some(&piece) => TextPrefix::new(piece, length),
            None => TextPrefix::padded(self.bytes(word)),
        }
    }
}

/// Whether two strings are equal. Short ones are compared by their two ends, which may overlap.
#[inline(always)]
pub fn same_bytes(one: &[u8], other: &[u8]) -> bool {
    #[inline(always)]
    fn same_ends<const N: usize>(one: &[u8], other: &[u8]) -> bool {
        one.first_chunk::<N>() == other.first_chunk() && one.last_chunk::<N>() == other.last_chunk()
    }
    match one.len() {
        length if length != other.len() => false,
        0..2 => same_ends::<1>(one, other),
        2..4 => same_ends::<2>(one, other),
        4..8 => same_ends::<4>(one, other),
        8..=16 => same_ends::<8>(one, other),
        _ => one == other,
    }
}

#[cfg(test)]
mod tests {
    use pleach_value::ValueRef;

    use super::*;

    #[test]
    fn prefixes_order_texts_as_their_bytes_do() {
        let (mut random, mut texts) = (fastrand::Rng::with_seed(1), Vector::default());
        for _ in 0..400 {
            let text: Vec<u8> =
                (0..random.usize(..20)).map(|_| u8::from(random.u8(..16) == 0)).collect();
            texts.push(ValueRef::Text(&text));
        }
        for (&one, &other) in
            texts.words().iter().flat_map(|a| texts.words().iter().map(move |b| (a, b)))
        {
            let (bytes, prefixes) =
                ([one, other].map(|it| texts.bytes(it)), [one, other].map(|it| texts.prefix(it)));
            assert_eq!(same_bytes(bytes[0], bytes[1]), bytes[0] == bytes[1]);
            if prefixes[0] != prefixes[1] || prefixes[0].is_whole() {
                assert_eq!(prefixes[0].cmp(&prefixes[1]), bytes[0].cmp(bytes[1]), "{bytes:?}");
            }
        }
    }
}
