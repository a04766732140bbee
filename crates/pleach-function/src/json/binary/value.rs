//! The SQL value and the type of an element.

use pleach_value::parse::{number_prefix, whole_number};
use pleach_value::{Number, append};

use super::{Element, ElementKind, render};
use crate::call::{Result, try_text};
use crate::json::escape::push_unescaped;
use crate::json::layout::{Checked, Malformed};
use crate::{JsonForm, Outcome};

/// So many decimal digits always fit in an integer.
const SAFE_DIGITS: usize = 18;

impl Element<'_> {
    /// What `json_type` calls it.
    pub fn type_name(self) -> &'static [u8] {
        match self.kind {
            ElementKind::Null => b"null",
            ElementKind::True => b"true",
            ElementKind::False => b"false",
            ElementKind::Integer | ElementKind::Json5Integer => b"integer",
            ElementKind::Real | ElementKind::Json5Real => b"real",
            ElementKind::PlainText
            | ElementKind::EscapedText
            | ElementKind::Json5Text
            | ElementKind::RawText => b"text",
            ElementKind::Array => b"array",
            ElementKind::Object => b"object",
            ElementKind::Reserved => b"",
        }
    }

    /// Makes it an SQL result. A container stays JSON, in that form.
    #[inline(always)]
    pub fn sql_value(self, form: JsonForm, out: &mut Vec<u8>) -> Result {
        Ok(match (self.kind, self.payload) {
            (ElementKind::Null, []) => Outcome::Null,
            (ElementKind::True, []) => Outcome::Integer(1),
            (ElementKind::False, []) => Outcome::Integer(0),
            (ElementKind::Integer | ElementKind::Json5Integer, _) => self.integer()?.into(),
            (ElementKind::Real | ElementKind::Json5Real, real) => {
                Outcome::Real(whole_number(real).ok_or(Malformed)?.to_real())
            }
            (ElementKind::PlainText | ElementKind::RawText, text) => try_text(text, out)?,
            (ElementKind::EscapedText | ElementKind::Json5Text, text) => {
                push_unescaped(text, out).map(|()| Outcome::Text)?
            }
            (ElementKind::Array | ElementKind::Object, _) => match form {
                JsonForm::Text => render(self, out).map(|()| Outcome::Json)?,
                JsonForm::Binary => append(out, self.bytes).map(|()| Outcome::Blob)?,
            },
            _ => return Err(Malformed.into()),
        })
    }

    /// The payload as an integer, in decimal or hexadecimal. One beyond 64 bits is a real.
    #[inline(always)]
    pub(super) fn integer(self) -> Checked<Number> {
        let ([b'+' | b'-', unsigned @ ..] | unsigned) = self.payload;
        let sign = if self.payload.starts_with(b"-") { -1 } else { 1 };
        match unsigned {
            [b'0', b'x' | b'X', digits @ ..] if !digits.is_empty() => hexadecimal(sign, digits),
            _ if unsigned.is_empty() || !unsigned.iter().all(u8::is_ascii_digit) => Err(Malformed),
            _ if unsigned.len() > SAFE_DIGITS => Ok(number_prefix(self.payload)),
            _ => {
                let size = unsigned.iter().fold(0, |sum, digit| sum * 10 + i64::from(digit - b'0'));
                Ok(Number::Integer(i64::from(sign) * size))
            }
        }
    }
}

/// The first sixteen significant digits decide the value, and the others only scale it.
fn hexadecimal(sign: i8, digits: &[u8]) -> Checked<Number> {
    let (mut leading, mut scale) = (0u64, 1.0);
    for &byte in digits {
        let digit = char::from(byte).to_digit(16).ok_or(Malformed)?;
        match leading.checked_mul(16) {
            Some(shifted) => leading = shifted | u64::from(digit),
            None => scale *= 16.0,
        }
    }
    Ok(match i64::try_from(i128::from(sign) * i128::from(leading)) {
        Ok(integer) if scale == 1.0 => Number::Integer(integer),
        _ => Number::Real(f64::from(sign) * leading as f64 * scale),
    })
}
