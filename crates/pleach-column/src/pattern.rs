//! Strings of one length that differ in few places, such as dates, times and serial numbers.
//!
//! Each place has a least byte, and a width in bits for the distance from it. A code is those
//! distances side by side, the first place highest, so codes sort as their strings do.

use multiversion::multiversion;
use pleach_storage::codec::Decoder;

/// Longer strings seldom have a pattern, and looking for one takes time.
const MAX_LENGTH: usize = 40;

/// A code is not negative.
const MAX_BITS: u32 = 63;

const WORD_BYTES: usize = 8;

/// So many strings are made side by side.
const AT_ONCE: usize = 256;

/// Two bytes for each place: its least byte and its width.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Pattern<'a>(&'a [[u8; 2]]);

impl<'a> Pattern<'a> {
    /// The bytes of the pattern that `strings` follow, if there is one.
    pub fn find(strings: &[&[u8]]) -> Option<Vec<u8>> {
        let first = *strings.first().filter(|it| (1..=MAX_LENGTH).contains(&it.len()))?;
        let (mut least, mut greatest) = (first.to_vec(), first.to_vec());
        if strings.iter().any(|string| string.len() != first.len()) {
            return None;
        }
        for string in strings {
            for ((least, greatest), &byte) in least.iter_mut().zip(&mut greatest).zip(*string) {
                (*least, *greatest) = (byte.min(*least), byte.max(*greatest));
            }
        }
        let places = least.iter().zip(&greatest).flat_map(|(&least, &greatest)| {
            let width = u8::BITS - (greatest - least).leading_zeros();
            // No distance may carry a byte past 255, or the codes in between would not sort.
            [least.min((256 - (1u32 << width)) as u8), width as u8]
        });
        Some(places.collect::<Vec<_>>()).filter(|bytes| Pattern::of(bytes).is_some())
    }

    #[inline]
    pub fn parse(fields: &mut Decoder<'a>) -> Option<Self> {
        Self::of(fields.bytes()?)
    }

    #[inline]
    pub fn of(bytes: &'a [u8]) -> Option<Self> {
        let places = bytes.as_chunks::<2>().0;
        let bits: u32 = places.iter().take(MAX_LENGTH).map(|&[_, width]| u32::from(width)).sum();
        ((1..=MAX_LENGTH).contains(&places.len()) && bits <= MAX_BITS).then_some(Self(places))
    }

    /// The length of its strings.
    pub fn length(self) -> usize {
        self.0.len()
    }

    /// That length in whole words, which are put together by vector instructions.
    pub fn stride(self) -> usize {
        self.length().next_multiple_of(WORD_BYTES)
    }

    /// Each place that varies, from the last: its number, its least byte, its shift and its mask.
    #[inline]
    fn varying(self) -> impl Iterator<Item = (usize, u8, u32, u64)> {
        let places = self.0.iter().enumerate().rev().filter(|(_, [_, width])| *width > 0);
        places.scan(0, |shift, (place, &[least, width])| {
            *shift += u32::from(width);
            Some((place, least, *shift - u32::from(width), (1 << width) - 1))
        })
    }

    /// The codes of `strings`, which follow it.
    pub fn encode(self, strings: &[&[u8]]) -> Vec<i64> {
        let mut codes = vec![0; strings.len()];
        for (place, least, shift, _) in self.varying() {
            for (code, string) in codes.iter_mut().zip(strings) {
                *code |= i64::from(string[place] - least) << shift;
            }
        }
        codes
    }

    /// Appends the string of each of `codes` to `out`, each filled up to [`Pattern::stride`].
    pub fn decode(self, codes: &[u64], out: &mut Vec<u8>) {
        let (start, words_each) = (out.len(), self.stride() / WORD_BYTES);
        out.resize(start + codes.len() * self.stride(), 0);
        let strings = out[start..].as_chunks_mut::<WORD_BYTES>().0;
        let mut words = [0; AT_ONCE];
        for (codes, strings) in codes.chunks(AT_ONCE).zip(strings.chunks_mut(AT_ONCE * words_each))
        {
            for (number, places) in self.0.chunks(WORD_BYTES).enumerate() {
                let words = &mut words[..codes.len()];
                words
                    .fill(places.iter().rfold(0, |word, &[least, _]| word << 8 | u64::from(least)));
                for (place, _, shift, mask) in
                    self.varying().filter(|it| it.0 / WORD_BYTES == number)
                {
                    add_distances(codes, (shift, mask), 8 * (place % WORD_BYTES) as u32, words);
                }
                for (string, word) in strings.chunks_exact_mut(words_each).zip(words) {
                    string[number] = word.to_le_bytes();
                }
            }
        }
    }

    /// Replaces the contents of `out` with the string of `code`.
    pub fn decode_one(self, code: u64, out: &mut Vec<u8>) {
        out.clear();
        out.extend(self.0.iter().map(|&[least, _]| least));
        for (place, least, shift, mask) in self.varying() {
            out[place] = least.wrapping_add((code >> shift & mask) as u8);
        }
    }
}

/// Adds one place's distance in each of `codes` to the byte that starts at `bit` of its word.
#[multiversion(targets("x86_64+avx2"))]
fn add_distances(codes: &[u64], place: (u32, u64), bit: u32, words: &mut [u64]) {
    for (word, code) in words.iter_mut().zip(codes) {
        *word = word.wrapping_add((code >> place.0 & place.1) << bit);
    }
}
