//! Walking and editing JSONB. An edit leaves each header as wide as SQLite would, so the bytes are the same.

use std::borrow::Cow;
use std::ops::Range;

use pleach_value::ValueRef;
use pleach_value::decimal::Numeral;

use super::{Element, ElementKind, Header, WIDTHS, push_element};
use crate::Call;
use crate::call::Result;
use crate::json::build::NO_BLOBS;
use crate::json::escape::MemberName;
use crate::json::layout::{Checked, Container, JsonEntry, Layout, Malformed, splice};
use crate::json::parse::encode;

pub(in crate::json) struct Binary;

impl Layout for Binary {
    type Header = Header;

    fn document(value: ValueRef<'_>) -> Result<Cow<'_, [u8]>> {
        if let Some(element) = Element::of(value) {
            return Ok(element.bytes.into());
        }
        let mut jsonb = Vec::new();
        encode(&value.spelling(), &mut jsonb)?;
        Ok(jsonb.into())
    }

    #[inline(always)]
    fn container(json: &[u8], value: usize) -> Option<Container> {
        ElementKind::of(json[value]).container()
    }

    fn is_null(json: &[u8], value: usize) -> bool {
        ElementKind::of(json[value]) == ElementKind::Null
    }

    fn span(json: &[u8], value: usize) -> Range<usize> {
        value..payload(json, value).end
    }

    #[inline]
    fn elements(json: &[u8], array: usize) -> impl Iterator<Item = Checked<usize>> {
        entries(json, array, |at, rest| Ok((at, Element::first(rest)?.bytes.len())))
    }

    #[inline]
    fn members(
        json: &[u8],
        object: usize,
    ) -> impl Iterator<Item = Checked<(JsonEntry, MemberName<'_>)>> {
        entries(json, object, read_member)
    }

    /// The same as a search of the `members`, in a tighter loop.
    #[inline(always)]
    fn member(json: &[u8], object: usize, name: MemberName<'_>) -> Checked<Option<JsonEntry>> {
        let Range { start: mut at, end } = payload(json, object);
        while at < end {
            let ((entry, own), length) = read_member(at, &json[at..end])?;
            if own.equals(name) {
                return Ok(Some(entry));
            }
            at += length;
        }
        Ok(None)
    }

    fn push_value(call: &Call<'_>, index: usize, out: &mut Vec<u8>) -> Result<()> {
        Ok(match call.value(index) {
            ValueRef::Null => push_element(ElementKind::Null, b"", out),
            ValueRef::Integer(it) => push_element(ElementKind::Integer, &Numeral::integer(it), out),
            ValueRef::Real(it) if it.is_infinite() => return encode(&Numeral::real(it), out),
            ValueRef::Real(it) => push_element(ElementKind::Real, &Numeral::real(it), out),
            ValueRef::Text(json) if call.is_json(index) => return encode(json, out),
            ValueRef::Text(text) => push_element(ElementKind::RawText, text, out),
            blob => pleach_value::append(out, Element::of(blob).ok_or(NO_BLOBS)?.bytes),
        }?)
    }

    fn push_label(name: MemberName<'_>, out: &mut Vec<u8>) -> Result<()> {
        Ok(match name {
            MemberName::Plain(text) => push_element(ElementKind::RawText, text, out),
            MemberName::Escaped(text) => push_element(ElementKind::Json5Text, text, out),
        }?)
    }

    /// The header is wide for now, so that a long payload does not move at each level.
    fn begin_container(container: Container, out: &mut Vec<u8>) -> Result<()> {
        Ok(Header::new(container.into(), u32::MAX as usize).push(out)?)
    }

    fn end_container(start: usize, out: &mut Vec<u8>) -> Result<()> {
        Ok(Header::read(&out[start..])?.finish(out, start)?)
    }

    /// A value that is a little shorter than the old one takes a wider header, so that nothing moves.
    fn replace(json: &mut Vec<u8>, value: usize, new: &[u8]) -> Result<()> {
        let (old, Element { kind, payload, .. }) = (Self::span(json, value), Element::first(new)?);
        let width = old.len().saturating_sub(payload.len());
        if new.len() < old.len() && WIDTHS.contains(&width) && !kind.is_word() {
            let header = Header { kind, width, size: payload.len() }.to_bytes();
            return Ok(splice(json, old, &[&header[..width], payload])?);
        }
        Ok(splice(json, old, &[new])?)
    }

    fn insert(json: &mut Vec<u8>, next: usize, entry: &[u8]) -> Result<()> {
        Ok(splice(json, next..next, &[entry])?)
    }

    fn append(json: &mut Vec<u8>, container: usize, entry: &[u8]) -> Result<usize> {
        let end = payload(json, container).end;
        Self::insert(json, end, entry).map(|()| end)
    }

    fn remove(json: &mut Vec<u8>, entry: JsonEntry) {
        json.drain(entry.start..payload(json, entry.value).end);
    }

    fn resize(json: &mut Vec<u8>, container: usize, old_length: usize) -> Result<()> {
        if json.len() == old_length {
            return Ok(());
        }
        let old = Header::read(&json[container..])?;
        let size = old.size + json.len() - old_length;
        Ok(Header::new(old.kind, size).replace(json, container, old.width)?)
    }

    fn open_object(json: &mut Vec<u8>, value: usize) -> Result<Header> {
        let (old, span) = (Header::read(&json[value..])?, Self::span(json, value));
        if old.kind != ElementKind::Object {
            splice(json, span, &[&[ElementKind::Object as u8]])?;
        }
        Ok(old)
    }

    /// The header keeps its width if the payload has ended up with its old size.
    fn close_object(json: &mut Vec<u8>, object: usize, old: Header) -> Result<()> {
        let new = Header::read(&json[object..])?;
        if new.size == old.size {
            Header { width: old.width, ..new }.replace(json, object, new.width)?;
        }
        Ok(())
    }
}

/// The member that `rest` begins with, at the offset `start`, and its length.
#[inline(always)]
fn read_member(start: usize, rest: &[u8]) -> Checked<((JsonEntry, MemberName<'_>), usize)> {
    let label = Element::first(rest)?;
    let value = Element::first(&rest[label.bytes.len()..])?;
    if value.kind == ElementKind::Reserved {
        return Err(Malformed);
    }
    let entry = JsonEntry { start, value: start + label.bytes.len() };
    Ok(((entry, label.name()?), label.bytes.len() + value.bytes.len()))
}

/// Where the payload is of a value that a step has reached, and so has checked.
#[inline(always)]
fn payload(json: &[u8], value: usize) -> Range<usize> {
    let (width, size) = Header::read(&json[value..]).map_or((0, 0), |it| (it.width, it.size));
    value + width..value + width + size
}

/// The entries of a container. `read` is given the offset of one and the payload from there on, and
/// gives it with its length. The first error is the last item.
#[inline]
fn entries<'a, T>(
    json: &'a [u8],
    container: usize,
    read: impl Fn(usize, &'a [u8]) -> Checked<(T, usize)>,
) -> impl Iterator<Item = Checked<T>> {
    let Range { start: mut at, end } = payload(json, container);
    std::iter::from_fn(move || {
        let entry = (at < end).then(|| read(at, &json[at..end]))?;
        at = entry.as_ref().map_or(end, |(_, length)| at + length);
        Some(entry.map(|(entry, _)| entry))
    })
}
