//! A pattern compiled for use on many rows.
//!
//! Most patterns are just literal pieces between `%` or `*`. Those are matched by comparing the two
//! ends and searching for the pieces between them.

use memchr::memmem::Finder;
use pleach_value::parse::until_nul;

use super::{PatternSyntax, PatternToken};
use crate::ValueLimits;
use crate::call::Result;
use crate::utf8;

/// A compiled LIKE or GLOB pattern.
#[derive(Debug, Clone)]
pub struct Pattern {
    /// The literal text before the first wildcard.
    prefix: LiteralRun,
    rest: Rest,
}

/// What must follow the prefix.
#[derive(Debug, Clone)]
enum Rest {
    Nothing,
    Anything,
    /// Each of the pieces in turn, with any text before them, and the last at the very end.
    Pieces {
        inner: Vec<LiteralRun>,
        suffix: Box<LiteralRun>,
    },
    /// The remainder of a pattern that has `_`, `?` or a set.
    General(PatternSyntax, Vec<u8>),
}

impl Pattern {
    /// Compiles a pattern. It fails only if the pattern is too long.
    pub fn new(pattern: &[u8], syntax: PatternSyntax) -> Result<Self> {
        ValueLimits::default().check_pattern(pattern)?;
        let (prefix, remainder) = LiteralRun::split(until_nul(pattern), syntax);
        let mut pieces = Vec::new();
        let mut unread = remainder;
        while let Some((PatternToken::AnyText, after)) = syntax.split_token(unread) {
            let (piece, after) = LiteralRun::split(after, syntax);
            pieces.push(piece);
            unread = after;
        }
        let rest = match pieces.pop() {
            _ if !unread.is_empty() => Rest::General(syntax, remainder.to_vec()),
            None => Rest::Nothing,
            Some(suffix) if pieces.is_empty() && suffix.bytes().is_empty() => Rest::Anything,
            Some(suffix) => Rest::Pieces { inner: pieces, suffix: Box::new(suffix) },
        };
        Ok(Pattern { prefix, rest })
    }

    /// The text that every match begins with, in some letter case if the pattern ignores case.
    pub fn prefix(&self) -> &[u8] {
        self.prefix.bytes()
    }

    /// Whether the pattern matches the whole text.
    #[inline]
    pub fn matches(&self, text: &[u8]) -> bool {
        let Some((head, tail)) = text.split_at_checked(self.prefix().len()) else { return false };
        self.prefix.equals(head)
            && match &self.rest {
                Rest::Nothing => matches!(tail, [] | [0, ..]),
                Rest::Anything => true,
                Rest::Pieces { inner, suffix } => inner
                    .iter()
                    .try_fold(tail, |rest, piece| piece.skip_past(rest))
                    // Text ends at a zero byte, but only the part that may match is searched for it.
                    .and_then(|rest| until_nul(tail).get(tail.len() - rest.len()..))
                    .is_some_and(|rest| suffix.ends(rest)),
                Rest::General(syntax, pattern) => syntax.matches(pattern, until_nul(tail)),
            }
    }
}

#[derive(Debug, Clone)]
struct LiteralRun {
    finder: Finder<'static>,
    /// Whether it has letters that match in either case.
    folds_case: bool,
}

impl LiteralRun {
    /// Splits off the leading literals that can be compared as bytes. It stops at a code point that
    /// invalid UTF-8 can also decode to.
    fn split(mut pattern: &[u8], syntax: PatternSyntax) -> (Self, &[u8]) {
        let mut bytes = Vec::new();
        while let Some((PatternToken::Literal(code), rest)) = syntax.split_token(pattern)
            && matches!(code, 0..0x80 | 0xC0..=0xFFFC | 0xFFFE..=0x10_FFFF)
        {
            bytes.extend(utf8::encode(code));
            pattern = rest;
        }
        let folds_case = syntax.folds_case() && bytes.iter().any(u8::is_ascii_alphabetic);
        (LiteralRun { finder: Finder::new(&bytes).into_owned(), folds_case }, pattern)
    }

    #[inline]
    fn bytes(&self) -> &[u8] {
        self.finder.needle()
    }

    #[inline]
    fn equals(&self, text: &[u8]) -> bool {
        if self.folds_case {
            text.eq_ignore_ascii_case(self.bytes())
        } else {
            text.is_empty() || text == self.bytes()
        }
    }

    #[inline]
    fn ends(&self, text: &[u8]) -> bool {
        text.len().checked_sub(self.bytes().len()).is_some_and(|start| self.equals(&text[start..]))
    }

    /// The text after the first place where the piece occurs.
    #[inline]
    fn skip_past<'a>(&self, text: &'a [u8]) -> Option<&'a [u8]> {
        let start =
            if self.folds_case { find_folded(self.bytes(), text) } else { self.finder.find(text) };
        Some(&text[start? + self.bytes().len()..])
    }
}

/// Finds a needle in any letter case. It tests eight positions at once for the first and last bytes,
/// which rules out most positions before the whole needle is compared.
fn find_folded(needle: &[u8], text: &[u8]) -> Option<usize> {
    const WORD: usize = size_of::<u64>();
    const ONES: u64 = u64::MAX / 0xFF;
    /// Setting this bit makes a letter lower case. On other bytes it only adds false candidates.
    const CASE: u64 = ONES * 0x20;
    let is_at = |&at: &usize| text[at..][..needle.len()].eq_ignore_ascii_case(needle);
    let last = needle.len().checked_sub(1)?;
    let places = text.len().checked_sub(last)?;
    let Some(final_word) = places.checked_sub(WORD) else { return (0..places).find(is_at) };
    let differences = |at: usize, index: usize| {
        let word = text[at + index..].first_chunk().map_or(0, |word| u64::from_le_bytes(*word));
        (word ^ (ONES * u64::from(needle[index]))) & !CASE
    };
    (0..places).step_by(WORD).map(|at| at.min(final_word)).find_map(|at| {
        let word = differences(at, 0) | differences(at, last);
        let has_zero_byte = word.wrapping_sub(ONES) & !word & (ONES << 7) != 0;
        if has_zero_byte { (at..at + WORD).find(is_at) } else { None }
    })
}
