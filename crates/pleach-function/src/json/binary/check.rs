//! Checking all of a blob, for `json_valid` and `json_error_position`, or only its structure.

use super::{Element, ElementKind};
use crate::call::Result;
use crate::json::escape::{escape_length, json5_escape_length};
use crate::json::layout::{MAX_DEPTH, Malformed, TOO_DEEP};
use crate::json::strict::plain_end;

/// Where a payload goes wrong.
enum Fault {
    /// It does not suit its header.
    Whole,
    /// At this offset.
    At(usize),
}

type Finding = std::result::Result<(), Fault>;

impl Element<'_> {
    /// The offset of the first thing in it that is not JSONB.
    pub fn first_fault(self) -> Option<usize> {
        self.fault(1)
    }

    /// Checks that a container is made of whole entries.
    pub fn check_entries(self) -> Result<()> {
        self.for_each_value(|_| Ok(()))
    }

    /// Checks the entries of every container in it, and that they are no deeper than those of a text.
    pub fn check_tree(self, depth: usize) -> Result<()> {
        match self.kind.container() {
            None => Ok(()),
            Some(_) if depth == MAX_DEPTH => Err(TOO_DEEP),
            Some(_) => self.for_each_value(|value| value.check_tree(depth + 1)),
        }
    }

    fn for_each_value(self, visit: impl Fn(Self) -> Result<()>) -> Result<()> {
        let mut children = self.children();
        while let Some(mut child) = children.next() {
            if self.kind == ElementKind::Object {
                child?.name()?;
                child = children.next().unwrap_or(Err(Malformed));
            }
            visit(child?)?;
        }
        Ok(())
    }

    fn fault(self, depth: usize) -> Option<usize> {
        let finding =
            match self.kind {
                _ if depth > MAX_DEPTH => Err(Fault::Whole),
                ElementKind::Null | ElementKind::True | ElementKind::False => {
                    if self.bytes.len() == 1 { Ok(()) } else { Err(Fault::Whole) }
                }
                ElementKind::Integer
                | ElementKind::Json5Integer
                | ElementKind::Real
                | ElementKind::Json5Real => check_number(self.kind, self.payload),
                ElementKind::PlainText | ElementKind::EscapedText | ElementKind::Json5Text => {
                    check_string(self.kind, self.payload)
                }
                ElementKind::RawText => Ok(()),
                ElementKind::Array | ElementKind::Object => self.check_children(depth),
                ElementKind::Reserved => Err(Fault::Whole),
            };
        finding.err().map(|fault| match fault {
            Fault::Whole => 0,
            Fault::At(at) => self.width() + at,
        })
    }

    fn check_children(self, depth: usize) -> Finding {
        let (mut at, mut is_label) = (0, self.kind == ElementKind::Object);
        for child in self.children() {
            let child = child.ok().filter(|child| !is_label || child.name().is_ok());
            let child = child.ok_or(Fault::At(at))?;
            if let Some(inner) = child.fault(depth + 1) {
                return Err(Fault::At(at + inner));
            }
            at += child.bytes.len();
            is_label = self.kind == ElementKind::Object && !is_label;
        }
        if self.kind == ElementKind::Object && !is_label { Err(Fault::At(at)) } else { Ok(()) }
    }
}

fn check_number(kind: ElementKind, text: &[u8]) -> Finding {
    let start = usize::from(text.starts_with(b"-"));
    let end = match (kind, &text[start..]) {
        (_, []) => return Err(Fault::Whole),
        (ElementKind::Integer, [b'0', _, ..]) => return Err(Fault::At(start)),
        (ElementKind::Integer, _) => skip(text, start, u8::is_ascii_digit),
        (ElementKind::Json5Integer, [b'0', b'x' | b'X', _, ..]) => {
            skip(text, start + 2, u8::is_ascii_hexdigit)
        }
        (ElementKind::Json5Integer, [b'0', _, _, ..]) => return Err(Fault::At(start + 1)),
        (ElementKind::Json5Integer, _) | (_, [_]) => return Err(Fault::Whole),
        _ => real_end(kind, text, start)?,
    };
    if end == text.len() { Ok(()) } else { Err(Fault::At(end)) }
}

/// Where the real ends whose digits begin at `start`. It needs a point or an exponent.
fn real_end(kind: ElementKind, text: &[u8], start: usize) -> std::result::Result<usize, Fault> {
    let begins_well = match (kind, &text[start..]) {
        (ElementKind::Real, [b'0', b'.' | b'e' | b'E', _, ..]) => true,
        (ElementKind::Real, [b'0' | b'.', ..]) | (_, [b'0', b'0'..=b'9', ..]) => false,
        (_, unsigned) => matches!(unsigned, [b'0'..=b'9', ..] | [b'.', b'0'..=b'9', ..]),
    };
    if !begins_well {
        return Err(Fault::At(start));
    }
    let point = skip(text, start, u8::is_ascii_digit);
    let mut end = point;
    match text.get(point) {
        None => return Err(Fault::Whole),
        Some(b'.') => end = skip(text, point + 1, u8::is_ascii_digit),
        Some(_) => {}
    }
    if kind == ElementKind::Real && end == point + 1 {
        return Err(Fault::At(point));
    } else if matches!(text.get(end), Some(b'e' | b'E')) {
        let exponent = end + 1 + usize::from(matches!(text.get(end + 1), Some(b'+' | b'-')));
        if exponent == text.len() {
            return Err(Fault::At(exponent - 1));
        }
        end = skip(text, exponent, u8::is_ascii_digit);
    }
    Ok(end)
}

fn skip(text: &[u8], start: usize, test: fn(&u8) -> bool) -> usize {
    start + text[start..].iter().take_while(|byte| test(byte)).count()
}

fn check_string(kind: ElementKind, text: &[u8]) -> Finding {
    let mut at = plain_end(text, 0);
    while at < text.len() {
        let rest = &text[at..];
        let length = match kind {
            ElementKind::EscapedText => escape_length(rest),
            ElementKind::Json5Text if rest[0] != b'\\' => Some(1),
            ElementKind::Json5Text => escape_length(rest).or_else(|| json5_escape_length(rest)),
            _ => None,
        };
        at = plain_end(text, at + length.ok_or(Fault::At(at))?);
    }
    Ok(())
}
