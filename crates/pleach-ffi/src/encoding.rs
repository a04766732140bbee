//! The encodings in which C gives and takes text. The engine has only UTF-8.

use std::borrow::Cow;
use std::ffi::c_int;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Encoding {
    Utf8,
    Utf16Le,
    Utf16Be,
}

impl Encoding {
    /// UTF-16 in the machine's byte order.
    pub const UTF16: Encoding =
        if cfg!(target_endian = "big") { Encoding::Utf16Be } else { Encoding::Utf16Le };

    /// The encoding that one of the constants `SQLITE_UTF8` and so on names.
    pub fn numbered(number: c_int) -> Option<Encoding> {
        match number {
            1 | 16 => Some(Encoding::Utf8),
            2 => Some(Encoding::Utf16Le),
            3 => Some(Encoding::Utf16Be),
            4 | 8 => Some(Encoding::UTF16),
            _ => None,
        }
    }

    /// The text as UTF-8. A byte order mark overrides the order of UTF-16, and is dropped.
    #[inline]
    pub fn decode(self, text: &[u8]) -> Cow<'_, [u8]> {
        let (unit, text): (fn([u8; 2]) -> u16, _) = match (self, text) {
            (Encoding::Utf8, _) => return Cow::Borrowed(text),
            (_, [0xff, 0xfe, rest @ ..]) => (u16::from_le_bytes, rest),
            (_, [0xfe, 0xff, rest @ ..]) => (u16::from_be_bytes, rest),
            (Encoding::Utf16Le, _) => (u16::from_le_bytes, text),
            (Encoding::Utf16Be, _) => (u16::from_be_bytes, text),
        };
        let units: Vec<u16> = text.as_chunks().0.iter().copied().map(unit).collect();
        Cow::Owned(String::from_utf16_lossy(&units).into_bytes())
    }

    /// UTF-8 text in this encoding.
    pub fn encode(self, text: &[u8]) -> Cow<'_, [u8]> {
        let bytes = match self {
            Encoding::Utf8 => return Cow::Borrowed(text),
            Encoding::Utf16Le => u16::to_le_bytes,
            Encoding::Utf16Be => u16::to_be_bytes,
        };
        String::from_utf8_lossy(text).encode_utf16().flat_map(bytes).collect()
    }

    /// As [`Encoding::encode`], with a terminator that serves any encoding.
    pub fn terminated(self, text: &[u8]) -> Vec<u8> {
        [&self.encode(text), TERMINATOR].concat()
    }
}

pub const TERMINATOR: &[u8] = &[0, 0];
