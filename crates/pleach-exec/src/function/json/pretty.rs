//! `json_pretty`: one entry a line, indented.

use pleach_value::ValueRef;
use pleach_value::parse::until_nul;

use super::document::string_end;
use super::parse::load;
use crate::function::call::{Result, check_length};
use crate::function::{Call, Outcome};

const DEFAULT_INDENT: &[u8] = b"    ";

pub(super) fn pretty(call: &Call<'_>, out: &mut Vec<u8>) -> Result {
    if call.value(0).is_null() {
        return Ok(Outcome::Null);
    }
    let indent = match call.value(1) {
        ValueRef::Null => ValueRef::Text(DEFAULT_INDENT).spelling(),
        given => given.spelling(),
    };
    let indent = until_nul(&indent);
    let start = load(call.value(0), out)?;
    let end = out.len();
    let new_line = |depth: usize, out: &mut Vec<u8>| {
        check_length((out.len() - end).saturating_add(depth.saturating_mul(indent.len()))).map(
            |()| {
                out.push(b'\n');
                (0..depth).for_each(|_| out.extend_from_slice(indent));
            },
        )
    };

    let (mut at, mut depth) = (start, 0);
    while at < end {
        let token = match out[at..end] {
            [b'"', ..] => at..string_end(out, at),
            [b'[' | b'{', b']' | b'}', ..] => at..at + 2,
            _ => at..at + 1,
        };
        if matches!(out[at], b']' | b'}') {
            depth -= 1;
            new_line(depth, out)?;
        }
        at = token.end;
        out.extend_from_within(token.clone());
        match out[token] {
            [b'[' | b'{'] => {
                depth += 1;
                new_line(depth, out)?;
            }
            [b','] => new_line(depth, out)?,
            [b':'] => out.push(b' '),
            _ => {}
        }
    }
    out.drain(start..end);
    Ok(Outcome::Text)
}
