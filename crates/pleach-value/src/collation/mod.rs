//! Collations: the orders in which text can be compared.
//!
//! Each is the byte order of a normal form of the text, which is what keys store and hashes read. The
//! exception is [`Collation::Callback`], which can only compare two texts.

mod application;

use std::borrow::Cow;
use std::cmp::Ordering;

pub use application::{CollationFault, CollationFunction, CollationId, CollationSlot};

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
    /// The byte order of the sort keys that a function of the application's gives.
    SortKey(CollationId),
    /// The order in which a function of the application's compares, or that of a name that is not
    /// defined. All texts hash alike under it, and their keys need a [`crate::key::Comparator`].
    Callback(CollationId),
}

impl Collation {
    /// The collations that every connection has.
    pub const BUILT_IN: [Collation; 3] = [Collation::Binary, Collation::NoCase, Collation::RTrim];

    /// The built-in collation of that name, in any letter case.
    pub fn from_name(name: &str) -> Option<Self> {
        Collation::BUILT_IN.into_iter().find(|it| it.name().eq_ignore_ascii_case(name))
    }

    /// The name in SQL.
    pub fn name(self) -> Cow<'static, str> {
        match self {
            Collation::Binary => "BINARY".into(),
            Collation::NoCase => "NOCASE".into(),
            Collation::RTrim => "RTRIM".into(),
            Collation::SortKey(id) | Collation::Callback(id) => id.name().into(),
        }
    }

    /// Whether it is not the application's. Only then may a text be read back from its normal form, or
    /// be compared on another thread.
    #[inline]
    pub fn is_built_in(self) -> bool {
        !matches!(self, Collation::SortKey(_) | Collation::Callback(_))
    }

    /// Whether texts have no normal form under it.
    #[inline]
    pub fn is_callback(self) -> bool {
        matches!(self, Collation::Callback(_))
    }

    /// Whether texts can be compared under it. A stored definition may name one that is not defined.
    #[inline]
    pub fn is_defined(self) -> bool {
        !matches!(self, Collation::Callback(id) if !id.is_defined())
    }

    /// Compares two texts.
    #[inline]
    pub fn compare(self, a: &[u8], b: &[u8]) -> Ordering {
        match self {
            Collation::Binary => a.cmp(b),
            Collation::NoCase => fold_case(a).cmp(fold_case(b)),
            Collation::RTrim => trim_spaces(a).cmp(trim_spaces(b)),
            Collation::SortKey(id) | Collation::Callback(id) => id.compare(a, b),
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
