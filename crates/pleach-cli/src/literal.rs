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

/// SQLite's text for a real where that loses nothing, and otherwise the shortest text that does.
pub fn exact_real(real: f64) -> String {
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
