//! Strings, and the bare labels of JSON5.

use super::space::space_length;
use super::{Grammar, ParseError, ParseResult, Parser};
use crate::json::binary::ElementKind;
use crate::json::escape::{escape_length, json5_escape_length};
use crate::json::strict::plain_end;

impl Parser<'_> {
    #[inline]
    pub(super) fn string(&mut self) -> ParseResult {
        let (quote, start) = (self.peek(), self.at + 1);
        self.at = if quote == b'"' { plain_end(self.text, start) } else { start };
        let is_plain = quote == b'"' && self.peek() == b'"';
        let kind = if is_plain { ElementKind::PlainText } else { self.rest_of_string(quote)? };
        self.emit(kind, start)?;
        self.at += 1;
        Ok(())
    }

    /// Reads up to the closing quote.
    fn rest_of_string(&mut self, quote: u8) -> ParseResult<ElementKind> {
        let mut kind = ElementKind::PlainText;
        loop {
            self.at = match quote {
                b'"' => plain_end(self.text, self.at),
                _ => self.at + self.count(|byte| !matches!(byte, ..b' ' | b'"' | b'\'' | b'\\')),
            };
            let (length, needed) = match (self.peek(), escape_length(self.rest())) {
                (0, _) => return self.fail(),
                (byte, _) if byte == quote => break,
                (_, Some(length)) => (length, ElementKind::EscapedText),
                (b'\\', None) => {
                    let length = json5_escape_length(self.rest());
                    (length.ok_or(ParseError::At(self.at + 1))?, ElementKind::Json5Text)
                }
                _ => (1, ElementKind::Json5Text),
            };
            (self.at, kind) = (self.at + length, kind.max(needed));
        }
        if quote != b'"' || kind == ElementKind::Json5Text {
            self.grammar = Grammar::Json5;
        }
        Ok(kind)
    }

    pub(super) fn identifier(&mut self) -> ParseResult {
        if self.peek().is_ascii_digit() || !self.continues_identifier() {
            return self.fail();
        }
        let (start, mut kind) = (self.at, ElementKind::PlainText);
        while self.continues_identifier() {
            if self.peek() == b'\\' {
                kind = ElementKind::EscapedText;
            }
            self.at += 1;
        }
        self.grammar = Grammar::Json5;
        self.emit(kind, start)
    }

    fn continues_identifier(&self) -> bool {
        match self.rest() {
            escape @ [b'\\', b'u', ..] => escape_length(escape).is_some(),
            [0xC0..=0xFF, ..] => space_length(self.rest()) == 0,
            [byte, ..] => byte.is_ascii_alphanumeric() || matches!(byte, b'_' | b'$' | 0x80..),
            [] => false,
        }
    }
}
