//! Puts quotes on names, and takes them off names and strings.

use std::borrow::Cow;

use crate::ast::Quote;
use crate::scanner::{Kind, Scanner};

/// The name as SQL text: as it is if it is a plain word, and otherwise in double quotes.
pub fn quote_name(name: &str) -> Cow<'_, str> {
    let token = Scanner::new(name).next_token();
    if token.kind == Kind::Word && token.end == name.len() && !name.contains('$') {
        Cow::Borrowed(name)
    } else {
        Cow::Owned(format!("\"{}\"", name.replace('"', "\"\"")))
    }
}

/// How a word, quoted name or string token is quoted.
pub(crate) fn quote_of(token: &str) -> Quote {
    match token.as_bytes().first() {
        Some(b'"') => Quote::Double,
        Some(b'\'') => Quote::Single,
        Some(b'`') => Quote::Backtick,
        Some(b'[') => Quote::Bracket,
        _ => Quote::Bare,
    }
}

/// What a word, quoted name or string token says.
pub(crate) fn unquote(token: &str) -> String {
    let mut text = String::with_capacity(token.len());
    unquote_into(token, &mut text);
    text
}

/// Appends what a word, quoted name or string token says.
pub(crate) fn unquote_into(token: &str, out: &mut String) {
    match quote_of(token) {
        Quote::Bare => out.push_str(token),
        Quote::Bracket => out.push_str(&token[1..token.len() - 1]),
        Quote::Double | Quote::Single | Quote::Backtick => {
            let mut rest = &token[1..token.len() - 1];
            while let Some(doubled) = memchr::memchr(token.as_bytes()[0], rest.as_bytes()) {
                out.push_str(&rest[..=doubled]);
                rest = &rest[doubled + 2..];
            }
            out.push_str(rest);
        }
    }
}
