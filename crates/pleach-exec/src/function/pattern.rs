//! LIKE and GLOB.
//!
//! [`PatternSyntax::matches`] reads a pattern as it goes, and on a mismatch returns only to the
//! latest wildcard, so its work is at most the product of the two lengths. A [`Pattern`] is
//! compiled for use on many rows: where it is just literal pieces between `%` or `*`, as most are,
//! it matches by comparing the ends and searching for the pieces between them.

use memchr::memmem::Finder;
use pleach_value::ValueRef;
use pleach_value::parse::until_nul;

use super::call::Result;
use super::{Call, Function, FunctionError, Outcome, utf8};

/// The longest pattern in bytes, as in SQLite.
const MAX_PATTERN_LENGTH: usize = 50_000;

pub(super) const FUNCTIONS: &[Function] = &[
    Function::scalar("glob", 2..=2, |call, _| evaluate(PatternSyntax::Glob, call)),
    Function::scalar("like", 2..=3, like).reading_environment(),
];

fn like(call: &Call<'_>, _: &mut Vec<u8>) -> Result {
    match PatternSyntax::like(call.arguments.get(2).copied(), call.environment.case_sensitive_like)?
    {
        Some(syntax) => evaluate(syntax, call),
        None => Ok(Outcome::Null),
    }
}

/// The pattern is the first argument, although it is the right operand.
fn evaluate(syntax: PatternSyntax, call: &Call<'_>) -> Result {
    if call.value(0).is_null() || call.value(1).is_null() {
        return Ok(Outcome::Null);
    }
    Ok(Outcome::Integer(syntax.matches(checked(&call.text(0))?, until_nul(&call.text(1))).into()))
}

fn checked(pattern: &[u8]) -> Result<&[u8]> {
    if pattern.len() > MAX_PATTERN_LENGTH {
        return Err(FunctionError::Invalid("LIKE or GLOB pattern too complex"));
    }
    Ok(until_nul(pattern))
}

/// The language of a pattern.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum PatternSyntax {
    /// `%` and `_`.
    Like {
        /// The code point that makes the next one literal.
        escape: Option<u32>,
        /// Whether ASCII letters match only in the same case.
        case_sensitive: bool,
    },
    /// `*`, `?` and `[...]`.
    Glob,
}

enum Token<'a> {
    AnyText,
    AnyCharacter,
    Literal(u32),
    /// What stands between the brackets.
    Set(&'a [u8]),
    /// An escape at the very end, or a set that is not closed. It matches nothing.
    Unfinished,
}

impl PatternSyntax {
    /// LIKE with the value of its ESCAPE clause. If that is NULL, so is every result: `None`.
    pub fn like(escape: Option<ValueRef<'_>>, case_sensitive: bool) -> Result<Option<Self>> {
        let escape = match escape {
            None => None,
            Some(ValueRef::Null) => return Ok(None),
            Some(value) => match utf8::split_first(until_nul(&value.spelling())) {
                Some((escape, [])) => Some(escape),
                _ => {
                    return Err(FunctionError::Invalid(
                        "ESCAPE expression must be a single character",
                    ));
                }
            },
        };
        Ok(Some(PatternSyntax::Like { escape, case_sensitive }))
    }

    fn folds_case(self) -> bool {
        matches!(self, PatternSyntax::Like { case_sensitive: false, .. })
    }

    fn matches(self, mut pattern: &[u8], mut text: &[u8]) -> bool {
        // The pattern after the latest wildcard, and the text that the wildcard has not yet taken.
        let mut retry = None;
        loop {
            match (self.split_token(pattern), utf8::split_first(text)) {
                (None, None) | (Some((Token::AnyText, [])), _) => return true,
                (Some((Token::AnyText, rest)), _) => (pattern, retry) = (rest, Some((rest, text))),
                (Some(_), None) => return false,
                (Some((token, rest)), Some((code, after))) if self.accepts(&token, code) => {
                    (pattern, text) = (rest, after);
                }
                _ => {
                    let Some((rest, untaken)) = retry else { return false };
                    let Some((_, after)) = utf8::split_first(untaken) else { return false };
                    (pattern, text, retry) = (rest, after, Some((rest, after)));
                }
            }
        }
    }

    #[inline]
    fn split_token(self, pattern: &[u8]) -> Option<(Token<'_>, &[u8])> {
        let (code, rest) = utf8::split_first(pattern)?;
        Some(match (self, u8::try_from(code)) {
            (PatternSyntax::Like { escape, .. }, _) if escape == Some(code) => {
                utf8::split_first(rest)
                    .map_or((Token::Unfinished, rest), |(code, rest)| (Token::Literal(code), rest))
            }
            (PatternSyntax::Like { .. }, Ok(b'%')) | (PatternSyntax::Glob, Ok(b'*')) => {
                (Token::AnyText, rest)
            }
            (PatternSyntax::Like { .. }, Ok(b'_')) | (PatternSyntax::Glob, Ok(b'?')) => {
                (Token::AnyCharacter, rest)
            }
            (PatternSyntax::Glob, Ok(b'[')) => split_set(rest),
            _ => (Token::Literal(code), rest),
        })
    }

    #[inline]
    fn accepts(self, token: &Token<'_>, code: u32) -> bool {
        let fold =
            |code: u32| u8::try_from(code).map_or(code, |byte| byte.to_ascii_lowercase().into());
        match *token {
            Token::AnyText | Token::AnyCharacter => true,
            Token::Literal(literal) => {
                literal == code || (self.folds_case() && fold(literal) == fold(code))
            }
            Token::Set([b'^', members @ ..]) => !set_contains(members, code),
            Token::Set(members) => set_contains(members, code),
            Token::Unfinished => false,
        }
    }
}

/// A `]` that comes first in a set is a member of it.
fn split_set(pattern: &[u8]) -> (Token<'_>, &[u8]) {
    let first_member = usize::from(pattern.starts_with(b"^"));
    match (first_member + 1..pattern.len()).find(|&at| pattern[at] == b']') {
        Some(end) => (Token::Set(&pattern[..end]), &pattern[end + 1..]),
        None => (Token::Unfinished, &[]),
    }
}

fn set_contains(mut members: &[u8], code: u32) -> bool {
    while let Some((low, rest)) = utf8::split_first(members) {
        let range_end =
            rest.strip_prefix(b"-").filter(|_| low != b']'.into()).and_then(utf8::split_first);
        let (high, rest) = range_end.unwrap_or((low, rest));
        if code == low || (low..=high).contains(&code) {
            return true;
        }
        members = rest;
    }
    false
}

/// A compiled LIKE or GLOB pattern.
#[derive(Debug, Clone)]
pub struct Pattern {
    /// The literal text before the first wildcard.
    prefix: Piece,
    rest: Rest,
}

/// What must follow the prefix.
#[derive(Debug, Clone)]
enum Rest {
    Nothing,
    Anything,
    /// Each of the pieces in turn, with any text before them, and the last at the very end.
    Pieces {
        inner: Vec<Piece>,
        suffix: Box<Piece>,
    },
    /// The remainder of a pattern that has `_`, `?` or a set.
    General(PatternSyntax, Vec<u8>),
}

impl Pattern {
    /// Compiles a pattern. It fails only if the pattern is too long.
    pub fn new(pattern: &[u8], syntax: PatternSyntax) -> Result<Self> {
        let (prefix, remainder) = Piece::split(checked(pattern)?, syntax);
        let mut pieces = Vec::new();
        let mut unread = remainder;
        while let Some((Token::AnyText, after)) = syntax.split_token(unread) {
            let (piece, after) = Piece::split(after, syntax);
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
                    .try_fold(until_nul(tail), |tail, piece| piece.skip_past(tail))
                    .is_some_and(|tail| suffix.ends(tail)),
                Rest::General(syntax, pattern) => syntax.matches(pattern, until_nul(tail)),
            }
    }
}

/// A run of literal characters.
#[derive(Debug, Clone)]
struct Piece {
    finder: Finder<'static>,
    /// Whether it has letters that match in either case.
    folds_case: bool,
}

impl Piece {
    /// Takes literals for as long as comparing their bytes is the same as comparing code points,
    /// which it is not for those that broken UTF-8 can read as.
    fn split(mut pattern: &[u8], syntax: PatternSyntax) -> (Self, &[u8]) {
        let mut bytes = Vec::new();
        while let Some((Token::Literal(code), rest)) = syntax.split_token(pattern)
            && matches!(code, 0..0x80 | 0xC0..=0xFFFC | 0xFFFE..=0x10_FFFF)
        {
            bytes.extend(utf8::encode(code));
            pattern = rest;
        }
        let folds_case = syntax.folds_case() && bytes.iter().any(u8::is_ascii_alphabetic);
        (Piece { finder: Finder::new(&bytes).into_owned(), folds_case }, pattern)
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
        let length = self.bytes().len();
        let start = match self.bytes() {
            [first, .., last] | [first @ last] if self.folds_case => {
                let starts = text.get(..(text.len() + 1).checked_sub(length)?)?;
                memchr::memchr2_iter(first.to_ascii_lowercase(), first.to_ascii_uppercase(), starts)
                    .filter(|&at| text[at + length - 1].eq_ignore_ascii_case(last))
                    .find(|&at| self.equals(&text[at..at + length]))
            }
            _ => self.finder.find(text),
        };
        Some(&text[start? + length..])
    }
}
