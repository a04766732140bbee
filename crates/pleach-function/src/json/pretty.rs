//! `json_pretty`: one entry a line, indented.

use pleach_value::ValueRef;
use pleach_value::parse::until_nul;

use super::canonical::Canonical;
use super::layout::Layout;
use super::strict::string_end;
use crate::call::{Result, make_room};
use crate::{Call, Outcome};

const DEFAULT_INDENT: &[u8] = b"    ";

pub(crate) fn pretty(call: &Call<'_>, out: &mut Vec<u8>) -> Result {
    if call.value(0).is_null() {
        return Ok(Outcome::Null);
    }
    let indent = match call.value(1) {
        ValueRef::Null => ValueRef::Text(DEFAULT_INDENT).spelling(),
        given => given.spelling(),
    };
    let indent = until_nul(&indent);
    let (json, mut length) = (Canonical::document(call.value(0))?, 0usize);
    lay_out(&json, indent, |piece, times| {
        length = length.saturating_add(piece.len().saturating_mul(times))
    });
    make_room(out, out.len(), length)?;
    lay_out(&json, indent, |piece, times| (0..times).for_each(|_| out.extend_from_slice(piece)));
    Ok(Outcome::Text)
}

/// Calls `write` with each piece of the result, and the number of times that it is repeated.
fn lay_out(json: &[u8], indent: &[u8], mut write: impl FnMut(&[u8], usize)) {
    let (mut at, mut depth) = (0, 0);
    while at < json.len() {
        let token = match json[at..] {
            [b'"', ..] => &json[at..string_end(json, at)],
            [b'[' | b'{', b']' | b'}', ..] => &json[at..at + 2],
            _ => &json[at..=at],
        };
        at += token.len();
        if let [b']' | b'}'] = token {
            depth -= 1;
            write(b"\n", 1);
            write(indent, depth);
        }
        write(token, 1);
        match token {
            [b'[' | b'{' | b','] => {
                depth += usize::from(token != b",");
                write(b"\n", 1);
                write(indent, depth);
            }
            [b':'] => write(b" ", 1),
            _ => {}
        }
    }
}
