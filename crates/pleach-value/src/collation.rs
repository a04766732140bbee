//! Collations: the orders in which text can be compared.
//!
//! Each is the byte order of a normal form of the text, which is what keys store and hashes read.

use std::cmp::Ordering;

/// An order on text.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
pub enum Collation {
    /// Byte order.
    #[default]
    Binary,
    /// Byte order, with ASCII letters in lower case.
    NoCase,
    /// Byte order, without trailing spaces.
    RTrim,
}

impl Collation {
    /// The collation of that name, in any letter case.
    pub fn from_name(name: &str) -> Option<Self> {
        [Collation::Binary, Collation::NoCase, Collation::RTrim]
            .into_iter()
            .find(|collation| collation.name().eq_ignore_ascii_case(name))
    }

    /// The name in SQL.
    pub fn name(self) -> &'static str {
        match self {
            Collation::Binary => "BINARY",
            Collation::NoCase => "NOCASE",
            Collation::RTrim => "RTRIM",
        }
    }

    /// Compares two texts.
    #[inline]
    pub fn compare(self, a: &[u8], b: &[u8]) -> Ordering {
        match self {
            Collation::Binary => a.cmp(b),
            Collation::NoCase => fold_case(a).cmp(fold_case(b)),
            Collation::RTrim => trim_spaces(a).cmp(trim_spaces(b)),
        }
    }
}

/// The normal form under NOCASE. SQLite stops comparing at a zero byte and lets the lengths decide,
/// so all that follows one reads as zero.
#[inline]
pub(crate) fn fold_case(text: &[u8]) -> impl Iterator<Item = u8> {
    let mut mask = u8::MAX;
    text.iter().map(move |&byte| {
        if byte == 0 {
            mask = 0;
        }
        byte.to_ascii_lowercase() & mask
    })
}

/// The normal form under RTRIM.
#[inline]
pub(crate) fn trim_spaces(text: &[u8]) -> &[u8] {
    &text[..text.iter().rposition(|&byte| byte != b' ').map_or(0, |last| last + 1)]
}
