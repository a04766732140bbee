//! Splits a dot command into words. Single quotes keep text as it is; in double quotes a backslash escapes.

use anyhow::{Result, bail};

pub fn split(line: &str) -> Result<Vec<String>> {
    let mut words = Vec::new();
    let mut characters = line.chars();
    while let Some(first) = characters.find(|character| !character.is_whitespace()) {
        if !matches!(first, '\'' | '"') {
            let rest = characters.by_ref().take_while(|character| !character.is_whitespace());
            words.push([first].into_iter().chain(rest).collect());
            continue;
        }
        let mut word = String::new();
        loop {
            match characters.next() {
                None => bail!("the quote {first} is not closed"),
                Some(character) if character == first => break,
                Some('\\') if first == '"' => word.push(escaped(characters.next())),
                Some(character) => word.push(character),
            }
        }
        words.push(word);
    }
    Ok(words)
}

/// Resolves the escapes of a separator, which is often written `\t` with no quotes.
pub fn unescape(word: &str) -> String {
    let mut characters = word.chars();
    std::iter::from_fn(|| {
        characters.next().map(|next| if next == '\\' { escaped(characters.next()) } else { next })
    })
    .collect()
}

fn escaped(letter: Option<char>) -> char {
    match letter {
        Some('n') => '\n',
        Some('r') => '\r',
        Some('t') => '\t',
        other => other.unwrap_or('\\'),
    }
}
