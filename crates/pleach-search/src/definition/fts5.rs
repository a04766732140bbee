//! The arguments of an FTS5 table: columns, and options of the form `name = value`.

use pleach_access::inverted::Detail;
use pleach_access::{Error, Result};

use super::{Content, Definition, MOST_PREFIXES, TextColumn, is_bareword, split_quoted};
use crate::tokenizer::Tokenizer;

/// An option may be given by any beginning of its name, which means the first of these that has it.
const OPTIONS: [&str; 10] = [
    "prefix",
    "tokenize",
    "content",
    "contentless_delete",
    "contentless_unindexed",
    "content_rowid",
    "columnsize",
    "locale",
    "detail",
    "tokendata",
];

/// The options that take effect once all are known.
#[derive(Default)]
struct Options {
    tokenizer: Option<Vec<String>>,
    content: Option<String>,
    content_rowid: Option<String>,
    keeps_unindexed: bool,
}

pub(super) fn parse(definition: &mut Definition, arguments: &[String]) -> Result<()> {
    if definition.name.eq_ignore_ascii_case("rank") {
        return Err(Error::invalid(format!("reserved fts5 table name: {}", definition.name)));
    }
    let mut options = Options::default();
    for argument in arguments {
        let parts = split_argument(argument);
        match parts.ok_or_else(|| Error::invalid(format!("parse error in \"{argument}\"")))? {
            (name, true, value) => options.set(definition, &name, value.unwrap_or_default())?,
            (name, false, option) => definition.columns.push(column(name, option)?),
        }
    }
    let is_contentless = options.content.as_deref() == Some("");
    let conflicts = [
        (
            definition.allows_deletes && !is_contentless,
            "contentless_delete=1 requires a contentless table",
        ),
        (
            definition.allows_deletes && !definition.has_sizes,
            "contentless_delete=1 is incompatible with columnsize=0",
        ),
        (
            options.keeps_unindexed && !is_contentless,
            "contentless_unindexed=1 requires a contentless table",
        ),
    ];
    if let Some((_, message)) = conflicts.into_iter().find(|it| it.0) {
        return Err(Error::invalid(message));
    }
    definition.content = match options.content {
        None => Content::Own,
        Some(table) if !is_contentless => Content::External {
            table,
            rowid: options.content_rowid.unwrap_or_else(|| "rowid".to_owned()),
        },
        _ if options.keeps_unindexed && definition.columns.iter().any(|it| !it.is_indexed) => {
            Content::Unindexed
        }
        _ => Content::Nothing,
    };
    definition.tokenizer = Tokenizer::of_fts5(&options.tokenizer.unwrap_or_default())?;
    Ok(())
}

/// A word, whether `=` follows it, and the word after that.
fn split_argument(argument: &str) -> Option<(String, bool, Option<String>)> {
    let (first, rest) = split_word(argument)?;
    let rest = rest.trim_start_matches(' ');
    let value = rest.strip_prefix('=').filter(|_| is_bareword(argument.as_bytes()[0]));
    let second = match value.unwrap_or(rest).trim_start_matches(' ') {
        "" => None,
        rest => Some(split_word(rest).filter(|it| it.1.is_empty())?.0),
    };
    Some((first, value.is_some(), second))
}

fn split_word(text: &str) -> Option<(String, &str)> {
    if let Some((word, rest)) = split_quoted(text) {
        return Some((word, rest.unwrap_or("")));
    }
    let (word, rest) = text.split_at(text.bytes().take_while(|&it| is_bareword(it)).count());
    (!word.is_empty()).then(|| (word.to_owned(), rest))
}

fn column(name: String, option: Option<String>) -> Result<TextColumn> {
    if name.eq_ignore_ascii_case("rank") || name.eq_ignore_ascii_case("rowid") {
        return Err(Error::invalid(format!("reserved fts5 column name: {name}")));
    }
    match option {
        Some(option) if !option.eq_ignore_ascii_case("unindexed") => {
            Err(Error::invalid(format!("unrecognized column option: {option}")))
        }
        _ => Ok(TextColumn { name, is_indexed: option.is_none() }),
    }
}

impl Options {
    fn set(&mut self, definition: &mut Definition, name: &str, value: String) -> Result<()> {
        let option = OPTIONS.into_iter().find(|it| it.starts_with(&name.to_ascii_lowercase()));
        let option =
            option.ok_or_else(|| Error::invalid(format!("unrecognized option: \"{name}\"")))?;
        let malformed = || {
            Error::invalid(format!(
                "malformed {}=... directive",
                option.replace("unindexed", "delete")
            ))
        };
        let flag = || matches!(&value[..], "0" | "1").then(|| value == "1").ok_or_else(malformed);
        let once = |is_repeated| match is_repeated {
            true => Err(Error::invalid(format!("multiple {option}=... directives"))),
            false => Ok(()),
        };
        match option {
            "prefix" => add_prefixes(&value, &mut definition.prefixes)?,
            "tokenize" => {
                once(self.tokenizer.is_some())?;
                let words = tokenizer_words(&value);
                self.tokenizer =
                    Some(words.ok_or_else(|| Error::invalid("parse error in tokenize directive"))?);
            }
            "content" => once(self.content.replace(value).is_some())?,
            "content_rowid" => once(self.content_rowid.replace(value).is_some())?,
            "contentless_delete" => definition.allows_deletes = flag()?,
            "contentless_unindexed" => self.keeps_unindexed = flag()?,
            "columnsize" => definition.has_sizes = flag()?,
            "locale" => definition.has_locales = flag()?,
            "detail" => {
                let details = [
                    ("none", Detail::Rows),
                    ("columns", Detail::Columns),
                    ("full", Detail::Offsets),
                ];
                let is_named =
                    |name: &str| !value.is_empty() && name.starts_with(&value.to_ascii_lowercase());
                definition.detail =
                    details.into_iter().find(|it| is_named(it.0)).ok_or_else(malformed)?.1;
            }
            // No built-in tokenizer attaches data to its tokens.
            _ => flag().map(drop)?,
        }
        Ok(())
    }
}

/// A list of numbers, with spaces or commas between them.
fn add_prefixes(list: &str, prefixes: &mut Vec<usize>) -> Result<()> {
    let mut rest = list.trim_start_matches(' ');
    while !rest.is_empty() {
        let (digits, after) = rest.split_at(rest.bytes().take_while(u8::is_ascii_digit).count());
        let length = digits.parse().ok().filter(|length| (1..1000).contains(length));
        let after = after.trim_start_matches(' ');
        rest = after.strip_prefix(',').unwrap_or(after).trim_start_matches(' ');
        let problem = match length {
            _ if digits.is_empty() => "malformed prefix=... directive",
            _ if prefixes.len() == MOST_PREFIXES => "too many prefix indexes (max 31)",
            None => "prefix length out of range (max 999)",
            _ if rest.is_empty() && !after.is_empty() => "malformed prefix=... directive",
            Some(length) => {
                prefixes.push(length);
                continue;
            }
        };
        return Err(Error::invalid(problem));
    }
    Ok(())
}

/// Words without quotes or in single ones.
fn tokenizer_words(mut text: &str) -> Option<Vec<String>> {
    let mut words = Vec::new();
    while !text.is_empty() {
        text = text.trim_start_matches(' ');
        let (word, rest) = match split_quoted(text) {
            Some((word, rest)) => (word, rest.filter(|_| text.starts_with('\''))?),
            None => split_word(text)?,
        };
        words.push(word);
        text = rest.trim_start_matches(' ');
    }
    Some(words)
}
