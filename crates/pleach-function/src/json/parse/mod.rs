//! Turning JSON or JSON5 into JSONB, and finding where a text goes wrong.

mod number;
mod space;
mod string;

use pleach_value::parse::until_nul;
use pleach_value::{SizeError, reserve};

use super::binary::{ElementKind, Header, push_element};
use super::layout::{MAX_DEPTH, Malformed};
use crate::call::Result;

/// The grammar that a text conforms to.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Grammar {
    Json,
    Json5,
}

/// The offset of the byte where a text stops being JSON.
pub(super) struct SyntaxError(pub usize);

enum ParseError {
    At(usize),
    Size(SizeError),
}

impl From<SizeError> for ParseError {
    fn from(error: SizeError) -> Self {
        ParseError::Size(error)
    }
}

type ParseResult<T = ()> = std::result::Result<T, ParseError>;

/// Appends the JSONB of a text.
pub(super) fn encode(text: &[u8], out: &mut Vec<u8>) -> Result<()> {
    parse(text, out)?.map(drop).map_err(|_| Malformed.into())
}

/// Appends the JSONB of a text. After an error, some of it may have been appended.
pub(super) fn parse(
    text: &[u8],
    out: &mut Vec<u8>,
) -> Result<std::result::Result<Grammar, SyntaxError>> {
    let text = until_nul(text);
    reserve(out, text.len())?;
    match (Parser { text, at: 0, grammar: Grammar::Json, out }).document() {
        Ok(grammar) => Ok(Ok(grammar)),
        Err(ParseError::At(at)) => Ok(Err(SyntaxError(at))),
        Err(ParseError::Size(error)) => Err(error.into()),
    }
}

struct Parser<'a> {
    text: &'a [u8],
    at: usize,
    grammar: Grammar,
    out: &'a mut Vec<u8>,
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
        Err(ParseError::At(self.at))
    }

    /// Appends an element whose payload is the text from `start` up to here.
    #[inline]
    fn emit(&mut self, kind: ElementKind, start: usize) -> ParseResult {
        Ok(push_element(kind, &self.text[start..self.at], self.out)?)
    }

    fn document(&mut self) -> ParseResult<Grammar> {
        let before_space = self.skip_space();
        self.value(before_space, 0)?;
        self.skip_space();
        if self.at < self.text.len() { self.fail() } else { Ok(self.grammar) }
    }

    /// A value that is missing is reported where the white space before it begins.
    #[inline]
    fn value(&mut self, before_space: usize, depth: usize) -> ParseResult {
        match self.peek() {
            b'"' | b'\'' => self.string(),
            b'0'..=b'9' | b'-' | b'+' | b'.' => self.number(),
            b'[' | b'{' if depth == MAX_DEPTH => self.fail(),
            b'[' => self.container(ElementKind::Array, b']', depth + 1),
            b'{' => self.container(ElementKind::Object, b'}', depth + 1),
            0 => Err(ParseError::At(before_space)),
            b']' | b'}' | b',' | b':' if depth > 0 => Err(ParseError::At(before_space)),
            _ => self.word(),
        }
    }

    fn container(&mut self, kind: ElementKind, closer: u8, depth: usize) -> ParseResult {
        // The size is not known yet. If the rest of the text is too large a guess, the payload is short
        // and moves cheaply.
        let (start, guess) = (self.out.len(), Header::new(kind, self.rest().len()));
        reserve(self.out, guess.width())?;
        guess.push(self.out);
        self.at += 1;
        let mut before_space = self.skip_space();
        while self.peek() != closer {
            if kind == ElementKind::Object {
                before_space = self.label()?;
            }
            self.value(before_space, depth)?;
            self.skip_space();
            if self.peek() == b',' {
                self.at += 1;
                before_space = self.skip_space();
                if self.peek() == closer {
                    self.grammar = Grammar::Json5;
                }
            } else if self.peek() != closer {
                return self.fail();
            }
        }
        self.at += 1;
        let size = self.out.len() - start - guess.width();
        Ok(Header::new(kind, size).replace(self.out, start, guess.width())?)
    }

    /// Reads up to the value of a member, and gives the offset after the colon.
    #[inline]
    fn label(&mut self) -> ParseResult<usize> {
        if matches!(self.peek(), b'"' | b'\'') { self.string() } else { self.identifier() }?;
        self.skip_space();
        if self.peek() != b':' {
            return self.fail();
        }
        self.at += 1;
        Ok(self.skip_space())
    }

    /// JSON5 and SQLite add some words, in any letter case.
    fn word(&mut self) -> ParseResult {
        let word = &self.rest()[..self.count(u8::is_ascii_alphanumeric)];
        let kind = match word {
            b"true" => ElementKind::True,
            b"false" => ElementKind::False,
            b"null" => ElementKind::Null,
            _ if is_one_of(word, &["nan", "qnan", "snan"]) => {
                self.grammar = Grammar::Json5;
                ElementKind::Null
            }
            _ => return self.infinity(self.at, word),
        };
        self.at += word.len();
        self.emit(kind, self.at)
    }
}

fn is_one_of(word: &[u8], words: &[&str]) -> bool {
    words.iter().any(|known| word.eq_ignore_ascii_case(known.as_bytes()))
}
