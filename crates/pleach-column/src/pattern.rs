//! Strings of one length that differ in few places, such as dates, times and serial numbers.
//!
//! Each place has a least byte, and a width in bits for the distance from it. A code is those
//! distances side by side, the first place highest, so codes sort as their strings do.

use pleach_storage::codec::Decoder;

/// Longer strings seldom have a pattern, and looking for one takes time.
const MAX_LENGTH: usize = 40;

/// A code is not negative.
const MAX_BITS: u32 = 63;

/// Two bytes for each place: its least byte and its width.
#[derive(Clone, Copy, Debug)]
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

    /// Appends the string of each of `codes` to `out`.
    pub fn decode(self, codes: &[u64], out: &mut Vec<u8>) {
        let (start, length) = (out.len(), self.length());
        let end = start + codes.len() * length;
        out.extend(self.0.iter().map(|&[least, _]| least));
        while out.len() < end {
            out.extend_from_within(start..out.len().min(start + end - out.len()));
        }
        out.truncate(end);
        for (place, least, shift, mask) in self.varying() {
            for (string, code) in out[start..].chunks_exact_mut(length).zip(codes) {
                string[place] = least.wrapping_add((code >> shift & mask) as u8);
            }
        }
    }
}
