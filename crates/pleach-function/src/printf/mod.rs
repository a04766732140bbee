//! `printf`, `format` and `quote`.
//!
//! A conversion is `%`, flags, a width, a precision and a letter, as in C, with SQLite's additions:
//! `,` groups thousands, `!` counts characters rather than bytes or asks for more digits, and `%q`,
//! `%Q`, `%w`, `%j` and `%J` escape text. A missing argument is NULL. An unknown conversion ends the
//! result, and is no error.

mod number;
mod specification;
mod string;

use pleach_value::decimal::Numeral;
use pleach_value::parse::until_nul;
use pleach_value::{LONG_LENGTH, ValueRef, append};

use super::binary::push_hex;
use super::call::{Result, check_length, make_room};
use super::definition::MANY;
use super::{Call, Function, Outcome};
use specification::{Class, Specification};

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
            make_room(out, out.len(), 2 * blob.len() + b"X''".len())?;
            out.extend_from_slice(b"X'");
            push_hex(blob, out)?;
            out.push(b'\'');
        }
    }
    Ok(Outcome::Text)
}

/// Appends the template with its conversions filled in.
pub fn format(template: &[u8], arguments: &[ValueRef<'_>], out: &mut Vec<u8>) -> Result<()> {
    let (start, mut is_measured) = (out.len(), false);
    let mut rest = Template { text: template, arguments };
    loop {
        let (literal, conversion) = rest.next();
        append(out, literal)?;
        let Some((spec, value)) = conversion else { return Ok(()) };
        if value.is_long() || spec.width.max(spec.precision.unwrap_or(0)) >= LONG_LENGTH {
            let mut least = least_length(&spec, value);
            if !std::mem::replace(&mut is_measured, true) {
                least = least.saturating_add(rest.least_length());
            }
            make_room(out, start, least)?;
        }
        match spec.class() {
            Class::Integer => number::integer(&spec, value.to_integer(), out)?,
            Class::Real => number::real(&spec, value.to_real(), out)?,
            Class::Text => string::text(&spec, value, out)?,
            Class::Character => string::character(&spec, value, out)?,
            Class::Percent => {
                out.push(b'%');
                spec.pad(out.len() - 1, 1, out)?;
            }
            Class::Nothing | Class::Unknown => {}
        }
        check_length(out.len() - start)?;
    }
}

/// What is left of a template, and of its arguments.
#[derive(Clone, Copy)]
struct Template<'a> {
    text: &'a [u8],
    arguments: &'a [ValueRef<'a>],
}

impl<'a> Template<'a> {
    /// The text before the next conversion, and that conversion with its argument, unless the result ends.
    #[inline(always)]
    fn next(&mut self) -> (&'a [u8], Option<(Specification, ValueRef<'a>)>) {
        let text = self.text;
        let Some(at) = memchr::memchr(b'%', text).filter(|at| at + 1 < text.len()) else {
            return (text, None);
        };
        let mut next = || self.arguments.split_off_first().copied().unwrap_or_default();
        let Some((spec, rest)) = Specification::parse(&text[at + 1..], &mut next) else {
            return (&text[..at], None);
        };
        let conversion = match spec.class() {
            Class::Unknown => None,
            Class::Percent | Class::Nothing => Some((spec, ValueRef::Null)),
            _ => Some((spec, next())),
        };
        self.text = rest;
        (&text[..at], conversion)
    }

    /// A lower bound on the length of the result.
    #[cold]
    fn least_length(mut self) -> usize {
        let mut least = 0usize;
        loop {
            let (literal, conversion) = self.next();
            least = least.saturating_add(literal.len());
            let Some((spec, value)) = conversion else { return least };
            least = least.saturating_add(least_length(&spec, value));
        }
    }
}

/// A lower bound on the length of one conversion. It omits the sign, point and digits of a number.
fn least_length(spec: &Specification, value: ValueRef<'_>) -> usize {
    spec.width.max(match spec.class() {
        Class::Integer | Class::Character => spec.precision.unwrap_or(0),
        Class::Real => number::least_places(spec, value.to_real()),
        Class::Text => string::least_length(spec, value),
        Class::Percent => 1,
        Class::Nothing | Class::Unknown => return 0,
    })
}

/// Puts `count` copies of a byte into `out` at a position.
#[inline]
fn insert(byte: u8, count: usize, at: usize, out: &mut Vec<u8>) -> Result<()> {
    if count == 0 {
        return Ok(());
    }
    make_room(out, at, count)?;
    out.resize(out.len() + count, byte);
    out[at..].rotate_right(count);
    Ok(())
}
