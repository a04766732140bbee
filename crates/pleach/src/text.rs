//! SQL text as shells and editors need it: split and classified, but not parsed.

use std::ops::Range;

use pleach_sql::TokenClass;

/// One token of a text.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Token {
    /// What it is.
    pub kind: TokenKind,
    /// Its bytes.
    pub span: Range<usize>,
}

/// What a token is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum TokenKind {
    /// Any of the [`keywords`], even where it serves as a name.
    Keyword,
    /// A name, bare or in quotes.
    Identifier,
    /// A string.
    String,
    /// A number.
    Number,
    /// A blob, such as `x'ff'`.
    Blob,
    /// A parameter, such as `?` or `:id`.
    Parameter,
    /// An operator, a parenthesis or a separator.
    Punctuation,
    /// A comment, finished or not.
    Comment,
    /// No token, or a quoted one that is still open.
    Invalid,
}

/// The tokens of a text, however broken it is. Only white space lies between them.
pub fn tokens(sql: &str) -> impl Iterator<Item = Token> {
    pleach_sql::tokens(sql).filter_map(|(class, span)| {
        let kind = match class {
            TokenClass::Space => return None,
            TokenClass::Comment => TokenKind::Comment,
            TokenClass::Keyword => TokenKind::Keyword,
            TokenClass::Name | TokenClass::QuotedName => TokenKind::Identifier,
            TokenClass::String => TokenKind::String,
            TokenClass::Number => TokenKind::Number,
            TokenClass::Blob => TokenKind::Blob,
            TokenClass::Parameter => TokenKind::Parameter,
            TokenClass::Punctuation => TokenKind::Punctuation,
            TokenClass::Illegal => TokenKind::Invalid,
        };
        Some(Token { kind, span })
    })
}

/// The statements of a script, as slices of it. Empty statements and the comments between
/// statements are left out.
///
/// ```
/// let statements: Vec<_> = pleach::split_statements("SELECT ';'; ; -- two\nSELECT 2").collect();
/// assert_eq!(statements, ["SELECT ';';", "SELECT 2"]);
/// ```
pub fn split_statements(script: &str) -> impl Iterator<Item = &str> {
    pleach_sql::split(script).map(|statement| statement.text)
}

/// Whether a text ends with the semicolon of a statement, so that no more lines are needed.
pub fn is_complete(sql: &str) -> bool {
    pleach_sql::is_complete(sql)
}

/// The keywords of the dialect, in capitals.
pub fn keywords() -> impl Iterator<Item = &'static str> {
    pleach_sql::keywords()
}
