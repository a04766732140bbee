//! Strings, and the bare labels of JSON5.

use super::space::space_length;
use super::{Grammar, ParseError, ParseResult, Parser};
use crate::json::binary::ElementKind;
use crate::json::escape::{escape_length, json5_escape_length};
use crate::json::strict::plain_end;

impl Parser<'_> {
    #[inline(always)]
    pub(super) fn string(&mut self) -> ParseResult {
        let (quote, start) = (self.peek(), self.at + 1);
        let mut kind = ElementKind::PlainText;
        self.at = if quote == b'"' { plain_end(self.text, start) } else { start };
        if quote != b'"' || self.peek() != b'"' {
            (self.at, kind) = rest_of_string(self.text, self.at, quote)?;
            if quote != b'"' || kind == ElementKind::Json5Text {
                self.grammar = Grammar::Json5;
            }
        }
        self.emit(kind, start)?;
        self.at += 1;
        Ok(())
    }

    #[inline(always)]
    pub(super) fn identifier(&mut self) -> ParseResult {
        let (start, name) = (self.at, identifier(self.rest()));
        if name.first().is_none_or(u8::is_ascii_digit) {
            return self.fail();
        }
        (self.at, self.grammar) = (start + name.len(), Grammar::Json5);
        let has_escapes = name.contains(&b'\\');
        self.emit(
            if has_escapes { ElementKind::EscapedText } else { ElementKind::PlainText },
            start,
        )
    }
}

/// Gives the offset of the closing quote, and the kind that the text up to there needs.
fn rest_of_string(text: &[u8], mut at: usize, quote: u8) -> ParseResult<(usize, ElementKind)> {
    let mut kind = ElementKind::PlainText;
    loop {
        let is_plain = |byte: &&u8| !matches!(byte, ..b' ' | b'"' | b'\'' | b'\\');
        at = match quote {
            b'"' => plain_end(text, at),
            _ => at + text[at..].iter().take_while(is_plain).count(),
        };
        let rest = &text[at..];
        let (length, needed) = match (rest.first(), escape_length(rest)) {
            (None, _) => return Err(ParseError::At(at)),
            (Some(&byte), _) if byte == quote => return Ok((at, kind)),
            (_, Some(length)) => (length, ElementKind::EscapedText),
            (Some(b'\\'), None) => {
                (json5_escape_length(rest).ok_or(ParseError::At(at + 1))?, ElementKind::Json5Text)
            }
            _ => (1, ElementKind::Json5Text),
        };
        (at, kind) = (at + length, kind.max(needed));
    }
}

/// The start of `text` that could be a bare label.
fn identifier(text: &[u8]) -> &[u8] {
    let continues = |rest: &[u8]| match rest {
        [b'\\', b'u', ..] => escape_length(rest).is_some(),
        [0xC0..=0xFF, ..] => space_length(rest) == 0,
        _ => rest[0].is_ascii_alphanumeric() || matches!(rest[0], b'_' | b'$' | 0x80..),
    };
    &text[..(0..text.len()).take_while(|&at| continues(&text[at..])).count()]
}
