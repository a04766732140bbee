//! Makes a tokenizer of its name and its arguments.

use pleach_access::{Error, Result};

use super::porter::Stemmer;
use super::trigram::Trigrams;
use super::unicode::{Categories, Diacritics};
use super::words::Words;
use super::{Splitter, Tokenizer};

impl Tokenizer {
    /// One of FTS5's. `words` are its name and its arguments, or empty for the default.
    pub fn of_fts5(words: &[String]) -> Result<Tokenizer> {
        let stemmers = words.iter().take_while(|it| it.eq_ignore_ascii_case("porter")).count();
        let (name, arguments) =
            words[stemmers..].split_first().map_or(("unicode61", &[][..]), |it| (it.0, it.1));
        let (pairs, rest) = arguments.as_chunks();
        let options: Vec<(String, &str)> =
            pairs.iter().map(|[name, value]| (name.to_ascii_lowercase(), &value[..])).collect();
        let splitter = match &name.to_ascii_lowercase()[..] {
            "unicode61" => fts5_unicode(&options),
            "ascii" => {
                with_exceptions(Words::ascii(|byte| byte.is_ascii_alphanumeric()), &options, &[])
            }
            "trigram" => trigrams(&options),
            _ if stemmers > 0 => None,
            _ => return Err(Error::invalid(format!("no such tokenizer: {name}"))),
        };
        let splitter = splitter.filter(|_| rest.is_empty());
        let splitter = splitter.ok_or_else(|| Error::invalid("error in tokenizer constructor"))?;
        Ok(Tokenizer { splitter, stemmer: (stemmers > 0).then_some(Stemmer::Fts5) })
    }

    /// As [`Tokenizer::of_fts5`], for FTS3 and FTS4.
    pub fn of_fts3(words: &[String]) -> Result<Tokenizer> {
        let (name, arguments) = words.split_first().map_or(("simple", &[][..]), |it| (it.0, it.1));
        let splitter = match (name, arguments) {
            ("simple", [_, separators, ..]) => separators
                .is_ascii()
                .then(|| Words::ascii(|byte| !separators.as_bytes().contains(&byte))),
            ("simple", _) => Some(Words::ascii(|byte| byte.is_ascii_alphanumeric())),
            ("porter", _) => {
                Some(Words::ascii(|byte| byte.is_ascii_alphanumeric() || byte == b'_'))
            }
            ("unicode61", _) => fts3_unicode(arguments),
            _ => return Err(Error::invalid(format!("unknown tokenizer: {name}"))),
        };
        let splitter =
            Splitter::Words(Box::new(splitter.ok_or_else(|| Error::invalid("unknown tokenizer"))?));
        Ok(Tokenizer { splitter, stemmer: (name == "porter").then_some(Stemmer::Fts3) })
    }
}

fn diacritics(value: &str) -> Option<Diacritics> {
    match value {
        "0" => Some(Diacritics::Keep),
        "1" => Some(Diacritics::RemoveSingle),
        "2" => Some(Diacritics::RemoveAll),
        _ => None,
    }
}

fn fts5_unicode(options: &[(String, &str)]) -> Option<Splitter> {
    let (mut categories, mut removed) = (Categories::DEFAULT, Diacritics::RemoveSingle);
    for (name, value) in options {
        match &name[..] {
            "categories" => categories = value,
            "remove_diacritics" => removed = diacritics(value)?,
            _ => {}
        }
    }
    let words = Words::unicode(Categories::parse(categories)?, removed);
    with_exceptions(words, options, &["categories", "remove_diacritics"])
}

/// Applies `tokenchars` and `separators`. None if there is any other option that has not been `used`.
fn with_exceptions(
    mut words: Words,
    options: &[(String, &str)],
    used: &[&str],
) -> Option<Splitter> {
    for (name, value) in options {
        match &name[..] {
            "tokenchars" => words.classify(value, true),
            "separators" => words.classify(value, false),
            name => used.contains(&name).then_some(())?,
        }
    }
    Some(Splitter::Words(Box::new(words)))
}

fn trigrams(options: &[(String, &str)]) -> Option<Splitter> {
    let (mut is_case_sensitive, mut removed) = (false, Diacritics::Keep);
    for (name, value) in options {
        match (&name[..], *value) {
            ("case_sensitive", "0" | "1") => is_case_sensitive = *value == "1",
            ("remove_diacritics", "0") => removed = Diacritics::Keep,
            ("remove_diacritics", "1" | "2") => removed = Diacritics::RemoveAll,
            _ => return None,
        }
    }
    let is_valid = !is_case_sensitive || removed == Diacritics::Keep;
    is_valid.then_some(Splitter::Trigrams(Trigrams((!is_case_sensitive).then_some(removed))))
}

fn fts3_unicode(arguments: &[String]) -> Option<Words> {
    let (mut removed, mut exceptions) = (Diacritics::RemoveSingle, Vec::new());
    for argument in arguments {
        match argument.split_once('=')? {
            ("remove_diacritics", value) => removed = diacritics(value)?,
            ("tokenchars", characters) => exceptions.push((characters, true)),
            ("separators", characters) => exceptions.push((characters, false)),
            _ => return None,
        }
    }
    let mut words = Words::unicode(Categories::parse(Categories::DEFAULT)?, removed);
    for (characters, are_letters) in exceptions {
        // A later option does not undo an earlier one.
        let changed = characters
            .chars()
            .filter(|it| !it.is_ascii() || it.is_ascii_alphanumeric() != are_letters);
        words.classify(&changed.collect::<String>(), are_letters);
    }
    Some(words)
}
