//! Turning JSON or JSON5 into JSONB, and finding where a text goes wrong.

mod number;
mod space;
mod string;

use pleach_value::parse::until_nul;
use pleach_value::{SizeError, append, reserve};
use smallvec::SmallVec;

use super::binary::{ElementKind, Header};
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

struct OpenContainer {
    start: usize,
    /// The header that it has for now.
    guess: Header,
    outer_closer: u8,
}

/// Its methods are all inlined into one loop, so that its fields stay in registers.
struct Parser<'a> {
    text: &'a [u8],
    at: usize,
    grammar: Grammar,
    out: &'a mut Vec<u8>,
}

impl<'a> Parser<'a> {
    /// The next byte; 0 at the end.
    #[inline(always)]
    fn peek(&self) -> u8 {
        self.text.get(self.at).copied().unwrap_or(0)
    }

    #[inline(always)]
    fn rest(&self) -> &'a [u8] {
        &self.text[self.at..]
    }

    /// The number of bytes from here on that pass a test.
    #[inline(always)]
    fn count(&self, test: impl Fn(&u8) -> bool) -> usize {
        self.rest().iter().take_while(|byte| test(byte)).count()
    }

    #[inline(always)]
    fn fail<T>(&self) -> ParseResult<T> {
        Err(ParseError::At(self.at))
    }

    /// Appends an element whose payload is the text from `start` up to here.
    #[inline(always)]
    fn emit(&mut self, kind: ElementKind, start: usize) -> ParseResult {
        /// Copying a fixed number of bytes and dropping some is much faster than a call of `memcpy`.
        const SHORT: usize = 16;
        let (size, out) = (self.at - start, &mut *self.out);
        Header::new(kind, size).push(out)?;
        match self.text[start..].first_chunk::<SHORT>() {
            Some(bytes) if size <= SHORT => {
                out.extend_from_slice(bytes);
                out.truncate(out.len() - (SHORT - size));
            }
            _ => append(out, &self.text[start..self.at])?,
        }
        Ok(())
    }

    fn document(mut self) -> ParseResult<Grammar> {
        let mut open: SmallVec<[OpenContainer; 8]> = SmallVec::new();
        // That of the innermost container, or 0.
        let mut closer = 0;
        let mut before_space = self.skip_space();
        loop {
            if closer == b'}' {
                before_space = self.label()?;
            }
            match self.peek() {
                b'"' | b'\'' => self.string()?,
                b'0'..=b'9' | b'-' | b'+' | b'.' => self.number()?,
                b'[' | b'{' if open.len() == MAX_DEPTH => return self.fail(),
                opener @ (b'[' | b'{') => {
                    open.push(self.open(opener, closer)?);
                    closer = if opener == b'[' { b']' } else { b'}' };
                    before_space = self.skip_space();
                    if self.peek() != closer {
                        continue;
                    }
                }
                // A value that is missing is reported where the white space before it begins.
                0 => return Err(ParseError::At(before_space)),
                b']' | b'}' | b',' | b':' if closer != 0 => {
                    return Err(ParseError::At(before_space));
                }
                _ => self.word()?,
            }
            before_space = loop {
                self.skip_space();
                if closer == 0 {
                    return if self.at < self.text.len() { self.fail() } else { Ok(self.grammar) };
                } else if let Some(before_space) = self.next_entry(closer)? {
                    break before_space;
                }
                closer = open.pop().map_or(Ok(0), |container| self.close(container))?;
            };
        }
    }

    /// Passes a comma, and gives the offset after it. Or passes the closer, if no entry follows.
    #[inline(always)]
    fn next_entry(&mut self, closer: u8) -> ParseResult<Option<usize>> {
        if self.peek() == b',' {
            self.at += 1;
            let before_space = self.skip_space();
            if self.peek() != closer {
                return Ok(Some(before_space));
            }
            self.grammar = Grammar::Json5;
        } else if self.peek() != closer {
            return self.fail();
        }
        self.at += 1;
        Ok(None)
    }

    #[inline(always)]
    fn open(&mut self, opener: u8, outer_closer: u8) -> ParseResult<OpenContainer> {
        let kind = if opener == b'[' { ElementKind::Array } else { ElementKind::Object };
        // If the rest of the text is too large a guess at the size, the payload is short and moves cheaply.
        let (start, guess) = (self.out.len(), Header::new(kind, self.rest().len()));
        guess.push(self.out)?;
        self.at += 1;
        Ok(OpenContainer { start, guess, outer_closer })
    }

    /// Gives the closer of the container around it.
    #[inline(always)]
    fn close(&mut self, container: OpenContainer) -> ParseResult<u8> {
        container.guess.finish(self.out, container.start)?;
        Ok(container.outer_closer)
    }

    /// Reads up to the value of a member, and gives the offset after the colon.
    #[inline(always)]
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
    #[inline(always)]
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
