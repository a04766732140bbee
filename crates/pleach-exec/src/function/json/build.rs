//! The functions that make JSON from SQL values.

use pleach_value::ValueRef;
use pleach_value::decimal::Numeral;

use super::escape::push_string;
use crate::function::call::{Result, check_length};
use crate::function::{Call, FunctionError, Outcome};

pub(super) fn quote(call: &Call<'_>, out: &mut Vec<u8>) -> Result {
    push_argument(call, 0, out).map(|()| Outcome::Json)
}

pub(super) fn array(call: &Call<'_>, out: &mut Vec<u8>) -> Result {
    container(*b"[]", call.arguments.len(), out, |index, out| push_argument(call, index, out))
}

pub(super) fn object(call: &Call<'_>, out: &mut Vec<u8>) -> Result {
    if call.arguments.len() % 2 == 1 {
        return Err(FunctionError::Invalid("json_object() requires an even number of arguments"));
    }
    container(*b"{}", call.arguments.len() / 2, out, |index, out| {
        let ValueRef::Text(label) = call.value(2 * index) else {
            return Err(FunctionError::Invalid("json_object() labels must be TEXT"));
        };
        push_label(label, out);
        push_argument(call, 2 * index + 1, out)
    })
}

fn container(
    [opener, closer]: [u8; 2],
    count: usize,
    out: &mut Vec<u8>,
    push_entry: impl Fn(usize, &mut Vec<u8>) -> Result<()>,
) -> Result {
    let start = out.len();
    out.push(opener);
    for index in 0..count {
        out.extend((index > 0).then_some(b','));
        push_entry(index, out)?;
        check_length(out.len() - start)?;
    }
    out.push(closer);
    Ok(Outcome::Json)
}

/// Appends a label and its colon.
pub(in crate::function) fn push_label(label: &[u8], out: &mut Vec<u8>) {
    push_string(label, out);
    out.push(b':');
}

/// Appends an argument as a JSON value. Text becomes a string, unless a JSON function made it.
pub(in crate::function) fn push_argument(
    call: &Call<'_>,
    index: usize,
    out: &mut Vec<u8>,
) -> Result<()> {
    match call.value(index) {
        ValueRef::Null => out.extend_from_slice(b"null"),
        ValueRef::Integer(integer) => out.extend_from_slice(&Numeral::integer(integer)),
        ValueRef::Real(real) => out.extend_from_slice(&Numeral::literal(real)),
        ValueRef::Text(json) if call.is_json(index) => out.extend_from_slice(json),
        ValueRef::Text(text) => push_string(text, out),
        ValueRef::Blob(_) => return Err(FunctionError::Invalid("JSON cannot hold BLOB values")),
    }
    Ok(())
}
