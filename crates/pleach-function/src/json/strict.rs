//! Checks strict JSON where it lies, in one fast pass, and outlines it on the way.
//!
//! Nearly every document is strict. Anything else, malformed or JSON5, is left to `parse`.

use pleach_value::{SizeError, reserve};

use super::escape::escape_length;
use super::layout::MAX_DEPTH;

/// What a strict document has that canonical JSON without escapes lacks.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Irregularities {
    pub has_space: bool,
    pub has_escapes: bool,
}

/// Is told of each entry of each container, in the order of the text.
pub(super) trait Outliner {
    /// An entry starts at this offset. Gives its number, or `None` to end the pass.
    fn open(&mut self, start: usize) -> Option<usize>;

    /// The entry is a container, and all that it holds has been opened.
    fn close(&mut self, entry: usize);
}

impl Outliner for () {
    #[inline(always)]
    fn open(&mut self, _: usize) -> Option<usize> {
        Some(0)
    }

    #[inline(always)]
    fn close(&mut self, _: usize) {}
}

/// Gives `None` unless `text` is strict JSON. Its one value is the first entry.
pub(super) fn check(text: &[u8], outliner: &mut impl Outliner) -> Option<Irregularities> {
    let mut checker = Checker { text, outliner, found: Irregularities::default() };
    let (start, first) = checker.token(0)?;
    let entry = checker.outliner.open(start)?;
    let end = checker.value(start, first, entry, 0)?;
    checker.token(end).is_none().then_some(checker.found)
}

/// Appends strict JSON without its white space.
pub(super) fn push_compact(json: &[u8], out: &mut Vec<u8>) -> Result<(), SizeError> {
    reserve(out, json.len())?;
    let (mut copied, mut at) = (0, 0);
    while let Some(&byte) = json.get(at) {
        at = if byte == b'"' { string_end(json, at) } else { at + 1 };
        if byte <= b' ' {
            out.extend_from_slice(&json[copied..at - 1]);
            copied = at;
        }
    }
    out.extend_from_slice(&json[copied..]);
    Ok(())
}

/// The offset after the closing quote of a string that has been checked.
#[inline]
pub(super) fn string_end(json: &[u8], start: usize) -> usize {
    let mut at = start + 1;
    loop {
        at = plain_end(json, at);
        match json.get(at) {
            Some(b'\\') => at += 2,
            _ => return at + 1,
        }
    }
}

/// The offset of the first quote, backslash or control character from `at` on, or the end of `text`.
#[inline(always)]
pub(super) fn plain_end(text: &[u8], mut at: usize) -> usize {
    const ONES: u64 = u64::MAX / 0xFF;
    while let Some(word) = text.get(at..at + 8).and_then(<[u8]>::first_chunk) {
        let word = u64::from_le_bytes(*word);
        // Flipping bit 1 makes a quote a space, and keeps control characters below that. A subtraction
        // then borrows at the first byte that is sought, and at none before it.
        let low = (word ^ (ONES * 2)).wrapping_sub(ONES * (u64::from(b' ') + 1));
        let backslashes = (word ^ (ONES * u64::from(b'\\'))).wrapping_sub(ONES);
        let sought = (low | backslashes) & !word & (ONES * 0x80);
        if sought != 0 {
            return at + sought.trailing_zeros() as usize / 8;
        }
        at += 8;
    }
    while text.get(at).is_some_and(|byte| !matches!(byte, 0..b' ' | b'"' | b'\\')) {
        at += 1;
    }
    at
}

/// Each method takes the offset at which something starts, and gives the one after it.
struct Checker<'a, O> {
    text: &'a [u8],
    outliner: &'a mut O,
    found: Irregularities,
}

impl<O: Outliner> Checker<'_, O> {
    /// The first byte that is no white space, after its offset.
    #[inline(always)]
    fn token(&mut self, mut at: usize) -> Option<(usize, u8)> {
        loop {
            match *self.text.get(at)? {
                byte if byte > b' ' || !matches!(byte, b' ' | b'\t' | b'\n' | b'\r') => {
                    return Some((at, byte));
                }
                _ => (at, self.found.has_space) = (at + 1, true),
            }
        }
    }

    #[inline(always)]
    fn value(&mut self, at: usize, first: u8, entry: usize, depth: usize) -> Option<usize> {
        let end = match first {
            b'"' => return self.string(at),
            b'-' | b'0'..=b'9' => return self.number(at + usize::from(first == b'-')),
            b'{' if depth < MAX_DEPTH => self.container::<b'}'>(at, depth + 1),
            b'[' if depth < MAX_DEPTH => self.container::<b']'>(at, depth + 1),
            _ => return self.word(at),
        };
        self.outliner.close(entry);
        end
    }

    fn container<const CLOSER: u8>(&mut self, start: usize, depth: usize) -> Option<usize> {
        let (mut at, mut byte) = self.token(start + 1)?;
        if byte == CLOSER {
            return Some(at + 1);
        }
        loop {
            let entry = self.outliner.open(at)?;
            if CLOSER == b'}' {
                let label_end = (byte == b'"').then(|| self.string(at))??;
                let (colon, _) = self.token(label_end).filter(|token| token.1 == b':')?;
                (at, byte) = self.token(colon + 1)?;
            }
            let end = self.value(at, byte, entry, depth)?;
            match self.token(end)? {
                (comma, b',') => (at, byte) = self.token(comma + 1)?,
                (last, byte) => return (byte == CLOSER).then_some(last + 1),
            }
        }
    }

    #[inline(always)]
    fn string(&mut self, start: usize) -> Option<usize> {
        let at = plain_end(self.text, start + 1);
        if self.text.get(at) == Some(&b'"') { Some(at + 1) } else { self.escaped_string(at) }
    }

    #[cold]
    fn escaped_string(&mut self, mut at: usize) -> Option<usize> {
        self.found.has_escapes = true;
        loop {
            match self.text.get(at..)? {
                [b'"', ..] => return Some(at + 1),
                rest => at = plain_end(self.text, at + escape_length(rest)?),
            }
        }
    }

    /// Starts after the sign.
    #[inline(always)]
    fn number(&self, start: usize) -> Option<usize> {
        let mut at =
            if self.text.get(start) == Some(&b'0') { start + 1 } else { self.digits(start)? };
        if self.text.get(at) == Some(&b'.') {
            at = self.digits(at + 1)?;
        }
        if matches!(self.text.get(at), Some(b'e' | b'E')) {
            at = self
                .digits(at + 1 + usize::from(matches!(self.text.get(at + 1), Some(b'+' | b'-'))))?;
        }
        Some(at)
    }

    #[inline(always)]
    fn digits(&self, start: usize) -> Option<usize> {
        let mut at = start;
        while self.text.get(at).is_some_and(u8::is_ascii_digit) {
            at += 1;
        }
        (at > start).then_some(at)
    }

    fn word(&self, at: usize) -> Option<usize> {
        match self.text.get(at..)? {
            [b't', b'r', b'u', b'e', ..] | [b'n', b'u', b'l', b'l', ..] => Some(at + 4),
            [b'f', b'a', b'l', b's', b'e', ..] => Some(at + 5),
            _ => None,
        }
    }
}
