//! The lexemes of an FTS5 query.

use std::borrow::Cow;

use pleach_access::{Error, Result};

use crate::definition::is_bareword;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum LexemeKind {
    /// A word, or a text in double quotes.
    String,
    And,
    Or,
    Not,
    Symbol(u8),
    End,
}

#[derive(Clone, Copy)]
pub(super) struct Lexeme<'a> {
    pub kind: LexemeKind,
    pub text: &'a [u8],
}

impl<'a> Lexeme<'a> {
    /// Takes the next one from the start of `rest`.
    pub fn take(rest: &mut &'a [u8]) -> Result<Lexeme<'a>> {
        let spaces = rest.iter().take_while(|it| b" \t\n\r".contains(it)).count();
        let text = &rest[spaces..];
        let word = &text[..text.iter().take_while(|&&it| is_bareword(it)).count()];
        let (kind, length) = match (text.first(), word) {
            (None, _) => (LexemeKind::End, 0),
            (_, b"AND") => (LexemeKind::And, 3),
            (_, b"OR") => (LexemeKind::Or, 2),
            (_, b"NOT") => (LexemeKind::Not, 3),
            (_, [_, ..]) => (LexemeKind::String, word.len()),
            (Some(b'"'), _) => (LexemeKind::String, quoted_length(text)?),
            (Some(&symbol), _) if b"(){}:,+*-^".contains(&symbol) => {
                (LexemeKind::Symbol(symbol), 1)
            }
            _ => return Err(Lexeme { kind: LexemeKind::End, text: &text[..1] }.unexpected()),
        };
        *rest = &text[length..];
        Ok(Lexeme { kind, text: &text[..length] })
    }

    pub fn unexpected(&self) -> Error {
        Error::invalid(format!(
            "fts5: syntax error near \"{}\"",
            String::from_utf8_lossy(self.text)
        ))
    }

    /// A string without its quotes.
    pub fn unquoted(&self) -> Cow<'a, [u8]> {
        let [b'"', inside @ .., b'"'] = self.text else { return self.text.into() };
        if !inside.contains(&b'"') {
            return inside.into();
        }
        let mut is_second = true;
        let single = inside.iter().filter(|&&byte| {
            is_second ^= byte == b'"';
            byte != b'"' || is_second
        });
        single.copied().collect()
    }
}

fn quoted_length(text: &[u8]) -> Result<usize> {
    let mut end = 0;
    while text.get(end) == Some(&b'"') {
        let inside = text[end + 1..].iter().position(|&it| it == b'"');
        end += inside.ok_or_else(|| Error::invalid("unterminated string"))? + 2;
    }
    Ok(end)
}
