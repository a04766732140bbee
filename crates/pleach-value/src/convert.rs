//! Reading a value as another class, as operators and functions do with their arguments.

use std::ops::Deref;

use crate::decimal::Numeral;
use crate::{Number, ValueRef, parse};

/// A value read as text, with no buffer to supply.
#[derive(Debug, Clone, Copy)]
pub enum Spelling<'a> {
    /// The bytes of a text or blob.
    Borrowed(&'a [u8]),
    /// A number written out.
    Number(Numeral),
}

impl Deref for Spelling<'_> {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        match self {
            Spelling::Borrowed(bytes) => bytes,
            Spelling::Number(numeral) => numeral,
        }
    }
}

impl<'a> ValueRef<'a> {
    /// The value as a condition: `None` for NULL, otherwise whether it is a number other than zero.
    #[inline]
    pub fn truth(self) -> Option<bool> {
        match self {
            ValueRef::Null => None,
            ValueRef::Integer(integer) => Some(integer != 0),
            _ => Some(self.to_real() != 0.0),
        }
    }

    /// The value as an integer. Reals are truncated and clamped, and NULL is 0.
    #[inline]
    pub fn to_integer(self) -> i64 {
        match self {
            ValueRef::Null => 0,
            ValueRef::Integer(integer) => integer,
            ValueRef::Real(real) => real as i64,
            ValueRef::Text(bytes) | ValueRef::Blob(bytes) => parse::integer_prefix(bytes),
        }
    }

    /// The value as a real. NULL is 0.0.
    #[inline]
    pub fn to_real(self) -> f64 {
        match self {
            ValueRef::Null => 0.0,
            ValueRef::Integer(integer) => integer as f64,
            ValueRef::Real(real) => real,
            ValueRef::Text(bytes) | ValueRef::Blob(bytes) => parse::real_prefix(bytes),
        }
    }

    /// The value as an operand of arithmetic: `'3x'` is 3, `'3.0'` is 3.0, NULL is `None`.
    #[inline]
    pub fn to_number(self) -> Option<Number> {
        match self {
            ValueRef::Null => None,
            ValueRef::Integer(integer) => Some(Number::Integer(integer)),
            ValueRef::Real(real) => Some(Number::Real(real)),
            ValueRef::Text(bytes) | ValueRef::Blob(bytes) => Some(parse::number_prefix(bytes)),
        }
    }

    /// The value if it is a number, or text that is wholly one.
    #[inline]
    pub fn as_number(self) -> Option<Number> {
        match self {
            ValueRef::Text(text) => parse::whole_number(text),
            ValueRef::Blob(_) => None,
            _ => self.to_number(),
        }
    }

    /// The value as text; NULL is empty. A number is written over the contents of `scratch`.
    #[inline]
    pub fn to_text(self, scratch: &'a mut Vec<u8>) -> &'a [u8] {
        if let ValueRef::Text(bytes) | ValueRef::Blob(bytes) = self {
            return bytes;
        }
        scratch.clear();
        self.append_text(scratch);
        scratch
    }

    /// Appends the value as text; nothing for NULL.
    #[inline]
    pub fn append_text(self, out: &mut Vec<u8>) {
        match self {
            ValueRef::Integer(integer) => {
                out.extend_from_slice(itoa::Buffer::new().format(integer).as_bytes())
            }
            _ => out.extend_from_slice(&self.spelling()),
        }
    }

    /// The value as text; NULL is empty.
    #[inline]
    pub fn spelling(self) -> Spelling<'a> {
        match self {
            ValueRef::Null => Spelling::Borrowed(&[]),
            ValueRef::Integer(integer) => Spelling::Number(Numeral::integer(integer)),
            ValueRef::Real(real) => Spelling::Number(Numeral::real(real)),
            ValueRef::Text(bytes) | ValueRef::Blob(bytes) => Spelling::Borrowed(bytes),
        }
    }
}

/// 2^63: the first real above every integer.
pub(crate) const INTEGER_LIMIT: f64 = -(i64::MIN as f64);

/// The integer that equals the real, if there is one. Both zeros give 0.
#[inline]
pub(crate) fn equal_integer(real: f64) -> Option<i64> {
    let integer = real as i64;
    (integer as f64 == real && real < INTEGER_LIMIT).then_some(integer)
}

/// The integer from which the real's very bits come back, if there is one: not for -0.0.
#[inline]
pub(crate) fn identical_integer(real: f64) -> Option<i64> {
    equal_integer(real).filter(|&integer| integer != 0 || real.is_sign_positive())
}

/// The number of characters in `text`. A continuation byte that follows an ASCII one counts as one.
#[inline]
pub fn character_count(text: &[u8]) -> usize {
    if text.is_ascii() {
        return text.len();
    }
    let continues = |pair: &&[u8]| !pair[0].is_ascii() && pair[1] & 0xC0 == 0x80;
    text.len() - text.windows(2).filter(continues).count()
}

impl ValueRef<'_> {
    /// What SQL's `length` gives for a value that is not NULL. Text ends at its first zero byte.
    #[inline]
    pub fn length(self) -> usize {
        match self {
            ValueRef::Text(text) if text.contains(&0) => {
                text.split(|&byte| byte == 0).next().map_or(0, character_count)
            }
            ValueRef::Text(text) => character_count(text),
            other => other.spelling().len(),
        }
    }
}
