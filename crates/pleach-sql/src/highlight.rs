//! Sorts the pieces of a text into the classes that an editor colours.

use std::ops::Range;

use crate::scanner::{Kind, Scanner};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TokenClass {
    Space,
    Comment,
    /// Any word on SQLite's list, even where it serves as a name.
    Keyword,
    Name,
    QuotedName,
    String,
    Number,
    Blob,
    Parameter,
    /// An operator, a parenthesis or a separator.
    Punctuation,
    /// No token, or a quoted one that is still open.
    Illegal,
}

/// Every token of the text with its bytes. Together they cover the text, however broken it is.
pub fn tokens(text: &str) -> impl Iterator<Item = (TokenClass, Range<usize>)> {
    let mut scanner = Scanner::new(text);
    std::iter::from_fn(move || {
        let token = scanner.next_token();
        let class = match token.kind {
            Kind::End => return None,
            Kind::Space => TokenClass::Space,
            Kind::Comment | Kind::OpenComment => TokenClass::Comment,
            Kind::Keyword(_) => TokenClass::Keyword,
            Kind::Word => TokenClass::Name,
            Kind::QuotedName => TokenClass::QuotedName,
            Kind::String => TokenClass::String,
            Kind::Number => TokenClass::Number,
            Kind::Blob => TokenClass::Blob,
            Kind::Parameter => TokenClass::Parameter,
            Kind::Illegal => TokenClass::Illegal,
            _ => TokenClass::Punctuation,
        };
        Some((class, token.range()))
    })
}
