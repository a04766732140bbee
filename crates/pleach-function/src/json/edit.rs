//! The functions that change a document.
//!
//! The document is the last thing in the result buffer. New text is written after it, and then
//! rotated into place.

use std::ops::Range;

use pleach_value::{ValueRef, append, reserve};

use super::build::{least_length, push_argument, push_label};
use super::document::{self, JsonEntry, MemberName};
use super::escape::{CODE_LENGTH, escaped_length, push_escaped, unescaped};
use super::parse::load;
use super::path::{JsonPath, PathStep, PathTarget};
use crate::call::{Result, check_length, make_room};
use crate::{Call, FunctionError, Outcome};

/// The functions that take a document and pairs of a path and a value.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum JsonEdit {
    /// Creates what is missing.
    Insert,
    /// Overwrites what exists.
    Replace,
    /// Does both.
    Set,
    /// Puts an element before one that exists, or at the end.
    ArrayInsert,
}

impl JsonEdit {
    pub fn apply(self, call: &Call<'_>, out: &mut Vec<u8>) -> Result {
        if !call.arguments.is_empty() && call.arguments.len().is_multiple_of(2) {
            return Err(FunctionError::Invalid(match self {
                JsonEdit::Insert => "json_insert() needs an odd number of arguments",
                JsonEdit::Replace => "json_replace() needs an odd number of arguments",
                JsonEdit::Set => "json_set() needs an odd number of arguments",
                JsonEdit::ArrayInsert => "json_array_insert() needs an odd number of arguments",
            }));
        } else if call.value(0).is_null() {
            return Ok(Outcome::Null);
        }
        let start = load(call.value(0), out)?;
        for index in
            (1..call.arguments.len()).step_by(2).filter(|&index| !call.value(index).is_null())
        {
            let text = call.text(index);
            let end = out.len();
            push_value(call, index + 1, out)?;
            match self.target(JsonPath::new(&text)?, start..end, out)? {
                Some(target) => splice(target, end, out),
                None => out.truncate(end),
            }
            check_length(out.len() - start)?;
        }
        Ok(Outcome::Json)
    }

    /// The range that the new value replaces. The value follows the document in `out`, and this adds
    /// the punctuation that it needs.
    fn target(
        self,
        path: JsonPath<'_>,
        document: Range<usize>,
        out: &mut Vec<u8>,
    ) -> Result<Option<Range<usize>>> {
        let json = &out[..document.end];
        Ok(match (self, path.locate(json, document.start)?) {
            (JsonEdit::Replace | JsonEdit::Set, PathTarget::Found(found)) => {
                Some(document::span(json, found.entry.value))
            }
            (JsonEdit::ArrayInsert, PathTarget::Found(found)) => {
                self.check_end(path)?;
                out.push(b',');
                Some(found.entry.start..found.entry.start)
            }
            (
                JsonEdit::Insert | JsonEdit::Set | JsonEdit::ArrayInsert,
                PathTarget::Vacant { container, path },
            ) => {
                let value = document.end..out.len();
                let target = begin_last_entry(container, out);
                let is_possible = self.nest(path, value.clone(), out)?;
                out.drain(value);
                is_possible.then_some(target)
            }
            _ => None,
        })
    }

    /// Appends an entry for the first step of a path, holding a copy of `value` inside new containers
    /// for the other steps. It fails if one of those names any element but the first.
    fn nest(self, mut path: JsonPath<'_>, value: Range<usize>, out: &mut Vec<u8>) -> Result<bool> {
        if let Some(PathStep::Member(name)) = path.next_step()? {
            self.check_end(path)?;
            push_name(name, out)?;
        }
        let mut inner = path;
        while let Some(step) = path.next_step()? {
            match step {
                PathStep::Member(name) => {
                    out.push(b'{');
                    self.check_end(path)?;
                    push_name(name, out)?;
                }
                PathStep::Index(0) | PathStep::FromEnd(0) => append(out, b"[")?,
                PathStep::Index(_) | PathStep::FromEnd(_) => return Ok(false),
            }
        }
        reserve(out, value.len())?;
        out.extend_from_within(value);
        let closers = out.len();
        while let Some(step) = inner.next_step()? {
            reserve(out, 1)?;
            out.push(if matches!(step, PathStep::Member(_)) { b'}' } else { b']' });
        }
        out[closers..].reverse();
        Ok(true)
    }

    /// Refuses a path that does not end in an index, where one must.
    fn check_end(self, path: JsonPath<'_>) -> Result<()> {
        if self == JsonEdit::ArrayInsert && !path.text().ends_with(b"]") {
            return Err(FunctionError::NotJsonArrayElement(
                String::from_utf8_lossy(path.text()).into(),
            ));
        }
        Ok(())
    }
}

/// Like [`push_argument`], but JSON is checked, because later edits will walk it.
fn push_value(call: &Call<'_>, index: usize, out: &mut Vec<u8>) -> Result<()> {
    match call.value(index) {
        value if call.is_json(index) => load(value, out).map(drop),
        value @ ValueRef::Real(real) if real.is_infinite() => load(value, out).map(drop),
        _ => {
            make_room(out, out.len(), least_length(call, index))?;
            push_argument(call, index, out)
        }
    }
}

/// Appends the comma that a new last entry needs, if any, and returns where the entry goes.
fn begin_last_entry(container: usize, out: &mut Vec<u8>) -> Range<usize> {
    let closer = document::value_end(out, container) - 1;
    out.extend((closer > container + 1).then_some(b','));
    closer..closer
}

fn push_name(name: MemberName<'_>, out: &mut Vec<u8>) -> Result<()> {
    let (MemberName::Plain(text) | MemberName::Escaped(text)) = name;
    reserve(out, escaped_length(text))?;
    match name {
        MemberName::Plain(text) => push_label(text, out),
        MemberName::Escaped(text) => {
            out.push(b'"');
            for byte in unescaped(text) {
                reserve(out, CODE_LENGTH)?;
                push_escaped(&[byte], out);
            }
            out.extend_from_slice(b"\":");
        }
    }
    Ok(())
}

/// Puts all that follows `tail` in place of `target`.
fn splice(target: Range<usize>, tail: usize, out: &mut Vec<u8>) {
    let length = out.len() - tail;
    out[target.end..].rotate_right(length);
    out.drain(target);
}

/// `json_remove`, and with no paths, `json`.
pub(crate) fn remove(call: &Call<'_>, out: &mut Vec<u8>) -> Result {
    let [json, paths @ ..] = call.arguments else { return Ok(Outcome::Null) };
    let start = load(*json, out)?;
    for path in paths {
        match JsonPath::new(&path.spelling())?.find(out, start)? {
            Some(found) if found.entry.start == start => return Ok(Outcome::Null),
            Some(found) => remove_entry(found.entry, out),
            None => {}
        }
    }
    Ok(Outcome::Json)
}

/// Takes out an entry, and one of the commas beside it.
fn remove_entry(entry: JsonEntry, out: &mut Vec<u8>) {
    let end = document::value_end(out, entry.value);
    let comma_after = out[end] == b',';
    let comma_before = !comma_after && out[entry.start - 1] == b',';
    out.drain(entry.start - usize::from(comma_before)..end + usize::from(comma_after));
}

/// `json_patch`: the merge of RFC 7396.
pub(crate) fn patch(call: &Call<'_>, out: &mut Vec<u8>) -> Result {
    let patch = load(call.value(1), out)?;
    let target = load(call.value(0), out)?;
    merge(target, patch..target, out)?;
    out.drain(patch..target);
    check_length(out.len() - patch)?;
    Ok(Outcome::Json)
}

/// The patch lies before the target in `out`, so it stays in place while the target changes.
fn merge(target: usize, patch: Range<usize>, out: &mut Vec<u8>) -> Result<()> {
    let (old, end) = (document::span(out, target), out.len());
    if out[patch.start] != b'{' {
        reserve(out, patch.len())?;
        out.extend_from_within(patch);
        splice(old, end, out);
        return Ok(());
    } else if out[target] != b'{' {
        append(out, b"{}")?;
        splice(old, end, out);
    }
    let mut previous = None;
    while let Some(change) = document::next_entry(out, patch.start, previous) {
        let value = document::span(out, change.value);
        match (
            document::member(out, target, MemberName::quoted(change.name(out))),
            out[change.value],
        ) {
            (Some(entry), b'n') => remove_entry(entry, out),
            (None, b'n') => {}
            (Some(entry), _) => merge(entry.value, value, out)?,
            (None, _) => merge(add_member(target, change.start..change.value, out)?, value, out)?,
        }
        previous = Some(change);
    }
    Ok(())
}

/// Adds a member with a copy of that label and colon, and returns where its placeholder value is.
fn add_member(object: usize, label: Range<usize>, out: &mut Vec<u8>) -> Result<usize> {
    reserve(out, label.len())?;
    let end = out.len();
    let target = begin_last_entry(object, out);
    out.extend_from_within(label);
    let value = target.start + out.len() - end;
    out.push(b'0');
    splice(target, end, out);
    Ok(value)
}
