//! Dictionary vectors: those whose rows share a few values.
//!
//! They need no form of their own. Rows that share a text have the same word, and the heap has the text
//! once. So where the heap is small, a text's place in it is a small code. So is an integer's distance from the least.

use super::heap::span;
use super::{Kind, Vector};

impl Vector {
    /// Gives each row a code below `most`, if that is cheap, and returns a bound on the codes. Rows with the
    /// same code have the same value. Equal values may have different codes.
    pub fn codes(&self, most: usize, codes: &mut Vec<u16>) -> Option<usize> {
        let most = most.min(u16::MAX.into());
        let rows = self.kinds.iter().zip(&self.words);
        codes.clear();
        if self.is_all_or_null(Kind::Text) && self.long_bytes() == 0 {
            // Texts do not overlap, so no two have the same middle, even if one is empty.
            let bound = Some(2 * self.heap.short.len() + 2).filter(|&bound| bound <= most)?;
            let code = |(start, length)| (2 * start + length + 1) as u16;
            codes.extend(
                rows.map(|(&kind, &word)| code(span(word)) * u16::from(kind != Kind::Null)),
            );
            return Some(bound);
        }
        // Integers that are all near the first are found without a search for the least.
        let reach = (most / 2).saturating_sub(1) as u64;
        let least = self.words.first().filter(|_| self.is_all(Kind::Integer))?.wrapping_sub(reach);
        let bits = self.words.iter().fold(0, |bits, word| bits | word.wrapping_sub(least));
        let bound = usize::try_from(bits).ok().filter(|&bits| bits < most)? + 1;
        codes.extend(self.words.iter().map(|word| word.wrapping_sub(least) as u16));
        Some(bound)
    }
}
