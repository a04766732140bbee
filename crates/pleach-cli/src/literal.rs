//! Writes names and values as SQL that reads back exactly, here and in SQLite.

use std::borrow::Cow;
use std::io::{self, Write};

use pleach::types::ValueRef;

/// A name in double quotes.
pub fn quoted(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}

/// A name, in quotes only if it needs them.
pub fn identifier(name: &str) -> Cow<'_, str> {
    let plain = name.starts_with(|first: char| !first.is_ascii_digit())
        && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_')
        && !pleach::keywords().any(|keyword| keyword.eq_ignore_ascii_case(name));
    if plain { name.into() } else { quoted(name).into() }
}

/// A text in single quotes.
pub fn string(text: &str) -> String {
    format!("'{}'", text.replace('\'', "''"))
}

/// A value as an expression on one line.
pub fn write_value(out: &mut dyn Write, value: ValueRef<'_>) -> io::Result<()> {
    match value {
        ValueRef::Null => out.write_all(b"NULL"),
        ValueRef::Integer(integer) => write!(out, "{integer}"),
        ValueRef::Real(real) => out.write_all(exact_real(real).as_bytes()),
        ValueRef::Blob(bytes) => out.write_all(blob(bytes).as_bytes()),
        ValueRef::Text(bytes) => match str::from_utf8(bytes) {
            Ok(text) if !text.contains('\0') => out.write_all(one_line_string(text).as_bytes()),
            _ => write!(out, "CAST({} AS TEXT)", blob(bytes)),
        },
    }
}

/// A real as an expression that old releases of SQLite read exactly too, whose conversion can be off in the last bit.
pub fn portable_real(real: f64) -> String {
    /// Below this, the conversion itself runs out of range. Scaling by a power of two is exact.
    const TINY: f64 = 1e-280;
    const SCALE: f64 = (1_u128 << 126) as f64 * (1_u128 << 126) as f64;
    if real == 0.0 {
        return format!("{real:?}");
    }
    if real.abs() < TINY {
        return format!("{}/{}", portable_real(real * SCALE), portable_real(SCALE));
    }
    let usual = exact_real(real);
    if real.is_infinite() || is_clear_of_ties(&usual) { usual } else { format!("{real:.17e}") }
}

/// Whether the numbers just above and below a decimal are rounded to the same real as it is.
fn is_clear_of_ties(decimal: &str) -> bool {
    /// An error of one part in two to this power is allowed for: that of a few steps in 64-bit precision.
    const MARGIN_BITS: u32 = 60;
    /// The digits are lengthened so that the margin is a whole number.
    const MORE_DIGITS: u32 = 20;
    let neighbours = || {
        let magnitude = decimal.trim_start_matches('-');
        let (mantissa, exponent) = magnitude.split_once('e').unwrap_or((magnitude, "0"));
        let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
        let digits = format!("{whole}{fraction}")
            .parse::<u128>()
            .ok()?
            .checked_mul(10_u128.pow(MORE_DIGITS))?;
        let exponent =
            exponent.parse::<i64>().ok()? - fraction.len() as i64 - i64::from(MORE_DIGITS);
        let margin = digits >> MARGIN_BITS;
        Some(
            [digits - margin, digits + margin]
                .map(|digits| format!("{digits}e{exponent}").parse::<f64>()),
        )
    };
    neighbours().is_some_and(|[below, above]| below == above)
}

/// SQLite's text for a real where that loses nothing, and otherwise the shortest text that does.
fn exact_real(real: f64) -> String {
    if real.is_infinite() {
        return if real < 0.0 { "-9.0e+999" } else { "9.0e+999" }.to_owned();
    }
    let value = ValueRef::Real(real);
    let usual = String::from_utf8_lossy(&value.to_text().unwrap_or_default()).into_owned();
    if usual.parse() == Ok(real) { usual } else { format!("{real:?}") }
}

pub fn blob(bytes: &[u8]) -> String {
    let digits = bytes
        .iter()
        .flat_map(|byte| [byte >> 4, byte & 0xf])
        .filter_map(|digit| char::from_digit(digit.into(), 16));
    format!("X'{}'", digits.collect::<String>())
}

/// Line breaks are spelled out, so that no editor or transfer can change them.
fn one_line_string(text: &str) -> String {
    let mut expression = string(text);
    let mut replacements = Vec::new();
    for (control, letter) in [('\r', 'r'), ('\n', 'n')] {
        if text.contains(control) {
            let mut marker = format!("\\{letter}");
            while expression.contains(&marker) {
                marker.push(letter);
            }
            expression = expression.replace(control, &marker);
            replacements.push(format!(",'{marker}',char({}))", u32::from(control)));
        }
    }
    replacements
        .iter()
        .rev()
        .fold(expression, |inner, replacement| format!("replace({inner}{replacement}"))
}
