//! Functions on bytes.

use pleach_value::parse::until_nul;
use pleach_value::{LONG_LENGTH, SizeError, reserve};

use super::call::{Result, make_room};
use super::{Call, Function, Outcome, utf8};

pub(super) const FUNCTIONS: &[Function] = &[
    Function::scalar("hex", 1..=1, hex),
    Function::strict("octet_length", 1..=1, |call, _| Ok(Outcome::count(call.text(0).len()))),
    Function::strict("unhex", 1..=2, unhex),
    Function::scalar("zeroblob", 1..=1, zeroblob),
];

fn hex(call: &Call<'_>, out: &mut Vec<u8>) -> Result {
    push_hex(&call.text(0), out)?;
    Ok(Outcome::Text)
}

/// Appends two upper-case digits for each byte.
pub(super) fn push_hex(bytes: &[u8], out: &mut Vec<u8>) -> Result<()> {
    make_room(out, out.len(), 2 * bytes.len())?;
    let digit = |nibble: u8| b"0123456789ABCDEF"[usize::from(nibble)];
    out.extend(bytes.iter().flat_map(|byte| [digit(byte >> 4), digit(byte & 0xF)]));
    Ok(())
}

/// Reads pairs of digits. The characters of the second argument are ignored between pairs.
fn unhex(call: &Call<'_>, out: &mut Vec<u8>) -> Result {
    let (text, ignored) = (call.text(0), call.text(1));
    let mut rest = until_nul(&text);
    reserve(out, rest.len() / 2)?;
    while let Some(character) = utf8::characters(rest).next() {
        if let Some((byte, after)) = utf8::split_hex(rest, 2) {
            out.push(byte as u8);
            rest = after;
        } else if !rest[0].is_ascii_hexdigit()
            && utf8::characters(&ignored).any(|allowed| allowed == character)
        {
            rest = &rest[character.len()..];
        } else {
            return Ok(Outcome::Null);
        }
    }
    Ok(Outcome::Blob)
}

fn zeroblob(call: &Call<'_>, out: &mut Vec<u8>) -> Result {
    push_zeros(call, 0, out)?;
    Ok(Outcome::Blob)
}

/// Appends as many zeros as the first argument says, and at `least` so many.
pub(super) fn push_zeros<'o>(
    call: &Call<'_>,
    least: i64,
    out: &'o mut Vec<u8>,
) -> Result<&'o mut [u8]> {
    let count = call.value(0).to_integer().max(least);
    let (start, count) = (out.len(), usize::try_from(count).unwrap_or(usize::MAX));
    call.environment.limits.check_length(count)?;
    if start == 0 && count >= LONG_LENGTH {
        // Fresh pages are zeros already, and take no memory until they are written.
        *out = bytemuck::try_zeroed_vec(count).map_err(|()| SizeError::OutOfMemory)?;
    } else {
        reserve(out, count)?;
        out.resize(start + count, 0);
    }
    Ok(&mut out[start..])
}
