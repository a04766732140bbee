//! Characters in text that may not be valid UTF-8.
//!
//! A character is a byte and, unless that is ASCII, the continuation bytes after it. Nothing fails:
//! a sequence that is not a character reads as U+FFFD.

const REPLACEMENT: u32 = char::REPLACEMENT_CHARACTER as u32;

#[inline]
pub(super) fn is_continuation(byte: u8) -> bool {
    byte & 0xC0 == 0x80
}

/// The bytes of each character.
#[inline]
pub(super) fn characters(text: &[u8]) -> impl Iterator<Item = &[u8]> + Clone {
    text.chunk_by(|previous, &next| !previous.is_ascii() && is_continuation(next))
}

/// The number of bytes in the first `count` characters.
#[inline]
pub(super) fn offset(text: &[u8], count: usize) -> usize {
    let head = &text[..count.min(text.len())];
    if head.is_ascii() { head.len() } else { characters(text).take(count).map(<[u8]>::len).sum() }
}

/// The first code point and the text after it.
#[inline]
pub(super) fn split_first(text: &[u8]) -> Option<(u32, &[u8])> {
    let (&lead, rest) = text.split_first()?;
    if lead < 0xC0 {
        return Some((lead.into(), rest));
    }
    let (tail, rest) =
        rest.split_at(rest.iter().take_while(|&&byte| is_continuation(byte)).count());
    let high_bits = u32::from(lead) & (0x7F >> lead.leading_ones());
    let code = tail.iter().fold(high_bits, |code, byte| code << 6 | u32::from(byte & 0x3F));
    Some((if matches!(code, 0..0x80 | 0xD800..0xE000) { REPLACEMENT } else { code }, rest))
}

/// The bytes of a code point. A surrogate is encoded like any other, as SQLite does.
pub(super) fn encode(code: u32) -> impl Iterator<Item = u8> {
    let (lead, continuations) = match code {
        0..0x80 => (0x00, 0),
        0x80..0x800 => (0xC0, 1),
        0x800..0x1_0000 => (0xE0, 2),
        _ => (0xF0, 3),
    };
    let first = lead | ((code & 0x1F_FFFF) >> (6 * continuations)) as u8;
    let others =
        (0..continuations).rev().map(move |place| 0x80 | (code >> (6 * place)) as u8 & 0x3F);
    std::iter::once(first).chain(others)
}

/// Reads exactly `length` hexadecimal digits, at most 8.
pub(super) fn split_hex(text: &[u8], length: usize) -> Option<(u32, &[u8])> {
    let (digits, rest) = text.split_at_checked(length)?;
    let code =
        digits.iter().try_fold(0, |code, &byte| Some(code << 4 | char::from(byte).to_digit(16)?));
    Some((code?, rest))
}
