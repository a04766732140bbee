//! The functions that make JSON from SQL values.

use pleach_value::decimal::Numeral;
use pleach_value::{LONG_LENGTH, ValueRef, reserve};

use super::binary::{Element, render};
use super::escape::{CODE_LENGTH, escaped_length, push_string};
use crate::call::{Result, check_length};
use crate::{Call, FunctionError, JsonForm, Outcome};

/// The most that a number takes, or the quotes of a string, with the punctuation around it.
const PLAIN_BYTES: usize = 32;

pub(super) const NO_BLOBS: FunctionError = FunctionError::Invalid("JSON cannot hold BLOB values");

pub(crate) fn quote(call: &Call<'_>, out: &mut Vec<u8>) -> Result {
    make_room_for_arguments(call, out.len(), out)?;
    push_argument(call, 0, out).map(|()| Outcome::Json)
}

pub(crate) fn array(form: JsonForm, call: &Call<'_>, out: &mut Vec<u8>) -> Result {
    form.result(out, |out| container(*b"[]", call, 1, out, |at, out| push_argument(call, at, out)))
}

pub(crate) fn object(form: JsonForm, call: &Call<'_>, out: &mut Vec<u8>) -> Result {
    if call.arguments.len() % 2 == 1 {
        return Err(FunctionError::Invalid("json_object() requires an even number of arguments"));
    }
    let push_member = |at: usize, out: &mut Vec<u8>| {
        let ValueRef::Text(label) = call.value(at) else {
            return Err(FunctionError::Invalid("json_object() labels must be TEXT"));
        };
        push_label(label, out);
        push_argument(call, at + 1, out)
    };
    form.result(out, |out| container(*b"{}", call, 2, out, push_member))
}

/// `push_entry` is given the position of the first of an entry's arguments.
fn container(
    [opener, closer]: [u8; 2],
    call: &Call<'_>,
    arguments_per_entry: usize,
    out: &mut Vec<u8>,
    push_entry: impl Fn(usize, &mut Vec<u8>) -> Result<()>,
) -> Result<()> {
    let start = out.len();
    make_room_for_arguments(call, start, out)?;
    out.push(opener);
    for index in (0..call.arguments.len()).step_by(arguments_per_entry) {
        out.extend((index > 0).then_some(b','));
        push_entry(index, out)?;
        check_length(out.len() - start)?;
    }
    out.push(closer);
    Ok(())
}

/// Makes room for all the arguments as JSON, in a result that begins at `start`, unless it would be too long.
#[inline]
pub(crate) fn make_room_for_arguments(
    call: &Call<'_>,
    start: usize,
    out: &mut Vec<u8>,
) -> Result<()> {
    make_room_from(0, call, start, out)
}

#[inline]
fn make_room_from(first: usize, call: &Call<'_>, start: usize, out: &mut Vec<u8>) -> Result<()> {
    let lengths = (first..call.arguments.len()).map(|index| least_length(call, index));
    let least = lengths.fold(0, usize::saturating_add);
    check_length((out.len() - start).saturating_add(least))?;
    // Also reserve for the bytes that the lower bound omits, or a large buffer would double.
    let uncounted = |value: &ValueRef<'_>| {
        PLAIN_BYTES + if value.is_long() { 0 } else { (CODE_LENGTH - 1) * value.byte_length() }
    };
    Ok(reserve(out, least + call.arguments[first..].iter().map(uncounted).sum::<usize>())?)
}

/// A lower bound on the bytes that [`push_argument`] appends. It omits the escapes of a short text.
#[inline]
pub(super) fn least_length(call: &Call<'_>, index: usize) -> usize {
    match call.value(index) {
        ValueRef::Text(text) if text.len() >= LONG_LENGTH && !call.is_json(index) => {
            escaped_length(text)
        }
        ValueRef::Text(text) => text.len(),
        _ => 0,
    }
}

/// Appends a label and its colon.
pub(crate) fn push_label(label: &[u8], out: &mut Vec<u8>) {
    push_string(label, out);
    out.push(b':');
}

/// Appends an argument as a JSON value. Text becomes a string, unless a JSON function made it.
/// A blob must be JSONB.
pub(crate) fn push_argument(call: &Call<'_>, index: usize, out: &mut Vec<u8>) -> Result<()> {
    match call.value(index) {
        ValueRef::Null => out.extend_from_slice(b"null"),
        ValueRef::Integer(integer) => out.extend_from_slice(&Numeral::integer(integer)),
        ValueRef::Real(real) => out.extend_from_slice(&Numeral::literal(real)),
        ValueRef::Text(json) if call.is_json(index) => out.extend_from_slice(json),
        ValueRef::Text(text) => push_string(text, out),
        blob @ ValueRef::Blob(_) => {
            render(Element::of(blob).ok_or(NO_BLOBS)?, out)?;
            // Its length was not known, so it may have taken the room of those after it.
            make_room_from(index + 1, call, out.len(), out)?;
        }
    }
    Ok(())
}
