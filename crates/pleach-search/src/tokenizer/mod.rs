//! Tokenizers, which cut text into terms. Each gives exactly the terms of SQLite's of the same name,
//! also for text that is not valid UTF-8.

mod options;
mod porter;
mod trigram;
mod unicode;
mod words;

use std::ops::Range;

use porter::Stemmer;
use trigram::Trigrams;
use words::Words;

/// A longer term is cut to this many bytes.
const MOST_TERM_BYTES: usize = 32 << 10;

pub struct Tokenizer {
    splitter: Splitter,
    stemmer: Option<Stemmer>,
}

enum Splitter {
    Words(Box<Words>),
    Trigrams(Trigrams),
}

/// The patterns for which an index of trigrams can find all rows that may match.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Patterns {
    Neither,
    Glob,
    LikeAndGlob,
}

/// The tokens of one text.
pub struct Tokens<'a> {
    tokenizer: &'a Tokenizer,
    text: &'a [u8],
    place: usize,
    term: Vec<u8>,
}

impl Tokenizer {
    /// Finds the first token from `place` on, appends its term to `term`, and gives its place in `text`.
    /// Moves `place` to where the search for the next token starts.
    #[inline]
    pub fn next(&self, text: &[u8], place: &mut usize, term: &mut Vec<u8>) -> Option<Range<usize>> {
        let start = term.len();
        let token = match &self.splitter {
            Splitter::Words(words) => words.next(text, place, term),
            Splitter::Trigrams(trigrams) => trigrams.next(text, place, term),
        }?;
        if let Some(stemmer) = self.stemmer {
            stemmer.stem(term, start);
        }
        term.truncate(start + MOST_TERM_BYTES);
        Some(token)
    }

    pub fn tokens<'a>(&'a self, text: &'a [u8]) -> Tokens<'a> {
        Tokens { tokenizer: self, text, place: 0, term: Vec::new() }
    }

    pub fn patterns(&self) -> Patterns {
        match (&self.splitter, self.stemmer) {
            (Splitter::Trigrams(trigrams), None) => trigrams.patterns(),
            _ => Patterns::Neither,
        }
    }
}

impl Tokens<'_> {
    /// The term of the token that was last given.
    pub fn term(&self) -> &[u8] {
        &self.term
    }
}

impl Iterator for Tokens<'_> {
    type Item = Range<usize>;

    #[inline]
    fn next(&mut self) -> Option<Range<usize>> {
        self.term.clear();
        self.tokenizer.next(self.text, &mut self.place, &mut self.term)
    }
}
