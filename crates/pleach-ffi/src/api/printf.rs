//! Formatting text. Each conversion takes its arguments from C, and is made by SQL's `printf`.

use std::ffi::{c_int, c_long};

use macro_rules_attribute::apply;
use pleach_value::ValueRef;

use crate::boundary::{Allocation, Arguments, Bytes, BytesMut, Out, UserData, variadic_twin};
use crate::code::Code;
use crate::failure::{Failure, Result};
use crate::process;

/// `sqlite3_mprintf` and `sqlite3_vmprintf`.
#[apply(variadic_twin)]
fn pleach_mprintf(template: Bytes<'_>, rest: Arguments) -> Allocation {
    Allocation::of_text(&formatted(template, &rest)?)
}

/// `sqlite3_snprintf` and `sqlite3_vsnprintf`.
#[apply(variadic_twin)]
fn pleach_snprintf(
    size: c_int,
    buffer: BytesMut<'_>,
    template: Bytes<'_>,
    rest: Arguments,
) -> *const u8 {
    let (start, text) = (buffer.as_ptr(), formatted(template, &rest).unwrap_or_default());
    let size = size.min(c_int::try_from(text.len() + 1).unwrap_or(c_int::MAX));
    if let Some([place @ .., _terminator]) = buffer.zeroed(size) {
        place.copy_from_slice(&text[..place.len()]);
    }
    start
}

/// `sqlite3_log`.
#[apply(variadic_twin)]
fn pleach_log(code: Code, template: Bytes<'_>, rest: Arguments) {
    process::log(code, &formatted(template, &rest)?);
}

fn formatted(template: Bytes<'_>, rest: &Arguments) -> Option<Vec<u8>> {
    let mut text = Vec::new();
    append_formatted(template.text()?, rest, &mut text).ok().map(|()| text)
}

/// As in SQLite, an unknown conversion ends the text.
pub(super) fn append_formatted(mut template: &[u8], rest: &Arguments, out: &mut Vec<u8>) -> Result {
    while let Some(start) = template.iter().position(|byte| *byte == b'%') {
        let is_modifier = |byte: &&u8| b"-+ #!,.*l0123456789".contains(byte);
        let end = start + 1 + template[start + 1..].iter().take_while(is_modifier).count();
        if end == template.len() {
            break;
        }
        out.extend_from_slice(&template[..start]);
        if !convert(&template[start..=end], rest, out)? {
            return Ok(());
        }
        template = &template[end + 1..];
    }
    out.extend_from_slice(template);
    Ok(())
}

/// Makes one conversion, which runs from its `%` to its letter. False if that letter is unknown.
fn convert(conversion: &[u8], rest: &Arguments, out: &mut Vec<u8>) -> Result<bool> {
    let count = |wanted| conversion.iter().filter(|byte| **byte == wanted).count();
    let mut values: Vec<_> =
        (0..count(b'*')).map(|_| ValueRef::Integer(rest.int().into())).collect();
    let is_wide = count(b'l') > 1 || count(b'l') == 1 && size_of::<c_long>() == size_of::<i64>();
    let (character, mut to_free) = (&mut [0], Allocation::NULL);
    let value = match conversion[conversion.len() - 1] {
        b'd' | b'i' | b'r' | b'u' | b'x' | b'X' | b'o' if is_wide => {
            ValueRef::Integer(rest.int64())
        }
        b'd' | b'i' | b'r' => ValueRef::Integer(rest.int().into()),
        b'u' | b'x' | b'X' | b'o' => ValueRef::Integer(rest.int().cast_unsigned().into()),
        b'p' => ValueRef::Integer(rest.pointer::<UserData>().address() as i64),
        b'f' | b'e' | b'E' | b'g' | b'G' => ValueRef::Real(rest.double()),
        b'c' => {
            character[0] = rest.int() as u8;
            ValueRef::Text(character)
        }
        letter @ (b's' | b'z' | b'q' | b'Q' | b'w' | b'j' | b'J') => {
            let text: Bytes<'_> = rest.pointer();
            if letter == b'z' {
                to_free = Allocation::starting_at(text);
            }
            let most = byte_limit(conversion, values.last().copied());
            most.map_or_else(|| text.text(), |most| text.text_within(most))
                .map_or(ValueRef::Null, ValueRef::Text)
        }
        b'n' => {
            rest.pointer::<Out<c_int>>().set(out.len() as c_int);
            ValueRef::Null
        }
        b'%' => ValueRef::Null,
        _ => return Ok(false),
    };
    values.push(value);
    let converted = pleach_function::format(conversion, &values, out);
    to_free.free();
    converted.map(|()| true).map_err(|error| match error {
        pleach_function::FunctionError::Size(error) => error.into(),
        error => Failure::new(Code::ERROR, error.to_string()),
    })
}

/// The precision of a conversion of text, which need then have no terminator.
fn byte_limit(conversion: &[u8], last_star: Option<ValueRef<'_>>) -> Option<usize> {
    /// Under the flag `!` it counts characters, which have up to so many bytes.
    const CHARACTER_BYTES: usize = 4;
    let precision = match &conversion[conversion.iter().position(|byte| *byte == b'.')? + 1..] {
        [b'*', ..] => last_star?.to_integer(),
        digits => pleach_value::parse::integer_prefix(digits),
    };
    let unit = if conversion.contains(&b'!') { CHARACTER_BYTES } else { 1 };
    usize::try_from(precision.unsigned_abs()).ok()?.checked_mul(unit)
}
