//! The values of literal tokens, whose form the scanner has already checked.

use std::borrow::Cow;

use crate::ast::Literal;
use crate::keyword::Keyword;
use crate::quoting::unquote;
use crate::scanner::Kind;

/// The sign that stood before a number. It is read with the digits because the least integer has no
/// positive counterpart.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Sign {
    Positive,
    Negative,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Number {
    Integer(i64),
    Real(f64),
}

impl From<Number> for Literal {
    fn from(number: Number) -> Literal {
        match number {
            Number::Integer(value) => Literal::Integer(value),
            Number::Real(value) => Literal::Real(value),
        }
    }
}

/// The value of a token, if it is a literal and has one.
pub(crate) fn value(kind: Kind, token: &str) -> Option<Literal> {
    match kind {
        Kind::Number => number(token, Sign::Positive).map(Literal::from),
        Kind::String => Some(Literal::Text(unquote(token))),
        Kind::Blob => Some(Literal::Blob(blob_bytes(token).collect())),
        Kind::Keyword(Keyword::Null) => Some(Literal::Null),
        _ => None,
    }
}

/// A decimal integer that is too large becomes a real; a hexadecimal one has no value.
#[inline]
pub(crate) fn number(token: &str, sign: Sign) -> Option<Number> {
    let integer = token.parse::<u64>().ok().and_then(|magnitude| match sign {
        Sign::Positive => i64::try_from(magnitude).ok(),
        Sign::Negative => 0i64.checked_sub_unsigned(magnitude),
    });
    integer.map(Number::Integer).or_else(|| other_number(token, sign))
}

fn other_number(token: &str, sign: Sign) -> Option<Number> {
    let digits = without_separators(token);
    if let [b'0', b'x' | b'X', ..] = digits.as_bytes() {
        let bits = u64::from_str_radix(&digits[2..], 16).ok()?.cast_signed();
        return match sign {
            Sign::Positive => Some(Number::Integer(bits)),
            Sign::Negative => bits.checked_neg().map(Number::Integer),
        };
    }
    if digits.len() < token.len() {
        return number(&digits, sign);
    }
    let magnitude: f64 = digits.parse().ok()?;
    Some(Number::Real(if sign == Sign::Negative { -magnitude } else { magnitude }))
}

fn without_separators(token: &str) -> Cow<'_, str> {
    if token.contains('_') { Cow::Owned(token.replace('_', "")) } else { Cow::Borrowed(token) }
}

/// The bytes of `x'...'`.
pub(crate) fn blob_bytes(token: &str) -> impl Iterator<Item = u8> {
    let nibble = |digit: u8| (digit & 0xf) + if digit.is_ascii_digit() { 0 } else { 9 };
    let (pairs, _) = token.as_bytes()[2..token.len() - 1].as_chunks();
    pairs.iter().map(move |&[high, low]| (nibble(high) << 4) | nibble(low))
}
