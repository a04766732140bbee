//! Strict JSON with its outline, in which a path is followed without reading the values on the way.
//!
//! The outline has an entry for each value, in the order of the text. So the first entry of a container
//! comes right after it, and its size leads from each entry to the next.

use pleach_value::append;
use pleach_value::parse::number_prefix;

use super::canonical::value_end;
use super::escape::{MemberName, push_unescaped};
use super::parse::encode;
use super::path::{JsonPath, PathStep};
use super::strict::{self, Irregularities, Outliner, string_end};
use crate::call::Result;
use crate::{JsonForm, Outcome};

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

/// A value in a text of strict JSON.
#[derive(Debug, Clone, Copy)]
pub(super) struct OutlinedValue<'a> {
    text: &'a [u8],
    /// From the value's own entry on.
    outline: &'a [OutlineEntry],
    found: Irregularities,
    /// Where it starts in the text.
    at: u32,
}

impl<'a> OutlinedValue<'a> {
    /// The whole document, given what its check gave.
    #[inline(always)]
    pub fn root(text: &'a [u8], outline: &'a [OutlineEntry], found: Irregularities) -> Self {
        OutlinedValue { text, outline, found, at: outline[0].start }
    }

    /// The value that `path` names, if there is one.
    #[inline(always)]
    pub fn find(mut self, mut path: JsonPath<'_>) -> Result<Option<Self>> {
        while !path.wants_array() || self.first() == b'[' {
            let mut entries = self.entries();
            let next = match (path.next_step()?, self.first()) {
                (None, _) => return Ok(Some(self)),
                (Some(PathStep::Member(name)), b'{') => {
                    entries.find_map(|it| self.member(it, name))
                }
                (Some(PathStep::Index(index)), b'[') => usize::try_from(index)
                    .ok()
                    .and_then(|it| entries.nth(it))
                    .map(|it| self.element(it)),
                (Some(PathStep::FromEnd(back)), b'[') => {
                    let index = (self.array_length() as u64).checked_sub(back);
                    index.and_then(|it| entries.nth(it as usize)).map(|it| self.element(it))
                }
                _ => None,
            };
            let Some((entry, at)) = next else { break };
            (self.outline, self.at) = (&self.outline[entry..], at);
        }
        Ok(None)
    }

    /// It is 0 for anything but an array.
    pub fn array_length(&self) -> usize {
        if self.first() == b'[' { self.entries().count() } else { 0 }
    }

    /// What `json_type` calls it.
    pub fn type_name(&self) -> &'static [u8] {
        match self.first() {
            b'{' => b"object",
            b'[' => b"array",
            b'"' => b"text",
            b't' => b"true",
            b'f' => b"false",
            b'n' => b"null",
            _ if self.spelling().iter().any(|byte| matches!(byte, b'.' | b'e' | b'E')) => b"real",
            _ => b"integer",
        }
    }

    /// Appends it as canonical JSON.
    pub fn push_json(&self, out: &mut Vec<u8>) -> Result<()> {
        let json = self.spelling();
        Ok(if self.found.has_space { strict::push_compact(json, out) } else { append(out, json) }?)
    }

    /// Makes it an SQL result. A container stays JSON, in that form.
    #[inline(always)]
    pub fn sql_value(&self, form: JsonForm, out: &mut Vec<u8>) -> Result {
        let at = self.at as usize;
        Ok(match self.first() {
            b'{' | b'[' => match form {
                JsonForm::Text => self.push_json(out).map(|()| Outcome::Json)?,
                JsonForm::Binary => encode(self.spelling(), out).map(|()| Outcome::Blob)?,
            },
            b'"' => {
                let inside = &self.text[at + 1..string_end(self.text, at) - 1];
                if self.found.has_escapes {
                    push_unescaped(inside, out)?;
                } else {
                    append(out, inside)?;
                }
                Outcome::Text
            }
            b't' => Outcome::Integer(1),
            b'f' => Outcome::Integer(0),
            b'n' => Outcome::Null,
            _ => number_prefix(&self.text[at..]).into(),
        })
    }

    #[inline]
    fn first(&self) -> u8 {
        self.text[self.at as usize]
    }

    #[inline(always)]
    fn spelling(&self) -> &'a [u8] {
        &self.text[self.at as usize..value_end(self.text, self.at as usize)]
    }

    /// The places in the outline of the entries that a container holds directly.
    #[inline]
    fn entries(&self) -> impl Iterator<Item = usize> + use<'a> {
        let outline = self.outline;
        let (mut next, end) = (1, outline[0].size as usize);
        std::iter::from_fn(move || {
            (next < end).then(|| {
                let following = next + outline[next].size as usize;
                std::mem::replace(&mut next, following)
            })
        })
    }

    /// An array's entry, with the offset of its value.
    fn element(&self, entry: usize) -> (usize, u32) {
        (entry, self.outline[entry].start)
    }

    /// An object's entry, with the offset of its value, if it has the name.
    #[inline(always)]
    fn member(&self, entry: usize, name: MemberName<'_>) -> Option<(usize, u32)> {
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
        name.equals(label).then(|| (entry, (end + gap()) as u32))
    }
}
