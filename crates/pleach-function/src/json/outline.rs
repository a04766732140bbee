//! A document with its outline, in which a path is followed without reading the values on the way.
//!
//! The outline has an entry for each value, in the order of the text. So the first entry of a container
//! comes right after it, and its size leads from each entry to the next.

use pleach_value::parse::number_prefix;
use pleach_value::{SizeError, ValueRef, append};

use super::document::{self, MemberName};
use super::escape::unquote;
use super::parse::load;
use super::path::{JsonPath, PathStep};
use super::strict::{self, Irregularities, Outliner, string_end};
use crate::Outcome;
use crate::call::Result;

#[derive(Debug, Clone, Copy)]
pub(super) struct OutlineEntry {
    /// Where its label starts, or its value if it has none.
    start: u32,
    /// How many entries of the outline it takes, with all that it holds.
    size: u32,
}

impl Outliner for Vec<OutlineEntry> {
    #[inline(always)]
    fn open(&mut self, start: usize) -> Option<usize> {
        let number = self.len();
        if number == self.capacity() {
            self.try_reserve(1).ok()?;
        }
        self.push(OutlineEntry { start: start as u32, size: 1 });
        Some(number)
    }

    #[inline(always)]
    fn close(&mut self, entry: usize) {
        self[entry].size = (self.len() - entry) as u32;
    }
}

/// What reading a document gives, besides its outline.
#[derive(Debug, Clone, Default)]
pub(super) struct ParsedJson {
    found: Irregularities,
    /// The text that the outline is of, unless that is the document's own.
    canonical: Option<Vec<u8>>,
}

impl ParsedJson {
    /// Appends the outline of `value` to `outlines`.
    pub fn of(value: ValueRef<'_>, outlines: &mut Vec<OutlineEntry>) -> Result<ParsedJson> {
        let start = outlines.len();
        if let ValueRef::Text(text) = value
            && let Some(found) = strict::check(text, outlines)
        {
            return Ok(ParsedJson { found, canonical: None });
        }
        outlines.truncate(start);
        let mut canonical = Vec::new();
        load(value, &mut canonical)?;
        let found = strict::check(&canonical, outlines).ok_or(SizeError::OutOfMemory)?;
        Ok(ParsedJson { found, canonical: Some(canonical) })
    }

    /// The bytes that it holds outside itself.
    pub fn heap_size(&self) -> usize {
        self.canonical.as_ref().map_or(0, Vec::len)
    }

    /// The document, given the `value` and the `outline` that it was made with.
    pub fn document<'a>(
        &'a self,
        value: ValueRef<'a>,
        outline: &'a [OutlineEntry],
    ) -> JsonDocument<'a> {
        let own = if let ValueRef::Text(text) = value { text } else { &[] };
        JsonDocument { text: self.canonical.as_deref().unwrap_or(own), outline, found: self.found }
    }
}

/// A JSON document that has been checked.
#[derive(Debug, Clone, Copy)]
pub struct JsonDocument<'a> {
    /// Strict JSON.
    text: &'a [u8],
    outline: &'a [OutlineEntry],
    found: Irregularities,
}

/// One value of a document.
#[derive(Clone, Copy)]
pub(super) struct JsonValue {
    entry: usize,
    /// Where it starts in the text.
    at: usize,
}

/// Parses `value`, and calls `read` with it.
pub(crate) fn with_document(
    value: ValueRef<'_>,
    read: impl FnOnce(JsonDocument<'_>) -> Result,
) -> Result {
    let mut outline = Vec::new();
    read(ParsedJson::of(value, &mut outline)?.document(value, &outline))
}

impl JsonDocument<'_> {
    pub(super) fn root(&self) -> JsonValue {
        self.element(0)
    }

    /// The value that `path` names, if there is one.
    pub(super) fn find(&self, mut path: JsonPath<'_>) -> Result<Option<JsonValue>> {
        let mut value = self.root();
        while !path.wants_array() || self.text[value.at] == b'[' {
            let mut entries = self.entries(value);
            let next = match (path.next_step()?, self.text[value.at]) {
                (None, _) => return Ok(Some(value)),
                (Some(PathStep::Member(name)), b'{') => {
                    entries.find_map(|it| self.member(it, name))
                }
                (Some(PathStep::Index(index)), b'[') => usize::try_from(index)
                    .ok()
                    .and_then(|it| entries.nth(it))
                    .map(|it| self.element(it)),
                (Some(PathStep::FromEnd(back)), b'[') => {
                    let index = (self.array_length(value) as u64).checked_sub(back);
                    index.and_then(|it| entries.nth(it as usize)).map(|it| self.element(it))
                }
                _ => None,
            };
            let Some(next) = next else { break };
            value = next;
        }
        Ok(None)
    }

    /// It is 0 for anything but an array.
    pub(super) fn array_length(&self, value: JsonValue) -> usize {
        if self.text[value.at] == b'[' { self.entries(value).count() } else { 0 }
    }

    pub(super) fn type_name(&self, value: JsonValue) -> &'static [u8] {
        document::type_name(self.text, value.at)
    }

    /// Appends the value as canonical JSON.
    pub(super) fn push_json(&self, value: JsonValue, out: &mut Vec<u8>) -> Result<()> {
        let json = &self.text[document::span(self.text, value.at)];
        Ok(if self.found.has_space { strict::push_compact(json, out) } else { append(out, json) }?)
    }

    /// Makes the value an SQL result. A container stays JSON.
    pub(super) fn sql_value(&self, value: JsonValue, out: &mut Vec<u8>) -> Result {
        Ok(match self.text[value.at] {
            b'{' | b'[' => self.push_json(value, out).map(|()| Outcome::Json)?,
            b'"' => {
                let (start, string) =
                    (out.len(), &self.text[value.at..string_end(self.text, value.at)]);
                if self.found.has_escapes {
                    append(out, string).map(|()| unquote(start, out))?;
                } else {
                    append(out, &string[1..string.len() - 1])?;
                }
                Outcome::Text
            }
            b't' => Outcome::Integer(1),
            b'f' => Outcome::Integer(0),
            b'n' => Outcome::Null,
            _ => number_prefix(&self.text[value.at..]).into(),
        })
    }

    /// The numbers of the entries that a container holds directly.
    fn entries(&self, JsonValue { entry, .. }: JsonValue) -> impl Iterator<Item = usize> {
        let after = |entry: usize| entry + self.outline[entry].size as usize;
        let (mut next, end) = (entry + 1, after(entry));
        std::iter::from_fn(move || {
            (next < end).then(|| {
                let following = after(next);
                std::mem::replace(&mut next, following)
            })
        })
    }

    fn element(&self, entry: usize) -> JsonValue {
        JsonValue { entry, at: self.outline[entry].start as usize }
    }

    /// The value of an object's entry, if that has the name.
    #[inline]
    fn member(&self, entry: usize, name: MemberName<'_>) -> Option<JsonValue> {
        let start = self.outline[entry].start as usize;
        if let MemberName::Plain([first, ..]) = name
            && ![*first, b'\\'].contains(&self.text[start + 1])
        {
            return None;
        }
        let end = string_end(self.text, start);
        let label = &self.text[start + 1..end - 1];
        let label = if self.found.has_escapes {
            MemberName::quoted(label)
        } else {
            MemberName::Plain(label)
        };
        let gap =
            || self.text[end..].iter().take_while(|&&byte| byte == b':' || byte <= b' ').count();
        name.equals(label).then(|| JsonValue { entry, at: end + gap() })
    }
}
