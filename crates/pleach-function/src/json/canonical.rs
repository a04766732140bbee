//! Walking and editing canonical JSON: strict, and without white space.
//!
//! The text has been checked, so nothing is checked again here.

use std::borrow::Cow;
use std::ops::Range;

use pleach_value::{ValueRef, append};

use super::binary::{self, Binary, Element};
use super::build::{least_length, push_argument};
use super::escape::{MemberName, push_string_checked, respell_string};
use super::layout::{Checked, Container, JsonEntry, Layout, Malformed, splice};
use super::strict::{self, string_end};
use crate::Call;
use crate::call::{Result, make_room};

pub(super) struct Canonical;

impl Canonical {
    /// The canonical form of an argument, if that is strict JSON text.
    pub fn of_strict(value: ValueRef<'_>) -> Result<Option<Cow<'_, [u8]>>> {
        let ValueRef::Text(text) = value else { return Ok(None) };
        let Some(found) = strict::check(text, &mut ()) else { return Ok(None) };
        if !found.has_space {
            return Ok(Some(text.into()));
        }
        let mut compact = Vec::new();
        strict::push_compact(text, &mut compact)?;
        Ok(Some(compact.into()))
    }
}

impl Layout for Canonical {
    type Header = ();

    fn document(value: ValueRef<'_>) -> Result<Cow<'_, [u8]>> {
        if let Some(text) = Self::of_strict(value)? {
            return Ok(text);
        }
        let mut text = Vec::new();
        binary::render(Element::first(&Binary::document(value)?)?, &mut text)?;
        // The strings and numbers of a blob are copied unchecked.
        strict::check(&text, &mut ()).ok_or(Malformed)?;
        Ok(text.into())
    }

    fn container(json: &[u8], value: usize) -> Option<Container> {
        match json[value] {
            b'[' => Some(Container::Array),
            b'{' => Some(Container::Object),
            _ => None,
        }
    }

    fn is_null(json: &[u8], value: usize) -> bool {
        json[value] == b'n'
    }

    fn span(json: &[u8], value: usize) -> Range<usize> {
        value..value_end(json, value)
    }

    fn elements(json: &[u8], array: usize) -> impl Iterator<Item = Checked<usize>> {
        entries(json, array, |start| start).map(|entry| Ok(entry.value))
    }

    fn members(
        json: &[u8],
        object: usize,
    ) -> impl Iterator<Item = Checked<(JsonEntry, MemberName<'_>)>> {
        entries(json, object, |start| string_end(json, start) + 1)
            .map(|entry| Ok((entry, MemberName::quoted(&json[entry.start + 1..entry.value - 2]))))
    }

    /// JSON is checked, because later edits will walk it.
    fn push_value(call: &Call<'_>, index: usize, out: &mut Vec<u8>) -> Result<()> {
        let value = call.value(index);
        let is_infinite = matches!(value, ValueRef::Real(real) if real.is_infinite());
        if call.is_json(index) || is_infinite || Element::of(value).is_some() {
            return Ok(append(out, &Self::document(value)?)?);
        }
        make_room(out, out.len(), least_length(call, index))?;
        push_argument(call, index, out)
    }

    fn push_label(name: MemberName<'_>, out: &mut Vec<u8>) -> Result<()> {
        match name {
            MemberName::Plain(text) => push_string_checked(text, out.len(), out)?,
            MemberName::Escaped(text) => respell_string(text, out.len(), out)?,
        }
        Ok(append(out, b":")?)
    }

    fn begin_container(container: Container, out: &mut Vec<u8>) -> Result<()> {
        Ok(append(out, if container == Container::Array { b"[" } else { b"{" })?)
    }

    fn end_container(start: usize, out: &mut Vec<u8>) -> Result<()> {
        Ok(append(out, if out[start] == b'[' { b"]" } else { b"}" })?)
    }

    fn replace(json: &mut Vec<u8>, value: usize, new: &[u8]) -> Result<()> {
        let old = Self::span(json, value);
        Ok(splice(json, old, &[new])?)
    }

    fn insert(json: &mut Vec<u8>, next: usize, entry: &[u8]) -> Result<()> {
        Ok(splice(json, next..next, &[entry, b","])?)
    }

    fn append(json: &mut Vec<u8>, container: usize, entry: &[u8]) -> Result<usize> {
        let closer = value_end(json, container) - 1;
        let comma: &[u8] = if closer > container + 1 { b"," } else { b"" };
        splice(json, closer..closer, &[comma, entry])?;
        Ok(closer + comma.len())
    }

    /// One of the commas beside the entry goes with it.
    fn remove(json: &mut Vec<u8>, entry: JsonEntry) {
        let end = value_end(json, entry.value);
        let comma_after = json[end] == b',';
        let comma_before = !comma_after && json[entry.start - 1] == b',';
        json.drain(entry.start - usize::from(comma_before)..end + usize::from(comma_after));
    }

    fn resize(_: &mut Vec<u8>, _: usize, _: usize) -> Result<()> {
        Ok(())
    }

    fn open_object(json: &mut Vec<u8>, value: usize) -> Result<()> {
        if json[value] == b'{' { Ok(()) } else { Self::replace(json, value, b"{}") }
    }

    fn close_object(_: &mut Vec<u8>, _: usize, (): ()) -> Result<()> {
        Ok(())
    }
}

/// The entries of a container, given where the value of each is. A value is stepped over only when the
/// entry after it is wanted.
fn entries(
    json: &[u8],
    container: usize,
    value_of: impl Fn(usize) -> usize,
) -> impl Iterator<Item = JsonEntry> {
    let is_closer = |at: usize| matches!(json[at], b']' | b'}');
    let mut previous = None;
    std::iter::from_fn(move || {
        let before = previous.map_or(container, |value| value_end(json, value));
        if is_closer(before) || is_closer(before + 1) {
            return None;
        }
        let value = *previous.insert(value_of(before + 1));
        Some(JsonEntry { start: before + 1, value })
    })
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
