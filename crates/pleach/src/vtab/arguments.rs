//! Helps a module read the arguments of `CREATE VIRTUAL TABLE`.

use std::borrow::Cow;

use crate::{Error, Result};

/// A name as it must stand between double quotes.
pub fn escape_double_quote(identifier: &str) -> Cow<'_, str> {
    if identifier.contains('"') {
        identifier.replace('"', "\"\"").into()
    } else {
        identifier.into()
    }
}

/// The text between SQL's quotes of any kind, or the whole if it has none.
pub fn dequote(text: &str) -> Cow<'_, str> {
    let quotes = [("'", "'"), ("\"", "\""), ("`", "`"), ("[", "]")];
    let inner = |(open, close): (&'static str, &str)| {
        Some((text.strip_prefix(open)?.strip_suffix(close)?, open))
    };
    match quotes.into_iter().find_map(inner) {
        Some((inner, quote)) if quote != "[" && inner.contains(quote) => {
            inner.replace(&quote.repeat(2), quote).into()
        }
        Some((inner, _)) => inner.into(),
        None => text.into(),
    }
}

/// Reads `yes`, `on`, `true` and `1`, and their opposites.
pub fn parse_boolean(text: &str) -> Option<bool> {
    match text.to_ascii_lowercase().as_str() {
        "yes" | "on" | "true" | "1" => Some(true),
        "no" | "off" | "false" | "0" => Some(false),
        _ => None,
    }
}

/// The name and the unquoted value of `name = value`.
pub fn parameter(argument: &str) -> Result<(&str, Cow<'_, str>)> {
    let parts = argument.split_once('=').map(|(name, value)| (name.trim(), dequote(value.trim())));
    parts.ok_or_else(|| Error::ModuleError(format!("illegal argument: '{argument}'")))
}
