//! Words and quotes in the arguments of a table, and in the SQL that is made for it.

/// Whether FTS5 allows this byte in a word without quotes.
pub fn is_bareword(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || !byte.is_ascii() || matches!(byte, b'_' | 0x1a)
}

/// If `text` begins with one of SQL's quotes: what they enclose, and the text after them, if they are closed.
pub fn split_quoted(text: &str) -> Option<(String, Option<&str>)> {
    let close = match text.chars().next()? {
        '[' => ']',
        quote @ ('\'' | '"' | '`') => quote,
        _ => return None,
    };
    let (mut inside, mut rest) = (String::new(), &text[1..]);
    while let Some((part, after)) = rest.split_once(close) {
        inside.push_str(part);
        let Some(more) = after.strip_prefix(close) else { return Some((inside, Some(after))) };
        inside.push(close);
        rest = more;
    }
    Some((inside + rest, None))
}

pub fn unquoted(text: &str) -> String {
    split_quoted(text).map_or_else(|| text.to_owned(), |it| it.0)
}

pub fn quoted_name(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}

pub fn quoted_text(text: &str) -> String {
    format!("'{}'", text.replace('\'', "''"))
}
