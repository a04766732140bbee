//! Checking JSON or JSON5, and copying it in canonical form.
//!
//! This parser takes over where the check of strict JSON has failed, and so also finds where a text goes
//! wrong. Its copy is lazy: it only notes how far it has copied, and catches up when it meets something
//! to drop or respell.

mod number;
mod space;
mod string;

use pleach_value::parse::until_nul;
use pleach_value::{SizeError, ValueRef, append, reserve};

use super::strict::{self, MAX_DEPTH};
use crate::FunctionError;
use crate::call::Result;

const INFINITY: &[u8] = b"9e999";
/// The words that JSON5 and SQLite add, in any letter case, and what they mean.
const EXTRA_WORDS: [(&[u8], &[u8]); 5] = [
    (b"inf", INFINITY),
    (b"infinity", INFINITY),
    (b"nan", b"null"),
    (b"qnan", b"null"),
    (b"snan", b"null"),
];

/// The grammar that a text conforms to.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Grammar {
    Json,
    Json5,
}

/// The offset of the byte where a text stops being JSON.
pub(super) struct SyntaxError(pub usize);

type ParseResult<T = ()> = std::result::Result<T, SyntaxError>;

/// Appends the canonical form of an argument, and returns where it starts.
pub(crate) fn load(value: ValueRef<'_>, out: &mut Vec<u8>) -> Result<usize> {
    let start = out.len();
    match (canonicalize(&value.spelling(), out)?, value) {
        (Ok(_), _) => Ok(start),
        (Err(_), ValueRef::Blob(_)) => {
            Err(FunctionError::Invalid("malformed JSON (JSONB is not supported)"))
        }
        (Err(_), _) => Err(FunctionError::MalformedJson),
    }
}

/// Appends the canonical form of a text. After an error, some of it may have been appended.
pub(super) fn canonicalize(text: &[u8], out: &mut Vec<u8>) -> Result<ParseResult<Grammar>> {
    if let Some(found) = strict::check(text, &mut ()) {
        if found.has_space { strict::push_compact(text, out) } else { append(out, text) }?;
        return Ok(Ok(Grammar::Json));
    }
    let (text, grammar) = (until_nul(text), Grammar::Json);
    reserve(out, text.len())?;
    let mut parser = Parser { text, at: 0, copied: 0, grammar, out, room: Ok(()) };
    let parsed = parser.document();
    parser.room?;
    Ok(parsed)
}

struct Parser<'a> {
    text: &'a [u8],
    at: usize,
    /// The text before this has been copied or dropped.
    copied: usize,
    grammar: Grammar,
    out: &'a mut Vec<u8>,
    /// Whether `out` has had room for all so far. Once it has not, nothing more is copied.
    room: std::result::Result<(), SizeError>,
}

impl<'a> Parser<'a> {
    /// The next byte; 0 at the end.
    #[inline]
    fn peek(&self) -> u8 {
        self.text.get(self.at).copied().unwrap_or(0)
    }

    #[inline]
    fn rest(&self) -> &'a [u8] {
        &self.text[self.at..]
    }

    /// The number of bytes from here on that pass a test.
    #[inline]
    fn count(&self, test: impl Fn(&u8) -> bool) -> usize {
        self.rest().iter().take_while(|byte| test(byte)).count()
    }

    fn fail<T>(&self) -> ParseResult<T> {
        Err(SyntaxError(self.at))
    }

    /// Skips `length` bytes, and copies `replacement` in their place.
    fn replace(&mut self, length: usize, replacement: &[u8]) {
        let pending = &self.text[self.copied..self.at];
        self.room = self.room.and_then(|()| reserve(self.out, pending.len() + replacement.len()));
        if self.room.is_ok() {
            self.out.extend_from_slice(pending);
            self.out.extend_from_slice(replacement);
        }
        self.at += length;
        self.copied = self.at;
    }

    /// Replaces something that only JSON5 allows.
    fn respell(&mut self, length: usize, replacement: &[u8]) {
        self.grammar = Grammar::Json5;
        self.replace(length, replacement);
    }

    fn document(&mut self) -> ParseResult<Grammar> {
        self.value(0)?;
        self.skip_space();
        if self.at < self.text.len() {
            return self.fail();
        }
        self.replace(0, b"");
        Ok(self.grammar)
    }

    fn value(&mut self, depth: usize) -> ParseResult {
        let before_space = self.at;
        self.skip_space();
        match self.peek() {
            b'"' | b'\'' => self.string(),
            b'0'..=b'9' | b'-' | b'+' | b'.' => self.number(),
            b'[' | b'{' if depth == MAX_DEPTH => self.fail(),
            b'[' => self.container(b']', |parser| parser.value(depth + 1)),
            b'{' => self.container(b'}', |parser| parser.member(depth + 1)),
            0 => Err(SyntaxError(before_space)),
            b']' | b'}' | b',' | b':' if depth > 0 => Err(SyntaxError(before_space)),
            _ => self.word(),
        }
    }

    fn container(&mut self, closer: u8, entry: impl Fn(&mut Self) -> ParseResult) -> ParseResult {
        self.at += 1;
        while !self.is_next(closer) {
            entry(self)?;
            self.skip_space();
            if self.peek() == b',' {
                self.at += 1;
                if self.is_next(closer) {
                    self.at -= 1;
                    self.respell(1, b"");
                }
            } else if self.peek() != closer {
                return self.fail();
            }
        }
        self.skip_space();
        self.at += 1;
        Ok(())
    }

    fn member(&mut self, depth: usize) -> ParseResult {
        self.skip_space();
        if matches!(self.peek(), b'"' | b'\'') { self.string() } else { self.identifier() }?;
        self.skip_space();
        if self.peek() != b':' {
            return self.fail();
        }
        self.at += 1;
        self.value(depth)
    }

    fn word(&mut self) -> ParseResult {
        let word = &self.rest()[..self.count(u8::is_ascii_alphanumeric)];
        if matches!(word, b"true" | b"false" | b"null") {
            self.at += word.len();
            return Ok(());
        }
        let Some((_, meaning)) =
            EXTRA_WORDS.iter().find(|(extra, _)| word.eq_ignore_ascii_case(extra))
        else {
            return self.fail();
        };
        self.respell(word.len(), meaning);
        Ok(())
    }
}
