//! Functions on text. They count characters, and change the case of ASCII letters only.

use std::collections::{BTreeSet, HashMap};

use crate::call::{try_outcome, try_text};
use memchr::memmem;
use pleach_value::parse::until_nul;
use pleach_value::{LONG_LENGTH, SizeError, ValueRef, append, reserve};

use super::call::{Result, make_room};
use super::definition::MANY;
use super::{Call, Function, FunctionError, Outcome, utf8};

pub(super) const FUNCTIONS: &[Function] = &[
    Function::scalar("char", 0..=MANY, from_code_points),
    Function::scalar("concat", 1..=MANY, |call, out| join(call.arguments, b"", out)),
    Function::scalar("concat_ws", 2..=MANY, concat_ws),
    Function::strict("instr", 2..=2, instr),
    Function::strict("length", 1..=1, |call, _| Ok(Outcome::count(call.value(0).length()))),
    Function::strict("lower", 1..=1, |call, out| recase(call, u8::to_ascii_lowercase, out)),
    Function::strict("ltrim", 1..=2, |call, out| trim(call, &[TrimSide::Left], out)),
    Function::scalar("replace", 3..=3, replace),
    Function::strict("rtrim", 1..=2, |call, out| trim(call, &[TrimSide::Right], out)),
    Function::scalar("soundex", 1..=1, soundex),
    Function::strict("substr", 2..=3, substr),
    Function::strict("substring", 2..=3, substr),
    Function::strict("trim", 1..=2, |call, out| {
        trim(call, &[TrimSide::Left, TrimSide::Right], out)
    }),
    Function::strict("unicode", 1..=1, unicode),
    Function::strict("unistr", 1..=1, unistr).fallible(),
    Function::strict("upper", 1..=1, |call, out| recase(call, u8::to_ascii_uppercase, out)),
];

fn recase(call: &Call<'_>, convert: impl Fn(&u8) -> u8, out: &mut Vec<u8>) -> Result {
    let text = call.text(0);
    reserve(out, text.len())?;
    out.extend(text.iter().map(convert));
    Ok(Outcome::Text)
}

fn instr(call: &Call<'_>, _: &mut Vec<u8>) -> Result {
    let (haystack, needle) = (call.text(0), call.text(1));
    let position = if let [ValueRef::Blob(_), ValueRef::Blob(_)] = call.arguments {
        memmem::find(&haystack, &needle)
    } else if needle.first().is_some_and(|&byte| utf8::is_continuation(byte)) {
        // Only invalid UTF-8 at the very start of the text can begin with such a byte.
        haystack.starts_with(&needle).then_some(0)
    } else {
        let begins_character = |&at: &usize| !utf8::is_continuation(haystack[at]);
        memmem::find(&haystack, &needle).map(|found| (1..=found).filter(begins_character).count())
    };
    Ok(Outcome::count(position.map_or(0, |before| before + 1)))
}

fn substr(call: &Call<'_>, out: &mut Vec<u8>) -> Result {
    if let ValueRef::Blob(blob) = call.value(0) {
        let (skipped, taken) = substr_span(call, || blob.len());
        let tail = &blob[skipped.min(blob.len())..];
        return try_outcome(ValueRef::Blob(&tail[..taken.min(tail.len())]), out);
    }
    let text = call.text(0);
    let text = until_nul(&text);
    let (skipped, taken) = substr_span(call, || pleach_value::character_count(text));
    let tail = &text[utf8::offset(text, skipped)..];
    try_text(&tail[..utf8::offset(tail, taken)], out)
}

/// How many units to skip and then to take. A negative start counts from the end, and a negative
/// length takes what precedes the start.
fn substr_span(call: &Call<'_>, length: impl FnOnce() -> usize) -> (usize, usize) {
    let start = match call.value(1).to_integer() {
        start @ 0.. => start - 1,
        from_end => from_end + length() as i64,
    };
    let end =
        call.arguments.get(2).map_or(i64::MAX, |count| start.saturating_add(count.to_integer()));
    let clamp = |position: i64| usize::try_from(position.max(0)).unwrap_or(usize::MAX);
    let (first, last) = (clamp(start.min(end)), clamp(start.max(end)));
    (first, last - first)
}

enum TrimSide {
    Left,
    Right,
}

fn trim(call: &Call<'_>, ends: &[TrimSide], out: &mut Vec<u8>) -> Result {
    let (text, unwanted) = (call.text(0), call.text(1));
    let unwanted = if call.arguments.len() == 1 { b" " } else { until_nul(&unwanted) };
    let mut text = &*text;
    let set = (unwanted.len() >= LONG_LENGTH).then(|| CharacterSet::of(unwanted)).transpose()?;
    for end in ends {
        while let Some(shorter) = match &set {
            Some(set) => set.strip(text, end),
            None => utf8::characters(unwanted).find_map(|character| match end {
                TrimSide::Left => text.strip_prefix(character),
                TrimSide::Right => text.strip_suffix(character),
            }),
        } {
            text = shorter;
        }
    }
    try_text(text, out)
}

/// The characters to trim, when they are too many to go through for each character of the text.
#[derive(Default)]
struct CharacterSet<'a> {
    /// A bit for each ASCII character.
    ascii: u128,
    /// Where each other one first stands. In malformed text one may begin or end another, and then the first counts.
    places: HashMap<&'a [u8], usize>,
    lengths: BTreeSet<usize>,
}

impl<'a> CharacterSet<'a> {
    fn of(text: &'a [u8]) -> Result<Self> {
        let mut set = Self::default();
        for (place, character) in utf8::characters(text).enumerate() {
            if character[0].is_ascii() {
                set.ascii |= 1 << character[0];
                continue;
            }
            set.places.try_reserve(1).map_err(|_| SizeError::OutOfMemory)?;
            if *set.places.entry(character).or_insert(place) == place {
                set.lengths.insert(character.len());
            }
        }
        Ok(set)
    }

    /// The text without the character at one end, if that is in the set.
    fn strip<'t>(&self, text: &'t [u8], end: &TrimSide) -> Option<&'t [u8]> {
        let (&byte, rest) = match end {
            TrimSide::Left => text.split_first()?,
            TrimSide::Right => text.split_last()?,
        };
        if byte.is_ascii() {
            return (self.ascii >> byte & 1 == 1).then_some(rest);
        }
        let matches = self.lengths.range(..=text.len()).filter_map(|&length| {
            let (character, rest) = match end {
                TrimSide::Left => text.split_at(length),
                TrimSide::Right => (&text[text.len() - length..], &text[..text.len() - length]),
            };
            Some((self.places.get(character)?, rest))
        });
        matches.min_by_key(|(place, _)| *place).map(|(_, rest)| rest)
    }
}

fn replace(call: &Call<'_>, out: &mut Vec<u8>) -> Result {
    let (text, old, new) = (call.text(0), call.text(1), call.text(2));
    if call.value(0).is_null() || call.value(1).is_null() {
        return Ok(Outcome::Null);
    } else if matches!(*old, [] | [0, ..]) {
        return try_text(&text, out);
    } else if call.value(2).is_null() {
        return Ok(Outcome::Null);
    }
    // Where the result may be long, it is measured first.
    if text.len().saturating_mul(new.len().div_ceil(old.len()).max(1)) >= LONG_LENGTH {
        let count = memmem::find_iter(&text, &*old).count();
        let length =
            (text.len() - count * old.len()).saturating_add(count.saturating_mul(new.len()));
        make_room(out, out.len(), length)?;
    }
    let mut copied = 0;
    for found in memmem::find_iter(&text, &*old) {
        out.extend_from_slice(&text[copied..found]);
        out.extend_from_slice(&new);
        copied = found + old.len();
    }
    try_text(&text[copied..], out)
}

fn concat_ws(call: &Call<'_>, out: &mut Vec<u8>) -> Result {
    match call.arguments {
        [] | [ValueRef::Null, ..] => Ok(Outcome::Null),
        [separator, values @ ..] => join(values, &separator.spelling(), out),
    }
}

fn join(values: &[ValueRef<'_>], separator: &[u8], out: &mut Vec<u8>) -> Result {
    let (start, values) = (out.len(), values.iter().filter(|value| !value.is_null()));
    let lengths = values.clone().map(|value| separator.len() + value.byte_length());
    make_room(out, start, lengths.fold(0, usize::saturating_add).saturating_sub(separator.len()))?;
    for (index, value) in values.enumerate() {
        let (separator, text) = (if index == 0 { &[] } else { separator }, value.spelling());
        make_room(out, start, separator.len() + text.len())?;
        out.extend_from_slice(separator);
        out.extend_from_slice(&text);
    }
    Ok(Outcome::Text)
}

fn unicode(call: &Call<'_>, _: &mut Vec<u8>) -> Result {
    Ok(match utf8::split_first(&call.text(0)) {
        None | Some((0, _)) => Outcome::Null,
        Some((code, _)) => Outcome::Integer(code.into()),
    })
}

fn from_code_points(call: &Call<'_>, out: &mut Vec<u8>) -> Result {
    for value in call.arguments {
        let code = u32::try_from(value.to_integer()).ok().filter(|&code| code <= char::MAX.into());
        out.extend(utf8::encode(code.unwrap_or(char::REPLACEMENT_CHARACTER.into())));
    }
    Ok(Outcome::Text)
}

/// Expands `\\`, `\XXXX`, `\+XXXXXX`, `\uXXXX` and `\UXXXXXXXX`.
fn unistr(call: &Call<'_>, out: &mut Vec<u8>) -> Result {
    let text = call.text(0);
    let mut rest = &*text;
    while let Some(at) = memchr::memchr2(b'\\', 0, rest).filter(|&at| rest[at] != 0) {
        append(out, &rest[..at])?;
        let escape = match &rest[at + 1..] {
            [b'\\', after @ ..] => Some((b'\\'.into(), after)),
            [b'+', digits @ ..] => utf8::split_hex(digits, 6),
            [b'u', digits @ ..] => utf8::split_hex(digits, 4),
            [b'U', digits @ ..] => utf8::split_hex(digits, 8),
            digits => utf8::split_hex(digits, 4),
        };
        let (code, after) = escape.ok_or(FunctionError::Invalid("invalid Unicode escape"))?;
        out.extend(utf8::encode(code));
        rest = after;
    }
    try_text(rest, out)
}

fn soundex(call: &Call<'_>, out: &mut Vec<u8>) -> Result {
    /// The digit of each letter from A to Z; 0 for those that only separate others.
    const DIGITS: &[u8; 26] = b"01230120022455012623010202";
    let digit = |byte: u8| match (byte & 0x7F).to_ascii_uppercase() {
        letter @ b'A'..=b'Z' => DIGITS[usize::from(letter - b'A')],
        _ => b'0',
    };
    let text = call.text(0);
    let text = until_nul(&text);
    let mut code = *b"?000";
    if let Some(first) = text.iter().position(u8::is_ascii_alphabetic) {
        code[0] = text[first].to_ascii_uppercase();
        let changes = text[first..].windows(2).map(|pair| (digit(pair[0]), digit(pair[1])));
        let digits = changes.filter(|&(previous, next)| next != previous && next != b'0');
        code[1..].iter_mut().zip(digits).for_each(|(place, (_, next))| *place = next);
    }
    Ok(Outcome::text(&code, out))
}
