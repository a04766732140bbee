//! Numbers. JSON5 adds a plus sign, a bare point at either end, hexadecimal and infinity.

use super::{Grammar, ParseError, ParseResult, Parser, is_one_of};
use crate::json::binary::{ElementKind, push_element};

impl Parser<'_> {
    /// The payload keeps a minus sign, but no plus sign.
    #[inline(always)]
    pub(super) fn number(&mut self) -> ParseResult {
        let (start, sign) = (self.at, self.peek());
        self.at += usize::from(matches!(sign, b'+' | b'-'));
        let kind = match self.rest() {
            [b'0', b'x' | b'X', digit, ..] if digit.is_ascii_hexdigit() => {
                self.at += 2;
                self.at += self.count(u8::is_ascii_hexdigit);
                ElementKind::Json5Integer
            }
            [b'0', b'0'..=b'9', ..] => return Err(ParseError::At(start + 1)),
            [b'0'..=b'9', ..] | [b'.', b'0'..=b'9', ..] => self.decimal()?,
            rest => return self.infinity(start, &rest[..self.count(u8::is_ascii_alphabetic)]),
        };
        if sign == b'+' || matches!(kind, ElementKind::Json5Integer | ElementKind::Json5Real) {
            self.grammar = Grammar::Json5;
        }
        self.emit(kind, start + usize::from(sign == b'+'))
    }

    #[inline(always)]
    fn decimal(&mut self) -> ParseResult<ElementKind> {
        let (mut kind, has_whole_part) = (ElementKind::Integer, self.skip_digits());
        if self.peek() == b'.' {
            self.at += 1;
            let is_strict = self.skip_digits() && has_whole_part;
            kind = if is_strict { ElementKind::Real } else { ElementKind::Json5Real };
        }
        if matches!(self.peek(), b'e' | b'E') {
            self.at += 1;
            self.at += usize::from(matches!(self.peek(), b'+' | b'-'));
            if !self.skip_digits() {
                return Err(ParseError::At(self.at - 1));
            }
            kind = kind.max(ElementKind::Real);
        }
        Ok(kind)
    }

    /// Gives whether there were any.
    #[inline(always)]
    fn skip_digits(&mut self) -> bool {
        let count = self.count(u8::is_ascii_digit);
        self.at += count;
        count > 0
    }

    /// Reads the `word` that comes next, which must name infinity. Its sign, if it has one, is at `start`.
    #[inline(always)]
    pub(super) fn infinity(&mut self, start: usize, word: &[u8]) -> ParseResult {
        if !is_one_of(word, &["inf", "infinity"]) {
            return Err(ParseError::At(start));
        }
        (self.at, self.grammar) = (self.at + word.len(), Grammar::Json5);
        let spelling: &[u8] = if self.text[start] == b'-' { b"-9e999" } else { b"9e999" };
        Ok(push_element(ElementKind::Real, spelling, self.out)?)
    }
}
