//! The arguments of an FTS3 or FTS4 table. A column is named by its first word, and the rest is ignored.

use pleach_access::inverted::RowOrder;
use pleach_access::virtual_table::ModuleHost;
use pleach_access::{Error, Result};

use super::{Content, Definition, Dialect, TextColumn, quoted_name, split_quoted, unquoted};
use crate::tokenizer::Tokenizer;

/// The options that take effect once all are known.
#[derive(Default)]
struct Options {
    prefixes: String,
    compress: Option<String>,
    uncompress: Option<String>,
    not_indexed: Vec<String>,
}

pub(super) fn parse(
    definition: &mut Definition,
    host: &mut dyn ModuleHost,
    arguments: &[String],
) -> Result<()> {
    let (mut options, mut names, mut has_tokenizer) = (Options::default(), Vec::new(), false);
    for argument in arguments {
        let option = argument.split_once('=').filter(|_| definition.dialect == Dialect::Fts4);
        if let Some(rest) = after_tokenize(argument).filter(|_| !has_tokenizer) {
            let words = Some(words(rest))
                .filter(|it| !it.is_empty())
                .unwrap_or_else(|| vec![String::new()]);
            (definition.tokenizer, has_tokenizer) = (Tokenizer::of_fts3(&words)?, true);
        } else if let Some((name, value)) = option {
            options.set(definition, (name, unquoted(value)), argument)?;
        } else {
            names.push(words(argument).into_iter().next().unwrap_or_default());
        }
    }
    if names.is_empty() {
        names = default_columns(definition, host)?;
    }
    let is_listed =
        |list: &[String], name: &str| list.iter().any(|it| it.eq_ignore_ascii_case(name));
    definition.prefixes = prefixes(&options.prefixes)?;
    if let Some(missing) = options.not_indexed.iter().find(|it| !is_listed(&names, it)) {
        return Err(Error::invalid(format!("no such column: {missing}")));
    }
    let column =
        |name: String| TextColumn { is_indexed: !is_listed(&options.not_indexed, &name), name };
    definition.columns = names.into_iter().map(column).collect();
    let missing =
        |name| Err(Error::invalid(format!("missing {name} parameter in fts4 constructor")));
    definition.compression = match (options.compress, options.uncompress) {
        _ if definition.content != Content::Own => None,
        (None, Some(_)) => return missing("compress"),
        (Some(_), None) => return missing("uncompress"),
        (compress, uncompress) => compress.zip(uncompress),
    };
    Ok(())
}

impl Options {
    fn set(
        &mut self,
        definition: &mut Definition,
        (name, value): (&str, String),
        argument: &str,
    ) -> Result<()> {
        let is = |word: &str| value.eq_ignore_ascii_case(word);
        match &name.to_ascii_lowercase()[..] {
            "matchinfo" if is("fts3") => definition.has_sizes = false,
            "order" if is("asc") => definition.order = RowOrder::Ascending,
            "order" if is("desc") => definition.order = RowOrder::Descending,
            name @ ("matchinfo" | "order") => {
                return Err(Error::invalid(format!("unrecognized {name}: {value}")));
            }
            "prefix" => self.prefixes = value,
            "compress" => self.compress = Some(value),
            "uncompress" => self.uncompress = Some(value),
            "content" if value.is_empty() => definition.content = Content::Nothing,
            "content" => {
                definition.content = Content::External { table: value, rowid: "rowid".to_owned() }
            }
            "languageid" => definition.language = Some(value),
            "notindexed" => self.not_indexed.push(value),
            _ => return Err(Error::invalid(format!("unrecognized parameter: {argument}"))),
        }
        Ok(())
    }
}

fn is_word_character(character: char) -> bool {
    character.is_ascii_alphanumeric() || !character.is_ascii() || matches!(character, '_' | '$')
}

/// What follows the word `tokenize`, if the argument begins with that.
fn after_tokenize(argument: &str) -> Option<&str> {
    let (word, rest) = argument.split_at_checked("tokenize".len())?;
    rest.strip_prefix(|it| !is_word_character(it)).filter(|_| word.eq_ignore_ascii_case("tokenize"))
}

/// The words and quoted texts. All else separates them.
fn words(mut text: &str) -> Vec<String> {
    let mut words = Vec::new();
    while let Some(start) = text.find(|it| is_word_character(it) || "'\"`[".contains(it)) {
        let (word, rest) = split_quoted(&text[start..]).unwrap_or_else(|| {
            let end =
                text[start..].find(|it| !is_word_character(it)).map_or(text.len(), |it| start + it);
            (text[start..end].to_owned(), Some(&text[end..]))
        });
        words.push(word);
        let mut rest = rest.unwrap_or("").chars();
        rest.next();
        text = rest.as_str();
    }
    words
}

/// The columns of a table that names none: those of its content table.
fn default_columns(definition: &Definition, host: &mut dyn ModuleHost) -> Result<Vec<String>> {
    let table = match &definition.content {
        Content::External { table, .. } => table,
        Content::Nothing => "",
        _ => return Ok(vec!["content".to_owned()]),
    };
    let sql =
        format!("SELECT * FROM {}.{}", quoted_name(&definition.database_name), quoted_name(table));
    let mut query = host.query(&sql, &[])?;
    let resumed = query.resume(host);
    query.suspend();
    let mut names = resumed.map(|()| query.column_names())?;
    names.retain(|name| {
        !definition.language.as_ref().is_some_and(|it| it.eq_ignore_ascii_case(name))
    });
    Ok(if names.is_empty() { vec!["content".to_owned()] } else { names })
}

fn prefixes(list: &str) -> Result<Vec<usize>> {
    let mut lengths = Vec::new();
    for item in list.split(',').filter(|_| !list.is_empty()) {
        let digits = &item[..item.bytes().take_while(u8::is_ascii_digit).count()];
        if digits.is_empty() {
            return Err(Error::invalid(format!("error parsing prefix parameter: {list}")));
        }
        lengths.extend(digits.parse::<usize>().ok().filter(|&length| length > 0));
    }
    Ok(lengths)
}
