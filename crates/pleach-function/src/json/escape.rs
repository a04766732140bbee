//! Escapes in the strings of JSON and JSON5.

use pleach_value::{append, reserve};

use super::layout::Malformed;
use super::strict::plain_end;
use crate::call::{Result, make_room};
use crate::utf8;

/// The characters that have an escape of one letter, with their letters.
const SHORT: [(u8, u8); 7] = [
    (b'"', b'"'),
    (b'\\', b'\\'),
    (0x08, b'b'),
    (b'\t', b't'),
    (b'\n', b'n'),
    (0x0C, b'f'),
    (b'\r', b'r'),
];

#[inline]
fn needs_escape(byte: u8) -> bool {
    matches!(byte, 0..b' ' | b'"' | b'\\')
}

/// The bytes that [`push_code`] appends.
pub(crate) const CODE_LENGTH: usize = 6;

/// The bytes that [`push_escaped`] appends.
pub(crate) fn escaped_length(text: &[u8]) -> usize {
    let added = |&byte: &u8| match byte {
        _ if !needs_escape(byte) => 0,
        _ if SHORT.iter().any(|short| short.0 == byte) => 1,
        _ => CODE_LENGTH - 1,
    };
    text.iter().map(added).fold(text.len(), usize::saturating_add)
}

/// Appends text as a JSON string.
pub(crate) fn push_string(text: &[u8], out: &mut Vec<u8>) {
    out.push(b'"');
    push_escaped(text, out);
    out.push(b'"');
}

/// As [`push_string`], after making room in the result that begins at `start`.
pub(super) fn push_string_checked(text: &[u8], start: usize, out: &mut Vec<u8>) -> Result<()> {
    let plain = plain_end(text, 0);
    make_room(out, start, (plain + 2).saturating_add(escaped_length(&text[plain..])))?;
    push_string(text, out);
    Ok(())
}

/// Appends text as it stands between the quotes of a JSON string.
pub(crate) fn push_escaped(mut text: &[u8], out: &mut Vec<u8>) {
    while let Some(at) = Some(plain_end(text, 0)).filter(|&at| at < text.len()) {
        out.extend_from_slice(&text[..at]);
        match SHORT.iter().find(|(byte, _)| *byte == text[at]) {
            Some(&(_, letter)) => out.extend_from_slice(&[b'\\', letter]),
            None => push_code(text[at], out),
        }
        text = &text[at + 1..];
    }
    out.extend_from_slice(text);
}

/// Appends `\u00XX`.
pub(crate) fn push_code(byte: u8, out: &mut Vec<u8>) {
    out.extend_from_slice(b"\\u00");
    out.extend([byte >> 4, byte & 0xF].map(|nibble| b"0123456789abcdef"[usize::from(nibble)]));
}

/// Appends the inside of a JSON5 string as a JSON string, to a result that begins at `start`.
pub(super) fn respell_string(mut text: &[u8], start: usize, out: &mut Vec<u8>) -> Result<()> {
    append(out, b"\"")?;
    loop {
        let (plain, rest) = text.split_at(plain_end(text, 0));
        make_room(out, start, plain.len() + 1)?;
        out.extend_from_slice(plain);
        let (spelling, after): (&[&[u8]], _) = match rest {
            [] => return Ok(append(out, b"\"")?),
            [b'\\'] | [b'\\', b'x'] | [b'\\', b'x', _] => return Err(Malformed.into()),
            [b'\\', b'x', high, low, after @ ..] => (&[b"\\u00", &[*high, *low]], after),
            [b'\\', b'\'', after @ ..] => (&[b"'"], after),
            [b'\\', b'v', after @ ..] => (&[b"\\u000b"], after),
            [b'\\', b'0', after @ ..] => (&[b"\\u0000"], after),
            [b'\\', escape @ ..] => match after_line_end(escape) {
                Some(after) => (&[], after),
                None => (&[&rest[..2]], &rest[2..]),
            },
            [byte, after @ ..] => {
                push_escaped(&[*byte], out);
                (&[], after)
            }
        };
        spelling.iter().for_each(|part| out.extend_from_slice(part));
        text = after;
    }
}

/// The length of the escape that `text` begins with, if JSON has it.
#[inline]
pub(super) fn escape_length(text: &[u8]) -> Option<usize> {
    match text {
        [b'\\', b'"' | b'\\' | b'/' | b'b' | b'f' | b'n' | b'r' | b't', ..] => Some(2),
        [b'\\', b'u', digits @ ..] => utf8::split_hex(digits, 4).map(|_| CODE_LENGTH),
        _ => None,
    }
}

/// The length of the escape that `text` begins with, if only JSON5 has it.
pub(super) fn json5_escape_length(text: &[u8]) -> Option<usize> {
    let after = match text.strip_prefix(b"\\")? {
        [b'x', digits @ ..] => utf8::split_hex(digits, 2)?.1,
        [b'0', b'0'..=b'9', ..] => return None,
        [b'\'' | b'v' | b'0', after @ ..] => after,
        other => after_line_end(other)?,
    };
    Some(text.len() - after.len())
}

/// The text after the line ending that it begins with, if it does.
pub(super) fn after_line_end(text: &[u8]) -> Option<&[u8]> {
    let endings = ["\r\n", "\r", "\n", "\u{2028}", "\u{2029}"];
    endings.iter().find_map(|ending| text.strip_prefix(ending.as_bytes()))
}

/// The name of a member, as a label or a path gives it.
#[derive(Debug, Clone, Copy)]
pub(super) enum MemberName<'a> {
    Plain(&'a [u8]),
    Escaped(&'a [u8]),
}

impl<'a> MemberName<'a> {
    /// The name between a pair of quotes.
    #[inline(always)]
    pub fn quoted(text: &'a [u8]) -> Self {
        if text.contains(&b'\\') { MemberName::Escaped(text) } else { MemberName::Plain(text) }
    }

    #[inline(always)]
    pub fn equals(self, other: MemberName<'_>) -> bool {
        match (self, other) {
            (MemberName::Plain(a), MemberName::Plain(b)) => a == b,
            _ => self.equals_unescaped(other),
        }
    }

    #[cold]
    fn equals_unescaped(self, other: MemberName<'_>) -> bool {
        self.bytes().eq(other.bytes())
    }

    /// The bytes that it stands for.
    fn bytes(self) -> impl Iterator<Item = u8> {
        let (plain, mut escaped): (&[u8], &[u8]) = match self {
            MemberName::Plain(text) => (text, &[]),
            MemberName::Escaped(text) => (&[], text),
        };
        let characters = std::iter::from_fn(move || {
            let (&first, rest) = escaped.split_first()?;
            let (code, rest) = if first == b'\\' { split_escape(rest) } else { (None, rest) };
            escaped = rest;
            let own = (first != b'\\').then_some(first);
            Some(own.into_iter().chain(code.into_iter().flat_map(utf8::encode)))
        });
        plain.iter().copied().chain(characters.flatten())
    }
}

/// Appends the text that the inside of a string stands for.
pub(super) fn push_unescaped(mut text: &[u8], out: &mut Vec<u8>) -> Result<()> {
    // An escape is never shorter than the character that it stands for.
    reserve(out, text.len())?;
    while let Some(at) = memchr::memchr(b'\\', text) {
        out.extend_from_slice(&text[..at]);
        let (code, rest) = split_escape(&text[at + 1..]);
        if let Some(code) = code {
            out.extend(utf8::encode(code));
        }
        text = rest;
    }
    out.extend_from_slice(text);
    Ok(())
}

/// Reads what follows a backslash, in JSON5. An escaped line ending stands for no character, and so
/// does an escape whose digits are missing.
fn split_escape(text: &[u8]) -> (Option<u32>, &[u8]) {
    let Some((&letter, rest)) = text.split_first() else { return (None, text) };
    let read = match letter {
        b'u' => utf8::split_hex(rest, 4).map(join_surrogates),
        b'x' => utf8::split_hex(rest, 2),
        b'v' => Some((0x0B, rest)),
        b'0' => Some((0, rest)),
        b'\r' | b'\n' | 0x80.. => return (None, after_line_end(text).unwrap_or(text)),
        _ => {
            let short = SHORT.iter().find(|(_, known)| *known == letter);
            Some((short.map_or(letter, |&(byte, _)| byte).into(), rest))
        }
    };
    read.map_or((None, rest), |(code, rest)| (Some(code), rest))
}

fn join_surrogates((high, rest): (u32, &[u8])) -> (u32, &[u8]) {
    let next = rest.strip_prefix(b"\\u").and_then(|digits| utf8::split_hex(digits, 4));
    match (high, next) {
        (0xD800..0xDC00, Some((low @ 0xDC00..0xE000, rest))) => {
            (0x1_0000 + ((high - 0xD800) << 10 | (low - 0xDC00)), rest)
        }
        _ => (high, rest),
    }
}
