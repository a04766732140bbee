//! Escapes in JSON strings.

use super::strict::plain_end;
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
pub(super) fn needs_escape(byte: u8) -> bool {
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

/// The bytes that the inside of a string stands for.
pub(super) fn unescaped(mut text: &[u8]) -> impl Iterator<Item = u8> {
    let characters = std::iter::from_fn(move || {
        let (&first, rest) = text.split_first()?;
        let (code, rest) = if first == b'\\' { split_escape(rest)? } else { (0, rest) };
        text = rest;
        Some(utf8::encode(code).map(move |byte| if first == b'\\' { byte } else { first }))
    });
    characters.flatten()
}

/// Replaces the string at the end of `out`, from its opening quote on, with the text it stands for.
pub(super) fn unquote(start: usize, out: &mut Vec<u8>) {
    out.pop();
    let (mut read, mut written) = (start + 1, start);
    loop {
        let plain = memchr::memchr(b'\\', &out[read..]).unwrap_or(out.len() - read);
        out.copy_within(read..read + plain, written);
        written += plain;
        let Some((code, rest)) = out.get(read + plain + 1..).and_then(split_escape) else {
            return out.truncate(written);
        };
        read = out.len() - rest.len();
        // An escape is never shorter than the character that it stands for.
        for byte in utf8::encode(code) {
            out[written] = byte;
            written += 1;
        }
    }
}

/// Reads what follows a backslash. Paths may use the escapes of JSON5.
fn split_escape(text: &[u8]) -> Option<(u32, &[u8])> {
    let (&letter, rest) = text.split_first()?;
    let byte = match letter {
        b'u' => return utf8::split_hex(rest, 4).map(join_surrogates),
        b'x' => return utf8::split_hex(rest, 2),
        b'v' => 0x0B,
        b'0' => 0,
        _ => SHORT.iter().find(|(_, known)| *known == letter).map_or(letter, |&(byte, _)| byte),
    };
    Some((byte.into(), rest))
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
