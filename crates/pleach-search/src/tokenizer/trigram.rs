//! The `trigram` tokenizer: every three consecutive characters are a term, so a phrase finds any substring.

use std::ops::Range;

use super::Patterns;
use super::unicode::{self, Diacritics};

/// How it folds characters, unless it is case-sensitive.
pub struct Trigrams(pub Option<Diacritics>);

impl Trigrams {
    pub fn patterns(&self) -> Patterns {
        match self.0 {
            None => Patterns::Glob,
            Some(Diacritics::Keep) => Patterns::LikeAndGlob,
            Some(_) => Patterns::Neither,
        }
    }

    /// A token takes in the characters after it that folding removes.
    pub fn next(&self, text: &[u8], place: &mut usize, term: &mut Vec<u8>) -> Option<Range<usize>> {
        let (start, first) = self.next_character(text, place)?;
        let mut end = *place;
        let second = self.next_character(text, &mut end)?.1;
        let third = self.next_character(text, &mut end)?.1;
        [first, second, third].into_iter().for_each(|code| unicode::encode(code, term));
        Some(start..self.next_character(text, &mut end).map_or(text.len(), |it| it.0))
    }

    /// The start and the folded form of the next character that has one.
    #[inline]
    fn next_character(&self, text: &[u8], place: &mut usize) -> Option<(usize, u32)> {
        while *place < text.len() {
            let (start, (code, end)) = (*place, unicode::decode(text, *place));
            *place = end;
            let folded = self.0.map_or(Some(code), |diacritics| unicode::fold(code, diacritics));
            if let Some(folded @ 1..) = folded {
                return Some((start, folded));
            }
        }
        None
    }
}
