//! Steps through a JSON text of any length, with only the current value in memory.
//!
//! The caller takes the punctuation of the outer arrays and objects itself. `serde_json` checks each value within.

use std::io::Read;

use anyhow::{Error, Result, anyhow};
use serde::de::IgnoredAny;

use crate::input::{BLOCK_BYTES, InputReader};
use crate::text::TextFile;

/// Sequences of JSON texts may have this control character between them.
const RECORD_SEPARATOR: u8 = 0x1e;

/// Outside a record, these start a line that is passed over: `#`, `//`, or the fence of a Markdown block.
const COMMENT_MARKS: &[u8] = b"#/`";

/// What Python writes for the reals that JSON has not, and what is read in their place.
const NON_FINITE: [(&[u8], &[u8]); 2] = [(b"NaN", b"null"), (b"Infinity", b"9.0e+999")];

pub struct Scanner<'a> {
    text: &'a TextFile,
    reader: InputReader,
    buffer: Vec<u8>,
    /// The offset of the buffer in the text, and the place of the next byte in the buffer.
    base: u64,
    next: usize,
    /// How many NaNs have been replaced by `null`. Each has made the buffer one byte longer than the text.
    pub not_numbers: u64,
}

impl<'a> Scanner<'a> {
    pub fn new(text: &'a TextFile, offset: u64) -> Self {
        Self {
            text,
            reader: text.input.unbuffered(offset),
            buffer: Vec::new(),
            base: offset,
            next: 0,
            not_numbers: 0,
        }
    }

    pub fn offset(&self) -> u64 {
        self.base + self.next as u64 - self.not_numbers
    }

    /// Passes over white space and comment lines, and gives the byte after it.
    pub fn peek(&mut self) -> Result<Option<u8>> {
        while self.next < self.buffer.len() || self.read_more()? {
            match self.buffer[self.next] {
                b' ' | b'\t' | b'\r' | b'\n' | RECORD_SEPARATOR => self.next += 1,
                byte if COMMENT_MARKS.contains(&byte) => self.skip_line()?,
                byte => return Ok(Some(byte)),
            }
        }
        Ok(None)
    }

    /// Passes over `byte`, if it comes next.
    pub fn eat(&mut self, byte: u8) -> Result<bool> {
        let is_next = self.peek()? == Some(byte);
        self.next += usize::from(is_next);
        Ok(is_next)
    }

    /// The offset and the text of the value that comes next.
    pub fn value(&mut self) -> Result<(u64, &str)> {
        /// A fault this near the end of the buffer may only be a word that is cut short.
        const LONGEST_WORD: usize = 8;
        self.peek()?;
        let offset = self.offset();
        let length = loop {
            let rest = &self.buffer[self.next..];
            let mut values = serde_json::Deserializer::from_slice(rest).into_iter::<IgnoredAny>();
            let (parsed, length) = (values.next(), values.byte_offset());
            // A number at the end of the buffer may go on.
            if matches!(parsed, Some(Ok(_))) && length < rest.len() {
                break length;
            }
            let error = parsed.as_ref().and_then(|it| it.as_ref().err()).filter(|it| !it.is_eof());
            let fault = error.map(|error| self.fault_at(error));
            if fault.is_some_and(|at| self.mend(at))
                || (fault.is_none_or(|at| at + LONGEST_WORD >= self.buffer.len())
                    && self.read_more()?)
            {
                continue;
            }
            match (&parsed, error) {
                (Some(Ok(_)), _) => break length,
                (_, Some(error)) => return Err(self.syntax_error(error)),
                _ => return Err(self.fault(offset, "the file ends before this value does")),
            }
        };
        self.next += length;
        Ok((offset, str::from_utf8(&self.buffer[self.next - length..self.next])?))
    }

    /// Calls `visit` before each item of the array or object that comes next. It must take the item.
    pub fn items(&mut self, mut visit: impl FnMut(&mut Self) -> Result<()>) -> Result<()> {
        let close = if self.eat(b'{')? { b'}' } else { self.expect(b'[').map(|()| b']')? };
        while !self.eat(close)? {
            visit(self)?;
            if !self.eat(b',')? {
                return self.expect(close);
            }
        }
        Ok(())
    }

    /// The key of the member that comes next. It also takes the colon.
    pub fn key(&mut self) -> Result<String> {
        let (offset, text) = self.value()?;
        let key =
            serde_json::from_str(text).map_err(|_| self.fault(offset, "key must be a string"))?;
        self.expect(b':').map(|()| key)
    }

    fn skip_line(&mut self) -> Result<()> {
        while (self.next < self.buffer.len() || self.read_more()?)
            && !b"\r\n".contains(&self.buffer[self.next])
        {
            self.next += 1;
        }
        Ok(())
    }

    /// Makes valid JSON of a NaN or an Infinity that starts at `at`. Says whether one does.
    fn mend(&mut self, at: usize) -> bool {
        let found = NON_FINITE.into_iter().find(|(word, _)| self.buffer[at..].starts_with(word));
        found.is_some_and(|(word, valid)| {
            self.buffer.splice(at..at + word.len(), valid.iter().copied());
            self.not_numbers += (valid.len() - word.len()) as u64;
            true
        })
    }

    fn expect(&mut self, byte: u8) -> Result<()> {
        let (is_there, byte) = (self.eat(byte)?, char::from(byte));
        match self.peek()? {
            _ if is_there => Ok(()),
            None => Err(self.fault(self.offset(), &format!("the file ends before a `{byte}`"))),
            _ if byte == ':' => Err(self.fault(self.offset(), "expected `:`")),
            _ => Err(self.fault(self.offset(), &format!("expected `,` or `{byte}`"))),
        }
    }

    /// Keeps what is yet to be taken, and at least doubles it. Says whether there was more.
    fn read_more(&mut self) -> Result<bool> {
        self.buffer.drain(..self.next);
        (self.base, self.next) = (self.base + self.next as u64, 0);
        let wanted = self.buffer.len().max(BLOCK_BYTES);
        self.buffer.try_reserve(wanted)?;
        Ok((&mut self.reader).take(wanted as u64).read_to_end(&mut self.buffer)? > 0)
    }

    /// Where in the buffer the parser of the next value has failed.
    fn fault_at(&self, error: &serde_json::Error) -> usize {
        let lines = self.buffer[self.next..].split_inclusive(|&byte| byte == b'\n');
        let above: usize = lines.take(error.line().saturating_sub(1)).map(<[u8]>::len).sum();
        (self.next + above + error.column()).saturating_sub(1).min(self.buffer.len())
    }

    fn syntax_error(&self, error: &serde_json::Error) -> Error {
        const EXCERPT_BYTES: usize = 24;
        let at = self.fault_at(error);
        let rest =
            String::from_utf8_lossy(&self.buffer[at..self.buffer.len().min(at + EXCERPT_BYTES)]);
        let cause = format!("{} at `{}`", cause(error), rest.lines().next().unwrap_or_default());
        self.fault((self.base + at as u64).saturating_sub(self.not_numbers), &cause)
    }

    fn fault(&self, offset: u64, cause: &str) -> Error {
        match self.text.line_at(offset) {
            Ok(line) => {
                anyhow!("line {line} is not valid JSON: {cause} (--csv reads it as delimited text)")
            }
            Err(error) => error.into(),
        }
    }
}

/// The parser's message without its place, which counts from the start of one value.
pub fn cause(error: &serde_json::Error) -> String {
    error.to_string().split(" at line ").next().unwrap_or_default().to_owned()
}
