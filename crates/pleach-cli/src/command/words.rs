//! Splits a dot command into words. Single quotes keep text as it is; in double quotes a backslash escapes.
//!
//! In a bare word a backslash escapes too, as in `sqlite3`, except in the commands that name files.

use anyhow::{Result, bail};

/// What a backslash is in a word with no quotes.
#[derive(Clone, Copy, PartialEq)]
pub enum Bare {
    Escape,
    /// An ordinary character, as in a Windows path.
    Literal,
}

pub fn split(line: &str, bare: Bare) -> Result<Vec<String>> {
    let mut words = Vec::new();
    let mut rest = line.trim_start();
    while let Some(first) = rest.chars().next() {
        let (word, after) = match first {
            '\'' | '"' => {
                let Some(end) = closing(&rest[1..], first) else {
                    bail!("the quote {first} is not closed")
                };
                (&rest[1..=end], &rest[end + 2..])
            }
            _ => rest.split_at(rest.find(char::is_whitespace).unwrap_or(rest.len())),
        };
        let is_literal = first == '\'' || (first != '"' && bare == Bare::Literal);
        words.push(if is_literal { word.to_owned() } else { unescape(word) });
        rest = after.trim_start();
    }
    Ok(words)
}

fn closing(text: &str, quote: char) -> Option<usize> {
    let mut is_escaped = false;
    text.find(|character| {
        let closes = character == quote && !is_escaped;
        is_escaped = quote == '"' && character == '\\' && !is_escaped;
        closes
    })
}

/// Resolves the escapes of C, with up to three octal digits for a code.
fn unescape(word: &str) -> String {
    let mut characters = word.chars().peekable();
    let mut resolved = String::new();
    while let Some(character) = characters.next() {
        let Some(letter) = characters.next_if(|_| character == '\\') else {
            resolved.push(character);
            continue;
        };
        resolved.push(match letter {
            'a' => '\x07',
            'b' => '\x08',
            'f' => '\x0c',
            'n' => '\n',
            'r' => '\r',
            't' => '\t',
            'v' => '\x0b',
            '0'..='7' => {
                let more = std::iter::from_fn(|| characters.next_if(|digit| digit.is_digit(8)));
                let digits = [letter].into_iter().chain(more.take(2));
                let code = digits.filter_map(|it| it.to_digit(8)).fold(0, |code, it| code * 8 + it);
                char::from(code as u8)
            }
            other => other,
        });
    }
    resolved
}
