//! FTS3's `offsets` and `matchinfo`, which tell in numbers where a row has its query's phrases.

use std::io::Write;

use pleach_access::inverted::Totals;
use pleach_access::{Error, Result};
use pleach_value::SizeError;

use super::fts3_hits::{ColumnTotal, PhraseHits};
use super::{Excerpt, RowText};
use crate::definition::{Content, Definition, Dialect};
use crate::error;

/// What `matchinfo` draws on. It has those of the optional parts that the format asks for.
pub struct MatchFacts<'a> {
    pub definition: &'a Definition,
    pub hits: &'a [PhraseHits],
    pub table: &'a Totals,
    pub phrases: &'a [Vec<ColumnTotal>],
    pub sizes: &'a [u32],
}

/// For each token of each phrase: its column, its number in the query, and its place and length in bytes.
pub fn offsets(row: &RowText<'_>, hits: &[PhraseHits]) -> Result<Excerpt> {
    let (mut out, mut numbers) = (Excerpt::default(), Vec::new());
    for (column, text) in
        (0..row.definition.columns.len()).filter_map(|it| Some((it, row.text(it)?)))
    {
        let (mut terms, mut first) = (Vec::new(), 0);
        for phrase in hits {
            for end in phrase.ends_in(column) {
                terms.try_reserve(phrase.length).map_err(|_| SizeError::OutOfMemory)?;
                terms.extend((end as usize + 1 - phrase.length..=end as usize).zip(first..));
            }
            first += phrase.length;
        }
        terms.sort_unstable();
        let mut tokens = row.definition.tokenizer.tokens(text).enumerate();
        for alike in terms.chunk_by(|a, b| a.0 == b.0) {
            let Some((_, token)) = tokens.find(|it| it.0 == alike[0].0) else {
                if row.definition.content == Content::Own {
                    return Err(error::damage());
                } else {
                    break;
                }
            };
            for (_, term) in alike {
                numbers.clear();
                let space = if out.0.is_some() { " " } else { "" };
                write!(numbers, "{space}{column} {term} {} {}", token.start, token.len()).ok();
                out.add(&numbers)?;
            }
        }
    }
    Ok(out)
}

pub fn check_format(definition: &Definition, format: &[u8]) -> Result<()> {
    let is_known = |letter: u8| match letter {
        b'n' | b'a' => definition.dialect == Dialect::Fts4,
        b'l' => definition.has_sizes,
        _ => b"pcsxyb".contains(&letter),
    };
    match format.iter().find(|&&it| !is_known(it)) {
        Some(&letter) => {
            Err(Error::invalid(format!("unrecognized matchinfo request: {}", letter as char)))
        }
        None => Ok(()),
    }
}

/// Numbers of 32 bits, in the machine's byte order, for each letter of a checked `format`.
pub fn matchinfo(facts: &MatchFacts<'_>, format: &[u8]) -> Result<Vec<u8>> {
    let MatchFacts { hits, table, .. } = *facts;
    let (columns, mut out) = (0..facts.definition.columns.len(), Vec::new());
    let count = |phrase: &PhraseHits, column| phrase.ends_in(column).count() as u32;
    let reached =
        |phrase: &PhraseHits, column| if phrase.is_reached { count(phrase, column) } else { 0 };
    for letter in format {
        let mut numbers: Vec<u32> = Vec::new();
        match letter {
            b'p' => numbers.push(hits.len() as u32),
            b'c' => numbers.push(columns.len() as u32),
            b'n' | b'a' if table.rows <= 0 => return Err(error::damage()),
            b'n' => numbers.push(table.rows as u32),
            b'a' => {
                let total =
                    |column| table.columns.get(column).map_or(0, |&it: &i64| i64::from(it as u32));
                numbers.extend(
                    columns.clone().map(|it| ((total(it) + table.rows / 2) / table.rows) as u32),
                );
            }
            b'l' => numbers.extend(facts.sizes),
            b's' => numbers.extend(columns.clone().map(|it| longest_run(hits, it))),
            b'y' => hits
                .iter()
                .for_each(|phrase| numbers.extend(columns.clone().map(|it| reached(phrase, it)))),
            b'b' => {
                for (phrase, first) in hits
                    .iter()
                    .flat_map(|it| columns.clone().step_by(32).map(move |first| (it, first)))
                {
                    let own =
                        (first..columns.end.min(first + 32)).filter(|&it| reached(phrase, it) > 0);
                    numbers.push(own.fold(0, |bits, it| bits | 1 << (it - first)));
                }
            }
            _ => {
                for (phrase, totals) in hits.iter().zip(facts.phrases) {
                    numbers.extend(
                        totals
                            .iter()
                            .enumerate()
                            .flat_map(|(it, all)| [count(phrase, it), all.hits, all.rows]),
                    );
                }
            }
        }
        numbers.iter().try_for_each(|it| pleach_value::append(&mut out, &it.to_ne_bytes()))?;
    }
    Ok(out)
}

/// The most phrases that follow each other in a column as they do in the query.
fn longest_run(hits: &[PhraseHits], column: usize) -> u32 {
    // The ends of the phrase before, each with the length of the run that it ends.
    let (mut before, mut longest) = (Vec::<(i64, u32)>::new(), 0);
    for phrase in hits {
        let run = |end: i64| {
            before
                .binary_search_by_key(&(end - phrase.length as i64), |it| it.0)
                .map_or(0, |at| before[at].1)
        };
        before = phrase.ends_in(column).map(|end| (end, run(end) + 1)).collect();
        longest = before.iter().map(|it| it.1).fold(longest, u32::max);
    }
    longest
}
