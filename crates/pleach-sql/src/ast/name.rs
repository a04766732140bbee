//! Names, and where things stand in the text.

use std::fmt;
use std::hash::{Hash, Hasher};
use std::ops::Range;

/// A range of bytes in the parsed text.
///
/// Position is no part of meaning, so **all spans are equal** under `==`: two trees are equal when
/// they say the same thing, wherever they said it. Compare [`Span::range`] to tell places apart.
#[derive(Clone, Copy, Default)]
pub struct Span {
    /// The first byte.
    pub start: u32,
    /// One past the last byte.
    pub end: u32,
}

impl Span {
    /// The span as a range that slices the text.
    pub fn range(self) -> Range<usize> {
        self.start as usize..self.end as usize
    }

    /// From the start of this span to the end of `last`.
    pub fn to(self, last: Span) -> Span {
        Span { start: self.start, end: last.end }
    }
}

impl PartialEq for Span {
    fn eq(&self, _: &Span) -> bool {
        true
    }
}

impl fmt::Debug for Span {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.range().fmt(f)
    }
}

/// How a name was written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Quote {
    /// `name`. A bare `TRUE` or `FALSE` that names no column is 1 or 0.
    Bare,
    /// `"name"`. In an expression, one that names no column is a string.
    Double,
    /// `'name'`, where the grammar wants a name.
    Single,
    /// `` `name` ``
    Backtick,
    /// `[name]`
    Bracket,
}

/// An identifier. Names are equal, and hash alike, when their texts differ only in ASCII case.
#[derive(Clone, Debug)]
pub struct Name {
    /// The name without its quotes or their escapes.
    pub text: String,
    pub quote: Quote,
    /// Covers the quotes too.
    pub span: Span,
}

impl Name {
    /// A name that stands in no text.
    pub fn new(text: impl Into<String>) -> Name {
        Name { text: text.into(), quote: Quote::Bare, span: Span::default() }
    }

    pub fn as_str(&self) -> &str {
        &self.text
    }

    /// Whether this is `other`, in any ASCII case.
    pub fn is(&self, other: &str) -> bool {
        self.text.eq_ignore_ascii_case(other)
    }

    /// The truth value that a bare `TRUE` or `FALSE` has when no column goes by that name.
    pub fn as_boolean(&self) -> Option<bool> {
        match self.quote {
            Quote::Bare if self.is("true") => Some(true),
            Quote::Bare if self.is("false") => Some(false),
            _ => None,
        }
    }
}

impl PartialEq for Name {
    fn eq(&self, other: &Name) -> bool {
        self.is(&other.text)
    }
}

impl Eq for Name {}

impl Hash for Name {
    fn hash<H: Hasher>(&self, state: &mut H) {
        state.write_usize(self.text.len());
        for byte in self.text.bytes() {
            state.write_u8(byte.to_ascii_lowercase());
        }
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}

/// `[schema.]name`
#[derive(Clone, Debug, PartialEq)]
pub struct QualifiedName {
    pub schema: Option<Name>,
    pub name: Name,
}

impl fmt::Display for QualifiedName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.schema {
            Some(schema) => write!(f, "{schema}.{}", self.name),
            None => self.name.fmt(f),
        }
    }
}
