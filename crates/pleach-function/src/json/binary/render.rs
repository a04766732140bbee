//! Writing JSONB as canonical text.
//!
//! As in SQLite, a number or a string that claims to be strict JSON is copied without a look at it.

use pleach_value::Number;
use pleach_value::decimal::Numeral;

use super::{Element, ElementKind};
use crate::call::{Result, make_room};
use crate::json::escape::{push_string_checked, respell_string};
use crate::json::layout::{MAX_DEPTH, Malformed, TOO_DEEP};

/// Appends the text of an element, or after an error nothing.
pub(in crate::json) fn render(element: Element<'_>, out: &mut Vec<u8>) -> Result<()> {
    let start = out.len();
    Renderer { start, out }.element(element, 0).inspect_err(|_| out.truncate(start))
}

struct Renderer<'a> {
    out: &'a mut Vec<u8>,
    /// Where the text begins.
    start: usize,
}

impl Renderer<'_> {
    #[inline]
    fn element(&mut self, element: Element<'_>, depth: usize) -> Result<()> {
        let payload = element.payload;
        match element.kind {
            ElementKind::Null => self.push([b"null"]),
            ElementKind::True => self.push([b"true"]),
            ElementKind::False => self.push([b"false"]),
            ElementKind::Integer | ElementKind::Real if !payload.is_empty() => self.push([payload]),
            ElementKind::PlainText | ElementKind::EscapedText => self.push([b"\"", payload, b"\""]),
            ElementKind::RawText => push_string_checked(payload, self.start, self.out),
            ElementKind::Array | ElementKind::Object => self.container(element, depth + 1),
            _ => self.respell(element),
        }
    }

    fn container(&mut self, container: Element<'_>, depth: usize) -> Result<()> {
        if depth > MAX_DEPTH {
            return Err(TOO_DEEP);
        }
        let is_object = container.kind == ElementKind::Object;
        self.push([if is_object { b"{" } else { b"[" }])?;
        let mut count = 0usize;
        for child in container.children() {
            if count > 0 {
                self.push([if is_object && count % 2 == 1 { b":" } else { b"," }])?;
            }
            self.element(child?, depth)?;
            count += 1;
        }
        if is_object && count % 2 == 1 {
            return Err(Malformed.into());
        }
        self.push([if is_object { b"}" } else { b"]" }])
    }

    /// Writes what only JSON5 allows in the way of JSON.
    #[cold]
    fn respell(&mut self, element: Element<'_>) -> Result<()> {
        match (element.kind, element.payload) {
            (ElementKind::Json5Text, text) => respell_string(text, self.start, self.out),
            (ElementKind::Json5Integer, _) => self.push([&match element.integer()? {
                Number::Integer(integer) => Numeral::integer(integer),
                Number::Real(real) => Numeral::literal(real),
            }]),
            (ElementKind::Json5Real, b"" | b"-") => Err(Malformed.into()),
            (ElementKind::Json5Real, real) => {
                let Some(point) = memchr::memchr(b'.', real) else { return self.push([real]) };
                let (whole, fraction) = (&real[..point], &real[point + 1..]);
                let zero_if = |is_bare| if is_bare { &b"0"[..] } else { b"" };
                let before = zero_if(matches!(whole, b"" | b"-"));
                let after = zero_if(!fraction.first().is_some_and(u8::is_ascii_digit));
                self.push([whole, before, b".", after, fraction])
            }
            _ => Err(Malformed.into()),
        }
    }

    #[inline]
    fn push<const N: usize>(&mut self, parts: [&[u8]; N]) -> Result<()> {
        make_room(self.out, self.start, parts.iter().map(|part| part.len()).sum())?;
        for part in parts {
            self.out.extend_from_slice(part);
        }
        Ok(())
    }
}
