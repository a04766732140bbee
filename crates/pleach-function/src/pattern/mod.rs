//! LIKE and GLOB.
//!
//! [`PatternSyntax::matches`] reads a pattern as it goes, and on a mismatch returns only to the
//! latest wildcard, so its work is at most the product of the two lengths. A [`Pattern`] is
//! compiled once, and is faster still.

mod compiled;

pub use compiled::Pattern;

use pleach_value::ValueRef;
use pleach_value::parse::until_nul;

use super::call::Result;
use super::{Call, Function, FunctionError, Outcome, utf8};

pub(super) const FUNCTIONS: &[Function] = &[
    Function::scalar("glob", 2..=2, |call, _| evaluate(PatternSyntax::Glob, call)),
    Function::scalar("like", 2..=3, like).fallible().reading_environment(),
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
    let pattern = call.text(0);
    call.environment.limits.check_pattern(&pattern)?;
    Ok(Outcome::Integer(syntax.matches(until_nul(&pattern), until_nul(&call.text(1))).into()))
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

enum PatternToken<'a> {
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
                (None, None) | (Some((PatternToken::AnyText, [])), _) => return true,
                (Some((PatternToken::AnyText, rest)), _) => {
                    (pattern, retry) = (rest, Some((rest, text)))
                }
                (Some(_), None) => return false,
                (Some((token, rest)), Some((code, after))) if self.accepts(&token, code) => {
                    (pattern, text) = (rest, after);
                }
                _ => {
                    let Some((rest, untaken)) = retry else { return false };
                    let Some((_, after)) = utf8::split_first(untaken) else { return false };
                    let after = self.skip_to_candidate(rest, after);
                    (pattern, text, retry) = (rest, after, Some((rest, after)));
                }
            }
        }
    }

    /// Skips the text where the pattern cannot begin, if it begins with an ASCII character.
    fn skip_to_candidate<'a>(self, pattern: &[u8], text: &'a [u8]) -> &'a [u8] {
        let Some((PatternToken::Literal(code @ ..0x80), _)) = self.split_token(pattern) else {
            return text;
        };
        let [lower, upper] =
            [u8::to_ascii_lowercase, u8::to_ascii_uppercase].map(|case| case(&(code as u8)));
        &text[memchr::memchr2(lower, upper, text).unwrap_or(text.len())..]
    }

    #[inline]
    fn split_token(self, pattern: &[u8]) -> Option<(PatternToken<'_>, &[u8])> {
        let (code, rest) = utf8::split_first(pattern)?;
        Some(match (self, u8::try_from(code)) {
            (PatternSyntax::Like { escape, .. }, _) if escape == Some(code) => {
                utf8::split_first(rest).map_or((PatternToken::Unfinished, rest), |(code, rest)| {
                    (PatternToken::Literal(code), rest)
                })
            }
            (PatternSyntax::Like { .. }, Ok(b'%')) | (PatternSyntax::Glob, Ok(b'*')) => {
                (PatternToken::AnyText, rest)
            }
            (PatternSyntax::Like { .. }, Ok(b'_')) | (PatternSyntax::Glob, Ok(b'?')) => {
                (PatternToken::AnyCharacter, rest)
            }
            (PatternSyntax::Glob, Ok(b'[')) => split_set(rest),
            _ => (PatternToken::Literal(code), rest),
        })
    }

    #[inline]
    fn accepts(self, token: &PatternToken<'_>, code: u32) -> bool {
        let fold =
            |code: u32| u8::try_from(code).map_or(code, |byte| byte.to_ascii_lowercase().into());
        match *token {
            PatternToken::AnyText | PatternToken::AnyCharacter => true,
            PatternToken::Literal(literal) => {
                literal == code || (self.folds_case() && fold(literal) == fold(code))
            }
            PatternToken::Set([b'^', members @ ..]) => !set_contains(members, code),
            PatternToken::Set(members) => set_contains(members, code),
            PatternToken::Unfinished => false,
        }
    }
}

/// A `]` that comes first in a set is a member of it.
fn split_set(pattern: &[u8]) -> (PatternToken<'_>, &[u8]) {
    let first_member = usize::from(pattern.starts_with(b"^"));
    match (first_member + 1..pattern.len()).find(|&at| pattern[at] == b']') {
        Some(end) => (PatternToken::Set(&pattern[..end]), &pattern[end + 1..]),
        None => (PatternToken::Unfinished, &[]),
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
