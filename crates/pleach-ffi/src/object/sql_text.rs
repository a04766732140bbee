//! Finds the first statement in the SQL text that C has given.

use std::borrow::Cow;

use pleach::TokenKind;

use crate::boundary::Bytes;

/// A script is read in windows that start so large and grow, so that preparing its statements
/// one after another takes time in proportion to its length.
const FIRST_WINDOW_BYTES: usize = 1024;
const WINDOW_GROWTH: usize = 4;

pub struct FirstStatement<'a> {
    /// From the start of the text to where the rest begins.
    pub bytes: &'a [u8],
    /// What is to be compiled; `None` if there are only comments and semicolons.
    pub sql: Option<Cow<'a, str>>,
}

/// The text ends at a zero byte, or after `most` bytes.
pub fn first_statement(text: Bytes<'_>, most: usize) -> Option<FirstStatement<'_>> {
    let mut size = FIRST_WINDOW_BYTES;
    loop {
        let window = text.text_within(size.min(most))?;
        let readable = readable(window);
        let statement = pleach::split_statements(&readable).next();
        let end = statement.map(|it| it.as_ptr().addr() - readable.as_ptr().addr() + it.len());
        if window.len() < size || end.is_some_and(|end| end < window.len()) {
            let bytes = &window[..end.unwrap_or(window.len())];
            let sql = end.map(|end| match str::from_utf8(bytes) {
                Ok(sql) => sql.into(),
                Err(_) => with_strings_as_blobs(bytes, &readable[..end]).into(),
            });
            return Some(FirstStatement { bytes, sql });
        }
        size = size.saturating_mul(WINDOW_GROWTH);
    }
}

/// The text with a letter for each byte that is not UTF-8, so that its tokens keep their places.
pub fn readable(text: &[u8]) -> Cow<'_, str> {
    str::from_utf8(text).map(Cow::Borrowed).unwrap_or_else(|_| {
        let parts =
            text.utf8_chunks().map(|it| it.valid().to_owned() + &"_".repeat(it.invalid().len()));
        parts.collect()
    })
}

/// SQLite takes any bytes in a string, and the engine's parser only UTF-8. So such a string is
/// written as a blob that is made text.
#[cold]
fn with_strings_as_blobs(text: &[u8], readable: &str) -> String {
    let (mut sql, mut copied) = (String::new(), 0);
    for token in pleach::tokens(readable).filter(|token| token.kind == TokenKind::String) {
        let content = &text[token.span.start + 1..token.span.end - 1];
        if str::from_utf8(content).is_err() {
            sql += &String::from_utf8_lossy(&text[copied..token.span.start]);
            sql += "(x'";
            let mut bytes = content.iter();
            while let Some(byte) = bytes.next() {
                sql += &format!("{byte:02x}");
                if *byte == b'\'' {
                    bytes.next();
                }
            }
            sql += "' || '')";
            copied = token.span.end;
        }
    }
    sql + &String::from_utf8_lossy(&text[copied..])
}
