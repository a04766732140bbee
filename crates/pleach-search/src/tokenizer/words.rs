//! Cuts text into words at separators, and folds their letters: `unicode61`, `ascii` and `simple`.

use std::ops::Range;

use super::MOST_TERM_BYTES;
use super::unicode::{self, Categories, Diacritics};

/// In [`Words::bytes`], a byte that is no part of a word, or that must be decoded to tell.
const OTHER: u8 = 0;

pub struct Words {
    /// What each byte of a word becomes.
    bytes: [u8; 256],
    /// None if every character outside ASCII is a letter, and stays as it is.
    unicode: Option<UnicodeRules>,
}

struct UnicodeRules {
    categories: Categories,
    /// The characters for which the opposite holds of what their category says, in order.
    exceptions: Vec<u32>,
    diacritics: Diacritics,
}

impl Words {
    /// Words of the ASCII characters that `is_letter` accepts, and of any others.
    pub fn ascii(is_letter: impl Fn(u8) -> bool) -> Words {
        let folded = |byte: u8| {
            if !byte.is_ascii() || is_letter(byte) { byte.to_ascii_lowercase() } else { OTHER }
        };
        Words { bytes: std::array::from_fn(|byte| folded(byte as u8)), unicode: None }
    }

    pub fn unicode(categories: Categories, diacritics: Diacritics) -> Words {
        let mut words = Words::ascii(|byte| categories.has(byte.into()));
        words.bytes[0x80..].fill(OTHER);
        Words {
            unicode: Some(UnicodeRules { categories, exceptions: Vec::new(), diacritics }),
            ..words
        }
    }

    /// Makes the `characters` letters, or else separators.
    pub fn classify(&mut self, characters: &str, are_letters: bool) {
        for character in characters.chars() {
            let code = u32::from(character);
            if character.is_ascii() {
                let folded = character.to_ascii_lowercase() as u8;
                self.bytes[code as usize] = if are_letters { folded } else { OTHER };
            } else if let Some(rules) = &mut self.unicode
                && rules.categories.has(code) != are_letters
                && !unicode::is_diacritic(code)
                && let Err(place) = rules.exceptions.binary_search(&code)
            {
                rules.exceptions.insert(place, code);
            }
        }
    }

    #[inline]
    pub fn next(&self, text: &[u8], place: &mut usize, term: &mut Vec<u8>) -> Option<Range<usize>> {
        let mut start = *place;
        loop {
            let byte = *text.get(start)?;
            if self.bytes[usize::from(byte)] != OTHER {
                break;
            }
            match self.unicode.as_ref().filter(|_| !byte.is_ascii()) {
                None => start += 1,
                Some(rules) => match unicode::decode(text, start) {
                    (code, _) if rules.is_letter(code) => break,
                    (_, end) => start = end,
                },
            }
        }
        let (mut end, most) = (start, term.len() + MOST_TERM_BYTES);
        while let Some(&byte) = text.get(end) {
            let folded = self.bytes[usize::from(byte)];
            if folded != OTHER {
                if term.len() < most {
                    term.push(folded);
                }
                end += 1;
                continue;
            }
            let Some(rules) = self.unicode.as_ref().filter(|_| !byte.is_ascii()) else { break };
            let (code, after) = unicode::decode(text, end);
            if !rules.is_letter(code) && !unicode::is_diacritic(code) {
                break;
            }
            if let Some(folded) =
                unicode::fold(code, rules.diacritics).filter(|_| term.len() < most)
            {
                unicode::encode(folded, term);
            }
            end = after;
        }
        *place = end;
        Some(start..end)
    }
}

impl UnicodeRules {
    #[inline]
    fn is_letter(&self, code: u32) -> bool {
        self.categories.has(code) != self.exceptions.binary_search(&code).is_ok()
    }
}
