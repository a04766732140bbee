//! What following a path and editing need of a document, whether it is canonical text or JSONB.
//!
//! A value is identified by the offset where it starts. A document that is edited is the last thing in
//! its buffer.

use std::borrow::Cow;
use std::ops::Range;

use pleach_value::{SizeError, ValueRef, reserve};

use super::escape::MemberName;
use crate::call::Result;
use crate::{Call, FunctionError};

/// The deepest nesting, as in SQLite. It bounds every recursion over a document.
pub(super) const MAX_DEPTH: usize = 1000;
pub(super) const TOO_DEEP: FunctionError = FunctionError::Invalid("JSON nested too deep");

/// A part of a blob is not JSONB.
#[derive(Debug, Clone, Copy)]
pub(super) struct Malformed;

impl From<Malformed> for FunctionError {
    fn from(Malformed: Malformed) -> Self {
        FunctionError::MalformedJson
    }
}

pub(super) type Checked<T> = std::result::Result<T, Malformed>;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Container {
    Array,
    Object,
}

/// An element of an array, or a member of an object.
#[derive(Debug, Clone, Copy)]
pub(super) struct JsonEntry {
    /// Where its label starts, or its value if it has none.
    pub start: usize,
    pub value: usize,
}

impl JsonEntry {
    pub fn unlabelled(value: usize) -> Self {
        JsonEntry { start: value, value }
    }

    pub fn has_label(self) -> bool {
        self.value > self.start
    }
}

/// One way to store a document in bytes.
pub(super) trait Layout {
    /// What a value says of its own size.
    type Header: Copy;

    /// An argument that must be a document.
    fn document(value: ValueRef<'_>) -> Result<Cow<'_, [u8]>>;

    /// What the value is, if it holds others.
    fn container(json: &[u8], value: usize) -> Option<Container>;

    fn is_null(json: &[u8], value: usize) -> bool;

    fn span(json: &[u8], value: usize) -> Range<usize>;

    fn elements(json: &[u8], array: usize) -> impl Iterator<Item = Checked<usize>>;

    fn members(
        json: &[u8],
        object: usize,
    ) -> impl Iterator<Item = Checked<(JsonEntry, MemberName<'_>)>>;

    /// Appends any argument as a value.
    fn push_value(call: &Call<'_>, index: usize, out: &mut Vec<u8>) -> Result<()>;

    /// Appends what stands before the value of a member.
    fn push_label(name: MemberName<'_>, out: &mut Vec<u8>) -> Result<()>;

    /// Appends the start of a container. At most one entry may follow.
    fn begin_container(container: Container, out: &mut Vec<u8>) -> Result<()>;

    /// Ends the container that was begun at `start`.
    fn end_container(start: usize, out: &mut Vec<u8>) -> Result<()>;

    fn replace(json: &mut Vec<u8>, value: usize, new: &[u8]) -> Result<()>;

    /// Puts a new entry before the one that starts at `next`.
    fn insert(json: &mut Vec<u8>, next: usize, entry: &[u8]) -> Result<()>;

    /// Adds a last entry, and gives the offset where it starts.
    fn append(json: &mut Vec<u8>, container: usize, entry: &[u8]) -> Result<usize>;

    fn remove(json: &mut Vec<u8>, entry: JsonEntry);

    /// Must follow a change inside a container, with the length that `json` had before it.
    fn resize(json: &mut Vec<u8>, container: usize, old_length: usize) -> Result<()>;

    /// Begins a series of changes to an object. Any other value becomes an empty object.
    fn open_object(json: &mut Vec<u8>, value: usize) -> Result<Self::Header>;

    /// Ends the series, given what `open_object` gave.
    fn close_object(json: &mut Vec<u8>, object: usize, old: Self::Header) -> Result<()>;

    /// The first member of an object that has the name.
    #[inline]
    fn member(json: &[u8], object: usize, name: MemberName<'_>) -> Checked<Option<JsonEntry>> {
        for member in Self::members(json, object) {
            let (entry, own) = member?;
            if own.equals(name) {
                return Ok(Some(entry));
            }
        }
        Ok(None)
    }

    fn array_length(json: &[u8], array: usize) -> Checked<usize> {
        Self::elements(json, array).try_fold(0, |count, element| element.map(|_| count + 1))
    }
}

/// Puts `parts`, one after another, in place of `old`.
#[inline]
pub(super) fn splice(
    json: &mut Vec<u8>,
    old: Range<usize>,
    parts: &[&[u8]],
) -> std::result::Result<(), SizeError> {
    let mut at = old.start;
    resize_range(json, old, parts.iter().map(|part| part.len()).sum())?;
    for part in parts {
        json[at..at + part.len()].copy_from_slice(part);
        at += part.len();
    }
    Ok(())
}

/// Moves what follows `old`, so that `length` bytes fit in its place.
#[inline]
pub(super) fn resize_range(
    json: &mut Vec<u8>,
    old: Range<usize>,
    length: usize,
) -> std::result::Result<(), SizeError> {
    let (tail, new_end) = (old.end..json.len(), old.start + length);
    if new_end > old.end {
        reserve(json, new_end - old.end)?;
        json.resize(new_end + tail.len(), 0);
    }
    if new_end != old.end {
        json.copy_within(tail.clone(), new_end);
        json.truncate(new_end + tail.len());
    }
    Ok(())
}
