//! Walking canonical JSON, in which a value is identified by the offset where it starts.
//!
//! The text has been through `parse`, so nothing is checked again here.

use std::ops::Range;

use pleach_value::parse::number_prefix;

use super::escape::{unescaped, unquote};
use super::strict::string_end;
use crate::Outcome;

/// An element of an array, or a member of an object.
#[derive(Debug, Clone, Copy)]
pub(super) struct JsonEntry {
    /// Where its label starts, or its value if it has none.
    pub start: usize,
    pub value: usize,
}

impl JsonEntry {
    /// The entry that starts at `start`, in the container that starts at `container`.
    pub fn at(json: &[u8], container: usize, start: usize) -> Self {
        JsonEntry {
            start,
            value: if json[container] == b'{' { string_end(json, start) + 1 } else { start },
        }
    }

    /// The label with its quotes and escapes; `None` in an array.
    pub fn label(self) -> Option<Range<usize>> {
        (self.value > self.start).then(|| self.start..self.value - 1)
    }

    /// What stands between the quotes of the label.
    pub fn name(self, json: &[u8]) -> &[u8] {
        self.label().map_or(&[], |label| &json[label.start + 1..label.end - 1])
    }
}

/// The name of a member, as a path or another document gives it.
#[derive(Debug, Clone, Copy)]
pub(super) enum MemberName<'a> {
    Plain(&'a [u8]),
    Escaped(&'a [u8]),
}

impl<'a> MemberName<'a> {
    /// The name between a pair of quotes.
    pub fn quoted(text: &'a [u8]) -> Self {
        if text.contains(&b'\\') { MemberName::Escaped(text) } else { MemberName::Plain(text) }
    }

    #[inline]
    pub fn equals(self, other: MemberName<'_>) -> bool {
        match (self, other) {
            (MemberName::Plain(a), MemberName::Plain(b)) => a == b,
            (MemberName::Escaped(a), MemberName::Escaped(b)) => unescaped(a).eq(unescaped(b)),
            (MemberName::Plain(plain), MemberName::Escaped(escaped))
            | (MemberName::Escaped(escaped), MemberName::Plain(plain)) => {
                unescaped(escaped).eq(plain.iter().copied())
            }
        }
    }
}

pub(super) fn is_container(json: &[u8], value: usize) -> bool {
    matches!(json[value], b'[' | b'{')
}

/// The entry after `previous` in a container, or the first.
pub(super) fn next_entry(
    json: &[u8],
    container: usize,
    previous: Option<JsonEntry>,
) -> Option<JsonEntry> {
    let before = previous.map_or(container, |entry| value_end(json, entry.value));
    let is_closer = |at: usize| matches!(json[at], b']' | b'}');
    (!is_closer(before) && !is_closer(before + 1))
        .then(|| JsonEntry::at(json, container, before + 1))
}

/// The entries of a container. A value is stepped over only when the entry after it is wanted.
pub(super) fn entries(json: &[u8], container: usize) -> impl Iterator<Item = JsonEntry> {
    let mut previous = None;
    std::iter::from_fn(move || {
        previous = Some(next_entry(json, container, previous)?);
        previous
    })
}

/// The first member of an object that has the name.
pub(super) fn member(json: &[u8], object: usize, name: MemberName<'_>) -> Option<JsonEntry> {
    entries(json, object).find(|entry| name.equals(MemberName::quoted(entry.name(json))))
}

pub(super) fn span(json: &[u8], value: usize) -> Range<usize> {
    value..value_end(json, value)
}

/// Where a value ends. One that is not in a container must be the last thing in `json`.
pub(super) fn value_end(json: &[u8], value: usize) -> usize {
    let (mut at, mut depth) = (value, 0usize);
    while let Some(byte) = json.get(at) {
        match byte {
            b'"' => at = string_end(json, at) - 1,
            b'[' | b'{' => depth += 1,
            b']' | b'}' | b',' if depth == 0 => break,
            b']' | b'}' if depth == 1 => return at + 1,
            b']' | b'}' => depth -= 1,
            _ => {}
        }
        at += 1;
    }
    at
}

/// What `json_type` calls a value.
pub(super) fn type_name(json: &[u8], value: usize) -> &'static [u8] {
    match json[value] {
        b'{' => b"object",
        b'[' => b"array",
        b'"' => b"text",
        b't' => b"true",
        b'f' => b"false",
        b'n' => b"null",
        _ if json[span(json, value)].iter().any(|byte| matches!(byte, b'.' | b'e' | b'E')) => {
            b"real"
        }
        _ => b"integer",
    }
}

/// Turns the one value that `out` holds from `start` on into an SQL result. A container stays JSON.
pub(super) fn into_sql(start: usize, out: &mut Vec<u8>) -> Outcome {
    let outcome = match out[start] {
        b'{' | b'[' => return Outcome::Json,
        b'"' => {
            unquote(start, out);
            return Outcome::Text;
        }
        b't' => Outcome::Integer(1),
        b'f' => Outcome::Integer(0),
        b'n' => Outcome::Null,
        _ => number_prefix(&out[start..]).into(),
    };
    out.truncate(start);
    outcome
}
