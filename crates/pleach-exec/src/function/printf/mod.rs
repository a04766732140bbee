//! `printf`, `format` and `quote`.
//!
//! A conversion is `%`, flags, a width, a precision and a letter, as in C, with SQLite's additions:
//! `,` groups thousands, `!` counts characters rather than bytes or asks for more digits, and `%q`,
//! `%Q`, `%w`, `%j` and `%J` escape text. A missing argument is NULL. An unknown conversion ends the
//! result, and is no error.

mod number;
mod specification;
mod string;

use pleach_value::ValueRef;
use pleach_value::decimal::Numeral;
use pleach_value::parse::until_nul;

use super::binary::push_hex;
use super::call::{Result, check_length};
use super::definition::MANY;
use super::{Call, Function, Outcome};
use specification::Specification;

pub(super) const FUNCTIONS: &[Function] = &[
    Function::scalar("format", 0..=MANY, printf),
    Function::scalar("printf", 0..=MANY, printf),
    Function::scalar("quote", 1..=1, |call, out| quote(call.value(0), b"%Q", out)),
    Function::scalar("unistr_quote", 1..=1, |call, out| quote(call.value(0), b"%#Q", out)),
];

fn printf(call: &Call<'_>, out: &mut Vec<u8>) -> Result {
    match call.arguments {
        [] | [ValueRef::Null, ..] => Ok(Outcome::Null),
        [template, arguments @ ..] => {
            format(until_nul(&template.spelling()), arguments, out).map(|()| Outcome::Text)
        }
    }
}

/// The value as an SQL literal.
fn quote(value: ValueRef<'_>, text_template: &[u8], out: &mut Vec<u8>) -> Result {
    match value {
        ValueRef::Null | ValueRef::Text(_) => format(text_template, &[value], out)?,
        ValueRef::Integer(_) => value.append_text(out),
        ValueRef::Real(real) => out.extend_from_slice(&Numeral::literal(real)),
        ValueRef::Blob(blob) => {
            out.extend_from_slice(b"X'");
            push_hex(blob, out)?;
            out.push(b'\'');
        }
    }
    Ok(Outcome::Text)
}

/// Appends the template with its conversions filled in.
pub(super) fn format(
    mut template: &[u8],
    arguments: &[ValueRef<'_>],
    out: &mut Vec<u8>,
) -> Result<()> {
    let start = out.len();
    let mut arguments = arguments.iter().copied();
    let mut next = || arguments.next().unwrap_or_default();
    while let Some(at) = memchr::memchr(b'%', template).filter(|at| at + 1 < template.len()) {
        out.extend_from_slice(&template[..at]);
        let Some((spec, rest)) = Specification::parse(&template[at + 1..], &mut next) else {
            return Ok(());
        };
        match spec.conversion {
            b'd' | b'i' | b'u' | b'r' | b'x' | b'X' | b'p' | b'o' => {
                number::integer(&spec, next().to_integer(), out)?
            }
            b'f' | b'e' | b'E' | b'g' | b'G' => number::real(&spec, next().to_real(), out)?,
            b's' | b'z' | b'q' | b'Q' | b'w' | b'j' | b'J' => string::text(&spec, next(), out)?,
            b'c' => string::character(&spec, next(), out)?,
            b'%' => {
                out.push(b'%');
                spec.pad(out.len() - 1, 1, out)?;
            }
            b'n' => {}
            _ => return Ok(()),
        }
        check_length(out.len() - start)?;
        template = rest;
    }
    out.extend_from_slice(template);
    Ok(())
}

/// Puts `count` copies of a byte into `out` at a position.
fn insert(byte: u8, count: usize, at: usize, out: &mut Vec<u8>) -> Result<()> {
    check_length(count)?;
    out.resize(out.len() + count, byte);
    out[at..].rotate_right(count);
    Ok(())
}
